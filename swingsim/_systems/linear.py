"""The Jacobian of the outflow, which is a directed Laplacian, and linear solves with it."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_array, csr_array, issparse, sparray

from swingsim._base.arrays import Floats, Ints
from swingsim._network.coupling import CouplingLaw
from swingsim._network.parameters import Parameters
from swingsim._systems.lines import is_dense

Solve = Callable[[np.ndarray], np.ndarray]

_DENSE_NODES = 160


def arc_slopes(parameters: Parameters, law: CouplingLaw, theta: Floats) -> Floats:
    """h′ on each arc."""
    return parameters.coupling * law.slope(theta[parameters.source] - theta[parameters.target], parameters.frustration)


def sparse_laplacian(parameters: Parameters, weights: Floats) -> csr_array:
    """The directed Laplacian with a weight on each arc. Its rows sum to zero."""
    size = len(parameters.power)
    places = (
        np.concatenate([parameters.source, parameters.source]),
        np.concatenate([parameters.source, parameters.target]),
    )
    return csr_array((np.concatenate([weights, -weights]), places), shape=(size, size))


def totals(slots: Ints, values: Floats, size: int = 0) -> Floats:
    """The sum of the values in each slot."""
    return np.asarray(np.bincount(slots, values, size), float)


def dense_laplacian(parameters: Parameters, weights: Floats) -> Floats:
    size = len(parameters.power)
    matrix = -totals(parameters.source * size + parameters.target, weights, size * size).reshape(size, size)
    matrix.flat[:: size + 1] = totals(parameters.source, weights, size)
    return matrix


def prefers_dense(parameters: Parameters) -> bool:
    return len(parameters.power) <= _DENSE_NODES or is_dense(parameters)


def factorize(matrix: np.ndarray | sparray) -> Solve | None:
    """A function that solves with a dense real matrix or any sparse one, or None when it is exactly singular."""
    if not issparse(matrix):
        factors, pivots, singular = dgetrf(matrix)
        return None if singular else lambda right: dgetrs(factors, pivots, right)[0]
    from scipy.sparse.csgraph import structural_rank
    from scipy.sparse.linalg import splu

    # A saturated limiter leaves an empty row. SuperLU would go on, and call BLAS with illegal sizes.
    columns = csc_array(matrix)
    if not columns.diagonal().all() and structural_rank((columns != 0).T) < columns.shape[0]:
        return None
    try:
        return splu(columns, diag_pivot_thresh=0.1).solve
    except RuntimeError:
        return None


def column_colours(pattern: csr_array) -> Ints:
    """A colour for each column of a pattern with a full diagonal, such that those of a colour share no row."""
    conflicts, colour = csr_array(pattern.T @ pattern), np.full(pattern.shape[1], -1)
    for one in range(len(colour)):
        taken = colour[conflicts.indices[conflicts.indptr[one] : conflicts.indptr[one + 1]]]
        colour[one] = np.setdiff1d(np.arange(len(taken)), taken)[0]
    return colour
