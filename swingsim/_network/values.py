"""Turn what a user passes for nodes and lines into checked names and arrays."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, suggestion

Table = Literal["nodes", "lines", "cycles"]
NodeValues = ArrayLike | Mapping[Any, Any]
Array = TypeVar("Array", bound=np.ndarray)

_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0+")
# As numpy.savetxt writes numbers. A name such as "2E5" stays as it is.
_WITH_EXPONENT = re.compile(r"-?\d\.\d+[eE]\+[01]\d")


class RowError(InputError):
    """A fault in one node, line or cycle. A reader of files uses `table` and `index` to name the row instead."""

    def __init__(self, table: Table, index: int, cause: str) -> None:
        super().__init__(f"{table}[{index}]: {cause}")
        self.table, self.index, self.cause = table, int(index), cause

    def __reduce__(self) -> tuple[type, tuple[Table, int, str]]:
        return RowError, (self.table, self.index, self.cause)


def node_name(value: object) -> str:
    """The text that names a node. ``7``, ``7.0``, ``" 7"`` and ``"7.000e+00"`` all give ``"7"``."""
    text = str(value).strip()
    if "+" in text and _WITH_EXPONENT.fullmatch(text) and (number := Decimal(text)) == int(number):
        return str(int(number))
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def unknown_node(name: str, known: Mapping[str, int]) -> str:
    """The sentence for a name that is not a node."""
    return f'node "{name}" is not in the network.{suggestion(name, known)}'


def frozen(array: Array) -> Array:
    """`array`, made read-only."""
    array.setflags(write=False)
    return array


def per_node(argument: str, values: Any, index: Mapping[str, int], default: ArrayLike) -> Floats:
    """One finite float for each node, from a number, a sequence, or a mapping by name that overrides `default`."""
    if hasattr(values, "to_series") and "node" in values.coords and values.ndim == 1:
        values = values.to_series()
    if hasattr(values, "items") and not _is_unlabelled_series(values):
        by_name, values = values, np.broadcast_to(default, len(index)).astype(object)
        for key, value in by_name.items():
            if (name := node_name(key)) not in index:
                raise InputError(f"{argument}: {unknown_node(name, index)}")
            values[index[name]] = value
    return per_row(argument, values, "nodes", len(index), lambda row: f'node "{list(index)[row]}"')


def per_row(argument: str, values: Any, table: Table, count: int, describe: Callable[[int], str]) -> Floats:
    """One finite float for each of `count` rows, from a number or a sequence."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must hold real numbers: {error}.") from None
    if array.ndim == 0 and not np.isfinite(array):
        raise InputError(f"{argument} must be a finite number, not {values!r}.")
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{argument} must be one number, or one for each of the {count} {table}, but has shape {array.shape}."
        )
    array = np.broadcast_to(array, count).copy()
    for row in np.flatnonzero(~np.isfinite(array)).tolist():
        raise RowError(table, row, f"{describe(row)} has {argument} {array[row]}, which is not a finite number.")
    return frozen(array)


def _is_unlabelled_series(values: Any) -> bool:
    """A column taken from a DataFrame is indexed by row number, which says nothing about node names."""
    index = getattr(values, "index", None)
    return type(index).__name__ == "RangeIndex" and index is not None and (index.start, index.step) == (0, 1)
