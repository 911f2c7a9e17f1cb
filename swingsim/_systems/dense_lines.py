"""The power that the nodes of a dense network send, without a sine for each line."""

import numpy as np
from scipy.linalg.blas import dsymv

from swingsim._base.arrays import Floats
from swingsim._network.parameters import Parameters


class DenseLines:
    """Σ_j a_ij [sin(θ_i − θ_j − φ_ij) + sin φ_ij] = Im z_i Σ_j w_ij z̄_j − Im Σ_j w_ij.

    Here z = exp(iθ) and w = a exp(−iφ). Where all pairs of nodes have the same w, the sum is a mean field, and costs as
    little as the nodes do. Else it is a product with a matrix.
    """

    def __init__(self, parameters: Parameters) -> None:
        size, coupling, frustration = len(parameters.power), parameters.coupling, parameters.frustration
        pairs = parameters.source * size + parameters.target
        alike = len(pairs) == size * (size - 1) and not np.ptp(coupling) and not np.ptp(frustration)
        self._weight: complex | None = None
        if alike and np.bincount(pairs).max() == 1:
            self._weight = complex(coupling[0] * np.exp(-1j * frustration[0]))
            # The mean field includes each node itself, which then sends nothing to itself.
            self._offset = np.full(size, -size * self._weight.imag)
            return
        parts = [coupling * np.cos(frustration), -coupling * np.sin(frustration)] if frustration.any() else [coupling]
        sums = (np.asarray(np.bincount(pairs, part, size**2), float) for part in parts)
        self._real, *lossy = (matrix.reshape(size, size).T for matrix in sums)
        self._imaginary = lossy[0] if lossy else None
        self._offset = -lossy[0].sum(axis=0) if lossy else np.zeros(size)
        self._symmetric = all(np.array_equal(*part.reshape(2, -1)) for part in parts)

    def sent(self, theta: Floats) -> Floats:
        """(..., node), for angles (..., node)."""
        cos, sin = np.cos(theta), np.sin(theta)
        if self._weight is not None:
            field = self._weight * (cos.sum(axis=-1) - 1j * sin.sum(axis=-1))
            real, imaginary = (
                (field.real, field.imag) if theta.ndim == 1 else (field.real[..., None], field.imag[..., None])
            )
        else:
            real, imaginary = self._product(self._real, cos), -self._product(self._real, sin)
            if self._imaginary is not None:
                real += self._product(self._imaginary, sin)
                imaginary += self._product(self._imaginary, cos)
        return sin * real + cos * imaginary + self._offset

    def _product(self, transposed: Floats, vectors: Floats) -> Floats:
        """The time goes into reading the matrix, and of a symmetric one BLAS reads only half."""
        return dsymv(1.0, transposed, vectors) if self._symmetric and vectors.ndim == 1 else vectors @ transposed
