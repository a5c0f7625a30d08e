"""A model on a network, with inputs and a clock."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice import _checks as check
from lattice import _limits as limits
from lattice._errors import DivergenceError, InputError, InputWarning
from lattice.analysis._response import response_variables
from lattice.backends._choice import Compute
from lattice.engine._batch import Batch, Progress, Recording, Snapshot
from lattice.engine._request import recording_of, steps_of
from lattice.engine._rest import rest_states
from lattice.engine._result import run_dataset
from lattice.engine._setup import Input, Setup
from lattice.engine._start import initial_states, needs_rest
from lattice.engine._step_size import check_step, check_values
from lattice.models._maps import checked_value, on_nodes
from lattice.models._model import Model
from lattice.networks._network import Network
from lattice.networks._region import Where
from lattice.networks._sheets import chain

if TYPE_CHECKING:
    import xarray as xr

_NO_REST = "there is no stable rest state with these parameters"


class Simulation:
    """`run` advances the simulation and returns what it recorded. A second `run` goes on from there.

    network: one node if not given.
    inputs: pulses, resets, schedules and noise.
    dt: the step in seconds; by default the model's.
    method: "rk4" or "heun".
    initial: "rest", "zero", "random", values for some variables as in `{"y0": 0.1}` (the others start at zero), or
        the rest state of other parameters as in `{"rest": {"B": 30}}`. By default the model's.
    seed: for a random start and for noise.
    """

    def __init__(
        self,
        model: Model,
        network: Network | None = None,
        inputs: Sequence[Input] = (),
        *,
        dt: float | None = None,
        method: str = "rk4",
        initial: str | Mapping[str, Any] | None = None,
        seed: int = 0,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"must be a model such as JansenRit(), not {check.shown(model)}", "model")
        if not isinstance(network, Network | None):
            raise InputError(f"must be a Network, not {check.shown(network)}; `graph` makes one", "network")
        if initial is None:
            initial = model.preset_initial.get(model.preset or "", model.initial)
        bare = Setup(
            model=model,
            network=chain(1) if network is None else network,
            inputs=(),
            dt=model.dt if dt is None else check.number(dt, "run.dt", above=0),
            method=method,
            initial={k: np.copy(v) for k, v in initial.items()} if isinstance(initial, State) else initial,
            seed=seed,
        )
        check_step(bare)  # first, since a dt in milliseconds would otherwise be blamed on the pulses
        self._begin(replace(bare, inputs=tuple(check.items(inputs, "inputs"))))
        check_values(self._setup)

    @property
    def model(self) -> Model:
        return self._setup.model

    @property
    def network(self) -> Network:
        return self._setup.network

    @property
    def time(self) -> float:
        return round(self._step * self._setup.dt, 12)

    @property
    def state(self) -> "State":
        """Each variable's present values, which may be edited: `simulation.state["y1"][:10] += 1`."""
        now = self._present(Compute())
        now.state = np.require(now.state, requirements="W")
        return State(self.model.variables, now.state[0])

    def rest_state(self) -> "State | None":
        """The stable equilibrium on the lower branch, or None if there is none."""
        rest = self._rest(Compute())[0]
        return None if rest is None else State(self.model.variables, rest.copy())

    def run(
        self,
        duration: float,
        *,
        every: float | None = None,
        variables: Sequence[str] = ("output",),
        nodes: Where = "all",
        backend: str = "auto",
        precision: str = "float64",
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> "xr.Dataset":
        """Advance by `duration` seconds, recording `variables` on `nodes` at each multiple of `every` (each step).

        The mean output of all nodes is always recorded. If the run fails or is interrupted, the simulation stays as it
        was. `progress` is called now and then with the share that is done.
        """
        compute = Compute(backend, precision, threads)
        steps = steps_of(duration, self._setup)
        recording = recording_of(self._setup, every, variables, nodes)
        return self._advance(steps, recording, compute, progress)

    def __repr__(self) -> str:
        inputs = f"{len(self._setup.inputs)} input(s)"
        return f"<Simulation: {self.model.name} on {len(self.network):,} node(s), {inputs}, at {self.time:g} s>"

    @classmethod
    def _of(cls, setup: Setup) -> "Simulation":
        """For a setup that has been checked."""
        simulation = cls.__new__(cls)
        simulation._begin(setup)
        return simulation

    def _begin(self, setup: Setup) -> None:
        self._setup = setup
        self._now: Snapshot | None = None
        self._rests: list[np.ndarray | None] | None = None

    @property
    def _step(self) -> int:
        return 0 if self._now is None else self._now.step

    def _advance(self, steps: int, recording: Recording, compute: Compute, progress: Progress | None) -> "xr.Dataset":
        remedy = "Record less often (`every`) or fewer `nodes`, or stream to the disk with `lattice run`."
        limits.refuse_above(limits.RECORDING_BYTES, recording.size(steps, compute.dtype), "bytes", remedy, "record")
        setup, start = self._setup, self._present(compute)
        rests = self._rest(compute) if needs_rest(setup) else []
        if setup.placed["reset"] and rests[0] is None:
            raise InputError(f"{_NO_REST}, so nothing can be reset to it", "reset.0")
        batch = Batch([setup], compute, start, recording, rests)
        frames = batch.advance(steps, progress)
        if batch.diverged_after[0] >= 0:
            raise self._divergence(compute, int(batch.diverged_after[0]))
        self._now = batch.snapshot()

        response = {}
        if setup.onset is not None and setup.onset < batch.step:
            lengths, outcomes = batch.tracker.judge(batch.step, setup.dt, *batch.surveys[:, 2:].T / len(self.network))
            found = (np.nan, "no-rest") if rests[0] is None else (lengths[0], outcomes[0])
            response = response_variables((), *found)
        return run_dataset(setup, compute, frames, 0, **response)

    def _rest(self, compute: Compute) -> list[np.ndarray | None]:
        if self._rests is None:
            self._rests = rest_states([self._setup], compute)
        return self._rests

    def _present(self, compute: Compute) -> Snapshot:
        if self._now is None:
            setup = self._setup
            (state,) = initial_states([setup], self._rest(compute) if setup.rest_parameters == {} else [], compute)
            if state is None and (setup.rest_parameters or setup.onset is None):
                raise InputError(f'{_NO_REST}. Start from "zero", "random" or given values', "run.initial")
            if state is None:
                warnings.warn(f"{_NO_REST}; the run starts from zero", InputWarning, stacklevel=4)
                state = np.zeros((len(self.model.variables), len(self.network)))
            self._now = Snapshot(
                np.broadcast_to(state, (1, *state.shape))
            )  # read-only, and copied only if it is edited
        return self._now

    def _divergence(self, compute: Compute, last_finite: int) -> DivergenceError:
        """Run again in ever shorter chunks, to find the first step and place at which a value is not finite."""
        for chunk in (100, 1):
            batch = Batch([self._setup], compute, self._present(compute), rests=self._rests or [])
            batch.advance(last_finite - batch.step)
            while batch.running.size:
                batch.advance(chunk)
            last_finite = int(batch.diverged_after[0])
        rows = batch.stepper.read(0, batch.program.output_row + 1)[0]
        row, node = np.unravel_index(np.where(np.isfinite(rows), abs(rows), np.inf).argmax(), rows.shape)
        name, (x, y) = (*self.model.variables, "output", "output")[row], self.network.positions[node]
        return DivergenceError(
            f"{name} became {rows[row, node]:g} at node {node} (x = {x:.4g}, y = {y:.4g} mm) at t = "
            f"{batch.step * self._setup.dt:.10g} s. Try a smaller dt, and check the signs and sizes of the parameters"
        )


class State(Mapping[str, np.ndarray]):
    """An array over the nodes for each variable. Assigning to a name, or to part of its array, changes the state."""

    def __init__(self, names: Sequence[str], values: np.ndarray) -> None:
        self._rows = dict(zip(names, values, strict=True))

    def __getitem__(self, name: str) -> np.ndarray:
        return self._rows[name]

    def __setitem__(self, name: str, value: float | np.ndarray) -> None:
        row = self._rows[check.choice(name, "state", self._rows)]
        row[:] = on_nodes(checked_value(value, name), name, len(row))

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        ranges = ", ".join(f"{name} {row.min():.4g} to {row.max():.4g}" for name, row in self._rows.items())
        return f"<State: {ranges}>"
