"""What the electrodes would show for many sets of values, as one study."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from lattice.backends._choice import Compute
from lattice.engine._recording import Progress, Recording
from lattice.engine._request import steps_of
from lattice.engine._start import initial_states
from lattice.engine.points._placed import INPUT_TABLES
from lattice.engine.points._points import Points
from lattice.engine.points._setup import Setup
from lattice.engine.rest._rest import find_rests
from lattice.engine.results._warnings import STEP_TOO_LARGE
from lattice.inference._context import Columns, SearchContext
from lattice.inference._stimuli import PulseMover, Stimulus
from lattice.inference._target import Target
from lattice.inputs._events import strength_key, strength_of
from lattice.sweeps._axes import POINTS, Column, Dimension, dimension_of
from lattice.sweeps._grid import Grid
from lattice.sweeps._prepared import PreparedPoints
from lattice.sweeps._sites import sites_of
from lattice.sweeps._study import Study

# A time within a millionth of a step is taken to be on it, since the rest is rounding.
_STEP_ROUNDING = 1e-6
_STEP_DIGITS = 6
_FIRST_PULSE = ("stimulus", "0")


class Prediction(NamedTuple):
    traces: np.ndarray  # [point, site, time, electrode]; NaN for a run that did not finish
    status: np.ndarray  # of each point: "finished" only if it did so from every site


@dataclass(frozen=True)
class TraceQuestion:
    """The electrodes' signals at `times`. If it `trusts_rest`, an equilibrium is not tried for stability."""

    times: np.ndarray
    readout: sparse.csr_array
    duration: float
    trusts_rest: bool

    def recorded_bytes(self, setup: Setup, compute: Compute) -> int:
        return self._recording(setup).size(steps_of(self.duration, setup), compute.dtype)

    def answer(self, points: Points, numbers: np.ndarray, compute: Compute, progress: Progress) -> xr.Dataset:
        points = replace(points, identity={})  # the same noise for all, so that only values differ
        base = points.base
        starts_at_rest = base.rest_parameters == {}
        rests = find_rests(points, compute, self.trusts_rest) if starts_at_rest or base.resets else None
        prepared = PreparedPoints(points, initial_states(points, rests, compute), rests)
        recording = self._recording(base)
        result = prepared.run(self.duration, compute, recording, judge_responses=False)

        traces = np.full((len(points), len(self.times), self.readout.shape[0]), np.nan, compute.dtype)
        if result.frames is not None:
            with np.errstate(all="ignore"):
                traces[result.ran] = self._interpolate(result.frames.values[0], recording.every * base.dt)
        status = np.where(result.warning_flags[STEP_TOO_LARGE], "diverged", result.status)
        traces[status != "finished"] = np.nan
        return xr.Dataset({"traces": (("point", "sample", "channel"), traces), "status": ("point", status)})

    def _recording(self, setup: Setup) -> Recording:
        """As seldom as will still hit each of the times, or at every step if they lie between the steps."""
        steps = self.times / setup.dt
        are_on_steps = abs(steps - steps.round()).max() < _STEP_ROUNDING
        every = int(np.gcd.reduce(steps.round().astype(np.int64))) if are_on_steps else 1
        seen = np.unique(self.readout.indices).astype(np.int64)
        return Recording(("output",), seen, every, self.readout[:, seen])

    def _interpolate(self, frames: np.ndarray, interval: float) -> np.ndarray:
        """The values at `times`, on straight lines between frames[point, frame, channel]."""
        positions = (self.times / interval).round(_STEP_DIGITS)
        before = positions.astype(int)
        after = np.ceil(positions).astype(int)
        weight = (positions % 1)[:, None]
        return frames[:, before] * (1 - weight) + frames[:, after] * weight


