"""A network from GraphML."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from swingsim._base.errors import InputError, counted, listing, warn
from swingsim._io.table import UNITS, Columns, match_columns, unit_factor
from swingsim._io.text import read_text
from swingsim._network.convert import graph_arguments

# What drawing programs and networkx add to a graph.
_DECORATION = {"id", "label", "key", "shape_type", "color", "size", "from"}
_OF_NODES = {"power": 0, "inertia": 0, "damping": 1}
_OF_EDGES = {"coupling": 1, "frustration": 0}


def graphml_arguments(
    path: Path, node_columns: Columns, line_columns: Columns, overridden: Collection[str]
) -> tuple[dict[str, Any], list[str]]:
    """The arguments of `Network`, and the attributes that are ignored. Attributes are named as columns of tables."""
    import networkx

    # The text is decoded already, so the encoding that the file declares no longer holds.
    text = re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path), flags=re.DOTALL)
    if "<!ENTITY" in text:
        raise InputError(f"{path}: the file defines XML entities, which GraphML has no need of. Remove them.")
    try:
        graph = networkx.parse_graphml(text, force_multigraph=True)
    except Exception as error:  # networkx lets through whatever its XML parser and its conversions raise
        raise InputError(f"{path}: this is not GraphML that can be read: {error}.") from None
    nodes, edges = list(graph.nodes.values()), list(graph.edges.values())
    node_columns = {key: synonyms for key, synonyms in node_columns.items() if key != "node"}
    line_columns = {key: synonyms for key, synonyms in line_columns.items() if key not in ("from", "to")}
    ignored = _renamed(f"{path}, nodes", nodes, graph.graph.get("node_default", {}), node_columns)
    ignored += _renamed(f"{path}, edges", edges, graph.graph.get("edge_default", {}), line_columns)
    try:
        arguments = graph_arguments(graph)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    _warn_of_gaps(path, graph, overridden)
    _warn_of_directions(path, graph, arguments, overridden)
    return arguments, ignored


def _warn_of_gaps(path: Path, graph: Any, overridden: Collection[str]) -> None:
    """An attribute that only some have may be a default left out, or a value that was lost."""
    nodes = {f'"{node}"': data for node, data in graph.nodes(data=True) if not data.get("fixed")}
    edges = [(f'"{start}" to "{end}"', data) for start, end, data in graph.edges(data=True) if "x" not in data]
    for kind, items, keys in (("node", list(nodes.items()), _OF_NODES), ("edge", edges, _OF_EDGES)):
        for key, default in keys.items():
            without = [name for name, data in items if key not in data]
            impedances = key == "coupling" and len(edges) < graph.number_of_edges()
            if without and (len(without) < len(items) or impedances) and key not in overridden:
                warn(f"{path}: {key} is taken as {default} for {counted(len(without), kind)}: {listing(without, 5)}.")


def _warn_of_directions(path: Path, graph: Any, arguments: dict[str, Any], overridden: Collection[str]) -> None:
    """Drawing programs save a directed graph unless told otherwise, and some list each edge both ways."""
    one_way = sum(back == 0 for back in arguments["coupling_back"])
    if graph.is_directed() and one_way and "coupling" not in overridden:
        warn(
            f"{path}: the graph is directed, and {counted(one_way, 'edge has', 'edges have')} no partner and so couple "
            'one way only. For ordinary lines, save it with edgedefault="undirected".'
        )
    repeats = len(arguments["lines"]) - len(set(map(frozenset, arguments["lines"])))
    if repeats and not any(arguments["circuit"]):
        warn(f"{path}: {counted(repeats, 'edge repeats', 'edges repeat')} an earlier one. Each is a parallel line.")


def _renamed(name: str, items: list[dict[str, Any]], defaults: dict[str, Any], columns: Columns) -> list[str]:
    """Give the attributes their known names and types, in place, and list the others."""
    titles = list(dict.fromkeys(key for data in (defaults, *items) for key in data if key not in _DECORATION))
    places, ignored = match_columns(name, titles, columns)
    # A node's x is a position, in any unit.
    measured = [key for key in places if key in UNITS and not (key == "x" and "y" in columns)]
    factors = {key: unit_factor(name, titles[places[key]], UNITS[key]) for key in measured}
    for data in items:
        given = defaults | data
        for title in titles:
            data.pop(title, None)
        for key, place in places.items():
            if titles[place] in given:
                data[key] = _typed(name, key, given[titles[place]])
                if key in factors:
                    data[key] *= factors[key]
    return ignored


def _typed(name: str, key: str, value: Any) -> Any:
    """Many programs write every attribute as text."""
    if key == "circuit" or not isinstance(value, str):
        return value
    if key == "fixed" and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    try:
        return float(value)
    except ValueError:
        raise InputError(f'{name}: {key} "{value}" is not a number.') from None
