"""Buses that negative reactance would make unstable in the structure-preserving model.

A bus has no dynamics of its own: d θ̇ = P − Σ h only stands for the balance P = Σ h. Between a series capacitor and its
line, Σ h falls as θ rises, and that equation would run away from the balance. With both sides of the balance negated it
runs towards it. Such buses are also made much faster than their neighbours, which then see them as always in balance.

That is Gaussian elimination of the Laplacian, done by time scales: *tiers* of buses come to balance one after another,
each with the sign of its pivot, until no negative eigenvalue is left.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from swingsim._base.arrays import Floats, Ints
from swingsim._network.coupling import KURAMOTO_SAKAGUCHI
from swingsim._network.parameters import Parameters
from swingsim._systems.linear import arc_slopes, sparse_laplacian

_MOST_TIERS = 9
# What to try in turn: the least pivot, as a share of its row, and how much faster a tier is than the next.
_LEAST_PIVOTS = (0.02, 0.001, 0.2)
_HEAD_STARTS = (10.0, 30.0, 100.0)
# The tiers must work with this much less of a head start too, since the angles will move.
_MARGIN = 3.0
_MOST_HOPS = 4
_LARGEST_PATCH = 200


class Compensation(NamedTuple):
    """The sign of each node's equation, the factor on its damping, and whether the buses then come to rest."""

    sign: Floats
    damping_factor: Floats
    stable: bool


def relaxation(model: Parameters, theta: Floats) -> Compensation:
    """For the angles `theta`. Where no choice is stable, the equations stay as they are."""
    sign, factor = np.ones(len(theta)), np.ones(len(theta))
    if not (arc_slopes(model, KURAMOTO_SAKAGUCHI, theta) < 0).any():
        return Compensation(sign, factor, True)
    connected = np.bincount(model.source, model.coupling != 0, len(theta)) > 0
    buses = np.flatnonzero((model.inertia == 0) & ~model.fixed & connected)
    matrix, damping = (
        sparse_laplacian(model, arc_slopes(model, KURAMOTO_SAKAGUCHI, theta))[buses][:, buses],
        model.damping[buses],
    )
    matrix.eliminate_zeros()
    negative = _negative_pivots(matrix)
    for least_pivot in _LEAST_PIVOTS if negative >= 0 else ():
        tiers = list(_tiers(matrix, negative, least_pivot))
        signs = np.ones(len(buses))
        for tier in tiers:
            signs[tier.rows] = tier.sign
        for head_start in _HEAD_STARTS if np.count_nonzero(signs < 0) == negative else ():
            tuned, barely = (_damping(damping, tiers, ratio) for ratio in (head_start, head_start / _MARGIN))
            special = np.flatnonzero((signs < 0) | (tuned < damping))
            if all(_comes_to_rest(matrix, signs / own, special) for own in (barely, tuned)):
                sign[buses], factor[buses] = signs, tuned / damping
                return Compensation(sign, factor, True)
    return Compensation(sign, factor, False)


class _Tier(NamedTuple):
    """Rows that come to balance together, and how firmly. Each acts back on some `others`, with their `reaction`."""

    rows: Ints
    sign: float
    firmness: Floats
    others: Ints
    reaction: sparse.csr_array  # (row, other)


def _tiers(matrix: sparse.csr_array, negative: int, least_pivot: float) -> Iterator[_Tier]:
    """From the fastest on. After each, `matrix` is what the other buses feel: the Schur complement."""
    left = np.arange(matrix.shape[0])
    for _ in range(_MOST_TIERS):
        if negative <= 0 or not len(left):
            return
        clear = least_pivot * abs(matrix).max(axis=1).toarray().ravel()
        rows, sign = _repelling(matrix, clear), -1.0
        negative -= len(rows)
        if not len(rows):
            rows, sign = _in_the_way(matrix, clear), 1.0
        if not len(rows):
            return
        rest = np.delete(np.arange(len(left)), rows)
        inverse = np.linalg.inv(matrix[rows][:, rows].toarray())
        following = sparse.csr_array(inverse) @ matrix[rows][:, rest]
        change = matrix[rest][:, rows] @ following
        reaction = (following != 0) @ sparse.diags_array(np.abs(change.diagonal()))
        yield _Tier(left[rows], sign, 1 / np.abs(inverse.diagonal()), left[rest], reaction)
        left, matrix = left[rest], sparse.csr_array(matrix[rest][:, rest] - change)


def _damping(damping: Floats, tiers: list[_Tier], head_start: float) -> Floats:
    """Each tier's buses get so little that they are `head_start` times as fast as what they do to later ones."""
    damping = damping.copy()
    for rows, _, firmness, others, reaction in reversed(tiers):
        rate = (reaction @ sparse.diags_array(1 / damping[others])).max(axis=1).toarray().ravel() if len(others) else 0
        damping[rows] = 1 / np.maximum(1 / damping[rows], head_start * rate / firmness)
    return damping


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


def _comes_to_rest(matrix: sparse.csr_array, gain: Floats, tuned: Ints) -> bool:
    """Whether the head starts are long enough, by the eigenvalues of the patch of grid around each tuned bus."""
    from scipy.sparse.csgraph import connected_components

    near, patch = tuned, tuned[:0]
    for hop in range(_MOST_HOPS if len(tuned) else 0):
        wider = np.union1d(near, matrix[near].indices)
        labels = connected_components(matrix[wider][:, wider], directed=False)[1]
        if hop and np.bincount(labels).max() > _LARGEST_PATCH:
            break
        near, patch = wider, labels
    local = sparse.diags_array(gain) @ matrix
    blocks = (local[near[patch == k]][:, near[patch == k]].toarray() for k in np.unique(patch))
    return all(_decays(block) for block in blocks)


def _decays(block: Floats) -> bool:
    """Rounding hides the slow eigenvalues of so stiff a matrix, so those are taken from its inverse."""
    spectra = np.linalg.eigvals(block), np.linalg.eigvals(np.linalg.inv(block))
    return all((own.real > 0)[np.abs(own) > 1e-9 * np.abs(own).max()].all() for own in spectra)


def _negative_pivots(matrix: sparse.csr_array) -> int:
    """The number of negative eigenvalues of a nearly symmetric matrix, by Sylvester's law, or −1 if it is singular."""
    from scipy.sparse.linalg import splu

    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return -1
    return int(np.count_nonzero(factors.U.diagonal() < 0))
