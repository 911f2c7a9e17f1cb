"""The free format that RAW and DYR files share: fields parted by commas or blanks, and a slash that ends the record."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from swingsim._base.errors import InputError, listing
from swingsim._network.values import node_name

# A quote closes only before a separator, because names such as 'O'HARE' occur.
_TOKEN = re.compile(r"""'.{0,120}?'(?![^\s,/])|".{0,120}?"(?![^\s,/])|/|,|[^\s,/]+""")
# Where that leaves a stray quote, as 'ST JAMES' PK' does, a blank is no separator.
_TOKEN_BETWEEN_COMMAS = re.compile(r"""'.{0,120}?'(?=\s{0,40}(?:[,/]|$))|/|,|[^\s,/]+""")
_LARGEST, _SMALLEST = 1e30, 1e-30
GROUPS = ("area", "zone", "owner")


def split_fields(line: str) -> tuple[list[str], bool]:
    """The fields of a line, still quoted, and whether a slash ended it. An omitted field is an empty string."""
    fields, ended = _split(line, _TOKEN)
    if "," in line and any(field.endswith("'") and not field.startswith("'") for field in fields):
        return _split(line, _TOKEN_BETWEEN_COMMAS)
    return fields, ended


def _split(line: str, pattern: re.Pattern[str]) -> tuple[list[str], bool]:
    fields: list[str] = []
    awaited = True
    for token in pattern.findall(line):
        if token == "/":
            return fields, True
        if token != ",":
            fields.append(token)
        elif awaited:
            fields.append("")
        awaited = token == ","
    return fields, False


def unquoted(field: str) -> str:
    """A field without its quotes and its padding."""
    return (field[1:-1] if field[:1] in "'\"" and field[:1] == field[-1:] else field).strip()


def layout(names: str) -> dict[str, int]:
    """The position of each field, from their names in order."""
    return {name: position for position, name in enumerate(names.split())}


@dataclass(frozen=True, slots=True)
class Record:
    """One record, whose fields are read by the names that the PSS/E manual gives them.

    A field takes its default when it is omitted, or when this version of the format does not have it.
    """

    file: str
    line: int
    kind: str
    fields: list[str]
    positions: Mapping[str, int]

    def error(self, cause: str) -> InputError:
        """An error that names this record's place."""
        return InputError(f"{self.file}, line {self.line} ({self.kind}): {cause}")

    def text(self, name: str, default: str = "") -> str:
        position = self.positions.get(name, len(self.fields))
        return (unquoted(self.fields[position])[:120] or default) if position < len(self.fields) else default

    def number(self, name: str, default: float | None = None) -> float:
        text = self.text(name)
        if not text:
            if default is None:
                raise self.error(f"{name} is missing.")
            return default
        try:
            value = float(text.upper().replace("D", "E").replace("_", "?"))
        except ValueError:
            raise self.error(f'{name} must be a number, not "{text}".') from None
        if not abs(value) <= _LARGEST:
            raise self.error(f'{name} must be a finite number below {_LARGEST:g}, not "{text}".')
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        """A base or a ratio. Files write 0 for the default."""
        value = self.number(name, default) or default or 0.0
        if value < _SMALLEST:
            raise self.error(f"{name} must be positive, not {value:g}.")
        return value

    def integer(self, name: str, default: int | None = None) -> int:
        value = self.number(name, default)
        if value != int(value):
            raise self.error(f"{name} must be a whole number, not {value:g}.")
        return int(value)

    def code(self, name: str, options: Collection[int], default: int = 1) -> int:
        value = self.integer(name, default)
        if value not in options:
            raise self.error(f"{name} must be one of {listing(options)}, not {value}.")
        return value

    def is_on(self, name: str = "STAT") -> bool:
        return self.code(name, (0, 1)) == 1

    def groups(self) -> dict[str, str]:
        """The area, the zone and the owner, where the record gives them."""
        return {group: name for group in GROUPS if (name := node_name(self.text(group.upper())))}

    def rating(self, base_mva: float) -> float:
        """The first rating of a branch or a winding, in per unit. Files write 0 where there is none."""
        return rating / base_mva if (rating := self.number("RATE1", 0.0)) > _SMALLEST else math.inf

    def pair(self, real: str, imaginary: str) -> complex:
        """Two fields, each 0 by default, as one complex number."""
        return complex(self.number(real, 0.0), self.number(imaginary, 0.0))
