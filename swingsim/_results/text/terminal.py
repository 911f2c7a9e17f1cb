"""A summary in the terminal."""

import io
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from swingsim._results.text.content import Content
from swingsim._results.text.display import Column, columns_of, facts_of, label
from swingsim._results.text.safe_text import printable

if TYPE_CHECKING:
    import pandas as pd


_GAP = 2
_NARROWEST_TEXT = 24


def summary_text(summary: Content, *, width: int = 80, styled: bool = False, warnings: bool = True) -> str:
    """The summary as lines of at most `width` columns. `styled` adds the codes for bold and dim type."""
    buffer = io.StringIO()
    console = Console(file=buffer, width=width, force_terminal=styled, force_jupyter=False, legacy_windows=False)
    for block in _blocks(summary, width, warnings):
        console.print(block)
        console.print()
    return "\n".join(line.rstrip() for line in buffer.getvalue().strip("\n").split("\n"))


def _blocks(summary: Content, width: int, warnings: bool) -> Iterator[RenderableType]:
    # Everything goes in as `Text`, in which rich reads no markup.
    if summary.title:
        yield Text(printable(summary.title), "bold")
    yield Text(printable(summary.finding))
    if facts := facts_of(summary.facts):
        grid = Table.grid(padding=(0, _GAP))
        grid.add_column(overflow="fold")
        grid.add_column(overflow="fold")
        for name, text in facts:
            grid.add_row(Text(name, "dim"), Text(text))
        yield grid
    for name, table in summary.tables.items():
        # What describes a file has no finding to crowd out, and no CSV.
        most, rest = (20, "--csv and --json have all") if summary.study else (100, "--json has all")
        yield from _table(name, table, width, most, rest)
    if summary.notes:
        yield Text("\n".join(map(printable, summary.notes)), "dim")
    if warnings and summary.warnings:
        yield Text("\n".join(f"Warning: {printable(warning)}" for warning in summary.warnings))


def _table(name: str, table: "pd.DataFrame", width: int, most: int, rest: str) -> Iterator[RenderableType]:
    title = label(name)[:1].upper() + label(name)[1:]
    if not (columns := columns_of(table, most)):
        return
    keys = _keys(columns, width)
    for number, group in enumerate(_groups(keys, columns[len(keys) :], width)):
        heading = Text(f"{title}, continued" if number else title, "bold")
        if len(table) > most and not number:
            heading.append(f" (the first {most} of {len(table):,} rows; {rest})", "not bold")
        rows = [row for row in _rows(group) if not number or any(row[len(keys) :])]
        yield Group(heading, _grid(group, rows, width))


def _rows(columns: list[Column]) -> list[tuple[str, ...]]:
    return list(zip(*(column.cells for column in columns), strict=True))


def _keys(columns: list[Column], width: int) -> list[Column]:
    """The first columns, as many as tell the rows apart and leave room for others."""
    keys = columns[:1]
    for column in columns[1:3]:
        if len(set(_rows(keys))) == len(column.cells) or _span([*keys, column]) > width // 2:
            break
        keys.append(column)
    return keys


def _groups(keys: list[Column], others: list[Column], width: int) -> list[list[Column]]:
    """Split a wide table into several, which each start with the `keys`."""
    groups = [list(keys)]
    for column in others:
        if len(groups[-1]) > len(keys) and _span([*groups[-1], column]) > width:
            groups.append(list(keys))
        groups[-1].append(column)
    return groups


def _span(columns: list[Column]) -> int:
    return sum(map(_least_width, columns)) + _GAP * (len(columns) - 1)


def _full_width(column: Column) -> int:
    return max(map(cell_len, [*column.cells, *column.title.split()]))


def _least_width(column: Column) -> int:
    return _full_width(column) if column.numeric else min(_full_width(column), _NARROWEST_TEXT)


def _grid(columns: list[Column], rows: list[tuple[str, ...]], width: int) -> Table:
    widths = [_least_width(column) for column in columns]
    spare = width - _span(columns)
    for wish in (_full_width, lambda column: cell_len(column.title)):
        for place, column in enumerate(columns):
            more = max(0, min(spare, wish(column) - widths[place]))
            widths[place] += more
            spare -= more
    grid = Table(box=None, padding=(0, _GAP, 0, 0), pad_edge=False, header_style="dim")
    for column, size in zip(columns, widths, strict=True):
        title = Text("\n".join(textwrap.wrap(column.title, size)))
        grid.add_column(title, max_width=size, overflow="fold", justify="right" if column.numeric else "left")
    for row in rows:
        grid.add_row(*map(Text, row))
    return grid
