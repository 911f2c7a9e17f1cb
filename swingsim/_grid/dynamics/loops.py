"""The grid's own cycles, and the winding of the bus voltage angles around them."""

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats
from swingsim._grid.case.case import Case
from swingsim._network.cycles import CycleBasis
from swingsim._network.network import Network, topology_of

# A bus with less voltage than this has no angle: it is dead, or shorted to ground.
_DEAD = 1e-6


class BusLoops:
    """The cycles are those of the grid's `bus_network`, and so of its power flow.

    Attributes:
        network: The buses and the branches, without their values.
    """

    def __init__(self, grid: Case) -> None:
        names, self._ends = grid.buses.name, np.array([grid.branches.from_bus, grid.branches.to_bus])
        self.network = Network(names.tolist(), names[self._ends.T], circuit=grid.branches.circuit.tolist())
        self.basis = CycleBasis(topology_of(self.network), grid.buses.kind == "slack", None)

    def winding(self, phasors: Complexes, conducting: Bools) -> Floats:
        """(..., cycle) for bus voltages (..., bus). NaN where a cycle passes a dead bus or lacks a branch."""
        here, there, bounds = self.basis.steps
        angles = bus_angles(phasors)
        winding = self.basis.winding(np.nan_to_num(angles)).astype(float)
        if len(self.basis):
            size, (start, end) = phasors.shape[-1], self._ends[:, conducting]
            joined = np.isin(here * size + there, np.r_[start * size + end, end * size + start])
            whole = np.logical_and.reduceat(np.isfinite(angles)[..., here] & joined, bounds[:-1], axis=-1)
            winding[~whole] = np.nan
        return winding


def bus_angles(phasors: Complexes) -> Floats:
    """Wrapped, and NaN at a bus without voltage."""
    return np.where(np.abs(phasors) > _DEAD, np.angle(phasors), np.nan)
