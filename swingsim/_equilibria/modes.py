"""The shapes of the modes of a locked state, and the inertia at which one of them starts to grow."""

import numpy as np

from swingsim._base.arrays import Complexes, Floats
from swingsim._equilibria.linearization import Linearization
from swingsim._equilibria.locked import polish
from swingsim._equilibria.spectrum import stability
from swingsim._network.network import Network
from swingsim._systems.layout import StateLayout
from swingsim._systems.systems import system_of

LARGEST_INERTIA_FACTOR = 4.0**8


def mode_vectors(linear: Linearization, eigenvalues: Complexes) -> tuple[Complexes, Complexes]:
    """The right and left eigenvectors, each (mode, state) with zeros where nothing moves, by inverse iteration."""
    vectors = np.zeros((2, len(eigenvalues), linear.system.layout.size), complex)
    starts = np.random.default_rng(0).standard_normal((len(eigenvalues), linear.full_size)).astype(complex)
    for mode, (eigenvalue, start) in enumerate(zip(eigenvalues, starts, strict=True)):
        # Just off the eigenvalue, and off both axes, so that the matrix is never exactly singular.
        shift = eigenvalue + (1 + 1j) * (1e-10 * abs(eigenvalue) + linear.rounding)
        vectors[:, mode, linear.system.moves] = linear.eigenvectors_near(shift, start)
    vectors /= np.abs(vectors).max(axis=2, keepdims=True)
    return vectors[0], vectors[1]


def participation(linear: Linearization, eigenvalues: Complexes) -> Floats:
    """Each node's share in each mode, (mode, node): the participation factors of all its states together."""
    return node_participation(linear.system.layout, *mode_vectors(linear, eigenvalues))


def node_participation(layout: StateLayout, right: Complexes, left: Complexes) -> Floats:
    sums = np.zeros((layout.nodes, len(right)), complex)
    np.add.at(sums, layout.node, (left * right).T)
    return (np.abs(sums) / np.maximum(np.abs(sums).sum(axis=0), np.finfo(float).tiny)).T


def critical_inertia_factor(network: Network, state: Floats, verdict: str) -> float:
    """The factor on all inertias, nearest to 1, at which a state passes between stable and unstable.

    Infinite when it is still stable at `LARGEST_INERTIA_FACTOR`. NaN when inertia is not what decides.
    """
    from scipy.optimize import brentq

    free = ~network.fixed
    if verdict not in ("stable", "unstable") or not network.inertia[free].any() or not network.damping[free].any():
        return np.nan

    def growth_rate(exponent: float) -> float:
        system = system_of(network.replace(inertia=4.0**exponent * network.inertia))
        found = None if (locked := polish(system, state)) is None else stability(system, locked.vector)
        return np.nan if found is None or found.verdict == "unknown" else found.growth_rate

    direction, steps = (1, 8) if verdict == "stable" else (-1, 12)
    for exponent in range(direction, direction * (steps + 1), direction):
        if np.isnan(rate := growth_rate(exponent)):
            return np.nan
        if direction * rate > 0:
            try:
                return 4.0 ** brentq(growth_rate, exponent - direction, exponent, xtol=1e-9)
            except ValueError:
                return np.nan
    return np.inf if verdict == "stable" else np.nan
