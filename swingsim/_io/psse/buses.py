"""The buses of a RAW file, to which all its other records refer."""

import math

from swingsim._io.grid_parts import Row
from swingsim._io.psse.records import GROUPS, Record

_KINDS = {1: "pq", 2: "pv", 3: "slack", 4: "isolated"}


class BusList:
    """The rows of the bus table while a file is read: first the file's buses, then the star points."""

    def __init__(self, records: list[Record]) -> None:
        self.rows: list[Row] = []
        self._row_of: dict[int, int] = {}
        for record in records:
            number = record.integer("I")
            if number in self._row_of:
                raise record.error(f"bus {number} is listed twice.")
            self._row_of[number] = len(self.rows)
            self.rows.append(
                {
                    "name": str(number),
                    "label": record.text("NAME"),
                    "kind": _KINDS[record.code("IDE", _KINDS)],
                    "base_kv": record.number("BASKV", 0.0),
                    "voltage": record.number("VM", 1.0),
                    "theta": math.radians(record.number("VA", 0.0)),
                    **dict.fromkeys(GROUPS, "1") | record.groups(),
                }
            )

    def find(self, record: Record, field: str = "I") -> int:
        """The row of the bus that a field names. A minus sign there only marks the metered end."""
        number = abs(record.integer(field))
        if number not in self._row_of:
            raise record.error(f"bus {number} is not in the bus data.")
        return self._row_of[number]

    def add_star(self, name: str, label: str, voltage: float, theta: float, *, beside: int, in_service: bool) -> int:
        """Add the star point of a three-winding transformer, in the area of the bus `beside`, and return its row."""
        kind = "pq" if in_service else "isolated"
        star = {"name": name, "label": label, "kind": kind, "voltage": voltage, "theta": theta, "star": True}
        self.rows.append(star | {group: self.rows[beside][group] for group in GROUPS})
        return len(self.rows) - 1
