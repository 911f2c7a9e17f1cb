"""The figures of ranked contingencies."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from swingsim._base.errors import InputError
from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.style import ALERT, INK, legend_below, plain, tidy, widest_angle_label
from swingsim._results.text.measures import Measures
from swingsim._studies.screening.criteria.limits import CRITERIA
from swingsim._studies.screening.summary import OUTCOMES, measured

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 25
# Runs that have no measures take at most this many rows of the table, so that the others show too.
_MOST_UNMEASURED = 5
_PASSES, _UNLIMITED = "#D6E8F5", "#F2F2F2"
_LONGEST_NAME = 48


def plot(result: xr.Dataset, canvas: Canvas) -> None:
    view = "probabilities" if "probability" in result else "criteria" if "limit" in result else "angles"
    VIEWS[view](result, canvas)


def plot_criteria(result: xr.Dataset, canvas: Canvas) -> None:
    """A table of the worst contingencies by each measure, coloured where that has a limit."""
    from matplotlib.patches import Patch

    if "measure" not in result:
        raise InputError("this screening has no measures, since an earlier swingsim made it.")
    ranked, measures = result.sortby("rank"), Measures.of(result)
    names, blank = measured(ranked), np.isnan(ranked["widest_angle"].values)
    if not names:
        return plot_angles(result, canvas)
    rows = np.flatnonzero(~blank | (np.cumsum(blank) <= _MOST_UNMEASURED))[:_MOST_BARS]
    shown = ranked.isel(contingency=rows).sel(criterion=names)
    limits = shown["limit"].values if "limit" in shown else np.full(len(names), np.nan)
    axes = canvas.axes(3.6 + 1.05 * max(len(names), 4), 2.0 + 0.24 * max(len(rows), 3))
    for row, (verdict, values) in enumerate(zip(shown["verdict"].values, shown["measure"].values, strict=True)):
        words, colour = OUTCOMES[verdict]
        if blank[rows[row]]:
            when = shown["separation_time"].values[row]
            _cell(axes, row, 0, len(names), words + f" at {measures.when(when)}" * int(np.isfinite(when)), colour)
            continue
        for column, (name, value, limit) in enumerate(zip(names, values, limits, strict=True)):
            margin = CRITERIA[name].sign * (limit - value)
            colour = ALERT if margin < 0 else _PASSES if margin >= 0 else _UNLIMITED
            _cell(axes, row, column, 1, _value_text(name, value), colour)
    titles = [
        CRITERIA[name].meaning.replace(" ", "\n", 1)
        + f"\n({unit})" * bool(unit)
        + f"\n{'≤' if CRITERIA[name].sign > 0 else '≥'} {limit:g}" * int(np.isfinite(limit))
        for name, unit, limit in zip(names, shown["criterion_unit"].values, limits, strict=True)
    ]
    labels = [
        f"{rank:.0f}. {_name(name)}" + f" ({verdict})" * (verdict != "in-step" and not empty)
        for rank, name, verdict, empty in zip(
            *(shown[key].values for key in ("rank", "contingency", "verdict")), blank[rows], strict=True
        )
    ]
    axes.set_xticks(np.arange(len(names)) + 0.5, titles, fontsize=9)
    axes.set_yticks(np.arange(len(rows)), labels, fontsize=9)
    axes.set(xlim=(0, len(names)), ylim=(len(rows) - 0.5, -0.5))
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    tidy(axes, title=_title(result, len(rows), "contingencies"))
    axes.spines[:].set_visible(False)
    if "limit" in shown:
        keys = {"past its limit": ALERT, "within it": _PASSES, "no limit, or not known": _UNLIMITED}
        handles = [Patch(color=colour, label=label) for label, colour in keys.items()]
        axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize=9)
    return None


def _cell(axes: "Axes", row: int, column: int, width: int, text: str, colour: str) -> None:
    axes.barh(row, width, left=column, height=1, color=colour, edgecolor="white", linewidth=1.5)
    ink = INK if colour in (_PASSES, _UNLIMITED) else "white"
    axes.text(column + width / 2, row, text, ha="center", va="center", fontsize=8.5, color=ink)


def _value_text(name: str, value: float) -> str:
    if value == np.inf:
        return "no swing" if name == "min_damping" else "not in time"
    return "?" if np.isnan(value) else f"{round(value, 3) + 0.0:.{5 if value > 10 else 3}g}"


def plot_probabilities(result: xr.Dataset, canvas: Canvas) -> None:
    """The outcomes of the faults at the worst buses. The interval is that of the share that does not stay in step."""
    if "probability" not in result:
        raise InputError("this screening drew no random faults. Give it samples.")
    worst = result.sortby(result["bus_probability"].sel(outcome="in-step")).isel(bus=slice(_MOST_BARS))
    rows, seen = np.arange(worst.sizes["bus"]), worst["outcome"].values[worst["count"].sum("bus") > 0]
    axes, reached = canvas.axes(7.5, 2.0 + 0.22 * max(len(rows), 4)), np.zeros(len(rows))
    for outcome in (outcome for outcome in OUTCOMES if outcome in seen):
        (words, colour), shares = OUTCOMES[outcome], 100 * worst["bus_probability"].sel(outcome=outcome).values
        axes.barh(rows, shares, 0.75, reached, color=_PASSES if outcome == "in-step" else colour, label=words)
        reached += shares
    low, high = (100 * (1 - worst[f"bus_probability_{end}"].sel(outcome="in-step")) for end in ("high", "low"))
    axes.hlines(rows, low, high, color=INK, linewidth=1, label="95% interval")
    axes.set_yticks(rows, [_name(bus) for bus in worst["bus"].values], fontsize=9)
    axes.set(xlim=(0, 100), ylim=(len(rows) - 0.4, -0.6))
    title = _title(result, len(rows), "faulted buses", "bus")
    tidy(axes, x="share of the random faults (%)", y="bus of the fault", title=title)
    legend_below(axes)


def _title(result: xr.Dataset, shown: int, plural: str, dim: str = "contingency") -> str:
    name, count = result.attrs["network_name"], result.sizes[dim]
    title = f"{plural}, worst first" if shown == count else f"{shown} of {count:,} {plural}, worst first"
    return f"{name}: {title}" if name else title.capitalize()


def _name(name: str) -> str:
    return plain(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…")


def plot_angles(result: xr.Dataset, canvas: Canvas) -> None:
    """The worst by name. Where there are more, all of them by rank beside it."""
    from matplotlib.patches import Patch

    measures, ranked = Measures.of(result), result.sortby("rank")
    count, verdicts = ranked.sizes["contingency"], ranked["verdict"].values
    shown, half_turn = min(count, _MOST_BARS), measures.in_angle_unit(np.pi)
    angles = np.where(verdicts == "lost-synchronism", half_turn, measures.in_angle_unit(ranked["widest_angle"]))
    colours = np.array([OUTCOMES[verdict][1] for verdict in verdicts])
    label = widest_angle_label(measures)
    figure = canvas.panels(7.5 if shown == count else 10.5, 1.7 + 0.22 * max(shown, 4))
    panels = figure.subplots(1, 1 + (shown < count), squeeze=False)[0]
    panels[0].barh(np.arange(shown), np.nan_to_num(angles[:shown]), color=colours[:shown], height=0.75)
    panels[0].set_yticks(np.arange(shown), [_name(name) for name in ranked["contingency"].values[:shown]], fontsize=9)
    panels[0].set(xlim=(0, 1.02 * half_turn), ylim=(shown - 0.4, -0.6))
    _annotate(panels[0], ranked.isel(contingency=slice(shown)), measures)
    tidy(panels[0], x=label, title=_title(result, shown, "contingencies"))
    if shown < count:
        panels[1].scatter(np.arange(1, count + 1), np.nan_to_num(angles), c=colours, s=8)
        panels[1].set_ylim(0, 1.05 * half_turn)
        tidy(panels[1], x="rank, worst first", y=label, title=f"All {count:,}")
    keys = [Patch(color=colour, label=words) for verdict, (words, colour) in OUTCOMES.items() if verdict in verdicts]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False, fontsize=9)


def _annotate(axes: "Axes", ranked: xr.Dataset, measures: Measures) -> None:
    for row, (verdict, time) in enumerate(zip(ranked["verdict"].values, ranked["separation_time"].values, strict=True)):
        if verdict in ("failed", "lost-synchronism"):
            text, colour = (
                ("the solver gave up", INK)
                if verdict == "failed"
                else (f"lost synchronism at {measures.when(time)}", "white")
            )
            axes.annotate(text, (0, row), (4, 0), textcoords="offset points", va="center", fontsize=8, color=colour)


VIEWS = {"angles": plot_angles, "criteria": plot_criteria, "probabilities": plot_probabilities}
