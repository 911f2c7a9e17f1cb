"""The summary and the figures of a capacity study."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.errors import counted
from swingsim._dataset.sweep import point_text, sweep_points, swept_names
from swingsim._report import locked_states as shared
from swingsim._report.style import GREY, INK, new_figure, tidy
from swingsim._report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENDS = {
    "fold": "the state ceases to exist",
    "oscillation": "an oscillation starts to grow",
    "branch-point": "another branch crosses, and the state turns unstable",
    "stalled": "the continuation stalled",
}
_MARKERS = {"fold": "o", "oscillation": "s", "branch-point": "D", "stalled": "x"}
_LOAD = "load, as a factor on all powers"


def summarize(result: xr.Dataset) -> Summary:
    table = _branches(result)
    stable = table[table["upper_limit"].notna()]
    if not len(stable):
        return Summary(finding="No stable state was found at any load.", tables={"branches": table})
    best = stable.loc[stable["upper_limit"].idxmax()]
    limit = f"{best['upper_limit']:.5g} times the given powers"
    start = f"from {best['lower_limit']:.5g} " if best["lower_limit"] > 0 else ""
    finding = f"The state of winding {best['winding']} is stable {start}up to {limit}."
    if len(stable) > 1:
        now = int(((stable["lower_limit"] <= 1) & (stable["upper_limit"] >= 1)).sum())
        finding = (
            f"Of {len(stable)} branches, that of winding {best['winding']} carries most: {limit}. "
            f"At the given powers {now} of them {'is' if now == 1 else 'are'} stable."
        )
    facts: dict[str, object] = {"search_complete": bool(result["complete"])}
    return Summary(finding=finding, facts=facts, tables={"branches": table}, notes=_notes(result))


def summarize_sweep(result: xr.Dataset) -> Summary:
    points = list(sweep_points(result))
    parts = [_branches(point).drop(columns="branch").assign(**values) for values, point in points]
    table = pd.concat(parts, ignore_index=True)
    swept = list(points[0][0])
    table = table[swept + [column for column in table if column not in swept]]
    finding = f"The branches were followed at {counted(len(points), 'value')} of {' and '.join(swept_names(result))}."
    if table["upper_limit"].notna().any():
        best = table.loc[table["upper_limit"].idxmax()]
        finding += (
            f" The most that any carries is {best['upper_limit']:.5g} times the given powers, with winding "
            f"{best['winding']} at {point_text({name: best[name] for name in swept})}."
        )
    return Summary(finding=finding, tables={"branches": table}, notes=_notes(result))


def plot(result: xr.Dataset) -> "Figure":
    """The widest angle difference along each branch, solid where the state is cohesive."""
    from matplotlib.lines import Line2D

    figure = new_figure(8.5, 5.0)
    axes, handles = figure.subplots(), []
    rows = pd.Index(result["node"].values)
    start, end = (rows.get_indexer(result[name].values) for name in ("line_from", "line_to"))
    widths = _widths(result["upper_limit"].values[:, None])
    for branch, (colour, width) in enumerate(zip(shared.colours_of(result), widths, strict=True)):
        own = result.isel(branch=branch).dropna("point", subset=["branch_load"])
        load, theta = own["branch_load"].values, own["theta"].values
        widest = np.abs(np.angle(np.exp(1j * (theta[:, start] - theta[:, end])))).max(axis=1)
        axes.plot(load, widest, color=colour, **_dashed(width))
        handles += axes.plot(load, np.where(own["margin"] > 0, widest, np.nan), color=colour, linewidth=width)
        for side, at in (("lower_end", 0), ("upper_end", -1)):
            if marker := _MARKERS.get(own[side].item()):
                axes.plot(load[at], widest[at], marker, color=colour, markersize=width + 4.5)
    if result["upper_limit"].isnull().all():
        shared.say_nothing_found(axes, "No stable state was found at any load")
    axes.axvline(1.0, color=GREY, linewidth=0.8, linestyle=":")
    handles, labels = handles[: shared.MOST_IN_LEGEND], shared.winding_names(result)[: shared.MOST_IN_LEGEND]
    for name in _ends_met(result):
        handles.append(Line2D([], [], marker=_MARKERS[name], color=INK, linestyle="", markersize=5))
        labels.append(name)
    shared.legend(axes, handles, labels, "winding, end")
    axes.set_ylim(bottom=0.0)
    title = "Stable branches: solid in the cohesive set, dashed beyond it"
    tidy(axes, x=_LOAD, y="widest angle difference of a line (rad)", title=title)
    return figure


def plot_sweep(result: xr.Dataset) -> "Figure":
    """The existence regions: the darker, the more stable states."""
    along, line, held = shared.sweep_lines(result)
    figure = new_figure(8.0, 5.0)
    axes, handles, at = figure.subplots(), [], line[along].values
    shade = min(0.12, 1.0 / max(line.sizes["branch"], 1))
    widths = _widths(line["upper_limit"].transpose("branch", along).values)
    for branch, (colour, width) in enumerate(zip(shared.colours_of(line), widths, strict=True)):
        lower, upper = (line[name].isel(branch=branch).values for name in ("lower_limit", "upper_limit"))
        axes.fill_between(at, lower, upper, color=INK, alpha=shade, linewidth=0)
        handles += axes.plot(at, upper, "o-", color=colour, markersize=width + 1, linewidth=width)
        opens = lower > 0
        edge = opens | np.r_[opens[1:], False] | np.r_[False, opens[:-1]]
        axes.plot(at, np.where(edge, lower, np.nan), "o", color=colour, markersize=width + 1, **_dashed(width))
    if line["upper_limit"].isnull().all():
        shared.say_nothing_found(axes, "No stable state was found at any load")
    shared.legend(axes, handles[: shared.MOST_IN_LEGEND], shared.winding_names(line)[: shared.MOST_IN_LEGEND])
    axes.set_ylim(bottom=0.0)
    axes.margins(x=0.01)
    title = f"Existence regions{held}: the darker, the more stable states"
    tidy(axes, x=shared.label_of(line, along, along), y=_LOAD, title=title)
    return figure


def _widths(limits: np.ndarray) -> np.ndarray:
    """Line widths from the limits (branch, point). Mirror images coincide, so each shows around the later ones."""
    widths = np.full(len(limits), 1.6)
    for branch, own in enumerate(limits):
        covering = np.isclose(limits[branch + 1 :], own, rtol=2e-3).sum(axis=1) > np.isfinite(own).sum() / 2
        widths[branch] += 2.4 * min(int(covering.sum()), 3)
    return widths


def _dashed(width: float) -> dict[str, Any]:
    """Dashes of one length at any width, so that those of coinciding lines lie on each other."""
    return {"linewidth": 0.75 * width, "linestyle": (0, (8 / width, 4 / width))}


def _branches(result: xr.Dataset) -> pd.DataFrame:
    names = ("lower_limit", "lower_end", "upper_limit", "upper_end", "cohesive_lower_limit", "cohesive_upper_limit")
    columns = {"branch": np.arange(result.sizes["branch"]), "winding": shared.winding_names(result)}
    return pd.DataFrame(columns | {name: result[name].values for name in names})


def _ends_met(result: xr.Dataset) -> list[str]:
    return [name for name in _ENDS if name in result["lower_end"].values or name in result["upper_end"].values]


def _notes(result: xr.Dataset) -> tuple[str, ...]:
    ends = "; ".join(f"{name}: {_ENDS[name]}" for name in _ends_met(result))
    notes = [f"How branches end. {ends}."] if ends else []
    if shared.is_grid(result):
        notes.append(
            "The factor acts at fixed voltages, so a voltage collapse may come sooner. In the classical model it "
            "scales the machines' powers and not the loads, which are part of the couplings."
        )
    return (*notes, *shared.cycle_note(result))
