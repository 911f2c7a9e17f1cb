"""The summary and the figure of an AC power flow."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import listing
from swingsim._network.angles import wrap
from swingsim._report.style import GREY, INK, LIGHT_GREY, new_figure, plain, state_colours, tidy, winding_text
from swingsim._report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_USUAL_BAND = (0.9, 1.1)
_MOST_NAMES = 30


def summarize(result: xr.Dataset) -> Summary:
    base, voltage, winding = float(result["grid_base_mva"]), result["voltage"].values, result["winding"].values
    branches, losses = _branches(result), float(result["losses"]) * base
    loops = f"a loop flow, of winding {winding_text(winding)}" if winding.any() else "no loop flow"
    tables = {"generators": _generators(result), "buses": _buses(result), "branches": branches}
    return Summary(
        finding=(
            f"The power flow has {loops}. Voltages lie between {voltage.min():.3f} and {voltage.max():.3f} p.u., "
            f"and the branches lose {losses:,.4g} MW."
        ),
        facts={
            "iterations": int(result["iterations"]),
            "residual_mva": float(result["residual"]) * base,
            "generation_mw": float(result["generation"].sum()) * base,
            "load_mw": float(result["demand"].sum()) * base,
            "losses_mw": losses,
            "lowest_voltage_bus": str(result["node"].values[voltage.argmin()]),
            "widest_branch_angle_deg": float(branches["angle_deg"].abs().max()),
        },
        tables=({"loop_flows": _loops(result)} if winding.any() else {}) | tables,
    )


def plot(result: xr.Dataset) -> "Figure":
    """The angles and the magnitudes of the voltages. A loop flow is shown as a turn in the complex plane."""
    figure, winding = new_figure(10.0, 4.8), result["winding"].values
    colour = state_colours(winding[None, :])[0]
    angles = figure.add_subplot(1, 2, 1, projection="polar" if winding.any() else None)
    if winding.any():
        _draw_phasors(angles, result, colour)
    else:
        _draw_by_bus(angles, result, np.degrees(result["theta"].values), colour)
        tidy(angles, x="bus", y="voltage angle (°)", title="Angles, with no loop flow")
    magnitudes = figure.add_subplot(1, 2, 2)
    magnitudes.axhspan(*_USUAL_BAND, color=LIGHT_GREY, alpha=0.5, linewidth=0)
    _draw_by_bus(magnitudes, result, result["voltage"].values, colour)
    tidy(magnitudes, x="bus", y="voltage magnitude (p.u.)", title="Magnitudes, with 0.9 to 1.1 p.u. shaded")
    figure.suptitle(plain(f"Power flow of {result.attrs['network_name']}"), x=0.01, ha="left")
    return figure


def _rows(result: xr.Dataset, names: Any) -> Ints:
    return pd.Index(result["node"].values).get_indexer(names)


def _cycle(result: xr.Dataset, cycle: int) -> list[str]:
    start = int(result["cycle_length"][:cycle].sum())
    return result["cycle_nodes"].values[start : start + int(result["cycle_length"][cycle])].tolist()


def _in_mva(result: xr.Dataset, **columns: str) -> dict[str, Any]:
    return {column: result[name].values * float(result["grid_base_mva"]) for column, name in columns.items()}


def _buses(result: xr.Dataset) -> pd.DataFrame:
    state = {"voltage_pu": result["voltage"].values, "angle_deg": np.degrees(result["theta"].values)}
    return pd.DataFrame(
        {"bus": result["node"].values, **state, **_in_mva(result, load_mw="demand", load_mvar="reactive_demand")}
    )


def _generators(result: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "generator": result["generator"].values,
            **_in_mva(result, output_mw="generation", output_mvar="reactive_generation"),
        }
    )


def _branches(result: xr.Dataset) -> pd.DataFrame:
    start, end, theta = result["line_from"].values, result["line_to"].values, result["theta"].values
    return pd.DataFrame(
        {
            "from": start,
            "to": end,
            "circuit": result["line_circuit"].values,
            "angle_deg": np.degrees(wrap(theta[_rows(result, start)] - theta[_rows(result, end)])),
            **_in_mva(
                result, from_mw="flow", from_mvar="reactive_flow", to_mw="flow_back", to_mvar="reactive_flow_back"
            ),
        }
    )


def _loops(result: xr.Dataset) -> pd.DataFrame:
    cycles = np.flatnonzero(result["winding"].values)
    buses = [listing(_cycle(result, cycle), 24) for cycle in cycles.tolist()]
    return pd.DataFrame({"cycle": cycles, "winding": result["winding"].values[cycles], "buses": buses})


def _draw_phasors(axes: Any, result: xr.Dataset, colour: str) -> None:
    voltage, theta, winding = result["voltage"].values, result["theta"].values, result["winding"].values
    cycle, top = int(np.abs(winding).argmax()), max(voltage.max(), _USUAL_BAND[1])
    names = _cycle(result, cycle)
    rows = _rows(result, [*names, names[0]])
    axes.fill_between(np.linspace(0, 2 * np.pi, 181), *_USUAL_BAND, color=LIGHT_GREY, alpha=0.5, linewidth=0)
    axes.scatter(theta, voltage, s=8, color=GREY, linewidths=0, rasterized=len(theta) > 2000)
    axes.plot(theta[rows], voltage[rows], "o-", color=colour, markersize=4, linewidth=1.2)
    _name_buses(axes, names, theta[rows], top + 0.11)
    title = f"Complex voltages (p.u.)\njoined around cycle {cycle}, of winding {winding[cycle]:+d}"
    axes.set(ylim=(0, top + 0.25), yticks=[0.5, 1.0])
    axes.tick_params(labelsize=8, labelcolor=GREY)
    axes.grid(color=LIGHT_GREY, linewidth=0.5)
    axes.set_title(title, fontsize=11)


def _name_buses(axes: "Axes", names: list[str], theta: Any, radius: float) -> None:
    """Write each name outside its bus, unless another name is already there."""
    taken: list[float] = []
    for name, angle in zip(names, theta, strict=False):
        if all(abs(wrap(angle - other)) > 0.17 for other in taken):
            axes.text(angle, radius, plain(name[:8]), fontsize=7, color=INK, ha="center", va="center")
            taken.append(angle)


def _draw_by_bus(axes: "Axes", result: xr.Dataset, values: Floats, colour: str) -> None:
    names = result["node"].values
    positions, few = np.arange(len(names)), len(names) <= _MOST_NAMES
    size = np.clip(2000 / len(names), 2, 22)
    axes.scatter(positions, values, s=size, color=colour, linewidths=0, rasterized=not few, zorder=2)
    shown = positions if few else np.linspace(0, len(names) - 1, 12).astype(int)
    axes.set_xticks(shown, [plain(name[:12]) for name in names[shown]], rotation=90 * (len(names) > 12), fontsize=8)
