"""A user's function on traced arrays, from the operations that JAX has recorded of it.

The function sees one node or one line. Each entry of each of its arrays becomes a traced array over all of them, and
its loops are unrolled.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from swingsim._base.jax_setup import in_float64
from swingsim._base.tracing.array import Traced, joined, results, traced
from swingsim._base.tracing.graph import current_graph

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr, JaxprEqn

_MOVING = ("broadcast_in_dim", "reshape", "squeeze", "slice", "concatenate", "stack", "transpose", "copy", "rev")
_ON_INTEGERS = ("add", "sub", "mul", "div", "rem", "neg", "sign", "min", "max", "clamp", "select_n")
_MOST_ENTRIES = 256  # of an array, or of a loop


@in_float64
def on_traced(function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """The entries of the result of a JAX function of one member. A list of arrays is an argument that is a vector."""
    import jax

    given = [
        np.stack([_boxed(traced(part)) for part in one]) if isinstance(one, list) else _boxed(traced(one))
        for one in arguments
    ]
    shapes = [jax.ShapeDtypeStruct(one.shape, one.flat[0].dtype) for one in given]
    recorded = jax.jit(function).trace(*shapes)
    # Newer versions keep some operations whole, unless they are asked for the plain form.
    (result,) = _run(getattr(recorded, "lojax", recorded).jaxpr, given)
    shape = np.broadcast_shapes(*(part.shape for one in given for part in one.flat))
    return [np.broadcast_to(part, shape) for part in _as_traced(result).flat]


def _run(function: "ClosedJaxpr", operands: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Arrays of numbers are constants, and arrays of objects hold traced arrays."""
    jaxpr = function.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*function.consts, *operands], strict=True))

    def read(variables: Sequence[Any]) -> list[np.ndarray]:
        return [np.asarray(one.val if hasattr(one, "val") else known[one], None) for one in variables]

    for step in jaxpr.eqns:
        name, options, given = step.primitive.name, step.params, read(step.invars)
        if name in ("jit", "custom_jvp_call"):
            found = _run(options.get("jaxpr") or options["call_jaxpr"], given)
        elif all(array.dtype != object for array in given):
            constants = step.primitive.bind(*given, **options)
            found = constants if step.primitive.multiple_results else [constants]
        elif name == "scan":
            found = _scan(step, given)
        elif name == "cond":
            branches = zip(*(_run(branch, given[1:]) for branch in options["branches"]), strict=True)
            found = [_each(_select, [given[0], *cases]) for cases in branches]
        elif name in ("dynamic_slice", "gather"):
            found = [_look_up(step, *given)]
        elif name == "unstack":
            found = [_boxed(part) for part in np.moveaxis(given[0], options["axis"], 0)]
        elif step.primitive.multiple_results:
            raise NotImplementedError(name)
        else:
            found = [_boxed(_apply(step, given))]
        known.update(zip(step.outvars, found, strict=True))
    return read(jaxpr.outvars)


def _scan(step: "JaxprEqn", given: list[np.ndarray]) -> list[np.ndarray]:
    """Constants, the carry and scanned arrays go in, and the carry and stacked arrays come out. Shapes tell which."""
    options, body = step.params, step.params["jaxpr"].jaxpr
    if options["length"] > _MOST_ENTRIES or (len(given), len(step.outvars)) != (len(body.invars), len(body.outvars)):
        raise NotImplementedError("a long loop")
    whole_in, carried = (
        sum(one.aval.shape == other.aval.shape for one, other in zip(*sides, strict=True))
        for sides in ((body.invars, step.invars), (body.outvars, step.outvars))
    )
    fixed, way = whole_in - carried, -1 if options["reverse"] else 1
    carry = given[fixed : fixed + carried]
    rows: list[Iterable[np.ndarray]] = []
    for k in range(options["length"])[::way]:
        found = _run(options["jaxpr"], [*given[:fixed], *carry, *(array[k, ...] for array in given[fixed + carried :])])
        carry, rows = found[:carried], [*rows, map(_as_traced, found[carried:])]
    return [*carry, *(np.stack(column[::way]) for column in zip(*rows, strict=True))]


