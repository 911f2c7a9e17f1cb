"""The detailed model: machines with their windings and controls, inverters and motors, on an algebraic network."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from swingsim._base.errors import InputError, listing, suggestion
from swingsim._base.limits import require_memory
from swingsim._components.groups import DeviceGroup
from swingsim._grid.case.case import Case
from swingsim._grid.case.checks import machine_names, note_on
from swingsim._grid.case.islands import require_one_island
from swingsim._grid.case.records import classical_notes
from swingsim._grid.dynamics.detailed_circuit import DetailedCircuit
from swingsim._grid.dynamics.detailed_switchboard import DetailedSwitchboard
from swingsim._grid.dynamics.detailed_system import (
    resting_power,
    started_system,
    strongest_tree,
    system_with_own_devices,
)
from swingsim._grid.dynamics.devices import devices_of
from swingsim._grid.dynamics.loads import BusLoads, LoadShares
from swingsim._grid.dynamics.model import GridNetwork, Origin, with_origin
from swingsim._grid.dynamics.units import Units, constant_voltages
from swingsim._grid.power_flow.solution import OperatingPoint, operating_point
from swingsim._network.network import parameters_of
from swingsim._network.node_groups import NodeModels
from swingsim._network.values import frozen
from swingsim._systems.ports import block
from swingsim._systems.systems import system_of

if TYPE_CHECKING:
    import xarray as xr

# A node of a network needs some damping. That of a unit which follows the grid has no effect.
_NO_DAMPING = 1e-12
# A grid with a lower short-circuit ratio is called very weak (IEEE Std 1204).
_LEAST_RATIO = 2.0


def detailed(
    grid: Case,
    power_flow: "xr.Dataset | None",
    active_load: LoadShares | None,
    reactive_load: LoadShares | None,
    node_model: NodeModels | None,
    relays: bool = True,
) -> GridNetwork:
    require_one_island(grid, "the detailed model")
    point = operating_point(grid, power_flow)
    if node_model is None:
        return detailed_at(point, active_load, reactive_load, relays=relays)
    if not isinstance(node_model, Mapping):
        raise InputError('node_model must name its generators, as in node_model={"3:1": Inverter()}.')
    network = detailed_at(point, active_load, reactive_load, [str(name) for name in node_model], relays=relays)
    network = network.replace(node_model=node_model)
    rest = system_of(network).rest
    return network.replace(theta=rest)


def detailed_at(
    point: OperatingPoint,
    active_load: LoadShares | None = None,
    reactive_load: LoadShares | None = None,
    own: Sequence[str] = (),
    models: Collection[str] | None = None,
    relays: bool = True,
) -> GridNetwork:
    """The generators named in `own` will follow a user's node model. Only the records of `models` count, or all."""
    grid, names = point.grid, machine_names(point.grid)
    for name in set(own) - set(names):
        hint = suggestion(name, names) or f" They are {listing(names)}."
        raise InputError(f'node_model: {grid.name} has no generator "{name}" in service.{hint}')
    own_rows = np.flatnonzero(np.isin(names, own)).tolist()
    devices = devices_of(point, own_rows, models, relays=relays)
    units = Units(point, devices, own_rows)
    _require_units(units)
    loads = BusLoads(point, devices, active_load, reactive_load)
    circuit = DetailedCircuit(units, loads)
    network = _network(circuit)
    stand_ins = [constant_voltages(np.flatnonzero(units.own))] * bool(own)
    start = started_system(network, circuit, [*stand_ins, *units.groups])
    assert start.rest is not None
    untrue = classical_notes(grid.records)
    notes = [*grid.notes, *(note for note in units.machines.notes if note not in untrue), *devices.notes]
    notes += [*_reactance_notes(units), *loads.notes, *_weak_grid_notes(circuit)]
    notes += [note for group in start.equations.groups for note in _group_notes(group, units.names)]
    shares = {"active_load": active_load and dict(active_load), "reactive_load": reactive_load and dict(reactive_load)}
    origin = Origin(
        model="detailed",
        options=shares | {"own": list(own), "models": models, "relays": relays},
        point=point,
        machines=units.machines,
        intact=parameters_of(network),
        rest=frozen(start.rest),
        notes=tuple(notes),
        switchboard=partial(DetailedSwitchboard, circuit),
        system=partial(system_with_own_devices, circuit),
        share_without_controls=devices.share_without_controls,
    )
    return with_origin(network.replace(theta=start.rest), origin)


def _require_units(units: Units) -> None:
    name = units.point.grid.name
    if not units.forms_grid.any():
        raise InputError(
            f"{name} has no machine and no grid-forming inverter. Grid-following plants alone have no frequency."
        )
    if len(units.names) < 2:
        raise InputError(f"{name} has fewer than two machines, inverters or motors, so nothing in it can swing.")
    require_memory(64 * len(units.names) ** 2, "the detailed model", "Use the structure-preserving one.")


def _network(circuit: DetailedCircuit) -> GridNetwork:
    units = circuit.units
    transfer, emf = block(circuit.intact.transfer, np.arange(len(units.names))), np.abs(units.emf)
    emf[~units.forms_grid] = 1.0
    transfer *= np.outer(units.base * emf, emf)
    network = strongest_tree(units.names, transfer, units.fixed, units.forms_grid)
    damping = np.where(units.forms_grid, units.damping, _NO_DAMPING)
    return network.replace(
        power=resting_power(circuit), inertia=units.inertia, damping=damping, name=units.point.grid.name
    )


def _reactance_notes(units: Units) -> list[str]:
    """PSS/E expects the source reactance of the RAW file to be X''d."""
    reactance, differing = units.point.grid.generators.case_reactance[units.generator], []
    for group in (group for group in units.groups if "Xppd" in group.values):
        differing += group.members[np.abs(reactance[group.members] / group.values["Xppd"] - 1) > 0.01].tolist()
    names = [units.names[node] for node in sorted(differing)]
    return note_on("Used X''d, and not the different source reactance of the case file, for {}", "machine", names)


def _weak_grid_notes(circuit: DetailedCircuit) -> list[str]:
    ratios = circuit.short_circuit_ratios()
    weak = [
        f"{circuit.units.names[node]} ({ratios[node]:.2g})"
        for node in np.argsort(ratios)
        if ratios[node] < _LEAST_RATIO
    ]
    sentence = f"A phasor model may not hold for {{}} with a short-circuit ratio below {_LEAST_RATIO:g}"
    return note_on(sentence, "grid-following plant", weak)


def _group_notes(group: DeviceGroup, names: Sequence[str]) -> list[str]:
    sentences = {
        f"Widened {limit} of {group.name} to the starting point of {{}}": at for limit, at in group.widened.items()
    }
    for at, part in group.model.ignored(SimpleNamespace(**group.values)):
        sentences[f"Ignored {part} of {group.name} at {{}}"] = at
    members = np.array(names)[group.members]
    return [note for sentence, at in sentences.items() for note in note_on(sentence, "machine", members[at])]
