"""The winding cells of a grid's buses, for a model that has reduced them away and has no loops of its own."""

import numpy as np

from swingsim._base.arrays import Ints
from swingsim._equilibria.locked import polish
from swingsim._equilibria.winding_cells.cells import Decision, decide, gauged
from swingsim._equilibria.winding_cells.extended import Cell
from swingsim._network.network import Network, per_network
from swingsim._systems.phase import phase_of
from swingsim._systems.systems import system_of

# Voltages and loads can hold a loop flow that misses the cohesive set of the bare branches by a little, in radians.
_NEAR_MISS = 0.2


class BusCells:
    """Newton's method in each cell, from the power flow with the angles that a bare loop flow would add.

    Attributes:
        branches: The buses as an idle and lossless network. Its cells are those of the grid less `origin`.
        origin: The winding vector of the power flow.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._system = network, system_of(network)
        buses, rest = self._system.buses, self._system.rest
        assert buses is not None and buses.generation is not None and rest is not None
        self._rest = self._system.layout.join(np.where(network.fixed, network.theta, rest))
        self.origin = self._system.winding(self._rest)
        names, strength = np.array(buses.topology.names), np.abs(buses.ports[1])
        lines = names[np.column_stack([buses.topology.start, buses.topology.end])]
        cycles = [names[members].tolist() for members in buses.basis.members]
        self.branches = Network(names, lines, coupling=strength, fixed=buses.basis.fixed, cycles=cycles)
        own = buses.generation.input < len(rest)
        self._bus = np.zeros(len(rest), np.int64)
        self._bus[buses.generation.input[own]] = buses.generation.bus[own]

    def decide(self, winding: Ints) -> Decision:
        """The verdict is "state" or "undecided", since to find none proves nothing."""
        bare, network = decide(self.branches, winding - self.origin), self._network
        if bare.state is not None or bare.margin > -_NEAR_MISS:
            shift = (bare.state.theta if bare.state else Cell(self.branches, bare.winding).centre())[self._bus]
            start = self._rest.copy()
            start[: len(shift)] += np.where(network.fixed, 0.0, shift - shift[network.fixed.argmax()])
            state = polish(self._system, start)
            if state is not None and np.array_equal(self._system.winding(state.vector), winding):
                return Decision(winding, "state", state._replace(theta=gauged(network, state.theta)))
        return Decision(winding, "undecided")


@per_network
def bus_cells(network: Network) -> BusCells | None:
    """None where the cells to search are those of the network's own lines."""
    system = system_of(network)
    return BusCells(network) if system.reduced and phase_of(system) is None and not len(system.basis) else None
