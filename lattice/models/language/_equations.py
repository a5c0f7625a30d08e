"""Reads a model's equations into syntax trees. Only the operations listed here pass, and nothing is ever run."""

import ast
import keyword
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from lattice import _checks as check
from lattice import _limits as limits
from lattice._errors import InputError

_RESERVED_FUNCTIONS = {
    **dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "neighbours", "laplacian"), 1),
    **dict.fromkeys(("min", "max", "delayed"), 2),
    "where": 3,
}
# A model that has its own parameter or definition of such a name keeps it.
_REDEFINABLE_FUNCTIONS = {
    **dict.fromkeys(("tan", "asin", "acos", "atan", "sinh", "cosh", "erf", "erfc"), 1),
    **dict.fromkeys(("exprel", "sign", "floor", "mean"), 1),
    "atan2": 2,
}
ARITY = _RESERVED_FUNCTIONS | _REDEFINABLE_FUNCTIONS
"""The built-in functions, each with the number of its arguments."""
MEANS = "(means)"
"""Among a formula's uses: the built-in mean(s), as against a name of the model's own."""
_NONLOCAL = frozenset({"neighbours", "laplacian", "delayed", MEANS})
TOTALS = "(totals)"
"""Among a formula's uses: the sum of the weights, as in neighbours(1)."""
_LAYER = "(layer) "  # among the uses, before the name of a layer
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_NAME = r"[A-Za-z][A-Za-z0-9_]*"
_DERIVATIVE = re.compile(rf"d({_NAME})\s*/\s*dt")
_DEFINITION = re.compile(rf"({_NAME})\s*(?:\(([^()]*)\))?")
_LONGEST_LINE = 5000  # characters; Python's parser runs out of stack on much longer ones


@dataclass(frozen=True)
class Formula:
    """One right-hand side. `uses` and `size` count in the definitions that it refers to."""

    tree: ast.expr
    arguments: tuple[str, ...]
    uses: frozenset[str]
    size: int
    depth: int

    @property
    def is_local(self) -> bool:
        """Whether it depends on the node's own present state alone."""
        return not self.uses & _NONLOCAL


@dataclass
class Equations:
    """A model's text, read: the slope of each variable, and the definitions of values and functions."""

    text: str
    parameters: tuple[str, ...]
    variables: tuple[str, ...]
    slopes: dict[str, Formula] = field(default_factory=dict)
    definitions: dict[str, Formula] = field(default_factory=dict)
    bounds: dict[str, tuple[Formula | None, Formula | None]] = field(default_factory=dict)  # lower and upper

    def uses(self, function: str) -> bool:
        """Whether a slope, or anything that can be recorded, calls it."""
        return function in self._all_uses

    def layers(self, shown: Collection[str] = ("output",)) -> set[str]:
        """The layers that neighbours(signal, layer) names, in the slopes and in the `shown` definitions."""
        formulas = [*self.slopes.values(), *(self.definitions[name] for name in shown if name in self.definitions)]
        uses = [use for formula in formulas for use in formula.uses]
        return {use.removeprefix(_LAYER) for use in uses if use.startswith(_LAYER)}

    @property
    def values(self) -> dict[str, Formula]:
        """The definitions that take no arguments."""
        return {name: formula for name, formula in self.definitions.items() if not formula.arguments}

    def is_local(self, name: str) -> bool:
        """Whether a variable, a parameter or a definition depends on the node's own present state alone."""
        return name not in self.definitions or self.definitions[name].is_local

    def is_constant(self, uses: frozenset[str]) -> bool:
        return uses.isdisjoint(self.variables) and uses.isdisjoint(_NONLOCAL)

    @cached_property
    def derived_parameters(self) -> list[str]:
        """Definitions that follow from the parameters alone. A user may give them values of their own."""
        return [name for name, formula in self.values.items() if self.is_constant(formula.uses)]

    @cached_property
    def _all_uses(self) -> frozenset[str]:
        """Like the other cached properties, it may be asked for only once all lines have been read."""
        return frozenset().union(*(formula.uses for formula in (*self.slopes.values(), *self.values.values())))

    @cached_property
    def recordable(self) -> list[str]:
        """The variables, and the definitions that follow from the state."""
        of_the_state = [name for name, formula in self.values.items() if not self.is_constant(formula.uses)]
        return [*self.variables, *of_the_state]


@lru_cache(maxsize=128)
def read(text: str, parameters: tuple[str, ...]) -> Equations:
    """Each line is `dx/dt = ...`, `name = ...`, `f(a, b) = ...` or `0 <= x <= 1`. A name is defined before its use."""
    lines = list(lines_of(text))
    derivatives = [_DERIVATIVE.fullmatch(left) for _, left, _ in lines]
    variables = tuple(match[1] for match in derivatives if match)
    equations = Equations(text, parameters, variables)

    taken: set[str] = set()
    for name in (*parameters, *variables):
        _claim(name, taken)
    for number, left, right in lines:
        try:
            _read_line(left, right, equations, taken)
        except InputError as error:
            raise InputError(f"line {number}, {check.shown(left or right)}: {error.problem}", "equations") from None
    _check_whole(equations)
    return equations


