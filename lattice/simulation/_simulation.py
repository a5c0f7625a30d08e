"""A model on a network, with inputs and a clock."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice import _checks as check
from lattice._bars import with_bar
from lattice._errors import InputError, warn
from lattice.backends._choice import Compute
from lattice.engine._recording import Progress
from lattice.engine._request import checked_until, recording_of, steps_of
from lattice.engine._run import Run
from lattice.engine._tracker import TOLERANCE
from lattice.engine.linear._step_size import bears_on_the_step, check_step, check_values
from lattice.engine.linear._white_noise import check_white_noise
from lattice.engine.points._effects import (
    warn_of_cuts_beside_a_mean,
    warn_of_idle_inputs,
    warn_of_links_beside_a_laplacian,
    why_unused,
)
from lattice.engine.points._placed import Input
from lattice.engine.points._setup import Setup
from lattice.engine.rest._rest import Verdict
from lattice.engine.results._warnings import REST_NOT_FOUND, warn_of
from lattice.inputs._crossing import Crossing
from lattice.models._model import Initial, Model
from lattice.networks._network import Network, freeze_links, links_version
from lattice.networks._region import Where
from lattice.networks.builders._sheets import chain
from lattice.simulation._following import FollowedModel, Update
from lattice.simulation._state import HandedOutStates, State, mark_as_used

if TYPE_CHECKING:
    import xarray as xr


class Simulation:
    """`run` advances the simulation and returns what it recorded. A second `run` goes on from there.

    network: one node if not given.
    inputs: pulses, resets, jumps, schedules, noise, changes and cuts.
    dt: the step in seconds; by default the model's.
    method: "rk4", "heun" or "euler". Where white noise multiplies the state, "euler" gives Ito's solution and the
        other two give Stratonovich's.
    initial: "rest", "zero", "random", values for some variables as in `{"y0": 0.1}` (the others start at zero), or
        the rest state of other parameters as in `{"rest": {"B": 30}}`. By default the model's.
    seed: for a random start and for noise.
    tolerance: by how much the pulses must change the mean output to count as a response, in the output's unit.

    A parameter that is assigned to the model later holds from the next run on, unless another simulation has been made
    from the changed model by then.
    """

    def __init__(
        self,
        model: Model,
        network: Network | None = None,
        inputs: Sequence[Input] = (),
        *,
        dt: float | None = None,
        method: str = "rk4",
        initial: Initial | None = None,
        seed: int = 0,
        tolerance: float = TOLERANCE,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"must be a model such as JansenRit(), not {check.shown(model)}", "model")
        if not isinstance(network, Network | None):
            raise InputError(f"must be a Network, not {check.shown(network)}; `graph` makes one", "network")
        followed = FollowedModel(model)
        if network is None:
            network = chain(1)
        if isinstance(initial, State):
            mark_as_used(initial)
            initial = {name: np.copy(values) for name, values in initial.items()}
        # Where these are None they follow the model, also after an assignment to it.
        self._given_dt = dt
        self._given_initial = initial

        links_version(network)  # forgets what was worked out from weights that have been edited since
        inputs = tuple(check.items(inputs, "inputs"))
        model = followed.fixed
        bare = Setup(model, network, (), self._dt_for(model), method, self._initial_for(model), seed, tolerance)
        check_step(bare)  # first, since a dt in milliseconds would otherwise be blamed on the pulses
        run = Run(replace(bare, inputs=inputs))
        _check_values(run)
        warn_of_idle_inputs(run.point)
        warn_of_links_beside_a_laplacian(run.setup)
        warn_of_cuts_beside_a_mean(run.setup)
        self._begin(run, followed)

    def __setattr__(self, name: str, value: object) -> None:
        """A label of the user's own is taken. What looks like a setting must not pass for one."""
        if name in check.parameters_of(Simulation):
            remedy = "Make a new Simulation; with initial=simulation.state it starts where this one is"
            raise AttributeError(f"a simulation's {name} cannot be assigned. {remedy}")
        if type(self) is Simulation and not name.startswith("_"):
            if name in self._run.setup.definition.parameter_names:
                warn(f"this has no effect; assign to simulation.model.{name}")
            elif name in check.parameters_of(Simulation.run):
                warn(f"this has no effect; {name} is an argument of run")
        super().__setattr__(name, value)

    @property
    def model(self) -> Model:
        return self._followed.model

    @property
    def network(self) -> Network:
        return self._run.setup.network

    @property
    def time(self) -> float:
        return round(self._run.step * self._run.setup.dt, 12)

    @property
    def state(self) -> State:
        """Each variable's present values, which may be edited: `simulation.state["y1"][:10] += 1`."""
        run = self._updated()
        return self._states.hand_out(run.setup.model.variables, run.present(Compute()).state[0])

    def rest_state(self) -> State | None:
        """The stable equilibrium on the lower branch, or None if there is none. A search that fails warns."""
        rests = self._updated().rest(Compute())
        if rests.verdicts[0] == Verdict.NOT_FOUND:
            warn_of(REST_NOT_FOUND)
        if not rests.exist[0]:
            return None
        return State(self._run.setup.model.variables, rests.states[0].copy())

    @with_bar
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
        until: Crossing | None = None,
        response: bool = True,
    ) -> "xr.Dataset":
        """Advance by `duration` seconds, recording `variables` on `nodes` at each multiple of `every` (each step).

        The mean output of all nodes is always recorded. If the run fails or is interrupted, the simulation stays as it
        was. `progress` is called now and then with the share that is done. With `until`, the run ends at that crossing
        if it comes in time, and the result's `stopped_at` is its time, or NaN. With `response=False` it only steps: the
        result has no `response_length` or `outcome`, which may need a search for rest and a twin.
        """
        compute = Compute(backend, precision, threads)
        run = self._updated()
        steps = steps_of(duration, run.setup)
        recording = recording_of(run.setup, every, variables, nodes)
        self._states.warn_of_late_edits()
        self._take_edits(compute)
        freeze_links(self.network)

        run = run.judging(check.flag(response, "response"), compute)
        run = run.waiting_for(checked_until(until), compute)
        result = run.advance(steps, recording, compute, progress)
        self._run = run
        self._states.withdraw()
        return result

    def __repr__(self) -> str:
        setup = self._run.setup
        inputs = f"{len(setup.inputs)} input(s)"
        return f"<Simulation: {setup.model.name} on {len(self.network):,} node(s), {inputs}, at {self.time:g} s>"

    def _dt_for(self, model: Model) -> float:
        return check.number(model.dt if self._given_dt is None else self._given_dt, "run.dt", above=0)

    def _initial_for(self, model: Model) -> Initial:
        if self._given_initial is None:
            return model.preset_initial.get(model.preset or "", model.initial)
        return self._given_initial

    def _begin(self, run: Run, followed: FollowedModel) -> None:
        self._run = run
        self._followed = followed
        self._states: HandedOutStates = HandedOutStates()
        self._edited_start: np.ndarray | None = None  # [variable, node], if the state was edited at time 0
        self._is_edited_later = False
        self._links_version = links_version(run.setup.network)

    def _updated(self) -> Run:
        """The run, with whatever has been done to the model and to the network's weights."""
        update = self._followed.update()
        version = links_version(self.network)
        if update is not None or version != self._links_version:
            self._apply(update or Update(self._followed.fixed, set()))
            self._links_version = version
        return self._run

    def _apply(self, update: Update) -> None:
        old = self._run.setup
        step = self._run.step
        model = update.model
        assigned = sorted(update.parameters & model.parameters.keys())
        settings: dict[str, Any] = {"model": model, "dt": self._dt_for(model), "initial": self._initial_for(model)}
        if links_version(old.network) != self._links_version or bears_on_the_step(old, update.parameters):
            check_step(replace(old, inputs=(), until=None, **settings))
        run = Run(replace(old, like=None, assigned={**old.assigned, **dict.fromkeys(assigned, step)}, **settings))
        _check_values(run)

        self._take_edits(Compute())
        if step or self._edited_start is not None:
            run.take_over_from(self._run)
        else:
            self._states.withdraw()
        self._run = run
        self._followed.accept(update)

        for name in assigned:
            reason = why_unused(run.point, name, step)
            if reason:
                warn(f"the new value of {name} has no effect: {reason}")

    def _take_edits(self, compute: Compute) -> None:
        """Have the run go on from the state that was handed out, if that has been edited."""
        edited = self._states.edited_values()
        if edited is None:
            return
        self._run.go_on_from(replace(self._run.present(compute), state=edited[None], is_disturbed=True))
        self._states.note_taken(edited)
        if self._run.step:
            self._is_edited_later = True
        else:
            self._edited_start = edited


