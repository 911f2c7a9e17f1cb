"""Grid-following plants, compensators, motors and load models on the network, and the sparse form of the circuit."""

import ctypes
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

import swingsim as ss
from swingsim._base.jax_setup import in_float64
from swingsim._components.inverters.typical import GRID_FOLLOWING
from swingsim._components.library import FIRST_MODELS
from swingsim._events.schedule import Schedule
from swingsim._grid.dynamics import detailed_circuit, port_circuit
from swingsim._grid.dynamics.detailed import detailed_at
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._grid.power_flow.solution import operating_point
from swingsim._integrate.batches import run_together
from swingsim._integrate.ensemble.kernel.stages import stage_kernel
from swingsim._systems.fixed_point import fixed_point
from swingsim._systems.linear import factorize
from swingsim._systems.systems import system_of

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")

WSCC9 = Path(__file__).resolve().parents[2] / "scenarios" / "wscc9"
MACHINES = (WSCC9 / "wscc9.dyr").read_text()
FIRST_TWO = "".join(line for line in MACHINES.splitlines(keepends=True) if not line.startswith("3 "))
CONVERTER = f"3 'REGCA1' 1 {GRID_FOLLOWING['REGCA1']} /\n"
PLANT = "".join(f"3 '{model}' 1 {values} /\n" for model, values in GRID_FOLLOWING.items())
WATCHING = PLANT.replace("'REPCA1' 1 0 0 0 0", "'REPCA1' 1 8 {} {} 1")
MOTOR = "5 'CIM5BL' 1 {} 0.01 0.1 3 0.05 0.06 {} {} 0 0 0 0 {} 0 0.6 0 0 0 2 0 /\n"
LAW = "{} '{}' {} 1 0 0 1 0 0 0 0 {} 0 0 2 0 0 /\n"


@pytest.fixture
def nine(tmp_path):
    def grid(records):
        (tmp_path / "own.dyr").write_text(records)
        return ss.read_grid(WSCC9 / "wscc9.m", dynamics=tmp_path / "own.dyr", base_hz=60)

    return grid


def under(network, *events):
    """The system after events at time 0, and its state in the power flow."""
    system = next(iter(Schedule(switchboard_of(network), events, 0.0, 1.0).stages())).system
    return system, system.layout.join(system.rest)


def on_kernel(network, **options):
    """A run that needs no compiling by JAX."""
    return run_together(lambda _: ss.simulate(network, **options), [0], lambda _: None)[0]


def drawn_at(bus, system, state):
    seen, topology = system.observe(state, ["branch_power", "branch_power_back"]), system.buses.topology
    row = topology.index[bus]
    return -seen["branch_power"][topology.start == row].sum() - seen["branch_power_back"][topology.end == row].sum()


def test_a_converter_keeps_its_current_and_turns_it_with_the_voltage(nine):
    network = nine(FIRST_TWO + CONVERTER).detailed()
    before, after = (
        system.observe(state, ["active_power", "reactive_power", "voltage"], np.array([2]))
        for system, state in (under(network), under(network, ss.LoadStep(9, time=0, mw=60, mvar=30)))
    )
    assert before["active_power"] == pytest.approx(0.85) and after["voltage"] < before["voltage"] - 0.02
    for name in ("active_power", "reactive_power"):
        assert after[name] / after["voltage"] == pytest.approx(before[name] / before["voltage"], abs=1e-10)


def test_a_plant_trips_follows_a_power_step_and_goes_dark_alone(nine):
    network = nine(FIRST_TWO + PLANT).detailed()
    assert network.nodes == ("1:1", "2:1", "3:1")
    tripped = on_kernel(network, t_end=0.2, events=[ss.GeneratorTrip(3, time=0.1)])
    assert tripped["active_power"].sel(bus="3")[[0, -1]].values == pytest.approx([0.85, 0])
    stepped = on_kernel(network, t_end=2, events=[ss.PowerStep("3:1", time=0.1, power=-0.2)])
    assert stepped["active_power"].sel(bus="3")[-1] == pytest.approx(0.65, abs=1e-3)
    assert stepped["frequency"].sel(node="3:1")[-1] == pytest.approx(
        stepped["bus_frequency"].sel(bus="3")[-1].item(), abs=0.02
    )
    alone = on_kernel(network, t_end=0.2, events=[ss.LineTrip(3, 9, time=0.1)])
    assert alone["voltage"].sel(bus="3")[-1] == 0 and alone["verdict"] == "in-step"
    assert any("only 1 grid-following plant" in sentence for sentence in ss.summarize(alone).warnings)


