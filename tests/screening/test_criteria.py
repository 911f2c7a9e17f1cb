"""Each measure against a plain calculation on a finely stored run, and what the limits make of them."""

import numpy as np
import pytest

import swingsim as ss
from swingsim._studies.screening.criteria.ringdown import least_damped
from swingsim._transients import contingency

pytestmark = pytest.mark.filterwarnings("ignore:.*lost all supply")

CASES = {
    "line fault": [ss.LineFault(7, 5, time=0, duration=0.1, position=0.2)],
    "generator trip": [ss.GeneratorTrip(3, time=0.25)],
    "plant cut off": [ss.LineTrip(3, 9, time=0.25)],
    "load cut off": [ss.LineTrip(4, 6, time=0), ss.LineTrip(6, 9, time=0)],
    "long fault": [ss.BusFault(7, time=0, duration=0.6)],
    "brief fault": [ss.BusFault(5, time=0, duration=0.01, reactance=0.1)],
}
LIMITS = {"min_voltage": 0.6, "min_frequency": 59.8, "max_load_lost": 0, "recovery_voltage": 0.9, "rocof_window": 0.25}


@pytest.fixture(scope="module")
def screened(detailed):
    return ss.screening(detailed, contingencies=CASES, criteria=LIMITS, t_end=10)


def measured(result, name):
    own = result.sel(contingency=name)
    return (dict(zip(own["criterion"].values, own[key].values, strict=True)) for key in ("measure", "worst_place"))


def test_voltages_and_loading_are_those_of_the_single_run(detailed, screened):
    value, place = measured(screened, "line fault")
    run = ss.simulate(detailed, t_end=10, dt=0.002, events=CASES["line fault"])
    voltage = run["voltage"].sel(time=slice(0.1, None))
    assert value["min_voltage"] == pytest.approx(voltage.min().item(), abs=5e-4)
    assert place["min_voltage"] == f"bus {voltage.min('time').idxmin().item()}"
    last_low = voltage["time"][voltage.min("bus") < 0.9].max().item()
    assert 0.1 < value["max_recovery_time"] == pytest.approx(last_low - 0.1, abs=0.003)
    start, end = ((run["voltage"] * np.exp(1j * run["bus_theta"])).sel(bus=bus, time=slice(6, None)) for bus in "78")
    currents = [abs((near - far) / (0.0085 + 0.072j) + 0.0745j * near) for near, far in ((start, end), (end, start))]
    assert value["max_loading"] == pytest.approx(np.maximum(*currents).mean().item() / 1.5, rel=0.01)
    assert place["max_loading"] == "line 7–8"


@pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")
@pytest.mark.parametrize("t_end", [0.45, 3.0])
def test_a_dip_between_the_long_steps_of_the_classical_model(rated_grid, t_end):
    network, events = rated_grid.classical(), [ss.LineFault(7, 5, time=0, duration=0.083, position=0)]
    result = ss.screening(network, contingencies={"a": events}, criteria={"recovery_voltage": 0.9}, t_end=t_end)
    lowest = (
        ss.simulate(network, t_end=t_end, dt=0.001, events=events)["voltage"].sel(time=slice(0.083, None)).min("bus")
    )
    value, _ = measured(result, "a")
    assert value["min_voltage"] == pytest.approx(lowest.min().item(), abs=5e-4)
    recovery = np.inf if lowest[-1] < 0.9 else lowest["time"][lowest < 0.9].max().item() - 0.083
    assert value["max_recovery_time"] == pytest.approx(recovery, abs=0.003)


def test_frequencies_are_those_of_the_centre_of_inertia(detailed, screened):
    run = ss.simulate(detailed, t_end=10, dt=0.005, events=CASES["generator trip"])
    centre = 60 + run["frequency"].values[:, :2] @ [23.64, 6.4] / (23.64 + 6.4) / (2 * np.pi)
    for name in ("generator trip", "plant cut off"):
        value, _ = measured(screened, name)
        assert value["min_frequency"] == pytest.approx(centre.min(), abs=1e-4)
        assert value["max_rocof"] == pytest.approx(np.abs(centre[50:] - centre[:-50]).max() / 0.25, rel=1e-3)
    lowest_rotor = 60 + screened["frequency_nadir"].sel(contingency="generator trip") / (2 * np.pi)
    assert lowest_rotor == pytest.approx(60 + run["frequency"][:, :2].min().item() / (2 * np.pi), abs=1e-4)


def test_a_run_of_tiny_steps_is_judged_on_coarser_ones_with_the_same_result(detailed, screened, monkeypatch):
    counts = []

    def coarsened(blocks, real=contingency._coarsened):
        fine = list(blocks)
        coarse = list(real(iter(fine)))
        counts.append([sum(len(steps.states) for steps in own) for own in (fine, coarse)])
        return iter(coarse)

    monkeypatch.setattr(contingency, "_coarsened", coarsened)
    cases, solver = {"line fault": CASES["line fault"]}, ss.Solver(rtol=1e-12)
    result = ss.screening(detailed, contingencies=cases, criteria=LIMITS, t_end=10, solver=solver)
    assert counts[0][0] > 3 * counts[0][1]
    for name in ("measure", "widest_angle", "frequency_nadir"):
        np.testing.assert_allclose(result[name], screened[name].sel(contingency=["line fault"]), atol=2e-3)


def test_load_that_is_cut_off_is_lost_and_has_no_voltage_to_judge(screened):
    value, place = measured(screened, "load cut off")
    assert (value["max_load_lost"], place["max_load_lost"]) == (pytest.approx(90), "bus 6")
    assert value["min_voltage"] > 0.9


