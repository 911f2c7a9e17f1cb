"""Escape times against exact first-passage times, linear theory and each other."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import solve_continuous_lyapunov

import swingsim as ss
from swingsim._integrate.stochastic.forcing import Forcing
from swingsim._integrate.stochastic.stepper import Stepper
from swingsim._integrate.stochastic.tables import Limits
from swingsim._studies.escape_time import campaign
from swingsim._studies.escape_time.estimates import time_shares
from swingsim._systems.systems import system_of

MACHINE = ss.Network(["g", "bus"], [("g", "bus")], power={"g": 0.9}, coupling=1.5, damping=2.0, fixed={"bus": True})
RING = ss.ring(8, inertia=0.8, frustration=0.1)
SMALL = {"noise": 0.6, "winding": 1, "samples": 100}


def exact_time(noise):
    """The mean time for the first-order machine to make a whole turn, by the double integral."""
    rest = np.arcsin(0.6)
    theta, diffusion = np.linspace(rest - 2 * np.pi, rest + 2 * np.pi, 40_001), noise**2 / 8
    exponent = (-0.9 * theta - 1.5 * np.cos(theta)) / (2 * diffusion)
    inner = cumulative_trapezoid(np.exp(-exponent), theta, initial=0)
    return np.trapezoid((np.exp(exponent) * inner)[20_000:], theta[20_000:]) / diffusion


def holds(result, value):
    """The interval, made half as wide again, since 1 seed in 20 would fail otherwise."""
    mean, low, high = (result[f"mean_time{end}"].values for end in ("", "_low", "_high"))
    return np.abs(np.log(value / mean)) < 0.75 * np.log(high / low)


def test_common_and_rare_escapes_have_the_exact_times_and_the_barrier():
    result = ss.escape_time(MACHINE, noise=[0.9, 0.4], samples=10_000)
    assert result["method"].values.tolist() == ["direct", "splitting"]
    assert holds(result, [exact_time(0.9), exact_time(0.4)]).all()
    assert (result["mean_time_high"] / result["mean_time_low"] < [1.06, 1.7]).all()
    assert result["barrier"].item() == pytest.approx(2 * 1.5 * 0.8 - 0.9 * (np.pi - 2 * np.arcsin(0.6)))
    assert result["temperature"].values == pytest.approx([0.81 / 4, 0.16 / 4])
    assert "the same state, after a slip forward of node g" in ss.summarize(result).finding
    assert ss.plot(result).axes[0].get_yscale() == "log"


def test_a_rare_escape_with_inertia_has_the_rate_of_kramers():
    result = ss.escape_time(MACHINE.replace(inertia={"g": 2.0}), noise=0.4, samples=20_000)
    swing, barrier = np.sqrt(1.2 / 2), 2 * 1.5 * 0.8 - 0.9 * (np.pi - 2 * np.arcsin(0.6))
    growth = np.sqrt(0.5**2 + swing**2) - 0.5
    assert holds(result, 2 * np.pi / growth * np.exp(barrier / 0.04))
    assert result["mean_time_high"] < 1.6 * result["mean_time_low"]


@pytest.mark.parametrize("memory", [0.0, 0.7])
def test_fluctuations_have_the_covariance_of_the_linear_theory(memory):
    """With and without inertia in one network, and with noise that differs by node."""
    lines, strength = [("a", "b"), ("b", "c"), ("c", "bus")], np.array([0.02, 0.0, 0.03, 0.0])
    system = system_of(ss.Network(["a", "b", "c", "bus"], lines, inertia={"a": 0.5, "b": 2}, fixed={"bus": True}))
    forcing, rest = Forcing(strength, np.zeros((8, 0)), memory), np.zeros(8)
    stepper = Stepper(system, forcing, rest, 0.1, 1.0)
    runs = stepper.start(rest, 20_000, np.random.default_rng(0))
    stepper.advance(runs, np.arange(len(runs)), rest[:4], Limits(end=25), lambda: None)
    matrix, gain = system.jacobian(rest).toarray(), forcing.gain(system).toarray()[system.moves]
    if memory:
        matrix = np.block([[matrix, gain], [np.zeros((2, 5)), -np.eye(2) / memory]])
        gain = np.vstack([0 * gain, np.sqrt(2 / memory) * np.eye(2)])
    theta = stepper.states(runs)[:, :3]
    assert np.cov(theta.T) == pytest.approx(solve_continuous_lyapunov(matrix, -gain @ gain.T)[:3, :3], rel=0.04)
    assert np.mean((theta / theta.std(axis=0)) ** 4, axis=0) == pytest.approx(3.0, abs=0.15)


def test_censored_runs_count_for_their_time_and_never_as_escapes():
    with pytest.warns(ss.SwingsimWarning, match="censored at t_max"):
        result = ss.escape_time(MACHINE, noise=0.75, t_max=300)
    assert 0.1 < result["escaped"].mean() < 0.6
    assert holds(result, exact_time(0.75))
    with pytest.warns(ss.SwingsimWarning, match="No run escaped"):
        result = ss.escape_time(MACHINE, noise=0.45, t_max=100, samples=20)
    assert np.isnan(result["mean_time"])
    assert 500 < result["mean_time_low"] < exact_time(0.45)


def test_a_request_that_cannot_finish_gives_a_bound():
    with pytest.warns(ss.SwingsimWarning, match="ended after the pilot"):
        result = ss.escape_time(MACHINE, noise=0.35, method="direct")
    assert 1e5 < result["mean_time_low"] < exact_time(0.35)
    assert ss.summarize(result).finding.startswith("No escape was sampled")


def test_a_step_that_is_too_long_gets_a_warning():
    with pytest.warns(ss.SwingsimWarning, match="The step biases"):
        result = ss.escape_time(MACHINE, noise=0.8, step=2.5, samples=4000)
    assert not holds(result, exact_time(0.8))


def test_an_escape_without_a_slip_is_seen():
    """The coupling sin 2Δ has a second state at 180°. With θ = 2Δ it is the plain machine with twice the noise."""
    import jax.numpy as jnp

    plain = MACHINE.replace(power=0.0, coupling=1.0, damping=1.0)
    double = plain.replace(coupling_function=lambda difference, frustration: jnp.sin(2 * difference) / 2)
    result = ss.escape_time(double, noise=0.4, samples=200)
    assert holds(result, ss.escape_time(plain, noise=0.8)["mean_time"].item())
    assert np.abs(result["destination_theta"].values[0, 0]) == pytest.approx(np.pi)


def test_the_states_of_a_ring_share_the_time_as_their_rates_say():
    result = ss.escape_time(RING, noise=0.85, winding="all", samples=600)
    assert result["winding"].values[:, 0].tolist() == [0, 1, -1]
    rates, shares = result["transition_rate"].values, result["time_share"].values
    assert rates.sum(axis=1) == pytest.approx(1 / result["mean_time"].values)
    assert shares @ rates == pytest.approx(shares * rates.sum(axis=1))
    assert shares[1] == pytest.approx(shares[2], rel=0.3)
    assert result["line_slip_share"].sel(state=1).values == pytest.approx(1 / 8, abs=0.06)
    assert ss.plot(result).axes[0].texts


def test_the_wait_for_the_destination_does_not_depend_on_the_state_that_was_left():
    """The second twist of this ring is barely stable, and so relaxes far more slowly than where it leads."""
    ring = ss.ring(12, frustration=0.2, inertia=1.0)
    weak, strong = (ss.escape_time(ring, noise=noise, winding=2, samples=400) for noise in (0.55, 0.8))
    assert strong["mean_time_high"] < weak["mean_time_low"]


def test_shares_of_time_keep_their_digits_over_many_powers_of_ten():
    counts = np.tile([[0, 1e-40, 0], [1.0, 5.0, 1e-3], [0, 2.0, 0]], (20, 1, 1))
    assert time_shares(counts, np.ones((20, 3))).value == pytest.approx([1, 1e-40, 5e-44], rel=1e-9, abs=0)


def test_workers_and_an_interruption_change_nothing(tmp_path, monkeypatch):
    whole, store, replicate = ss.escape_time(RING, workers=3, **SMALL), tmp_path / "ring.zarr", campaign.replicate

    def only(numbers):
        def chosen(plan, seed, number, advance):
            assert number in numbers
            return replicate(plan, seed, number, advance)

        monkeypatch.setattr(campaign, "replicate", chosen)

    only(range(45))
    with pytest.raises(AssertionError):
        ss.escape_time(RING, workers=1, store=store, **SMALL)
    only(range(42, 60))
    with pytest.raises(ss.InputError, match="noise"):
        ss.escape_time(RING, store=store, resume=True, **SMALL | {"noise": 0.5})
    xr.testing.assert_equal(ss.escape_time(RING, workers=1, store=store, resume=True, **SMALL), whole)
    assert ss.plot(ss.load(store)).axes


def test_a_replicate_can_be_sent_to_another_process(monkeypatch):
    import pickle

    whole, replicate = ss.escape_time(RING, **SMALL), campaign.replicate
    monkeypatch.setattr(campaign, "replicate", lambda plan, *rest: replicate(pickle.loads(pickle.dumps(plan)), *rest))
    xr.testing.assert_identical(ss.escape_time(RING, workers=1, **SMALL), whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Set noise above 0"),
        ({"noise": {"bus": 1.0}}, "Set noise above 0"),
        ({"noise": []}, "Set noise above 0"),
        ({"noise": [[0.1, 0.2]]}, "by node as a mapping"),
        ({"noise": {"h": 1.0}}, 'node "h" is not in the network'),
        ({"load_noise": 3.0}, "only a grid has loads"),
        ({"noise": 1, "samples": 5}, "at least 20"),
        ({"noise": 1, "winding": "every"}, 'must be one of "all"'),
        ({"noise": 1, "method": "splitting", "t_max": 5}, "t_max ends direct runs"),
        ({"noise": 3, "method": "splitting"}, "too common"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.escape_time(MACHINE, **options)
