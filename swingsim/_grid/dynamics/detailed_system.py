"""The system of the detailed model: its devices, started on its circuit."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats
from swingsim._base.errors import InputError, listing
from swingsim._components.groups import DeviceGroup, started
from swingsim._components.node_model import UserDevice
from swingsim._events.switchboard import Disturbances
from swingsim._grid.dynamics.buses import grid_buses, weighted
from swingsim._grid.dynamics.circuit import Connectivity, intact
from swingsim._grid.dynamics.model import GridNetwork, Origin, coupling_of, line_values, origin_of, rotor_angles
from swingsim._grid.dynamics.reduced_circuit import ReducedCircuit
from swingsim._network.angles import wrap
from swingsim._network.network import Network, groups_of, parameters_of
from swingsim._systems.buses import Buses
from swingsim._systems.detailed import DetailedSystem
from swingsim._systems.grid_equations import GridEquations, GridParameters, node_signals

_AT_REST = 1e-6


def resting_power(circuit: ReducedCircuit) -> Floats:
    """Taking it from the reduced circuit leaves no mismatch, which would move an undamped grid."""
    return circuit.base * (circuit.emf * _currents(circuit).conj()).real


def started_system(network: Network, circuit: ReducedCircuit, groups: Sequence[DeviceGroup]) -> DetailedSystem:
    """The system of `groups` at the power flow. The network may have another power, which then drives it away."""
    speed, ports, power = 2 * np.pi * circuit.point.grid.base_hz, circuit.whole[0], resting_power(circuit)
    current, none = _currents(circuit), np.zeros(len(power))
    at_rest = GridParameters(power, network.inertia, network.damping, none + 1, circuit.base, none, none, ports, ())
    known = node_signals(at_rest, none, speed) | {"mechanical_power": power / circuit.base}
    groups, angle, signals = started(groups, known, circuit.emf, circuit.emf - ports.impedance * current, current)
    at_rest = at_rest._replace(
        resting_power=signals["mechanical_power"],
        resting_field=signals["field_voltage"],
        by_group=tuple(group.table() for group in groups),
    )
    swings = (circuit.units.inertia > 0) & ~circuit.fixed
    for group in groups:
        swings[group.members] &= group.traced is None
    theta = rotor_angles(circuit.point, circuit.units) + wrap(angle - np.angle(circuit.emf))
    equations = GridEquations(groups, swings, circuit.laws, speed)
    _require_rest(DetailedSystem(network, equations, at_rest, theta))
    return DetailedSystem(network, equations, at_rest._replace(power=network.power), theta)


def system_with_own_devices(
    circuit: ReducedCircuit, groups: Sequence[DeviceGroup], own: Bools, network: GridNetwork
) -> DetailedSystem:
    """The system of a network as its `replace` has left it. The nodes `own` follow its node models."""
    now, made, names = parameters_of(network), origin_of(network).intact, np.array(network.nodes)
    lines = [values.coupling * np.exp(1j * values.frustration) for values in (now, made)]
    if network.coupling_function or (now.fixed != made.fixed).any() or not np.allclose(lines[0], lines[1], 1e-9, 1e-12):
        raise InputError(
            "the coupling, the frustration and the fixed nodes of the detailed model follow from its grid, and cannot "
            "be replaced. Change the grid instead, and make the model again."
        )
    if (changed := ((now.inertia > 0) != (made.inertia > 0)) & ~now.fixed & ~own).any():
        raise InputError(f"a machine needs inertia and an inverter has none, which fails at {listing(names[changed])}.")
    users = [
        DeviceGroup(UserDevice, members, dict(zip(model.parameters, values, strict=True)), 0 * members - 1, model)
        for model, members, values in groups_of(network)
    ]
    if sorted(node for group in users for node in group.members) != np.flatnonzero(own).tolist():
        raise InputError(
            f"this detailed model has node models at {listing(names[own]) or 'no node'}. To choose where, "
            "use grid.detailed(node_model=...)."
        )
    system, connectivity = started_system(network, circuit, [*users, *groups]), intact(circuit.point, circuit.units)
    system.buses = detailed_buses(origin_of(network), circuit, connectivity, Disturbances(), circuit.whole[1])
    return system


def detailed_buses(
    origin: Origin, circuit: ReducedCircuit, connectivity: Connectivity, disturbances: Disturbances, voltages: Complexes
) -> Buses:
    return grid_buses(origin, connectivity, disturbances, partial(weighted, voltages), circuit.tap + 0j)


def strongest_tree(names: Sequence[str], transfer: Complexes, fixed: Bools) -> GridNetwork:
    """The network whose lines join the nodes by their strongest couplings, without a loop.

    The grid joins every two nodes. These lines only say which are near, for figures and for distances between states.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    strength = np.abs(transfer) + np.abs(transfer.T) + 1e-30
    # Fixed nodes count as one.
    tree = minimum_spanning_tree(np.triu(np.where(np.outer(fixed, fixed), 1e-6 / strength.max(), 1 / strength), 1))
    start, end = (ends[~(fixed[tree.nonzero()[0]] & fixed[tree.nonzero()[1]])] for ends in tree.nonzero())
    coupling, frustration = coupling_of(np.concatenate([transfer[start, end], transfer[end, start]]))
    lines = np.array(names)[np.column_stack([start, end])]
    return GridNetwork(names, lines, fixed=fixed, **line_values(coupling + 1e-30, frustration))


def _currents(circuit: ReducedCircuit) -> Complexes:
    nodes = len(circuit.emf)
    return np.asarray(circuit.whole[0].transfer[:nodes, :nodes] @ circuit.emf)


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
