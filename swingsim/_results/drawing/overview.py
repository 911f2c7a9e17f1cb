"""The figure of a network or a grid by itself, and of the one that a result was computed for."""

from typing import TYPE_CHECKING

import xarray as xr

from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, SolverError, counted
from swingsim._grid.case.admittance import branch_powers, sum_by_bus
from swingsim._grid.case.case import Case
from swingsim._grid.case.islands import energized
from swingsim._grid.power_flow.solution import operating_point
from swingsim._network.network import Network
from swingsim._results.dataset.attributes import settings_of
from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.diagram import NetworkDiagram, diagram_of, grid_diagram
from swingsim._results.drawing.network import colour_bar, draw_network, power_shading
from swingsim._results.drawing.style import INK, PALETTE, legend_below, tidy

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# The usual orange would pass for a load.
_RED = "#E6002E"
# More would take minutes, and give a grey disc.
_MOST_DENSE_LINES = 100_000
_UNSOLVED = "The power flow did not converge, so this is the stored dispatch"


def plot_network(source: Network | xr.Dataset, canvas: Canvas) -> None:
    """The power of each point. For a result, also its faults, its trips and the nodes that fell out of step."""
    diagram = diagram_of(source)
    if len(diagram.start) > max(_MOST_DENSE_LINES, 10 * len(diagram.names)):
        raise InputError(f"{len(diagram.start):,} lines between {len(diagram.names):,} nodes are too many to draw.")
    axes = map_axes(canvas, diagram)
    marks = _mark_disturbances(axes, diagram, source) if isinstance(source, xr.Dataset) else []
    draw_overview(axes, diagram, marks=marks)


def plot_grid(grid: Case, canvas: Canvas) -> None:
    """The energized part with its power flow, or with the stored dispatch where that has no solution."""
    try:
        point = operating_point(grid)
    except SolverError:
        live = energized(grid)
        diagram = grid_diagram(
            live, live.generators.power.real, sum_by_bus(live, live.loads.bus, live.loads.nominal).real
        )
        draw_overview(map_axes(canvas, diagram), diagram, remark=_UNSOLVED)
        return
    diagram = grid_diagram(point.grid, point.generation.real, point.load.real)
    forth, back = branch_powers(point.grid.branches, point.phasors)
    dead = len(grid.buses) - len(point.grid.buses)
    remark = f"Not drawn: {counted(dead, 'bus', 'buses')} without voltage" if dead else ""
    draw_overview(map_axes(canvas, diagram), diagram, flows=(forth - back).real / 2, remark=remark)


def map_axes(canvas: Canvas, diagram: NetworkDiagram) -> "Axes":
    return canvas.axes(8.0, 6.0) if len(diagram.names) <= 100 else canvas.axes(10.0, 7.5)


def draw_overview(
    axes: "Axes",
    diagram: NetworkDiagram,
    *,
    flows: Floats | None = None,
    marks: list["Artist"] | None = None,
    remark: str = "",
) -> None:
    shading = power_shading(diagram)
    legend_below(axes, draw_network(axes, diagram, shading, flows=flows) + (marks or []))
    colour_bar([axes], shading)
    size = f"{counted(len(diagram.names), 'node')} and {counted(diagram.lines, 'line')}"
    if diagram.is_grid:
        buses = diagram.kind == "bus"
        size = (
            f"{counted(int(buses.sum()), 'bus', 'buses')}, {counted(diagram.lines, 'branch', 'branches')} and "
            f"{counted(int((~buses).sum()), 'generator')}, which give {_amount(diagram.power[~buses].sum())} MW"
        )
    tidy(axes, title="\n".join(filter(None, [diagram.title, size, remark])))


def _amount(power: float) -> str:
    return f"{power:,.0f}" if abs(power) >= 100 else f"{power:.3g}"


def _mark_disturbances(axes: "Axes", diagram: NetworkDiagram, result: xr.Dataset) -> list["Artist"]:
    settings, known = settings_of(result), set(diagram.names.tolist())
    events = settings.get("events") or []
    faults = [settings.get("bus"), *(event["bus"] for event in events if event["kind"] == "bus-fault")]
    trips = [(event["from_node"], event["to_node"]) for event in events if event["kind"] in ("line-trip", "line-fault")]
    spans = [(e["from_node"], e["to_node"], e["position"]) for e in events if e["kind"] == "line-fault"]
    if isinstance(settings.get("trip"), list):
        trips.append(settings["trip"][:2])
        if settings.get("position"):
            near = str(faults.pop(0))
            spans.append((near, trips[-1][trips[-1][0] == near], settings["position"]))
    spans += [(str(bus), str(bus), 0.0) for bus in faults]
    places = [[1 - p, p] @ diagram.place[diagram.points([a, b])] for a, b, p in spans if known.issuperset((a, b))]
    marks = {"fault": (places, "X", _RED)}
    if "out_of_step" in result and result["out_of_step"].dims == ("node",):
        apart = diagram.points(result["node"].values[result["out_of_step"].values])
        marks["fell out of step"] = list(diagram.place[apart]), "*", PALETTE[4]
    keys: list[Artist] = []
    for label, (places, marker, colour) in marks.items():
        if places:
            x, y = zip(*places, strict=True)
            size = 11 if len(places) <= 20 else 7
            keys += axes.plot(x, y, marker, color=colour, mec=INK, mew=0.5, ms=size, zorder=4, label=label)
    tripped = [
        axes.plot(*diagram.place[diagram.points(ends)].T, color=_RED, ls=(0, (2, 1)), lw=3, label="line that trips")[0]
        for ends in ([str(end) for end in trip] for trip in trips)
        if known.issuperset(ends)
    ]
    return [*keys, *tripped[:1]]
