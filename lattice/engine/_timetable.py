"""When the points' pulses go on and off, their regions are reset, kicked, changed or cut, and what schedules say."""

from collections.abc import Iterable
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from lattice.engine.points._placed import Placed
from lattice.engine.points._points import Points, Values, Variants
from lattice.models.language._symbols import INTACT, in_strength
from lattice.program import _names as names


class DueJump(NamedTuple):
    row: int  # of its variable
    is_covered: np.ndarray  # [point, node]
    size: np.ndarray  # likewise
    sets: bool


class Timetable:
    """What the inputs do at each step. An *event* is a step at which any of them does something new, in any point."""

    def __init__(self, points: Points) -> None:
        self._points = points
        self._nodes = len(points.base.network)
        self._pulses = _timed(points, "stimulus")
        self._jumps = _timed(points, "jump")
        self._resets = points.inputs("reset")
        self._changes = points.inputs("change")
        self._cuts = points.inputs("cut")

        # The steps of changes and cuts. After these all parameters are loaded again, and after a pulse only the input.
        self.alterations = {int(placed.steps[0]) for placed in _all_forms(self._changes, self._cuts)}

        timed = _all_forms(self._pulses.values(), self._jumps.values(), self._resets, self._changes, self._cuts)
        steps = [placed.steps for placed in timed]
        steps += [_level_changes(placed) for placed in _all_forms(self._pulses.values())]
        self.events = np.unique(np.concatenate(steps)) if steps else np.zeros(0, np.int64)

    @property
    def onsets(self) -> np.ndarray:
        """For each point, the step at which its first pulse starts."""
        firsts = [pulse.column(lambda placed: placed.steps[0]) for pulse in self._pulses.values()]
        return np.broadcast_to(reduce(np.minimum, firsts), len(self._points))

    @property
    def last_events(self) -> np.ndarray:
        """For each point, the step after which no pulse or reset is to come."""
        events = [*self._pulses.values(), *self._resets]
        lasts = [event.column(lambda placed: placed.steps[-1]) for event in events]
        return np.broadcast_to(reduce(np.maximum, lasts), len(self._points))

    def has_event(self, step: int) -> bool:
        return self.steps_to_next_event(step - 1) == 1

    def steps_to_next_event(self, step: int) -> float:
        coming = np.searchsorted(self.events, step, side="right")
        if coming == len(self.events):
            return np.inf
        return int(self.events[coming]) - step

    def altered_values(self, step: int) -> Values:
        """The points' fixed values, after the changes and cuts up to `step`."""
        values = dict(self._points.fixed_values)
        self._apply_changes(values, step)
        if self._cuts:
            self._apply_cuts(values, step)
        return values

    def driven_values(self, step: int, unpulsed: Values) -> Values:
        """The values that pulses change, during the step that begins at `step`."""
        name = self._points.base.model.input or ""
        values = {key: unpulsed[key] for key in self._points.driven}

        amounts = []
        highest = np.full((1, 1), -np.inf)
        for index in self._pulses_on_at(step):
            forms = self._pulses[index]
            is_covered = self._covered(forms, [_is_on(step, placed) for placed in forms.forms])
            strength = self._strength(index, step)
            if forms.forms[0].input.to is None:
                amounts.append(np.where(is_covered, strength, 0))
            else:
                highest = np.maximum(highest, np.where(is_covered, strength, -np.inf))

        is_set = highest > -np.inf
        if is_set.any():
            # The other values are the masks of the input's schedules, which a pulse with `to` overrides.
            values = {key: np.where(is_set, highest if key == name else 0, old) for key, old in values.items()}
        if len(amounts) > 1:
            # A fixed order, so that not even the rounding depends on the order of the list.
            amounts = list(np.sort(np.broadcast_arrays(*amounts), axis=0))
        for amount in amounts:
            values[name] = values[name] + amount
        if names.TIMED_TO in values:
            values[names.TIMED_TO] = np.maximum(highest, -names.HUGE)
            values[names.TIMED_ADD] = reduce(np.add, amounts, np.zeros((1, 1)))
        return values

    def reset_nodes(self, step: int) -> np.ndarray | None:
        """[point, node]: whether it is reset at this step, if any is."""
        masks = []
        for reset in self._resets:
            are_due = [placed.steps[0] == step for placed in reset.forms]
            if any(are_due):
                masks.append(self._covered(reset, are_due))
        return reduce(np.logical_or, masks) if masks else None

    def jumps_at(self, step: int) -> list[DueJump]:
        due = []
        for index, variants in self._jumps.items():
            are_due = [placed.steps[0] == step for placed in variants.forms]
            if any(are_due):
                jump = variants.forms[0].input
                row = self._points.base.model.variables.index(jump.variable)
                size = self._points.strength("jump", index)
                due.append(DueJump(row, self._covered(variants, are_due), size, sets=jump.to is not None))
        return due

    def clock(self, start: int, steps: int, dtype: np.dtype) -> np.ndarray:
        """[point, half step, schedule]: the schedules' values over a chunk, with both of its ends."""
        schedules = self._points.inputs("schedule")
        is_shared = all(len(schedule.forms) == 1 for schedule in schedules)
        half_steps = 2 * steps + 1
        clock = np.empty((1 if is_shared else len(self._points), half_steps, len(schedules)), dtype)
        for k, schedule in enumerate(schedules):
            time = (2 * start + np.arange(half_steps)) * (self._points.base.dt / 2)
            clock[..., k] = np.array([placed.input(time) for placed in schedule.forms])[schedule.of_point]
        return np.broadcast_to(clock, (len(self._points), *clock.shape[1:]))

    def _apply_changes(self, values: Values, step: int) -> None:
        last_changed: Values = {}  # for each parameter, the step of the change that holds
        for placed, change in zip(self._points.base.changes, self._changes, strict=True):
            name = placed.input.parameter
            at = change.column(lambda form: form.steps[0])[:, None]
            holds = (at <= step) & (at >= last_changed.get(name, 0))
            if len(placed.region) < self._nodes:
                holds = holds & placed.region.mask[None]
            if not holds.any():
                continue
            new_value = change.column(lambda form: form.input.to)[:, None]
            # An assignment to the model after the change takes its place.
            is_superseded = at < self._points.base.assigned.get(name, 0)
            if is_superseded.any():
                new_value = np.where(is_superseded, self._points.parameters[name], new_value)
            values[name] = np.where(holds, new_value, values[name])
            for mask in self._points.masks_of(name):
                values[mask] = np.where(holds, 0.0, values[mask])
            last_changed[name] = np.where(holds, at, last_changed.get(name, 0))

    def _apply_cuts(self, values: Values, step: int) -> None:
        base = self._points.base
        masks = [self._covered(cut, [placed.steps[0] <= step for placed in cut.forms]) for cut in self._cuts]
        intact = 1.0 - reduce(np.logical_or, masks)
        values[INTACT] = intact
        for route, wiring in zip(base.routes, base.wirings, strict=True):
            if in_strength(route.layer) in values:
                values[in_strength(route.layer)] = intact * (wiring @ intact.T).T

    def _strength(self, index: int, step: int) -> np.ndarray:
        """[point, node]: the strength of a pulse in this step, wherever it is on."""
        forms = self._pulses[index]
        strength = self._points.strength("stimulus", index)
        if forms.forms[0].levels is not None:
            strength = strength * forms.column(partial(_level_at, step))[:, None]
        return strength

    def _covered(self, variants: Variants[Placed], are_acting: list[bool]) -> np.ndarray:
        """[point, node]: whether the node lies in the region of a form that acts."""
        masks = np.zeros((len(variants.forms), self._nodes), bool)
        for mask, placed, is_acting in zip(masks, variants.forms, are_acting, strict=True):
            mask[placed.region.nodes] = is_acting
        return masks[variants.of_point]

    def _pulses_on_at(self, step: int) -> list[int]:
        """The numbers of the pulses that are on in some point."""
        latest_event = np.searchsorted(self.events, step, side="right") - 1
        events, pulses = self._pulses_on
        first, last = np.searchsorted(events, [latest_event, latest_event + 1])
        return pulses[first:last].tolist()

    @cached_property
    def _pulses_on(self) -> tuple[np.ndarray, np.ndarray]:
        """Sorted pairs of an event and a pulse that is on in some point from that event to the next."""
        events = [np.zeros(0, np.int64)]
        pulses = [np.zeros(0, np.int64)]
        for index, pulse in self._pulses.items():
            edges = np.searchsorted(self.events, np.concatenate([placed.steps for placed in pulse.forms]))
            earliest = edges.min()
            edges -= earliest
            span = edges.max() + 1
            changes = np.bincount(edges[::2], minlength=span) - np.bincount(edges[1::2], minlength=span)
            events.append(earliest + np.flatnonzero(changes.cumsum() > 0))
            pulses.append(np.full(len(events[-1]), index))
        all_events = np.concatenate(events)
        order = all_events.argsort(kind="stable")
        return all_events[order], np.concatenate(pulses)[order]


def _timed(points: Points, table: str) -> dict[int, Variants[Placed]]:
    """The inputs of a table that no crossing starts, by their places in it."""
    return {k: variants for k, variants in enumerate(points.inputs(table)) if variants.forms[0].crossing is None}


def _all_forms(*tables: Iterable[Variants[Placed]]) -> list[Placed]:
    return [placed for table in tables for variants in table for placed in variants.forms]


def _is_on(step: int, pulse: Placed) -> bool:
    edges_passed = np.searchsorted(pulse.steps, step, side="right")
    return bool(edges_passed % 2)


def _level_changes(pulse: Placed) -> np.ndarray:
    """The steps at which a waveform goes to another level."""
    if pulse.levels is None:
        return np.zeros(0, np.int64)
    after_onset = np.flatnonzero(np.diff(pulse.levels)) + 1
    onsets = pulse.steps[::2, None]
    return (onsets + after_onset).ravel()


def _level_at(step: int, pulse: Placed) -> float:
    edges_passed = np.searchsorted(pulse.steps, step, side="right")
    if edges_passed % 2 == 0 or pulse.levels is None:
        return 0.0
    onset = pulse.steps[edges_passed - 1]
    return pulse.levels[step - onset]
