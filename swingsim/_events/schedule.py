"""From a list of events to the stages of a run."""

from collections.abc import Iterator, Sequence

import numpy as np

from swingsim._base.arrays import Floats, generic_vector
from swingsim._base.errors import InputError, SolverError
from swingsim._events.events import Event, Kick, LineFault, LineTrip, Ramp, end_of
from swingsim._events.queue import EventQueue
from swingsim._events.stage import Stage, knots
from swingsim._events.switchboard import Switchboard

_RAMP_ERROR = 1e-11
_RAMP_HALVINGS = 12


class Schedule:
    """The events of a run from `start` to `end`, checked. Those before `start` have already left their mark.

    Times closer than `resolution` are one instant, so that 0.1 + 0.2 and 0.3 leave no sliver of a stage between them.
    """

    def __init__(self, board: Switchboard, events: Sequence[Event], start: float, end: float) -> None:
        self.board, self.start, self.end = board, start, end
        self.resolution = resolution(end)
        self._given, self._places = tuple(events), dict[Event, int]()
        ordered = self._checked()
        self.events = tuple(event for event in ordered if event.time < end - self.resolution)
        self.too_late = tuple(event for event in ordered if event.time >= end - self.resolution)

    def stages(self, knot_counts: Sequence[int] = (1, 2, 8)) -> Iterator[Stage]:
        """Each stage has the first of `knot_counts` systems with which it follows its ramps."""
        queue, time = self._queue(), self.start
        while queue.next_time < time - self.resolution:
            queue.advance(queue.next_time)
        while time < self.end:
            kick = self._kick(queue.advance(time))
            stop = queue.next_time if queue.next_time < self.end - self.resolution else self.end
            for stage in self._stages(queue, time, stop, kick, knot_counts):
                yield stage
                time = stage.end

    def alike_stages(self) -> list[Stage]:
        """The stages, all with the same number of systems."""
        stages = list(self.stages())
        counts = {len(stage.systems) for stage in stages}
        return stages if len(counts) == 1 else list(self.stages([max(counts)]))

    def _queue(self) -> EventQueue:
        return EventQueue(self._given, self._locate, self.resolution)

    def _locate(self, event: Event) -> int:
        if event not in self._places:
            try:
                self._places[event] = self.board.locate(event)
            except InputError as error:
                raise _refusal(event, str(error)) from None
        return self._places[event]

    def _checked(self) -> list[Event]:
        """The events in the order in which they take place."""
        for event in self._given:
            self._locate(event)
            if event.time < end_of(event) <= event.time + self.resolution:
                raise _refusal(event, f"its duration is too short to resolve. The least is {2 * self.resolution:.0e}.")
        queue, ordered, cleared = self._queue(), [], dict[int, float]()
        while queue.next_time < np.inf:
            ordered += queue.advance(queue.next_time)
        for event in sorted([*ordered, *queue.conflicts], key=lambda event: event.time):
            if isinstance(event, LineTrip | LineFault):
                if event.time <= (then := cleared.get(line := self._locate(event), -1.0)) + self.resolution:
                    raise _refusal(event, f"a fault on that line opens it by itself, at time {then:g}.")
                cleared[line] = end_of(event) if isinstance(event, LineFault) else -1.0
        for event, cause in queue.conflicts.items():
            raise _refusal(event, cause)
        return ordered

    def _kick(self, events: Sequence[Event]) -> Floats | None:
        layout = self.board.system.layout
        kick = np.zeros(layout.size)
        for event in events:
            if isinstance(event, Kick):
                kick[[node := self._locate(event), layout.nodes + node]] += event.theta, event.frequency
        return kick if kick.any() else None

    def _stages(
        self,
        queue: EventQueue,
        start: float,
        end: float,
        kick: Floats | None,
        knot_counts: Sequence[int],
        halvings: int = _RAMP_HALVINGS,
    ) -> Iterator[Stage]:
        """Two systems follow a ramp of power exactly. A ramp of admittance bends, and needs more, or shorter stages."""
        ramping = any(isinstance(event, Ramp) for event in queue.lasting)
        for count in (count for count in knot_counts if count > ramping):
            conditions = tuple(self.board.condition(queue.at(start + k * (end - start))) for k in knots(count))
            stage = Stage(start, end, tuple(map(self.board.system_in, conditions)), conditions, kick)
            if not ramping or self._follows_ramp(queue, stage):
                yield stage
                return
        if not halvings:
            raise SolverError(f"the load ramp takes the grid through a resonance near time {start:g}.")
        middle = (start + end) / 2
        yield from self._stages(queue, start, middle, kick, knot_counts, halvings - 1)
        yield from self._stages(queue, middle, end, None, knot_counts, halvings - 1)

    def _follows_ramp(self, queue: EventQueue, stage: Stage) -> bool:
        middle = (stage.start + stage.end) / 2
        exact = self.board.system_in(self.board.condition(queue.at(middle)))
        probe = exact.layout.join(np.pi * generic_vector(exact.layout.nodes))
        wanted = exact.rates(probe)
        return bool(np.abs(stage.rates(middle, probe) - wanted).max() <= _RAMP_ERROR * np.abs(wanted).max())


def resolution(end: float) -> float:
    """The distance below which two times are one, in a run that ends at `end`."""
    return 1e-9 * min(1.0, end) + 16 * float(np.spacing(end))


def _refusal(event: Event, cause: str) -> InputError:
    return InputError(f"the {event} at time {event.time:g}: {cause}")