def lines_of(text: str) -> Iterator[tuple[int, str, str]]:
    """Number, left side and right side of each equation. An open bracket carries an equation on to the next line.

    A line that states bounds has no left side.
    """
    pending = ""
    first_line = 0
    for number, line in enumerate(text.splitlines(), start=1):
        if not pending:
            first_line = number
        without_comment, _, _ = line.partition("#")
        pending = f"{pending} {without_comment}".strip()
        if len(pending) > _LONGEST_LINE:
            raise InputError(f"line {first_line} is over {_LONGEST_LINE} characters; name its parts", "equations")
        if pending and pending.count("(") <= pending.count(")"):
            left, _, right = pending.partition("=")
            if "<" in left or ">" in left:
                left, right = "", pending
            yield first_line, left.strip(), right.strip()
            pending = ""
    if pending:
        raise InputError(f"line {first_line}: a bracket is never closed", "equations")


def _read_line(left: str, right: str, equations: Equations, taken: set[str]) -> None:
    """Add a slope, a definition or a variable's bounds to the equations."""
    if not left:
        _read_bounds(right, equations)
        return

    derivative = _DERIVATIVE.fullmatch(left)
    if derivative:
        equations.slopes[derivative[1]] = _Reader(equations, ()).formula(right)
        return

    definition = _DEFINITION.fullmatch(left)
    if not definition:
        raise InputError("a line must read `dx/dt = ...`, `name = ...`, `f(v) = ...` or `0 <= x <= 1`")
    name, in_brackets = definition.groups()
    arguments = () if in_brackets is None else tuple(word.strip() for word in in_brackets.split(","))
    local_names: set[str] = set()
    for argument in arguments:
        _claim(argument, local_names)
    _claim(name, taken)
    formula = _Reader(equations, arguments).formula(right)
    if arguments and name in _REDEFINABLE_FUNCTIONS and name != "exprel" and _is_called(name, formula, equations):
        raise InputError(f"{name} is called before this definition of it is complete; give yours another name")
    equations.definitions[name] = formula


def _is_called(name: str, formula: Formula, equations: Equations) -> bool:
    """Whether this formula, or one before it, calls a function."""
    formulas = [formula, *equations.slopes.values(), *equations.definitions.values()]
    calls = [node for earlier in formulas for node in ast.walk(earlier.tree) if isinstance(node, ast.Call)]
    return any(ast.unparse(call.func) == name for call in calls)


def _read_bounds(source: str, equations: Equations) -> None:
    """Read `low <= x <= high`, either half of it, or the same with >=."""
    parts = [part.strip() for part in source.split("<=")]
    if len(parts) == 1:
        parts = [part.strip() for part in reversed(source.split(">="))]
    places = [place for place, part in enumerate(parts) if part in equations.variables]
    if len(parts) < 2 or len(places) != 1 or places[0] > 1 or len(parts) - places[0] > 2:
        raise InputError("bounds must read `low <= x <= high`, `x >= low` or `x <= high`, for one variable x")

    (place,) = places
    name = parts[place]
    low, high = equations.bounds.get(name, (None, None))
    if place == 1:
        low = _read_bound(parts[0], low, equations)
    if place < len(parts) - 1:
        high = _read_bound(parts[-1], high, equations)
    equations.bounds[name] = low, high


def _read_bound(source: str, stated_before: Formula | None, equations: Equations) -> Formula:
    if stated_before is not None:
        raise InputError("the variable has this bound already")
    bound = _Reader(equations, ()).formula(source)
    if not equations.is_constant(bound.uses):
        raise InputError("a bound may depend on parameters only")
    return bound


def _claim(name: str, taken: set[str]) -> None:
    """Add a name to those that are `taken`, if it can be one and is free."""
    if not isinstance(name, str) or not re.fullmatch(_NAME, name):
        remedy = "use ASCII letters, digits or _, a letter first"
        raise InputError(f"{check.shown(name)} cannot be a name: {remedy}", "equations")
    if keyword.iskeyword(name):
        raise InputError(f"'{name}' is a reserved word; write {name}_ in its place", "equations")
    is_built_in = name == "pi" or name in _RESERVED_FUNCTIONS
    if name in taken or is_built_in:
        raise InputError(f"'{name}' is defined twice, or is the name of a built-in", "equations")
    taken.add(name)


