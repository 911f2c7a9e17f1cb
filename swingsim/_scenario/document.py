"""A scenario file as parsed TOML, with the overrides applied and the line of each key."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swingsim._base.errors import InputError, counted
from swingsim._io.text import read_text

Keys = tuple[str | int, ...]

_HEADER = re.compile(r"\s*(\[\[?)\s*([\w.\"' -]+?)\s*\]\]?\s*(#.*)?")
_ASSIGNMENT = re.compile(r"\s*([\w.\"' -]+?)\s*=")
_HINTS = (
    (r"[“”‘’„]", ' Use straight quotes: ".'),
    (r'"[^"]*\\', " Write a path with forward slashes."),
    (r"=\s*-?\d+,\d+\s*(#|$)", " Write a number with a decimal point."),
    (r"[=,\[]\s*-?(\.\d|\d+\.(\D|$))", " A decimal point needs a digit on both sides, as in 0.5 or 5.0."),
    (r"=\s*(True|False|TRUE|FALSE)\b", " Write true and false in lower case."),
    (r"=\s*[A-Za-z]", " Put text in quotes."),
    (r"^\s*\w+\s*:", ' Write "key = value".'),
)


@dataclass(frozen=True)
class Document:
    path: Path
    name: str  # what the user called it: a path, or a bundled name
    text: str
    data: dict[str, Any]
    overrides: dict[str, Any]

    def error(self, keys: Keys, cause: str) -> InputError:
        """The error for a fault at `keys`, such as ``("event", 0, "time")``."""
        dotted = ".".join(str(key + 1) if isinstance(key, int) else key for key in keys) + "."
        for override in self.overrides:
            if dotted.startswith(f"{override}.") or (keys[:1] not in self._lines() and override.startswith(dotted)):
                return InputError(f"{self.name}, --set {override}: {cause}")
        lines = self._lines()
        line = next((lines[keys[:depth]] for depth in range(len(keys), 0, -1) if keys[:depth] in lines), None)
        return InputError(f"{self.name}{f', line {line}' if line else ''}: {cause}")

    def _lines(self) -> dict[Keys, int]:
        lines: dict[Keys, int] = {}
        table: Keys = ()
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := _HEADER.fullmatch(line):
                if header[2][0].isdigit() or header[2][0] == "-":
                    continue  # a row of an array
                table = keys = _parts(header[2])
                if header[1] == "[[":
                    table = keys = (*table, sum(known[:-1] == table and isinstance(known[-1], int) for known in lines))
            elif assignment := _ASSIGNMENT.match(line):
                keys = (*table, *_parts(assignment[1]))
            else:
                continue
            for depth in range(1, len(keys) + 1):
                lines.setdefault(keys[:depth], number)
        return lines


def read_document(path: Path, name: str, overrides: Mapping[str, Any]) -> Document:
    text = read_text(path).replace("\xa0=", " =").replace("=\xa0", "= ")
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(name, text, str(error)) from None
    except (RecursionError, ValueError):
        raise InputError(f"{name}: a value is too long, or nested too deeply.") from None
    plain = {key: _plain(value) for key, value in overrides.items()}
    for key, value in plain.items():
        _override(data, key, value, name)
    return Document(path, name, text, data, plain)


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """``"study.samples=100"`` as a key and a value. What is no TOML value is text, so quotes are not needed."""
    key, _, value = (part.strip() for part in assignment.partition("="))
    if not key or not value:
        raise InputError(f'--set {assignment}: write it as "table.key=value", such as study.samples=100.')
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, float(value) if re.fullmatch(r"-?(\.\d+|\d+\.)", value) else value


def _plain(value: Any) -> Any:
    """A Python value as TOML would give it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _override(data: dict[str, Any], dotted: str, value: Any, name: str) -> None:
    if not isinstance(dotted, str):
        raise InputError(f'overrides must have keys such as "study.samples", not {dotted!r}.')
    keys, here = dotted.split("."), data
    for depth, key in enumerate(keys):
        place: Any = key
        if isinstance(here, list):
            if not key.isdecimal() or not 1 <= int(key) <= len(here):
                entries = f"{'.'.join(keys[:depth])} has {counted(len(here), 'entry', 'entries')}"
                raise InputError(f'{name}, --set {dotted}: {entries}, counted from 1, so there is no "{key}".')
            place = int(key) - 1
        elif not isinstance(here, dict):
            raise InputError(f"{name}, --set {dotted}: {'.'.join(keys[:depth])} is one value, and has no keys.")
        if depth == len(keys) - 1:
            here[place] = _plain(value)
        else:
            here = here[place] if isinstance(here, list) else here.setdefault(place, {})


def _parts(dotted: str) -> Keys:
    return tuple(part.strip(" \"'") for part in dotted.split("."))


def _syntax_error(name: str, text: str, message: str) -> InputError:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    cause, line = message[: place.start()] if place else message, lines[number - 1]
    cause = "this key is given twice" if cause == "Cannot overwrite a value" else cause[:1].lower() + cause[1:]
    hint = "" if "twice" in cause else next((hint for sign, hint in _HINTS if re.search(sign, line)), "")
    return InputError(f"{name}, line {number}: this is not TOML: {cause}.{hint}\n  {line.strip()[:100]}")
