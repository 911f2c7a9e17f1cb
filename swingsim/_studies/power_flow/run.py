"""The AC power flow of a grid, in the winding cell of its stored voltages or in another."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from swingsim._base.arrays import Ints
from swingsim._base.errors import InputError, SolverError, listing
from swingsim._equilibria.winding_cells.cells import decide
from swingsim._equilibria.winding_cells.extended import Cell
from swingsim._equilibria.winding_cells.windings import checked_winding
from swingsim._grid.case.admittance import branch_powers
from swingsim._grid.case.checks import machine_names
from swingsim._grid.case.islands import energized
from swingsim._grid.grid import Grid
from swingsim._grid.power_flow.bus_network import bus_network
from swingsim._grid.power_flow.first_guess import stored_voltages
from swingsim._grid.power_flow.solution import OperatingPoint, operating_point, solve_within_limits
from swingsim._network.network import Network
from swingsim._results.dataset.grid import grid_variables
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import text_variable, variable


def power_flow(grid: Grid, *, winding: ArrayLike | None = None, reactive_limits: bool | None = None) -> xr.Dataset:
    """Solve the AC power flow ``S_i = V_i conj(Σ_j Y_ij V_j)`` by Newton's method.

    Args:
        grid: From `read_grid`. Each of its islands is solved.
        winding: The winding vector, shape (cycle,), of a solution with loop flows. Newton then starts from the steady
            state that the active power equations have in that cell. The cycles are those of
            ``network_of(power_flow(grid))``, the longest first. By default Newton starts from the stored voltages.
        reactive_limits: True enforces the generators' reactive limits, and False holds every voltage set point. By
            default only the generators that the file stores at a limit are limited, as in its solution.

    Returns:
        Over the energized buses, ``voltage(node)``, ``theta(node)`` and ``demand(node)``; ``generation(generator)``;
        ``flow(line)`` and ``flow_back(line)`` into the two ends of each branch; each of these powers also as
        ``reactive_…``; ``losses``; and ``winding(cycle)``, which the solution has. Powers are per unit. Pass the result
        to `Grid.classical` or `Grid.structure_preserving` to start a dynamic model from it.

    Raises:
        SolverError: Newton's method found no solution. The message names the likely cause.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("pair.m").write_text('''
        ... mpc.baseMVA = 100;
        ... mpc.bus = [1 3 0 0 0 0 1 1 0 230; 2 1 80 20 0 0 1 1 0 230];
        ... mpc.gen = [1 80 0 300 -300 1.02 100 1];
        ... mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1];''')
        >>> ss.power_flow(ss.read_grid("pair.m")).voltage.values.round(3)
        array([1.02 , 0.989])
    """
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, as read_grid returns, not a {type(grid).__name__}.")
    if not isinstance(reactive_limits, bool | None):
        raise InputError(f"reactive_limits must be True, False or None, not {reactive_limits!r}.")
    if winding is None:
        point, wanted = operating_point(grid, reactive_limits=reactive_limits), None
        network = bus_network(point)
    else:
        live = energized(grid)
        usual = solve_within_limits(live, reactive_limits)
        network = bus_network(usual if usual.converged else _at_stored_voltages(usual))
        wanted = checked_winding(network, winding)
        point = _in_cell(live, usual, network, wanted, reactive_limits)
        network = bus_network(point, like=network)
    found, warnings = network.winding(point.theta), list(point.grid.notes)
    if wanted is not None and (found != wanted).any():
        warnings.append(
            f"No power flow with {_cell_text(wanted)} was found. Newton's method left that cell, and this solution "
            f"has {_cell_text(found)}."
        )
    variables = _variables(point, found) | {str(name): data for name, data in grid_variables(grid).variables.items()}
    return make_result(
        "power-flow",
        network,
        variables,
        settings={"winding": wanted, "reactive_limits": reactive_limits},
        warnings=warnings,
    )


def _at_stored_voltages(failed: OperatingPoint) -> OperatingPoint:
    """The iterate at which Newton gave up can be anywhere, so its magnitudes are of no use."""
    return replace(failed, voltage=stored_voltages(failed.grid)[0])


def _in_cell(live: Grid, usual: OperatingPoint, network: Network, wanted: Ints, limits: bool | None) -> OperatingPoint:
    """A solution in the cell, or else one that Newton reached from there."""
    if usual.converged and np.array_equal(network.winding(usual.theta), wanted):
        return usual
    voltage = (usual if usual.converged else _at_stored_voltages(usual)).voltage
    state = decide(network, wanted).state
    elsewhere = None
    for theta in ([] if state is None else [state.theta]) + [Cell(network, wanted).centre()]:
        point = solve_within_limits(live, limits, voltage, theta)
        if point.converged and np.array_equal(network.winding(point.theta), wanted):
            return point
        elsewhere = elsewhere or (point if point.converged else None)
    if elsewhere is None:
        reason = (
            "No steady state was found there even at fixed voltage magnitudes, so the cell may hold no solution."
            if state is None
            else "The cell holds a steady state at fixed voltage magnitudes, but the voltages may collapse under it."
        )
        raise SolverError(f"{point.failure()} It started in the cell with {_cell_text(wanted)}. {reason}")
    return elsewhere


def _cell_text(winding: Ints) -> str:
    entries = listing(f"{winding[cycle]:+d} on cycle {cycle}" for cycle in np.flatnonzero(winding))
    return f"winding {entries}" if entries else "zero winding"


def _variables(point: OperatingPoint, winding: Ints) -> dict[str, xr.Variable]:
    forth, back = branch_powers(point.grid.branches, point.phasors)
    variables = {
        "voltage": variable("node", point.voltage, "voltage magnitude", "p.u."),
        "theta": variable("node", point.theta, "voltage angle", "rad"),
        "winding": variable("cycle", winding, "winding number"),
        "generator": text_variable("generator", machine_names(point.grid), "name of the generator, as BUS:ID"),
        "losses": variable((), (forth + back).real.sum(), "active power lost in the branches", "p.u."),
        "residual": variable((), point.mismatch.max(), "largest power mismatch at a bus", "p.u."),
        "iterations": variable((), point.iterations, "steps of Newton's method"),
    }
    for name, dim, power, meaning in (
        ("generation", "generator", point.generation, "generated"),
        ("demand", "node", point.load, "drawn by the loads"),
        ("flow", "line", forth, "into the line at its start"),
        ("flow_back", "line", back, "into the line at its end"),
    ):
        variables[name] = variable(dim, power.real.copy(), f"active power {meaning}", "p.u.")
        variables[f"reactive_{name}"] = variable(dim, power.imag.copy(), f"reactive power {meaning}", "p.u.")
    return variables
