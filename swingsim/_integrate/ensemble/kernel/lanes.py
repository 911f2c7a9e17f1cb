"""Teaches numba to compute with `Lanes`, and to read a `Tile` from blocks of 64-bit words."""

import operator
from collections.abc import Callable
from inspect import Parameter, Signature
from itertools import product
from typing import Any, TypeVar, get_type_hints
from unittest.mock import patch

import numba
from llvmlite.ir import FunctionType, IntType, IRBuilder, Type, Value, VoidType
from numba import extending, types
from numba.core.base import BaseContext
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate

from swingsim._base.arrays import Floats, Ints
from swingsim._integrate.ensemble.kernel import vectors
from swingsim._integrate.ensemble.kernel.tile import LANES, Lanes, Method, Rows, Tile
from swingsim._integrate.ensemble.kernel.vectors import DOUBLE, MASK, SINGLES, VECTOR, WORD, Emit

Function = TypeVar("Function", bound=Callable[..., Any])


class _Native(types.Type):
    """A type that is one LLVM value. With `fields` it is the address of a named tuple's words."""

    def __init__(
        self, name: str, form: Type, fields: type | None = None, known: dict[object, types.Type] | None = None
    ) -> None:
        super().__init__(name)
        self.form, self.fields = form, {} if fields is None else get_type_hints(fields, include_extras=True)
        self.known = known or {}  # the type that each annotation stands for

    def can_convert_from(self, context: object, other: types.Type) -> Conversion | None:
        return Conversion.safe if self in (_LANES, _SINGLES) and isinstance(other, types.Number) else None


extending.register_model(_Native)(lambda manager, kind: extending.models.PrimitiveModel(manager, kind, kind.form))
_LANES, _SINGLES, _MASK = _Native("Lanes", VECTOR), _Native("Singles", SINGLES), _Native("Mask", MASK)


def _types_of(lanes: _Native, number: types.Type) -> dict[object, types.Type]:
    known: dict[object, types.Type] = {
        int: types.int64,
        float: types.float64,
        Ints: types.CPointer(types.int64),
        Floats: types.CPointer(number),
        Rows: types.CPointer(lanes),
    }
    for part in (Tile, *get_type_hints(Tile).values()):
        known[part] = _Native(f"{part.__name__} of {lanes}", WORD.as_pointer(), part, known)
    known[get_type_hints(Method)["force"]] = types.ExternalFunctionPointer(types.void(known[Tile]), id)
    return known


_FIELDS, _SINGLE_FIELDS = _types_of(_LANES, types.float64), _types_of(_SINGLES, types.float32)


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _Native

    def generic_resolve(self, kind: _Native, name: str) -> types.Type:  # type: ignore[override]
        return kind.known[kind.fields[name]]


