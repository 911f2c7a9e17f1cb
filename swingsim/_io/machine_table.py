"""Read machine data from a table, with one row per machine."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, listing
from swingsim._grid.case.case import bus_row
from swingsim._grid.case.tables import GENERATOR_KINDS
from swingsim._grid.grid import Grid
from swingsim._io.grid_parts import note_on
from swingsim._io.headers import IMPEDANCE, PER_UNIT
from swingsim._io.machine_data import MachineData, with_machines
from swingsim._io.table import Table, cell_name, read_table

_COLUMNS = {
    "bus": ("gen_bus", "bus_number", "bus_i", "node"),
    "id": ("machine_id", "gen_id", "unit"),
    "h": ("inertia_constant", "inertia"),
    "d": ("damping",),
    "x'": ("x'd", "xdp", "xd_prime", "xd1"),
    "x": ("zx", "reactance"),
    "xd": (),
    "x''": ("x''d", "xdpp", "xd2"),
    "r": ("ra", "zr", "resistance"),
    "mbase": ("base_mva", "mva", "rating", "sn"),
    "kind": (),
}
_UNITS = {"h": dict.fromkeys(("s", "sec", "seconds", "mws/mva", "mj/mva"), 1.0), "mbase": {"mva": 1.0, "kva": 1e-3}}
_UNITS |= dict.fromkeys(("x", "r"), IMPEDANCE)


def with_machine_table(grid: Grid, path: Path) -> Grid:
    """The grid with the machines of a table. Values are on each machine's MBASE, which the table may also set."""
    table = _with_transient_reactance(read_table(path, _COLUMNS, required=("bus", "h"), role="machines"))
    kinds = [kind.strip().lower() or "machine" for kind in table.text("kind")]
    h, d, x, r, mbase = (_values(table, column) for column in ("h", "d", "x", "r", "mbase"))
    at_bus = defaultdict(list)
    for row, bus in enumerate(grid.generators.bus.tolist()):
        at_bus[bus].append(row)
    by_row: dict[int, MachineData] = {}
    for index, (bus, machine) in enumerate(zip(table.names("bus"), table.text("id"), strict=True)):
        try:
            row = _generator_row(grid, at_bus[bus_row(grid, bus)], bus, cell_name(machine))
        except InputError as error:
            raise table.error(index, str(error)) from None
        if row in by_row:
            raise table.error(index, f"machine {bus}:{grid.generators.id[row]} is also in an earlier row.")
        if kinds[index] not in GENERATOR_KINDS:
            raise table.error(index, f'kind must be one of {listing(GENERATOR_KINDS)}, not "{kinds[index]}".')
        if kinds[index] == "machine" and np.isnan(h[index]):
            raise table.error(index, "h is empty, and a synchronous machine needs it.")
        if np.isnan(x[index]) and not np.isnan(r[index]):
            raise table.error(index, "r is given without x, and an impedance needs both.")
        by_row[row] = MachineData("table", h[index], d[index], x[index], r[index], mbase[index], kinds[index])
    return with_machines(grid, by_row, note_on("Ignored {} of the machine table", "column", table.ignored))


def _values(table: Table, column: str) -> Floats:
    values = table.numbers(column, needed=column == "h" and "kind" not in table, units=_UNITS.get(column, PER_UNIT))
    positive = column in ("x", "mbase")
    for index in np.flatnonzero(values <= 0 if positive else values < 0).tolist():
        raise table.error(index, f"{column} must be {'positive' if positive else '0 or more'}, not {values[index]:g}.")
    return values


def _with_transient_reactance(table: Table) -> Table:
    """The table whose "x" is X'. Beside that column, one called X is the synchronous reactance."""
    given = [column for column in ("x'", "x", "xd", "x''") if column in table]
    titles = [table.header[table.places[column]] for column in given]
    if not given:
        return table
    if given[0] not in ("x'", "x"):
        raise InputError(
            f'{table.name}: column "{titles[0]}" may be the synchronous or the subtransient reactance. A classical '
            'machine needs the transient one, X\'d. Call that column "x".'
        )
    return replace(table, places=table.places | {"x": table.places[given[0]]}, ignored=table.ignored + titles[1:])


def _generator_row(grid: Grid, rows: list[int], bus: str, machine: str) -> int:
    """Which of the generators at a bus is meant. Where only one runs, it needs no identifier."""
    generators = grid.generators
    if not rows:
        raise InputError(f"bus {bus} has no generator.")
    if machine:
        meant = [row for row in rows if generators.id[row].upper() == machine.strip("'\" ").upper()]
    else:
        meant = [row for row in rows if generators.in_service[row]] or rows
    if len(meant) != 1:
        problem = f'no machine "{machine}"' if machine else "several machines"
        raise InputError(f'bus {bus} has {problem}. Give one of {listing(generators.id[rows])} in the column "id".')
    return meant[0]
