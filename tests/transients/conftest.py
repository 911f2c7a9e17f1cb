from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import swingsim as ss

WSCC9 = Path(__file__).resolve().parents[2] / "scenarios" / "wscc9"


@pytest.fixture(scope="session")
def grid():
    """The textbook 9-bus system."""
    return ss.read_grid(WSCC9 / "wscc9.m", dynamics=WSCC9 / "machines.csv", base_hz=60)


@pytest.fixture(scope="session")
def awkward_grid(grid):
    """The same at 50 Hz, with damping, a tap, a phase shifter, and a series capacitor in line 5–7 at a new bus 10."""

    def with_row(table, row, **values):
        table = table.take(np.append(np.arange(len(table)), row))
        return replace(table, **{key: [*getattr(table, key)[:-1], value] for key, value in values.items()})

    buses = with_row(grid.buses, 6, name="10")
    branches = with_row(grid.branches, 5, from_bus=9, to_bus=6, impedance=-0.06j, charging=0.0)
    row = np.arange(len(branches))
    branches = replace(
        branches,
        to_bus=np.where(row == 5, 9, branches.to_bus),
        tap=np.where(row == 4, 0.97, 1.0),
        shift=np.where(row == 4, 0.08, 0.0),
    )
    return replace(grid, buses=buses, branches=branches, generators=replace(grid.generators, d=4.0), base_hz=50.0)


@pytest.fixture(scope="session")
def machine():
    """A lossless, undamped machine on an infinite bus, over two parallel lines."""
    lines = [("g", "bus"), ("g", "bus")]
    return ss.Network(
        ["g", "bus"], lines, power={"g": 0.8}, inertia=0.03, damping=0.0, fixed={"bus": True}, coupling=[1.2, 0.6]
    )


@pytest.fixture(scope="session")
def ring():
    return ss.ring(10, inertia=0.5, frustration=0.1, power={1: 0.7, 2: -0.7})
