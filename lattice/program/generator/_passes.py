"""Cuts a whole step into as few passes over the nodes as its dependencies allow.

A node must wait for the others only where it gathers a signal. Jansen-Rit's signal at one stage does not depend on the
coupling at the stage before, so RK4 needs two such waits, not four. That is found here and stated nowhere.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import sympy as sp

from lattice.models.language import _equations
from lattice.models.language._symbolic import System
from lattice.program._names import OUTPUT, SPIKES, STIFFNESS, used_in, used_in_lines
from lattice.program._program import Draw, Gather, Line, Pass, Program, Recall, Recipe
from lattice.program.generator._writer import Writer

_SETS_OF_A_POOLED_LAYER = 3  # from nodes to their region's mean, between regions, and back to the nodes


class Step(Writer):
    """The lines of one step, and the values that come from outside them."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe.mapped)
        self.recipe = recipe
        self.equations = _equations.read(recipe.equations, recipe.parameters)
        self.system = System(self.equations, recipe.given, recipe.routes)
        self.draws: dict[str, Draw] = {}
        self.recalls: dict[str, Recall] = {}
        self.gathers: dict[str, Gather] = {}
        self.cheap: set[str] = set()  # computed again rather than stored for a later pass
        self.pooled: dict[int, int] = {}
        self.of_regions: set[str] = set()  # rows that hold regions' means
        self._copies: dict[str, str] = {}

    def over_layer(self, signal: sp.Expr, route_index: int) -> sp.Expr:
        """Returns the sum of `signal` over a layer's incoming links, without delays."""
        route = self.recipe.routes[route_index]
        sets = _SETS_OF_A_POOLED_LAYER if route.is_pooled else 1
        for links in range(route.first_set, route.first_set + sets):
            signal = self.gather(signal, links)
        return signal

    def gather(self, signal: sp.Expr, links: int) -> sp.Expr:
        """Returns the sum of `signal` over the incoming links of one set."""
        if not self.recipe.coupled or signal == 0:
            return sp.S.Zero

        # Sending the bare sigmoid lets the node use the same value in its own equations.
        uniform_factors, sent_factors = sp.sift(sp.Mul.make_args(signal), self.is_uniform, binary=True)
        source = self.name(sp.Mul(*sent_factors))
        has_a_row = source in self.recalls or (source in self.lines and source not in self.cheap)
        if not has_a_row:
            copy = self._copies.setdefault(source, f"sent{len(self._copies)}")
            self.lines[copy] = source
            source = copy

        name = f"sum{links or ''}_{source}"
        self.gathers[name] = Gather(name, source, links)
        return sp.Mul(*uniform_factors) * sp.Symbol(name)

    def finish(
        self,
        results: list[Line],
        recorded: Sequence[str] = (),
        memories: Sequence[list[str]] = (),
        start: Sequence[Line] = (),
        carried: Sequence[str] = (),
    ) -> Program:
        """Returns the program. `results` pairs each row that the step changes with the name of its new value."""
        state = [symbol.name for symbol in self.system.state]
        lasting = [*state, SPIKES, *carried]
        if self.recipe.guarded:
            lasting.append(STIFFNESS)
        passes = _Cutter(self, lasting={*lasting, *self.maps}).cut(results)

        used = set(used_in_lines(list(start)))
        for pass_ in passes:
            used.update(used_in_lines(pass_.lines))
            used.update(recall.delay for recall in pass_.recalls)
        uniforms = [(name, formula) for name, formula in self.uniforms.items() if name in used]
        maps = [(row, formula) for row, formula in self.maps.items() if row in used]

        rows = [*lasting, OUTPUT, *(row for row, _ in maps)]
        for pass_ in passes:
            rows += pass_.loads
            rows += [row for row, _ in pass_.stores]
            rows += [recall.row for recall in pass_.recalls]

        return Program(
            key=str(self.recipe),
            rows=list(dict.fromkeys(rows)),
            variables=len(state),
            uniforms=uniforms,
            maps=maps,
            schedules=len(self.recipe.schedules),
            channels=len(self.recipe.noises),
            passes=passes,
            recorded=list(recorded),
            memories=list(memories),
            start=list(start),
            carried=list(carried),
            pooled=self.pooled,
        )


