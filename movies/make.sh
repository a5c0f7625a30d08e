#!/bin/sh
# The command behind each file of the gallery. Run by `make gallery`.
set -eu
scratch=results/gallery
for name in wave reverberation spiral long-range response-map stimulus-sites; do
    case $name in response-map | stimulus-sites) set -- ;; *) set -- --set movie.format=none ;; esac
    lattice run $name --out $scratch/$name --overwrite "$@"
done

film() {
    lattice movie "$scratch/$1" --out "movies/$1.gif" --overwrite --size 280x330 --fps 12.5 --speed "$2"
}
film wave 0.25
film reverberation 0.3
film spiral 0.7
film long-range 0.4
cp $scratch/response-map/figure.png movies/response-map.png
cp $scratch/stimulus-sites/figure.png movies/stimulus-sites.png
