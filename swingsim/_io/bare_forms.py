"""Networks as papers publish them without a header: an edge list, or an adjacency matrix."""

import re
from collections import Counter

import numpy as np

from swingsim._base.errors import InputError, counted, warn
from swingsim._io.cells import Cells, is_marked
from swingsim._io.line_table import Lines, table_lines
from swingsim._io.number_cells import is_number
from swingsim._io.table import Table, cell_name
from swingsim._network.convert import matrix_arguments

_NETWORKX_DATA = re.compile(r"\{(?:'weight': (?:np\.float64\()?([^,()]+)\)?)?\}")
_LOST_NUMBER = re.compile(r"^(nan|inf|n/?a)$|^#|\s\d", re.IGNORECASE)


def bare_lines(cells: Cells, nodes: list[str] | None) -> Lines | None:
    """The lines in `cells`, or None where they have neither form. `nodes` name the rows of a matrix without labels."""
    cells = cells.only([index for index, row in enumerate(cells.rows) if not is_marked(row)])
    if not cells.rows:
        raise InputError(f"{cells.name}: the file holds nothing but comments.")
    if (lines := _matrix(cells, nodes)) is not None:
        return lines
    _refuse_broken_matrix(cells)
    return _edge_list(cells)


def _matrix(cells: Cells, nodes: list[str] | None) -> Lines | None:
    width = len(cells.rows[-1])
    start = len(cells.rows)
    while (
        start > max(len(cells.rows) - width - 2, 0)
        and len(cells.rows[start - 1]) == width
        and all(map(_is_entry, set(cells.rows[start - 1][1:])))
    ):
        start -= 1
    for labelled in (True, False):
        size = width - labelled
        first = len(cells.rows) - size
        if size < 2 or not start <= first <= start + 1:
            continue
        body = cells.only(list(range(first, len(cells.rows))))
        above = [cell_name(cell) for cell in cells.rows[first - 1]] if first else []
        if labelled:
            labels = [cell_name(row[0]) for row in body.rows]
            if len(above) <= width and sorted(above[-size:]) == sorted(labels) and _has_corner(above, size):
                _doubt_labels(cells, first - 1, labels)
                return _matrix_lines(body, labels, [1 + above[-size:].index(label) for label in labels])
        elif _is_square(body, headed=first > start):
            if size > 3 and body.rows[0] == [row[0] for row in body.rows] == [str(k) for k in range(size)]:
                warn(f"{cells.name}: the first row and column are taken for couplings. Labels need an empty corner.")
            named = len(above) == size and (first > start or not any(map(is_number, above)))
            return _matrix_lines(body, above if named else _row_names(body, nodes), list(range(size)))
    return None


def _refuse_broken_matrix(cells: Cells) -> None:
    """Say why rows that are too wide for an edge list are no matrix either."""
    width = Counter(map(len, cells.rows)).most_common(1)[0][0]
    wide = cells.rows if width > 3 else []
    if not (numeric := [index for index, row in enumerate(wide) if 2 * sum(map(is_number, row)) > len(row)]):
        return
    for index in range(numeric[0], len(cells.rows)):
        row = cells.rows[index]
        if len(row) != width:
            raise cells.error(index, f"this row has {counted(len(row), 'cell')}, and the others have {width}.")
        for cell in row[not is_number(cells.rows[numeric[-1]][0]) :]:
            if not is_number(cell):
                raise cells.error(index, f'"{cell[:60]}" is not a number.')
    raise InputError(
        f"{cells.name}: there is no header, and {counted(len(numeric), 'row')} of {width} cells are neither a square "
        'matrix nor an edge list. Name the columns in a first row, such as "from,to,r,x".'
    )


def _is_entry(cell: str) -> bool:
    return is_number(cell) or cell.lower() in ("", "nan", "inf")


def _has_corner(above: list[str], size: int) -> bool:
    """A symmetric matrix also repeats its first column in its first row. It differs by the number in its corner."""
    return len(above) == size or not is_number(above[0])


def _doubt_labels(cells: Cells, top: int, labels: list[str]) -> None:
    """A symmetric matrix that has lost its first entry looks like a smaller one with numbers for labels."""
    if len(cells.rows[top]) == len(labels) or not all(map(is_number, labels)):
        return
    corner = cells.rows[top][0]
    if not all(label.isdecimal() for label in labels) or _LOST_NUMBER.search(corner):
        raise cells.error(top, f'"{corner[:60]}" is not a number. If this row holds labels, make them names.')
    if [int(label) for label in labels] not in ([*range(len(labels))], [*range(1, len(labels) + 1)]):
        warn(f"{cells.name}: the first row and column are taken for the names of the nodes, and not for couplings.")


