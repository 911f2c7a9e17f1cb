"""Edits of a grid, against the same edits of its file, and the files that are written of it."""

from dataclasses import replace

import pytest
from numpy.testing import assert_allclose

import swingsim as ss
from swingsim._grid.power_flow.solution import operating_point, with_solution

AREAS = ("'Süd', 20.0,2,1", "'Süd', 20.0,2,2", "'Ost',230.0,1,1", "'Ost',230.0,1,2", "5,'1',1,1", "5,'1',1,2")
OFF = ("4,3,'2',0.02,0.09,0.1,0,0,0,0,0,0,0,1", "4,3,'2',0.02,0.09,0.1,0,0,0,0,0,0,0,0")


@pytest.fixture
def grid(read, edited):
    return read(edited("five.raw", *AREAS), ".raw", dyr=edited("five.dyr"))


@pytest.mark.parametrize(
    ("edits", "changes"),
    [
        ({"load_mw": {3: 120}}, ("90.0,30.0", "120,40")),
        ({"load_scale": {"area 1": 1.5}}, ("90.0,30.0", "135,45", "60.0,10.0", "90,15")),
        ({"load_scale": 0.5, "load_mw": {"area 1": 150}}, ("40.0,15.0", "20,7.5")),
        ({"generation_mw": {"2:2": 20}}, ("45.0,0.0", "20,0")),
        ({"generation_mw": {"Area 2": 92}}, ("70.0,5.0", "56,5", "45.0,0.0", "36,0")),
        ({"generation_mw": {2: 140}}, ("70.0,5.0", "90,5", "45.0,0.0", "50,0")),
        ({"generation_scale": {"Süd": 0.8}}, ("70.0,5.0", "56,5", "45.0,0.0", "36,0")),
        ({"transfer_mw": 23, "transfer_from": 1, "transfer_to": "area 2"}, ("70.0,5.0", "56,5", "45.0,0.0", "36,0")),
        ({"outages": "3-4:2"}, OFF),
        ({"outages": ["2:2", "load 4"]}, ("1.0,1,100,50", "1.0,0,100,50", "4,'1',1,1,1,60", "4,'1',0,1,1,60")),
        ({"outages": "area 2"}, ("'Süd', 20.0,2", "'Süd', 20.0,4", "'Ost',230.0,1", "'Ost',230.0,4")),
    ],
)
def test_an_edit_equals_that_edit_of_the_file(grid, read, edited, edits, changes):
    ours, theirs = operating_point(grid.edit(**edits)), operating_point(read(edited("five.raw", *changes), ".raw"))
    assert ours.iterations == 0
    assert_allclose(ours.phasors, theirs.phasors, atol=1e-9)
    assert_allclose(ours.generation, theirs.generation, atol=1e-8)


def test_a_generator_stays_at_the_reactive_limit_at_which_the_case_was_solved(read, edited):
    grid = read(edited("five.raw", "5.0,300,-300", "5.0,300,-10", "45.0,0.0,300,-300", "45.0,0.0,300,-5"), ".raw")
    solved = with_solution(grid, operating_point(grid, reactive_limits=True), active=True)
    assert operating_point(solved.edit(generation_mw={"2:1": 60})).generation[1:] == pytest.approx(
        [0.6 - 0.1j, 0.45 - 0.05j]
    )


def test_a_total_leaves_out_what_no_generator_reaches(grid):
    point = operating_point(grid.edit(outages=["4-3:1", "4-3:2", "4-5"], load_mw={"area 1": 100}))
    assert point.load.real == pytest.approx([0, 0, 1, 0.4])


def test_what_an_edit_cannot_keep_is_noted(grid):
    assert grid.edit(transfer_mw=10, transfer_from="2", transfer_to="1").notes == ()
    assert grid.edit(generation_mw={"2:2": 60}).notes == ("The edit took 1 generator above the maximum output: 2:2.",)
    assert '"1" holds the slack, and gives 78.' in grid.edit(generation_mw={1: 100}).notes[0]
    assert any("past its maximum" in note for note in operating_point(grid.edit(load_scale=1.8)).grid.notes)
    with pytest.raises(ss.SolverError, match=r"After the edit: .* did not converge"):
        grid.edit(load_scale=30, generation_scale=30)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"load_mw": {"area 3": 1}}, 'load_mw: case.raw has no area "3". Its areas are 1, 2'),
        ({"load_mw": {1: 1}}, 'no load in service under "1"'),
        ({"load_mw": 100}, "must give MW by name"),
        ({"load_scale": -1}, "at least 0"),
        ({"generation_mw": {"2:3": 1}}, 'no generator "2:3"'),
        ({"generation_mw": {2: "lots"}}, "must be a finite number"),
        ({"outages": "2:2", "generation_mw": {"2:2": 1}}, "no generator in service"),
        ({"outages": "3-4"}, "outages: name one of the circuits 3-4:1, 3-4:2"),
        ({"outages": "1-2"}, 'no branch in service under "1-2"'),
        ({"outages": "9"}, 'no bus "9"'),
        ({"transfer_mw": 5, "transfer_from": 1}, "needs all of"),
        ({"transfer_mw": 5, "transfer_from": 2, "transfer_to": "2:1"}, "2:1 is in both"),
        ({"outages": "2-5", "transfer_mw": 5, "transfer_from": 2, "transfer_to": 1}, "not all in one island"),
    ],
)
def test_an_edit_that_cannot_be_made_is_refused(grid, edits, message):
    with pytest.raises(ss.InputError, match=message):
        grid.edit(**edits)


