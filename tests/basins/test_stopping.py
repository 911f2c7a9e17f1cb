"""Stopping early changes no answer."""

import json

import numpy as np
import pytest
from plain_model import integrate, mixed_network, pendulum, random_states, vector_field, wrap

import swingsim as ss
from swingsim._attractors import drift
from swingsim._attractors.lyapunov import quadratic_region
from swingsim._attractors.regions import Deviation, simple_regions
from swingsim._equilibria.operating import operating_state
from swingsim._network.network import topology_of
from swingsim._systems.systems import system_of


def lossless(net, seed):
    return net.replace(frustration=0.0, coupling=np.random.default_rng(seed).uniform(1, 2, len(net.lines)))


def chain(seed, flipped):
    random = np.random.default_rng(seed)
    lines = [(k, (k + 1) % 7)[:: -1 if flipped and k % 2 else 1] for k in range(7)]
    values = {"power": random.uniform(-0.1, 0.1, 7), "coupling": random.uniform(1.5, 2, 7)}
    return ss.Network(range(7), lines, damping=random.uniform(0.3, 3, 7), **values)


CASES = {
    "spread": ("Spread", lambda seed: mixed_network(seed, inertia="none", fixed=seed % 3), None),
    "spread, own coupling": ("Spread", lambda seed: mixed_network(seed, inertia="none", custom=True), None),
    "energy": ("Energy", lambda seed: lossless(mixed_network(seed, fixed=seed % 3), seed), None),
    "chain": ("Chain", lambda seed: chain(seed, False), [1]),
    "chain, lines both ways": ("Chain", lambda seed: chain(seed, True), [1]),
    "quadratic": ("Quadratic", lambda seed: mixed_network(seed, fixed=seed % 3), None),
    "quadratic, own coupling": ("Quadratic", lambda seed: mixed_network(seed, custom=True), None),
    "quadratic, near critical inertia": ("Quadratic", lambda seed: ss.ring(18, frustration=0.3, inertia=5.2), [2]),
}


@pytest.mark.parametrize("name", CASES)
def test_from_the_edge_of_a_region_a_run_never_moves_outwards(name):
    kind, make, winding = CASES[name]
    for seed in range(3):
        net = make(seed)
        state = operating_state(net, winding)
        regions = [*simple_regions(system_of(net), state), quadratic_region(system_of(net), state)]
        region = next(region for region in regions if type(region).__name__ == kind)
        start, end, heavy = topology_of(net).start, topology_of(net).end, (net.inertia > 0) & ~net.fixed

        def size(z, w, region=region, start=start, end=end):
            return region.size(Deviation(z[start] - z[end], z, w))

        for z, w in zip(*random_states(net.replace(theta=0), 4, seed, speed=3), strict=True):
            scales = np.geomspace(1e-9, 2, 4000)
            inside = size(np.outer(z, scales), np.outer(w, scales)) < region.limit
            scale = scales[inside.argmin() - 1]
            assert inside[0] and not inside[-1]
            times = np.linspace(0, 12, 120)
            y = integrate(net, state.theta + scale * z, heavy * state.sync_frequency + scale * w, 12, t_eval=times).y
            z = y[: len(z)] - state.theta[:, None] - state.sync_frequency * times
            sizes = size(z, y[len(z) :] - (heavy * state.sync_frequency)[:, None])
            assert (np.diff(sizes) <= 1e-4 * sizes[0]).all()
            assert (np.abs(z[start] - z[end]).max(axis=1) <= sizes[0] * region.line_reach + 1e-9).all()
            rates = np.array([vector_field(net)(0, row)[: len(z)] for row in y.T])[:, ~net.fixed]
            assert np.abs(rates - state.sync_frequency).max() <= sizes[0] * region.frequency_reach


@pytest.mark.parametrize("both_ways", [False, True])
def test_the_widest_line_alone_never_contradicts_the_region_of_a_chain(both_ways):
    net = chain(0, both_ways)
    state = operating_state(net, [int(not both_ways)])
    region, lines = simple_regions(system_of(net), state)[0], topology_of(net)
    angles = np.random.default_rng(0).uniform(-1, 1, (7, 4000)) * np.linspace(0, 3, 4000)
    rest = wrap(state.theta[lines.start] - state.theta[lines.end])[:, None]
    held, widest = region.size(Deviation(angles - rest, None, None)) < region.limit, np.abs(angles).max(axis=0)
    inside, outside = widest < region.widths[0], widest >= region.widths[1]
    assert inside.any() and held[inside].all()
    assert outside.any() and not held[outside].any()


@pytest.mark.parametrize("damping", [0.02, 1.0, 8.0])
def test_no_region_reaches_the_saddle_of_a_pendulum(damping):
    for power in (0.0, 0.5, 0.999):
        net = pendulum(power, damping)
        state = operating_state(net)
        z = np.array([[np.pi - 2 * np.arcsin(power)], [0.0]])
        for region in (*simple_regions(system_of(net), state), quadratic_region(system_of(net), state)):
            assert region.size(Deviation(z[:1], z, 0 * z)) > region.limit


def described(result):
    columns = (result[name].values[result["label"].values] for name in ("kind", "winding", "sync_frequency", "slip"))
    return [
        (kind, str(winding), f"{omega + 1:.8f}", str(slip)) for kind, winding, omega, slip in zip(*columns, strict=True)
    ]


