"""The table [bifurcation], which names one of the functions of `lattice.bifurcation` and gives its arguments."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from lattice import _checks as check
from lattice._errors import InputError, within
from lattice.backends._choice import Compute
from lattice.bifurcation._by_simulation import lyapunov, scan
from lattice.bifurcation._curves import bifurcation_curve
from lattice.bifurcation._equilibria import equilibria
from lattice.bifurcation._orbits import orbits, spike_birth
from lattice.bifurcation._phase_space import critical_manifold, nullclines
from lattice.engine._batch import Progress
from lattice.experiment._tables import defaults_of, fill
from lattice.simulation import Simulation

if TYPE_CHECKING:
    import xarray as xr

_FUNCTIONS: tuple[Callable[..., "xr.Dataset"], ...] = (
    scan,
    equilibria,
    bifurcation_curve,
    orbits,
    spike_birth,
    lyapunov,
    nullclines,
    critical_manifold,
)
_KINDS = {function.__name__.replace("_", "-"): function for function in _FUNCTIONS}
_FROM_RUN = ("simulation", "duration", "backend", "precision", "threads", "progress")


class Diagram:
    def __init__(self, table: dict[str, Any], simulation: Simulation, duration: float) -> None:
        with within("bifurcation"):
            if "kind" not in table:
                raise InputError(f"is required. Allowed: {', '.join(_KINDS)}", "kind")
            self._function = _KINDS[check.choice(table["kind"], "kind", _KINDS)]
            self._takes = check.parameters_of(self._function)
            defaults = {key: value for key, value in defaults_of(self._function).items() if key not in _FROM_RUN}
            varies = any(parameter.kind is parameter.VAR_KEYWORD for parameter in self._takes.values())
            parameters = [*simulation.model._parameter_names(), *(key for key in table if "." in key)] if varies else []
            check.known_keys(table, ["kind", *defaults, *parameters])
        self._arguments = {key: value for key, value in table.items() if key != "kind"}
        self._simulation, self._duration = simulation, duration
        fill(table, defaults)

    def run(self, compute: Compute, progress: Progress | None) -> "xr.Dataset":
        offered = self._simulation, self._duration, compute.backend, compute.precision, compute.threads, progress
        taken = {key: value for key, value in zip(_FROM_RUN, offered, strict=True) if key in self._takes}
        with within("bifurcation"):
            return self._function(**taken, **self._arguments)
