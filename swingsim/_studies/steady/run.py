"""The steady states of a network, cell by cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from swingsim._base.arguments import choice, integer, number
from swingsim._base.errors import InputError
from swingsim._base.limits import require_memory
from swingsim._equilibria.winding_cells.bus_cells import bus_cells
from swingsim._equilibria.winding_cells.cells import METHODS, Decision, Method
from swingsim._equilibria.winding_cells.cohesion import has_cohesive_set
from swingsim._network.network import Network, basis_of, require_network
from swingsim._results.dataset.loops import power_flow_warnings
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.states import (
    state_variables,
    theory_warnings,
)
from swingsim._results.dataset.variables import units_of, variable
from swingsim._studies.contraction.run import certificate_variables
from swingsim._studies.options import Windings
from swingsim._studies.steady.buses import survey_buses
from swingsim._studies.steady.survey import (
    MODES,
    cell_variables,
    checked_cells,
    checked_seconds,
    proof_variables,
    survey_cells,
)

_MOST_NODES_FOR_CERTIFICATE = 2000


def steady_states(
    network: Network,
    *,
    windings: Windings | None = None,
    method: str = "auto",
    max_cells: int | None = None,
    modes: int = MODES,
    step: float | None = None,
    max_iterations: int | None = None,
    history: bool = False,
    prove: bool = False,
    max_seconds: float | None = None,
) -> xr.Dataset:
    """The phase-locked states, P − Σ h(θ_i − θ_j) = Ω d, with their flows, stability and modes.

    Each winding cell holds at most one cohesive state. A cell that is tried is reported as holding one, holding none,
    or undecided. States that Newton's method finds beyond the cohesive set are listed too, with ``cohesive`` false; a
    search leaves out the unstable ones among them.

    That theory does not cover node models or the detailed model of a grid. There Newton's method alone tries each cell,
    and states may be missing. The cells of the detailed model are those of its buses.

    Args:
        network: The network.
        windings: The cells to solve, (cell, cycle). By default they are searched: all that can hold a cohesive state if
            `max_cells` allows, and else outward from the states found. ``complete`` in the result says which.
        method: ``"newton"``, which ``"auto"`` chooses; ``"flow-mismatch"``, the iteration S_ε; or ``"tree"``, the
            recursion for networks without cycles.
        max_cells: The budget of a search. By default from thousands on a small network to ten on the largest.
        modes: How many modes of each state to keep, the least stable first.
        step: The ε of S_ε. By default it is chosen. This and the next two make ``"auto"`` choose S_ε.
        max_iterations: Of S_ε, in each cell. By default 50,000.
        history: Whether to keep the iterates of S_ε.
        prove: Whether to go on from the search and prove, by branch and bound, that no cohesive state is missing.
        max_seconds: The time budget of the search and the proof, by default 600. When it runs out, ``complete`` is
            false and ``open_cells`` counts the cells that remain.

    Returns:
        ``theta(state, node)``, ``winding(state, cycle)``, ``sync_frequency(state)``, ``stable(state)`` and more.

    Example:
        >>> states = ss.steady_states(ss.ring(9, frustration=0.1))
        >>> states["winding"].values.ravel().tolist(), bool(states["complete"])
        ([0, 1, -1, 2, -2], True)
    """
    network, modes = require_network(network), integer("modes", modes)
    chosen = _checked_method(network, method, step, max_iterations, history)
    buses = bus_cells(network)
    cells, max_cells = checked_cells(buses.branches if buses else network, windings, max_cells)
    if (seconds := checked_seconds(prove, max_seconds)) and cells is not None:
        raise InputError("prove covers every cell, and windings only those given. Leave one of them out.")
    if buses is None:
        survey = survey_cells(network, cells, max_cells, chosen, modes, seconds)
    elif seconds:
        raise InputError("a proof is about cohesive states, and the detailed model has none. Leave out prove.")
    else:
        survey = survey_buses(network, buses, cells, max_cells, modes)
    variables = state_variables(network, survey.found, modes) | cell_variables(network, survey, buses is not None)
    if chosen.name == "flow-mismatch":
        variables |= _iteration_variables(network, survey.cells, history)
    if has_cohesive_set(network) and len(network.nodes) <= _MOST_NODES_FOR_CERTIFICATE:
        variables |= certificate_variables(network)
    settings: dict[str, Any] = {"windings": cells, "method": chosen.name, "max_cells": max_cells, "modes": modes}
    if chosen.name == "flow-mismatch":
        settings |= {"step": chosen.step, "max_iterations": chosen.max_iterations, "history": history}
    if seconds:
        variables, settings = variables | proof_variables(survey), settings | {"prove": True, "max_seconds": seconds}
    return make_result(
        "steady", network, variables, settings=settings, warnings=[*survey.warnings, *power_flow_warnings(variables)]
    )


def _checked_method(network: Network, name: str, step: object, max_iterations: object, history: object) -> Method:
    if not isinstance(history, bool | np.bool_):
        raise InputError(f"history must be true or false, not {history!r}.")
    given = {"step": step is not None, "max_iterations": max_iterations is not None, "history": history}
    of_iteration = [key for key, present in given.items() if present]
    if choice("method", name, METHODS) == "auto":
        name = "flow-mismatch" if of_iteration else "newton"
    if of_iteration and name != "flow-mismatch":
        raise InputError(f'{of_iteration[0]} belongs to the method "flow-mismatch", not to "{name}".')
    if name == "tree" and len(basis_of(network)):
        raise InputError(
            f'method "tree" needs a network without cycles, and this one has {len(basis_of(network)):,}. Use "auto".'
        )
    method = Method(name if has_cohesive_set(network) else "newton", history=bool(history))
    if step is not None:
        method = method._replace(step=number("step", step, above=0))
    if max_iterations is not None:
        method = method._replace(max_iterations=integer("max_iterations", max_iterations, at_least=1))
    if method.name != name:
        raise InputError(f'method "{name}" cannot be used. {theory_warnings(network)[0]} Use the method "newton".')
    if history:
        require_memory(8.0 * method.max_iterations * len(network.coupling), "the history", "Lower max_iterations.")
    return method


def _iteration_variables(network: Network, cells: Sequence[Decision], history: bool) -> dict[str, xr.Variable]:
    runs = [cell.run for cell in cells if cell.run is not None]
    variables = {"cell_step": variable("cell", [run.step for run in runs], "last step size of the iteration")}
    if not history:
        return variables
    shape = (len(runs), max(len(run.history) for run in runs), len(network.coupling))
    require_memory(8.0 * np.prod(shape, dtype=float), "the history", "Give fewer windings, or lower max_iterations.")
    mismatch, difference = np.full(shape[:2], np.nan), np.full(shape, np.nan)
    for row, run in enumerate(runs):
        mismatch[row, : len(run.history)], difference[row, : len(run.history)] = run.history, run.iterates
    dims, power = ("cell", "iteration"), units_of(network).power
    return variables | {
        "history_mismatch": variable(dims, mismatch, "largest power mismatch at a node", power),
        "history_difference": variable((*dims, "line"), difference, "angle difference along the line", "rad"),
    }
