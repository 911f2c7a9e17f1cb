"""Winding vectors on the real loops of a grid whose model has only machines as nodes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import swingsim as ss
from swingsim._equilibria.operating import operating_state
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._results.dataset.loops import cycles_of, locked_bus_variables, power_flow_warnings

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")

RING = Path(__file__).resolve().parents[2] / "scenarios" / "plant-ring" / "plant-ring"
TRIP, RECLOSE = ss.LineTrip(1, 12, time=0.5), ss.LineReclose(1, 12, time=15)


@pytest.fixture(scope="module")
def grid():
    return ss.read_grid(RING.with_suffix(".m"), dynamics=RING.with_suffix(".dyr"), base_hz=50)


@pytest.fixture(scope="module")
def damped(grid):
    """Strong and damped enough to hold a loop flow without exciters."""
    return replace(grid, generators=replace(grid.generators, d=20.0, impedance=0.05j))


@pytest.fixture(scope="module")
def chorded(damped):
    branches = damped.branches
    more = replace(branches.take([0, 0]), from_bus=[2, 3], to_bus=[5, 4], circuit=["1", "2"])
    return replace(damped, branches=branches.extended(more))


@pytest.fixture(scope="module")
def shares():
    return ss.run("plant-ring-basins")


def test_a_reclosure_leaves_a_loop_flow_in_the_bundled_ring(shares):
    run = ss.run("plant-ring-reclose")
    winding, time = run["bus_winding"].values[:, 0], run["time"].values
    np.testing.assert_array_equal(winding, np.select([time < 1, time < 15], [0, np.nan], 1))
    assert run["verdict"] == "other-cell"
    assert "which leaves a loop flow. The winding vector went from 0 to +1." in ss.summarize(run).finding
    assert (run["branch_flow"][-1, :11] > 1.2).all()
    locked = shares["bus_voltage"].values[shares["bus_winding"].values[:, 0] == 1]
    np.testing.assert_allclose(run["voltage"][-1:], locked, atol=1e-3)
    still = ss.simulate(ss.network_of(run), t_end=1, initial=shares.isel(outcome=np.nanargmax(shares["bus_winding"])))
    assert (still["verdict"], still["widest_angle"].round(6)) == ("in-step", 0)
    assert ss.plot(run).axes[-1].get_ylabel() == "bus winding\nnumber"
    panels = ss.plot(run, view="machines").axes
    colours = [[line.get_color() for line in axes.lines] for axes in panels]
    assert len(panels) == 4 and all(own == colours[0] for own in colours)


def test_each_outcome_is_the_power_flow_of_its_cell(grid, shares):
    """The power flow is given the voltages and the outputs of the plants, and finds the angles by itself."""
    assert {0, 1} <= set(shares["bus_winding"].values.ravel())
    assert shares["power_flow_mismatch"].max() < 1e-9
    usual = ss.power_flow(grid)
    for outcome in np.flatnonzero(shares["kind"] == "locked"):
        own = shares.isel(outcome=outcome)
        voltage, slip = own["bus_voltage"].values, own["sync_frequency"].item() / (100 * np.pi)
        output = (usual["generation"].values - 5 * slip * (1 / 0.05 + 2)) / (1 + slip)
        loads = replace(grid.loads, power=grid.loads.power * (voltage / usual["voltage"].values) ** 2)
        there = replace(grid, loads=loads, generators=replace(grid.generators, power=output, voltage=voltage))
        flow = ss.power_flow(there, winding=own["bus_winding"].values.astype(int))
        np.testing.assert_allclose(np.exp(1j * np.diff(flow["theta"])), np.exp(1j * np.diff(own["bus_theta"])), 0, 1e-8)
    summary = ss.summarize(shares)
    assert "A loop flow remains in" in summary.finding
    assert {"0", "+1"} <= set(summary.tables["outcomes"]["winding"])


@pytest.mark.parametrize("model", ["classical", "detailed"])
def test_the_power_flow_check_fails_beside_a_locked_state(grid, model):
    loads = {"active_load": {"power": 0.6, "current": 0.4}, "reactive_load": {"current": 1}}
    network = getattr(grid, model)(**loads if model == "detailed" else {})
    network = network.replace(power=network.power + 0.2 * (np.arange(12) == 3))

    states = np.tile(operating_state(network).vector, (3, 1))
    states[1, 4] += 1e-4
    states[2, 12:24] += 1e-3
    variables = locked_bus_variables(switchboard_of(network), ["state"], states)
    assert variables["power_flow_mismatch"][0] < 1e-9
    assert power_flow_warnings(variables)[0].startswith("State 1, 2 misses the AC power flow equations")


def test_the_cycles_are_those_of_the_power_flow_and_break_with_their_branches(chorded):
    events = [
        ss.LineTrip(4, 5, circuit=1, time=0.1),
        ss.LineTrip(4, 5, circuit=2, time=0.2),
        ss.BusFault(9, time=0.3, duration=0.02),
    ]
    run = ss.simulate(chorded.classical(), t_end=0.4, dt=0.1, events=events)
    assert tuple(map(tuple, cycles_of(run))) == ss.network_of(ss.power_flow(chorded)).cycles
    assert cycles_of(run)[1].tolist() == ["3", "4", "5", "6"]
    np.testing.assert_array_equal(run["bus_winding"], [[0, 0], [0, 0], [0, np.nan], [np.nan] * 2, [0, np.nan]])
    assert run["verdict"] == "in-step"


def test_a_classical_run_is_judged_by_its_buses(damped):
    network = damped.classical()
    without_plant_7 = ss.GeneratorTrip(7, time=16), ss.LoadStep(7, time=16, mw=-200, mvar=-100)
    first = ss.simulate(network, t_end=10, events=[TRIP])
    rest = ss.simulate(network, t_end=25, initial=first, events=[RECLOSE, *without_plant_7])
    assert np.isnan(first["bus_winding"][-1, 0])
    assert (rest["verdict"], rest["bus_winding"][-1, 0]) == ("other-cell", 1)
    later = ss.simulate(network, t_end=26, initial=rest)
    assert later["verdict"] == "in-step"
    assert "It ends with a loop flow, of winding +1." in ss.summarize(later).finding


def test_steady_and_validated_states_have_the_winding_of_their_power_flow(damped):
    flow = ss.power_flow(damped, winding=[-1])
    network = damped.classical(power_flow=flow)
    states = ss.steady_states(network, windings=[network.winding(network.theta)])
    np.testing.assert_allclose(states["bus_voltage"][0], flow["voltage"], atol=1e-9)
    check = ss.validate(network, states=states, kicks=1)
    assert (check["run_bus_winding"] == -1).all()
    for result in (states, check):
        summary = ss.summarize(result)
        assert summary.tables["states"]["winding"].tolist() == ["-1"]
        assert any("solves the AC power flow equations" in note for note in summary.notes)
        assert "winding -1" in ss.plot(result).axes[0].get_title("left")


def test_capacity_edge_states_and_rare_shares_go_by_the_buses(damped):
    network = damped.classical(power_flow=ss.power_flow(damped, winding=[-1]))
    shares = ss.basins(network, samples=1000, workers=1)
    usual, looped = (list(shares["bus_winding"].values[:, 0]).index(turns) for turns in (0, -1))
    starts = shares["theta"].values[[usual, looped]]
    limits = ss.capacity(network, windings=network.winding(starts[1:]))
    assert ss.summarize(limits).finding.startswith("The state of winding -1 is stable")
    finding = ss.summarize(ss.edge_state(network, initial=starts)).finding
    assert finding.startswith("The edge state between winding 0 and winding -1 is a saddle. Machines ")
    rare = ss.rare_share(network, winding=-1, samples=2000, workers=1)
    assert shares["fraction_low"][looped] < rare["fraction"] < shares["fraction_high"][looped]