def _check_values(run: Run) -> None:
    check_values(run.point)
    check_white_noise(run.setup)


def setup_of(simulation: Simulation) -> Setup:
    """What the other packages get of a simulation: how it starts at time 0, with its present parameters."""
    if not isinstance(simulation, Simulation):
        raise InputError(f"must be a Simulation, not {check.shown(simulation)}", "simulation")
    setup = simulation._updated().setup
    simulation._take_edits(Compute())
    freeze_links(setup.network)

    if simulation._is_edited_later:
        problem = "this starts at time 0, and so leaves out what was done to the simulation's state later"
        remedy = "To start from the present state, make a Simulation with initial=simulation.state"
        warn(f"{problem}. {remedy}")
    initial = setup.initial
    if simulation._edited_start is not None:
        initial = dict(zip(setup.model.variables, simulation._edited_start, strict=True))
    if initial is setup.initial and setup.until is None and setup.judges_response and not setup.assigned:
        return setup
    return replace(setup, like=setup, initial=initial, until=None, judges_response=True, assigned={})


def simulation_of(setup: Setup) -> Simulation:
    """A simulation at time 0, from a setup that has been checked."""
    simulation = Simulation.__new__(Simulation)
    simulation._given_dt = setup.dt
    simulation._given_initial = setup.initial
    simulation._begin(Run(setup), FollowedModel(setup.model.replace(), is_private=True))
    return simulation
