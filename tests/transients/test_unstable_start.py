"""A study that starts from an operating point says when that is unstable, and what it rests on."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from plain_model import vector_field
from scipy.optimize import approx_fprime

import swingsim as ss
from swingsim._equilibria.growing_mode import growing_mode
from swingsim._systems.systems import system_of


@pytest.fixture(scope="module")
def saddle(grid):
    """Machine 3 behind so large a reactance that its rotor rests beyond the peak of its power."""
    impedance = np.append(grid.generators.impedance[:2], 6j)
    return replace(grid, generators=replace(grid.generators, impedance=impedance)).classical()


def rightmost(net, theta):
    state = np.append(theta, 0 * theta)
    return np.linalg.eigvals(approx_fprime(state, lambda y: vector_field(net)(0, y), 1e-7)).real.max()


def test_a_saddle_is_the_finding_of_a_quiet_run(saddle):
    with pytest.warns(ss.SwingsimWarning, match="operating point is unstable"):
        run = ss.simulate(saddle, t_end=2)
    assert run["verdict"] == "unstable-at-rest"
    assert run["start_growth_rate"] == pytest.approx(rightmost(saddle, run["theta"].values[0]), rel=1e-4)
    finding = ss.summarize(run).finding
    assert finding.startswith("The operating point is unstable") and "machines 3:1" in finding
    assert "in step" not in finding


def test_a_mode_too_slow_for_the_run_is_named_after_the_verdict(saddle):
    with pytest.warns(ss.SwingsimWarning, match="In the long run"):
        run = ss.simulate(saddle, t_end=0.05)
    assert run["verdict"] == "in-step"
    assert f"only {100 * np.expm1(0.05 * run['start_growth_rate'].item()):.2g}% within" in ss.summarize(run).finding


def test_an_unstable_point_has_no_clearing_time_and_no_safe_contingency(saddle, tmp_path):
    with pytest.warns(ss.SwingsimWarning, match="operating point is unstable"):
        limit, ranked = ss.clearing_time(saddle, bus=7), ss.screening(saddle, faults=[4], duration=1e-6, t_end=1)
    assert limit["status"] == "unstable-at-rest" and np.isnan(limit["clearing_time"])
    assert ranked["verdict"].values.tolist() == ["unstable-at-rest"]
    for result in (limit, ranked):
        ss.save(result, tmp_path / "result.nc", force=True)
        assert "machines 3:1" in ss.summarize(ss.load(tmp_path / "result.nc")).finding
        assert ss.plot(result).axes


def test_gradients_and_kicks_name_the_mode(saddle):
    with pytest.warns(ss.SwingsimWarning, match="operating point is unstable"):
        ss.differentiable(lambda run: run.theta.sum(), saddle, t_end=2)
    with pytest.raises(ss.InputError, match="machines 3:1"):
        ss.smallest_kick(saddle.replace(damping=0.01))


def test_a_large_network_is_proven_stable_or_searched():
    size = 900
    ring = ss.ring(size, inertia=1.0, damping=0.5, frustration=0.1)
    assert growing_mode(system_of(ring), np.zeros(size)).verdict == "stable"
    assert growing_mode(system_of(ring.replace(damping=0.0, frustration=0.0)), np.zeros(size)).verdict == "stable"
    # A line that repels with strength 1 between two long chains of strength 1 has the stiffness −4/3.
    found = growing_mode(
        system_of(ring.replace(frustration=0.0, coupling=np.r_[-1, np.ones(size - 1)])), np.zeros(size)
    )
    assert found.eigenvalue == pytest.approx(max(np.roots([1, 0.5, -4 / 3])))
    assert set(np.argsort(found.participation)[-2:]) == {0, 1}
    twisted = 2 * np.pi * 30 * np.arange(size) / size
    assert growing_mode(system_of(ring.replace(damping=1e-3)), twisted).verdict != "stable"


def test_assumed_machines_come_first_at_the_callers_line_and_round_the_finding(grid):
    bare = replace(grid, generators=replace(grid.generators, h=np.nan), notes=("Left out a harmless thing.",))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        limit = ss.clearing_time(bare.classical(), bus=7, t_end=2)
    sentences = [str(warning.message) for warning in caught]
    assert {warning.filename for warning in caught} == {__file__}
    assert len(set(sentences)) == len(sentences)
    assert sentences.index("Left out a harmless thing.") > [own[:9] for own in sentences].index("Assumed H")
    finding = ss.summarize(limit).finding
    assert f"about {round(1000 * limit['clearing_time'].item(), -1):.0f} ms" in finding
    assert finding.endswith("This rests on assumed machine data.")


def test_a_state_far_beyond_the_cohesive_set_is_found_by_continuation():
    lines = [(0, 1), (0, 6), (0, 3), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6)]
    net = ss.Network(
        range(7),
        lines,
        frustration=[0.7, 0.35, 0.5, 0.55, 1.05, 1.42, 1.1, 1.22],
        power=[0.15, 0.33, 0.1, 0.0, -0.15, 0.35, 0.2],
        coupling=[0.6, 0.7, 0.6, 0.63, 0.75, 1.6, 1.6, 1.55],
    )
    run = ss.simulate(net, t_end=5)
    assert np.ptp(vector_field(net)(0, np.append(run["theta"].values[0], np.zeros(7)))[:7]) < 1e-10
    assert run["start_stability"] == "stable"
    assert ss.steady_states(net)["stable"].values.tolist() == [True]


def test_a_network_with_no_steady_state_is_told_of_initial():
    with pytest.raises(ss.InputError, match="starting angles as initial"):
        ss.simulate(ss.ring(4, power={1: 5, 3: -5}), t_end=1)


def test_a_run_that_unwinds_has_synchronised(ring):
    net = ring.replace(power=0.0)
    run = ss.simulate(net, t_end=80, initial={"theta": np.r_[np.linspace(0, 3.3, 9), 0.1][::-1] * 1.0})
    assert run["winding"][0] != 0 and run["winding"][-1] == 0
    assert ss.summarize(run).finding.startswith("The network synchronised")
    assert "loop flow" not in ss.summarize(run).finding


def test_losing_every_machine_is_a_blackout(grid):
    with pytest.warns(ss.SwingsimWarning):
        run = ss.simulate(grid.classical(), t_end=1, events=[ss.GeneratorTrip(bus, time=0.1) for bus in (1, 2, 3)])
    assert run["verdict"] == "blackout"
    assert ss.summarize(run).finding == "The grid lost every machine."


def test_a_rotor_that_slips_on_after_a_violent_kick_has_not_settled(machine):
    run = ss.simulate(machine.replace(damping=0.03), t_end=12, events=[ss.Kick("g", time=0, frequency=3000)])
    assert run["frequency"][-1, 0] > 20
    assert np.isnan(run["settling_time"])
    assert not any("agree again" in note for note in ss.summarize(run).notes)


def test_a_run_in_step_says_what_is_not_safe_about_it(machine, grid):
    short = ss.simulate(machine, t_end=0.05, events=[ss.Kick("g", time=0, frequency=20)])
    assert "still widening" in ss.summarize(short).finding
    falling = ss.simulate(grid.classical(), t_end=10, events=[ss.GeneratorTrip(3, time=0)])
    assert falling["verdict"] == "in-step" and "where protection would act" in ss.summarize(falling).finding
