"""Which winding cells to try."""

import heapq
import itertools
import time
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from swingsim._base.arrays import Ints
from swingsim._base.progress import progress
from swingsim._equilibria.winding_cells.box import WindingBox, count_cells, list_cells
from swingsim._equilibria.winding_cells.cohesion import cohesion_bounds, has_cohesive_set
from swingsim._network.network import Network
from swingsim._systems.systems import system_of

# The search goes on from an empty cell whose solution misses the cohesive set by less than this, in radians.
_NEAR_MISS = 0.1

# Solves a cell. The answer is whether it holds a state, and the margin of its extended problem.
Visit = Callable[[Ints], tuple[bool, float]]


class CellSearch:
    """A search of the `box`, and outward from the states found. Winding vectors are in the network's own basis."""

    def __init__(self, network: Network) -> None:
        self._network, self.box = network, WindingBox(network)
        # Stable states reach beyond the cohesive set, to differences of about a right angle.
        self._outer = self.box.within(np.nan_to_num(np.fmax(cohesion_bounds(network), np.pi / 2), posinf=0.0))
        self.box_size = count_cells(self.box.low, self.box.high) if has_cohesive_set(network) else np.nan

    def covers_box(self, windings: list[Ints]) -> bool:
        """Whether every cell of the box is among `windings`."""
        if not self.box_size <= len(windings):
            return False
        tried = {winding.tobytes() for winding in windings}
        return all(self.box.to_network_basis(cell).tobytes() in tried for cell in self._box_cells())

    def run(self, visit: Visit, budget: int, deadline: float = np.inf) -> bool:
        """Visit the whole box if the budget allows, then go outward. False means that budget or time ran out."""
        seen: set[bytes] = set()
        promising: list[tuple[bool, float, int, Ints]] = []
        found = False

        def outward() -> Iterator[Ints]:
            while promising:
                empty, shortfall, _, cell = heapq.heappop(promising)
                if empty and (exhaustive or np.isinf(shortfall) or (found and shortfall > _NEAR_MISS)):
                    return
                yield from self._neighbours(cell)

        exhaustive = self.box_size <= budget
        first = itertools.chain(self._box_cells() if exhaustive else (), self._seeds())
        with progress("Winding cells", self.box_size if exhaustive else budget) as advance:
            for cell in itertools.chain(first, outward()):
                if cell.tobytes() in seen:
                    continue
                if len(seen) >= budget or (seen and time.monotonic() > deadline):
                    return False
                seen.add(cell.tobytes())
                holds, margin = visit(self.box.to_network_basis(cell))
                found |= holds
                heapq.heappush(promising, (not holds, np.inf if np.isnan(margin) else -margin, len(seen), cell))
                advance(1)
        return True

    def _seeds(self) -> Iterator[Ints]:
        network = self._network
        if (rest := system_of(network).rest) is not None:
            yield self.box.basis.winding(rest)
        yield self.box.from_network_basis(np.zeros_like(self.box.low))

    def _box_cells(self) -> Iterator[Ints]:
        return list_cells(self.box.low, self.box.high)

    def _neighbours(self, cell: Ints) -> Iterator[Ints]:
        low, high = self._outer
        for (cycles, turns), sign in itertools.product(self._moves, (1, -1)):
            moved = cell[cycles] + sign * turns
            if np.all((low[cycles] <= moved) & (moved <= high[cycles])):
                neighbour = cell.copy()
                neighbour[cycles] = moved
                yield neighbour

    @cached_property
    def _moves(self) -> list[tuple[Ints, Ints]]:
        """A turn more on one cycle, or a slip of one line. Those on long cycles, which cost least, come first."""
        if not len(self.box.basis):
            return []
        low, high = self._outer
        moves = csr_array(vstack([eye_array(len(low)), self.box.basis.incidence.T]))
        cost = abs(moves) @ np.where(low < high, 1 / np.diff(self.box.basis.steps[2]), np.inf)
        usable = np.flatnonzero(np.isfinite(cost) & (cost > 0))
        spans = [slice(*moves.indptr[row : row + 2]) for row in usable[np.argsort(cost[usable], kind="stable")]]
        return [(moves.indices[span], moves.data[span].astype(np.int64)) for span in spans]


def default_budget(network: Network) -> int:
    """A number of cells that takes seconds: thousands on a small network, and ten on the largest."""
    size = max(len(network.nodes), len(network.coupling) / 4)
    return max(10, round(3e6 / (size**1.5 + 500)))
