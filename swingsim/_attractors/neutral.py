"""Rest on a continuous family of states, none of which attracts by itself.

A plant's integrator behind a dead band, or a battery's charge, makes every locked state of its grid such a family. Its
members are one operating point, so they count as the one at which these *idle* states have their starting values.
"""

from functools import lru_cache

import numpy as np

from swingsim._base.arrays import Bools, Floats
from swingsim._equilibria.linearization import linearize
from swingsim._equilibria.spectrum import Stability, stability
from swingsim._integrate.ensemble.engine import Engine
from swingsim._integrate.ensemble.runs import Runs
from swingsim._systems.system import System

# As shares of the network's own rate: the motion of a run at rest, and an eigenvalue that is zero.
_AT_REST, _ZERO = 1e-5, 1e-7
_LARGEST = 700
_MOST_STATES = 3000  # beyond which no spectrum is computed


def at_rest(system: System, runs: Runs) -> Bools:
    return runs.residual < (_AT_REST * system.scales.rate) ** 2


@lru_cache(4)
def idle_states(system: System) -> Bools:
    """The entries of a grid's state vector that nothing drives at its power flow, or that drive nothing."""
    if system.rest is None or not system.layout.variables or system.moves.sum() > _MOST_STATES:
        return np.zeros(system.layout.size, bool)
    return _idle_at(system, system.layout.join(system.rest))


def stability_beside_idle(system: System, state: Floats) -> Stability:
    """That of a locked state, without the zero eigenvalue of each idle state."""
    found = stability(system, state)
    if found.verdict != "marginal" or not idle_states(system).any():
        return found
    eigenvalues = linearize(system, state).eigenvalues()
    rate = float(eigenvalues[np.argsort(np.abs(eigenvalues))[_idle_at(system, state).sum() :]].real.max())
    return Stability(rate, "stable") if rate < -_ZERO * system.scales.rate else found


def _idle_at(system: System, state: Floats) -> Bools:
    slopes, idle = abs(system.jacobian(state)), np.zeros(system.layout.size, bool)
    idle[system.moves] = (slopes.sum(axis=0) == 0) | (slopes.sum(axis=1) == 0)
    idle[: 2 * system.layout.nodes] = False
    return idle


def rests_neutrally(engine: Engine, run: Runs) -> bool:
    """Whether one run has stopped where no mode grows, and an eigenvalue beside those of the symmetry is zero."""
    rate, motion = engine.system.scales.rate, np.sqrt(run.residual[0])
    if not at_rest(engine.system, run)[0] or engine.system.moves.sum() > _LARGEST:
        return False
    eigenvalues = linearize(engine.system, engine.states(run.state)[:, 0]).eigenvalues()
    # A run that is not quite on the family sees its zeros moved by about as much as it still moves.
    zero = _ZERO * rate + 20 * motion
    return bool(np.abs(eigenvalues).min() < zero and eigenvalues.real.max() < zero)
