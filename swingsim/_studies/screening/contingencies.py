"""The contingencies that the arguments of a screening stand for."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from swingsim._base.arguments import number
from swingsim._base.errors import InputError
from swingsim._events.events import BusFault, Event, LineEvent, LineFault, LineReclose, LineTrip, Name, faulted_end
from swingsim._events.schedule import Schedule
from swingsim._events.switchboard import Switchboard
from swingsim._transients.contingency import LineName, chosen, every_line, line_of, place_of


class Contingency(NamedTuple):
    events: list[Event]
    argument: str

    @property
    def name(self) -> str:
        return str(self.events[0])


def chosen_lines(argument: str, value: object, board: Switchboard) -> list[LineName]:
    lines = chosen(argument, value, every_line(board))
    return [line_of(f"{argument}[{index}]", line) for index, line in enumerate(lines)]


def bus_faults(buses: Sequence[Name], values: dict[str, float]) -> list[Contingency]:
    return [Contingency([BusFault(bus, time=0.0, **values)], f"faults[{index}]") for index, bus in enumerate(buses)]


def chosen_positions(position: object) -> list[float]:
    """By default both ends."""
    if position is None:
        return [0.0, 1.0]
    shares = list(position) if isinstance(position, Iterable) and not isinstance(position, str) else [position]
    if not shares:
        raise InputError("position must hold at least one share of the line, from 0 to 1.")
    return [number("position", share) for share in shares]


def faults_on_lines(lines: list[LineName], shares: list[float], values: dict[str, float]) -> list[Contingency]:
    return [
        Contingency(
            [LineFault(start, end, circuit=circuit, time=0.0, position=share, **values)],
            f"line_faults[{index}]",
        )
        for index, (start, end, circuit) in enumerate(lines)
        for share in shares
    ]


def possible(board: Switchboard, cases: list[Contingency]) -> list[Contingency]:
    """Without the faults inside transformers, which include those at a star point."""
    buses, lines = set(board.buses()), every_line(board)
    transformers = {line for line, is_one in zip(lines, board.transformers(), strict=True) if is_one}
    return [
        case
        for case in cases
        if isinstance(fault := case.events[0], LineFault)
        and (faulted_end(fault) in buses or (fault.from_node, fault.to_node, fault.circuit) not in transformers)
    ]


def line_trips(lines: list[LineName]) -> list[Contingency]:
    return [
        Contingency([LineTrip(start, end, circuit=circuit, time=0.0)], f"trips[{index}]")
        for index, (start, end, circuit) in enumerate(lines)
    ]


def reclosed(case: Contingency, time: float) -> Contingency:
    if not isinstance(first := case.events[0], LineEvent):
        return case
    return case._replace(events=[first, LineReclose(first.from_node, first.to_node, circuit=first.circuit, time=time)])


def require_distinct(board: Switchboard, cases: list[Contingency], t_end: float) -> None:
    """This also finds every unknown name before any run is made."""
    if not cases:
        raise InputError("there is nothing to screen: faults, line_faults and trips are all empty.")
    seen = set()
    for case in cases:
        first = case.events[0]
        place = first.kind, place_of(case.argument, board, first), _point(first)
        Schedule(board, case.events, 0.0, t_end)
        if place in seen:
            raise InputError(f"the {case.name} is listed twice.")
        seen.add(place)


def _point(event: Event) -> float:
    """Where on its line a fault is, from whichever end it was measured."""
    if not isinstance(event, LineFault):
        return 0.0
    return round(event.position if str(event.from_node) < str(event.to_node) else 1 - event.position, 12)
