"""What the readers of all grid formats need in order to assemble a grid."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import MISSING, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from swingsim._base.arrays import Floats
from swingsim._grid.case.checks import note_on
from swingsim._grid.case.tables import Branches, Buses, ElementTable, Generators, Texts
from swingsim._network.values import node_name

DEFAULT_HZ = 60.0
# A branch without impedance has no admittance matrix. This keeps its two buses within a few thousandths of a degree.
JUMPER_REACTANCE = 1e-5

Row = dict[str, Any]  # of a table, whose columns each have their own type
_Table = TypeVar("_Table", bound=ElementTable)


def table_of(kind: type[_Table], rows: Sequence[Row]) -> _Table:
    """A table from one dictionary per row, in which columns that have a default may be absent."""
    columns = {
        column.name: [
            row[column.name] if column.default is MISSING else row.get(column.name, column.default) for row in rows
        ]
        for column in fields(kind)
    }
    return kind(**columns)


def frequency(in_file: float | None, chosen: float | None) -> tuple[float, list[str]]:
    """The nominal frequency to use, with a note unless it is that of the file or fills a gap by the user's choice."""
    if chosen is None and in_file is None:
        return DEFAULT_HZ, [
            f"Assumed {DEFAULT_HZ:g} Hz, since the file gives no frequency. Set base_hz to change that."
        ]
    if chosen is not None and in_file not in (None, chosen):
        return chosen, [f"Used {chosen:g} Hz in place of the {in_file:g} Hz in the file."]
    return chosen or in_file or DEFAULT_HZ, []


def rating_of(given: ArrayLike, base_mva: float) -> Floats:
    """Ratings in per unit. Files write 0 for a branch that has none."""
    values = np.asarray(given, float)
    with np.errstate(over="ignore"):
        return np.where(values > 0, values / base_mva, np.inf)


def group_names(values: Iterable[object]) -> Texts:
    """Areas, zones or owners as text, which is empty where one is missing."""
    names = (node_name(value)[:120] for value in values)
    return np.array(["" if name in ("None", "nan", "<NA>") else name for name in names], str)


def numbered(keys: Iterable[Hashable]) -> list[str]:
    """Identifiers "1", "2", ... that count the occurrences of each key so far."""
    seen: Counter[Hashable] = Counter()
    identifiers = []
    for key in keys:
        seen[key] += 1
        identifiers.append(str(seen[key]))
    return identifiers


def bus_pairs(branches: Branches) -> list[tuple[int, int]]:
    """The ends of each branch, in an order that does not depend on its direction."""
    low, high = np.sort([branches.from_bus, branches.to_bus], axis=0).tolist()
    return list(zip(low, high, strict=True))


def without_zero_impedance(branches: Branches, buses: Buses) -> tuple[Branches, list[str]]:
    """Give each branch that has no impedance a very small reactance."""
    zero = branches.impedance == 0
    used = branches.take(zero & branches.in_service)
    names = (f"{start}-{end}" for start, end in zip(buses.name[used.from_bus], buses.name[used.to_bus], strict=True))
    notes = note_on(f"Assumed x = {JUMPER_REACTANCE:g} p.u. for {{}} with zero impedance", "branch", names, "branches")
    return replace(branches, impedance=np.where(zero, 1j * JUMPER_REACTANCE, branches.impedance)), notes


def without_open_loops(branches: Branches, buses: Buses) -> tuple[Branches, list[str]]:
    """Leave out the branches that are out of service and lead from a bus to itself."""
    loops = (branches.from_bus == branches.to_bus) & ~branches.in_service
    sentence = "Left out {} from a bus to itself, at bus"
    return branches.take(~loops), note_on(
        sentence, "open branch", buses.name[branches.from_bus[loops]], "open branches"
    )


def set_point_notes(generators: Generators, buses: Buses) -> list[str]:
    """A note on buses whose generators ask for different voltages."""
    holding = generators.take(generators.in_service & np.isin(buses.kind[generators.bus], ("pv", "slack")))
    held = np.zeros(len(buses))
    held[holding.bus] = holding.voltage
    disputed = np.unique(holding.bus[held[holding.bus] != holding.voltage])
    return note_on(
        "Used the last voltage set point at {} whose generators disagree", "bus", buses.name[disputed], "buses"
    )
