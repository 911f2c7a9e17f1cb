"""The events that are still to come in a run, and what the others have done."""

import heapq
from collections.abc import Iterable
from itertools import count

import numpy as np

from swingsim._events.disturbances import Disturbances
from swingsim._events.events import Event, Locate, end_of


class EventQueue:
    """Times within `resolution` are one instant. There, events end first, and the others begin in the order given.

    Attributes:
        lasting: The faults and ramps that have begun, and have not ended.
        conflicts: The events that could not take place, each with the cause.
    """

    def __init__(self, events: Iterable[Event], locate: Locate, resolution: float) -> None:
        self._locate, self._resolution = locate, resolution
        self.lasting: list[Event] = []
        self.conflicts: dict[Event, str] = {}
        self._settled, self._numbers = Disturbances(), count()
        # The time, whether the event begins or ends then, and its place in the order given.
        self._heap: list[tuple[float, bool, int, Event]] = []
        for event in events:
            self.push(event)

    @property
    def next_time(self) -> float:
        return self._heap[0][0] if self._heap else np.inf

    def push(self, event: Event) -> None:
        heapq.heappush(self._heap, (event.time, True, next(self._numbers), event))

    def advance(self, time: float) -> list[Event]:
        """Let the instant `time` pass, and give the events that began in it."""
        due, begun = [], []
        while self.next_time <= time + self._resolution:
            due.append(heapq.heappop(self._heap)[1:])
        for begins, number, event in sorted(due):
            if not begins:
                self.lasting.remove(event)
            elif cause := event.conflict(self._settled, self._locate):
                self.conflicts[event] = cause
                continue
            else:
                begun.append(event)
            if begins and end_of(event) > event.time:
                self.lasting.append(event)
                heapq.heappush(self._heap, (end_of(event), False, number, event))
            else:
                self._settled = event.after(self._settled, self._locate)
        return begun

    def at(self, time: float) -> Disturbances:
        """What holds at a time up to the next instant."""
        now = self._settled
        for event in self.lasting:
            now = event.during(now, self._locate, (time - event.time) / (end_of(event) - event.time))
        return now
