"""The one reader of tables with a header, as people save them.

table = read_table(path, {"bus": ("node",), "h": ("inertia",)}, required=("bus",), role="machines")
buses, inertia = table.names("bus"), table.numbers("h")
"""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from swingsim._base.arrays import Bools, Floats
from swingsim._base.errors import InputError, counted, listing, warn
from swingsim._base.limits import MAX_NODES, require_at_most
from swingsim._io.cells import SPREADSHEET_ERROR, Cells, Reading, Source, is_marked, readings
from swingsim._io.headers import Columns, known_titles, match_columns, nearest_column, title_key, unit_factor
from swingsim._io.number_cells import Notation, is_number
from swingsim._io.workbook import UNCOMPUTED
from swingsim._network.values import node_name

_OFTEN_ZERO = ("power", "inertia", "frustration", "r")
_TRUE = {"true", "t", "yes", "y", "x", "1", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "waar"}
_FALSE = {"false", "f", "no", "n", "", "0", "falsch", "nein", "faux", "non", "falso", "onwaar"}


@dataclass(frozen=True)
class Table:
    """The rows below a header. Columns go by their known names, whatever the file calls them."""

    body: Cells
    header: list[str]
    places: dict[str, int]
    ignored: list[str] = field(default_factory=list)

    def __contains__(self, column: str) -> bool:
        return column in self.places

    def __len__(self) -> int:
        return len(self.body.rows)

    @property
    def name(self) -> str:
        return self.body.name

    def error(self, index: int, cause: str) -> InputError:
        """The error for a fault in the row at `index`, which names the file and the row as the user sees it."""
        return self.body.error(index, cause)

    def text(self, column: str) -> list[str]:
        """The cells of a column. One that is absent is empty throughout."""
        place = self.places.get(column, len(self.header))
        cells = [row[place] if place < len(row) else "" for row in self.body.rows]
        for index in () if self.body.separator else (i for i, cell in enumerate(cells) if cell.startswith(UNCOMPUTED)):
            cell = cells[index].removeprefix(UNCOMPUTED)
            raise self.error(
                index, f"the formula in cell {cell} was never computed. Recalculate the workbook in a spreadsheet "
                "program and save it, or write values in place of formulas."
            )  # fmt: skip
        return cells

    def filled(self, column: str) -> Bools:
        return np.array([bool(cell) for cell in self.text(column)], bool)

    def names(self, column: str) -> list[str]:
        """The cells as names, where ``7`` and ``7.0`` are the same."""
        cells = self.text(column)
        for index, cell in enumerate(cells):
            if not cell or (cell[0] == "#" and SPREADSHEET_ERROR.fullmatch(cell)):
                raise self.error(index, f'the cell under "{column}" is {cell or "empty"}, and it needs a name.')
        names = {cell: cell_name(cell) for cell in set(cells)}
        return [names[cell] for cell in cells]

    def numbers(
        self,
        column: str,
        default: ArrayLike = np.nan,
        *,
        needed: ArrayLike = True,
        units: Mapping[str, float] | None = None,
    ) -> Floats:
        """Finite numbers. An empty cell is an error in the rows where one is `needed`, and `default` in the others.

        `units` maps the units that the header may state to their factors. Without it any unit passes.
        """
        cells, filled = self.text(column), self.filled(column)
        values = np.full(len(cells), default, float)
        for index in np.flatnonzero(np.logical_and(needed, ~filled)).tolist():
            advice = " Write 0 where there is none." * (column in _OFTEN_ZERO)
            raise self.error(index, f'the cell under "{column}" is empty, and it needs a number.{advice}')
        if filled.any():
            title = self.header[self.places[column]]
            factor = 1.0 if units is None or column.endswith(title) else unit_factor(self.name, title, units)
            # A spreadsheet shows 0.1 as 10%, also under a title that says "%" already.
            percent = np.array([cell.endswith("%") for cell in cells]) & (factor in (0.01, 1))
            cells = [cell[:-1].rstrip() if marked else cell for cell, marked in zip(cells, percent, strict=True)]
            values[filled] = self._parsed(column, cells, np.flatnonzero(filled).tolist())
            values[filled] *= np.where(percent, 0.01, factor)[filled]
        return values

    def flags(self, column: str) -> Bools:
        """True or false, where an empty cell is false."""
        words = [cell_name(cell).lower() for cell in self.text(column)]
        for index, word in enumerate(words):
            if word not in _TRUE and word not in _FALSE:
                raise self.error(index, f'{column} must be true or false, not "{self.text(column)[index]}".')
        return np.array([word in _TRUE for word in words], bool)

    def _parsed(self, column: str, cells: list[str], indices: list[int]) -> Floats:
        if not self._has_commas:
            try:
                if np.isfinite(plain := np.array([cells[index] for index in indices], float)).all():
                    return plain
            except ValueError:
                pass
        values = []
        for index in indices:
            try:
                values.append(self._notation.number(cells[index]))
            except ValueError as error:
                raise self.error(index, f'{column} "{cells[index][:60]}" {error}') from None
            if not math.isfinite(values[-1]):
                raise self.error(index, f'{column} "{cells[index][:60]}" is not a finite number.')
        return np.array(values)

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(row) for row in self.body.rows)

    @cached_property
    def _notation(self) -> Notation:
        return Notation.of((cell for column in self.places for cell in self.text(column)), self.body.separator)


