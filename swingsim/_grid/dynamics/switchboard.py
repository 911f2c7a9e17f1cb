"""What the switchboards of all models of a grid share: the names of buses, branches and machines."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._base.errors import InputError, counted, listing, suggestion
from swingsim._events.events import (
    BusFault,
    Event,
    Fault,
    GeneratorTrip,
    Kick,
    LineEvent,
    LineFault,
    LoadEvent,
    PowerEvent,
    faulted_end,
)
from swingsim._events.switchboard import Condition, Disturbances, Switchboard, all_but, by_place
from swingsim._grid.case.case import bus_row
from swingsim._grid.case.checks import machine_names
from swingsim._grid.case.tables import GENERATOR_KINDS
from swingsim._grid.dynamics.circuit import Connectivity, connectivity_of, consumption, demand
from swingsim._grid.dynamics.model import GridNetwork, describes_grid, origin_of
from swingsim._network.loading import injection_of
from swingsim._network.network import topology_of
from swingsim._systems.buses import Buses
from swingsim._systems.system import System

# The share by which an event that is meant to take all of a power may miss it.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class GridCondition(Condition):
    buses: Buses


class GridSwitchboard(Switchboard):
    """Lines are located by the row of their branch, buses by their row, and machines by their node."""

    machines: Bools

    def __init__(self, network: GridNetwork) -> None:
        super().__init__(network)
        self.origin, self.grid, self.notes = origin_of(network), network.grid, network.notes
        self.machines = np.isin(network.nodes, self.origin.machines.names)
        self._describes_grid = describes_grid(network)

    def locate(self, event: Event) -> int:
        if not (self._describes_grid or isinstance(event, PowerEvent | Kick)):
            raise InputError(
                "it acts on the grid, but the coupling, the frustration or the node model was replaced, so that it no "
                "longer describes its grid. Change the grid's branches instead, and make the model again."
            )
        return super().locate(event)

    def system_in(self, condition: Condition) -> System:
        system = super().system_in(condition)
        if isinstance(condition, GridCondition):
            system.buses = condition.buses
        return system

    def buses(self) -> list[str]:
        return self.grid.buses.name[~self.grid.buses.star].tolist()

    def bus_name(self, place: int) -> str:
        return str(self.grid.buses.name[place])

    def branches(self) -> list[tuple[str, str, str]]:
        names, branches = self.grid.buses.name, self.grid.branches
        columns = names[branches.from_bus], names[branches.to_bus], branches.circuit
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def ratings(self) -> Floats:
        return self.grid.branches.rating

    def loads(self) -> dict[str, complex]:
        drawn = consumption(self.origin.point) * self.grid.base_mva
        return {self.bus_name(bus): drawn[bus] for bus in np.flatnonzero(drawn.real > 0).tolist()}

    def transformers(self) -> Bools:
        buses, branches = self.grid.buses, self.grid.branches
        ends = np.array([branches.from_bus, branches.to_bus])
        levels = buses.base_kv[ends]
        changes_level = (levels[0] != levels[1]) & levels.all(axis=0)
        return (branches.tap != 1) | (branches.shift != 0) | changes_level | buses.star[ends].any(axis=0)

    def _check_fault(self, fault: Fault) -> None:
        if isinstance(fault, LineFault) and faulted_end(fault) is None and self.transformers()[self._find_line(fault)]:
            raise InputError("that branch is a transformer, so a fault can only be at an end: position 0 or 1.")

    def _find_line(self, event: LineEvent) -> int:
        start, end = (self.grid.buses.name[bus_row(self.grid, bus)] for bus in (event.from_node, event.to_node))
        return self.origin.bus_topology.find_line(start, end, event.circuit)

    def _find_bus(self, event: BusFault | LoadEvent) -> int:
        return bus_row(self.grid, event.bus)

    def _find_generator(self, event: GeneratorTrip) -> int:
        return self._find_machine(str(event.node))

    def _find_node(self, name: object) -> int:
        index = topology_of(self.network).index
        return index[str(name)] if str(name) in index else self._find_machine(str(name))

    def _find_machine(self, name: str) -> int:
        names = self._unit_names
        found = [row for row, own in enumerate(names) if name in (own, own.rpartition(":")[0])]
        if len(found) > 1:
            raise InputError(f"bus {name} has {len(found)} machines. Choose from {listing(names[k] for k in found)}.")
        if not found:
            self._refuse_without_rotor(name)
            hint = suggestion(name, names) or f" The machines are {listing(names)}."
            raise InputError(f'{self.grid.name} has no machine "{name}" in service.{hint}')
        return topology_of(self.network).index[names[found[0]]]

    @property
    def _unit_names(self) -> tuple[str, ...]:
        """The generators that are nodes."""
        return self.origin.machines.names

    def _refuse_without_rotor(self, name: str) -> None:
        for row, own in enumerate(machine_names(self.grid)):
            if name in (own, bus := own.rpartition(":")[0]):
                output = self.origin.point.generation[row] * self.grid.base_mva
                raise InputError(
                    f"the {GENERATOR_KINDS[self.grid.generators.kind[row]]} {own} has no rotor, and is a negative load "
                    f"here. To trip it, use a load step of mw = {output.real:.6g} and mvar = {output.imag:.6g} at bus "
                    f"{bus}."
                )

    def _condition(self, disturbances: Disturbances) -> Condition:
        if not self._describes_grid:
            return super()._condition(disturbances)
        closed = all_but(disturbances.opened, len(self.grid.branches))
        running = all_but(disturbances.stopped, len(self.machines))[self.machines]
        connectivity = connectivity_of(
            self.origin.point, self.origin.machines, closed, running, self.network.fixed[self.machines]
        )
        condition = self._grid_condition(disturbances, connectivity)
        before = consumption(self.origin.point).real
        added = by_place(disturbances.load, len(before)).real / self.grid.base_mva
        before, load = np.maximum([before, before + added], 0)
        shed = by_place(disturbances.shed_load, len(before)).real / self.grid.base_mva
        wanted = np.maximum(before, (before + added + shed) * (shed > 0))
        served, supplying = load * connectivity.fed, np.ones(len(self.machines), bool)
        supplying[self.machines] = np.isin(self._machine_islands(connectivity), connectivity.island[served > 0])
        return replace(
            condition,
            load_lost=np.maximum(wanted, load) - served,
            load_served=served,
            supplying=supplying,
            warnings=(*self._impossible(disturbances), *condition.warnings),
        )

    def _impossible(self, disturbances: Disturbances) -> Iterator[str]:
        """Warnings of changes that no load or machine can make. They are the same all along a ramp."""
        point, units, base = self.origin.point, self.origin.machines, self.grid.base_mva
        if disturbances.load:
            before, change = consumption(point).real * base, by_place(disturbances.load, len(point.load)).real
            for bus in np.flatnonzero(np.maximum(before, 0) * (1 + _ROUNDING) + change < -_ROUNDING):
                yield (
                    f"More load is shed at bus {self.grid.buses.name[bus]} than the {max(before[bus], 0):.6g} MW that "
                    "it has, so the rest acts as generation."
                )
        if disturbances.power:
            before = injection_of(self.network)[self.machines]
            change = by_place(disturbances.power, len(self.machines)).real[self.machines]
            generators = self.grid.generators.take(units.generator)
            most = np.where(generators.p_max > generators.p_min, generators.p_max, np.inf)
            for row in np.flatnonzero((before > 0) & (before + change < -_ROUNDING * before)):
                yield (
                    f"More power is taken from machine {units.names[row]} than the {before[row] * base:.6g} MW that it "
                    "gives, so it runs as a motor. Steps and ramps of power are in per unit."
                )
            for row in np.flatnonzero((change > 0) & (before + change > most * (1 + _ROUNDING))):
                yield (
                    f"Machine {units.names[row]} is driven past its maximum of {most[row] * base:.6g} MW. Steps and "
                    "ramps of power are in per unit."
                )

    def _grid_condition(self, disturbances: Disturbances, connectivity: Connectivity) -> GridCondition:
        raise NotImplementedError

    def _machine_islands(self, connectivity: Connectivity, buses: Ints | None = None) -> Ints:
        """Of the machines, or of the units at `buses`. One that is not running is an island of its own."""
        alone = connectivity.island.max() + np.cumsum(~connectivity.running)
        own = connectivity.island[self.origin.machines.bus if buses is None else buses]
        return np.where(connectivity.running, own, alone)

    def _blackout(self, disturbances: Disturbances, connectivity: Connectivity) -> tuple[str, ...]:
        if connectivity.fed.all():
            return ()
        point, dark = self.origin.point, self.grid.buses.name[~connectivity.fed]
        lost = (demand(point, disturbances) - point.load + consumption(point)).real[
            ~connectivity.fed
        ].sum() * self.grid.base_mva
        return (f"{counted(len(dark), 'bus', 'buses')} with {lost:.6g} MW of load lost all supply: {listing(dark)}.",)
