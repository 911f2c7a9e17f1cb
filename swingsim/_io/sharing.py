"""How the tool that wrote a case shares the balance of a bus among its generators."""

from dataclasses import replace

import numpy as np

from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._grid.case.checks import LARGEST
from swingsim._grid.grid import Grid
from swingsim._grid.power_flow.balance import balanced_as_stored


def first_at_each_bus(bus: Ints, among: Bools) -> Floats:
    """Weights that give all to the first of the generators `among` at each bus."""
    rows, weight = np.flatnonzero(among), np.zeros(len(bus))
    weight[rows[np.unique(bus[rows], return_index=True)[1]]] = 1
    return weight


def with_equal_reactive_loading(grid: Grid, sharing: Bools, q_min: Floats, q_max: Floats) -> Grid:
    """The grid whose `sharing` generators stand at one fraction of their ranges at each bus, as MATPOWER has them.

    Beside a unit with no limits, the others stay in the middle of theirs. A solved case keeps its stored outputs.
    """
    generators, size = grid.generators, len(grid.buses)
    bus = generators.bus
    sharing = sharing & generators.in_service & np.isin(grid.buses.kind[bus], ("pv", "slack"))

    def total(values: Floats | Bools) -> Floats:
        return np.bincount(bus, np.where(sharing, values, 0), size).astype(float)[bus]

    limited = (abs(q_min) < LARGEST) & (abs(q_max) < LARGEST)
    low, high = np.where(limited, q_min, 0), np.where(limited, q_max, 0)
    weight = np.where(total(~limited) > 0, ~limited, np.maximum(high - low, 0))
    weight = np.where(total(weight) > 0, weight, 1.0) * sharing
    power, several = generators.power.copy(), total(sharing) > 1
    if several.any():
        moved, middle = sharing & several & ~balanced_as_stored(grid)[bus], (low + high) / 2
        power.imag[moved] = middle[moved] + (weight * total(power.imag - middle))[moved] / total(weight)[moved]
    return replace(grid, generators=replace(generators, power=power, q_share=weight))
