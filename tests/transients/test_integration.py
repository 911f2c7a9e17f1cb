from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import swingsim as ss
from swingsim._systems.systems import system_of

LINES = [(0, 1), (1, 2), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3)]
EVENTS = [
    ss.Kick(1, time=0.0, theta=0.4, frequency=-1.0),
    ss.LineTrip(2, 1, circuit=2, time=0.5),
    ss.PowerRamp(2, time=0.75, duration=1.5, power=0.6),
    ss.BusFault(3, time=1.0, duration=0.25),
    ss.PowerStep(3, time=1.5, power=-0.3),
    ss.LineReclose(1, 2, circuit=2, time=2.0),
    ss.GeneratorTrip(1, time=2.5),
]


def mixed(**values):
    random = np.random.default_rng(1)
    return ss.Network(
        range(5),
        LINES,
        power=[0, 0.5, -0.2, 0.1, -0.3],
        inertia=[0, 0.7, 0, 1.3, 0],
        damping=random.uniform(0.3, 1, 5),
        fixed={0: True},
        theta={0: 0.2},
        **{key: random.uniform(1, 2, 7) for key in ("coupling", "coupling_back")},
        **{key: random.uniform(-0.3, 0.3, 7) for key in ("frustration", "frustration_back")},
        **values,
    )


def by_hand(net, shape, theta, times):
    """The run through EVENTS, written out line by line."""

    def rates(time, state, since):
        theta, frequency = state.reshape(2, 5)
        drive = net.power + np.array(
            [0, -0.5 * (since >= 2.5), 0.4 * np.clip(time - 0.75, 0, 1.5), -0.3 * (since >= 1.5), 0]
        )
        for line, (i, j) in enumerate(LINES):
            if not (line == 2 and 0.5 <= since < 2) and not (3 in (i, j) and 1 <= since < 1.25):
                drive[i] -= net.coupling[line] * shape(theta[i] - theta[j], net.frustration[line])
                drive[j] -= net.coupling_back[line] * shape(theta[j] - theta[i], net.frustration_back[line])
        result = np.zeros((2, 5))
        for node in range(1, 5):
            if node == 3 or (node == 1 and since < 2.5):
                result[:, node] = (
                    frequency[node],
                    (drive[node] - net.damping[node] * frequency[node]) / net.inertia[node],
                )
            else:
                result[0, node] = drive[node] / net.damping[node]
        return result.ravel()

    state, rows = np.r_[theta, np.zeros(5)] + np.array([0, 0.4, 0, 0, 0, 0, -1, 0, 0, 0]), []
    for start, end in pairwise(times):
        rows.append([state[:5], rates(start, state, start)[:5]])
        state = solve_ivp(rates, (start, end), state, "DOP853", args=(start,), rtol=1e-12, atol=1e-12).y[:, -1]
    return np.array(rows)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.parametrize("custom", [False, True])
def test_every_event_agrees_with_scipy(method, custom):
    import jax.numpy as jnp

    def shape(x, phi, xp=np):
        return xp.sin(x - phi) + (0.3 * xp.sin(2 * x) if custom else xp.sin(phi))

    net = mixed(coupling_function=(lambda x, phi: shape(x, phi, jnp)) if custom else None)
    theta = np.array([0.2, 0.1, -0.5, 1.0, 0.3])
    solver = ss.Solver(method=method, rtol=1e-10)
    run = ss.simulate(net, t_end=3, dt=0.125, events=EVENTS, initial={"theta": theta}, solver=solver)
    wanted = by_hand(net, shape, theta, run["time"].values)
    assert run["theta"].dtype == np.float64
    np.testing.assert_allclose(run["theta"][:-1], wanted[:, 0], atol=2e-9, rtol=0)
    np.testing.assert_allclose(run["frequency"][:-1], wanted[:, 1], atol=2e-6, rtol=0)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_accuracy_does_not_fade_as_the_angles_grow(ring, method):
    options = {"t_end": 5, "dt": 1, "events": [ss.Kick(3, time=0, frequency=2)], "solver": ss.Solver(method=method)}
    start = ss.simulate(ring, t_end=1)["theta"].values[0]
    near, far = (ss.simulate(ring, initial={"theta": start + turn}, **options)["theta"] - turn for turn in (0, 1e5))
    assert abs(far - near).max() < 1e-8


def test_a_steady_state_turns_at_its_frequency(ring):
    state = ss.steady_states(ring, windings=[[-1]]).isel(state=0)
    for initial in ({"winding": [-1]}, state):
        run = ss.simulate(ring, t_end=50, initial=initial)
        assert (run["winding"] == -1).all()
        assert abs(run["frequency"] - float(state["sync_frequency"])).max() < 1e-10
        assert run["settling_time"] == 0