def _is_square(body: Cells, *, headed: bool) -> bool:
    """An edge list has two or three columns. With a diagonal of zeros, three rows of it would hold a zero weight."""
    size = len(body.rows)
    if size > 3:
        return all(_is_entry(row[0]) for row in body.rows)
    if not all(is_number(cell) for row in body.rows for cell in row):
        return False
    if any(row[place].strip("+-.,0eE") for place, row in enumerate(body.rows)) or (size == 2 and headed):
        return False
    if size == 2 and body.rows[0][1] != body.rows[1][0]:
        raise InputError(f'{body.name}: this could be a matrix or two edges. Use a table with the header "from,to".')
    return True


def _row_names(body: Cells, nodes: list[str] | None) -> list[str]:
    if nodes is not None and len(nodes) != len(body.rows):
        raise InputError(f"{body.name}: the matrix has {len(body.rows)} rows, for {counted(len(nodes), 'node')}.")
    return nodes or [str(row) for row in range(len(body.rows))]


def _matrix_lines(body: Cells, names: list[str], places: list[int]) -> Lines:
    columns = {f"column {place + 1}": place for place in places}
    table = Table(body, [""] * len(body.rows[0]), columns)
    matrix = np.column_stack([table.numbers(column) for column in columns])
    for row in np.flatnonzero(matrix.diagonal()).tolist():
        raise body.error(
            row,
            f'the diagonal joins node "{names[row]}" to itself. It must be 0: give the adjacency, not the Laplacian.',
        )
    for row, name in enumerate(names):
        if names.index(name) != row:
            raise body.error(row, f'node "{name}" is listed twice.')
    if np.triu(matrix).any() != np.tril(matrix).any():
        warn(f"{body.name}: one triangle of the matrix is 0, so each line couples one way only. If not, fill in both.")
    values = matrix_arguments(matrix, None, {})
    ends = values.pop("lines")
    del values["nodes"]
    return Lines(body.only([i for i, _ in ends]), [(names[i], names[j]) for i, j in ends], values, names)


def _edge_list(cells: Cells) -> Lines | None:
    rows = [_without_networkx_data(row) for row in cells.rows]
    widths = Counter(len(row) for row in reversed(rows) if is_edge(row))
    if not widths:
        return None
    width = widths.most_common(1)[0][0]
    start = next(index for index, row in enumerate(rows) if is_edge(row) and len(row) == width)
    # A first edge with a fault in it must not pass for a title.
    nodes = {cell for row in rows[start:] for cell in row[:2]}
    edgelike = (len(row) > 1 and (is_number(row[0]) or row[0] in nodes or row[1] in nodes) for row in rows[:start])
    start = next((index for index, found in enumerate(edgelike) if found), start)
    body = Cells(cells.name, rows, cells.numbers, cells.separator).only(list(range(start, len(rows))))
    if start:
        warn(f"{cells.name}: the text above row {body.numbers[0]} is taken for a title, and the rest for an edge list.")
    if _is_count(body.rows):
        raise body.error(0, "this could be an edge, or the numbers of nodes and edges. Remove it, or move it down.")
    for index, row in enumerate(body.rows):
        if len(row) != width:
            raise body.error(index, f"this row has {counted(len(row), 'cell')}, and the others have {width}.")
    columns = ["from", "to", "coupling"][:width]
    return table_lines(Table(body, columns, {key: place for place, key in enumerate(columns)}), (), bare=True)


def is_edge(row: list[str]) -> bool:
    """Whether a row has the form of an edge: two nodes, and perhaps a weight."""
    return len(row) == 2 or (len(row) == 3 and _is_entry(row[2]))


def _is_count(rows: list[list[str]]) -> bool:
    """Whether the first row gives the size of the graph below it."""
    nodes = {cell for row in rows[1:] for cell in row[:2]}
    return rows[0] == [str(len(nodes)), str(len(rows) - 1)] and not nodes.issuperset(rows[0])


def _without_networkx_data(row: list[str]) -> list[str]:
    """networkx writes an edge as ``0 1 {}`` or ``0 1 {'weight': 2.5}``."""
    if len(row) == 3 and (data := _NETWORKX_DATA.fullmatch(row[2])):
        return [*row[:2], data[1] or "1"]
    return row
