import jax.numpy as jnp
import numpy as np
import pytest
from plain_model import integrate, mixed_network, pendulum, random_states, wrap

import swingsim as ss
from swingsim._attractors import catalogue
from swingsim._integrate.ensemble.kernel import programs
from swingsim._network.network import topology_of
from swingsim._sampling.statistics import basin_entropy, slipping_groups


def two_wells():
    """Stable at 0 and at π, with the ridge between them at cos θ = −1/4."""
    return pendulum(0.0, 1.0).replace(inertia=0.0, coupling_function=lambda x, phi: jnp.sin(2 * x) + 0.5 * jnp.sin(x))


def test_the_states_of_a_lossy_ring_are_those_of_the_closed_form():
    result = ss.basins(ss.ring(18, frustration=0.3), samples=2000)
    winding = result["winding"].values[:, 0]
    assert winding[:5].tolist() == [0, 1, -1, 2, -2]
    np.testing.assert_allclose(
        result["sync_frequency"], -2 * np.sin(0.3) * (1 - np.cos(winding * np.pi / 9)), atol=1e-12
    )
    assert set(result["cross_check"].values) == {"confirmed"}
    assert result["count"].values.tolist() == np.bincount(result["label"]).tolist()
    assert result["fraction"].sum() == pytest.approx(1)
    assert all("long_name" in array.attrs for array in result.variables.values())


def test_a_disagreement_with_the_theory_is_shown_loudly(monkeypatch):
    monkeypatch.setattr(catalogue, "cross_check", lambda network, state: "mismatch")
    with pytest.warns(ss.SwingsimWarning, match="MISMATCH"):
        result = ss.basins(ss.ring(18, frustration=0.3), samples=10)
    assert "MISMATCH" in repr(ss.summarize(result))


def test_a_drifting_pendulum_has_the_mean_frequency_that_scipy_finds():
    result = ss.basins(pendulum(), samples=500, frequency=10, early_stop="proven")
    assert result["kind"].values.tolist() == ["locked", "drifting"]
    theta = integrate(pendulum(), [0, 0], [5, 0], 400, 1e-8, t_eval=[200, 400]).y[0]
    assert result["mean_frequency"].values[1] == pytest.approx([np.diff(theta)[0] / 200, 0], abs=5e-3)
    stopped_early = ss.basins(pendulum(), samples=500, frequency=10)["mean_frequency"].values[1, 0]
    assert stopped_early == pytest.approx(np.diff(theta)[0] / 200, rel=0.01), "the accuracy that the manual states"
    assert result["slip"].values.tolist() == [[0, 0], [1, 0]]
    assert result["solitary"].values[1, 0] and not result["against_power"].values.any()
    assert np.isnan(result["theta"].values[1]).all()


def test_a_swing_that_never_ends_is_oscillating():
    # The two undamped ends swing against each other, which the damped middle does not feel.
    net = ss.Network(list("abc"), [("a", "b"), ("b", "c")], inertia=1.0, damping=[0, 1, 0])
    result = ss.basins(net, initial=[[0.5, 0, -0.5], [0.7, 0.1, -0.2]], t_max=500)
    assert result["kind"].values.tolist() == ["oscillating"]


def test_a_slow_decay_is_undecided_and_not_oscillating():
    net = ss.ring(18, frustration=0.3, inertia=5.2)
    theta = -np.arange(18) * 4 * np.pi / 18 + 0.2 * np.sin(np.arange(18) * np.pi / 9)
    with pytest.warns(ss.SwingsimWarning, match="undecided"):
        assert ss.basins(net, initial=[theta], t_max=300)["kind"].values.tolist() == ["undecided"]


