"""The buses and branches of a grid after events, for the system of any of its models to observe."""

from collections.abc import Callable

import numpy as np

from swingsim._base.arrays import Complexes
from swingsim._events.switchboard import Disturbances, all_but
from swingsim._grid.case.admittance import sum_by_bus
from swingsim._grid.dynamics.circuit import Connectivity, faulted_ports
from swingsim._grid.dynamics.model import Origin
from swingsim._systems.buses import Buses, Generation


def grid_buses(
    origin: Origin,
    connectivity: Connectivity,
    disturbances: Disturbances,
    voltages: Callable[[Complexes], Complexes],
    emf: Complexes,
    first: int = 0,
) -> Buses:
    """Machine k has the voltage ``emf[k]`` behind its impedance for each unit of the system's input ``first + k``."""
    point, units, basis = origin.point, origin.machines, origin.bus_basis
    source = connectivity.running / units.impedance
    admittance = sum_by_bus(point.grid, units.bus, source) - units.other_output.conj() / point.voltage**2
    generation = Generation(units.bus, first + np.arange(len(source)), source * emf, admittance)
    ports = np.array(faulted_ports(point.grid, disturbances)) * connectivity.closed
    whole = all_but(frozenset(fault.line for fault in disturbances.inner_faults), len(connectivity.closed))
    return Buses(origin.bus_topology, basis, voltages, ports, connectivity.closed & whole, generation)


def weighted(voltages: Complexes, inputs: Complexes) -> Complexes:
    """For the `voltages` (bus, input) that each input gives."""
    return inputs @ voltages.T
