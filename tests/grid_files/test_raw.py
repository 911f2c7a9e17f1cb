import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import swingsim as ss
from swingsim._grid.case.admittance import bus_admittance, two_ports
from swingsim._grid.power_flow.solution import operating_point

T2 = "5,2,0,'1',1,1,1,0,0,2,'T2',1\n0.002,0.06,100.0\n0.98,0,3.0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,0\n1.0,0\n"
RATES = "0," * 12


def ports(grid, row=-1):
    return np.array([admittance[row] for admittance in two_ports(grid.branches)])


def test_raw_and_matpower_give_the_same_grid(samples):
    raw, matpower = ss.read_grid(samples / "five.raw"), ss.read_grid(samples / "five.m")
    assert (replace(raw.buses, owner=""), raw.branches, raw.shunts) == (
        matpower.buses,
        matpower.branches,
        matpower.shunts,
    )
    assert_allclose(operating_point(raw).phasors, operating_point(matpower).phasors, atol=1e-12)
    assert (raw.base_hz, raw.notes, raw.machine_notes) == (50, (), ())


def of_version(version):
    """A case that uses each field whose position depends on the version."""
    new, newest = version >= 34, version >= 35
    rates = RATES if new else "0,0,0,"
    shunt = {31: "2,0,1,1,0,100,'',7", 35: "2,'1',0,0,1,1,1,0,0,100,'',7"}.get(
        min(version, 35), "2,0,0,1,1,1,0,100,'',7"
    )
    sections = [
        *(['GENERAL, THRSHZ=0.0001\nRATING, 1, "RATE1", "RATING SET 1"'] if new else []),
        "1,'A',20,3\n2,'B',230,1",
        "2,'1',1,1,1,50,10",
        "",
        *["'DROOP',1,0,10,-50,100,0.97,1.03,0.95,1.05"] * (version == 36),
        f"1,'1',50,0,99,-99,1.01,0,{'0,' * newest}80,0.01,0.3,0,0,1,1",
        *["'SET','BREAKERS',400"] * (version == 36),
        f"""1,2,'L',0.01,0.1,0.02,{"'name'," * new}{rates}0.1,0.2,0.3,0.4,0""",
        *([""] if new else []),
        f"1,2,0,'T',1,1,1,0,0,2,'',1\n0,0.1\n1.05,0,0,{rates}0,0,{'0,' * newest}1.1,0.9,1.1,0.9,33,4\n1",
        *[""] * 3,
        "4,1.0,1.0,0,1.1,2.0,0,0,0,0" if new else "4,1.0,1.0,1.1,2.0",
        *[""] * 6,
        shunt,
    ]
    body = "".join(f"@! titles\n{section}\n0\n" for section in sections)
    return f"{'@!IC,SBASE' + chr(10) if new else ''}0,100,{version},0,0,50\n\n\n{body}Q\n"


@pytest.mark.parametrize("version", range(31, 37))
def test_every_version_has_its_own_fields(read, version):
    grid = read(of_version(version), ".raw")
    assert (grid.generators.base_mva[0], grid.generators.impedance[0]) == (80, 0.01 + 0.3j)
    assert (grid.branches.from_shunt[0], grid.branches.to_shunt[0]) == (0.1 + 0.2j, 0.3 + 0.4j)
    assert grid.branches.in_service.tolist() == [False, True]
    assert grid.branches.impedance[1] == pytest.approx(0.15j)
    assert grid.shunts.admittance.tolist() == [0.07j]


def test_version_36_has_its_own_switches_and_last_sections(read):
    text = of_version(36).replace("0.4,0\n0\n", "0.4,0\n0\n1,2,'S',0.0002,'SET',1\n1,2,'O',0.0002,'SET',0\n")
    grid = read(text.replace("Q\n", "0\n0\n'HOMES','A TYPE OF LOAD'\n0\n'TIE',1,1\n0\n'TIE',1,1,2\n0\n0\nQ\n"), ".raw")
    assert grid.branches.circuit[grid.branches.in_service].tolist() == ["S", "T"]
    assert grid.notes == ()


