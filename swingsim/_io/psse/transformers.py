"""Transformer records as branches.

PSS/E puts the impedance between two ideal transformers, t₁ : 1 and 1 : t₂, whose ratios are per unit of the base
voltages of their buses. Seen from the second bus, that is one ratio t₁/t₂ and the impedance times t₂². The impedance
is per unit of the winding voltages under every CZ code, so only its MVA base is ever converted.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from swingsim._base.arrays import Complexes, Floats
from swingsim._io.grid_parts import Row
from swingsim._io.psse.buses import BusList
from swingsim._io.psse.records import Record
from swingsim._io.psse.sections import Entry, RawFile

# STAT of a three-winding transformer, and which of its windings it leaves in service.
_WINDINGS_ON = {0: (0, 0, 0), 1: (1, 1, 1), 2: (1, 0, 1), 3: (1, 1, 0), 4: (0, 1, 1)}
_PHASE_CONTROLS = (3, 5)


@dataclass(frozen=True)
class _Winding:
    bus: int
    ratio: float
    shift: float
    correction: complex


class Transformers:
    """Converts the transformers of one file."""

    def __init__(self, raw: RawFile, buses: BusList, base_mva: float) -> None:
        self._buses, self._base_mva = buses, base_mva
        self.missing_tables: dict[int, None] = {}
        self._tables = dict(_correction_table(entry, raw.version) for entry in raw.entries["impedance correction"])

    def branches(self, entry: Entry) -> list[Row]:
        """One branch for two windings. For three, a new bus at the star point and a branch to it from each."""
        head, impedances, *lines = entry
        if len(lines) == 2:
            # The second line of a two-winding transformer has a ratio and a voltage, and nothing else counts.
            lines[1] = replace(lines[1], fields=lines[1].fields[:2])
        windings = [self._winding(head, line, end) for line, end in zip(lines, "IJK", strict=False)]
        branches = (self._two_windings if len(lines) == 2 else self._three_windings)(head, impedances, windings)
        branches[0]["from_shunt"] = self._magnetizing(head, impedances, lines[0])
        return [
            branch | {"circuit": head.text("CKT", "1"), "rating": line.rating(self._base_mva)}
            for branch, line in zip(branches, lines, strict=False)
        ]

    def _two_windings(self, head: Record, impedances: Record, windings: list[_Winding]) -> list[Row]:
        first, second = windings
        return [
            {
                "from_bus": first.bus,
                "to_bus": second.bus,
                "impedance": self._impedance(head, impedances, "1-2") * first.correction * second.ratio**2,
                "tap": first.ratio / second.ratio,
                "shift": first.shift,
                "in_service": head.is_on(),
            }
        ]

    def _three_windings(self, head: Record, impedances: Record, windings: list[_Winding]) -> list[Row]:
        in_service = _WINDINGS_ON[head.code("STAT", _WINDINGS_ON)]
        corrections = np.array([winding.correction for winding in windings])
        corrects_pairs = head.code("ZCOD", (0, 1), 0) == 1
        pairs = np.array([self._impedance(head, impedances, pair) for pair in ("1-2", "2-3", "3-1")])
        pairs = pairs * (corrections if corrects_pairs else 1)
        legs = pairs.sum() / 2 - np.roll(pairs, -1)
        legs[abs(legs) < 1e-12 * abs(pairs).max()] = 0
        legs = legs * (1 if corrects_pairs else corrections)
        ends = "-".join(self._buses.rows[winding.bus]["name"] for winding in windings)
        star = self._buses.add_star(
            f"star-{ends}-{head.text('CKT', '1')}",
            head.text("NAME"),
            impedances.number("VMSTAR", 1.0),
            math.radians(impedances.number("ANSTAR", 0.0)),
            beside=windings[0].bus,
            in_service=any(in_service),
        )
        return [
            {"from_bus": w.bus, "to_bus": star, "impedance": leg, "tap": w.ratio, "shift": w.shift, "in_service": on}
            for w, leg, on in zip(windings, legs, in_service, strict=True)
        ]

    def _winding(self, head: Record, line: Record, end: str) -> _Winding:
        bus = self._buses.find(head, end)
        match head.code("CW", (1, 2, 3)):
            case 1:
                ratio = line.positive("WINDV", 1.0)
            case 2:
                base_kv = self._base_kv(line, bus, "CW = 2")
                ratio = line.positive("WINDV", base_kv) / base_kv
            case _:
                ratio = line.positive("WINDV", 1.0) * self._nominal_ratio(line, bus, "CW = 3")
        degrees = line.number("ANG", 0.0)
        return _Winding(bus, ratio, math.radians(degrees), self._correction(line, ratio, degrees))

    def _base_kv(self, line: Record, bus: int, reason: str) -> float:
        row = self._buses.rows[bus]
        if row["base_kv"] < 1e-9:
            raise line.error(f"{reason} needs the base voltage of bus {row['name']}, and its BASKV is not positive.")
        return row["base_kv"]

    def _nominal_ratio(self, line: Record, bus: int, reason: str) -> float:
        """The rated voltage of a winding over the base voltage of its bus."""
        return line.positive("NOMV") / self._base_kv(line, bus, reason) if line.number("NOMV", 0.0) else 1.0

    def _impedance(self, head: Record, line: Record, pair: str) -> complex:
        resistance, reactance = line.number(f"R{pair}", 0.0), line.number(f"X{pair}")
        if (code := head.code("CZ", (1, 2, 3))) == 1:
            return complex(resistance, reactance)
        rating = line.positive(f"SBASE{pair}", self._base_mva)
        if code == 3:
            resistance /= 1e6 * rating
            if abs(reactance) < abs(resistance):
                raise line.error(f"with CZ = 3, the load loss R{pair} is more than the impedance X{pair} allows.")
            reactance = math.copysign(math.sqrt(reactance**2 - resistance**2), reactance)
        return complex(resistance, reactance) * self._base_mva / rating

    def _magnetizing(self, head: Record, impedances: Record, winding: Record) -> complex:
        given = head.pair("MAG1", "MAG2")
        if head.code("CM", (1, 2)) == 1 or given == 0:
            return given
        rating = impedances.positive("SBASE1-2", self._base_mva)
        conductance, current = given.real / (1e6 * rating), given.imag
        # An exciting current left at 0, or rounded to just below its loss, has no reactive part.
        susceptance = -math.sqrt(max(current**2 - conductance**2, 0.0))
        nominal = self._nominal_ratio(winding, self._buses.find(head), "CM = 2")
        return complex(conductance, susceptance) * rating / self._base_mva / nominal**2

    def _correction(self, line: Record, ratio: float, degrees: float) -> complex:
        if not (number := line.integer("TAB", 0)):
            return 1.0
        if number not in self._tables:
            self.missing_tables[number] = None
            return 1.0
        settings, factors = self._tables[number]
        # No turns ratio is this far from 1, so such a table is one of angles even where the control is off.
        of_angles = abs(line.integer("COD", 0)) in _PHASE_CONTROLS or settings[0] <= 0 or settings[-1] > 3
        return complex(np.interp(degrees if of_angles else ratio, settings, factors))


def _correction_table(entry: Entry, version: int) -> tuple[int, tuple[Floats, Complexes]]:
    """The number of a table, with its settings and factors. The factors are complex from version 34."""
    fields = [field for record in entry for field in record.fields]
    record = replace(entry[0], fields=fields, positions={f"field {n + 1}": n for n in range(len(fields))})
    width = 3 if version >= 34 else 2
    values = [record.number(name, 0.0) for name in list(record.positions)[1:]]
    points = np.array(values + [0.0] * (-len(values) % width)).reshape(-1, width)
    points = points[points[:, 1:].any(axis=1)]
    if not len(points):
        points = np.array([[1.0, 1.0, 0.0][:width]])
    points = points[np.argsort(points[:, 0], kind="stable")]
    return record.integer("field 1"), (points[:, 0], points[:, 1:] @ np.array([1, 1j])[: width - 1])
