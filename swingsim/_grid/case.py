"""A power grid as a case file describes it.

To build a model on a grid, start from `swingsim._grid.power_flow.operating_point`. It gives the energized part, in
which every element is in service, with its voltages and powers. `swingsim._grid.machines.machines` then gives the
machines on the system base, and `swingsim._grid.admittance` the matrices.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from swingsim._base.errors import InputError, counted, suggestion
from swingsim._grid.checks import check_grid
from swingsim._grid.tables import Branches, Buses, Generators, Loads, Shunts

if TYPE_CHECKING:
    import xarray as xr

    from swingsim._grid.model import GridNetwork


@dataclass(frozen=True, kw_only=True, repr=False)
class Grid:
    """An AC power grid, as `read_grid` returns it. It is immutable and can be pickled.

    Each table has one read-only numpy array per column, in per unit on `base_mva` and in radians, and keeps the
    elements that are out of service. ``pandas.DataFrame(dict(grid.branches.items()))`` shows one.

    Attributes:
        buses, branches, generators, loads, shunts: The tables.
        base_mva: The system base.
        base_hz: The nominal frequency.
        name: The name of the file.
        notes: What was ignored or assumed in reading the network, one sentence each.
        machine_notes: The same for what bears only on the dynamics, such as exciters and governors.
    """

    buses: Buses
    branches: Branches
    generators: Generators
    loads: Loads = field(default_factory=lambda: Loads(np.empty(0, np.int64), np.empty(0, np.complex128)))
    shunts: Shunts = field(default_factory=lambda: Shunts(np.empty(0, np.int64), np.empty(0, np.complex128)))
    base_mva: float = 100.0
    base_hz: float = 60.0
    name: str = "grid"
    notes: tuple[str, ...] = ()
    machine_notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_grid(self)

    def __repr__(self) -> str:
        load = (self.loads.power + self.loads.current + self.loads.admittance).real[self.loads.in_service].sum()
        parts = [
            counted(int((~self.buses.star).sum()), "bus", "buses"),
            counted(len(self.branches), "branch", "branches"),
            counted(len(self.generators), "generator"),
            f"{load * self.base_mva:,.6g} MW of load",
            f"base {self.base_mva:g} MVA",
            f"{self.base_hz:g} Hz",
        ]
        if notes := len(self.notes) + len(self.machine_notes):
            parts.append(counted(notes, "note"))
        return f"<Grid {self.name!r}: {', '.join(parts)}>"

    def islands(self) -> dict[str, tuple[str, ...]]:
        """The buses of each energized island, the largest first. An island is named after its slack bus."""
        from swingsim._grid.islands import islands

        return islands(self)

    def island(self, bus: str | int) -> "Grid":
        """The grid of the island that holds `bus`."""
        from swingsim._grid.islands import island

        return island(self, bus)

    def classical(self, *, power_flow: "xr.Dataset | None" = None) -> "GridNetwork":
        """The classical model: one node per machine, named ``BUS:ID``, with every bus reduced away.

        Loads become admittances. The grid must be one island, and the model rests at its power flow.

        Args:
            power_flow: A result of `power_flow` for this grid, such as one with a loop flow, to rest at instead.
        """
        from swingsim._grid.classical import classical

        return classical(self, power_flow=power_flow)

    def structure_preserving(
        self, *, power_flow: "xr.Dataset | None" = None, load_damping: float = 1.0
    ) -> "GridNetwork":
        """The structure-preserving model: a first-order node per bus, and a node with inertia per machine.

        Voltage magnitudes are held at the power flow, at which the model rests. The grid must be one island.

        Args:
            power_flow: A result of `power_flow` for this grid, such as one with a loop flow, to rest at instead.
            load_damping: The percent by which a load grows for one percent of frequency.
        """
        from swingsim._grid.structure_preserving import structure_preserving

        return structure_preserving(self, power_flow=power_flow, load_damping=load_damping)

    @cached_property
    def _bus_rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.buses.name.tolist())}


def bus_row(grid: Grid, bus: object) -> int:
    """The row of a bus given by its number, as text or not, or by a label that only it has."""
    name = str(bus).strip()
    for spelling in (name, name.removesuffix(".0")):
        if spelling in grid._bus_rows:
            return grid._bus_rows[spelling]
    labelled = np.flatnonzero(grid.buses.label == name)
    if name and len(labelled) == 1:
        return int(labelled[0])
    raise InputError(f'{grid.name} has no bus "{name}".{suggestion(name, grid._bus_rows)}')