def test_a_bolted_fault_that_cuts_a_plant_off_from_all_machines_has_a_solution(nine):
    grid = nine(FIRST_TWO + PLANT)
    lossy = replace(grid, branches=replace(grid.branches, impedance=grid.branches.impedance + 0.003)).detailed()
    run = on_kernel(lossy, t_end=1, events=[ss.BusFault(9, time=0.1, duration=0.08)])
    assert run["verdict"] == "in-step" and run["active_power"].sel(bus="3")[-1] == pytest.approx(0.85, abs=0.01)


def test_a_run_whose_network_loses_its_solution_names_the_time_and_the_bus(nine):
    """As the machines slip, the voltage that the plants hold up folds away."""
    network = nine(MACHINES).edit(grid_following=0.75).detailed()
    run = on_kernel(network, t_end=1, events=[ss.Kick("1:1", time=0, theta=2, frequency=-15)])
    assert "no solution of the network equations was found near bus 2 at time 0.26" in ss.summarize(run).warnings[0]
    assert system_of(network).failure(under(network)[1]) is None


def test_the_iteration_passes_by_a_solution_that_repels_it():
    """The map has the fixed points 0 and ±1, and starts close to the one whose slope is above 1."""
    assert fixed_point(np, lambda x: 2 * x / np.sqrt(1 + 3 * x**2), np.array([0.01])) == pytest.approx(1)


@pytest.mark.parametrize("ends", [(9, 8), (8, 9)])
def test_a_plant_control_measures_the_bus_and_the_branch_that_it_names(nine, ends):
    system, state = under(nine(FIRST_TWO + WATCHING.format(*ends)).detailed(), ss.LoadStep(8, time=0, mw=0, mvar=40))
    seen = system.observe(state, ["voltage", "branch_power", "branch_power_back"])
    reactive = seen["branch_power" if ends == (8, 9) else "branch_power_back"][-1].imag
    (place,) = 2 * system.layout.nodes + system.layout.places("plant_measured")[1]
    assert state[place] + 0.05 * system.rates(state)[place] == pytest.approx(seen["voltage"][7] + 0.05 * reactive)


@pytest.mark.parametrize(
    ("records", "message"),
    [
        (FIRST_TWO + WATCHING.format(9, 4), r'REPCA1 of machine 3:1.*no branch 9–4, circuit "1"'),
        (FIRST_TWO + WATCHING.format(9, 77), 'no bus "77"'),
        (MACHINES + MOTOR.format(1, 0, 0, 20), "CIM5BL.*a motor of 20 MVA cannot draw the 125 MW"),
        ("".join(CONVERTER.replace("3 'R", f"{bus} 'R") for bus in "123"), "plants alone have no frequency"),
    ],
)
def test_what_cannot_run_is_refused(nine, records, message):
    with pytest.raises(ss.InputError, match=message):
        nine(records).detailed()


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (ss.Kick("3:1", time=0, theta=1), "follows the grid"),
        (ss.PowerStep("5:motor 1", time=0, power=1), "whose power cannot be set"),
        (ss.VoltageStep("3:1", time=0, voltage=0.1), "has no exciter"),
    ],
)
def test_events_that_mean_nothing_to_a_unit_are_refused(nine, event, message):
    with pytest.raises(ss.InputError, match=message):
        under(nine(FIRST_TWO + PLANT + MOTOR.format(1, 0, 0, 160)).detailed(), event)


def test_a_plant_in_a_very_weak_grid_is_named(nine):
    grid = nine(FIRST_TWO + CONVERTER)
    large = replace(grid, generators=replace(grid.generators, base_mva=[100, 100, 300]))
    assert ["short-circuit ratio" in " ".join(one.detailed().notes) for one in (grid, large)] == [False, True]


