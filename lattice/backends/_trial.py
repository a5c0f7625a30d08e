"""Holds a back end to NumPy, on made-up numbers. Each back end says when, and with which jobs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lattice.backends._numpy import NumpyStepper
from lattice.backends._shaky import ShakyStepper
from lattice.backends._stepper import Chunk, Job, Means, Stepper
from lattice.program._names import OUTPUT
from lattice.program._program import Gather, Pass, Program

MakeStepper = Callable[[Job], Stepper]
_Results = dict[str, np.ndarray]  # by what they are of

SLOTS = 6
"""A job needs so many at least, for the delays that the made-up numbers give."""

# What counts as agreement. It is generous, since it has to tell wrong code from right, not to measure accuracy.
_ALLOWED_ROUNDINGS = 1000
_SHAKY_RUNS = 4  # to see how far NumPy's own result moves; one may by chance stay on the same side of a jump
_ALLOWED_MOVES = 100  # times that

# Shares of the nodes. The made-up numbers may put a few where the equations magnify any rounding.
_LEAST_AGREEING = 0.98  # more than all lanes of a warp but one
_LEAST_AGREEING_BESIDE_NAN = 0.75  # which a link of the weight 0 passes on, where NumPy has none

FEW_STEPS = 3
"""A first, a last, and one between."""

ALL_FUNCTIONS = Program(
    key="trial",
    rows=["x", "spikes", "output", "sent", "passed"],
    variables=1,
    uniforms=[("c", "")],
    maps=[],
    schedules=1,
    channels=0,
    passes=[
        Pass(
            draws=[],
            recalls=[],
            loads=["x"],
            gathers=[],
            lines=[
                ("angles", "tan(x) + asin(x) * acos(x) + atan(x) - atan2(x, c)"),
                ("others", "sinh(x) * cosh(x) + erf(x) - 2.0 * erfc(x) + floor(x)"),
                ("mixed", "falloff(x) + exprel(x) * tanh(x) - pow(x, c) + 0.1 * angles + 0.1 * others"),
                # This is 0 unless the compiler reorders sums, which would undo Kahan's summation.
                ("lost", "(x + 1e18) - 1e18"),
                # The exponential hides the huge values that shaken roundings give.
                ("sent", "0.3 * clock0_0 + 0.1 * mixed + lost * exp(-lost * lost)"),
            ],
            stores=[("sent", "sent")],
        ),
        Pass(
            draws=[],
            recalls=[],
            loads=["x"],
            gathers=[Gather("total", "sent")],
            lines=[
                ("passed", "exp(x) + log(x) * sqrt(x) + sin(total) * cos(x) + where_less(clock0_2, 0.5, clock0_1, c)")
            ],
            stores=[("passed", "passed")],
        ),
        # With a third pass, one step can run on into the next, as RK4's do on a GPU.
        Pass(
            draws=[],
            recalls=[],
            loads=["passed"],
            gathers=[Gather("again", "passed")],
            lines=[("shown", "passed + 0.1 * again"), ("moved", "0.5 + 0.1 * sin(shown)")],
            stores=[("x", "moved"), ("output", "shown")],
        ),
    ],
    recorded=["output"],
    memories=[],
    start=[],
)
"""It calls every function, and keeps x where all are defined. It forgets rounding errors, and each step differs."""


def try_all_functions(make_stepper: MakeStepper, job: Job, steps: int = FEW_STEPS) -> None:
    """Raises RuntimeError unless all nodes agree with NumPy in each step, for a job of `ALL_FUNCTIONS`."""
    _compare(make_stepper, job, steps, least_agreeing=1.0)


def try_program(make_stepper: MakeStepper, job: Job) -> None:
    """Raises RuntimeError unless nearly all nodes agree with NumPy in every result of one step."""
    _compare(make_stepper, job, 1, _LEAST_AGREEING)


def _compare(make_stepper: MakeStepper, job: Job, steps: int, least_agreeing: float) -> None:
    actual = _results(make_stepper, job, steps)
    expected = _results(NumpyStepper, job, steps)
    if not all(np.isfinite(values).all() for values in expected.values()):
        least_agreeing = _LEAST_AGREEING_BESIDE_NAN

    def doubtful(shaken: list[_Results]) -> list[str]:
        shares = {
            name: _agrees(actual[name], values, [other[name] for other in shaken], job.dtype).mean()
            for name, values in expected.items()
        }
        return [name for name, share in shares.items() if share < least_agreeing]

    if doubtful(shaken=[]):
        shaken = [_results(partial(ShakyStepper, seed=seed), job, steps) for seed in range(_SHAKY_RUNS)]
        if wrong := doubtful(shaken):
            raise RuntimeError(f"its code and NumPy disagree on {wrong[0]}")


def _agrees(actual: np.ndarray, expected: np.ndarray, shaken: list[np.ndarray], dtype: np.dtype) -> np.ndarray:
    with np.errstate(all="ignore"):
        move = abs(np.array([expected, *shaken]) - expected).max(axis=0)
        allowed = _ALLOWED_ROUNDINGS * float(np.finfo(dtype).eps) * (abs(expected) + 1) + _ALLOWED_MOVES * move
        is_too_far = abs(actual - expected) > allowed
    is_wrongly_not_finite = ~np.isfinite(actual) & np.isfinite(allowed)
    return ~(is_too_far | is_wrongly_not_finite)


def _results(make_stepper: MakeStepper, job: Job, steps: int) -> _Results:
    """Returns the rows up to the output, the records and the new past. The inputs are the same in each call."""
    program = job.program
    random = np.random.default_rng(0)

    def made_up(*shape: int) -> np.ndarray:
        return random.uniform(0.1, 0.9, shape).astype(job.dtype)

    stepper = make_stepper(job)
    stepper.write(0, made_up(job.points, job.rows, job.nodes))
    stepper.write_uniforms(made_up(job.points, len(program.uniforms)))
    stepper.write_history(made_up(*job.history_shape))

    clock = made_up(job.points, 2 * steps + 1, program.schedules)
    columns = len(job.recorded_nodes) if job.readout is None else job.readout.shape[0]
    frames = np.zeros((len(program.recorded), job.points, steps, columns), job.dtype)
    chunk = Chunk(np.arange(job.points), start=0, steps=steps, clock=clock, every=1, frames=frames, first_frame=1)
    means = stepper.advance(chunk) if job.readout is None else stepper.advance_and_read(chunk)
    rows = stepper.read(0, program.output_row + 1)
    _check_summaries(stepper, means, rows, frames)

    results = dict(zip(program.rows, rows.swapaxes(0, 1), strict=False))
    if frames.size and job.readout is None:
        results["a record"] = frames
    if program.memories and not program.pooled:  # regions' means have a past only on the first nodes
        results["the past"] = stepper.read_history()[:, :steps]
    return results


def _check_summaries(stepper: Stepper, means: Means, rows: np.ndarray, frames: np.ndarray) -> None:
    """They are held to the stepper's own rows, since one node at a jump in the equations would move them all."""
    job = stepper.job
    program = job.program
    survey = stepper.survey(means.points)
    of_steps = means.rows(np.arange(job.points), range(means.steps))

    def check(name: str, found: np.ndarray, right: np.ndarray, size: np.ndarray) -> None:
        """`size` is that of the terms that have been added up."""
        is_right = abs(found - right) <= _ALLOWED_ROUNDINGS * float(np.finfo(job.dtype).eps) * (size + 1)
        cannot_overflow = size * job.nodes < np.finfo(job.dtype).max / 2
        if not is_right[cannot_overflow].all():
            raise RuntimeError(f"its {name} does not follow from its nodes")

    with np.errstate(all="ignore"):
        output = rows[:, program.output_row].astype(float)
        for found in (means.latest, of_steps[:, -1]):
            check("mean output", found, output.mean(axis=1), abs(output).mean(axis=1))
        check("lowest mean", means.lowest, of_steps.min(axis=1), abs(of_steps).max(axis=1))
        check("highest mean", means.highest, of_steps.max(axis=1), abs(of_steps).max(axis=1))

        distances = (abs(rows[:, : program.variables]) * job.scales[:, None]).sum(axis=1)
        check("mean distance", survey.mean_distance, distances.mean(axis=1), distances.mean(axis=1))
        check("greatest distance", survey.greatest_distance, distances.max(axis=1), distances.max(axis=1))
        spiked = (rows[:, program.spikes_row] >= 1).sum(axis=1)
        check("count of spikes", survey.spiked, spiked, spiked)

        if job.readout is not None and program.recorded[0] == OUTPUT:
            seen = output[:, job.recorded_nodes].T
            check("contacts' signal", frames[0, :, -1], (job.readout @ seen).T, (abs(job.readout) @ abs(seen)).T)
