"""The recursive algorithm for networks without cycles (Theorem 3 of Delabays, Jafarpour and Bullo, 2022).

Given Ω, the balance at a leaf fixes the difference on its line, and so on inwards. What is left at the root falls as Ω
rises, so one scalar equation remains. With the extended coupling it always has a solution, which decides existence.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from swingsim._base.arrays import Floats, Ints
from swingsim._equilibria.balance import balance_of
from swingsim._equilibria.winding_cells.cohesion import leaders
from swingsim._equilibria.winding_cells.extended import extended_coupling
from swingsim._network.network import Network, topology_of
from swingsim._systems.linear import totals


class _Level:
    """The nodes at one distance from the root, with the lines to their parents."""

    def __init__(self, network: Network, arcs: Ints) -> None:
        topology, lines = topology_of(network), len(network.coupling)
        self.nodes, first = np.unique(topology.source[arcs], return_index=True)
        self.parents = topology.target[arcs[first]]
        # JAX compiles a custom coupling once for each length, so the arcs are repeated up to a power of two.
        padded = np.resize(arcs, 1 << (len(arcs) - 1).bit_length())
        self._counted = np.arange(len(padded)) < len(arcs)
        self._owner = np.searchsorted(self.nodes, topology.source[padded])
        self._up = extended_coupling(network).on(padded)
        self._down = extended_coupling(network).on((padded + lines) % (2 * lines))
        self.difference = np.zeros(len(self.nodes))

    def send(self, flow: Floats) -> Floats:
        """Set the differences at which the nodes send `flow` to their parents. Returns what the parents then send."""
        idle = self._total(self._up.flows(np.zeros(len(self._owner))))
        high = np.pi + np.abs(flow - idle) / self._total(self._up.mean_slope)
        low, difference = -high, np.clip(self.difference, -high, high)
        # Newton inside a shrinking bracket. Parallel lines and custom couplings have no inverse in closed form.
        for _ in range(200):
            excess = self._total(self._up.flows(difference[self._owner])) - flow
            low, high = np.where(excess < 0, difference, low), np.where(excess > 0, difference, high)
            step = excess / np.maximum(self._total(self._up.slopes(difference[self._owner])), 1e-100)
            settled = np.minimum(np.abs(step), high - low) <= 1e-14 * (1 + np.abs(difference))
            if settled.all():
                break
            inside = (low < difference - step) & (difference - step < high)
            difference = np.where(settled, difference, np.where(inside, difference - step, (low + high) / 2))
        self.difference = difference
        return self._total(self._down.flows(-difference[self._owner]))

    def _total(self, on_arcs: Floats) -> Floats:
        return totals(self._owner, on_arcs * self._counted)


def solve_tree(network: Network) -> Floats:
    """The angles that solve the extended problem of a network without cycles."""
    balance = balance_of(network)
    roots = np.flatnonzero(leaders(network) >= 0)[:1] if balance.rotates else np.flatnonzero(network.fixed)
    levels = _levels(network, roots)

    def left_at_root(surplus: float) -> float:
        left = network.power - surplus * balance.share
        for level in reversed(levels):
            np.subtract.at(left, level.parents, level.send(left[level.nodes]))
        return float(left[roots[0]])

    surplus = 0.0
    if balance.rotates:
        guess, scale = float(network.power.sum()), float(balance.scale.max())
        width = 0.01 * scale
        while left_at_root(guess - width) < 0 or left_at_root(guess + width) > 0:
            width *= 8
        surplus = brentq(left_at_root, guess - width, guess + width, xtol=1e-15 * scale, maxiter=500, disp=False)
    left_at_root(surplus)
    theta = np.where(network.fixed, network.theta, 0.0)
    for level in levels:
        theta[level.nodes] = theta[level.parents] + level.difference
    return theta


def _levels(network: Network, roots: Ints) -> list[_Level]:
    source, target, size = topology_of(network).source, topology_of(network).target, len(network.nodes)
    graph = coo_array((np.ones(len(source)), (source, target)), shape=(size, size)).tocsr()
    depth = dijkstra(graph, unweighted=True, indices=roots, min_only=True)
    inward = np.flatnonzero(depth[source] > depth[target])
    inward = inward[np.argsort(depth[source[inward]], kind="stable")]
    return [_Level(network, arcs) for arcs in np.split(inward, 1 + np.flatnonzero(np.diff(depth[source[inward]])))]
