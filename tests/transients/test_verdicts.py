import numpy as np
import pytest
from scipy.optimize import brentq

import swingsim as ss


def reclosed(ring, time, **options):
    events = [ss.LineTrip(1, 2, time=2), ss.LineReclose(1, 2, time=time)]
    return ss.simulate(ring, **{"t_end": 60, "events": events} | options)


def test_a_late_reclose_leaves_a_loop_flow(ring):
    assert reclosed(ring, 3)["verdict"] == "in-step"
    run = reclosed(ring, 20, dt=0.001)
    assert run["verdict"] == "other-cell"
    assert not run["pole_slips"].any()
    assert run["switch_winding"].values.tolist() == [-1]
    assert run["switch_time"][0] == pytest.approx(
        run["time"][(run["winding"][:, 0] != 0).argmax("time")].item(), abs=1e-3
    )


def test_another_cell_is_not_called_locked_too_early(ring):
    assert reclosed(ring, 8, t_end=8.01)["verdict"] == "undecided"


def test_the_winding_of_an_open_loop_does_not_count(ring):
    run = ss.simulate(ring, t_end=100, events=[ss.LineTrip(1, 2, time=2)])
    assert run["winding"][-1] == -1
    assert run["verdict"] == "in-step"


def test_free_acceleration_gives_the_closed_forms(machine):
    """In a fault θ = θ₀ + P t² / 2m. The solver takes that in long steps, and there are only two outputs."""
    run = ss.simulate(machine, t_end=2, dt=2, events=[ss.BusFault("g", time=0, duration=3)])
    rest, acceleration = np.arcsin(0.8 / 1.8), 0.8 / 0.03
    assert run["verdict"] == "lost-synchronism"
    assert run["out_of_step"].values.tolist() == [True, False]
    assert run["separation_time"] == pytest.approx(np.sqrt(2 * (np.pi - rest) / acceleration), abs=1e-6)
    assert run["pole_slips"].values.tolist() == [round((rest + 2 * acceleration) / (2 * np.pi))] * 2
    assert run["rocof"] == pytest.approx(acceleration)
    assert run["frequency_peak"] == pytest.approx(2 * acceleration)
    assert np.isnan(run["settling_time"])


def test_extremes_between_outputs_follow_from_the_energy(machine):
    run = ss.simulate(machine, t_end=2, dt=2, events=[ss.Kick("g", time=0, frequency=7)])
    rest = np.arcsin(0.8 / 1.8)
    turning = brentq(
        lambda x: 1.8 * (np.cos(rest) - np.cos(x)) - 0.8 * (x - rest) - 0.03 * 7**2 / 2, rest, np.pi - rest
    )
    assert run["verdict"] == "in-step"
    assert run["widest_angle"] == pytest.approx(turning, abs=1e-5)
    assert run["frequency_nadir"] == pytest.approx(-7, abs=1e-4)


def test_a_slip_that_is_undone_between_two_outputs_is_seen(machine):
    events = [ss.Kick("g", time=0.3, theta=3.0), ss.Kick("g", time=0.3001, theta=-3.0)]
    run = ss.simulate(machine, t_end=1, dt=1, events=events)
    assert np.ptp(run["theta"].values, axis=0).max() < 0.01
    assert run["verdict"] == "lost-synchronism"
    assert run["separation_time"] == pytest.approx(0.3)
    assert run["pole_slips"].values.tolist() == [2, 2]


def test_a_slip_counts_though_the_machine_locks_again(machine):
    run = ss.simulate(machine.replace(damping=0.3), t_end=10, events=[ss.Kick("g", time=0, frequency=40)])
    assert run["verdict"] == "lost-synchronism"
    assert run["pole_slips"][0] == 1
    assert "agree again" in ss.summarize(run).notes[0]


def test_settling_time_of_an_exponential_decay(machine):
    net = machine.replace(inertia=0, damping=1, power=0)
    run = ss.simulate(net, t_end=10, events=[ss.Kick("g", time=1, theta=0.01)])
    assert run["settling_time"] == pytest.approx(1 + np.log(50) / 1.8, rel=1e-3)


def test_a_repelling_line_at_rest_at_half_a_turn_does_not_slip(machine):
    net = machine.replace(coupling=-1, power=0, damping=0.01)
    run = ss.simulate(net, t_end=5, initial={"theta": {"g": np.pi}}, events=[ss.Kick("g", time=0, frequency=1)])
    assert run["verdict"] == "in-step"


def test_a_split_is_simulated_and_reported(ring):
    with pytest.warns(ss.SwingsimWarning, match="At time 2 the network splits into 2 islands.*: 2, 3"):
        run = ss.simulate(ring, t_end=60, events=[ss.LineTrip(1, 2, time=1), ss.LineTrip(3, 4, time=2)])
    assert run["verdict"] == "split"
    assert np.flatnonzero(run["island"] != run["island"][0]).tolist() == [1, 2]
    assert run["frequency"][-1, 1] == pytest.approx(-0.35, abs=0.01)
    assert run["frequency"][-1, 0] > 0


@pytest.mark.parametrize("duration", [0.06, 83])
def test_a_fault_that_is_still_on_at_the_end_is_named(machine, duration):
    with pytest.warns(ss.SwingsimWarning, match="fault at g lasts until"):
        run = ss.simulate(machine, t_end=1, events=[ss.BusFault("g", time=0.95, duration=duration)])
    assert run["verdict"] == "in-step"


@pytest.mark.parametrize(("mw", "noted"), [(30, True), (-30, False)])
def test_a_nadir_that_is_only_the_end_of_the_run_is_noted(grid, mw, noted):
    run = ss.simulate(grid.classical(), t_end=0.1, events=[ss.LoadStep(5, time=0, mw=mw)])
    assert any("lower nadir" in note for note in ss.summarize(run).notes) == noted
