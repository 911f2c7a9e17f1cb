"""The ``[sweep.network]`` table: lists of values for keys of ``[network]``, of which each choice makes a network."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

from pydantic import Field

from swingsim._base.limits import require_at_most
from swingsim._network.network import Network
from swingsim._scenario.document import Document
from swingsim._scenario.network_table import NetworkTable, table_with_keys
from swingsim._scenario.tables import Section
from swingsim._scenario.validation import shown, unknown_key, validated

_KEYS = ("sweep", "network")
# Files that belong to another, and so change with it.
_GOES_WITH = {"nodes": "lines", "cycles": "lines", "dynamics": "case"}

Choices = dict[Any, dict[str, Any]]


class _Range(Section):
    first: int = Field(alias="from")
    last: int = Field(alias="to")


def network_choices(document: Document) -> Choices | None:
    """By its label, the keys that each network has in place of those of ``[network]``."""
    if (table := document.data.get("sweep", {}).get("network")) is None:
        return None
    from swingsim._studies.sweep.points import MAX_POINTS

    if not isinstance(table, dict) or not table:
        raise document.error(_KEYS, "write [sweep.network] as a table of lists, such as seed = [1, 2, 3].")
    groups: dict[str, dict[str, list[Any]]] = {}
    for key in sorted(table, key=lambda key: _GOES_WITH.get(key) in table):
        leader = _GOES_WITH[key] if _GOES_WITH.get(key) in table else key
        group = groups.setdefault(leader, {})
        group[key] = _values(document, key, table[key], MAX_POINTS)
        if len(group[key]) != len(group[leader]):
            cause = f"[sweep.network] {key} needs one file for each of the {len(group[leader])} in {leader}."
            raise document.error((*_KEYS, key), cause)
    sizes = [len(group[leader]) for leader, group in groups.items()]
    require_at_most(math.prod(sizes), MAX_POINTS, "networks of a sweep", "Choose fewer values.")
    choices: Choices = {}
    for places in product(*map(range, sizes)):
        chosen = {
            key: values[k] for group, k in zip(groups.values(), places, strict=True) for key, values in group.items()
        }
        if (label := _label({key: chosen[key] for key in groups})) in choices:
            raise document.error(_KEYS, f"[sweep.network] lists {label} twice.")
        choices[label] = chosen
    return choices


def table_with(document: Document, chosen: dict[str, Any]) -> NetworkTable:
    data = document.data.get("network", {}) | chosen
    table = validated(table_with_keys(data), data, ("network",), document)
    table.require_one_source(document)
    return table


def network_makers(document: Document, choices: Choices) -> dict[Any, Callable[[], Network]]:
    def make(chosen: dict[str, Any]) -> Network:
        return table_with(document, chosen).build(document.path.parent, document.path.stem)[0]

    return {label: partial(make, chosen) for label, chosen in choices.items()}


def _values(document: Document, key: str, given: object, most: int) -> list[Any]:
    keys, table = (*_KEYS, key), table_with_keys([key])
    if key not in table.model_fields:
        raise document.error(keys, unknown_key(keys, list(NetworkTable.model_fields)))
    if isinstance(given, dict):
        span = validated(_Range, given, keys, document)
        if not 0 <= span.last - span.first < most:
            raise document.error(keys, f"[sweep.network] {key} must run upwards, over at most {most:,} values.")
        validated(table, {key: span.first}, _KEYS, document)
        return list(range(span.first, span.last + 1))
    if not isinstance(given, list) or not given:
        forms = "a list of one or more values, or a range such as { from = 1, to = 100 }"
        raise document.error(keys, f"[sweep.network] {key} must be {forms}, not {shown(given)}.")
    for value in given:
        validated(table, {key: value}, _KEYS, document)
    return given


def _label(chosen: dict[str, Any]) -> object:
    """The value itself where one key changes, and else text such as ``random_grid=50 seed=3``."""
    first, *others = chosen.values()
    if others:
        return " ".join(f"{key}={value}" for key, value in chosen.items())
    return first if isinstance(first, str | int | float) else str(first)
