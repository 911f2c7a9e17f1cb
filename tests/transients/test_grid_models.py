import pickle
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import swingsim as ss
from swingsim._equilibria.spectrum import stability
from swingsim._grid.case.admittance import bus_admittance
from swingsim._grid.dynamics.machines import machines
from swingsim._grid.power_flow.solution import operating_point
from swingsim._systems.systems import system_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:Negative reactance would drive:swingsim.SwingsimWarning",
    "ignore:The structure-preserving model holds:swingsim.SwingsimWarning",
)

MODELS = ["classical", "structure_preserving"]
FAULT = [ss.BusFault(7, time=0.1, duration=0.083), ss.LineTrip(5, 7, time=0.183)]


def integrate(rates, state, times, method):
    rows = [state]
    for start, end in pairwise(times):
        rows.append(solve_ivp(rates, (start, end), rows[-1], method, args=(start,), rtol=1e-10, atol=1e-10).y[:, -1])
    return np.array(rows)


def test_the_textbook_rotor_angles_and_first_swing(grid):
    """Anderson and Fouad give 2.27°, 19.73° and 13.17°, and machine 2 swings about 85° ahead of machine 1."""
    run = ss.simulate(grid.classical(), t_end=1, events=FAULT)
    np.testing.assert_allclose(np.degrees(run["theta"][0]), [2.27, 19.73, 13.17], atol=0.01)
    assert np.degrees(run["widest_angle"]) == pytest.approx(85.5, abs=0.5)


@pytest.mark.parametrize("model", MODELS)
def test_with_no_event_nothing_moves_and_the_flows_are_the_power_flow(grid, awkward_grid, model):
    for case in (grid, awkward_grid):
        run, solved = ss.simulate(getattr(case, model)(), t_end=20), ss.power_flow(case)
        assert np.ptp(run["theta"].values, axis=0).max() < 1e-10
        for name in ("flow", "flow_back"):
            flows = run[f"branch_{name}" if model == "classical" else name].values[-1, : len(case.branches)]
            np.testing.assert_allclose(flows, solved[name], atol=1e-9)
        assert run["losses"][-1] == pytest.approx(solved["losses"].item(), abs=1e-9)


def test_classical_events_agree_with_solving_the_whole_circuit(awkward_grid):
    point = operating_point(awkward_grid)
    units = machines(point)

    def rates(time, state, since):
        theta, frequency = state.reshape(2, 3)
        running = np.array([1, 1, since < 1.5])
        load = point.load.copy()
        load[5] += (0.9 + 0.4j) * np.clip(time - 0.5, 0, 0.75) / 0.75
        matrix = bus_admittance(point.grid, np.arange(10) != (7 if 0.25 <= since < 1 else -1)).toarray()
        matrix += np.diag(load.conj() / point.voltage**2 + np.r_[running / units.impedance, np.zeros(7)])
        matrix[7, 7] += (0.125 <= since < 0.25) / 0.05j
        emf = abs(units.emf) * np.exp(1j * theta)
        voltage = np.linalg.solve(matrix, np.r_[running * emf / units.impedance, np.zeros(7)])
        given = (emf * ((emf - voltage[:3]) / units.impedance).conj()).real
        drive = running * (units.power + np.array([0.2 * (since >= 0.75), 0, 0]) - given)
        return np.r_[frequency, (drive - units.damping * frequency) / units.inertia]

    events = [
        ss.BusFault(8, time=0.125, duration=0.125, reactance=0.05),
        ss.LineTrip(7, 8, time=0.25),
        ss.LoadRamp(6, time=0.5, duration=0.75, mw=90, mvar=40),
        ss.PowerStep(1, time=0.75, power=0.2),
        ss.LineReclose(8, 7, time=1),
        ss.GeneratorTrip("3:1", time=1.5),
    ]
    run = ss.simulate(awkward_grid.classical(), t_end=2, dt=0.125, events=events, solver=ss.Solver(rtol=1e-11))
    wanted = integrate(rates, np.r_[np.angle(units.emf), np.zeros(3)], run["time"].values, "DOP853")
    np.testing.assert_allclose(run["theta"], wanted[:, :3], atol=1e-7, rtol=0)
    assert not run["branch_flow"].sel(time=0.5)[7]
    assert run["in_service"].values.tolist() == [True, True, False]