def test_the_finding_says_what_inverters_without_a_model_are_taken_as(nine):
    grid = nine(FIRST_TWO + PLANT)
    findings = [ss.summarize(ss.modes(network)).finding for network in (grid.classical(), grid.detailed())]
    assert "26.6% of the generation is inverters with no model, which act as constant impedances." in findings[0]
    assert "of the generation" not in findings[1]


@pytest.mark.parametrize("kind", [1, 2])
def test_a_motor_with_two_cages_rests_on_its_equivalent_circuit(nine, kind):
    system, state = under(nine(MACHINES + MOTOR.format(kind, 0.012, 0.15, 160)).detailed())
    slip, now = system.layout.by_node(state[system.layout.others])["motor_slip"][3], system.at(state)
    assert_allclose(now.rates(), 0, atol=1e-9)
    first, second = 0.05 / slip + 0.06j * (kind == 1), 0.012 / slip + 0.15j
    rotor = 1 / (1 / first + 1 / second) + 0.06j * (kind == 2)
    assert -now.signals["terminal"][3] / now.signals["current"][3] == pytest.approx(
        0.01 + 0.1j + 1 / (1 / 3j + 1 / rotor)
    )
    assert drawn_at("5", system, state) == pytest.approx(1.25 + 0.5j)


def test_each_load_follows_the_narrowest_record_that_names_it(nine):
    records = LAW.format(6, "IEELBL", 1, 0) + LAW.format(1, "IEELAR", "*", 1) + LAW.format(8, "IEELBL", 2, 3)
    grid = nine(MACHINES + records + LAW.format(0, "IEELAL", "*", 5))
    network = replace(grid, buses=replace(grid.buses, area=[*"111121111"])).detailed()
    before, after = under(network), under(network, ss.LoadStep(4, time=0, mw=0, mvar=100))
    ratio = after[0].observe(after[1], ["voltage"])["voltage"] / before[0].observe(before[1], ["voltage"])["voltage"]
    for bus, power, exponent in (("5", 1.25, 5), ("6", 0.9, 0), ("8", 1.0, 1)):
        assert drawn_at(bus, *after).real == pytest.approx(power * ratio[int(bus) - 1] ** exponent)
    assert "Ignored 1 record of no load in service: IEELBL in line 14." in network.notes


def test_a_voltage_step_moves_the_set_point(nine):
    system, state = under(nine(MACHINES).detailed(), ss.VoltageStep(2, time=0, voltage=0.01))
    assert_allclose(
        system.layout.by_node(system.rates(state)[system.layout.others])["exciter_VR"], [0, 1, 0], atol=1e-9
    )


def test_inverters_take_the_place_of_machines_and_leave_the_power_flow(nine):
    grid = nine(MACHINES)
    mixed = grid.edit(grid_following={2: 0.5}, grid_forming={2: 0.25, "3:1": 1}).detailed()
    assert mixed.nodes == ("1:1", "2:1", "2:GFM1", "3:GFM1", "2:GFL1")
    assert_allclose(mixed.power[1:], [1.63 / 4, 1.63 / 4, 0.85, 1.63 / 2])
    assert_allclose(mixed.inertia[:2], grid.detailed().inertia[:2] * [1, 0.25])
    assert_allclose(ss.power_flow(mixed.grid)["voltage"], ss.power_flow(grid)["voltage"], atol=1e-10)
    assert ss.modes(mixed)["stability"] == "stable" and not any("Widened" in note for note in mixed.notes)
    with pytest.raises(ss.InputError, match=r"take 1\.2 times all of machine 1:1"):
        grid.edit(grid_following=0.6, grid_forming=0.6)


