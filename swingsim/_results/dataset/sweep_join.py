"""Join the points of a sweep into the dataset that `sweep.py` describes, reading one point at a time."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from swingsim._base.arrays import Ints
from swingsim._base.errors import InputError, SolverError
from swingsim._base.limits import require_memory
from swingsim._results.dataset.sweep import AXIS, DTYPE, RECORD
from swingsim._results.dataset.variables import text_variable, variable

COULD_NOT_RUN = "The study could not run: "

PointResult = xr.Dataset | InputError | SolverError
# Where the entries of a point go along the dimensions that are aligned. Others fill from the start.
Slots = dict[str, Ints]
# Makes an array of a shape, a value and a type, as `np.full` does.
Allocate = Callable[[tuple[int, ...], Any, np.dtype], np.ndarray]

_ON_NODES = ("power", "inertia", "damping", "fixed", "theta", "x", "y")
_ON_LINES = ("from", "to", "circuit", "coupling", "frustration", "coupling_back", "frustration_back")
# These, and those of a grid and of node models, take only the swept dimensions along which they change.
_OF_NETWORK = {*(f"node_{key}" for key in _ON_NODES), *(f"line_{key}" for key in _ON_LINES)}
_OF_NETWORK |= {"cycle_length", "cycle_nodes", "coupling_fingerprint", "coupling_equations", "share_without_controls"}
_OF_NETWORK |= {"share_unmodelled_inverters", "node_follows_grid"}
_NETWORK_PREFIXES = ("grid_", "node_model")


class _Outline(NamedTuple):
    """What is kept of a point between the two readings."""

    sizes: dict[str, int]
    names: frozenset[str]
    attrs: dict[str, Any]


class _Column:
    """One variable at all the points that have it."""

    def __init__(self, name: str, first: xr.Variable, is_coordinate: bool) -> None:
        self.name, self.dims, self.attrs = name, tuple(map(str, first.dims)), first.attrs
        self.is_coordinate, self.dtype, self.count, self.shapes = is_coordinate, first.dtype, 0, {first.shape}
        self.lean = name in _OF_NETWORK or name.startswith(_NETWORK_PREFIXES)
        # The one value of all points so far. Of an axis it is the longest, as long as the others are its beginning.
        self.common: xr.Variable | None = first if self.lean or self.dims == (name,) else None

    def see(self, part: xr.Variable) -> None:
        if part.dims != self.dims:
            raise InputError(
                f"the points of this sweep cannot be joined, since {self.name} has other dimensions in some."
            )
        self.count, self.dtype = self.count + 1, np.result_type(self.dtype, part.dtype)
        self.shapes.add(part.shape)
        if self.common is not None and self.dims == (self.name,):
            short, long = sorted((part, self.common), key=lambda axis: axis.size)
            self.common = long if np.array_equal(short.values, long.values[: short.size]) else None
        elif self.common is not None and not part.equals(self.common):
            self.common = None

    def padded(self, count: int, sizes: Mapping[str, int], allocate: Allocate) -> tuple[np.ndarray, dict[str, Any]]:
        """An array (point, ...) that is all padding, and its attributes."""
        shape, dtype, attrs = tuple(sizes[dim] for dim in self.dims), self.dtype, dict(self.attrs)
        if dtype.kind in "biu" and (self.count < count or self.shapes != {shape}):
            attrs[DTYPE], dtype = dtype.name, np.dtype(float)
        if allocate is np.full:
            require_memory(
                count * math.prod(shape) * dtype.itemsize, "the result of this sweep", "Give it a .zarr store."
            )
        return allocate(
            (count, *shape), "" if dtype.kind in "UOT" else np.nan if dtype.kind in "fc" else 0, dtype
        ), attrs


def join_points(
    axes: Mapping[str, xr.Variable],
    points: Mapping[int, PointResult],
    slots: Mapping[int, Slots],
    shared: Mapping[str, xr.Variable],
    allocate: Allocate,
) -> tuple[xr.Dataset, list[list[str]]]:
    """One dataset from the result at each point, or the reason why there is none, and the warnings of each point.

    Args:
        axes: The swept coordinates.
        points: By their numbers in C order over the axes.
        slots: Those of the points that have any.
        shared: Variables that stand for all points, in place of their own.
        allocate: It makes the large arrays.
    """
    dims, shape = tuple(axes), tuple(axis.size for axis in axes.values())
    count = math.prod(shape)
    outlines, columns, sizes = _survey(points, count, slots)
    whole = dict(shared)
    for name, column in columns.items():
        if column.common is not None and column.common.shape == tuple(sizes[dim] for dim in column.dims):
            whole.setdefault(name, column.common)
    arrays = {name: column.padded(count, sizes, allocate) for name, column in columns.items() if name not in whole}
    ran = [outline for outline in outlines if isinstance(outline, _Outline)]
    ragged = [dim for dim, size in sizes.items() if any(own.sizes.get(dim, size) < size for own in ran)]
    present = {dim: allocate((count, sizes[dim]), False, np.dtype(bool)) for dim in ragged}
    for place in range(count):
        if isinstance(point := points[place], xr.Dataset):
            at = {str(dim): np.arange(size) for dim, size in point.sizes.items()} | slots.get(place, {})
            for name in arrays.keys() & point.variables.keys():
                index: tuple[Any, ...] = (place, *np.ix_(*(at[dim] for dim in columns[name].dims)))
                arrays[name][0][index] = point.variables[name].values[()]
            for dim in present.keys() & at.keys():
                present[dim][place, at[dim]] = True
    variables = dict(axes)
    for name, column in columns.items():
        if name in whole:
            variables[name] = whole[name]
            continue
        data, attrs = arrays[name]
        stacked = xr.Variable((*dims, *column.dims), data.reshape(*shape, *data.shape[1:]), attrs)
        if name in sizes:
            stacked.attrs[AXIS], name = name, f"{name}_value"
        variables[name] = _without_constant_dims(stacked, dims) if column.lean else stacked
    for dim, mask in present.items():
        variables[f"{dim}_present"] = variable((*dims, dim), mask.reshape(*shape, -1), "false at padding")
    attrs = _common_attributes([outline.attrs for outline in ran])
    records = [_record(outline, slots.get(place, {}), attrs, columns) for place, outline in enumerate(outlines)]
    variables[RECORD] = text_variable(dims, np.reshape(records, shape), "JSON: the attributes of this point")
    coords = [name for name, column in columns.items() if column.is_coordinate and name in variables]
    sentences = [
        [COULD_NOT_RUN + own] if isinstance(own, str) else json.loads(own.attrs["warnings"]) for own in outlines
    ]
    return xr.Dataset(variables, attrs=attrs | {"sweep": json.dumps(dims)}).set_coords(coords), sentences


def _survey(
    points: Mapping[int, PointResult], count: int, slots: Mapping[int, Slots]
) -> tuple[list[_Outline | str], dict[str, _Column], dict[str, int]]:
    """The outline of each point or its error, the variables, and the padded length of each dimension."""
    outlines: list[_Outline | str] = []
    columns: dict[str, _Column] = {}
    sizes: dict[str, int] = {}
    known: dict[frozenset[str], frozenset[str]] = {}
    for place in range(count):
        if not isinstance(point := points[place], xr.Dataset):
            outlines.append(str(point))
            continue
        own, names = {str(dim): size for dim, size in point.sizes.items()}, frozenset(map(str, point.variables))
        outlines.append(_Outline(own, known.setdefault(names, names), point.attrs))
        reach = own | {dim: int(at.max(initial=-1)) + 1 for dim, at in slots.get(place, {}).items()}
        sizes |= {dim: max(sizes.get(dim, 0), size) for dim, size in reach.items()}
        for name in map(str, point.variables):
            if name not in columns:
                columns[name] = _Column(name, point.variables[name], name in point.coords)
            columns[name].see(point.variables[name])
    return outlines, columns, sizes


def _without_constant_dims(stacked: xr.Variable, dims: tuple[str, ...]) -> xr.Variable:
    for dim in dims:
        first = stacked.isel({dim: 0})
        if all(stacked.isel({dim: k}).equals(first) for k in range(1, stacked.sizes[dim])):
            stacked = first
    return stacked


def _common_attributes(attributes: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    first = attributes[0]
    common = {key: first[key] for key in first if all(_holds(own, key, first[key]) for own in attributes)}
    same = json.loads(first["settings"])
    for other in map(json.loads, {own["settings"] for own in attributes}):
        same = {key: value for key, value in same.items() if other.get(key) == value}
    return common | {"settings": json.dumps(same)}


def _holds(attrs: Mapping[str, Any], key: str, value: Any) -> bool:
    return key in attrs and np.array_equal(attrs[key], value)


def _record(point: _Outline | str, slots: Slots, common: Mapping[str, Any], names: Mapping[str, object]) -> str:
    if isinstance(point, str):
        return json.dumps({"error": point})
    record = {
        "attributes": {
            key: own for key, own in point.attrs.items() if key == "warnings" or not _holds(common, key, own)
        },
        "absent": sorted(names.keys() - point.names),
        "order": {dim: at.argsort().argsort() for dim, at in slots.items() if (np.diff(at) < 0).any()},
    }
    return json.dumps(record, default=lambda value: value.tolist())
