"""A network from tables of nodes and lines, or from one file in a form that papers publish."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from swingsim._base.errors import InputError, listing, suggestion, warn
from swingsim._io.bare_forms import bare_lines, is_edge
from swingsim._io.cells import Cells, Reading, Source, first_rows, is_marked, readings
from swingsim._io.formats import ADVICE, format_of, wrong_format
from swingsim._io.headers import known_titles, title_key
from swingsim._io.line_table import LINE_COLUMNS, Lines, line_readings, table_lines
from swingsim._io.node_table import NODE_DEFAULTS, distinct_names, is_node_table, node_sheet, node_table, node_values
from swingsim._io.table import Table, cell_name, find_table, missing_header
from swingsim._io.text import as_path
from swingsim._network.convert import overridden
from swingsim._network.network import Network, known_values
from swingsim._network.topology import Topology
from swingsim._network.values import RowError, node_name, per_node, unknown_node

Cycles: TypeAlias = "Source | Iterable[Iterable[object]]"


@dataclass
class NetworkFiles:
    """What files say of a network, before it is checked."""

    name: str  # of the file that holds the lines
    arguments: dict[str, Any] = field(default_factory=dict)
    rows: dict[str, Cells] = field(default_factory=dict)  # under the names that `RowError` uses
    ignored: list[str] = field(default_factory=list)
    cycles: "Cycles | None" = None

    def network(self, values: dict[str, Any]) -> Network:
        """The network with `values` over those of the files. A fault is named by its file and row."""
        index = {node_name(node): row for row, node in enumerate(self.arguments["nodes"])}
        values = dict(values)
        for key, default in NODE_DEFAULTS.items():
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
                advice = '\nKeep one with island = "largest", or by any of its nodes.' * ("not connected" in str(error))
                raise InputError(f"{self.name}: {error}{advice}") from None
            raise
        if "frustration" not in values and (widest := np.abs(network.frustration).max(initial=0.0)) > np.pi:
            warn(
                f'{self.name}: a frustration of {widest:g} is taken as radians. For degrees, name it "frustration_deg".'
            )
        return network if self.cycles is None else read_cycles(network, self.cycles)

    def keep_island(self, island: str) -> None:
        """Drop all but the connected part that holds the node `island`, or else the largest."""
        try:
            graph = Topology(self.arguments["nodes"], self.arguments["lines"], None)
        except RowError:
            return  # `network` names the row
        names, index = graph.names, graph.index
        if island != "largest" and island not in index:
            raise InputError(f'island: {unknown_node(island, index)} Give a node, or "largest".')
        part = graph.parts(per_node("fixed", self.arguments.get("fixed", 0), index, 0) != 0)
        inside = part == (part[index[island]] if island in index else np.bincount(part).argmax())
        if inside.all():
            return
        kept = {"nodes": np.flatnonzero(inside).tolist(), "lines": np.flatnonzero(inside[graph.start]).tolist()}
        for key, values in self.arguments.items():
            if isinstance(values, dict):
                self.arguments[key] = {node: values[node] for node in values if inside[index[node_name(node)]]}
            elif key != "name" and values is not None:
                table = "nodes" if key in ("nodes", "position", *NODE_DEFAULTS) else "lines"
                self.arguments[key] = [values[row] for row in kept[table]]
        self.rows = {table: cells.only(kept[table]) for table, cells in self.rows.items()}
        lost = np.array(names)[~inside]
        warn(f"{self.name}: only {inside.sum():,} of {len(names):,} nodes are used, without {listing(lost)}.")

    @staticmethod
    def _is_given(error: RowError, values: Iterable[str]) -> bool:
        """Whether the fault lies in a value that took the place of a column, and so is in no file."""
        return any(f"negative {key}" in error.cause or f"has {key} " in error.cause for key in values)


def read_network(
    nodes: Source,
    lines: "Source | None" = None,
    *,
    cycles: "Cycles | None" = None,
    island: str | int | None = None,
    **values: Any,
) -> Network:
    """Read a network from a table of nodes and one of lines, or from a single file.

    A table is CSV in any usual dialect and encoding, an ``.xlsx`` workbook, or a DataFrame. A single file is a table of
    lines, a bare edge list, an adjacency matrix, GraphML, or a workbook with the sheets "nodes" and "lines".

    Args:
        nodes: The columns ``node`` and, as needed, ``power``, ``inertia``, ``damping``, ``fixed``, ``theta``, ``x`` and
            ``y``. Without `lines`, the single file.
        lines: The columns ``from`` and ``to`` and, as needed, ``coupling`` and ``frustration`` (or ``r`` and ``x``),
            ``circuit``, ``coupling_back`` and ``frustration_back``. Or an edge list, or an adjacency matrix.
        cycles: A file with one cycle a row and no header, or the cycles themselves. By default a basis is built.
        island: Of a network in several parts, the one to keep: ``"largest"``, or any of its nodes.
        values: Those of `Network`. They take the place of columns.

    Example:
        >>> import pandas as pd
        >>> nodes = pd.DataFrame({"node": ["a", "b"], "power": [0.5, -0.5]})
        >>> lines = pd.DataFrame({"from": ["a"], "to": ["b"], "r": [0.1], "x": [0.5]})
        >>> ss.read_network(nodes, lines, inertia=2.0)
        <Network: 2 nodes (2 with inertia), 1 line, 0 cycles, lossy>
    """
    return read_network_files(nodes, lines, cycles, known_values(values), island).network(values)


def read_network_files(
    nodes: Source,
    lines: "Source | None",
    cycles: "Cycles | None",
    values: dict[str, Any],
    island: str | int | None = None,
) -> NetworkFiles:
    whole = [key for key, value in values.items() if not hasattr(value, "items")]
    if lines is not None:
        of_lines, table = line_readings(lines), node_table(nodes)
        files = _joined(table, _read_lines(of_lines, table, whole), whole)
    elif not hasattr(nodes, "columns"):
        files = _from_one_file(as_path(nodes, "nodes must be a path or a DataFrame"), whole)
    else:
        files = _joined(None, _read_lines(line_readings(nodes), None, whole), whole)
    files.cycles = cycles
    if island is not None:
        files.keep_island(node_name(island))
    return files


def read_cycles(network: Network, cycles: Cycles) -> Network:
    """`network` with the cycle basis in a file, a DataFrame or a sequence."""
    if hasattr(cycles, "iterrows"):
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
    if (kind := format_of(path)).holds == "network":
        arguments, ignored = kind.read(path, whole)
        return NetworkFiles(str(path), arguments | {"name": arguments["name"] or path.stem}, ignored=ignored)
    if kind.holds != "table" and (path.suffix or kind.holds == "grid"):
        raise wrong_format(path, "a network or a table of lines")
    found = line_readings(path)
    table = None if _header_is_an_edge(found) else find_table(found, LINE_COLUMNS, required=("from", "to"))
    nodes = None if found[0].sheet is None else node_sheet(path, found[0].head.name if table is None else table.name)
    files = _joined(nodes, _read_lines(found, nodes, whole) if table is None else table_lines(table, whole), whole)
    files.arguments["name"] = path.stem
    return files


def _joined(nodes: Table | None, lines: Lines, whole: list[str]) -> NetworkFiles:
    arguments = {"lines": lines.pairs, "circuit": lines.circuits, **lines.values}
    files = NetworkFiles(lines.rows.name, arguments, {"lines": lines.rows}, lines.ignored)
    if nodes is None:
        names = lines.nodes or list(dict.fromkeys(node for pair in lines.pairs for node in pair))
        for name in [name for name in names if name.startswith("#")][:1]:
            warn(f'{files.name}: "{name}" is taken for a node. A comment starts with "#" and a space.')
    else:
        names = distinct_names(nodes)
        _require_known(lines, names, Path(nodes.name).name)
        files.arguments |= node_values(nodes, whole)
        files.rows["nodes"] = nodes.body
        files.ignored = [*nodes.ignored, *lines.ignored]
    files.arguments["nodes"] = names
    return files


def _read_lines(found: list[Reading], nodes: Table | None, whole: list[str]) -> Lines:
    if _header_is_an_edge(found) and (lines := bare_lines(found[0].whole(), None)) is not None:
        return lines
    if (table := find_table(found, LINE_COLUMNS, required=("from", "to"))) is not None:
        return table_lines(table, whole)
    # A header with a fault in it must not pass for an edge, or for the title of an edge list.
    titles = {title_key(title) for key in LINE_COLUMNS for title in (key, *LINE_COLUMNS[key]) if len(title) > 1}
    headed = any(len(row) > 1 and titles & set(map(title_key, row)) for row in first_rows(found[0].head))
    if any({"bus", "h"} <= set(map(title_key, row)) for row in first_rows(found[0].head)):
        raise InputError(f"{found[0].head.name}: this is a table of machines. {ADVICE['dynamics']}")
    if is_node_table(found[0].head):
        raise InputError(f"{found[0].head.name}: this is a table of nodes, where one of lines is needed.")
    if headed or (lines := bare_lines(found[0].whole(), None if nodes is None else distinct_names(nodes))) is None:
        raise missing_header(found, LINE_COLUMNS, ("from", "to"))
    return lines


def _header_is_an_edge(found: list[Reading]) -> bool:
    """Whether a row such as ``i j`` joins two nodes of those names, which the other rows show by naming one too."""
    known, head = known_titles(LINE_COLUMNS), found[0].head
    rows = [row for row in head.rows if not is_marked(row)]
    for place, row in enumerate(rows[:50]):
        if {known.get(title_key(cell)) for cell in row[:2]} != {"from", "to"}:
            continue
        named = {cell for other in rows if other != row for cell in other[:2]}.intersection(row[:2])
        if not is_edge(row) or not (named or len(row) == 3):
            return False
        if len(row) == 3 or any(is_edge(other) for other in rows[:place]):
            return True
        # At the top, "source,target" is a header even where a node is called "source".
        if letters := max(map(len, row)) == 1:
            warn(f'{head.name}: "{" ".join(row)}" is taken for an edge. If it is the header, write "from" and "to".')
        return letters
    return False


def _require_known(lines: Lines, names: list[str], source: str) -> None:
    known = set(names)
    for index, pair in enumerate(lines.pairs):
        for node in pair:
            if node not in known:
                raise lines.rows.error(index, f'node "{node}" is not in {source}.{suggestion(node, names)}')


def _cycle_rows(source: Source, known: set[str]) -> Cells:
    """Rows above the first that names a node are a title. A cycle lost in that way leaves too few for a basis."""

    def merit(reading: Reading) -> int:
        return sum(cell_name(cell) in known for row in reading.head.rows for cell in row)

    cells = max(readings(source, "cycles"), key=merit).whole()
    rows = [[cell_name(cell) for cell in row if cell] for row in cells.rows]
    start = next((index for index, row in enumerate(rows) if 2 * len(known.intersection(row)) > len(row)), 0)
    kept = [index for index in range(start, len(rows)) if rows[index][0] in known or rows[index][0][0] != "#"]
    return Cells(cells.name, rows, cells.numbers).only(kept)
