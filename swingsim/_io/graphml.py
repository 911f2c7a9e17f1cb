"""A network from GraphML."""

import re
from pathlib import Path
from typing import Any

from swingsim._base.errors import InputError
from swingsim._io.table import Columns, match_columns
from swingsim._io.text import read_text
from swingsim._network.convert import graph_arguments

# What drawing programs and networkx add to a graph.
_DECORATION = {"id", "label", "key", "shape_type", "color", "size", "from"}


def graphml_arguments(path: Path, node_columns: Columns, line_columns: Columns) -> tuple[dict[str, Any], list[str]]:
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
        return graph_arguments(graph), ignored
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _renamed(name: str, items: list[dict[str, Any]], defaults: dict[str, Any], columns: Columns) -> list[str]:
    """Give the attributes their known names and types, in place, and list the others."""
    titles = list(dict.fromkeys(key for data in (defaults, *items) for key in data if key not in _DECORATION))
    places, ignored = match_columns(name, titles, columns)
    for data in items:
        given = defaults | data
        for title in titles:
            data.pop(title, None)
        for key, place in places.items():
            if titles[place] in given:
                data[key] = _typed(name, key, given[titles[place]])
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
