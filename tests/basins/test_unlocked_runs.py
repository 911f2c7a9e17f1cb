"""What a basin study may claim of the runs that do not lock into a stable state."""

import json

import numpy as np
import pytest
import xarray as xr
from plain_model import integrate, pendulum

import swingsim as ss
from swingsim._attractors.outcomes import hull, overlapping
from swingsim._systems.systems import system_of


def leaf(**values):
    """A node that can spin freely, or in resonance with the hub that holds it."""
    return ss.Network(["leaf", "hub", "g"], [("leaf", "hub"), ("hub", "g")], inertia=1.0, fixed={"g": True}, **values)


TWO_SPEEDS = leaf(coupling=[6.5, 34.0], power={"leaf": 1.1}, damping=0.1)


def test_solitary_states_with_one_pattern_are_told_apart_by_frequency():
    speeds = np.array([5.0, 5.2, 11.0, 13.0])
    initial = {"theta": np.zeros((4, 3)), "frequency": np.outer(speeds, [1, 0, 0])}
    result = ss.basins(TWO_SPEEDS, initial=initial)
    assert result["label"].values.tolist() == [0, 0, 1, 1]
    for outcome, row in enumerate((0, 3)):
        path = integrate(TWO_SPEEDS, np.zeros(3), initial["frequency"][row], 160, 1e-6, t_eval=[100, 160]).y[0]
        speed = np.diff(path).item() / 60
        assert result["mean_frequency"][outcome, 0] == pytest.approx(speed, rel=0.01)
        assert result["slip_frequency_low"][outcome, 0] < speed < result["slip_frequency_high"][outcome, 0]


def test_those_labels_and_the_follow_up_depend_on_no_block(tmp_path):
    options = {"frequency": 15, "store": tmp_path / "a.zarr"}
    whole = ss.basins(TWO_SPEEDS, samples=300, frequency=15, workers=1)
    ss.basins(TWO_SPEEDS, samples=37, workers=3, **options)
    parts = ss.basins(TWO_SPEEDS, samples=300, workers=5, resume=True, **options)
    xr.testing.assert_allclose(whole.drop_attrs(), parts.drop_attrs())
    assert whole["kind"].values.tolist() == ["locked", "drifting", "drifting"]
    assert whole["followed_runs"] == whole["followed_unchanged"] >= 16


def test_ranges_part_alike_however_they_are_first_joined():
    random = np.random.default_rng(0)
    middle = random.uniform(0, 60, (2, 120))
    ranges = np.stack([middle - 0.4, middle + 0.4]) // [[1e-9], [15]]
    hulls = [hull(block[..., part]) for block in np.split(ranges, 4, axis=-1) for part in overlapping(block)]
    found = [
        sorted(hull(own[..., part]).tolist() for part in overlapping(own)) for own in (ranges, np.stack(hulls, axis=-1))
    ]
    assert found[0] == found[1] and 5 < len(found[0]) < 120


def test_a_sweep_follows_a_drifting_outcome_by_its_frequency():
    initial = {"theta": np.zeros((2, 3)), "frequency": np.outer([5.0, 12.0], [1, 0, 0])}
    swept = ss.sweep(ss.basins, TWO_SPEEDS, {"damping": [0.04, 0.1]}, initial=initial)
    assert swept["label"].values[0, 1] == swept["label"].values[1, 1] != swept["label"].values[1, 0]


def test_by_default_no_run_is_stopped_for_drifting():
    result = ss.basins(pendulum(), samples=300, frequency=10)
    assert result["drifting_fraction"] > 0.5
    assert not json.loads(result.attrs["stopping"])["drift_stopped"]


def test_a_store_that_was_begun_with_the_heuristic_resumes_under_the_default(tmp_path):
    options = {"frequency": 10, "store": tmp_path / "a.zarr"}
    ss.basins(pendulum(), samples=20, early_stop="all", **options)
    with pytest.warns(ss.SwingsimWarning, match="goes on with that heuristic"):
        assert ss.basins(pendulum(), samples=40, resume=True, **options).sizes["sample"] == 40


@pytest.mark.filterwarnings("ignore:In .* drifting run")
def test_a_chaotic_attractor_is_one_outcome_whichever_cluster_seems_the_main_one():
    net = ss.ring(4, power=[-1.35, 0.2, 1.65, 0.4], inertia=1.0, damping=1.0, frustration=0.9)
    result = ss.basins(net, samples=300, seed=5)
    assert result["kind"].values.tolist() == ["drifting"]
    assert result["motion"].item() == "chaotic" and "chaotic in 100%" in ss.summarize(result).finding