def test_times_that_differ_by_rounding_are_one_instant(machine):
    def run(time):
        events = [ss.BusFault("g", time=0.1, duration=0.2), ss.LineTrip("g", "bus", circuit=2, time=time)]
        return ss.simulate(machine.replace(power={"g": 0.2}), t_end=1, dt=0.1, events=events)

    exact = run(0.1 + 0.2)
    for time in (0.3, 0.3 - 1e-12, 0.3 + 1e-12):
        flow = run(time)["flow"]
        assert abs(flow - exact["flow"]).max() < 1e-9
        assert flow.sel(time=0.3)[0] > 0
        assert flow.sel(time=0.3)[1] == 0


def test_a_tripped_line_carries_nothing_and_the_flows_balance(ring):
    run = ss.simulate(ring, t_end=300, dt=1, events=[ss.LineTrip(1, 2, time=1)])
    assert run["flow"][0, 0] > 0.5
    assert not run["flow"][1:, 0].any()
    assert not run["flow_back"][1:, 0].any()
    assert run["losses"][-1] == pytest.approx(-run["frequency"][-1].sum().item(), abs=1e-7)
    assert run["order_parameter"][-1] == pytest.approx(abs(np.exp(1j * run["theta"][-1]).mean().item()))


def test_output_times_end_at_t_end(machine):
    assert ss.simulate(machine, t_end=1, dt=0.3)["time"].values.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert ss.simulate(machine, t_end=1, dt=7)["time"].values.tolist() == [0, 1]
    assert ss.simulate(machine, t_end=5).sizes["time"] == 1001


def test_stiffness_decides_the_method(ring, grid):
    assert not system_of(ring).scales.is_stiff(50)
    stiff = grid.structure_preserving()
    assert system_of(stiff).scales.is_stiff(50)
    assert not system_of(stiff).scales.is_stiff(1e-4)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_solver_failure_is_an_error_and_no_verdict(machine, method):
    import jax.numpy as jnp

    def broken(x, phi):
        return jnp.where(jnp.abs(jnp.sin(x / 2) - np.sin(0.51)) < 1e-3, jnp.nan, jnp.sin(x))

    net = machine.replace(coupling_function=broken, inertia=0, damping=1, power={"g": 1.8 * np.sin(1.02)})
    with pytest.raises(ss.SolverError, match="gave up at time"):
        ss.simulate(net, t_end=20, initial={"theta": 0.0}, solver=ss.Solver(method=method))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t_end": 0}, "t_end must be above 0"),
        ({"dt": -1}, "dt must be above 0"),
        ({"dt": 1e-13}, r"would take [\d,.]+ TB, more than the limit of 1.1 TB"),
        ({"events": "trip"}, "must be a list of events"),
        ({"events": [3]}, r"events\[0\] must be an event"),
        ({"events": [ss.LineTrip(1, 5, time=1)]}, "trip of line 1–5 at time 1: there is no line"),
        ({"events": [ss.LineTrip(1, 2, time=1), ss.LineTrip(2, 1, time=2)]}, "open already"),
        ({"events": [ss.LineReclose(1, 2, time=1)]}, "not open"),
        ({"events": [ss.LoadStep(1, time=1, mw=5)]}, "Use a power-step"),
        ({"events": [ss.BusFault(1, time=1, duration=1, reactance=0.1)]}, "Leave out reactance"),
        ({"events": [ss.BusFault(1, time=1, duration=1e-12)]}, "too short"),
        ({"events": [ss.GeneratorTrip(2, time=1)]}, "no generator"),
        ({"initial": {"thetas": 0}}, 'Did you mean "theta"'),
        ({"initial": {"theta": [0, 1]}}, "one for each of the 10 nodes"),
        ({"initial": {"winding": [4]}}, "no steady state"),
        ({"initial": [1]}, "initial must hold an angle for each"),
        ({"noise": -1}, "noise must be 0 or more"),
        ({"noise": 1, "solver": ss.Solver(method="implicit")}, "explicit steps"),
        ({"store": "run.nc"}, "must end in .zarr"),
    ],
)
def test_bad_input(ring, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.simulate(ring, **{"t_end": 5} | options)


def test_bad_events():
    with pytest.raises(ss.InputError, match="time of a line-trip must be at least 0"):
        ss.LineTrip(1, 2, time=-1)
    with pytest.raises(ss.InputError, match="duration of a bus-fault must be a finite number"):
        ss.BusFault(1, time=0, duration=float("nan"))
    with pytest.raises(ss.InputError, match="no inertia"):
        ss.simulate(mixed(), t_end=1, initial={"theta": 0}, events=[ss.Kick(2, time=0, frequency=1)])


def test_an_event_after_the_end_is_not_dropped_silently(ring):
    with pytest.warns(ss.SwingsimWarning, match="does not take place"):
        assert ss.simulate(ring, t_end=1, events=[ss.LineTrip(1, 2, time=2)]).sizes["event"] == 0
