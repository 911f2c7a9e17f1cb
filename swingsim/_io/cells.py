"""A text file, a workbook or a DataFrame as rows of text cells."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from swingsim._base.errors import InputError
from swingsim._base.limits import MAX_FILE_BYTES, require_memory, size_text
from swingsim._io.text import as_path, decode_text, read_bytes

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

# Commas come after semicolons and tabs, since a file that has both uses them as decimal marks. " " is any white space.
_SEPARATORS = ("\t", ";", ",", "|", " ")
_BLANKS = " \t\n\xa0\u2007\u2009\u202f\u3000\u200b\ufeff"
_WORD = re.compile(r'"([^"]*)"(?=\s|$)|(\{.*\}|\S+)')
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_HEAD_SIZE = 50_000  # characters, of which each row counts for a two-hundredth at least
_BYTES_PER_CHARACTER = 15


@dataclass(frozen=True)
class Cells:
    """Rows without padding and without empty cells at their ends. Empty rows are left out."""

    name: str
    rows: list[list[str]]
    numbers: list[Any]  # what the user calls each row
    separator: str = ""

    def error(self, index: int, cause: str) -> InputError:
        return InputError(f"{self.name}, row {self.numbers[index]}: {cause}")

    def only(self, indices: list[int]) -> "Cells":
        return Cells(self.name, [self.rows[i] for i in indices], [self.numbers[i] for i in indices], self.separator)


@dataclass(frozen=True)
class Reading:
    """One way to split a source into cells: a separator, or a sheet. `head` is enough to judge it by."""

    head: Cells
    text: str | None = None
    sheet: str | None = None

    def whole(self) -> Cells:
        return self.head if self.text is None else _split(self.head.name, self.text, self.head.separator, whole=True)


def readings(source: Source, role: str) -> list[Reading]:
    """The ways to read `source`, the most likely first. `role`, such as "nodes", picks a sheet of that name."""
    if hasattr(source, "columns") and hasattr(source, "itertuples"):
        return [Reading(_from_frame(source, f"the {role} table"))]
    path = as_path(source, f"{role} must be a path or a DataFrame")
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or protected Excel workbook. Save it as .xlsx or as CSV.")
    if data.startswith(b"PK\x03\x04"):
        found = _sheets(path, data)
        found = [reading for reading in found if reading.sheet == role] or found
    else:
        require_memory(_BYTES_PER_CHARACTER * len(data), f"{path}: reading this table", "Split it or shorten it.")
        found = _splits(str(path), decode_text(data, path))
    if not any(reading.head.rows or reading.whole().rows for reading in found):
        raise InputError(f"{path}: the file is empty.")
    return found


def is_marked(row: list[str]) -> bool:
    """Whether a row starts with the mark of a comment."""
    return row[0].startswith(("#", "%")) and not SPREADSHEET_ERROR.fullmatch(row[0])


def _splits(name: str, text: str) -> list[Reading]:
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        text = text[declared.end() - 1 :]
        return [Reading(_split(name, text, declared[1], whole=False), text)]
    found = [Reading(_split(name, text, separator, whole=False), text) for separator in _SEPARATORS]

    def merit(reading: Reading) -> float:
        rows = [row for row in reading.head.rows if not is_marked(row)]
        share = sum(len(row) > 1 for row in rows) / max(len(rows), 1)
        # Titles, names and padding hold spaces too, so spaces separate only where nothing else does.
        return min(share, 0.3) if reading.head.separator == " " else share

    return sorted(found, key=merit, reverse=True)


def _split(name: str, text: str, separator: str, *, whole: bool) -> Cells:
    rows, numbers, size = [], [], 0
    try:
        for number, row in _filled(_records(text, separator)):
            rows.append(row)
            numbers.append(number)
            if not whole and (size := size + max(sum(map(len, row)), _HEAD_SIZE // 200)) > _HEAD_SIZE and len(rows) > 2:
                break
    except csv.Error as error:
        if whole:
            raise InputError(
                f"{name}, row {error}: a quotation mark is left open, or a cell is far too long."
            ) from None
    return Cells(name, rows, numbers, separator)


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for number, line in enumerate(io.StringIO(text), 1):
            yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for record in reader:
            # A cell may hold line ends, but one that holds whole rows has swallowed them.
            inner = [line for cell in record for line in cell.split("\n")[1:]] if reader.line_num > number else []
            if any(line.count(separator) >= max(1, len(record) - 2) for line in inner):
                raise csv.Error
            yield number, record
            number = reader.line_num + 1
    except csv.Error:
        raise csv.Error(number) from None


def _filled(records: Iterator[tuple[Any, list[str]]]) -> Iterator[tuple[Any, list[str]]]:
    for number, record in records:
        row = [cell.strip(_BLANKS) for cell in record]
        while row and not row[-1]:
            row.pop()
        if row:
            yield number, row


def _cells(name: str, records: Iterator[tuple[Any, list[str]]]) -> Cells:
    filled = list(_filled(records))
    return Cells(name, [row for _, row in filled], [number for number, _ in filled])


def _from_frame(frame: Any, name: str) -> Cells:
    labels = frame.index.tolist()
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    body = frame.astype(object).where(frame.notna(), "").itertuples(index=False, name=None)
    records = zip(["of names", *labels], [frame.columns, *body], strict=True)
    cells = _cells(name, ((label, [str(cell) for cell in row]) for label, row in records))
    if not cells.rows:
        raise InputError(f"{name} is empty.")
    return cells


def _sheets(path: Path, data: bytes) -> list[Reading]:
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size > MAX_FILE_BYTES:
            raise InputError(f"{path}: it unpacks to {size_text(size)}, past the limit of {size_text(MAX_FILE_BYTES)}.")
        written = _workbook(data, computed=False)
        has_formulas = any(_is_formula(cell) for rows in written.values() for row in rows for cell in row)
        computed = _workbook(data, computed=True) if has_formulas else written
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(
            f"{path}: this is not a workbook that can be read ({error}). Save it as .xlsx or CSV."
        ) from None
    found = []
    for title, rows in computed.items():
        name = f'{path}, sheet "{title}"' if len(computed) > 1 else str(path)
        texts = (list(map(_cell_text, row, entered)) for row, entered in zip(rows, written[title], strict=True))
        found.append(Reading(_cells(name, enumerate(texts, 1)), sheet=title.strip().lower()))
    return [reading for reading in found if reading.head.rows]


def _workbook(data: bytes, *, computed: bool) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state a wrong size
        return {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}


def _is_formula(cell: object) -> bool:
    return isinstance(cell, str) and cell.startswith("=")


def _cell_text(value: object, entered: object) -> str:
    """A formula that was never computed stays as typed, so that it is refused and not taken for an empty cell."""
    return str(value) if value is not None else str(entered or "")
