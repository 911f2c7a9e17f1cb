"""Build a basis of short cycles.

Start from a breadth-first spanning tree and add the other edges one at a time, each closed by the shortest path
through the edges already there. Every cycle then holds an edge that no earlier one has, so the cycle matrix is
triangular with ±1 on its diagonal, and the basis is integral. Edges that close short cycles go first, so that a long
loop is closed once and later cycles run beside it, not around it again.
"""

# numba makes its settings at run time.
# mypy: disable-error-code="attr-defined"

import os
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from swingsim._base.arrays import Ints
from swingsim._base.compile_cache import cache_folder, environment, kept_on_disk

# From either size on, loading the compiled code costs less than it saves. Compiling it anew pays only much later.
COMPILED_NODES, COMPILED_EDGES = 4000, 100_000

_Close = Callable[[Ints, Ints], tuple[list[int], list[int]]]


def spanning_tree(size: int, edges: Ints, root: int) -> tuple[Ints, Ints]:
    """The nodes in breadth-first order from `root`, and the parent of each. `edges` (edge, 2) are sorted."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    ends = np.concatenate([edges, edges[:, ::-1]]).T.astype(np.int32)
    graph = csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
    graph.sort_indices()
    order, parent = breadth_first_order(graph, root)
    return order.astype(np.int64), parent.astype(np.int64)


def short_cycles(size: int, edges: Ints, root: int) -> list[list[int]]:
    """An integral cycle basis of the simple graph with these edges, each cycle as a list of nodes."""
    order, parent = spanning_tree(size, edges, root)
    chords = edges[(parent[edges] != edges[:, ::-1]).all(axis=1)]
    chords = chords[np.lexsort(np.sort(np.argsort(order)[chords], axis=1).T)]
    tree, degree = np.column_stack([order[1:], parent[order[1:]]]), np.bincount(edges.ravel(), minlength=size)
    scale = 10 if cache_folder() is None else 1
    close = _close_cycles if size < scale * COMPILED_NODES and len(edges) < scale * COMPILED_EDGES else _compiled()
    # Numbered in the order of the tree, neighbours lie close in memory. No tie is broken by a node's number.
    members, bounds = close(np.argsort(order)[np.concatenate([tree, chords])], np.cumsum(degree[order]) - degree[order])
    members = order[members].tolist()
    return [members[bounds[k] : bounds[k + 1]] for k in range(len(chords))]


@cache
def _compiled() -> _Close:
    """The files of numba's own cache have no checksum, so they are kept together as one entry of ours."""
    import numba
    from numba.core import config

    def build() -> _Close:
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            return numba.njit("(int64[:, :], int64[:])", cache=True)(_close_cycles)
        finally:
            config.CACHE_DIR = theirs

    def dump(_: _Close) -> bytes:
        return pickle.dumps({file.relative_to(folder): file.read_bytes() for file in folder.rglob("*.nb[ic]")})

    def load(content: bytes) -> _Close:
        for name, data in pickle.loads(content).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
        return build()

    here, switches = Path(__file__), sorted(pair for pair in os.environ.items() if pair[0].startswith("NUMBA_"))
    setting = environment(here.parent, ("numba", "llvmlite", "numpy"))
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # numba knows its files by the place and the time of the source.
        return kept_on_disk(setting and (str(here), here.stat().st_mtime, switches, setting), build, dump, load)


def _close_cycles(edges: Ints, places: Ints) -> tuple[list[int], list[int]]:
    """The cycles end to end, and their bounds. `edges` are those of the tree, and then the others in their order.

    The neighbours of a node so far are ``neighbours[first[node] : last[node]]``, in the order in which they came. That
    order breaks all ties, and stored winding vectors depend on it. This runs as it is, or compiled by numba.
    """
    size, first = len(places), [int(place) for place in places]
    last, neighbours, joined = first.copy(), [0] * (2 * len(edges)), {-1}
    # For each node, twice the number of the last search that reached it, plus the end from which it did.
    seen, came_from = [0] * size, [0] * size
    members, bounds = [0][:0], [0]

    def join(i: int, j: int) -> None:
        neighbours[last[i]], neighbours[last[j]] = j, i
        last[i] += 1
        last[j] += 1
        joined.add(i * size + j)
        joined.add(j * size + i)

    def triangle(i: int, j: int) -> bool:
        small, large = (j, i) if last[j] - first[j] < last[i] - first[i] else (i, j)
        for slot in range(first[small], last[small]):
            if large * size + neighbours[slot] in joined:
                members.extend([i, neighbours[slot], j])
                return True
        return False

    def meeting(i: int, j: int, mark: int, longest: int) -> tuple[int, int]:
        """Search from both ends for the edge at which they meet, with its node on the side of `i` first."""
        seen[i], seen[j], came_from[i], came_from[j] = mark, mark + 1, -1, -1
        fronts = [[i], [j]]
        for _ in range(longest - 1):
            side, front = int(len(fronts[1]) < len(fronts[0])), [0][:0]
            for node in fronts[side]:
                for slot in range(first[node], last[node]):
                    other = neighbours[slot]
                    if seen[other] < mark:
                        seen[other], came_from[other] = mark + side, node
                        front.append(other)
                    elif seen[other] != mark + side:
                        return (other, node) if side else (node, other)
            fronts[side] = front
        return -1, -1

    def trace(node: int) -> list[int]:
        path = [node]
        while came_from[path[-1]] >= 0:
            path.append(came_from[path[-1]])
        return path

    waiting, longest, mark = [(int(edges[k, 0]), int(edges[k, 1])) for k in range(len(edges))], 3, 0
    for i, j in waiting[: size - 1]:
        join(i, j)
    waiting = waiting[size - 1 :]
    while waiting:
        deferred = waiting[:0]
        for i, j in waiting:
            if not triangle(i, j):
                mark += 2
                near, far = meeting(i, j, mark, longest)
                if near < 0:
                    deferred.append((i, j))
                    continue
                members.extend(trace(near)[::-1] + trace(far))
            bounds.append(len(members))
            join(i, j)
        if len(deferred) > 0.9 * len(waiting):
            longest += max(1, longest // 3)
        waiting = deferred
    return members, bounds
