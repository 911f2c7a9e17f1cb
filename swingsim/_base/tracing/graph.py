"""The record of a traced function: operations on numbered real entries.

An entry above zero is a result of some node. Any other is a constant. Indexing and joining arrays only rearranges such
numbers, so the wiring of a network leaves no operation in the record.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Floats, Ints

# The entries of the constants that arithmetic can skip.
LITERALS = {0: 0, 1: -1, -1: -2}
# A node that does not depend on the state runs once for a tile. Each loop of an iteration has a higher scope.
SETUP, EVALUATION = 0, 1


class Operand(NamedTuple):
    entries: Ints
    whole: "Node | None" = None  # the node whose results these are, if nothing has rearranged them

    @property
    def is_constant(self) -> bool:
        return self.whole is None and not (self.entries > 0).any()


@dataclass(eq=False)
class Node:
    """One operation.

    Attributes:
        kind: The name of a numpy function that acts entry by entry, or "input", "sums", "repeat" or "alias".
        sources: The nodes whose results its operands hold.
        memory: The node whose memory its results take over.
        table: For "sums" the first term of each sum and then the end, and for "look_up" the values.
    """

    kind: str
    entries: Ints
    operands: tuple[Operand, ...]
    sources: list[list["Node"]]
    scope: int
    memory: "Node | None" = None
    table: np.ndarray | None = None


class Graph:
    """`tolerance` is the error that an iteration may leave."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.nodes: list[Node] = []
        self.size, self.scopes = 1, EVALUATION + 1
        self._starts = np.zeros(64, np.int64)
        self._constants, self._stored = np.array([0.0, 1.0, -1.0]), len(LITERALS)

    def add(self, kind: str, size: int, operands: Sequence[Operand] = (), scope: int | None = None) -> Node:
        """Its scope is by default the highest of its sources, so that it runs no more often than it must."""
        sources = [self.producers(operand) for operand in operands]
        if scope is None:
            scope = max((node.scope for nodes in sources for node in nodes), default=SETUP)
        self._starts = _stored(self._starts, len(self.nodes), np.array([self.size]))
        self.nodes.append(Node(kind, np.arange(self.size, self.size + size), tuple(operands), sources, scope))
        self.size += size
        return self.nodes[-1]

    def constants(self, values: np.ndarray) -> Ints:
        """New entries for these real values."""
        self._constants = _stored(self._constants, self._stored, values.ravel())
        self._stored += values.size
        return -np.arange(self._stored - values.size, self._stored).reshape(values.shape)

    def values(self, entries: Ints) -> Floats:
        return self._constants[-entries]

    def producers(self, operand: Operand) -> list[Node]:
        if operand.whole is not None:
            return [operand.whole]
        places = np.searchsorted(self._starts[: len(self.nodes)], operand.entries[operand.entries > 0], "right")
        return [self.nodes[place - 1] for place in np.flatnonzero(np.bincount(places)).tolist()]


_current: ContextVar[Graph] = ContextVar("graph")
current_graph = _current.get


def is_recording() -> bool:
    return _current.get(None) is not None


@contextmanager
def recording(tolerance: float = 0.0) -> Iterator[Graph]:
    token = _current.set(graph := Graph(tolerance))
    try:
        # Constants are combined on both sides of a `where`, of which one may divide by zero.
        with np.errstate(all="ignore"):
            yield graph
    finally:
        _current.reset(token)


def _stored(buffer: np.ndarray, first: int, values: np.ndarray) -> np.ndarray:
    if first + len(values) > len(buffer):
        buffer = np.append(buffer[:first], np.zeros(first + len(values), buffer.dtype))
    buffer[first : first + len(values)] = values
    return buffer
