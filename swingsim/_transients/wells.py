"""Slips under noise, counted from well to well.

A noisy angle crosses the top of a barrier ever more often the closer one looks, and mostly falls back. So a line has
slipped only once it has reached the next well.
"""

import numpy as np

from swingsim._base.arrays import Floats, Ints
from swingsim._integrate.steps import Steps
from swingsim._network.angles import TURN, wrap
from swingsim._network.network import Network, basis_of, topology_of
from swingsim._systems.systems import system_of
from swingsim._transients.crossings import MAX_SWITCHES, Crossings, Switches

# A slip on a cycle moves the bottom of the line's well, as the other lines take up the turn. So this near will do.
_NEAR = np.pi / 2


class WellCrossings(Crossings):
    def __init__(self, network: Network, time: float, theta: Floats) -> None:
        super().__init__(network, time, theta)
        self._start, self._end = start, end = topology_of(network).start, topology_of(network).end
        if (rest := system_of(network).rest) is not None:
            self._centre = wrap(rest[start] - rest[end])
        self._incidence, self._winding = basis_of(network).incidence, basis_of(network).winding(theta)
        ends = np.minimum(start, end) * len(theta) + np.maximum(start, end)
        self._reach = _NEAR * np.isin(ends, ends[np.diff(self._incidence.indptr) > 0])
        self._well = np.rint((theta[start] - theta[end] - self._centre) / TURN).astype(np.int64)

    def update(self, steps: Steps) -> None:
        time, theta = steps.samples.time, steps.samples.theta
        across = theta[:, self._start] - theta[:, self._end] - self._centre
        moved = np.flatnonzero(np.abs(across - TURN * self._well).max(axis=0) > np.pi)
        reach = np.tile(self._reach[moved], (len(time), 1))
        # A loaded line may come to rest short of the middle of its new well.
        reach[-1] = _NEAR if steps.times[-1] == steps.stage.end else reach[-1]
        wells = _last_wells(self._well[moved], across[:, moved], reach)
        hops = np.diff(wells, axis=0)
        self._well[moved] = wells[-1]
        self.slips[moved] += np.abs(hops).sum(axis=0) * steps.stage.conditions[0].closed[moved]
        if len(rows := np.flatnonzero(hops.any(axis=1))) and not self.cut_short:
            changes = -np.rint(self._incidence[:, moved] @ hops[rows].T).T.astype(np.int64)
            winding, (row, cycle) = self._winding + np.cumsum(changes, axis=0), np.nonzero(changes)
            self._found.append(Switches(time[rows[row]], cycle, winding[row, cycle]))
            self._winding, self._count = winding[-1], self._count + len(row)
            self.cut_short = self._count > MAX_SWITCHES


def _last_wells(first: Ints, across: Floats, reach: Floats) -> Ints:
    """`first`, and then for each time the well that each angle (time, line) was last within `reach` of."""
    below = np.vstack([first, np.floor((across + reach) / TURN)]).astype(np.int64)
    above = np.vstack([first, np.ceil((across - reach) / TURN)]).astype(np.int64)
    # Between two wells, an angle belongs to the one on the side that it came from.
    step = np.diff(below + above, axis=0, prepend=2 * first[None])
    entered = np.maximum.accumulate(np.where(step != 0, np.arange(len(step))[:, None], 0), axis=0)
    return np.take_along_axis(np.where(step > 0, below, above), entered, axis=0)
