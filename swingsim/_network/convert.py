"""Graphs and matrices as arguments of `Network`, and a network as a graph."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from swingsim._base.errors import InputError
from swingsim._network.values import node_name

if TYPE_CHECKING:
    import networkx

    from swingsim._network.network import Network

_NODE_ATTRIBUTES = ("power", "inertia", "damping", "fixed", "theta")
_LINE_ATTRIBUTES = ("coupling", "frustration", "coupling_back", "frustration_back", "circuit")


def overridden(arguments: dict[str, Any], values: dict[str, Any]) -> dict[str, Any]:
    """`arguments` with `values` over them. A value for a line replaces both of its directions."""
    return arguments | {f"{key}_back": None for key in ("coupling", "frustration") if key in values} | values


def graph_arguments(graph: "networkx.Graph") -> dict[str, Any]:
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
    return arguments | {key: [line[key] for line in lines] for key in ("lines", *_LINE_ATTRIBUTES)}


def _line(start: object, end: object, data: dict[str, Any]) -> dict[str, Any]:
    coupling, frustration = data.get("coupling", data.get("weight", 1.0)), data.get("frustration", 0.0)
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
        coupling = sparse.csr_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the adjacency matrix must be a square array of numbers: {error}.") from None
    names = list(range(coupling.shape[0]) if nodes is None else nodes)
    if coupling.shape != (len(names), len(names)):
        raise InputError(f"the adjacency matrix must have shape {(len(names), len(names))}, not {coupling.shape}.")
    start, end = sparse.triu(abs(coupling) + abs(coupling).T).tocsr().nonzero()
    arguments = {"nodes": names, "lines": [(names[i], names[j]) for i, j in zip(start, end, strict=True)]}
    if len(start):
        arguments |= {"coupling": coupling[start, end], "coupling_back": coupling[end, start]}
    frustration = values.get("frustration", 0.0)
    if np.ndim(frustration) == 2:
        phi = frustration.toarray() if sparse.issparse(frustration) else np.asarray(frustration)
        if phi.shape != coupling.shape:
            raise InputError(f"a matrix of frustrations must have shape {coupling.shape}, not {phi.shape}.")
        values = values | {"frustration": phi[start, end], "frustration_back": phi[end, start]}
    return overridden(arguments, values)


def to_graph(network: "Network") -> "networkx.MultiGraph":
    import networkx

    graph = networkx.MultiGraph(name=network.name)
    for row, node in enumerate(network.nodes):
        graph.add_node(node, **{key: getattr(network, key)[row].item() for key in _NODE_ATTRIBUTES})
        if network.position is not None:
            graph.nodes[node].update(zip("xy", network.position[row].tolist(), strict=True))
    for row, (start, end) in enumerate(network.lines):
        data = {key: getattr(network, key)[row].item() for key in _LINE_ATTRIBUTES[:-1]}
        graph.add_edge(start, end, **data, circuit=network.circuit[row], **{"from": start})
    return graph
