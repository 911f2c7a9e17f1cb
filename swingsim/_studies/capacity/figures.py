"""The figures of a capacity study."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats
from swingsim._base.errors import counted
from swingsim._network.angles import wrap
from swingsim._results import locked_states as shared
from swingsim._results.dataset.sweep import swept_label
from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.curves import line_widths
from swingsim._results.drawing.style import GREY, INK, legend, line_key, tidy
from swingsim._results.text.measures import Measures
from swingsim._studies.capacity.summary import ends_met

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENDS = {
    "fold": ("o", "fold: the state ceases to exist"),
    "oscillation": ("s", "an oscillation starts to grow"),
    "branch-point": ("D", "branch point: it turns unstable"),
    "limiter": ("^", "a limiter acts: it turns unstable"),
    "no-power-flow": ("v", "no power flow beyond"),
    "stalled": ("x", "the continuation stalled"),
}
_LOAD = "load, as a factor on all generation and demand"


def plot(result: xr.Dataset, canvas: Canvas) -> None:
    """The widest angle difference along each branch, solid where the state is cohesive."""
    axes = canvas.axes(9.0, 5.0)
    widths = line_widths(result["upper_limit"].values[:, None])
    for branch, (colour, width) in enumerate(zip(shared.colours_of(result), widths, strict=True)):
        own = result.isel(branch=branch).dropna("point", subset=["branch_load"])
        load, widest = own["branch_load"].values, widest_angles(own, "theta")
        _dashed(axes, load, widest, colour, width)
        axes.plot(load, np.where(own["margin"] > 0, widest, np.nan), color=colour, linewidth=width)
        for side, at in (("lower_end", 0), ("upper_end", -1)):
            if (how := own[side].item()) in _ENDS:
                axes.plot(load[at], widest[at], _ENDS[how][0], color=colour, markersize=width + 4.5)
    if result["upper_limit"].isnull().all():
        shared.say_nothing_found(axes, "No stable state was found at any load")
    axes.axvline(1.0, color=GREY, linewidth=0.8, linestyle=":")
    keys = [line_key("not cohesive", linestyle="--")] * bool((result["margin"] <= 0).any())
    keys += [line_key(_ENDS[name][1], INK, "", _ENDS[name][0]) for name in ends_met(result)]
    legend(axes, [*shared.state_keys(result), *keys, line_key("the given load", GREY, ":")])
    axes.set_ylim(bottom=0.0)
    title = "Each steady state over the loads at which it is stable"
    tidy(axes, x=_LOAD, y=widest_label(result), title=title)


def plot_sweep(result: xr.Dataset, canvas: Canvas) -> None:
    """The existence regions: the darker, the more stable states."""
    from matplotlib.patches import Patch

    along, line, held = shared.sweep_lines(result)
    axes, at = canvas.axes(9.0, 5.0), line[along].values
    shade = min(0.12, 1.0 / max(line.sizes["branch"], 1))
    widths = line_widths(line["upper_limit"].transpose("branch", along).values)
    for branch, (colour, width) in enumerate(zip(shared.colours_of(line), widths, strict=True)):
        lower, upper = (line[name].isel(branch=branch).values for name in ("lower_limit", "upper_limit"))
        axes.fill_between(at, lower, upper, color=INK, alpha=shade, linewidth=0)
        axes.plot(at, upper, "o-", color=colour, markersize=width + 1, linewidth=width)
        opens = lower > 0
        edge = opens | np.r_[opens[1:], False] | np.r_[False, opens[:-1]]
        _dashed(axes, at, np.where(edge, lower, np.nan), colour, width, "o")
    if line["upper_limit"].isnull().all():
        shared.say_nothing_found(axes, "No stable state was found at any load")
    keys = [*shared.state_keys(line), line_key("highest stable load")]
    keys += [line_key("lowest stable load", linestyle="--")] * bool((line["lower_limit"] > 0).any())
    lowest, highest = (line[name].transpose("branch", along).values for name in ("lower_limit", "upper_limit"))
    # The number of stable states changes only at a limit, so count them just below each.
    loads = (1 - 1e-3) * np.r_[lowest, highest][:, None]
    counts = np.setdiff1d(((lowest < loads) & (loads < highest)).sum(axis=1), 0)
    for count in np.unique(np.quantile(counts, np.linspace(0, 1, 5), method="nearest")) if len(counts) else ():
        keys.append(Patch(color=INK, alpha=1 - (1 - shade) ** count, linewidth=0, label=counted(count, "stable state")))
    legend(axes, keys)
    axes.set_ylim(bottom=0.0)
    axes.margins(x=0.01)
    title = f"The loads at which each steady state exists and is stable{held}"
    tidy(axes, x=swept_label(line, along), y=_LOAD, title=title)


def widest_angles(result: xr.Dataset, name: str) -> Floats:
    """The widest angle across a line, in the result's unit, for each state in the variable `name`."""
    rows, theta = result.indexes["node"], result[name].values
    if Measures.of(result).model == "detailed":
        # Its lines are only a tree, and the rotors lie within a turn of each other.
        return np.degrees(np.ptp(wrap(theta - theta[..., :1]), axis=-1))
    start, end = (rows.get_indexer(result[key].values) for key in ("line_from", "line_to"))
    return Measures.of(result).in_angle_unit(np.abs(wrap(theta[..., start] - theta[..., end])).max(axis=-1))


def widest_label(result: xr.Dataset) -> str:
    measures = Measures.of(result)
    across = "between rotors" if measures.model in ("classical", "detailed") else "across a line"
    return f"widest angle {across} ({measures.angle_unit})"


def _dashed(axes: "Axes", x: Floats, y: Floats, colour: str, width: float, marker: str = "") -> None:
    """Dashes of one length at any width, so that those of coinciding lines lie on each other."""
    axes.plot(x, y, color=colour, lw=0.75 * width, ls=(0, (8 / width, 4 / width)), marker=marker, ms=width + 1)
