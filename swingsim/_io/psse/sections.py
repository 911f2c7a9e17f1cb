"""Cut a RAW file into its sections and records.

A section is known by its position alone, since writers word the comments between sections as they please.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from swingsim._base.errors import InputError
from swingsim._io.psse.layouts import layouts_of, sections_of, switched_shunt_layout, version_of
from swingsim._io.psse.records import Record, layout, split_fields, unquoted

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
    header = Record(file, number, "header", split_fields(first)[0], layouts_of(0)["header"])
    body, remark = _without_closing_remark(list(lines)[2:])  # after the two titles
    first_bus = next((fields for _, line in body if (fields := split_fields(line)[0])), [])
    version = version_of(header, first, first_bus, text)
    notes = [] if header.integer("REV", 0) else [f"Assumed RAW version {version}, since the header gives none."]
    notes += remark
    if (raw := _read(header, body, version, notes)) is None:
        notes.append("Read the file as version 35, since it lacks the sections of the version 36 in its header.")
        raw = _read(header, body, 35, notes)
    assert raw is not None
    if header.code("IC", (0, 1), 0) == 1:
        if not any(bus.integer("IDE", 1) == 3 for bus in raw.records("bus")) or not raw.entries["generator"]:
            raise header.error("IC = 1 marks changes to another case, and a whole case is needed.")
        notes.append("Read the file as a whole case, although IC = 1 marks it as changes to another.")
    return raw


def _without_closing_remark(body: list[tuple[int, str]]) -> tuple[list[tuple[int, str]], list[str]]:
    """Some programs sign off in words where the Q belongs."""
    end, start = len(body), 0
    while end and not _is_data(fields := split_fields(body[end - 1][1])[0]):
        end -= 1
        start = body[end][0] if fields else start
    if not start or not end or fields != ["0"]:
        return body, []
    return body[:end], [f"Ignored the text from line {start} on, which follows the last section."]


def _is_data(fields: list[str]) -> bool:
    """Whether a line is the closing Q, or has as many numbers and quoted names as words."""
    values = sum(
        re.fullmatch(r"""[-+.]*\d[.\d]*([ED][-+]?\d+)?|['"].*|Q|""", field.upper()) is not None for field in fields
    )
    return 2 * values >= len(fields) > 0


def _read(header: Record, body: list[tuple[int, str]], version: int, notes: list[str]) -> RawFile | None:
    """None if generators stand where version 36 has its droop controls, whose records start with a name."""
    raw, reader = RawFile(header, version, defaultdict(list), notes), _LineReader(iter(body), header.file, version)
    reader.skip_system_wide_data()
    sections = sections_of(version)
    for place, section in enumerate(sections):
        if reader.ahead is None and place > sections.index("transformer" if "transformer" in sections else "branch"):
            if place <= max(sections.index("switched shunt"), sections.index("multi-terminal DC")):
                notes.append(f"Assumed no further data: the file ends before its {section} data, with no closing Q.")
            break
        if section == "voltage droop control" and reader.at_a_bus_number():
            return None
        while not reader.at_end_of(section):
            raw.entries[section].append(reader.entry(section))
    reader.require_end()
    return raw


class _LineReader:
    """The lines that hold data, with one line of look-ahead."""

    def __init__(self, lines: Iterator[tuple[int, str]], file: str, version: int) -> None:
        self._lines = ((number, fields) for number, line in lines if (fields := split_fields(line)[0]))
        self._file, self._version = file, version
        self._layouts = layouts_of(version)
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

    def at_a_bus_number(self) -> bool:
        return self._first_field().isdigit() and self._first_field() != "0"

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
            case "two-terminal DC":
                return [first, *self._several("DC converter", 2)]
            case "VSC DC":
                return [first, *self._several("VSC converter", 2)]
            case "multi-terminal DC":
                converters = self._several("DC converter", first.integer("NCONV"))
                return [first, *converters, *self._several(section, first.integer("NDCBS") + first.integer("NDCLN"))]
            case "switched shunt":
                return [replace(first, positions=switched_shunt_layout(first.fields, self._version))]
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
            if self.ahead is None or not _continues_table(self.ahead[1]):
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


def _continues_table(fields: list[str]) -> bool:
    """A new table has its number before two points or more, and a line that goes on may omit its closing zeros."""
    is_new = fields[0].isdigit() and len(fields) >= 5 and len(fields) % 3 and fields[2].strip("+-0.Ee")
    return not is_new and len(fields) > 1


def _is_unclosed(field: str) -> bool:
    return field.startswith(("'", '"')) and (len(field) == 1 or field[-1] != field[0])
