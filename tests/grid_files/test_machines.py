import numpy as np
import pytest
from numpy.testing import assert_allclose

import swingsim as ss
from swingsim._grid.dynamics.machines import machines
from swingsim._grid.power_flow.solution import operating_point
from swingsim._results.dataset.grid import grid_from


def machines_of(grid):
    return machines(operating_point(grid))


def test_a_dyr_file_gives_classical_machines_on_the_system_base(samples):
    found = machines_of(ss.read_grid(samples / "five.raw", dynamics=samples / "five.dyr"))
    base, speed = np.array([2, 1, 0.5]), 2 * np.pi * 50
    assert found.names == ("1:1", "2:1", "2:2")
    assert_allclose(found.inertia, 2 * np.array([6, 4, 3]) * base / speed)
    assert_allclose(found.damping, np.array([1.5, 0.5, 0]) * base / speed)
    assert_allclose(found.impedance, np.array([0.25j, 0.004 + 0.31j, 0.27j]) / base)
    assert found.notes == (
        "Reduced 1 GENROU, 1 GENSAL to the classical model, with H, D and X'd.",
        "Ignored 1 exciter in five.dyr: 1 SEXS.",
        "Ignored 1 governor in five.dyr: 1 TGOV1.",
        'The detailed model uses more of this file: grid.detailed(), or model = "detailed" in a scenario.',
    )


def test_mechanical_power_covers_the_output_and_the_stator_loss(samples):
    point = operating_point(ss.read_grid(samples / "five.raw", dynamics=samples / "five.dyr"))
    assert machines(point).power[1] == pytest.approx(0.7 + 0.004 * abs(point.generation[1] / 1.02) ** 2)


def test_a_table_on_a_matpower_case_gives_the_same_machines(samples):
    table = machines_of(ss.read_grid(samples / "five.m", dynamics=samples / "five.csv", base_hz=50))
    dyr = machines_of(ss.read_grid(samples / "five.raw", dynamics=samples / "five.dyr"))
    for name in ("inertia", "damping", "impedance"):
        assert_allclose(getattr(table, name), getattr(dyr, name), atol=1e-12)
    assert table.notes == ()


def test_a_table_may_state_its_own_base(read, edited):
    own = machines_of(read(edited("five.raw"), ".raw", table="Bus;H (s);D;MBASE\nNord;12,5;3;100\n"))
    case = machines_of(read(edited("five.raw"), ".raw", table="bus,h,d,X'd\n1,6.25,1.5,0.25\n"))
    assert_allclose([own.inertia, own.damping, own.impedance], [case.inertia, case.damping, case.impedance])


def test_missing_data_is_assumed_aloud_on_a_rating_that_fits_the_output(read, edited):
    point = operating_point(read(edited("five.m", "1.02\t50", "1.02\t1"), ".m", dyr="1 'GENCLS' 1 6 0 /"))
    found, rating = machines(point), np.array([2, 1, abs(point.generation[2])])
    assert_allclose(found.impedance, 0.3j / rating)
    assert_allclose(found.inertia, 2 * np.array([6, 5, 5]) * rating / (2 * np.pi * 60))
    notes = " ".join(found.notes)
    assert "H = 5 s, D = 2 and a source reactance of 0.3, on" in notes
    assert "for 2 machines with no inertia given: 2:1, 2:2" in notes
    assert "source reactance of 0.3, on the larger of MBASE and the output, for 1 machine with none" in notes


@pytest.mark.parametrize(
    ("source", "impedance", "note"),
    [
        ("0,1.0,0,0,1.0", 0.5j, "source reactance of 1.0"),
        ("0,0,0,0,1.0", 1e-5j, "zero impedance"),
        ("0,0.25,0,0.15,1.1", 0.2j * 1.21, "step-up transformer"),
    ],
)
def test_doubtful_source_impedances_are_reported(read, edited, source, impedance, note):
    found = machines_of(read(edited("five.raw", "0.0,0.25,0,0,1.0", source), ".raw", dyr=edited("five.dyr")))
    assert found.impedance[0] == pytest.approx(impedance)
    assert note in found.notes[-1]


@pytest.mark.parametrize(
    ("record", "note"),
    [
        ("9 'GENCLS' 1 3 0 /", "that the case does not have: 9:1"),
        ("1 'GENCLS' '1 ' 3 0 /", "last record of 1 machine"),
        ("1 'GENCLS' 1 0.01 0 /", "suggests a wrong MBASE"),
        ("1 'USRMDL' 1 'GENXYZ' 1 1 0 2 0 0 3 0 /", "Ignored 1 machine model in machines.dyr: 1 GENXYZ"),
        ("3 'IEELAL' * 1 0 0 1 0 0 0 0 1 0 0 2 0 0 /", "Ignored 1 load model in machines.dyr: 1 IEELAL"),
    ],
)
def test_doubtful_records_are_reported(read, edited, record, note):
    assert note in " ".join(machines_of(read(edited("five.raw"), ".raw", dyr=edited("five.dyr") + record)).notes)


