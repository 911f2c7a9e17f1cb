"""The circuit of a grid as the detailed model sees it: its nodes, its nonlinear loads and the buses it watches."""

from functools import cached_property

import numpy as np

from swingsim._base.arrays import Complexes, Floats, Ints
from swingsim._events.disturbances import Disturbances
from swingsim._grid.case.admittance import sum_by_bus
from swingsim._grid.dynamics.circuit import Connectivity
from swingsim._grid.dynamics.loads import BusLoads
from swingsim._grid.dynamics.port_circuit import Attachments, Circuit, Switched
from swingsim._grid.dynamics.units import Units, joined
from swingsim._systems.grid_equations import iterated_ports
from swingsim._systems.ports import Loads, Ports, block, iterated_block

# With more ports than this, the sparse form is the cheaper one.
MOST_DENSE_PORTS = 100


class DetailedCircuit:
    def __init__(self, units: Units, loads: BusLoads) -> None:
        self.point, self.units, self.loads = units.point, units, loads
        groups = units.groups
        self._iterated = iterated_ports(groups, len(units.names), len(loads.buses))
        self._limited = np.concatenate([np.zeros(0, int), *(g.members for g in groups if g.limits_current)])
        buses = np.r_[loads.buses, [bus for watch in units.watches for bus in watch.buses]].astype(np.int64)
        one, none = np.ones(len(buses), complex), np.zeros(len(buses), complex)
        ports = joined([units.attachments, Attachments(buses, one, none, one, none, none != 0)])
        self.linear = Circuit(self.point, ports, units.machines.other_output)

    @cached_property
    def intact(self) -> Ports:
        switched, island = self.linear.intact, np.zeros(len(self.point.voltage), np.int64)
        return self._ports(switched, self.loads.after((), self._inertia_share(island, switched)))

    def after(self, connectivity: Connectivity, disturbances: Disturbances) -> tuple[Ports, Switched]:
        """`connectivity.running` is over the nodes."""
        if (switched := self.linear.after(connectivity, disturbances)) is self.linear.intact:
            return self.intact, switched
        loads = self.intact.loads
        if disturbances.load or self.loads.follows_frequency:
            loads = self.loads.after(disturbances.load, self._inertia_share(connectivity.island, switched))
        return self._ports(switched, loads), switched

    def other_currents(self, inputs: Complexes, phasors: Complexes) -> Complexes:
        """What all ports but the machines feed each bus of the intact grid."""
        ports, others = self.linear.ports, slice(len(self.units.machines.names), None)
        currents = ports.gain * inputs - ports.admittance * phasors[ports.bus]
        return sum_by_bus(self.point.grid, ports.bus[others], currents[others])

    def short_circuit_ratios(self) -> Floats:
        """At each node: the short-circuit power that the machines give, over the rating of the converters there."""
        units, count = self.units, len(self.units.machines.names)
        buses, following = units.attachments.bus, np.flatnonzero(units.is_converter)
        machines = Attachments._make(column[:count] for column in units.attachments)
        factors, ratios = Circuit(self.point, machines, self.point.load).factors, np.full(len(buses), np.inf)
        rating = np.bincount(buses[following], units.base[following], len(self.point.voltage))
        for node in following:
            ratios[node] = 1 / (abs(factors.impedances(buses[[node]])[buses[node], 0]) * rating[buses[node]])
        return ratios

    def _inertia_share(self, island: Ints, switched: Switched) -> Floats:
        """A load that follows the frequency takes that of its island's centre of inertia, or of its infinite bus."""
        units, buses = self.units, self.loads.buses[: None if self.loads.follows_frequency else 0]
        same = (island[buses, None] == island[units.attachments.bus]) & switched.live[: len(units.names)]
        weights = same * units.inertia * ~(same & units.fixed).any(axis=1, keepdims=True)
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)

    def _ports(self, switched: Switched, loads: Loads) -> Ports:
        transfer = switched.sparse_transfer() if len(switched.live) > MOST_DENSE_PORTS else switched.dense_transfer()
        own = np.zeros(len(self.units.names), complex)
        own[self._limited] = block(transfer, self._limited).diagonal()
        rows = [switched.branches[list(watch.terms), watch.branch] * watch.scale for watch in self.units.watches]
        branches = np.array(rows, complex).reshape(-1, 2).T
        return Ports(transfer, iterated_block(transfer, self._iterated), own, self.units.immittance, loads, branches)
