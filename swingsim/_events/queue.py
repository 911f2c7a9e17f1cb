"""The events that are still to come in a run, and what the others have done."""

import heapq
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

import numpy as np

from swingsim._events.disturbances import Disturbances, added
from swingsim._events.events import Event, LoadStep, Locate, PowerStep, after, conflict, during, end_of


class Entry(NamedTuple):
    event: Event
    cause: str = ""  # where a relay fired it


class EventQueue:
    """Times within `resolution` are one instant. There, events end first, and the others begin in the order given.

    Attributes:
        lasting: The faults and ramps that have begun, and have not ended.
        history: The events that have begun.
        conflicts: Those that could not, each with the reason. What a relay has fired in vain is left out.
    """

    def __init__(self, events: Iterable[Event], locate: Locate, resolution: float) -> None:
        self._locate, self._resolution = locate, resolution
        self.lasting: list[Event] = []
        self.history: list[Entry] = []
        self.conflicts: dict[Event, str] = {}
        self._settled, self._numbers = Disturbances(), count()
        # The time, whether the event begins or ends then, and its place in the order given.
        self._heap: list[tuple[float, bool, int, Entry]] = []
        for event in events:
            self.push(event)

    @property
    def next_time(self) -> float:
        return self._heap[0][0] if self._heap else np.inf

    def push(self, event: Event, cause: str = "") -> None:
        heapq.heappush(self._heap, (event.time, True, next(self._numbers), Entry(event, cause)))

    def advance(self, time: float) -> list[Event]:
        """Let the instant `time` pass, and give the events that began in it."""
        due, known = [], len(self.history)
        while self.next_time <= time + self._resolution:
            due.append(heapq.heappop(self._heap)[1:])
        for begins, number, entry in sorted(due):
            if begins:
                self._begin(number, entry)
            else:
                self.lasting.remove(entry.event)
                self._settled = after(entry.event, self._settled, self._locate)
        return [entry.event for entry in self.history[known:]]

    def at(self, time: float) -> Disturbances:
        """What holds at a time up to the next instant."""
        now = self._settled
        for event in self.lasting:
            now = during(event, now, self._locate, time)
        return now

    def _begin(self, number: int, entry: Entry) -> None:
        event = entry.event
        if reason := conflict(event, self._settled, self._locate):
            self.conflicts |= {} if entry.cause else {event: reason}
            return
        self.history.append(entry)
        if end_of(event) > event.time:
            self.lasting.append(event)
            heapq.heappush(self._heap, (end_of(event), False, number, entry))
        else:
            self._settled = after(event, self._settled, self._locate)
            if entry.cause and isinstance(event, LoadStep | PowerStep):
                self._count_shed(event)

    def _count_shed(self, step: LoadStep | PowerStep) -> None:
        """Apart from the net change, in which a timed rise of the same load would hide it."""
        now, place = self._settled, self._locate(step)
        if isinstance(step, LoadStep):
            self._settled = now._replace(shed_load=added(now.shed_load, place, -step.mw))
        else:
            self._settled = now._replace(shed_power=added(now.shed_power, place, step.power))
