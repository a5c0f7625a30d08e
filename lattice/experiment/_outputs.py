"""From a plan to a folder of results."""

import tomllib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from logging import getLogger
from pathlib import Path

from lattice._errors import DivergenceError, InputError, RunError, warn, within
from lattice.backends._choice import BACKENDS, Compute, problem_with, stepper_class
from lattice.experiment._plan import Plan
from lattice.experiment.storage._folder import ResultsFolder, claim, unfinished_fingerprint
from lattice.experiment.tasks._task import RunContext, StageProgress
from lattice.io.results._results import RESULT_FILE, open_result
from lattice.io.results._whole_files import whole_file
from lattice.sweeps._cluster import Client


def write_outputs(
    plan: Plan, path: Path, compute: Compute, overwrite: bool, progress: StageProgress, client: Client | None
) -> list[Path]:
    """Run the plan, or go on with it, and return the files that it leaves in the folder `path`."""
    if compute.backend == "auto":
        compute = _with_backend_of_unfinished_work(plan, path, compute)
    begun_with = compute
    if client is None and compute.picked == "cupy" and (problem := problem_with("cupy")):
        compute = replace(compute, picked=Compute().chosen)
        warn(f"this work was begun on a GPU, and goes on with the {compute.chosen} back end, since {problem}")
    elif client is None:
        compute = begun_with = plan.task.resolve_backend(compute)
        stepper_class(compute.chosen)  # refuses a back end that cannot work, before the folder is touched
    plan.task.check_files()

    with claim(path, plan.fingerprint(begun_with), overwrite) as folder:
        if folder.has_work:
            getLogger("lattice").info(f"Going on from the unfinished work in {path}.")
        _write_result(plan, folder, RunContext(compute, partial(progress, "Simulating"), client))
        with whole_file(folder.outputs / "experiment.toml") as draft:
            draft.write_text(plan.text(compute), encoding="utf-8")
        _show(plan, folder.outputs, progress)
        return folder.publish()


def film_stored_run(
    source: Path, path: Path | None, options: Mapping[str, object], overwrite: bool, progress: StageProgress
) -> Path:
    """Make a movie of a stored run, with its experiment's settings where `options` has none."""
    from lattice.render.movies._movie import movie

    with open_result(source) as result, within(file=str(source)):
        stored = tomllib.loads(result.attrs.get("experiment", "")).get("movie", {})
        suffix = "gif" if stored.pop("format", None) == "gif" else "mp4"
        if path is None:
            path = _movie_path(source if source.is_dir() else source.parent, suffix, overwrite)
        return movie(result, path, overwrite=overwrite, progress=partial(progress, "Filming"), **{**stored, **options})


def _with_backend_of_unfinished_work(plan: Plan, path: Path, compute: Compute) -> Compute:
    """Let "auto" mean what it meant when this plan's work in the folder was begun, if there is any."""
    if fingerprint := unfinished_fingerprint(path):
        for backend in BACKENDS:
            candidate = replace(compute, picked=backend)
            if plan.fingerprint(candidate) == fingerprint:
                return candidate
    return compute


def _write_result(plan: Plan, folder: ResultsFolder, context: RunContext) -> None:
    result_file = folder.outputs / RESULT_FILE
    if result_file.exists():  # it was interrupted while drawing
        return
    try:
        plan.task.run_to_file(context, folder.work, result_file, plan.text(context.compute))
    except (InputError, RunError) as error:
        # Unless there is work to lose, the folder should be free for the corrected experiment.
        if isinstance(error, DivergenceError) or not folder.has_work:
            folder.discard_work()
        raise


def _show(plan: Plan, folder: Path, progress: StageProgress) -> None:
    """Write the figure of the result in `folder`, and the task's other files."""
    from lattice.render._plot import plot

    with open_result(folder) as result:
        progress("Drawing", 0)
        plot(result, folder / "figure.png", overwrite=True)
        progress("Drawing", 1)
        plan.task.show(result, folder, progress)


def _movie_path(folder: Path, suffix: str, overwrite: bool) -> Path:
    """The first of movie, movie-2, movie-3 and so on that may be written."""
    path = folder / f"movie.{suffix}"
    number = 1
    while not overwrite and path.exists():
        number += 1
        path = folder / f"movie-{number}.{suffix}"
    return path
