"""The nodes of the detailed model: machines and grid-forming inverters, then current sources, then motors."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple, TypeVar

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats, Ints
from swingsim._base.errors import InputError
from swingsim._components.component import CurrentSource, Device, Governor, Injector, Motor, Source
from swingsim._components.groups import DeviceGroup
from swingsim._grid.case.case import Case, bus_row
from swingsim._grid.case.checks import machine_names
from swingsim._grid.case.records import DynamicRecord
from swingsim._grid.dynamics.devices import Devices, fields_of, refusal, values_of
from swingsim._grid.dynamics.loads import drawn_power
from swingsim._grid.dynamics.machines import Machines, machines
from swingsim._grid.dynamics.port_circuit import Attachments
from swingsim._grid.power_flow.solution import OperatingPoint

_Table = TypeVar("_Table", Attachments, "_Nodes")


class Watch(NamedTuple):
    """What one control measures away from its terminal."""

    buses: tuple[int, int, int]  # the remote one, and the two ends of the branch
    branch: int
    terms: tuple[int, int]  # the rows of `Buses.ports` that give its current from those ends
    scale: float  # from the system base to the unit's


class _Nodes(NamedTuple):
    """Phasors are on the unit's base, and on its side of a step-up transformer in its record."""

    names: np.ndarray
    generator: Ints  # −1 for a motor
    base: Floats  # over the system base
    emf: Complexes  # behind the impedance in the power flow, and 0 for a current source
    immittance: Complexes  # as in `Ports`


class Units:
    """Arrays are over the nodes, as in `_Nodes`. The generators `own` will follow a user's node model.

    Attributes:
        machines: The first nodes, which form the grid, as the rest of the package sees them.
        groups: The devices of all but the `own` nodes.
    """

    def __init__(self, point: OperatingPoint, devices: Devices, own: Collection[int]) -> None:
        self.point = point
        values = {model: values_of(model, list(records.values())) for model, records in devices.by_model.items()}
        by_kind = [(model, list(rows)) for model, rows in devices.by_model.items() if issubclass(model, CurrentSource)]
        following = np.array([row for _, rows in by_kind for row in rows], np.int64)
        self.machines = _machines(point, devices, values, list(own), following)
        motors = {model: _motors(point, model, records) for model, records in devices.motors.items()}
        parts = [_sources(point, self.machines, own), _current_sources(point, following), *motors.values()]
        self.attachments = joined([attachments for _, attachments in parts])
        names, self.generator, self.base, self.emf, self.immittance = joined([nodes for nodes, _ in parts])
        self.names, count = tuple(names.tolist()), len(self.machines.names)
        self.inertia, self.damping = np.pad(
            [self.machines.inertia, self.machines.damping], ((0, 0), (0, len(names) - count))
        )
        self.forms_grid, self.own = np.arange(len(names)) < count, np.isin(self.generator, list(own))
        self.is_converter = self._of(devices, lambda model: model.role == "converter")
        drooping = self._of(devices, lambda model: issubclass(model, Source) and bool(model.droop))
        self.fixed = self.forms_grid & (self.inertia == 0) & ~drooping
        self.watches: list[Watch] = []
        node_of = {row: node for node, row in enumerate(self.generator.tolist())}
        placed = [(model, [node_of[row] for row in rows], rows) for model, rows in devices.by_model.items()]
        node_of_name = {name: node for node, name in enumerate(self.names)}
        placed += [(m, [node_of_name[name] for name in motors[m][0].names], rows) for m, rows in devices.motors.items()]
        groups = [self._group(model, np.array(nodes), list(records.values())) for model, nodes, records in placed]
        self.groups = sorted((g for g in groups if len(g.members)), key=lambda g: not issubclass(g.model, Injector))
        # A machine with no record of its windings, and an infinite bus, are constant voltages.
        plain = ~self.own
        for group in (group for group in self.groups if issubclass(group.model, Injector)):
            plain[group.members] = False
        self.groups[:0] = [constant_voltages(np.flatnonzero(plain))] * bool(plain.any())

    def _of(self, devices: Devices, test: Callable[[type[Device]], bool]) -> Bools:
        return np.isin(self.generator, [row for model, rows in devices.by_model.items() if test(model) for row in rows])

    def _group(self, model: type[Device], nodes: Ints, records: list[DynamicRecord]) -> DeviceGroup:
        grid, free = self.point.grid, ~self.fixed[nodes]
        nodes, records = nodes[free], [record for record, kept in zip(records, free, strict=True) if kept]
        values = values_of(model, records) | {"MBASE": self.base[nodes] * grid.base_mva}
        values["speed"] = np.full(len(nodes), 2 * np.pi * grid.base_hz)
        partners = np.array([self._partner(model, record) for record in records], np.int64)
        watches = np.array([self._watch(model, *pair) for pair in zip(records, nodes, strict=True)], np.int64).T
        return DeviceGroup(model, nodes, values, partners, watches=watches if (watches >= 0).any() else None)

    def _partner(self, model: type[Device], record: DynamicRecord) -> int:
        """The machine on a governor's second shaft, or −1."""
        if not issubclass(model, Governor) or not model.partner:
            return -1
        bus, unit = fields_of(model, record, model.partner)
        names = [name.upper() for name in self.machines.names]
        if bus != "0" and ((name := f"{bus}:{unit}") not in names or name == record.machine):
            given = " and ".join(model.partner.split())
            raise refusal(record, f"{given} must name another machine in service, and they name {name}.")
        return -1 if bus == "0" else names.index(name)

    def _watch(self, model: type[Device], record: DynamicRecord, node: int) -> tuple[int, int]:
        """A column of `DeviceGroup.watches`."""
        (remote,) = fields_of(model, record, model.watched_bus) or ["0"]
        start, end, circuit = fields_of(model, record, model.watched_branch) or ["0"] * 3
        has_bus, has_branch = remote not in ("0", record.bus), "0" not in (start, end)
        if has_bus or has_branch:
            grid = self.point.grid
            try:
                names = remote if has_bus else record.bus, *((start, end) if has_branch else [record.bus] * 2)
                bus, near, far = (bus_row(grid, name) for name in names)
                branch = _branch(grid, near, far, circuit) if has_branch else 0
            except InputError as error:
                raise refusal(record, f"it measures what is not in service: {error}") from None
            terms = (0, 1) if grid.branches.from_bus[branch] == near else (3, 2)
            self.watches.append(Watch((bus, near, far), branch, terms, 1 / self.base[node]))
        return (len(self.watches) - 1 if has_bus else -1), (len(self.watches) - 1 if has_branch else -1)


