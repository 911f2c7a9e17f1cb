"""An array that records what numpy does to it. What it cannot record raises `NotImplementedError`."""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from swingsim._base.arrays import Ints
from swingsim._base.tracing.graph import LITERALS, Node, Operand, current_graph

if TYPE_CHECKING:
    # A traced array stands in wherever an array of numpy or JAX is annotated.
    NDArrayOperatorsMixin = Any
else:
    from numpy.lib.mixins import NDArrayOperatorsMixin

_MOVING = (np.broadcast_to, np.reshape, np.ravel, np.take, np.tile, np.repeat, np.diagonal, np.expand_dims, np.moveaxis)
_JOINING = (np.concatenate, np.stack, np.vstack, np.hstack)


class Traced(NDArrayOperatorsMixin):
    """A truth value is 0 or 1. In a complex array, `entries` are complex too, and so hold those of both parts.

    Attributes:
        wholes: The nodes whose results it holds as they came. Operations on such results can share a loop.
    """

    def __init__(self, entries: np.ndarray, wholes: tuple[Node, ...] = ()) -> None:
        self.entries, self.wholes = np.asarray(entries), wholes
        self.shape, self.ndim, self.size = self.entries.shape, self.entries.ndim, self.entries.size
        self.dtype = np.result_type(self.entries, float)

    @property
    def real(self) -> "Traced":
        return Traced(self.entries.real.astype(np.int64), self.wholes) if self.dtype == complex else self

    @property
    def imag(self) -> "Traced":
        return Traced(self.entries.imag.astype(np.int64), self.wholes)

    @property
    def T(self) -> "Traced":
        return Traced(self.entries.T)

    @property
    def at(self) -> "_Places":
        return _Places(self)

    def conj(self) -> "Traced":
        return joined(self.real, -self.imag) if self.dtype == complex else self

    def astype(self, kind: type) -> "Traced":
        return joined(self.real, self.imag) if kind is complex else traced(self != 0) if kind is bool else self

    def reshape(self, *shape: Any) -> "Traced":
        return Traced(self.entries.reshape(*shape))

    def ravel(self) -> "Traced":
        return self.reshape(-1)

    def sum(self, axis: int | None = None, *, keepdims: bool = False) -> "Traced":
        terms = self.ravel() if axis is None else Traced(np.moveaxis(self.entries, axis, -1))
        total = _product(terms, np.ones(terms.shape[-1]))
        return Traced(total.entries.reshape(self.entries.sum(axis, keepdims=keepdims).shape))

    def max(self, axis: int | None = None, *, keepdims: bool = False) -> "Traced":
        terms = self.ravel() if axis is None else Traced(np.moveaxis(self.entries, axis, 0))
        while len(terms) > 1:
            half = (len(terms) + 1) // 2
            terms = elementwise(np.maximum, terms[:half], terms[-half:])
        return terms.reshape(self.entries.sum(axis, keepdims=keepdims).shape)

    any = max

    def operand(self, shape: tuple[int, ...] | None = None) -> Operand:
        entries = (self.entries if shape in (None, self.shape) else np.broadcast_to(self.entries, shape)).ravel()
        fits = (node for node in self.wholes if len(node.entries) == len(entries) and node.entries[0] == entries[0])
        return Operand(entries, next(fits, None))

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator["Traced"]:
        return map(Traced, self.entries)

    def __getitem__(self, index: Any) -> "Traced":
        return Traced(self.entries[index])

    def __bool__(self) -> bool:
        raise NotImplementedError("a branch on a traced value")

    def __array__(self, *_: object, **__: object) -> np.ndarray:
        raise NotImplementedError("a traced value in a numpy array")

    def namespace(self) -> ModuleType:
        return import_module(f"{__package__}.namespace")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **_: object) -> "Traced":
        if method != "__call__":
            raise NotImplementedError(f"{ufunc.__name__}.{method}")
        if ufunc in _AS_GIVEN:
            return _AS_GIVEN[ufunc](*given)
        operands = [traced(one) for one in given]
        if any(one.dtype == complex for one in operands):
            return _known(_COMPLEX, ufunc)(*operands)
        return _REAL.get(ufunc, partial(elementwise, ufunc))(*operands)

    def __array_function__(self, function: Callable[..., Any], _: object, given: Any, options: Any) -> Any:
        first, *rest = given
        if function in _JOINING:
            return Traced(function([traced(part).entries for part in first], *rest, **options))
        if function in _MOVING:
            entries = function(first.entries, *rest, **options)
            unmoved = function is np.broadcast_to and entries.shape == first.shape
            return first if unmoved else Traced(entries)
        if function is np.split:
            return list(map(Traced, np.split(first.entries, *rest, **options)))
        return _known(_FUNCTIONS, function)(*given, **options)


