"""The bifurcation diagram, with the shares of the attractors beneath."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats
from swingsim._results.dataset.attributes import settings_of
from swingsim._results.dataset.loops import winding_of
from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.style import GREY, INK, LIGHT_GREY, legend, line_key, state_colours, tidy
from swingsim._results.locked_states import label_of
from swingsim._studies.capacity.figures import widest_angles, widest_label
from swingsim._studies.continuation.summary import outcome_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKS = {
    "fold": ("o", "fold"),
    "hopf": ("s", "Hopf point"),
    "branch-point": ("D", "branch point"),
    "limiter": ("^", "limiter"),
    "cohesive-edge": ("|", "edge of the cohesive set"),
}
_MOST_STATES = 8
_NOT_LOCKED = {"drifting": "#555555", "oscillating": "#BDBDDB", "neutral": "#A6CEE3", "locked": "#DDEEFF"}


def plot(result: xr.Dataset, canvas: Canvas) -> None:
    name, widest = settings_of(result)["parameter"], widest_angles(result, "theta")
    curves = {label_of(result, "growth_rate", "growth rate"): result["growth_rate"].values}
    if np.ptp(widest) > 1e-6:
        curves = {widest_label(result): widest} | curves
    else:
        # A gain or a time constant leaves the state where it is.
        curves = {"least damping ratio (%)": 100 * result["damping_ratio"].values} | curves
    count = len(curves) + ("share" in result)
    panels = canvas.panels(9.0, 1.0 + 2.3 * count).subplots(count, sharex=True)
    for axes, (label, values) in zip(panels, curves.items(), strict=False):
        _branch(axes, result, values)
        tidy(axes, y=label, title=f"The state along {name}" * (axes is panels[0]))
        if values is not widest:
            axes.axhline(0.0, color=GREY, linewidth=0.8, zorder=0)
    keys = [line_key("no mode grows"), line_key("unstable", linestyle="--")]
    keys += [
        line_key(text, INK, "", mark) for kind, (mark, text) in _MARKS.items() if kind in result["bifurcation_kind"]
    ]
    if "share" in result:
        _shares(panels[-1], panels[0] if np.ptp(widest) > 1e-6 else None, result)
        keys += [line_key("stable states at the\nsampled values", GREY, "", ".")] * bool(np.ptp(widest) > 1e-6)
    legend(panels[0], keys)
    tidy(panels[-1], x=label_of(result, "branch_value", name), y=panels[-1].get_ylabel())


def _branch(axes: "Axes", result: xr.Dataset, values: Floats) -> None:
    along, places = result["branch_value"].values, result["bifurcation_point"].values
    (colour,) = state_colours(winding_of(result).values[:1])
    for first, last in zip([0, *places], [*places, len(along) - 1], strict=True):
        grows = result["growing_modes"].values[(first + last + 1) // 2] > 0
        axes.plot(along[first : last + 1], values[first : last + 1], "--" if grows else "-", color=colour)
    for kind, place in zip(result["bifurcation_kind"].values, places, strict=True):
        axes.plot(along[place], values[place], _MARKS[kind][0], color=INK, markersize=10 if "edge" in kind else 6)


def _shares(axes: "Axes", diagram: "Axes | None", result: xr.Dataset) -> None:
    """The commonest locked states one by one, and all else by its kind."""
    along, share, kinds = result["share_value"].values, 100 * result["share"].values, result["outcome_kind"].values
    by_share = np.argsort(-np.nansum(share, axis=0), kind="stable")
    shown, names = by_share[kinds[by_share] == "locked"][:_MOST_STATES], outcome_names(result)
    colours = state_colours(result["outcome_winding"].values[shown])
    bands = [(share[:, outcome], names[outcome], colour) for outcome, colour in zip(shown, colours, strict=True)]
    for kind in dict.fromkeys(np.delete(kinds, shown).tolist()):
        together = np.delete(share * (kinds == kind), shown, axis=1).sum(axis=1)
        bands.append((together, kind.replace("locked", "other locked states"), _NOT_LOCKED.get(kind, LIGHT_GREY)))
    heights, labels, fills = zip(*bands, strict=True)
    axes.stackplot(along, *heights, labels=labels, colors=fills)
    axes.set(ylim=(0, 100), ylabel="share of the runs (%)")
    legend(axes, axes.get_legend_handles_labels()[0][::-1])
    if diagram is not None:
        for angles, colour in zip(widest_angles(result, "outcome_theta").T[shown], colours, strict=True):
            diagram.plot(along, angles, ".", color=colour)
