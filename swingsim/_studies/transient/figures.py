"""The figures of a run: angles, frequencies and winding numbers over time, or the flows."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, counted
from swingsim._results import locked_states as shared
from swingsim._results.dataset.attributes import settings_of
from swingsim._results.dataset.loops import winding_of
from swingsim._results.dataset.variables import stored_states
from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.curves import curve_keys, draw_curves, leading_curves
from swingsim._results.drawing.style import (
    INK,
    LIGHT_GREY,
    PALETTE,
    angle_label,
    heading,
    legend,
    node_word,
    tidy,
)
from swingsim._results.drawing.sweep_curves import draw_sweep
from swingsim._results.text.measures import Measures, judged_nodes
from swingsim._studies.transient.cascade_figure import cascade_map
from swingsim._studies.transient.grid_figures import machine_curves, voltage_curves
from swingsim._studies.transient.summary import headline_of
from swingsim._studies.transient.time_axis import finish_time_axis, thinned, while_running
from swingsim._transients.reference_angle import reference_angle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STATES = 3


def plot(result: xr.Dataset, canvas: Canvas) -> None:
    measures, shown = Measures.of(result), thinned(result)
    nodes = np.flatnonzero(judged_nodes(result))
    winds = np.nan_to_num(winding_of(shown)).any() if "winding" in result or "bus_winding" in result else None
    switches = "bus_winding" not in result and result.sizes.get("switch")
    has_loops = winds is not None and shared.has_loops(result) and bool(winds or switches)
    # The detailed model has dozens of inner states, and its views show what they amount to.
    others = list(stored_states(shown).values())[: _MOST_STATES * (measures.model != "detailed")]
    name, headline = result.attrs["network_name"], headline_of(result, measures)
    heights = [3, 2, *[2] * len(others), *[1.2] * has_loops]
    figure = canvas.panels(9.0, 1.3 + 0.9 * sum(heights))
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    time, names = shown["time"].values, result["node"].values[nodes]
    theta, frequency = (while_running(shown, name, nodes) for name in ("theta", "frequency"))
    inertia, any_fixed = result["node_inertia"].values[nodes], bool(result["node_fixed"].any())
    reference, centre = reference_angle(theta, inertia, any_fixed=any_fixed)
    groups = leading_curves(theta := theta - centre[:, None])
    draw_curves(panels[0], time, measures.in_angle_unit(theta), groups)
    draw_curves(panels[1], time, measures.in_frequency_unit(frequency), groups)
    legend(panels[0], curve_keys(names, groups), node_word(measures))
    heading(figure, f"{name}: {headline[0].lower()}{headline[1:]}" if name else headline)
    tidy(panels[0], y=angle_label(measures, reference))
    tidy(panels[1], y="frequency (Hz)" if measures.is_grid else "frequency\n(rad per time unit)")
    panels[1].ticklabel_format(axis="y", useOffset=False)
    for axes, state in zip(panels[2:], others, strict=False):
        draw_curves(axes, time, while_running(shown, str(state.name), nodes), groups)
        tidy(axes, y=state.attrs["long_name"] + (f"\n({state.attrs['units']})" if "units" in state.attrs else ""))
    if has_loops:
        _winding(panels[-1], result)
    finish_time_axis(panels, result)


def flow_curves(result: xr.Dataset, canvas: Canvas) -> None:
    """The power into each line at its start. For the classical model, that into the branches of the grid."""
    if "flow" not in result and "branch_flow" not in result:
        raise InputError("this result has no flows to draw.")
    shown, prefix = thinned(result), "branch" if "branch_flow" in result else "line"
    flow = shown["branch_flow" if prefix == "branch" else "flow"].values * float(result.get("grid_base_mva", 1.0))
    ends = zip(*(result[f"{prefix}_{key}"].values for key in ("from", "to", "circuit")), strict=True)
    names = [f"{start}–{end}" + f" ({circuit})" * (circuit != "1") for start, end, circuit in ends]
    axes, time, measures = canvas.axes(8.5, 4.5), shown["time"].values, Measures.of(result)
    draw_curves(axes, time, flow, groups := leading_curves(flow))
    legend(axes, curve_keys(names, groups), "branch" if measures.is_grid else "line")
    title = f"Active power into each {'branch' if measures.is_grid else 'line'}, at the end that is named first"
    tidy(axes, y=f"flow ({'MW' if measures.is_grid else 'p.u.'})", title=title)
    finish_time_axis([axes], result)


def order_curve(result: xr.Dataset, canvas: Canvas) -> None:
    """The order parameter over time, with its average."""
    if "grid_model" in result:
        raise InputError("the order parameter of a grid says little. Its angles are in the main figure.")
    axes, shown = canvas.axes(8.5, 4.0), thinned(result)
    axes.plot(shown["time"], shown["order_parameter"], color=PALETTE[0], linewidth=1.3)
    if (since := settings_of(result).get("average_from")) is not None:
        mean = float(result["mean_order_parameter"])
        axes.hlines(mean, since, float(result["time"][-1]), color=INK, linestyle="--", label=f"average {mean:.3f}")
    axes.set_ylim(0, 1.03)
    tidy(axes, y="order parameter r", title="The order parameter, which is 1 where all nodes are in phase")
    legend(axes)
    finish_time_axis([axes], result)


def order_sweep(result: xr.Dataset, canvas: Canvas) -> None:
    """The average order parameter against the swept value."""
    if "mean_order_parameter" not in result or "grid_model" in result:
        raise InputError("these runs have no average of the order parameter.")
    y, title = "order parameter r, averaged over time", "The order parameter, from a fresh start at each value"
    draw_sweep(result, canvas, result["mean_order_parameter"], y=y, title=title).set_ylim(0, 1.03)


def _winding(axes: "Axes", result: xr.Dataset) -> None:
    """The most active cycles. A curve has a gap while its cycle is broken."""
    from matplotlib.ticker import MaxNLocator

    start, end = float(result["time"][0]), float(result["time"][-1])
    if on_buses := "bus_winding" in result:
        shown = thinned(result)["bus_winding"]
        turns = np.nan_to_num(shown.values)
        first, changes = turns[0], np.count_nonzero(np.diff(turns, axis=0), axis=0)
    else:
        result = result.isel(switch=(start < result["switch_time"].values) & (result["switch_time"].values <= end))
        first = result["winding"][0].values
        changes = np.bincount(result["switch_cycle"].values, minlength=len(first))
    activity = changes + 0.5 * (first != 0)
    chosen = np.sort(np.argsort(-activity, kind="stable")[: min(3, np.count_nonzero(activity))])
    for colour, cycle in zip(PALETTE, chosen, strict=False):
        time, winding = (shown["time"].values, shown.values[:, cycle]) if on_buses else _switched(result, cycle)
        axes.step(time, winding, where="post", color=colour, linewidth=1.3, label=f"cycle c{cycle}")
    if more := np.count_nonzero(activity) - len(chosen):
        axes.plot([], [], " ", label=f"{more:,} more not drawn")
    if quiet := len(first) - np.count_nonzero(activity):
        axes.axhline(0, color=LIGHT_GREY, linewidth=1.3, zorder=1, label=f"{counted(int(quiet), 'cycle')} at 0")
    if broken := any(np.isnan(line.get_ydata()).any() for line in axes.lines):
        axes.plot([], [], " ", label="no curve while a\nline of it is open")
    if len(first) > 1 or broken:
        legend(axes)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, np.floor(low + 0.5) - 0.4), max(high, np.ceil(high - 0.5) + 0.4))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    tidy(axes, y=f"{'bus ' * on_buses}winding\nnumber")


def _switched(result: xr.Dataset, cycle: int) -> tuple[Floats, Floats]:
    """The times and the winding numbers of a cycle: from the switches, which are exact, as far as they are listed."""
    time, own, shown = result["time"].values, result["switch_cycle"].values == cycle, thinned(result)
    later = shown["time"].values > result["switch_time"].values.max(initial=time[0])
    first, last = result["winding"][[0, -1], cycle].values
    return (
        np.r_[time[0], result["switch_time"].values[own], shown["time"].values[later], time[-1]],
        np.r_[first, result["switch_winding"].values[own], shown["winding"].isel(cycle=cycle).values[later], last],
    )


VIEWS = {
    "flows": flow_curves,
    "voltages": voltage_curves,
    "machines": machine_curves,
    "order-parameter": order_curve,
    "cascade": cascade_map,
}
SWEEP_VIEWS = {"order-parameter": order_sweep}
