"""A sparse linear system, solved by a few products with sparse matrices, in numpy, in JAX or on the kernel.

Each round of a Kron reduction takes away buses of which no two are neighbours, so its pivots are a diagonal. The core
that is left is inverted. No step depends on the right side, so all runs of a batch share the factors.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, sparray

from swingsim._base.arrays import Array, Complexes, Ints, namespace
from swingsim._base.tracing.array import Traced, segment_sums

# The reduction ends when a round would take less than this share of the buses.
_LEAST_SHARE = 0.02
_LEAST_PIVOT = 0.05  # as a share of the largest entry in its row


class _Entries(NamedTuple):
    bounds: Ints
    rows: Ints
    columns: Ints
    values: Complexes


class SparseMatrix(_Entries):
    """A JAX pytree, whose entries are sorted by row."""

    @staticmethod
    def of(matrix: sparray) -> "SparseMatrix":
        own = csr_array(matrix)
        rows = np.repeat(np.arange(own.shape[0]), np.diff(own.indptr))
        return SparseMatrix(own.indptr.astype(np.int64), rows, own.indices.astype(np.int64), own.data)

    def in_scipy(self, width: int) -> csr_array:
        """It is kept, since making it costs more than a product does."""
        if (known := vars(self).get("scipy")) is None:
            known = vars(self)["scipy"] = csr_array(
                (self.values, self.columns, self.bounds), (len(self.bounds) - 1, width)
            )
        return known

    def times(self, vectors: Array) -> Array:
        """For vectors (..., column)."""
        xp, shape = namespace(vectors, self.values), (*vectors.shape[:-1], len(self.bounds) - 1)
        if isinstance(vectors, Traced):
            return segment_sums(self.bounds, self.values, vectors[self.columns])
        if xp is np:
            return (self.in_scipy(vectors.shape[-1]) @ vectors.reshape(-1, vectors.shape[-1]).T).T.reshape(shape)
        terms = self.values * vectors[..., self.columns]
        return xp.zeros(shape, complex).at[..., self.rows].add(terms, indices_are_sorted=True)


class Reduction(NamedTuple):
    """A JAX pytree. Each round has a matrix for the way in, and one for the way back."""

    rounds: tuple[tuple[SparseMatrix, SparseMatrix], ...]
    core: Complexes

    def solve(self, right: Array) -> Array:
        """For right sides (..., bus), with the buses in the order in which they were taken away."""
        xp, taken = namespace(right, self.core), []
        for inward, _ in self.rounds:
            count = right.shape[-1] - (len(inward.bounds) - 1)
            taken.append(right[..., :count])
            right = right[..., count:] + inward.times(taken[-1])
        solution = times(self.core, right)
        for (_, back), own in zip(self.rounds[::-1], taken[::-1], strict=True):
            solution = xp.concatenate([back.times(xp.concatenate([own, solution], -1)), solution], -1)
        return solution


def reduction(matrix: csr_array) -> tuple[Reduction, Ints]:
    """The factors of a matrix whose pattern is symmetric, and the order of the buses in them."""
    left, steps = np.arange(matrix.shape[0]), []
    while _LEAST_SHARE * len(left) < len(chosen := _far_apart(matrix)) < len(left):
        rest = np.delete(np.arange(len(left)), chosen)
        inverse, kept, outward = diags_array(1 / matrix.diagonal()[chosen]), matrix[rest], matrix[chosen][:, rest]
        inward = -kept[:, chosen] @ inverse
        steps.append((left[chosen], left[rest], inverse, inward, -inverse @ outward))
        left, matrix = left[rest], csr_array(kept[:, rest] + inward @ outward)
    every = np.concatenate([*(step[0] for step in steps), left])
    place, rounds = np.argsort(every), []
    for _, rest, inverse, inward, back in steps:
        order = np.argsort(place[rest])
        rounds.append((SparseMatrix.of(csr_array(inward)[order]), SparseMatrix.of(hstack([inverse, back[:, order]]))))
    return Reduction(tuple(rounds), np.linalg.inv(matrix.toarray())), every


def _far_apart(matrix: csr_array) -> Ints:
    """Buses with few neighbours and a firm pivot, of which no two are neighbours."""
    degree = np.diff(matrix.indptr)
    firm = np.abs(matrix.diagonal()) > _LEAST_PIVOT * abs(matrix).max(axis=1).toarray().ravel()
    free, chosen = firm & (degree <= np.median(degree)) & (degree < len(degree) / 3), []
    for bus in np.argsort(degree, kind="stable")[: np.count_nonzero(degree <= np.median(degree))]:
        if free[bus]:
            chosen.append(bus)
            free[matrix.indices[matrix.indptr[bus] : matrix.indptr[bus + 1]]] = False
    return np.array(chosen, np.int64)


def times(matrix: Array, vectors: Array) -> Array:
    """With a dense matrix. For one vector, XLA would copy the matrix to transpose it."""
    return matrix @ vectors if vectors.ndim == 1 else vectors @ matrix.T