def test_version_35_under_a_header_of_36(read):
    grid = read(of_version(35).replace("0,100,35", "0,100,36"), ".raw")
    assert grid.generators == read(of_version(35), ".raw").generators
    assert "as version 35" in grid.notes[0]


def of_old_version(version, header):
    """The case of `of_version`, without its correction table, and with a fixed shunt."""
    line, no_rates = "1,2,'L',0.01,0.1,0.02,0,0,0,{}0.1,0.2,0.3,0.4,0", "0,0,0"
    buses = ["1,'A',20,3,0,0,1,1,1.0,0,1\n2,'B',230,1,2,9,1,1,0.98,-3,1", "2,'1',1,1,1,50,10"]
    if version == 23:
        buses = ["1,3,0,0,0,0,1,1.0,0,'A',20,1\n2,1,50,10,2,9,1,0.98,-3,'B',230,1"]
    branches = [line.format(""), "1,2,0,'T',1,1,1,0,0,2,'',1\n0,0.1\n1.05,0,4\n1", "", "", ""]
    if version < 29:
        branches = [line.format("0,0,") + f"\n1,-2,'T',0,0.1,0,{no_rates},1.05,4,0,0,0,0,1", "", "", ""]
    shunt = "2,0,1,1,0," + {29: "'',", 30: "100,'',"}.get(version, "") + "7"
    sections = [*buses, "1,'1',50,0,99,-99,1.01,0,80,0.01,0.3,0,0,1,1", *branches, shunt, *[""] * 7]
    return f"{header}\n\n\n" + "".join(f"{section}\n0\n" for section in sections)


@pytest.mark.parametrize(
    ("version", "header"),
    [(23, "0 100"), (26, "0,100 / PSS/E-26.2"), (29, "0,100 / PSS/E-29.4"), (29, "0,100"), (30, "0,100,30")],
)
def test_old_versions_have_their_own_fields(read, version, header):
    grid = read(of_old_version(version, header), ".raw")
    assert (grid.buses.label[1], grid.buses.base_kv[1], grid.buses.voltage[1]) == ("B", 230, 0.98)
    assert grid.loads.power.tolist() == [0.5 + 0.1j]
    assert grid.shunts.admittance.tolist() == [0.02 + 0.09j, 0.07j]
    assert (grid.branches.to_shunt[0], grid.branches.in_service.tolist()) == (0.3 + 0.4j, [False, True])
    assert (grid.branches.tap.tolist(), grid.branches.shift[1]) == ([1, 1.05], math.radians(4))
    assert len(grid.notes) == (version != 30)


def test_a_new_layout_under_an_old_header_is_not_misread(read, edited):
    assert (
        read(edited("five.raw", "0, 100.0, 33, 0, 1, 50.0", "0, 100.0"), ".raw").buses
        == read(edited("five.raw"), ".raw").buses
    )


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("0, 100.0", "1, 100.0", "as a whole case"),
        ("33,0\n1.0,0\n0 /", "33,9\n1.0,0\n0 /", "1 correction table which the file lacks: 9"),
        ("0 / branches", "4,4,'1',0.01,0.1,0,0,0,0,0,0,0,0,0\n0 / branches", "1 open branch from a bus to itself"),
    ],
)
def test_a_harmless_oddity_gets_a_note(read, edited, old, new, note):
    grid = read(edited("five.raw", old, new), ".raw")
    assert grid.branches == read(edited("five.raw"), ".raw").branches
    assert [note in text for text in grid.notes] == [True]


def test_changes_to_another_case_are_refused(read, edited):
    with pytest.raises(ss.InputError, match="changes to another case"):
        read(edited("five.raw", "0, 100.0", "1, 100.0", "20.0,3,", "20.0,2,"), ".raw")