def test_runs_that_the_solver_gives_up_on_are_failed():
    def has_a_hole(x, frustration):
        return jnp.where(jnp.abs(jnp.cos(x) - 0.35) < 0.004, jnp.nan, jnp.sin(x))

    net = pendulum(0.0, 1.0).replace(inertia=0.0, coupling_function=has_a_hole)
    with pytest.warns(ss.SwingsimWarning, match="gave up on 1 run"):
        result = ss.basins(net, initial=[[0.1, 0], [np.arccos(0.35), 0]], t_max=50, angle_bound=3)
    assert result["kind"].values[result["label"]].tolist() == ["locked", "failed"]
    assert result["survivability"] == 1


def test_two_states_of_one_cell_are_two_outcomes():
    result = ss.basins(two_wells(), samples=4000)
    assert np.abs(result["theta"].values[:, 0]) == pytest.approx([0, np.pi])
    assert result["cross_check"].values.tolist() == ["confirmed", "not-cohesive"]
    assert result["fraction_low"][0] < np.arccos(-0.25) / np.pi < result["fraction_high"][0]


def test_relabelling_nodes_and_turning_all_angles_changes_nothing():
    net = ss.ring(18, frustration=0.3, power=np.linspace(-0.1, 0.1, 18))
    theta, order = random_states(net, 300, seed=0)[0], np.random.default_rng(0).permutation(18)
    lines = [line[::-1] for line in net.lines]
    other = ss.Network(np.array(net.nodes)[order], lines, frustration=0.3, power=net.power[order], cycles=net.cycles)
    first, second = ss.basins(net, initial=theta), ss.basins(other, initial=theta[:, order] + 1000)
    assert np.array_equal(first["label"], second["label"])
    np.testing.assert_allclose(first["sync_frequency"], second["sync_frequency"], atol=1e-12)


def test_single_node_kicks_tell_a_loop_flow_from_a_return():
    net = ss.ring(9, inertia=1.0, damping=0.25, power={1: 0.9, 4: -0.9})
    result = ss.basins(net, sampler="single-node", nodes=[5, 1, 3], samples=601, frequency=8)
    assert result["node_samples"].values.tolist() == [201, 0, 200, 0, 200, 0, 0, 0, 0]
    kicked = result["node_fraction"].sel(node="1")
    own = result.isel(outcome=result["label"].values[::3])
    locked, winding = own["kind"].values == "locked", own["winding"].values[:, 0]
    assert kicked.values == pytest.approx(
        [np.mean(winding == 0), np.mean(locked & (winding != 0)), np.mean(~locked), 0]
    )
    assert (kicked.values[:3] > 0).all()
    assert result["node_fraction"].sel(node="2").isnull().all()


@pytest.mark.parametrize("bounds", [{"frequency_bound": 1.2}, {"angle_bound": 0.5}])
def test_survival_is_that_of_the_whole_trajectory(bounds):
    net = mixed_network(4).replace(frustration=0.0, coupling=1.5)
    theta, frequency = random_states(net, 30, seed=5, speed=1.2)
    theta = np.where(net.fixed, theta, 0.1 * theta)
    result = ss.basins(net, initial={"theta": theta, "frequency": frequency}, **bounds)
    expected = []
    for state in zip(theta, frequency, strict=True):
        y = integrate(net, *state, 8, 1e-8, t_eval=np.linspace(0, 8, 8001)).y[:9]
        angle, rate = (
            np.abs(wrap(y[topology_of(net).start] - y[topology_of(net).end])),
            np.gradient(y, 1e-3, axis=1, edge_order=2),
        )
        expected.append(
            angle.max() <= bounds.get("angle_bound", 9) and np.abs(rate).max() <= bounds.get("frequency_bound", 99)
        )
    assert result["survived"].values.tolist() == expected
    assert 0 < result["survivability"] == np.mean(expected) < 1


