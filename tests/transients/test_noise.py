"""Slips and steps under noise."""

import numpy as np
import pytest
from scipy.special import i0

import swingsim as ss
from swingsim._transients.wells import _last_wells


def test_hops_between_wells_have_the_rate_of_diffusion_in_a_periodic_potential():
    """Lifson and Jackson's diffusion constant is D / I₀(a/D)², with D = σ²/2."""
    count, t_end, noise = 40, 150, 1.3
    star = ss.Network([*range(count), "g"], [(k, "g") for k in range(count)], fixed={"g": True})
    expected = count * t_end * noise**2 / i0(2 / noise**2) ** 2 / (2 * np.pi) ** 2
    hops = ss.simulate(star, t_end=t_end, noise=noise, seed=2)["pole_slips"].sum().item()
    assert abs(hops - expected) < 3 * np.sqrt(expected)


def test_an_angle_belongs_to_the_last_well_that_it_reached():
    across = np.array([[3.3, 2.9, 3.4, 5.0, 3.0, 1.7, 1.5, -8.5, -4.0]]).T
    wells = _last_wells(np.zeros(1, int), across, np.full_like(across, np.pi / 2))
    assert wells[1:, 0].tolist() == [0, 0, 0, 1, 1, 1, 0, -1, -1]


def test_switches_under_noise_lead_to_the_winding_that_the_ring_stays_in(ring):
    run = ss.simulate(ring.replace(power=0.0), t_end=500, dt=0.1, noise=0.9, seed=3)
    listed = np.append(0, run["switch_winding"])[np.searchsorted(run["switch_time"], run["time"])]
    seen = run["winding"].values[:, 0]
    assert np.mean(listed == seen) > 0.85
    assert 5 < run.sizes["switch"] < 0.8 * np.count_nonzero(np.diff(seen))


def test_a_fast_rotor_does_not_lock_onto_the_step(machine):
    # The steps start at 1/110, on which a rotor would settle at 220π = 691.
    net = machine.replace(damping=0.8 / 750)
    run = ss.simulate(net, t_end=10, dt=1, noise=1e-9, initial={"theta": 0, "frequency": {"g": 691}})
    assert run["frequency"][-1, 0] == pytest.approx(750 - 59 * np.exp(-10 * 0.8 / 750 / 0.03), abs=0.5)


def test_a_weakly_damped_swing_decays_at_its_own_rate(machine):
    net = machine.replace(power=0.0, damping=6e-5)
    end = ss.simulate(net, t_end=600, noise=1e-14, initial={"theta": {"g": 0.01}}).isel(time=-1, node=0)
    amplitude = np.hypot(end["theta"].item(), end["frequency"].item() / np.sqrt(1.8 / 0.03))
    assert np.log(amplitude / 0.01) / 600 == pytest.approx(-1e-3, rel=0.03)


@pytest.mark.parametrize("memory", [0.01, 2.0])
def test_coloured_noise_gives_the_variance_of_the_linear_theory(machine, memory):
    """With r = k/d, d θ̇ = −k θ + σ ξ has the variance (σ/k)² · rτ / (1 + rτ). Events must not restart the noise."""
    net, pauses = machine.replace(inertia=0.0, damping=2.0, power=0), np.arange(1, 100, 0.5)
    events = [ss.PowerStep("g", time=time, power=1e-12) for time in pauses]
    run = ss.simulate(net, t_end=2000, dt=0.5, noise=0.1, correlation_time=memory, events=events, seed=1)
    theta, variance = run["theta"].sel(node="g"), (0.1 / 1.8) ** 2 * 0.9 * memory / (1 + 0.9 * memory)
    assert theta.var() == pytest.approx(variance, rel=0.15)
    assert theta.sel(time=slice(0, 100)).var() > 0.6 * variance


def test_noise_in_mw_acts_as_the_steps_of_that_size_do(grid):
    """Noise that hardly changes within a run is a step of random size, which is the same for one seed."""
    net, slow = grid.classical(), {"t_end": 0.3, "correlation_time": 1e12}

    def response(**options):
        return ss.simulate(net, **({"t_end": 0.3} | options))["frequency"][-1].values

    for noise, step in [
        ({"load_noise": {5: 0.1}}, ss.LoadStep(5, time=0, mw=0.1)),
        ({"plant_noise": {2: 0.1}}, ss.PowerStep(2, time=0, power=0.001)),
    ]:
        source = 3 if "load_noise" in noise else 1
        size = np.random.default_rng([0, 0, 0]).standard_normal(4)[source]
        assert response(**slow, **noise) == pytest.approx(size * response(events=[step]), rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"load_noise": {55: 1.0}}, "load_noise: .*55"),
        ({"plant_noise": {2: -1.0}}, 'plant_noise at "2" must be at least 0'),
        ({"noise": 0.1, "correlation_time": -1}, "correlation_time must be at least 0"),
    ],
)
def test_bad_noise_is_refused(grid, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.simulate(grid.classical(), t_end=1, **options)
