"""Cut a RAW file into its sections and records.

A section is known by its position alone, since writers word the comments between sections as they please.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from swingsim._base.errors import InputError
from swingsim._io.psse.records import Record, layout, split_fields, unquoted

VERSIONS = range(31, 36)
_RATES = "RATE " * 12
_SECTIONS = (
    *("bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area"),
    *("two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line", "zone"),
    *("inter-area transfer", "owner", "FACTS", "switched shunt", "GNE", "induction machine", "substation"),
)
_FIRST_VERSION_WITH = {"switching device": 34, "induction machine": 33, "substation": 34}

# The fields of each kind of record, up to the last that is read, by the first version that has them in this order.
_FIELDS = {
    "header": {0: "IC SBASE REV XFRRAT NXFRAT BASFRQ"},
    "bus": {31: "I NAME BASKV IDE AREA ZONE OWNER VM VA"},
    "load": {
        31: "I ID STAT AREA ZONE PL QL IP IQ YP YQ",
        34: "I ID STAT AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF",
    },
    "fixed shunt": {31: "I ID STAT GL BL"},
    "generator": {
        31: "I ID PG QG QT QB VS IREG MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB O1 F1 O2 F2 O3 F3 O4 F4 WMOD",
        35: "I ID PG QG QT QB VS IREG NREG MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB BASLOD O1 F1 O2 F2 O3 F3 O4 F4 WMOD",
    },
    "branch": {
        31: "I J CKT R X B RATEA RATEB RATEC GI BI GJ BJ STAT",
        34: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ STAT",
    },
    "switching device": {34: f"I J CKT X {_RATES} STAT"},
    "transformer": {
        31: "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT",
        34: "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT O1 F1 O2 F2 O3 F3 O4 F4 VECGRP ZCOD",
    },
    "transformer impedance": {31: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"},
    "transformer winding": {
        31: "WINDV NOMV ANG RATA RATB RATC COD CONT RMA RMI VMA VMI NTP TAB",
        34: f"WINDV NOMV ANG {_RATES} COD CONT RMA RMI VMA VMI NTP TAB",
        35: f"WINDV NOMV ANG {_RATES} COD CONT NODE RMA RMI VMA VMI NTP TAB",
    },
    "area": {31: "I ISW PDES"},
    "two-terminal DC": {31: "NAME MDC"},
    "VSC DC": {31: "NAME MDC"},
    "multi-terminal DC": {31: "NAME NCONV NDCBS NDCLN MDC"},
    "FACTS": {31: "NAME I J MODE"},
    "switched shunt": {
        31: "I MODSW VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        32: "I MODSW ADJM STAT VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        35: "I ID MODSW ADJM STAT VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT",
    },
    "GNE": {31: "NAME MODEL NTERM"},
    "induction machine": {33: "I ID STAT"},
    "substation switch": {34: "NI NJ CKT NAME TYPE STAT"},
}

Entry = list[Record]


@dataclass(frozen=True)
class RawFile:
    """The entries of each section. An entry has one record for each of its lines."""

    header: Record
    version: int
    entries: dict[str, list[Entry]]
    notes: list[str]

    def records(self, section: str) -> list[Record]:
        """The first line of each entry."""
        return [entry[0] for entry in self.entries[section]]


def split_sections(text: str, file: str) -> RawFile:
    """Find the sections of a RAW file, or say where it is cut short or of a version that cannot be read."""
    lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!"))
    number, first = next(((number, line) for number, line in lines if line.strip()), (1, ""))
    header = Record(file, number, "header", split_fields(first)[0], layout(_FIELDS["header"][0]))
    raw = RawFile(header, _version(header), defaultdict(list), [])
    if not header.text("REV"):
        raw.notes.append(f"Assumed RAW version {raw.version}, since the file gives none.")
    for _title in range(2):
        next(lines, None)
    reader = _Reader(lines, file, raw.version)
    reader.skip_system_wide_data()
    for section in _SECTIONS:
        if raw.version < _FIRST_VERSION_WITH.get(section, 0):
            continue
        if reader.ahead is None and _SECTIONS.index(section) > _SECTIONS.index("transformer"):
            if _SECTIONS.index(section) <= _SECTIONS.index("switched shunt"):
                raw.notes.append(
                    f"Assumed no further data: the file ends before its {section} data, with no closing Q."
                )
            break
        while not reader.at_end_of(section):
            raw.entries[section].append(reader.entry(section))
    reader.require_end()
    return raw


def _version(header: Record) -> int:
    advice = f"Versions {VERSIONS[0]} to {VERSIONS[-1]} can be read; save the case as one of them."
    if not header.fields:
        raise header.error("the file has no header, so it is not a RAW file.")
    if header.code("IC", (0, 1), 0) == 1:
        raise header.error("IC = 1 marks changes to another case, and a whole case is needed.")
    if len(header.fields) < 3:
        raise header.error(f"there is no version number, as in RAW files of version 30 and older. {advice}")
    if (version := header.integer("REV", 33)) not in VERSIONS:
        raise header.error(f"this is RAW version {version}. {advice}")
    return version


class _Reader:
    """The lines that hold data, with one line of look-ahead."""

    def __init__(self, lines: Iterator[tuple[int, str]], file: str, version: int) -> None:
        self._lines = ((number, fields) for number, line in lines if (fields := split_fields(line)[0]))
        self._file, self._version = file, version
        self._layouts = {
            kind: layout(by_version[max(since for since in by_version if since <= version)])
            for kind, by_version in _FIELDS.items()
            if min(by_version) <= version
        }
        self.ahead = next(self._lines, None)

    def take(self, kind: str) -> Record:
        if self.ahead is None or self._first_field() == "Q":
            raise InputError(f"{self._file}: the file ends within its {kind} data. It seems to be cut short.")
        record = Record(self._file, self.ahead[0], kind, self.ahead[1], self._layouts.get(kind, {}))
        self.ahead = next(self._lines, None)
        if stray := next((field for field in record.fields if _is_unclosed(field)), None):
            raise record.error(f"the quote that opens {stray[:40]} is not closed.")
        return record

    def at_end_of(self, section: str) -> bool:
        """Whether the section ends here. Its closing 0 is consumed. A Q stays, and so ends all that follow."""
        first = self._first_field()
        if unquoted(first) == "0":
            self.take(section)
            return True
        return first == "Q"

    def require_end(self) -> None:
        while unquoted(self._first_field()) == "0":
            self.take("last")
        if self.ahead is not None and self._first_field() != "Q":
            raise InputError(
                f"{self._file}, line {self.ahead[0]}: there is data after the last section of version {self._version}. "
                "The version in the header may be wrong, or a line with 0 may be one too many."
            )

    def skip_system_wide_data(self) -> None:
        """From version 34, solver settings may come first, each line under a keyword."""
        first = self._first_field()
        if self._version >= 34 and (first == "0" or first.isalpha()):
            self._until_end("system-wide")

    def entry(self, section: str) -> Entry:
        first = self.take(section)
        match section:
            case "transformer":
                windings = 3 if first.integer("K", 0) else 2
                return [first, self.take("transformer impedance"), *self._several("transformer winding", windings)]
            case "two-terminal DC" | "VSC DC":
                return [first, *self._several(section, 2)]
            case "multi-terminal DC":
                return [first, *self._several(section, sum(first.integer(n) for n in ("NCONV", "NDCBS", "NDCLN")))]
            case "impedance correction":
                return self._correction_table(first)
            case "GNE":
                after_buses = 3 + max(first.integer("NTERM", 1), 0)
                sizes = replace(first, fields=first.fields[after_buses:], positions=layout("NREAL NINTG NCHAR"))
                value_lines = sum(math.ceil(sizes.integer(name, 0) / 10) for name in sizes.positions)
                return [first, *self._several(section, 1 + value_lines)]
            case "substation":
                parts = ("substation node", "substation switch", "substation terminal")
                return [first, *(record for part in parts for record in self._until_end(part))]
        return [first]

    def _correction_table(self, first: Record) -> Entry:
        """From version 34, a table runs on over full lines of six points, until a point of zeros."""
        entry, values = [first], first.fields[1:]
        while self._version >= 34 and len(values) >= 18 and any(value.strip("+-0.Ee") for value in values[-3:]):
            if self.ahead is None or len(self.ahead[1]) % 3:
                break
            entry.append(self.take(first.kind))
            values = entry[-1].fields
        return entry

    def _several(self, kind: str, count: int) -> Entry:
        return [self.take(kind) for _ in range(count)]

    def _until_end(self, kind: str) -> Entry:
        records = []
        while not self.at_end_of(kind):
            records.append(self.take(kind))
        return records

    def _first_field(self) -> str:
        return self.ahead[1][0].upper() if self.ahead else ""


def _is_unclosed(field: str) -> bool:
    return field.startswith(("'", '"')) and (len(field) == 1 or field[-1] != field[0])
