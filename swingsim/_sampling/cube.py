"""A random sampler as a map from the unit cube, in which Markov chains can move."""

import numpy as np

from swingsim._base.arrays import Floats
from swingsim._sampling.samplers import Kicks, SingleNode, Uniform
from swingsim._systems.system import System


class Cube:
    """Uniform points in `dimensions` give starting states with the distribution of the sampler."""

    def __init__(self, system: System, sampler: Uniform | SingleNode) -> None:
        self._sampler, ranges = sampler, np.array([sampler.box.theta, sampler.box.frequency])
        if isinstance(sampler, Uniform):
            heavy = sampler.free[system.has_frequency[sampler.free]]
            self._entries = np.concatenate([sampler.free, system.layout.nodes + heavy])
            ranges = np.repeat(ranges, [len(sampler.free), len(heavy)], axis=0)
        else:
            ranges = np.vstack([ranges, [0, len(sampler.kicked)]])
        self._low, self._span = ranges[:, 0], ranges[:, 1] - ranges[:, 0]
        self.dimensions = int(np.count_nonzero(self._span))

    def states(self, points: Floats) -> Floats:
        """The state vectors of points (point, dimension)."""
        sampler, values = self._sampler, np.tile(self._low, (len(points), 1))
        values[:, self._span > 0] += points * self._span[self._span > 0]
        if isinstance(sampler, SingleNode):
            theta, frequency, turn = values.T
            nodes = sampler.kicked.take(turn.astype(np.int64), mode="clip")
            return Kicks(sampler.base, nodes, theta, frequency).states(0, len(points))
        states = np.tile(sampler.layout.join(sampler.held), (len(points), 1))
        states[:, self._entries] = values
        return states
