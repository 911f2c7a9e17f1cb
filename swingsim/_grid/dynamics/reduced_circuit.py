"""The circuit of a grid as the detailed model sees it: reduced to its machines and its nonlinear loads."""

from functools import cached_property

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats
from swingsim._components.loads.ieelal import LoadLaw, eased
from swingsim._events.switchboard import Disturbances, by_place
from swingsim._grid.case.admittance import sum_by_bus
from swingsim._grid.dynamics.circuit import Connectivity, bus_voltages, connectivity_of
from swingsim._grid.dynamics.machines import Machines
from swingsim._grid.power_flow.solution import OperatingPoint
from swingsim._systems.ports import Ports


class ReducedCircuit:
    """A machine's own quantities are on its `base`, and on its side of a step-up transformer in its record.

    Attributes:
        load_buses: The buses that are ports. Where all loads are impedances there are none.
        emf: The voltage behind each machine's impedance in the power flow.
    """

    def __init__(
        self, point: OperatingPoint, units: Machines, base: Floats, laws: tuple[LoadLaw, LoadLaw], fixed: Bools
    ) -> None:
        self.point, self.units, self.base, self.laws, self.fixed = point, units, base, laws, fixed
        grid, loads = point.grid, point.grid.loads
        generators, voltage = grid.generators.take(units.generator), point.voltage[loads.bus]
        self.tap = generators.step_up_tap
        self._impedance = (
            units.impedance / self.tap**2 - generators.step_up * grid.base_mva / generators.base_mva
        ) * base
        self.emf = units.emf / self.tap
        drawn = (loads.power + loads.current * voltage + loads.admittance * voltage**2) * (loads.kind == "load")
        self._consumed = sum_by_bus(grid, loads.bus, drawn)
        self.linear = all(law.is_impedance for law in laws)
        self.load_buses = np.flatnonzero((self._consumed != 0) & (not self.linear))

    @cached_property
    def whole(self) -> tuple[Ports, Complexes]:
        every = np.ones(len(self.base), bool)
        closed = np.ones(len(self.point.grid.branches), bool)
        return self.after(connectivity_of(self.point, self.units, closed, every, self.fixed), Disturbances())

    def after(self, connectivity: Connectivity, disturbances: Disturbances) -> tuple[Ports, Complexes]:
        """The ports, and the voltage (bus, port) that each input gives each bus."""
        point, units, buses = self.point, self.units, self.load_buses
        emf = np.eye(len(self.base), len(self.base) + len(buses)) * (self.tap + 0j)[:, None]
        injected = np.zeros((len(point.voltage), emf.shape[1]))
        injected[buses, len(self.base) + np.arange(len(buses))] = connectivity.fed[buses]
        voltages = bus_voltages(point, units, connectivity, disturbances, emf, injected)
        currents = (emf - voltages[units.bus]) * (connectivity.running / units.impedance * self.tap / self.base)[
            :, None
        ]
        added = by_place(disturbances.load, len(point.voltage)) / point.grid.base_mva
        load = (self._consumed + added)[buses].conj() / point.voltage[buses] ** 2
        transfer = np.vstack([currents, voltages[buses]])
        return Ports(transfer, self._impedance, load, point.voltage[buses], self._shares(connectivity)), voltages

    def extra_load(self, voltage: Floats, slip: float) -> Complexes:
        """What the consumers of each bus draw beyond a constant admittance, in a locked state of the intact grid."""
        ratio = eased(np, voltage) / eased(np, self.point.voltage)
        active, reactive = (np.asarray(law.admittance(ratio, slip)) - 1 for law in self.laws)
        return (self._consumed.real * active + 1j * self._consumed.imag * reactive) * (
            voltage / self.point.voltage
        ) ** 2

    def _shares(self, connectivity: Connectivity) -> Floats:
        """A load that follows the frequency takes that of its island's centre of inertia, or of its infinite bus."""
        if not any(law.frequency for law in self.laws):
            return np.zeros((0, len(self.base)))
        same = (
            connectivity.island[self.load_buses, None] == connectivity.island[self.units.bus]
        ) & connectivity.running
        weights = same * self.units.inertia * ~(same & self.fixed).any(axis=1, keepdims=True)
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
