"""Edge tracking (Skufca, Yorke and Eckhardt, 2006): follow a basin boundary to the state that attracts within it.

A pair of states straddles the boundary of one basin. Bisection draws them together, the dynamics carries them along the
boundary until they part, and so on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swingsim._attractors.outcomes import Outcome
from swingsim._base.arrays import Floats, generic_vector
from swingsim._base.progress import progress
from swingsim._equilibria.locked import CoMovingRates
from swingsim._equilibria.saddles import Saddle, saddle_near
from swingsim._events.stage import Stage
from swingsim._integrate.integrate import integrate
from swingsim._integrate.steps import Steps
from swingsim._network.angles import wrap
from swingsim._sampling.labelling import Labeller
from swingsim._systems.system import System

UNKNOWN = ("undecided", "failed")
# The widths of a pair after bisection and before it, and the first step down from a saddle, in radians across a line.
_CLOSE, _APART, _NUDGE = 1e-4, 0.03, 1e-3
_SECTIONS = 31


class Edge(NamedTuple):
    """The path along a boundary, and the saddle at its end if there is one. `sides` are the outcomes on either side.

    `lost` says that the path ends because no pair could be found that straddles the boundary.
    """

    times: Floats
    states: Floats
    sides: tuple[Outcome, Outcome]
    saddle: Saddle | None = None
    lost: bool = False


class EdgeTracker:
    """Tracks the boundary of the basin of the outcome `inside`."""

    def __init__(self, labeller: Labeller, inside: Outcome) -> None:
        self._labeller, self._job, self._inside = labeller, labeller.mapper.job, inside
        self._system = self._job.system
        self._equations = CoMovingRates(self._system)

    def track(self, pair: Floats, outside: Outcome, duration: float) -> Edge:
        """From a `pair` (2, state) whose second state has the outcome `outside`, for `duration` at most."""
        times, states, saddle = [np.zeros(0)], [pair[:0]], None
        # A start with a symmetry would keep it, and could end on a saddle that has several unstable modes.
        tilt = generic_vector(pair.shape[1]) * self._system.moves
        pair, time = pair + tilt * 1e-3 * self._equations.width(pair[1] - pair[0]) / self._equations.width(tilt), 0.0
        with progress("Tracking the edge", duration) as advance:
            while time < duration and saddle is None and (bisected := self._bisected(pair)):
                pair, outside = bisected
                own_times, path, pair = self._followed(pair, duration - time)
                times.append(time + own_times)
                states.append(path)
                time += own_times[-1]
                advance(own_times[-1])
                if found := self._saddle_on(path):
                    saddle, outside = found
        lost = saddle is None and time < duration
        return Edge(np.concatenate(times), np.concatenate(states), (self._inside, outside), saddle, lost)

    def descent(self, saddle: Saddle, side: int, bottom: Outcome) -> Floats | None:
        """The angles of the locked outcome `bottom`, on the turn at which the run down one `side` of a saddle ends."""
        assert bottom.theta is not None
        layout, start = self._system.layout, saddle.state.vector + (2 * side - 1) * _NUDGE * saddle.mode
        rest = layout.join(np.zeros(layout.nodes), bottom.sync_frequency, bottom.others)
        for steps in self._run(start, self._job.t_max):
            gap, theta = steps.final - rest, steps.final_theta
            gap[layout.theta] = wrap(theta - bottom.theta - self._system.rotates * theta[0])
            if self._equations.width(gap * self._system.moves) < _APART:
                return theta - gap[layout.theta]
        return None

    def _bisected(self, pair: Floats) -> tuple[Floats, Outcome] | None:
        """A close pair on the line through this one, at the first way out of the basin, and the outcome beyond."""
        reach = 0
        while reach <= 2:
            points = pair[0] + np.linspace(-reach, 1 + reach, _SECTIONS + 1)[:, None] * (pair[1] - pair[0])
            outcomes = self._labeller.outcomes(points)
            known = np.flatnonzero([outcome.kind not in UNKNOWN for outcome in outcomes])
            inside = np.array([self._inside.is_like(outcomes[place]) for place in known], bool)
            if not len(exits := np.flatnonzero(inside[:-1] & ~inside[1:])):
                # The error of following a pair can carry both of its states to one side.
                reach += 2
                continue
            first, last = known[exits[0] : exits[0] + 2]
            if (last - first) * (1 + 2 * reach) > 0.8 * _SECTIONS:
                return None
            pair, reach = points[[first, last]], 0
            if self._equations.width(pair[1] - pair[0]) < _CLOSE:
                return pair, outcomes[last]
        return None

    def _followed(self, pair: Floats, duration: float) -> tuple[Floats, Floats, Floats]:
        """The times and states of the middle of a pair until it parts, and the pair then."""
        times, path = [], []
        for time, both in self._side_by_side(pair, duration):
            times.append(time)
            path.append(both.mean(axis=0))
            if self._equations.width(both[1] - both[0]) > _APART:
                break
        return np.array(times), np.array(path), both

    def _side_by_side(self, pair: Floats, duration: float) -> Iterator[tuple[float, Floats]]:
        """Both runs at the ends of the steps of the first."""
        others = self._run(pair[1], duration)
        other = next(others)
        for steps in self._run(pair[0], duration):
            for time, state in zip(steps.times[1:], steps.states[:, -1], strict=True):
                while other.times[-1] < time:
                    other = next(others)
                yield time, np.stack([state, other.at(np.array([time])).state[0]])

    def _saddle_on(self, path: Floats) -> tuple[Saddle, Outcome] | None:
        """A saddle that the path comes near, with its mode pointing out of the basin, and the outcome that way."""
        if (saddle := saddle_near(self._system, path[speeds(self._system, path).argmin()])) is None:
            return None
        sides = self._labeller.outcomes(saddle.state.vector + np.outer([-_NUDGE, _NUDGE], saddle.mode))
        behind, ahead = map(self._inside.is_like, sides)
        if behind == ahead:
            return None
        return (saddle, sides[1]) if behind else (saddle._replace(mode=-saddle.mode), sides[0])

    def _run(self, state: Floats, duration: float) -> Iterator[Steps]:
        return integrate([Stage(0.0, duration, (self._system,))], state, self._job.solver)


def speeds(system: System, states: Floats) -> Floats:
    """How far states (time, state) are from locking: the largest rate, less the common rotation, on its own scale."""
    equations = CoMovingRates(system)
    return np.array([equations.width(rates) for rates in system.rates(states) * system.moves])


def nearest_copy(system: System, state: Floats, other: Floats) -> Floats:
    """`other` with whole turns added to its angles, so that the straight way from `state` strains the lines least."""
    angles, topology = system.layout.theta, system.topology
    # Each offset cuts the network along another set of lines, which then slip on the way.
    offsets = np.linspace(-np.pi, np.pi, 66)[1:-1, None]
    changes = wrap(other[angles] - state[angles] - offsets) + offsets
    strength = np.abs(system.network.coupling) + np.abs(system.network.coupling_back)
    best = changes[((changes[:, topology.start] - changes[:, topology.end]) ** 2 @ strength).argmin()]
    return np.concatenate([state[angles] + best, other[system.layout.nodes :]])
