"""The NetCDF file or the CSV folder of a PyPSA network, read by PyPSA."""

import csv
import re
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from swingsim._base.errors import counted, listing, warn
from swingsim._io.cells import Cells, readings
from swingsim._io.headers import split_unit, title_key
from swingsim._io.number_cells import Notation
from swingsim._io.other_tools import calling
from swingsim._io.text import read_text

# The series that bear on a power flow. A table of components has none in its name.
_SERIES = re.compile(r"|p|p0|[pq]_set|v_mag_pu_set|status|phase_shift|efficiency\d*|rate\d+")
# The numbers of a component that bear on a grid. The x of a bus is only its position.
_NUMBERS = re.compile(r"\w+ ([vps]_nom|[pq]_set|v_mag_pu_set|tap_ratio|phase_shift|efficiency)|(?!buses)\w+ [rxgb]")
_TOTAL = re.compile(r"(grand |sub)?(total[es]?|sum|summe|somme|suma|gesamt):?", re.IGNORECASE)
_EMPTY = ("", "nan", "na", "n/a")
_DECIMAL_COMMA = re.compile(r"^(-?\d+),(\d+(?:[eE][+-]?\d+)?)$")


def load_network(path: Path) -> pypsa.Network:
    """PyPSA would set any attribute that a file names on the network, and ask the internet for its latest version."""
    with calling("PyPSA", path):
        network = pypsa.Network()
    with tempfile.TemporaryDirectory() as plain:
        if path.is_dir():
            _copy_tables(path, Path(plain), {key: kind.defaults.default for key, kind in network.components.items()})
        with calling("PyPSA", path), pypsa.option_context("general.allow_network_requests", False):
            if path.is_dir():
                network.import_from_csv_folder(plain, encoding="utf-8")
            else:
                with xr.open_dataset(path.resolve()) as saved:
                    network.import_from_netcdf(saved.drop_attrs(deep=False))
    for key, kind in network.components.items():
        for attribute, series in kind.dynamic.items():
            if len(unknown := series.columns.difference(kind.static.index)):
                warn(f"{path}: ignored the series {attribute} of {listing(unknown, 5)}, not found among the {key}.")
    return network


def _copy_tables(folder: Path, plain: Path, defaults: dict[str, pd.Series]) -> None:
    """Write the tables again as PyPSA expects them, in whatever dialect and encoding a spreadsheet has saved them."""
    for file in sorted(folder.glob("*.[cC][sS][vV]")):
        key = file.stem.lower()
        if key == "network" or not _SERIES.fullmatch(key.partition("-")[2]):
            continue
        cells, copy = readings(file, key)[0].whole(), plain / f"{key}.csv"
        if cells.separator == " ":
            copy.write_text(read_text(file), encoding="utf-8")
            continue
        header, *body = cells.rows
        for index, row in enumerate(body, 1):
            if len(row) > len(header):
                raise cells.error(index, f"there are {len(row)} cells, and the header names {len(header)} columns.")
        cells = replace(cells, rows=[header, *(row + [""] * (len(header) - len(row)) for row in body)])
        if key in defaults:
            cells = _by_attribute(cells, defaults[key].index.tolist())
            used = [
                place
                for place, title in enumerate(cells.rows[0])
                if title in defaults[key] and _NUMBERS.fullmatch(f"{key} {title}")
            ]
            cells = _without_totals(_with_plain_numbers(cells, used))
            _warn_of_defaults(cells, used, key, defaults[key])
        elif cells.separator != ",":
            cells = _with_plain_numbers(cells, list(range(1, len(header))) if "-" in key else [])
        with copy.open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream).writerows(cells.rows)


def _by_attribute(cells: Cells, attributes: list[str]) -> Cells:
    """PyPSA takes the first column for the names whatever its title, and ignores a title that is spelt another way."""
    header, *body = cells.rows
    if body and body[0][0] == "name" and set(body[0][1:]) & set(attributes):
        raise cells.error(1, "the titles of the columns must be in the first row. Delete what is above them.")
    spellings = {title_key(attribute): attribute for attribute in reversed(attributes)}  # x, not the later x_pu
    titles: list[str] = []
    for title in header:
        attribute = title.lower() if title.lower() in attributes else spellings.get(title_key(title))
        if attribute is None or attribute in header:
            titles.append(title)
        elif split_unit(title)[1] != split_unit(attribute)[1]:
            raise cells.error(0, f'PyPSA reads no unit in "{title}". Use its own units, under the title "{attribute}".')
        else:
            titles.append(attribute)
    order = list(range(len(titles)))
    if titles[0] in attributes:
        if "name" not in titles:
            raise cells.error(0, f'the names are missing. Put a column "name" before "{header[0]}".')
        order.insert(0, order.pop(titles.index("name")))
    return replace(cells, rows=[[row[column] for column in order] for row in (titles, *body)])


def _without_totals(cells: Cells) -> Cells:
    """A last row is one of totals if it is named so, and if each of its values is the sum of those above."""
    *above, last = cells.rows
    if not _TOTAL.fullmatch(last[0]):
        return cells
    numbers = pd.DataFrame(cells.rows[1:]).apply(pd.to_numeric, errors="coerce")
    filled = [column for column, cell in enumerate(last) if column and cell]
    if not np.allclose(numbers.iloc[-1, filled], numbers.iloc[:-1, filled].sum(), rtol=1e-3):
        return cells
    warn(f'{cells.name}, row {cells.numbers[-1]}: "{last[0]}" is taken for a row of totals, and left out.')
    return cells.only(list(range(len(above))))


def _with_plain_numbers(cells: Cells, used: list[int]) -> Cells:
    """The table with decimal points. PyPSA does not say where a bad number is, so the `used` columns are checked."""
    header, *body = cells.rows
    written = [row[column] for row in body for column in used]
    # A semicolon suggests decimal commas, unless the numbers show decimal points.
    notation = seen if (seen := Notation.of(written, "")).point else Notation.of(written, cells.separator)
    rows = [[cell if cells.separator == "," else _DECIMAL_COMMA.sub(r"\1.\2", cell) for cell in row] for row in body]
    for (index, row), column in product(enumerate(body), used):
        if row[column].lower().lstrip("-") not in (*_EMPTY, "inf"):
            try:
                rows[index][column] = repr(notation.number(row[column]))
            except ValueError as error:
                raise cells.error(index + 1, f'{header[column]} "{row[column][:60]}" {error}') from None
    return replace(cells, rows=[header, *rows])


def _warn_of_defaults(cells: Cells, used: list[int], key: str, defaults: pd.Series) -> None:
    """PyPSA puts its default in an empty cell without a word."""
    header, *body = cells.rows
    if key in ("lines", "transformers") and "type" in header:
        body = [row for row in body if not row[header.index("type")]]
    for column in used:
        empty, default = [row[0] for row in body if row[column].lower() in _EMPTY], defaults[header[column]]
        if empty and pd.notna(default):
            warn(
                f"{cells.name}: took PyPSA's default of {default:g} for {counted(len(empty), 'empty cell')} "
                f'under "{header[column]}": {listing(empty, 5)}.'
            )
