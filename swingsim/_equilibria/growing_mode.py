"""Whether the state that a study starts from is stable, at a cost that is small beside one run."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Complexes, Floats
from swingsim._equilibria.linearization import Linearization, SwingLinearization, linearize
from swingsim._equilibria.modes import participation
from swingsim._systems.linear import Solve
from swingsim._systems.system import System

# All eigenvalues are computed at once up to the first size, and up to the second where no bound proves stability.
_SMALL, _AFFORDABLE = 100, 800
# A Jacobian by differences, or a double root at zero, leaves real parts of this share of the typical rate.
_NOISE = 1e-6
_KRYLOV_VECTORS, _RESTARTS, _STEPS = 24, 2, 1000
# A mode that does not decay would have kept more than this share of a random disturbance, but for rare chance.
_DIED_OUT = 1e-3


class GrowingMode(NamedTuple):
    """`verdict` is "unstable", "stable" (no mode grows) or "unknown". The rest describes the fastest mode found."""

    verdict: str
    eigenvalue: complex = complex(np.nan, np.nan)
    participation: Floats | None = None  # (node,)


def growing_mode(system: System, state: Floats) -> GrowingMode:
    """Small-signal stability of a locked state. That of a large system may stay unknown."""
    linear = linearize(system, state)
    swing = isinstance(linear, SwingLinearization)
    if isinstance(linear, SwingLinearization) and linear.size > _SMALL:
        from swingsim._equilibria.eigenvalue_bounds import EigenvalueBounds

        if EigenvalueBounds(linear).none_unstable:
            return GrowingMode("stable")
    # Any other system costs so much more to integrate that twice the size is affordable.
    affordable = linear.size <= _AFFORDABLE * (1 if swing else 2)
    if affordable and not swing and not np.isfinite(linear.jacobian.data).all():
        return GrowingMode("unknown")
    found, complete = (linear.eigenvalues(), True) if affordable else _search(linear)
    growing = found[found.real > linear.doubt(found) + _NOISE * linear.bulk_rate]
    if not len(growing):
        return GrowingMode("stable" if complete else "unknown")
    fastest = growing[[growing.real.argmax()]]
    return GrowingMode("unstable", complex(fastest[0].real, abs(fastest[0].imag)), participation(linear, fastest)[0])


def _search(linear: Linearization) -> tuple[Complexes, bool]:
    """The growing modes that show, and whether a random disturbance dies out.

    The Cayley transform (J − σ)⁻¹(J + σ) is a step of the trapezoidal rule, and amplifies just the growing modes. It
    tells them best from the rest near |λ| = σ, so it is tried at the rate of the bulk and at that of the swings.
    """
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    swings, size = linear.system.scales.swing_rates, linear.size
    swings = swings[np.isfinite(swings) & (swings > 0)]
    typical = float(np.median(swings)) if len(swings) else linear.system.scales.rate
    for shift, steps in ((1.23 * linear.bulk_rate, 0), (0.789 * typical, _STEPS * linear.system.scales.damped)):
        if (resolvent := _resolvent(linear, shift)) is None:
            break
        cayley = LinearOperator((size, size), partial(_cayley, resolvent, shift), dtype=float)
        vector = np.random.default_rng(0).standard_normal(size)
        # The rule hardly damps the fastest modes. The resolvent leaves them out of the measure.
        first = np.linalg.norm(resolvent(resolvent(vector)))
        for step in range(1, steps + 1):
            vector = cayley @ vector
            if step % 20 == 0:
                if (left := np.linalg.norm(resolvent(resolvent(vector))) / first) < _DIED_OUT:
                    return np.zeros(0, complex), True
                if not left < 1 / _DIED_OUT:
                    break
        with suppress(ArpackError):
            image = eigs(cayley, 1, v0=vector, ncv=_KRYLOV_VECTORS, maxiter=_RESTARTS, tol=1e-8)[0]
            if abs(image[0]) > 1 + _NOISE:
                return shift * (image + 1) / (image - 1), False
    return np.zeros(0, complex), False


def _cayley(resolvent: Solve, shift: float, vector: Floats) -> Floats:
    return vector + 2 * shift * resolvent(vector)


def _resolvent(linear: Linearization, shift: float) -> Solve | None:
    if isinstance(linear, SwingLinearization):
        return linear.resolvent(shift)
    solve = linear.system.resolvent(linear.state, shift)
    return None if solve is None else lambda reduced: linear.reduce(solve(linear.lift(reduced)))
