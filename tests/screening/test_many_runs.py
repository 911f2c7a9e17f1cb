"""Named contingencies, triggers and random faults, and screenings that resume or run on a cluster."""

import threading

import numpy as np
import pytest
import xarray as xr

import swingsim as ss
from swingsim._results.storage.block_store import BlockStore
from swingsim._sampling import workers
from swingsim._studies.clearing_time import ranking
from swingsim._studies.screening import batch
from swingsim._transients import contingency

pytestmark = pytest.mark.filterwarnings("ignore:.*(lost all supply|splits into)")

ENDLESS = ss.Trigger("frequency", "g", below=9, actions=[ss.Kick("g", time=0, theta=1e-9)], repeat=True)
RANDOM = {"faults": "all", "duration": (0.1, 0.3), "samples": 40, "seed": 3, "t_end": 1.5}


@pytest.fixture(scope="module")
def sampled(machine):
    return ss.screening(machine, workers=1, **RANDOM)


def assert_single_runs_agree(network, result, cases, triggers, t_end):
    for name, events in cases.items():
        row, run = result.sel(contingency=name), ss.simulate(network, t_end=t_end, events=[*events, *triggers])
        assert row["verdict"] == run["verdict"], name
        key = "separation_time" if run["verdict"] == "lost-synchronism" else "widest_angle"
        assert row[key] == pytest.approx(run[key].item(), abs=1e-3), name


def test_a_batch_with_triggers_equals_its_single_runs_on_a_lattice():
    network = ss.lattice(3, 3, inertia=1.0, damping=0.5, power={1: 0.9, 9: -0.9})
    cases = {f"trip of line {start}–{end}": [ss.LineTrip(start, end, time=0)] for start, end in network.lines}
    triggers = [ss.OverloadTrip(share=0.7, delay=0.2)]
    result = ss.screening(network, trips="all", events=triggers, t_end=8)
    assert 0 < sum("Triggers" in remark for remark in result["remark"].values) < len(cases)
    assert_single_runs_agree(network, result, cases, triggers, 8)


def test_a_batch_with_triggers_equals_its_single_runs_on_a_detailed_grid(detailed):
    cases = {f"trip of generator {name}": [ss.GeneratorTrip(name, time=0)] for name in ("2:1", "3:1")}
    triggers = [ss.LoadShedding(frequency=[59.7, 59.0], share=0.1, delay=0.1)]
    result = ss.screening(detailed, generator_trips=["2:1", "3:1"], events=triggers, t_end=4)
    assert_single_runs_agree(detailed, result, cases, triggers, 4)
    lost = result["measure"].sel(criterion="max_load_lost", contingency=list(cases))
    np.testing.assert_allclose(lost, [63, 31.5])


def test_a_scenario_names_its_contingencies(tmp_path):
    text = '[network]\nring = 4\ninertia = 1.0\n[study]\nkind = "screening"\n[study.contingencies]\nN-2 = [\n'
    text += '{kind = "line-trip", from = 1, to = 2, time = 0.0},\n{kind = "line-trip", from = 3, to = 4, time = 1.0}]'
    (scenario := tmp_path / "ring.toml").write_text(text)
    assert ss.run(scenario)["verdict"].sel(contingency="N-2") == "split"
    scenario.write_text(text.replace("time = 1.0", "tim = 1.0"))
    with pytest.raises(ss.InputError, match='Did you mean "time"'):
        ss.run(scenario)


def test_random_faults_lose_synchronism_past_the_clearing_time(machine, sampled):
    critical = ss.clearing_time(machine, bus="g", t_end=1.5)["clearing_time"].item()
    assert ((sampled["fault_duration"] > critical) == (sampled["verdict"] == "lost-synchronism")).all()
    lost = sampled.sel(outcome="lost-synchronism")
    assert lost["probability_low"] < (0.3 - critical) / 0.2 < lost["probability_high"]
    assert sampled["count"].sum("outcome").values.tolist() == [20, 20]
    assert lost["bus_probability"].sel(bus="g") == np.mean(
        sampled["fault_duration"][sampled["fault_bus"] == "g"] > critical
    )
    assert ss.summarize(sampled).finding.startswith(
        f"Of 40 random faults of 0.1 to 0.3, {lost['probability'].item():.1%} ("
    )
    assert ss.plot(sampled).axes[0].get_ylabel() == "bus of the fault"


def test_an_interrupted_screening_resumes(machine, sampled, tmp_path, monkeypatch):
    store, keep, kept, runs = tmp_path / "faults.zarr", BlockStore.keep, [], []

    def keep_two(self, *block):
        keep(self, *block)
        kept.extend(range(*block[:2]))
        if len(kept) > 8:
            raise KeyboardInterrupt

    monkeypatch.setattr(batch, "_BLOCK", 8)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(BlockStore, "keep", keep_two)
        ss.screening(machine, store=store, workers=2, **RANDOM)
    with pytest.raises(ss.InputError, match="seed was 3, and is 4"):
        ss.screening(machine, store=store, resume=True, **RANDOM | {"seed": 4})
    monkeypatch.setattr(
        batch, "run_contingency", lambda *given, real=batch.run_contingency: runs.append(1) or real(*given)
    )
    for _ in range(2):
        xr.testing.assert_equal(ss.screening(machine, store=store, resume=True, **RANDOM), sampled)
        assert len(runs) == 40 - len(kept)


