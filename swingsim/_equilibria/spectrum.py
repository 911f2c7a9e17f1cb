"""Linear stability of a locked state: the eigenvalues of its Jacobian, without those of the symmetry."""

from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Complexes, Floats
from swingsim._equilibria.linearization import Linearization, SwingLinearization, linearize
from swingsim._equilibria.locked import locking_equations, unknowns_of
from swingsim._systems.linear import prefers_dense
from swingsim._systems.system import System

# All eigenvalues are computed up to the first size, and up to the second where the sparse search leaves a doubt.
_DENSE_SIZE = 700
_FALLBACK_SIZE = 3000
# Where only the rightmost is wanted, the search is the quicker from this size on.
_DENSE_SIZE_FOR_ONE = 250


class Stability(NamedTuple):
    """The largest real part of an eigenvalue, and "stable", "unstable", "marginal" or "unknown"."""

    growth_rate: float
    verdict: str


class Spectrum(NamedTuple):
    """Eigenvalues from right to left, one of each conjugate pair: all of them, or those that a search met.

    `sharp` says that none lies to the right of the first. A verdict can be certain without that. `degenerate` says
    that an eigenvalue is zero.
    """

    eigenvalues: Complexes
    verdict: str
    sharp: bool = True
    degenerate: bool = False

    @property
    def growth_rate(self) -> float:
        return float(self.eigenvalues.real.max()) if len(self.eigenvalues) else np.nan

    @property
    def may_last(self) -> bool:
        """Neither unstable nor degenerate: an undamped swing stays near the state, but a zero mode lets it creep."""
        return self.verdict != "unstable" and not self.degenerate


def stability(system: System, state: Floats) -> Stability:
    """Whether small deviations from a locked state die out. "marginal" is within rounding of zero."""
    found = spectrum(system, state)
    return Stability(found.growth_rate, found.verdict)


def spectrum(system: System, state: Floats, *, count: int = 6) -> Spectrum:
    """The eigenvalues at a locked state, given as a state vector or, for the phase model, as its angles.

    On a large network they are `count` near zero, and those that decide its stability.
    """
    linear = linearize(system, state)
    found = _spectrum(linear, count)
    if found.verdict in ("stable", "unstable") and _is_at_fold(system, state, linear, found.eigenvalues[0]):
        return found._replace(verdict="marginal", degenerate=True)
    return found


def _is_at_fold(system: System, state: Floats, linear: Linearization, rightmost: complex) -> bool:
    """Newton stops about √ε short of a double root. There its next step would change a tiny rate beyond recognition."""
    if not (rate := abs(rightmost)) < 1e-5 * linear.bulk_rate:
        return False
    equations, point = locking_equations(system), unknowns_of(system, state)
    mismatch = equations.mismatch_at(point)[0]
    if np.abs(mismatch / equations.scale).max() > 100 * equations.tolerance(point):
        return False  # a state under another load, whose caller finds the folds itself
    correct = equations.corrector_at(point)
    return correct is None or equations.width(correct(mismatch)) * linear.bulk_rate > rate / 100


def _spectrum(linear: Linearization, count: int) -> Spectrum:
    affordable = linear.size <= _FALLBACK_SIZE
    dense_size = _DENSE_SIZE_FOR_ONE if count == 1 else _DENSE_SIZE
    if not isinstance(linear, SwingLinearization):
        if not affordable:
            return Spectrum(np.zeros(0, complex), "unknown", sharp=False)
    elif linear.size > dense_size and not (
        affordable and (prefers_dense(linear.parameters) or count > linear.size / 10)
    ):
        found = sparse_spectrum(linear, count, budget=40 if affordable else 120)
        if found.sharp or not affordable:
            return found
    return whole_spectrum(linear)


def whole_spectrum(linear: Linearization) -> Spectrum:
    eigenvalues = linear.eigenvalues()
    return _judged(linear, eigenvalues[eigenvalues.imag >= 0])


def sparse_spectrum(linear: SwingLinearization, count: int, *, budget: int) -> Spectrum:
    """Search the part of the plane in which eigenvalues can lie, with at most `budget` factorisations."""
    from swingsim._equilibria.eigenvalue_search import EigenvalueSearch

    search = EigenvalueSearch(linear, count, budget)
    none_unstable = search.bounds.none_unstable or search.clears(0.0)
    sharp = search.clears(-np.inf)
    found = _judged(linear, search.eigenvalues)._replace(sharp=sharp)
    return found if found.verdict == "unstable" or none_unstable else found._replace(verdict="unknown")


def _judged(linear: Linearization, eigenvalues: Complexes) -> Spectrum:
    if not len(eigenvalues):
        return Spectrum(eigenvalues, "unknown")
    rate = eigenvalues.real.max()
    doubt = linear.doubt(eigenvalues)
    grows, decays = (eigenvalues.real > doubt).any(), (eigenvalues.real < -doubt).all()
    verdict = "unstable" if grows else "stable" if decays else "marginal"
    # Without damping a zero is a double root, which rounding moves by its square root.
    zero = linear.rounding if linear.system.scales.damped else np.sqrt(linear.rounding * linear.slow_limit)
    zero += linear.system.jacobian_error * linear.bulk_rate
    # Real parts that only rounding tells apart, as with equal damping, are ordered by frequency.
    by_real = eigenvalues[np.argsort(-eigenvalues.real)]
    group = np.cumsum(np.diff(by_real.real, prepend=rate) < -linear.rounding)
    return Spectrum(by_real[np.lexsort((by_real.imag, group))], verdict, True, bool(np.abs(eigenvalues).min() <= zero))
