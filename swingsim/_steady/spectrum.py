"""Linear stability of a locked state: the roots λ of det(λ² M + λ D + L) = 0, without those of the symmetry."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from swingsim._base.arrays import Floats
from swingsim._network.network import Network
from swingsim._steady.linearization import Linearization


class Stability(NamedTuple):
    """The largest real part of an eigenvalue, and "stable", "unstable", "marginal" or "unknown"."""

    growth_rate: float
    verdict: str


def stability(network: Network, theta: Floats) -> Stability:
    linear = Linearization(network, theta)
    if linear.size > 3000:
        return Stability(np.nan, "unknown")
    rate = float(eigvals(linear.matrix(), overwrite_a=True, check_finite=False).real.max())
    return Stability(rate, "marginal" if abs(rate) <= linear.rounding else "stable" if rate < 0 else "unstable")