def test_a_cluster_changes_nothing(machine, sampled):
    from distributed import Client

    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None, silence_logs=50) as client:
        xr.testing.assert_identical(ss.screening(machine, scheduler=client, **RANDOM), sampled)


def test_several_lines_open_together_to_clear_a_fault(machine):
    split = ss.Network(
        machine.nodes, [("g", "bus")] * 3, power={"g": 0.8}, inertia=0.03, damping=0, fixed={"bus": True},
        coupling=[1.2, 0.4, 0.2],
    )  # fmt: skip
    both = ss.clearing_time(split, bus="g", trip=[("g", "bus", 2), ("g", "bus", 3)], t_end=2)
    one = ss.clearing_time(machine, bus="g", trip=("g", "bus", 2), t_end=2)
    assert both["clearing_time"] == pytest.approx(one["clearing_time"].item(), abs=1e-4)
    assert "cleared by opening lines g–bus and g–bus" in ss.summarize(both).finding


@pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")
def test_a_voltage_collapse_limits_the_clearing_time_and_fails_a_screening(rated_grid):
    network = rated_grid.detailed(active_load={"power": 1.0}, reactive_load={"power": 1.0})
    found = ss.clearing_time(network, bus=5, trip=(4, 5), t_end=1.5, max_duration=0.02, tolerance=0.01)
    assert (found["status"], found["verdict"][0]) == ("unstable-at-once", "voltage-collapse")
    assert ss.summarize(found).finding.endswith("the voltage collapses.")
    assert ss.plot(found).axes[0].get_title("left") == "With no fault: voltage collapse"
    ranked = ss.screening(network, trips=[(8, 9), (4, 5)], criteria={"min_frequency": 50}, t_end=1.5)
    assert ranked["assessment"].values.tolist() == ["fail", "pass"]


def test_no_more_searches_run_at_once_than_fit_in_memory(machine, monkeypatch):
    options, sizes = {"bus": "all", "trip": "all", "t_end": 1, "tolerance": 0.01}, []
    ample = ss.clearing_time(machine, workers=1, **options)

    def run_together(run, cases, tick, real=ranking.run_together):
        sizes.append((threading.get_ident(), len(cases)))
        return real(run, cases, tick)

    monkeypatch.setattr(ranking, "run_together", run_together)
    monkeypatch.setattr(workers, "usable_memory", lambda: 2e7)
    xr.testing.assert_identical(ss.clearing_time(machine, workers=4, **options), ample)
    assert sizes == [(sizes[0][0], 1)] * 4
    monkeypatch.setattr(contingency, "_STEPS_AND_STACK", 1e15)
    with pytest.raises(ss.InputError, match=r"each run of this study needs .* TB of memory"):
        ss.clearing_time(machine, bus="g")


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (ss.screening, {"contingencies": [ss.Kick("g", time=0)]}, "must map names to lists of events"),
        (ss.screening, {"contingencies": {"a": []}}, "has no event"),
        (ss.screening, {"contingencies": {"a": [ss.Kick("x", time=0)]}}, r'^contingencies\["a"\]: .*"x"'),
        (ss.screening, {"contingencies": {"a": [ss.Kick("g", time=7)]}}, "over before t_end"),
        (ss.screening, {"contingencies": {"a": [ss.BusFault("g", time=0, duration=80)]}}, "over before t_end"),
        (
            ss.screening,
            {"duration": 0.1, "contingencies": {"fault at g": [ss.Kick("g", time=0)]}, "faults": "all"},
            "own",
        ),
        (ss.screening, {"generator_trips": ["bus"]}, r"^generator_trips\[0\]: .*no generator"),
        (ss.screening, {"duration": (0.1, 0.2)}, "give samples too"),
        (ss.screening, {"duration": 0.1, "samples": 9}, "must be a range"),
        (ss.screening, {"duration": (0.2, 0.1), "samples": 9}, "must be above 0.2"),
        (ss.screening, {"duration": (0.1, 0.2), "samples": 9, "trips": "all"}, "leave out trips"),
        (ss.screening, {"duration": (0.1, 0.2), "samples": 10**12}, "of memory"),
        (ss.screening, {"trips": "all", "events": [ENDLESS]}, "^after the trip of line g–bus circuit 1, .*without end"),
        (ss.screening, {"resume": True}, "name the store"),
        (ss.clearing_time, {"bus": "g", "trip": [("g", "bus", 1), ("bus", "g", 1)]}, r"^trip\[1\]: .*listed twice"),
    ],
)
def test_bad_input(machine, study, options, message):
    with pytest.raises(ss.InputError, match=message):
        study(machine, **options)
