"""Making the detailed model from a DYR file: what it says, what it refuses, and its network."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import swingsim as ss
from swingsim._base.jax_setup import in_float64
from swingsim._equilibria.operating import operating_state
from swingsim._events.schedule import Schedule
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._systems.systems import system_of

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")

ROOT = Path(__file__).resolve().parents[2]
FIVE = ROOT / "tests" / "grid_files" / "samples" / "five.raw"
MACHINES = """1 'GENCLS' 1 6 1.5 /
2 'GENROU' 1 7 0.03 0.7 0.05 4 0.5 1.8 1.7 0.31 0.55 0.2 0.15 0.1 0.4 /
2 'GENSAL' 2 8 0.04 0.06 3 0 1.1 0.7 0.27 0.18 0.12 0.1 0.3 /
"""
INVERTER = "2 'REGFMA1' 2 {} 1 0.02 0.02 0.02 {} 1.3 0 {} 0 1 -1 0.02 0.05 0.01 0.1 0.5 5 0.1 5 /\n"
WITHOUT_THIRD = MACHINES.rpartition("2 'GENSAL'")[0]
COMPOUND = "2 'IEEEG1' 1 2 {} 20 0.2 0 0.3 1 -1 2 0 0.3 0.3 0.1 5 0.3 0.3 0 0 0 0 0 0 /\n"


@pytest.fixture
def five(tmp_path):
    def grid(records):
        (tmp_path / "own.dyr").write_text(records)
        return ss.read_grid(FIVE, dynamics=tmp_path / "own.dyr")

    return grid


def just_after(network, *events):
    """The readings of the meters, and the signals of the machines, in the instant after the events."""
    stage = next(Schedule(switchboard_of(network), events, 0.0, 1.0).stages())
    state = stage.system.layout.join(stage.system.rest)
    now = stage.system.at(state)
    now.rates()
    return {key: row[0] for key, row in stage.conditions[0].meters(stage.system, state[None]).items()}, now.signals


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("2 'SEXS' 1 0.1 10 100 0.1 0 /", r"own.dyr, line 4 \(SEXS of machine 2:1\): .* 6 values .* EMAX is missing"),
        ("2 'SEXS' 1 0.1 10 100 0.1 0 4\n2 1 0.05 0.5 1 0 2 7 0 /", "line 4 .* a slash may be missing"),
        ("2 'SEXS' 1 0.1 10 1OO 0.1 0 4 /", 'line 4 .* K must be a number, not "1OO"'),
        ("2 'SEXS' 1 0.1 10 nan 0.1 0 4 /", "K must be a finite number"),
        ("2 'SEXS' 1 0.1 10 100 -0.1 0 4 /", "TE must be at least 0, and it is -0.1"),
        ("2 'SEXS' 1 0.1 10 100 0.1 4 0 /", r"EMIN must be at most EMAX \(0\), and it is 4"),
        ("2 'TGOV1' 1 0 0.5 1 0 2 7 0 /", "R must be above 0"),
        ("2 'GENSAL' 2 8 0.04 0.06 3 0 1.1 0.7 0.27 0.3 0.12 0 0 /", r"X'd must be at least X''d \(0.3\)"),
        ("2 'IEEET1' 1 0 20 0.2 5 -5 1 0.3 0.06 0.35 0 2 0.3 3 0.1 /", "SE2 must be such that saturation rises"),
        (COMPOUND.format(7), "JBUS and M must name another machine in service, and they name 2:7"),
        ("0 'IEELAL' * 0 0 0 1 0 0 0 0 2 0 0 2 0 0 /", r"line 4 \(IEELAL\): a1 must be"),
    ],
)
def test_a_bad_record_is_named_with_its_line_and_parameter(five, record, message):
    with pytest.raises(ss.InputError, match=message):
        five(MACHINES + record).detailed()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"active_load": {"power": 0.5}}, "must add up to 1, not 0.5"),
        ({"reactive_load": {"impedence": 1}}, 'Did you mean "impedance"'),
        ({"active_load": 1.0}, "must be shares"),
        ({"node_model": {"9:1": None}}, 'no generator "9:1"'),
    ],
)
def test_bad_options_are_refused(five, options, message):
    with pytest.raises(ss.InputError, match=message):
        five(MACHINES).detailed(**options)


def test_every_record_that_is_left_out_is_counted(five):
    stabilizer = "'IEEEST' {} {} 0 0 0 0 0 0 0 0 0 0 0 1 1 1 0.1 -0.1 0 0 /\n"
    records = "2 'EXST2' 1 1 2 3 /\n2 " + stabilizer.format(1, 1) + "1 'SEXS' 1 0.1 10 100 0.1 0 4 /\n"
    network = five(MACHINES + records + "2 'SEXS' 2 0.1 10 100 0.1 0 4 /\n2 " + stabilizer.format(2, 2)).detailed()
    output = ss.power_flow(network.grid)["generation"].values
    total, text = output.sum(), " ".join(network.notes)
    assert "(1 EXST2, 1 SEXS on a machine with no field winding)" in text
    assert f"so {100 * (total - output[2]) / total:.3g}% of the generation has a constant field voltage" in text
    assert "1 IEEEST with bus frequency as its input" in text and "1 IEEEST with no exciter to act on" in text
    assert "classical" not in text and "Ignored" not in text


def test_a_control_with_a_wrong_machine_id_is_named(five):
    network = five(MACHINES + "2 'SEXS' 11 0.1 10 100 0.1 0 4 /").detailed()
    assert "Ignored 1 record of no machine in service: SEXS in line 4." in network.notes


def test_a_limit_that_the_start_is_outside_of_is_widened_and_named(five):
    network = five(MACHINES + "2 'TGOV1' 1 0.05 0.5 0.5 0 2 7 0 /\n2 'SEXS' 2 0.1 10 100 0.1 3 4 /").detailed()
    assert "Widened VMAX of TGOV1 to the starting point of 1 machine: 2:1." in network.notes
    assert "Widened EMIN of SEXS to the starting point of 1 machine: 2:2." in network.notes
    system = system_of(network)
    assert_allclose(system.rates(system.layout.join(system.rest)), 0, atol=1e-10)


def test_the_model_starts_at_the_power_flow_behind_a_transformer_in_the_record(five):
    grid = five(MACHINES.replace("0.2 0.15", "0.25 0.15"))
    grid = replace(grid, generators=replace(grid.generators, step_up=0.01 + 0.1j, step_up_tap=1.05))
    network = grid.detailed(active_load={"power": 1})
    readings, signals = just_after(network)
    assert_allclose(readings["voltage"], ss.power_flow(grid)["voltage"], atol=1e-9)
    bus_side = 1.05 * (signals["terminal"] - (0.01 + 0.1j) * signals["current"])
    assert_allclose(abs(bus_side), readings["voltage"][[0, 1, 1]], atol=1e-9)
    assert "Used X''d, and not the different source reactance of the case file, for 1 machine: 2:1." in network.notes


@pytest.mark.parametrize("reactance", [0.0, 0.02, 0.1, 1.0])
def test_loads_follow_the_exponents_of_their_record_and_ease_off_in_a_fault(five, reactance):
    network = five(MACHINES + "0 'IEELAL' * 0.6 0.4 0 1 0 0 0 0 0 1.3 0 3 0 0 /").detailed()
    before, after = (
        just_after(network)[0],
        just_after(network, ss.BusFault(4, time=0, duration=1, reactance=reactance))[0],
    )
    names, branches = network.grid.buses.name.tolist(), network.grid.branches
    for bus, power in ((names.index("3"), 0.9), (names.index("5"), 0.4)):
        drawn = (
            -after["branch_flow"][branches.from_bus == bus].sum()
            - after["branch_flow_back"][branches.to_bus == bus].sum()
        )
        now, start = after["voltage"][bus], before["voltage"][bus]
        eased = now if now > 0.7 else 0.6 + max(now - 0.5, 0) ** 2 / 0.4
        assert drawn == pytest.approx(power * (0.6 + 0.4 * (eased / start) ** 1.3) * (now / eased) ** 2, abs=1e-9)


@pytest.mark.parametrize("reactance", [0.0, 0.1])
def test_an_inverter_keeps_to_its_current_limit_and_to_the_phase_of_the_unlimited_current(five, reactance):
    network = five(WITHOUT_THIRD + INVERTER.format(0, 1.2, 2)).detailed(active_load={"current": 1})
    rest, fault = (
        just_after(network)[1],
        just_after(network, ss.BusFault(5, time=0, duration=1, reactance=reactance))[1],
    )
    unlimited = (rest["terminal"][2] + 0.18j * rest["current"][2] - fault["terminal"][2]) / 0.18j
    assert abs(unlimited) > 1.3
    assert fault["current"][2] == pytest.approx(1.2 * unlimited / abs(unlimited), abs=1e-9)


def settled(network):
    """The locked state of a network whose power was replaced, with the signals there."""
    locked = operating_state(network)
    now = system_of(network).at(locked.vector)
    now.rates()
    return locked.sync_frequency / (2 * np.pi * 50), now.signals


@pytest.mark.parametrize("regulates_terminal", [0, 1])
def test_an_inverter_settles_on_its_droops(five, regulates_terminal):
    network = five(WITHOUT_THIRD + INVERTER.format(regulates_terminal, 0, 2)).detailed()
    (slip, end), start = settled(network.replace(power=network.power - [0.05, 0, 0])), just_after(network)[1]
    power, voltage = (
        np.diff([value(signals)[2] for signals in (start, end)]).item()
        for value in (
            lambda at: at["terminal"] * at["current"].conj(),
            lambda at: abs(at["terminal"] + 0.18j * at["current"] * (1 - regulates_terminal)),
        )
    )
    assert power.real > 0.01 and (slip, voltage) == pytest.approx((-0.02 * power.real, -0.05 * power.imag), abs=1e-9)


def test_a_governor_drives_the_machine_on_its_second_shaft(five):
    network = five(MACHINES + COMPOUND.format(2)).detailed()
    (slip, end), start = settled(network.replace(power=network.power - [0.05, 0, 0])), just_after(network)[1]
    gained = (end["mechanical_power"] - start["mechanical_power"])[1:] * [100, 50]
    assert slip < 0 and gained == pytest.approx(-20 * slip * np.array([0.6, 0.4]) * 100)


def test_loads_that_follow_the_frequency_damp_it(five):
    records = "0 'IEELAL' * 1 0 0 1 0 0 {} 0 0 0 0 2 0 0 /\n2 'TGOV1' 1 0.05 0.5 1 0 2 7 0 /\n"
    networks = [five(MACHINES + records.format(factor)).detailed() for factor in (0, 2)]
    stiffness = [-1e-4 / settled(net.replace(power=net.power - [1e-4, 0, 0]))[0] for net in networks]
    # Losses add a little to the 190 MW of load.
    assert stiffness[1] - stiffness[0] == pytest.approx(2 * 1.9, rel=0.1)


def test_jax_and_the_jacobian_agree_with_the_rates_where_all_is_nonlinear(five):
    import jax

    exciter = "2 'ESST4B' 1 0.02 4 3 9 -9 0 2 0 9 -9 0.5 6 0.1 9 0.1 0.1 20 /\n"
    governor = (
        "1 'GGOV1' 1 -2 1 0.05 1 0.05 -0.05 10 2 0.5 0.4 1 0.15 0.5 1.5 0.2 0.3 0.1 0.1 3 2 0.67 1 -1 1 -1 0.1 1 10 "
    )
    loads = "0.1 150 0 4 5 9 -9 /\n0 'IEELAL' * 0.6 0.4 0 1 0 0 1.5 -1 0 1.3 0 3 0 0 /\n"
    network = five(
        WITHOUT_THIRD + INVERTER.format(1, 1.2, 2) + COMPOUND.format(2) + exciter + governor + loads
    ).detailed()
    fault = ss.BusFault(5, time=0, duration=1, reactance=0.1)
    system = next(Schedule(switchboard_of(network), [fault], 0.0, 1.0).stages()).system
    state = system.layout.join(system.rest) + 1e-3 * np.random.default_rng(0).uniform(-1, 1, system.layout.size)
    direction = np.random.default_rng(1).uniform(-1, 1, len(state)) * system.moves
    traced = in_float64(jax.jit(lambda x: jax.jvp(system.equations.field(system.parameters), (x,), (direction,))))(
        state
    )
    assert_allclose(traced[0], system.rates(state), atol=1e-9)
    assert_allclose(np.asarray(traced[1])[system.moves], system.jacobian(state) @ direction[system.moves], atol=1e-4)
    solved = system.resolvent(state, 2.0)(direction[system.moves])
    assert_allclose(system.jacobian(state) @ solved - 2 * solved, direction[system.moves], atol=1e-8)


@pytest.mark.parametrize(
    ("case", "dynamics"),
    [
        ("published/AU14GenModel.RAW", "published/AU14GenModel.dyr"),
        ("published/ACTIVSg2000.RAW", "published/ACTIVSg2000_dynamics.dyr"),
        ("nordic44/N44_BC.raw", "nordic44/N44_BC.dyr"),
        ("griddyn/IEEE39.raw", "griddyn/IEEE39.dyr"),
    ],
)
def test_published_grids_rest_at_their_power_flow_with_all_their_records(reference, case, dynamics):
    grid = ss.read_grid(reference / "grid-files" / case, dynamics=reference / "grid-files" / dynamics)
    network = grid.detailed()
    system = system_of(network)
    state = system.layout.join(system.rest)
    assert_allclose(system.rates(state), 0, atol=1e-8)
    assert_allclose(system.observe(state, ["voltage"])["voltage"], ss.power_flow(grid)["voltage"], atol=1e-7)
    assert [note for note in network.notes if note.startswith(("Left out", "Made a fixed"))] == []


def test_a_stabilizer_of_high_gain_is_linearised_within_its_limits(five):
    """Its gain at high frequency is 1.3e5, so a step of 1e-6 in its filter would pass the limit of 0.1."""
    records = (
        "2 'SEXS' 1 1 1 100 0.5 -9 9 /\n2 'IEEEST' 1 1 0 .0133 4.4e-5 0 0 .5 .13 .05 .0067 0 0 7.5 7.5 6 {0} -{0} 0 0 /"
    )
    tight, loose = (ss.modes(five(MACHINES + records.format(limit)).detailed()) for limit in (0.1, 99))
    for name in ("eigenvalue_real", "eigenvalue_imag"):
        assert_allclose(tight[name], loose[name], rtol=1e-4, atol=1e-5)


def test_the_australian_case_is_stable_with_its_stabilizers(reference):
    folder = reference / "grid-files" / "published"
    found = ss.modes(
        ss.read_grid(folder / "AU14GenModel.RAW", dynamics=folder / "AU14GenModel.dyr").detailed(), count=1
    )
    assert found["stability"] == "stable"


def test_two_integrators_on_one_voltage_have_a_zero_eigenvalue(five):
    exciters = (f"2 'ESST4B' {unit} 0 4 3 1 -0.9 0 1 0 1 -0.9 0 6 0 8 0.1 0 0 /\n" for unit in (1, 2))
    found = ss.modes(five(MACHINES + "".join(exciters)).detailed())
    assert "only marginally stable. Mode 0 has the eigenvalue 0. The least" in ss.summarize(found).finding


def test_very_light_rotors_start_at_rest(five):
    """`validate` tries them in its search for the critical inertia."""
    network = five(MACHINES).detailed()
    assert_allclose(system_of(network.replace(inertia=1e-12 * network.inertia)).rest, network.theta)


def test_a_load_model_that_is_not_supported_is_named(five):
    notes = five(MACHINES + "3 'CLODBL' * 10 10 0 0 0 1 0 0.1 /").detailed().notes
    assert "Left out 1 load model (1 CLODBL), so those loads follow the same law as all others." in notes
