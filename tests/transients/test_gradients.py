import jax
import numpy as np
import pytest
from scipy.linalg import expm

import swingsim as ss


def measure(theta, frequency):
    return (theta[-1] * np.arange(theta.shape[1])).sum() + (frequency**2).mean()


def assert_matches_differences(net, values, **options):
    objective = ss.differentiable(lambda run: measure(run.theta, run.frequency), net, **options)
    value, gradient = objective(**values)

    def simulated(**changes):
        run = ss.simulate(net.replace(**values | changes), solver=ss.Solver(rtol=1e-12), **options)
        return measure(run["theta"].values, run["frequency"].values)

    assert value == pytest.approx(simulated(), rel=1e-7)
    for key, here in values.items():
        assert np.shape(gradient[key]) == np.shape(here)
        step = 1e-5 * here * np.random.default_rng(0).normal(size=np.shape(here))
        difference = (simulated(**{key: here + step}) - simulated(**{key: here - step})) / 2
        assert np.nansum(gradient[key] * step) == pytest.approx(difference, rel=1e-5)
    return gradient


def test_gradients_through_events_and_the_steady_state(ring):
    net = ring.replace(inertia={4: 0.0})
    events = [ss.LineTrip(1, 2, time=1), ss.Kick(1, time=1, theta=0.3), ss.PowerRamp(3, time=2, duration=1, power=0.2)]
    values = {key: getattr(net, key) for key in ("power", "inertia", "coupling")} | {"damping": 0.8, "frustration": 0.2}
    gradient = assert_matches_differences(net, values, t_end=4, dt=0.25, events=events)
    assert np.flatnonzero(np.isnan(gradient["inertia"])).tolist() == [3]
    assert gradient["power"].dtype == np.float64
    assert not jax.config.jax_enable_x64


@pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")
def test_gradients_through_a_fault_on_a_stiff_grid(awkward_grid):
    net = awkward_grid.structure_preserving()
    options = {"t_end": 0.4, "dt": 0.4, "events": [ss.BusFault(8, time=0.11, duration=0.05, reactance=0.02)]}
    _, gradient = ss.differentiable(lambda run: run.theta[-1, -1], net, **options)(power=net.power)
    ends = [net.replace(power=net.power + step * (np.arange(13) == 11)) for step in (1e-4, -1e-4)]
    high, low = (ss.simulate(end, solver=ss.Solver(rtol=1e-9), **options)["theta"].values[-1, -1] for end in ends)
    assert gradient["power"][11] == pytest.approx((high - low) / 2e-4, rel=1e-4)


def test_the_whole_trajectory_has_a_derivative_even_at_rest(machine):
    """From rest, more power gives θ' = (1 − cos ωt) / k."""
    rest = np.arcsin(0.8 / 1.8)
    angle = ss.differentiable(lambda run: run.theta[:, 0], machine, t_end=2, dt=0.1, initial={"theta": [rest, 0]})
    theta, gradient = angle(power=machine.power)
    stiffness = 1.8 * np.cos(rest)
    np.testing.assert_allclose(theta, rest)
    wanted = (1 - np.cos(np.sqrt(stiffness / 0.03) * np.linspace(0, 2, 21))) / stiffness
    np.testing.assert_allclose(gradient["power"][:, 0], wanted, atol=1e-6)


def test_bad_input(grid):
    objective = ss.differentiable(lambda run: run.theta.sum(), grid.classical(), t_end=1)
    for values, message in (
        ({}, "name the parameters"),
        ({"dampin": 1}, 'Did you mean "damping"'),
        ({"damping": -1}, "negative damping"),
        ({"coupling": 1}, "follows from its branches"),
        ({"power": grid.classical().power}, "no steady state"),
    ):
        with pytest.raises(ss.InputError, match=message):
            objective(**values)
    with pytest.raises(ss.InputError, match=r"must use jax\.numpy"):
        ss.differentiable(lambda run: float(run.theta[0, 0]), grid.classical(), t_end=1)(damping=1.0)


def test_a_stiff_chain_at_rest_has_the_step_response_of_its_linearisation():
    damping, times = np.array([2e-3, 0.5]), 0.25 * np.arange(9)
    chain = ss.Network(["a", "b", "g"], [("a", "b"), ("b", "g")], damping=[*damping, 1], fixed={"g": True})
    objective = ss.differentiable(lambda run: run.theta[:9, 0], chain, t_end=300, dt=0.25, initial=np.zeros(3))
    matrix, drive = np.array([[-1, 1], [1, -2]]) / damping[:, None], 1 / damping
    wanted = [np.linalg.solve(matrix, (expm(matrix * time) - np.eye(2)) @ drive)[0] for time in times]
    np.testing.assert_allclose(objective(power=0.0)[1]["power"], wanted, atol=1e-4)
