"""The detailed model: machines with their windings and controls, and inverters, on an algebraic network."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from swingsim._base.arguments import number
from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._base.errors import InputError, listing, suggestion
from swingsim._base.limits import require_memory
from swingsim._components.component import Device
from swingsim._components.governors.ieeeg1 import IEEEG1
from swingsim._components.groups import DeviceGroup
from swingsim._components.inverters.regfma1 import REGFMA1
from swingsim._components.loads.ieelal import IEELAL, LoadLaw
from swingsim._components.machines.gencls import GENCLS
from swingsim._components.machines.wound_rotor import WoundRotor
from swingsim._grid.case.case import Case
from swingsim._grid.case.checks import machine_names, note_on
from swingsim._grid.case.islands import require_one_island
from swingsim._grid.case.records import DynamicRecord, classical_notes
from swingsim._grid.dynamics.detailed_switchboard import DetailedSwitchboard
from swingsim._grid.dynamics.detailed_system import (
    resting_power,
    started_system,
    strongest_tree,
    system_with_own_devices,
)
from swingsim._grid.dynamics.devices import Devices, devices_of, refusal, values_of
from swingsim._grid.dynamics.machines import Machines, machines
from swingsim._grid.dynamics.model import GridNetwork, Origin, with_origin
from swingsim._grid.dynamics.reduced_circuit import ReducedCircuit
from swingsim._grid.power_flow.solution import OperatingPoint, operating_point
from swingsim._network.network import parameters_of
from swingsim._network.node_groups import NodeModels
from swingsim._network.values import frozen
from swingsim._systems.systems import system_of

if TYPE_CHECKING:
    import xarray as xr

LoadShares = Mapping[str, float]

_EXPONENTS = {"impedance": 2.0, "current": 1.0, "power": 0.0}


def detailed(
    grid: Case,
    power_flow: "xr.Dataset | None",
    active_load: LoadShares | None,
    reactive_load: LoadShares | None,
    node_model: NodeModels | None,
) -> GridNetwork:
    require_one_island(grid, "the detailed model")
    point = operating_point(grid, power_flow)
    if node_model is None:
        return detailed_at(point, active_load, reactive_load)
    if not isinstance(node_model, Mapping):
        raise InputError('node_model must name its generators, as in node_model={"3:1": Inverter()}.')
    network = detailed_at(point, active_load, reactive_load, [str(name) for name in node_model])
    network = network.replace(node_model=node_model)
    rest = system_of(network).rest
    return network.replace(theta=rest)


def detailed_at(
    point: OperatingPoint,
    active_load: LoadShares | None = None,
    reactive_load: LoadShares | None = None,
    own: Sequence[str] = (),
) -> GridNetwork:
    """The generators named in `own` will follow a user's node model, in place of their records."""
    grid, names = point.grid, machine_names(point.grid)
    for name in set(own) - set(names):
        hint = suggestion(name, names) or f" They are {listing(names)}."
        raise InputError(f'node_model: {grid.name} has no generator "{name}" in service.{hint}')
    is_own = np.isin(names, own)
    devices = devices_of(point, np.flatnonzero(is_own).tolist())
    values = {model: values_of(model, list(records.values())) for model, records in devices.by_model.items()}

    # The rest of the package then sees each source as a classical machine behind the right impedance.
    kind, impedance, h, d = (getattr(grid.generators, key).copy() for key in ("kind", "impedance", "h", "d"))
    h[is_own & (h == 0)] = np.nan
    for model, records in devices.by_model.items():
        rows = list(records)
        if issubclass(model, WoundRotor):
            impedance[rows] = np.nan_to_num(impedance[rows].real) + 1j * values[model]["Xppd"]
        elif model is REGFMA1:
            kind[rows], h[rows], d[rows] = "machine", 0.0, 1 / values[model]["mp"]
    generators = replace(grid.generators, kind=np.where(is_own, "machine", kind), impedance=impedance, h=h, d=d)
    units = machines(replace(point, grid=replace(grid, generators=generators)))
    if len(units.names) < 2:
        raise InputError(f"{grid.name} has fewer than two machines or inverters, so nothing in it can swing.")
    require_memory(64 * len(units.names) * len(grid.buses), "the detailed model", "Use the structure-preserving one.")

    own_nodes, inverter = is_own[units.generator], np.isin(units.generator, list(devices.by_model.get(REGFMA1, ())))
    fixed = (units.inertia == 0) & ~inverter
    base = np.where(own_nodes, 1.0, generators.base_mva[units.generator] / grid.base_mva)
    laws = _load_laws(devices, active_load, reactive_load)
    circuit = ReducedCircuit(point, units, base, laws, fixed)
    count, emf = len(base), np.abs(circuit.emf)
    transfer = np.outer(base * emf, emf) * np.asarray(circuit.whole[0].transfer)[:count, :count]
    network = strongest_tree(units.names, transfer, fixed)
    network = network.replace(
        power=resting_power(circuit), inertia=units.inertia, damping=units.damping, name=grid.name
    )
    groups, untrue = _groups(devices, values, circuit, own_nodes), classical_notes(grid.records)
    start = started_system(network, circuit, [_classical(np.flatnonzero(own_nodes)), *groups] if own else groups)
    assert start.rest is not None
    notes = [*grid.notes, *(note for note in units.notes if note not in untrue), *devices.notes]
    notes += _reactance_notes(grid, groups, units)
    notes += _load_notes(devices, laws, active_load is None and reactive_load is None)
    shares = {"active_load": active_load and dict(active_load), "reactive_load": reactive_load and dict(reactive_load)}
    origin = Origin(
        model="detailed",
        options=shares | {"own": list(own)},
        point=point,
        machines=units,
        intact=parameters_of(network),
        rest=frozen(start.rest),
        notes=(*notes, *_widening_notes(start.equations.groups, units.names)),
        switchboard=partial(DetailedSwitchboard, circuit),
        system=partial(system_with_own_devices, circuit, groups, own_nodes),
        share_without_controls=devices.share_without_controls,
    )
    return with_origin(network.replace(theta=start.rest), origin)