class _Cutter:
    """Shares the lines of a step out among passes. `lasting` names the rows that are there before the step."""

    def __init__(self, step: Step, lasting: set[str]) -> None:
        self._step = step
        self._lasting = lasting
        self._levels: dict[str, int] = {}
        self._made_in: dict[str, Pass] = {}

        # For each value that needs a row from an earlier pass, that row.
        self._waits_for = {name: gather.row for name, gather in step.gathers.items()}
        for name, recall in step.recalls.items():
            if recall.delay in step.lines:
                self._waits_for[name] = recall.delay

    def cut(self, results: list[Line]) -> list[Pass]:
        """Returns the passes. Each stores the rows that the next waits for, and the last one the results.

        Regions' means of the new state come later still. They get a pass of their own, which the state need not cross.
        """
        needed = self._needed_for(name for _, name in results)
        awaited = dict.fromkeys(row for name, row in self._waits_for.items() if name in needed)
        last_level = max(self._level(name) for row, name in results if row not in self._step.of_regions)
        late = [result for result in results if self._level(result[1]) > last_level]
        timely = [result for result in results if result not in late]

        passes = []
        for level in range(last_level + 1):
            stores = [(row, row) for row in awaited if self._level(row) == level]
            if level == last_level:
                stores += timely
            passes.append(self._pass_that_stores(stores))
        if late:
            passes.append(replace(self._pass_that_stores(late), is_for_regions=True))
        return passes

    def _level(self, name: str) -> int:
        """Returns the number of the first pass in which `name` can be known."""
        if name not in self._levels:
            if name in self._waits_for:
                self._levels[name] = self._level(self._waits_for[name]) + 1
            else:
                self._levels[name] = max(map(self._level, self._inputs_of(name)), default=0)
        return self._levels[name]

    def _inputs_of(self, name: str) -> list[str]:
        if name in self._waits_for:
            return [self._waits_for[name]]
        return used_in(self._step.lines.get(name, ""))

    def _needed_for(self, names: Iterable[str]) -> set[str]:
        needed = set()
        pending = list(names)
        while pending:
            name = pending.pop()
            if name not in needed:
                needed.add(name)
                pending += self._inputs_of(name)
        return needed

    def _pass_that_stores(self, stores: list[Line]) -> Pass:
        pass_ = Pass(draws=[], recalls=[], loads=[], gathers=[], lines=[], stores=[])
        provided: set[str] = set()
        for row, name in stores:
            if row not in self._step.recalls:
                self._provide(name, pass_, provided)
                pass_.stores.append((row, name))
            elif row not in self._made_in:
                self._fill_row(row, pass_)
        return pass_

    def _provide(self, name: str, pass_: Pass, provided: set[str]) -> None:
        """Makes `name` available in the pass: loads it if an earlier pass made it, or else makes it here."""
        if name in provided:
            return
        provided.add(name)
        step = self._step

        if name in self._lasting:
            pass_.loads.append(name)
        elif name in step.draws or name in step.recalls:
            pass_.loads.append(name)
            if name not in self._made_in:
                self._fill_row(name, pass_)
        elif name in self._made_in and name not in step.cheap:
            pass_.loads.append(name)
            earlier_stores = self._made_in[name].stores
            if (name, name) not in earlier_stores:
                earlier_stores.append((name, name))
        elif name in step.gathers:
            pass_.gathers.append(step.gathers[name])
            self._made_in[name] = pass_
        elif name in step.lines:
            for needed in used_in(step.lines[name]):
                self._provide(needed, pass_, provided)
            pass_.lines.append((name, step.lines[name]))
            self._made_in[name] = pass_

    def _fill_row(self, name: str, pass_: Pass) -> None:
        if name in self._step.draws:
            pass_.draws.append(self._step.draws[name])
        else:
            pass_.recalls.append(self._step.recalls[name])
        self._made_in[name] = pass_