def _look_up(step: "JaxprEqn", table: np.ndarray, *places: np.ndarray) -> np.ndarray:
    """Single entries of a constant list. A place beyond an end gives that end."""
    filled = getattr(step.params.get("mode"), "name", "") == "FILL_OR_DROP"
    if table.dtype.kind not in "fi" or step.params["slice_sizes"] != (1,) or filled:
        raise NotImplementedError(step.primitive.name)

    def entry(place: Traced) -> Traced:
        node = current_graph().add("look_up", place.size, [place.operand()])
        node.table = table.astype(float)
        return results(node, place.shape)

    return _each(entry, [places[0]]).reshape(getattr(step.outvars[0].aval, "shape", ()))


def _apply(step: "JaxprEqn", given: list[np.ndarray]) -> object:
    name, options = step.primitive.name, step.params
    kind, shape = (getattr(step.outvars[0].aval, part, None) for part in ("dtype", "shape"))
    if name in _MOVING:
        # JAX moves the numbers of the entries, and the entries follow.
        entries = np.concatenate([_as_traced(array).ravel() for array in given])
        numbers = np.split(np.arange(len(entries)), np.cumsum([array.size for array in given]))
        shaped = (own.reshape(array.shape) for own, array in zip(numbers, given, strict=False))
        return entries[np.asarray(step.primitive.bind(*shaped, **options))]
    whole = np.issubdtype(kind, np.integer)
    if not whole and kind not in (np.float64, np.complex128, np.bool_) and name != "select_n":
        raise NotImplementedError(f"arithmetic in {kind}")
    if name == "convert_element_type":
        return _each(_CONVERSIONS[np.dtype(kind).kind], given)
    if whole and name not in _ON_INTEGERS:
        raise NotImplementedError(f"{name} of whole numbers")
    if whole and name == "div":
        return _each(lambda x, y: np.trunc((x - np.fmod(x, y)) / y + np.sign(x * y) / 2), given)
    if name in ("reduce_sum", "dot_general") and all(array.ndim == 1 for array in given) and not shape:
        return reduce(np.add, (reduce(np.multiply, factors) for factors in zip(*map(_as_traced, given), strict=True)))
    if name == "integer_pow":
        return _each(lambda x: x ** options["y"], given)
    if name == "round":
        return _each(np.rint if options["rounding_method"] else lambda x: np.trunc(x + np.sign(x) / 2), given)
    if name not in _BY_ENTRY:
        raise NotImplementedError(name)
    return _each(_BY_ENTRY[name], given)


def _boxed(value: object) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value
    box = np.empty((), object)
    box[()] = value
    return box


def _as_traced(array: np.ndarray) -> np.ndarray:
    if array.size > _MOST_ENTRIES:
        raise NotImplementedError("a large array")
    return array if array.dtype == object else _boxed(np.frompyfunc(traced, 1, 1)(array.astype(object)))


def _each(function: Callable[..., Any], given: list[np.ndarray]) -> np.ndarray:
    return _boxed(np.frompyfunc(function, len(given), 1)(*map(_as_traced, given)))


def _select(which: Traced, chosen: Any, *others: Traced) -> Traced:
    for number, other in enumerate(others, 1):
        chosen = np.where(which == number, other, chosen)
    return chosen


_CONVERSIONS: dict[str, Callable[..., Any]] = {
    "i": np.trunc,
    "u": np.trunc,
    "b": lambda x: x != 0,
    "f": np.real,
    "c": lambda x: x,
}
_AS_IN_NUMPY = "add abs sign sin cos tan sinh cosh tanh exp expm1 log log1p sqrt square floor ceil real imag conj"
_OTHER_NAMES = (
    "add_any:add sub:subtract mul:multiply div:divide neg:negative rem:fmod pow:power min:minimum max:maximum "
    "and:logical_and or:logical_or not:logical_not lt:less le:less_equal gt:greater ge:greater_equal eq:equal "
    "ne:not_equal lt_to:less le_to:less_equal asin:arcsin acos:arccos atan:arctan atan2:arctan2 is_finite:isfinite"
)
_BY_ENTRY: dict[str, Callable[..., Any]] = {
    **{pair.split(":")[0]: getattr(np, pair.split(":")[-1]) for pair in f"{_AS_IN_NUMPY} {_OTHER_NAMES}".split()},
    "erf": lambda x: import_module("scipy.special").erf(x),
    "complex": joined,
    "select_n": _select,
    "stop_gradient": lambda x: x,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "one_minus_square": lambda x: 1 - x * x,
    "clamp": lambda low, x, high: np.clip(x, low, high),
}