@pytest.mark.parametrize(
    ("dyr", "message"),
    [
        ("1 'GENCLS' 1 6.0 /", "line 1 .*takes 2 values .* there are 1"),
        ("\n1 'GENCLS' 1 6.0 1", "line 2: .*no closing slash"),
        ("1 'SEXS' 1 0.1 10 1 'GENCLS' 1 6 0 /", "line 1 .*slash"),
        ("1 'GENCLS' 1 6 0 /\nExciters: 1 'SEXS' 1 0.1 10 100 0.1 0 4 /", "line 2 .*'SEXS' is out of place"),
        ("1 'GENCLS' 1 -6 0 /", "H must not be negative"),
        ("7 'GENCLS' 1 6 0 /", r"none of its machines \(7:1\) is in case.raw, which has 1:1, 2:1, 2:2"),
        ("1 'SEXS' 1 0.1 /", "no machine record .* It holds 1 SEXS"),
    ],
)
def test_faults_in_a_dyr_file_are_named(read, edited, dyr, message):
    with pytest.raises(ss.InputError, match=message):
        read(edited("five.raw"), ".raw", dyr=dyr)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("bus,h\n1,5\n2,5", 'row 3: bus 2 has several machines. Give one of 1, 2 in the column "id"'),
        ("bus,id,h\n2,3,5", 'row 2: bus 2 has no machine "3"'),
        ("bus,h\n3,5", "row 2: bus 3 has no generator"),
        ("bus,h\n8,5", 'row 2: case.m has no bus "8"'),
        ("bus,h\n1,5\n1.0,6", "row 3: machine 1:1 is also in an earlier row"),
        ("bus,h\n1,-5", "row 2: h must be 0 or more"),
        ("bus,h,r\n1,5,0.1", "r is given without x"),
        ("bus,h,Xd\n1,5,1.8", "may be the synchronous"),
        ("bus,h,x (ohm)\n1,5,1.8", "must be in pu"),
        ("bus,d\n1,5", 'needs "h"'),
    ],
)
def test_faults_in_a_table_are_named(read, edited, table, message):
    with pytest.raises(ss.InputError, match=message):
        read(edited("five.m"), ".m", table=table)


def test_every_dyr_record_is_kept_through_islands_and_results(read, edited, tmp_path):
    dyr = edited("five.dyr") + "\n 1 'USRMDL' 1 'My Gov' 5 0\n 1.5D0 /\n"
    grid = read(edited("five.raw"), ".raw", dyr=dyr)
    last = grid.records[-1]
    assert len(grid.records) == dyr.count("/")
    assert (last.name, last.machine, last.values) == ("MY GOV", "1:1", ("My Gov", "5", "0", "1.5D0"))
    assert (last.file, last.line) == ("machines.dyr", dyr.count("\n") - 1)
    ss.save(ss.power_flow(grid.island(1)), tmp_path / "flow.nc")
    assert grid_from(ss.load(tmp_path / "flow.nc")).records == grid.records


@pytest.mark.parametrize(
    ("record", "kind", "note"),
    [
        ("'CSVGN5' 2 0.1", "compensator", "fixed shunt"),
        ("'REGCA1' 2 1 0.02", "inverter", "negative load"),
        ("'USRMDL' 2 'REGCAU1' 101 1", "inverter", "negative load"),
        ("'WT1G1' 2 0.8", "induction", "negative load"),
    ],
)
def test_only_synchronous_machines_get_rotors(read, edited, record, kind, note):
    grid = read(edited("five.raw"), ".raw", dyr=f"1 'GENCLS' 1 5 1 /\n2 'GENCLS' 1 4 1 0.3 /\n2 {record} /")
    point = operating_point(grid)
    found = machines(point)
    assert (found.names, grid.generators.kind[2]) == (("1:1", "2:1"), kind)
    assert found.other_output[1] == point.generation[2]
    for text in ("after H and D in the GENCLS record of 1 machine: 2:1", note):
        assert sum(text in sentence for sentence in found.notes) == 1


def test_cases_and_tables_mark_what_has_no_rotor(read, edited):
    def kinds(*arguments, **options):
        return read(*arguments, **options).generators.kind.tolist()

    raw = edited("five.raw", "0.004,0.2,", "0,9999,", "70.0,5.0", "0,5.0", "50,0,1,1.0", "50,0,1,1.0,0,1,0,1,0,1,1")
    assert kinds(raw, ".raw") == ["machine", "compensator", "inverter"]
    assert kinds(raw, ".raw", dyr="2 'GENCLS' 2 4 1 /") == ["machine", "compensator", "machine"]
    marks = "mpc.gentype = {'ST'; 'SV'; 'UN'}; mpc.genfuel = {'solar'; 'other'; 'wind'};"
    assert kinds(edited("five.m") + marks, ".m") == ["machine", "compensator", "inverter"]
    assert kinds(edited("five.m") + "mpc.gen(3, [2 9 10]) = [-5 0 -5];", ".m")[2] == "load"
    assert kinds(edited("five.m"), ".m", table="bus,id,h,kind\n1,1,5,\n2,2,,Inverter")[::2] == ["machine", "inverter"]
    with pytest.raises(ss.InputError, match="row 2: kind must be one of machine"):
        kinds(edited("five.m"), ".m", table="bus,h,kind\n1,5,steam")


def test_the_machine_base_that_pandapower_writes_at_the_slack_is_no_rating(read, edited):
    assert read(edited("five.m") + "mpc.gen(:, 7) = [1; NaN; 40];", ".m").generators.base_mva.tolist() == [100, 100, 40]
