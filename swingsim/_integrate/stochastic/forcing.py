"""What the noise is, whichever method integrates it."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from swingsim._base.arrays import Floats
from swingsim._systems.system import System


class Forcing(NamedTuple):
    """ẋ = rates(x) + gain · ξ(t), with an independent *source* ξ at each node and at each noisy load.

    A source is white, ⟨ξ(t) ξ(s)⟩ = δ(t − s), or with a correlation time τ it has ⟨ξ(t) ξ(s)⟩ = exp(−|t − s|/τ).
    """

    strength: Floats  # (node,): the factor of its source in the node's power
    load_gain: Floats  # (state, load)
    correlation_time: float = 0.0

    def gain(self, system: System) -> csr_array:
        """(state, source), without the sources that move nothing."""
        node = system.layout.node
        own = csr_array((system.power_gain() * self.strength[node], (np.arange(len(node)), node)))
        gain = csr_array(hstack([own, csr_array(self.load_gain)]).multiply(system.moves[:, None]))
        gain.eliminate_zeros()
        return gain[:, np.unique(gain.indices)]


def coloured_step(step: float, correlation_time: float) -> Floats:
    """The weights a, b, c and d of an exact step of a coloured source, with u and v standard normal.

    The source goes from ξ to ξ′ = a ξ + b u, and its integral over the step is c (ξ + ξ′) + d v.
    """
    x = step / correlation_time
    mean, variance = np.tanh(x / 2), max(2 * x - 4 * np.tanh(x / 2), 0.0)
    return np.array([np.exp(-x), np.sqrt(-np.expm1(-2 * x)), correlation_time * mean, correlation_time * variance**0.5])
