"""What a run comes to, and which nodes are to blame."""

from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._base.errors import SolverError
from swingsim._equilibria.locked import polish
from swingsim._events.switchboard import Condition, Disturbances, Switchboard
from swingsim._integrate.integrate import NoSolutionError
from swingsim._integrate.samples import bulk_angle, bulk_weights
from swingsim._integrate.steps import Steps
from swingsim._network.angles import TURN, wrap
from swingsim._network.network import Network, parameters_of, topology_of
from swingsim._systems.linear import factorize, sparse_laplacian
from swingsim._systems.lines import outflow
from swingsim._transients.separation import Separation, judged_groups
from swingsim._transients.voltages import Voltages

IN_STEP, OTHER_CELL, LOST, SPLIT, UNDECIDED = "in-step", "other-cell", "lost-synchronism", "split", "undecided"
BLACKOUT, COLLAPSE, UNSTABLE_AT_REST = "blackout", "voltage-collapse", "unstable-at-rest"

# About how many seconds may go into following a run beyond its end.
_BUDGET = 0.5
# Machines whose speeds differ by more than this, in rad/s, are too far from a locked state to look for one.
_SLIPPING = TURN


class Verdict(NamedTuple):
    name: str
    out_of_step: Bools


class Judge:
    """Follows one run from `state` to its verdict. The options are those of `Separation`.

    The winding cell at the end is compared with that of the `cell_angles` in `cell`, by default those of `state`.
    """

    def __init__(
        self,
        board: Switchboard,
        state: Floats,
        cell: Floats | None = None,
        *,
        until_slip: bool = False,
        from_start: bool = False,
    ) -> None:
        self._state, self._cell, self._theta = state, cell, state[board.system.layout.theta]
        self.separation = Separation(board, self._theta, until_slip=until_slip, from_start=from_start)
        self.last: Steps | None = None
        self._voltages = Voltages(board) if board.system.reduced and board.system.buses else None
        self._warnings: dict[str, None] = {}
        self._ended = False

    def update(self, steps: Steps) -> None:
        self.last = steps
        self.separation.update(steps)
        self._warnings |= dict.fromkeys(steps.stage.conditions[-1].warnings)
        if self._voltages is not None:
            self._voltages.update(steps)

    def end(self, error: SolverError) -> None:
        """Take the error with which the solver gave up. It is raised again unless the run has a verdict by then."""
        collapsed = isinstance(error, NoSolutionError) or (self._voltages is not None and self._voltages.collapsed)
        if self.last is None or not (collapsed or self.separation.pole_slip):
            raise error
        self._ended, cause = True, str(error).split(". ")[0].rstrip(".")
        self._warnings = {f"The run ends before t_end, since {cause}.": None} | self._warnings

    def verdict(self) -> Verdict:
        assert self.last is not None
        board, condition = self.separation.board, self.last.stage.conditions[-1]
        groups, nobody = judged_groups(board, condition), np.zeros(len(self._theta), bool)
        slipped = self.separation.pole_slip is not None
        no_load = board.machines is not None and all_load_is_lost(condition.load_lost, condition.load_served)
        if not slipped and (no_load or not groups):
            return Verdict(BLACKOUT, nobody)
        moved = False
        if not (self._ended or (slipped and self.separation.until_slip)):
            cell = board.cell_angles(self._state) if self._cell is None else self._cell
            moved = _left_cell(board, condition, cell, self.last.final)
        if moved and len(groups) == 1 and _stays_in_cell(board, self.last, groups[0][0]):
            return Verdict(OTHER_CELL, nobody)
        if slipped:
            return Verdict(LOST, _out_of_step(self.separation, self.last.final_theta - self._theta, groups))
        if self._ended or (self._voltages is not None and self._voltages.collapsed):
            return Verdict(COLLAPSE, nobody)
        return Verdict(SPLIT if len(groups) > 1 else UNDECIDED if moved else IN_STEP, nobody)

    def warnings(self) -> list[str]:
        """Why the run ended early, what its events did that needs a word, and what is wrong with its voltages."""
        slipped = self.separation.pole_slip is not None
        return [*self._warnings, *(self._voltages.warnings(slipped=slipped) if self._voltages else ())]


def all_load_is_lost(lost: Floats | float, served: Floats | float) -> bool:
    return bool(np.sum(served) < 1e-9 * np.sum(lost))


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
        parted[min(sides, key=lambda side: bulk_weights(network)[side].sum())] = True
    return parted


def _out_of_step(separation: Separation, advance: Floats, groups: list[Ints]) -> Bools:
    """The nodes that ended over half a turn from the bulk of their island. If none did, those that broke away."""
    away = np.zeros(len(advance), bool)
    for group in groups:
        away[group] = np.abs(advance[group] - bulk_angle(separation.board.network, advance, group)) > np.pi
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
