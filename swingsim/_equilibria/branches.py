"""The branch of a winding cell: a load at which it has a stable state, and the two ends from there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Floats, Ints
from swingsim._equilibria.continuation import Curve, Leg
from swingsim._equilibria.newton import newton
from swingsim._equilibria.spectrum import spectrum
from swingsim._equilibria.winding_cells.cells import gauged, periodic_starts, rest_in
from swingsim._equilibria.winding_cells.cohesion import EDGE, has_cohesive_set
from swingsim._equilibria.winding_cells.extended import Cell
from swingsim._network.network import Network
from swingsim._systems.systems import system_of

# No stable state is looked for at a load whose extended solution misses the cohesive set by more, in radians.
_FURTHEST_MISS = 1.0
_GOLDEN = (3 - np.sqrt(5)) / 2


class Branch(NamedTuple):
    """`legs` go down and up in load from one start. Without them, `absence` is "no-state" or "unstable"."""

    winding: Ints
    legs: tuple[Leg, Leg] | None
    margin: float = np.nan
    absence: str = ""


def trace_branch(network: Network, curve: Curve, winding: Ints) -> Branch:
    """Follow the cell's state from load 1 if it is stable there, else from no load, else from any load that serves."""
    cell, absence = Cell(network, winding), "no-state"
    scan = _LoadScan(cell, curve.unit_load)
    for load, guess in scan.starts():
        root = newton(cell.balance.at_load(load), guess)
        if not root.converged or not np.array_equal(network.winding(root.point), winding):
            continue
        theta = gauged(network, root.point)
        found = spectrum(system_of(curve.network_at(load)), theta, count=1)
        if not found.may_last:
            absence = "unstable"
            continue
        return Branch(winding, (curve.follow(theta, load, -1, found), curve.follow(theta, load, 1, found)), scan.best)
    return Branch(winding, None, scan.best, absence)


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
