from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import swingsim as ss
from swingsim._events import queue
from swingsim._events.events import after
from swingsim._events.schedule import Schedule
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._integrate import integrate
from swingsim._network.angles import wrap
from swingsim._studies.transient import record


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


@pytest.mark.filterwarnings("ignore:The structure-preserving", "ignore:Negative reactance")
@pytest.mark.parametrize("model", ["classical", "structure_preserving"])
def test_shifts_that_only_rename_angles_change_nothing(awkward_grid, model):
    """Each bus angle gets a new name, so there are shifts within the ring too, beside its own phase shifter."""
    grid, turn = awkward_grid, np.radians([0, 150, -330, 30, 30, 30, 30, 200, 30, 30])
    shift = wrap(grid.branches.shift + turn[grid.branches.from_bus] - turn[grid.branches.to_bus])
    renamed = replace(grid, branches=replace(grid.branches, shift=shift), buses=replace(grid.buses, theta=turn))
    for duration in (0.1, 0.5):
        events = [ss.BusFault(7, time=0, duration=duration)]
        plain, shifted = (ss.simulate(getattr(own, model)(), t_end=0.8, events=events) for own in (grid, renamed))
        assert shifted["verdict"] == plain["verdict"]
        for name in ("widest_angle", "separation_time", "out_of_step", "pole_slips", "order_parameter"):
            np.testing.assert_allclose(shifted[name], plain[name], atol=1e-4, err_msg=name)


def test_a_voltage_that_stays_low_has_collapsed(grid):
    """The machines of the classical model have no exciters that could answer."""
    events = [ss.LoadStep(5, time=0.1, mvar=500)]
    with pytest.warns(ss.SwingsimWarning, match=r"voltage at bus 5 stays under 0.7 p.u. from 0.1 s on"):
        brief, lasting = (ss.simulate(grid.classical(), t_end=end, events=events) for end in (0.6, 1.2))
    assert (brief["verdict"], lasting["verdict"]) == ("in-step", "voltage-collapse")
    assert "bus 5" in ss.summarize(lasting).finding
    with pytest.warns(ss.SwingsimWarning, match=r"bus 5 is under 0.7 p.u. for about 1.1 s from 0.1 s on"):
        run = ss.simulate(grid.classical(), t_end=1.3, events=[*events, ss.LoadStep(5, time=1.2, mvar=-500)])
    relapse = [*events, ss.LoadStep(5, time=1.2, mvar=-500), ss.LoadStep(5, time=1.25, mvar=500)]
    with pytest.warns(ss.SwingsimWarning, match="voltage at bus 5"):
        again = ss.simulate(grid.classical(), t_end=1.3, events=relapse)
    assert (run["verdict"], again["verdict"]) == ("in-step", "voltage-collapse")


def test_a_voltage_that_no_equipment_could_bear_is_named(grid):
    with pytest.warns(ss.SwingsimWarning, match=r"voltage at bus 8 reaches [12]\.\d+ p\.u\."):
        ss.simulate(grid.classical(), t_end=0.2, events=[ss.LoadStep(8, time=0.1, mvar=-400)])


@pytest.mark.filterwarnings("ignore:At time .* splits", "ignore:.* lost all supply")
def test_a_grid_with_no_load_left_has_not_stayed_in_step(grid):
    events = [ss.LineTrip(*ends, time=0.1) for ends in [(1, 4), (2, 7), (3, 9)]]
    run = ss.simulate(grid.classical(), t_end=0.3, events=events)
    assert ss.summarize(run).finding == "The grid lost all its load. It ends in 3 islands."
    assert run["load_lost"] == pytest.approx(3.15)


def test_a_run_that_cannot_go_on_keeps_its_verdict_and_its_trajectory(machine, monkeypatch):
    def failing(stage, *arguments):
        if stage.start > 0:
            raise ss.SolverError(f"the solver gave up at time {stage.start:g}. Try another.")
        return steps_of(stage, *arguments)

    steps_of = integrate._stage_steps
    monkeypatch.setattr(integrate, "_stage_steps", failing)
    with pytest.warns(ss.SwingsimWarning, match=r"ends before t_end, since the solver gave up at time 0\.55\.$"):
        run = ss.simulate(machine, t_end=2, dt=0.1, events=[ss.BusFault("g", time=0, duration=0.55)])
    assert run["verdict"] == "lost-synchronism"
    assert run["time"].values[-2:].tolist() == [0.5, 0.55]
    assert run["theta"][-1, 0] == pytest.approx(np.arcsin(0.8 / 1.8) + 0.8 / 0.03 * 0.55**2 / 2)
    with pytest.raises(ss.SolverError):
        ss.simulate(machine, t_end=2, events=[ss.BusFault("g", time=0, duration=0.1)])


def test_the_mean_order_parameter_follows_steps_that_hold_many_turns():
    """Two free oscillators have r = |cos(3t/2)|, whose mean over whole turns is 2/π."""
    free = ss.complete(2, power=[-1.0, 2.0], coupling=0.0)
    run = ss.simulate(free, t_end=200 * np.pi, initial=[0.0, 0.0], average_from=0)
    assert run["mean_order_parameter"] == pytest.approx(2 / np.pi, abs=1e-3)


def test_thinned_output_is_announced(grid, monkeypatch):
    monkeypatch.setattr(record, "_DEFAULT_BYTES", 50_000)
    with pytest.warns(ss.SwingsimWarning, match=r"there are only \d+, at dt = .*line_outputs"):
        ss.simulate(grid.classical(), t_end=0.2)
    assert ss.simulate(grid.classical(), t_end=0.2, dt=0.1).sizes["time"] == 3


def test_each_event_is_applied_once_however_many_follow(ring, monkeypatch):
    applied = []
    monkeypatch.setattr(queue, "after", lambda event, *rest: applied.append(event) or after(event, *rest))
    events = [ss.PowerStep(1 + k % 3, time=0.01 * k, power=0.01 * (-1) ** k) for k in range(60)]
    *_, last = Schedule(switchboard_of(ring), events, 0.0, 1.0).stages()
    assert len(applied) == 2 * len(events)  # in the check, and in the run
    np.testing.assert_allclose(last.system.parameters.power, ring.power, atol=1e-15)
