"""One Runge-Kutta step of a model, with its coupling, delays, schedules and noise."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import sympy as sp

from lattice.models.language._functions import delayed, if_less, neighbours, where_less
from lattice.models.language._symbolic import calls_in, parameter
from lattice.program import _names as names
from lattice.program._program import Program, Recipe, Trigger
from lattice.program.generator import _stiffness
from lattice.program.generator._moments import DT, END, START, Moment, TimedStep

_GAINS = (names.ROUGH_GAIN, names.SMOOTH_GAIN)

# dt times the slope, at either end of a step, of the parabola through values at its start, middle and end.
_PARABOLA_SLOPE = {START: (-3, 4, -1), END: (1, -4, 3)}


class _Scheme(NamedTuple):
    """Each stage starts from the state and follows the previous stage's slope for so many half steps."""

    half_steps: tuple[int, ...]
    weights: tuple[int, ...]


_SCHEMES = {
    "rk4": _Scheme(half_steps=(0, 1, 1, 2), weights=(1, 2, 2, 1)),
    "heun": _Scheme(half_steps=(0, 2), weights=(1, 1)),
    "euler": _Scheme(half_steps=(0,), weights=(1,)),
}


def program(recipe: Recipe) -> Program:
    return _RungeKutta(recipe).write()


class _RungeKutta(TimedStep):
    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self._scheme = _SCHEMES[recipe.method]
        self._results: dict[str, str] = {}  # the name of each row's new value
        self._start_names: list[str] = []  # what `Program.start` has to give
        self._start_sums: list[sp.Expr] = []  # the calls of `neighbours` that it needs

    def write(self) -> Program:
        old = self._write_old_state()
        slopes = self._write_stages(old)
        new = self._write_new_state(old, slopes)

        self._write_output_and_spikes(old, new)
        if self.recipe.guarded:
            self._store(names.STIFFNESS, self._greatest_squared_rate(old))
        recorded = [self._write_recorded(index, name, new) for index, name in enumerate(self.recipe.recorded)]
        self._define_for_start(names.FIRST_OUTPUT, self.system.value("output"))
        memories = [self._write_memory(index, old, new, slopes) for index in range(len(self.memories))]
        self._write_triggers(old, new)

        carried = self.triggers.rows
        if self.recipe.compensated:
            carried += map(names.leftover, self.equations.variables)
        start = self.needed_for(self._start_names)
        written = self.finish(list(self._results.items()), recorded, memories, start, carried)
        return replace(written, start_routes=[int(call.args[1]) for call in self._start_sums])

    # The scheme

    def _write_old_state(self) -> Moment:
        """Returns the state that the step starts from: that of the rows, after any jumps, and within its bounds."""
        state = []
        for name, stored in zip(self.equations.variables, self.system.state, strict=True):
            value = self._bounded(name, self.triggers.jumped(name, stored), START)
            state.append(stored if value == stored else self.define(f"x1_{name}", value))
        return Moment(state, START)

    def _write_stages(self, old: Moment) -> list[list[sp.Expr]]:
        """Returns the slopes as [stage][variable]."""
        slopes = [self._write_slopes(1, old)]
        for stage, half_steps in enumerate(self._scheme.half_steps[1:], start=2):
            state = []
            for name, x, slope in zip(self.equations.variables, old.state, slopes[-1], strict=True):
                moved = self._bounded(name, x + DT * half_steps / 2 * slope, half_steps)
                state.append(self.define(f"x{stage}_{name}", moved))
            self.cheap.update(x.name for x in state)
            slopes.append(self._write_slopes(stage, Moment(state, half_steps)))
        return slopes

    def _write_slopes(self, stage: int, moment: Moment) -> list[sp.Expr]:
        self._write_calls(moment)
        slopes = []
        for name, formula in zip(self.equations.variables, self.system.slopes, strict=True):
            slope = self.at(formula, moment) + self.noise_on(name)
            if slope not in moment.state:
                slope = self.define(f"k{stage}_{name}", slope)
            slopes.append(slope)
        return slopes

    def _write_calls(self, moment: Moment) -> dict[sp.Expr, sp.Expr]:
        """Returns the value of each call of `neighbours` or `delayed` in the slopes."""
        return {call: self.value_of_call(call, moment) for call in calls_in(self.system.slopes, neighbours, delayed)}

    def _write_new_state(self, old: Moment, slopes: list[list[sp.Expr]]) -> Moment:
        weights = self._scheme.weights
        state = []
        for k, (name, x) in enumerate(zip(self.equations.variables, old.state, strict=True)):
            # The slopes are added up first, so that the state is rounded once a step.
            weighted = sum(weight * of_stage[k] for weight, of_stage in zip(weights, slopes, strict=True))
            increment = DT / sum(weights) * self.define(f"total_{name}", weighted)
            moved = self._compensated_sum(name, x, increment) if self.recipe.compensated else x + increment
            new = self.define(f"new_{name}", self.triggers.unless_stopped(self._bounded(name, moved, END), x))
            self._results[self.system.state[k].name] = new.name
            state.append(new)
        return Moment(state, END)

    def _compensated_sum(self, name: str, x: sp.Expr, increment: sp.Expr) -> sp.Expr:
        """Returns x + increment by Kahan's summation. Each line is rounded by itself, which is the point."""
        row = names.leftover(name)
        leftover = sp.Symbol(row)
        # What was left over is too small for x to take, unless x has been set anew since. Then it is another value's.
        with_leftover = self.define(f"tried_{name}", x + leftover)
        stale = self.define(f"stale_{name}", with_leftover - x)
        owed = self.define(f"owed_{name}", leftover - stale)
        wanted = self.define(f"wanted_{name}", increment + owed)
        moved = self.define(f"moved_{name}", x + wanted)
        taken = self.define(f"taken_{name}", moved - x)
        self._store(row, wanted - taken)
        return moved

    def _bounded(self, name: str, value: sp.Expr, half_steps: int) -> sp.Expr:
        """Returns the value of a variable, put within its bounds. A NaN stays one."""
        moment = Moment(self.system.state, half_steps)  # bounds depend on parameters alone
        low, high = self.system.bounds(name)
        if low is not None:
            low, value = self.at(low, moment), self.named(value)
            value = where_less(value, low, low, value)
        if high is not None:
            high, value = self.at(high, moment), self.named(value)
            value = where_less(high, value, high, value)
        return value

    # What a step leaves beside the state

    def _store(self, row: str, expression: sp.Expr) -> sp.Symbol:
        """Has the step leave `expression` in a row, and returns the symbol for that new value."""
        value = self.define(f"next_{row}", expression)
        self._results[row] = value.name
        return value

    def _define_for_start(self, name: str, expression: sp.Expr) -> None:
        """Has `Program.start` give an expression of the model. There the past is like the present."""
        stored = Moment(self.system.state, START)
        values = {call: call.args[0] for call in calls_in([expression], delayed)}
        for call in calls_in([expression], neighbours):
            if call not in self._start_sums:
                self._define_for_start(names.first_signal(len(self._start_sums)), call.args[0])
                self._start_sums.append(call)
            values[call] = sp.Symbol(names.first_sum(self._start_sums.index(call)))
        self.define(name, self.at(expression.xreplace(values), stored))
        self._start_names.append(name)

    def _write_output_and_spikes(self, old: Moment, new: Moment) -> None:
        output = self.system.value("output")
        if "spike_threshold" in self.equations.definitions:
            threshold = self.system.value("spike_threshold")
        else:
            threshold = parameter(names.SPIKE_THRESHOLD)

        new_output = self._store(names.OUTPUT, self.at(output, new))
        ends_above = if_less(new_output, self.at(threshold, new), 0, 1)
        crosses = if_less(self.at(output, old), self.at(threshold, old), ends_above, 0)
        self._store(names.SPIKES, sp.Symbol(names.SPIKES) + crosses)

    def _write_recorded(self, index: int, name: str, new: Moment) -> str:
        """Returns the row that holds the value of `name` after the step."""
        value = self.system.recordable_value(name)
        if name == "output":
            row = names.OUTPUT
        elif value in self.system.state:
            row = value.name
        else:
            row = f"shown{index}"
            self._store(row, self.at(value, new))
        self._define_for_start(names.recorded(index), value)
        return row

    def _write_triggers(self, old: Moment, new: Moment) -> None:
        def weighted(trigger: Trigger) -> sp.Expr:
            return parameter(names.of_trigger(trigger.name, "weight")) * self.system.recordable_value(trigger.watched)

        def mean_at(moment: Moment, trigger: Trigger) -> sp.Expr:
            value = self.at(weighted(trigger), moment)
            route = self.system.mean_route
            return value if route is None else self.over_layer(value, route)

        self._results.update(self.triggers.count(partial(mean_at, new), partial(mean_at, old)))
        for trigger in self.recipe.triggers:
            self._define_for_start(names.first_watched(trigger.name), weighted(trigger))

    def _greatest_squared_rate(self, old: Moment) -> sp.Expr:
        """Returns the stiffness row's value, or the square of the fastest rate at this step's start if that is more."""
        values_of_calls = self._write_calls(old)
        placeholders = {call: sp.Dummy() for call in values_of_calls}
        values = {placeholders[call]: value for call, value in values_of_calls.items()}
        slopes = [slope.xreplace(placeholders) for slope in self.system.slopes]

        instant_sums = {}
        for call, placeholder in placeholders.items():
            if self.recipe.coupled and isinstance(call, neighbours) and not self.has_delayed_links(call):
                instant_sums[placeholder] = call

        def named(entry: sp.Expr) -> sp.Expr:
            return self.named(self.at(entry, old).xreplace(values))

        rates: list[sp.Expr] = []
        for gain in _GAINS:
            rates += _stiffness.squared_rates(_stiffness.jacobian(self.system, slopes, instant_sums, gain), named)

        worst = sp.Symbol(names.STIFFNESS)
        for index, formula in enumerate(dict.fromkeys(rates)):
            rate = self.define(f"rate{index}", formula)
            # An infinite slope, as of sqrt at 0, lasts for an instant only.
            finite_rate = if_less(rate, names.HUGE, rate, worst)
            worst = self.define(f"worst{index}", if_less(worst, rate, finite_rate, worst))
        return worst

    # The past

    def _write_memory(self, index: int, old: Moment, new: Moment, slopes: list[list[sp.Expr]]) -> list[str]:
        """Stores the Hermite cubic of a signal over this step. Returns its rows, by rising powers of time.

        The first and last stages' slopes belong to this step alone, so a kink at the edge of a pulse costs no accuracy.
        """
        signal, pool = self.memories[index]
        first = self.define(names.memory(index), self.at(signal, old))
        first_change = self.define(f"change{index}_{START}", self._change_in_a_step(signal, old, slopes[0]))
        last = self.define(f"reached{index}", self.at(signal, new))
        last_change = self.define(f"change{index}_{END}", self._change_in_a_step(signal, new, slopes[-1]))
        rise = self.define(f"rise{index}", last - first)
        cubic = [first, first_change, 3 * rise - 2 * first_change - last_change, first_change + last_change - 2 * rise]

        rows = [f"cubic{index}_{power}" for power in range(len(cubic))]
        if pool is not None:  # the mean of the nodes' cubics is the cubic of their mean
            cubic = [self.gather(term, pool) for term in cubic]
            self.pooled[index] = pool
            self.of_regions.update(rows)

        for row, term in zip(rows, cubic, strict=True):
            self._store(row, term)
        self._start_names.append(first.name)
        return rows

    def _change_in_a_step(self, signal: sp.Expr, moment: Moment, slopes: list[sp.Expr]) -> sp.Expr:
        """Returns dt times the signal's rate of change, which comes from the state and from the schedules."""
        change = sum(
            DT * slope * self.at(signal.diff(x), moment) for x, slope in zip(self.system.state, slopes, strict=True)
        )
        weights = _PARABOLA_SLOPE[moment.half_steps]
        for schedule, name in enumerate(self.recipe.schedules):
            clock_change = sum(weight * sp.Symbol(names.clock(schedule, time)) for time, weight in enumerate(weights))
            parameter_change = parameter(names.mask(schedule)) * clock_change
            change += parameter_change * self.at(signal.diff(parameter(name)), moment)
        return change