@pytest.mark.parametrize(
    ("make", "t_max"),
    [
        (lambda seed: mixed_network(seed), 600),
        (lambda seed: mixed_network(seed, custom=True), 100),
        (lambda seed: mixed_network(seed, 16, inertia="none", fixed=0, chords=1), 2000),
        (lambda seed: chain(seed, True), 2000),
        (lambda seed: ss.ring(18, frustration=0.3, inertia=[1.8, 5.0, 5.4][seed]), 5000),
        (lambda seed: ss.random_grid(12, seed=1, inertia=1.0, damping=[0.03, 0.1, 0.3][seed], coupling=4.0), 1500),
    ],
    ids=["mixed", "own coupling", "first order", "chain", "near critical inertia", "weak damping"],
)
@pytest.mark.filterwarnings("ignore:At t_max")
def test_early_stops_give_the_labels_of_full_runs(make, t_max):
    for seed in range(3):
        net = make(seed)
        initial = dict(zip(("theta", "frequency"), random_states(net, 96, seed), strict=True))
        full, proven, fast = (
            ss.basins(net, initial=initial, t_max=t_max, early_stop=stop) for stop in ("none", "proven", "all")
        )
        assert described(proven) == described(full)
        assert described(fast) == described(full)


def test_starts_beside_a_saddle_fall_to_their_own_sides():
    net, offsets = pendulum(), np.array([-1e-2, -1e-5, -1e-8, 1e-8, 1e-5, 1e-2])
    theta = np.column_stack([5 * np.pi / 6 + offsets, 0 * offsets])
    result = ss.basins(net, initial=theta, t_max=500, solver=ss.Solver(rtol=1e-10))
    assert result["kind"].values[result["label"]].tolist() == ["locked"] * 3 + ["drifting"] * 3


def test_a_run_that_rests_on_a_saddle_is_not_called_locked():
    with pytest.warns(ss.SwingsimWarning, match="1 run was undecided"):
        result = ss.basins(pendulum(0.0), initial=[[np.pi, 0.0]], t_max=10)
    assert result["kind"].values.tolist() == ["undecided"]


def test_a_rotor_that_coasts_for_long_is_not_called_drifting():
    # This power is too low to keep a rotor spinning against this damping, so every run locks in the end.
    net, initial = (
        pendulum(0.12),
        {"theta": np.zeros((40, 2)), "frequency": np.outer(np.geomspace(5, 3000, 40), [1, 0])},
    )
    assert ss.basins(net, initial=initial, t_max=1000)["kind"].values.tolist() == ["locked"]
    with pytest.warns(ss.SwingsimWarning, match="undecided"):
        assert "drifting" not in ss.basins(net, initial=initial, t_max=40)["kind"].values


def test_a_node_without_damping_is_not_called_drifting_while_it_coasts():
    # With no power and no losses every run must lock in the end.
    net = ss.Network(list("abg"), [("a", "b"), ("b", "g")], fixed={"g": True}, inertia=1.0, damping={"a": 0})
    initial = {"theta": np.zeros((20, 3)), "frequency": np.outer(np.linspace(1, 8, 20), [1, 0, 0])}
    with pytest.warns(ss.SwingsimWarning, match="undecided"):
        assert ss.basins(net, initial=initial)["kind"].values.tolist() == ["locked", "undecided"]
    assert ss.basins(net, initial=initial, t_max=2e4)["kind"].values.tolist() == ["locked"]
    driven = ss.basins(net.replace(power={"a": 0.5}), initial=initial, t_max=60)
    assert driven["kind"].values[driven["label"][-1]] == "drifting"


def test_a_slip_too_slow_to_be_sure_of_is_flagged():
    net = ss.Network(list("abg"), [("a", "g"), ("b", "g")], fixed={"g": True}, power={"a": 3, "b": 1.001})
    with pytest.warns(ss.SwingsimWarning, match="too slowly or too irregularly"):
        ss.basins(net, samples=50, t_max=300)
    assert ss.basins(net, samples=50, t_max=20_000)["slip"].values.tolist() == [[1, 1, 0]]


def test_a_study_whose_heuristic_fails_the_audit_is_repeated_without_it(monkeypatch):
    monkeypatch.setattr(drift, "_STEADY_SHARE", 100.0)
    monkeypatch.setattr(drift, "_PATIENCE", 0.0)
    monkeypatch.setattr(drift, "_EARLIEST_SHARE", 0.0)
    with pytest.warns(ss.SwingsimWarning, match=r"another outcome by t_max, and [1-9]\d* of these locked"):
        result = ss.basins(pendulum(0.12), samples=300, frequency=[30, 40], t_max=1000, early_stop="all")
    assert result["kind"].values.tolist() == ["locked"]
    assert json.loads(result.attrs["stopping"])["drift_wrong"] > 0


def test_locked_labels_are_where_scipy_ends():
    net = mixed_network(3, 16, inertia="none", fixed=0, chords=1)
    theta, frequency = random_states(net, 25, seed=0)
    result = ss.basins(net, initial=theta, t_max=2000)
    assert result.sizes["outcome"] > 1
    for state, *start in zip(result["theta"].values[result["label"]], theta, frequency, strict=True):
        end = integrate(net, *start, 400, 1e-9, "LSODA").y[:16, -1]
        assert np.abs(wrap(end - end[0] - state)).max() < 1e-5