@dataclass(frozen=True)
class Predictor:
    setup: Setup
    target: Target
    trusts_rest: bool = False

    @property
    def duration(self) -> float:
        """The time to the last sample."""
        return math.ceil(self.target.times[-1] / self.setup.dt - _STEP_ROUNDING) * self.setup.dt

    def check(self, columns: Columns) -> None:
        """Raise InputError if one of these points could not be run. An event after the last sample is no fault."""
        steps = round(self.duration / self.setup.dt)
        for table in INPUT_TABLES:
            for placed in self.setup.table(table):
                if placed.steps.size:
                    steps = max(steps, int(placed.steps[::2][-1]) + 1)
        stimuli = None if self.target.stimuli is None else self.target.stimuli[:1]
        Grid(self.setup, steps * self.setup.dt, self._axes(columns, stimuli))

    def __call__(self, columns: Columns, context: SearchContext, sites: Sequence[int] | None = None) -> Prediction:
        """Run each point from each of the nodes `sites`, or by default from the sites of the recording."""
        stimuli = self.target.stimuli
        if sites is not None:
            mover = PulseMover(self.setup, self.target.keeps_shape)
            stimuli = [mover.to_region(node, self.setup.network.region(node)) for node in sites]
        distinct, of_site = _distinct(stimuli)

        grid = Grid(self.setup, self.duration, self._axes(columns, distinct), is_trusted=True)
        question = TraceQuestion(self.target.times, self.target.electrodes.weights, self.duration, self.trusts_rest)
        answers = Study(grid, question).answers(context.compute, client=context.client)

        status = answers.status.values.astype("U9").reshape(-1, max(of_site) + 1)  # [point, stimulus]
        first_failure = (status != "finished").argmax(axis=1)  # 0 if there is none
        traces = answers.traces.values.reshape(*status.shape, *answers.traces.shape[1:])[:, of_site]
        if sites is None:
            traces = self.target.referenced(traces)
        return Prediction(traces, status[np.arange(len(status)), first_failure])

    def _axes(self, columns: Columns, stimuli: list[Stimulus] | None) -> dict[str, object]:
        """Each point repeated for each stimulus. Without any columns, there is one point."""
        if stimuli is None:
            return {POINTS: dict(columns)} if columns else {}
        count = max((len(column) for column in columns.values()), default=1)
        repeated = {name: column.repeat(len(stimuli)) for name, column in columns.items()}
        free = dimension_of(POINTS, repeated, self.setup).columns if repeated else []

        sites = sites_of([stimulus.region for stimulus in stimuli], self.setup.network)
        moved = [Column("site", (*_FIRST_PULSE, "where"), np.tile(sites, count))]
        if any(stimulus.contacts for stimulus in stimuli):
            pairs = np.fromiter((stimulus.contacts for stimulus in stimuli), object)
            moved.append(Column("contacts", (*_FIRST_PULSE, "contacts"), np.tile(pairs, count)))
        factors = np.tile([stimulus.factor for stimulus in stimuli], count)
        if (factors != 1).any():
            strength = self._scaled_strength(free, factors)
            free = [column for column in free if column.path != strength.path] + [strength]
        return {POINTS: Dimension("point", [*free, *moved])}

    def _scaled_strength(self, free: list[Column], factors: np.ndarray) -> Column:
        """Of a pulse that sets the input `to` a value, the step from the input's own value is scaled."""
        pulse = self.setup.table("stimulus")[0].input
        key = strength_key(pulse)
        varied = {column.path: column.values for column in free}
        strength = varied.get((*_FIRST_PULSE, key), strength_of(pulse))
        name = self.setup.model.input or ""
        resting = 0.0 if key == "add" else varied.get(("model", name), np.mean(self.setup.parameters[name]))
        return Column("strength", (*_FIRST_PULSE, key), resting + factors * (strength - resting))


def _distinct(stimuli: list[Stimulus] | None) -> tuple[list[Stimulus] | None, list[int]]:
    """Those that differ, and which of them each site has. A pair in both orders is simulated once."""
    if stimuli is None:
        return None, [0]
    keys = [(stimulus.region.nodes.tobytes(), stimulus.contacts, stimulus.factor) for stimulus in stimuli]
    by_key = dict(zip(keys, stimuli, strict=True))
    return list(by_key.values()), [list(by_key).index(key) for key in keys]
