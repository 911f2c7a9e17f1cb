"""How long a run is given by default."""

import numpy as np

from swingsim._equilibria.linearization import linearize
from swingsim._equilibria.locked import polish
from swingsim._systems.phase import phase_of
from swingsim._systems.scales import SwingScales
from swingsim._systems.system import System

_SMALL = 300
_MOST_FACTOR = 100


def default_t_max(system: System) -> float:
    """A round time that is long against the slowest true rate.

    The time scales of the phase model take each coupling at full strength. Frustration leaves it the slope a cos φ,
    and load and inertia can slow a mode further, which the spectrum of a small network shows.
    """
    horizon = slowest = system.scales.horizon
    if (phase := phase_of(system)) is None:
        return horizon
    parameters = phase.parameters
    if phase.law.function is None and parameters.frustration.any():
        share = np.maximum(np.abs(np.cos(parameters.frustration)), 1 / _MOST_FACTOR)
        weakened = SwingScales(parameters._replace(coupling=share * parameters.coupling), phase.law)
        slowest = max(slowest, 100 * weakened.diffusion_time)
    rest = system.network.theta * system.fixed if system.rest is None else system.rest
    if system.moves.sum() <= _SMALL and (state := polish(system, rest)) is not None:
        decay = -linearize(system, state.vector).eigenvalues().real.max()
        # A mode that is slower still is on the edge of stability, and no reasonable time would settle it.
        if decay * _MOST_FACTOR * horizon > 20:
            slowest = max(slowest, 20 / decay)
    return float(f"{slowest:.1g}")
