"""Reactive limits, the dispatch, DC links, and what a failed power flow is put down to."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import swingsim as ss
from swingsim._grid.case.tables import Branches, Buses, Generators, Loads
from swingsim._grid.power_flow.solution import operating_point, with_reactive_limits

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")


def condenser(load=0.5j, q_max=0.1):
    """Over x = 0.2, bus b is at the v with v(1 − v) = 0.2 (load − output)."""
    return ss.Grid(
        buses=Buses(["a", "b"], ["slack", "pv"]),
        branches=Branches([0], [1], 0.2j),
        generators=Generators([0, 1], 0.0, q_min=[-9, -0.1], q_max=[9, q_max]),
        loads=Loads([1], load),
    )


def as_solved(grid, point):
    buses = replace(grid.buses, voltage=point.voltage.round(5), theta=point.theta.round(6))
    return replace(grid, buses=buses, generators=replace(grid.generators, power=point.generation.round(5)))


def notes_of(grid):
    return " ".join(operating_point(grid).grid.notes)


@pytest.mark.parametrize(("load", "output"), [(0.5, 0.1), (-0.5, -0.1), (0.05, 0.05)])
def test_enforced_limits_have_a_closed_form(load, output):
    result = ss.power_flow(condenser(1j * load), reactive_limits=True)
    assert result.voltage[1] == pytest.approx(0.5 + np.sqrt(0.25 - 0.2 * (load - output)))
    assert result.reactive_generation[1] == pytest.approx(output)
    assert ss.power_flow(condenser(1j * load)).voltage[1] == 1
    assert_allclose(operating_point(condenser(1j * load), result).voltage, result.voltage)
    assert_allclose(operating_point(with_reactive_limits(condenser(1j * load), True)).voltage, result.voltage)


def test_each_unit_of_a_bus_keeps_its_own_limits():
    grid = replace(condenser(), generators=Generators([0, 1, 1], 0.0, id=["1", "1", "2"], q_max=[9, 0.1, np.inf]))
    assert_allclose(ss.power_flow(grid, reactive_limits=True).reactive_generation[1:], [0.1, 0.4])


def test_a_solved_case_keeps_its_solution_until_the_generator_can_hold_its_voltage():
    grid = condenser(0.3 + 0.5j)
    limited = operating_point(grid, reactive_limits=True)
    solved = as_solved(grid, limited)
    assert_allclose(operating_point(solved).phasors, limited.phasors, atol=1e-9)
    assert "at a reactive limit" in notes_of(solved)
    assert operating_point(solved, reactive_limits=False).voltage[1] == 1
    assert operating_point(with_reactive_limits(solved, False)).voltage[1] == 1
    raised = replace(solved, generators=replace(solved.generators, q_max=9.0))
    assert operating_point(raised).voltage[1] == 1


def test_a_small_unit_behind_a_weak_branch_stays_at_its_limit_despite_rounded_powers():
    grid = replace(condenser(0.001 + 0.005j, q_max=0.002), branches=Branches([0], [1], 20j))
    solved = as_solved(grid, operating_point(grid, reactive_limits=True))
    rounded = replace(solved, loads=Loads([1], 0.00104 + 0.00504j))
    assert operating_point(rounded).voltage[1] == pytest.approx(solved.buses.voltage[1], abs=2e-3)


def test_a_generator_leaves_its_limit_when_its_neighbour_reaches_one():
    """At the set points, b pushes against c. Once c stops absorbing, b has too much voltage to need its limit."""
    grid = ss.Grid(
        buses=Buses(["a", "b", "c"], ["slack", "pv", "pv"]),
        branches=Branches([0, 1], [1, 2], [0.2j, 0.05j]),
        generators=Generators([0, 1, 2], 0.0, voltage=[1, 1.02, 0.95], q_min=-0.1, q_max=0.5),
    )
    result = ss.power_flow(grid, reactive_limits=True)
    assert result.voltage[1] == 1.02
    assert result.reactive_generation[2] == pytest.approx(-0.1)


def test_a_scenario_enforces_the_limits(edited, tmp_path):
    (tmp_path / "case.m").write_text(edited("five.m") + "mpc.gen(2:3, [QMAX QMIN]) = 30;", encoding="utf-8")
    text = '[network]\ncase = "case.m"\nreactive_limits = true\n[study]\nkind = "steady"\nmax_cells = 1\n'
    (tmp_path / "run.toml").write_text(text)
    result, limited = (
        ss.run(tmp_path / "run.toml"),
        ss.power_flow(ss.read_grid(tmp_path / "case.m"), reactive_limits=True),
    )
    assert limited.voltage[1] > 1.03
    assert_allclose(result.grid_solved_voltage, limited.voltage)
    assert "1 bus at a reactive limit" in result.attrs["warnings"]
    (tmp_path / "run.toml").write_text(text.replace("[study]", "power = 0.0\n[study]"))
    assert "which is not the generation" in ss.run(tmp_path / "run.toml").attrs["warnings"]


def remote_slack(dispatch, load=3.0, reactance=0.1):
    return ss.Grid(
        buses=Buses(["a", "b", "c"], ["slack", "pv", "pq"]),
        branches=Branches([0, 1], [2, 2], [1j * reactance, 0.05j]),
        generators=Generators([0, 1], dispatch, p_min=[0.2, 0], p_max=[1, 5]),
        loads=Loads([2], load),
    )


@pytest.mark.parametrize(
    ("dispatch", "note"),
    [
        ([0.4, 1.0], "from 40 to 200 MW, past its maximum of 100"),
        ([0.4, 4.0], "from 40 to -100 MW, below its minimum of 20"),
        ([2.0, 1.0], "far above the maximum of 1 generator: a:1"),
    ],
)
def test_an_impossible_dispatch_is_noted(dispatch, note):
    assert note in notes_of(remote_slack(dispatch))
    assert notes_of(remote_slack([0.4, 2.2])) == ""


@pytest.mark.parametrize(
    ("grid", "limits", "cause"),
    [
        (remote_slack([0.4, 1.0], reactance=0.8), None, "140 MW are dispatched for 300 MW .* correct the dispatch"),
        (remote_slack([0, 0], reactance=0.8, load=2.0), None, "no dispatch for its 200 MW"),
        (remote_slack([10, 20], load=30.0), None, "at (49|50)%, with bus c lowest .* past its limit"),
        (remote_slack([1e3, 2e3], load=3e3), None, "may be in kW"),
        (condenser(2j), True, "lack reactive power"),
    ],
)
def test_a_failure_names_its_cause(grid, limits, cause):
    with pytest.raises(ss.SolverError, match=cause):
        ss.power_flow(grid, reactive_limits=limits)


def with_link(read, edited, line, *changes):
    link = f"{line}\n3,2,20,0,0,0\n5,2,20,18,0,0\n0 / two-t"
    return read(edited("five.raw", "0 / two-t", link, *changes), ".raw")


@pytest.mark.parametrize("setting", ["1,10,50.1", "1,10,-50", "2,10,100"])
def test_a_dc_line_sends_what_its_set_point_says(read, edited, setting):
    """100 A at 500 kV, through 10 ohms."""
    grid = with_link(read, edited, f"'LINK',{setting},500")
    assert_allclose(grid.loads.power[grid.loads.kind == "dc link"], [0.501, -0.5])
    assert "190 MW of load" in repr(grid)
    assert ss.summarize(ss.power_flow(grid)).facts["load_mw"] == pytest.approx(190)
    assert "fixed injections, from the set points, of 1 two-terminal DC line: LINK" in grid.notes[0]


def test_a_converter_with_filters_draws_reactive_power(read, edited):
    grid = with_link(read, edited, "'LINK',1,0,50,500", "4,'1',1,2.0,15.0", "5,'1',1,0,15.0")
    assert grid.loads.power[-1] == pytest.approx(-0.5 + 0.5j * np.tan(np.radians(18)))


def test_a_vsc_line_and_a_series_device(read, edited):
    vsc, facts = "'V',1,0\n3,1,1,100,1,200\n5,2,2,20,0.8,100\n0 / VSC", "'U',3,4,1,30,5\n0 / FACTS"
    loads = read(edited("five.raw", "0 / VSC", vsc, "0 / FACTS", facts), ".raw").loads
    assert_allclose(100 * loads.power[3:], [20.3, -20 - 15j, 30 + 5j, -30 - 5j])


def test_a_dc_line_of_matpower(read, edited):
    loads = read(edited("five.m") + "mpc.dcline = [3 5 1 40 0 -8 6 1 1 0 99 -9 9 -9 9 1 0.05];", ".m").loads
    assert_allclose(100 * loads.power[3:], [40 + 8j, -37 - 6j])


def test_an_unused_voltage_set_point_may_be_zero(read, edited):
    text = edited("five.m") + "mpc.gen(4, :) = mpc.gen(3, :); mpc.gen(4, [1 2 6]) = [4 10 0];"
    assert operating_point(read(text, ".m")).generation[3].real == pytest.approx(0.1)
    with pytest.raises(ss.InputError, match="set point must be positive"):
        read(text + "mpc.bus(4, 2) = 2;", ".m")
