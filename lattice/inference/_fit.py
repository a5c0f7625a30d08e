"""`fit`: the values with which a simulation comes closest to a recording."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import xarray as xr

from lattice import _checks as check
from lattice._bars import with_bar
from lattice._errors import InputError
from lattice._labelled import Variables
from lattice.backends._choice import Compute
from lattice.engine._choosing import for_work
from lattice.engine._recording import Progress
from lattice.engine.points._setup import Setup
from lattice.engine.results._dataset import attributes
from lattice.inference._bounds import bounds_of
from lattice.inference._context import Arrays, Columns, SearchContext
from lattice.inference._evolution import Evolution, Tried
from lattice.inference._prediction import Predictor
from lattice.inference._target import DISCLAIMER, target_of
from lattice.simulation import Simulation, setup_of
from lattice.sweeps._cluster import Client
from lattice.sweeps._study import Study
from lattice.sweeps._sweep import SweepOptions

_POPULATION_PER_VALUE = 10  # a larger population is less easily trapped, and costs more in each generation
_LEAST_USUAL_POPULATION = 20
_LEAST_POPULATION = 5  # that SciPy accepts
_MOST_POPULATION = 10**5  # so that the first sample stays well within the points of one sweep
_MOST_VALUES = 2**23  # of traces at a time, 64 MB: a real recording has millions for each point
_TRADE_OFF = 0.8  # the correlation among the good points, beyond which two values are said to trade off
_AT_A_BOUND = 0.01  # of a value's range; a good point this near to an end suggests that the range is too narrow


@with_bar
def fit(
    simulation: Simulation,
    observed: xr.DataArray | None = None,
    *,
    free: Mapping[str, tuple[float, float]],
    electrodes: Mapping[str, object] | None = None,
    loss: Callable[..., float] | None = None,
    duration: float | None = None,
    population: int | None = None,
    generations: int = 60,
    seed: int = 0,
    backend: str = "auto",
    precision: str = "float64",
    threads: int | None = None,
    progress: Progress | None = None,
    client: Client | None = None,
) -> xr.Dataset:
    """Search by differential evolution, a batch for each generation. This is a research tool, and no clinical one.

    observed: traces along (site, time, electrode), such as `read_responses` returns. `site` moves the first pulse,
        which `current` scales; both may be absent. Their unit and sign, and each trace's offset, are fitted too.
        NaN is left out.
    free: (low, high) for each value, under any name that a sweep can vary.
    electrodes: the arguments of `electrodes`; by default the recording's contacts. They are matched to the channels
        by name, and take the recording's reference. A `reference` that is given here is applied to both.
    loss: in place of the share of variance that is left: a function of the simulated and the observed traces. Without
        `observed`, it is a function of a run of `duration` seconds.
    population, generations: how many points are tried at a time, by default 10 for each value and at least 20; and at
        most how often.

    The result has each best value under its name. Along `parameter` it has the `low` and `high` end of the values whose
    loss is within 5 % of the best, whether these are `on_bound`, and their `correlation`. `tried` has every point.
    The attributes `notes` and `left_out` say what was assumed of the recording, and what was not used.
    """
    options = FitOptions(free, electrodes, loss, population, generations, seed)
    search = Fit(setup_of(simulation), observed, options, duration)
    return search.run(SearchContext(Compute(backend, precision, threads), progress, client))


@dataclass(frozen=True)
class FitOptions:
    free: Mapping[str, tuple[float, float]]
    electrodes: Mapping[str, object] | None = None
    loss: Callable[..., float] | None = None
    population: int | None = None
    generations: int = 60
    seed: int = 0


class Fit:
    """Making one checks everything. Without `observed` there is no predictor, and the loss is a function of a run."""

    def __init__(
        self, setup: Setup, observed: xr.DataArray | None, options: FitOptions, duration: float | None = None
    ) -> None:
        self._setup = setup
        self._options = options
        self._duration = duration or 0.0
        self._bounds = bounds_of(options.free, setup, "free")
        if not self._bounds:
            raise InputError('needs one or more values with their bounds, as in {"R": (15, 40)}', "free")

        usual = max(_LEAST_USUAL_POPULATION, _POPULATION_PER_VALUE * len(self._bounds))
        population = usual if options.population is None else options.population
        self._population = check.integer(population, "population", least=_LEAST_POPULATION, most=_MOST_POPULATION)
        check.integer(options.generations, "generations", least=1)
        check.integer(options.seed, "seed")

        if options.loss is not None and not callable(options.loss):
            raise InputError(f"must be a function, not {check.shown(options.loss)}", "loss")
        fits_traces = observed is not None and duration is None
        fits_runs = observed is None and duration is not None and options.loss is not None
        if not (fits_traces or fits_runs):
            raise InputError("give either `observed` traces, or a `loss` of a run together with its `duration`")
        self._predictor = None if observed is None else Predictor(setup, target_of(observed, setup, options.electrodes))
        self._check_ends()

    @property
    def recording_digest(self) -> str:
        return self._predictor.target.digest if self._predictor else ""

    def resolve_backend(self, compute: Compute) -> Compute:
        """Settle what "auto" means for one generation."""
        sites = len(self._predictor.target.values) if self._predictor else 1
        return for_work(compute, self._setup, self._population * sites)

    def run(self, context: SearchContext) -> xr.Dataset:
        if not context.client:
            context = replace(context, compute=self.resolve_backend(context.compute))

        def evaluate(fractions: np.ndarray) -> Arrays:
            columns = self._bounds.values(fractions)
            return context.load_or_compute(columns, lambda: self._evaluate(columns, context))

        evolution = Evolution(evaluate, self._population, self._options.generations, self._options.seed, context.report)
        has_settled = evolution.run(len(self._bounds))
        tried = evolution.tried()

        result = self._result(tried, evolution.are_good(tried.losses), context)
        result["tried_status"] = ("trial", tried.status, {"units": "1"})
        result["settled"] = ((), has_settled, {"units": "1"})
        context.report(1)
        return result

    def _check_ends(self) -> None:
        """The points between the ends of the bounds are trusted, so those two are checked."""
        try:
            if self._predictor:
                self._predictor.check(self._bounds.ends())
            else:
                self._study_of_runs(self._bounds.ends())
        except InputError as error:
            problem = error.problem.replace("with point 0", "at the low ends")
            problem = problem.replace("with point 1", "at the high ends")
            raise InputError(problem, "free") from None

    def _evaluate(self, columns: Columns, context: SearchContext) -> Arrays:
        """Each point's loss, which is infinite if it has no rest or diverges, and its status."""
        if self._predictor:
            losses, status = self._losses_of_traces(self._predictor, columns, context)
        else:
            losses, status = self._losses_of_runs(columns, context)
        is_usable = (status == "finished") & np.isfinite(losses)
        return np.where(is_usable, losses, np.inf), status.astype("U9")

    def _losses_of_traces(self, predictor: Predictor, columns: Columns, context: SearchContext) -> Arrays:
        target = predictor.target
        points = len(next(iter(columns.values())))
        pieces = min(points, math.ceil(points * target.values.size / _MOST_VALUES))
        if pieces > 1:
            parts = np.array_split(np.arange(points), pieces)
            some = ({name: column[part] for name, column in columns.items()} for part in parts)
            outcomes = [self._losses_of_traces(predictor, fewer, context) for fewer in some]
            return tuple(map(np.concatenate, zip(*outcomes, strict=True)))

        traces, status = predictor(columns, context)
        losses = (target.residuals(traces) ** 2).sum(axis=1)
        if loss := self._options.loss:
            for point in np.flatnonzero(status == "finished"):
                losses[point] = _call_loss(loss, target.labelled(traces[point]), target.labelled(target.values))
        return losses, status

    def _losses_of_runs(self, columns: Columns, context: SearchContext) -> Arrays:
        answers = self._study_of_runs(columns).answers(context.compute, client=context.client)
        outcomes = answers["outcome" if "outcome" in answers else "status"].values
        status = np.where(np.isin(outcomes, ("no-rest", "diverged")), outcomes, "finished")
        losses = answers["loss"].values if "loss" in answers else np.full(len(status), np.inf)
        if losses.ndim != 1 or losses.dtype.kind not in "iuf":
            raise InputError("must return one number", "loss")
        return losses, status

    def _study_of_runs(self, columns: Columns) -> Study:
        options = SweepOptions(keep={"loss": self._options.loss})
        return options.study(self._setup, self._duration, {"points": columns}, {})

    def _result(self, tried: Tried, are_good: np.ndarray, context: SearchContext) -> xr.Dataset:
        bounds = self._bounds
        best = int(tried.losses.argmin())
        values = np.column_stack(list(bounds.values(tried.fractions).values()))
        good = tried.fractions[are_good]
        correlation = _correlation(good)
        on_bound = (good.min(axis=0) < _AT_A_BOUND) | (good.max(axis=0) > 1 - _AT_A_BOUND)

        without_units = {
            "loss": ((), tried.losses[best]),
            "best": ("parameter", values[best]),
            "low": ("parameter", values[are_good].min(axis=0)),
            "high": ("parameter", values[are_good].max(axis=0)),
            "on_bound": ("parameter", on_bound),
            "correlation": (("parameter", "other_parameter"), correlation),
            "trade_offs": ((), _trade_offs(bounds.names, correlation)),
            "tried": (("trial", "parameter"), values),
            "tried_loss": ("trial", tried.losses),
            "tried_fits": ("trial", are_good),
        }
        variables: Variables = {name: (*entry, {"units": "1"}) for name, entry in without_units.items()}
        if self._predictor:
            prediction = self._predictor(bounds.values(tried.fractions[[best]]), context)
            variables |= self._predictor.target.comparison(prediction.traces[0])

        coordinates = {
            "parameter": bounds.names,
            "other_parameter": bounds.names,
            "parameter_unit": ("parameter", bounds.units),
        }
        about = attributes(self._setup, context.compute) | {"inference": "fit", "note": DISCLAIMER}
        if self._predictor:
            about |= self._predictor.target.attributes
        return bounds.add_to(xr.Dataset(variables, coordinates, about), values[best])


def _call_loss(loss: Callable[..., float], simulated: xr.DataArray, observed: xr.DataArray) -> float:
    """The user's loss, which need not take the observed traces."""
    value = loss(simulated, observed) if len(check.parameters_of(loss)) > 1 else loss(simulated)
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
        raise InputError(f"must return one number, not {check.shown(value)}", "loss")
    return float(value)


def _correlation(good: np.ndarray) -> np.ndarray:
    """Between the values of good[point, name]. It is NaN if there are too few points to tell."""
    points, names = good.shape
    if points <= 2 * names + 2:
        return np.full((names, names), np.nan)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.atleast_2d(np.corrcoef(good.T))


def _trade_offs(names: list[str], correlation: np.ndarray) -> str:
    pairs = [
        f"{names[first]} with {names[second]}"
        for first, second in combinations(range(len(names)), 2)
        if abs(correlation[first, second]) > _TRADE_OFF
    ]
    return "; ".join(pairs) or "none"
