"""Pseudo-arclength continuation: follows a curve of solutions of n equations in n + 1 unknowns, round its folds."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lattice._errors import ContinuationWarning

FAINT = 1e-9  # scales a full row down, so that the LU takes it as a pivot last and stays sparse
_TOLERANCE = 1e-9
_SHORTEST_STEP = 1e-6
_SHARPEST_TURN = 0.93  # the cosine between successive tangents


@dataclass(eq=False)
class Point:
    u: np.ndarray  # the unknowns, ending with the parameters
    tangent: np.ndarray
    kind: str = ""
    known: dict[str, Any] = field(default_factory=dict)  # whatever the problem has worked out about it


class Problem(ABC):
    """`weights` define lengths among the unknowns. `bounds` has a row (low, high) for each parameter."""

    weights: np.ndarray
    bounds: np.ndarray
    halvings = 16  # of a step, to place a special point
    upright = 0.0  # a slope of the parameter below this is not to be trusted

    @abstractmethod
    def residual(self, u: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def jacobian(self, u: np.ndarray) -> sparse.sparray: ...

    @abstractmethod
    def describe(self, point: Point) -> dict[str, Any]:
        """The point's row in the result."""

    @abstractmethod
    def place(self, point: Point) -> str:
        """Where it is, for a message."""

    def signature(self, point: Point, turned: bool) -> Hashable:
        """Something that changes at special points and only there. `turned` says that this step has a fold."""
        return None

    def name_change(self, before: Point, after: Point) -> str:
        return ""

    def prepared(self, point: Point) -> Point:
        """Called before each step from `point`."""
        return point

    def ending(self, point: Point) -> str:
        """Why the branch ends here, if it does."""
        return ""

    def norm(self, vector: np.ndarray) -> float:
        return float(np.sqrt(self.weights @ vector**2))


class NoConvergence(Exception):
    pass


@dataclass
class Branch:
    rows: list[dict[str, Any]]
    ending: str
    failed: bool = False

    def joined_to(self, backward: "Branch") -> "Branch":
        """One branch from two that leave the same point in opposite directions."""
        ending = f"one way {backward.ending}; the other way {self.ending}"
        return Branch([*backward.rows[:0:-1], *self.rows], ending, self.failed or backward.failed)


def corrected(problem: Problem, guess: np.ndarray, direction: np.ndarray, normal: np.ndarray | None = None) -> Point:
    """The solution in the plane through `guess` at right angles to `normal`, with its tangent along `direction`."""
    border = problem.weights * (direction if normal is None else normal)
    border = sparse.csr_array((border * (FAINT / abs(border).max()))[None])
    last_unit = np.eye(1, len(guess), len(guess) - 1)[0]

    def solver(u: np.ndarray) -> Any:
        try:
            return splu(sparse.vstack([problem.jacobian(u), border], format="csc")).solve
        except (RuntimeError, np.linalg.LinAlgError):
            raise NoConvergence("the Jacobian is singular") from None

    u, solve, factored_at, previous = guess, solver(guess), guess, np.inf
    for _ in range(25):
        with np.errstate(all="ignore"):
            change = solve(np.append(problem.residual(u), 0))
            u, size = u - change, problem.norm(change)
        if not size < min(2 * previous, 1):
            raise NoConvergence("Newton's method diverges" if np.isfinite(size) else "the equations are not finite")
        if size < _TOLERANCE:
            tangent = (solve if problem.norm(u - factored_at) < 1e-6 else solver(u))(last_unit)
            return Point(u, tangent / np.copysign(problem.norm(tangent), problem.weights @ (tangent * direction)))
        if size > 0.3 * previous:  # the old factors have served their time
            solve, factored_at = solver(u), u
        previous = size
    raise NoConvergence("Newton's method does not settle")


def follow(problem: Problem, start: Point, longest_step: float, most_points: int, until: str = "") -> Branch:
    """Go on from `start` until the bounds, the problem's own ending, or the first special point of the kind `until`."""
    rows, point, step = [problem.describe(start)], start, longest_step / 4
    while len(rows) < most_points:
        point = problem.prepared(point)
        try:
            following, step = _step(problem, point, step)
            following, at_bound = _within_bounds(problem, point, following)
        except NoConvergence as error:
            ending = f"it failed at {problem.place(point)}: {error}, however short the step"
            warnings.warn(f"the continuation returns the branch so far; {ending}", ContinuationWarning, stacklevel=3)
            return Branch(rows, ending, failed=True)
        ending = problem.ending(following)
        turned = point.tangent[-1] * following.tangent[-1] < 0
        # Where a branch runs straight up, as towards a homoclinic orbit, its turns are only the mesh's error.
        upright = max(abs(point.tangent[-1]), abs(following.tangent[-1])) < problem.upright * np.ptp(problem.bounds[-1])
        for special in () if ending or upright else _changes(problem, point, following, turned, problem.halvings):
            rows.append(problem.describe(special))
            if special.kind == until:
                return Branch(rows, f"it reached the {until} at {problem.place(special)}")
        rows.append(problem.describe(following))
        if ending or at_bound:
            return Branch(rows, f"{ending or 'it left the range'} at {problem.place(following)}")
        point, step = following, min(1.5 * step, longest_step)
    return Branch(rows, f"it used up its {most_points} points at {problem.place(point)}")


def _step(problem: Problem, point: Point, step: float) -> tuple[Point, float]:
    while True:
        try:
            guess = point.u + step * point.tangent
            following = corrected(problem, guess, point.tangent)
            straight = problem.weights @ (point.tangent * following.tangent) > _SHARPEST_TURN
            if straight and problem.norm(following.u - guess) < 0.3 * step + 1e-4:
                return following, step
            raise NoConvergence("the branch bends too sharply")
        except NoConvergence:
            step /= 2
            if step < _SHORTEST_STEP:
                raise


def _within_bounds(problem: Problem, point: Point, following: Point) -> tuple[Point, bool]:
    """If the step has left the range, its end is moved back to the bound."""
    at_bound = False
    for index, (low, high) in enumerate(problem.bounds, start=-len(problem.bounds)):
        bound = min(max(following.u[index], low), high)
        if bound != following.u[index]:
            share = (bound - point.u[index]) / (following.u[index] - point.u[index])
            normal = np.eye(1, len(point.u), len(point.u) + index)[0]
            following = corrected(problem, point.u + share * (following.u - point.u), point.tangent, normal)
            following.u[index], at_bound = bound, True
    return following, at_bound


def _changes(problem: Problem, before: Point, after: Point, turned: bool, halvings: int) -> Iterator[Point]:
    """The special points between two points, by bisection, which finds several in one step too."""
    signatures = problem.signature(before, turned), problem.signature(after, turned)
    if signatures[0] == signatures[1] or None in signatures:
        return
    try:
        middle = corrected(problem, (before.u + after.u) / 2, before.tangent + after.tangent) if halvings else None
    except NoConvergence:  # at a branch point the equations are singular, and this is as near as it gets
        middle = None
    if middle is not None:
        yield from _changes(problem, before, middle, turned, halvings - 1)
        yield from _changes(problem, middle, after, turned, halvings - 1)
    elif kind := problem.name_change(before, after):
        yield Point(after.u, after.tangent, kind, after.known)
