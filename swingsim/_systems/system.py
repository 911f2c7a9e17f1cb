"""A system: all that integrators, Newton's method, spectra and samplers know of the equations."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from scipy.sparse import csr_array, eye_array

from swingsim._base.arrays import Array, Bools, Complexes, Floats, Ints
from swingsim._network.cycles import CycleBasis
from swingsim._network.network import Network, basis_of, topology_of
from swingsim._systems.buses import Buses, Observation, angles_of
from swingsim._systems.layout import StateLayout
from swingsim._systems.linear import Solve, factorize
from swingsim._systems.lines import arc_admittances
from swingsim._systems.scales import TimeScales

Field = Callable[[Array], Array]


class Equations(Protocol):
    """The form of a system without its numbers. Those of one `identity` share their compiled programs."""

    identity: tuple[object, ...]

    def field(self, parameters: Any) -> Field:
        """The rates as a function of one state, for JAX or the kernel to trace. Call this outside any loop."""


class System(ABC):
    """Groups of node models and their coupling: ẋ = rates(x), for a state vector x as `layout` describes it.

    Without a fixed node, turning all angles together changes no rate. `parameters` is a JAX pytree, and an event gives
    the system `under` other parameters.
    """

    layout: StateLayout
    equations: Equations
    parameters: Any
    # What to check when a solver gives up.
    description: str
    # Whether numpy's `rates` are a product with a dense matrix, or cheaper still, and so as fast as compiled ones.
    dense = False
    # The share of the typical rate by which differences in `jacobian` may move an eigenvalue.
    jacobian_error = 0.0
    # The system that `under` made this one from.
    intact: "System | None" = None
    # Those of a grid. Without them the nodes are the buses, and the lines the branches.
    buses: Buses | None = None
    # Whether the buses have been reduced away, so that the lines between the nodes form no real loops.
    reduced = False
    # The parts of the angles of the nodes and of the buses that only come from the phase shifts of transformers.
    shift: Floats | float = 0.0
    bus_shift: Floats | float = 0.0

    def __init__(self, network: Network, rest: Floats | None = None, base_hz: float | None = None) -> None:
        """A model of a grid has the angles of its power flow as `rest`, and runs in seconds."""
        self.network, self.topology, self.basis = network, topology_of(network), basis_of(network)
        self.fixed, self.rotates = network.fixed, not network.fixed.any()
        self.rest, self.base_hz = rest, base_hz

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if not isinstance(getattr(type(self), k, None), cached_property)}

    def under(self, parameters: Any) -> Self:
        changed = copy.copy(self)
        changed.parameters, changed.intact = parameters, self.intact or self
        return changed

    @property
    @abstractmethod
    def has_frequency(self) -> Bools:
        """The nodes whose frequency is a state."""

    @property
    def inertia(self) -> Floats:
        """The weights of the centre of inertia."""
        return self.parameters.inertia * self.has_frequency

    @cached_property
    def moves(self) -> Bools:
        """The entries of a state vector that can change."""
        return np.concatenate([~self.fixed, self.has_frequency, np.ones(self.layout.size - 2 * len(self.fixed), bool)])

    @cached_property
    def rotation(self) -> Floats:
        """The direction in which a state can move without changing its rates. It is zero where a node is fixed."""
        return np.where(np.arange(self.layout.size) < self.layout.nodes, float(self.rotates), 0.0)

    @cached_property
    def watched_nodes(self) -> Bools:
        """The nodes whose frequency a bound applies to: the machines of a grid, or else all."""
        machines = self.has_frequency | self.fixed
        return machines if self.base_hz is not None and self.has_frequency.any() else np.ones_like(machines)

    @cached_property
    def watched_pairs(self) -> Ints:
        """The nodes (2, pair) whose angle difference a bound applies to: any two machines of a grid, or the lines."""
        nodes = np.flatnonzero(self.watched_nodes)
        if (self.watched_nodes.all() and not self.reduced) or len(nodes) < 2:
            return np.stack([self.topology.start, self.topology.end])
        return nodes[np.array(np.triu_indices(len(nodes), 1))]

    def completed(self, state: Floats) -> Floats:
        """A state vector from one, or from its angles alone."""
        return self.layout.join(state) if state.shape[-1] == self.layout.nodes else state

    @abstractmethod
    def rates(self, state: Floats) -> Floats:
        """ẋ for states (..., state). The rates of the angles are the true frequencies of all nodes."""

    @abstractmethod
    def jacobian(self, state: Floats) -> csr_array:
        """∂ẋ/∂x among the entries that move."""

    def resolvent(self, state: Floats, shift: float) -> Solve | None:
        """The function that solves (jacobian − shift) x = right, or None where that is singular."""
        jacobian = self.jacobian(state)
        return factorize(jacobian - shift * eye_array(jacobian.shape[0]))

    @abstractmethod
    def flows(self, state: Floats) -> Floats:
        """The active power that leaves along each arc, (..., arc)."""

    def inputs(self, state: Floats) -> Complexes:
        """The phasors (..., input) that drive the buses: the voltage of each node, unless the system says otherwise."""
        return np.exp(1j * state[..., self.layout.theta])

    @cached_property
    def observed(self) -> Bools:
        """The entries of a state vector that the `inputs` depend on, and so all on the buses and branches."""
        return np.ones(self.layout.size, bool)

    def observe(self, state: Floats, names: Iterable[str], at: Ints | slice = slice(None)) -> dict[str, np.ndarray]:
        """Some quantities of an `Observation` in states (..., state), each of shape (..., bus) or (..., branch)."""
        names, seen = list(names), dict[str, np.ndarray]()
        if self.buses is None and {"branch_flow", "branch_flow_back", "losses"}.intersection(names):
            # A coupling function gives flows that no current carries.
            forth, back = (flows[..., at] for flows in np.split(self.flows(state), 2, axis=-1))
            seen = {"branch_flow": forth, "branch_flow_back": back, "losses": (forth + back).sum(axis=-1)}
        if rest := set(names) - seen.keys():
            observation = Observation(self.buses or self._nodes_as_buses(), self.inputs(state), at)
            seen |= {name: getattr(observation, name) for name in rest}
        return {name: seen[name] for name in names}

    def _nodes_as_buses(self) -> Buses:
        forth, back = np.split(np.asarray(arc_admittances(self.parameters)), 2)
        ports = np.array([forth, -forth, -back, back])
        return Buses(self.topology, self.basis, np.asarray, ports, (forth != 0) | (back != 0))

    @property
    def bus_basis(self) -> CycleBasis:
        """The cycles of `winding`. They are `basis`, unless the system is `reduced`."""
        return self.buses.basis if self.reduced and self.buses else self.basis

    def bus_angles(self, state: Floats) -> Floats:
        """The angles around those cycles. In a `reduced` system they lack `bus_shift`, and are NaN at a dead bus."""
        if self.reduced and self.buses:
            return angles_of(self.buses.voltages(self.inputs(state))) - self.bus_shift
        return state[..., self.layout.theta]

    def winding(self, state: Floats) -> Ints:
        """The winding vectors (..., cycle) of states (..., state), around the real loops."""
        angles = self.bus_angles(state)
        return self.bus_basis.winding(np.nan_to_num(angles) if self.reduced else angles)

    @abstractmethod
    def power_gain(self) -> Floats:
        """How fast a unit of power at its node drives each entry of the state. Noise enters by it."""

    @property
    @abstractmethod
    def scales(self) -> TimeScales: ...

    def failure(self, state: Floats) -> str | None:
        """In words, that the network has no solution just beyond `state`, if that is why a solver gave up there."""
        return None

    def co_moving(self, frequency: float) -> tuple[Self, float]:
        """The system in a frame that turns at `frequency`, where it has one, and the frequency of the frame."""
        return self, 0.0
