"""What events leave of a grid: its islands, its loads, and its branches with the faults inside them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from swingsim._base.arrays import Bools, Complexes, Ints
from swingsim._events.switchboard import Disturbances, by_place
from swingsim._grid.case.admittance import TwoPorts, sum_by_bus, two_ports
from swingsim._grid.case.case import Case, bus_row
from swingsim._grid.dynamics.machines import Machines
from swingsim._grid.power_flow.solution import OperatingPoint

# The reactance that stands for a bolted fault. It leaves a voltage of about 1e-9.
_BOLTED = 1e-10


class Connectivity(NamedTuple):
    """Which branches conduct, which machines run, the island of each bus, and which buses a machine reaches."""

    closed: Bools
    running: Bools
    island: Ints
    fed: Bools


def connectivity_of(
    point: OperatingPoint, machines: Machines, closed: Bools, running: Bools, infinite: Bools
) -> Connectivity:
    """The `infinite` machines stay in step with each other whatever happens, so their buses count as one island."""
    size, branches = len(point.grid.buses), point.grid.branches
    island = np.zeros(size, np.int64)
    if not closed.all():
        from scipy.sparse.csgraph import connected_components

        held = machines.bus[infinite & running]
        ends = np.r_[branches.from_bus[closed], held[1:]], np.r_[branches.to_bus[closed], held[:-1]]
        graph = sparse.coo_array((np.ones(len(ends[0]), bool), ends), shape=(size, size))
        island = connected_components(graph, directed=False)[1].astype(np.int64)
    return Connectivity(closed, running, island, np.isin(island, island[machines.bus[running]]))


def consumption(point: OperatingPoint) -> Complexes:
    """What the consumers of each bus draw in the power flow, which leaves out DC links and FACTS devices."""
    loads = point.grid.loads
    return point.load - sum_by_bus(point.grid, loads.bus, loads.power * (loads.kind != "load"))


def demand(point: OperatingPoint, disturbances: Disturbances) -> Complexes:
    """What the loads of each bus draw at the voltage of the power flow."""
    return point.load + by_place(disturbances.load, len(point.load)) / point.grid.base_mva


def faulted_ports(grid: Case, disturbances: Disturbances) -> TwoPorts:
    """The admittances of the branches, with the faults that lie inside them.

    A π section with impedance z and charging b stands for a uniform line with cosh γ = 1 + j b z / 2. At the share p of
    it the voltage is u V_from + w V_to, with u = sinh((1 − p) γ) / sinh γ and w = sinh(p γ) / sinh γ, behind the
    impedance u w z. The ends supply the shares u and w of the fault current.
    """
    branches, ports = grid.branches, two_ports(grid.branches)
    for line, measured_from, position, impedance in disturbances.inner_faults:
        share = position if bus_row(grid, measured_from) == branches.from_bus[line] else 1 - position
        shares, series = np.array([1 - share, share]), branches.impedance[line]
        gamma = np.arccosh(1 + 0.5j * branches.charging[line] * series)
        weights = np.sinh(shares * gamma) / np.sinh(gamma) if gamma else shares
        added = np.outer(weights, weights) * fault_admittance(impedance + weights.prod() * series)
        for port, term in zip(ports, added.ravel(), strict=True):
            port[line] += term
    return ports


def fault_admittance(impedance: complex) -> complex:
    return 1 / (impedance if abs(impedance) > _BOLTED else 1j * _BOLTED)
