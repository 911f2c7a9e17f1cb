"""A trigger at one place of one network."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._events.events import Event

# Gives a quantity by its name, as an array (time, place).
Read = Callable[[str], np.ndarray]


class Limit(NamedTuple):
    """A quantity at a place must not pass a threshold: upwards for a `sign` of 1, and downwards for −1."""

    quantity: str
    place: int
    sign: float
    threshold: float


class Relay(NamedTuple):
    """It fires once its `limit` has been passed without a break for `delay`. The times of `actions` count from then.

    A limit may also be a function that gives how far it is passed at each time.
    """

    limit: Limit | Callable[[Read], Floats]
    delay: float
    actions: tuple[Event, ...]
    cause: str
    repeat: bool = False


class Relays:
    """Those of a run, sorted by what they watch, so that they are read together."""

    def __init__(self, relays: Sequence[Relay]) -> None:
        self.members, self.delay = tuple(relays), np.array([relay.delay for relay in relays])
        self._functions: dict[int, Callable[[Read], Floats]] = {}
        rows = defaultdict(list)
        for number, (limit, *_) in enumerate(relays):
            if isinstance(limit, Limit):
                rows[limit.quantity].append((number, *limit[1:]))
            else:
                self._functions[number] = limit
        self._limits = {
            quantity: [np.array(column) for column in zip(*own, strict=True)] for quantity, own in rows.items()
        }

    def near(self, read: Read) -> Bools:
        """Which limits may be passed at or between the times that `read` gives."""
        near = np.zeros(len(self.members), bool)
        for quantity, (numbers, places, signs, thresholds) in self._limits.items():
            low, high = _range(read(quantity))[:, places]
            near[numbers] = np.where(signs > 0, high > thresholds, low < thresholds)
        for number, function in self._functions.items():
            near[number] = _range(function(read))[1] > 0
        return near

    def excess(self, read: Read, count: int, chosen: Ints) -> Floats:
        """How far some limits are passed at `count` times, (time, relay). A quantity that is NaN passes none."""
        excess, column = np.empty((count, len(chosen))), np.full(len(self.members), -1)
        column[chosen] = np.arange(len(chosen))
        for quantity, (numbers, places, signs, thresholds) in self._limits.items():
            if (own := column[numbers] >= 0).any():
                excess[:, column[numbers[own]]] = signs[own] * (read(quantity)[:, places[own]] - thresholds[own])
        for number in self._functions.keys() & set(chosen.tolist()):
            excess[:, column[number]] = self._functions[number](read)
        return np.where(np.isnan(excess), -1.0, excess)


def _range(values: Floats) -> Floats:
    """The least and the most that samples (time, ...) may reach. Their second differences bound what lies between."""
    bend = np.fmax.reduce(np.abs(np.diff(values, 2, axis=0)), initial=0.0) if len(values) > 3 else np.inf
    return np.array([np.fmin.reduce(values) - bend, np.fmax.reduce(values) + bend])