@extending.lower_getattr_generic(_Native)
def _field(context: BaseContext, builder: IRBuilder, kind: _Native, words: Value, name: str) -> Value:
    # The loops are short, so LLVM's unrolling would slow both them and the compilation. `translate` lifts this again.
    builder.function.attributes.add("optsize")
    address = builder.gep(words, [WORD(list(kind.fields).index(name))])
    value = builder.load(builder.bitcast(address, context.get_value_type(kind.known[kind.fields[name]]).as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@extending.lower_cast(types.Number, _Native)
def _broadcast(context: BaseContext, builder: IRBuilder, kind: types.Type, lanes: _Native, value: Value) -> Value:
    return vectors.splat(
        builder, context.cast(builder, value, kind, types.float64 if lanes == _LANES else types.float32)
    )


def _define(name: Function, emit: Emit, *arguments: types.Type, result: types.Type = _LANES) -> Function:
    """Let numba call `name` on these types, where a plain number may stand for lanes beside them."""

    def typer(*given: types.Type) -> object:
        fits = all(one == wanted or not isinstance(one, _Native) for one, wanted in zip(given, arguments, strict=True))
        return result(*arguments) if fits and any(map(operator.eq, given, arguments)) else None

    # numba counts the parameters.
    vars(typer)["__signature__"] = Signature(
        [Parameter(f"x{k}", Parameter.POSITIONAL_ONLY) for k in range(len(arguments))]
    )
    extending.type_callable(name)(lambda context: typer)
    extending.lower_builtin(name, *arguments)(lambda context, builder, signature, values: emit(builder, *values))
    return name


def on_lanes(emit: Emit, *arguments: types.Type, result: types.Type = _LANES) -> Callable[..., Lanes]:
    """A function that only programs can call. By default it takes one argument of lanes, of either precision."""
    name = _define(lambda *_: NotImplemented, emit, *(arguments or [_LANES]), result=result)
    return name if arguments else _define(name, emit, _SINGLES, result=_SINGLES if result == _LANES else result)


def _gather(builder: IRBuilder, source: Value, offset: Value, which: Value, first: Value) -> Value:
    row, which = builder.gep(source, [offset]), builder.gep(which, [first])
    return vectors.by_lane(builder, lambda k: builder.load(builder.gep(row, [builder.load(builder.gep(which, [k]))])))


def _lane_address(builder: IRBuilder, addresses: Value, lane: Value, offset: Value) -> Value:
    return builder.gep(builder.inttoptr(builder.load(builder.gep(addresses, [lane])), DOUBLE.as_pointer()), [offset])


def _gather_from(builder: IRBuilder, addresses: Value, offset: Value) -> Value:
    return vectors.by_lane(builder, lambda lane: builder.load(_lane_address(builder, addresses, lane, offset)))


def _scatter_to(builder: IRBuilder, addresses: Value, offset: Value, lanes: Value) -> Value:
    for lane in map(WORD, range(LANES)):
        builder.store(builder.extract_element(lanes, lane), _lane_address(builder, addresses, lane, offset))
    return lanes


def _put(builder: IRBuilder, target: Value, offset: Value, lanes: Value) -> Value:
    builder.store(lanes, builder.bitcast(builder.gep(target, [offset]), VECTOR.as_pointer()), align=8)
    return lanes


PAIR = (_LANES, _LANES)
for _name, _emit in {
    "add": vectors.add,
    "sub": vectors.subtract,
    "mul": vectors.multiply,
    "truediv": vectors.divide,
}.items():
    for _spelling, _kind in product((_name, f"i{_name}"), (_LANES, _SINGLES)):
        _define(getattr(operator, _spelling), _emit, _kind, _kind, result=_kind)
for _operator, _sign in {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.eq: "=="}.items():
    _define(_operator, lambda builder, x, y, sign=_sign: builder.fcmp_ordered(sign, x, y), *PAIR, result=_MASK)
_define(min, lambda builder, x, y: builder.select(builder.fcmp_ordered("<", y, x), y, x), *PAIR)
_define(max, lambda builder, x, y: builder.select(builder.fcmp_ordered(">", y, x), y, x), *PAIR)
_define(abs, vectors.intrinsic("fabs"), _LANES)
sqrt, exp = on_lanes(vectors.intrinsic("sqrt")), on_lanes(vectors.exponential)
where = on_lanes(IRBuilder.select, _MASK, *PAIR)
# The number whose bits say in which lanes a comparison holds. Nothing else mixes lanes.
bits: Callable[..., Any] = on_lanes(
    lambda builder, x: builder.zext(builder.bitcast(x, IntType(LANES)), WORD), _MASK, result=types.int64
)
# Lane k of gather(source, offset, which, first) is source[offset + which[first + k]].
gather = on_lanes(_gather, _FIELDS[Floats], types.int64, _FIELDS[Ints], types.int64)
# put(target, offset, lanes) writes lane k to target[offset + k].
put = on_lanes(_put, _FIELDS[Floats], types.int64, _LANES)
# These read and write entry `offset` of an array for each lane: gather_from(addresses, offset), scatter_to(…, lanes).
gather_from = on_lanes(_gather_from, _FIELDS[Ints], types.int64)
scatter_to = on_lanes(_scatter_to, _FIELDS[Ints], types.int64, _LANES)


def _call(builder: IRBuilder, address: Value, *given: Value) -> Value:
    builder.call(builder.inttoptr(address, FunctionType(VoidType(), [one.type for one in given]).as_pointer()), given)
    return address


# call(address, memory, own) runs the program at that address.
call = on_lanes(_call, types.int64, _FIELDS[Rows], types.int64, result=types.int64)
call_on_tile = on_lanes(_call, types.int64, types.int64, result=types.int64)


def _single_row(builder: IRBuilder, address: Value, row: Value) -> Value:
    return builder.gep(builder.inttoptr(address, SINGLES.as_pointer()), [row])


def _narrow(builder: IRBuilder, address: Value, row: Value, lanes: Value) -> Value:
    builder.store(builder.fptrunc(lanes, SINGLES), _single_row(builder, address, row))
    return lanes


# narrow(address, row, lanes) writes a row in float32, and widened(address, row) reads one.
narrow = on_lanes(_narrow, types.int64, types.int64, _LANES)
widened = on_lanes(
    lambda builder, *at: builder.fpext(builder.load(_single_row(builder, *at)), VECTOR), types.int64, types.int64
)


def inlined(function: Function) -> Function:
    """A function that programs may call."""
    return extending.register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True)(function)


def translate(program: Callable[..., None], *, single: bool) -> tuple[str, str]:
    """The name of a C function, and its LLVM code. It takes each named tuple by the address of its words."""
    *kinds, _ = get_type_hints(program, include_extras=True).values()
    known = _SINGLE_FIELDS if single else _FIELDS
    arguments = [known.get(kind) or _Native(kind.__name__, WORD.as_pointer(), kind, known) for kind in kinds]
    # The switch for debugging has nothing to offer here, since these programs cannot run as Python.
    with patch.object(numba.config, "DISABLE_JIT", False):
        function = numba.cfunc(types.void(*arguments), error_model="numpy")(program)
    return function.native_name, function.inspect_llvm().replace("optsize", "nounwind")
