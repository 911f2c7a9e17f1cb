"""The eigenvalues in the complex plane, and the shapes of the least damped modes."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from swingsim._base.arrays import Bools, Floats
from swingsim._base.errors import listing
from swingsim._results.dataset.sweep import swept_label, swept_names
from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.style import ALERT, GREY, INK, LIGHT_GREY, PALETTE, SEQUENTIAL, heading, plain, tidy
from swingsim._results.drawing.sweep_curves import draw_sweep
from swingsim._results.text.measures import judged_nodes
from swingsim._studies.modes.summary import WELL_DAMPED, mode_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHAPES, _MOST_BARS = 3, 12


def plot(result: xr.Dataset, canvas: Canvas) -> None:
    drawn = np.flatnonzero(result["shape_magnitude"].notnull().any("node").values)[:_MOST_SHAPES]
    figure = canvas.panels(11.0, 4.2 + 1.2 * len(drawn))
    grid = figure.add_gridspec(max(len(drawn), 1), 2)
    _eigenvalues(figure.add_subplot(grid[:, 0]), result, drawn)
    for row, mode in enumerate(drawn):
        _shape(figure.add_subplot(grid[row, 1]), result, mode, with_key=row == 0)
    heading(figure, f"Small-signal modes: {result.attrs['network_name']}".rstrip(": "))


def plot_sweep(result: xr.Dataset, canvas: Canvas) -> None:
    """The root locus, beside the least damping ratio. A mode that does not oscillate has ±100%."""
    if "locus" in result and len(swept_names(result)) == 1:
        left, right = canvas.panels(12.0, 4.8).subplots(1, 2)
        _root_locus(left, result)
        canvas = Canvas(right)
    least, title = 100 * result["damping_ratio"].min("mode"), "The least damped mode: a state is stable above 0"
    axes = draw_sweep(result, canvas, least, y="damping ratio (%)", title=title)
    axes.axhline(0.0, color=GREY, linewidth=0.8)


def _root_locus(axes: "Axes", result: xr.Dataset) -> None:
    (along,) = swept_names(result)
    own = result.sortby(along)
    locus, real, frequency = (own[name].values for name in ("locus", "eigenvalue_real", "frequency"))
    # A sweep pads text with nothing.
    shown = ~np.isin(own["kind"].values, ("rotation", ""))
    for number in np.unique(locus[shown]):
        axes.plot(real[locus == number], frequency[locus == number], color=LIGHT_GREY, linewidth=1, zorder=1)
    value = np.broadcast_to(own[along].values[:, None], shown.shape)
    dots = axes.scatter(real[shown], frequency[shown], 14, value[shown], cmap=SEQUENTIAL, zorder=3)
    axes.figure.colorbar(dots, ax=axes, label=plain(swept_label(result, along)))
    _frame(axes, result, real[shown], frequency[shown], own["damping_ratio"].values[shown] < 0.7, "Root locus")


def _frame(axes: "Axes", result: xr.Dataset, real: Floats, frequency: Floats, near: Bools, title: str) -> None:
    """The view is that of the modes that are `near`. Far faster ones would squeeze these against the axis."""
    reach = 1.5 * np.abs(real[near]).max(initial=0.0) or 1.0
    top = 1.12 * frequency[near].max(initial=0.0) or 1.0
    reach = max(reach, 2 * np.pi * top * 1.2 * WELL_DAMPED * frequency[near].any())
    axes.axvline(0, color=GREY, linewidth=0.8, label="limit of stability")
    slope = -2 * np.pi * WELL_DAMPED / np.sqrt(1 - WELL_DAMPED**2)
    axes.plot([0, slope * top], [0, top], "--", color=GREY, linewidth=1, label="damping ratio of 5%")
    axes.set(xlim=(-reach, max(0.2 * reach, 1.3 * real.max(initial=0.0))), ylim=(-0.04 * top, top))
    hidden = int(((real < -reach) | (frequency > top)).sum())
    title += f" ({hidden:,} faster ones are out of view)" * (hidden > 0)
    units = [result[name].attrs["units"] for name in ("eigenvalue_real", "frequency")]
    tidy(axes, x=f"real part ({units[0]})", y=f"frequency ({units[1]})", title=title)


def _eigenvalues(axes: "Axes", result: xr.Dataset, drawn: np.ndarray) -> None:
    real, frequency, ratio = (result[name].values for name in ("eigenvalue_real", "frequency", "damping_ratio"))
    shown, near = result["kind"].values != "rotation", (ratio < 0.7) | np.isin(np.arange(len(ratio)), drawn)
    _frame(axes, result, real[shown], frequency[shown], near[shown], "Eigenvalues")
    reach, top = -axes.get_xlim()[0], axes.get_ylim()[1]
    inside = (real >= -reach) & (frequency <= top) & shown
    for chosen, colour, label in (
        (ratio >= 0, PALETTE[0], "mode that does not grow"),
        (ratio < 0, ALERT, "growing mode"),
    ):
        if (chosen & inside).any():
            axes.scatter(real[chosen & inside], frequency[chosen & inside], 28, colour, label=label, zorder=3)
    # Modes that lie close together share a label.
    spots: dict[tuple[float, float], list[int]] = {}
    for mode in drawn:
        place = real[mode], frequency[mode]
        close = (at for at in spots if abs(at[0] - place[0]) < reach / 8 and abs(at[1] - place[1]) < top / 50)
        spots.setdefault(next(close, place), []).append(mode)
    for place, modes in spots.items():
        text = f"mode{'s' * (len(modes) > 1)} {listing(modes)}"
        axes.annotate(text, place, (-5, 4), textcoords="offset points", ha="right", fontsize=8, color=INK)
    axes.legend(frameon=False, fontsize=8, loc="best")


def _shape(axes: "Axes", result: xr.Dataset, mode: int, *, with_key: bool) -> None:
    own = result.isel(mode=mode, node=judged_nodes(result))
    swing = own["shape_magnitude"].values * np.cos(own["shape_angle"].values)
    largest = np.argsort(-np.abs(swing), kind="stable")[:_MOST_BARS]
    nodes = largest[np.argsort(-swing[largest], kind="stable")]
    place = np.arange(len(nodes))
    axes.bar(place, swing[nodes], 0.7, color=LIGHT_GREY, label="mode shape: in phase (+) or against (−)")
    axes.plot(place, own["participation"].values[nodes], "o", color=PALETTE[0], label="participation factor")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xticks(
        place, [plain(name) for name in own["node"].values[nodes]], fontsize=8, rotation=45 * (len(nodes) > 6)
    )
    axes.set_ylim(-1.1, 1.1)
    noun = "machine" if "grid_model" in result else "node"
    label = noun if len(nodes) == len(swing) else f"the {len(nodes)} of {len(swing):,} {noun}s that swing most"
    tidy(axes, x=label, y="relative size", title=f"Mode {mode}: {mode_text(result, mode)}")
    if with_key:
        axes.legend(frameon=False, fontsize=8, loc="lower left")
