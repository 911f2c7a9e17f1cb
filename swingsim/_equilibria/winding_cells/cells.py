"""Decide one winding cell: does it hold a cohesive state, and what else does Newton find there?"""

from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Floats, Ints
from swingsim._equilibria.locked import LockedState, locked_state, polish, root_near
from swingsim._equilibria.newton import Root
from swingsim._equilibria.winding_cells.cohesion import EDGE, has_cohesive_set
from swingsim._equilibria.winding_cells.extended import Cell
from swingsim._equilibria.winding_cells.flow_mismatch import Iteration, flow_mismatch
from swingsim._network.angles import wrap
from swingsim._network.network import Network
from swingsim._systems.systems import system_of

METHODS = ("auto", "flow-mismatch", "newton", "tree")


class Method(NamedTuple):
    """How cells are solved. All but the name belongs to S_ε."""

    name: str = "newton"
    step: float | None = None
    max_iterations: int = 50_000
    history: bool = False


NEWTON = Method()


class Decision(NamedTuple):
    """What is known of a cell.

    Attributes:
        verdict: "state", "none" or "undecided". The first two speak of cohesive states, and are proofs. Where there is
            no cohesive set, "state" says that Newton found one, and "none" is never said.
        state: The cohesive state, or else any that Newton found in the cell.
        margin: That of the solution of the extended problem. The more negative, the further from holding a state.
        surplus: The power that is left over where the angles balance but, for want of damping, accelerate.
    """

    winding: Ints
    verdict: str
    state: LockedState | None = None
    margin: float = np.nan
    iterations: int = 0
    run: Iteration | None = None
    surplus: float = 0.0


def decide(network: Network, winding: Ints, method: Method = NEWTON) -> Decision:
    cell = Cell(network, winding)
    if not has_cohesive_set(network):
        return _without_theory(cell)
    root, run = _solve_extended(cell, method)
    decision = Decision(winding, "undecided", iterations=root.iterations, run=run)
    if not root.converged:
        return decision
    decision = decision._replace(verdict="none", margin=cell.margin(root.point))
    if decision.margin <= EDGE:
        # Where γ is small, the extended solution can lie further from a true state than the centre does.
        found = (
            _in_cell(cell, polish(system_of(network), start)) for start in (*rest_in(cell), root.point, cell.centre())
        )
        return decision._replace(state=next(filter(None, found), None))
    if cell.balance.accelerates(root.surplus):
        return decision._replace(surplus=root.surplus)
    return decision._replace(verdict="state", state=locked_state(system_of(network), gauged(network, root.point)))


def gauged(network: Network, theta: Floats) -> Floats:
    """The same state in [−π, π), with the first node at 0 where no node is fixed. Fixed nodes keep their angles."""
    return np.where(network.fixed, network.theta, wrap(theta if network.fixed.any() else theta - theta[0]))


def rest_in(cell: Cell) -> list[Floats]:
    """A grid's power flow, if it lies in this cell."""
    network, rest = cell.network, system_of(cell.network).rest
    if rest is None or not np.array_equal(network.winding(rest), cell.winding):
        return []
    return [np.where(network.fixed, network.theta, rest)]


def rest_state(network: Network) -> LockedState | None:
    """The state at a grid's power flow, or near it where the grid's parameters have been changed."""
    system = system_of(network)
    return None if system.rest is None else polish(system, np.where(network.fixed, network.theta, system.rest))


def _solve_extended(cell: Cell, method: Method) -> tuple[Root, Iteration | None]:
    if method.name == "tree":
        from swingsim._equilibria.winding_cells.tree import solve_tree

        return cell.newton(solve_tree(cell.network)), None
    if method.name == "newton":
        return cell.newton(cell.centre()), None
    run = flow_mismatch(cell, step=method.step, max_iterations=method.max_iterations, keep=method.history)
    root = cell.newton(run.theta) if run.converged else Root(run.theta, np.nan, False, 0)
    return root._replace(iterations=len(run.history) - 1), run


def periodic_starts(cell: Cell) -> list[Floats]:
    """Where Newton starts when there is no extended problem: a grid's power flow moved to the cell, and its centre."""
    network, starts = cell.network, [cell.centre()]
    if (rest := system_of(network).rest) is not None:
        starts.insert(0, rest + starts[0] - Cell(network, network.winding(rest)).centre())
    return [np.where(network.fixed, network.theta, start) for start in starts]


def _without_theory(cell: Cell) -> Decision:
    decision, system = Decision(cell.winding, "undecided"), system_of(cell.network)
    for start in periodic_starts(cell):
        root = root_near(system, start)
        decision = decision._replace(iterations=decision.iterations + root.iterations)
        if root.converged and (state := _in_cell(cell, locked_state(system, root.point))):
            if not root.surplus:
                return decision._replace(verdict="state", state=state)
            decision = decision._replace(surplus=root.surplus)
    return decision


def _in_cell(cell: Cell, state: LockedState | None) -> LockedState | None:
    if state is None or not np.array_equal(cell.network.winding(state.theta), cell.winding):
        return None
    return state._replace(theta=gauged(cell.network, state.theta))
