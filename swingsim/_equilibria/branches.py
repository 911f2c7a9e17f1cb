"""The branch of a winding cell: a load at which it has a stable state, and the two ends from there."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import InputError, SolverError
from swingsim._equilibria.balance import balance_of
from swingsim._equilibria.continuation import Curve, Point
from swingsim._equilibria.family import Family
from swingsim._equilibria.locked import LockedState, polish
from swingsim._equilibria.newton import newton
from swingsim._equilibria.spectrum import spectrum
from swingsim._equilibria.winding_cells.cells import gauged, periodic_starts, rest_in, rest_state
from swingsim._equilibria.winding_cells.cohesion import EDGE, has_cohesive_set
from swingsim._equilibria.winding_cells.extended import Cell, weighted_spread
from swingsim._network.loading import injection_of
from swingsim._network.network import Network
from swingsim._systems.phase import phase_of
from swingsim._systems.systems import system_of

# No stable state is looked for at a load whose extended solution misses the cohesive set by more, in radians.
_FURTHEST_MISS = 1.0
_GOLDEN = (3 - np.sqrt(5)) / 2
_ENDS = {"fold": "fold", "hopf": "oscillation", "branch-point": "branch-point", "bound": "no-load"}


class Leg(NamedTuple):
    """A branch from its start to where it is no longer stable.

    `end` is "fold", "oscillation" (a pair of modes starts to grow), "branch-point" (a real mode does, though the curve
    goes on), "limiter" (one acts and leaves the state unstable), "no-load", "no-power-flow", or "stalled" (the
    continuation failed, so the true end lies further on).
    """

    points: list[Point]
    end: str


class LoadCurve(Curve):
    """The states of one network over the load.

    Attributes:
        unit_load: The load that opens the widest line by about a radian, were the flows linear.
    """

    def __init__(self, network: Network) -> None:
        self.has_load, self.unit_load, system = True, 1.0, system_of(network)
        if not system.reduced or phase_of(system):
            balance, theta = balance_of(network), np.zeros(len(network.nodes)) if system.rest is None else system.rest
            drive = balance.mismatch_at(theta)[0] - balance.at_load(0.0).mismatch_at(theta)[0]
            self.has_load = bool(np.abs(drive).max() > 1e-12 * np.abs(injection_of(network)).max())
            self.unit_load = 1 / balance.width(weighted_spread(network)(drive)) if self.has_load else 1.0
        super().__init__(Family(network, "load"), self.unit_load, (0.0, np.inf), modes=1)

    def leg(self, state: Floats, load: float, direction: int) -> Leg:
        """Go from a state that is not unstable towards more load (+1) or less (−1)."""
        points: list[Point] = []
        for point in self.follow(state, load, direction):
            if points and points[-1].kind == "limiter" and point.growing and point.kind not in _ENDS.keys() - {"bound"}:
                return Leg(points, "limiter")
            points.append(point)
            if point.kind in _ENDS:
                return Leg(points, _ENDS[point.kind])
        return Leg(points, "no-power-flow" if isinstance(self.obstacle, SolverError) else "stalled")


class Branch(NamedTuple):
    """`legs` go down and up in load from one start. Without them, `absence` is "no-state" or "unstable"."""

    winding: Ints
    legs: tuple[Leg, Leg] | None
    margin: float = np.nan
    absence: str = ""


def trace_branch(curve: LoadCurve, winding: Ints) -> Branch:
    """Follow the cell's state from load 1 if it is stable there, else from no load, else from any load that serves."""
    family, absence = curve.family, "no-state"
    detailed = system_of(family.network).reduced and not family.is_phase
    scan = None if detailed else _LoadScan(Cell(family.network, winding), curve.unit_load)
    for load, state in _power_flows(family) if scan is None else _states_in(family, scan, winding):
        found = spectrum(family.system_at(load), state, count=1)
        # The zero modes of a plant's idle integrators do not let its power flow creep.
        if found.may_last or (detailed and found.verdict != "unstable"):
            legs = curve.leg(state, load, -1), curve.leg(state, load, 1)
            return Branch(winding, legs, np.nan if scan is None else scan.best)
        absence = "unstable"
    return Branch(winding, None, np.nan if scan is None else scan.best, absence)


