"""The measures that a sweep keeps of each point, and what has to be recorded for them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from lattice._errors import within
from lattice._labelled import Variables, merged
from lattice.analysis._measures import (
    FEWEST_SAMPLES,
    BuiltInMeasure,
    Measure,
    apply_measures,
    as_dataset,
    is_of_the_mean,
    values_of,
)
from lattice.backends._choice import Compute
from lattice.engine._recording import Frames, Recording
from lattice.engine._request import recording_of
from lattice.engine._tracker import response_variables
from lattice.engine.linear._derivatives import spike_thresholds
from lattice.engine.points._points import Points
from lattice.engine.points._setup import Setup
from lattice.engine.results._dataset import run_dataset, stop_variable, time_coordinate
from lattice.networks._described import network_dataset
from lattice.networks._network import Network
from lattice.sweeps._prepared import BatchResult, has_responses
from lattice.sweeps._study import join_points

if TYPE_CHECKING:
    import xarray as xr

    from lattice.analysis._electrodes import Electrodes


@dataclass
class _ElectrodeCache:
    """The electrodes over the latest network, since their gains are slow to work out."""

    network: Network | None = None
    electrodes: "dict[str, Electrodes]" = field(default_factory=dict)


@dataclass(frozen=True)
class KeptMeasures:
    """Measures of the mean output and electrodes take all points at once. The others see one run after another."""

    measures: Mapping[str, Measure] = field(default_factory=dict)
    record: Mapping[str, Any] = field(default_factory=dict)  # the table [record], which `recording_of` checks
    _cache: _ElectrodeCache = field(default_factory=_ElectrodeCache)

    def recording(self, setup: Setup, substeps: int = 1) -> Recording:
        """What a batch records: the electrodes' signals if no measure needs more, and otherwise `whole_recording`."""
        whole = self.whole_recording(setup, substeps)
        by_name = self._live_electrodes(setup, whole)
        if not by_name:
            return whole
        readout = sparse.vstack([electrodes.weights for electrodes in by_name.values()], format="csr")
        seen = np.flatnonzero(np.bincount(readout.indices))
        if len(seen) < len(whole.nodes):
            readout = readout[:, seen]
        return replace(whole, variables=("output",), nodes=whole.nodes[seen], readout=readout)

    def whole_recording(self, setup: Setup, substeps: int = 1) -> Recording:
        """The run as the measures see it. `substeps` steps of `setup` make one step of the sweep."""
        if not self.measures:
            return Recording()
        needed = [] if all(map(is_of_the_mean, self.measures.values())) else ["output"]
        every = self.record.get("every") or setup.dt * substeps
        return recording_of(setup, every, self.record.get("variables", needed), self.record.get("nodes", "all"))

    def measure(self, points: Points, result: BatchResult, compute: Compute) -> "xr.Dataset | None":
        """The measures along `point`, or None if there are none or no point finished."""
        import xarray as xr

        positions = np.flatnonzero(result.status[result.ran] == "finished")  # in the frames
        if not self.measures or result.frames is None or not positions.size:
            return None
        at_once = {}
        if points.base.until is None:  # or else the runs differ in length
            at_once = self._measures_of_all_points(points.base, result.frames, positions)
        one_by_one = {name: measure for name, measure in self.measures.items() if name not in at_once}

        parts = []
        with within("sweep.keep"):
            if at_once:
                parts.append(apply_measures(at_once, xr.Dataset()).assign_coords(point=result.ran[positions]))
            if one_by_one:
                thresholds = spike_thresholds(points)
                values = [
                    _measure_run(one_by_one, points, result, position, compute, thresholds)
                    for position in positions.tolist()
                ]
                parts.append(_along_points(values, result.ran[positions]))
        finished = self._in_order_of_measures(merged(parts))
        unfinished = xr.Dataset(coords={"point": np.flatnonzero(result.status != "finished")})
        return join_points([part for part in (unfinished, finished) if part.point.size]).drop_vars("point")

    def _in_order_of_measures(self, measured: "xr.Dataset") -> "xr.Dataset":
        """A variable belongs to a measure if it has its name, with or without a suffix after an underscore."""
        order = []
        for name in self.measures:
            order += [key for key in measured.data_vars if f"{key}_".startswith(f"{name}_")]
        return measured[list(dict.fromkeys(order))]

    def _measures_of_all_points(self, base: Setup, frames: Frames, positions: np.ndarray) -> dict[str, Measure]:
        """The measures that take all points at once, each bound to its data."""
        import xarray as xr

        time = time_coordinate(frames, base.dt)
        unit = {"units": base.definition.unit("output")}
        means = xr.Dataset({"mean_output": (("point", "time"), frames.means[positions], unit)}, time)
        bound = {name: _bound_to(measure, means) for name, measure in self.measures.items() if is_of_the_mean(measure)}

        first_channel = 0
        for name, electrodes in self._live_electrodes(base, self.whole_recording(base)).items():
            channels = slice(first_channel, first_channel + len(electrodes.names))
            traces = xr.DataArray(
                frames.values[0, positions, :, channels],
                time | electrodes.coordinates,
                ("point", "time", "electrode"),
                attrs=unit | _pulse_times(base),
            )
            bound[name] = _bound_to(lambda run: run.traces, xr.Dataset({"traces": traces}))
            first_channel = channels.stop
        return bound

    def _live_electrodes(self, setup: Setup, whole: Recording) -> "dict[str, Electrodes]":
        """The electrodes that are read out as the run goes. There are none if another measure wants the nodes."""
        if setup.until is not None:
            return {}
        asked: dict[str, BuiltInMeasure] = {}
        for name, measure in self.measures.items():
            if is_of_the_mean(measure):
                continue
            if not isinstance(measure, BuiltInMeasure) or measure.name != "electrodes":
                return {}
            asked[name] = measure
        if not asked:
            return {}
        from lattice.analysis._electrodes import electrodes_over

        cache = self._cache
        if cache.network is not setup.network:
            tissue = network_dataset(setup.network, whole.nodes)
            cache.electrodes = {name: electrodes_over(tissue, **measure.options) for name, measure in asked.items()}
            cache.network = setup.network
        return cache.electrodes


