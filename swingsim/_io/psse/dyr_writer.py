"""Write the machine data of a grid as a PSS/E DYR file."""

import re
from collections.abc import Iterator

import numpy as np

from swingsim._base.errors import InputError
from swingsim._grid.case.checks import machine_names
from swingsim._grid.case.records import DynamicRecord
from swingsim._grid.grid import Grid

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ED][-+]?\d+)?", re.IGNORECASE)
_VALUES_PER_LINE = 8


def dyr_text(grid: Grid) -> str:
    """Every record that the grid keeps, and a GENCLS record for each machine whose H came from elsewhere."""
    records = [*grid.records, *classical_records(grid)]
    if not records:
        raise InputError(f"{grid.name} has no machine data to write. Read it with dynamics first.")
    return "".join(_text(record) for record in records)


def classical_records(grid: Grid) -> Iterator[DynamicRecord]:
    generators, recorded = grid.generators, {(record.machine, record.model) for record in grid.records}
    for row, name in enumerate(machine_names(grid)):
        h, d = generators.h[row].item(), np.nan_to_num(generators.d[row]).item()
        if (
            generators.kind[row] == "machine"
            and np.isfinite(h)
            and (name.upper(), generators.model[row]) not in recorded
        ):
            yield DynamicRecord(
                "GENCLS", grid.buses.name[generators.bus[row]], generators.id[row], (repr(h), repr(d)), "", 0
            )


def _text(record: DynamicRecord) -> str:
    values = [_field(value) for value in record.values]
    lines = (" ".join(values[start : start + _VALUES_PER_LINE]) for start in range(0, len(values), _VALUES_PER_LINE))
    return f"{_field(record.bus)} '{record.model}' {_field(record.id)}  " + "\n    ".join(lines) + " /\n"


def _field(text: str) -> str:
    quote = '"' if "'" in text else "'"
    return text if _NUMBER.fullmatch(text) else f"{quote}{text}{quote}"
