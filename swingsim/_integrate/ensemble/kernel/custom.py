"""A user's coupling function on `Lanes`, from the operations that JAX has traced.

Every entry of every array becomes a vector of floats, in which a truth value is 0 or 1. Loops are unrolled.
"""

import os
from collections.abc import Iterable, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite.ir import Function, FunctionType, IRBuilder, Module, Value

from swingsim._base.jax_setup import in_float64
from swingsim._integrate.ensemble.kernel import vectors
from swingsim._integrate.ensemble.kernel.vectors import DOUBLE, VECTOR, Emit, add, constant, divide, intrinsic, multiply

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr, JaxprEqn

_FROM_C = ("exp", "expm1", "log", "log1p", "pow", "tan", "tanh", "sinh", "cosh", "asin", "acos", "atan", "atan2", "erf")
_MOVING = ("broadcast_in_dim", "reshape", "squeeze", "slice", "concatenate", "transpose", "copy", "stop_gradient")
_ON_INTEGERS = (
    "add",
    "sub",
    "mul",
    "div",
    "rem",
    "neg",
    "sign",
    "min",
    "max",
    "clamp",
    "select_n",
    "convert_element_type",
)
_MOST_ENTRIES = 256  # of an array, or of a loop


def emitter(traced: "ClosedJaxpr") -> Emit:
    return lambda builder, *xs: _as_vectors(*_run(builder, traced, [np.array(x, object) for x in xs])).item()


def translates(traced: "ClosedJaxpr") -> bool:
    """Whether all its operations are known here. A loop without a fixed length is not."""
    function = Function(Module(), FunctionType(VECTOR, [VECTOR] * 2), "trial")
    try:
        emitter(traced)(IRBuilder(function.append_basic_block()), *function.args)
    except NotImplementedError:
        return False
    return True


