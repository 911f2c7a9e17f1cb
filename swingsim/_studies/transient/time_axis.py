"""What the figures of a run share: the times that are drawn, and the events on their axis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats, Ints
from swingsim._events.events import GeneratorTrip
from swingsim._results.drawing.style import ALERT, GREY, INK, plain
from swingsim._results.text.measures import Measures
from swingsim._studies.transient.sequence import past_events

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TIMES = 4000
_MOST_LABELS = 8


def thinned(result: xr.Dataset) -> xr.Dataset:
    return result.isel(time=slice(None, None, -(-result.sizes["time"] // _MOST_TIMES)))


def while_running(result: xr.Dataset, name: str, nodes: Ints) -> Floats:
    """The curve of a machine ends where it trips."""
    values, time = np.array(result[name].isel(node=nodes).values), result["time"].values
    trips = {event.node: event.time for event in past_events(result) if isinstance(event, GeneratorTrip)}
    for column in np.flatnonzero(~result["in_service"].values[nodes]):
        machine = str(result["node"].values[nodes[column]])
        values[time >= trips.get(machine, trips.get(machine.rpartition(":")[0], np.inf)), column] = np.nan
    return values


def finish_time_axis(panels: Sequence["Axes"], result: xr.Dataset) -> None:
    """Label the time. Events are lines or bands on every panel, with their names in rows above the first."""
    start, end = float(result["time"][0]), float(result["time"][-1])
    panels[-1].set(xlabel=Measures.of(result).time_label, xlim=(start, end))
    events = zip(*(result[f"event_{key}"].values for key in ("time", "end", "text")), strict=True)
    marks = [(max(time, start), until, str(text), GREY) for time, until, text in events if until >= start]
    if not np.isnan(parted := float(result["separation_time"])):
        on_grid = "rotors 180° apart" if result["verdict"].item() == "other-cell" else "synchronism lost"
        marks.append((parted, parted, on_grid if "grid_model" in result else "first phase slip", ALERT))
    for axes in panels:
        for time, until, _, colour in marks:
            axes.axvline(time, color=colour, linewidth=0.8, linestyle="--", zorder=0)
            if until > time:
                axes.axvspan(time, until, color=colour, alpha=0.15, linewidth=0, zorder=0)
    rows: list[float] = []
    marks.sort(key=lambda mark: (mark[3] != ALERT, mark[0]))
    if len(marks) > _MOST_LABELS:
        unnamed = marks[_MOST_LABELS - 1 :]
        marks[_MOST_LABELS - 1 :] = [(unnamed[0][0], 0, f"{len(unnamed)} more events", GREY)]
    for time, _, text, colour in sorted(marks):
        place, width = (time - start) / (end - start), 0.0115 * len(text) + 0.02
        left = place - width * (flipped := place + width > 1.1)
        row = next((row for row, taken in enumerate(rows) if taken < left), len(rows))
        rows[row : row + 1] = [left + width]
        panels[0].annotate(
            plain(text),
            (place, 1),
            (0, 3 + 11 * row),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="right" if flipped else "left",
            fontsize=8,
            color=INK if colour == GREY else colour,
        )
    if title := panels[0].get_title("left"):
        panels[0].set_title(title, loc="left", fontsize=11, pad=8 + 11 * len(rows))
