"""The dynamics near a locked state, in coordinates that leave out its symmetry."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from swingsim._base.arrays import Floats
from swingsim._network.network import Network
from swingsim._steady.balance import balance_of
from swingsim._steady.linear import arc_slopes, dense_laplacian, sparse_laplacian


class Linearization:
    """M ẍ + D ẋ + L x = 0 on the free nodes.

    A *full* vector holds their angles, then the frequencies of those with inertia. With no fixed node, turning all
    angles changes nothing, so a *reduced* vector measures them from the first. With no damping either, the same holds
    for the frequencies. That removes the zero eigenvalues of the symmetry by construction.
    """

    def __init__(self, network: Network, theta: Floats) -> None:
        balance = balance_of(network)
        self.model, self.free, self.rotates = balance.model, balance.free, balance.rotates
        self.slopes = arc_slopes(self.model, balance.shape, theta)
        self.inertia, self.damping = network.inertia[self.free], network.damping[self.free]
        self.heavy, self.light = np.flatnonzero(self.inertia > 0), np.flatnonzero(self.inertia == 0)
        nodes = len(self.free)
        self.full_size = nodes + len(self.heavy)
        self._blocks = [slice(0, nodes), slice(nodes, None)][: self.rotates * (1 + balance.undamped)]
        self._kept = np.delete(np.arange(self.full_size), [block.start for block in self._blocks])
        self.size = len(self._kept)
        strength = 2 * balance.strength[self.free]
        heavy, light = self.heavy, self.light
        self.fastest = max(
            (strength[light] / self.damping[light]).max(initial=0.0),
            (np.sqrt(strength[heavy] / self.inertia[heavy]) + self.damping[heavy] / self.inertia[heavy]).max(initial=0),
        )
        # A real part smaller than this cannot be told from zero.
        self.rounding = float(64 * np.finfo(float).eps * np.sqrt(self.size + 100) * self.fastest)

    @cached_property
    def laplacian(self) -> csr_array:
        return sparse_laplacian(self.model, self.slopes)[self.free][:, self.free]

    def full_matrix(self) -> Floats:
        nodes, heavy, light = len(self.free), self.heavy, self.light
        laplacian = dense_laplacian(self.model, self.slopes)[self.free][:, self.free]
        frequencies = np.arange(nodes, self.full_size)
        matrix = np.zeros((self.full_size, self.full_size))
        matrix[light, :nodes] = -laplacian[light] / self.damping[light, None]
        matrix[heavy, frequencies] = 1.0
        matrix[nodes:, :nodes] = -laplacian[heavy] / self.inertia[heavy, None]
        matrix[frequencies, frequencies] = -self.damping[heavy] / self.inertia[heavy]
        return matrix

    def matrix(self) -> Floats:
        """The dense Jacobian in reduced coordinates."""
        return self.reduce(self.full_matrix()[:, self._kept])

    def reduce(self, full: Any) -> Any:
        """Reduced vectors from full ones, along the first axis."""
        shifted = full.copy()
        for block in self._blocks:
            shifted[block] -= full[block.start]
        return shifted[self._kept]

    def lift(self, reduced: Any) -> Any:
        """One of the full vectors that reduce to the given ones."""
        full = np.zeros((self.full_size, *reduced.shape[1:]), reduced.dtype)
        full[self._kept] = reduced
        return full
