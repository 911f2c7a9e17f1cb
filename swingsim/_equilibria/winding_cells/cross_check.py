"""Check a state that the dynamics reached against the theory."""

import numpy as np

from swingsim._equilibria.locked import LockedState, locked_state
from swingsim._equilibria.winding_cells.cohesion import is_cohesive, line_differences
from swingsim._equilibria.winding_cells.extended import Cell
from swingsim._equilibria.winding_cells.flow_mismatch import flow_mismatch
from swingsim._network.angles import wrap
from swingsim._network.network import Network
from swingsim._systems.phase import phase_of
from swingsim._systems.systems import system_of


def cross_check(network: Network, state: LockedState) -> str:
    """Whether S_ε, started afresh in the winding cell of `state`, reaches it.

    The answer is "confirmed", "mismatch", "inconclusive" (S_ε did not converge) or "not-cohesive" (it makes no claim).
    Outside the phase model it is "not-applicable".
    """
    if phase_of(system_of(network)) is None:
        return "not-applicable"
    if not is_cohesive(network, state.theta):
        return "not-cohesive"
    cell = Cell(network, network.winding(state.theta))
    run = flow_mismatch(cell, max_iterations=2_000)
    if not run.converged:
        run = flow_mismatch(cell, max_iterations=20_000, weighted=True)
    if not run.converged:
        return "inconclusive"
    found = locked_state(system_of(network), cell.newton(run.theta).point)
    gap = np.abs(wrap(line_differences(network, found.theta) - line_differences(network, state.theta))).max()
    rate = cell.balance.sync_frequency(float(cell.balance.scale.sum()))
    same = gap <= 1e-6 and abs(found.sync_frequency - state.sync_frequency) <= 1e-6 * rate
    return "confirmed" if same else "mismatch"
