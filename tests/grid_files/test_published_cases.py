"""Files as their authors published them, against totals and voltages from other programs."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import swingsim as ss
from swingsim._grid.case.islands import energized
from swingsim._grid.dynamics.machines import machines
from swingsim._grid.power_flow.solution import operating_point, solve
from swingsim._report.grid_info import describe_grid
from swingsim._systems.systems import system_of


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def assert_voltages(point, path):
    expected = np.loadtxt(path, delimiter=",", skiprows=1)
    assert point.grid.buses.name.tolist() == [f"{bus:.0f}" for bus in expected[:, 0]]
    assert_allclose(point.voltage, expected[:, 1], atol=1e-7, rtol=0, err_msg=path.name)
    assert_allclose(np.degrees(point.theta), expected[:, 2], atol=1e-7, rtol=0, err_msg=path.name)


@pytest.mark.parametrize("part", range(6))
def test_all_matpower_cases_give_its_totals_and_power_flows(reference, matpower_data, part):
    folder = reference / "grid-files" / "matpower"
    cases = rows_of(folder / "case_summary.csv")
    assert len(cases) == 78
    for case in cases[part::6]:
        grid = ss.read_grid(matpower_data / f"{case['case']}.m")
        # MATPOWER's power flow leaves out DC lines unless it is told otherwise.
        point = solve(energized(replace(grid, loads=grid.loads.take(grid.loads.kind == "load"))))
        load, impedance = grid.loads.consumption.sum() * grid.base_mva, grid.branches.impedance.sum()
        totals = {
            "buses": len(grid.buses),
            "branches": len(grid.branches),
            "gens": len(grid.generators),
            "branches_off": (~grid.branches.in_service).sum(),
            "gens_off": (~grid.generators.in_service).sum(),
            "islands": len(grid.islands()),
            "baseMVA": grid.base_mva,
            "sum_pd": load.real,
            "sum_qd": load.imag,
            "sum_r": impedance.real,
            "sum_x": impedance.imag,
        }
        assert totals == pytest.approx({key: float(case[key]) for key in totals}, rel=1e-9), grid.name
        assert point.converged, grid.name
        flow = {"runpf_min_vm": point.voltage.min(), "runpf_va_range_deg": np.degrees(np.ptp(point.theta))}
        assert flow == pytest.approx({key: float(case[key]) for key in flow}, abs=1e-7, rel=0), grid.name


def test_bus_voltages_are_those_of_matpower(reference, matpower_data):
    solved = sorted((reference / "grid-files" / "matpower").glob("*_runpf.csv"))
    assert len(solved) == 11
    for path in solved:
        assert_voltages(operating_point(ss.read_grid(matpower_data / path.name.replace("_runpf.csv", ".m"))), path)


def test_a_mat_file_gives_the_grid_of_its_m_file(reference, matpower_data):
    saved = ss.read_grid(reference / "grid-files" / "matpower" / "case89pegase.mat")
    written = ss.read_grid(matpower_data / "case89pegase.m")
    for table in ("buses", "branches", "generators", "loads", "shunts"):
        assert getattr(saved, table) == getattr(written, table)


def test_raw_files_give_their_totals(reference):
    files = rows_of(reference / "grid-files" / "raw-summary.csv")
    assert len(files) == 9
    for row in files:
        facts = describe_grid(ss.read_grid(reference / "grid-files" / row["file"])).facts
        keys = {"generators_on": "generators_in_service", "generation_mw": "stored_generation_mw"}
        for column in ("base_mva", "base_hz", "buses", "generators_on", "generation_mw"):
            assert facts[keys.get(column, column)] == pytest.approx(float(row[column]), abs=1e-6), row["file"]


@pytest.mark.parametrize(
    ("file", "buses", "note"),
    [
        ("parser_test_defaults.raw", 4, "Assumed RAW version 33"),
        ("case3.m", 3, "no slack generator: 2"),
        ("case5_tnep.m", 5, "ne_branch"),
        ("case7_tplgy.m", 7, "that no generator reaches: 7"),
    ],
)
def test_unusual_files_load_and_say_what_is_unusual(reference, file, buses, note):
    grid = ss.read_grid(reference / "grid-files" / "powermodels" / file)
    assert len(grid.buses) == buses
    assert note in " ".join(describe_grid(grid).warnings)


def test_version_29_gives_the_power_flow_of_its_twin_of_version_33(reference):
    old, new = (ss.read_grid(reference / "grid-files" / "griddyn" / name) for name in ("ieee39_v29.raw", "IEEE39.raw"))
    assert_allclose(operating_point(old).phasors, operating_point(new).phasors, atol=1e-4)


@pytest.mark.parametrize(
    ("file", "tolerance"),
    [
        ("published/11BUS_KUNDUR_30.raw", 1e-4),
        ("published/case9.raw", 1e-5),
        ("published/ACTIVSg2000.RAW", 1e-4),
        ("published/sample_v35.raw", 1e-3),
        ("powsybl/IEEE300Bus.raw", 2e-3),
    ],
)
def test_old_layouts_reactive_limits_and_dc_links_keep_the_stored_solution(reference, file, tolerance):
    point = operating_point(ss.read_grid(reference / "grid-files" / file))
    buses = point.grid.buses
    assert_allclose(point.phasors[~buses.star], (buses.voltage * np.exp(1j * buses.theta))[~buses.star], atol=tolerance)


def test_a_case_for_optimal_power_flow_is_said_to_lack_its_dispatch(reference):
    with pytest.raises(ss.SolverError, match=r"3,683.5 MW are dispatched for 6,254.23 MW .* correct the dispatch"):
        ss.power_flow(ss.read_grid(reference / "grid-files" / "published" / "pglib_opf_case39_epri.m"))


@pytest.mark.parametrize(
    ("case", "dynamics"),
    [
        ("steps-9/IEEE9.raw", "steps-9/IEEE9_detail.dyr"),
        ("steps-39/IEEE39.raw", "steps-39/IEEE39.dyr"),
        ("griddyn/IEEE39.raw", "griddyn/IEEE39.dyr"),
        ("nordic44/N44_BC.raw", "nordic44/N44_BC.dyr"),
    ],
)
def test_dyr_files_cover_every_machine(reference, case, dynamics):
    grid = ss.read_grid(reference / "grid-files" / case, dynamics=reference / "grid-files" / dynamics)
    assert set(grid.generators.model) <= {"GENROU", "GENSAL"}
    assert {"exciters", "governors"} <= {note.split()[2].rstrip(":") for note in grid.machine_notes}


@pytest.mark.parametrize(
    "file",
    [
        "cases/wecc179/wecc.raw",
        "cases/kundur/kundur.raw",
        "grid-files/steps-9/IEEE9.raw",
        "grid-files/powsybl/IEEE_14_bus_nodeBreaker_rev35.raw",
        "grid-files/powsybl/IEEE_14_bus_whitespaceAsDelimiter.raw",
    ],
)
def test_solved_raw_files_stay_at_their_stored_voltages(reference, file):
    point = operating_point(ss.read_grid(reference / file))
    assert_allclose(point.voltage, point.grid.buses.voltage, atol=1e-5, rtol=0)
    assert_allclose(point.theta, point.grid.buses.theta, atol=1e-4, rtol=0)


@pytest.mark.parametrize("case", ["conventions", "wscc9", "kundur", "wecc179"])
def test_rotor_angles_start_where_andes_starts_them(reference, case):
    folder = reference / "cases" / case
    found = machines(operating_point(ss.read_grid(next(folder.glob("*.raw")), dynamics=next(folder.glob("*.dyr")))))
    start = rows_of(folder / "fault-theta.csv")[0]
    assert_allclose(np.angle(found.emf), [float(start[name]) for name in found.names], atol=np.radians(5e-4), rtol=0)


@pytest.mark.parametrize(
    ("case", "dynamics", "rotors"),
    [
        ("AU14GenModel.RAW", "AU14GenModel.dyr", 14),
        ("case9.raw", "9b3g.dyr", 3),
        ("ACTIVSg2000.RAW", "ACTIVSg2000_dynamics.dyr", 351),
    ],
)
def test_published_cases_rest_with_no_growing_mode(reference, case, dynamics, rotors):
    folder = reference / "grid-files" / "published"
    network = ss.read_grid(folder / case, dynamics=folder / dynamics).classical()
    system = system_of(network)
    rest = system.completed(network.theta)
    assert len(network.nodes) == rotors
    assert abs(system.rates(rest)).max() < 1e-8
    assert np.linalg.eigvals(system.jacobian(rest).toarray()).real.max() < 1e-5


@pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")
def test_the_australian_case_has_its_clearing_time_with_compensators_as_shunts(reference):
    folder = reference / "grid-files" / "published"
    network = ss.read_grid(folder / "AU14GenModel.RAW", dynamics=folder / "AU14GenModel.dyr").classical()
    assert ss.clearing_time(network, bus=206).clearing_time.item() == pytest.approx(0.0678, abs=2e-4)
