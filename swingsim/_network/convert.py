"""Graphs and matrices as arguments of `Network`, and a network as a graph."""

from collections.abc import Collection, Iterable, Iterator
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import numpy as np

from swingsim._base.errors import InputError, counted, listing, warn
from swingsim._base.limits import require_network_size
from swingsim._network.topology import Topology
from swingsim._network.values import node_name

if TYPE_CHECKING:
    import networkx

_NODE_ATTRIBUTES = ("power", "inertia", "damping", "fixed", "theta")
_LINE_ATTRIBUTES = ("coupling", "frustration", "coupling_back", "frustration_back", "circuit")


def overridden(arguments: dict[str, Any], values: dict[str, Any]) -> dict[str, Any]:
    """`arguments` with `values` over them. A value for a line replaces both of its directions."""
    return arguments | {f"{key}_back": None for key in ("coupling", "frustration") if key in values} | values


def graph_arguments(graph: "networkx.Graph", replaced: Collection[str] = (), name: str = "the graph") -> dict[str, Any]:
    """The arguments of `Network`. What had to be assumed is warned of under `name`, unless it will be `replaced`."""
    if not hasattr(graph, "is_directed"):
        raise InputError(f"graph must be a networkx graph, not a {type(graph).__name__}.")
    nodes = dict(graph.nodes(data=True))
    arguments: dict[str, Any] = {"nodes": list(nodes), "name": graph.name}
    for key in _NODE_ATTRIBUTES:
        arguments[key] = {node: data[key] for node, data in nodes.items() if key in data}
    if all("x" in data and "y" in data for data in nodes.values()):
        arguments["position"] = [(data["x"], data["y"]) for data in nodes.values()]
    elif all(np.shape(data.get("pos")) == (2,) for data in nodes.values()):
        arguments["position"] = [data["pos"] for data in nodes.values()]
    lines = _paired_edges(graph) if graph.is_directed() else [_line(*edge) for edge in graph.edges(data=True)]
    for sentence in _assumptions(graph, replaced):
        warn(f"{name}: {sentence}")
    return arguments | {key: [line[key] for line in lines] for key in ("lines", *_LINE_ATTRIBUTES)}


def _assumptions(graph: "networkx.Graph", replaced: Collection[str]) -> Iterator[str]:
    """An attribute that only some have may be a default left out, or a value that was lost."""
    nodes = [(f'"{node}"', data) for node, data in graph.nodes(data=True)]
    edges = [(f'"{start}" to "{end}"', data) for start, end, data in graph.edges(data=True)]
    free, fixed = ([node for node in nodes if bool(node[1].get("fixed")) is held] for held in (False, True))
    direct, impedances = ([edge for edge in edges if ("x" in edge[1]) is has_x] for has_x in (False, True))
    for noun, items, key, default in (
        *(("node", free, key, default) for key, default in (("power", 0), ("inertia", 0), ("damping", 1))),
        ("fixed node", fixed, "theta", 0),
        ("edge", direct, "coupling", 1),
        ("edge", direct, "frustration", 0),
        ("edge", impedances, "r", 0),
    ):
        without = [name for name, data in items if key not in data and not (key == "coupling" and "weight" in data)]
        if not without or key in replaced:
            continue
        others = {title for _, data in items for title in data if isinstance(title, str)}
        unknown = sorted(others - {*_NODE_ATTRIBUTES, *_LINE_ATTRIBUTES})
        near = next((title for title in unknown if get_close_matches(title.lower(), [key], cutoff=0.8)), "")
        if len(without) < len(items) or near or (key == "coupling" and impedances):
            yield f"{key} is taken as {default} for {counted(len(without), noun)}: {listing(without, 5)}." + (
                f' Is the attribute "{near}" meant? Call it "{key}".' if near else ""
            )
    unsure = [name for name, data in edges if "from" not in data and _differs_back(data, replaced)]
    if unsure and not graph.is_directed():
        yield (
            f"an undirected graph does not keep the direction of an edge, so that of {counted(len(unsure), 'edge')} "
            f'with values for the way back is taken as {listing(unsure, 5)}. Give each its first node as "from".'
        )


def _differs_back(data: dict[str, Any], replaced: Collection[str]) -> bool:
    keys = [key for key in ("coupling", "frustration") if key not in replaced and f"{key}_back" in data]
    return any(data[f"{key}_back"] != data.get(key) for key in keys)


