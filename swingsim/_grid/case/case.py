"""A power grid as a case file describes it.

To build a model on a grid, start from `operating_point`, in `power_flow/solution.py`. It gives the energized part, in
which every element is in service, with its voltages and powers. `dynamics/machines.py` then gives the machines on the
system base, and `admittance.py` the matrices.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swingsim._base.errors import InputError, counted, suggestion
from swingsim._grid.case.checks import check_grid
from swingsim._grid.case.records import DynamicRecord
from swingsim._grid.case.tables import CaseTables


@dataclass(frozen=True, kw_only=True, repr=False)
class Case(CaseTables):
    """The data of a `Grid`, which is all that the power flow and the models read."""

    notes: tuple[str, ...] = ()
    machine_notes: tuple[str, ...] = ()
    records: tuple[DynamicRecord, ...] = ()

    def __post_init__(self) -> None:
        check_grid(self)

    def __repr__(self) -> str:
        load = self.loads.consumption.real.sum()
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

    @cached_property
    def _bus_rows(self) -> dict[str, int]:
        merged = {name: row for row, names in enumerate(self.buses.merged.tolist()) for name in names.splitlines()}
        return merged | {name: row for row, name in enumerate(self.buses.name.tolist())}


def bus_row(grid: Case, bus: object) -> int:
    """The row of a bus given by its number, by that of a bus merged into it, or by a label that only it has."""
    name = str(bus).strip()
    for spelling in (name, name.removesuffix(".0")):
        if spelling in grid._bus_rows:
            return grid._bus_rows[spelling]
    labelled = np.flatnonzero(grid.buses.label == name)
    if name and len(labelled) == 1:
        return int(labelled[0])
    raise InputError(f'{grid.name} has no bus "{name}".{suggestion(name, grid._bus_rows)}')
