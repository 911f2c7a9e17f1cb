"""A network from tables of nodes and lines, or from one file in a form that papers publish."""

import os
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from swingsim._base.errors import InputError, suggestion, warn
from swingsim._io.bare_forms import bare_lines
from swingsim._io.cells import Cells, Reading, Source, is_marked, readings
from swingsim._io.line_table import LINE_COLUMNS, Lines, table_lines
from swingsim._io.table import UNITS, Table, cell_name, find_table, missing_header, title_key
from swingsim._io.text import as_path
from swingsim._network.convert import overridden
from swingsim._network.network import Network, _known
from swingsim._network.values import RowError, node_name, per_node

NODE_COLUMNS = {
    "node": ("bus", "node_id", "bus_id", "bus_i", "bus_number", "vertex", "id", "name", "label"),
    "power": ("p", "injection", "natural_frequency", "omega"),
    "inertia": ("m", "mass"),
    "damping": ("d",),
    "fixed": ("infinite_bus",),
    "theta": ("angle", "θ"),
    "x": ("longitude", "lon"),
    "y": ("latitude", "lat"),
}
GRID_SUFFIXES = (".raw", ".dyr", ".m", ".mat")
_DEFAULTS = {"power": 0.0, "inertia": 0.0, "damping": 1.0, "fixed": 0.0, "theta": 0.0}


@dataclass
class NetworkFiles:
    """What files say of a network, before it is checked."""

    name: str  # of the file that holds the lines
    arguments: dict[str, Any] = field(default_factory=dict)
    rows: dict[str, Cells] = field(default_factory=dict)  # under the names that `RowError` uses
    ignored: list[str] = field(default_factory=list)
    cycles: Any = None

    def network(self, values: dict[str, Any]) -> Network:
        """The network with `values` over those of the files. A fault is named by its file and row."""
        index = {node_name(node): row for row, node in enumerate(self.arguments["nodes"])}
        values = dict(values)
        for key, default in _DEFAULTS.items():
            if hasattr(values.get(key), "items"):
                below = per_node(key, self.arguments.get(key, default), index, default)
                values[key] = per_node(key, values[key], index, below)
        try:
            network = Network(**overridden(self.arguments, values))
        except RowError as error:
            if error.table in self.rows and not self._is_given(error, values):
                raise self.rows[error.table].error(error.index, error.cause) from None
            raise InputError(error.cause if self._is_given(error, values) else f"{self.name}: {error.cause}") from None
        except InputError as error:
            if str(error).startswith("the network"):
                raise InputError(f"{self.name}: {error}") from None
            raise
        if "frustration" not in values and (widest := np.abs(network.frustration).max(initial=0.0)) > np.pi:
            warn(
                f'{self.name}: a frustration of {widest:g} is taken as radians. For degrees, name it "frustration_deg".'
            )
        return network if self.cycles is None else read_cycles(network, self.cycles)

    @staticmethod
    def _is_given(error: RowError, values: dict[str, Any]) -> bool:
        """Whether the fault lies in a value that took the place of a column, and so is in no file."""
        return any(f"negative {key}" in error.cause or f"has {key} " in error.cause for key in values)


def read_network(nodes: Source, lines: "Source | None" = None, *, cycles: Any = None, **values: Any) -> Network:
    """Read a network from a table of nodes and one of lines, or from a single file.

    A table is CSV in any usual dialect and encoding, an ``.xlsx`` workbook, or a DataFrame. A single file is a table of
    lines, a bare edge list, an adjacency matrix, GraphML, or a workbook with the sheets "nodes" and "lines".

    Args:
        nodes: The columns ``node`` and, as needed, ``power``, ``inertia``, ``damping``, ``fixed``, ``theta``, ``x`` and
            ``y``. Without `lines`, the single file.
        lines: The columns ``from`` and ``to`` and, as needed, ``coupling`` and ``frustration`` (or ``r`` and ``x``),
            ``circuit``, ``coupling_back`` and ``frustration_back``. Or an edge list, or an adjacency matrix.
        cycles: A file with one cycle a row and no header, or the cycles themselves. By default a basis is built.
        values: Those of `Network`. They take the place of columns.

    Example:
        >>> import pandas as pd
        >>> nodes = pd.DataFrame({"node": ["a", "b"], "power": [0.5, -0.5]})
        >>> lines = pd.DataFrame({"from": ["a"], "to": ["b"], "r": [0.1], "x": [0.5]})
        >>> ss.read_network(nodes, lines, inertia=2.0)
        <Network: 2 nodes (2 with inertia), 1 line, 0 cycles, lossy>
    """
    return read_network_files(nodes, lines, cycles, _known(values)).network(values)


