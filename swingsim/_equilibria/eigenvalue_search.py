"""The rightmost eigenvalue of a large network.

Shift-invert near zero finds the slow modes, and would miss a fast one that grows. So the whole rectangle in which an
eigenvalue further right could lie is covered with discs, each of which holds no eigenvalue but known ones.
"""

from collections import deque
from functools import cache

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from swingsim._base.arrays import Complexes
from swingsim._equilibria.eigenvalue_bounds import EigenvalueBounds
from swingsim._equilibria.linearization import SwingLinearization
from swingsim._systems.linear import Solve

_ARNOLDI_STEPS = 30
# An eigenvalue this much nearer than the estimate would have dominated the Arnoldi steps.
_SAFE_PART = 0.8

Box = tuple[complex, complex]


class EigenvalueSearch:
    """`eigenvalues` holds those found so far, with Im λ ≥ 0. `budget` is the number of factorisations left."""

    def __init__(self, linear: SwingLinearization, count: int, budget: int) -> None:
        self._linear, self._budget = linear, budget
        self.bounds = EigenvalueBounds(linear)
        self._highest = cache(self.bounds.highest)
        self.eigenvalues: Complexes = np.zeros(0, complex)
        self._centres, self._radii = np.zeros(0, complex), np.zeros(0)
        self._start = np.random.default_rng(0).standard_normal(linear.size)
        # Not at zero itself, where the symmetry makes the pencil singular.
        near_zero = (1e-5 if linear.damping.any() else 1e-3) * linear.bulk_rate
        self._converge_near(near_zero, min(2 * max(count, 4), linear.size - 2), restarts=60)

    def clears(self, floor: float) -> bool:
        """Whether every eigenvalue to the right of both `floor` and the known ones could be ruled out."""
        if not len(self.eigenvalues):
            return False
        level = self._level(floor)
        boxes = deque([(complex(level, 0.0), complex(self.bounds.rightmost(), self._highest(level)))])
        while boxes:
            low, high = boxes.popleft()
            if low.real < (level := self._level(floor)):
                low, high = complex(level, low.imag), complex(high.real, min(high.imag, self._highest(level)))
            if low.real > high.real or low.imag > high.imag or self._covers(low, high):
                continue
            middle = (low + high) / 2
            if (np.abs(middle - self._centres) < 0.9 * self._radii).any():
                boxes.extend(_halves(low, high))
            elif self._budget > 0 and self._probe(middle, level):
                boxes.appendleft((low, high))
            else:
                return False
        return True

    def _level(self, floor: float) -> float:
        rate = float(self.eigenvalues.real.max())
        return max(floor, rate + 1e-6 * abs(rate) + self._linear.rounding)

    def _covers(self, low: complex, high: complex) -> bool:
        across = np.maximum(np.abs(low.real - self._centres.real), np.abs(high.real - self._centres.real))
        up = np.maximum(np.abs(low.imag - self._centres.imag), np.abs(high.imag - self._centres.imag))
        return bool((np.hypot(across, up) < self._radii).any())

    def _probe(self, shift: complex, level: float) -> bool:
        """Add a disc around `shift`. If the nearest eigenvalue may lie right of `level`, find it exactly."""
        self._budget -= 1
        resolvent = self._linear.resolvent(shift)
        if resolvent is None:
            return False
        nearest = shift + 1 / _dominant_ritz_value(resolvent, self._start.astype(complex))
        self._add_disc(shift, _SAFE_PART * abs(nearest - shift))
        nearest = complex(nearest.real, abs(nearest.imag))
        if nearest.real > level and not (np.abs(nearest - self._centres) < self._radii).any():
            self._converge_near(nearest + 1e-3 * abs(nearest - shift), 4, restarts=10)
        return True

    def _converge_near(self, shift: complex, count: int, *, restarts: int) -> None:
        """Find the `count` eigenvalues nearest to `shift`. The disc that they fill holds no others."""
        self._budget -= 1
        resolvent, size = self._linear.resolvent(shift), self._linear.size
        if resolvent is None:
            return
        operator = LinearOperator((size, size), resolvent, dtype=type(shift))
        try:
            start = self._start.astype(type(shift))
            inverse = eigs(operator, count, v0=start, tol=1e-11, maxiter=restarts, return_eigenvectors=False)
            self._add_disc(shift, float(np.abs(1 / inverse).max()) * (1 - 1e-9))
        except ArpackError as error:
            inverse = getattr(error, "eigenvalues", np.zeros(0))
        found = shift + 1 / inverse
        found = np.where(np.abs(found.imag) < 1e-9 * np.abs(found), found.real, found)
        if isinstance(shift, float):
            found = np.concatenate([found[found.imag >= 0], np.setdiff1d(found[found.imag < 0].conj(), found)])
        for eigenvalue in (found.real + 1j * np.abs(found.imag)).tolist():
            repeated = np.abs(self.eigenvalues - eigenvalue) < 1e-8 * abs(eigenvalue)
            if isinstance(shift, float) or not repeated.any():
                self.eigenvalues = np.append(self.eigenvalues, eigenvalue)

    def _add_disc(self, centre: complex, radius: float) -> None:
        self._centres, self._radii = np.append(self._centres, centre), np.append(self._radii, radius)


def _halves(low: complex, high: complex) -> tuple[Box, Box]:
    middle, span = (low + high) / 2, high - low
    if span.real > span.imag:
        return (low, complex(middle.real, high.imag)), (complex(middle.real, low.imag), high)
    return (low, complex(high.real, middle.imag)), (complex(low.real, middle.imag), high)


def _dominant_ritz_value(operator: Solve, start: Complexes) -> complex:
    """An estimate of the largest eigenvalue. ARPACK would insist on telling it from its neighbours in a cluster."""
    basis = np.empty((_ARNOLDI_STEPS + 1, len(start)), complex)
    hessenberg = np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS), complex)
    basis[0] = start / np.linalg.norm(start)
    for step in range(_ARNOLDI_STEPS):
        vector, known = operator(basis[step]), basis[: step + 1]
        for _ in range(2):
            overlap = (known @ vector.conj()).conj()
            vector -= overlap @ known
            hessenberg[: step + 1, step] += overlap
        hessenberg[step + 1, step] = length = np.linalg.norm(vector)
        if length <= 1e-13 * np.abs(hessenberg).max():
            break
        basis[step + 1] = vector / length
    values = np.linalg.eigvals(hessenberg[: step + 1, : step + 1])
    return complex(values[np.abs(values).argmax()])