def test_version_34_may_lack_system_wide_data(read):
    text = of_version(34)
    start, end = text.index("GENERAL"), text.index("1,'A'")
    assert read(text[:start] + text[end:], ".raw") == read(text, ".raw")


def test_switching_devices_and_distributed_generation(read):
    text = of_version(35).replace("0.4,0\n0\n", f"0.4,0\n0\n1,2,'S',0.0002,{RATES}1\n1,2,'O',0.0002,{RATES}0\n")
    grid = read(text.replace("1,1,1,50,10", "1,1,1,50,10,0,0,0,0,1,1,0,20,4,1"), ".raw")
    assert grid.branches.circuit[grid.branches.in_service].tolist() == ["S", "T"]
    assert grid.branches.impedance[1] == 0.0002j
    assert grid.loads.power[0] == pytest.approx(0.3 + 0.06j)
    assert "distributed generation" in grid.notes[0]


def test_a_long_complex_correction_table_runs_over_lines(read):
    points = [f"{0.7 + 0.05 * k:.2f},{k + 1},0.5" for k in range(9)]
    table = f"4,{','.join(points[:6])}\n{','.join(points[6:])},0,0,0"
    grid = read(of_version(35).replace("4,1.0,1.0,0,1.1,2.0,0,0,0,0", table), ".raw")
    assert grid.branches.impedance[1] == pytest.approx(0.1j * (8 + 0.5j))


@pytest.mark.parametrize(("zcod", "pairs"), [(0, [0.11j, 0.2j, 0.15j]), (1, [0.15j, 0.2j, 0.14j])])
def test_a_correction_acts_on_a_winding_or_on_a_pair_of_them(read, zcod, pairs):
    """The factor is 1.5, on winding 1 with its leg of 0.02, or on the pair 1-2 with its 0.1."""
    head = f"1,2,3,'T',1,1,1,0,0,2,'',1,1,1,0,1,0,1,0,1,'',{zcod}\n0,0.1,100,0,0.2,100,0,0.14,100\n"
    text = of_version(34).replace("1,2,0,'T',1,1,1,0,0,2,'',1\n0,0.1\n", head).replace("33,4\n1", "33,4\n1\n1")
    legs = read(text.replace("2,'B',230,1", "2,'B',230,1\n3,'C',20,1"), ".raw").branches.impedance[-3:]
    assert_allclose(legs + np.roll(legs, -1), pairs)


def test_a_correction_table_of_angles(read, edited):
    text = edited("five.raw", T2, T2.replace("33,0", "33,1"), "0 / impedance", "1,-30,2,0,1,30,3\n0 / impedance")
    assert read(text, ".raw").branches.impedance[-1] == pytest.approx((0.002 + 0.06j) * 1.2)


@pytest.mark.parametrize("cw", [1, 2, 3])
@pytest.mark.parametrize("cz", [1, 2, 3])
@pytest.mark.parametrize("cm", [1, 2])
def test_every_code_describes_the_same_physical_transformer(read, edited, cw, cz, cm):
    """150 MVA, 220/21 kV, tapped to 231/20.58 kV, between buses of 230 and 20 kV. The check is made in ohms."""
    z, loss, current = 0.004 + 0.12j, 90e3, 0.005
    siemens = complex(loss / 150e6, -math.sqrt(current**2 - (loss / 150e6) ** 2)) * 150 / 220**2
    ratios = {1: (231 / 230, 20.58 / 20), 2: (231, 20.58), 3: (1.05, 0.98)}[cw]
    impedance = {1: (z.real / 1.5, z.imag / 1.5), 2: (z.real, z.imag), 3: (z.real * 150e6, abs(z))}[cz]
    magnetizing = {1: (siemens.real * 529, siemens.imag * 529), 2: (loss, current)}[cm]
    record = (
        f"5,2,0,'1',{cw},{cz},{cm},{magnetizing[0]},{magnetizing[1]},2,'T2',1\n"
        f"{impedance[0]},{impedance[1]},150\n{ratios[0]},220,30\n{ratios[1]},21\n"
    )
    turns, series = 231 / 20.58 * cmath.exp(1j * math.radians(30)), 1 / (z * 20.58**2 / 150)
    physical = [series / abs(turns) ** 2 + siemens, -series / turns.conjugate(), -series / turns, series]
    per_unit = np.array(physical) * [230 * 230, 230 * 20, 230 * 20, 20 * 20] / 100
    assert_allclose(ports(read(edited("five.raw", T2, record), ".raw")), per_unit, rtol=1e-12)


