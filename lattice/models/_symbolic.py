"""A model's equations as SymPy expressions. Imported only when code has to be generated."""

import ast
import math
import operator
from collections.abc import Collection, Mapping
from typing import Any

import sympy as sp

from lattice._errors import InputError
from lattice.models._equations import Equations


class logistic(sp.Function):
    """1 / (1 + exp(-x)), kept whole so that neither it nor its derivative overflows."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * (1 - self)


class if_less(sp.Function):
    """The third argument if the first is less than the second, otherwise the fourth."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        left, right, then, otherwise = self.args
        slopes = then.diff(symbol), otherwise.diff(symbol)
        return slopes[0] if slopes[0] == slopes[1] else if_less(left, right, *slopes)


class neighbours(sp.Function):
    """The weighted sum of a signal over the nodes that link to this one."""


class delayed(sp.Function):
    """A signal as it was some time ago."""


def parameter(name: str) -> sp.Symbol:
    return sp.Symbol(f"p_{name}")


def variable(name: str) -> sp.Symbol:
    return sp.Symbol(f"x_{name}")


_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
_FUNCTIONS: dict[str, Any] = {
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.sqrt,
    "sin": sp.sin,
    "cos": sp.cos,
    "tanh": lambda x: 2 * logistic(2 * x) - 1,
    "abs": lambda x: if_less(x, 0, -x, x),
    "min": lambda a, b: if_less(b, a, b, a),
    "max": lambda a, b: if_less(a, b, b, a),
    "neighbours": neighbours,
    "laplacian": lambda x: parameter("_laplacian_scale") * (neighbours(x) - parameter("_in_strength") * x),
    "delayed": delayed,
}


class System:
    """dx/dt for each variable, with all definitions written out except the `given` ones, which become parameters."""

    def __init__(self, equations: Equations, given: Collection[str]) -> None:
        self._equations, self._given = equations, given
        self.state = [variable(name) for name in equations.variables]
        self.slopes = [self._convert(equations.slopes[name].tree, {}) for name in equations.variables]
        for _, delay in (call.args for call in self.calls(delayed)):
            if delay.has(*self.state):
                raise InputError("the delay in delayed(signal, delay) may depend on parameters only", "equations")

    def calls(self, function: type[sp.Function]) -> list[sp.Expr]:
        return list(sp.ordered(sp.Tuple(*self.slopes).atoms(function)))

    def value(self, name: str) -> sp.Expr:
        if name in self._equations.variables:
            return variable(name)
        if name in self._equations.parameters or name in self._given:
            return parameter(name)
        return sp.Float(math.pi) if name == "pi" else self._convert(self._equations.definitions[name].tree, {})

    def _convert(self, node: ast.expr, arguments: Mapping[str, sp.Expr]) -> sp.Expr:
        try:
            result = self._build(node, arguments)
            # Numbers are held to the range of a float at every level, so a tower of powers ends at once.
            if result.is_number and not result.has(logistic, if_less, neighbours, delayed):
                result = _number(float(result))
            if result.has(sp.I, sp.zoo, sp.nan) or not all(math.isfinite(n) for n in result.atoms(sp.Number)):
                raise OverflowError
        except (ArithmeticError, TypeError, ValueError):
            raise InputError(f"{ast.unparse(node)[:60]} has no finite real value", "equations") from None
        return result

    def _build(self, node: Any, arguments: Mapping[str, sp.Expr]) -> sp.Expr:
        def convert(*nodes: ast.expr) -> list[sp.Expr]:
            return [self._convert(child, arguments) for child in nodes]

        match node:
            case ast.Constant(value=int() | float() as value):
                return _number(float(value))
            case ast.Name(id=name):
                return arguments[name] if name in arguments else self.value(name)
            case ast.UnaryOp(op=sign, operand=operand):
                return convert(operand)[0] * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return _with_logistic(sp.Pow(*convert(left, right)))
            case ast.BinOp(left=left, op=symbol, right=right):
                return _with_logistic(_OPERATORS[type(symbol)](*convert(left, right)))
            case ast.Call(func=ast.Name(id="where"), args=[ast.Compare() as test, then, otherwise]):
                a, b, yes, no = convert(test.left, test.comparators[0], then, otherwise)
                forms = {ast.Lt: (a, b, yes, no), ast.Gt: (b, a, yes, no), ast.GtE: (a, b, no, yes)}
                return if_less(*forms.get(type(test.ops[0]), (b, a, no, yes)))
        if node.func.id in _FUNCTIONS:
            return _FUNCTIONS[node.func.id](*convert(*node.args))
        formula = self._equations.definitions[node.func.id]
        return self._convert(formula.tree, dict(zip(formula.arguments, convert(*node.args), strict=True)))


def _number(value: float) -> sp.Expr:
    if not math.isfinite(value):
        raise OverflowError
    return sp.Integer(int(value)) if value.is_integer() and abs(value) <= 16 else sp.Float(value)


def _with_logistic(product: sp.Expr) -> sp.Expr:
    factors = []
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        constant, rest = base.as_coeff_Add()
        is_logistic = constant == 1 and isinstance(rest, sp.exp) and power.is_negative
        factors.append(logistic(-rest.args[0]) ** -power if is_logistic else factor)
    return sp.Mul(*factors)
