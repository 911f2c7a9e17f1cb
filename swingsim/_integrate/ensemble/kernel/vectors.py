"""LLVM instructions on `Lanes`. LLVM splits such a vector into as many registers as the processor needs."""

import hashlib
import math
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite.ir import (
    ArrayType,
    DoubleType,
    FloatType,
    Function,
    FunctionType,
    GlobalVariable,
    IntType,
    IRBuilder,
    Type,
    Value,
    VectorType,
)
from numpy.polynomial import Chebyshev, Polynomial

from swingsim._integrate.ensemble.kernel.tile import LANES

Emit = Callable[..., Value]  # takes a builder, and then the operands

DOUBLE, WORD = DoubleType(), IntType(64)
VECTOR, SINGLES, MASK, _WORDS = (VectorType(entry, LANES) for entry in (DOUBLE, FloatType(), IntType(1), WORD))
# Adding this to a float of ordinary size rounds it to a whole number, whose last bit is then that of the sum.
ROUNDER = 1.5 * 2.0**52
# The largest error of `sine` with this many terms, before the rounding of the angle itself.
SINE_ERRORS = {5: 7e-9, 9: 2e-15}


def constant(number: float, form: VectorType = VECTOR) -> Value:
    return form([float(number)] * LANES)


def splat(builder: IRBuilder, number: Value) -> Value:
    first = builder.insert_element(VectorType(number.type, LANES)(None), number, WORD(0))
    return builder.shuffle_vector(first, first, VectorType(IntType(32), LANES)(None))


def arithmetic(name: str) -> Emit:
    """A product and a sum may be fused, and nothing is reordered."""
    return lambda builder, x, y: getattr(builder, name)(x, y, flags=["contract"])


add, subtract, multiply, divide = map(arithmetic, ("fadd", "fsub", "fmul", "fdiv"))


def call(builder: IRBuilder, name: str, form: Type, operands: Sequence[Value]) -> Value:
    known = builder.module.globals.get(name)
    return builder.call(known or Function(builder.module, FunctionType(form, [form] * len(operands)), name), operands)


def intrinsic(name: str) -> Emit:
    return lambda builder, *operands: call(builder, f"llvm.{name}.v{LANES}f64", VECTOR, operands)


def by_lane(builder: IRBuilder, number: Callable[[Value], Value]) -> Value:
    lanes = VECTOR(None)
    for lane in map(WORD, range(LANES)):
        lanes = builder.insert_element(lanes, number(lane), lane)
    return lanes


def look_up(builder: IRBuilder, place: Value, *, table: np.ndarray) -> Value:
    """The entries of `table`, which becomes a part of the program. Any `place`, even NaN, stays within it."""
    name, form = f"table{hashlib.sha256(table.astype(float).tobytes()).hexdigest()}", ArrayType(DOUBLE, len(table))
    if (entries := builder.module.globals.get(name)) is None:
        entries = GlobalVariable(builder.module, form, name)
        entries.initializer, entries.global_constant, entries.linkage = (
            form(table.astype(float).tolist()),
            True,
            "private",
        )
    inside = intrinsic("minnum")(builder, intrinsic("maxnum")(builder, place, constant(0)), constant(len(table) - 1))
    index = builder.fptosi(inside, _WORDS)
    return by_lane(builder, lambda k: builder.load(builder.gep(entries, [WORD(0), builder.extract_element(index, k)])))


def polynomial(builder: IRBuilder, x: Value, coefficients: Sequence[float]) -> Value:
    total = constant(coefficients[-1], x.type)
    for term in coefficients[-2::-1]:
        total = add(builder, multiply(builder, total, x), constant(term, x.type))
    return total


def sine(terms: int, *, cosine: bool = False) -> Emit:
    """A polynomial, since the C library's does not vectorise: Taylor's for |x| ≤ π/2, cut short in Chebyshev form."""
    taylor = np.cumprod([1.0, *(1 / np.arange(1, 32))]) * np.resize([1, 1, -1, -1], 32)
    series = Polynomial(taylor[1 - cosine :: 2]).convert(kind=Chebyshev, domain=(0, np.pi**2 / 4))
    coefficients = series.truncate(terms + cosine).convert(kind=Polynomial).coef.astype(float).tolist()

    def emit(builder: IRBuilder, angle: Value) -> Value:
        form, (width, rounder) = angle.type, (64, ROUNDER) if angle.type == VECTOR else (32, 1.5 * 2.0**23)
        half_turns, words = polynomial(builder, angle, (rounder, 1 / math.pi)), VectorType(IntType(width), LANES)
        whole = multiply(builder, subtract(builder, half_turns, constant(rounder, form)), constant(math.pi, form))
        rest = subtract(builder, angle, whole)
        value = polynomial(builder, multiply(builder, rest, rest), coefficients)
        sign = builder.shl(builder.bitcast(half_turns, words), words([width - 1] * LANES))
        signed = builder.bitcast(builder.xor(builder.bitcast(value if cosine else rest, words), sign), form)
        return signed if cosine else multiply(builder, signed, value)

    return emit


def exponential(builder: IRBuilder, x: Value) -> Value:
    """For 0 ≤ x ≤ 4, as the sixteenth power of exp(x/16). That power would multiply the rounding of float32."""
    if x.type == SINGLES:
        return builder.fptrunc(exponential(builder, builder.fpext(x, VECTOR)), SINGLES)
    power = polynomial(builder, x, [16.0**-k / math.factorial(k) for k in range(13)])
    for _ in range(4):
        power = multiply(builder, power, power)
    return power
