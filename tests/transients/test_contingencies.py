from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import swingsim as ss
from swingsim._studies.clearing_time.search import bracket_of, search, search_warnings
from swingsim._studies.screening import batch as screening
from swingsim._transients.contingency import ContingencyResult


def equal_area(power, before, after, inertia):
    rest, furthest = np.arcsin(power / before), np.pi - np.arcsin(power / after)
    critical = np.arccos(power * (furthest - rest) / after + np.cos(furthest))
    return np.sqrt(2 * inertia * (critical - rest) / power)


@pytest.mark.parametrize(("trip", "after"), [(None, 1.8), (("g", "bus", 2), 1.2)])
def test_the_equal_area_clearing_time(machine, trip, after):
    result = ss.clearing_time(machine, bus="g", trip=trip, time=0.2, tolerance=1e-6)
    assert result["stable_duration"] < equal_area(0.8, 1.8, after, 0.03) < result["unstable_duration"]
    assert result["unstable_duration"] - result["stable_duration"] <= 1e-6
    assert result["out_of_step"].values.tolist() == [True, False]
    assert not result["second_boundary"]


def test_the_equal_area_clearing_time_of_a_grid(grid):
    """Machine 2 feeds machine 1, made an infinite bus, over one reactance."""
    two = replace(
        grid,
        buses=grid.buses.take(np.arange(2)),
        branches=replace(grid.branches.take(np.arange(1)), to_bus=1, impedance=0.2j),
        generators=replace(grid.generators.take(np.arange(2)), h=[0, 6.4], p_min=-np.inf),
        loads=grid.loads.take(np.arange(0)),
        shunts=grid.shunts.take(np.arange(0)),
    )
    net = two.classical()
    wanted = equal_area(1.63, net.coupling[0], net.coupling[0], 2 * 6.4 / (120 * np.pi))
    assert ss.clearing_time(net, bus=2)["clearing_time"] == pytest.approx(wanted, abs=1e-4)


def test_both_ends_of_the_bracket_are_what_simulate_finds(grid):
    net = grid.classical()
    result = ss.clearing_time(net, bus=7, trip=(5, 7))
    for name, verdict in (("stable_duration", "in-step"), ("unstable_duration", "lost-synchronism")):
        duration = result[name].item()
        events = [ss.BusFault(7, time=0, duration=duration), ss.LineTrip(5, 7, time=duration)]
        assert ss.simulate(net, t_end=5, events=events)["verdict"] == verdict


def test_no_boundary_gives_no_number(machine):
    short = ss.clearing_time(machine, bus="g", max_duration=0.05)
    hopeless = ss.clearing_time(machine, bus="g", trip=("g", "bus", 1))
    assert (short["status"], hopeless["status"]) == ("stable-up-to-limit", "unstable-at-once")
    assert np.isnan([short["clearing_time"], hopeless["clearing_time"]]).all()
    assert "may last for at least" in ss.summarize(short).finding
    assert ss.summarize(hopeless).finding.startswith("There is no clearing time")


@pytest.mark.parametrize(("first", "window"), [(0.22, (0.58, 0.72)), (0.31, (0.32, 0.38))])
def test_a_second_boundary_is_noticed(first, window):
    def simulate(duration):
        lost = duration > first and not window[0] < duration < window[1]
        return ContingencyResult("lost-synchronism" if lost else "in-step", np.zeros(1, bool), 1.0 if lost else np.nan)

    trials = search(lambda durations: list(map(simulate, durations)), 1.0, 1e-4)
    assert bracket_of(trials) == pytest.approx((first, first), abs=1e-4)
    assert "second boundary" in search_warnings(trials, 0, 5)[0]


def test_screening_ranks_what_simulate_finds(grid):
    net = grid.classical()
    result = ss.screening(net, faults="all", trips="all", duration=0.3, t_end=2, workers=2)
    assert result.sizes["contingency"] == 18
    assert list(dict.fromkeys(result["verdict"].values)) == ["lost-synchronism", "split", "in-step"]
    assert (np.diff(result["separation_time"].dropna("contingency")) > 0).all()
    assert (np.diff(result["widest_angle"][result["verdict"] == "in-step"]) <= 0).all()
    for bus in range(1, 10):
        run = ss.simulate(net, t_end=2, events=[ss.BusFault(bus, time=0, duration=0.3)])
        row = result.sel(contingency=f"fault at {bus}")
        name = "widest_angle" if run["verdict"] == "in-step" else "separation_time"
        assert row["verdict"] == run["verdict"]
        assert row[name] == pytest.approx(run[name].item(), abs=1e-4)
    xr.testing.assert_identical(result, ss.screening(net, faults="all", trips="all", duration=0.3, t_end=2, workers=1))


def test_screening_finds_the_reclose_that_leaves_a_loop_flow(ring):
    result = ss.screening(ring, reclose=18, t_end=60)
    assert result["contingency"][0] == "trip of line 1–2"
    assert result["verdict"].values.tolist() == ["other-cell"] + ["in-step"] * 9


def test_a_failed_run_is_no_verdict_and_comes_first(machine, monkeypatch):
    def run_contingency(board, state, events, *rest, real=screening.run_contingency):
        if events[0].circuit == "2":
            raise ss.SolverError("no step")
        return real(board, state, events, *rest)

    monkeypatch.setattr(screening, "run_contingency", run_contingency)
    with pytest.warns(ss.SwingsimWarning, match="gave up on 1 run"):
        result = ss.screening(machine)
    assert result["verdict"].values.tolist() == ["failed", "lost-synchronism"]
    assert ss.plot(result).axes


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (ss.screening, {"faults": "all"}, "need a duration"),
        (ss.screening, {"faults": "7", "duration": 0.1}, 'must be "all" or a list'),
        (ss.screening, {"faults": [1, 1.0], "duration": 0.1}, "listed twice"),
        (ss.screening, {"faults": [], "trips": []}, "nothing to screen"),
        (ss.screening, {"trips": (1, 2)}, r"trips\[0\] must be two buses"),
        (ss.screening, {"trips": "all", "duration": 0.1}, "belong to faults"),
        (ss.screening, {"duration": 6}, "below t_end"),
        (ss.clearing_time, {"bus": 11}, '^bus: node "11" is not in the network'),
        (ss.clearing_time, {"bus": 1, "trip": (1, 5)}, "^trip: there is no line"),
        (ss.clearing_time, {"bus": 1, "reactance": 0.1}, "^reactance: only a grid"),
        (ss.screening, {"trips": np.array([(1.0, 2.0), (1.0, 5.0)])}, r"^trips\[1\]: there is no line"),
        (ss.screening, {"faults": [1, 11], "duration": 0.1}, r'^faults\[1\]: node "11"'),
        (ss.clearing_time, {"bus": 1, "trip": 2}, "trip must be two buses"),
        (ss.clearing_time, {"bus": 1, "max_duration": 5}, "before t_end"),
    ],
)
def test_bad_input(ring, study, options, message):
    with pytest.raises(ss.InputError, match=message):
        study(ring, **options)