def test_the_ranking_and_the_page_follow_the_criteria(screened, tmp_path):
    assert screened["contingency"].values[[0, 1, -1]].tolist() == ["long fault", "load cut off", "brief fault"]
    assert screened["assessment"].values.tolist() == ["fail"] * 4 + ["pass"] * 2
    assert screened["critical_criterion"].values[:4].tolist() == ["", "max_load_lost", *["min_frequency"] * 2]
    nadir = screened.sel(criterion="min_frequency")
    np.testing.assert_allclose(nadir["margin"], nadir["measure"] - 59.8)
    summary = ss.summarize(screened)
    assert "4 failed and 2 passed" in summary.finding
    assert summary.tables["contingencies"].loc[1, ["margin", "worst_place"]].tolist() == [pytest.approx(-90), "bus 6"]
    assert "whose load lost is 90 MW (bus 6)" in ss.summarize(screened.isel(contingency=slice(1, None))).finding
    assert "≥ 59.8" in "".join(label.get_text() for label in ss.plot(screened).axes[0].get_xticklabels())
    ss.save(screened, tmp_path / "result.nc")
    assert ss.summarize(ss.load(tmp_path / "result.nc")).to_json() == summary.to_json()


def test_the_damping_of_one_machine_is_that_of_its_equation(machine):
    result = ss.screening(machine.replace(damping=0.02), trips=[("g", "bus", 2)], t_end=10)
    stiffness = np.sqrt(1.2**2 - 0.8**2)
    value, place = measured(result, result["contingency"].item())
    assert value["min_damping"] == pytest.approx(0.02 / (2 * np.sqrt(0.03 * stiffness)), rel=0.01)
    assert value["max_loading"] == pytest.approx(0.8 / 1.2, rel=1e-3)
    assert place["min_damping"] == "node g"
    assert np.isnan([value["min_voltage"], value["max_recovery_time"]]).all()


def test_the_damping_of_kundurs_system_is_that_of_its_least_damped_mode(reference):
    folder = reference / "cases" / "detailed" / "kundur-full"
    network = ss.read_grid(folder / "kundur.raw", dynamics=folder / "kundur_full.dyr").detailed()
    with pytest.warns(ss.SwingsimWarning):
        result, modes = ss.screening(network, duration=0.1, reactance=1e-4), ss.modes(network)
    least = modes["damping_ratio"][modes["eigenvalue_imag"] > 1].min().item()
    np.testing.assert_allclose(result["measure"].sel(criterion="min_damping"), least, atol=0.005)


@pytest.mark.parametrize("ratio", [-0.02, 0.0, 0.04])
@pytest.mark.parametrize("size", [1.0, 0.01])
def test_the_least_damped_swing_is_found_under_a_larger_one(ratio, size):
    time = np.arange(100)[:, None] / 10
    weak = np.exp(4 * (1j * np.sqrt(1 - ratio**2) - ratio) * time).real * [0.05, -0.2, 0.1]
    others = np.exp((8j - 1.5) * time).imag * [1, 0.3, -1] + np.exp(-1.2 * time) * [0.2, 0, 0]
    assert least_damped(size * weak + others) == (pytest.approx(ratio, abs=0.005), 1)


def test_a_record_with_no_whole_swing_gives_no_damping():
    time = np.arange(40)[:, None] / 10
    assert least_damped(np.exp(-time)).damping_ratio == np.inf
    assert np.isnan(least_damped(np.sin(time)).damping_ratio)


def test_governors_that_reach_their_limits_pass_for_no_growing_swing(detailed):
    result = ss.screening(detailed, generator_trips="all", t_end=10)
    assert (result["measure"].sel(criterion="min_damping") > 0.05).all()


def test_what_is_not_known_does_not_pass(detailed):
    late = {"late trip": [ss.LineTrip(5, 7, time=2.5)]}
    result = ss.screening(detailed, trips=[(4, 6)], contingencies=late, criteria={"min_damping": -0.5}, t_end=3)
    assert result["assessment"].values.tolist() == ["unknown", "pass"]


def test_a_limit_that_is_broken_at_rest_gets_a_warning(detailed):
    with pytest.warns(ss.SwingsimWarning, match="With no contingency at all, min_voltage is 0.9956 at bus 5"):
        ss.screening(detailed, trips=[(4, 6)], criteria={"min_voltage": 1.0}, t_end=0.1)


@pytest.mark.parametrize(
    ("criteria", "message"),
    [
        ({"min_voltag": 0.7}, 'Did you mean "min_voltage"'),
        ({"min_damping": 3}, "such as 0.03, not 3"),
        ({"min_frequency": -0.5}, "from 30 to 60"),
        ({"max_rocof": "1"}, "must be a finite number"),
        (["min_voltage"], "must be a mapping"),
        ({"min_voltage": 0.7}, "cannot be measured here. It needs bus voltages"),
    ],
)
def test_bad_criteria(rated_grid, criteria, message):
    with pytest.raises(ss.InputError, match=message):
        ss.screening(rated_grid.structure_preserving(), criteria=criteria)


def test_a_window_that_is_longer_than_the_run_is_refused(detailed):
    with pytest.raises(ss.InputError, match="rocof_window must be at most t_end"):
        ss.screening(detailed, trips=[(4, 6)], criteria={"max_rocof": 1.0, "rocof_window": 5.0}, t_end=1)


def test_a_grid_that_rests_off_its_nominal_frequency_gets_a_warning(rated_grid):
    network = rated_grid.classical().replace(machine_D=2.0)
    with pytest.warns(ss.SwingsimWarning) as caught:
        ss.screening(
            network.replace(power=network.power + 0.01), trips=[(4, 6)], criteria={"min_frequency": 59}, t_end=1
        )
    assert any("the grid runs at 60.3 Hz" in str(one.message) for one in caught)
