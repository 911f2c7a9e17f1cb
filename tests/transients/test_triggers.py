import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import swingsim as ss

WSCC9 = Path(__file__).resolve().parents[2] / "scenarios" / "wscc9"
pytestmark = pytest.mark.filterwarnings("ignore:At time .* splits", "ignore:.* lost all supply")


def fired(run):
    chosen = run["event_cause"].values != ""
    return list(zip(run["event_text"].values[chosen].tolist(), run["event_time"].values[chosen].tolist(), strict=True))


def timed_events(run):
    return [json.loads(record) for record in run["event_record"].values]


@pytest.fixture(scope="module")
def lattice():
    """Four corners feed the rest, so that a trip in the middle of a side leaves a mirror symmetry."""
    power = np.array([[1.0, -0.8, 1.0], [-0.8, -0.8, -0.8], [1.0, -0.8, 1.0]]).ravel()
    return ss.lattice(3, 3, inertia=1.0, damping=0.2, power=power)


@pytest.fixture(scope="module")
def cascade(lattice):
    events = [ss.LineTrip(lattice.nodes[1], lattice.nodes[4], time=1), ss.OverloadTrip(share=0.58, delay=0.3)]
    return ss.simulate(lattice, t_end=12, dt=0.01, events=events)


@pytest.fixture(scope="module")
def detailed():
    grid = ss.read_grid(WSCC9 / "wscc9.m", dynamics=WSCC9 / "wscc9.dyr", base_hz=60)
    return replace(grid, branches=replace(grid.branches, rating=[2.5] * 3 + [1.2] * 6)).detailed()


@pytest.fixture
def falling(machine):
    """In this fault the angle is θ₀ + P t² / 2m, and the solver takes long steps."""
    return lambda *triggers: ss.simulate(machine, t_end=0.3, events=[ss.BusFault("g", time=0, duration=0.3), *triggers])


def test_the_cascade_of_five_nodes(reference, passes_case):
    result = passes_case(reference / "cases" / "cascade5" / "trip-2-3.toml")
    assert "All load was cut off from generation" in ss.summarize(result).finding
    assert result["load_lost"] == 3


def test_a_cascade_equals_the_run_with_its_times_given(lattice, cascade):
    timed = ss.simulate(lattice, t_end=12, dt=0.01, events=timed_events(cascade))
    assert len(fired(cascade)) >= 4
    assert cascade.attrs["warnings"].count("splits into") == 2
    assert not fired(timed)
    np.testing.assert_allclose(timed["theta"], cascade["theta"], atol=1e-5)
    np.testing.assert_array_equal(timed["trip_time"], cascade["trip_time"])


def test_lines_that_mirror_each_other_trip_together_a_delay_after_their_crossing(cascade):
    (_, first), (_, second), *_ = fired(cascade)
    assert first == second
    line = int(np.flatnonzero(cascade["trip_time"].values == first)[0])
    flow = np.abs(cascade["flow"].isel(line=line))
    assert flow.interp(time=first - 0.3, method="cubic") == pytest.approx(0.58, abs=1e-6)


@pytest.mark.parametrize("early", [0.1, -0.05, 0.0])
def test_a_continued_run_keeps_its_timers(lattice, cascade, early, tmp_path):
    events = json.loads(cascade.attrs["settings"])["events"]
    ss.save(ss.simulate(lattice, t_end=fired(cascade)[0][1] - early, events=events), tmp_path / "first.nc")
    rest = ss.simulate(lattice, t_end=12, initial=tmp_path / "first.nc")
    np.testing.assert_allclose(rest["trip_time"], cascade["trip_time"], atol=1e-5)
    again = ss.simulate(lattice, **json.loads(rest.attrs["settings"]))
    np.testing.assert_array_equal(again["trip_time"], rest["trip_time"])


def test_the_figure_numbers_the_instants(cascade):
    drawing, table = ss.plot(cascade, view="cascade").axes[:2]
    assert {str(k + 1) for k in range(len(np.unique(cascade["event_time"])))} <= {t.get_text() for t in drawing.texts}
    assert "flow above 58% of its coupling for 0.3" in table.texts[0].get_text()


def test_crossings_are_located_within_long_steps(falling):
    acceleration, nothing = 0.8 / 0.03, [ss.PowerStep("g", time=0.01, power=0.0)]
    run = falling(
        ss.Trigger("frequency", "g", above=2.0, delay=0.02, actions=nothing),
        ss.Trigger("angle", "g", above=1.2, actions=nothing),
        ss.Trigger("frequency", "g", above=7.0, delay=0.1, actions=nothing),
    )
    expected = [2.0 / acceleration + 0.02, np.sqrt(2 * (1.2 - np.arcsin(0.8 / 1.8)) / acceleration)]
    assert [time - 0.01 for _, time in fired(run)] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("margin", "delay", "count"), [(-1e-5, 0, 1), (1e-5, 0, 0), (-0.5, 0.2, 1), (-0.5, 0.5, 0)])
