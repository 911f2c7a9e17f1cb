"""From a list of events to the stages of a run."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from swingsim._base.arrays import Floats, generic_vector
from swingsim._base.errors import InputError, SolverError, warn
from swingsim._events.events import Event, Kick, LineFault, LineReclose, LineTrip, Ramp, end_of, refusal
from swingsim._events.protection import relays_of
from swingsim._events.queue import Entry, EventQueue
from swingsim._events.stage import Stage, knots
from swingsim._events.switchboard import Switchboard
from swingsim._events.timers import Pickup, Timers
from swingsim._events.triggers import Protection

_RAMP_ERROR, _ROUGH_ERROR = 1e-11, 1e-4
_RAMP_HALVINGS, _UNMEASURED_HALVINGS = 12, 7


class Schedule:
    """The events and triggers of a run from `start` to `end`, checked. Events before `start` have left their mark.

    Times closer than `resolution` are one instant, so that 0.1 + 0.2 and 0.3 leave no sliver of a stage between them.

    Attributes:
        events: Those that were given with a time before the end, in order. The others are `too_late`.
        queue, timers: Those of the latest run through the `stages`.
    """

    def __init__(
        self,
        board: Switchboard,
        events: Sequence[Event | Protection],
        start: float,
        end: float,
        pickups: Sequence[Pickup] = (),
    ) -> None:
        """`pickups` are those of the timers in a run that this one continues."""
        self.board, self.start, self.end, self.resolution = board, start, end, resolution(end)
        self.triggers = tuple(event for event in events if isinstance(event, Protection))
        self._timed = tuple(event for event in events if isinstance(event, Event))
        self._relays, self._pickups, self._places = relays_of(board, self.triggers), pickups, dict[Event, int]()
        ordered = self._checked()
        self.events = tuple(event for event in ordered if event.time < end - self.resolution)
        self.too_late = tuple(event for event in ordered if event.time >= end - self.resolution)
        self._rewind()

    @property
    def fired(self) -> list[Entry]:
        """The events that relays brought about in the latest run, each with its cause."""
        return [entry for entry in self.queue.history if entry.cause]

    def stages(self, knot_counts: Sequence[int] = (1, 2, 8)) -> Iterator[Stage]:
        """The stages of a new run. One in which `integrate` lets a relay fire ends early, and the next begins there.

        Each stage has the first of `knot_counts` systems with which it follows its ramps.
        """
        self._rewind()
        queue, timers, time = self.queue, self.timers, self.start
        while queue.next_time < time - self.resolution:
            queue.advance(queue.next_time)
        while time < self.end - self.resolution:
            kick, timers.fired_at = self._kick(queue.advance(time)), None
            stop = queue.next_time if queue.next_time < self.end - self.resolution else self.end
            for stage in self._stages(time, stop, kick, knot_counts):
                yield stage
                time = stage.end if timers.fired_at is None else timers.fired_at
                if timers.fired_at is not None:
                    break

    def alike_stages(self) -> list[Stage]:
        """The stages of a run that is to be differentiated, all with the same number of systems."""
        for trigger in self.triggers:
            raise refusal(trigger, "a gradient needs the times of all events. Give those of a run with this trigger.")
        if self.board.relays:
            warn("The relays of the DYR file do not act in a run that is differentiated.")
        stages = list(self.stages())
        counts = {len(stage.systems) for stage in stages}
        return stages if len(counts) == 1 else list(self.stages([max(counts)]))

    def locate(self, event: Event) -> int:
        if event not in self._places:
            try:
                self._places[event] = self.board.locate(event)
            except InputError as error:
                raise refusal(event, str(error)) from None
        return self._places[event]

    def _rewind(self) -> None:
        self.queue = EventQueue(self._timed, self.locate, self.resolution)
        self.timers = Timers(self._relays, self.queue, self.start, self.resolution, self._pickups)

    def _checked(self) -> list[Event]:
        """The events in the order in which they take place."""
        for event in self._timed:
            self.locate(event)
            if event.time < end_of(event) <= event.time + self.resolution:
                raise refusal(event, f"its duration is too short to resolve. The least is {2 * self.resolution:.0e}.")
        queue, cleared = EventQueue(self._timed, self.locate, self.resolution), dict[int, float]()
        while queue.next_time < np.inf:
            queue.advance(queue.next_time)
        ordered = [entry.event for entry in queue.history]
        ordered = sorted([*ordered, *queue.conflicts], key=lambda event: event.time) if queue.conflicts else ordered
        for event in ordered:
            if isinstance(event, LineTrip | LineFault):
                if event.time <= (then := cleared.get(line := self.locate(event), -1.0)) + self.resolution:
                    raise refusal(event, f"a fault on that line opens it by itself, at time {then:g}.")
                cleared[line] = end_of(event) if isinstance(event, LineFault) else -1.0
        for event, reason in queue.conflicts.items():
            # A relay may have opened the line by then.
            if not (self._relays.members and isinstance(event, LineReclose)):
                raise refusal(event, reason)
        return ordered

    def _kick(self, events: Sequence[Event]) -> Floats | None:
        layout = self.board.system.layout
        kick = np.zeros(layout.size)
        for event in events:
            if isinstance(event, Kick):
                kick[[node := self.locate(event), layout.nodes + node]] += event.theta, event.frequency
        return kick if kick.any() else None

    def _stages(
        self, start: float, end: float, kick: Floats | None, knot_counts: Sequence[int], halvings: int = _RAMP_HALVINGS
    ) -> Iterator[Stage]:
        """Two systems follow a ramp of power exactly. A ramp of admittance bends, and needs more, or shorter stages."""
        ramping = any(isinstance(event, Ramp) for event in self.queue.lasting)
        timers = self.timers if self._relays.members else None
        rest = partial(self._halves, end=end, kick=None, knot_counts=knot_counts, halvings=halvings)
        for count in (count for count in knot_counts if count > ramping):
            conditions = tuple(self.board.condition(self.queue.at(start + k * (end - start))) for k in knots(count))
            systems = tuple(map(self.board.system_in, conditions))
            stage = Stage(start, end, systems, conditions, kick, timers, rest if ramping and halvings else None)
            if not ramping or (error := self._ramp_error(stage)) <= _RAMP_ERROR:
                yield stage
                return
        # Near a collapse of voltage the error cannot be measured, or hardly shrinks. There short stages have to do.
        if halvings <= _UNMEASURED_HALVINGS and (np.isnan(error) or (not halvings and error < _ROUGH_ERROR)):
            yield stage
        elif halvings:
            yield from rest(start, kick=kick)
        else:
            raise SolverError(f"the load ramp takes the grid through a resonance near time {start:g}.")

    def _halves(
        self, start: float, end: float, kick: Floats | None, knot_counts: Sequence[int], halvings: int
    ) -> Iterator[Stage]:
        middle = (start + end) / 2
        yield from self._stages(start, middle, kick, knot_counts, halvings - 1)
        yield from self._stages(middle, end, None, knot_counts, halvings - 1)

    def _ramp_error(self, stage: Stage) -> float:
        middle = (stage.start + stage.end) / 2
        exact = self.board.system_in(self.board.condition(self.queue.at(middle)))
        # Far from its power flow a grid may have no voltages.
        turns = generic_vector(exact.layout.nodes)
        probe = exact.layout.join(np.pi * turns if exact.rest is None else exact.rest + 0.1 * turns)
        with np.errstate(invalid="ignore"):
            wanted = exact.rates(probe)
            return float(np.abs(stage.rates(middle, probe) - wanted).max() / (np.abs(wanted).max() or 1.0))


def resolution(end: float) -> float:
    """The distance below which two times are one, in a run that ends at `end`."""
    return 1e-9 * min(1.0, end) + 16 * float(np.spacing(end))
