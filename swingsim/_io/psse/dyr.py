"""Read the machines of a PSS/E DYR file."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from swingsim._base.errors import InputError, listing
from swingsim._grid.case.checks import machine_names
from swingsim._grid.case.records import DynamicRecord, classical_notes, generator_kind, tally
from swingsim._grid.grid import Grid
from swingsim._io.grid_parts import note_on
from swingsim._io.machine_data import MachineData, with_machines
from swingsim._io.psse.records import Record, layout, split_fields, unquoted
from swingsim._io.text import read_text

_START = "IBUS MODEL ID"
_ROUND_ROTOR = layout(f"{_START} T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d Xl S(1.0) S(1.2)")
_SALIENT_POLE = layout(f"{_START} T'do T''do T''qo H D Xd Xq X'd X''d Xl S(1.0) S(1.2)")
_MACHINES = {
    "GENCLS": layout(f"{_START} H D"),
    "GENROU": _ROUND_ROTOR,
    "GENROE": _ROUND_ROTOR,
    "GENSAL": _SALIENT_POLE,
    "GENSAE": _SALIENT_POLE,
    "GENTPJ1": layout(f"{_START} T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d X''q Xl S(1.0) S(1.2) Kis"),
}


def with_dyr(grid: Grid, path: Path) -> Grid:
    """The grid with the machine data of a DYR file. Detailed machines become classical ones behind X'd."""
    row_of = {name.upper(): row for row, name in enumerate(machine_names(grid))}
    by_row: dict[int, MachineData] = {}
    unknown, repeated, longer = [], [], []
    records = list(_records(read_text(path), str(path)))
    kept = tuple(_as_kept(record, path) for record in records)
    without_rotor: dict[int, MachineData] = {}
    for record, as_kept in zip(records, kept, strict=True):
        if record.kind not in _MACHINES:
            if (kind := generator_kind(record.kind)) and as_kept.machine in row_of:
                without_rotor.setdefault(row_of[as_kept.machine], MachineData(record.kind, kind=kind))
            continue
        name, data = f"{record.integer('IBUS')}:{as_kept.id}", _machine(record)
        if name not in row_of:
            unknown.append(name)
            continue
        if row_of[name] in by_row:
            repeated.append(name)
        if _surplus(record):
            longer.append(name)
        by_row[row_of[name]] = data
    if not by_row and not without_rotor:
        raise _no_machines(grid, path, unknown, kept)
    notes = classical_notes(kept)
    notes += note_on("Ignored the data of {} that the case does not have", "machine", unknown)
    notes += note_on("Ignored the values after H and D in the GENCLS record of {}", "machine", longer)
    notes += note_on("Used the last record of {} with several", "machine", dict.fromkeys(repeated))
    return with_machines(replace(grid, records=kept), without_rotor | by_row, notes)


def _as_kept(record: Record, path: Path) -> DynamicRecord:
    bus = record.text("IBUS")
    if number := re.fullmatch(r"\+?(\d+)\.?0*", bus):
        bus = str(int(number[1]))
    model, values = record.text("MODEL", "unnamed").upper(), tuple(unquoted(field) for field in record.fields[3:])
    return DynamicRecord(model, bus, record.text("ID", "1").upper(), values, path.name, record.line)


def _records(text: str, file: str) -> Iterator[Record]:
    fields: list[str] = []
    start = 0
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip().startswith("@!"):
            continue
        more, ended = split_fields(line)
        start = start if fields else number
        fields += filter(None, more)
        if ended and fields:
            yield _named(Record(file, start, "record", fields, layout(f"{_START} USER")))
            fields = []
    if fields and [field.upper() for field in fields] not in (["Q"], ["0"]):
        raise InputError(f"{file}, line {start}: this record has no closing slash. The file seems to be cut short.")


def _named(record: Record) -> Record:
    model = record.text("MODEL", "unnamed").upper()
    if model == "USRMDL":
        model = record.text("USER", model).upper()
    elif any(unquoted(field).upper() in _MACHINES for field in record.fields[:1] + record.fields[2:]):
        raise record.error("a machine model is named out of place. A slash or a bus number seems to be missing.")
    return replace(record, kind=model[:24], positions=_MACHINES.get(model, record.positions))


def _surplus(record: Record) -> int:
    """Some programs add a value or two to GENCLS. More, or a name among them, would mean a missing slash."""
    more = record.fields[len(record.positions) :]
    harmless = record.kind == "GENCLS" and len(more) <= 2 and all(re.fullmatch(r"[-+\d.EeDd]+", v) for v in more)
    return len(more) * harmless


def _machine(record: Record) -> MachineData:
    if len(record.fields) - _surplus(record) != len(record.positions):
        given, needed = len(record.fields) - 3, len(record.positions) - 3
        raise record.error(f"{record.kind} takes {needed} values after the machine ID, and there are {max(given, 0)}.")
    for name in ("H", "D"):
        if record.number(name) < 0:
            raise record.error(f"{name} must not be negative, and it is {record.number(name):g}.")
    reactance = math.nan if record.kind == "GENCLS" else record.positive("X'd")
    return MachineData(record.kind, record.number("H"), record.number("D"), reactance)


def _no_machines(grid: Grid, path: Path, unknown: list[str], records: tuple[DynamicRecord, ...]) -> InputError:
    if unknown:
        return InputError(
            f"{path}: none of its machines ({listing(unknown, 5)}) is in {grid.name}, "
            f"which has {listing(machine_names(grid), 5) or 'none'}."
        )
    found = f" It holds {tally(records)}." if records else ""
    return InputError(f"{path}: there is no machine record that can be used ({', '.join(_MACHINES)}).{found}")
