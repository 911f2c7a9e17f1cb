"""Saddles with one unstable direction, and the energy that it takes to climb to one."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import eye_array

from swingsim._base.arrays import Floats, generic_vector
from swingsim._equilibria.locked import CoMovingRates, LockedState, polish
from swingsim._equilibria.spectrum import spectrum
from swingsim._systems.linear import factorize
from swingsim._systems.phase import PhaseSystem
from swingsim._systems.system import System

# How near a state must be to the saddle that it stands for, in radians across a line.
_NEAR = 0.05


class Saddle(NamedTuple):
    """`mode` is the unstable direction as a state vector, without any common rotation, and has a width of 1."""

    state: LockedState
    growth_rate: float
    mode: Floats


def saddle_near(system: System, state: Floats) -> Saddle | None:
    """The locked state close to `state`, if there is one and exactly one of its modes grows."""
    width = CoMovingRates(system).width
    if (found := polish(system, state)) is None or width((found.vector - state) * system.moves) > _NEAR:
        return None
    modes = spectrum(system, found.vector)
    growing = modes.eigenvalues[modes.eigenvalues.real > 1e-9 * system.scales.bulk_rate]
    if modes.verdict != "unstable" or len(growing) != 1 or abs(growing[0].imag) > 1e-8 * growing[0].real:
        return None
    rate, jacobian = float(growing[0].real), system.jacobian(found.vector)
    if (solve := factorize(jacobian - rate * (1 + 1e-7) * eye_array(jacobian.shape[0]))) is None:
        return None
    mode = generic_vector(len(state)) * system.moves
    for _ in range(3):
        mode[system.moves] = solve(mode[system.moves] / np.abs(mode).max())
    mode -= system.rotation * mode[system.layout.theta].mean()
    return Saddle(found, rate, mode / width(mode))


def has_energy(system: System) -> bool:
    """Whether it is a phase model in which what enters each line at one end leaves at the other."""
    if not isinstance(system, PhaseSystem):
        return False
    trials = 100 * generic_vector(4 * system.layout.nodes).reshape(4, -1)
    forth, back = np.split(system.flows(system.layout.join(trials)), 2, axis=-1)
    return bool(np.abs(forth + back).max() <= 1e-12 * np.abs(forth).max())


def energy_rise(system: System, bottom: Floats, top: LockedState) -> float:
    """The potential energy of `top` above the angles `bottom`, which are not wrapped: the work done against the forces.

    It is taken in the frame that turns with the locked states, where a node has the power P − Ωd.
    """
    points, weights = np.polynomial.legendre.leggauss(96)
    change = top.theta - bottom
    flows = system.flows(system.layout.join(bottom + (points[:, None] + 1) / 2 * change))
    power = system.network.power - top.sync_frequency * system.network.damping
    return float(weights / 2 @ flows @ change[system.topology.source] - power @ change)