def _bound_to(measure: Measure, source: "xr.Dataset") -> Measure:
    """A measure that takes `source`, whatever run it is given."""
    return lambda _: measure(source)


def _pulse_times(setup: Setup) -> dict[str, np.ndarray]:
    if not setup.pulses:
        return {}
    edges = np.round(np.concatenate([placed.steps for placed in setup.pulses]) * setup.dt, 12)
    return {"pulse_start": edges[::2], "pulse_end": edges[1::2]}


def _measure_run(
    measures: Mapping[str, Measure],
    points: Points,
    result: BatchResult,
    position: int,
    compute: Compute,
    thresholds: np.ndarray,
) -> dict[str, object]:
    """The measures of the one point that has this position in the frames."""
    assert result.frames is not None
    assert result.firings is not None
    base = points.base
    point = result.ran[position]
    verdicts: Variables = {}
    if has_responses(base):
        verdicts = response_variables((), result.lengths[point], result.outcomes[point])
    if base.until is not None:
        verdicts = stop_variable((), result.stopped_at[point], base.dt)

    has_stopped = result.stopped_at[point] >= 0
    end = int(result.stopped_at[point]) if has_stopped else result.steps
    frames = result.frames.up_to(end)
    if len(frames.numbers) < FEWEST_SAMPLES and has_stopped:  # too soon for a built-in measure, which is then NaN
        measures = {name: measure for name, measure in measures.items() if not isinstance(measure, BuiltInMeasure)}
    onsets = result.firings.onsets(position, end)
    run = run_dataset(
        points.pick(np.array([point])), compute, frames, position, verdicts, onsets, float(thresholds[point])
    )
    return values_of(measures, run)


def _along_points(values: list[dict[str, object]], numbers: np.ndarray) -> "xr.Dataset":
    """Joins what the measures gave for each point. Alike results are stacked, which is far quicker than aligning."""
    first = values[0]
    are_alike = all(
        of_point.keys() == first.keys() and all(_are_alike(of_point[name], first[name]) for name in first)
        for of_point in values
    )
    if not are_alike:
        return join_points(
            [as_dataset(of_point).expand_dims(point=[n]) for of_point, n in zip(values, numbers, strict=True)]
        )

    # Each measure is stacked by itself, since joining it with another may reorder its nodes or times.
    parts = []
    for name in first:
        part = as_dataset({name: first[name]}).expand_dims(point=numbers)
        stacked = np.array([getattr(of_point[name], "values", of_point[name]) for of_point in values])
        parts.append(part.assign({name: part[name].copy(data=stacked)}))
    return merged(parts)


def _are_alike(value: object, first: object) -> bool:
    """Whether both are single values, or arrays with the same coordinates along their dimensions."""
    import xarray as xr

    if isinstance(first, int | float | str | np.generic):
        return isinstance(value, int | float | str | np.generic) and isinstance(value, str) == isinstance(first, str)
    if not (isinstance(first, xr.DataArray) and isinstance(value, xr.DataArray)):
        return False
    if (value.dims, value.shape, value.dtype.kind) != (first.dims, first.shape, first.dtype.kind):
        return False
    return not first.dims or (
        value.xindexes.keys() == first.xindexes.keys()
        and all(index.equals(first.xindexes[name]) for name, index in value.xindexes.items())
    )
