"""A run at some times, with all that relays, verdicts and criteria read there."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from swingsim._base.arrays import Complexes, Floats, Ints
from swingsim._events.stage import Stage
from swingsim._network.network import Network
from swingsim._systems.buses import angles_of

# The time over which the turning of a bus voltage is measured, in seconds.
_INSTANT = 1e-6

Part = slice | Ints


class Samples:
    """Arrays (time, place) at some times of a stage. Each is computed when it is first asked for.

    Args:
        entries, rates: They give a part of the state and its rates, each (time, entry).
    """

    def __init__(
        self, stage: Stage, time: Floats, entries: Callable[[Part], Floats], rates: Callable[[Part], Floats]
    ) -> None:
        self.stage, self.time, self._entries, self._rates = stage, time, entries, rates

    def read(self, name: str) -> np.ndarray:
        return getattr(self, name)

    def estimate(self, name: str) -> np.ndarray:
        """As `read`, but bus frequencies come at half the cost from differences, where the angles move little."""
        if name != "bus_frequency" or len(self.time) < 4 or np.abs(np.diff(self.theta, axis=0)).max() > 1:
            return self.read(name)
        turns = np.angle(self.phasors[1:] * self.phasors[:-1].conj())
        turned = np.vstack([np.zeros(turns.shape[1]), np.cumsum(turns, axis=0)])
        return np.gradient(turned, self.time, axis=0, edge_order=2)

    @cached_property
    def state(self) -> Floats:
        return self._entries(slice(None))

    @cached_property
    def theta(self) -> Floats:
        return self._entries(self.stage.system.layout.theta)

    @cached_property
    def _observed(self) -> Ints:
        return np.flatnonzero(self.stage.system.observed)

    @cached_property
    def _sources(self) -> Floats:
        """The entries that the buses depend on."""
        return self._entries(self._observed)

    @cached_property
    def phasors(self) -> Complexes:
        return self._observe(self._sources, "phasors")[0]

    @cached_property
    def bus_voltage(self) -> Floats:
        return np.abs(self.phasors)

    @cached_property
    def bus_frequency(self) -> Floats:
        """The rate of the voltage's angle, in rad/s from nominal. It leaves out the jumps at events."""
        if not self.stage.system.reduced:
            return self.frequency[:, : self.phasors.shape[1]]
        (later,) = self._observe(self._sources + _INSTANT * self._rates(self._observed), "phasors")
        return angles_of(later * self.phasors.conj() * np.maximum(self.bus_voltage, 1e-300) ** -1) / _INSTANT

    @cached_property
    def frequency(self) -> Floats:
        system = self.stage.system
        if not system.has_frequency.any():
            return self._rates(system.layout.theta)
        own, stateless = self._entries(system.layout.frequency), np.flatnonzero(~system.has_frequency)
        if len(stateless):
            own[:, stateless] = self._rates(stateless)
        return own

    @cached_property
    def angle(self) -> Floats:
        """How far each node is from the bulk of its island. On a grid that counts from the power flow."""
        system, condition = self.stage.system, self.stage.conditions[0]
        moved = self.theta - (0.0 if system.rest is None else system.rest)
        angle, counts = np.full_like(moved, np.nan), system.watched_nodes & condition.in_service
        for island in np.unique(condition.island[counts]):
            inside = condition.island == island
            bulk = bulk_angle(system.network, moved, np.flatnonzero(inside & counts))
            angle[:, inside] = np.abs(moved[:, inside] - bulk[:, None])
        return angle

    @cached_property
    def flow(self) -> Floats:
        """The size of the active power, at the end of each branch where it is larger."""
        return np.abs(self._observe(self._sources, "branch_flow", "branch_flow_back")).max(axis=0)

    @cached_property
    def current(self) -> Floats:
        """Likewise."""
        return np.maximum(np.abs(self.currents[0]), np.abs(self.currents[1]))

    @cached_property
    def currents(self) -> tuple[Complexes, Complexes]:
        """Into each branch of a grid, at its start and at its end."""
        buses = self.stage.system.buses
        assert buses is not None
        ends, count = np.column_stack([buses.topology.start, buses.topology.end]), len(buses.conducting)
        values = buses.ports.reshape(2, 2, count).transpose(0, 2, 1).ravel()
        shape, rows = (2 * count, self.phasors.shape[1]), np.arange(0, 4 * count + 1, 2)
        currents = (csr_array((values, np.tile(ends.ravel(), 2), rows), shape) @ self.phasors.T).T
        return currents[:, :count], currents[:, count:]

    def _observe(self, sources: Floats, *names: str) -> list[np.ndarray]:
        state = np.zeros((len(sources), self.stage.system.layout.size))
        state[:, self._observed] = sources
        seen = [system.observe(state, names) for system in self.stage.systems]
        if len(seen) == 1:
            return [seen[0][name] for name in names]
        weights = self.stage.weights(self.time)
        return [np.einsum("tk,ktp->tp", weights, [own[name] for own in seen]) for name in names]


def bulk_weights(network: Network) -> Floats:
    """What makes a group of nodes the bulk: a fixed node, or else inertia, or else damping."""
    weights = network.inertia if network.inertia.any() else network.damping
    return np.where(network.fixed, 1e6 * weights.sum(), weights + 1e-9 * weights.max())


def bulk_angle(network: Network, theta: Floats, group: Ints) -> Floats:
    """The weighted median of the angles (..., node) of some nodes."""
    order = np.argsort(theta[..., group], axis=-1)
    weight = np.cumsum(bulk_weights(network)[group][order], axis=-1)
    middle = np.take_along_axis(order, (weight >= weight[..., -1:] / 2).argmax(axis=-1)[..., None], axis=-1)
    return np.take_along_axis(theta[..., group], middle, axis=-1)[..., 0]