def test_structure_preserving_agrees_with_radau_on_the_admittance_matrix(awkward_grid):
    net, point = awkward_grid.structure_preserving(load_damping=1.5), operating_point(awkward_grid)
    units = machines(point)
    magnitude, damping = np.r_[point.voltage, abs(units.emf)], net.damping.copy()
    np.testing.assert_allclose(damping[[4, 5, 7]], 1.5 * np.array([1.25, 0.9, 1.0]) / (2 * np.pi * 50))
    damping[9] *= -1  # the bus between the line and its capacitor

    @cache
    def admittance(since):
        matrix = np.zeros((13, 13), complex)
        matrix[:10, :10] = bus_admittance(point.grid, np.arange(10) != (7 if since >= 0.25 else -1)).toarray()
        for bus, impedance in enumerate(units.impedance):
            matrix[np.ix_([bus, 10 + bus], [bus, 10 + bus])] += np.array([[1, -1], [-1, 1]]) / impedance
        return matrix

    def rates(time, state, since):
        voltage = magnitude * np.exp(1j * state[:13])
        drive = np.r_[-point.load.real, units.power] - (voltage * (admittance(since) @ voltage).conj()).real
        drive[4] -= 0.3 * (since >= 0.5)
        return np.r_[drive[:10] / damping[:10], state[13:], (drive[10:] - damping[10:] * state[13:]) / units.inertia]

    events = [ss.LineTrip(7, 8, time=0.25), ss.LoadStep(5, time=0.5, mw=30)]
    run = ss.simulate(net, t_end=1.5, dt=0.25, events=events)
    wanted = integrate(rates, np.r_[point.theta, np.angle(units.emf), np.zeros(3)], run["time"].values, "Radau")
    np.testing.assert_allclose(run["theta"], wanted[:, :13], atol=1e-5, rtol=0)


def test_a_series_capacitor_is_stable_and_so_is_its_bus_once_it_trips(awkward_grid):
    net = awkward_grid.structure_preserving()
    assert stability(system_of(net), system_of(net).rest).verdict == "stable"
    run = ss.simulate(net, t_end=1, events=[ss.LineTrip(10, 7, time=0.1)])
    assert abs(run["theta"].sel(node="10") - run["theta"].sel(node="5"))[-1] < 0.2


def test_the_two_models_agree_on_a_fault_among_many_capacitors(reference):
    folder = reference / "cases" / "wecc179"
    wecc = ss.read_grid(folder / "wecc.raw", dynamics=folder / "wecc_gencls.dyr")
    events = [ss.BusFault(83, time=0.1, duration=0.05)]
    reduced, whole = (ss.simulate(getattr(wecc, model)(), t_end=1, events=events) for model in MODELS)
    assert whole["verdict"] == "in-step"
    assert not whole["pole_slips"].any()
    assert whole["frequency_nadir"] == pytest.approx(reduced["frequency_nadir"].item(), rel=0.05)


