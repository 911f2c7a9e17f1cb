"""The phase model's locked states, P − Σ h = Ω d, in the form that Newton's method and S_ε share."""

import copy
from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array

from swingsim._base.arrays import Floats
from swingsim._network.coupling import CouplingLaw
from swingsim._network.loading import Loading, loading_of
from swingsim._network.network import Network, law_of, parameters_of, per_network
from swingsim._network.parameters import Parameters
from swingsim._systems.linear import arc_slopes, dense_laplacian, factorize, prefers_dense, sparse_laplacian, totals
from swingsim._systems.lines import arc_flows

_EPSILON = float(np.finfo(float).eps)


class Balance:
    """The power balance at the free nodes.

    With no fixed node, the surplus Σ(P − Σ h) turns the whole network, and each node takes a share of it in proportion
    to its damping. With no damping at all the shares go by inertia, and the surplus accelerates the network: such a
    solution is a locked state only when the surplus is zero.
    """

    def __init__(self, parameters: Parameters, law: CouplingLaw, loading: Loading | None = None) -> None:
        self._loading = loading
        self.parameters, self.law, self.size = parameters, law, len(parameters.power)
        self.free = np.flatnonzero(~parameters.fixed)
        self.rotates = len(self.free) == self.size
        self.undamped = not parameters.damping[self.free].any()
        weight = parameters.inertia if self.undamped else parameters.damping
        self.share = weight / weight.sum() if self.rotates else np.zeros(self.size)
        amplitude = 1.0 if law.function is None else np.abs(law.fingerprint()).max()
        self.strength = amplitude * self.at_nodes(np.abs(parameters.coupling))
        self.scale = self.term_sizes()
        self.dense = prefers_dense(self.parameters)

    def at_load(self, load: float) -> "Balance":
        """The same equations with generation and load times `load`. Only `balance_of` a network has them."""
        assert self._loading is not None
        if self._loading.moves_lines:
            return Balance(self._loading.parameters_at(load), self.law)
        scaled = copy.copy(self)
        scaled.parameters = self._loading.parameters_at(load)
        scaled.scale = scaled.term_sizes()
        return scaled

    def term_sizes(self) -> Floats:
        """The size of the terms at each node. The rounding of the surplus reaches every node through its share."""
        own = self.strength + np.abs(self.parameters.power)
        return np.maximum(own + self.share * own.sum(), np.finfo(float).tiny)

    def at_nodes(self, on_arcs: Floats) -> Floats:
        return totals(self.parameters.source, on_arcs, self.size)

    def mismatch(self, flows: Floats) -> tuple[Floats, float]:
        """P − Σ h − Ω d at each node (zero at a fixed one), and the surplus Ω Σd."""
        left = self.parameters.power - self.at_nodes(flows)
        if not self.rotates:
            left[self.parameters.fixed] = 0.0
            return left, 0.0
        surplus = float(left.sum())
        return left - surplus * self.share, surplus

    def mismatch_at(self, theta: Floats) -> tuple[Floats, float]:
        return self.mismatch(arc_flows(self.parameters, self.law, theta))

    def residual_at(self, theta: Floats) -> tuple[Floats, float]:
        """P − Σ h − Ω d at each node, and Ω. Unlike the mismatch, it keeps a surplus that no damping takes up."""
        mismatch, surplus = self.mismatch_at(theta)
        return mismatch + self.undamped * surplus * self.share, self.sync_frequency(surplus)

    def error(self, mismatch: Floats) -> float:
        """The largest mismatch, relative to the flows that meet at its node."""
        return float(np.abs(mismatch / self.scale).max())

    def tolerance(self, theta: Floats) -> float:
        """The `error` below which rounding takes over."""
        return _EPSILON * (256 + 8 * float(np.abs(theta).max()))

    def accelerates(self, surplus: float) -> bool:
        """Whether a surplus is left that no damping takes up."""
        allowed = 1e-8 * np.abs(self.parameters.power).sum() + 1e-13 * self.strength.sum()
        return bool(self.undamped and abs(surplus) > allowed)

    def sync_frequency(self, surplus: float) -> float:
        """Ω. Without damping any value would do, and 0 is taken."""
        return 0.0 if self.undamped else surplus / float(self.parameters.damping.sum()) + 0.0

    def spread(self, change: Floats) -> Floats:
        """A change of the angles as that across each line."""
        lines = len(self.parameters.source) // 2
        return change[self.parameters.source[:lines]] - change[self.parameters.target[:lines]]

    def width(self, change: Floats) -> float:
        return float(np.abs(self.spread(change)).max())

    def corrector_at(self, theta: Floats) -> Callable[[Floats], Floats] | None:
        return self.corrector(arc_slopes(self.parameters, self.law, theta))

    def corrector(self, slopes: Floats) -> Callable[[Floats], Floats] | None:
        """The map from a mismatch to the change of angles that removes it, were the flows linear with these slopes.

        The change is zero at fixed nodes, and else has zero mean. None means that the linear problem is singular.
        """
        solve = factorize(self.matrix(slopes))
        if solve is None:
            return None

        def correction(mismatch: Floats) -> Floats:
            change = np.zeros(self.size)
            change[self.free] = solve(mismatch[self.free])
            if self.rotates:
                change[-1] = 0.0
                change -= change.sum() / self.size
            return change

        return correction

    def matrix(self, slopes: Floats) -> Floats | csc_array:
        """The Jacobian. Where the network rotates, the last angle is grounded and the surplus takes its column."""
        if self.dense:
            matrix = dense_laplacian(self.parameters, slopes)
            if not self.rotates:
                return matrix[self.free][:, self.free]
            matrix[:, -1] = self.share
            return matrix
        if not self.rotates:
            return sparse_laplacian(self.parameters, slopes)[self.free][:, self.free].tocsc()
        source, last = self.parameters.source, self.size - 1
        columns = np.append(source, self.parameters.target)
        kept = columns != last
        rows, values = np.append(np.tile(source, 2)[kept], self.free), np.append(slopes, -slopes)[kept]
        return csc_array((np.append(values, self.share), (rows, np.append(columns[kept], np.full(self.size, last)))))


@per_network
def balance_of(network: Network) -> Balance:
    return Balance(parameters_of(network), law_of(network), loading_of(network))
