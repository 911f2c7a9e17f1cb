"""The figures of a basin study."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from swingsim._base.errors import InputError
from swingsim._network.angles import wrap
from swingsim._results.dataset.loops import cycles_of, winding_of
from swingsim._results.dataset.sweep import point_text, sweep_points, swept_label, swept_names
from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.style import (
    ALERT,
    GREY,
    INK,
    LIGHT_GREY,
    PALETTE,
    legend,
    legend_below,
    line_key,
    name_ticks,
    plain,
    tidy,
)
from swingsim._results.locked_states import has_loops
from swingsim._results.text.display import text_of
from swingsim._studies.basins.node_figures import plot_basin_stability, plot_survivability
from swingsim._studies.basins.outcome_groups import Group, outcome_groups

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_CYCLES, _MOST_PANELS = 3, 6
_ANGLES = "The angles of each locked state, in the colour of its bar"


def plot(result: xr.Dataset, canvas: Canvas) -> None:
    if "slice_label" in result:
        _slice(result, canvas)
    elif "node_fraction" in result and "tripped" not in result:
        plot_basin_stability(result, canvas)
    else:
        _shares_and_states(result, canvas)


def plot_sweep(result: xr.Dataset, canvas: Canvas) -> None:
    """Shares against the last swept parameter, with a panel for each value of the others."""
    from matplotlib.patches import Patch

    axis, points = swept_names(result)[-1], list(sweep_points(result))
    # What describes an outcome is taken from the point at which it is most common.
    counts = np.array([point["count"].values for _, point in points])
    typical = points[0][1].copy()
    for name in ("solitary", "largest_cluster"):
        stacked = np.array([point[name].values for _, point in points])
        typical[name] = typical[name].copy(data=stacked[counts.argmax(axis=0), np.arange(counts.shape[1])])
    groups = outcome_groups(typical, counts.sum(axis=0))
    rows: dict[str, list[tuple[float, xr.Dataset]]] = {}
    for values, point in points:
        rows.setdefault(point_text({k: v for k, v in values.items() if k != axis}), []).append((values[axis], point))
    shown = [list(rows)[k] for k in np.unique(np.linspace(0, len(rows) - 1, _MOST_PANELS).round().astype(int))]
    if len(shown) > 1:
        panels = list(canvas.panels(9.0, 1.4 + 3.2 * len(shown) ** 0.8).subplots(len(shown), sharex=True))
    else:
        panels = [canvas.axes(9.0, 4.6)]
    for axes, title in zip(panels, shown, strict=True):
        x, along = zip(*sorted(rows[title], key=lambda pair: pair[0]), strict=True)
        for group in groups:
            share, low, high = np.array([_share(point, group) for point in along]).T
            axes.plot(x, share, "o-", color=group.colour, markersize=4, label=plain(group.name))
            axes.fill_between(x, low, high, color=group.colour, alpha=0.2, linewidth=0)
        axes.set_ylim(-2, 102)
        heading = title or "Basin stability along the sweep"
        tidy(axes, x=swept_label(result, axis) * (axes is panels[-1]), y="share of the runs (%)", title=heading)
    band = Patch(color=GREY, alpha=0.3, linewidth=0, label="95% confidence interval")
    legend(panels[0], [*panels[0].get_legend_handles_labels()[0], band], "outcome")


def _shares_and_states(result: xr.Dataset, canvas: Canvas) -> None:
    groups = outcome_groups(result)
    states = [g for g in groups if len(g.outcomes) == 1 and result["kind"].values[g.outcomes[0]] == "locked"]
    # Across a line that has tripped, the angles would seem to wind.
    states = [] if "tripped" in result else states
    cycles = _long_cycles(result, states)
    figure = canvas.panels(11.0 if states else 8.0 if "tripped" in result else 6.5, max(4.2, 2.3 * len(cycles)))
    grid = figure.add_gridspec(max(len(cycles), 1), 2 if states else 1, width_ratios=[1, 1.35][: 1 + bool(states)])
    _draw_shares(figure.add_subplot(grid[:, 0]), result, groups)
    for row, cycle in enumerate(cycles):
        _draw_angles(axes := figure.add_subplot(grid[row, 1]), result, cycle, states)
        axes.set_title(_ANGLES * (row == 0), loc="left", fontsize=11)
    if cycles and cycles[-1] is not None:
        name = "+1" if len(cycles_of(result)) == 1 else f"c{cycles[-1]}:+1"
        axes.set_xlabel(f"{axes.get_xlabel()}\n(winding {name} means a fall of 360°)")


def _draw_shares(axes: "Axes", result: xr.Dataset, groups: list[Group]) -> None:
    share, low, high = np.array([_share(result, group) for group in groups]).T
    rows = np.arange(len(groups))
    axes.barh(rows, share, 0.66, color=[group.colour for group in groups])
    axes.hlines(rows, low, high, color=INK, linewidth=1.3)
    ends = np.fmax(share, high)
    for row in rows:
        text = text_of("share", share[row] / 100)
        axes.annotate(text, (ends[row], row), (4, 0), textcoords="offset points", va="center", fontsize=9)
    axes.set_yticks(rows, [plain(group.name) for group in groups], fontsize=9)
    axes.set(xlim=(0, 1.17 * ends.max()), ylim=(max(len(groups), 4) - 0.4, -0.6))
    axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(100, 1.17 * ends.max())])
    if np.isfinite(low).any():
        legend_below(axes, [line_key("95% confidence interval")])
    tidy(
        axes,
        x=f"share of {result.sizes['sample']:,} runs (%)",
        y="outcome, with its number",
        title="Basin stability: where the runs end",
    )


def _share(result: xr.Dataset, group: Group) -> tuple[float, float, float]:
    """In percent. A group of several outcomes has no interval."""
    share, low, high = (100 * result[f"fraction{end}"].values[group.outcomes] for end in ("", "_low", "_high"))
    return (share[0], low[0], high[0]) if len(share) == 1 else (share.sum(), np.nan, np.nan)


def _long_cycles(result: xr.Dataset, states: list[Group]) -> list[int | None]:
    """The longest cycle that each state winds around, or else the longest of all. None stands for no cycle."""
    lengths = np.array([len(cycle) for cycle in cycles_of(result)])
    if not states or not has_loops(result):
        return [None] if states else []
    winds = [np.abs(winding_of(result).values[state.outcomes[0]]) > 0 for state in states]
    own: list[int | None] = [int((lengths * turning).argmax()) for turning in winds if turning.any()]
    return list(dict.fromkeys(own))[:_MOST_CYCLES] or [int(lengths.argmax())]


def _draw_angles(axes: "Axes", result: xr.Dataset, cycle: int | None, states: list[Group]) -> None:
    on_buses = cycle is not None and "bus_theta" in result
    angles, noun = (result["bus_theta"], "bus") if on_buses else (result["theta"], "node")
    names = result["node"].values.tolist()
    if cycle is not None:
        names = cycles_of(result)[cycle].tolist()
        names.append(names[0])
    marker = "o" if len(names) < 50 else ""
    for state in states:
        theta = angles.isel(outcome=state.outcomes[0]).sel({noun: names}).values
        shown = theta if cycle is None else np.append(0, -np.cumsum(wrap(-np.diff(theta))))
        style = (marker or ".") if cycle is None else f"{marker}-"
        axes.plot(np.degrees(shown), style, markersize=4, color=state.colour)
    name_ticks(axes, names)
    if cycle is None:
        tidy(axes, x="node", y="angle (deg)")
        return
    low, high = axes.get_ylim()
    if high - low > 300:
        axes.set_yticks(
            np.arange(np.ceil(low / 360), high / 360) * 360
            if high - low > 1500
            else np.arange(np.ceil(low / 180), high / 180) * 180
        )
    axes.grid(axis="y", color=LIGHT_GREY, linewidth=0.5)
    around = "the cycle" if len(cycles_of(result)) == 1 else f"cycle c{cycle}"
    tidy(axes, x=f"{noun}, once around {around}", y="angle (deg)")


def _slice(result: xr.Dataset, canvas: Canvas) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    groups, colours = outcome_groups(result), np.zeros((result.sizes["outcome"], 3))
    for group in groups:
        colours[group.outcomes] = to_rgb(group.colour)
    axes = canvas.axes(8.5, 5.2)
    x, y = result["slice_x"], result["slice_y"]
    image = colours[result["slice_label"].values]
    axes.imshow(
        image, origin="lower", extent=(*_ends(x.values), *_ends(y.values)), aspect="auto", interpolation="nearest"
    )
    entropy = result["basin_entropy"].item()
    tidy(
        axes,
        x=_labelled(x),
        y=_labelled(y),
        title="Basins of attraction" + f", with a basin entropy of {entropy:.3g}" * (entropy >= 0),
    )
    shares = [text_of("share", _share(result, group)[0] / 100) for group in groups]
    keys: list[Artist] = [
        Patch(color=g.colour, label=f"{plain(g.name)} ({share})") for g, share in zip(groups, shares, strict=True)
    ]
    if x[0] <= 0 <= x[-1] and y[0] <= 0 <= y[-1]:
        keys += axes.plot(0, 0, "o", color="white", markeredgecolor=INK, label="the steady state, with no kick")
    legend(axes, keys, "outcome (share of the picture)")


def _ends(centres: np.ndarray) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half


def _labelled(array: xr.DataArray) -> str:
    return array.attrs["long_name"] + (f" ({array.attrs['units']})" if "units" in array.attrs else "")


def _frequencies(result: xr.Dataset, canvas: Canvas) -> None:
    """The mean frequency of every slipping node, in every drifting outcome."""
    outcome, node = np.nonzero(result["slip"].values * (result["count"].values > 0)[:, None])
    if not len(node):
        raise InputError("no run of this study drifts, so there are no frequencies of slipping nodes to draw.")
    solitary, against = (result[name].values[outcome, node] for name in ("solitary", "against_power"))
    frequency = result["mean_frequency"].values[outcome, node]
    axes = canvas.axes(9.0, 4.5)
    kinds = {
        "slips with a neighbour": (~solitary, GREY, "."),
        "solitary: slips alone": (solitary & ~against, PALETTE[0], "o"),
        "solitary, in the direction\nopposite to its power": (solitary & against, ALERT, "D"),
    }
    for name, (chosen, colour, marker) in kinds.items():
        if chosen.any():
            axes.plot(
                node[chosen], frequency[chosen], marker, color=colour, markersize=3.5, label=name, rasterized=True
            )
    name_ticks(axes, result["node"].values, 48)
    axes.set_xlim(-0.5, result.sizes["node"] - 0.5)
    axes.axhline(0, color=LIGHT_GREY, linewidth=0.8, zorder=0)
    unit = result["mean_frequency"].attrs["units"]
    tidy(
        axes,
        x="node",
        y=f"mean frequency ({unit})",
        title="The nodes that slip, with a mark for each outcome in which they do",
    )
    legend(axes)


VIEWS = {
    "shares": _shares_and_states,
    "nodes": plot_basin_stability,
    "survivability": plot_survivability,
    "frequencies": _frequencies,
}
