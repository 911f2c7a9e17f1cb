"""Buses that negative reactance would make unstable in the structure-preserving model.

A bus has no dynamics of its own: d θ̇ = P − Σ h only stands for the balance P = Σ h. Between a series capacitor and its
line, Σ h falls as θ rises, and that equation would run away from the balance. With both sides of the balance negated it
runs towards it. Such a bus is also made much faster than its neighbours, so that they see it as always in balance.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from swingsim._base.arrays import Floats, Ints
from swingsim._network.coupling import KURAMOTO_SAKAGUCHI
from swingsim._network.model import Model
from swingsim._steady.linear import arc_slopes, laplacian

_HEAD_START = 30.0
_MOST_TIERS = 5
# A pivot below this share of its diagonal is too near zero to rely on.
_CLEAR = 0.05


class Relaxation(NamedTuple):
    """The sign of each node's equation, the factor on its damping, and whether the buses then come to rest."""

    sign: Floats
    damping_factor: Floats
    stable: bool


def relaxation(model: Model, theta: Floats) -> Relaxation:
    sign, factor = np.ones(len(theta)), np.ones(len(theta))
    slopes = arc_slopes(model, KURAMOTO_SAKAGUCHI, theta)
    if not (slopes < 0).any():
        return Relaxation(sign, factor, True)
    connected = np.bincount(model.source, model.coupling != 0, len(theta)) > 0
    buses = np.flatnonzero((model.inertia == 0) & ~model.fixed & connected)
    matrix = laplacian(model, KURAMOTO_SAKAGUCHI, theta)[buses][:, buses]
    missing, left = _negative_pivots(matrix), buses
    tiers: list[Ints] = []
    while missing > 0 and len(tiers) < _MOST_TIERS:
        if len(tier := _repelling(matrix)):
            sign[left[tier]] = -1
            missing -= len(tier)
        elif not len(tier := _in_the_way(matrix, model.damping[left])):
            break
        tiers.append(left[tier])
        left, matrix = np.delete(left, tier), _eliminated(matrix, tier)
    for rank, tier in enumerate(reversed(tiers), 1):
        factor[tier] = model.damping[buses].min() / _HEAD_START**rank / model.damping[tier]
    return Relaxation(sign, factor, missing == 0)


def _repelling(matrix: sparse.csr_array) -> Ints:
    """Rows whose block is negative definite, taken greedily. Negated together, they come to rest."""
    diagonal = matrix.diagonal()
    candidates = np.argsort(diagonal)[: np.count_nonzero(diagonal < 0)]
    block = matrix[candidates][:, candidates].toarray()
    chosen = []
    for k, row in enumerate(candidates):
        if block[k, k] < _CLEAR * diagonal[row]:
            chosen.append(row)
            near = np.flatnonzero(block[:, k])
            block[near] -= np.outer(block[near, k] / block[k, k], block[k])
    return np.array(chosen, np.int64)


def _in_the_way(matrix: sparse.csr_array, damping: Floats) -> Ints:
    """Where two buses repel only as a pair, one of them. Once it is in balance, the other repels alone."""
    entries, diagonal = matrix.tocoo(), matrix.diagonal()
    grip = entries.data / np.sqrt(np.abs(diagonal[entries.row] * diagonal[entries.col]))
    pairs = np.flatnonzero((entries.row < entries.col) & (grip > _CLEAR))
    chosen, blocked = [], diagonal <= 0
    for pair in pairs[np.argsort(-grip[pairs])]:
        row = min(entries.row[pair], entries.col[pair], key=lambda end: damping[end])
        if not blocked[row]:
            chosen.append(row)
            blocked[matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]] = True
    return np.array(chosen, np.int64)


def _eliminated(matrix: sparse.csr_array, rows: Ints) -> sparse.csr_array:
    """What the other buses feel once these are always in balance: the Schur complement."""
    rest = np.delete(np.arange(matrix.shape[0]), rows)
    inverse = sparse.csr_array(np.linalg.inv(matrix[rows][:, rows].toarray()))
    return sparse.csr_array(matrix[rest][:, rest] - matrix[rest][:, rows] @ inverse @ matrix[rows][:, rest])


def _negative_pivots(matrix: sparse.csr_array) -> int:
    """The number of negative eigenvalues of a nearly symmetric matrix, by Sylvester's law of inertia."""
    from scipy.sparse.linalg import splu

    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return -1
    return int(np.count_nonzero(factors.U.diagonal() < 0))