def read_network_files(nodes: Source, lines: "Source | None", cycles: Any, values: dict[str, Any]) -> NetworkFiles:
    whole = [key for key, value in values.items() if not hasattr(value, "items")]
    if lines is not None:
        files = _from_tables(_node_table(nodes), readings(lines, "lines"), whole)
    elif not hasattr(nodes, "columns"):
        files = _from_one_file(as_path(nodes, "nodes must be a path or a DataFrame"), whole)
    else:
        files = _from_tables(None, readings(nodes, "lines"), whole)
    files.cycles = cycles
    return files


def read_cycles(network: Network, cycles: Any) -> Network:
    """`network` with the cycle basis in a file, a DataFrame or a sequence."""
    if hasattr(cycles, "columns"):
        cycles = [row.dropna().tolist() for _, row in cycles.iterrows()]
    if not isinstance(cycles, str | os.PathLike):
        return network.replace(cycles=cycles)
    cells = _cycle_rows(cycles, set(network.nodes))
    try:
        return network.replace(cycles=cells.rows)
    except RowError as error:
        raise cells.error(error.index, error.cause) from None
    except InputError as error:
        raise InputError(f"{cells.name}: {error}") from None


def _from_one_file(path: Path, whole: list[str]) -> NetworkFiles:
    if path.suffix.lower() in GRID_SUFFIXES:
        raise InputError(f'{path}: this is a grid case. Read it with read_grid, or as "case" in a scenario.')
    if path.suffix.lower() in (".graphml", ".xml"):
        from swingsim._io.graphml import graphml_arguments

        arguments, ignored = graphml_arguments(path, NODE_COLUMNS, LINE_COLUMNS, whole)
        return NetworkFiles(str(path), arguments | {"name": arguments["name"] or path.stem}, ignored=ignored)
    found = readings(path, "lines")
    files = _from_tables(None if found[0].sheet is None else _node_sheet(path, found), found, whole)
    files.arguments["name"] = path.stem
    return files


def _node_table(source: Source) -> Table:
    found = readings(source, "nodes")
    if (table := find_table(found, NODE_COLUMNS, required=("node",))) is not None:
        return table
    if any({"from", "to"} <= set(map(title_key, row)) for row in _first_rows(found[0].head)):
        raise InputError(
            f"{found[0].head.name}: this is a table of lines, where one of nodes is needed. Nodes come first."
        )
    raise missing_header(found, NODE_COLUMNS, ("node",))


def _node_sheet(path: Path, of_lines: list[Reading]) -> Table | None:
    """The table of nodes in a workbook. One with a faulty header must not pass for none."""
    sheets = readings(path, "nodes")
    if len(sheets) == 1 and sheets == of_lines:
        return None
    if (table := find_table(sheets, NODE_COLUMNS, required=("node",))) is None:
        if sheets[0].sheet == "nodes":
            raise missing_header(sheets, NODE_COLUMNS, ("node",))
        warn(f'{path}: no sheet has a column "node", so the nodes are those that the lines name, with no values.')
    return table


def _from_tables(nodes: Table | None, found: list[Reading], whole: list[str]) -> NetworkFiles:
    names = None if nodes is None else _distinct_names(nodes)
    lines = _read_lines(found, names, whole)
    files = NetworkFiles(lines.rows.name, {"lines": lines.pairs, **lines.values}, {"lines": lines.rows}, lines.ignored)
    if nodes is None or names is None:
        names = lines.nodes or list(dict.fromkeys(node for pair in lines.pairs for node in pair))
        for name in [name for name in names if name.startswith("#")][:1]:
            warn(f'{files.name}: "{name}" is taken for a node. A comment starts with "#" and a space.')
    else:
        _require_known(lines, names, Path(nodes.name).name)
        files.arguments |= node_values(nodes, whole)
        files.rows["nodes"] = nodes.body
        files.ignored = [*nodes.ignored, *lines.ignored]
    files.arguments["nodes"] = names
    return files


