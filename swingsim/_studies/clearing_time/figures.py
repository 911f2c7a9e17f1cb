"""The figures of a critical clearing time."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from swingsim._base.errors import InputError
from swingsim._results.dataset.attributes import settings_of
from swingsim._results.dataset.sweep import single_point
from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.curves import curve_keys, draw_curves, leading_curves
from swingsim._results.drawing.style import (
    ALERT,
    GREY,
    INK,
    PALETTE,
    angle_label,
    heading,
    legend,
    name_ticks,
    node_word,
    tidy,
    widest_angle_label,
)
from swingsim._results.drawing.sweep_curves import draw_sweep
from swingsim._results.text.measures import Measures, judged_nodes
from swingsim._studies.clearing_time.ranking_figure import plot_ranking
from swingsim._studies.clearing_time.summary import clearing_text, fault_text

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def plot(result: xr.Dataset, canvas: Canvas) -> None:
    """The swing curves on both sides of the boundary. Results of format 1 have none, and show their trials."""
    if (result["status"] == "unstable-at-rest").all():
        _plot_growing_mode(result, canvas)
        return
    if "rank" in result:
        plot_ranking(result, canvas)
        return
    if "swing_time" not in result:
        plot_trials(result, canvas)
        return
    measures, time = Measures.of(result), result["swing_time"].values
    sides = [side for side in ("stable", "unstable") if np.isfinite(result[f"{side}_duration"])]
    angles = [measures.in_angle_unit(result[f"swing_{side}"].values) for side in sides]
    figure, groups = canvas.panels(3.4 + 4.0 * len(sides), 4.6), leading_curves(np.concatenate(angles))
    panels = figure.subplots(1, len(sides), sharey=True, squeeze=False)[0]
    marks: dict[str, Artist] = {}
    for axes, side, values in zip(panels, sides, angles, strict=True):
        draw_curves(axes, time, values, groups)
        marks |= _mark_run(axes, result, side, measures)
        axes.set_xlim(0, time[-1])
    panels[0].set_ylabel(angle_label(measures, result["swing_reference"].item()))
    # Once out of step the angles run away, and would flatten the swings before it.
    lost = result["separation_time"].values[result["duration"].values == float(result["unstable_duration"])]
    if np.isfinite(lost).any():
        seen = np.concatenate([*angles[:-1], angles[-1][time <= lost[0]]])
        low, high = np.nanmin(seen), np.nanmax(seen)
        panels[0].set_ylim(*np.clip(panels[0].get_ylim(), low - 0.4 * (high - low), high + 0.4 * (high - low)))
    names, noun = result["swing_node"].values, node_word(measures)
    total = np.count_nonzero(judged_nodes(result) & (measures.is_grid | ~result["node_fixed"].values))
    title = noun if total <= len(names) else f"{len(names)} of {total:,} {noun}s"
    legend(panels[-1], [*curve_keys(names, groups), *marks.values()], title)
    heading(figure, _headline(result, measures))


def plot_trials(result: xr.Dataset, canvas: Canvas) -> None:
    """Every run of the search: the widest angle if it stayed in step, and else the time at which it fell out."""
    if "trial" not in result.dims:
        raise InputError("only the clearing time of one fault keeps its trials.")
    if not result.sizes["trial"]:
        raise InputError("no fault was simulated, since the network is unstable without one.")
    measures, figure = Measures.of(result), canvas.panels(9.0, 5.5)
    upper, lower = figure.subplots(2, sharex=True)
    scale, unit = (1000, " (ms)") if measures.is_grid else (1, "")
    duration, half_turn = scale * result["duration"].values, measures.in_angle_unit(np.pi)
    upper.plot(duration, measures.in_angle_unit(result["widest_angle"]), "o-", color=PALETTE[0], markersize=3)
    upper.axhline(half_turn, color=GREY, linewidth=0.8, linestyle=":", label="limit of synchronism")
    lower.plot(duration, result["separation_time"].values, "x-", color=ALERT, markersize=4, linewidth=0.8)
    if not np.isnan(boundary := scale * float(result["clearing_time"])):
        for axes in (upper, lower):
            axes.axvline(boundary, color=INK, linewidth=0.8, linestyle="--", label="critical clearing time")
    upper.set_ylim(0, 1.05 * half_turn)
    lower.set(ylim=(0, settings_of(result)["t_end"]), xlim=(0, duration[-1]))
    tidy(upper, y=widest_angle_label(measures).replace(" angle ", " angle\n"), title="Runs that stayed in step")
    when = measures.time_label.replace("time", "time of the loss")
    tidy(lower, x=f"duration of the fault{unit}", y=when, title="Runs that lost synchronism")
    legend(upper)
    heading(figure, _headline(result, measures))


def plot_sweep(result: xr.Dataset, canvas: Canvas) -> None:
    """The critical clearing time against the swept value, with a curve for each fault."""
    first, status = single_point(result), result["status"]
    measures = Measures.of(first)
    scale, unit = (1000, " (ms)") if measures.is_grid else (1, "")
    zero, limit = xr.zeros_like(result["clearing_time"]), scale * result["stable_duration"]
    marks = {
        "longer than the\nlongest fault tried": (limit.where(status == "stable-up-to-limit"), "^"),
        "unstable however\nshort the fault": (zero.where(status == "unstable-at-once"), "v"),
        "unstable without a fault": (zero.where(status == "unstable-at-rest"), "X"),
    }
    title = "Critical clearing times" if "contingency" in result.dims else _subject(first, measures)
    times = scale * result["clearing_time"]
    draw_sweep(result, canvas, times, y=f"critical clearing time{unit}", title=title, marks=marks).set_ylim(bottom=0)


VIEWS = {"trials": plot_trials}


def _plot_growing_mode(result: xr.Dataset, canvas: Canvas) -> None:
    axes, shares = canvas.axes(), 100 * np.nan_to_num(result["start_participation"].values)
    leading = np.argsort(-shares, kind="stable")[:15]
    axes.bar(np.arange(len(leading)), shares[leading], color=ALERT)
    name_ticks(axes, result["node"].values[leading])
    title = "There is no critical clearing time: the operating point is unstable without a fault"
    tidy(axes, x=node_word(Measures.of(result)), y="participation in the growing mode (%)", title=title)


def _mark_run(axes: "Axes", result: xr.Dataset, side: str, measures: Measures) -> dict[str, "Artist"]:
    """Title one side of the boundary, and mark its fault and its loss of synchronism. Returns the keys of the marks."""
    duration, start = float(result[f"{side}_duration"]), settings_of(result)["time"]
    marks: dict[str, Artist] = {}
    if duration:
        marks["fault"] = axes.axvspan(start, start + duration, color=GREY, alpha=0.2, linewidth=0, label="fault on")
    if np.isfinite(lost := result["separation_time"].values[result["duration"].values == duration][0]):
        limit = "two rotors are 180° apart" if measures.is_grid else "half a turn across a line"
        label = f"{limit},\nwhich counts as the loss"
        marks["lost"] = axes.axvline(lost, color=ALERT, linewidth=0.8, linestyle="--", label=label)
    spans = [1000**measures.is_grid * float(result[f"{end}_duration"]) for end in ("stable", "unstable")]
    digits = next((count for count in range(4, 15) if len({f"{span:.{count}g}" for span in spans}) > 1), 15)
    fault = f"Cleared after {spans[side == 'unstable']:#.{digits}g}{' ms' * measures.is_grid}"
    outcome = "stays in step" if side == "stable" else "loses synchronism" if np.isfinite(lost) else "voltage collapse"
    tidy(axes, x=measures.time_label, title=f"{fault if duration else 'With no fault'}: {outcome}")
    return marks


def _subject(result: xr.Dataset, measures: Measures) -> str:
    place, lines = fault_text(result, "bus " if measures.is_grid else "node ")
    return f"Fault {place}" + f", cleared by opening {lines}" * bool(lines)


def _headline(result: xr.Dataset, measures: Measures) -> str:
    subject, status = _subject(result, measures), result["status"].item()
    if status == "found":
        return f"{subject}: critical clearing time {clearing_text(result, measures)}"
    if status == "stable-up-to-limit":
        return f"{subject}: the critical clearing time is over {measures.span(result['stable_duration'])}"
    return f"{subject}: unstable however short the fault"