def three_windings(status=1, x31=0.3):
    return f"5,2,4,'A',1,2,1,0,0,2,'T3',{status}\n0.01,0.1,100,0.01,0.12,50,0.04,{x31},200\n1\n1\n1\n"


def test_three_windings_reproduce_their_short_circuit_tests(read, edited):
    grid = read(edited("five.raw", T2, three_windings()), ".raw")
    assert grid.buses.name[grid.buses.star].tolist() == ["star-5-2-4-A"]
    legs = grid.branches.impedance[-3:]
    assert_allclose(legs + np.roll(legs, -1), [0.01 + 0.1j, 0.02 + 0.24j, 0.02 + 0.15j])


def test_two_of_three_windings_are_a_two_winding_transformer(read, edited, samples):
    record = "5,2,4,'1',1,1,1,0,0,2,'T3',3\n0.002,0.06,100,0.01,0.1,100,0.01,0.12,100\n0.98,0,3\n1\n1.1\n"
    three, two = (
        operating_point(read(edited("five.raw", T2, record), ".raw")),
        operating_point(ss.read_grid(samples / "five.raw")),
    )
    assert_allclose(three.phasors[:5], two.phasors, atol=1e-9)


@pytest.mark.parametrize(("status", "on"), [(0, [0, 0, 0]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])])
def test_the_status_of_three_windings(read, edited, status, on):
    assert read(edited("five.raw", T2, three_windings(status)), ".raw").branches.in_service[-3:].tolist() == on


def test_a_leg_of_zero_impedance_and_a_stale_star_voltage(read, edited):
    record = "5,2,4,'A',1,1,1,0,0,2,'T3',1\n0.01,0.1,100,0.02,0.2,100,0.03,0.3,100,0.9,-40\n1\n1\n1\n"
    point = operating_point(read(edited("five.raw", T2, record), ".raw"))
    assert point.phasors[5] == pytest.approx(point.phasors[1], abs=1e-4)
    assert point.grid.notes == ("Assumed x = 1e-05 p.u. for 1 branch with zero impedance: 2-star-5-2-4-A.",)


def test_loads_follow_the_voltage_as_their_kind_says(read, edited):
    grid = read(edited("five.raw", "90.0,30.0,0,0,0,0", "30,10,40,8,20,-12"), ".raw")
    point = operating_point(grid)
    v = point.voltage[2]
    drawn = -(point.phasors * (bus_admittance(grid) @ point.phasors).conj())[2]
    assert drawn == pytest.approx(0.3 + 0.1j + (0.4 + 0.08j) * v + (0.2 + 0.12j) * v**2, abs=1e-9)
    assert point.iterations <= 5


def test_remote_regulation_keeps_the_stored_terminal_voltage(read, edited):
    grid = read(edited("five.raw", "-300,1.02,0,100", "-300,0.99,5,100", "-300,1.02,0,50", "-300,0.99,5,50"), ".raw")
    assert operating_point(grid).voltage[1] == 1.02
    assert "remote voltage control: 2:1, 2:2" in grid.notes[0]