def assert_same_grid(ours, theirs):
    for table in ("buses", "branches", "generators", "loads", "shunts"):
        for column, values in getattr(theirs, table).items():
            if values.dtype.kind in "fc":
                assert_allclose(getattr(getattr(ours, table), column), values, rtol=1e-13, err_msg=column)
            else:
                assert getattr(getattr(ours, table), column).tolist() == values.tolist()
    assert [record[:4] for record in ours.records] == [record[:4] for record in theirs.records]
    assert (ours.base_hz, ours.base_mva, ours.notes) == (theirs.base_hz, theirs.base_mva, theirs.notes)


@pytest.fixture
def written(tmp_path):
    def written(grid, change=str):
        case, dynamics = tmp_path / "1 out.m", tmp_path / "out.dyr"
        ss.write_grid(grid, case, dynamics=dynamics, force=True)
        case.write_text(change(case.read_text()))
        return ss.read_grid(case, dynamics=dynamics)

    return written


def test_an_edited_grid_and_its_edited_machines_read_back_the_same(read, edited, written):
    changes = ("90.0,30.0,0,0,0,0", "50,10,25,12,15,-8", "0.2,0,0,0,0,0,0,0,1", "0.2,99,0,0,0.01,0.02,0,0.03,1")
    text = edited("five.raw", *changes, "'West'", "'O'Hare %'", "2,'2',45", "2,'G',45")
    grid = read(text, ".raw", dyr=edited("five.dyr", "'GENSAL' 2", "'GENSAL' G")).edit(outages="3-4:2", load_scale=1.1)
    assert_same_grid(written(grid), grid)
    model = grid.classical().replace(machine_H={"2:G": 3.25})
    assert_allclose(written(model.grid).classical().inertia, model.inertia)
    assert written(model.grid).generators.h[2] == 3.25
    # MATPOWER sees the tables alone.
    plain = written(replace(grid, records=grid.records[:1]), lambda text: text.partition("mpc.swingsim")[0])
    assert_allclose(operating_point(plain).phasors, operating_point(grid).phasors, atol=1e-9)


def test_a_case_alone_keeps_the_machines_that_have_no_record(samples, tmp_path):
    grid = ss.read_grid(samples / "five.m", dynamics=samples / "five.csv")
    ss.write_grid(grid, tmp_path / "out.m")
    assert_same_grid(ss.read_grid(tmp_path / "out.m"), grid)


def test_machines_from_a_table_at_buses_with_names_read_back_the_same(samples, written):
    grid = ss.read_grid(samples / "five.m", dynamics=samples / "five.csv")
    grid = replace(grid, buses=replace(grid.buses, name=["Nord", "Süd 2", "3", "1", "Ost"]))
    ours, theirs = written(grid).classical(), grid.classical()
    assert (ours.nodes, ours.notes) == (theirs.nodes, theirs.notes)
    for name in ("inertia", "damping", "coupling", "power"):
        assert_allclose(getattr(ours, name), getattr(theirs, name))


def test_a_written_case_may_be_edited_but_not_reordered(grid, written):
    more = written(grid, lambda text: text.replace("\t90\t30\t", "\t95\t30\t"))
    assert (more.loads.power[more.loads.bus == 2].sum(), more.generators.id[2]) == (pytest.approx(0.95 + 0.3j), "2")
    with pytest.raises(ss.InputError, match="does not fit the tables"):
        written(grid, lambda text: text.replace("\t4\t5\t0.02", "\t5\t4\t0.02"))


def test_nothing_is_written_unless_all_can_be(grid, samples, tmp_path):
    with pytest.raises(ss.InputError, match="no machine data"):
        ss.write_grid(ss.read_grid(samples / "five.m"), tmp_path / "new.m", dynamics=tmp_path / "new.dyr")
    with pytest.raises(ss.InputError, match="exists already"):
        ss.write_grid(grid, tmp_path / "case.m", dynamics=tmp_path / "machines.dyr")
    assert not list(tmp_path.glob("*.m"))
