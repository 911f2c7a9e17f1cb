"""The faults that the arguments of a clearing time stand for."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from swingsim._base.errors import InputError
from swingsim._events.events import BusFault, LineFault, LineTrip
from swingsim._events.switchboard import Switchboard
from swingsim._network.values import node_name
from swingsim._studies.clearing_time.search import ClearedFault
from swingsim._transients.contingency import LineName, every_line, line_of, place_of


def is_all(value: object) -> bool:
    return isinstance(value, str) and value == "all"


def listed_buses(board: Switchboard, bus: object) -> list[str] | None:
    """None for one bus, which may be called "all"."""
    if is_all(bus) and "all" not in board.buses():
        return board.buses()
    if isinstance(bus, str) or not isinstance(bus, Iterable) or getattr(bus, "ndim", 1) == 0:
        return None
    return [node_name(own) for own in bus]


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
    pairs: list[tuple[str, LineName | None]]
    if is_all(trip):
        pairs = [(rows[row], line) for row, line in _line_ends(board, inside=0 < position < 1) if row in rows]
    else:
        line = None if trip is None else line_of("trip", trip)
        if line:
            place_of("trip", board, LineTrip(line[0], line[1], circuit=line[2], time=0.0))
        pairs = [(bus, line) for bus in rows.values()]
    if not pairs:
        raise InputError("there is no fault to try: no bus was given, or only transformers end there.")
    cases = []
    for bus, line in pairs:
        on_line = position or is_all(trip)
        fault = _on_line(board, bus, line, position, values) if line and on_line else BusFault(bus, **values)
        place_of("position", board, replace(fault, resistance=0.0, reactance=0.0))
        place_of("resistance" if fault.resistance else "reactance", board, fault)
        cases.append(ClearedFault(bus, fault, line))
    return cases


def _row(board: Switchboard, bus: str) -> int:
    return place_of("bus", board, BusFault(bus, time=0.0, duration=1.0))


def _line_ends(board: Switchboard, *, inside: bool) -> Iterator[tuple[int, LineName]]:
    for line, is_transformer in zip(every_line(board), board.transformers(), strict=True):
        if not (inside and is_transformer):
            yield from ((_row(board, end), line) for end in line[:2])


def _on_line(board: Switchboard, bus: str, line: LineName, position: float, values: dict[str, float]) -> LineFault:
    for near, far in (line[:2], line[1::-1]):
        if _row(board, str(near)) == _row(board, bus):
            return LineFault(bus, str(far), circuit=line[2], position=position, **values)
    raise InputError(f"position is measured from bus {bus}, which is no end of line {line[0]}–{line[1]}.")
