"""Edge tracking (Skufca, Yorke and Eckhardt, 2006): follow a basin boundary to the state that attracts within it.

A pair of states straddles the boundary of one basin. Bisection draws them together, the dynamics carries them along the
boundary until they part, and so on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swingsim._attractors.outcomes import Outcome
from swingsim._base.arrays import Bools, Floats, generic_vector
from swingsim._base.progress import progress
from swingsim._equilibria.locked import CoMovingRates
from swingsim._equilibria.saddles import Saddle, energy_rise, has_energy, saddle_near
from swingsim._events.stage import Stage
from swingsim._integrate.ensemble.engine import Engine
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
    """Tracks the boundary of the basin of the outcome `inside`.

    With the unwrapped angles of that state as its `turn`, the same state a turn away counts as outside.
    """

    def __init__(self, labeller: Labeller, inside: Outcome, turn: Floats | None = None) -> None:
        self._labeller, self._job, self._inside, self._turn = labeller, labeller.mapper.job, inside, turn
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

    def barriers(self, edge: Edge) -> Floats:
        """The energy of the saddle above where the run down each side comes to rest, or NaN."""
        barriers = np.full(2, np.nan)
        if (saddle := edge.saddle) is not None and has_energy(self._system):
            for side, outcome in enumerate(edge.sides):
                start = saddle.state.vector + (2 * side - 1) * _NUDGE * saddle.mode
                if outcome.theta is not None:
                    bottom = resting_angles(self._labeller.mapper.engine, start[None], outcome.theta)[0]
                    barriers[side] = energy_rise(self._system, bottom, saddle.state)
        return barriers

    def _are_inside(self, states: Floats, outcomes: list[Outcome]) -> Bools:
        inside = np.array([self._inside.is_like(outcome) for outcome in outcomes], bool)
        if self._turn is not None and inside.any():
            rest = resting_angles(self._labeller.mapper.engine, states[inside], self._turn)
            inside[inside.copy()] = on_one_turn(rest, self._turn)
        return inside

    def _bisected(self, pair: Floats) -> tuple[Floats, Outcome] | None:
        """A close pair on the line through this one, at the first way out of the basin, and the outcome beyond."""
        reach = 0
        while reach <= 2:
            points = pair[0] + np.linspace(-reach, 1 + reach, _SECTIONS + 1)[:, None] * (pair[1] - pair[0])
            outcomes = self._labeller.outcomes(points)
            known = np.flatnonzero([outcome.kind not in UNKNOWN for outcome in outcomes])
            inside = self._are_inside(points, outcomes)[known]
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
        starts = saddle.state.vector + np.outer([-_NUDGE, _NUDGE], saddle.mode)
        behind, ahead = self._are_inside(starts, sides := self._labeller.outcomes(starts))
        if behind == ahead:
            return None
        return (saddle, sides[1]) if behind else (saddle._replace(mode=-saddle.mode), sides[0])

    def _run(self, state: Floats, duration: float) -> Iterator[Steps]:
        return integrate([Stage(0.0, duration, (self._system,))], state, self._job.solver)


def speeds(system: System, states: Floats) -> Floats:
    """How far states (time, state) are from locking: the largest rate, less the common rotation, on its own scale."""
    equations = CoMovingRates(system)
    return np.array([equations.width(rates) for rates in system.rates(states) * system.moves])


def resting_angles(engine: Engine, states: Floats, theta: Floats) -> Floats:
    """The angles `theta` of a stable state, on the turn (run, node) at which each run to it ends, or NaN."""
    system, rest = engine.system, np.full((len(states), len(theta)), np.nan)
    runs, number, steps = engine.start(states), np.arange(len(states)), 8
    which = number
    while len(which):
        runs, number, steps = engine.advance(runs, which, steps, lambda: None), number[which], min(2 * steps, 256)
        angles = engine.angles(runs.state).T
        gap = wrap(angles - theta - system.rotates * (angles - theta)[:, :1])
        ended = (runs.time >= engine.t_max) | engine.failed(runs)
        calm = ended | (runs.residual < (_APART * system.scales.rate) ** 2)
        there = calm & (np.abs(gap).max(axis=1) < np.where(ended, 1.0, _APART))
        rest[number[there]] = (angles - gap)[there]
        which = np.flatnonzero(~there & ~ended)
    return rest


def on_one_turn(theta: Floats, other: Floats) -> Bools:
    """Whether copies (..., node) of one state differ by no slip."""
    return np.ptp(theta - other, axis=-1) < np.pi


def nearest_copy(system: System, state: Floats, other: Floats) -> Floats:
    """`other` with whole turns added to its angles, so that the straight way from `state` strains the lines least."""
    angles, topology = system.layout.theta, system.topology
    # Each offset cuts the network along another set of lines, which then slip on the way.
    offsets = np.linspace(-np.pi, np.pi, 66)[1:-1, None]
    changes = wrap(other[angles] - state[angles] - offsets) + offsets
    strength = np.abs(system.network.coupling) + np.abs(system.network.coupling_back)
    best = changes[((changes[:, topology.start] - changes[:, topology.end]) ** 2 @ strength).argmin()]
    return np.concatenate([state[angles] + best, other[system.layout.nodes :]])
