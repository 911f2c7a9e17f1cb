"""From the record of a function to the calls that evaluate it on a tile.

Operations that pass whole arrays to each other are fused into one loop, whose intermediate values stay in registers.
A loop ends where results are rearranged, as when an exciter's output goes to its machine. So each class of component
comes to one or two loops, which are the same in every network.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import coo_array, csr_array

from swingsim._base.arrays import Ints
from swingsim._base.tracing.array import Traced
from swingsim._base.tracing.graph import EVALUATION, SETUP, Graph, Node
from swingsim._integrate.ensemble.kernel.loops import Loop, listing
from swingsim._integrate.ensemble.kernel.programs import Words, program
from swingsim._integrate.ensemble.kernel.tile import Repeat, Rows, Sums

_NOT_IN_LOOPS = ("input", "alias", "sums", "repeat")


class GeneratedCode:
    """Threads may share it, since it names rows of a tile's memory and no addresses.

    Attributes:
        rows: How many rows the memory must have.
        setup_calls: For what depends only on the parameters of the lanes.
        calls: For one evaluation.
        cost: About how many operations that is.
    """

    def __init__(
        self, graph: Graph, inputs: Mapping[Node, Ints], result: Traced, places: Ints, first_free: int
    ) -> None:
        """The `inputs` are read from their rows, and the entries of `result` are written to the rows `places`."""
        self._graph, self._inputs, self._result, self.rows = graph, inputs, result.entries, first_free
        self._row, self._constant_rows, self.cost = np.full(graph.size + result.size, -1), dict[int, int](), 0.0
        for node, rows in inputs.items():
            self._row[node.entries] = rows
        ends = self._place_result(result, places)
        groups, self._stored = _fused(graph, ends)
        calls: dict[int, list[object]] = defaultdict(list)
        expiring, free = _expiring(groups, ends), list[int]()
        temporary = {node for nodes in expiring.values() for node in nodes}
        for group in groups:
            last = group[-1]
            for node in group:
                if node.memory is not None:
                    self._row[node.entries] = self._row[node.memory.entries]
                elif node in self._stored:
                    self._allocate(node.entries, free if node in temporary else [])
            if last.kind == "repeat":
                body = Words([*calls.pop(last.sources[0][0].scope), 0])
                calls[last.scope] += program("calls.repeat"), Words(Repeat._make([self._row[last.entries[-1]], body]))
            elif last.kind not in ("input", "alias"):
                calls[last.scope] += self._sums(last) if last.kind == "sums" else self._loop(group)
            # The rows that were read last are the likeliest to be still in the cache.
            free += [row for node in expiring[last] if node in self._stored for row in self._row[node.entries].tolist()]
        self.setup_calls, self.calls = (Words([*calls[scope], 0]) for scope in (SETUP, EVALUATION))

    def fill_constants(self, memory: Rows) -> None:
        memory[list(self._constant_rows.values())] = self._graph.values(np.array([*self._constant_rows], int))[:, None]

    def dependence(self, variable: Node) -> csr_array:
        """(result, entry of `variable`): which can change which."""
        pairs = [pair for node in self._graph.nodes for pair in _direct_dependence(node)]
        after, before = np.maximum(np.concatenate(pairs, axis=1), 0)
        size, count = self._graph.size, len(variable.entries)
        direct = coo_array((before > 0, (after, before)), shape=(size, size)).tocsr()
        reach = csr_array((np.ones(count, bool), (variable.entries, np.arange(count))), shape=(size, count))
        while (further := reach + direct @ reach).nnz > reach.nnz:
            reach = further
        return reach[np.maximum(self._result, 0)]

    def _place_result(self, result: Traced, places: Ints) -> list[Node]:
        """A loop writes most entries straight to their places, and the rest are copied."""
        graph, direct = self._graph, np.zeros(result.size, bool)
        ends = graph.producers(result.operand())
        own = [node.entries for node in ends if node.scope == EVALUATION and node.kind != "input" and not node.memory]
        direct[np.unique(result.entries, return_index=True)[1]] = True
        direct &= np.isin(result.entries, np.concatenate([np.zeros(0, int), *own]))
        self._row[result.entries[direct]] = places[direct]
        if not direct.all():
            ends.append(graph.add("positive", int((~direct).sum()), [result[~direct].operand()], EVALUATION))
            self._row[ends[-1].entries] = places[~direct]
        return ends

    def _allocate(self, entries: Ints, free: list[int]) -> None:
        new = entries[self._row[entries] < 0]
        reused = [free.pop() for _ in range(min(len(new), len(free)))]
        self._row[new] = [*sorted(reused), *range(self.rows, self.rows + len(new) - len(reused))]
        self.rows += len(new) - len(reused)

    def _rows_of(self, entries: Ints) -> Ints:
        """A constant gets a row when it is first read among other entries."""
        rows = self._row[np.maximum(entries, 0)]
        for place in np.flatnonzero(entries <= 0).tolist():
            rows[place] = self._constant_rows.setdefault(int(entries[place]), self.rows)
            self.rows += int(rows[place] == self.rows)
        return rows

    def _loop(self, nodes: Sequence[Node]) -> tuple[Callable[..., None], Words]:
        code, entries, values = listing(self._graph, nodes, self._stored)
        members = len(nodes[0].entries)
        self._add_cost(nodes[0], members * len(code))
        rows = np.column_stack([self._rows_of(column) for column in entries])
        return program("loops.loop", code), Words(Loop(members, rows, np.column_stack(values or [np.zeros(0)])))

    def _sums(self, node: Node) -> tuple[Callable[..., None], Words]:
        assert node.table is not None
        parts = len(node.operands) // 2
        halves = node.operands[:parts], node.operands[parts:]
        weights, terms = (np.column_stack([operand.entries for operand in half]).ravel() for half in halves)
        shared = not (weights > 0).any()
        self._add_cost(node, parts * len(terms))
        factors = (0, self._graph.values(weights)) if shared else (self._rows_of(weights), 0)
        own = Sums(len(node.table) - 1, node.table, self._rows_of(node.entries), self._rows_of(terms), *factors)
        return program("calls.complex_sums" if parts == 2 else "calls.real_sums", shared), Words(own)

    def _add_cost(self, node: Node, operations: int) -> None:
        """An iteration takes about eight rounds."""
        self.cost += operations * {SETUP: 0, EVALUATION: 1}.get(node.scope, 8)


def _fused(graph: Graph, ends: list[Node]) -> tuple[list[list[Node]], set[Node]]:
    """The nodes that `ends` need, in groups that run in this order, and those whose results leave their group.

    Each runs as late as it can. Its `depth` is the count of rearrangements between it and the end.
    """
    depth = dict.fromkeys(ends, 0)
    for node in reversed(graph.nodes):
        if node in depth and len(node.entries):
            for source, fuses in _sources(node):
                depth[source] = max(depth.get(source, 0), depth[node] + (not fuses))
    needed = [node for node in graph.nodes if node in depth and len(node.entries)]
    joined, stored, readers = DisjointSet(needed), set(ends), dict[tuple[Node, int], Node]()
    for node in needed:
        for source, fuses in _sources(node):
            if fuses:
                joined.merge(
                    node, source if depth[source] == depth[node] else readers.setdefault((source, depth[node]), node)
                )
            if not fuses or depth[source] != depth[node]:
                stored.add(source)
    groups: dict[Node, list[Node]] = defaultdict(list)
    for node in needed:
        groups[joined[node]].append(node)
    return sorted(groups.values(), key=lambda group: -depth[group[0]]), stored


def _expiring(groups: list[list[Node]], ends: list[Node]) -> dict[Node, list[Node]]:
    """By the last node of a group, the nodes whose rows are free after it. An iteration holds its rows to its end."""
    nodes = [node for group in groups for node in group]
    repeats = {node.sources[0][0].scope: node for node in nodes if node.kind == "repeat"}
    lasting = {*ends, *(node.memory for node in nodes)}
    place, last_reader = {group[-1]: k for k, group in enumerate(groups)}, dict[Node, Node]()
    for group in groups:
        reader = repeats.get(group[-1].scope, group[-1])
        for source in (source for node in group for source, _ in _sources(node)):
            if source.scope != SETUP and source.kind != "input" and not source.memory and source not in lasting:
                last_reader[source] = max(last_reader.get(source, reader), reader, key=place.__getitem__)
    expiring = defaultdict(list)
    for source, reader in last_reader.items():
        expiring[reader].append(source)
    return expiring


def _sources(node: Node) -> list[tuple[Node, bool]]:
    """Each with whether it can share a loop with `node`."""
    found = []
    for operand, sources in zip(node.operands, node.sources, strict=True):
        for source in sources:
            in_loops = node.kind not in _NOT_IN_LOOPS and source.kind not in _NOT_IN_LOOPS
            found.append((source, in_loops and operand.whole is source and source.scope == node.scope))
    return found


def _direct_dependence(node: Node) -> list[Ints]:
    """Pairs (2, ...) of an entry and one that it is computed from."""
    if node.kind == "sums":
        assert node.table is not None
        results = node.entries.reshape(-1, len(node.operands) // 2).T
        return [np.stack([part.repeat(np.diff(node.table)), one.entries]) for part in results for one in node.operands]
    pairs = [np.stack([node.entries, operand.entries]) for operand in node.operands]
    return [*pairs, np.stack([node.memory.entries, node.entries])] if node.memory else pairs
