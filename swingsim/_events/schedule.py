"""From a list of events to the stages of a run."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Floats, generic_vector
from swingsim._base.errors import InputError, SolverError
from swingsim._events.events import (
    BusFault,
    Event,
    GeneratorTrip,
    Kick,
    LineEvent,
    LineFault,
    LineReclose,
    LineTrip,
    LoadEvent,
    LoadRamp,
    PowerEvent,
    PowerRamp,
    end_of,
    faulted_end,
)
from swingsim._events.stage import Stage, knots
from swingsim._events.switchboard import Disturbances, InnerFault, Switchboard

_RAMP_ERROR = 1e-11
_RAMP_HALVINGS = 12


class _Entry(NamedTuple):
    event: Event
    place: int
    begin: float
    finish: float
    implied: bool = False  # by a line fault


class Schedule:
    """The events of a run from `start` to `end`, checked. Those before `start` have already left their mark.

    Times closer than `resolution` are one instant, so that 0.1 + 0.2 and 0.3 leave no sliver of a stage between them.
    """

    def __init__(self, board: Switchboard, events: Sequence[Event], start: float, end: float) -> None:
        self.board, self.start, self.end = board, start, end
        self.resolution = resolution(end)
        instant = self._instants(events)
        entries = [_Entry(event, self._place(event), instant[event.time], instant[end_of(event)]) for event in events]
        implied = [part for entry in entries for part in self._implied(entry)]
        self._entries = sorted(implied + entries, key=lambda entry: entry.begin)
        self._check_order()
        self.events = tuple(entry.event for entry in self._entries if entry.begin < end and not entry.implied)
        self.too_late = tuple(entry.event for entry in self._entries if entry.begin >= end and not entry.implied)
        self._bounds = sorted({start, end, *(time for time in instant.values() if start < time < end)})

    def stages(self) -> Iterator[Stage]:
        for start, end in pairwise(self._bounds):
            ramps = [entry for entry in self._entries if isinstance(entry.event, PowerRamp | LoadRamp)]
            if any(ramp.begin <= start < ramp.finish for ramp in ramps):
                yield from self._ramp_stages(start, end, _RAMP_HALVINGS)
            else:
                yield self._stage(start, end, 1)

    def alike_stages(self) -> list[Stage]:
        """The stages, all with the same number of systems."""
        stages = list(self.stages())
        count = max(len(stage.systems) for stage in stages)
        return [
            stage if len(stage.systems) == count else self._stage(stage.start, stage.end, count) for stage in stages
        ]

    def _instants(self, events: Sequence[Event]) -> dict[float, float]:
        instant, last = {}, -np.inf
        for time in sorted({time for event in events for time in (event.time, end_of(event))}):
            last = time if time - last > self.resolution else last
            instant[time] = next((edge for edge in (self.start, self.end) if abs(time - edge) <= self.resolution), last)
        return instant

    def _place(self, event: Event) -> int:
        try:
            return self.board.locate(event)
        except InputError as error:
            raise _refusal(event, str(error)) from None

    def _implied(self, entry: _Entry) -> Iterator[_Entry]:
        """The trip that clears a line fault, and the bus fault that it is at an end."""
        fault, line, begin, finish, _ = entry
        if isinstance(fault, LineFault) and finish > begin:
            trip = LineTrip(fault.from_node, fault.to_node, circuit=fault.circuit, time=end_of(fault))
            yield _Entry(trip, line, finish, finish, implied=True)
            if (bus := faulted_end(fault)) is not None:
                values = {key: getattr(fault, key) for key in ("time", "duration", "reactance", "resistance")}
                short = BusFault(bus, **values)
                yield _Entry(short, self._place(short), begin, finish, implied=True)

    def _check_order(self) -> None:
        opened: set[int] = set()
        stopped: set[int] = set()
        cleared: dict[int, float] = {}
        for event, place, begin, finish, implied in self._entries:
            if end_of(event) > event.time and finish == begin:
                raise _refusal(event, f"its duration is too short to resolve. The least is {2 * self.resolution:.0e}.")
            if isinstance(event, LineTrip | LineFault) and not implied and begin <= cleared.get(place, -1.0):
                raise _refusal(event, f"a fault on that line opens it by itself, at time {cleared[place]:g}.")
            if isinstance(event, LineTrip | LineFault) and place in opened:
                raise _refusal(event, "that line is open already.")
            if isinstance(event, LineReclose) and place not in opened:
                raise _refusal(event, "that line is not open then. Trip it first.")
            if isinstance(event, GeneratorTrip | PowerEvent | Kick) and place in stopped:
                raise _refusal(event, "that generator has tripped by then.")
            if isinstance(event, LineFault):
                cleared[place] = finish
            elif isinstance(event, LineEvent):
                opened ^= {place}
            elif isinstance(event, GeneratorTrip):
                stopped.add(place)

    def _disturbances(self, since: float, time: float) -> Disturbances:
        """What holds at `time`, in the stage that starts at `since`."""
        opened: frozenset[int] = frozenset()
        stopped, faults, inner, power, load = [], [], [], [], []
        for event, place, begin, finish, _ in self._entries:
            if begin > since:
                break
            share = 1.0 if time >= finish else (time - begin) / (finish - begin)
            if isinstance(event, LineTrip | LineReclose):
                opened ^= {place}
            elif isinstance(event, GeneratorTrip):
                stopped.append(place)
            elif isinstance(event, BusFault) and since < finish:
                faults.append((place, complex(event.resistance, event.reactance)))
            elif isinstance(event, LineFault) and since < finish and faulted_end(event) is None:
                impedance = complex(event.resistance, event.reactance)
                inner.append(InnerFault(place, str(event.from_node), event.position, impedance))
            elif isinstance(event, PowerEvent):
                power.append((place, share * event.power))
            elif isinstance(event, LoadEvent):
                load.append((place, share * complex(event.mw, event.mvar)))
        return Disturbances(opened, frozenset(stopped), tuple(faults), tuple(power), tuple(load), tuple(inner))

    def _stage(self, start: float, end: float, count: int) -> Stage:
        conditions = tuple(
            self.board.condition(self._disturbances(start, start + k * (end - start))) for k in knots(count)
        )
        return Stage(start, end, tuple(map(self.board.system_in, conditions)), conditions, self._kick(start))

    def _kick(self, time: float) -> Floats | None:
        layout = self.board.system.layout
        kick = np.zeros(layout.size)
        for event, place, begin, *_ in self._entries:
            if isinstance(event, Kick) and begin == time:
                kick[[place, layout.nodes + place]] += event.theta, event.frequency
        return kick if kick.any() else None

    def _ramp_stages(self, start: float, end: float, halvings: int) -> Iterator[Stage]:
        """Two systems follow a ramp of power exactly. A ramp of admittance bends, and needs more."""
        for count in (2, 8):
            if self._follows_ramp(stage := self._stage(start, end, count)):
                yield stage
                return
        if not halvings:
            raise SolverError(f"the load ramp takes the grid through a resonance near time {start:g}.")
        middle = (start + end) / 2
        yield from self._ramp_stages(start, middle, halvings - 1)
        yield from self._ramp_stages(middle, end, halvings - 1)

    def _follows_ramp(self, stage: Stage) -> bool:
        middle = (stage.start + stage.end) / 2
        exact = self.board.system_in(self.board.condition(self._disturbances(stage.start, middle)))
        probe = exact.layout.join(np.pi * generic_vector(exact.layout.nodes))
        wanted = exact.rates(probe)
        return bool(np.abs(stage.rates(middle, probe) - wanted).max() <= _RAMP_ERROR * np.abs(wanted).max())


def resolution(end: float) -> float:
    """The distance below which two times are one, in a run that ends at `end`."""
    return 1e-9 * min(1.0, end) + 16 * float(np.spacing(end))


def _refusal(event: Event, cause: str) -> InputError:
    return InputError(f"the {event} at time {event.time:g}: {cause}")
