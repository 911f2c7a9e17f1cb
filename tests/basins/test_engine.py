"""The ensemble engines against scipy on the plain equations."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plain_model import integrate, mixed_network, random_states, vector_field, wrap
from scipy.integrate import solve_ivp
from scipy.special import digamma

import swingsim as ss
from swingsim._integrate.ensemble import choice
from swingsim._integrate.ensemble.kernel import engine as native
from swingsim._integrate.ensemble.kernel import phase
from swingsim._integrate.ensemble.kernel.general import GeneralEngine
from swingsim._integrate.ensemble.kernel.phase import PhaseEngine
from swingsim._integrate.ensemble.kernel.vectors import SINE_ERRORS
from swingsim._integrate.ensemble.serial import SerialEngine
from swingsim._network.network import topology_of
from swingsim._systems.systems import system_of


def with_hub(seed):
    random = np.random.default_rng(seed)
    lines = [(0, k) for k in range(1, 60)] + [(k, k + 1) for k in range(1, 30)]
    return ss.Network(range(60), lines, coupling=random.uniform(0.2, 0.5, 88), frustration=0.2, inertia=0.7)


def dense(seed):
    random = np.random.default_rng(seed)
    values = {"coupling": random.uniform(0, 0.3, 120), "frustration_back": random.uniform(-1.5, 1.5, 120)}
    return ss.complete(16, fixed={5: True}, power=random.normal(size=16), **values)


def random_grid(seed):
    random = np.random.default_rng(seed)
    inertia, damping = random.uniform(0.5, 1.5, (2, 30))
    return ss.random_grid(30, seed=seed, inertia=inertia * (random.random(30) < 0.5), damping=damping, frustration=0.1)


NETWORKS = {
    "mixed": mixed_network,
    "mixed, own coupling": lambda seed: mixed_network(seed, custom=True),
    "first order": lambda seed: mixed_network(seed, inertia="none", fixed=0),
    "one friction": lambda seed: mixed_network(seed, inertia="proportional", fixed=1),
    "lossless": lambda seed: mixed_network(seed, fixed=seed).replace(frustration=0.0, frustration_back=0.0),
    "hub": with_hub,
    "dense": dense,
    "all to all": lambda seed: dense(seed).replace(
        coupling=0.2, coupling_back=0.2, frustration=0.3, frustration_back=0.3
    ),
    "random grid": random_grid,
}
ENGINES = {
    "explicit": lambda *arguments: PhaseEngine(*arguments, "explicit"),
    "implicit": lambda *arguments: PhaseEngine(*arguments, "implicit"),
    "generated, explicit": lambda *arguments: GeneralEngine(*arguments, "explicit"),
    "generated, implicit": lambda *arguments: GeneralEngine(*arguments, "implicit"),
    "serial": SerialEngine,
}


def run_to_the_end(kind, net, theta, frequency, t_max, tolerance, watch=False):
    engine = ENGINES[kind](system_of(net), t_max, watch, tolerance, tolerance)
    runs = engine.start(np.hstack([theta, frequency]))
    while (runs.time < t_max).any():
        runs = engine.advance(runs, np.arange(len(theta)), 200, lambda: None)
        assert not engine.failed(runs).any()
    return engine.states(runs.state).T, runs


@pytest.mark.parametrize("name", NETWORKS)
def test_the_kernel_agrees_with_scipy(name):
    for seed in range(3):
        net = NETWORKS[name](seed)
        theta, frequency = random_states(net, 3, seed)
        expected = [integrate(net, *state, 4.0, 1e-12).y[:, -1] for state in zip(theta, frequency, strict=True)]
        for kind in ("explicit", "implicit", "generated, explicit", "generated, implicit"):
            np.testing.assert_allclose(run_to_the_end(kind, net, theta, frequency, 4.0, 1e-11)[0], expected, atol=1e-8)


@pytest.mark.parametrize("kind", ENGINES)
def test_each_engine_has_the_end_and_the_peaks_between_its_steps(kind):
    net = mixed_network(4)
    theta, frequency = random_states(net, 4, seed=2)
    theta = np.where(net.fixed, theta, 0.05 * theta)
    final, runs = run_to_the_end(kind, net, theta, frequency, 5.0, 1e-6, watch=True)
    for run, state in enumerate(zip(theta, frequency, strict=True)):
        y = integrate(net, *state, 5.0, t_eval=np.linspace(0, 5, 4001)).y.T
        angle = np.abs(wrap(y[:, topology_of(net).start] - y[:, topology_of(net).end])).max()
        rate = np.abs(np.array(list(map(vector_field(net), range(4001), y)))[:, :9]).max()
        assert runs.peaks[:, run] == pytest.approx((rate, angle), rel=3e-4)
        np.testing.assert_allclose(final[run], y[-1], atol=1e-5)


@pytest.mark.parametrize("kind", ["implicit", "generated, implicit", "serial"])
def test_a_stiff_node_has_the_peaks_of_its_limit(kind):
    # The bus has almost no damping and sits halfway between the machine and the grid, at half the machine's speed.
    lines, values = [("m", "bus"), ("bus", "grid")], {"inertia": {"m": 1.0}, "fixed": {"grid": True}}
    net = ss.Network(["m", "bus", "grid"], lines, damping={"m": 1e-6, "bus": 1e-8}, **values)
    runs = run_to_the_end(kind, net, np.zeros((1, 3)), np.array([[1.0, 0, 0]]), 5.0, 1e-6, watch=True)[1]
    assert runs.peaks[:, 0] == pytest.approx((1.0, np.arccos(0.75)), rel=1e-4)


@pytest.mark.parametrize("kind", ["explicit", "implicit", "generated, explicit", "generated, implicit"])
def test_a_run_gives_the_same_bits_in_any_lane_of_any_batch(kind, monkeypatch):
    net = mixed_network(0)
    theta, frequency = random_states(net, 101, seed=0)
    engine = ENGINES[kind](system_of(net), 4.0, True, 1e-6, 1e-6)
    theta[50] = np.nan
    runs, some = engine.start(np.hstack([theta, frequency])), np.array([100, 3, 51, 66, 49])
    few = engine.advance(runs, some, 60, lambda: None)
    monkeypatch.setattr(native, "_SECONDS_BETWEEN_TICKS", 0.0)
    everyone = engine.advance(runs, np.arange(101), 60, lambda: None)
    assert all(map(np.array_equal, few, everyone.select(some)))
    assert np.flatnonzero(engine.failed(everyone)).tolist() == [50]


@pytest.mark.parametrize("name", ["hub", "random grid"])
def test_float32_errs_no_more_than_float64_however_far_the_angles_have_turned(name, monkeypatch):
    net = NETWORKS[name](0).replace(power=0.0)
    theta, frequency = random_states(net, 8, seed=0)
    expected = [integrate(net, *state, 4.0, 1e-12).y[:, -1] for state in zip(theta, frequency, strict=True)]
    turns = 2e4 * np.pi * np.arange(len(net.nodes))
    errors = []
    for longest in (0, 256):
        monkeypatch.setattr(phase, "_LONGEST_IN_FLOAT32", longest)
        final = run_to_the_end("explicit", net, theta + turns, frequency, 4.0, 1e-6)[0]
        errors.append(np.abs(final - np.r_[turns, 0 * turns] - expected).max())
    assert errors[0] != errors[1] < max(2 * errors[0], 1e-5)


def pendulum(**values):
    return ss.Network(["node", "grid"], [("node", "grid")], fixed={"grid": True}, **values)


@pytest.mark.parametrize(("kind", "inertia", "order"), [("explicit", 0, 5), ("explicit", 1, 6), ("implicit", 1, 4)])
def test_the_order_of_each_method(kind, inertia, order, monkeypatch):
    monkeypatch.setattr(phase, "SINE_ERRORS", {})
    engine = ENGINES[kind](system_of(pendulum(power=0.5, inertia=inertia, damping=0.7)), 9.0, False, 1e-4, 1e-4)

    def solve(count):
        runs = engine.start(np.array([[2.0, 0, 1, 0]]))
        for _ in range(count):
            runs = engine.advance(runs._replace(step=np.array([2 / count])), np.arange(1), 1, lambda: None)
        assert runs.time == pytest.approx(2)
        return runs.state[0, 0]

    coarse, middle, fine = solve(16), solve(32), solve(64)
    assert np.log2(abs(coarse - middle) / abs(middle - fine)) > order - 0.3


def rates_in_kernel(net, theta, tolerance):
    """|θ̇| of a pendulum without inertia."""
    engine = PhaseEngine(system_of(net), 1.0, False, tolerance, tolerance, "explicit")
    runs = engine.start(np.outer(theta, [1, 0, 0, 0]))
    return np.sqrt(engine.advance(runs, np.arange(len(theta)), 0, lambda: None).residual)


@pytest.mark.parametrize(("terms", "tolerance"), [(5, 1e-6), (9, 1e-11)])
@pytest.mark.parametrize("frustration", [0.0, np.pi / 2])
def test_the_polynomial_sine_and_cosine_are_as_good_as_they_claim(terms, tolerance, frustration):
    for largest in (np.pi, 1e3, 1e9):
        angle = np.linspace(-largest, largest, 20_001)
        exact = 1 - np.cos(angle) if frustration else np.abs(np.sin(angle))
        error = np.abs(rates_in_kernel(pendulum(frustration=frustration), angle, tolerance) - exact).max()
        assert error <= SINE_ERRORS[terms] + 2 * np.spacing(largest)


def every_operation(x, phi):
    s, c, k = jnp.sin(x), jnp.cos(x), jnp.arange(1, 4)
    wrapped = jnp.mod(x + jnp.pi, 2 * jnp.pi) - jnp.pi
    harmonics = jnp.sum(jnp.sin(k * x)[1:]) + jnp.array([0.3, 0.2, 0.1]) @ jnp.cos(k * x - phi)
    pieces = jnp.where((s > 0.2) | ~(c <= 0) & (s != 0), s**3, -jnp.square(c)) + jnp.clip(s, -0.3, 0.5) + (s >= 0)
    whole = jnp.round(3 * s) + jnp.floor(2 * c) - jnp.ceil(2 * s) + jnp.sign(s) * jnp.abs(c)
    smooth = jnp.tanh(2 * s) + jnp.exp(c) / (2 + c) ** 1.5 + jnp.log(2 + s) * (2 + s) ** -2 + jnp.sqrt(2 + c)
    return 20 + wrapped + harmonics + pieces + whole + smooth + jnp.arctan2(s, 2 + c) + jax.nn.relu(s)


def loops_and_tables(x, phi):
    grid, s = np.linspace(-3, 3, 9), jnp.sin(x)
    series = jax.lax.fori_loop(1, 4, lambda k, total: total + jnp.sin(k * x - phi) / k**2, 0.0)
    sums = jax.lax.scan(lambda total, a: (total + a * s, total * s), 1.0, jnp.array([0.3, 0.5]), reverse=True)[1]
    branch = jax.lax.switch((2 + 2.5 * s).astype(int), [lambda: s, lambda: s * s, lambda: jnp.cos(x)])
    entry = jnp.array([0.1, 0.7, 0.2])[(2.9 * s).astype(int) // 2]
    return 20 + series + sums[0] + branch + entry + jnp.interp(x, grid, np.cos(grid), period=2 * np.pi)


@pytest.mark.parametrize("function", [every_operation, loops_and_tables])
def test_a_coupling_function_has_its_own_values_in_the_kernel(function):
    net, angle = pendulum(coupling_function=function, frustration=0.4), np.linspace(-9, 9, 1000)
    assert isinstance(choice.make_engine(system_of(net), ss.Solver(), 1.0, False), PhaseEngine)
    with jax.enable_x64(True):
        expected = jax.vmap(function, (0, None))(angle, 0.4)
    np.testing.assert_allclose(rates_in_kernel(net, angle, 1e-6), expected, rtol=1e-13)


def test_a_coupling_function_with_a_rare_special_function_runs_with_a_note():
    net = pendulum(coupling_function=lambda x, phi: jax.scipy.special.digamma(2 + jnp.sin(x)), power=0.3)
    engine = choice.make_engine(system_of(net), ss.Solver(rtol=1e-9), 3.0, False)
    assert "digamma" in engine.notes[0] and "slower" in engine.notes[0]
    runs = engine.advance(engine.start(np.array([[1.0, 0, 0, 0]])), np.arange(1), 300, lambda: None)
    expected = solve_ivp(lambda _, x: 0.3 - digamma(2 + np.sin(x)), (0, 3), [1.0], rtol=1e-11, atol=1e-11).y[:, -1]
    np.testing.assert_allclose(runs.state[0], expected, atol=1e-7)
    assert isinstance(choice.make_engine(system_of(net), ss.Solver(method="implicit"), 1.0, False), SerialEngine)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_kernel_names_the_cell_and_the_widest_line_as_numpy_does(name):
    net = NETWORKS[name](0)
    engine = ENGINES["explicit"](system_of(net), 4.0, False, 1e-6, 1e-6)
    runs = engine.advance(engine.start(9 * np.hstack(random_states(net, 40, 0))), np.arange(40), 1, lambda: None)
    np.testing.assert_array_equal(runs.cell, engine.located(runs).cell)
    np.testing.assert_allclose(runs.widest, engine.located(runs).widest, atol=1e-12)


def test_the_plainest_processor_will_do_and_a_second_process_compiles_nothing(tmp_path):
    script = (
        "import sys, swingsim as ss; result = ss.basins(ss.ring(9), samples=200, seed=0);"
        "print(*result['count'].values, 'numba' in sys.modules, 'jax' in sys.modules)"
    )
    settings = os.environ | {"SWINGSIM_CACHE": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    first, second = (subprocess.check_output([sys.executable, "-c", script], env=settings).split() for _ in range(2))
    counts = [b"%d" % count for count in ss.basins(ss.ring(9), samples=200, seed=0)["count"].values]
    assert (first, second) == ([*counts, b"True", b"False"], [*counts, b"False", b"False"])
