"""`locate`: whether a recording shows a focus, and where."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from lattice import _checks as check
from lattice._bars import with_bar
from lattice._errors import InputError, warn
from lattice._labelled import Variables
from lattice.backends._choice import Compute
from lattice.engine._choosing import for_work
from lattice.engine._recording import Progress
from lattice.engine.points._setup import Setup
from lattice.engine.results._dataset import attributes
from lattice.inference._bounds import bounds_of
from lattice.inference._context import SearchContext
from lattice.inference._descent import Guess
from lattice.inference._next_site import NextSite
from lattice.inference._places import Places
from lattice.inference._prediction import Predictor
from lattice.inference._search import Misfit, Search
from lattice.inference._target import DISCLAIMER, target_of
from lattice.models._maps import Patch
from lattice.networks._described import node_coordinates
from lattice.networks._region import Where
from lattice.simulation import Simulation, setup_of
from lattice.sweeps._axes import require_a_timed_first_pulse
from lattice.sweeps._cluster import Client

FOCUS = "focus"
NO_FOCUS = "no focus"
POOR_FIT = "poor fit"

# These three are judgements. Stricter ones give fewer wrong verdicts, and more of "poor fit".
_CLEAR_EVIDENCE = 2.0  # margins, by which a focus must improve the fit
_MOST_UNEXPLAINED = 0.02  # of the variance that is not noise
_MOST_UNSEEN = 0.5  # of the tissue, if the verdict is to be that there is no focus

_LEAST_SIGNAL = 1e-12  # of the variance; keeps a recording of pure noise from dividing by 0
_USUAL_BATCH = 80  # points in a round of the search, roughly, by which "auto" chooses a back end


@with_bar
def locate(
    simulation: Simulation,
    observed: xr.DataArray,
    *,
    focus: Mapping[str, tuple[float, float]],
    radius: float | tuple[float, float] | None = None,
    free: Mapping[str, tuple[float, float]] | None = None,
    electrodes: Mapping[str, object] | None = None,
    within: Where = "all",
    next_sites: Where | None = None,
    seed: int = 0,
    backend: str = "auto",
    precision: str = "float32",
    threads: int | None = None,
    progress: Progress | None = None,
    client: Client | None = None,
) -> xr.Dataset:
    """Compare the tissue as it is with the same tissue and one disk of other values. This is no clinical tool.

    observed, electrodes: as for `fit`.
    focus: (low, high) of each parameter inside the disk.
    radius: (low, high) in mm. On a connectome it may be left out, and the focus is then one node.
    free: (low, high) of values that are unknown with or without a focus, such as the coupling.
    within: where the centre may lie.
    next_sites: where one could stimulate next; by default some sites spread over the tissue.

    The `verdict` is "focus", "no focus" or "poor fit". With a focus, `focus_node` at `focus_x`, `focus_y` and `focus_z`
    is the best centre, and `plausible` marks where the centre may be. After a poor fit it may be anywhere.
    `reason` says why, and `unseen` marks where a middling focus would not have shown.
    `next_site` is where a pulse would best tell the remaining places apart.
    """
    options = LocateOptions(focus, radius, free, electrodes, within, next_sites, seed)
    locator = Locator(setup_of(simulation), observed, options)
    return locator.run(SearchContext(Compute(backend, precision, threads), progress, client))


@dataclass(frozen=True)
class LocateOptions:
    focus: Mapping[str, tuple[float, float]]
    radius: float | Sequence[float] | None = None
    free: Mapping[str, tuple[float, float]] | None = None
    electrodes: Mapping[str, object] | None = None
    within: Where = "all"
    next_sites: Where | None = None
    seed: int = 0


@dataclass(frozen=True)
class _Comparison:
    """The best fit without a focus against the best with one."""

    healthy: Guess
    focal: Guess
    misfit: Misfit  # of the better of the two

    @property
    def evidence(self) -> float:
        """By how many margins the focus improves the fit."""
        return (self.healthy.loss - self.focal.loss) / self.misfit.margin

    @property
    def favours_focus(self) -> bool:
        return self.healthy.loss - self.focal.loss > _CLEAR_EVIDENCE * self.misfit.margin

    @property
    def chosen(self) -> Guess:
        return self.focal if self.favours_focus else self.healthy

    def unexplained(self, samples: int) -> float:
        """The share of the signal that the better fit leaves, with the noise of so many samples taken out."""
        noise = samples * self.misfit.noise
        return max(0, min(self.focal.loss, self.healthy.loss) - noise) / max(1 - noise, _LEAST_SIGNAL)


class _Judgement(NamedTuple):
    verdict: str
    reason: str
    unexplained: float
    unseen: np.ndarray  # for each node, whether a middling focus there would not have shown


class Locator:
    """Making one checks everything."""

    def __init__(self, setup: Setup, observed: xr.DataArray, options: LocateOptions) -> None:
        if not setup.pulses:
            raise InputError("needs a pulse, as it was given in the recording", "simulation")
        require_a_timed_first_pulse(setup)
        self._setup = setup
        self._seed = check.integer(options.seed, "seed")
        self._places = Places(setup.network, options.radius, options.within)
        self._target = target_of(observed, setup, options.electrodes)

        focal_setup = self._setup_with_focus(options.focus)
        self._free = bounds_of(options.free or {}, setup, "free")
        self._focus = bounds_of(options.focus, focal_setup, "focus", prefix=f"patch.{len(setup.model.patches)}.")
        self._plain = Predictor(setup, self._target, trusts_rest=True)
        self._focal = Predictor(focal_setup, self._target, trusts_rest=True)
        self._focal.check(self._free.ends() | self._focus.ends())

        self._next_sites: list[int] = []
        if options.next_sites is not None:
            self._next_sites = setup.network.region(options.next_sites).nodes.tolist()

    @property
    def recording_digest(self) -> str:
        return self._target.digest

    def resolve_backend(self, compute: Compute) -> Compute:
        """Settle what "auto" means for one round of the search."""
        sites = len(self._target.values)
        return for_work(compute, self._setup, _USUAL_BATCH * sites)

    def run(self, context: SearchContext) -> xr.Dataset:
        if not context.client:
            context = replace(context, compute=self.resolve_backend(context.compute))

        search = Search(self._plain, self._focal, self._free, self._focus, self._places, context)
        comparison = self._compare(search)
        judgement = self._judge(search, comparison, context)

        variables = self._verdict_variables(comparison, judgement)
        variables |= self._map_variables(search, comparison, judgement)
        variables |= self._trace_variables(search, comparison.chosen)
        variables |= self._next_site_variables(search, comparison)
        result = self._dataset(variables, comparison.chosen, search.runs, context.compute)
        context.report(1)
        return result

    def _setup_with_focus(self, focus: Mapping[str, object]) -> Setup:
        """The setup with one more patch, whose place, size and values the search varies."""
        setup = self._setup
        names = [check.choice(name, "focus", setup.parameters) for name in check.table(focus, "focus")]
        if not names:
            raise InputError('needs one or more parameters with their bounds, as in {"B": (21, 26)}', "focus")
        where = self._places.where(int(self._places.allowed.nodes[0]), self._places.middling_radius)
        patch = Patch(where, **{name: float(np.mean(setup.parameters[name])) for name in names})
        return replace(setup, model=setup.model.replace(patches=[*setup.model.patches, patch]), like=setup)

    def _compare(self, search: Search) -> _Comparison:
        healthy, focal = search.run(np.random.default_rng(self._seed))
        better = focal if focal.loss < healthy.loss else healthy
        return _Comparison(healthy, focal, search.misfit(better))

    def _judge(self, search: Search, comparison: _Comparison, context: SearchContext) -> _Judgement:
        has_stable_rest = self._has_stable_rest(search, comparison, context)
        unexplained = comparison.unexplained(int(self._target.is_used.sum()))
        effects = {centre: effect / comparison.misfit.margin for centre, effect in search.effects.items()}
        unseen = self._on_nodes(effects) < _CLEAR_EVIDENCE

        if not has_stable_rest:
            verdict, reason = POOR_FIT, "the best fit has no stable rest"
        elif unexplained > _MOST_UNEXPLAINED:
            verdict, reason = POOR_FIT, "the model leaves too much of the signal unexplained"
        elif _CLEAR_EVIDENCE / 2 < comparison.evidence <= _CLEAR_EVIDENCE:
            verdict, reason = POOR_FIT, "a focus fits better, but not clearly so"
        elif comparison.favours_focus:
            verdict, reason = FOCUS, "a focus fits clearly better"
        elif unseen.sum() / len(self._places.allowed) > _MOST_UNSEEN:
            verdict, reason = POOR_FIT, "noise and misfit would hide a focus in most of the tissue"
        else:
            verdict, reason = NO_FOCUS, "a focus fits no better, and would have shown"
        return _Judgement(verdict, reason, unexplained, unseen)

    def _has_stable_rest(self, search: Search, comparison: _Comparison, context: SearchContext) -> bool:
        """The search trusts every equilibrium, so the chosen one is tried here."""
        chosen = comparison.chosen
        predictor = replace(self._focal if comparison.favours_focus else self._plain, trusts_rest=False)
        prediction = predictor(search.columns([chosen], chosen.fractions[None]), context)
        return prediction.status[0] == "finished"

    def _on_nodes(self, at_centres: dict[int, float]) -> np.ndarray:
        """For each node where the centre may lie, the value at the nearest of some centres. NaN elsewhere."""
        centres = np.array(list(at_centres))
        values = np.full(len(self._setup.network) + 1, np.nan)  # the last is for nodes that reach no centre
        values[centres] = list(at_centres.values())
        return np.where(self._places.allowed.mask, values[self._places.nearest_among(centres)], np.nan)

    def _verdict_variables(self, comparison: _Comparison, judgement: _Judgement) -> Variables:
        variables: Variables = {"verdict": ((), judgement.verdict, {"units": "1"})}
        variables |= self._focus_variables(comparison.focal if judgement.verdict == FOCUS else None)
        variables["reason"] = ((), judgement.reason, {"units": "1"})
        variables["loss_with_focus"] = ((), comparison.focal.loss, {"units": "1"})
        variables["loss_without_focus"] = ((), comparison.healthy.loss, {"units": "1"})
        variables["evidence"] = ((), comparison.evidence, {"units": "1"})
        variables["unexplained"] = ((), judgement.unexplained, {"units": "1"})
        return variables

    def _focus_variables(self, focus: Guess | None) -> Variables:
        """The place, size and values of the focus. Without one, the node is -1 and the rest is NaN."""
        node = -1 if focus is None or focus.centre is None else focus.centre
        variables: Variables = {
            "focus_node": ((), node, {"units": "1"}),
            "focus_radius": ((), focus.radius if focus else np.nan, {"units": "mm"}),
        }
        for axis, coordinate in zip("xyz", self._setup.network.places[node], strict=False):
            variables[f"focus_{axis}"] = ((), coordinate if focus else np.nan, {"units": "mm"})

        for path, unit in zip(self._focus.names, self._focus.units, strict=True):
            value = self._focus.values(focus.fractions[None, len(self._free) :])[path][0] if focus else np.nan
            name = f"focus_{path.rpartition('.')[2]}"
            if name in variables:  # a parameter may be called x
                name += "_value"
            variables[name] = ((), value, {"units": unit})
        return variables

    def _map_variables(self, search: Search, comparison: _Comparison, judgement: _Judgement) -> Variables:
        profile = search.profile()
        losses = self._on_nodes(profile)
        if judgement.verdict == FOCUS:
            plausible = self._plausible_centres(profile, losses, comparison.focal.loss + comparison.misfit.margin)
        else:  # after a poor fit the centre may be anywhere, and without a focus nowhere
            plausible = self._places.allowed.mask & (judgement.verdict == POOR_FIT)
        excess = (losses - comparison.focal.loss).clip(0) / comparison.misfit.margin
        return {
            "plausible": ("node", plausible, {"units": "1"}),
            "unseen": ("node", judgement.unseen, {"units": "1"}),
            "excess_loss": ("node", excess, {"units": "1"}),
        }

    def _plausible_centres(self, profile: dict[int, float], losses: np.ndarray, most_loss: float) -> np.ndarray:
        plausible = losses <= most_loss
        # The neighbours count too: a centre lies between nodes, and a focus is no disk.
        for centre, loss in profile.items():
            if loss <= most_loss:
                plausible[self._places.within(centre, self._places.nearby)] = True
        return plausible & self._places.allowed.mask

    def _trace_variables(self, search: Search, chosen: Guess) -> Variables:
        traces = search.traces([chosen], chosen.fractions[None])
        return self._target.comparison(traces[0])

    def _next_site_variables(self, search: Search, comparison: _Comparison) -> Variables:
        if self._setup.pulses[0].profile is not None or any(site.contacts for site in self._target.stimuli or ()):
            if self._next_sites:
                warn("`next_sites` is not used, since the pulse has a strength of its own on each node")
            return {}  # a field or a map has no one node to be moved to
        next_site = NextSite(search, self._target, self._places, self._setup.network)
        return next_site.variables(comparison.healthy, comparison.focal, comparison.misfit.margin, self._next_sites)

    def _dataset(self, variables: Variables, chosen: Guess, runs: int, compute: Compute) -> xr.Dataset:
        """The variables, and after them the free values of the chosen fit."""
        network = self._setup.network
        about = attributes(self._setup, compute) | {"inference": "locate", "note": DISCLAIMER, "runs": runs}
        about |= self._target.attributes
        result = xr.Dataset(variables, node_coordinates(network, np.arange(len(network))), about)
        free = self._free.values(chosen.fractions[None, : len(self._free)])
        return self._free.add_to(result, np.ravel(list(free.values())))
