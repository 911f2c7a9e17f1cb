"""Numbers as people write them in tables: with decimal commas, grouped digits or a typographic minus."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_WITH_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., '’\xa0\u2009\u202f])\d{3}((?P=group)\d{3})*(?!(?P=group))([.,]\d+)?"
)
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")


@dataclass(frozen=True)
class Notation:
    """Which decimal marks a table is seen to use. That settles whether 1,234 is near one or over a thousand."""

    comma: bool = False
    point: bool = False

    @classmethod
    def of(cls, cells: Iterable[str], separator: str) -> "Notation":
        clear = [cell for cell in map(_signed, cells) if not _EITHER.fullmatch(cell)]
        comma = any(_WITH_COMMA.fullmatch(cell) for cell in clear)
        point = any("." in cell and _PLAIN.fullmatch(cell) for cell in clear)
        return cls(comma, point) if separator != ";" else cls(True, point)

    def number(self, cell: str) -> float:
        """The value of a cell. A `ValueError` holds the end of a sentence that says why there is none."""
        text = _FORTRAN.sub("e", _signed(cell))
        if _EITHER.fullmatch(text):
            return self._settle(text)
        if _PLAIN.fullmatch(text) or _WITH_COMMA.fullmatch(text):
            return float(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped["group"], "").replace(",", "."))
        finite = "finite " if text.lower().lstrip("+-") in ("nan", "inf", "infinity") else ""
        raise ValueError(f"is not a {finite}number.")

    def _settle(self, text: str) -> float:
        decimal, whole = text.replace(",", "."), text.replace(",", "").replace(".", "")
        if ("," in text and self.comma and not self.point) or ("." in text and not self.comma):
            return float(decimal)
        raise ValueError(f"could mean {decimal} or {whole}. Use one decimal mark throughout, and do not group digits.")


def is_number(cell: str) -> bool:
    text = _FORTRAN.sub("e", _signed(cell))
    return bool(_PLAIN.fullmatch(text) or _WITH_COMMA.fullmatch(text) or _GROUPED.fullmatch(text))


def _signed(cell: str) -> str:
    return cell.replace("\u2212", "-").replace("\u2013", "-")
