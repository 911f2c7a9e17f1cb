"""What events do to the detailed model."""

from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Bools, Floats
from swingsim._base.errors import listing
from swingsim._events.switchboard import Condition, Disturbances, Readings, by_place
from swingsim._grid.dynamics.circuit import Connectivity
from swingsim._grid.dynamics.detailed_system import detailed_buses, strongest_tree
from swingsim._grid.dynamics.locked_flow import DeviceOutputs
from swingsim._grid.dynamics.model import GridNetwork
from swingsim._grid.dynamics.reduced_circuit import ReducedCircuit
from swingsim._grid.dynamics.reduced_switchboard import RECORDED, ReducedSwitchboard
from swingsim._grid.dynamics.switchboard import GridCondition
from swingsim._network.network import parameters_of, part_of, topology_of
from swingsim._systems.detailed import DetailedSystem
from swingsim._systems.grid_equations import GridParameters
from swingsim._systems.ports import Ports
from swingsim._systems.system import System


class GridChange(NamedTuple):
    added_power: Floats
    running: Floats
    ports: Ports

    def applied_to(self, intact: GridParameters) -> GridParameters:
        return intact._replace(power=intact.power + self.added_power, running=self.running, ports=self.ports)


class DetailedSwitchboard(ReducedSwitchboard):
    system: DetailedSystem

    def __init__(self, circuit: ReducedCircuit, network: GridNetwork) -> None:
        super().__init__(network)
        # Making the system has refused whatever would part the network from its grid.
        self._circuit, self._describes_grid = circuit, True

    def island(self, condition: Condition, inside: Bools) -> System | None:
        whole, network = self.system_in(condition), self.network
        assert isinstance(whole, DetailedSystem)
        if inside.sum() < 2 or network.fixed[inside].all():
            return None
        if inside.all():
            return whole
        names, rows = np.array(network.nodes)[inside].tolist(), np.flatnonzero(inside)
        transfer = np.asarray(whole.parameters.ports.transfer)[np.ix_(rows, rows)]
        values = {key: getattr(network, key)[inside] for key in ("power", "inertia", "damping", "theta")}
        tree = strongest_tree(names, transfer, network.fixed[inside]).replace(**values)
        # The part is a plain network, since no grid describes it.
        return whole.part(part_of(tree, parameters_of(tree), np.ones(len(names), bool)), inside)

    def _grid_condition(self, disturbances: Disturbances, connectivity: Connectivity) -> GridCondition:
        circuit, topology = self._circuit, topology_of(self.network)
        changed = disturbances._replace(power=()) != Disturbances()
        ports, voltages = circuit.after(connectivity, disturbances) if changed else circuit.whole
        island = self._machine_islands(connectivity)
        return GridCondition(
            closed=island[topology.start] == island[topology.end],
            in_service=connectivity.running,
            island=np.unique(island, return_inverse=True)[1],
            change=GridChange(
                by_place(disturbances.power, len(island)).real, connectivity.running.astype(float), ports
            ),
            buses=detailed_buses(self.origin, circuit, connectivity, disturbances, voltages),
            meters=self._meters,
            warnings=self._blackout(disturbances, connectivity) + self._new_loads(disturbances),
        )

    def _new_loads(self, disturbances: Disturbances) -> tuple[str, ...]:
        new = np.setdiff1d([bus for bus, _ in disturbances.load], self._circuit.load_buses).astype(int)
        if self._circuit.linear or not len(new):
            return ()
        return (f"Load added at a bus that had none is a constant impedance: {listing(self.grid.buses.name[new])}.",)

    def _injections(self, state: Floats) -> DeviceOutputs:
        system, circuit, now = self.system, self._circuit, self.system.at(state)
        ports, nodes = now.network(now.emf, now.slip), system.layout.nodes
        now.rates(ports)
        inputs, parameters = np.asarray(ports[2]), system.parameters
        power = parameters.base * now.signals["mechanical_power"] - parameters.damping * state[system.layout.frequency]
        power = np.where(system.equations.swings, power / (1 + now.slip * system.equations.has_field), np.nan)
        phasors = circuit.whole[1] @ inputs
        extra = circuit.extra_load(np.abs(phasors), float(state[nodes]) / system.equations.speed)
        return DeviceOutputs(phasors, inputs[:nodes] * circuit.tap, power, extra)

    def _meters(self, system: System, state: Floats) -> Readings:
        assert isinstance(system, DetailedSystem)
        now, parameters = system.at(state), system.parameters
        phasors = now.network(now.emf, now.slip)
        now.rates(phasors)
        field = np.where(system.equations.has_field, now.signals["field_voltage"] * parameters.running, np.nan)
        power = np.where(system.fixed, np.nan, now.signals["mechanical_power"] * parameters.base)
        readings = system.observe(state, RECORDED)
        return readings | {"field_voltage": field, "mechanical_power": power}
