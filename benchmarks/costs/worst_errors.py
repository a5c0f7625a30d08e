"""Runs the response map in the tests' emulator, with the GPU's approximate instructions at their worst.

python -m benchmarks.costs.worst_errors      takes some minutes
"""

from unittest import mock

import numpy as np

import lattice as lt
from benchmarks.workloads import WORKLOADS
from lattice.backends.gpu import _device
from tests.cuda_host.stand_in import StandIn

SIDES = {"too high": 1, "too low": -1}


def describe(name: str, found, right) -> None:
    differing = (found.outcome != right.outcome).stack(point=("R", "B"))
    points = differing.point.values[differing.values].tolist()
    gaps = abs(found.response_length - right.response_length).values
    moved = np.count_nonzero(gaps[np.isfinite(gaps)] > 0.01)
    print(f"{name}: the outcome differs at (R, B) = {points}; {moved} lengths move by over 0.01 s", flush=True)


def main() -> None:
    experiment = lt.load(WORKLOADS["map"])
    right = experiment.run(backend="numba")
    describe("numba in float32", experiment.run(backend="numba", precision="float32"), right)
    for side, bias in SIDES.items():
        device = StandIn(bias=bias)
        with mock.patch.object(_device, "imported_cupy", lambda device=device: device):
            describe(f"emulated in float32, {side}", experiment.run(backend="cupy", precision="float32"), right)


if __name__ == "__main__":
    main()
