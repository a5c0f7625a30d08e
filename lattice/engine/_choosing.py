"""What "auto" means where there is a GPU: the back end that this machine's own timings say is faster for the work."""

import json
import os
import time
from dataclasses import replace
from datetime import date
from functools import cache
from logging import getLogger
from typing import NamedTuple

import numpy as np

from lattice import _cache
from lattice._errors import BackendError
from lattice.backends._choice import Compute, give_up, is_given_up, problem_with, stepper_class
from lattice.backends._stepper import FaultyCodeError, effort_of
from lattice.engine._batch import Batch
from lattice.engine._sizing import points_that_fit
from lattice.engine._snapshot import Snapshot
from lattice.engine._tracker import TOLERANCE
from lattice.engine.points._points import Points
from lattice.engine.points._setup import Setup
from lattice.models.jansen_rit import JansenRit
from lattice.networks._network import Network
from lattice.networks.builders._sheets import chain, hexagonal

_TIMED_SECONDS = 0.02  # long beside the cost of a call, and short enough for a user to wait for some dozens
_MOST_TIMED_STEPS = 4**11  # which no machine takes in that time
_FULL_BATCH = 600  # sheets of 421 nodes, which fill any card


class Timings(NamedTuple):
    """How fast a back end steps Jansen-Rit on this machine."""

    efforts: list[int]
    alone: list[float]  # seconds for a step of one point of each effort
    at_full_load: float  # seconds for a step, for each unit of effort

    def seconds_a_step(self, effort: int, points: int) -> float:
        for_one_point = float(np.interp(effort, self.efforts, self.alone))
        return max(for_one_point, points * effort * self.at_full_load)


def for_work(compute: Compute, setup: Setup, points: int) -> Compute:
    """`compute` with a back end picked for "auto". A run's length plays no part, so that it may be cut into pieces."""
    if compute.backend != "auto" or compute.picked or not _has_gpu(os.getpid()) or is_given_up("cupy"):
        return compute
    effort = effort_of(setup.network)
    seconds = {}
    for backend in (compute.chosen, "cupy"):
        try:
            timings = timings_of(Compute(backend, compute.precision, compute.threads))
            seconds[backend] = timings.seconds_a_step(effort, points)
        except FaultyCodeError as error:
            give_up(backend, error)
        except BackendError as error:
            getLogger("lattice").warning(f"{backend} could not be timed, and is not used: {error}")
    picked = replace(compute, picked=min(seconds, key=seconds.__getitem__, default=None))

    free = stepper_class(picked.chosen).free_bytes()
    if free is not None and not points_that_fit(Points(setup), picked, free, records=False):
        return picked.on_the_cpu()
    return picked


@cache
def _has_gpu(process: int) -> bool:
    """Asked again in each process, since a fork loses the GPU."""
    return problem_with("cupy") is None


@cache
def timings_of(compute: Compute) -> Timings:
    """Kept for a day and no longer, since another program may have been using the device."""
    key = f"timings {stepper_class(compute.backend).device()} {compute.precision} {compute.cores} {date.today()}"
    stored = _cache.cached(key, lambda: json.dumps(_measure(compute)).encode(), compiles=False)
    return Timings(*json.loads(stored))


def _measure(compute: Compute) -> Timings:
    getLogger("lattice").info(f"Timing {compute.backend} on this machine, once for today.")
    sheet = hexagonal(29, 15)
    networks = [chain(1), sheet, hexagonal(101, 50)]
    at_full_load = _seconds_a_step(compute, sheet, _FULL_BATCH) / (_FULL_BATCH * effort_of(sheet))
    return Timings(
        efforts=[effort_of(network) for network in networks],
        alone=[_seconds_a_step(compute, network, 1) for network in networks],
        at_full_load=at_full_load,
    )


def _seconds_a_step(compute: Compute, network: Network, points: int) -> float:
    setup = Setup(JansenRit(R=10), network, (), JansenRit.dt, "rk4", "zero", 0, TOLERANCE)
    start = Snapshot(np.zeros((1, len(setup.model.variables), len(network))))
    batch = Batch(Points(setup, points), compute, start)

    def timed(steps: int) -> float:
        began = time.perf_counter()
        batch.advance(steps)
        if len(batch.running) < points:
            raise FaultyCodeError(f"the {compute.backend} back end gives NaN where there is none")
        return time.perf_counter() - began

    # Each length is timed twice, since a single time may be long for another reason, such as compiling.
    steps = 1
    while steps < _MOST_TIMED_STEPS and (timed(steps) < _TIMED_SECONDS or timed(steps) < _TIMED_SECONDS):
        steps *= 4
    return min(timed(steps), timed(steps)) / steps
