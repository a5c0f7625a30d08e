"""Results as objects of MNE-Python, which is optional."""

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError, RunError, warn
from lattice.networks._described import mesh_in
from lattice.networks.meshes._hemispheres import hemispheres_of
from lattice.networks.meshes._mesh import Mesh

if TYPE_CHECKING:
    import mne
    import xarray as xr

_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6}
_CHANNEL_KINDS = ("seeg", "ecog", "dbs", "eeg", "misc")
_SIDES = ("left", "right")  # in MNE's order
_LEAST_CORRELATION = 0.2  # well above that of a shuffle; swapped hemispheres have a negative one
_MOST_JITTER = 0.01  # of the sampling interval, for the samples to count as evenly spaced


def to_raw(traces: "xr.DataArray", *, kind: str = "seeg") -> "mne.io.RawArray":
    """What `electrodes` returns as an `mne.io.RawArray`, with the contacts' places and the pulses as annotations.

    kind: MNE's channel type, such as "seeg", "ecog" or "eeg". Millivolts become volts; other units stay as they are.
    """
    if set(getattr(traces, "dims", ())) != {"time", "electrode"}:
        raise InputError("must be what `electrodes` returns", "traces")
    mne = _import_mne()
    time = traces.time.values
    names = [str(name) for name in traces.electrode.values]
    rate = 1 / _sampling_interval(time)

    info = mne.create_info(names, rate, check.choice(kind, "kind", _CHANNEL_KINDS))
    volts = traces.transpose("electrode", "time").values * _VOLTS.get(traces.attrs.get("units", ""), 1.0)
    raw = mne.io.RawArray(volts, info, first_samp=round(time[0] * rate), verbose="error")
    if "electrode_x" in traces.coords and kind != "misc":
        raw.set_montage(_montage(traces, names), verbose="error")
    return raw.set_annotations(_pulse_annotations(traces), emit_warning=False)


def to_source_estimate(
    run: "xr.Dataset",
    *,
    variable: str = "output",
    subject: str | None = None,
    hemispheres: Sequence[str] | None = None,
) -> "mne.SourceEstimate":
    """A run on a surface as an `mne.SourceEstimate`, with each hemisphere's vertices numbered from 0.

    hemispheres: "left" or "right" for each, in the order of the mesh. By default their places tell.
    """
    mesh = mesh_in(run) if hasattr(run, "data_vars") else None
    if mesh is None:
        raise InputError("must be a run on a surface that recorded its nodes", "run")
    recorded = [str(name) for name, array in run.data_vars.items() if array.dims == ("time", "node")]
    values = run[check.choice(variable, "variable", recorded)].values.T
    nodes = run.node.values
    nodes_of_side = _named_hemispheres(mesh, hemispheres)

    rows = []
    vertices = []
    for side in _SIDES:
        side_nodes = nodes_of_side.get(side, np.zeros(0, int))
        side_rows = np.flatnonzero(np.isin(nodes, side_nodes))
        rows.append(side_rows)
        vertices.append(np.searchsorted(side_nodes, nodes[side_rows]))

    time = run.time.values
    mne = _import_mne()
    return mne.SourceEstimate(values[np.concatenate(rows)], vertices, time[0], _sampling_interval(time), subject)


def lead_field_of(forward: object, mesh: Mesh | None) -> tuple[np.ndarray, list[str]]:
    """The gain of an `mne.Forward` for dipoles along the normals, and the names of its channels."""
    mne = _import_mne()
    fixed = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True, verbose="error")
    sources = fixed["source_rr"]
    if fixed["coord_frame"] == fixed["mri_head_t"]["to"]:
        sources = mne.transforms.apply_trans(mne.transforms.invert_transform(fixed["mri_head_t"]), sources)
    if mesh is not None and sources.shape == mesh.vertices.shape and not _are_in_one_order(sources, mesh.vertices):
        problem = "the Forward's sources do not lie as the surface's vertices do, but are matched to them in order"
        warn(f"{problem}. MNE has the left hemisphere first")
    solution = fixed["sol"]
    return np.asarray(solution["data"], float), list(solution["row_names"])


def _are_in_one_order(sources: np.ndarray, vertices: np.ndarray) -> bool:
    """Whether they go together along each axis. That also holds between a white, a pial and an inflated surface."""
    covariances = ((sources - sources.mean(axis=0)) * (vertices - vertices.mean(axis=0))).mean(axis=0)
    return bool((covariances >= _LEAST_CORRELATION * sources.std(axis=0) * vertices.std(axis=0)).all())


def _montage(traces: "xr.DataArray", names: list[str]) -> "mne.channels.DigMontage":
    coordinates = [traces.coords.get(f"electrode_{axis}", np.zeros(len(names))) for axis in "xyz"]
    metres = np.transpose(coordinates) / 1000
    return _import_mne().channels.make_dig_montage(dict(zip(names, metres, strict=True)), coord_frame="head")


def _pulse_annotations(traces: "xr.DataArray") -> "mne.Annotations":
    """One for each pulse that starts during the traces."""
    first, last = traces.time.values[[0, -1]]
    starts = np.atleast_1d(traces.attrs.get("pulse_start", []))
    ends = np.atleast_1d(traces.attrs.get("pulse_end", []))
    is_during = (starts >= first) & (starts <= last)
    return _import_mne().Annotations(starts[is_during] - first, (ends - starts)[is_during], "stimulus")


def _named_hemispheres(mesh: Mesh, sides: Sequence[str] | None) -> dict[str, np.ndarray]:
    """The vertices of each hemisphere, under the sides that the user gives or else that their places suggest."""
    hemispheres = hemispheres_of(mesh)
    if sides is None:
        return hemispheres
    sides = [check.choice(side, "hemispheres", _SIDES) for side in check.items(sides, "hemispheres")]
    if not len(sides) == len(set(sides)) == len(hemispheres):
        raise InputError(f"must name each of the mesh's {len(hemispheres)} hemisphere(s) once", "hemispheres")
    return dict(zip(sides, hemispheres.values(), strict=True))


def _sampling_interval(time: np.ndarray) -> float:
    if len(time) < 2 or np.ptp(np.diff(time)) > _MOST_JITTER * (time[1] - time[0]):
        raise InputError("needs two or more samples, evenly spaced in time")
    interval = (time[-1] - time[0]) / (len(time) - 1)
    return float(f"{interval:.12g}")  # without the rounding error, so that the rate is 1000 and not 999.9999999999999


def _import_mne() -> ModuleType:
    try:
        import mne
    except ImportError:
        raise RunError("this needs MNE-Python. Run: pip install mne") from None
    return mne
