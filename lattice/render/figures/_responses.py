"""The figure of what `read_responses` returns."""

import math
import textwrap

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from lattice.render import _style as style
from lattice.render._colours import CAPTION

_MOST_COLUMNS = 8
_MOST_NAMES = 16  # of channels, along one panel
_MOST_CAPTION_LINES = 8
_SATURATION = 99.5  # the percentile of the sizes at which the colours end, so that one bad channel leaves the rest seen
_MISSING = "#a0a0a0"


def responses_figure(observed: xr.DataArray) -> Figure:
    """A panel for each site, with a row for each channel. What is left out is grey, and is listed below."""
    observed = observed.transpose("site", "time", "electrode")
    sites = observed.sizes["site"]
    columns = min(_MOST_COLUMNS, sites, math.ceil(math.sqrt(2 * sites)))
    rows = math.ceil(sites / columns)
    caption = _caption(observed)
    figure = style.new_figure(max(8, 1.5 + 2.1 * columns), 1 + 2.2 * rows + 0.16 * len(caption))
    panels = figure.subplots(rows, columns, squeeze=False).ravel()

    limit = max(_usual_size(response.values) for response in observed) or 1.0
    for index, axes in enumerate(panels[:sites]):
        image = _draw_site(axes, observed.isel(site=index), limit)
        is_lowest = index + columns >= sites
        axes.tick_params(labelsize=7, labelleft=index % columns == 0, labelbottom=is_lowest)
        if is_lowest:
            axes.set_xlabel("time (s)", fontsize=8)
    for axes in panels[sites:]:
        axes.set_visible(False)

    label = style.label(observed.rename("response"))
    figure.colorbar(image, ax=panels.tolist(), label=label, shrink=min(1, 2 / rows), pad=0.01, extend="both")
    figure.supxlabel(style.escaped("\n".join(caption)), fontsize=8, color=CAPTION, x=0.01, ha="left")
    return figure


def _draw_site(axes: Axes, response: xr.DataArray, limit: float) -> AxesImage:
    names = [style.escaped(name) for name in response.electrode.values]
    extent = (float(response.time[0]), float(response.time[-1]), len(names) - 0.5, -0.5)
    colours = colormaps["RdBu_r"].with_extremes(bad=_MISSING)
    values = _without_offsets(response.values).T.astype(np.float32)
    image = axes.imshow(values, colours, aspect="auto", interpolation="nearest", vmin=-limit, vmax=limit, extent=extent)

    named = range(0, len(names), math.ceil(len(names) / _MOST_NAMES))
    axes.set_yticks(named, [names[index] for index in named])
    title = str(response.site.item())
    if "trials" in response.coords:
        title += f", {int(response.trials)} trial(s)"
    axes.set_title(style.escaped(title), fontsize=8)
    return image


def _without_offsets(values: np.ndarray) -> np.ndarray:
    """values[time, channel], less each channel's median."""
    return values - np.ma.median(np.ma.masked_invalid(values), axis=0).filled(0)


def _usual_size(values: np.ndarray) -> float:
    sizes = abs(_without_offsets(values))
    return float(np.nanpercentile(sizes, _SATURATION)) if np.isfinite(sizes).any() else 0.0


def _caption(observed: xr.DataArray) -> list[str]:
    left_out = observed.attrs.get("left_out", "").splitlines()
    lines = [textwrap.shorten(f"Left out: {line}", 120, placeholder=" ...") for line in left_out]
    if len(lines) > _MOST_CAPTION_LINES:
        lines[_MOST_CAPTION_LINES - 1 :] = ["The attribute left_out has the rest."]
    return lines