def _check_whole(equations: Equations) -> None:
    if not equations.variables:
        raise InputError("there is no line of the form `dx/dt = ...`", "equations")
    if "output" not in equations.recordable:
        raise InputError("needs a line `output = ...` that depends on the state", "equations")
    if "spike_threshold" in (*equations.definitions, *equations.variables):
        check.choice("spike_threshold", "equations", equations.derived_parameters)
    size = sum(formula.size for formula in equations.slopes.values())
    limits.refuse_above(limits.EQUATION_TERMS, size, "terms", "Use a smaller model.", "equations")


class _Node(NamedTuple):
    """What a node of a syntax tree brings into a formula."""

    children: Sequence[ast.expr] = ()
    uses: frozenset[str] = frozenset()
    definition: Formula | None = None  # that it names or calls


@dataclass
class _Reader:
    """Reads one right-hand side, in which these `arguments` may appear."""

    equations: Equations
    arguments: tuple[str, ...]

    def formula(self, source: str) -> Formula:
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source.replace("^", "**"), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(f"{check.shown(source)} is not a formula") from None
        return self._visit(tree, 1)

    def _visit(self, node: ast.expr, level: int) -> Formula:
        limits.refuse_above(limits.EQUATION_DEPTH, level, "levels of nesting", "Name its parts.")
        children, uses, definition = self._checked(node)
        parts = [self._visit(child, level + 1) for child in children]

        size = 1 + sum(part.size for part in parts)
        depth = 1 + max((part.depth for part in parts), default=0)
        if definition is not None:
            size = definition.size * max(size - 1, 1)  # at worst, each of its terms is an argument
            depth += definition.depth
            uses |= definition.uses
        limits.refuse_above(limits.EQUATION_TERMS, size, "terms when written out", "Use a smaller model.")
        limits.refuse_above(limits.EQUATION_DEPTH, depth, "levels of nesting", "Use a smaller model.")

        if uses & _NONLOCAL and not all(part.is_local for part in parts):
            raise InputError("neighbours, laplacian, mean and delayed cannot be nested")
        all_uses = uses.union(*(part.uses for part in parts))
        return Formula(node, self.arguments, all_uses, size, depth)

    def _checked(self, node: ast.expr) -> _Node:
        """Refuse whatever is not part of the language."""
        equations = self.equations
        match node:
            case ast.Constant(value=int() | float() as value):
                check.number(value, "")
                return _Node()
            case ast.Name(id=name) if name in self.arguments:
                return _Node()
            case ast.Name(id=name):
                self._known(name, [*equations.variables, *equations.parameters, *equations.values, "pi"], "name")
                return _Node((), frozenset({name}), equations.definitions.get(name))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
                return _Node([operand])
            case ast.BinOp(left=left, op=operator, right=right) if isinstance(operator, _OPERATORS):
                return _Node([left, right])
            case ast.Call(func=ast.Name(id="neighbours"), args=[signal, *layers], keywords=[]):
                return self._neighbours(signal, layers)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, self._operands(name, arguments))
        raise InputError(f"only numbers, names, + - * / ** and these are allowed: {', '.join(ARITY)}")

    def _call(self, name: str, operands: list[ast.expr]) -> _Node:
        definition = self.equations.definitions.get(name)
        if definition is not None and definition.arguments:
            return _Node(operands, frozenset(), definition)
        if name == "mean":
            return _Node(operands, frozenset({MEANS}))
        # A redefinable name is left out, since it may also be one of the model's variables.
        return _Node(operands, frozenset({name} - _REDEFINABLE_FUNCTIONS.keys()))

    @staticmethod
    def _neighbours(signal: ast.expr, layers: list[ast.expr]) -> _Node:
        if len(layers) > 1 or not all(isinstance(layer, ast.Name) for layer in layers):
            raise InputError("neighbours takes a signal, and perhaps the bare name of a layer")
        uses = {"neighbours", *(_LAYER + ast.unparse(layer) for layer in layers)}
        if isinstance(signal, ast.Constant):
            uses.add(TOTALS)
        return _Node([signal], frozenset(uses))

    def _operands(self, function: str, arguments: list[ast.expr]) -> list[ast.expr]:
        definitions = self.equations.definitions
        arity = ARITY | {name: len(formula.arguments) for name, formula in definitions.items() if formula.arguments}
        self._known(function, arity, "function")
        if len(arguments) != arity[function]:
            raise InputError(f"{function} takes {arity[function]} argument(s), not {len(arguments)}")
        if function != "where":
            return arguments
        match arguments[0]:
            case ast.Compare(left=left, ops=[operator], comparators=[right]) if isinstance(operator, _COMPARISONS):
                return [left, right, *arguments[1:]]
        raise InputError("where takes one comparison with <, <=, > or >=, and then two values")

    @staticmethod
    def _known(name: str, allowed: Collection[str], noun: str) -> None:
        if name not in allowed:
            hint = "For time, put a schedule on a parameter." if name == "t" else check.alternatives(name, allowed)
            raise InputError(f"unknown {noun} {check.shown(name)}. {hint}")
