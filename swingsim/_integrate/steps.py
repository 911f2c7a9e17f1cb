"""A block of the solver's steps, as a function of time."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from itertools import pairwise

import numpy as np

from swingsim._base.arrays import Floats, Ints
from swingsim._events.stage import Stage
from swingsim._integrate.samples import Part, Samples

# Five values fix a quartic, which is the dense output of both adaptive solvers.
FRACTIONS = np.linspace(0.0, 1.0, 5)
_WIDEST_MOVE = 0.25
_MOST_SAMPLES = 64
# From this length on, a loop over the steps costs less than a copy of a step for each sample.
_LONG_STATE = 400


class Steps:
    """Steps from ``times[k]`` to ``times[k + 1]``, with `states` (step, point, state) at evenly spaced points."""

    def __init__(self, stage: Stage, times: Floats, states: Floats) -> None:
        self.stage, self.times, self.states = stage, times, states
        self._layout, self._points = stage.system.layout, states.shape[1]

    @property
    def final(self) -> Floats:
        return self.states[-1, -1]

    @property
    def final_theta(self) -> Floats:
        return self.final[self._layout.theta]

    def at(self, time: Floats) -> Samples:
        """The run at increasing times within the block."""
        # With `self` in here, the cached samples would close a circle that keeps old blocks in memory.
        return self._samples(time, partial(_entries, self.times, self.states, time))

    @cached_property
    def ends(self) -> Samples:
        """The run at the ends of the steps, which costs least."""
        return self._samples(self.times, partial(_stored, self.states, 1))

    def _samples(self, time: Floats, entries: Callable[[Part], Floats]) -> Samples:
        return Samples(self.stage, time, entries, partial(_rates, self.stage, self.times, self.states, time))

    def until(self, time: float) -> "Steps":
        """The block up to a time after its first."""
        count = int(np.searchsorted(self.times, time))
        states, last = self.states[:count].copy(), np.linspace(self.times[count - 1], time, self._points)
        states[-1] = self.at(last).state
        return Steps(self.stage, np.append(self.times[:count], time), states)

    @cached_property
    def samples(self) -> Samples:
        """The block from end to end, so finely that no turn of one angle against another goes unseen."""
        moves = np.ptp(self.states[:, -1, self._layout.theta] - self.states[:, 0, self._layout.theta], axis=1)
        counts = np.clip(np.ceil(moves / _WIDEST_MOVE), self._points - 1, _MOST_SAMPLES).astype(int)
        step = np.repeat(np.arange(len(counts)), counts)
        fraction = (np.arange(len(step)) - (np.cumsum(counts) - counts)[step]) / counts[step]
        time = np.append(self.times[step] + fraction * np.diff(self.times)[step], self.times[-1])
        return (
            self.at(time)
            if counts.max() >= self._points
            else self._samples(time, partial(_stored, self.states, counts[0]))
        )

    def between(self, first: int, last: int) -> Samples:
        """A closer look at the time between two of the `samples`."""
        time = self.samples.time
        return self.at(np.linspace(time[max(first, 0)], time[min(last, len(time) - 1)], 33))

    def peak(
        self, measure: Callable[[Samples], Floats], values: Floats, earlier: float = -np.inf
    ) -> tuple[float, float]:
        """The largest value of `measure`, and its time, given its `values` at the `samples`.

        One that plainly stays under an `earlier` peak is not located between the samples.
        """
        best = int(values.argmax())
        if len(values) > 2 and values[best] + np.abs(np.diff(values, 2)).max() < earlier:
            return float(values[best]), float(self.samples.time[best])
        near = self.between(best - 1, best + 1)
        closer = measure(near)
        return max((float(values[best]), float(self.samples.time[best])), (closer.max(), near.time[closer.argmax()]))


@cache
def _to_powers(points: int) -> Floats:
    """From the values at evenly spaced points of a step to the coefficients of their polynomial."""
    return np.linalg.inv(np.vander(np.linspace(0, 1, points), increasing=True)).astype(float)


def _placed(times: Floats, time: Floats, points: int) -> tuple[Ints, Floats, Floats]:
    """The step that each time lies in, its width, and the powers of the share of it that has passed."""
    step = np.clip(np.searchsorted(times, time, side="right") - 1, 0, len(times) - 2)
    width = np.diff(times)[step]
    return step, width, np.vander(np.clip((time - times[step]) / width, 0, 1), points, increasing=True)


def _stored(states: Floats, count: int, part: Part) -> Floats:
    """The first `count` points of each step, and the last of all."""
    return np.vstack([(points := states[:, :count, part]).reshape(-1, points.shape[-1]), states[-1, -1, part]])


def _entries(times: Floats, states: Floats, time: Floats, part: Part) -> Floats:
    step, _, powers = _placed(times, time, states.shape[1])
    shares = (powers @ _to_powers(states.shape[1]))[:, 1:]
    return states[:, 0, part][step] + _weighted_rises(states[:, :, part], shares, step)


def _rates(stage: Stage, times: Floats, states: Floats, time: Floats, part: Part) -> Floats:
    if (points := states.shape[1]) == 2:
        # Under noise a node without inertia has no frequency, only a drift.
        return stage.rates(time, _entries(times, states, time, slice(None)))[:, part]
    # The equations would multiply the error of a stiff node's angle by its rate. The polynomial does not.
    step, width, powers = _placed(times, time, points)
    weights = (powers[:, :-1] * np.arange(1, points)) @ _to_powers(points)[1:] / width[:, None]
    return _weighted_rises(states[:, :, part], weights[:, 1:], step)


def _weighted_rises(states: Floats, weights: Floats, step: Ints) -> Floats:
    """For each row of `weights`, their sum over how far the state has risen at the later points of its `step`."""
    if states.shape[2] < _LONG_STATE:
        return (weights[:, None] @ (states[step, 1:] - states[step, :1]))[:, 0]
    total = np.empty((len(step), states.shape[2]))
    for first, stop in pairwise([*np.flatnonzero(np.diff(step, prepend=-1)), len(step)]):
        np.matmul(weights[first:stop], states[step[first], 1:] - states[step[first], 0], out=total[first:stop])
    return total


def block_length(stage: Stage, most: int = 256) -> int:
    """How many steps to take at once, so that a block and what is derived from it stay small."""
    arcs = 0 if stage.system.dense else len(stage.system.topology.source)
    return int(np.clip(2**19 // (5 * stage.system.layout.size + 2 * arcs), 4, most))
