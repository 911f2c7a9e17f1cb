"""The studies on the detailed model of the 9-bus system, and a user's own device in it."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import swingsim as ss

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")

WSCC9 = Path(__file__).resolve().parents[2] / "scenarios" / "wscc9"
FAULT = ss.BusFault(7, time=0.1, duration=0.08)


def read(dynamics=WSCC9 / "wscc9.dyr"):
    return ss.read_grid(WSCC9 / "wscc9.m", dynamics=dynamics, base_hz=60)


@pytest.fixture(scope="module")
def network():
    return read().detailed()


def test_governors_take_up_a_lost_machine_along_their_droops():
    run = ss.run("wscc9-detailed", overrides={"study.t_end": 90})
    slip = run["frequency"][-1, 0].item() / (2 * np.pi * 60)
    gained = (run["mechanical_power"][-1] - run["mechanical_power"][0]).values
    assert gained == pytest.approx([-slip / 0.02, 1.92 - 1.63, -0.85], abs=1e-4)
    assert run["verdict"].item() == "in-step" and run["field_voltage"][-1, 2] == 0


def test_a_stored_run_reopens_and_continues_with_all_its_states(network, tmp_path):
    whole = ss.simulate(network, t_end=2, events=[FAULT])
    ss.save(ss.simulate(network, t_end=1, events=[FAULT]), tmp_path / "first.nc")
    first = ss.load(tmp_path / "first.nc")
    second = ss.simulate(ss.network_of(first), t_end=2, initial=first)
    for name in ("theta", "voltage", "field_voltage", "exciter_VR"):
        assert_allclose(second[name][-1], whole[name][-1], atol=1e-6)


def test_a_state_that_is_given_for_one_machine_leaves_the_others_at_rest(network):
    rest = ss.simulate(network, t_end=1)
    run = ss.simulate(network, t_end=1, initial={"theta": network.theta, "exciter_Efd": {"2:1": 2.5}})
    assert_allclose(run["field_voltage"][0], np.where(run["node"] == "2:1", 2.5, rest["field_voltage"][0]))
    assert_allclose(rest["theta"] - network.theta, 0, atol=1e-10)


def test_the_finding_gives_the_share_without_controls(tmp_path):
    (tmp_path / "more.dyr").write_text((WSCC9 / "wscc9.dyr").read_text() + "2 'PSS4B' 1 1 2 3 /")
    run = ss.simulate(read(tmp_path / "more.dyr").detailed(), t_end=1)
    assert run["share_without_controls"] == pytest.approx(163 / (163 + 85 + 71.64), abs=1e-4)
    assert "51% of the generation runs without some of its controls" in ss.summarize(run).finding


def test_a_run_in_step_says_that_a_voltage_has_collapsed():
    network, load = read().classical(), ss.LoadStep(5, time=0.1, mw=0, mvar=1000)
    assert (
        "The voltage at bus 5 ends at only 0." in ss.summarize(ss.simulate(network, t_end=0.2, events=[load])).finding
    )
    assert "voltage" not in ss.summarize(ss.simulate(network, t_end=0.15, events=[FAULT])).finding


def test_clearing_time_and_screening_agree_with_single_runs(network):
    critical = ss.clearing_time(network, bus=7)["clearing_time"].item()
    for duration, verdict in ((critical - 0.002, "in-step"), (critical + 0.002, "lost-synchronism")):
        assert ss.simulate(network, t_end=5, events=[ss.BusFault(7, time=0, duration=duration)])["verdict"] == verdict
        assert ss.screening(network, faults=[7], duration=duration)["verdict"].item() == verdict


def test_basins_agree_with_single_runs(reference):
    folder = reference / "cases" / "detailed" / "kundur-full"
    network = ss.read_grid(folder / "kundur.raw", dynamics=folder / "kundur_full.dyr").detailed()
    starts = {"theta": np.tile(network.theta, (2, 1)), "frequency": np.outer([5, 12], [1, 0, 0, 0])}
    shares = ss.basins(network, initial=starts, t_max=100, workers=1)
    assert shares["kind"].values[shares["label"].values].tolist() == ["locked", "drifting"]
    ends = [ss.simulate(network, t_end=40, events=[ss.Kick("1:1", time=0, frequency=size)]) for size in (5, 12)]
    assert [np.ptp(run["frequency"][-1].values) < 0.01 for run in ends] == [True, False]


def test_the_smallest_kick_of_classical_machines_is_that_of_the_classical_model():
    grid = read(WSCC9 / "machines.csv")
    networks = [model.replace(damping=0.5 * model.inertia) for model in (grid.detailed(), grid.classical())]
    kicks = [ss.smallest_kick(one, nodes=["2:1"], theta=0, t_max=80, workers=1)["smallest_kick"] for one in networks]
    assert np.isfinite(kicks[0]) and kicks[0] == pytest.approx(kicks[1].item(), rel=0.01)


def test_validate_measures_the_slowest_mode(network):
    check = ss.validate(network, kicks=1)
    assert check["returned"].all()
    assert_allclose(check["measured_growth_rate"], check["growth_rate"], rtol=0.1)


def test_the_gradient_agrees_with_differences(network):
    def swing(run):
        return (run.frequency[-1] ** 2).sum()

    _, gradient = ss.differentiable(swing, network, t_end=1, events=[FAULT])(power=network.power)
    step = np.array([0, 1e-3, 0])
    runs = [ss.simulate(network.replace(power=network.power + d), t_end=1, events=[FAULT]) for d in (step, -step)]
    assert gradient["power"][1] == pytest.approx((swing(runs[0]) - swing(runs[1])).item() / 2e-3, rel=1e-3)


def test_contraction_says_why_it_does_not_apply(network):
    with pytest.raises(ss.InputError, match="the detailed model"):
        ss.contraction(network)


@pytest.mark.parametrize("values", [{"coupling": 1.0}, {"inertia": {"2:1": 0.0}, "damping": 1.0}])
def test_values_that_part_the_model_from_its_grid_are_refused(network, values):
    with pytest.raises(ss.InputError, match=r"cannot be replaced|needs inertia"):
        ss.simulate(network.replace(**values), t_end=1)


class OneAxis(ss.NodeModel):
    """A machine whose voltage lies across its own frame, and follows its field slowly."""

    states = {"theta": ss.Variable(), "frequency": ss.Variable(), "flux": ss.Variable(1.0)}
    parameters = {"field": ss.Variable(1.0), "lag": ss.Variable(5.0)}

    def start(self, node, voltage, current):
        return {"theta": -np.pi / 2, "flux": voltage, "field": voltage - 0.5 * current.imag}

    def voltage(self, node):
        return 1j * node.flux

    def rates(self, node, current):
        return {
            "theta": node.frequency,
            "frequency": (node.power - node.flux * current.imag) / node.inertia,
            "flux": (node.field - node.flux - 0.5 * current.real) / node.lag,
        }


def test_a_device_of_ones_own_with_a_frozen_flux_is_the_classical_machine(tmp_path):
    grid, own = read(WSCC9 / "machines.csv"), {"3:1": OneAxis(lag=1e12)}
    run = ss.simulate(grid.detailed(node_model=own), t_end=2, events=[FAULT])
    classical = ss.simulate(grid.classical(), t_end=2, events=[FAULT])
    assert_allclose(run["theta"] + [0, 0, np.pi / 2], classical["theta"], atol=1e-6)
    assert_allclose(run["voltage"], classical["voltage"], atol=1e-6)

    ss.save(run, tmp_path / "own.nc")
    stored = ss.load(tmp_path / "own.nc")
    assert ss.summarize(stored).finding == ss.summarize(run).finding
    with pytest.raises(ss.InputError, match="Pass it as node_model"):
        ss.network_of(stored)
    again = ss.simulate(ss.network_of(stored, node_model=own), t_end=2, events=[FAULT])
    assert_allclose(again["theta"], run["theta"], atol=1e-9)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (lambda voltage: {}, "Faulty must present the voltage"),
        (lambda voltage: {"theta": -np.pi / 2, "flux": voltage}, r"3:1 \(Faulty\) cannot start at rest.* its flux"),
        (lambda voltage: {"fluxx": 1.0}, "must return a dict of states and parameters"),
    ],
)
def test_a_device_that_does_not_start_at_rest_is_named(start, message):
    faulty = type("Faulty", (OneAxis,), {"start": lambda self, node, voltage, current: start(voltage)})
    with pytest.raises(ss.InputError, match=message):
        read().detailed(node_model={"3:1": faulty()})
