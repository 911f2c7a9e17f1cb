"""The winding vectors on a grid's own loops as variables of a dataset, and the ones that describe a result."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import listing
from swingsim._events.switchboard import Switchboard
from swingsim._grid.dynamics.reduced_switchboard import ReducedSwitchboard, bus_loops
from swingsim._results.dataset.sweep import swept_names
from swingsim._results.dataset.variables import text_variable, variable

BUS_WINDING = "winding number of the bus voltage angles, NaN where the cycle is broken"
MISMATCH = "power_flow_mismatch"
# In per unit. Locked states are found to about 1e-12, and the shortest branches of real grids cost some digits.
AGREES = 1e-6


def cycle_variables(board: Switchboard) -> dict[str, xr.Variable]:
    if (loops := bus_loops(board)) is None:
        return {}
    members, _, bounds = loops.basis.steps
    names = np.array(loops.topology.names)[members]
    return {
        "grid_cycle_length": variable("grid_cycle", np.diff(bounds), "number of buses in the cycle"),
        "grid_cycle_buses": text_variable("grid_cycle_step", names, "buses of all cycles, one cycle after another"),
    }


def describing_winding(board: Switchboard, theta: Floats, others: Floats | None = None) -> Ints:
    """The winding vector of a locked state: that of the buses, where the nodes are only machines."""
    return board.system.winding(board.system.layout.join(theta, 0.0, others))


def bus_winding_variables(
    board: Switchboard, name: str, dim: str, windings: Iterable[Ints | None]
) -> dict[str, xr.Variable]:
    """Some `describing_winding` along `dim`, with their cycles. Nothing, unless the nodes are only machines."""
    if (loops := bus_loops(board)) is None:
        return {}
    rows = [np.full(len(loops.basis), np.nan) if winding is None else winding for winding in windings]
    table = np.array(rows, float).reshape(len(rows), len(loops.basis))
    return cycle_variables(board) | {name: variable((dim, "grid_cycle"), table, BUS_WINDING)}


def locked_bus_variables(board: Switchboard, dims: Sequence[str], states: Floats) -> dict[str, xr.Variable]:
    """What the buses of a reduced grid do in states (*dims, state vector). A state of NaN gives NaN."""
    if not isinstance(board, ReducedSwitchboard) or board.loops is None:
        return {}
    phasors = np.full((*states.shape[:-1], len(board.grid.buses)), complex(np.nan))
    mismatch = np.full(states.shape[:-1], np.nan)
    for index in map(tuple, np.argwhere(np.isfinite(states).all(axis=-1))):
        phasors[index], mismatch[index] = board.power_flow_of(states[index])
    winding = board.loops.winding(phasors)
    return cycle_variables(board) | {
        "bus": text_variable(*board.labels()["bus"]),
        "bus_voltage": variable((*dims, "bus"), np.abs(phasors), "voltage magnitude", "p.u."),
        "bus_theta": variable((*dims, "bus"), np.angle(phasors), "voltage angle, wrapped", "rad"),
        "bus_winding": variable((*dims, "grid_cycle"), winding, BUS_WINDING),
        MISMATCH: variable(dims, mismatch, "largest mismatch at a bus in the AC power flow equations", "p.u."),
    }


def power_flow_warnings(variables: Mapping[str, xr.Variable]) -> list[str]:
    if MISMATCH not in variables or not len(wrong := np.flatnonzero((mismatch := variables[MISMATCH].values) > AGREES)):
        return []
    return [
        f"State {listing(wrong)} misses the AC power flow equations by up to {mismatch[wrong].max():.2g} p.u., so it "
        "is no steady state of the grid."
    ]


def power_flow_notes(result: xr.Dataset) -> tuple[str, ...]:
    checked = result[MISMATCH].values if MISMATCH in result else np.zeros(0)
    if not len(checked := checked[np.isfinite(checked)]) or checked.max() > AGREES:
        return ()
    return (
        "Winding numbers are those of the bus voltage angles around the grid's own cycles. Each locked state solves "
        f"the AC power flow equations in its cell, to within {AGREES * float(result['grid_base_mva']):g} MVA.",
    )


def rotor_cell_notes(result: xr.Dataset) -> tuple[str, ...]:
    """For a study that takes or searches winding cells."""
    return (
        "Winding numbers are those of the bus voltage angles around the grid's own cycles. The cells that windings "
        "names, or that a search tries, are those of the rotor angles, so states with a loop flow in the grid may be "
        "missing. A basin study can find them.",
    ) * bool(result.sizes.get("grid_cycle"))


def winding_of(result: xr.Dataset, prefix: str = "") -> xr.DataArray:
    """The winding vectors that describe a result: those of the buses, where its nodes are only machines."""
    return result[f"{prefix}bus_winding" if f"{prefix}bus_winding" in result else f"{prefix}winding"]


def state_windings(result: xr.Dataset) -> Floats:
    """(state, cycle). In a sweep a state has its winding vector at the first point at which it exists."""
    winding = winding_of(result)
    rows = winding.transpose(*(swept := [name for name in swept_names(result) if name in winding.dims]), ...).values
    rows = rows.reshape(int(np.prod(rows.shape[: len(swept)])), *rows.shape[len(swept) :])
    return np.take_along_axis(rows, np.isfinite(rows).argmax(axis=0)[None], axis=0)[0]


def cycles_of(result: xr.Dataset) -> list[np.ndarray]:
    """The names along each cycle of `winding_of`."""
    keys = ("grid_cycle_buses", "grid_cycle_length") if "bus_winding" in result else ("cycle_nodes", "cycle_length")
    return np.split(result[keys[0]].values, np.cumsum(result[keys[1]].values))[:-1]
