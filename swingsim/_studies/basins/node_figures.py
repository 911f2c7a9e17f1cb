"""The maps of single-node basin stability and survivability."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from swingsim._base.arrays import Ints
from swingsim._base.errors import InputError
from swingsim._results.dataset.attributes import settings_of
from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.diagram import NetworkDiagram, diagram_of
from swingsim._results.drawing.network import Shading, colour_bar, draw_network
from swingsim._results.drawing.style import (
    GREY,
    INK,
    LIGHT_GREY,
    PALETTE,
    heading,
    legend_below,
    plain,
    shortened,
    tidy,
)
from swingsim._results.text.measures import Measures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS, _MOST_CALLOUTS = 20, 5
_UNKNOWN = "undecided or failed"
_AFTER_SLIP = "#9ECAE1"
_FATES = {
    "returned": PALETTE[0],
    "locked into another state": PALETTE[1],
    "did not lock": GREY,
    _UNKNOWN: LIGHT_GREY,
}


def plot_basin_stability(result: xr.Dataset, canvas: Canvas) -> None:
    if "node_fraction" not in result:
        raise InputError('a map of basin stability needs sampler = "single-node".')
    estimate = tuple(result[f"node_fraction{end}"].isel(fate=0) for end in ("", "_low", "_high"))
    maps = {"basin stability": estimate[0]}
    parts = {
        name: (colour, result["node_fraction"].values[:, fate]) for fate, (name, colour) in enumerate(_FATES.items())
    }
    if "node_no_slip_fraction" in result:
        maps["without a pole slip"] = result["node_no_slip_fraction"]
        direct = result["node_no_slip_fraction"].values
        after = parts.pop("returned")[1] - direct
        parts = {"returned without a slip": (PALETTE[0], direct), "returned after a slip": (_AFTER_SLIP, after)} | parts
    title = "Single-node basin stability: the share of random kicks to a node after which the network returns"
    _plot(result, canvas, maps, estimate[1:], parts, title)


def plot_survivability(result: xr.Dataset, canvas: Canvas) -> None:
    if "node_survivability" not in result:
        raise InputError('a map of survivability needs sampler = "single-node", and frequency_bound or angle_bound.')
    share, low, high = (result[f"node_survivability{end}"] for end in ("", "_low", "_high"))
    parts = {"stayed within the bounds": (PALETTE[2], share.values), "did not": (LIGHT_GREY, 1 - share.values)}
    settings, measures, bounds = settings_of(result), Measures.of(result), []
    if (frequency := settings["frequency_bound"]) is not None:
        limit = f"{frequency / (2 * np.pi):.3g} Hz" if measures.is_grid else f"{frequency:g}"
        bounds.append(f"frequencies stay within ±{limit}")
    if (angle := settings["angle_bound"]) is not None:
        bounds.append(f"angles stay within {measures.angle_text(angle)}")
    title = f"Survivability: the share of random kicks to a node after which {' and '.join(bounds)}"
    _plot(result, canvas, {"survivability": share}, (low, high), parts, title)


def _plot(
    result: xr.Dataset,
    canvas: Canvas,
    maps: dict[str, xr.DataArray],
    ends: tuple[xr.DataArray, ...],
    parts: dict[str, tuple[str, np.ndarray]],
    title: str,
) -> None:
    """Each share of `maps` on the network, beside the bars of the nodes where they are lowest."""
    diagram, kicked = diagram_of(result), np.count_nonzero(result["node_samples"].values)
    figure = canvas.panels(7.0 + 5.0 * len(maps), 5.8 if len(diagram.names) <= 100 else 7.0)
    ratios = [1.9] * len(maps) + [1]
    *panels, right = figure.subplots(1, len(ratios), width_ratios=ratios, gridspec_kw={"wspace": 0.06})
    doubt = "\nUndecided runs count as not returned, so the true shares may be higher"
    doubt *= bool(_UNKNOWN in parts and np.nansum(parts[_UNKNOWN][1]))
    for axes, (quantity, share) in zip(panels, maps.items(), strict=True):
        remark = _draw_map(axes, result, diagram, 100 * share, quantity)
        tidy(axes, title=f"{quantity.capitalize()}. " * (len(maps) > 1) + remark + doubt * (axes is panels[0]))
    order = np.lexsort([share.values for share in reversed(maps.values())])[:kicked]
    _draw_bars(right, result, order[:_MOST_BARS], parts, ends)
    fewest, most = result["node_samples"].values[order].min(), result["node_samples"].values[order].max()
    count = f"{most:,.0f}" if fewest == most else f"{fewest:,.0f} to {most:,.0f}"
    shown = (
        "The kicked nodes, weakest first"
        if kicked <= _MOST_BARS
        else f"The weakest {_MOST_BARS} of {kicked:,} kicked nodes"
    )
    tidy(right, x=f"share of the {count} kicks to each (%)", title=shown)
    heading(figure, title)


def _draw_map(axes: "Axes", result: xr.Dataset, diagram: NetworkDiagram, share: xr.DataArray, quantity: str) -> str:
    """Returns a remark on what it shows."""
    lowest, highest, kicked = float(share.min()), float(share.max()), int(share.count())
    first = np.argsort(share.values, kind="stable")[: min(_MOST_CALLOUTS, -(-kicked // 3))]
    weakest = first[share.values[first] < highest]
    names = result["node"].values[weakest]
    texts = [f"{name}: {value:.3g}%" for name, value in zip(names, share.values[weakest], strict=True)]
    limits = (lowest, highest) if lowest < highest else (0.0, 100.0)
    shading = Shading(diagram.spread(share), f"{quantity} (%)", limits=limits, missing="not kicked")
    callouts = dict(zip(diagram.points(names), texts, strict=True))
    legend_below(axes, draw_network(axes, diagram, shading, callouts=callouts))
    colour_bar([axes], shading)
    return "The weakest nodes are named in bold" if len(weakest) else f"It is {lowest:.3g}% wherever a kick was given"


def _draw_bars(
    axes: "Axes",
    result: xr.Dataset,
    nodes: Ints,
    parts: dict[str, tuple[str, np.ndarray]],
    ends: tuple[xr.DataArray, ...],
) -> None:
    rows, before = np.arange(len(nodes)), np.zeros(len(nodes))
    for name, (colour, part) in parts.items():
        if (widths := 100 * part[nodes]).any():
            axes.barh(rows, widths, 0.75, before, color=colour, label=name)
        before = before + widths
    low, high = (100 * end.values[nodes] for end in ends)
    axes.hlines(rows, low, high, color=INK, linewidth=1.3, label="95% confidence interval")
    axes.set_yticks(rows, [plain(shortened(name)) for name in result["node"].values[nodes]], fontsize=9)
    axes.set(xlim=(0, 100), ylim=(max(len(nodes), 6) - 0.4, -0.6))
    legend_below(axes, columns=2)
