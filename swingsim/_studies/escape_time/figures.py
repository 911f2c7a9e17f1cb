"""The figures of escape times."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from swingsim._base.errors import InputError
from swingsim._results.dataset.loops import winding_of
from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.layout import positions
from swingsim._results.drawing.style import GREY, INK, PALETTE, heading, legend, plain, state_colours, tidy
from swingsim._results.text.measures import Measures
from swingsim._studies.edge_state.summary import line_name
from swingsim._studies.escape_time.summary import (
    ENDS,
    destination_names,
    finding,
    slipping_lines,
    state_names,
    survival,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS, _MOST_LABELLED = 6, 24


def plot(result: xr.Dataset, canvas: Canvas) -> None:
    """An Arrhenius plot for a list of strengths, a graph for all states, and else the times and the destinations."""
    if "noise" in result.dims:
        _draw_arrhenius(canvas.axes(9.0, 5.0), result)
    elif "state" in result.dims:
        _draw_graph(canvas.axes(8.5, 5.0), result)
    else:
        if np.isnan(result["mean_time"]):
            raise InputError("no escape was sampled, so there is nothing to draw.")
        figure, lines = (
            canvas.panels(11.0, 5.0),
            slipping_lines(result, _MOST_BARS) if "line_slip_share" in result else (),
        )
        panels = figure.subplot_mosaic([["times", "to"], ["times", "lines" if len(lines) else "to"]])
        _draw_survival(panels["times"], result)
        shares = np.array([result[f"destination_share{end}"].values[:_MOST_BARS] for end in ENDS])
        _draw_bars(
            panels["to"], destination_names(result), shares[0], np.abs(shares[1:] - shares[0]), "Where they lead"
        )
        if len(lines):
            names = [line_name(result, line) for line in lines]
            _draw_bars(
                panels["lines"], names, result["line_slip_share"].values[lines], None, "The lines that slip most"
            )
        heading(figure, textwrap.fill(finding(result), 115))


def _draw_survival(axes: "Axes", result: xr.Dataset) -> None:
    mean, (times, left) = result["mean_time"].item(), survival(result)
    span = np.linspace(0, times[-1] if len(times) else 6 * mean, 50)
    low, high = (np.exp(-span / result[f"mean_time{end}"].item()) for end in ENDS[1:])
    axes.fill_between(span, low, high, color=GREY, alpha=0.3, lw=0, label="exponential, for the interval of the mean")
    if len(times):
        axes.step(np.append(0, times), np.append(1, left), where="post", color=PALETTE[0], label="direct runs")
    axes.set_yscale("log")
    axes.legend(frameon=False, fontsize=9)
    tidy(axes, x=Measures.of(result).time_label, y="share of the runs that have not escaped")


def _draw_bars(axes: "Axes", names: list[str], shares: np.ndarray, errors: np.ndarray | None, title: str) -> None:
    axes.barh(range(len(shares)), shares, 0.6, xerr=errors, color=PALETTE[0])
    axes.set_yticks(range(len(shares)), [plain(textwrap.fill(name, 32)) for name in names[: len(shares)]], fontsize=8)
    axes.set_ylim(max(len(shares), 3) - 0.5, -0.5)
    tidy(axes, x="share of the escapes", title=title)


def _draw_arrhenius(axes: "Axes", result: xr.Dataset) -> None:
    many, x = "state" in result.dims, result["noise"].values ** -2.0
    states = [result.isel(state=state) for state in range(result.sizes["state"])] if many else [result]
    names = [f"winding {name}" for name in state_names(result)] if many else ["with 95% confidence interval"]
    for own, name, colour in zip(states, names, state_colours(np.atleast_2d(winding_of(result))), strict=True):
        mean, low, high = (own[f"mean_time{end}"].values for end in ENDS)
        axes.errorbar(x, mean, [mean - low, high - mean], fmt="o", color=colour, label=name)
        if (bounded := np.isnan(mean)).any():
            axes.plot(x[bounded], low[bounded], "^", color=colour, mfc="white", label="lower bound")
        if (
            "barrier" in own
            and (known := np.isfinite(mean + (action := (own["barrier"] / own["temperature"]).values))).any()
        ):
            weakest, order = np.flatnonzero(known)[x[known].argmax()], np.argsort(x)
            law, label = (
                mean[weakest] * np.exp(np.minimum(action - action[weakest], 200)),
                f"slope of the barrier, {own['barrier'].item():.3g}",
            )
            axes.plot(x[order], law[order], "--", color=colour, lw=1, label=label)
    axes.set_yscale("log")
    legend(axes)
    tidy(
        axes,
        x="1/σ², for noise of strength σ",
        y=f"mean escape {Measures.of(result).time_label}",
        title="Arrhenius plot",
    )


def _draw_graph(axes: "Axes", result: xr.Dataset) -> None:
    """A state grows with its share of the time, and an arrow with the logarithm of its rate."""
    rates, shares = result["transition_rate"].transpose("state", "next_state").values, result["time_share"].values
    others = np.nan_to_num(rates) * ~np.eye(len(rates), dtype=bool)
    # The main transitions out of each state decide the layout, and the rarest are not drawn.
    main, (start, end) = (np.nonzero(others > share * others.max(axis=1, keepdims=True)) for share in (0.3, 0.05))
    place = np.column_stack([np.arange(len(rates)), np.zeros(len(rates))])
    if len(start) and len(rates) > 2:
        place = positions(len(rates), main[0], main[1], np.ones(len(main[0])))
    radii, logs = 22 + 14 * np.sqrt(np.nan_to_num(shares)), np.log(rates[start, end])
    colours = state_colours(winding_of(result).values)
    axes.scatter(place[:, 0], place[:, 1], s=(2 * radii) ** 2, c=colours, alpha=0.35, lw=0, clip_on=False)
    for (x, y), name, share in zip(place, state_names(result), shares, strict=True):
        axes.text(
            x,
            y,
            name.replace(" c", "\nc") + f"\n{100 * share:.{5 if share > 0.99 else 2}g}%" * bool(share > 0),
            ha="center",
            va="center",
            fontsize=9,
        )
    for one, other, log in zip(start, end, logs, strict=True):
        style = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.16",
            "color": colours[one],
            "shrinkA": radii[one],
            "shrinkB": radii[other],
        }
        axes.annotate(
            "",
            place[other],
            place[one],
            arrowprops=style | {"lw": 0.7 + 2.3 * (log - logs.min()) / (np.ptp(logs) or 1)},
        )
        middle = (place[one] + place[other]) / 2 + 0.08 * (place[other] - place[one]) @ [[0, -1], [1, 0]]
        axes.update_datalim([middle])
        if len(start) <= _MOST_LABELLED:
            box = {"facecolor": "white", "lw": 0, "pad": 1}
            axes.text(
                middle[0],
                middle[1],
                f"{rates[one, other]:.2g}",
                ha="center",
                va="center",
                fontsize=8,
                color=INK,
                bbox=box,
            )
    axes.margins(0.15)
    axes.set_aspect("equal")
    axes.set_axis_off()
    tidy(axes, title="Winding vectors with their shares of the time, and the rates of transition")
