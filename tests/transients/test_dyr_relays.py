import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import swingsim as ss

WSCC9 = Path(__file__).resolve().parents[2] / "scenarios" / "wscc9"
LOSS = [ss.GeneratorTrip(3, time=0.1)]
# Zone 1 reaches 80% of line 5–7, and zone 2 reaches 120% after 12 cycles. The breakers take 3 cycles.
MHO = "{} 'DISTR1' {} 1 1 1 1  " + "0 " * 9 + "0 0.131 79 0.0655  12 0.197 79 0.0985  0 0 0 0  0 0.1 3 {} 0 0"
MHO += " 0" * 6 + " /"


@pytest.fixture
def model(tmp_path):
    def with_records(*records):
        (tmp_path / "relays.dyr").write_text("\n".join([*records, (WSCC9 / "wscc9.dyr").read_text()]))
        grid = ss.read_grid(WSCC9 / "wscc9.m", dynamics=tmp_path / "relays.dyr", base_hz=60)
        areas = np.where(np.isin(grid.buses.name, ["5", "6"]), "7", "1")
        return replace(grid, buses=replace(grid.buses, area=areas)).detailed()

    return with_records


def acts(network, events, t_end=2.0):
    run = ss.simulate(network, t_end=t_end, events=events)
    return run["event_text"].values[len(events) :].tolist(), run["event_time"].values[len(events) :]


SHEDDING = {"frequency": [59.7, 59.4], "share": [0.1, 0.2], "delay": [0.1, 0.05], "breaker_time": 0.08}
STAGES = "59.7 0.1 0.1  59.4 0.05 0.2  0 0 0  0.08 /"


@pytest.mark.filterwarnings("ignore:Some limits are passed from the start")
@pytest.mark.parametrize(
    ("record", "trigger"),
    [
        (f"8 'LDSHBL' 1 {STAGES}", ss.LoadShedding(**SHEDDING, buses=[8])),
        (f"7 'LDSHAR' * {STAGES}", ss.LoadShedding(**SHEDDING, buses=[5, 6])),
        (f"0 'LDS3AL' * 0 0 0  59.7 0.1 0.08 0.1  59.4 0.05 0.08 0.2 {' 0' * 13} /", ss.LoadShedding(**SHEDDING)),
        (
            "5 'LVSHBL' 1 0  1.0 0.02 0.3  0 0 0  0 0 0  0 /",
            ss.LoadShedding(voltage=1.0, share=0.3, delay=0.02, buses=5),
        ),
        (
            "901 'VTGTPAT' 2 2 1  1.02 5 0.05 0.03 /",
            ss.GeneratorProtection(voltage_below=1.02, delay=0.05, breaker_time=0.03, generators=[2]),
        ),
        (
            "2 'FRQTPAT' 8 2 '1'  59.6 100 0.05 0.03 /",
            ss.Trigger("frequency", 8, below=59.6, delay=0.05, actions=[ss.GeneratorTrip("2:1", time=0.03)]),
        ),
    ],
    ids=lambda value: value.split()[1] if isinstance(value, str) else "",
)
def test_a_record_acts_as_its_trigger(model, record, trigger):
    texts, times = acts(model(record), LOSS, 1.2)
    run = ss.simulate(model(), t_end=1.2, events=[*LOSS, trigger])
    assert texts
    assert texts == run["event_text"].values[1:].tolist()
    np.testing.assert_allclose(times, run["event_time"][1:], atol=1e-9)


@pytest.mark.parametrize(("position", "opens"), [(0.5, 0.15), (0.9, 0.35)])
def test_a_distance_relay_clears_a_fault_by_its_zone(model, position, opens):
    fault = ss.LineFault(5, 7, time=0.1, duration=0.4, position=position, reactance=1e-4)
    run = ss.simulate(model(MHO.format(5, 7, 0)), t_end=0.51, dt=0.01, events=[fault])
    assert run["trip_time"].max() == pytest.approx(opens)
    assert f"zone {1 + (position > 0.8)} (DISTR1 in line 1)" in run["event_cause"].values[1]
    # Opening the line clears the fault, although its duration has not passed.
    assert run["voltage"].sel(bus="7").diff("time").sel(time=opens) > 0.2


def test_a_distance_relay_recloses_once_and_ignores_a_fault_behind_it(model):
    network = model(MHO.format(7, 5, 6))
    texts, times = acts(network, [ss.LineFault(5, 7, time=0.1, duration=0.5)], 0.7)
    assert [text.split()[0] for text in texts] == ["trip", "reclose", "trip"]
    assert times == pytest.approx([0.15, 0.25, 0.3])
    assert not acts(network, [ss.BusFault(8, time=0.1, duration=0.1)], 0.3)[0]


def test_relays_that_do_not_act_are_named(model):
    records = [
        f"4 'LDSHBL' 1 {STAGES}",
        "1 'VTGTPAT' 2 6 1 0.5 1.2 0 0 /",
        MHO.format(5, 7, 0).replace("1 1 1 1", "1 1 2 1"),
    ]
    with pytest.warns(ss.SwingsimWarning):
        run = ss.simulate(model(*records), t_end=0.1)
    text = " ".join(json.loads(run.attrs["warnings"]))
    assert all(part in text for part in ("line 1 (it names no load", 'no machine "6:1"', "line 3 (only mho"))
    with pytest.warns(ss.SwingsimWarning, match="LDSHBL"):
        assert not acts(model(f"8 'LDSHBL' 1 {STAGES}").grid.detailed(relays=False), LOSS, 1.2)[0]


@pytest.mark.parametrize(
    ("values", "message"), [("59 0.1 0.1 /", "takes 10 values"), (STAGES.replace("59.4", "5g.4"), 'has "5g.4" where')]
)
def test_a_damaged_record_is_refused(model, values, message):
    with pytest.raises(ss.InputError, match=f"relays.dyr, line 1: LDSHBL {message}"):
        ss.simulate(model(f"8 'LDSHBL' 1 {values}"), t_end=0.1)
