"""The variables of an edge state."""

import numpy as np
import xarray as xr

from swingsim._attractors.outcomes import Outcome, outcome_angles
from swingsim._base.arrays import Floats
from swingsim._equilibria.saddles import Saddle
from swingsim._equilibria.winding_cells.cohesion import line_differences
from swingsim._network.angles import TURN
from swingsim._results.dataset.variables import other_states, text_variable, units_of, variable
from swingsim._sampling.edge_tracking import Edge, speeds
from swingsim._systems.system import System

Variables = dict[str, xr.Variable]

_MOST_TIMES = 4000


def edge_kind(system: System, edge: Edge) -> str:
    """One of "saddle", "drifting", "oscillating" and "undecided", by the second half of the trajectory."""
    if edge.saddle is not None:
        return "saddle"
    if edge.lost:
        return "undecided"
    quarter = np.minimum(4 * edge.times // edge.times[-1], 3)
    theta = edge.states[quarter >= 2][:, system.layout.theta]
    if np.ptp(theta[:, system.topology.start] - theta[:, system.topology.end], axis=0).max() > 2 * TURN:
        return "drifting"
    before, last = (speeds(system, edge.states[quarter == part]).max(initial=0.0) for part in (2, 3))
    # A pair that parts from an equilibrium moves too, but slowly.
    return "oscillating" if last > max(0.9 * before, 0.1 * system.scales.rate) else "undecided"


def edge_variables(system: System, edge: Edge, kind: str, starts: Floats, barriers: Floats) -> Variables:
    units, stride = units_of(system.network), 1 + len(edge.times) // _MOST_TIMES
    states = edge.states[::stride]
    rates = system.rates(states) if len(states) else states
    variables = {
        "kind": text_variable((), kind, "saddle, drifting, oscillating or undecided"),
        "barrier": variable(
            "side", barriers, "energy of the saddle above the state on this side", f"{units.power} rad"
        ),
        "time": variable("time", edge.times[::stride], "time along the boundary", units.time),
        **_states(system, "trajectory", "time", states, "along the boundary", rates[:, system.layout.theta]),
        **_states(system, "initial", "side", starts, "of the start", starts[:, system.layout.frequency]),
        **_sides(system, edge.sides),
    }
    return variables if edge.saddle is None else variables | _saddle(system, edge.saddle, variables)


def _states(system: System, prefix: str, dim: str, states: Floats, meaning: str, frequency: Floats) -> Variables:
    layout, dims = system.layout, (dim, "node")
    return {
        f"{prefix}_theta": variable(dims, states[:, layout.theta], f"angle {meaning}", "rad"),
        f"{prefix}_frequency": variable(dims, frequency, f"frequency {meaning}", units_of(system.network).frequency),
    } | {
        f"{prefix}_{name}": variable(dims, values, f"{name} {meaning}", layout.variables[name].unit)
        for name, values in layout.by_node(states[:, layout.others]).items()
    }


def _sides(system: System, sides: tuple[Outcome, Outcome]) -> Variables:
    nodes, unit = system.layout.nodes, units_of(system.network).frequency
    theta = [np.full(nodes, np.nan) if side.theta is None else side.theta for side in sides]
    lacking = np.full(len(system.basis), np.nan)
    winding = [lacking if side.theta is None else system.basis.winding(side.theta) for side in sides]
    slip = [np.zeros(nodes, np.int8) if side.slip is None else side.slip for side in sides]
    return {
        "side_kind": text_variable("side", [side.kind for side in sides], "kind of outcome that the side leads to"),
        "side_theta": variable(("side", "node"), theta, "angles of its locked state", "rad"),
        "side_winding": variable(("side", "cycle"), np.array(winding, float), "winding vector of its locked state"),
        "side_sync_frequency": variable("side", [side.sync_frequency for side in sides], "its common frequency", unit),
        "side_slip": variable(("side", "node"), slip, "direction of slip against the main cluster"),
    }


def _saddle(system: System, saddle: Saddle, taken: Variables) -> Variables:
    network, layout, units = system.network, system.layout, units_of(system.network)
    theta = np.where(network.fixed, network.theta, outcome_angles(network, saddle.state.theta))
    across = saddle.mode[system.topology.start] - saddle.mode[system.topology.end]
    line = int(np.abs(across).round(9).argmax())
    scale = abs(across[line]) if abs(across[line]) > 1e-6 else 1.0
    variables = {
        "theta": variable("node", theta, "angle at the saddle", "rad"),
        "sync_frequency": variable((), saddle.state.sync_frequency, "common frequency", units.frequency),
        "line_difference": variable("line", line_differences(network, theta), "angle across the line", "rad"),
        "growth_rate": variable((), saddle.growth_rate, "eigenvalue of the unstable mode", units.rate),
        "unstable_mode": variable("node", saddle.mode[layout.theta] / scale, "change of angle toward side 1"),
        "line_mode": variable("line", across / scale, "change of the angle across the line in that mode"),
        "slipping_line": variable((), line, "index of the line whose angle changes most in that mode"),
    } | {
        f"unstable_mode_{name}": variable("node", values / scale, f"change of {name} in that mode")
        for name, values in layout.by_node(saddle.mode[layout.others]).items()
    }
    return variables | other_states(layout, [], saddle.state.others, {*taken, *variables})
