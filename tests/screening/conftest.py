from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import swingsim as ss

WSCC9 = Path(__file__).resolve().parents[2] / "scenarios" / "wscc9"


@pytest.fixture(scope="session")
def rated_grid():
    """The 9-bus system with its controls, and a rating for each line."""
    grid = ss.read_grid(WSCC9 / "wscc9.m", dynamics=WSCC9 / "wscc9.dyr", base_hz=60)
    return replace(grid, branches=replace(grid.branches, rating=np.r_[np.full(3, np.inf), np.full(6, 1.5)]))


@pytest.fixture(scope="session")
def detailed(rated_grid):
    return rated_grid.detailed()


@pytest.fixture(scope="session")
def machine():
    """A lossless, undamped machine on an infinite bus, over two parallel lines."""
    lines = [("g", "bus"), ("g", "bus")]
    return ss.Network(
        ["g", "bus"], lines, power={"g": 0.8}, inertia=0.03, damping=0.0, fixed={"bus": True}, coupling=[1.2, 0.6]
    )
