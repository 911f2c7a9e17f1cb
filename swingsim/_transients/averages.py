"""Averages over the later part of a run."""

import numpy as np

from swingsim._base.arguments import number
from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import InputError
from swingsim._integrate.steps import Steps

# In a piece of a step the nodes turn against their mean by no more than this on average, in radians.
_WIDEST_PIECE = 0.4


def order_parameter(theta: Floats) -> Floats:
    """r = |mean of exp(iθ)| for angles (..., node). NaN where there are no nodes."""
    return np.hypot(np.cos(theta).sum(axis=-1), np.sin(theta).sum(axis=-1)) / (theta.shape[-1] or np.nan)


def averaging_start(given: object, start: float, end: float) -> float:
    """The option ``average_from`` of a run from `start` to `end`, checked. By default the middle."""
    time = (start + end) / 2 if given is None else number("average_from", given, at_least=start)
    if time >= end:
        raise InputError(f"average_from must be before {end:g}, where the run ends, not {time:g}.")
    return time


def locked_count(frequency: Floats, span: float) -> int:
    """The size of the largest group of nodes whose mean frequencies over `span` part them by under half a turn."""
    turned = np.sort(frequency) * span
    return int((np.searchsorted(turned, turned + np.pi) - np.arange(len(turned))).max())


class Averages:
    """The order parameter and the frequencies, averaged from the time `start` on.

    They are NaN for a run that was cut short before then.
    """

    def __init__(self, start: float) -> None:
        self.start = start
        self._span, self._sums, self._turned = 0.0, np.zeros(2), np.zeros(0)

    def update(self, steps: Steps, nodes: Ints | slice = slice(None)) -> None:
        """`nodes` are those that count in the order parameter."""
        if not len(self._turned):
            self._turned = np.zeros(len(steps.final_theta))
        if steps.times[-1] <= self.start:
            return
        system, edges = steps.stage.system, np.unique(np.maximum(steps.times, self.start))
        theta = steps.at(edges).theta
        self._span, self._turned = self._span + edges[-1] - edges[0], self._turned + theta[-1] - theta[0]
        # One step may hold many turns, so it is cut into pieces for Gauss's rule.
        moves = np.diff(theta[:, nodes], axis=0)
        spread = np.abs(moves - moves.sum(axis=1, keepdims=True) / (count := moves.shape[1] or 1)).sum(axis=1) / count
        pieces = np.append(0, np.cumsum(np.maximum(np.ceil(spread / _WIDEST_PIECE), 1)))
        points, weights = np.polynomial.legendre.leggauss(min(2, steps.states.shape[1] // 2))
        for first in range(0, int(pieces[-1]), stride := max(1, 2**18 // theta.shape[1])):
            bounds = np.interp(np.arange(first, min(first + stride, pieces[-1]) + 1), pieces, edges)
            halves = np.diff(bounds)[:, None] / 2
            theta = steps.at((bounds[:-1, None] + halves * (points + 1)).ravel()).theta
            order = order_parameter((theta - system.shift)[:, nodes])
            self._sums += np.array([order, order**2]) @ (halves * weights).ravel()

    @property
    def order_parameter(self) -> float:
        return float(self._sums[0] / (self._span or np.nan))

    @property
    def order_parameter_deviation(self) -> float:
        """The standard deviation in time."""
        return float(np.sqrt(np.maximum(self._sums[1] / (self._span or np.nan) - self.order_parameter**2, 0.0)))

    @property
    def frequency(self) -> Floats:
        return self._turned / (self._span or np.nan)