def test_a_peak_between_steps_counts_and_a_break_resets_the_timer(machine, margin, delay, count):
    """The undamped swing regains the speed of its kick once a period, of 0.86, and is above 0.5 for a third of that."""
    back = [ss.Kick("g", time=0, frequency=-1.0)]
    trigger = ss.Trigger("frequency", "g", above=1.0 + margin, delay=delay, actions=[ss.Kick("g", time=0)])
    assert len(fired(ss.simulate(machine, t_end=4, events=[*back, trigger]))) == count


def test_a_trigger_that_repeats_waits_for_its_delay_each_time(falling):
    step = ss.PowerStep("g", time=0.0, power=0.0)
    run = falling(ss.Trigger("frequency", "g", above=8 / 3, delay=0.06, actions=[step], repeat=True))
    assert [time for _, time in fired(run)] == pytest.approx([0.16, 0.22, 0.28])
    with pytest.raises(ss.InputError, match=r"fires without end: again and again at time 0\.1\."):
        falling(ss.Trigger("frequency", "g", above=8 / 3, actions=[step], repeat=True))


@pytest.mark.parametrize(
    ("trigger", "message"),
    [
        (lambda kick: ss.Trigger("frequncy", "g", above=1, actions=kick), 'Did you mean "frequency"'),
        (lambda kick: ss.Trigger("angle", "h", above=1, actions=kick), 'trigger on angle: .*"h"'),
        (lambda kick: ss.Trigger("flow", "g", above=1, actions=kick), "at must be a line"),
        (lambda kick: ss.Trigger("voltage", "g", below=1, actions=kick), "only a grid has voltages"),
        (lambda kick: ss.Trigger("angle", "g", actions=kick), "one threshold"),
        (lambda kick: ss.Trigger("angle", "g", above=1, actions=[ss.LineTrip("g", "x", time=0)]), '"x"'),
        (lambda _: ss.OverloadTrip(lines=[("g", "bus")]), "Choose a circuit"),
        (lambda _: ss.OverloadTrip(lines=["g", "bus"]), "a line is two buses"),
        (lambda _: ss.LoadShedding(frequency=[-1, -2], share=[0.1]), "one value for each stage"),
        (lambda _: ss.LoadShedding(frequency=[-1, -2], share=10), "more than the whole load"),
        (lambda _: ss.LoadShedding(frequency=-1, share=0.1), "has no load"),
        (lambda _: ss.GeneratorProtection(delay=1), "needs a limit"),
    ],
)
def test_a_trigger_that_cannot_act_is_refused(falling, trigger, message):
    with pytest.raises(ss.InputError, match=message):
        falling(trigger([ss.Kick("g", time=0, theta=1)]))


def test_a_gradient_refuses_triggers(machine):
    with pytest.raises(ss.InputError, match="needs the times of all events"):
        ss.differentiable(lambda run: run.theta[-1, 0], machine, t_end=1, events=[ss.OverloadTrip()])(inertia=0.03)


def test_given_events_make_way_for_those_that_fired(machine):
    line = {"from_node": "g", "to_node": "bus", "circuit": 2}
    trigger = ss.Trigger("flow", ("g", "bus", 2), above=0.1, delay=0.05, actions=[ss.LineTrip(**line, time=0)])
    events = [trigger, ss.LineReclose(**line, time=0.2), ss.LineTrip(**line, time=0.1)]
    with pytest.warns(ss.SwingsimWarning, match="does not take place, since that line is open|passed from the start"):
        run = ss.simulate(machine, t_end=0.3, events=events)
    assert run["event_time"].values.tolist() == [0.05, 0.2]
    assert run["closed"].all()
    assert len(json.loads(run.attrs["warnings"])) == 2


def test_a_detailed_run_with_protection_equals_the_timed_one(detailed):
    protection = [
        ss.OverloadTrip(delay=0.3),
        ss.GeneratorProtection(frequency_above=61.5, breaker_time=0.05),
        ss.LoadShedding(frequency=[59.5, 59.0], share=0.2, delay=0.1, breaker_time=0.08),
    ]
    run = ss.simulate(detailed, t_end=3.5, events=[ss.LineTrip(5, 7, time=0.1), *protection])
    assert set(run["event_kind"].values[1:]) == {"line-trip", "generator-trip", "load-step"}
    timed = ss.simulate(detailed, t_end=3.5, events=timed_events(run))
    for name in ("theta", "voltage", "load_lost"):
        np.testing.assert_allclose(timed[name], run[name], atol=1e-5)
    # Bus 5 is cut off with its 125 MW, and bus 8 sheds a fifth of its 100.
    assert ss.summarize(run).facts["load_lost_mw"] == pytest.approx(145)


