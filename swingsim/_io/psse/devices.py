"""DC links, FACTS devices and induction machines, as the fixed power that each draws at its buses.

The power follows from the device's set points. A solved case shows it better, as the mismatch that its stored voltages
leave at the bus, and that is taken where its active part agrees with the set points.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats, Ints
from swingsim._base.errors import InputError
from swingsim._grid.case.admittance import sum_by_bus
from swingsim._grid.case.checks import note_on
from swingsim._grid.case.islands import island_labels
from swingsim._grid.case.tables import Loads
from swingsim._grid.grid import Grid
from swingsim._grid.power_flow.balance import STORED_ROUNDING, BusBalance
from swingsim._grid.power_flow.first_guess import stored_voltages
from swingsim._io.psse.buses import BusList
from swingsim._io.psse.records import Record
from swingsim._io.psse.sections import Entry, RawFile

# PSS/E joins the buses of a line with no more impedance than this, so the stored voltages do not show its flow.
_JUMPER = 1e-4
# The share by which the stored power may differ from the set points: where they fix it, and where they suggest it.
_EXACT, _ROUGH = 0.01, 0.25


class _Terminal(NamedTuple):
    """What a device draws at one bus, in MVA. `converter` is the reactive power of a line-commutated converter."""

    bus: int
    power: complex
    doubt: float
    converter: float = 0.0


def with_devices(grid: Grid, raw: RawFile, buses: BusList) -> Grid:
    """The grid with a load for each terminal of a device that is in service."""
    rows, ignored = _terminals(raw, buses)
    if not rows:
        return replace(grid, notes=(*grid.notes, *ignored))
    nouns, kinds, names, terminals = zip(*rows, strict=True)
    bus, power, doubt, converter = (np.array(column) for column in zip(*terminals, strict=True))
    power, doubt, converter = power / grid.base_mva + 0j, doubt / grid.base_mva, converter / grid.base_mva
    solved, correction = _from_stored_solution(grid, bus, power, doubt)
    # A file with no capacitors at a converter leaves out the station's filters, and so the demand that they cover.
    filtered = np.isin(bus, grid.shunts.bus[grid.shunts.in_service & (grid.shunts.admittance.imag > 0)])
    power += np.where(solved, correction, 1j * converter * filtered)

    def named(chosen: Bools) -> dict[str, None]:
        return dict.fromkeys(np.array(names)[chosen].tolist())

    notes = [
        note
        for noun in dict.fromkeys(nouns)
        for source, chosen in (("the stored solution", solved), ("the set points", ~solved))
        for note in note_on(
            f"Made fixed injections, from {source}, of {{}}", noun, named(chosen & (np.array(nouns) == noun))
        )
    ]
    notes += note_on(
        "Assumed that the converters of {} supply their own reactive power, since their buses have no capacitors",
        "DC line",
        named(~solved & ~filtered & (converter > 0)),
    )
    loads = grid.loads.extended(Loads(bus, power, kind=np.array(kinds), id=np.array("")))
    return replace(grid, loads=loads, notes=(*grid.notes, *notes, *ignored))


def _terminals(raw: RawFile, buses: BusList) -> tuple[list[tuple[str, str, str, _Terminal]], list[str]]:
    """Each terminal with the noun, the kind and the name of its device, and notes on devices that have no power."""
    rows, notes = [], []
    for section, (noun, kind, status, default, terminals_of) in _DEVICES.items():
        for entry in (entry for entry in raw.entries[section] if entry[0].integer(status, default)):
            name = entry[0].text("I" if kind == "load" else "NAME")
            try:
                terminals = list(terminals_of(entry, buses))
            except InputError as error:
                cause = str(error).removeprefix(f"{entry[0].file}, ")
                notes.append(f"Ignored the {noun} {name} and the power exchanged there, because of {cause}")
                continue
            if all(buses.rows[terminal.bus]["kind"] != "isolated" for terminal in terminals):
                rows += [(noun, kind, name, terminal) for terminal in terminals]
    return rows, notes


def _from_stored_solution(grid: Grid, bus: Ints, power: Complexes, doubt: Floats) -> tuple[Bools, Complexes]:
    """For each terminal, whether the stored voltages bear out its active power, and what they add to its power."""
    jumpers = abs(grid.branches.impedance) <= _JUMPER
    node = island_labels(replace(grid, branches=grid.branches.take(jumpers)))
    generators, loads = grid.generators.take(grid.generators.in_service), grid.loads.take(grid.loads.in_service)
    balance = BusBalance(replace(grid, generators=generators, loads=loads, branches=grid.branches.take(~jumpers)))

    def joined(at: Ints, values: Floats | Complexes) -> Complexes:
        return sum_by_bus(grid, node[at], values.astype(np.complex128))[node[bus]]

    every = np.arange(len(node))
    left = -joined(every, balance.shortfall(*stored_voltages(grid))) - joined(bus, power)
    allowed = joined(bus, doubt) + STORED_ROUNDING * joined(every, balance.stiffness)
    solved = (abs(left.real) <= allowed.real) & (np.ptp(grid.buses.theta) > 0)
    return solved, left / joined(bus, np.ones(len(bus)))


def _two_terminal(entry: Entry, buses: BusList) -> Iterator[_Terminal]:
    """The inverter holds ``V + RCOMP·I = VSCHD``. SETVL is in A, or in MW: sent if positive, and else received."""
    line, rectifier, inverter = entry
    resistance, compounding = line.number("RDC", 0.0), line.number("RCOMP", 0.0)
    setting, scheduled = line.number("SETVL", 0.0), line.positive("VSCHD")
    if line.code("MDC", (1, 2)) == 2:
        current = abs(setting) / 1000
    else:
        current = _current(line, abs(setting), scheduled, resistance * (setting > 0) - compounding)
    received = scheduled - compounding * current
    for converter, voltage, sign in ((rectifier, received + resistance * current, 1), (inverter, received, -1)):
        yield _converter(converter, buses, sign * voltage * current, voltage, _EXACT)


def _multi_terminal(entry: Entry, buses: BusList) -> Iterator[_Terminal]:
    """The converters that hold the voltage take the balance. The losses of the DC network are not computed."""
    head, converters = entry[0], entry[1 : 1 + entry[0].integer("NCONV")]
    holding = [c for c in converters if c.integer("IBUS") in (head.integer("VCONV", 0), head.integer("VCONVN", 0))]
    if not holding:
        raise head.error("VCONV names none of the converters, so no converter holds the DC voltage.")
    voltage = abs(holding[0].number("SETVL"))
    unit = 1.0 if head.code("MDC", (1, 2)) == 1 else voltage / 1000
    balance = -unit * sum(c.number("SETVL", 0.0) for c in converters if c not in holding) / len(holding)
    for converter in converters:
        power = balance if converter in holding else unit * converter.number("SETVL", 0.0)
        yield _converter(converter, buses, power, voltage, _ROUGH)


def _converter(record: Record, buses: BusList, power: float, voltage: float, doubt: float) -> _Terminal:
    """At its least angle, ``cos φ = V/V₀`` with ``V = V₀ cos α − (3/π) N X I``."""
    bridges, angle = record.number("NB", 1.0), math.radians(min(abs(record.number("ANGMN", 15.0)), 60))
    drop = 3 / math.pi * abs(bridges * record.number("XC", 0.0) * power / voltage) if voltage else 0.0
    factor = math.cos(angle) * abs(voltage) / (abs(voltage) + drop) if voltage else 1.0
    return _Terminal(buses.find(record, "IBUS"), power, doubt * abs(power), abs(power) * math.tan(math.acos(factor)))


def _vsc(entry: Entry, buses: BusList) -> Iterator[_Terminal]:
    """One converter holds the DC voltage, and the other feeds DCSET megawatts into its bus."""
    line, *converters = entry
    by_type = {converter.code("TYPE", (0, 1, 2)): converter for converter in converters}
    if 0 in by_type:
        return
    if len(by_type) < 2:
        raise line.error("one converter must hold the DC voltage (TYPE = 1), and the other the power (TYPE = 2).")

    def loss(converter: Record, current: float) -> float:
        kilowatts = converter.number("ALOSS", 0.0) + converter.number("BLOSS", 0.0) * abs(current) * 1000
        return max(kilowatts, converter.number("MINLOSS", 0.0)) / 1000

    holding, feeding = by_type[1], by_type[2]
    voltage, fed = holding.positive("DCSET"), feeding.number("DCSET", 0.0)
    current = _current(line, fed + loss(feeding, fed / voltage), voltage, -line.number("RDC", 0.0))
    for converter, power in ((holding, voltage * current + loss(holding, current)), (feeding, -fed)):
        factor = converter.number("ACSET", 1.0) if converter.integer("MODE", 1) == 2 else 1.0
        reactive = power * math.tan(math.acos(factor)) if 0 < abs(factor) < 1 else 0.0
        yield _Terminal(buses.find(converter, "IBUS"), complex(power, reactive), _EXACT * abs(power))


def _current(line: Record, power: float, voltage: float, slope: float) -> float:
    """The kiloamperes I at which ``(voltage + slope·I)·I = power``."""
    if (square := voltage**2 + 4 * slope * power) < 0:
        raise line.error(f"the line cannot carry {abs(power):g} MW at {voltage:g} kV.")
    return 2 * power / (voltage + math.sqrt(square))


def _facts(entry: Entry, buses: BusList) -> Iterator[_Terminal]:
    """A series element brings PDES + jQDES to bus J. In the other modes only a stored solution shows its power."""
    device = entry[0]
    series = device.integer("J", 0) != 0
    carried = device.pair("PDES", "QDES") * series
    doubt = _EXACT * abs(carried) if not series or device.integer("MODE", 1) == 1 else 1e9
    yield _Terminal(buses.find(device, "I"), carried, doubt)
    if series:
        yield _Terminal(buses.find(device, "J"), -carried, doubt)


def _induction_machine(entry: Entry, buses: BusList) -> Iterator[_Terminal]:
    """PSET is in MW, and positive for a motor. The reactive power is that of a power factor of 0.9."""
    power = entry[0].number("PSET", 0.0)
    yield _Terminal(buses.find(entry[0]), complex(power, 0.48 * abs(power)), _ROUGH * abs(power))


# Each section: what to call its devices, the kind of their loads, the field that is 0 when one is off, and its default.
_DEVICES = {
    "two-terminal DC": ("two-terminal DC line", "dc link", "MDC", 0, _two_terminal),
    "VSC DC": ("VSC DC line", "dc link", "MDC", 1, _vsc),
    "multi-terminal DC": ("multi-terminal DC line", "dc link", "MDC", 0, _multi_terminal),
    "FACTS": ("FACTS device", "facts", "MODE", 1, _facts),
    "induction machine": ("induction machine", "load", "STAT", 1, _induction_machine),
}
