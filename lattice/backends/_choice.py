"""Which back end does the work."""

import os
import warnings
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec

import numpy as np

from lattice import _cache
from lattice import _checks as check
from lattice._errors import BackendError
from lattice._parallel import usable_cores
from lattice.backends._budget import Budget
from lattice.backends._stepper import FaultyCodeError, FaultyProgramError, Job, Stepper

ON_THE_CPU = ("numba", "numpy")  # in order of preference
BACKENDS = ("cupy", *ON_THE_CPU)
PRECISIONS = ("float64", "float32")

_MOST_THREADS = 4096  # only to catch a slip

_faulty: set[str] = set()  # back ends whose code has proved wrong in this process


@dataclass(frozen=True)
class Compute:
    """How a run is computed, as the user asked for it."""

    backend: str = "auto"
    precision: str = "float64"
    threads: int | None = None
    picked: str | None = None  # what "auto" has come to mean for the work at hand; until then it means the CPU
    sharers: int = 1  # how many tasks may be using the same GPU at once
    budget: Budget | None = None  # of its memory, for a batch that can be split

    def __post_init__(self) -> None:
        check.choice(self.backend, "backend", ("auto", *BACKENDS))
        check.choice(self.precision, "precision", PRECISIONS)
        if self.threads is not None:
            check.integer(self.threads, "threads", least=1, most=_MOST_THREADS)

    @property
    def chosen(self) -> str:
        """The name of the back end that will run."""
        if self.backend != "auto":
            return self.backend
        if self.picked and self.picked not in _faulty:
            return self.picked
        return _first_working()

    def stepper(self, job: Job) -> Stepper:
        """Returns a stepper for the job. Under "auto", a back end whose code proves wrong gives way to the next."""
        try:
            stepper_class(self.chosen).check(job)
        except FaultyCodeError as error:
            if self.backend != "auto":
                raise
            if isinstance(error, FaultyProgramError):
                warnings.warn(f"{error}. The slower numpy back end runs them", stacklevel=2)
                return stepper_class("numpy")(job)
            give_up(self.chosen, error)
            return self.stepper(job)
        return stepper_class(self.chosen)(job)

    def with_a_budget(self) -> "Compute":
        """For one batch: with half of what is free on the device, shared among its tasks."""
        free = stepper_class(self.chosen).free_bytes()
        return self if free is None else replace(self, budget=Budget(free // 2 // self.sharers))

    def on_the_cpu(self) -> "Compute":
        """What "auto" comes to if a single point does not fit the GPU."""
        cpu = _first_working()
        warnings.warn(f"the GPU has too little free memory for one point, so the {cpu} back end runs it", stacklevel=2)
        return replace(self, picked=cpu)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.precision)

    @property
    def cores(self) -> int:
        """The threads that were asked for, or else the cores that this process may use."""
        return self.threads or usable_cores()


def stepper_class(backend: str) -> type[Stepper]:
    """Imports a back end. Raises BackendError, with the remedy, if it cannot work here."""
    if backend == "cupy":
        from lattice.backends.gpu._cupy import CupyStepper
        from lattice.backends.gpu._device import working_cupy

        working_cupy()
        return CupyStepper
    if backend == "numba":
        try:
            _check_numba()
            from lattice.backends.cpu._numba import NumbaStepper
        except ImportError as error:
            raise BackendError(f"the numba back end needs Numba ({error}). Run: pip install numba") from error
        return NumbaStepper
    from lattice.backends._numpy import NumpyStepper

    return NumpyStepper


@cache
def _check_numba() -> None:
    """Raises ImportError unless Numba can be imported.

    That is slow and needed only to compile, so each installation of it is tried once.
    """
    spec = find_spec("numba")
    if spec is None or spec.origin is None:
        raise ImportError("it is not installed")
    installation = f"{spec.origin} {os.path.getmtime(spec.origin)} {np.__version__}"
    _cache.cached(installation, lambda: import_module("numba").__version__.encode(), compiles=False)


def problem_with(backend: str) -> str | None:
    """Returns why a back end cannot work here, or None if it can."""
    try:
        stepper_class(backend)
    except BackendError as error:
        return str(error)
    return None


@cache
def _first_working() -> str:
    return next(backend for backend in ON_THE_CPU if backend not in _faulty and problem_with(backend) is None)


def is_given_up(backend: str) -> bool:
    return backend in _faulty


def give_up(backend: str, error: FaultyCodeError) -> None:
    """Keeps "auto" from it for the rest of this process."""
    _faulty.add(backend)
    _first_working.cache_clear()
    slower = "slower " if backend in ON_THE_CPU else ""
    warnings.warn(f"{error}. The {slower}{_first_working()} back end takes over", stacklevel=2)
