"""What works on this machine."""

import platform
import time
from collections.abc import Iterator
from itertools import product

import numpy as np

from lattice import _cache
from lattice._errors import RunError
from lattice._version import VERSION
from lattice.backends._choice import BACKENDS, PRECISIONS, Compute, problem_with, stepper_class
from lattice.backends.gpu._cupy import CupyStepper
from lattice.backends.gpu._device import cupy_sees_a_card, working_cupy
from lattice.backends.gpu._self_check import try_kind
from lattice.backends.gpu._shapes import Kind
from lattice.inputs._events import Pulse
from lattice.models.jansen_rit import JansenRit
from lattice.networks._network import Network
from lattice.networks.builders._sheets import hexagonal
from lattice.simulation import Simulation

_AGREEMENT = {"float64": 1e-9, "float32": 1e-2}  # mV, on a signal of 20 mV
_SHEETS = {"small sheet": (29, 15), "large sheet": (75, 38)}  # on a GPU, in one block and in many
_DURATION = 0.2  # s, in which the pulse spreads to other nodes
_TIMED_SECONDS = 0.1  # a run this long is not dominated by its set-up
_MOST_TIMED_STEPS = 10**6  # which no machine takes in that time


def installation() -> Iterator[str]:
    """Yield the lines of `lattice info`."""
    yield f"neural-lattice {VERSION} on Python {platform.python_version()}, {Compute().cores} core(s)"
    yield f"Generated code is kept in {_cache.folder()}"
    for backend in BACKENDS:
        if problem := problem_with(backend):
            yield f"  {backend:<6} not available: {problem}"
        else:
            yield f"  {backend:<6} works: {stepper_class(backend).device()}"

    cpu = Compute().chosen
    if problem_with("cupy"):
        yield f"auto takes {cpu}"
    else:
        yield f"auto takes {cpu} or cupy, whichever is faster here for the job"


def comparisons() -> Iterator[str]:
    """Yield the lines of `--check`, and then raise RunError if a back end disagrees with NumPy."""
    failed = set()
    for name, size in _SHEETS.items():
        sheet = hexagonal(*size)
        expected = _pulsed(sheet).run(_DURATION, backend="numpy").output.values
        yield f"{name}, {len(sheet)} nodes: difference from numpy in float64, and million node-steps a second"

        for backend in BACKENDS:
            if problem_with(backend) is not None:
                continue
            for precision in PRECISIONS:
                simulation = _pulsed(sheet)
                try:
                    output = simulation.run(_DURATION, backend=backend, precision=precision).output.values
                    speed = _node_steps_a_second(simulation, backend, precision) / 1e6
                except RunError as error:
                    failed.add(backend)
                    yield f"  {backend:<6} {precision}  WRONG: {error}"
                    continue
                difference = float(abs(output - expected).max())
                agrees = difference <= _AGREEMENT[precision]
                if not agrees:
                    failed.add(backend)
                verdict = "ok" if agrees else "WRONG"
                yield f"  {backend:<6} {precision}  {difference:8.1e} mV  {verdict:<5} {speed:7.1f}"

    if problem_with("cupy") is None:
        yield "each kind of GPU kernel, with every function, against numpy"
        for kind, precision in product(Kind, PRECISIONS):
            problem = _problem_of_kind(kind, precision)
            if problem:
                failed.add("cupy")
            yield f"  {kind.value:<7} {precision}  {f'WRONG: {problem}' if problem else 'ok'}"
    if failed:
        raise RunError(f"{', '.join(sorted(failed))} does not agree with numpy; use another back end")
    if (problem := problem_with("cupy")) and cupy_sees_a_card():
        raise RunError(f"there is an NVIDIA card, but it could not be checked: {problem}")


def _problem_of_kind(kind: Kind, precision: str) -> str | None:
    try:
        try_kind(CupyStepper, working_cupy(), kind, np.dtype(precision))
    except RunError as error:
        return str(error)
    return None


def _pulsed(sheet: Network) -> Simulation:
    return Simulation(JansenRit(R=20, B=28), sheet, [Pulse(to=300)], initial="zero")


def _node_steps_a_second(simulation: Simulation, backend: str, precision: str) -> float:
    """Time ever longer runs, until one is long enough for its set-up not to count."""
    steps = 20
    while True:
        began = time.perf_counter()
        simulation.run(steps * simulation.model.dt, nodes=[0], backend=backend, precision=precision)
        seconds = time.perf_counter() - began
        if seconds >= _TIMED_SECONDS or steps >= _MOST_TIMED_STEPS:
            return steps * len(simulation.network) / seconds
        steps *= 4
