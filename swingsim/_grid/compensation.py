"""Buses that negative reactance would make unstable in the structure-preserving model.

A bus has no dynamics of its own: d θ̇ = P − Σ h only stands for the balance P = Σ h. Between a series capacitor and its
line, Σ h falls as θ rises, and that equation would run away from the balance. With both sides of the balance negated it
runs towards it. Such buses are also made much faster than their neighbours, which then see them as always in balance.

That is Gaussian elimination of the Laplacian, done by time scales: *tiers* of buses come to balance one after another,
each with the sign of its pivot, until no negative eigenvalue is left.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from swingsim._base.arrays import Floats, Ints
from swingsim._network.coupling import KURAMOTO_SAKAGUCHI
from swingsim._network.model import Model
from swingsim._steady.linear import arc_slopes, laplacian

_MOST_TIERS = 5
# What to try in turn: how much faster a tier is than the next, and the least pivot as a share of the rest of its row.
_ATTEMPTS = ((30.0, 0.02), (30.0, 1e-3), (300.0, 0.02), (300.0, 1e-3), (300.0, 0.2))


class Relaxation(NamedTuple):
    """The sign of each node's equation, the factor on its damping, and whether the buses then come to rest."""

    sign: Floats
    damping_factor: Floats
    stable: bool


def relaxation(model: Model, theta: Floats) -> Relaxation:
    """For the angles `theta`. Where no choice is stable, the equations stay as they are."""
    sign, factor = np.ones(len(theta)), np.ones(len(theta))
    if not (arc_slopes(model, KURAMOTO_SAKAGUCHI, theta) < 0).any():
        return Relaxation(sign, factor, True)
    connected = np.bincount(model.source, model.coupling != 0, len(theta)) > 0
    buses = np.flatnonzero((model.inertia == 0) & ~model.fixed & connected)
    matrix, damping = laplacian(model, KURAMOTO_SAKAGUCHI, theta)[buses][:, buses], model.damping[buses]
    matrix.eliminate_zeros()
    negative = _negative_pivots(matrix)
    for head_start, least_pivot in _ATTEMPTS if negative >= 0 else ():
        signs, tiers = _tiers(matrix, negative, least_pivot)
        tuned = np.where(tiers > 0, damping.min() / head_start**tiers, damping)
        if np.count_nonzero(signs < 0) == negative and _comes_to_rest(matrix, signs / tuned, np.flatnonzero(tiers)):
            sign[buses], factor[buses] = signs, tuned / damping
            return Relaxation(sign, factor, True)
    return Relaxation(sign, factor, False)


def _tiers(matrix: sparse.csr_array, negative: int, least_pivot: float) -> tuple[Floats, Ints]:
    """The sign of each row, and its tier: 0 for the ordinary ones, and the highest for those that balance first."""
    left = np.arange(matrix.shape[0])
    signs, tiers = np.ones(len(left)), np.zeros(len(left), np.int64)
    while np.count_nonzero(signs < 0) < negative and tiers.max() < _MOST_TIERS and len(left):
        clear = least_pivot * abs(matrix).max(axis=1).toarray().ravel()
        if len(rows := _repelling(matrix, clear)):
            signs[left[rows]] = -1
        elif not len(rows := _in_the_way(matrix, clear)):
            break
        tiers[tiers > 0] += 1
        tiers[left[rows]] = 1
        left, matrix = np.delete(left, rows), _eliminated(matrix, rows)
    return signs, tiers


def _repelling(matrix: sparse.csr_array, clear: Floats) -> Ints:
    """Rows whose block is negative definite, taken greedily. Negated together, they come to rest."""
    diagonal = matrix.diagonal()
    candidates = np.flatnonzero(diagonal < -clear)
    candidates = candidates[np.argsort(diagonal[candidates], kind="stable")]
    block = matrix[candidates][:, candidates].toarray()
    chosen = []
    for k, row in enumerate(candidates):
        if block[k, k] < -clear[row]:
            chosen.append(row)
            near = np.flatnonzero(block[:, k])
            block[near] -= np.outer(block[near, k] / block[k, k], block[k])
    return np.array(chosen, np.int64)


def _in_the_way(matrix: sparse.csr_array, clear: Floats) -> Ints:
    """Where two buses repel only as a pair, the firmer one. Once it is in balance, the other repels alone.

    Where no pair does, an end of each line that pushes, which brings the next such pair together.
    """
    entries, diagonal = matrix.tocoo(), matrix.diagonal()
    row, other = entries.row, entries.col
    usable = (diagonal[row] > clear[row]) & (diagonal[row] >= diagonal[other]) & (row != other)
    drop = entries.data**2 / np.where(usable, diagonal[row], np.inf)
    repels = usable & (diagonal[other] - drop < -clear[other])
    pairs = np.flatnonzero(repels if repels.any() else usable & (entries.data > 0))
    chosen, blocked = [], np.zeros(len(diagonal), bool)
    for pair in pairs[np.argsort(-drop[pairs], kind="stable")]:
        if not blocked[bus := row[pair]]:
            chosen.append(bus)
            blocked[matrix.indices[matrix.indptr[bus] : matrix.indptr[bus + 1]]] = True
    return np.array(chosen, np.int64)


def _eliminated(matrix: sparse.csr_array, rows: Ints) -> sparse.csr_array:
    """What the other buses feel once these are always in balance: the Schur complement."""
    rest = np.delete(np.arange(matrix.shape[0]), rows)
    inverse = sparse.csr_array(np.linalg.inv(matrix[rows][:, rows].toarray()))
    return sparse.csr_array(matrix[rest][:, rest] - matrix[rest][:, rows] @ inverse @ matrix[rows][:, rest])


def _comes_to_rest(matrix: sparse.csr_array, gain: Floats, tuned: Ints) -> bool:
    """Whether the head starts are long enough, by the eigenvalues of each patch of tuned buses and their neighbours."""
    from scipy.sparse.csgraph import connected_components

    near = np.union1d(tuned, matrix[tuned].indices)
    local = sparse.diags_array(gain[near]) @ matrix[near][:, near]
    count, patch = connected_components(local, directed=False) if len(near) else (0, near)
    blocks = (local[patch == k][:, patch == k].toarray() for k in range(count))
    return all(np.linalg.eigvals(block).real.min() > 0 for block in blocks)


def _negative_pivots(matrix: sparse.csr_array) -> int:
    """The number of negative eigenvalues of a nearly symmetric matrix, by Sylvester's law, or −1 if it is singular."""
    from scipy.sparse.linalg import splu

    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return -1
    return int(np.count_nonzero(factors.U.diagonal() < 0))