@pytest.mark.parametrize(
    ("before", "record", "note"),
    [
        ("0 / VSC", "'V',1,0.7\n3,1,1,100\n5,2,1,-20", "1 VSC DC line"),
        (
            "0 / multi-t",
            "'M',2,2,1,1\n3,2\n5,2\n1,3\n2,5\n1,2,'1'",
            "Ignored the multi-terminal DC line M and the power exchanged there, because of line 38",
        ),
        ("0 / FACTS", "'SVC',4,0,1", "1 FACTS device"),
        ("0 / GNE", "'G','MODEL',1,4,2,1,0\n0,1,4\n0,0\n0", "1 GNE device"),
        ("0 / induction", "4,'1',1", "1 induction machine"),
        ("0 / switched", "4,1,0,1,1.05,0.95,0,100,'',20", "1 switched shunt at the stored setting"),
        ("0 / areas", "1,1,200,10,'A'", "interchange control of 1 area"),
        ("0 / branches", "3,4,'1',0.01,0.08", "identifier of a parallel one: 3-4 1#2"),
        ("0 / branches", "3,-5,'Z',0,0", "1 branch with zero impedance: 3-5"),
        ("0 / generators", "4,'1',10,2", "at a load bus"),
        ("0 / generators", "2,'3',10,2,9,-9,1.03", "generators disagree: 2"),
    ],
)
def test_what_is_not_modelled_is_reported(read, edited, before, record, note):
    (only,) = read(edited("five.raw", before, f"{record}\n{before}"), ".raw").notes
    assert note in only


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("3,'1',1,1,1,90.0,30.0,0,0,0,0,1,1", '  3  "1 " , ,,, 9.0D1\t30 / the rest is default'),
        ("0 / loads", "\n@! a comment\n / another\n'0' / END OF SOMETHING ELSE"),
        ("0 / areas", "Q\nwhatever follows"),
        ("FIRST TITLE\nSECOND TITLE", "0 / it's only a title\n"),
        ("0 / induction machines\nQ\n", ""),
    ],
)
def test_other_spellings_give_the_same_grid(read, edited, old, new):
    assert read(edited("five.raw", old, new), ".raw") == read(edited("five.raw"), ".raw")


def test_names_may_hold_separators_and_quotes(read, edited):
    assert read(edited("five.raw", "'West'", "'O'Hare, 1/2 '"), ".raw").buses.label[2] == "O'Hare, 1/2"
    assert read(edited("five.raw", "'West'", "'KINGS' CROSS'"), ".raw").buses.label[2] == "KINGS' CROSS"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", 33,", ", 37,", "line 1 .*version 37. Versions 23 to 26 and 29 to 36"),
        (", 50.0", ", 1e-320", "base_hz is out of range"),
        ("90.0", "9O.0", r'line 10 \(load\): PL must be a number, not "9O.0"'),
        ("90.0", "nan", "line 10 .*finite"),
        ("4,5,'1'", "4,6,'1'", r"line 22 \(branch\): bus 6 is not in the bus data"),
        ("5,'Ost'", "4,'Ost'", "line 8 .*bus 4 is listed twice"),
        ("'Ost'", "'Ost", "line 8 .*quote"),
        ("2,'2',45", "2,'1',45", "generator 2:1: this is listed more than once"),
        ("5,2,0,'1',1", "5,2,0,'1',4", "line 29 .*CW must be one of 1, 2, 3"),
        ("Q\n", "4,1,0,1\nQ\n", "line 47: there is data after the last section"),
    ],
)
def test_faults_are_named_by_line(read, edited, old, new, message):
    with pytest.raises(ss.InputError, match=message):
        read(edited("five.raw", old, new), ".raw")


def test_a_file_that_is_cut_short_is_refused_or_noted(read, edited):
    text = edited("five.raw")
    for end in range(text.index("0 / transformers")):
        with pytest.raises(ss.InputError):
            read(text[:end], ".raw")
    assert "ends before its FACTS data" in read(text[: text.index("0 / FACTS")], ".raw").notes[0]
