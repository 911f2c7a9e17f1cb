"""The system of the detailed model: its devices, started on its circuit."""

from collections.abc import Sequence

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats
from swingsim._base.errors import InputError, listing
from swingsim._components.component import Injector
from swingsim._components.groups import GIVEN, DeviceGroup, started
from swingsim._components.node_model import UserDevice
from swingsim._grid.dynamics.detailed_circuit import DetailedCircuit
from swingsim._grid.dynamics.model import GridNetwork, coupling_of, line_values, origin_of
from swingsim._network.angles import wrap
from swingsim._network.network import Network, groups_of, parameters_of
from swingsim._systems.detailed import DetailedSystem
from swingsim._systems.grid_equations import GridEquations, GridParameters, node_signals
from swingsim._systems.ports import outputs_of

_AT_REST = 1e-6


def resting_power(circuit: DetailedCircuit) -> Floats:
    """Taking it from the circuit leaves no mismatch, which would move an undamped grid."""
    (emf, _, current), _ = _resting_phasors(circuit)
    return circuit.units.base * (emf * current.conj()).real


def started_system(network: Network, circuit: DetailedCircuit, groups: Sequence[DeviceGroup]) -> DetailedSystem:
    """The system of `groups` at the power flow. The network may have another power, which then drives it away."""
    point, units, ports, power = circuit.point, circuit.units, circuit.intact, resting_power(circuit)
    speed, none = 2 * np.pi * point.grid.base_hz, np.zeros(len(power))
    at_rest = GridParameters(power, network.inertia, network.damping, none + 1, none, units.base, (), ports, ())
    known = node_signals(at_rest, none, speed) | {"mechanical_power": power / units.base}
    phasors, watched = _resting_phasors(circuit)
    groups, angle, signals = started(groups, known, phasors, watched, np.asarray(ports.branches))
    at_rest = at_rest._replace(
        resting=tuple(signals[name] for name in GIVEN), by_group=tuple(g.table() for g in groups)
    )
    swings = (units.inertia > 0) & ~units.fixed
    for group in groups:
        swings[group.members] &= group.traced is None
    bus, emf = units.attachments.bus, phasors[0]
    theta = point.theta[bus] + np.angle(emf / point.phasors[bus]) + wrap(angle - np.angle(emf))
    equations = GridEquations(groups, swings, circuit.loads.exponents, speed)
    buses = point.grid.buses.name[circuit.linear.ports.bus]
    _require_rest(DetailedSystem(network, equations, at_rest, theta, buses))
    return DetailedSystem(network, equations, at_rest._replace(power=network.power), theta, buses)


def system_with_own_devices(circuit: DetailedCircuit, network: GridNetwork) -> DetailedSystem:
    """The system of a network as its `replace` has left it, with its node models."""
    units, own = circuit.units, circuit.units.own
    now, made, names = parameters_of(network), origin_of(network).intact, np.array(network.nodes)
    lines = [values.coupling * np.exp(1j * values.frustration) for values in (now, made)]
    if network.coupling_function or (now.fixed != made.fixed).any() or not np.allclose(lines[0], lines[1], 1e-9, 1e-12):
        raise InputError(
            "the coupling, the frustration and the fixed nodes of the detailed model follow from its grid, and cannot "
            "be replaced. Change the grid instead, and make the model again."
        )
    if (changed := ((now.inertia > 0) != (made.inertia > 0)) & ~now.fixed & ~own).any():
        raise InputError(f"a machine needs inertia and an inverter has none, which fails at {listing(names[changed])}.")
    if (
        changed := ~units.forms_grid
        & ~np.isclose([now.inertia, now.damping], [made.inertia, made.damping], 1e-9, 1e-9).all(axis=0)
    ).any():
        raise InputError(
            f"inertia and damping mean nothing to a unit that follows the grid: {listing(names[changed])}."
        )
    if (changed := undispatchable(units.groups, len(own)) & ~np.isclose(now.power, made.power, 1e-9, 1e-9)).any():
        raise InputError(f"the power of a compensator or a motor cannot be set: {listing(names[changed])}.")
    users = [
        DeviceGroup(UserDevice, members, dict(zip(model.parameters, values, strict=True)), 0 * members - 1, model)
        for model, members, values in groups_of(network)
    ]
    if sorted(node for group in users for node in group.members) != np.flatnonzero(own).tolist():
        raise InputError(
            f"this detailed model has node models at {listing(names[own]) or 'no node'}. To choose where, "
            "use grid.detailed(node_model=...)."
        )
    system = started_system(network, circuit, [*users, *units.groups])
    system.buses = origin_of(network).buses(circuit.linear.intact)
    return system


