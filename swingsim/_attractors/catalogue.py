"""The stable states met so far, and the test of which of them has captured a run.

What the catalogue knows decides only *when* a run is seen to be captured. Capture is for good, and at t_max every
test is made, so the label does not depend on which runs came before.
"""

import threading
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from swingsim._attractors.lyapunov import build_cost, quadratic_region, within_reach
from swingsim._attractors.outcomes import Outcome, outcome_angles
from swingsim._attractors.regions import Deviation, Region, simple_regions
from swingsim._base.arrays import Bools, Floats, Ints, generic_vector
from swingsim._equilibria.locked import LockedState, polish
from swingsim._equilibria.spectrum import stability
from swingsim._equilibria.winding_cells.cohesion import cohesion_margin
from swingsim._equilibria.winding_cells.cross_check import cross_check
from swingsim._integrate.ensemble.engine import Engine
from swingsim._integrate.ensemble.runs import Runs
from swingsim._network.angles import wrap
from swingsim._network.network import Network, basis_of, topology_of
from swingsim._systems.phase import PhaseSystem

# A run has arrived when its line angles, its frequencies over the network's own rate, and its other states over their
# scales are this close to those of a stable state.
ARRIVAL = 1e-5
_MOST_REJECTS = 16
_MOST_MATRIX_BYTES = 2**28


class Bounds(NamedTuple):
    """What a run must never cross to survive."""

    frequency: float = np.inf
    angle: float = np.inf


@dataclass(eq=False)
class Attractor:
    """A stable locked state, with its trapping regions."""

    state: LockedState
    outcome: Outcome
    differences: Floats  # (line, 1), cut like those of the runs
    rest: Floats  # (row, 1): the rows of `Runs.state` after the angles
    regions: list[Region]
    newton_reach: float  # from line angles this close, Newton's method finds no other state
    waited: float = 0.0  # the seconds spent on runs that a quadratic region might have stopped
    quadratic: Region | None = None
    settled: bool = False  # whether `quadratic` is all there will be


@dataclass
class CellStates:
    entries: list[Attractor] = field(default_factory=list)
    rejects: list[tuple[Outcome, str]] = field(default_factory=list)  # states not known to be stable, with the verdict


def stands_at_pi(network: Network, theta: Floats) -> bool:
    """Whether a line of some cycle is in antiphase, which puts the angles on the edge between winding cells."""
    here, there, _ = basis_of(network).steps
    return bool((np.abs(wrap(theta[here] - theta[there])) > np.pi - 1e-8).any())