def test_a_frequency_in_per_unit_is_refused_on_a_grid(detailed):
    with pytest.raises(ss.InputError, match="a frequency is in hertz"):
        ss.simulate(detailed, t_end=1, events=[ss.LoadShedding(frequency=0.98, share=0.1)])


def test_a_machine_that_loses_step_is_tripped(grid):
    events = [ss.BusFault(7, time=0.1, duration=0.4), ss.GeneratorProtection(angle_above=2.0, generators=[2])]
    run = ss.simulate(grid.classical(), t_end=0.6, dt=1e-3, events=events)
    ((text, time),) = fired(run)
    moved = (run["theta"] - run["theta"][0]).interp(time=time).values
    assert text == "trip of generator 2:1"
    assert moved[1] - moved[0] == pytest.approx(2.0, abs=1e-4)


def stepwise_shedding(grid, thresholds, share, delay, breaker, step=1e-3, t_end=4.0):
    """The classical machines after the fourth trips at time 0, by the midpoint rule, with relays that count steps."""
    flow, lines, units = ss.power_flow(grid), grid.branches, grid.generators
    voltage = flow["voltage"].values * np.exp(1j * flow["theta"].values)
    matrix, load = np.zeros((len(voltage),) * 2, complex), np.zeros(len(voltage), complex)
    for i, j, impedance, charging in zip(lines.from_bus, lines.to_bus, lines.impedance, lines.charging, strict=True):
        matrix[np.ix_([i, j], [i, j])] += np.array([[1, -1], [-1, 1]]) / impedance + 0.5j * charging * np.eye(2)
    np.add.at(load, grid.loads.bus, grid.loads.power.conj() / np.abs(voltage[grid.loads.bus]) ** 2)
    base, buses = units.base_mva[:3] / grid.base_mva, units.bus[:3]
    source, current = base / units.impedance[:3], (matrix @ voltage + load * voltage)[buses]
    emf = voltage[buses] + current / source
    power, inertia, damping = (
        (emf * current.conj()).real,
        units.h[:3] * base / (60 * np.pi),
        units.d[:3] * base / (120 * np.pi),
    )
    matrix[buses, buses] += source

    def rates(state):
        behind = np.abs(emf) * np.exp(1j * state[0])
        sent = (behind * (source * (behind - (response @ behind)[buses])).conj()).real
        return np.array([state[1], (power - sent - damping * state[1]) / inertia])

    state, count = np.array([np.angle(emf), np.zeros(3)]), np.zeros((len(thresholds), len(load)))
    shed_at = np.full(count.shape, np.inf)
    for time in np.arange(0, t_end, step):
        left = 1 - share * (shed_at <= time + step / 2).sum(axis=0)
        response = np.linalg.inv(matrix + np.diag(load * left))[:, buses] * source
        before = response @ (np.abs(emf) * np.exp(1j * state[0]))
        state = state + step * rates(state + step / 2 * rates(state))
        hertz = 60 + np.angle(response @ (np.abs(emf) * np.exp(1j * state[0])) / before) / (2 * np.pi * step)
        count = (count + 1) * (hertz < np.array(thresholds)[:, None]) * (load != 0)
        shed_at[(count >= round(delay / step)) & np.isinf(shed_at)] = time + step + breaker
    return sorted((time, grid.buses.name[bus]) for (_, bus), time in np.ndenumerate(shed_at) if time < t_end), state[1]


@pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")
def test_load_shedding_on_kundurs_system_against_a_stepwise_calculation(reference):
    folder, stages = reference / "cases" / "kundur", [59.9, 59.8, 59.7]
    grid = ss.read_grid(folder / "kundur.raw", dynamics=folder / "kundur_gencls.dyr")
    shedding = ss.LoadShedding(frequency=stages, share=0.06, delay=0.2, breaker_time=0.05)
    run = ss.simulate(grid.classical(), t_end=4, events=[ss.GeneratorTrip(4, time=0), shedding])
    expected, speed = stepwise_shedding(grid, stages, 0.06, 0.2, 0.05)
    assert len(expected) >= 4
    assert [text.split()[-1] for text, _ in fired(run)] == [bus for _, bus in expected]
    assert [time for _, time in fired(run)] == pytest.approx([time for time, _ in expected], abs=3e-3)
    np.testing.assert_allclose(run["frequency"][-1, :3], speed, atol=3e-3)
    loads = dict(zip(grid.buses.name[grid.loads.bus], grid.loads.power.real, strict=True))
    assert run["load_lost"] == pytest.approx(0.06 * sum(loads[bus] for _, bus in expected))


def test_load_that_is_shed_counts_as_lost_where_the_load_has_also_grown(detailed):
    events = [ss.LoadStep(5, time=0.1, mw=60), ss.LoadShedding(frequency=59.9, share=0.2, buses=[5])]
    assert ss.simulate(detailed, t_end=2, events=events)["load_lost"] == pytest.approx(0.25)