def read_table(source: Source, columns: Columns, *, required: Collection[str], role: str) -> Table:
    """Read a table from CSV in any usual dialect, from a workbook, or from a DataFrame.

    A column that looks like a misspelt known one is an error. Other unknown columns are ignored with a warning.
    `role` says what the table holds, such as "nodes": it picks a sheet of that name, and names a DataFrame in errors.
    """
    found = readings(source, role)
    if (table := find_table(found, columns, required=required)) is None:
        raise missing_header(found, columns, required)
    return table


def find_table(found: list[Reading], columns: Columns, *, required: Collection[str]) -> Table | None:
    """The table under a header that has the `required` columns, if there is such a header."""
    known = known_titles(columns)

    def merit(row: list[str]) -> int:
        present = {known.get(title_key(title)) for title in row} - {None}
        return len(present) if present >= set(required) else 0

    if (split := under_header(found, merit)) is None:
        return None
    header, body = split
    return Table(body, header, *match_columns(body.name, header, columns))


def require_few_nodes(reading: Reading, columns: Columns, naming: Sequence[str]) -> None:
    """Refuse a long text whose columns `naming` name too many nodes, in a fraction of the time that reading takes."""
    if reading.text is None or len(naming) * (reading.text.count("\n") + 1) <= MAX_NODES:
        return
    head, known = reading.head, known_titles(columns)
    places, start = list(range(len(naming))), 0
    for number, row in zip(head.numbers, head.rows, strict=True):
        if set(naming) <= set(keys := [known.get(title_key(title)) for title in _uncommented(row, head)]):
            places, start = [keys.index(column) for column in naming], int(str(number))
            break
    lines = (line for line in reading.text.split("\n")[start:] if not line.startswith(("#", "%")))
    rows = map(str.split, lines) if head.separator == " " else csv.reader(lines, delimiter=head.separator)
    names = set()
    with suppress(csv.Error):
        names = {row[place].strip() for row in rows for place in places if place < len(row)}
    count = len({cell_name(name) if "." in name else name for name in names} - {""})
    require_at_most(count, MAX_NODES, f"nodes in {head.name}", "Reduce the network.")