@dataclass(frozen=True)
class _Places:
    """``array.at[index].set(values)``, as in JAX."""

    array: Traced
    index: Any = None

    def __getitem__(self, index: Any) -> "_Places":
        return _Places(self.array, index)

    def set(self, values: Any) -> Traced:
        new = traced(values).entries
        entries = self.array.entries.astype(np.result_type(self.array.entries, new))
        entries[self.index] = new
        return Traced(entries)


def traced(value: Any) -> Traced:
    """Python's own 0, 1 and −1 shape the code. All other constants are data, so a new value compiles nothing."""
    if isinstance(value, Traced):
        return value
    if np.iscomplexobj(value):
        return joined(traced(value.real), traced(value.imag))
    if type(value) in (bool, int, float) and value in LITERALS:
        return Traced(np.array(LITERALS[value]))
    return Traced(current_graph().constants(np.asarray(value, float)))


def results(node: Node, shape: tuple[int, ...] = (-1,)) -> Traced:
    return Traced(node.entries.reshape(shape), (node,))


def joined(real: Traced, imaginary: Traced) -> Traced:
    return Traced(real.entries + 1j * imaginary.entries, real.wholes + imaginary.wholes)


def elementwise(function: Callable[..., Any], *given: Traced) -> Traced:
    """A numpy function of real arrays. Of constants it is evaluated at once."""
    graph, shape = current_graph(), np.broadcast_shapes(*(one.shape for one in given))
    operands = [one.operand(shape) for one in given]
    if all(operand.is_constant for operand in operands):
        return traced(np.reshape(function(*(graph.values(operand.entries) for operand in operands)), shape))
    return results(graph.add(function.__name__, len(operands[0].entries), operands), shape)


def segment_sums(bounds: Ints, weights: Any, terms: Any) -> Traced:
    """Sum k is that of ``weights * terms`` from ``bounds[k]`` to ``bounds[k + 1]``."""
    pair = _like(traced(weights), terms := traced(terms)), terms
    parts = 1 + any(one.dtype == complex for one in pair)
    operands = [Operand(part.entries) for one in pair for part in (one.real, one.imag)[:parts]]
    if all(operand.is_constant for operand in operands):
        values = [current_graph().values(operand.entries) for operand in operands]
        weight, term = values if parts == 1 else (values[0] + 1j * values[1], values[2] + 1j * values[3])
        return traced(csr_array((weight, np.arange(len(term)), bounds), (len(bounds) - 1, len(term))) @ term)
    node = current_graph().add("sums", (len(bounds) - 1) * parts, operands)
    node.table = np.array(bounds, np.int64)
    return Traced(node.entries.reshape(-1, 2) @ [1, 1j] if parts == 2 else node.entries)


def _product(left: Any, right: Any) -> Traced:
    if right.ndim == 2:
        left, right = right.T, left
    if right.ndim == 2:
        raise NotImplementedError("a product of two matrices")
    # A constant takes the place of the weights, which all lanes then share.
    given = sorted((left, right), key=lambda one: isinstance(one, Traced))
    bounds = np.arange(np.prod(left.shape[:-1], dtype=int) + 1) * left.shape[-1]
    return segment_sums(bounds, *(np.broadcast_to(one, left.shape).ravel() for one in given)).reshape(left.shape[:-1])


def _is(array: Traced, literal: int) -> bool:
    return not array.wholes and bool((array.entries == LITERALS[literal]).all())


def _like(array: Traced, *others: Traced) -> Traced:
    shape = np.broadcast_shapes(array.shape, *(other.shape for other in others))
    return array if shape == array.shape else Traced(np.broadcast_to(array.entries, shape))


def _add(x: Traced, y: Traced) -> Traced:
    return _like(y, x) if _is(x, 0) else _like(x, y) if _is(y, 0) else elementwise(np.add, x, y)


def _subtract(x: Traced, y: Traced) -> Traced:
    return _like(x, y) if _is(y, 0) else _like(-y, x) if _is(x, 0) else elementwise(np.subtract, x, y)


def _multiply(x: Traced, y: Traced) -> Traced:
    for one, other in ((x, y), (y, x)):
        if _is(one, 0):
            return Traced(np.zeros(np.broadcast_shapes(x.shape, y.shape), np.int64))
        if _is(one, 1) or _is(one, -1):
            return _like(other if _is(one, 1) else -other, one)
    return elementwise(np.multiply, x, y)


def _divide(x: Traced, y: Traced) -> Traced:
    return x * elementwise(np.divide, traced(1), y) if y.operand().is_constant else elementwise(np.divide, x, y)


