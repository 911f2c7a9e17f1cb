"""The times at which the angle across a line passes half a turn: pole slips, and switches of the winding vector."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._integrate.steps import Steps
from swingsim._network.angles import TURN
from swingsim._network.network import Network, basis_of, topology_of
from swingsim._transients.separation import line_centres

MAX_SWITCHES = 100_000


class Switches(NamedTuple):
    time: Floats
    cycle: Ints
    winding: Ints  # that of the cycle after the switch


class Crossings:
    """Counts the slips of each closed line, and lists the first `MAX_SWITCHES` changes of a winding number."""

    def __init__(self, network: Network, time: float, theta: Floats) -> None:
        self.network = network
        self.slips = np.zeros(len(network.coupling), np.int64)
        self.cut_short = False
        self._centre = line_centres(network, theta)
        self._time, self._theta = time, theta
        self._found = [Switches(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))]
        self._count = 0

    def switches(self) -> Switches:
        return Switches(*(np.concatenate(column)[:MAX_SWITCHES] for column in zip(*self._found, strict=True)))

    def update(self, steps: Steps) -> None:
        # The state before the block comes first, so that a kick across half a turn counts too.
        time, theta = np.append(self._time, steps.samples.time), np.vstack([self._theta, steps.samples.theta])
        self._time, self._theta = time[-1], theta[-1]
        stride = max(8, 2**18 // len(self.slips))
        for first in range(0, len(time) - 1, stride):
            part = slice(first, first + stride + 1)
            self._update_part(time[part], theta[part], steps.stage.conditions[0].closed)

    def _update_part(self, time: Floats, theta: Floats, closed: Bools) -> None:
        topology = topology_of(self.network)
        across = theta[:, topology.start] - theta[:, topology.end]
        low, high = across.min(axis=0), across.max(axis=0)
        slipping = (_turn(low - self._centre) != _turn(high - self._centre)) & closed
        turns = _turn(across[:, slipping] - self._centre[slipping])
        self.slips[slipping] += np.abs(np.diff(turns, axis=0)).sum(axis=0)
        # An angle of exactly π is wrapped alike in both directions of its line.
        crossed = (_turn(low) != _turn(high)).any() or (_turn(-low) != _turn(-high)).any()
        if crossed and not self.cut_short and len(basis_of(self.network)):
            self._list_switches(time, theta)

    @cached_property
    def _arcs(self) -> tuple[Ints, Ints, csr_array]:
        """The ends of the distinct steps of all cycles, and the matrix (step, cycle) of which cycle takes which."""
        (here, there, bounds), size = basis_of(self.network).steps, len(self.network.nodes)
        keys, arc = np.unique(here * size + there, return_inverse=True)
        cycle = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        return *np.divmod(keys, size), csr_array((np.ones(len(arc), np.int64), (arc, cycle)))

    def _list_switches(self, time: Floats, theta: Floats) -> None:
        """A winding number is minus the sum of the whole turns along its cycle, so a crossing changes only its own."""
        here, there, cycles = self._arcs
        across = theta[:, here] - theta[:, there]
        turns = _turn(across)
        interval, arc = np.nonzero(change := np.diff(turns, axis=0))
        before, after = across[interval, arc], across[interval + 1, arc]
        share = (TURN * turns[interval, arc] + np.pi * np.sign(after - before) - before) / (after - before)
        order = np.lexsort((share, interval))
        interval, arc, share = interval[order], arc[order], np.clip(share[order], 0, 1)
        # Crossings at one instant count together, since they may cancel.
        distinct = (np.diff(interval, prepend=-1) > 0) | (np.diff(share, prepend=0.0) > 1e-9)
        when = (time[interval] + share * np.diff(time)[interval])[distinct]
        crossings = (-change[interval, arc], (np.cumsum(distinct) - 1, arc))
        changes = (csr_array(crossings, shape=(len(when), len(here))) @ cycles).tocsc()
        changes.eliminate_zeros()
        changes.sort_indices()
        cycle = np.repeat(np.arange(cycles.shape[1]), np.diff(changes.indptr))
        total = np.append(0, np.cumsum(changes.data))
        winding = total[1:] - (total[changes.indptr[:-1]] + turns[0] @ cycles)[cycle]
        order = np.argsort(changes.indices, kind="stable")
        self._found.append(Switches(when[changes.indices[order]], cycle[order], winding[order]))
        self._count += len(order)
        self.cut_short = self._count > MAX_SWITCHES


def _turn(angle: Floats) -> Ints:
    return np.floor(angle / TURN + 0.5).astype(np.int64)
