"""The figure of any result, by its kind of study."""

import io
import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from swingsim._base.arguments import choice
from swingsim._base.errors import InputError
from swingsim._grid.case.case import Case
from swingsim._io.output import atomically, require_output
from swingsim._network.network import Network
from swingsim._results.dataset.sweep import (
    RECORD,
    has_many_networks,
    point_text,
    points_that_ran,
    single_point,
    sweep_points,
    swept_names,
)
from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.overview import plot_grid, plot_network
from swingsim._results.drawing.style import GREY, plain
from swingsim._studies.registry import STUDIES, study_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

Drawing = Callable[[xr.Dataset, Canvas], None]

_MOST_PANELS = 6


def plot(
    result: xr.Dataset | Network | Case, *, view: str | None = None, ax: "Axes | Figure | SubFigure | None" = None
) -> "Figure":
    """The natural figure of a result, a network or a grid, as a matplotlib `Figure`.

    The figure shows in a notebook, and its ``savefig`` writes it. In a script, ``plt.figure(figure); plt.show()`` opens
    it in a window.

    Args:
        result: What a study returned, a `Network` or a `Grid`.
        view: Another figure of the result, such as ``"network"``. An unknown name gets a list of those there are.
        ax: The axes, subfigure or figure to draw into, whose whole figure is then returned. A figure of several
            panels takes the place of the axes. Make your figure with ``layout="constrained"``, so that the keys fit.

    Example:
        >>> ss.plot(ss.steady_states(ss.ring(9))).savefig("states.png")
    """
    canvas = Canvas(ax)
    if isinstance(result, Network | Case):
        choice("view", view or "network", ("network",))
        if isinstance(result, Case):
            plot_grid(result, canvas)
        else:
            plot_network(result, canvas)
    else:
        module = study_of(result).module("figures")
        draw = module.plot if view is None else require_view(result.attrs["study"], view)
        whole = getattr(module, "plot_sweep", None) if view is None else getattr(module, "SWEEP_VIEWS", {}).get(view)
        if not swept_names(result):
            draw(single_point(result), canvas)
        elif has_many_networks(result):
            _side_by_side(result, canvas, draw)
        elif whole is not None:
            whole(result, canvas)
        elif draw is plot_network and "load" not in swept_names(result):
            draw(single_point(result), canvas)
        else:
            _side_by_side(result, canvas, draw)
    if ax is None:
        # A notebook shows by itself only the figures that pyplot made.
        canvas.figure._repr_png_ = partial(png, canvas.figure)  # type: ignore[attr-defined]
    return canvas.figure


def views(study: str) -> dict[str, Drawing]:
    """The further figures of a kind of study. Any result can show its network."""
    own = getattr(STUDIES[study].module("figures"), "VIEWS", {})
    return own if "network" in own else own | {"network": plot_network}


def require_view(study: str, view: str) -> Drawing:
    return views(study)[choice("view", view, views(study))]


def require_picture(path: object, force: bool) -> Path:
    return require_output(path, force, (".png", ".svg", ".pdf"))


def save_picture(figure: "Figure", path: Path) -> None:
    with atomically(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())


def png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def _side_by_side(result: xr.Dataset, canvas: Canvas, draw: Drawing) -> None:
    """The figures of a sweep's points, each in a subfigure. Of many points, some evenly spread ones."""
    if not (points := points_that_ran(result)):
        raise InputError("the study ran at no point of this sweep.")
    chosen = np.unique(np.linspace(0, len(points) - 1, min(len(points), _MOST_PANELS)).round().astype(int))
    across = min(len(chosen), 2)
    down = -(-len(chosen) // across)
    figure, sizes, refusals = canvas.panels(8.0 * across, 5.0 * down), [], []
    cells = figure.add_gridspec(down, across)
    for place, (values, point) in enumerate(sweep_points(result, [points[index] for index in chosen])):
        frame = figure.add_subfigure(cells[place])
        frame.suptitle(plain(point_text(values)), x=0.01, ha="left", fontsize=12, fontweight="bold")
        part = Canvas(frame.add_subfigure(frame.add_gridspec()[0]))
        try:
            draw(point, part)
            sizes.append(part.size)
        except InputError as refusal:
            refusals.append(refusal)
            frame.text(0.5, 0.5, plain(textwrap.fill(str(refusal), 60)), ha="center", color=GREY, zorder=5)
    if not sizes:
        raise refusals[0]
    width, height = np.max(sizes, axis=0)
    canvas.resize(width * across, (height + 0.35) * down + 0.3)
    if len(chosen) < (total := result[RECORD].size):
        failed = f" ({total - len(points):,} could not run)" * (len(points) < total)
        figure.suptitle(f"{len(chosen)} of the {total:,} points of the sweep{failed}", x=0.005, ha="left", fontsize=11)