def test_a_captured_run_is_watched_until_it_can_cross_no_bound():
    # All of these start inside the well, and need many steps to reach the end of their first swing.
    speed = np.linspace(0.1, 1.5, 15)
    initial = {"theta": np.zeros((15, 2)), "frequency": np.outer(speed, [1, 0])}
    result = ss.basins(pendulum(0.0, 1e-3), initial=initial, angle_bound=1.0, solver=ss.Solver(rtol=1e-13))
    assert result["survived"].values.tolist() == (speed**2 / 2 < 1 - np.cos(1.0)).tolist()


def test_survivors_that_may_cross_after_t_max_are_flagged():
    options = {"samples": 200, "theta": [0, 1.0], "frequency": 0.1, "frequency_bound": 0.3}
    with pytest.warns(ss.SwingsimWarning, match="may cross one later"):
        cut_short = ss.basins(pendulum(), t_max=0.5, **options)
    assert cut_short["locked_fraction"] == 1
    assert ss.basins(pendulum(), **options)["survivability"] < cut_short["survivability_low"]


def test_a_state_in_antiphase_has_the_winding_of_its_angles_and_a_warning():
    net = ss.ring(6, coupling=-1.0)
    with pytest.warns(ss.SwingsimWarning, match="exactly π"):
        result = ss.basins(net, samples=100)
    assert np.array_equal(result["winding"], net.winding(result["theta"]))
    assert result.sizes["outcome"] == 3


@pytest.mark.parametrize("inertia", [0.0, 0.1])
def test_the_half_stable_state_at_a_fold_is_not_called_stable(inertia):
    net = pendulum(1.0, 1.0).replace(inertia=inertia)
    with pytest.warns(ss.SwingsimWarning, match="undecided"):
        assert ss.basins(net, samples=5, t_max=3e5)["kind"].values.tolist() == ["undecided"]
    assert ss.basins(net.replace(power=1 - 1e-6), samples=5, t_max=3e5)["kind"].values.tolist() == ["locked"]


def test_a_slice_has_its_pixels_where_its_axes_say():
    result = ss.basins(pendulum(), sampler="slice", frequency=[-3, 1], resolution=[30, 20])
    x, y = np.meshgrid(result["slice_x"], result["slice_y"])
    initial = {"theta": np.outer(x + np.pi / 6, [1, 0]), "frequency": np.outer(y, [1, 0])}
    assert np.array_equal(result["slice_label"].values.ravel(), ss.basins(pendulum(), initial=initial)["label"])
    assert result["slice_label"].shape == (20, 30)
    assert result["fraction_low"].isnull().all()
    assert 0 < result["basin_entropy"] < result["boundary_entropy"] < np.log(2)


def test_basin_entropy_of_known_images():
    image = np.zeros((5, 11), int)
    image[:, 5:] = np.arange(5)[:, None]
    assert basin_entropy(image) == pytest.approx((np.log(5) / 2, np.log(5)))


def test_clusters_are_connected_and_share_a_frequency():
    slip = np.array([[1, 1, 0, 1, -1, 0, 0], [1, 1, 0, 0, 0, 0, 0]], np.int8)
    frequency = np.array([[5, 5, 0, 5, -5, 0, 0], [5, 9, 0, 0, 0, 0, 0]], float)
    assert slipping_groups(ss.ring(7), slip, frequency).tolist() == [[2, 2, 0, 1, 1, 0, 0], [1, 1, 0, 0, 0, 0, 0]]


def test_a_node_that_turns_against_its_power_is_marked():
    result = ss.basins(pendulum(0.1).replace(frustration=0.6), samples=200, frequency=10)
    drifting = result.isel(outcome=result["kind"].values == "drifting", node=0)
    assert drifting["mean_frequency"].item() < 0
    assert drifting["against_power"].item()


def test_turning_against_the_power_does_not_depend_on_the_frame():
    for power in ([10, 10, 10, 2], [0, 0, 0, -8]):
        result = ss.basins(ss.complete(4, power=power), samples=20)
        assert result["slip"].values.tolist() == [[0, 0, 0, -1]]
        assert not result["against_power"].any()


