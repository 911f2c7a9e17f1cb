"""The contingencies that the arguments of a screening stand for."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from swingsim._base.arguments import number
from swingsim._base.errors import InputError, counted
from swingsim._events.events import (
    BusFault,
    Event,
    Fault,
    GeneratorTrip,
    LineEvent,
    LineFault,
    LineReclose,
    LineTrip,
    end_of,
    faulted_end,
)
from swingsim._events.records import event_record, require_events
from swingsim._events.schedule import Schedule
from swingsim._events.switchboard import Switchboard
from swingsim._events.triggers import Protection
from swingsim._transients.contingency import LineName, chosen, is_list, line_of, place_of


class Contingency(NamedTuple):
    name: str
    events: tuple[Event | Protection, ...]
    argument: str  # where the user asked for it

    @staticmethod
    def of(event: Event, argument: str) -> "Contingency":
        return Contingency(str(event), (event,), argument)


class Contingencies:
    """Collects the `cases`, with the `settings` that stand for them and the `warnings` on those left out."""

    def __init__(self, board: Switchboard, t_end: float) -> None:
        self._board, self._t_end = board, t_end
        self.cases: list[Contingency] = []
        self.settings: dict[str, object] = {}
        self.warnings: list[str] = []

    def add_faults(self, faults: object, line_faults: object, position: object, values: dict[str, Any]) -> None:
        """`values` are the duration and the impedance of each."""
        buses, lines = chosen("faults", faults, self._board.buses()), self._lines("line_faults", line_faults)
        if position is not None and not lines:
            raise InputError("position belongs to line_faults, and there are none.")
        shares = _positions(position)
        self.settings |= {"faults": "all" if isinstance(faults, str) else list(map(str, buses)), "position": shares}
        if not (buses or lines):
            if values["duration"] is not None or values["reactance"] or values["resistance"]:
                raise InputError(
                    "duration, resistance and reactance belong to faults, and there are none. A trip takes reclose."
                )
            return
        if values["duration"] is None:
            raise InputError("faults need a duration, such as 0.1.")
        self._require_before_end("duration", values["duration"])
        asked = [
            (LineFault(start, end, circuit=circuit, time=0.0, position=share, **values), f"line_faults[{index}]")
            for index, (start, end, circuit) in enumerate(lines)
            for share in shares
        ]
        self.cases += [Contingency.of(BusFault(bus, time=0.0, **values), f"faults[{k}]") for k, bus in enumerate(buses)]
        possible = self._possible(asked) if isinstance(line_faults, str) else asked
        self.cases += [Contingency.of(*pair) for pair in possible]

    def add_trips(self, trips: object, generator_trips: object) -> None:
        for index, (start, end, circuit) in enumerate(self._lines("trips", trips)):
            self.cases.append(Contingency.of(LineTrip(start, end, circuit=circuit, time=0.0), f"trips[{index}]"))
        names = chosen("generator_trips", generator_trips, self._board.generators())
        self.settings["generator_trips"] = "all" if isinstance(generator_trips, str) else list(map(str, names))
        for index, name in enumerate(names):
            self.cases.append(Contingency.of(GeneratorTrip(name, time=0.0), f"generator_trips[{index}]"))

    def reclose(self, time: float | None) -> None:
        """Close the line of each case so far again."""
        if time is None:
            return
        self._require_before_end("reclose", time)
        opened = {row: case.events[0] for row, case in enumerate(self.cases)}
        if not (lines := {row: event for row, event in opened.items() if isinstance(event, LineEvent)}):
            raise InputError("reclose belongs to trips and line_faults, and there are none.")
        if time < (last := max(map(end_of, lines.values()))):
            raise InputError(f"reclose must not come before the lines open, at {last:g}, and it is {time:g}.")
        for row, line in lines.items():
            again = LineReclose(line.from_node, line.to_node, circuit=line.circuit, time=time)
            self.cases[row] = self.cases[row]._replace(events=(line, again))

    def require_distinct(self) -> None:
        """Of the cases so far, which are told apart by their first event. This also finds every unknown name."""
        seen = set()
        for name, (first, *_), argument in self.cases:
            assert isinstance(first, Event)
            if (place := (first.kind, place_of(argument, self._board, first), _point(first))) in seen:
                raise InputError(f"the {name} is listed twice.")
            seen.add(place)

    def add_named(self, contingencies: object) -> None:
        if not isinstance(named := {} if contingencies is None else contingencies, Mapping):
            raise InputError(
                f'contingencies must map names to lists of events, as in {{"N-2": [...]}}, not {contingencies!r}.'
            )
        taken, records = {case.name for case in self.cases}, {}
        for key, given in named.items():
            name, argument = str(key), f'contingencies["{key}"]'
            if name in taken or not name.strip():
                raise InputError(f"{argument}: each contingency needs a name of its own.")
            try:
                events = require_events(given)
            except InputError as error:
                raise InputError(f"{argument}: {error}") from None
            if not events:
                raise InputError(f"{argument} has no event.")
            taken.add(name)
            self.cases.append(Contingency(name, events, argument))
            records[name] = list(map(event_record, events))
        self.settings["contingencies"] = records

    def add_to_each(self, events: tuple[Event | Protection, ...]) -> None:
        """Add the events that all runs share, and check that each case can be run."""
        if not self.cases:
            raise InputError("there is nothing to screen: the lists of faults, trips and contingencies are all empty.")
        self._check(events)
        self.cases = [case._replace(events=(*case.events, *events)) for case in self.cases]
        self.settings["events"] = list(map(event_record, events))
        for case in self.cases:
            try:
                self._check(case.events)
            except InputError as error:
                raise InputError(f"{case.argument}: {error}") from None

    def _check(self, events: Sequence[Event | Protection]) -> None:
        """A run that ended before one of its events, or during a fault, would pass for harmless."""
        schedule = Schedule(self._board, events, 0.0, self._t_end)
        lasting = [event for event in schedule.events if isinstance(event, Fault) and end_of(event) >= self._t_end]
        for event in (*schedule.too_late, *lasting):
            raise InputError(f"the {event} at time {event.time:g}: it must be over before t_end, {self._t_end:g}.")

    def _lines(self, argument: str, value: object) -> list[LineName]:
        given = chosen(argument, value, self._board.line_names())
        lines = [line_of(f"{argument}[{index}]", line) for index, line in enumerate(given)]
        self.settings[argument] = "all" if isinstance(value, str) else lines
        return lines

    def _possible(self, asked: list[tuple[LineFault, str]]) -> list[tuple[LineFault, str]]:
        """Without the faults inside transformers, which include those at a star point."""
        buses, lines = set(self._board.buses()), self._board.line_names()
        transformers = {line for line, is_one in zip(lines, self._board.transformers(), strict=True) if is_one}
        kept = [
            (fault, argument)
            for fault, argument in asked
            if faulted_end(fault) in buses or (fault.from_node, fault.to_node, fault.circuit) not in transformers
        ]
        if skipped := len(asked) - len(kept):
            self.warnings.append(f"Left out {counted(skipped, 'fault')} that would lie inside a transformer.")
        return kept

    def _require_before_end(self, name: str, time: float) -> None:
        if number(name, time, above=0) >= self._t_end:
            raise InputError(f"{name} must be below t_end, which is {self._t_end:g}, not {time:g}.")


def _positions(position: object) -> list[float]:
    """By default both ends."""
    if position is None:
        return [0.0, 1.0]
    shares = list(position) if is_list(position) else [position]
    if not shares:
        raise InputError("position must hold at least one share of the line, from 0 to 1.")
    return [number("position", share) for share in shares]


def _point(event: Event) -> float:
    """Where on its line a fault is, from whichever end it was measured."""
    if not isinstance(event, LineFault):
        return 0.0
    return round(event.position if str(event.from_node) < str(event.to_node) else 1 - event.position, 12)
