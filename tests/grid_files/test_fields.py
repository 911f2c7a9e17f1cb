"""Fields of grid files that say where an element belongs, what it may carry, and how generators share their bus."""

import numpy as np
import pytest

from swingsim._grid.case.tables import group_of_loads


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


def test_gentpj1_gives_a_classical_machine(read, edited):
    record = "2 'GENTPJ1' 1 7 0.04 0.6 0.06 2.75 0.5 1.9 1.8 0.33 0.5 0.25 0.24 0.15 0.1 0.3 0.02 /"
    generators = read(edited("five.raw"), ".raw", dyr=record).generators
    assert (generators.h[1], generators.d[1], generators.impedance[1]) == pytest.approx((2.75, 0.5, 0.004 + 0.33j))
