"""A trigger at one place of one network."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Floats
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

    def excess(self, read: Read, count: int) -> Floats:
        """How far each limit is passed at `count` times, (time, relay). A quantity that does not exist passes none."""
        excess = np.empty((count, len(self.members)))
        for quantity, (numbers, places, signs, thresholds) in self._limits.items():
            excess[:, numbers] = signs * (read(quantity)[:, places] - thresholds)
        for number, function in self._functions.items():
            excess[:, number] = function(read)
        excess[np.isnan(excess)] = -1.0
        return excess
