"""A summary for other programs: CSV for spreadsheets, and JSON for scripts."""

import csv
import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from swingsim._base.errors import InputError
from swingsim._io.output import atomically, require_output
from swingsim._io.text import as_path
from swingsim._results.text.content import Content
from swingsim._results.text.safe_text import printable

JSON_VERSION = 1


def summary_data(summary: Content) -> dict[str, Any]:
    """The summary in the types of JSON. Each table is a list of rows."""
    return _plain(
        {
            "format_version": JSON_VERSION,
            "study": summary.study,
            "title": summary.title,
            "finding": summary.finding,
            "facts": summary.facts,
            "tables": {name: table.to_dict("records") for name, table in summary.tables.items()},
            "notes": summary.notes,
            "warnings": summary.warnings,
        }
    )


def require_csv_folder(folder: object, study: str, force: bool) -> Path:
    """`folder`, when the tables of a `study` can be written there. It is made later if it does not exist."""
    target = as_path(folder, "folder must be a path")
    if target.is_dir():
        for path in (*sorted(target.glob(f"{study}-*.csv")), target / f"{study}-facts.csv"):
            require_output(path, force, (".csv",))
    elif target.exists() or target.suffix.lower() == ".csv":
        raise InputError(f"{target}: a folder is needed, since each table gets a file of its own.")
    else:
        require_output(target, force, None)
    return target


def write_csv(summary: Content, folder: object, force: bool) -> list[Path]:
    study = summary.study or "summary"
    target = require_csv_folder(folder, study, force)
    target.mkdir(exist_ok=True)
    facts = [("finding", summary.finding), *summary.facts.items(), *(("warning", text) for text in summary.warnings)]
    tables = {"facts": [("name", "value"), *facts]}
    for name, table in summary.tables.items():
        tables[name] = [tuple(table.columns), *table.itertuples(index=False, name=None)]
    paths = [target / f"{study}-{re.sub(r'[^0-9A-Za-z]+', '-', name)}.csv" for name in tables]
    for path, rows in zip(paths, tables.values(), strict=True):
        # Without the byte-order mark, Excel reads UTF-8 as its local code page.
        with atomically(path) as draft, draft.open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows([_cell(value) for value in row] for row in rows)
    return paths


def _cell(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, bool | list | dict):
        value = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str):
        return value
    text = printable(value)
    if re.fullmatch(r"[+-]?\d+(\.\d+)?|-Infinity", text):
        return text
    # A spreadsheet runs what starts with one of these signs. One that splits at semicolons starts a cell there too.
    return re.sub(r'(^|;)(?=[\s"]*[=+\-@＝＋－＠])', r"\1'", text)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value if isinstance(value, int | float) else str(value)
