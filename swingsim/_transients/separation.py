"""How far apart the angles get, and when they first part by more than half a turn."""

from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._events.switchboard import Condition, Switchboard
from swingsim._integrate.samples import Samples
from swingsim._integrate.steps import Steps
from swingsim._network.angles import TURN, wrap
from swingsim._network.network import Network, law_of, parameters_of, topology_of
from swingsim._systems.systems import system_of

# Rotors that rest further apart than this would fail the 180° test at the first small swing.
WIDEST_REST = np.radians(150)
# A bus may take one turn as its voltage returns after a fault. One that takes two is running away.
_RUNAWAY = 2 * TURN
_MANY_LINES_PER_NODE = 5


class PoleSlip(NamedTuple):
    time: float
    angles: Floats  # (node,) on turns that make them comparable within an island
    island: Ints  # the nodes that are judged, of the island that parted


class Separation:
    """Watches the widest angle: between two rotors of one island on a grid, and else across a closed line.

    With `until_slip` it stops at the first slip, and the widest angle is then NaN. With `from_start` the rotors are
    measured from the angles `theta`, and not from each other.
    """

    def __init__(
        self, board: Switchboard, theta: Floats, *, until_slip: bool = False, from_start: bool = False
    ) -> None:
        self.board, self.until_slip = board, until_slip
        self.widest, self.widest_time = 0.0, np.nan
        self.pole_slip: PoleSlip | None = None
        self._gauge = (
            _Lines(board.network, theta) if board.machines is None else _Rotors(board, theta if from_start else None)
        )
        self._condition: Condition | None = None
        self._theta = self._switched_at = theta

    def update(self, steps: Steps) -> None:
        if not (self.until_slip and self.pole_slip):
            self._update(steps)
        if self.until_slip and self.pole_slip:
            self.widest = self.widest_time = np.nan

    def _update(self, steps: Steps) -> None:
        if (condition := steps.stage.conditions[0]) is not self._condition:
            self._condition, self._switched_at = condition, self._theta
            self._gauge.switch(condition, self._theta)
        self._theta = steps.final_theta
        if isinstance(self._gauge, _Lines):
            self._gauge.narrow(steps.samples.theta, self.widest, np.inf if self.pole_slip else np.pi)
        widths = self._width(steps.samples)
        peak, peak_time = steps.peak(self._width, widths, self.widest)
        if peak > self.widest:
            self.widest, self.widest_time = float(peak), float(peak_time)
        if self.pole_slip is None and peak > np.pi:
            first = int((widths > np.pi).argmax())
            near = steps.between(first - 1, first) if widths[first] > np.pi else steps.at(np.array([peak_time]))
            closer = self._width(near)
            k = int((closer > np.pi).argmax())
            time = np.interp(np.pi, closer[k - 1 : k + 1], near.time[k - 1 : k + 1]) if k else near.time[0]
            self.pole_slip = PoleSlip(float(time), *self._gauge.parted(near.theta[k], condition))
        if self.pole_slip is None and self.board.machines is not None and self.board.has_real_loops:
            self.pole_slip = self._runaway_bus(steps, condition)

    def _runaway_bus(self, steps: Steps, condition: Condition) -> PoleSlip | None:
        """A load that its lines cannot carry slips while the machines stay together."""
        topology = topology_of(self.board.network)
        start, end = topology.start[condition.closed], topology.end[condition.closed]
        moved = steps.final_theta - self._switched_at
        if condition.faulted or not (np.abs(moved[start] - moved[end]) > _RUNAWAY).any():
            return None
        moved = steps.samples.theta - self._switched_at
        line = np.abs(moved[-1, start] - moved[-1, end]).argmax()
        first = (np.abs(moved[:, start[line]] - moved[:, end[line]]) > np.pi).argmax()
        island = np.flatnonzero(condition.island == condition.island[start[line]])
        return PoleSlip(float(steps.samples.time[first]), moved[-1], island)

    def _width(self, samples: Samples) -> Floats:
        return self._gauge.width(samples.theta)


def judged_groups(board: Switchboard, condition: Condition) -> list[Ints]:
    """For each island, the nodes whose motion counts: a grid's running machines, or all of any other network."""
    judged = np.flatnonzero(condition.in_service if board.machines is None else condition.in_service & board.machines)
    judged = judged[np.argsort(condition.island[judged], kind="stable")]
    return np.split(judged, np.flatnonzero(np.diff(condition.island[judged])) + 1) if len(judged) else []