class Catalogue:
    """Threads may share one."""

    def __init__(self, engine: Engine, bounds: Bounds) -> None:
        self._engine, self._system, self._bounds = engine, engine.system, bounds
        self._network = network = self._system.network
        self._rest_rows = engine.rows[len(engine.order) :]
        units = self._system.layout.join(
            np.ones(len(network.nodes)), self._system.scales.rate, self._system.layout.scale[self._system.layout.others]
        )
        self._rest_units = units[self._rest_rows, None]
        # Trapping regions rest on the theory of the phase model. In any other system a run must arrive.
        self._phase = self._system if isinstance(self._system, PhaseSystem) else None
        self._width = max(16, 2**15 // len(topology_of(network).start))  # so many runs at a time stay in cache
        self._cells: dict[float, CellStates] = {}
        self._lock = threading.Lock()
        self.sightings: Counter[float] = Counter()  # how often a cell with no known state has held many runs
        self._price = np.inf if self._phase is None else build_cost(network)
        self._places = _MOST_MATRIX_BYTES // (32 * len(network.nodes) ** 2)  # how many more quadratic regions are kept

    def entries(self, cell: float) -> list[Attractor]:
        return list(self._cells[cell].entries) if cell in self._cells else []

    def captured(self, entry: Attractor, runs: Runs, which: Ints, cost: float, *, safely: bool) -> Bools:
        """Which of these runs in its cell are certain to reach `entry`. `safely` adds that their survival is decided.

        `cost` is the price of taking one of them further. It is infinite at t_max.
        """
        held, unclear = np.zeros(len(which), bool), np.arange(len(which))
        if entry.regions and runs.widest is not None and not (safely and runs.peaks is not None):
            (inside, outside), widest = entry.regions[0].widths, runs.widest[which]
            held = widest < inside
            unclear = np.flatnonzero(~held & ((widest < outside) | (cost == np.inf)))
        for first in range(0, len(unclear), self._width):
            part = unclear[first : first + self._width]
            held[part] = self._in_a_region(entry, runs, which[part], cost, safely)
        return held

    def _in_a_region(self, entry: Attractor, runs: Runs, which: Ints, cost: float, safely: bool) -> Bools:
        state = runs.state.take(which, axis=1)
        theta, rest = self._engine.angles(state), state[len(self._engine.order) :] - entry.rest
        frequency = None
        if self._phase is not None and len(rest):
            frequency = np.zeros_like(theta)
            frequency[self._rest_rows - len(theta)] = rest
        line = self._engine.line_angles(theta)[0] - entry.differences
        deviation = Deviation(line, theta - entry.state.theta[:, None], frequency)
        held = np.zeros(len(which), bool)
        room = None
        if runs.peaks is not None and safely:
            room = (runs.peaks[0, which] > self._bounds.frequency) | (runs.peaks[1, which] > self._bounds.angle)

        def test(region: Region) -> None:
            limit = (
                region.limit if room is None else np.where(room[~held], region.limit, self._safe_size(entry, region))
            )
            held[~held] = region.size(deviation.select(~held)) < limit

        for region in entry.regions:
            if not held.all():
                test(region)
        if not held.all():
            held |= self._arrived(deviation.line, rest)
        if not held.all() and (quadratic := entry.quadratic or self._quadratic(entry, deviation.select(~held), cost)):
            test(quadratic)
        return held

    def discover(self, runs: Runs, run: int, near: float = 0.0) -> Attractor | str:
        """The stable state that Newton finds from a run. Else "none", or the verdict on what it finds.

        A known state whose line angles are as `near` is taken for the answer.
        """
        network, start = self._network, self._engine.states(runs.state[:, [run]])[:, 0]
        start[self._system.layout.theta] = wrap(start[self._system.layout.theta])
        differences, name = self._engine.line_angles(start[self._system.layout.theta, None])
        for entry in self.entries(float(name[0])):
            if np.abs(differences - entry.differences).max() < max(entry.newton_reach, near):
                return entry
        if (state := polish(self._system, start)) is None:
            return "none"
        state = state._replace(theta=outcome_angles(network, state.theta))
        if stands_at_pi(network, state.theta):
            # A slight tilt keeps rounding from deciding the winding vector.
            state = state._replace(theta=state.theta + 1e-9 * generic_vector(len(state.theta)))
        state.theta[network.fixed] = network.theta[network.fixed]
        differences, name = self._engine.line_angles(state.theta[:, None])
        with self._lock:
            cell = self._cells.get(float(name[0]), CellStates())
            for entry in cell.entries:
                if entry.outcome.is_at(state.theta, state.others):
                    return entry
            for other, verdict in cell.rejects:
                if other.is_at(state.theta, state.others):
                    return verdict
            growth_rate, verdict = stability(self._system, state.vector)
            self._cells[float(name[0])] = cell
            if verdict != "stable":
                cell.rejects = [
                    *cell.rejects[-_MOST_REJECTS:],
                    (Outcome("locked", state.theta, others=state.others), verdict),
                ]
                return verdict
            winding = network.winding(state.theta)
            outcome = Outcome(
                "locked",
                state.theta,
                winding,
                state.sync_frequency,
                growth_rate,
                cross_check(network, state),
                others=state.others,
            )
            regions = [] if self._phase is None else simple_regions(self._phase, state)
            # A cell has one cohesive state, and well inside the cohesive set the slopes hardly change.
            reach = 0.0 if self._phase is None else cohesion_margin(network, state.theta) / 4
            rest = (state.vector * self._system.moves)[self._rest_rows, None]
            cell.entries.append(Attractor(state, outcome, differences, rest, regions, reach))
            return cell.entries[-1]

    def _arrived(self, line: Floats, rest: Floats) -> Bools:
        arrived = np.abs(line[0]) < ARRIVAL
        if arrived.any():
            gaps = np.concatenate([line[:, arrived], rest[:, arrived] / self._rest_units])
            arrived[arrived.copy()] = np.abs(gaps).max(axis=0) < ARRIVAL
        return arrived

    def _safe_size(self, entry: Attractor, region: Region) -> float:
        """The size below which a run in `region` keeps within the bounds for ever."""
        size, (start, end) = region.limit, self._system.watched_pairs
        # Two machines move apart by no more than the lines between them do together.
        pair_reach = region.line_reach if self._hops is None else self._hops * np.max(region.line_reach)
        rooms = (
            (self._bounds.frequency, abs(entry.state.sync_frequency), region.frequency_reach),
            (self._bounds.angle, np.abs(wrap(entry.state.theta[start] - entry.state.theta[end])), pair_reach),
        )
        for bound, used, reach in rooms:
            if bound < np.inf:
                size = min(size, float(np.min((bound - used) / np.maximum(reach, 1e-200))))
        return size

    @cached_property
    def _hops(self) -> Floats | None:
        """The least number of lines between the nodes of each watched pair, unless the pairs are the lines."""
        (start, end), lines = self._system.watched_pairs, self._system.topology
        if np.array_equal([start, end], [lines.start, lines.end]):
            return None
        graph = coo_array((np.ones(len(lines.start)), (lines.start, lines.end)), shape=(len(lines.names),) * 2)
        sources, row = np.unique(start, return_inverse=True)
        return shortest_path(graph.tocsr(), directed=False, unweighted=True, indices=sources)[row, end]

    def _quadratic(self, entry: Attractor, waiting: Deviation, cost: float) -> Region | None:
        """The quadratic region, built once the runs `waiting` for it have cost as much as building it would."""
        if entry.settled or self._phase is None or self._price == np.inf or any(one.ample for one in entry.regions):
            return entry.quadratic
        if not (count := int(within_reach(self._phase, waiting).sum())):
            return None
        entry.waited += cost * count
        if entry.waited < self._price:
            return None
        with self._lock:
            if entry.settled:
                return entry.quadratic
            if not self._places and cost < np.inf:
                return None
            region = quadratic_region(self._phase, entry.state)
            if self._places:
                self._places -= 1
                entry.quadratic, entry.settled = region, True
            return region
