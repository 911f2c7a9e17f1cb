"""A locked state of a reduced model, put into the AC power flow equations of the whole grid."""

from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Complexes, Floats
from swingsim._grid.case.admittance import bus_admittance, sum_by_bus
from swingsim._grid.dynamics.machines import Machines
from swingsim._grid.power_flow.solution import OperatingPoint


class DeviceOutputs(NamedTuple):
    """What the devices of a model say of one state, on the system base."""

    phasors: Complexes  # (bus,)
    emf: Complexes  # (machine,) behind its impedance
    air_gap_power: Floats  # (machine,) that keeps its speed steady. NaN where there is no rotor to balance.
    extra_load: Complexes | float = 0.0  # (bus,) beyond a constant admittance


def power_mismatch(point: OperatingPoint, machines: Machines, given: DeviceOutputs) -> float:
    """The largest |V conj(Y V) + load − generation| at a bus, with the admittances of the unreduced grid.

    A machine's active power is taken from its turbine, less its losses, and not from the circuit. So the equations
    hold only where every rotor is in balance, and the reduced circuit is true to the grid.
    """
    voltage, terminal = given.phasors, given.phasors[machines.bus]
    current = (given.emf - terminal) / machines.impedance
    surplus = np.nan_to_num(given.air_gap_power - (given.emf * current.conj()).real)
    generation = sum_by_bus(point.grid, machines.bus, terminal * current.conj() + surplus)
    load = (point.load - machines.other_output) * (np.abs(voltage) / point.voltage) ** 2 + given.extra_load
    return float(np.abs(voltage * (bus_admittance(point.grid) @ voltage).conj() + load - generation).max())