def _states_in(family: Family, scan: "_LoadScan", winding: Ints) -> Iterator[tuple[float, Floats]]:
    network = family.network
    for load, guess in scan.starts():
        if family.is_phase:
            root = newton(family.equations_at(load), guess)
            state = LockedState(root.point, 0.0) if root.converged else None
        else:
            state = polish(family.system_at(load), guess)
        if state is not None and np.array_equal(network.winding(state.theta), winding):
            yield load, state._replace(theta=gauged(network, state.theta)).vector


def _power_flows(family: Family) -> Iterator[tuple[float, Floats]]:
    for load in np.linspace(1.0, 0.1, 10).tolist():
        with suppress(InputError, SolverError):
            if state := rest_state(family.network_at(load)):
                yield load, state.vector


class _LoadScan:
    """Solves the extended problem of a cell over the load, to find where it comes nearest to holding a state."""

    def __init__(self, cell: Cell, unit_load: float) -> None:
        self._cell, self._unit = cell, unit_load
        self._solved: dict[float, tuple[float, Floats]] = {}

    @property
    def best(self) -> float:
        return max((margin for margin, _ in self._solved.values()), default=np.nan)

    def starts(self) -> Iterator[tuple[float, Floats]]:
        """Loads with angles from which Newton may reach a state, the preferred ones first."""
        if not has_cohesive_set(self._cell.network):
            for load in (1.0, 0.0, *(self._unit * np.linspace(0.1, 2.0, 20))):
                yield from ((load, start) for start in periodic_starts(self._cell.at_load(load)))
            return
        yield from ((1.0, start) for start in rest_in(self._cell))
        for load in (1.0, 0.0):
            if self._margin(load) > -_FURTHEST_MISS:
                yield load, self._solved[load][1]
            yield load, self._cell.centre()
        peak = self._peak()
        if self._margin(peak) <= -_FURTHEST_MISS:
            return
        # Inertia may leave only a part of the cohesive range stable, and a state may exist only outside that range.
        nearby = peak + self._unit * np.outer(np.geomspace(0.02, 2.0, 14), [-1, 1]).ravel()
        for load in (peak, *nearby[nearby > 0]):
            if self._margin(load) > min(EDGE, self.best) - _FURTHEST_MISS / 2:
                yield load, self._solved[load][1]

    def _margin(self, load: float) -> float:
        if load not in self._solved:
            nearest = min(self._solved, key=lambda known: abs(known - load), default=None)
            near = nearest is not None and abs(nearest - load) < self._unit
            cell = self._cell.at_load(load)
            root = cell.newton(self._solved[nearest][1] if near else cell.centre())  # type: ignore[index]
            self._solved[load] = (cell.margin(root.point) if root.converged else -np.inf, root.point)
        return self._solved[load][0]

    def _peak(self) -> float:
        """The load of the widest margin, by golden section. Each |Δ| is near to linear in it, so there is one peak."""
        low, high = 0.0, self._unit
        while self._margin(high) > self._margin(high / 2) and high < 1e3 * self._unit:
            high *= 2
        inner = _GOLDEN * high
        while high - low > 2e-3 * self._unit:
            left, right = sorted((inner, low + high - inner))
            if self._margin(left) >= self._margin(right):
                high, inner = right, left
            else:
                low, inner = left, right
            # The margin changes by about a radian for each unit of load, so this cell stays far from any state.
            if self.best + 4 * (high - low) / self._unit < -_FURTHEST_MISS:
                break
        return max(self._solved, key=self._margin)
