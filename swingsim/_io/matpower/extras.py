"""What a grid holds and MATPOWER's tables do not, as JSON in the field ``mpc.swingsim``, which MATPOWER ignores.

The tables stay the authority on all that they have, so a case may be edited after it was written.
"""

import json
import re
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from swingsim._base.arrays import Complexes
from swingsim._base.errors import InputError
from swingsim._grid.case.admittance import sum_by_bus
from swingsim._grid.case.tables import ElementTable, Loads, Shunts
from swingsim._grid.grid import Grid
from swingsim._io.grid_parts import frequency

# The columns that refer to buses are there to show that the rows are still those that were written.
_BUS_ROWS = ("bus", "from_bus", "to_bus")
_COLUMNS = {
    "buses": ("name", "label", "star", "area", "zone", "owner", "merged"),
    "branches": ("from_bus", "to_bus", "circuit", "from_shunt", "to_shunt"),
    "generators": ("bus", "id", "kind", "impedance", "step_up", "step_up_tap", "p_share", "q_share", "h", "d", "model"),
    "loads": tuple(column.name for column in fields(Loads)),
    "shunts": tuple(column.name for column in fields(Shunts)),
}


def bus_totals(grid: Grid) -> tuple[Complexes, Complexes]:
    """The constant power and the admittance at each bus that stand for its loads, its shunts and those of its branches.

    A load of constant current counts at the stored voltage.
    """
    loads, shunts = grid.loads.take(grid.loads.in_service), grid.shunts.take(grid.shunts.in_service)
    branches = grid.branches.take(grid.branches.in_service)
    power = sum_by_bus(grid, loads.bus, loads.power + loads.current * grid.buses.voltage[loads.bus])
    places = np.concatenate([loads.bus, shunts.bus, branches.from_bus, branches.to_bus])
    parts = np.concatenate([loads.admittance.conj(), shunts.admittance, branches.from_shunt, branches.to_shunt])
    return power, sum_by_bus(grid, places, parts)


def is_own_number(name: str) -> bool:
    """Whether the name of a bus, an area or a zone can stand in a table as it is."""
    return re.fullmatch(r"[1-9][0-9]{0,8}", name) is not None


def extras_of(grid: Grid) -> dict[str, str]:
    """The JSON text of each part of the field."""
    assumed = [note for note in grid.machine_notes if note.startswith(f"Assumed {grid.base_hz:g} Hz")]
    parts: dict[str, object] = {"grid": {"base_hz": grid.base_hz, "assumed_hz": assumed, "notes": grid.notes}}
    for name, columns in _COLUMNS.items():
        parts[name] = {
            column: (values.view(float) if values.dtype.kind == "c" else values).tolist()
            for column, values in getattr(grid, name).items()
            if column in columns
            and not (name == "buses" and column in ("area", "zone") and all(map(is_own_number, values)))
        }
    return {name: json.dumps(part, separators=(",", ":")) for name, part in parts.items()}


def with_extras(plain: Grid, extras: object, path: Path, base_hz: float | None) -> Grid:
    """The grid of the tables, with the field's values. What the tables have beyond its loads and shunts is added."""
    try:
        whole, *parts = (json.loads(extras[name]) for name in ("grid", *_COLUMNS))  # type: ignore[index]
        hertz, frequency_notes = frequency(float(whole["base_hz"]), base_hz)
        grid = replace(
            plain,
            base_hz=hertz,
            notes=(*map(str, whole["notes"]), *plain.notes),
            machine_notes=tuple(frequency_notes if base_hz else map(str, whole["assumed_hz"])),
            **{name: _table(getattr(plain, name), part) for name, part in zip(_COLUMNS, parts, strict=True)},
        )
    except (InputError, AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(
            f"{path}: mpc.swingsim does not fit the tables, whose rows may have been added, removed or sorted. It "
            "holds names, machine IDs and source impedances. Delete it to read the tables alone."
        ) from None
    power, admittance = (
        np.where(abs(given - known) > 1e-12 * (1 + abs(given)), given - known, 0)
        for given, known in zip(bus_totals(plain), bus_totals(grid), strict=True)
    )
    loads = grid.loads.extended(Loads(np.flatnonzero(power), power[power != 0], id=np.array("")))
    shunts = grid.shunts.extended(Shunts(np.flatnonzero(admittance), admittance[admittance != 0]))
    return replace(grid, loads=loads, shunts=shunts)


def _table(plain: ElementTable, saved: dict[str, list[object]]) -> Any:
    """`plain` with the saved columns, or a `ValueError` if its rows are not those that were saved."""
    types = {column.name: column.metadata["dtype"] for column in fields(plain)}
    columns = {
        name: np.array(values, float).view(complex) if types[name] is np.complex128 else np.array(values, types[name])
        for name, values in saved.items()
    }
    if isinstance(plain, Loads | Shunts):
        return type(plain)(**columns)
    for name, values in columns.items():
        pairs = zip(values.tolist(), getattr(plain, name).tolist(), strict=True)
        if [old for old, new in pairs if old != new and (name in _BUS_ROWS or (name == "name" and is_own_number(old)))]:
            raise ValueError
    return replace(plain, **columns)
