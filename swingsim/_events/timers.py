"""The timers of the relays in one run: when each limit is passed, and which relays fire."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import InputError
from swingsim._events.events import end_of
from swingsim._events.queue import EventQueue
from swingsim._events.relay import Read, Relays

# A relay by its number, and the time from which its limit was passed.
Pickup = tuple[int, float]

# Relays that are due within this many times the resolution fire together. Rounding parts those of a symmetric network.
_TOGETHER = 100
_MOST_FIRINGS = 1000
_BETWEEN_SAMPLES = np.linspace(0.0, 1.0, 257)


class Timers:
    """Firing puts the actions of a relay into the queue, and sets `fired_at`, where the present stage must end."""

    def __init__(
        self, relays: Relays, queue: EventQueue, start: float, resolution: float, earlier: Iterable[Pickup]
    ) -> None:
        """`earlier` are the `pickups` of a run that this one continues from the time `start`."""
        self.relays, self._queue, self._resolution = relays, queue, resolution
        self.fired_at: float | None = None
        self._since = np.full(len(relays.members), np.nan)
        self._armed_from = np.full(len(relays.members), -np.inf)
        self._fired: list[Pickup] = []
        self._counts, self._last = Counter[int](), dict[int, float]()
        for number, time in earlier:
            if not 0 <= number < len(relays.members):
                raise InputError("initial comes from a run with other relays, so it cannot be continued here.")
            if (due := time + relays.delay[number]) <= start + resolution:
                self._fire(number, float(due))
            else:
                self._since[number] = time

    @property
    def pickups(self) -> list[Pickup]:
        """Those that led to firing, and then those whose timers still run. They are all that the relays remember."""
        since = np.maximum(self._since, self._armed_from)
        return [*self._fired, *((int(k), float(since[k])) for k in np.flatnonzero(np.isfinite(since)))]

    def near(self, read: Read) -> Ints:
        """The relays that are armed, and may pass their limits. The timers of the others are reset."""
        near = self.relays.near(read) & (self._armed_from < np.inf)
        self._since[~near] = np.nan
        return np.flatnonzero(near)

    def advance(self, time: Floats, excess: Floats, numbers: Ints, *, smooth: bool) -> float | None:
        """Run the timers of some relays through `excess` (time, number), up to the first firing. Give its time."""
        column, begin, finish = _spans(time, excess, 4 if smooth else 2)
        number = numbers[column]
        begin = np.where(begin == time[0], np.fmin(begin, self._since[number]), begin)
        due = np.maximum(begin, self._armed_from[number]) + self.relays.delay[number]
        due[due > np.minimum(finish, time[-1]) + self._resolution] = np.inf
        now = min(due.min(initial=np.inf), time[-1])
        # No sliver of a step is left on either side.
        nearest = time[np.abs(time - now).argmin()]
        now = float(nearest if abs(nearest - now) <= self._resolution else now)
        running = (begin <= now) & (now < finish)
        self._since[numbers] = np.nan
        self._since[number[running]] = begin[running]
        if not len(firing := np.unique(number[due <= now + _TOGETHER * self._resolution])):
            return None
        for own in firing.tolist():
            self._fire(own, now)
        self.fired_at = now
        return now

    def _fire(self, number: int, time: float) -> None:
        relay, at_once = self.relays.members[number], _TOGETHER * self._resolution
        self._counts[number] += 1
        if (stuck := time <= self._last.get(number, -np.inf) + at_once) or self._counts[number] > _MOST_FIRINGS:
            raise InputError(
                f"the {relay.actions[0]} on {relay.cause} fires without end: "
                f"{'again and again at' if stuck else f'{_MOST_FIRINGS:,} times by'} time {time:g}. Its actions do not "
                "cure what it watches. Give it a longer delay, or do not let it repeat."
            )
        for action in relay.actions:
            self._queue.push(replace(action, time=time + action.time), relay.cause)
        self._fired.append((number, time - relay.delay))
        self._last[number], self._since[number] = time, np.nan
        self._armed_from[number] = time + max(map(end_of, relay.actions)) if relay.repeat else np.inf


def _spans(time: Floats, values: Floats, points: int) -> tuple[Ints, Floats, Floats]:
    """The column, beginning and end of each span in which `values` (time, column) are positive, as interpolated.

    One that lasts past the last time ends at infinity.
    """
    bend = np.pad(np.abs(np.diff(values, 2, axis=0)), ((1, 1), (0, 0)), "edge") if len(time) > 2 else 0 * values
    close, positive = np.abs(values) < bend, values > 0
    row, column = np.nonzero((positive[1:] != positive[:-1]) | close[1:] | close[:-1])
    fine = time[row, None] + np.diff(time)[row, None] * _BETWEEN_SAMPLES
    rows = np.clip(row - points // 2 + 1, 0, max(len(time) - points, 0))[:, None] + np.arange(min(points, len(time)))
    curve = _interpolated(time[rows], values[rows, column[:, None]], fine)
    curve[:, 0], curve[:, -1] = values[row, column], values[row + 1, column]
    which, part = np.nonzero(np.diff(curve > 0, axis=1))
    before, after = curve[which, part], curve[which, part + 1]
    crossing = fine[which, part] + np.diff(fine, axis=1)[which, part] * before / (before - after)
    # In each column, beginnings and ends alternate.
    first, last = np.flatnonzero(positive[0]), np.flatnonzero(positive[-1])
    columns = np.r_[first, column[which], last]
    edges = np.r_[np.full(len(first), time[0]), crossing, np.full(len(last), np.inf)]
    order = np.argsort(columns, kind="stable")
    return columns[order][::2], edges[order][::2], edges[order][1::2]


def _interpolated(knots: Floats, values: Floats, at: Floats) -> Floats:
    """For each row, the polynomial through `values` at `knots`, evaluated `at` some points, by Neville's scheme."""
    curves = list(values.T[:, :, None])
    for width in range(1, knots.shape[1]):
        low, high = knots.T[:-width, :, None], knots.T[width:, :, None]
        curves = [
            left + (right - left) * (at - first) / (last - first)
            for left, right, first, last in zip(curves[:-1], curves[1:], low, high, strict=True)
        ]
    return curves[0]
