"""A user's node model, in every study that takes one."""

import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import swingsim as ss
from swingsim._systems.systems import system_of

EXAMPLE = Path(__file__).parents[2] / "examples" / "third_order_machine.py"
Machine = runpy.run_path(str(EXAMPLE))["ThirdOrderMachine"]
SIZE, REACTANCE = 9, 0.15
POWER = np.array([0.15, -0.15, 0.1, -0.1, 0.05, -0.05, 0.0, 0.0, 0.0])
SWING = ss.ring(SIZE, power=POWER, inertia=0.7, damping=0.6, frustration=0.05)
NET = SWING.replace(node_model=Machine(reactance=REACTANCE, time_constant=2.0))


def plain_rates(time, state):
    """The equations again, with the admittance matrix G + iB of the ring."""
    theta, frequency, voltage = np.split(state, 3)
    joined = np.roll(np.eye(SIZE), 1, axis=0) + np.roll(np.eye(SIZE), -1, axis=0)
    admittance = (np.sin(0.05) - 1j * np.cos(0.05)) * (2 * np.eye(SIZE) - joined)
    g, b, difference = admittance.real, admittance.imag, theta[:, None] - theta
    sent = voltage * ((g * np.cos(difference) + b * np.sin(difference)) @ voltage)
    field = (b * np.cos(difference) - g * np.sin(difference)) @ voltage
    return np.r_[frequency, (POWER - 0.6 * frequency - sent) / 0.7, (1 - voltage + REACTANCE * field) / 2.0]


def integrate(state, end, **options):
    return solve_ivp(plain_rates, (0, end), state, "DOP853", rtol=1e-11, atol=1e-11, **options).y.T


@pytest.fixture(scope="module")
def shares():
    return ss.basins(NET, samples=300, frequency=1.0)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_run_agrees_with_scipy(method):
    start = {"theta": np.arange(SIZE) ** 2.0, "frequency": POWER, "voltage": 1 + POWER / 2}
    run = ss.simulate(NET, t_end=8, dt=1, initial=start, solver=ss.Solver(method=method, rtol=1e-9))
    expected = integrate(np.concatenate(list(start.values())), 8, t_eval=run["time"].values)
    np.testing.assert_allclose(np.hstack([run[name] for name in start]), expected, atol=1e-6)


def test_a_run_starts_at_rest_and_continues_with_its_voltages():
    events = [ss.PowerStep(1, time=1, power=0.4)]
    whole, first = (ss.simulate(NET, t_end=end, dt=1, events=events) for end in (4, 2))
    assert np.ptp(whole["voltage"].values[:2], axis=0).max() < 1e-9
    np.testing.assert_allclose(ss.simulate(NET, t_end=4, initial=first)["voltage"][-1], whole["voltage"][-1], atol=1e-7)


def test_basins_end_where_scipy_ends(shares):
    assert sorted(shares["winding"].values[:, 0]) == [-1, 0, 1]
    assert set(shares["cross_check"].values) == {"not-applicable"}
    assert "theory of winding cells" in " ".join(ss.summarize(shares).notes)
    for label in range(3):
        start = ss.replay(shares, int(np.argmax(shares["label"].values == label)), t_end=1, node_model=NET.node_model)
        end = integrate(np.concatenate([start[name][0] for name in Machine.states]), 150)[-1]
        assert NET.winding(end[:SIZE]) == shares["winding"][label]
        np.testing.assert_allclose(
            end[SIZE:], np.r_[shares["mean_frequency"][label], shares["voltage"][label]], atol=1e-6
        )


def test_the_labels_become_those_of_the_swing_model(shares):
    def windings(study):
        return study["winding"].values[study["label"], 0]

    swing = ss.basins(SWING, samples=300, frequency=1.0, frequency_bound=1.3)
    limit = ss.basins(
        SWING.replace(node_model=Machine(reactance=1e-9)), samples=300, frequency=1.0, frequency_bound=1.3
    )
    np.testing.assert_array_equal(windings(limit), windings(swing))
    np.testing.assert_array_equal(limit["survived"], swing["survived"])
    assert 0 < swing["survivability"] < 1
    assert (windings(shares) != windings(swing)).any()


def test_validation_measures_the_growth_rate_of_the_full_jacobian():
    with pytest.warns(ss.SwingsimWarning, match="does not apply to the node model ThirdOrderMachine"):
        check = ss.validate(NET, windings=[[1]], kicks=1).isel(state=0)
    state = np.r_[check["theta"], [check["sync_frequency"]] * SIZE, check["voltage"]]
    jacobian = np.array([plain_rates(0, state + h) - plain_rates(0, state - h) for h in 1e-6 * np.eye(3 * SIZE)]) / 2e-6
    rate = np.sort(np.linalg.eigvals(jacobian).real)[-2]
    assert check["returned"]
    assert check["growth_rate"] == pytest.approx(rate, rel=1e-6)
    assert check["measured_growth_rate"] == pytest.approx(rate, rel=0.02)


