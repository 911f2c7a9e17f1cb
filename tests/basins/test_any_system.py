"""Basin studies beyond the phase model: checked regions, kicks to any state, and pole slips."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from plain_model import integrate, pendulum

import swingsim as ss
from swingsim._studies.basins.plan import plan_of

SCENARIOS = Path(__file__).parents[2] / "scenarios"
RADIUS, DECAY = 0.1, 0.05


class Hunting(ss.NodeModel):
    """Beside its angle the node has a slowly fading swing (x, y), which beyond `RADIUS` grows to a cycle."""

    states = {"theta": ss.Variable(), "x": ss.Variable(unit="V"), "y": ss.Variable(unit="V")}

    def rates(self, node, current):
        square = node.x**2 + node.y**2
        growth = DECAY * (square - RADIUS**2) * (1 - square) / (square + RADIUS**2)
        return {"theta": node.x - current.real, "x": growth * node.x - node.y, "y": growth * node.y + node.x}


PAIR = ss.Network(["a", "g"], [("a", "g")], fixed={"g": True}, node_model=Hunting())


@pytest.mark.filterwarnings("ignore:At t_max")
def test_a_checked_region_stops_runs_far_from_rest_and_none_outside_the_basin():
    # By t_max the swing has shrunk by a factor of 150 at most, so no run has come within 1e-5 of the state.
    plane = {"directions": [{"x:a": 1}, {"y:a": 1}], "extent": [0.15, 0.15], "resolution": 20}
    result = ss.basins(PAIR, sampler="slice", t_max=100, **plane)
    radius = np.hypot(result["slice_x"].values, result["slice_y"].values[:, None])
    locked = result["kind"].values[result["slice_label"].values] == "locked"
    assert locked[radius < 0.9 * RADIUS].all() and not locked[radius > RADIUS].any()
    assert (result["region"][0], result["slice_x"].attrs["units"]) == ("checked", "V")
    assert any("checked by sampling" in note for note in ss.summarize(result).notes)


@pytest.mark.parametrize("sampler", ["uniform", "single-node"])
@pytest.mark.filterwarnings("ignore:At t_max")
def test_random_kicks_to_other_states_find_the_area_of_the_basin(sampler):
    result = ss.basins(PAIR, sampler=sampler, theta=0, kicks={"y": 0.2, "x": 0.1}, samples=600, t_max=300)
    assert result["locked_fraction_low"] < np.pi * RADIUS**2 / (0.4 * 0.2) < result["locked_fraction_high"]
    x, y = plan_of(result, PAIR).starts.sampler.states(0, 600)[:, -2:].T
    locked = result["kind"].values[result["label"]] == "locked"
    assert np.mean(locked == (np.hypot(x, y) < RADIUS)) > 0.99


def test_the_region_of_the_phase_model_is_proved():
    assert ss.basins(pendulum(), samples=20, frequency=10)["region"].values.tolist() == ["proved", ""]


@pytest.mark.parametrize(
    ("network", "kicks", "message"),
    [
        (PAIR, {"z": 1}, "each key of kicks"),
        (PAIR, {"x": [1, 0]}, 'the kick to "x" must run from'),
        (PAIR, [1], "kicks is a table"),
        (pendulum(), {"x": 1}, "no states but angles"),
    ],
)
def test_bad_kicks_are_named(network, kicks, message):
    with pytest.raises(ss.InputError, match=message):
        ss.basins(network, kicks=kicks)


def test_returns_without_a_pole_slip_are_those_of_whole_runs(tmp_path):
    grid = ss.read_grid(SCENARIOS / "wscc9/wscc9.m", dynamics=SCENARIOS / "wscc9/machines.csv", base_hz=60)
    network = grid.classical()
    network = network.replace(damping=2 * network.inertia)
    options = {"sampler": "single-node", "frequency": 25, "store": tmp_path / "a.zarr"}
    ss.basins(network, samples=5, **options)
    result = ss.basins(network, samples=12, resume=True, **options)
    starts = plan_of(result, network).starts.sampler.states(0, 12)
    ends = np.array([integrate(network, start[:3], start[3:], 8, 1e-6).y[:3, -1] for start in starts])
    direct = np.ptp(ends - result["base_theta"].values, axis=1) < 1
    assert 0 < direct.sum() < result["count"][result["returned"]]
    np.testing.assert_array_equal(result["slipped"], ~direct)
    np.testing.assert_allclose(result["node_no_slip_fraction"], direct.reshape(4, 3).mean(axis=0))
    assert f"({direct.mean():.1%} without a pole slip)" in ss.summarize(result).finding


@pytest.mark.filterwarnings("ignore:Started the power flow")
def test_a_vector_group_changes_no_survival_and_no_pole_slip():
    grid = ss.read_grid(SCENARIOS / "wscc9/wscc9.m", dynamics=SCENARIOS / "wscc9/machines.csv", base_hz=60)
    step_up = (grid.branches.from_bus == 2) | (grid.branches.to_bus == 2)
    turned = replace(grid, branches=replace(grid.branches, shift=np.radians(150) * step_up))
    plain, shifted = (
        ss.basins(net.replace(damping=2 * net.inertia), sampler="single-node", frequency=15, samples=30, angle_bound=2)
        for net in (grid.classical(), turned.classical())
    )
    assert 0 < plain["survivability"] < 1
    for name in ("survived", "slipped"):
        np.testing.assert_array_equal(shifted[name], plain[name])


def test_the_search_of_the_bus_windings_finds_the_states_that_runs_reach():
    shares = ss.run("plant-ring-basins", overrides={"study.samples": 32})
    states = ss.steady_states(network := ss.network_of(shares))
    found = states["bus_winding"].values[:, 0].tolist()
    assert found[:3] == [0, 1, -1] and not states["complete"]
    assert states["power_flow_mismatch"].max() < 1e-9
    rows = [found.index(winding) for winding in shares["bus_winding"].values[:, 0]]
    assert len(rows) > 1
    np.testing.assert_allclose(states["bus_voltage"][rows], shares["bus_voltage"], atol=1e-8)
    assert "there may be other states" in ss.summarize(states).finding
    given = ss.steady_states(network, windings=[[-1], [7]])
    assert given["cell_verdict"].values.tolist() == ["state", "undecided"]


def test_a_grid_returns_although_an_integrator_behind_a_dead_band_rests_elsewhere(reference):
    folder = reference / "cases/devices/two-area-inverter"
    plain = ss.read_grid(next(folder.glob("*.raw")), dynamics=folder / "plant-control.dyr").detailed()
    network = plain.replace(plant_dbd1=-0.05, plant_dbd2=0.05)
    with pytest.warns(ss.SwingsimWarning, match="short-circuit ratio"):
        result = ss.basins(network, sampler="single-node", theta=1, frequency=3, samples=6)
    assert result["returned"].values.tolist() == [True] and result["region"].item() == "threshold"