def _read_lines(found: list[Reading], names: list[str] | None, whole: list[str]) -> Lines:
    if (table := find_table(found, LINE_COLUMNS, required=("from", "to"))) is not None:
        return table_lines(table, whole)
    # A header with a fault in it must not pass for an edge, or for the title of an edge list.
    titles = {title_key(title) for key in LINE_COLUMNS for title in (key, *LINE_COLUMNS[key]) if len(title) > 1}
    headed = any(len(row) > 1 and titles & set(map(title_key, row)) for row in _first_rows(found[0].head))
    if is_node_table(found[0].head):
        raise InputError(f"{found[0].head.name}: this is a table of nodes, where one of lines is needed.")
    if headed or (lines := bare_lines(found[0].whole(), names)) is None:
        raise missing_header(found, LINE_COLUMNS, ("from", "to"))
    return lines


def is_node_table(cells: Cells) -> bool:
    """Whether a header names a column of nodes. The corner of a matrix with labels may read "node" too."""
    titles = {title_key(title) for title in ("node", *NODE_COLUMNS["node"])}
    known = {title_key(title) for key in NODE_COLUMNS for title in (key, *NODE_COLUMNS[key])}
    for number, row in enumerate(_first_rows(cells), 1):
        keys = [title_key(cell) for cell in row]
        if titles.intersection(keys) and (len(row) == 1 or len(known.intersection(keys)) > 1):
            return row[1:2] != [below[0] for below in cells.rows[number : number + 1]]
    return False


def _first_rows(cells: Cells) -> list[list[str]]:
    return [row for row in cells.rows if not is_marked(row)][:3]


def _distinct_names(nodes: Table) -> list[str]:
    first: dict[str, int] = {}
    for index, name in enumerate(nodes.names("node")):
        if first.setdefault(name, index) != index:
            raise nodes.error(index, f'node "{name}" is listed twice, first in row {nodes.body.numbers[first[name]]}.')
    return list(first)


def _require_known(lines: Lines, names: list[str], source: str) -> None:
    known = set(names)
    for index, pair in enumerate(lines.pairs):
        for node in pair:
            if node not in known:
                raise lines.rows.error(index, f'node "{node}" is not in {source}.{suggestion(node, names)}')


def node_values(table: Table, whole: Collection[str]) -> dict[str, Any]:
    """The values in a table of nodes, without the columns that are replaced as a `whole`."""
    values: dict[str, Any] = {"fixed": table.flags("fixed")}
    for key in ("power", "inertia", "damping"):
        if key in table and key not in whole:
            # These values mean nothing at a fixed node, so its cells may be empty.
            values[key] = table.numbers(key, _DEFAULTS[key], needed=~values["fixed"], units=UNITS[key])
    if "theta" not in whole:
        values["theta"] = table.numbers("theta", 0.0, needed=False, units=UNITS["theta"])
        # One angle alone is only a reference. Beside another, it drives a flow.
        if values["theta"][values["fixed"]].any():
            for index in np.flatnonzero(values["fixed"] & ~table.filled("theta"))[:1]:
                row = table.body.numbers[index]
                warn(f'{table.name}, row {row}: "theta" is empty and taken as 0, though other fixed nodes have one.')
    if table.filled("x").all() and table.filled("y").all():
        values["position"] = np.column_stack([table.numbers("x"), table.numbers("y")])
    elif table.filled("x").any() or table.filled("y").any():
        warn(f'{table.name}: the positions are ignored, since not every node has both "x" and "y".')
    return values


def _cycle_rows(source: Source, known: set[str]) -> Cells:
    """Rows above the first that names a node are a title. A cycle lost in that way leaves too few for a basis."""

    def merit(reading: Reading) -> int:
        return sum(cell_name(cell) in known for row in reading.head.rows for cell in row)

    cells = max(readings(source, "cycles"), key=merit).whole()
    rows = [[cell_name(cell) for cell in row if cell] for row in cells.rows]
    start = next((index for index, row in enumerate(rows) if 2 * len(known.intersection(row)) > len(row)), 0)
    kept = [index for index in range(start, len(rows)) if rows[index][0] in known or rows[index][0][0] != "#"]
    return Cells(cells.name, rows, cells.numbers).only(kept)
