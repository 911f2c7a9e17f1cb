"""The faults that the arguments of a clearing time stand for."""

from collections.abc import Iterator
from dataclasses import replace

from swingsim._base.errors import InputError
from swingsim._events.events import BusFault, LineFault, LineTrip
from swingsim._events.switchboard import Switchboard
from swingsim._network.values import node_name
from swingsim._studies.clearing_time.search import ClearedFault
from swingsim._transients.contingency import LineName, is_list, line_of, place_of


def is_all(value: object) -> bool:
    return isinstance(value, str) and value == "all"


def listed_buses(board: Switchboard, bus: object) -> list[str] | None:
    """None for one bus, which may be called "all"."""
    if is_all(bus) and "all" not in board.buses():
        return board.buses()
    return [node_name(own) for own in bus] if is_list(bus) else None


def cleared_faults(
    board: Switchboard, buses: list[str], trip: object, position: float, values: dict[str, float]
) -> list[ClearedFault]:
    """`values` are the time, the longest duration and the impedance of each fault."""
    if position and trip is None:
        raise InputError("position is a share of the line that trips, so it needs trip.")
    rows: dict[int, str] = {}
    for bus in buses:
        if (row := _row(board, bus)) in rows:
            raise InputError(f"bus {bus} is listed twice.")
        rows[row] = board.bus_name(row)
    pairs: list[tuple[str, tuple[LineName, ...]]]
    if is_all(trip):
        pairs = [(rows[row], (line,)) for row, line in _line_ends(board, inside=0 < position < 1) if row in rows]
    else:
        lines = () if trip is None else _tripped_lines(board, trip)
        pairs = [(bus, lines) for bus in rows.values()]
    if not pairs:
        raise InputError("there is no fault to try: no bus was given, or only transformers end there.")
    cases = []
    for bus, lines in pairs:
        on_line = position or is_all(trip)
        fault = _on_line(board, bus, lines[0], position, values) if on_line else BusFault(bus, **values)
        place_of("position", board, replace(fault, resistance=0.0, reactance=0.0))
        place_of("resistance" if fault.resistance else "reactance", board, fault)
        cases.append(ClearedFault(bus, fault, lines))
    return cases


def _tripped_lines(board: Switchboard, trip: object) -> tuple[LineName, ...]:
    """From one line, or from a list of them."""
    entries = list(trip) if is_list(trip) else []
    named = {f"trip[{index}]": line for index, line in enumerate(entries)}
    lines: dict[int, LineName] = {}
    for argument, given in (named if any(map(is_list, entries)) else {"trip": trip}).items():
        start, end, circuit = line = line_of(argument, given)
        if (place := place_of(argument, board, LineTrip(start, end, circuit=circuit, time=0.0))) in lines:
            raise InputError(f"{argument}: line {start}–{end} is listed twice.")
        lines[place] = line
    return tuple(lines.values())


def _row(board: Switchboard, bus: str) -> int:
    return place_of("bus", board, BusFault(bus, time=0.0, duration=1.0))


def _line_ends(board: Switchboard, *, inside: bool) -> Iterator[tuple[int, LineName]]:
    for line, is_transformer in zip(board.line_names(), board.transformers(), strict=True):
        if not (inside and is_transformer):
            yield from ((_row(board, end), line) for end in line[:2])


def _on_line(board: Switchboard, bus: str, line: LineName, position: float, values: dict[str, float]) -> LineFault:
    for near, far in (line[:2], line[1::-1]):
        if _row(board, str(near)) == _row(board, bus):
            return LineFault(bus, str(far), circuit=line[2], position=position, **values)
    raise InputError(f"position is measured from bus {bus}, which is no end of line {line[0]}–{line[1]}.")