def test_a_stored_run_with_plants_continues_and_one_of_the_first_release_keeps_its_models(nine, tmp_path):
    network, fault = nine(FIRST_TWO + PLANT).detailed(), [ss.BusFault(9, time=0.1, duration=0.08)]
    ss.save(on_kernel(network, t_end=0.3, events=fault), tmp_path / "first.nc")
    first, whole = ss.load(tmp_path / "first.nc"), on_kernel(network, t_end=0.5, events=fault)
    second = on_kernel(ss.network_of(first), t_end=0.5, initial=first)
    assert_allclose(second["reactive_power"][-1], whole["reactive_power"][-1], atol=1e-6)

    old = ss.modes(detailed_at(operating_point(network.grid), models=FIRST_MODELS))
    old["grid_model_options"] = old["grid_model_options"].copy(data='{"own": []}')
    assert system_of(ss.network_of(old)).layout.nodes == 2


def test_jax_finds_the_slopes_of_a_plant(nine):
    import jax

    system, state = under(nine(FIRST_TWO + PLANT).detailed(), ss.LoadStep(9, time=0, mw=20))
    direction = np.random.default_rng(0).uniform(-1, 1, len(state)) * system.moves
    state += 1e-3 * direction
    slope = in_float64(jax.jit(lambda x: jax.jvp(system.equations.field(system.parameters), (x,), (direction,))[1]))
    assert_allclose(np.asarray(slope(state))[system.moves], system.jacobian(state) @ direction[system.moves], atol=1e-4)


def test_a_matrix_with_empty_rows_never_reaches_blas(capfd):
    rng = np.random.default_rng(0)
    for _ in range(10):
        matrix = (rng.random((80, 80)) < 0.06) * rng.normal(size=(80, 80)) + np.eye(80)
        matrix[rng.choice(80, 6)] = 0
        assert factorize(csr_array(matrix)) is None
    ctypes.CDLL(None).fflush(None)
    assert "illegal" not in capfd.readouterr().out


EVENTS = [
    [ss.BusFault(4, time=0, duration=1, reactance=0.2), ss.GeneratorTrip("2:GFM1", time=0)],
    [ss.LineTrip(4, 5, time=0), ss.LineTrip(5, 7, time=0), ss.LoadStep(8, time=0, mw=-20)],
    [ss.LineFault(7, 8, time=0, duration=1, position=0.3, reactance=0.3)],
]


@pytest.mark.parametrize("events", EVENTS)
def test_the_sparse_form_and_new_factors_agree_with_the_dense_correction(nine, monkeypatch, events):
    records = FIRST_TWO + WATCHING.format(9, 8) + MOTOR.format(1, 0, 0, 160) + LAW.format(0, "IEELAL", "*", 1)
    grid = nine(records).edit(grid_forming={2: 0.3})
    dense, state = under(grid.detailed(), *events)
    state += 1e-3 * np.random.default_rng(0).uniform(-1, 1, len(state))
    direction = np.random.default_rng(1).uniform(-1, 1, len(state)) * dense.moves
    slope = (dense.rates(state + 1e-7 * direction) - dense.rates(state - 1e-7 * direction))[dense.moves] / 2e-7
    monkeypatch.setattr(detailed_circuit, "MOST_DENSE_PORTS", 0)
    for rank in (32, 0):
        monkeypatch.setattr(port_circuit, "_MOST_RANK", rank)
        sparse = under(grid.detailed(), *events)[0]
        assert_allclose(sparse.rates(state), dense.rates(state), atol=1e-8)
        jacobian = sparse.jacobian(state)
        assert_allclose(jacobian @ direction[dense.moves], slope, rtol=1e-4, atol=1e-3)
        solved = sparse.resolvent(state, 2.0)(slope)
        assert_allclose(jacobian @ solved - 2 * solved, slope, rtol=1e-6, atol=1e-6)


def test_a_large_grid_with_plants_runs_in_jax_and_translates_for_the_kernel(reference):
    import jax

    folder = reference / "cases" / "devices" / "wecc-240"
    network = ss.read_grid(folder / "wecc-240.raw", dynamics=folder / "wecc-240.dyr").detailed()
    assert_allclose(system_of(network).rates(under(network)[1]), 0, atol=1e-8)
    system, state = under(network, ss.BusFault(1001, time=0, duration=1))
    rates = in_float64(jax.jit(system.equations.field(system.parameters)))(state)
    assert_allclose(rates, system.rates(state), atol=1e-8)
    assert stage_kernel(system, 1e-7, 1e-7) is not None