def test_the_motion_of_a_drift_is_periodic_or_quasi_periodic():
    # Two rotors that feel only the infinite bus turn at unrelated speeds, and one alone repeats itself.
    net = ss.Network(list("abg"), [("a", "g"), ("b", "g")], fixed={"g": True}, inertia=1.0, damping=0.2)
    initial = {"theta": np.zeros((3, 3)), "frequency": [[0, 0, 0], [4, 0, 0], [4, 4, 0]]}
    result = ss.basins(net.replace(power={"a": 0.5, "b": 0.67}), initial=initial, lyapunov=True)
    assert result["motion"].values[result["label"]].tolist() == ["", "periodic", "quasi-periodic"]
    np.testing.assert_allclose(result["largest_exponent"][1:], 0, atol=0.01)


@pytest.mark.filterwarnings("ignore:In .* drifting run", "ignore:At t_max")
def test_a_drift_that_ends_after_t_max_is_reported():
    net = leaf(coupling=[6.0, 29.2], power={"leaf": 1.635}, damping=0.2305, frustration=0.19)
    with pytest.warns(ss.SwingsimWarning, match="lock that late"):
        short = ss.basins(net, samples=200, frequency=15, seed=4, t_max=150)
    long = ss.basins(net, samples=200, frequency=15, seed=4, t_max=float(short["followed_until"]))
    assert long["locked_fraction"] > short["locked_fraction"] + 0.02
    assert float(short["locked_fraction"] + short["late_locked_fraction"]) == pytest.approx(
        long["locked_fraction"].item(), abs=0.01
    )
    late = long["locked_fraction"] - short["locked_fraction"]
    assert 0 < short["late_locked_fraction_low"] < late < short["late_locked_fraction_high"] < 4 * late
    assert f"about {long['locked_fraction'].item():.0%} of all" in ss.summarize(short).finding


@pytest.mark.filterwarnings("ignore:In .* drifting run", "ignore:At t_max")
def test_a_chimera_is_found_to_be_a_transient():
    lines = [(k, (k + step) % 18) for k in range(18) for step in range(1, 7)]
    net = ss.Network(range(18), lines, coupling=1 / 12, frustration=1.45)
    with pytest.warns(ss.SwingsimWarning, match="lock that late") as caught:
        result = ss.basins(net, samples=30, t_max=300)
    assert result["drifting_fraction"] > 0.1
    assert result["followed_locked"] == result["followed_runs"]
    assert not any("rely on" in str(warning.message) for warning in caught)


def test_runs_come_to_rest_on_a_continuous_family():
    # Repelling oscillators stop wherever their phasors sum to zero.
    result = ss.basins(ss.complete(7, coupling=-2.0, power=0.3), samples=20)
    assert result["kind"].values.tolist() == ["neutral"]
    assert "continuous family" in ss.summarize(result).finding


def test_the_default_t_max_follows_the_slowest_true_rate():
    for net in (
        ss.ring(12, frustration=1.5),
        ss.ring(400, frustration=1.5),
        pendulum(0.99995).replace(inertia=0.0, damping=1.0),
    ):
        result = ss.basins(net, initial=np.where(net.fixed, 0, np.arcsin(net.power.max()))[None])
        assert -result["growth_rate"].item() * json.loads(result.attrs["settings"])["t_max"] > 15


def test_a_store_with_the_default_t_max_of_format_1_resumes(tmp_path):
    net, store = ss.ring(6, frustration=1.2), tmp_path / "old.zarr"
    old = ss.basins(net, samples=10, t_max=system_of(net).scales.horizon, store=store)
    t_max = [
        json.loads(own.attrs["settings"])["t_max"]
        for own in (old, ss.basins(net, samples=20, store=store, resume=True), ss.basins(net, samples=1))
    ]
    assert t_max[0] == t_max[1] < t_max[2]


def test_kicks_to_angles_alone_say_so():
    with pytest.warns(ss.SwingsimWarning, match="Only angles were disturbed"):
        ss.basins(pendulum(), sampler="single-node", samples=10, theta=0.5)
    ss.basins(pendulum(), sampler="single-node", samples=10, theta=0.5, frequency=0)


@pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")
def test_kicks_to_an_unstable_state_lead_with_that():
    net = ss.ring(18, frustration=0.3, inertia=9.0)
    result = ss.basins(net, sampler="single-node", winding=[2], samples=18, frequency=0.1)
    assert ss.summarize(result).finding.startswith("The operating point is unstable: a swing")