def _power(base: Any, exponent: Any) -> Traced:
    base = traced(base)
    if type(exponent) in (int, float) and abs(exponent) <= 8 and exponent == round(exponent):
        power = reduce(operator.mul, [base] * abs(round(exponent)), _like(traced(1), base))
        return power if exponent >= 0 else traced(1 / power)
    if base.dtype == complex or traced(exponent).dtype == complex:
        return np.exp(exponent * np.log(base.astype(complex)))
    if type(exponent) is float and exponent == 0.5:
        return elementwise(np.sqrt, base)
    return elementwise(np.power, base, traced(exponent))


def where(condition: Any, yes: Any, no: Any) -> Traced:
    mask, yes, no = traced(condition), traced(yes), traced(no)
    if isinstance(condition, np.ndarray | np.bool_) and condition.all() == condition.any():
        return _like(yes if condition.all() else no, mask, yes, no)
    if complex in (yes.dtype, no.dtype):
        return joined(where(mask, yes.real, no.real), where(mask, yes.imag, no.imag))
    return elementwise(np.where, mask, yes, no)


def _squared(z: Traced) -> Traced:
    return z.real * z.real + z.imag * z.imag


def _angle(z: Traced) -> Traced:
    return elementwise(np.arctan2, z.imag, z.real)


def _exponential(z: Traced) -> Traced:
    turn = joined(elementwise(np.cos, z.imag), elementwise(np.sin, z.imag))
    return turn if _is(z.real, 0) else turn * np.exp(z.real)


def _known(table: dict[Any, Callable[..., Traced]], function: Callable[..., Any]) -> Callable[..., Traced]:
    if function not in table:
        raise NotImplementedError(function.__name__)
    return table[function]


_Table = dict[Any, Callable[..., Any]]
_AS_GIVEN: _Table = {np.power: _power, np.square: lambda x: x * x, np.matmul: _product, np.conjugate: Traced.conj}
_REAL: _Table = {
    np.add: _add,
    np.subtract: _subtract,
    np.divide: _divide,
    np.negative: lambda x: x if _is(x, 0) else elementwise(np.negative, x),
    np.sign: lambda x: (x > 0) - (x < 0),
    np.isfinite: lambda x: abs(x) < np.inf,
    np.isnan: lambda x: x != x,
    **dict.fromkeys((np.multiply, np.bitwise_and, np.logical_and), _multiply),
    **dict.fromkeys((np.bitwise_or, np.logical_or), np.maximum),
    **dict.fromkeys((np.invert, np.logical_not), lambda x: 1 - x),
}
_COMPLEX: _Table = {
    np.add: lambda x, y: joined(x.real + y.real, x.imag + y.imag),
    np.subtract: lambda x, y: joined(x.real - y.real, x.imag - y.imag),
    np.multiply: lambda x, y: joined(x.real * y.real - x.imag * y.imag, x.real * y.imag + x.imag * y.real),
    np.divide: lambda x, y: x * (y.conj() * (1 / _squared(y)) if y.dtype == complex else 1 / y),
    np.negative: lambda z: joined(-z.real, -z.imag),
    np.absolute: lambda z: np.sqrt(_squared(z)),
    np.exp: _exponential,
    np.log: lambda z: joined(elementwise(np.log, abs(z)), _angle(z)),
    np.sqrt: lambda z: np.exp(np.log(z) / 2),
}
_FUNCTIONS: _Table = {
    np.where: where,
    np.angle: _angle,
    np.clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    np.round: np.rint,
    np.zeros_like: lambda x: 0 * x,
    np.ones_like: lambda x: 0 * x + 1,
    np.iscomplexobj: lambda x: x.dtype == complex,
    **{function: getattr(Traced, function.__name__) for function in (np.sum, np.max, np.any)},
    **{f: partial(lambda name, x: getattr(x, name), f.__name__) for f in (np.real, np.imag, np.shape, np.ndim)},
}


def split_like(flat: Traced, parts: Sequence[Traced | np.ndarray]) -> list[Traced]:
    """The reverse of `flattened`."""
    ends = np.cumsum([part.size * (1 + (part.dtype == complex)) for part in parts])
    pieces = zip(np.split(flat.entries, ends[:-1]), parts, strict=True)
    return [
        Traced(([1, 1j] @ own.reshape(2, -1) if part.dtype == complex else own).reshape(part.shape))
        for own, part in pieces
    ]


def flattened(parts: Sequence[Traced]) -> Traced:
    """All the real entries of some arrays, in one."""
    reals = [half for part in parts for half in ((part.real, part.imag) if part.dtype == complex else (part,))]
    return Traced(np.concatenate([half.entries.ravel() for half in reals]))
