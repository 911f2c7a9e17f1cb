import numpy as np
import pytest
import scipy.linalg
from steady.networks import full_jacobian, mixed_network

import swingsim as ss
from swingsim._equilibria.linearization import SwingLinearization
from swingsim._equilibria.operating import operating_state
from swingsim._equilibria.spectrum import sparse_spectrum, spectrum, stability
from swingsim._systems.systems import system_of


@pytest.mark.parametrize("seed", range(6))
def test_modes_and_participation_are_those_of_the_full_jacobian(seed):
    network = mixed_network(seed)
    state = ss.steady_states(network, windings=[0], modes=100).isel(state=0)
    values, left, right = scipy.linalg.eig(full_jacobian(network, state["theta"].values), left=True)
    kept = np.flatnonzero((values.imag >= 0) & (np.abs(values) > 1e-7))
    kept = kept[np.argsort(-values.real[kept])]
    np.testing.assert_allclose(state["mode_growth_rate"] + 1j * state["mode_frequency"], values[kept], atol=1e-7)

    free = np.flatnonzero(~network.fixed)
    factors = np.zeros((len(network.nodes), len(values)), complex)
    np.add.at(factors, np.r_[free, free[network.inertia[free] > 0]], left.conj() * right)
    shares = np.abs(factors) / np.abs(factors).sum(axis=0)
    np.testing.assert_allclose(state["mode_participation"], shares[:, kept].T, atol=1e-5)


def test_a_very_slow_mode_is_not_taken_for_the_rotation():
    network = ss.Network(range(4), [(0, 1), (1, 2), (2, 3)], coupling=[1.0, 1e-9, 1.0])
    assert stability(system_of(network), np.zeros(4)) == (pytest.approx(-1e-9, rel=1e-4), "stable")
    assert stability(system_of(network), np.array([0, 0, np.pi, np.pi])) == (pytest.approx(1e-9, rel=1e-4), "unstable")


@pytest.mark.parametrize("damping", [1e-6, 1e-14])
def test_a_very_fast_node_does_not_blur_the_slow_modes(damping):
    """A load with next to no damping between a machine and an infinite bus leaves two lines in series."""
    values = {"inertia": [1.0, 0.0, 0.0], "damping": [1e-3, damping, 1.0], "fixed": {2: True}, "coupling": 2.0}
    found = spectrum(system_of(ss.Network(range(3), [(0, 1), (1, 2)], **values)), np.zeros(3))
    assert found.verdict == "stable"
    assert found.growth_rate == pytest.approx(-(1e-3 + damping / 4) / 2, rel=1e-7)
    np.testing.assert_allclose(np.abs(found.eigenvalues), [1.0, 4 / damping], rtol=1e-6)


def _grids():
    random = np.random.default_rng(0)
    some = random.random(150) * (random.random(150) < 0.3)
    negative = np.where(np.arange(210) == 17, -3.0, 10.0)
    for values in (
        {"frustration": 0.1},
        {"frustration": 0.1, "inertia": 0.1},
        {"frustration": 0.1, "inertia": 1.0, "damping": 0.1},
        {"frustration": 0.05, "inertia": some, "damping": 0.01 + 0.1 * random.random(150)},
        {"frustration": 0.05, "inertia": 0.5, "fixed": {1: True, 90: True}},
        {"inertia": 1.0, "damping": 0.0},
        {"inertia": 0.2, "coupling": negative},
    ):
        yield ss.random_grid(150, seed=1, **{"coupling": 10.0} | values), None
    for inertia in (1.0, 12.0, 40.0):
        yield ss.ring(150, frustration=0.3, inertia=inertia), 15


@pytest.mark.parametrize(("network", "winding"), list(_grids()))
def test_the_sparse_search_agrees_with_all_eigenvalues(network, winding):
    theta = operating_state(network, winding).theta
    exact, found = (
        spectrum(system_of(network), theta),
        sparse_spectrum(SwingLinearization(system_of(network), theta), 6, budget=120),
    )
    assert found.verdict == exact.verdict
    assert found.growth_rate <= exact.growth_rate + 1e-9
    if found.sharp:
        assert found.growth_rate == pytest.approx(exact.growth_rate, rel=1e-5, abs=1e-9)


def test_a_fast_growing_oscillation_is_not_hidden_by_slow_modes():
    """A small stiff ring that inertia upsets hangs on a long chain, whose slow modes crowd around zero."""
    lines = [(k, (k + 1) % 18) for k in range(18)] + [(k, k + 1) for k in range(17, 599)]
    in_ring = np.arange(600) < 18
    values = {"coupling": np.where(in_ring, 50.0, 1.0), "frustration": 0.3 * in_ring}
    losses = 100 * np.sin(0.3) * (1 - np.cos(2 * np.pi / 9))
    network = ss.Network(range(600), lines, inertia=1.0, power=losses * in_ring, **values)
    theta = operating_state(network, 2).theta
    linear = SwingLinearization(system_of(network), theta)
    exact = np.linalg.eigvals(linear.matrix())
    assert exact[np.argsort(np.abs(exact))[:50]].real.max() < 0 < exact.real.max()
    found = sparse_spectrum(linear, 6, budget=120)
    assert (found.verdict, found.growth_rate) == ("unstable", pytest.approx(exact.real.max()))
    assert sparse_spectrum(linear, 6, budget=1).verdict == "unknown"


def test_a_large_ring_is_solved_sparsely():
    size, phi, delta = 4000, 0.2, 2 * np.pi * 100 / 4000
    state = ss.steady_states(ss.ring(size, frustration=phi, inertia=0.5), windings=[100], modes=2).isel(state=0)
    kappa = 2 * np.pi / size
    mu = 2 * (np.cos(phi) * np.cos(delta) * (1 - np.cos(kappa)) + 1j * np.sin(phi) * np.sin(delta) * np.sin(kappa))
    assert state["stable"]
    assert state["growth_rate"] == pytest.approx(np.roots([0.5, 1.0, mu]).real.max(), rel=1e-6)
    np.testing.assert_allclose(state["mode_participation"], 1 / size, rtol=1e-4)
