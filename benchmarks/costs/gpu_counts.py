"""Counts what the workloads ask of a GPU with the limits of a T4, by running the back end in the tests' emulator.

python -m benchmarks.costs.gpu_counts [WORKLOAD ...]      prints the counts in docs/gpu.md; the dense ones take long
"""

import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np

import lattice as lt
from benchmarks.workloads import WORKLOADS, write_networks
from lattice.backends.gpu import _cupy, _device, _links
from tests.cuda_host.stand_in import StandIn

ROOT = Path(__file__).parents[2]
T4 = {"processors": 40, "memory": 15 * 2**30}
WARP = 32  # lanes


def run_counted(path: Path, device: StandIn) -> tuple[_cupy.CupyStepper, float]:
    """Leaves the counts of one warm run in `device`. Returns the run's last stepper, and the host's seconds."""
    steppers = []
    construct = _cupy.CupyStepper.__init__

    def construct_and_remember(stepper, job, shape=None):
        if shape is None:  # or else it is a trial's
            steppers.append(stepper)
        construct(stepper, job, shape)

    with (
        mock.patch.object(_device, "imported_cupy", lambda: device),
        mock.patch.object(_cupy.CupyStepper, "__init__", construct_and_remember),
    ):
        # A short run compiles the kernels and makes their trials.
        lt.load(path, {"run.duration": 0.01, "stimulus.0.start": 0}).run(backend="cupy", precision="float32")
        steppers.clear()
        device.calls = device.bytes_to_host = device.bytes_to_device = device.kernel_seconds = 0

        began = time.thread_time()
        lt.load(path).run(backend="cupy", precision="float32")
        host_seconds = time.thread_time() - began - device.kernel_seconds
    return steppers[-1], host_seconds


def turns_a_link(stepper: _cupy.CupyStepper) -> str:
    """The turns that lanes spend on links, idle ones included, for each link. Empty if there are no links."""
    job = stepper.job
    weights = job.network.weights
    if not weights.nnz:
        return ""
    links = _links.arranged([(weights, job.link_delays.get(0, np.zeros(0)))], np.dtype("float32")).links
    turns = _links.lane_turns(links)
    if stepper.shape.points > 1:  # several points share a warp
        turns *= job.nodes / WARP
    return f"{turns / weights.nnz:.2f}"


def row_of(name: str) -> str:
    device = StandIn(**T4)
    stepper, host_seconds = run_counted(WORKLOADS[name], device)
    cells = [
        f"`{name}`",
        stepper.shape.kind.value,
        f"{stepper.shape.busy_fraction(stepper.job.nodes, stepper.job.points):.0%}",
        turns_a_link(stepper),
        f"{device.calls:,}",
        f"{device.bytes_to_device / 1e6:.2g}",
        f"{device.bytes_to_host / 1e6:.2g}",
        f"{host_seconds:.2g}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    write_networks(ROOT / "build")
    print("| Workload | Kernel | Busy lanes | Turns a link | Calls | MB up | MB down | Host (s) |")
    print("|---|---|---|---|---|---|---|---|")
    for name in sys.argv[1:] or WORKLOADS:
        print(row_of(name), flush=True)


if __name__ == "__main__":
    main()
