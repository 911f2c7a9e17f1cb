"""Starting states that users give."""

import numpy as np

from swingsim._base.arrays import Floats
from swingsim._base.errors import listing
from swingsim._network.angles import wrap
from swingsim._network.network import Network
from swingsim._systems.systems import system_of


def admissible(network: Network, states: Floats, tolerance: float = 1e-6) -> tuple[Floats, tuple[str, ...]]:
    """Give what cannot move in `states` (..., state) its own value, in place, and warn if an angle had another."""
    system, fixed = system_of(network), np.flatnonzero(network.fixed)
    off = np.abs(wrap(states[..., fixed] - network.theta[fixed])) > tolerance
    names = listing(network.nodes[node] for node in fixed[np.atleast_2d(off).any(axis=0)])
    warnings = (f"A fixed node keeps its own angle, so the angle given was ignored for: {names}.",) if names else ()
    still, edges = (
        system.layout.join(network.theta),
        np.flatnonzero(np.diff(~system.moves, prepend=False, append=False)),
    )
    for start, stop in edges.reshape(-1, 2):
        states[..., start:stop] = still[start:stop]
    return states, warnings
