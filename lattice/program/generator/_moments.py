"""A model's expressions at one moment of a step: in a stage's state, with the inputs, links and delays of that time."""

from typing import NamedTuple

import sympy as sp

from lattice.models.language._functions import delayed, neighbours
from lattice.models.language._symbolic import calls_in, parameter
from lattice.models.language._symbols import Route, link_delay
from lattice.program import _names as names
from lattice.program._program import Draw, Recall, Recipe
from lattice.program.generator._passes import Step
from lattice.program.generator._triggers import TriggerWriter

DT = parameter(names.DT)

# Times within a step, in half steps.
START = 0
END = 2


class Moment(NamedTuple):
    """A state, and its time within the step."""

    state: list[sp.Expr]
    half_steps: int


class Memory(NamedTuple):
    """A signal whose past is needed."""

    signal: sp.Expr
    pool: int | None  # the set of links that takes its mean over regions, if one does


class TimedStep(Step):
    """A step that advances time, and so has schedules, noise, triggers and a past."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        for channel, noise in enumerate(recipe.noises):
            row = names.draw(channel)
            self.draws[row] = Draw(row, channel, noise.is_uniform, noise.is_shared)
        self.triggers = TriggerWriter(self, recipe.triggers)

        # The past is kept for all that could be recorded, so that it is there whatever a later run records.
        self._delay_calls = self.system.recordable_calls(delayed)
        self._delayed_link_calls = [
            call for call in self.system.recordable_calls(neighbours) if self.route(call).layer in recipe.delayed_layers
        ]
        self.memories = list(dict.fromkeys(map(self._memory_of, self._delay_calls + self._delayed_link_calls)))

    def at(self, expression: sp.Expr, moment: Moment) -> sp.Expr:
        """Returns `expression` in the moment's state, with the parameters, links and delays as they are then."""
        # Placeholders keep the substitution out of the calls' arguments.
        placeholders = {call: sp.Dummy() for call in calls_in([expression], neighbours, delayed)}
        values = {placeholder: self.value_of_call(call, moment) for call, placeholder in placeholders.items()}
        return expression.xreplace(placeholders).xreplace(self._substitutions(moment)).xreplace(values)

    def value_of_call(self, call: sp.Expr, moment: Moment) -> sp.Expr:
        """Returns what a call of `neighbours` or `delayed` gives at that moment."""
        if not isinstance(call, neighbours):
            return self._recall_on_node(call, moment)
        if self.has_delayed_links(call):
            return self._recall_over_links(call, moment)
        return self.over_layer(self.at(call.args[0], moment), int(call.args[1]))

    def has_delayed_links(self, call: sp.Expr) -> bool:
        return call in self._delayed_link_calls

    def route(self, call: sp.Expr) -> Route:
        return self.recipe.routes[int(call.args[1])]

    def noise_on(self, name: str) -> sp.Expr:
        """Returns the noise of this step on a parameter, or on a variable's slope."""
        channels = [channel for channel, noise in enumerate(self.recipe.noises) if noise.target == name]
        return sp.Add(*(parameter(names.noise_scale(channel)) * sp.Symbol(names.draw(channel)) for channel in channels))

    def _substitutions(self, moment: Moment) -> dict[sp.Expr, sp.Expr]:
        recipe = self.recipe
        changing = {*recipe.schedules, *(noise.target for noise in recipe.noises), *self.triggers.pulsed_parameters}
        substitutions = {parameter(name): self._parameter_at(name, moment) for name in sorted(changing)}
        substitutions.update(zip(self.system.state, moment.state, strict=True))
        return substitutions

    def _parameter_at(self, name: str, moment: Moment) -> sp.Expr:
        value = parameter(name)
        for schedule, scheduled in enumerate(self.recipe.schedules):
            if scheduled == name:
                value += parameter(names.mask(schedule)) * sp.Symbol(names.clock(schedule, moment.half_steps))
        if name in self.triggers.pulsed_parameters:
            value = self.triggers.pulsed(value)
        return value + self.noise_on(name)

    def _recall_on_node(self, call: sp.Expr, moment: Moment) -> sp.Expr:
        return self._recall(call, str(self._delay_calls.index(call)), call.args[1], moment)

    def _recall(self, call: sp.Expr, index: str, delay: sp.Expr, moment: Moment) -> sp.Expr:
        """Returns the call's signal on the node itself, as it was `delay` before the moment."""
        steps = self.at(delay, moment) / DT
        if self.is_constant(steps):
            delay_row = self.define_map(f"delay{index}", steps)
        else:
            delay_row = self.define(f"delay{index}_{moment.half_steps}", steps).name

        row = f"past{index}_{moment.half_steps}"
        memory = self.memories.index(self._memory_of(call))
        self.recalls[row] = Recall(row, memory, moment.half_steps, delay_row)
        return sp.Symbol(row)

    def _recall_over_links(self, call: sp.Expr, moment: Moment) -> sp.Expr:
        route = self.route(call)
        if route.has_one_delay:  # then each source's past is read once, and not once for each of its links
            index = f"sent{self._delayed_link_calls.index(call)}"
            return self.gather(self._recall(call, index, parameter(link_delay(route.layer)), moment), route.first_set)

        # Of a pooled layer's sets, the second has the delays, and the third spreads what arrives over a region.
        links = route.first_set + 1 if route.is_pooled else route.first_set

        row = f"arriving{self._delayed_link_calls.index(call)}_{moment.half_steps}"
        memory = self.memories.index(self._memory_of(call))
        self.recalls[row] = Recall(row, memory, moment.half_steps, delay="", links=links)
        if route.is_pooled:
            spread = self.gather(sp.Symbol(row), links + 1)
            self.cheap.update(symbol.name for symbol in spread.free_symbols)  # one link a node, from a few rows
            return spread
        return sp.Symbol(row)

    def _memory_of(self, call: sp.Expr) -> Memory:
        if isinstance(call, neighbours) and self.route(call).is_pooled:
            return Memory(call.args[0], self.route(call).first_set)
        return Memory(call.args[0], None)
