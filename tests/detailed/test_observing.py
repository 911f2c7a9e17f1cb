"""What `System.observe` reads on the buses and branches, against the power flow and Kirchhoff's law."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import swingsim as ss
from swingsim._events.schedule import Schedule
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._systems.systems import system_of

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")

WSCC = Path(__file__).resolve().parents[2] / "scenarios" / "wscc9"
GRID = ss.read_grid(WSCC / "wscc9.m", dynamics=WSCC / "wscc9.dyr", base_hz=60)
MODELS = ["classical", "structure_preserving", "detailed"]


@pytest.mark.parametrize("model", MODELS)
def test_every_model_rests_at_the_voltages_and_the_generation_of_the_power_flow(model):
    system, flow = system_of(getattr(GRID, model)()), ss.power_flow(GRID)
    state = system.layout.join(system.rest)
    seen = system.observe(state, ["voltage", "bus_theta", "active_power", "reactive_power"])
    assert_allclose(seen["voltage"], flow["voltage"], atol=1e-9)
    assert_allclose(seen["bus_theta"], flow["theta"], atol=1e-9)
    # Anderson and Fouad, figure 2.19.
    assert_allclose(seen["active_power"], [0.716, 1.63, 0.85, *[0] * 6], atol=1e-3)
    assert_allclose(seen["reactive_power"], [0.27, 0.067, -0.109, *[0] * 6], atol=1e-3)
    assert system.winding(state).tolist() == [0]


@pytest.mark.parametrize("model", ["classical", "detailed"])
def test_after_events_the_generation_leaves_by_the_branches(model):
    events = [
        ss.LineTrip(4, 5, time=0),
        ss.BusFault(8, time=0, duration=1, reactance=0.05),
        ss.GeneratorTrip(3, time=0),
    ]
    system = next(iter(Schedule(switchboard_of(getattr(GRID, model)()), events, 0.0, 1.0).stages())).system
    states = system.layout.join(system.rest) + np.random.default_rng(0).uniform(-0.1, 0.1, (2, system.layout.size))
    names = ["active_power", "reactive_power", "branch_power", "branch_power_back", "branch_current", "voltage"]
    seen, (start, end) = system.observe(states, names), (GRID.branches.from_bus, GRID.branches.to_bus)
    leaving = seen["branch_power"] @ np.eye(9)[start] + seen["branch_power_back"] @ np.eye(9)[end]
    assert_allclose((seen["active_power"] + 1j * seen["reactive_power"])[:, :3], leaving[:, :3], atol=1e-9)
    assert_allclose(seen["branch_current"], abs(seen["branch_power"]) / seen["voltage"][:, start], atol=1e-9)
    assert np.isnan(system.observe(states, ["bus_winding"])["bus_winding"]).all()
    # Only the entries that are `observed` count, and `at` picks places.
    partial = system.observe(np.where(system.observed, states, 0.0), ["branch_current"], np.array([4, 1]))
    assert_allclose(partial["branch_current"], seen["branch_current"][:, [4, 1]])


def test_a_plain_network_has_its_nodes_as_buses():
    system, theta = system_of(ss.ring(4, coupling=2.0)), np.array([0.0, -1.5, -3.0, -4.5])
    seen = system.observe(system.layout.join(theta), ["branch_flow", "branch_current", "voltage"], slice(3))
    assert_allclose(seen["branch_flow"], 2 * np.sin(1.5))
    assert_allclose(seen["branch_current"], 4 * np.sin(0.75))
    assert_allclose(seen["voltage"], 1)
    assert system.winding(system.layout.join(theta)).tolist() == [1]
