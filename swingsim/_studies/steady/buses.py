"""The steady states of a model whose only loops are those of its grid's buses."""

import numpy as np

from swingsim._base.arrays import Ints
from swingsim._base.progress import progress
from swingsim._equilibria.spectrum import spectrum
from swingsim._equilibria.winding_cells.bus_cells import BusCells
from swingsim._equilibria.winding_cells.cells import Decision
from swingsim._equilibria.winding_cells.search import CellSearch
from swingsim._equilibria.winding_cells.windings import winding_order
from swingsim._network.network import Network
from swingsim._results.dataset.states import Analysed, spectrum_warnings
from swingsim._studies.steady.survey import Survey, budget_warning
from swingsim._systems.systems import system_of


def survey_buses(network: Network, buses: BusCells, windings: Ints | None, max_cells: int | None, modes: int) -> Survey:
    """Try the cells of `windings`, or search outward from the power flow. No list is known to be complete."""
    cells: list[Decision] = []

    def visit(loop_flow: Ints) -> tuple[bool, float]:
        cells.append(buses.decide(buses.origin + loop_flow))
        return cells[-1].state is not None, np.nan

    warnings = []
    if windings is not None:
        with progress("Winding cells", len(windings)) as advance:
            for winding in windings:
                visit(winding - buses.origin)
                advance(1)
    else:
        assert max_cells is not None
        if not CellSearch(buses.branches).run(visit, max_cells):
            warnings.append(budget_warning(cells))
        cells.sort(key=lambda cell: winding_order(cell.winding))
    system = system_of(network)
    found = [Analysed(cell.state, spectrum(system, cell.state.vector, count=modes)) for cell in cells if cell.state]
    return Survey(found, cells, False, np.nan, warnings + spectrum_warnings(found))
