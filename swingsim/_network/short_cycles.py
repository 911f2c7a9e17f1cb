"""Build a basis of short cycles.

Start from a breadth-first spanning tree and add the other edges one at a time, each closed by the shortest path
through the edges already there. Every cycle then holds an edge that no earlier one has, so the cycle matrix is
triangular with ±1 on its diagonal, and the basis is integral. Edges that close short cycles go first, so that a long
loop is closed once and later cycles run beside it, not around it again.
"""

Edge = tuple[int, int]


def spanning_tree(size: int, edges: list[Edge], root: int) -> tuple[list[int], list[int]]:
    """The nodes in breadth-first order from `root`, and the parent of each (−1 for the root and the unreached)."""
    neighbours: list[list[int]] = [[] for _ in range(size)]
    for i, j in edges:
        neighbours[i].append(j)
        neighbours[j].append(i)
    order, parent = [root], [-1] * size
    for node in order:
        for other in neighbours[node]:
            if parent[other] < 0 and other != root:
                parent[other] = node
                order.append(other)
    return order, parent


def short_cycles(size: int, edges: list[Edge], root: int) -> list[list[int]]:
    """An integral cycle basis of the simple graph with these edges, each cycle as a list of nodes."""
    order, parent = spanning_tree(size, edges, root)
    rank = {node: position for position, node in enumerate(order)}
    # Dictionaries serve as ordered sets, which keeps the result deterministic.
    graph: list[dict[int, None]] = [{} for _ in range(size)]
    for node in order[1:]:
        graph[node][parent[node]] = graph[parent[node]][node] = None
    waiting = sorted(
        ((i, j) for i, j in edges if j not in graph[i]), key=lambda edge: sorted(map(rank.__getitem__, edge))[::-1]
    )
    cycles: list[list[int]] = []
    longest = 3
    while waiting:
        deferred = []
        for i, j in waiting:
            if path := _shortest_path(graph, i, j, longest):
                cycles.append(path)
                graph[i][j] = graph[j][i] = None
            else:
                deferred.append((i, j))
        if len(deferred) > 0.9 * len(waiting):
            longest += max(1, longest // 3)
        waiting = deferred
    return cycles


def _shortest_path(graph: list[dict[int, None]], start: int, end: int, most_nodes: int) -> list[int]:
    """Search from both ends. Empty when every path has more than `most_nodes` nodes."""
    small, large = sorted((graph[start], graph[end]), key=len)
    for middle in small:
        if middle in large:
            return [start, middle, end]
    came_from = ({start: -1}, {end: -1})
    fronts = [[start], [end]]
    for _ in range(most_nodes - 1):
        side = int(len(fronts[1]) < len(fronts[0]))
        seen, front = came_from[side], []
        for node in fronts[side]:
            for other in graph[node]:
                if other not in seen:
                    seen[other] = node
                    if other in came_from[1 - side]:
                        return _trace(came_from[0], other)[::-1] + _trace(came_from[1], other)[1:]
                    front.append(other)
        fronts[side] = front
    return []


def _trace(came_from: dict[int, int], node: int) -> list[int]:
    path = []
    while node >= 0:
        path.append(node)
        node = came_from[node]
    return path
