"""`plot`, which picks the figure that suits a result."""

import os
from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lattice import _checks as check
from lattice._errors import InputError, warn
from lattice.analysis._placing import placed_on
from lattice.io.anatomy._contacts import contacts_of
from lattice.io.results._whole_files import whole_file
from lattice.networks._described import network_dataset
from lattice.networks._network import Network
from lattice.render.figures._analyses import analysis_figure
from lattice.render.figures._diagrams import diagram_figure
from lattice.render.figures._inferences import inference_figure
from lattice.render.figures._network import network_figure
from lattice.render.figures._responses import responses_figure
from lattice.render.figures._runs import run_figure
from lattice.render.figures._sweeps import sweep_figure


def plot(
    result: xr.Dataset | xr.DataArray | Network,
    path: str | os.PathLike[str] | None = None,
    *,
    variables: Sequence[str] | None = None,
    axes: Axes | None = None,
    overwrite: bool = False,
    views: Sequence[str] | None = None,
    electrodes: object = None,
) -> Figure:
    """Draw a network, a run, a sweep, responses or an analysis, and save it to a `path` (.png, .pdf or .svg).

    `variables` chooses what to draw of a sweep; by default it is everything that has one value for each point. A
    bifurcation diagram or phase portrait can be drawn into existing `axes`, such as those of a map.

    views: of a surface or a connectome: "left", "right", "top", "bottom", "front", "back", "left-inner", "right-inner".
    electrodes: contacts to mark on a network, or responses that carry them; or the traces of a run.
    """
    if not isinstance(result, xr.Dataset | xr.DataArray | Network):
        raise InputError(f"must be a network or a result, not {type(result).__name__}", "result")
    if axes is not None and (isinstance(result, Network) or "diagram" not in result.attrs):
        raise InputError("only bifurcation diagrams and phase portraits can be drawn into given axes", "axes")

    figure = _figure_of(result, variables, axes, views, electrodes)
    if figure is None:
        raise InputError("has nothing that can be drawn", "result")
    if path is not None:
        save_figure(figure, path, overwrite)
    return figure


def save_figure(figure: Figure, path: str | os.PathLike[str], overwrite: bool) -> None:
    ending = os.path.splitext(path)[1].lower()
    check.choice(ending, "the figure's file ending", (".png", ".pdf", ".svg"))
    with whole_file(path, overwrite) as draft:
        figure.savefig(draft)


def _figure_of(
    result: xr.Dataset | xr.DataArray | Network,
    variables: Sequence[str] | None,
    axes: Axes | None,
    views: Sequence[str] | None,
    electrodes: object,
) -> Figure | None:
    """The figure for this kind of result, or None if there is none."""
    if isinstance(result, Network):
        return network_figure(result, views, _contacts_on(result, electrodes))
    if isinstance(result, xr.DataArray):
        if set(result.dims) == {"site", "time", "electrode"}:
            return responses_figure(result)
        return analysis_figure(result)
    if "inference" in result.attrs:
        return inference_figure(result, views)
    if "diagram" in result.attrs:
        return diagram_figure(result, axes)
    if "axes" in result.attrs:
        return sweep_figure(result, variables, views)
    if "mean_output" in result and result.sizes["time"]:
        return run_figure(result, views, electrodes)
    return analysis_figure(result)


def _contacts_on(network: Network, electrodes: object) -> xr.DataArray | None:
    """Where `fit` would take the contacts to be. Traces and gains have their places in the network's frame already."""
    if electrodes is None or (isinstance(electrodes, xr.DataArray) and "electrode_x" in electrodes.coords):
        return electrodes
    if isinstance(electrodes, xr.DataArray) and "axis" not in electrodes.dims and "time_from" not in electrodes.attrs:
        return electrodes
    placement = placed_on(network_dataset(network), contacts_of(electrodes, "electrodes"))
    is_a_recording = isinstance(electrodes, xr.DataArray) and "time_from" in electrodes.attrs
    if is_a_recording and placement.is_astray.any() and not placement.is_misfit:
        names = check.shown(placement.contacts.electrode.values[placement.is_astray].tolist())
        warn(f"the contacts {names} lie away from this tissue. A fit leaves them out, and so does the picture")
        return placement.contacts[~placement.is_astray]
    return placement.contacts