def constant_voltages(members: Ints) -> DeviceGroup:
    return DeviceGroup(Source, members, {}, np.full(len(members), -1))


def joined(tables: Sequence[_Table]) -> _Table:
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


def _machines(
    point: OperatingPoint, devices: Devices, values: dict[type[Device], dict[str, Floats]], own: list[int], others: Ints
) -> Machines:
    """Each source as a classical machine behind the right impedance."""
    generators = point.grid.generators
    kind, impedance, h, d = (getattr(generators, key).astype(object) for key in ("kind", "impedance", "h", "d"))
    kind[own], h[own] = "machine", np.where(generators.h[own] == 0, np.nan, generators.h[own])
    for model, records in devices.by_model.items():
        rows = list(records)
        if issubclass(model, Source) and model.has_field:
            impedance[rows] = np.nan_to_num(generators.impedance[rows].real) + 1j * values[model]["Xppd"]
        elif issubclass(model, Source) and model.droop:
            kind[rows], h[rows], d[rows] = "machine", 0.0, 1 / values[model][model.droop]
    generators = replace(generators, kind=kind.tolist(), impedance=impedance, h=h, d=d)
    return machines(replace(point, grid=replace(point.grid, generators=generators)), modelled=others)


def _sources(point: OperatingPoint, units: Machines, own: Collection[int]) -> tuple[_Nodes, Attachments]:
    generators = point.grid.generators.take(units.generator)
    rating, tap = generators.base_mva / point.grid.base_mva, generators.step_up_tap
    base = np.where(np.isin(units.generator, list(own)), 1.0, rating)
    impedance = (units.impedance / tap**2 - generators.step_up / rating) * base
    nodes = _Nodes(np.array(units.names, str), units.generator, base, units.emf / tap, impedance)
    return nodes, Attachments.of_sources(units.bus, units.impedance, tap, tap / base)


def _current_sources(point: OperatingPoint, rows: Ints) -> tuple[_Nodes, Attachments]:
    """The admittance that gives each its current in the power flow is in the matrix, so the iteration starts there."""
    generators = point.grid.generators.take(rows)
    base, tap, step_up = generators.base_mva / point.grid.base_mva, generators.step_up_tap, generators.step_up
    voltage = point.phasors[generators.bus] / tap
    current = (point.generation[rows] / base / voltage).conj()
    admittance, share = -current / (voltage + step_up * current), 1 + step_up * current / voltage
    nodes = _Nodes(np.array(machine_names(point.grid), str)[rows], rows, base, 0 * current, admittance)
    gain = share * base / tap
    return nodes, Attachments(generators.bus, gain, gain * admittance / tap, share / tap, share * step_up, rows >= 0)


def _motors(point: OperatingPoint, model: type[Motor], records: dict[int, DynamicRecord]) -> tuple[_Nodes, Attachments]:
    """The admittance of each motor at rest is taken out of that of its bus's loads."""
    grid, rows, p = point.grid, list(records), SimpleNamespace(**values_of(model, list(records.values())))
    bus, power = grid.loads.bus[rows], drawn_power(point)[rows].real
    base, impedance = model.rating(p, power * grid.base_mva) / grid.base_mva, model.impedance(p)
    admittance = model.admittance(p, power / base / point.voltage[bus] ** 2)
    for place in np.flatnonzero(np.isnan(admittance)):
        given = f"{base[place] * grid.base_mva:g} MVA cannot draw the {power[place] * grid.base_mva:g} MW of its load"
        raise refusal(records[rows[place]], f"a motor of {given} at any slip.")
    names = np.array([f"{grid.buses.name[grid.loads.bus[row]]}:motor {grid.loads.id[row].strip()}" for row in rows])
    nodes = _Nodes(names, np.full(len(rows), -1), base, point.phasors[bus] * (1 - impedance * admittance), impedance)
    ports = Attachments.of_sources(bus, impedance / base, np.ones(len(rows)), 1 / base)
    return nodes, ports._replace(admittance=ports.admittance - admittance * base, generates=~ports.generates)


def _branch(grid: Case, start: int, end: int, circuit: str) -> int:
    """A branch with no parallel one needs no `circuit`."""
    ends = grid.branches.from_bus, grid.branches.to_bus
    between = np.flatnonzero(((ends[0] == start) & (ends[1] == end)) | ((ends[0] == end) & (ends[1] == start)))
    named = [row for row in between if grid.branches.circuit[row].upper() == circuit]
    if not named and not (len(between) == 1 and circuit in ("", "0")):
        raise InputError(f'there is no branch {grid.buses.name[start]}–{grid.buses.name[end]}, circuit "{circuit}".')
    return int(named[0] if named else between[0])
