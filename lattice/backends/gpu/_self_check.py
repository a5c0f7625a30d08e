"""Compares each kernel with NumPy before any result rests on it.

Each kind of kernel first runs a program that calls every function. Then each compiled program is tried on the network
that it is for. Unlike the CPU's trials these are made in every process, since a card or its driver can go wrong later.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import sparse

from lattice._errors import BackendError
from lattice.backends import _trial
from lattice.backends._budget import DeviceMemoryError
from lattice.backends._stepper import FaultyCodeError, Job, Stepper, ceil_div
from lattice.backends.gpu._device import Cupy, limits_of
from lattice.backends.gpu._launching import GRAPH_STEPS
from lattice.backends.gpu._shapes import Kind, Shape, fitting_shapes
from lattice.backends.gpu._source import Variant
from lattice.networks.builders._long_range import LongRange
from lattice.networks.builders._sheets import chain, hexagonal

MakeStepper = Callable[[Job, Shape], Stepper]

_LEAST_NODES = 200  # in all points of a trial, so that a few nodes at a jump in the equations are a small share
_MOST_PAST = 5000  # steps of a node's past, for which a trial has more points than its job


def verify(make_stepper: MakeStepper, cupy: Cupy, job: Job, shape: Shape, variant: Variant) -> None:
    """Raises FaultyCodeError unless the device runs the job's kernel as NumPy runs its program."""
    passed = _passed_on(cupy, cupy.cuda.Device().id)
    if (shape.kind, job.dtype) not in passed:
        try_kind(make_stepper, cupy, shape.kind, job.dtype)
        passed.add((shape.kind, job.dtype))
    if variant not in passed:
        in_that_shape = partial(_in_shape, make_stepper, shape)
        _attempt(partial(_trial.try_program, in_that_shape, _trial_job(job)), shape.kind)
        passed.add(variant)


def try_kind(make_stepper: MakeStepper, cupy: Cupy, kind: Kind, dtype: np.dtype) -> None:
    """Raises FaultyCodeError unless a kernel of this kind computes every function rightly."""
    # The odd sizes leave warps partly filled.
    network = chain(5) if kind is Kind.PACKED else hexagonal(5, 11, long_range=LongRange(0.02))
    nodes = len(network)
    job = Job(_trial.ALL_FUNCTIONS, network, 1, dtype, threads=1, scales=np.ones(1), recorded_nodes=np.arange(nodes))
    job = _trial_job(job)
    shapes = fitting_shapes(job.program, nodes, job.points, dtype, limits_of(cupy))
    shape = next(shape for shape in shapes if shape.kind is kind)
    in_that_shape = partial(_in_shape, make_stepper, shape)

    steps = _trial.FEW_STEPS + (GRAPH_STEPS if kind is Kind.GRID else 0)  # a graph's end has to be passed too
    _attempt(partial(_trial.try_all_functions, in_that_shape, job, steps), kind)
    contacts = sparse.csr_array(np.random.default_rng(0).standard_normal((3, nodes)))
    _attempt(partial(_trial.try_all_functions, in_that_shape, replace(job, readout=contacts)), kind)


@cache
def _passed_on(cupy: Cupy, device: int) -> set[object]:
    return set()


def _in_shape(make_stepper: MakeStepper, shape: Shape, job: Job) -> Stepper:
    return make_stepper(job, shape)


def _trial_job(job: Job) -> Job:
    """It is small, or else no larger than the job."""
    longest_delay = max((int(delays.max()) for delays in job.link_delays.values()), default=0)
    slots = longest_delay + _trial.SLOTS
    affordable = max(job.points, _MOST_PAST // (slots * job.nodes))
    points = min(ceil_div(_LEAST_NODES, job.nodes), affordable)
    return replace(
        job,
        points=points,
        slots=slots,
        noise_keys=np.arange(points, dtype=np.uint64),
        with_reference=False,
        budget=None,
    )


def _attempt(trial: Callable[[], None], kind: Kind) -> None:
    try:
        trial()
    except DeviceMemoryError:
        raise
    except (BackendError, RuntimeError) as error:
        raise FaultyCodeError(f"the GPU fails a trial of its {kind.value} kernel ({error})") from error