def line_centres(network: Network, theta: Floats) -> Floats:
    """The angle across each line from which a slip is half a turn away: 0, or π where it repels and rests there.

    The shift of any transformers between its ends is added.
    """
    parameters, topology = parameters_of(network), topology_of(network)
    shift = np.broadcast_to(system_of(network).shift, theta.shape)
    frustration, theta = (
        parameters.frustration - (across := shift[topology.source] - shift[topology.target]),
        theta - shift,
    )
    frustration = frustration if np.ptp(frustration) else frustration[:1]
    firmer = parameters.coupling * (law_of(network).slope(np.pi, frustration) - law_of(network).slope(0.0, frustration))
    centre, repels = np.zeros(len(topology.start)), np.flatnonzero(np.add(*firmer.reshape(2, -1)) > 0)
    centre[repels] = np.pi * (np.abs(wrap(theta[topology.start[repels]] - theta[topology.end[repels]])) > np.pi / 2)
    return centre + across[: len(centre)]


def rest_is_wide(board: Switchboard) -> bool:
    if board.machines is None or board.system.rest is None:
        return False
    return bool(np.ptp((board.system.rest - board.system.shift)[board.machines]) > WIDEST_REST)


class _Lines:
    def __init__(self, network: Network, theta: Floats) -> None:
        self._start, self._end = topology_of(network).start, topology_of(network).end
        self._centre = line_centres(network, theta)
        self._zero = np.zeros_like(self._centre)
        self._closed: Bools = np.zeros(len(self._centre), bool)
        self._first = theta
        self._watched: Ints | slice = slice(None)

    def switch(self, condition: Condition, theta: Floats) -> None:
        """A line that closes is measured from the nearest whole turn."""
        across = theta[self._start] - theta[self._end]
        self._zero = np.where(self._closed, self._zero, across - wrap(across - self._centre))
        self._closed = condition.closed

    def narrow(self, theta: Floats, widest: float, threshold: float) -> None:
        """Of many lines, watch only those that may pass `widest` or `threshold` during the angles (time, node)."""
        if len(self._start) < _MANY_LINES_PER_NODE * theta.shape[1]:
            return
        self._watched, moved = slice(None), theta - theta[-1]
        moved -= np.median(moved, axis=1, keepdims=True)
        # The margin is for what the angles do between the samples.
        reach, last = 1.1 * np.abs(moved).max(axis=0), self._angles(theta[-1])
        possible = last + reach[self._start] + reach[self._end] > min(max(widest, last.max()) + 1e-9, threshold)
        possible[last.argmax()] = True
        self._watched = np.flatnonzero(possible)

    def width(self, theta: Floats) -> Floats:
        parts = np.array_split(theta, min(len(theta), 1 + len(theta) * len(self._start[self._watched]) // 2**20))
        return np.concatenate([self._angles(part).max(axis=-1) for part in parts])

    def parted(self, theta: Floats, condition: Condition) -> tuple[Floats, Ints]:
        node = self._start[self._watched][self._angles(theta).argmax()]
        return theta - self._first, np.flatnonzero(condition.island == condition.island[node])

    def _angles(self, theta: Floats) -> Floats:
        lines = self._watched
        across = theta[..., self._start[lines]] - theta[..., self._end[lines]]
        return np.abs(across - self._zero[lines]) * self._closed[lines]


class _Rotors:
    def __init__(self, board: Switchboard, start: Floats | None) -> None:
        assert board.system.rest is not None
        self._board, self._rest = board, board.system.rest if start is None else start
        wide = start is not None or rest_is_wide(board)
        self._origin = self._rest if wide else np.zeros_like(self._rest) + board.system.shift
        self._zero = self._origin.copy()
        self._groups: list[Ints] = []
        self._former = np.arange(len(self._rest))

    def switch(self, condition: Condition, theta: Floats) -> None:
        """Islands that join, like single machines at the start, are measured from their nearest whole turns."""
        self._groups = judged_groups(self._board, condition)
        for group in self._groups:
            _, part, sizes = np.unique(self._former[group], return_inverse=True, return_counts=True)
            if len(sizes) > 1:
                turns = np.rint((self._zero - self._origin) / TURN)
                moved = np.bincount(part, (theta - self._rest - TURN * turns)[group]) / sizes
                centre = np.angle(np.sum(sizes * np.exp(1j * moved)))
                self._zero[group] += TURN * np.rint((moved - centre) / TURN)[part]
        self._former = condition.island

    def width(self, theta: Floats) -> Floats:
        spreads = [np.ptp(theta[:, group] - self._zero[group], axis=1) for group in self._groups]
        return np.max([np.zeros(len(theta)), *spreads], axis=0)

    def parted(self, theta: Floats, condition: Condition) -> tuple[Floats, Ints]:
        angles = theta - self._zero
        return angles, max(self._groups, key=lambda group: np.ptp(angles[group]))
