"""The relays of a DYR file."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np

from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, listing
from swingsim._events.events import Event, GeneratorTrip, LineReclose, LineTrip, LoadStep
from swingsim._events.protection import relay_at
from swingsim._events.relay import Read, Relay
from swingsim._grid.case.case import bus_row
from swingsim._grid.case.records import DynamicRecord
from swingsim._grid.case.tables import group_of_loads
from swingsim._grid.dynamics.switchboard import GridSwitchboard

# The number of values after the third field, and the places of those that are names.
_FORMS = {"LDSH": (10, ()), "LDS3": (24, (1,)), "LVSH": (11, ()), "FRQT": (6, (1,)), "VTGT": (6, (1,))}
_FORMS |= {"DIST": (37, (0, 1, 6, 9, 12))}
_GROUPS: dict[str, Literal["area", "zone", "owner"]] = {"AR": "area", "ZN": "zone", "OW": "owner"}


def is_relay(record: DynamicRecord) -> bool:
    return bool(re.fullmatch(r"(LDSH|LDS3|LVSH)(BL|OW|ZN|AR|AL)|FRQTPAT|VTGTPAT|DISTR1", record.model))


def dyr_relays(board: GridSwitchboard) -> tuple[tuple[Relay, ...], tuple[str, ...]]:
    """The relays, and a note for each reason to leave some out. A damaged record is an error."""
    relays, left_out = [], defaultdict(list)
    for record in filter(is_relay, board.grid.records):
        values, place = _numbers(record), f"{record.model} in line {record.line}"
        make = {"FRQT": _generator, "VTGT": _generator, "DIST": _distance}.get(record.model[:4], _shedding)
        try:
            relays += [own._replace(cause=f"{own.cause} ({place})") for own in list(make(board, record, values))]
        except InputError as error:
            left_out[record.file, record.model].append(f"line {record.line} ({str(error).split('. ')[0].rstrip('.')})")
    notes = [f"Left out {model} relays of {file}: {listing(lines, 3)}." for (file, model), lines in left_out.items()]
    return tuple(relays), tuple(notes)


def _numbers(record: DynamicRecord) -> Floats:
    count, names = _FORMS[record.model[:4]]
    place = f"{record.file}, line {record.line}: {record.model}"
    if len(record.values) != count:
        raise InputError(f"{place} takes {count} values after its third field, and there are {len(record.values)}.")
    values = np.zeros(count)
    for k in np.delete(np.arange(count), list(names)):
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([ED][-+]?\d{1,2})?", text := record.values[k].upper()):
            raise InputError(f'{place} has "{record.values[k]}" where a number belongs.')
        values[k] = float(text.replace("D", "E"))
    return values


def _shedding(board: GridSwitchboard, record: DynamicRecord, values: Floats) -> Iterator[Relay]:
    """Each stage has a threshold, a delay, a breaker's time and a share."""
    quantity, watched, transfer = "frequency", 0, list[Event]()
    if record.model.startswith("LDS3"):
        if values[2]:
            raise InputError("it sheds shunts too, which is not modelled.")
        stages = values[3:23].reshape(5, 4)
        transfer = [GeneratorTrip(f"{values[0]:.0f}:{record.values[1].strip()}", time=values[23])] if values[0] else []
    else:
        stages = np.insert(values[-10:-1].reshape(3, 3), 2, values[-1], axis=1)
        if record.model.startswith("LVSH"):
            quantity, watched = "voltage", int(values[0])
    stages = stages[(stages[:, 0] > 0) & (stages[:, 3] > 0)]
    if (stages < 0).any() or stages[:, 3].sum() > 1 + 1e-6:
        raise InputError("it has a negative time, or sheds more than the whole load.")
    for trip in transfer:
        board.locate(trip)
    for bus, load in _loads(board, record).items():
        for threshold, delay, breaker, share in stages.tolist():
            step = LoadStep(bus, time=breaker, mw=-share * load.real, mvar=-share * load.imag)
            yield relay_at(board, quantity, str(watched or bus), "below", threshold, delay, step, *transfer)


