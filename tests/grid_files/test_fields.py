"""Fields of grid files that say where an element belongs, what it may carry, and how generators share their bus."""

import math
from dataclasses import replace

import numpy as np
import pytest

from swingsim._grid.case.tables import group_of_loads
from swingsim._grid.power_flow.solution import operating_point


def test_a_raw_file_gives_ratings_areas_and_load_ids(read, edited):
    changes = (
        *("'West',230.0,1,1,1,1", "'West',230.0,1,7,8,9"),
        *("3,'1',1,1,1,90.0,30.0,0,0,0,0,1,1", "3,'A ',1,,5,90.0,30.0"),
        *("4,5,'1',0.02,0.12,0.2,0,0", "4,5,'1',0.02,0.12,0.2,150,180"),
        *("0.98,0,3.0,0,0", "0.98,0,3.0,125,140"),
    )
    grid = read(edited("five.raw", *changes), ".raw")
    assert grid.branches.rating.tolist() == [np.inf, np.inf, 1.5, np.inf, np.inf, 1.25]
    assert (grid.buses.area[2], grid.buses.zone[2], grid.buses.owner[2]) == ("7", "8", "9")
    assert grid.loads.id.tolist() == ["A", "1", "1"]
    assert [group_of_loads(grid, group)[0] for group in ("area", "zone", "owner")] == ["7", "5", "9"]


def test_a_matpower_case_gives_ratings_and_areas(read, edited):
    grid = read(edited("five.m", "0.12\t0.2\t0", "0.12\t0.2\t150", "15\t1\t1\t0\t230\t1", "15\t6\t1\t0\t230\t4"), ".m")
    assert grid.branches.rating[1:3].tolist() == [np.inf, 1.5]
    assert (group_of_loads(grid, "area").tolist(), grid.buses.zone[3]) == (["1", "6", "1"], "4")


@pytest.mark.parametrize("start", ["2 'GENTPJ1' 1", "2 'USRMDL' 1 'GENTPJU1' 1 1 0 16 6 1"])
def test_gentpj1_gives_a_classical_machine(read, edited, start):
    record = f"{start} 7 0.04 0.6 0.06 2.75 0.5 1.9 1.8 0.33 0.5 0.25 0.24 0.15 0.1 0.3 0.02 /"
    generators = read(edited("five.raw"), ".raw", dyr=record).generators
    assert (generators.h[1], generators.d[1], generators.impedance[1]) == pytest.approx((2.75, 0.5, 0.004 + 0.33j))


def test_matpower_gives_the_slack_to_the_first_unit_and_loads_reactive_ranges_equally(read, edited):
    more = "1\t30\t0\t300\t-300\t1.04\t500\t1\t200\t0;\n2\t70\t5\t90\t-30"
    output = 100 * operating_point(read(edited("five.m", "2\t70\t5\t300\t-300", more), ".m")).generation
    assert output[1].real == pytest.approx(30)
    assert output[0].imag == pytest.approx(output[1].imag)
    assert (output[2].imag + 30) / 120 == pytest.approx((output[3].imag + 300) / 600)


def test_the_reliability_test_system_has_the_outputs_of_matpower(matpower_data, read):
    output = 100 * operating_point(read((matpower_data / "case24_ieee_rts.m").read_text(), ".m")).generation
    # At bus 1, two units range over 0 to 10 Mvar, and two over -25 to 30. Bus 13 is the slack.
    assert output[0].imag / 10 == pytest.approx((output[2].imag + 25) / 55)
    assert output[12:14].real == pytest.approx([95.1, 95.1])


def plant(mode, factor):
    return f",100,50,0,1,1.0,0,1,0,1,0,1,{mode},{factor}"


@pytest.mark.parametrize("factor", [0.8, -0.8])
def test_a_plant_at_a_fixed_power_factor_leaves_the_voltage_to_the_others(read, edited, factor):
    changes = (",100,50,0,1,1.0", plant(3, factor), "-300,1.02,0,50.0", "-300,1.08,0,50.0")
    point = operating_point(read(edited("five.raw", *changes), ".raw"))
    assert (point.generation[2], point.voltage[1]) == pytest.approx((0.45 + 0.3375j * np.sign(factor), 1.02))
    alone = operating_point(read(edited("five.raw", *changes, "1.0,1,100,100", "1.0,0,100,100"), ".raw"))
    assert (alone.generation[1], alone.grid.buses.kind[1]) == (pytest.approx(point.generation[2]), "pq")


