"""Which cells a study solves, and what they hold."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from swingsim._base.arguments import integer, number
from swingsim._base.arrays import Ints
from swingsim._base.errors import InputError, counted
from swingsim._base.progress import progress
from swingsim._equilibria.operating import continued_state, why_none
from swingsim._equilibria.spectrum import spectrum
from swingsim._equilibria.winding_cells.cells import NEWTON, Decision, Method, decide
from swingsim._equilibria.winding_cells.cohesion import has_cohesive_set
from swingsim._equilibria.winding_cells.search import CellSearch, Visit, default_budget
from swingsim._equilibria.winding_cells.windings import checked_windings, winding_order
from swingsim._network.network import Network, basis_of
from swingsim._results.dataset.states import (
    Analysed,
    spectrum_warnings,
    theory_warnings,
)
from swingsim._results.dataset.variables import text_variable, variable
from swingsim._results.locked_states import large_count
from swingsim._systems.systems import system_of

MODES = 20
_SECONDS = 600.0


class Survey(NamedTuple):
    """The cells that were tried, and the states in them. `remaining` counts the cells that a proof left open."""

    found: list[Analysed]
    cells: list[Decision]
    complete: bool
    box_size: float
    warnings: list[str]
    remaining: float = np.nan


def checked_cells(network: Network, windings: Any, max_cells: int | None) -> tuple[Ints | None, int | None]:
    """The cells that a study was given, or else the budget of its search."""
    if windings is None:
        return None, default_budget(network) if max_cells is None else integer("max_cells", max_cells, at_least=1)
    if max_cells is not None:
        raise InputError("max_cells is the budget of a search, and with windings there is none. Leave one of them out.")
    return checked_windings(network, windings), None


def checked_seconds(prove: object, max_seconds: object) -> float | None:
    """The time budget of a proof, or None where none is asked for."""
    if not isinstance(prove, bool | np.bool_):
        raise InputError(f"prove must be true or false, not {prove!r}.")
    if max_seconds is None:
        return _SECONDS if prove else None
    if not prove:
        raise InputError("max_seconds is the time budget of a proof, so it needs prove = true.")
    return number("max_seconds", max_seconds, above=0)


def survey_cells(
    network: Network,
    windings: Ints | None,
    max_cells: int | None,
    method: Method = NEWTON,
    modes: int = MODES,
    seconds: float | None = None,
) -> Survey:
    """Decide the cells of `windings`, or search within `max_cells`, and judge the stability of each state.

    With `seconds`, a proof follows the search, and both end within about that time.
    """
    deadline = time.monotonic() + (seconds or np.inf)
    search, found = CellSearch(network), {}
    cells: list[Decision] = []

    def visit(winding: Ints) -> tuple[bool, float]:
        cell = decide(network, winding, method)
        unsolved = cell.verdict == "undecided" and has_cohesive_set(network)
        if cell.state is None and not (cell.surplus or unsolved or winding.any()):
            cell = cell._replace(state=continued_state(network, winding))
        if cell.state is not None:
            analysed = Analysed(cell.state, spectrum(system_of(network), cell.state.vector, count=modes))
            # Without a cohesive set a search keeps its first state, and the saddles that it meets after are of no use.
            singled_out = cell.verdict == "state" and (has_cohesive_set(network) or not cells)
            if windings is not None or singled_out or analysed.spectrum.may_last:
                found[winding.tobytes()] = analysed
            elif cell.verdict == "state":
                cell = cell._replace(verdict="undecided")
        cells.append(cell)
        return winding.tobytes() in found, np.nan if cell.surplus else cell.margin

    cut_short = False
    if windings is None:
        cut_short = not search.run(visit, max_cells or default_budget(network), deadline)
    else:
        with progress("Winding cells", len(windings)) as advance:
            for winding in windings:
                visit(winding)
                advance(1)
    complete = search.covers_box([cell.winding for cell in cells if cell.verdict != "undecided"])
    remaining, began = 0.0 if complete else np.nan, time.monotonic() < deadline
    if seconds and not complete and has_cohesive_set(network):
        remaining = _prove(network, search, cells, visit, deadline)
        complete = not remaining
    if windings is None:
        cells.sort(key=lambda cell: winding_order(cell.winding))
    states = [found[key] for cell in cells if (key := cell.winding.tobytes()) in found]
    warnings = theory_warnings(network) + _cell_warnings(network, cells, method) + spectrum_warnings(states)
    if seconds and not has_cohesive_set(network):
        warnings.append("Nothing can be proved here, because the proof is about cohesive states.")
    elif seconds and not complete and time.monotonic() > deadline:
        stage = "" if began else ", which the search for states used up before the proof began"
        warnings.append(
            f"The proof stopped at its budget of {seconds:g} s{stage}. Cells left open: {large_count(remaining)}. "
            "Raise max_seconds to go further."
        )
    elif cut_short and not complete and not seconds:
        warnings.append(budget_warning(cells))
    return Survey(states, cells, complete, search.box_size, warnings, remaining)


def budget_warning(cells: list[Decision]) -> str:
    return f"The search stopped at its budget of {counted(len(cells), 'cell')}. Raise max_cells to go on."


def _prove(network: Network, search: CellSearch, cells: list[Decision], visit: Visit, deadline: float) -> float:
    """Visit the cells that branch and bound cannot rule out, which adds them to `cells`. Returns how many stay open."""
    from swingsim._equilibria.winding_cells.proof.branching import branch_and_bound

    verdicts = {cell.winding.tobytes(): cell.verdict for cell in cells}

    def settle(winding: Ints) -> bool:
        if (verdict := verdicts.get(winding.tobytes())) is None:
            visit(winding)
            verdict = cells[-1].verdict
        return verdict != "undecided"

    return branch_and_bound(network, search.box, settle, deadline)


def proof_variables(survey: Survey) -> dict[str, xr.Variable]:
    return _coverage(survey) | {
        "open_cells": variable((), survey.remaining, "number of cells that the proof left open")
    }


def cell_variables(network: Network, survey: Survey, on_buses: bool = False) -> dict[str, xr.Variable]:
    cells, basis = survey.cells, system_of(network).bus_basis if on_buses else basis_of(network)
    name, dim = ("cell_bus_winding", "grid_cycle") if on_buses else ("cell_winding", "cycle")
    windings = np.reshape([cell.winding for cell in cells], (len(cells), len(basis)))
    return {
        name: variable(("cell", dim), windings.astype(np.int64), "winding number of the cell"),
        "cell_verdict": text_variable("cell", [cell.verdict for cell in cells], "state, none or undecided"),
        "cell_margin": variable("cell", [cell.margin for cell in cells], "margin of the extended solution", "rad"),
        "cell_iterations": variable("cell", [cell.iterations for cell in cells], "iterations spent on the cell"),
    } | _coverage(survey)


def _coverage(survey: Survey) -> dict[str, xr.Variable]:
    return {
        "complete": variable((), survey.complete, "whether every cell that can hold a cohesive state was decided"),
        "box_size": variable((), survey.box_size, "number of cells that can hold a cohesive state"),
    }


def _cell_warnings(network: Network, cells: Sequence[Decision], method: Method) -> list[str]:
    sentences = []
    if (undecided := sum(cell.verdict == "undecided" for cell in cells)) and has_cohesive_set(network):
        remedy = ' Raise max_iterations, change step, or use the method "newton".' * (method.name == "flow-mismatch")
        sentences.append(
            f"The iteration did not converge in {counted(undecided, 'cell')}, which decides nothing.{remedy}"
        )
    if accelerating := [cell for cell in cells if cell.surplus]:
        sentences.append(
            f"In {counted(len(accelerating), 'cell')} the nodes can keep in step but not at a steady frequency. In the "
            f"first, {why_none(network, accelerating[0])}"
        )
    return sentences
