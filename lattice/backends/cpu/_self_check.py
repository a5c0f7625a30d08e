"""Compares generated code with NumPy before any result rests on it.

Each program is tried once, on made-up numbers. Before the first, a program that calls every function is tried in a
process of its own, since code that does not suit a processor or a system may also crash.
"""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse

from lattice import _cache
from lattice.backends import _trial
from lattice.backends._stepper import FaultyCodeError, FaultyProgramError, Job, Stepper
from lattice.backends.cpu.layout._lanes import Coupling, Variant
from lattice.native import _objects
from lattice.networks.builders._graph import graph
from lattice.networks.builders._long_range import LongRange
from lattice.networks.builders._sheets import chain, hexagonal
from lattice.program._program import Program

_TIMEOUT = 900  # s; the trial also compiles, perhaps on a busy or an emulated machine

_IN_ANOTHER_PROCESS = """
import json, sys
sys.path[:0], processor, precision = json.loads(sys.argv[1])
from lattice.backends.cpu import _numba, _self_check
from lattice.native import _objects
_objects.processor = lambda: tuple(processor)
_self_check.compare_all_functions(_numba.NumbaStepper, precision)
"""


@cache
def verify(stepper_class: type[Stepper], program: Program, variant: Variant) -> None:
    """Raises FaultyCodeError unless the back end runs the program as NumPy does. Only success is remembered."""

    def try_all_functions() -> bytes:
        _try_in_another_process(variant.dtype)
        return b""

    def try_program() -> bytes:
        _cache.cached(f"trial {variant.dtype} {_objects.target()}", try_all_functions)
        try:
            _trial.try_program(stepper_class, _job_for(program, variant))
        except (RuntimeError, AttributeError, OSError) as error:
            raise FaultyProgramError(f"the numba back end fails for these equations ({error})") from error
        return b""

    _cache.cached(f"tried {program.key} {variant} {_objects.target()}", try_program, compiles=False)


def compare_all_functions(stepper_class: type[Stepper], precision: str) -> None:
    """The trial that runs in another process."""
    variant = Variant(np.dtype(precision), Coupling.RUNS, is_across_points=False)
    _trial.try_all_functions(stepper_class, _job_for(_trial.ALL_FUNCTIONS, variant))


def _job_for(program: Program, variant: Variant) -> Job:
    """Returns a small job that gets this variant of the code. Its odd sizes leave vectors and groups partly filled."""
    if variant.coupling is Coupling.SLICES:
        layer = graph(sparse.random_array((77, 77), density=0.06, random_state=0))
    elif variant.coupling is Coupling.MATRIX or variant.is_across_points:
        layer = chain(13)
    else:
        layer = hexagonal(7, 11, long_range=LongRange(0.02))
    points = 19 if variant.is_across_points else 3

    random = np.random.default_rng(0)
    network = layer
    for number in range(max([0, *program.instant_sets, *program.delayed_sets])):
        network = network.with_layer(f"layer{number}", layer)

    return Job(
        program=program,
        network=network,
        points=points,
        dtype=variant.dtype,
        threads=2,
        recorded_nodes=np.arange(len(network)),
        link_delays={number: random.uniform(0.5, 3, layer.weights.nnz) for number in program.delayed_sets},
        slots=_trial.SLOTS,
        noise_keys=np.arange(points, dtype=np.uint64),
        noise_holds=np.ones(program.channels, np.int64),
        scales=np.ones(program.variables),
    )


def _try_in_another_process(dtype: np.dtype) -> None:
    if getattr(sys, "frozen", False) or not sys.executable:  # there is no Python to start
        return
    folder_of_package = Path(__file__).parents[3]
    paths = [str(folder_of_package), *map(os.path.abspath, sys.path)]
    command = [sys.executable, "-c", _IN_ANOTHER_PROCESS, json.dumps([paths, _objects.processor(), dtype.name])]
    try:
        trial = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT)
    except subprocess.TimeoutExpired:
        raise FaultyCodeError("the numba back end does not finish a first trial on this machine") from None
    except OSError:  # this process may not start others, and the trial of each program has to do
        return

    if trial.returncode:
        lines = trial.stderr.decode(errors="replace").strip().splitlines()
        reason = lines[-1] if lines else f"a trial ended with status {trial.returncode}"
        raise FaultyCodeError(f"the numba back end fails on this machine ({reason})")
