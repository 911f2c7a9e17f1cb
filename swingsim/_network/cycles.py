"""A cycle basis, and the winding vectors that it defines."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._base.errors import InputError, counted, listing
from swingsim._base.limits import require_memory
from swingsim._network.angles import TURN, wrap
from swingsim._network.short_cycles import short_cycles, spanning_tree
from swingsim._network.topology import Topology
from swingsim._network.values import RowError, node_name, unknown_node

if TYPE_CHECKING:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import SuperLU


class CycleBasis:
    """An integral basis of the cycles of a network, built on first use unless it is given.

    Parallel lines share one angle difference, so they count as one *edge*. The fixed nodes count as one node: a cycle
    may step from one to another without a line. Here they are tied to the first of them by edges of the spanning tree.
    """

    def __init__(self, topology: Topology, fixed: Bools, given: Iterable[Iterable[object]] | None) -> None:
        self._topology, self.fixed = topology, fixed
        self._root = int(np.argmax(fixed))
        self._size = len(fixed)
        self.given = None if given is None else self._checked(given)
        if self.given is not None:
            self._require_basis()

    def __len__(self) -> int:
        return len(self._edge_keys) - (self._size - 1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_factors"}

    @cached_property
    def members(self) -> list[list[int]]:
        """The nodes of each cycle. Built cycles come longest first, since long ones carry the loop flows."""
        if self.given is not None:
            return self.given
        require_memory(600 * len(self._edge_keys), f"a basis of {len(self):,} cycles", "Reduce the network.")
        built = short_cycles(self._size, self._edges, self._root)
        untied = map(self._untied, built) if self.fixed.sum() > 2 else built
        return sorted(sorted(map(_canonical, untied)), key=len, reverse=True)

    @cached_property
    def steps(self) -> tuple[Ints, Ints, Ints]:
        """All cycles end to end: each step's node, the next node, and where each cycle begins (one more at the end)."""
        here = np.fromiter(chain.from_iterable(self.members), np.int64)
        bounds = np.cumsum([0, *map(len, self.members)])
        there = np.roll(here, -1)
        there[bounds[1:] - 1] = here[bounds[:-1]]
        return here, there, bounds

    def winding(self, theta: Floats) -> Ints:
        """Σ wrap(θ_k − θ_{k+1}) / 2π around each cycle, for finite angles of shape (..., node)."""
        rows = theta.reshape(-1, self._size)
        winding = np.zeros((len(rows), len(self)), np.int64)
        # Angles within half a turn of each other wind around nothing, which takes no basis to tell.
        if len(self) and (np.ptp(rows, axis=1) >= np.pi).any():
            here, there, bounds = self.steps
            stride = max(1, 2**20 // len(here))
            for first in range(0, len(rows), stride):
                block = rows[first : first + stride]
                total = np.add.reduceat(wrap(block[:, here] - block[:, there]), bounds[:-1], axis=1)
                winding[first : first + stride] = np.rint(total / TURN)
        return winding.reshape(*theta.shape[:-1], len(self))

    @cached_property
    def incidence(self) -> "csc_array":
        """The paper's C (cycle, line): ±1 where a cycle follows a line or opposes it. Of parallel lines, the first."""
        from scipy.sparse import csc_array

        start, end = self._topology.start, self._topology.end
        real = np.flatnonzero(~(self.fixed[start] & self.fixed[end]))
        edges, first = np.unique(self._edge_of(start[real], end[real]), return_index=True)
        lines = real[first]
        sign = np.where(start[lines] < end[lines], 1.0, -1.0)
        return csc_array(self._matrix @ csc_array((sign, (edges, lines)), shape=(len(self._edge_keys), len(start))))

    def offsets(self, winding: Ints, theta: Floats) -> Floats:
        """What to add to θ_from − θ_to on each line to put the differences in the cell of `winding`.

        The offsets are multiples of 2π. Whatever the free angles, the shifted differences sum to 2π·winding around
        the cycles. `theta` supplies the angles of the fixed nodes.
        """
        start, end = self._topology.start, self._topology.end
        turns = np.zeros(len(self._edge_keys))
        if len(self) and (winding.any() or self.fixed.sum() > 1):
            here, there, bounds = self.steps
            gap = np.where(self.fixed[here] & self.fixed[there], theta[here] - theta[there], 0.0)
            settled = np.rint(np.add.reduceat(wrap(gap) - gap, bounds[:-1]) / TURN)
            turns[self._chords] = np.rint(self._factors.solve(winding - settled))
        held = self.fixed[start] & self.fixed[end]
        gap = theta[start] - theta[end]
        offsets = TURN * np.rint((wrap(gap) - gap) / TURN)
        offsets[~held] = TURN * np.where(start < end, 1, -1)[~held] * turns[self._edge_of(start[~held], end[~held])]
        return offsets

    def loop_flows(self, flows: Floats) -> Floats:
        """The flows around the cycles that add up to `flows` on the lines, which must deliver nothing."""
        start, end = self._topology.start, self._topology.end
        real = ~(self.fixed[start] & self.fixed[end])
        upward = (np.where(start < end, 1, -1) * flows)[real]
        on_edges = np.bincount(self._edge_of(start[real], end[real]), upward, len(self._edge_keys))
        return self._factors.solve(on_edges[self._chords], "T")

    def _key(self, i: Ints, j: Ints) -> Ints:
        return np.minimum(i, j) * self._size + np.maximum(i, j)

    def _edge_of(self, i: Ints, j: Ints) -> Ints:
        return np.searchsorted(self._edge_keys, self._key(i, j))

    @cached_property
    def _edge_keys(self) -> Ints:
        start, end = self._topology.start, self._topology.end
        ties = np.flatnonzero(self.fixed)[1:] + self._root * self._size
        keys = np.sort(np.append(self._key(start, end)[~(self.fixed[start] & self.fixed[end])], ties), kind="stable")
        return keys[np.diff(keys, prepend=-1) > 0]

    @property
    def _edges(self) -> Ints:
        return np.column_stack(np.divmod(self._edge_keys, self._size))

    @cached_property
    def _chords(self) -> Ints:
        """The edges outside the spanning tree. The ties start at its root, so none of them is a chord."""
        order, parent = spanning_tree(self._size, self._edges, self._root)
        return np.setdiff1d(np.arange(len(self._edge_keys)), self._edge_of(order[1:], parent[order[1:]]))

    @cached_property
    def _matrix(self) -> "csc_array":
        """(cycle, edge), with each edge directed from its lower node. Steps between fixed nodes are left out."""
        from scipy.sparse import csc_array

        here, there, bounds = self.steps
        cycle = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        real = ~(self.fixed[here] & self.fixed[there])
        entries = (np.where(here < there, 1.0, -1.0)[real], (cycle[real], self._edge_of(here[real], there[real])))
        return csc_array(entries, shape=(len(bounds) - 1, len(self._edge_keys)))

    @cached_property
    def _factors(self) -> "SuperLU":
        from scipy.sparse.linalg import splu

        return splu(self._matrix[:, self._chords])

    def _untied(self, cycle: list[int]) -> list[int]:
        """Drop the first fixed node from a cycle that only passes it on the way between two others."""
        sides = zip(cycle[-1:] + cycle[:-1], cycle, cycle[1:] + cycle[:1], strict=True)
        return [node for before, node, after in sides if not self.fixed[[before, node, after]].all()]

    def _checked(self, given: Iterable[Iterable[object]]) -> list[list[int]]:
        index, joined = self._topology.index, set(self._edge_keys.tolist())
        cycles = []
        for row, nodes in enumerate(given):
            if isinstance(nodes, str) or not isinstance(nodes, Iterable):
                raise RowError("cycles", row, f"a cycle is a sequence of nodes, not {nodes!r}.")
            names = [node_name(node) for node in nodes]
            if len(names) > 1 and names[0] == names[-1]:
                names.pop()
            for name in names:
                if name not in index:
                    raise RowError("cycles", row, unknown_node(name, index))
            if len(names) < 3 or len(set(names)) < len(names):
                raise RowError("cycles", row, f"a cycle passes 3 or more nodes, each once, unlike {listing(names)}.")
            for here, there in zip(names, names[1:] + names[:1], strict=True):
                i, j = sorted((index[here], index[there]))
                if i * self._size + j not in joined and not (self.fixed[i] and self.fixed[j]):
                    raise RowError("cycles", row, f'no line joins "{here}" and "{there}".')
            cycles.append([index[name] for name in names])
        return cycles

    def _require_basis(self) -> None:
        remedy = "Correct them, or leave them out to have a basis built."
        if len(self.members) != len(self):
            raise InputError(
                f"the cycles are no basis: this network has {counted(len(self), 'independent cycle')}, "
                f"not {len(self.members)}. {remedy}"
            )
        if not len(self):
            return
        try:
            determinant = np.exp(np.log(np.abs(self._factors.U.diagonal())).sum())
        except RuntimeError:
            determinant = 0.0
        if determinant < 0.5:
            cause = f"the cycles are no basis: this one is a combination of those before it. {remedy}"
            raise RowError("cycles", self._first_dependent(), cause)
        if determinant > 1.5:
            raise InputError(
                f"the cycles are no integral basis: only one in {determinant:.0f} winding vectors would belong to "
                f"any angles. {remedy}"
            )

    def _first_dependent(self) -> int:
        """Eliminate modulo a large prime, which is exact and keeps the rows sparse."""
        prime = 2**61 - 1
        matrix = self._matrix.tocsr()
        pivots: dict[int, dict[int, int]] = {}
        for cycle in range(len(self)):
            span = slice(*matrix.indptr[cycle : cycle + 2])
            row = dict(zip(matrix.indices[span].tolist(), matrix.data[span].astype(int).tolist(), strict=True))
            while row and (lead := max(row)) in pivots:
                factor = row[lead] * pow(pivots[lead][lead], -1, prime)
                for edge, value in pivots[lead].items():
                    row[edge] = (row.get(edge, 0) - factor * value) % prime
                row = {edge: value for edge, value in row.items() if value}
            if not row:
                return cycle
            pivots[lead] = row
        return len(self) - 1


def _canonical(cycle: Sequence[int]) -> list[int]:
    """Begin at the lowest node, and head for the lower of its two neighbours."""
    first = cycle.index(min(cycle))
    turned = [*cycle[first:], *cycle[:first]]
    return turned if turned[1] < turned[-1] else [turned[0], *turned[:0:-1]]
