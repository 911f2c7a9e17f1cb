import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import swingsim as ss
from swingsim._grid.case.tables import Branches, Buses, Generators, Loads
from swingsim._grid.power_flow.solution import operating_point
from swingsim._network.network import law_of, parameters_of
from swingsim._report.grid_info import describe_grid
from swingsim._results.dataset.grid import grid_from, grid_variables
from swingsim._systems.lines import net_power

TWO_ISLANDS = "mpc.branch([3 4], 11) = 0; mpc.bus(6, :) = mpc.bus(5, :); mpc.bus(6, 1) = 6;"


def ring(size, resistance=0.0):
    """Every bus holds 1 p.u., and none but the slack gives active power."""
    rows = np.arange(size)
    return ss.Grid(
        buses=Buses(rows + 1, np.where(rows == 0, "slack", "pv")),
        branches=Branches(rows, (rows + 1) % size, resistance + 0.1j),
        generators=Generators(rows, 0.0),
    )


def pair(load):
    return ss.Grid(
        buses=Buses(["a", "b"], ["slack", "pq"]),
        branches=Branches([0], [1], 0.5j),
        generators=Generators([0], 0.0),
        loads=Loads([1], load),
    )


def test_two_buses_have_a_closed_form():
    result = ss.power_flow(pair(0.6))
    angle = np.arcsin(0.6) / 2
    assert_allclose(result.theta, [0, -angle], atol=1e-10)
    assert_allclose(result.voltage, [1, np.cos(angle)], atol=1e-10)


def test_a_load_past_the_nose_is_said_not_to_converge():
    with pytest.raises(ss.SolverError, match=r"did not converge: .* MVA is unbalanced at bus b"):
        ss.power_flow(pair(1.01))
    summary = describe_grid(pair(1.01))
    assert "did not converge" in summary.finding
    assert summary.facts["power_flow_converged"] is False


def test_stored_voltages_on_the_low_branch_do_not_pass_silently():
    grid = pair(0.6)
    with pytest.warns(ss.SwingsimWarning, match="linear estimate"):
        result = ss.power_flow(replace(grid, buses=replace(grid.buses, voltage=[1, 0.32], theta=[0, -1.25])))
    assert_allclose(result.voltage, ss.power_flow(grid).voltage)


@pytest.mark.parametrize("turns", [-2, 0, 1])
def test_the_loop_flow_of_a_lossless_ring_has_a_closed_form(turns):
    result = ss.power_flow(ring(12), winding=[turns])
    angle = 2 * np.pi * turns / 12
    assert result.winding.values.tolist() == [turns]
    assert_allclose(result.flow, 10 * np.sin(angle), atol=1e-9)
    assert_allclose(result.reactive_generation, 20 * (1 - np.cos(angle)), atol=1e-9)


def test_a_loop_flow_with_load_buses_solves_the_ac_equations(matpower_data):
    grid = ss.read_grid(matpower_data / "case_RTS_GMLC.m")
    with pytest.warns(ss.SwingsimWarning):
        usual = ss.power_flow(grid)
        result = ss.power_flow(grid, winding=np.eye(usual.sizes["cycle"])[0])
    rows = {name: row for row, name in enumerate(result.node.values)}
    around = [rows[name] for name in ss.network_of(result).cycles[0]]
    phasors = result.voltage.values * np.exp(1j * result.theta.values)
    assert np.angle(phasors[around] / np.roll(phasors[around], -1)).sum() == pytest.approx(2 * np.pi)
    left = -(result.demand + 1j * result.reactive_demand).values
    for name, sign, buses in (
        ("generation", 1, [machine.split(":")[0] for machine in result.generator.values]),
        ("flow", -1, result.line_from.values),
        ("flow_back", -1, result.line_to.values),
    ):
        np.add.at(left, [rows[bus] for bus in buses], sign * (result[name] + 1j * result[f"reactive_{name}"]).values)
    np.add.at(left, grid.shunts.bus, -grid.shunts.admittance.conj() * abs(phasors[grid.shunts.bus]) ** 2)
    assert abs(left).max() < 1e-8
    assert result.losses > 3 * usual.losses


def test_a_cell_without_a_solution_is_never_passed_off(samples):
    grid = ss.read_grid(samples / "five.raw")
    with pytest.raises(ss.SolverError, match=r"winding \+5 on cycle 0"):
        ss.power_flow(replace(grid, loads=replace(grid.loads, power=30 * grid.loads.power)), winding=[5])
    with pytest.warns(ss.SwingsimWarning, match=r"No power flow with winding \+11 .* has winding -1"):
        assert ss.power_flow(ring(12), winding=[11]).winding.values.tolist() == [-1]
    with pytest.raises(ss.InputError, match="1 cycle"):
        ss.power_flow(grid, winding=[1, 0])


def test_the_solution_is_a_steady_state_of_the_stored_network(samples):
    result = ss.power_flow(ss.read_grid(samples / "five.raw"))
    network = ss.network_of(result)
    assert abs(net_power(parameters_of(network), law_of(network), result.theta.values)).max() < 1e-9
    assert result.theta[0] == np.radians(5)


def test_machines_on_a_bus_share_what_their_stored_outputs_leave(samples):
    grid = ss.read_grid(samples / "five.raw")
    change = operating_point(grid).generation - grid.generators.power
    assert change[1] == pytest.approx(2 * change[2])
    assert change[1].real == pytest.approx(0, abs=1e-12)


