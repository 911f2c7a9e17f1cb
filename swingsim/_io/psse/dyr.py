"""Read the machines of a PSS/E DYR file."""

import math
import re
from dataclasses import replace
from pathlib import Path

from swingsim._base.errors import InputError, listing
from swingsim._grid.case.checks import machine_names
from swingsim._grid.case.records import DynamicRecord, classical_notes, family, generator_kind, tally
from swingsim._grid.grid import Grid
from swingsim._io.grid_parts import note_on
from swingsim._io.machine_data import MachineData, with_machines
from swingsim._io.psse.records import Record, layout, split_fields, unquoted
from swingsim._io.text import read_text

_START = "IBUS MODEL ID"
_ANY = layout(f"{_START} USER")
_BUS = re.compile(r"""[-+]?\d+\.?0*|(['"]).*\1""")
_MODEL = re.compile(r"[A-Za-z][\w-]{3,}")
_QUOTED_MODEL = re.compile(rf"""['"]{_MODEL.pattern} *['"]""")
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
    records, text_notes = _records(read_text(path), str(path))
    kept = tuple(_as_kept(record, path) for record in records)
    without_rotor: dict[int, MachineData] = {}
    for record, as_kept in zip(records, kept, strict=True):
        if record.kind not in _MACHINES:
            if (kind := generator_kind(record.kind)) and as_kept.machine in row_of:
                without_rotor.setdefault(row_of[as_kept.machine], MachineData(record.kind, kind=kind))
            continue
        name, data = as_kept.machine, _machine(record)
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
    notes = text_notes + classical_notes(kept)
    notes += note_on("Ignored the data of {} that the case does not have", "machine", unknown)
    notes += note_on("Ignored the values after H and D in the GENCLS record of {}", "machine", longer)
    notes += note_on("Used the last record of {} with several", "machine", dict.fromkeys(repeated))
    return with_machines(replace(grid, records=kept), without_rotor | by_row, notes)


def _as_kept(record: Record, path: Path) -> DynamicRecord:
    bus = record.text("IBUS").upper()
    if number := re.fullmatch(r"\+?(\d+)\.?0*", bus):
        bus = str(int(number[1]))
    model, values = record.text("MODEL", "unnamed").upper(), tuple(unquoted(field) for field in record.fields[3:])
    return DynamicRecord(model, bus, record.text("ID", "1").upper(), values, path.name, record.line)


def _records(text: str, file: str) -> tuple[list[Record], list[str]]:
    """The records, with notes on what stands between them. Neither text nor a lost slash may swallow a record."""
    found: list[tuple[int, list[str]]] = []
    stray, unclosed, is_open = [], [], False
    for number, line in enumerate(text.split("\n"), 1):
        more, ended = split_fields("" if line.lstrip().startswith("@!") else line)
        more = [field for field in more if field]
        if is_open and _starts_record(more) and not _awaits_name(found[-1][1], more):
            unclosed.append(found[-1][0])
            is_open = False
        if is_open:
            found[-1][1].extend(more)
        elif _is_record(more):
            found.append((number, more))
            is_open = True
        elif more and [field.upper() for field in more] not in (["Q"], ["0"]):
            stray.append(f'"{line.strip()[:40]}" in line {number}')
        is_open &= not ended
    if is_open and found[-1][1] != ["0"]:
        raise InputError(f"{file}, line {found[-1][0]}: this record has no closing slash. It seems to be cut short.")
    notes = note_on("Ignored the text of {} between DYR records", "line", stray)
    notes += note_on("Assumed the closing slash of {}, in line", "DYR record", unclosed)
    return [_named(Record(file, start, "record", fields, _ANY)) for start, fields in found if fields != ["0"]], notes


def _is_record(fields: list[str]) -> bool:
    """Whether a line that follows a slash begins with a bus, or quotes a model and is no comment."""
    if not fields or fields[0][0] in "#!*%":
        return False
    return _BUS.fullmatch(fields[0]) is not None or any(_QUOTED_MODEL.fullmatch(field) for field in fields)


def _starts_record(fields: list[str]) -> bool:
    """Whether a line begins with a bus and a model. An ID among the values of a record is too short for a model."""
    if len(fields) < 2 or not _MODEL.fullmatch(unquoted(fields[1])):
        return False
    return _is_record(fields[:2])


def _awaits_name(fields: list[str], more: list[str]) -> bool:
    """Whether a name on the next line may belong to a user-written model: its own, or one among its values."""
    if len(fields) < 2 or not unquoted(fields[1]).upper().startswith("USR"):
        return False
    model = unquoted(more[1]).upper()
    return len(fields) < 4 or not (model.startswith("USR") or generator_kind(model) or family(model) != "other record")


def _named(record: Record) -> Record:
    model = record.text("MODEL", "unnamed").upper()
    if model == "USRMDL":
        model = record.text("USER", model).upper()
        if model == "GENTPJU1":
            # GENTPJ1 before it was built into PSS/E. Six counts stand between its name and the same values.
            model, (bus, _, machine) = "GENTPJ1", record.fields[:3]
            record = replace(record, fields=[bus, model, machine, *record.fields[10:]])
    elif any(unquoted(field).upper() in _MACHINES for field in record.fields[:1] + record.fields[2:]):
        raise record.error("a machine model is named out of place. A slash or a bus number seems to be missing.")
    elif not _MODEL.fullmatch(model) and (quoted := next(filter(_QUOTED_MODEL.fullmatch, record.fields), None)):
        raise record.error(f"{quoted} is out of place. A record starts with its bus, and then names its model.")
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