def test_a_stiff_network_gets_the_implicit_solver_and_the_labels_of_its_limit():
    # As the damping of the middle bus goes to zero, the two lines in series act as one, with the angle halved.
    values = {"power": {"m": 0.2}, "inertia": {"m": 1.0}, "fixed": {"grid": True}}
    net = ss.Network(["m", "bus", "grid"], [("m", "bus"), ("bus", "grid")], damping={"m": 0.5, "bus": 1e-7}, **values)
    result = ss.basins(net, samples=4, sampler="single-node", nodes=["m"], theta=1.0, frequency=0.5)
    assert result.attrs["method"] == "implicit"
    assert result["theta"].values == pytest.approx(np.arcsin(0.2) * np.array([[2, 1, 0]]))


def test_the_smallest_kick_of_a_pendulum():
    assert 1 < ss.smallest_kick(two_wells())["smallest_kick"] / np.arccos(-0.25) < 1.003
    found = ss.smallest_kick(pendulum())
    kick = found.sel(node="machine")
    ends = [
        integrate(
            pendulum(),
            [np.pi / 6 + scale * kick["kick_theta"].item(), 0],
            [scale * kick["kick_frequency"].item(), 0],
            150,
        ).y[2, -1]
        for scale in (1.0, 0.98)
    ]
    assert ends == pytest.approx([5, 0], abs=0.3)
    assert (found["weakest_node"], kick["kick_outcome"]) == ("machine", "drifting")
    assert np.isnan(ss.smallest_kick(pendulum(), theta=0.1, frequency=0.1)["smallest_kick"])


def test_a_sweep_follows_each_state_and_a_new_network_compiles_nothing(monkeypatch):
    ss.basins(ss.ring(19, frustration=0.3), samples=10)
    monkeypatch.setattr(programs, "kept_on_disk", None)
    result = ss.sweep(ss.basins, ss.ring(18), {"frustration": [0.1, 0.5, 0.9]}, samples=300)
    winding = result["winding"].isel(cycle=0)
    assert (winding == winding.isel(frustration=0)).all()
    expected = -2 * np.sin(result["frustration"]) * (1 - np.cos(winding * np.pi / 9))
    assert np.abs(result["sync_frequency"] - expected).max() < 1e-12
    assert (result["sync_frequency"].notnull() | (result["count"] == 0)).all()
    assert (result["count"] == 0).any()
    alone = ss.basins(ss.ring(18, frustration=0.9), samples=300)
    assert np.array_equal(winding[2, result["label"][2]], alone["winding"][alone["label"], 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 0}, "samples must be at least 1"),
        ({"samples": 10**12}, "limit"),
        ({"sampler": "unifrom"}, 'Did you mean "uniform"'),
        ({"node": 1}, 'node does not apply to the sampler "uniform"'),
        ({"initial": np.zeros((2, 4))}, r"shape \(samples, 5\)"),
        ({"initial": np.full((2, 5), np.nan)}, 'row 0: the value of node "1" is nan'),
        ({"initial": np.zeros((2, 5)), "samples": 2}, "samples does not apply"),
        ({"theta": [1, -1]}, "from its low end"),
        ({"theta": 0}, "every sample would be the same"),
        ({"sampler": "slice", "node": 1}, "no inertia"),
        ({"sampler": "slice", "directions": [{"theta:1": 1}, {"theta:1": 2}]}, "span a plane"),
        ({"sampler": "single-node", "nodes": [9]}, 'nodes: node "9" is not'),
        ({"width": 2}, "width is a fraction"),
        ({"angle_bound": 90}, "radians"),
        ({"t_max": -1}, "t_max must be above 0"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"resume": True}, "name the store"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.basins(ss.ring(5), **options)


def test_a_study_without_damping_is_refused():
    with pytest.raises(ss.InputError, match="needs damping"):
        ss.basins(ss.ring(5, inertia=1, damping=0))
