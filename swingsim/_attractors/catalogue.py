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

from swingsim._attractors.checked import affords_check, check_cost, checked_region, within_check
from swingsim._attractors.lyapunov import build_cost, quadratic_region, within_reach
from swingsim._attractors.neutral import idle_states, stability_beside_idle
from swingsim._attractors.outcomes import Outcome, outcome_angles
from swingsim._attractors.regions import Centre, Deviation, Region, simple_regions, state_units
from swingsim._base.arrays import Bools, Floats, Ints, generic_vector
from swingsim._equilibria.locked import LockedState, polish
from swingsim._equilibria.winding_cells.cohesion import cohesion_margin
from swingsim._equilibria.winding_cells.cross_check import cross_check
from swingsim._integrate.ensemble.engine import Engine
from swingsim._integrate.ensemble.runs import Runs
from swingsim._network.angles import wrap
from swingsim._network.network import Network, basis_of, topology_of
from swingsim._systems.phase import phase_of
from swingsim._systems.system import System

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
    """A stable locked state, with its regions of attraction."""

    centre: Centre
    outcome: Outcome
    regions: list[Region]
    newton_reach: float  # from line angles this close, Newton's method finds no other state
    price: float  # the seconds that it takes to build `ellipsoid`, or infinity where there will be none
    waited: float = 0.0  # the seconds spent on runs that it might have stopped
    ellipsoid: Region | None = None  # proved for the phase model, and checked for any other system
    settled: bool = False  # whether `ellipsoid` is all there will be

    @property
    def state(self) -> LockedState:
        return self.centre.state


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
        self._rest_units = state_units(self._system)[len(network.nodes) :, None]
        self._phase, self.idle = phase_of(self._system), idle_states(self._system)
        self._width = max(16, 2**15 // len(topology_of(network).start))  # so many runs at a time stay in cache
        self._cells: dict[float, CellStates] = {}
        self._lock = threading.Lock()
        self.sightings: Counter[float] = Counter()  # how often a cell with no known state has held many runs
        self._places = _MOST_MATRIX_BYTES // (8 * self._system.layout.size**2)  # how many more ellipsoids are kept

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
        deviation = entry.centre.deviation(runs.state.take(which, axis=1))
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
            held |= self._arrived(deviation)
        if not held.all() and (ellipsoid := entry.ellipsoid or self._ellipsoid(entry, deviation.select(~held), cost)):
            test(ellipsoid)
        return held

    def discover(self, runs: Runs, run: int, near: float = 0.0) -> Attractor | str:
        """The stable state that Newton finds from a run. Else "none", or the verdict on what it finds.

        A known state whose line angles are as `near` is taken for the answer.
        """
        network, start = self._network, self._engine.states(runs.state[:, [run]])[:, 0]
        start[self._system.layout.theta] = wrap(start[self._system.layout.theta])
        start[self.idle] = self._system.layout.default[self.idle]
        differences, name = self._engine.line_angles(start[self._system.layout.theta, None])
        for entry in self.entries(float(name[0])):
            if np.abs(differences - entry.centre.differences).max() < max(entry.newton_reach, near):
                return entry
        if (state := polish(self._system, start)) is None:
            return "none"
        state = state._replace(theta=outcome_angles(network, state.theta))
        if stands_at_pi(network, state.theta):
            # A slight tilt keeps rounding from deciding the winding vector.
            state = state._replace(theta=state.theta + 1e-9 * generic_vector(len(state.theta)))
        state.theta[network.fixed] = network.theta[network.fixed]
        name = self._engine.line_angles(state.theta[:, None])[1]
        with self._lock:
            cell = self._cells.get(float(name[0]), CellStates())
            for entry in cell.entries:
                if entry.outcome.is_at(state.theta, state.others):
                    return entry
            for other, verdict in cell.rejects:
                if other.is_at(state.theta, state.others):
                    return verdict
            growth_rate, verdict = stability_beside_idle(self._system, state.vector)
            self._cells[float(name[0])] = cell
            if verdict != "stable":
                cell.rejects = [
                    *cell.rejects[-_MOST_REJECTS:],
                    (Outcome("locked", state.theta, others=state.others), verdict),
                ]
                return verdict
            winding = self._system.winding(state.vector)
            outcome = Outcome(
                "locked",
                state.theta,
                winding,
                state.sync_frequency,
                growth_rate,
                # The network of an island of the detailed model only names its nodes.
                cross_check(network, state) if self._phase else "not-applicable",
                others=state.others,
            )
            cell.entries.append(self._attractor(Centre(self._engine, state), outcome))
            return cell.entries[-1]

    def _attractor(self, centre: Centre, outcome: Outcome) -> Attractor:
        if self._phase is None:
            price = np.inf if self.idle.any() else check_cost(self._engine, -outcome.growth_rate)
            return Attractor(centre, outcome, [], 0.0, price)
        regions = simple_regions(self._phase, centre.state)
        price = np.inf if any(region.ample for region in regions) else build_cost(self._network)
        # A cell has one cohesive state, and well inside the cohesive set the slopes hardly change.
        return Attractor(centre, outcome, regions, cohesion_margin(self._network, centre.state.theta) / 4, price)

    def _arrived(self, deviation: Deviation) -> Bools:
        arrived = np.abs(deviation.line[0]) < ARRIVAL
        if arrived.any():
            line, _, rest = deviation.select(arrived)
            gaps = line if rest is None else np.concatenate([line, rest / self._rest_units])
            arrived[arrived.copy()] = np.abs(gaps).max(axis=0) < ARRIVAL
        return arrived

    def _safe_size(self, entry: Attractor, region: Region) -> float:
        """The size below which a run in `region` keeps within the bounds for ever."""
        size, (start, end) = region.limit, self._system.watched_pairs
        theta = entry.state.theta - self._system.shift
        # Two machines move apart by no more than the lines between them do together.
        pair_reach = region.line_reach if self._hops is None else self._hops * np.max(region.line_reach)
        rooms = (
            (self._bounds.frequency, abs(entry.state.sync_frequency), region.frequency_reach),
            (self._bounds.angle, np.abs(wrap(theta[start] - theta[end])), pair_reach),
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

    def _ellipsoid(self, entry: Attractor, waiting: Deviation, cost: float) -> Region | None:
        """The region that takes linear algebra, built once the runs `waiting` for it have cost as much as that."""
        if entry.settled or entry.price == np.inf:
            return entry.ellipsoid
        near = within_check(self._system, waiting) if self._phase is None else within_reach(self._phase, waiting)
        if not near.any():
            return None
        entry.waited += cost * int(near.sum())
        if entry.waited < entry.price:
            return None
        with self._lock:
            if entry.settled:
                return entry.ellipsoid
            if not self._places and cost < np.inf:
                return None
            if self._phase is None:
                region = checked_region(self._engine, entry.centre, -entry.outcome.growth_rate)
            else:
                region = quadratic_region(self._phase, entry.state)
            if self._places:
                self._places -= 1
                entry.ellipsoid, entry.settled = region, True
            return region


def region_kind(system: System, state: LockedState) -> str:
    """The strongest claim that can be made for all regions in which runs stop at a stable state."""
    if (phase := phase_of(system)) is None:
        return "checked" if affords_check(system) and not idle_states(system).any() else "threshold"
    if build_cost(phase.network) == np.inf:
        return "proved" if simple_regions(phase, state) else "threshold"
    return "proved" if phase.law.function is None else "checked"
