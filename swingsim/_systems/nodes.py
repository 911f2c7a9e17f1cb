"""Users' node models on the lines of a network. The nodes that have none are swing nodes."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from swingsim._base.arrays import Array, Bools, Complexes, Floats, Ints, namespace
from swingsim._base.errors import listing
from swingsim._network.network import Network, groups_of, parameters_of
from swingsim._network.node_groups import FROM_NETWORK, NodeGroup, TracedModel
from swingsim._network.parameters import Parameters
from swingsim._systems.differentiated import DifferentiatedSystem
from swingsim._systems.layout import StateLayout
from swingsim._systems.lines import arc_admittances, line_currents
from swingsim._systems.swing import swing_rates
from swingsim._systems.system import Field


class NodeEquations:
    def __init__(self, nodes: int, groups: tuple[NodeGroup, ...]) -> None:
        self._nodes = nodes
        self._groups: list[tuple[TracedModel, Ints, Ints]] = []  # with the places of the states, (state, member)
        blocks, size = [], 2 * nodes
        for model, members, _ in groups:
            places = {"theta": members, "frequency": nodes + members}
            for name in (name for name in model.states if name not in places):
                blocks.append((name, model.states[name], members))
                places[name], size = size + np.arange(len(members)), size + len(members)
            self._groups.append((model, members, np.array([places[name] for name in model.states])))
        self.layout = StateLayout(nodes, blocks)
        self.identity: tuple[object, ...] = (nodes, *((g.model.identity, g.members.tobytes()) for g in groups))

    def field(self, parameters: Parameters) -> Field:
        currents = line_currents(parameters)

        def rates(state: Array) -> Array:
            frame, voltage = self.phasors(parameters, state)
            current = currents(voltage) * frame.conj()
            turn, acceleration = swing_rates(parameters, state[self.layout.frequency], current)
            rates = namespace(state).concatenate([turn, acceleration, state[self.layout.others]])
            for model, members, places, inputs in self._inputs(parameters, state):
                rates = rates.at[self._nodes + members].set(0.0).at[places].set(model.rates(inputs, current[members]))
            return rates

        return rates

    def phasors(self, parameters: Parameters, state: Array) -> tuple[Array, Array]:
        """exp(iθ) and the voltage of each node, in the frame that all share."""
        xp, theta = namespace(state), state[self.layout.theta]
        own = xp.ones_like(theta).astype(complex)
        for model, members, _, inputs in self._inputs(parameters, state):
            own = own.at[members].set(model.voltage(inputs))
        frame = xp.cos(theta) + 1j * xp.sin(theta)
        return frame, frame * own

    def _inputs(self, parameters: Parameters, state: Array) -> Iterator[tuple[TracedModel, Ints, Ints, Array]]:
        for (model, members, places), values in zip(self._groups, parameters.by_group, strict=True):
            visible = places[[name != "theta" for name in model.states]]
            shared = [getattr(parameters, key)[members] for key in FROM_NETWORK]
            yield model, members, places, namespace(state).vstack([state[visible], values, *shared])


class NodeSystem(DifferentiatedSystem):
    equations: NodeEquations
    parameters: Parameters

    def __init__(self, network: Network, rest: Floats | None = None, base_hz: float | None = None) -> None:
        super().__init__(network, rest, base_hz)
        self.parameters, self.equations = parameters_of(network), NodeEquations(len(network.nodes), groups_of(network))
        self.layout = self.equations.layout
        self.description = f"the node model {listing(dict.fromkeys(group.model.name for group in groups_of(network)))}"

    @cached_property
    def has_frequency(self) -> Bools:
        inertial = (self.parameters.inertia > 0) & ~self.fixed
        for model, members, _ in groups_of(self.network):
            inertial[members] = "frequency" in model.states
        return inertial

    def flows(self, state: Floats) -> Floats:
        return self.evaluate(_flows, state)

    def inputs(self, state: Floats) -> Complexes:
        return np.asarray(self.evaluate(_voltages, state), complex)


def _voltages(equations: NodeEquations) -> Callable[..., Array]:
    import jax

    return jax.vmap(lambda parameters, state: equations.phasors(parameters, state)[1], (None, 0))


def _flows(equations: NodeEquations) -> Callable[..., Array]:
    import jax

    def flows(parameters: Parameters, state: Array) -> Array:
        voltage = equations.phasors(parameters, state)[1]
        near, far = voltage[parameters.source], voltage[parameters.target]
        return (near.conj() * arc_admittances(parameters) * (near - far)).real

    return jax.vmap(flows, (None, 0))