@in_float64
def _run(builder: IRBuilder, traced: "ClosedJaxpr", operands: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Arrays of numbers are constants, and arrays of objects hold vectors."""
    known = dict(zip([*traced.jaxpr.constvars, *traced.jaxpr.invars], [*traced.consts, *operands], strict=True))

    def read(variables: Sequence[Any]) -> list[np.ndarray]:
        return [np.asarray(one.val if hasattr(one, "val") else known[one], None) for one in variables]

    for step in traced.jaxpr.eqns:
        name, options, given = step.primitive.name, step.params, read(step.invars)
        if name in ("jit", "custom_jvp_call"):
            results = _run(builder, options.get("jaxpr") or options["call_jaxpr"], given)
        elif all(array.dtype != object for array in given):
            constants = step.primitive.bind(*given, **options)
            results = constants if step.primitive.multiple_results else [constants]
        elif name == "scan":
            results = _scan(builder, step, given)
        elif name == "cond":
            branches = zip(*(_run(builder, branch, given[1:]) for branch in options["branches"]), strict=True)
            results = [_each(builder, _select, list(map(_as_vectors, [given[0], *cases]))) for cases in branches]
        elif name in ("dynamic_slice", "gather"):
            results = [_look_up(builder, step, *given)]
        elif step.primitive.multiple_results:
            raise NotImplementedError
        else:
            results = [np.asarray(_apply(builder, step, [_as_vectors(array) for array in given]), object)]
        known.update(zip(step.outvars, results, strict=True))
    return read(traced.jaxpr.outvars)


def _scan(builder: IRBuilder, step: "JaxprEqn", given: list[np.ndarray]) -> list[np.ndarray]:
    """Constants, the carry and scanned arrays go in, and the carry and stacked arrays come out. Shapes tell which."""
    options, body = step.params, step.params["jaxpr"].jaxpr
    if options["length"] > _MOST_ENTRIES or (len(given), len(step.outvars)) != (len(body.invars), len(body.outvars)):
        raise NotImplementedError
    whole_in, carried = (
        sum(one.aval.shape == other.aval.shape for one, other in zip(*sides, strict=True))
        for sides in ((body.invars, step.invars), (body.outvars, step.outvars))
    )
    fixed, way = whole_in - carried, -1 if options["reverse"] else 1
    carry = given[fixed : fixed + carried]
    rows: list[Iterable[np.ndarray]] = []
    for k in range(options["length"])[::way]:
        operands = [*given[:fixed], *carry, *(array[k, ...] for array in given[fixed + carried :])]
        results = _run(builder, options["jaxpr"], operands)
        carry, rows = results[:carried], [*rows, map(_as_vectors, results[carried:])]
    return [*carry, *(np.stack(column[::way]) for column in zip(*rows, strict=True))]


def _look_up(builder: IRBuilder, step: "JaxprEqn", table: np.ndarray, *places: np.ndarray) -> np.ndarray:
    """Single entries of a constant list. A place beyond an end gives that end."""
    filled = getattr(step.params.get("mode"), "name", "") == "FILL_OR_DROP"
    if table.dtype.kind not in "fi" or step.params["slice_sizes"] != (1,) or filled:
        raise NotImplementedError
    entries = _each(builder, partial(vectors.look_up, table=table), [places[0]])
    return entries.reshape(getattr(step.outvars[0].aval, "shape", ()))


def _as_vectors(array: np.ndarray) -> np.ndarray:
    if array.size > _MOST_ENTRIES or array.dtype.kind == "c":
        raise NotImplementedError
    return array if array.dtype == object else np.asarray(np.frompyfunc(constant, 1, 1)(array), object)


def _apply(builder: IRBuilder, step: "JaxprEqn", given: list[np.ndarray]) -> object:
    name, options = step.primitive.name, step.params
    kind, shape = (getattr(step.outvars[0].aval, part, None) for part in ("dtype", "shape"))
    if name in _MOVING:
        # JAX moves the numbers of the entries, and the entries follow.
        entries = np.concatenate([array.ravel() for array in given])
        numbers = np.split(np.arange(len(entries)), np.cumsum([array.size for array in given]))
        shaped = (own.reshape(array.shape) for own, array in zip(numbers, given, strict=False))
        return entries[np.asarray(step.primitive.bind(*shaped, **options))]
    whole = np.issubdtype(kind, np.integer)
    if (name not in _ON_INTEGERS) if whole else (kind not in (np.float64, np.bool_) and name != "select_n"):
        raise NotImplementedError
    if whole and name in ("convert_element_type", "div"):
        return _each(builder, intrinsic("trunc"), [_each(builder, divide, given) if given[1:] else given[0]])
    if name in ("reduce_sum", "dot_general") and all(array.ndim == 1 for array in given) and not shape:
        terms = (reduce(partial(multiply, builder), factors) for factors in zip(*given, strict=True))
        return reduce(partial(add, builder), terms)
    if name == "convert_element_type":
        return (
            given[0]
            if kind == np.float64
            else _each(builder, _compare("!="), [given[0], np.array(constant(0), object)])
        )
    if name == "integer_pow":
        power = reduce(
            lambda x, y: _each(builder, multiply, [x, y]), given * abs(options["y"]), _as_vectors(np.ones(()))
        )
        return power if options["y"] >= 0 else _each(builder, divide, [_as_vectors(np.ones(())), power])
    if name == "round":
        return _each(builder, intrinsic("roundeven" if options["rounding_method"] else "round"), given)
    if name in _FROM_C and os.name == "posix":
        return _each(builder, partial(_from_c, name), given)
    if name not in _BY_ENTRY:
        raise NotImplementedError
    return _each(builder, _BY_ENTRY[name], given)


def _each(builder: IRBuilder, emit: Emit, given: list[np.ndarray]) -> np.ndarray:
    return np.asarray(np.frompyfunc(partial(emit, builder), len(given), 1)(*given), object)


def _from_c(name: str, builder: IRBuilder, *operands: Value) -> Value:
    def number(lane: Value) -> Value:
        return vectors.call(builder, name, DOUBLE, [builder.extract_element(x, lane) for x in operands])

    return vectors.by_lane(builder, number)


def _compare(sign: str) -> Emit:
    test = IRBuilder.fcmp_unordered if sign == "!=" else IRBuilder.fcmp_ordered
    return lambda builder, x, y: builder.uitofp(test(builder, sign, x, y), VECTOR)


def _remainder(builder: IRBuilder, x: Value, y: Value) -> Value:
    """C's fmod, which itself does not vectorise. A quotient that rounding has raised leaves the wrong sign."""
    rest = intrinsic("fma")(builder, builder.fneg(intrinsic("trunc")(builder, builder.fdiv(x, y))), y, x)
    wrong = builder.fcmp_ordered("<", builder.fmul(rest, x), constant(0))
    return builder.select(wrong, builder.fadd(rest, intrinsic("copysign")(builder, y, x)), rest)


def _select(builder: IRBuilder, which: Value, chosen: Value, *others: Value) -> Value:
    for number, other in enumerate(others, 1):
        chosen = builder.select(builder.fcmp_ordered("==", which, constant(number)), other, chosen)
    return chosen


_BY_ENTRY: dict[str, Emit] = {
    "add": add,
    "add_any": add,
    "sub": vectors.subtract,
    "mul": multiply,
    "div": divide,
    "and": multiply,
    "neg": IRBuilder.fneg,
    "rem": _remainder,
    "sin": vectors.sine(9),
    "cos": vectors.sine(9, cosine=True),
    **{name: intrinsic(name) for name in ("sqrt", "floor", "ceil")},
    "abs": intrinsic("fabs"),
    "min": intrinsic("minimum"),
    "max": intrinsic("maximum"),
    "or": intrinsic("maximum"),
    **{
        name: _compare(sign)
        for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items()
    },
    "not": lambda builder, x: builder.fsub(constant(1), x),
    "square": lambda builder, x: multiply(builder, x, x),
    "one_minus_square": lambda builder, x: builder.fsub(constant(1), multiply(builder, x, x)),
    "sign": lambda builder, x: builder.fsub(
        _compare(">")(builder, x, constant(0)), _compare("<")(builder, x, constant(0))
    ),
    "select_n": _select,
    "clamp": lambda builder, low, x, high: intrinsic("minimum")(builder, intrinsic("maximum")(builder, x, low), high),
    "lt_to": _compare("<"),
    "le_to": _compare("<="),
}