def test_exceeded_reactive_limits_are_reported(read, edited):
    with pytest.warns(ss.SwingsimWarning, match="reactive limits, which the generators at 1 bus exceed: 2"):
        ss.power_flow(read(edited("five.m") + "mpc.gen(:, [QMAX QMIN]) = 90;", ".m"))


def test_a_model_starts_only_from_a_power_flow_of_its_grid():
    result = ss.power_flow(ring(12), winding=[1])
    assert_allclose(operating_point(ring(12), result).theta, result.theta)
    for other, message in ((ring(13), "no bus 13"), (replace(ring(12), loads=Loads([3], 2.0)), "does not solve")):
        with pytest.raises(ss.InputError, match=message):
            operating_point(other, result)
    with pytest.raises(ss.InputError, match=r"result of swingsim\.power_flow"):
        operating_point(ring(12), [1])


def test_islands_are_named_solved_and_chosen(read, edited):
    text = edited("five.m") + TWO_ISLANDS
    grid = read(text, ".m")
    assert grid.islands() == {"1": ("1", "3", "4"), "2": ("2", "5")}
    with pytest.warns(ss.SwingsimWarning) as warned:
        whole, part = ss.power_flow(grid), ss.power_flow(read(text, ".m", island=5))
    assert {str(warning.message) for warning in warned} == {
        "Left out 1 bus with 40 MW of load that no generator reaches: 6.",
        "Chose a slack bus for 1 island with no slack generator: 2.",
        "Only the island of bus 5 is used: 2 of 6 buses.",
    }
    assert_allclose(part.voltage, whole.voltage.sel(node=["2", "5"]))
    assert describe_grid(grid).tables["islands"].values.tolist() == [["1", 3, 1, 150], ["2", 2, 2, 40]]
    with pytest.raises(ss.InputError, match='no bus "7"'):
        grid.island(7)


def test_a_grid_is_immutable_and_survives_pickling(samples):
    grid = ss.read_grid(samples / "five.raw", dynamics=samples / "five.dyr")
    copy = pickle.loads(pickle.dumps(grid))
    assert copy == grid
    assert copy != replace(grid, loads=replace(grid.loads, power=0.0))
    with pytest.raises(ValueError, match="read-only"):
        copy.branches.tap[0] = 2
    with pytest.raises(AttributeError):
        grid.base_mva = 1
    assert (
        repr(grid)
        == "<Grid 'five.raw': 5 buses, 6 branches, 3 generators, 190 MW of load, base 100 MVA, 50 Hz, 4 notes>"
    )


def test_a_grid_comes_back_from_netcdf_exactly(tmp_path, samples):
    grids = [
        ring(3),
        ss.read_grid(samples / "five.m"),
        ss.read_grid(samples / "five.raw", dynamics=samples / "five.dyr"),
    ]
    for number, grid in enumerate(grids):
        stored = grid_variables(grid)
        assert all(name.startswith("grid_") for name in (*stored.variables, *stored.dims))
        ss.save(ss.power_flow(grid), tmp_path / f"{number}.nc")
        assert grid_from(ss.load(tmp_path / f"{number}.nc")) == grid
        assert grid_from(xr.load_dataset(tmp_path / f"{number}.nc")) == grid


def test_the_summary_and_the_figure_show_the_loop_flow(tmp_path):
    grid = ring(12, 0.002)
    result = ss.power_flow(replace(grid, buses=replace(grid.buses, name=[f"${n}^$" for n in range(12)])), winding=[1])
    summary = ss.summarize(result)
    assert "a loop flow, of winding +1" in summary.finding
    assert summary.facts["losses_mw"] == pytest.approx(summary.facts["generation_mw"])
    assert summary.tables["branches"]["angle_deg"].sum() == pytest.approx(360)
    figure = ss.plot(result)
    figure.savefig(tmp_path / "figure.png")
    assert "winding +1" in figure.axes[0].get_title()


def test_the_description_lists_the_machines_and_all_assumptions(samples):
    grid = ss.read_grid(samples / "five.raw", dynamics=samples / "five.dyr")
    summary = describe_grid(grid)
    assert_allclose(summary.tables["machines"][["h", "d", "x"]], [[6, 1.5, 0.25], [4, 0.5, 0.31], [3, 0, 0.27]])
    assert summary.warnings == grid.machine_notes
    assert "Assumed H = 5 s" in " ".join(describe_grid(ss.read_grid(samples / "five.m")).warnings)


def test_reading_and_solving_import_no_heavy_library(samples):
    code = (
        "import sys, swingsim as ss; from swingsim._grid.power_flow.solution import operating_point;"
        "operating_point(ss.read_grid(sys.argv[1], dynamics=sys.argv[2]));"
        "print(*{'jax', 'xarray', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    arguments = [sys.executable, "-c", code, samples / "five.raw", samples / "five.dyr"]
    assert subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.strip() == ""


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda folder: ss.read_grid(folder / "fiv.raw"), 'no such file. Did you mean "five.raw"'),
        (lambda folder: ss.read_grid(folder / "five.dyr"), "goes with a case"),
        (lambda folder: ss.read_grid(folder / "five.m", base_hz=0), "base_hz must be above 0"),
        (lambda folder: ss.read_grid(3), "path must be the path of a file"),
        (lambda folder: ss.power_flow(ss.ring(4)), "grid must be a Grid"),
    ],
)
def test_bad_arguments_are_named(samples, call, message):
    with pytest.raises(ss.InputError, match=message):
        call(samples)
