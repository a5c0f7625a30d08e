site_name: neural-lattice
docs_dir: ../build/manual
site_dir: ../build/site
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false # it would load a script from the internet
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - README.md
      - docs/tutorial.md
      - docs/explorer.md
      - docs/from-tvb.md
      - docs/glossary.md
  - Manual:
      - docs/simulation.md
      - docs/experiments.md
      - docs/sweeps.md
      - docs/analysis.md
      - docs/cortex.md
      - docs/recordings.md
      - docs/inference.md
      - docs/bifurcation.md
      - docs/files.md
      - docs/reference.md
  - Models:
      - docs/models.md
      - docs/models/jansen-rit.md
      - docs/models/wendling.md
      - docs/models/epileptor.md
      - docs/models/wilson-cowan-3.md
      - docs/models/corticothalamic.md
  - Trust:
      - docs/papers.md
      - docs/speed.md
      - docs/gpu.md
      - docs/systems.md
      - docs/architecture.md
      - benchmarks/README.md