def test_a_power_factor_may_set_the_reactive_limits(read, edited):
    generators = read(edited("five.raw", ",100,50,0,1,1.0", plant(2, 0.8)), ".raw").generators
    assert (generators.q_min[2], generators.q_max[2]) == pytest.approx((-0.3375, 0.3375))


def test_a_generator_at_a_load_bus_runs_only_if_the_stored_solution_has_it(read, edited):
    text = edited("five.raw", "0 / generators", "4,'1',25,5\n0 / generators")
    grid = read(text, ".raw")
    assert (grid.generators.in_service[3], "to be out of service" in grid.notes[0]) == (False, True)
    point = operating_point(replace(grid, generators=replace(grid.generators, in_service=True)))
    lines = text.split("\n")
    for row, (voltage, theta) in enumerate(zip(point.voltage, point.theta, strict=True), 3):
        lines[row] = f"{lines[row].rsplit(',', 2)[0]},{voltage:.6f},{math.degrees(theta):.5f}"
    assert read("\n".join(lines), ".raw").generators.in_service[3]


@pytest.mark.parametrize("remark", ["Written by a script, in 3 seconds", "End of data\n\n12 warnings were given\n"])
def test_a_closing_remark_is_ignored_with_a_note(read, edited, remark):
    grid = read(edited("five.raw", "machines\nQ", f"machines\n{remark}"), ".raw")
    assert grid.notes == ("Ignored the text from line 47 on, which follows the last section.",)


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("2 'SEXS'", "Bob's exciters\n2 'SEXS'", '"Bob\'s exciters" in line 5'),
        ("1 'GENCLS'", "Machines / 2024\n=====\n1 'GENCLS'", "text of 2 lines"),
        ("2 'SEXS'", "# 1 'SEXS' 1 0.1 10\n2 'SEXS'", "in line 5"),
        ("7.0 0.0 /", "7.0 0.0 /\nEnd of file", "in line 7"),
        ("0.0 4.0 /", "0.0 4.0", "closing slash of 1 DYR record, in line: 5"),
    ],
)
def test_nothing_in_a_dyr_file_swallows_a_record(read, edited, old, new, note):
    plain, grid = (read(edited("five.raw"), ".raw", dyr=edited("five.dyr", *change)) for change in ((), (old, new)))
    assert [record[:4] for record in grid.records] == [record[:4] for record in plain.records]
    assert note in grid.machine_notes[0]


def test_a_user_model_may_have_names_at_the_start_of_its_lines(read, edited):
    dyr = edited("five.dyr") + "2 'USRMDL'\n 1 'MYMODEL' 4 0 2 1 0 0\n 3 'WEST' 0.5 /"
    assert read(edited("five.raw"), ".raw", dyr=dyr).records[-1].values[-2:] == ("WEST", "0.5")


@pytest.mark.parametrize("last", ["1.3,2.0,0, 0", "1.3,2.0", "1.3,2.0,0, 0,0"])
def test_a_correction_table_may_omit_its_closing_zeros(read, last):
    points = "".join(f",{0.7 + 0.1 * k:.1f},1.0,0" for k in range(6))
    rest = f"1,2,0,'1'\n0,0.1\n1.25,0,0,{'0,' * 12}0,0,1.1,0.9,1.1,0.9,33,4\n1\n" + "0\n" * 4
    text = "0,100,34\n\n\n1,'A',20,3\n2,'B',20,1\n0\n0\n0\n1,'1'\n0\n0\n0\n"
    grid = read(f"{text}{rest}4{points}\n{last}\n5,0.9,1,0,1.1,1,0\n0\nQ", ".raw")
    assert grid.branches.impedance[0] == pytest.approx(0.15j)