def undispatchable(groups: Sequence[DeviceGroup], nodes: int) -> Bools:
    rigid = [g.members for g in groups if issubclass(g.model, Injector) and not g.model.dispatchable]
    return np.isin(np.arange(nodes), np.concatenate([[], *rigid]))


def strongest_tree(names: Sequence[str], transfer: Complexes, fixed: Bools, forms_grid: Bools) -> GridNetwork:
    """The network whose lines join the nodes by their strongest couplings, without a loop.

    The grid joins every two nodes. These lines only say which are near, for figures and for distances between states.
    A unit that follows the grid hangs on one that forms it.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    strength = np.abs(transfer)
    strength += strength.T + 1e-30
    strength[~forms_grid] *= 1e-15
    strength[:, ~forms_grid] *= 1e-15
    # Fixed nodes count as one.
    tree = minimum_spanning_tree(np.triu(np.where(np.outer(fixed, fixed), 1e-6 / strength.max(), 1 / strength), 1))
    start, end = (ends[~(fixed[tree.nonzero()[0]] & fixed[tree.nonzero()[1]])] for ends in tree.nonzero())
    both = np.concatenate([transfer[start, end], transfer[end, start]])
    coupling, frustration = coupling_of(np.where(np.tile(forms_grid[start] & forms_grid[end], 2), both, 1j * abs(both)))
    lines = np.array(names)[np.column_stack([start, end])]
    return GridNetwork(names, lines, fixed=fixed, **line_values(coupling + 1e-30, frustration))


def _resting_phasors(circuit: DetailedCircuit) -> tuple[tuple[Complexes, Complexes, Complexes], Complexes]:
    """As `started` takes them. A current source has no voltage but that of its terminal."""
    units, nodes = circuit.units, len(circuit.units.names)
    inputs = np.pad(units.emf, (0, len(circuit.linear.ports.bus) - nodes))
    outputs = np.asarray(outputs_of(circuit.intact.transfer, inputs))
    own, other, is_current = outputs[:nodes], units.emf - units.immittance * outputs[:nodes], units.emf == 0
    phasors = np.where(is_current, own, units.emf), np.where(is_current, own, other), np.where(is_current, other, own)
    return phasors, outputs[nodes + len(circuit.loads.buses) :]


def _require_rest(system: DetailedSystem) -> None:
    assert system.rest is not None
    state = system.layout.join(system.rest)
    with np.errstate(all="ignore"):
        rates = system.rates(state)
    size, swings = np.abs(rates / system.layout.scale), system.equations.swings
    # A rotor is judged by its power, whose rounding would accelerate a very light one.
    size[system.layout.frequency] *= np.where(swings, np.minimum(system.network.inertia, 1.0), 1.0)
    moving = np.flatnonzero(~(size <= _AT_REST))
    for entry in moving[np.argsort(moving < 2 * system.layout.nodes, kind="stable")]:
        node = system.layout.node[entry]
        models = listing(group.name for group in system.equations.groups if node in group.members)
        raise InputError(
            f"machine {system.network.nodes[node]} ({models}) cannot start at rest from the power flow: "
            f"its {system.layout.name_of(entry)} changes by {rates[entry]:.3g} a second."
        )