def under_header(found: list[Reading], merit: Callable[[list[str]], int]) -> tuple[list[str], Cells] | None:
    """The row of the highest `merit`, if any has some, and the rows below it without comments."""
    best: list[tuple[int, int, Reading]] = []
    for reading in found:
        merits = [merit(_uncommented(row, reading.head)) for row in reading.head.rows[:50]]
        # A title is often a sentence that holds the names of columns, so spaces come last.
        if any(merits) and not (best and reading.head.separator == " "):
            best.append((max(merits), merits.index(max(merits)), reading))
    if not best:
        return None
    _, start, reading = max(best, key=lambda entry: entry[0])
    if len(best) > 1 and reading.sheet is not None:
        sheets = listing(f'"{entry[2].sheet}"' for entry in best)
        raise InputError(f"{reading.head.name}: the sheets {sheets} all hold such a table. Keep only one of them.")
    cells = reading.whole()
    header = _uncommented(cells.rows[start], cells)
    below = [i for i in range(start + 1, len(cells.rows)) if not _is_comment(cells.rows[i], len(header))]
    body = cells.only(below)
    if not below:
        raise InputError(f"{cells.name}: there are no rows below the header.")
    _require_named_cells(header, body)
    _warn_of_rows_above(cells, start, body)
    return header, body


def missing_header(found: list[Reading], columns: Columns, required: Collection[str]) -> InputError:
    """The error for a table without its required columns, which points at the row most like a header."""
    known = known_titles(columns)
    head = found[0].head
    titles = max(
        head.rows[:50], key=lambda row: sum(nearest_column(title, known) is not None for title in row), default=[]
    )
    absent = [column for column in required if column not in {known.get(title_key(title)) for title in titles}]
    near = [f' Did you mean "{c}" for "{title}"?' for title in titles if (c := nearest_column(title, known)) in absent]
    needed = " and ".join(f'"{column}"' for column in absent or required)
    seen = listing(f'"{title[:30]}"' for title in titles)
    return InputError(f"{head.name}: the header needs {needed}, and has {seen}.{''.join(near)}")


def cell_name(cell: str) -> str:
    """The name in a cell. A spreadsheet with decimal commas writes node 7 as ``7,0``."""
    cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ")  # macOS may write ü as u and two dots
    return node_name(cell.replace(",", ".") if "," in cell and re.fullmatch(r"-?\d+,0{1,2}", cell) else cell)


def _uncommented(row: list[str], cells: Cells) -> list[str]:
    """numpy and gnuplot put a comment mark before the header."""
    if row[0].upper() in ("%R", "%X"):
        return row
    return row[1:] if row[0] in ("#", "%") and cells.separator == " " else [row[0].lstrip("#% "), *row[1:]]


def _is_comment(row: list[str], width: int) -> bool:
    """``#1`` with cells beside it may be a node, so it is never dropped."""
    return row[0].startswith("#") and (row[0][1:2] in ("", " ", "#") or len(row) == 1 < width)


def _warn_of_rows_above(cells: Cells, start: int, body: Cells) -> None:
    """What is above a header is a title. A row as wide as the header, with a cell like those below, may be data."""
    width = len(cells.rows[start])
    above = [index for index, row in enumerate(cells.rows[:start]) if len(row) == width > 1 and not is_marked(row)]
    names = {cell for row in body.rows for cell in row[:2]} - {""} if above else set()
    for index in above:
        row = cells.rows[index]
        if names.intersection(row[:2]) or all(is_number(cell) for cell in row[1:]):
            warn(f"{cells.name}: row {cells.numbers[index]} is above the header, so it is taken for a title.")
            return


def _require_named_cells(header: list[str], body: Cells) -> None:
    # An unnamed first column is the row number that pandas and R write.
    first = next(place for place, title in enumerate(header) if title)
    unnamed = [place for place, title in enumerate(header) if not title and place > first]
    for index, row in enumerate(body.rows):
        if len(row) > len(header) or (unnamed and any(row[place] for place in unnamed if place < len(row))):
            hint = " With decimal commas, separate the columns by semicolons." if body.separator == "," else ""
            cause = f"there are {len(row)} cells, and the header names {counted(sum(map(bool, header)), 'column')}."
            raise body.error(index, cause + hint)