def _line(start: object, end: object, data: dict[str, Any]) -> dict[str, Any]:
    coupling, frustration = data.get("coupling", data.get("weight", 1.0)), data.get("frustration", 0.0)
    if "from" in data and node_name(data["from"]) not in (node_name(start), node_name(end)):
        raise InputError(
            f'the edge between "{start}" and "{end}" is "from" "{data["from"]}", which is neither of them.'
        )
    if "r" in data or "x" in data:
        if "x" not in data or "coupling" in data or "frustration" in data or not (data.get("r") or data["x"]):
            raise InputError(
                f'the edge from "{start}" to "{end}" needs either an impedance r + jx that is not zero, '
                "or a coupling and a frustration."
            )
        coupling, frustration = 1 / np.hypot(data.get("r", 0.0), data["x"]), np.arctan2(data.get("r", 0.0), data["x"])
    return {
        "lines": (end, start) if "from" in data and node_name(data["from"]) == node_name(end) else (start, end),
        "coupling": coupling,
        "frustration": frustration,
        "coupling_back": data.get("coupling_back", coupling),
        "frustration_back": data.get("frustration_back", frustration),
        "circuit": data.get("circuit"),
    }


def _paired_edges(graph: "networkx.DiGraph") -> list[dict[str, Any]]:
    lines: list[dict[str, Any]] = []
    unpaired: dict[tuple[object, object], list[dict[str, Any]]] = {}
    for start, end, data in graph.edges(data=True):
        line = _line(start, end, data)
        if partners := unpaired.get((end, start)):
            partners.pop(0).update(coupling_back=line["coupling"], frustration_back=line["frustration"])
        else:
            line["coupling_back"] = data.get("coupling_back", 0.0)
            unpaired.setdefault((start, end), []).append(line)
            lines.append(line)
    return lines


def matrix_arguments(matrix: Any, nodes: Iterable[object] | None, values: dict[str, Any]) -> dict[str, Any]:
    from scipy import sparse

    try:
        coupling = sparse.csr_array(matrix, dtype=float) if sparse.issparse(matrix) else np.asarray(matrix, float)
        if coupling.ndim != 2:
            raise ValueError(f"it has shape {coupling.shape}")
    except (TypeError, ValueError) as error:
        raise InputError(f"the adjacency matrix must be a square array of numbers: {error}.") from None
    names = list(range(coupling.shape[0]) if nodes is None else nodes)
    if coupling.shape != (len(names), len(names)):
        raise InputError(f"the adjacency matrix must have shape {(len(names), len(names))}, not {coupling.shape}.")
    if coupling.diagonal().any():
        if coupling.min() < 0:
            raise InputError("the diagonal of the adjacency matrix joins nodes to themselves. Is it a Laplacian?")
        warn("Ignored the diagonal of the adjacency matrix, since no node is coupled to itself.")
    joined = abs(coupling) + abs(coupling).T
    start, end = sparse.triu(joined, 1).tocsr().nonzero() if sparse.issparse(matrix) else np.nonzero(np.triu(joined, 1))
    require_network_size(len(names), len(start))
    ends = np.column_stack([start, end])
    arguments: dict[str, Any] = {"nodes": names, "lines": ends if nodes is None else np.array([*map(str, names)])[ends]}
    if len(start):
        arguments |= {"coupling": coupling[start, end], "coupling_back": coupling[end, start]}
    frustration = values.get("frustration", 0.0)
    if np.ndim(frustration) == 2:
        phi = frustration.toarray() if sparse.issparse(frustration) else np.asarray(frustration)
        if phi.shape != coupling.shape:
            raise InputError(f"a matrix of frustrations must have shape {coupling.shape}, not {phi.shape}.")
        values = values | {"frustration": phi[start, end], "frustration_back": phi[end, start]}
    return overridden(arguments, values)


def to_graph(
    name: str, topology: Topology, on_nodes: dict[str, np.ndarray], on_lines: dict[str, np.ndarray]
) -> "networkx.MultiGraph":
    import networkx

    graph = networkx.MultiGraph(name=name)
    for row, node in enumerate(topology.names):
        graph.add_node(node, **{key: values[row].item() for key, values in on_nodes.items()})
    for row, (start, end) in enumerate(topology.lines):
        data = {key: values[row].item() for key, values in on_lines.items()}
        graph.add_edge(start, end, **data, circuit=topology.circuit[row], **{"from": start})
    return graph