def _loads(board: GridSwitchboard, record: DynamicRecord) -> dict[str, complex]:
    """The MVA that the loads of a record draw at each of their buses in the power flow."""
    grid, loads, scope = board.grid, board.grid.loads, record.model[4:]
    chosen = loads.in_service & (loads.kind == "load") & ((np.char.upper(loads.id) == record.id) | (record.id == "*"))
    if scope == "BL":
        chosen &= loads.bus == bus_row(grid, record.bus)
    elif scope != "AL":
        chosen &= group_of_loads(grid, _GROUPS[scope]) == record.bus
    voltage, total = board.origin.point.voltage[loads.bus], defaultdict[str, complex](complex)
    drawn = (loads.power + loads.current * voltage + loads.admittance * voltage**2) * grid.base_mva
    for load in np.flatnonzero(chosen & (drawn.real > 0)):
        total[board.bus_name(loads.bus[load])] += drawn[load]
    if not total:
        raise InputError("it names no load in service.")
    return total


def _generator(board: GridSwitchboard, record: DynamicRecord, values: Floats) -> Iterator[Relay]:
    """The first field numbers the relay, and the third is the bus that it watches."""
    quantity = "frequency" if record.model == "FRQTPAT" else "voltage"
    low, high, delay, breaker = values[2:].tolist()
    board.locate(trip := GeneratorTrip(f"{values[0]:.0f}:{record.values[1].strip()}", time=breaker))
    nominal = board.grid.base_hz if quantity == "frequency" else 1.0
    if delay < 0 or not low < high:
        raise InputError("it has a negative time, or its limits are the wrong way round.")
    # Files switch a side off with a limit that is never reached.
    if low > 0.5 * nominal * (quantity == "frequency"):
        yield relay_at(board, quantity, record.id, "below", low, delay, trip)
    if high < 1.5 * nominal or quantity == "voltage":
        yield relay_at(board, quantity, record.id, "above", high, delay, trip)


def _distance(board: GridSwitchboard, record: DynamicRecord, values: Floats) -> Iterator[Relay]:
    """Three mho zones. Times are in cycles, and only the first trip by zone 1 is followed by reclosing."""
    cycle, least_current = 1 / board.grid.base_hz, values[26]
    if values[2] != 1 or values[31] or values[34]:
        raise InputError("only mho zones without blinders are modelled.")
    if not values[3]:
        raise InputError("it only watches.")
    if (values[13:25:4] < 0).any():
        raise InputError("it has a negative time.")
    trips = [LineTrip(record.bus, record.id, circuit=record.values[0].strip(), time=values[27] * cycle)]
    for k in (k for k in (4, 7, 10) if values[k]):
        ends = (f"{abs(bus):.0f}" for bus in values[k : k + 2])
        trips.append(LineTrip(*ends, circuit=record.values[k + 2].strip(), time=values[29] * cycle))
    line, *_ = map(board.locate, trips)
    waits = [values[28], *[values[30]] * (len(trips) - 1)]
    recloses = [
        LineReclose(trip.from_node, trip.to_node, circuit=trip.circuit, time=trip.time + wait * cycle)
        for trip, wait in zip(trips, waits, strict=True)
        if wait > 0
    ]
    bus = bus_row(board.grid, record.bus)
    side = int(board.grid.branches.from_bus[line] != bus)
    for zone, (delay, reach, angle, distance) in enumerate(values[13:25].reshape(3, 4).tolist(), 1):
        if reach > 0:
            centre = distance * np.exp(1j * np.radians(angle))
            inside = partial(_inside_circle, bus, line, side, centre, reach / 2, least_current)
            cause = f"impedance at {record.bus} in zone {zone}"
            if zone == 1 and recloses:
                yield Relay(inside, delay * cycle, (*trips, *recloses), cause)
            yield Relay(inside, delay * cycle, tuple(trips), cause, repeat=True)


def _inside_circle(bus: int, line: int, side: int, centre: complex, radius: float, least: float, read: Read) -> Floats:
    """Positive where V/I lies in the circle, and I is large enough. It divides by nothing, so it stays smooth."""
    voltage, current = read("phasors")[:, bus], read("currents")[side][:, line]
    return np.minimum(radius * np.abs(current) - np.abs(voltage - centre * current), np.abs(current) - least)