def _groups(
    devices: Devices, values: dict[type[Device], dict[str, Floats]], circuit: ReducedCircuit, own: Bools
) -> list[DeviceGroup]:
    """A machine with no record of its windings, and an infinite bus, are classical."""
    grid, units = circuit.point.grid, circuit.units
    node_of = {name.upper(): node for node, name in enumerate(units.names)}
    groups, classical = [], ~own
    for model, records in devices.by_model.items():
        members = np.searchsorted(units.generator, list(records))
        partners = np.array([_partner(record, node_of) if model is IEEEG1 else -1 for record in records.values()])
        given = values[model] | {"MBASE": circuit.base[members] * grid.base_mva}
        given["speed"] = np.full(len(members), 2 * np.pi * grid.base_hz)
        if model is not GENCLS and (free := ~circuit.fixed[members]).any():
            classical[members[free]] &= model.role != "machine"
            groups.append(DeviceGroup(model, members[free], {k: row[free] for k, row in given.items()}, partners[free]))
    return [_classical(np.flatnonzero(classical)), *groups] if classical.any() else groups


def _classical(members: Ints) -> DeviceGroup:
    return DeviceGroup(GENCLS, members, {}, np.full(len(members), -1))


def _partner(record: DynamicRecord, node_of: dict[str, int]) -> int:
    """The machine on the second shaft of an IEEEG1."""
    if not (bus := round(float(record.values[0].upper().replace("D", "E")))):
        return -1
    if (name := f"{bus}:{record.values[1].strip().upper()}") not in node_of or name == record.machine:
        raise refusal(record, f"JBUS and M must name another machine in service, and they name {name}.")
    return node_of[name]


def _load_laws(devices: Devices, active: LoadShares | None, reactive: LoadShares | None) -> tuple[LoadLaw, LoadLaw]:
    """Shares that are given take the place of the file's IEELAL."""
    laws = LoadLaw(), LoadLaw()
    if devices.loads is not None:
        laws = IEELAL.laws(np.concatenate(list(values_of(IEELAL, [devices.loads]).values())))
    return _law("active_load", active) or laws[0], _law("reactive_load", reactive) or laws[1]


def _law(argument: str, shares: LoadShares | None) -> LoadLaw | None:
    if shares is None:
        return None
    if not isinstance(shares, Mapping):
        raise InputError(f'{argument} must be shares such as {{"impedance": 0.5, "power": 0.5}}, not {shares!r}.')
    for key in shares.keys() - _EXPONENTS.keys():
        hint = suggestion(str(key), _EXPONENTS) or f" Use {listing(_EXPONENTS)}."
        raise InputError(f'{argument} has no share "{key}".{hint}')
    parts = tuple(number(f"{key} in {argument}", shares.get(key, 0.0)) for key in _EXPONENTS)
    if abs(sum(parts) - 1) > 1e-6:
        raise InputError(f"the shares of {argument} must add up to 1, not {sum(parts):g}.")
    return LoadLaw(parts, tuple(_EXPONENTS.values()))


def _reactance_notes(grid: Case, groups: Sequence[DeviceGroup], units: Machines) -> list[str]:
    """PSS/E expects the source reactance of the RAW file to be X''d."""
    reactance, differing = grid.generators.case_reactance[units.generator], []
    for group in (group for group in groups if "Xppd" in group.values):
        differing += group.members[np.abs(reactance[group.members] / group.values["Xppd"] - 1) > 0.01].tolist()
    names = [units.names[node] for node in sorted(differing)]
    return note_on("Used X''d, and not the different source reactance of the case file, for {}", "machine", names)


def _load_notes(devices: Devices, laws: tuple[LoadLaw, LoadLaw], from_file: bool) -> list[str]:
    notes = {
        "The load shares that were given take the place of IEELAL.": devices.loads is not None and not from_file,
        "Scaled the shares of IEELAL to a sum of 1.": any(abs(sum(law.shares) - 1) > 1e-6 for law in laws),
        "Loads follow the frequency of the centre of inertia, and not that of their own bus.": any(
            law.frequency for law in laws
        ),
    }
    return [note for note, applies in notes.items() if applies]


def _widening_notes(groups: Sequence[DeviceGroup], names: Sequence[str]) -> list[str]:
    return [
        note
        for group in groups
        for limit, moved in group.widened.items()
        for note in note_on(
            f"Widened {limit} of {group.name} to the starting point of {{}}",
            "machine",
            np.array(names)[group.members[moved]],
        )
    ]
