"""A network that knows the grid it came from, so that events can act on buses and branches."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from swingsim._base.arrays import Complexes, Floats
from swingsim._events.switchboard import Switchboard
from swingsim._grid.case.case import Case, bus_row
from swingsim._grid.dynamics.machines import Machines
from swingsim._grid.dynamics.port_circuit import Attachments, Circuit, Switched
from swingsim._grid.dynamics.shifts import bus_shifts
from swingsim._grid.power_flow.solution import OperatingPoint
from swingsim._network.coupling import KURAMOTO_SAKAGUCHI
from swingsim._network.cycles import CycleBasis
from swingsim._network.loading import Loading, build_loading
from swingsim._network.network import Network, parameters_of
from swingsim._network.parameters import Parameters
from swingsim._network.topology import Topology
from swingsim._network.values import frozen
from swingsim._systems.buses import Buses
from swingsim._systems.lines import net_power
from swingsim._systems.system import System
from swingsim._systems.systems import build_system


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin:
    """How a network was made from a grid. `options` are the keyword arguments of the model, beside the power flow."""

    model: str
    options: dict[str, Any]
    point: OperatingPoint
    machines: Machines
    intact: Parameters
    rest: Floats  # the angles of the nodes in the power flow
    notes: tuple[str, ...]
    switchboard: Callable[["GridNetwork"], Switchboard]
    system: Callable[["GridNetwork"], System]
    loading: Callable[["GridNetwork"], Loading] | None = None  # where the model can scale its load
    load: float = 1.0  # the factor that `point` and `machines` have on the loads and the generation of the grid
    share_without_controls: float | None = None  # of the generation, in a model that has controls

    @cached_property
    def bus_topology(self) -> Topology:
        names, branches = self.point.grid.buses.name, self.point.grid.branches
        ends = np.column_stack([branches.from_bus, branches.to_bus])
        return Topology(names.tolist(), names[ends], branches.circuit.tolist())

    @cached_property
    def bus_basis(self) -> CycleBasis:
        """The cycles of the grid's `bus_network`, and so of its power flow."""
        return CycleBasis(self.bus_topology, self.point.grid.buses.kind == "slack", None)

    @cached_property
    def bus_shift(self) -> Floats:
        return bus_shifts(self.point) if self.point.grid.branches.shift.any() else np.zeros(len(self.point.theta))

    @cached_property
    def circuit(self) -> Circuit:
        return classical_circuit(self.point, self.machines)

    def buses(self, switched: Switched) -> Buses:
        """For a system whose inputs are those of the ports."""
        own = switched.voltages, switched.branches, switched.conducting, switched.generation()
        return Buses(self.bus_topology, self.bus_basis, *own, self.bus_shift)


class GridNetwork(Network):
    """A dynamic model of a grid, as `Grid.classical`, `Grid.structure_preserving` and `Grid.detailed` return it.

    It is a `Network` in seconds and in per unit on the system base, and it rests at the power flow. Events name the
    grid's own buses, branches and machines. They follow a `replace` of inertia, damping or power. With another coupling
    or frustration the network no longer describes its grid, and the events that need the grid are refused.

    Attributes:
        grid: The energized part of the grid.
        model: ``"classical"``, ``"structure-preserving"`` or ``"detailed"``.
        notes: What was ignored or assumed, one sentence each. Studies in time repeat them as warnings.
    """

    _origin: Origin

    @property
    def grid(self) -> Case:
        return self._origin.point.grid

    @property
    def model(self) -> str:
        return self._origin.model

    @property
    def notes(self) -> tuple[str, ...]:
        return self._origin.notes

    def _description(self) -> str:
        return f"{self.model}, {self.grid.base_hz:g} Hz, {super()._description()}"


def at_rest(network: GridNetwork, rest: Floats, *, notes: tuple[str, ...] = (), **origin: Any) -> GridNetwork:
    """`network` with the power that holds it at the angles `rest`, and with its `Origin`.

    That power is the power flow's. Taking it from the flows leaves no mismatch, which would move an undamped grid.
    """
    power = network.power - net_power(parameters_of(network), KURAMOTO_SAKAGUCHI, rest)
    network = network.replace(power=power, theta=rest)
    grid = origin["point"].grid
    made = Origin(
        intact=parameters_of(network),
        rest=frozen(rest),
        notes=(*grid.notes, *origin["machines"].notes, *notes),
        **origin,
    )
    return with_origin(network, made)


def with_origin(network: GridNetwork, origin: Origin) -> GridNetwork:
    tied = copy.copy(network)
    object.__setattr__(tied, "_origin", origin)
    return tied


def origin_of(network: GridNetwork) -> Origin:
    return network._origin


@build_system.register
def _grid_system(network: GridNetwork) -> System:
    system = origin_of(network).system(network)
    if network.grid.branches.shift.any():
        system.bus_shift = shifts = origin_of(network).bus_shift
        system.shift = shifts[[bus_row(network.grid, name.rpartition(":")[0] or name) for name in network.nodes]]
    return system


@build_loading.register
def _grid_loading(network: GridNetwork) -> Loading:
    return (origin_of(network).loading or Loading)(network)


def classical_circuit(point: OperatingPoint, machines: Machines) -> Circuit:
    """Its inputs are exp(iθ) of the rotors, and its outputs their currents times the magnitudes E."""
    emf = np.abs(machines.emf)
    return Circuit(point, Attachments.of_sources(machines.bus, machines.impedance, emf, emf), machines.other_output)


def describes_grid(network: GridNetwork) -> bool:
    """Whether the lines and the node models are still those that the grid gave."""
    now, made = parameters_of(network), origin_of(network).intact
    # A stored network may have been made by other libraries, which round differently.
    same_lines = np.allclose(
        now.coupling * np.exp(1j * now.frustration), made.coupling * np.exp(1j * made.frustration), 1e-9, 1e-12
    )
    return same_lines and network.coupling_function is None and network.node_model is None


def rotor_angles(point: OperatingPoint, machines: Machines) -> Floats:
    """The angle behind each machine's impedance, on the turn of its bus."""
    return point.theta[machines.bus] + np.angle(machines.emf / point.phasors[machines.bus])


def coupling_of(transfer: Complexes) -> tuple[Floats, Floats]:
    """a and φ of the flow Re(conj(t) exp(ix)), up to a constant, where t = V_i V_j (G_ij + jB_ij)."""
    return np.abs(transfer), np.arctan2(-transfer.real, transfer.imag)


def line_values(coupling: Floats, frustration: Floats) -> dict[str, Any]:
    """The arguments of `Network` for values on the arcs."""
    keys = ("coupling", "coupling_back", "frustration", "frustration_back")
    return dict(zip(keys, [*np.split(coupling, 2), *np.split(frustration, 2)], strict=True))


def switchboard_of(network: Network) -> Switchboard:
    return network._origin.switchboard(network) if isinstance(network, GridNetwork) else Switchboard(network)
