"""Starting states by their number."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from swingsim._base.arrays import Floats, Ints
from swingsim._equilibria.locked import LockedState
from swingsim._sampling.points import random_points, sobol_points
from swingsim._systems.layout import StateLayout

Range = tuple[float, float]


class Sampler(ABC):
    @abstractmethod
    def states(self, start: int, stop: int) -> Floats:
        """The state vectors of these samples, (sample, state)."""

    def part(self, start: int, stop: int) -> "Sampler":
        """A sampler that is cheap to send to another machine, and gives these samples."""
        return self


@dataclass(frozen=True)
class Box:
    """Where random angles, frequencies and `kicks` to other states are drawn from, and how."""

    theta: Range
    frequency: Range
    seed: int
    sobol: bool
    kicks: dict[str, Range] = field(default_factory=dict)

    @property
    def ranges(self) -> list[Range]:
        return [self.theta, self.frequency, *self.kicks.values()]

    def draw(self, start: int, stop: int, size: int, turns: int = 1) -> list[Floats]:
        """For each of the `ranges`, the values of `size` nodes in each sample."""
        ranges = self.ranges
        varying = [axis for axis, (low, high) in enumerate(ranges) if high > low]
        if self.sobol:
            points = np.split(sobol_points(self.seed, start, stop, size * len(varying), turns), len(varying), axis=1)
        else:
            points = [random_points(self.seed, axis, start, stop, size) for axis in varying]
        drawn = dict(zip(varying, points, strict=True))
        return [
            low + (high - low) * drawn[axis] if axis in drawn else np.broadcast_to(low, (stop - start, size))
            for axis, (low, high) in enumerate(ranges)
        ]

    def kicked(self, states: Floats, layout: StateLayout, nodes: Ints, kicks: list[Floats]) -> Floats:
        """`states` with the drawn `kicks` (sample, node) added in place, at the `nodes` that have each state."""
        for name, kick in zip(self.kicks, kicks, strict=True):
            entries = np.broadcast_to(entries_of(layout, name)[nodes], kick.shape)
            states[np.nonzero(entries >= 0)[0], entries[entries >= 0]] += kick[entries >= 0]
        return states


def entries_of(layout: StateLayout, name: str) -> Ints:
    """For each node, where its state `name` lies in a state vector, or −1 if it has none."""
    if name in ("theta", "frequency"):
        return np.arange(layout.nodes) + layout.nodes * (name == "frequency")
    (nodes, places), entries = layout.places(name), np.full(layout.nodes, -1)
    entries[nodes] = 2 * layout.nodes + places
    return entries


@dataclass(frozen=True)
class Uniform(Sampler):
    box: Box
    free: Ints
    held: Floats  # (node,): the angles of the fixed nodes
    layout: StateLayout

    def states(self, start: int, stop: int) -> Floats:
        states = np.tile(self.layout.join(self.held), (stop - start, 1))
        free = self.free if len(self.free) < len(self.held) else slice(None)
        theta, frequency = states[:, self.layout.theta], states[:, self.layout.frequency]
        theta[:, free], frequency[:, free], *kicks = self.box.draw(start, stop, len(self.free))
        return self.box.kicked(states, self.layout, self.free, kicks)


@dataclass(frozen=True)
class SingleNode(Sampler):
    """The nodes in `kicked` take turns at a random kick."""

    box: Box
    base: LockedState
    kicked: Ints
    layout: StateLayout

    def states(self, start: int, stop: int) -> Floats:
        theta, frequency, *kicks = self.box.draw(start, stop, 1, turns=len(self.kicked))
        nodes = self.kicked[np.arange(start, stop) % len(self.kicked)]
        states = Kicks(self.base, nodes, theta[:, 0], frequency[:, 0]).states(0, stop - start)
        return self.box.kicked(states, self.layout, nodes[:, None], kicks)


@dataclass(frozen=True)
class Kicks(Sampler):
    """Chosen kicks, each to one node."""

    base: LockedState
    node: Ints
    theta: Floats
    frequency: Floats

    def states(self, start: int, stop: int) -> Floats:
        states, row, node = np.tile(self.base.vector, (stop - start, 1)), np.arange(stop - start), self.node[start:stop]
        states[row, node] += self.theta[start:stop]
        states[row, len(self.base.theta) + node] += self.frequency[start:stop]
        return states


@dataclass(frozen=True)
class Slice(Sampler):
    """A grid on the plane through `base` along two `directions`, (axis, state). Samples run along x first."""

    base: LockedState
    directions: Floats
    x: Floats
    y: Floats
    names: tuple[str, str]
    units: tuple[str, str]

    def states(self, start: int, stop: int) -> Floats:
        row, column = np.divmod(np.arange(start, stop), len(self.x))
        return self.base.vector + (self.x[column, None] * self.directions[0] + self.y[row, None] * self.directions[1])


@dataclass(frozen=True)
class Given(Sampler):
    rows: Floats
    first: int = 0

    def states(self, start: int, stop: int) -> Floats:
        return self.rows[start - self.first : stop - self.first]

    def part(self, start: int, stop: int) -> "Given":
        return Given(self.states(start, stop), start)
