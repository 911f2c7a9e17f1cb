"""The sequence of a run's events, drawn on its network."""

from collections import defaultdict

import numpy as np
import xarray as xr

from swingsim._base.errors import InputError, counted, listing
from swingsim._events.events import LineEvent, LineFault, LineTrip
from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.diagram import diagram_of
from swingsim._results.drawing.network import colour_bar, draw_network, power_shading
from swingsim._results.drawing.style import ALERT, INK, heading, legend_below, plain
from swingsim._results.text.measures import Measures
from swingsim._studies.transient.sequence import past_events
from swingsim._studies.transient.summary import headline_of

_MOST_ROWS = 24


def cascade_map(result: xr.Dataset, canvas: Canvas) -> None:
    """Events are numbered in their order, and those of one instant share a number. Lines that opened are marked."""
    if not (events := past_events(result)):
        raise InputError("this run has no events to draw.")
    diagram, measures = diagram_of(result), Measures.of(result)
    figure = canvas.panels(11.5, 6.0)
    axes, table = figure.subplots(1, 2, width_ratios=[3, 2])
    shading = power_shading(diagram)
    keys, place = draw_network(axes, diagram, shading), dict(zip(diagram.names.tolist(), diagram.place, strict=True))
    times, instant = np.unique([event.time for event in events], return_inverse=True)
    numbers, opened = defaultdict[tuple[float, ...], dict[int, None]](dict), []
    for event, number in zip(events, instant.tolist(), strict=True):
        names = (
            [event.from_node, event.to_node]
            if isinstance(event, LineEvent)
            else [getattr(event, "bus", getattr(event, "node", ""))]
        )
        # A bus that was named by its label, or merged into another, has no point of that name.
        if ends := [place[str(name)] for name in names if name in place]:
            numbers[tuple(np.mean(ends, axis=0))][number + 1] = None
        if isinstance(event, LineTrip | LineFault) and len(ends) == 2:
            opened += axes.plot(*np.transpose(ends), color=ALERT, lw=2.2, ls=(0, (2, 1.5)), label="opened", zorder=2)
    box = {"boxstyle": "round,pad=0.25", "fc": "white", "ec": ALERT}
    for point, own in numbers.items():
        offset = (-13, -13) if any(np.array_equal(point, other) for other in diagram.place) else (0, 0)
        text = listing(own, 3)
        axes.annotate(
            text, point, offset, textcoords="offset points", ha="center", va="center", size=8, bbox=box, zorder=6
        )
    legend_below(axes, keys + opened[:1])
    colour_bar([axes], shading)
    causes = result["event_cause"].values if "event_cause" in result else [""] * len(events)
    rows = []
    for number, time in enumerate(times[: _MOST_ROWS // 2]):
        first, *others = np.flatnonzero(instant == number)
        more = f", and {counted(len(others), 'other event')}" * bool(others)
        rows += [f"{number + 1}. {measures.when(time)}: {events[first]}{more}", f"      {causes[first] or 'given'}"]
    rows += [f"and {counted(len(times) - len(rows) // 2, 'later instant')}"] * (2 * len(times) > _MOST_ROWS)
    table.text(0, 1, plain("\n".join(rows)), va="top", size=8.5, color=INK, linespacing=1.5, wrap=True)
    table.set_axis_off()
    headline = headline_of(result, measures)
    heading(figure, f"The sequence of events: {headline[0].lower()}{headline[1:]}")
