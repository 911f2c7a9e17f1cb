"""What a run comes to, and which nodes are to blame."""

from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._equilibria.locked import polish
from swingsim._events.switchboard import Condition, Disturbances, Switchboard
from swingsim._integrate.steps import Steps
from swingsim._network.angles import TURN, wrap
from swingsim._network.network import Network, parameters_of, topology_of
from swingsim._systems.linear import factorize, sparse_laplacian
from swingsim._systems.lines import outflow
from swingsim._transients.separation import Separation, judged_groups

IN_STEP, OTHER_CELL, LOST, SPLIT, UNDECIDED = "in-step", "other-cell", "lost-synchronism", "split", "undecided"
BLACKOUT, UNSTABLE_AT_REST = "blackout", "unstable-at-rest"

# About how many seconds may go into following a run beyond its end.
_BUDGET = 0.5
# Machines whose speeds differ by more than this, in rad/s, are too far from a locked state to look for one.
_SLIPPING = TURN


class Verdict(NamedTuple):
    name: str
    out_of_step: Bools


def judge(separation: Separation, first: Floats, last: Steps, cell: Floats) -> Verdict:
    """The verdict on a run that began with the angles `first`, and ended with the steps `last`.

    The winding cell at the end is compared with that of `cell`, which `cell_angles` gives.
    """
    board, condition, theta = separation.board, last.stage.conditions[-1], last.final_theta
    groups = judged_groups(board, condition)
    nobody = np.zeros(len(theta), bool)
    if not groups and separation.pole_slip is None:
        return Verdict(BLACKOUT, nobody)
    if separation.until_slip and separation.pole_slip is not None:
        return Verdict(LOST, _out_of_step(separation, theta - first, groups))
    moved = _left_cell(board, condition, cell, last.final)
    if moved and len(groups) == 1 and _stays_in_cell(board, last, groups[0][0]):
        return Verdict(OTHER_CELL, nobody)
    if separation.pole_slip is not None:
        return Verdict(LOST, _out_of_step(separation, theta - first, groups))
    return Verdict(SPLIT if len(groups) != 1 else UNDECIDED if moved else IN_STEP, nobody)


def from_unstable_start(name: str) -> str:
    """A run that stays near an unstable operating point shows only that too little has disturbed it."""
    return UNSTABLE_AT_REST if name == IN_STEP else name


def parted_nodes(separation: Separation) -> Bools:
    """The nodes that broke away first: those beyond the widest gap in the angles, seen from the heavier side."""
    network = separation.board.network
    parted = np.zeros(len(network.nodes), bool)
    if separation.pole_slip is not None:
        _, angles, island = separation.pole_slip
        order = island[np.argsort(angles[island])]
        sides = np.split(order, [np.diff(angles[order]).argmax() + 1])
        parted[min(sides, key=lambda side: _weights(network)[side].sum())] = True
    return parted


def _weights(network: Network) -> Floats:
    """What makes a group of nodes the bulk: a fixed node, or else inertia, or else damping."""
    weights = network.inertia if network.inertia.any() else network.damping
    return np.where(network.fixed, 1e6 * weights.sum(), weights + 1e-9 * weights.max())


def _out_of_step(separation: Separation, advance: Floats, groups: list[Ints]) -> Bools:
    """The nodes that ended over half a turn from the bulk of their island. If none did, those that broke away."""
    away, weights = np.zeros(len(advance), bool), _weights(separation.board.network)
    for group in groups:
        bulk = np.quantile(advance[group], 0.5, weights=weights[group], method="inverted_cdf")
        away[group] = np.abs(advance[group] - bulk) > np.pi
    return away if away.any() else parted_nodes(separation)


def winds_against_rest(board: Switchboard, cell: Floats) -> bool:
    """Whether the `cell_angles` of a grid lie in another winding cell than its power flow."""
    rest = board.system.rest
    if board.machines is None or rest is None:
        return False
    return _left_cell(board, board.condition(Disturbances()), cell, board.system.layout.join(rest))


def _left_cell(board: Switchboard, condition: Condition, cell: Floats, state: Floats) -> bool:
    if (wiring := board.loop_wiring(condition)) is None:
        return False
    (network, closed), angles = wiring, board.cell_angles(state, condition)
    if not (alive := np.isfinite(cell + angles)).all():
        closed = closed & alive[topology_of(network).start] & alive[topology_of(network).end]
    return _changed_cell(network, closed, cell, angles)


def _changed_cell(network: Network, closed: Bools, first: Floats, last: Floats) -> bool:
    """Whether some loop of closed lines has another winding number, whichever basis the cycles have.

    It has not when the turns that the lines made are differences of whole turns of the nodes.
    """
    start, end = topology_of(network).start[closed], topology_of(network).end[closed]
    before, after = first[start] - first[end], last[start] - last[end]
    turns = np.rint((after - wrap(after) - before + wrap(before)) / TURN)
    if not turns.any():
        return False
    parameters = parameters_of(network)._replace(source=np.r_[start, end], target=np.r_[end, start])
    held = network.fixed.copy()
    part = topology_of(network).parts(network.fixed, closed)
    loose = np.setdiff1d(part, part[held])
    held[np.unique(part, return_index=True)[1][loose]] = True
    own = np.zeros(len(held))
    if not held.all():
        solve = factorize(sparse_laplacian(parameters, np.ones(2 * len(turns)))[~held][:, ~held])
        assert solve is not None
        own[~held] = np.rint(solve(outflow(parameters, np.r_[turns, -turns])[~held]))
    return bool((own[start] - own[end] != turns).any())


def _stays_in_cell(board: Switchboard, last: Steps, member: int) -> bool:
    """Whether the island of node `member`, left to itself, locks or swings for ever in the cell that it is in."""
    from swingsim._attractors.mapper import AttractorMapper, Job

    condition = last.stage.conditions[-1]
    inside = condition.in_service & (condition.island == condition.island[member])
    slipping = not board.has_real_loops and np.ptp(last.final[board.system.layout.frequency][inside]) > _SLIPPING
    if slipping or (island := board.island(condition, inside)) is None:
        return False
    entries, locked = inside[board.system.layout.node], last.final.copy()
    state = last.final[entries]
    # Most runs that still slip are ruled out here, at the cost of Newton's method alone.
    if (near := polish(island, state)) is None:
        return False
    locked[entries] = near.vector
    if _left_cell(board, condition, board.cell_angles(last.final, condition), locked):
        return False
    outcome = AttractorMapper(Job(island, island.scales.horizon, budget=_BUDGET)).outcome_of(state)
    return outcome.is_state(island.network, near) or outcome.kind == "oscillating"
