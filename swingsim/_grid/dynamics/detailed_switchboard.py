"""What events do to the detailed model."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Bools, Floats
from swingsim._base.errors import InputError, counted, listing
from swingsim._events.disturbances import Disturbances
from swingsim._events.events import Event, Kick, PowerEvent, VoltageStep
from swingsim._events.switchboard import Condition, Readings, all_but, by_place
from swingsim._grid.dynamics.circuit import Connectivity
from swingsim._grid.dynamics.detailed_circuit import DetailedCircuit
from swingsim._grid.dynamics.detailed_system import strongest_tree, undispatchable
from swingsim._grid.dynamics.locked_flow import DeviceOutputs
from swingsim._grid.dynamics.model import GridNetwork
from swingsim._grid.dynamics.reduced_switchboard import RECORDED, ReducedSwitchboard
from swingsim._grid.dynamics.relays import dyr_relays
from swingsim._grid.dynamics.switchboard import GridCondition
from swingsim._network.network import parameters_of, part_of, topology_of
from swingsim._systems.detailed import DetailedSystem
from swingsim._systems.grid_equations import GridParameters
from swingsim._systems.ports import Ports, block
from swingsim._systems.system import System


class GridChange(NamedTuple):
    added_power: Floats
    running: Floats
    voltage_step: Floats
    ports: Ports

    def applied_to(self, intact: GridParameters) -> GridParameters:
        power = intact.power + self.added_power
        return intact._replace(power=power, running=self.running, voltage_step=self.voltage_step, ports=self.ports)


class DetailedSwitchboard(ReducedSwitchboard):
    system: DetailedSystem

    def __init__(self, circuit: DetailedCircuit, network: GridNetwork) -> None:
        super().__init__(network)
        # Making the system has refused whatever would part the network from its grid.
        self._circuit, self._describes_grid = circuit, True
        if self.origin.options["relays"]:
            self.relays, notes = dyr_relays(self)
            self.notes += notes

    def locate(self, event: Event) -> int:
        place, units = super().locate(event), self._circuit.units
        if isinstance(event, Kick) and not units.forms_grid[place]:
            raise InputError(f"{units.names[place]} follows the grid, and has no angle or speed of its own.")
        if isinstance(event, PowerEvent) and undispatchable(units.groups, len(units.names))[place]:
            raise InputError(f"{units.names[place]} is a compensator or a motor, whose power cannot be set.")
        return place

    def island(self, condition: Condition, inside: Bools) -> System | None:
        whole, network = self.system_in(condition), self.network
        assert isinstance(whole, DetailedSystem)
        if inside.sum() < 2 or network.fixed[inside].all():
            return None
        if inside.all():
            return whole
        names, rows = np.array(network.nodes)[inside].tolist(), np.flatnonzero(inside)
        transfer = block(whole.parameters.ports.transfer, rows)
        values = {key: getattr(network, key)[inside] for key in ("power", "inertia", "damping", "theta")}
        tree = strongest_tree(names, transfer, network.fixed[inside], self._circuit.units.forms_grid[inside]).replace(
            **values
        )
        # The part is a plain network, since no grid describes it.
        return whole.part(part_of(tree, parameters_of(tree), np.ones(len(names), bool)), inside)

    def generators(self) -> list[str]:
        return [name for name in self._unit_names if not self.network.fixed[self._find_node(name)]]

    @property
    def _unit_names(self) -> tuple[str, ...]:
        units = self._circuit.units
        return units.names[: np.count_nonzero(units.generator >= 0)]

    def _find_regulator(self, event: VoltageStep) -> int:
        node = self._find_machine(str(event.node))
        if not any(group.model.role == "exciter" and node in group.members for group in self.system.equations.groups):
            raise InputError(f"{self.network.nodes[node]} has no exciter, whose set point this would step.")
        return node

    def _grid_condition(self, disturbances: Disturbances, connectivity: Connectivity) -> GridCondition:
        units, topology = self._circuit.units, topology_of(self.network)
        running = all_but(disturbances.stopped, count := len(units.names))
        ports, switched = self._circuit.after(connectivity._replace(running=running), disturbances)
        live = switched.live[:count]
        island = self._machine_islands(connectivity._replace(running=live), units.attachments.bus)
        power, voltage = (by_place(steps, count).real for steps in (disturbances.power, disturbances.voltage))
        stranded = np.array(units.names)[units.is_converter & running & ~live].tolist()
        return GridCondition(
            closed=island[topology.start] == island[topology.end],
            in_service=live,
            island=np.unique(island, return_inverse=True)[1],
            change=GridChange(power, running.astype(float), voltage, ports),
            buses=self.origin.buses(switched),
            meters=_meters,
            warnings=(
                *_stranded(stranded),
                *self._blackout(disturbances, connectivity),
                *self._new_loads(disturbances),
            ),
        )

    def _new_loads(self, disturbances: Disturbances) -> Iterator[str]:
        if not disturbances.load:
            return
        circuit, changed = self._circuit, [bus for bus, _ in disturbances.load]
        if len(circuit.loads.buses) and len(new := np.setdiff1d(changed, self.grid.loads.bus)):
            yield f"Load added at a bus that had none is a constant impedance: {listing(self.grid.buses.name[new])}."
        if len(beside := np.intersect1d(changed, circuit.units.attachments.bus[circuit.units.generator < 0])):
            yield f"A change of load leaves the motors of its bus as they are: {listing(self.grid.buses.name[beside])}."

    def _injections(self, state: Floats) -> DeviceOutputs:
        system, circuit, now = self.system, self._circuit, self.system.at(state)
        now.rates()
        inputs, parameters, machines = system.inputs(state), system.parameters, np.flatnonzero(self.machines)
        power = parameters.base * now.signals["mechanical_power"] - parameters.damping * state[system.layout.frequency]
        power = np.where(
            system.equations.swings, power / (1 + now.signals["slip"] * system.equations.has_field), np.nan
        )
        phasors, tap = circuit.linear.intact.voltages(inputs), self.grid.generators.step_up_tap
        extra = -phasors * circuit.other_currents(inputs, phasors).conj()
        return DeviceOutputs(phasors, inputs[machines] * tap[self.origin.machines.generator], power[machines], extra)


def _stranded(plants: Sequence[str]) -> Iterator[str]:
    if len(plants):
        yield (
            f"An island was left with only {counted(len(plants), 'grid-following plant')}, and so with no frequency to "
            f"follow. It is taken to go dark: {listing(plants)}."
        )


def _meters(system: System, state: Floats) -> Readings:
    assert isinstance(system, DetailedSystem)
    now, parameters = system.at(state), system.parameters
    now.rates()
    field = np.where(system.equations.has_field, now.signals["field_voltage"] * parameters.running, np.nan)
    power = np.where(system.fixed, np.nan, now.signals["mechanical_power"] * parameters.base)
    return system.observe(state, RECORDED) | {"field_voltage": field, "mechanical_power": power}