def test_a_bolted_fault_at_its_terminal_frees_a_machine_in_both_models(grid):
    for model in MODELS:
        run = ss.simulate(getattr(grid, model)(), t_end=0.1, events=[ss.BusFault(2, time=0, duration=0.1)])
        assert run["frequency"].sel(node="2:1")[-1] == pytest.approx(0.1 * 1.63 * 120 * np.pi / (2 * 6.4), rel=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_lost_synchronism_names_the_machines(grid, model):
    run = ss.simulate(getattr(grid, model)(), t_end=1, dt=0.001, events=[ss.BusFault(2, time=0, duration=0.4)])
    rotors = run["theta"].sel(node=["1:1", "2:1", "3:1"])
    assert run["verdict"] == "lost-synchronism"
    assert run["node"][run["out_of_step"]].values.tolist() == ["2:1"]
    first = run["time"][(rotors.max("node") - rotors.min("node") > np.pi).argmax("time")]
    assert run["separation_time"] == pytest.approx(first.item(), abs=0.001)


@pytest.mark.parametrize("model", MODELS)
def test_islands_and_lost_load_are_reported(grid, model):
    net = getattr(grid, model)()
    with pytest.warns(ss.SwingsimWarning, match="1 bus with 125 MW of load lost all supply: 5"):
        run = ss.simulate(net, t_end=0.3, events=[ss.LineTrip(4, 5, time=0.1), ss.LineTrip(5, 7, time=0.1)])
    assert run["verdict"] == "in-step"
    with pytest.warns(ss.SwingsimWarning, match="splits into 2 islands.*3:1"):
        assert ss.simulate(net, t_end=2, events=[ss.LineTrip(3, 9, time=0.1)])["verdict"] == "split"
    assert ss.simulate(net, t_end=2, events=[ss.GeneratorTrip(3, time=0.1)])["verdict"] == "in-step"


def test_a_load_that_its_line_cannot_carry_is_not_called_in_step(grid):
    weak = replace(
        grid, branches=replace(grid.branches, impedance=np.where(np.arange(9) == 5, 1.5j, grid.branches.impedance))
    )
    run = ss.simulate(weak.structure_preserving(), t_end=0.3, events=[ss.LineTrip(4, 5, time=0.1)])
    assert run["verdict"] == "lost-synchronism"
    assert run["node"][run["out_of_step"]].values.tolist() == ["5"]


@pytest.mark.parametrize("model", MODELS)
def test_events_follow_replaced_values_or_are_refused(grid, model):
    net = getattr(grid, model)()
    heavier = getattr(replace(grid, generators=replace(grid.generators, h=2 * grid.generators.h)), model)()
    runs = [ss.simulate(own, t_end=0.5, events=FAULT) for own in (heavier, net.replace(inertia=2 * net.inertia))]
    xr.testing.assert_allclose(runs[0]["theta"], runs[1]["theta"], atol=1e-9)
    weaker = net.replace(coupling=0.9 * net.coupling, damping=net.damping + 0.01)
    with pytest.raises(ss.InputError, match="no longer describes its grid"):
        ss.simulate(weaker, t_end=1, events=FAULT)
    assert ss.simulate(weaker, t_end=1, events=[ss.Kick("2:1", time=0, frequency=1)])["verdict"] == "in-step"


@pytest.mark.parametrize("model", MODELS)
def test_a_saved_run_gives_back_its_grid_and_continues(grid, model, tmp_path):
    net = getattr(grid, model)()
    net = pickle.loads(pickle.dumps(net.replace(inertia=1.5 * net.inertia)))
    with pytest.warns(ss.SwingsimWarning, match="fault at 7 lasts until"):
        ss.save(ss.simulate(net, t_end=0.15, events=FAULT[:1]), tmp_path / "first.nc")
    restored = ss.network_of(ss.load(tmp_path / "first.nc"))
    assert isinstance(restored, ss.GridNetwork)
    rest = ss.simulate(restored, t_end=0.5, dt=0.05, events=FAULT, initial=tmp_path / "first.nc")
    assert abs(rest["theta"] - ss.simulate(net, t_end=0.5, dt=0.05, events=FAULT)["theta"]).max() < 1e-5


def test_assumptions_reach_the_result(grid):
    unknown = replace(grid, generators=replace(grid.generators, h=np.nan))
    with pytest.warns(ss.SwingsimWarning, match="Assumed H = 5 s"):
        run = ss.simulate(unknown.classical(), t_end=0.1)
    assert "Assumed H" in ss.summarize(run).warnings[0]
    assert "errs both ways" in ss.simulate(grid.structure_preserving(), t_end=0.2, events=FAULT).attrs["warnings"]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (ss.BusFault(70, time=0, duration=1), 'no bus "70"'),
        (ss.LineTrip(5, 6, time=0), "has lines to 4, 7"),
        (ss.GeneratorTrip(5, time=0), 'no machine "5"'),
    ],
)
def test_unknown_names(grid, event, message):
    with pytest.raises(ss.InputError, match=message):
        ss.simulate(grid.classical(), t_end=1, events=[event])
