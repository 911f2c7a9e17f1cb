"""PowerModels is a Julia package, so its cases are tested against the equations of its manual."""

import json

import numpy as np
import pytest

import swingsim as ss
from swingsim._cli.info import describe_file
from swingsim._grid.power_flow.solution import operating_point

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")


def case(power=1.0, angle=1.0):
    line = {"br_r": 0.01, "br_x": 0.1, "g_fr": 0.002, "b_fr": 0.03, "g_to": 0.0, "b_to": 0.01, "tap": 1.0, "shift": 0}
    tables = {
        "bus": [{"bus_type": kind, "vm": 1.02, "va": 0.1 * angle, "name": f"B{kind}"} for kind in (3, 2, 1)],
        "gen": [
            {"gen_bus": 1, "pg": 0, "qg": 0, "vg": 1.02, "mbase": 250, "qmax": None, "gen_status": 1},
            {"gen_bus": 2, "pg": 0.6 * power, "qg": 0, "vg": 1.02, "mbase": 80, "type": "wind_onshore"},
        ],
        "branch": [
            line | {"f_bus": 1, "t_bus": 2, "br_b": 9.9},
            line | {"f_bus": 3, "t_bus": 2, "tap": 1.04, "shift": 0.05 * angle},
            line | {"f_bus": 1, "t_bus": 3},
        ],
        "load": [{"load_bus": 3, "pd": 1.5 * power, "qd": 0.4 * power}, {"load_bus": 3, "pd": 9, "qd": 0, "status": 0}],
        "shunt": [{"shunt_bus": 3, "gs": 0.02 * power, "bs": 0.1 * power}],
        "dcline": [{"f_bus": 1, "t_bus": 3, "pf": 0.2 * power, "pt": -0.19 * power, "qf": 0, "qt": 0.05 * power}],
    }
    numbered = {name: {str(k): row | {"index": k} for k, row in enumerate(rows, 1)} for name, rows in tables.items()}
    return numbered | {"baseMVA": 50, "per_unit": power == 1}


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "case.json").write_text(json.dumps(data))
        return ss.read_grid(tmp_path / "case.json")

    return read


@pytest.mark.parametrize("units", [(1.0, 1.0), (50.0, 180 / np.pi)])
def test_the_power_flow_meets_the_branch_equations(read, units):
    grid = read(case(*units))
    voltage, leaving = operating_point(grid).phasors, np.zeros(3, complex)
    for row in case()["branch"].values():
        i, j, ratio = row["f_bus"] - 1, row["t_bus"] - 1, row["tap"] * np.exp(1j * row["shift"])
        series, inner = 1 / complex(row["br_r"], row["br_x"]), voltage[i] / ratio
        leaving[i] += inner * np.conj(series * (inner - voltage[j]) + complex(row["g_fr"], row["b_fr"]) * inner)
        leaving[j] += voltage[j] * np.conj(series * (voltage[j] - inner) + 1j * row["b_to"] * voltage[j])
    assert leaving[2] == pytest.approx(-1.5 - 0.4j + 0.19 - 0.05j - (0.02 - 0.1j) * abs(voltage[2]) ** 2)
    assert (leaving[1].real, abs(voltage[1]), voltage[0]) == pytest.approx((0.6, 1.02, 1.02 * np.exp(0.1j)))
    assert grid.generators.base_mva.tolist() == [250, 80]
    assert grid.generators.kind.tolist() == ["machine", "inverter"]
    assert grid.buses.label.tolist() == ["B3", "B2", "B1"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data["branch"]["2"].update(t_bus=8), 'branch "2": "t_bus" is not the index of a bus'),
        (lambda data: data["branch"]["3"].pop("br_x"), 'branch "3": "br_x" is missing'),
        (lambda data: data["load"]["1"].update(pd=[1, 2, 3]), 'load "1": "pd" must be a finite number'),
        (lambda data: data.update(multinetwork=True), "several networks"),
        (lambda data: data.pop("per_unit"), '"per_unit" true or false'),
    ],
)
def test_a_fault_is_named(read, change, message):
    change(data := case())
    with pytest.raises(ss.InputError, match=message):
        read(data)


def test_a_published_case_without_a_dispatch_says_so(reference):
    summary = describe_file(str(reference / "grid-files" / "published" / "switzerland.json"), None)
    assert [summary.facts[key] for key in ("buses", "branches", "generators")] == [160, 330, 36]
    assert sum("no dispatch" in sentence for sentence in summary.warnings) == 1


def test_a_null_that_takes_a_default_is_named(tmp_path):
    data = case() | {"per_unit": True}
    data["bus"]["2"] |= {"vm": None, "area": 4}
    data["branch"]["1"]["rate_a"] = 2.5
    (tmp_path / "case.json").write_text(json.dumps(data))
    grid = ss.read_grid(tmp_path / "case.json")
    assert 'Took 1 for the null "vm" of 1 entry in "bus": 2.' in grid.notes
    assert (grid.buses.area.tolist(), grid.branches.rating[0]) == (["", "4", ""], 2.5)