def test_the_smallest_kick_is_on_the_boundary():
    found = ss.smallest_kick(NET, nodes=[1], winding=[1]).sel(node="1")
    rest = ss.simulate(NET, t_end=1, initial={"winding": [1]}).isel(time=0)
    for factor, leaves in ((1.0, True), (0.95, False)):
        state = np.concatenate([rest[name] for name in Machine.states])
        state[[0, SIZE]] += factor * np.array([found["kick_theta"], found["kick_frequency"]])
        assert (NET.winding(integrate(state, 80)[-1, :SIZE]) != 1) == leaves


def test_models_mix_with_swing_nodes_and_fixed_ones():
    model = Machine(reactance={"2": 0.0, "4": 0.0})
    plain = ss.ring(40, power=0.01, inertia=[0, 1, 0, 1] * 10, fixed={9: True})
    system, phase = system_of(plain.replace(node_model={2: model, 4: model})), system_of(plain)
    state = system.layout.join(np.sin(np.arange(40.0)), 0.3)
    np.testing.assert_allclose(system.rates(state), np.r_[phase.rates(state[:80]), 0, 0], atol=1e-14)
    np.testing.assert_allclose(system.jacobian(state)[:-2, :-2].toarray(), phase.jacobian(state).toarray(), atol=1e-14)


def test_a_saved_result_opens_without_the_model(shares, tmp_path):
    ss.save(shares, tmp_path / "shares.nc")
    script = "import swingsim as ss; r = ss.load('shares.nc'); ss.report(r, 'r.html'); print(r.voltage.units)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "p.u.\n"
    with pytest.raises(ss.InputError, match=r"node model ThirdOrderMachine. Pass it"):
        ss.network_of(shares)
    with pytest.raises(ss.InputError, match="another reactance"):
        ss.network_of(shares, node_model=Machine(time_constant=2.0))


def test_a_store_resumes_with_the_same_model_alone(shares, tmp_path):
    options = {"frequency": 1.0, "store": tmp_path / "shares.zarr"}
    ss.basins(NET, samples=100, **options)
    with pytest.raises(ss.InputError, match="the network"):
        ss.basins(SWING.replace(node_model=Machine()), samples=300, resume=True, **options)
    resumed = ss.basins(NET, samples=300, resume=True, **options)
    np.testing.assert_array_equal(resumed["label"], shares["label"])
    np.testing.assert_allclose(resumed["voltage"], shares["voltage"], atol=1e-9)


class Root(ss.NodeModel):
    states = {"theta": ss.Variable(), "level": ss.Variable(1.0)}

    def rates(self, node, current):
        return {"theta": -current.real, "level": -1 - jnp.sqrt(node.level)}


def test_a_model_that_turns_nan_on_the_way_is_named():
    net = pickle.loads(pickle.dumps(ss.ring(3, node_model=Root())))
    with pytest.raises(ss.SolverError, match="the node model Root"):
        ss.simulate(net, t_end=5, initial={"theta": 0.0})


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        (lambda node: {"theta": jnp.ones(3), "level": 0.0}, r"gives the shape \(3,\) for the rate of theta"),
        (lambda node: {"theta": 0.0, "level": jnp.log(-node.level)}, 'gives nan for the rate of level at node "1"'),
        (lambda node: {"theta": 1 / node.inertia, "level": 0.0}, "gives inf for the rate of theta .* inertia = 0"),
        (lambda node: {"theta": 0.0}, "must return a dict of the rates of theta, level, and gives theta"),
        (lambda node: [0.0, 0.0], "must return a dict .* and gives a list"),
        (lambda node: {"theta": 1j * node.level, "level": 0.0}, "gives a complex rate of theta"),
        (lambda node: {"theta": np.sin(node.level), "level": 0.0}, "failed in rates.* Use jax.numpy"),
        (lambda node: {"theta": node.levle, "level": 0.0}, 'failed in rates.* no levle. Did you mean "level"'),
        (lambda node: {"theta": node.theta, "level": 0.0}, "failed in rates.* frame of that angle"),
    ],
)
def test_a_faulty_model_is_named(rates, cause):
    faulty = type("Faulty", (Root,), {"rates": lambda self, node, current: rates(node)})
    with pytest.raises(ss.InputError, match=f"the node model Faulty {cause}"):
        ss.ring(3, node_model=faulty())


def test_what_does_not_apply_is_refused():
    with pytest.raises(ss.InputError, match=r"contraction rests on the theory .* ThirdOrderMachine"):
        ss.contraction(NET)
    with pytest.raises(ss.InputError, match="leave out coupling_function"):
        NET.replace(coupling_function=lambda x, phi: jnp.sin(x))
    with pytest.raises(ss.InputError, match=r'no parameter "reactanse". Did you mean "reactance"'):
        Machine(reactanse=1)
