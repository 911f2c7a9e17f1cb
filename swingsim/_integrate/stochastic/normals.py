"""Normal random numbers on lanes, as a function of a counter that each run carries.

The counter and its hash are those of SplitMix64 (Steele, Lea and Flood, 2014), and Box and Muller's transform turns
each hash into two numbers. A counter is 64 bits in the place of a float, so it may only be copied.
"""

import math

from llvmlite.ir import IRBuilder, Value, VectorType

from swingsim._integrate.ensemble.kernel import vectors
from swingsim._integrate.ensemble.kernel.lanes import inlined, on_lanes, sqrt
from swingsim._integrate.ensemble.kernel.tile import LANES, Lanes
from swingsim._integrate.ensemble.kernel.vectors import VECTOR, WORD, constant

_WORDS = VectorType(WORD, LANES)
_ONE, _ROOT_OF_HALF, _FRACTION = 0x3FF << 52, 0x3FE6A09E667F3BCD, 2**52 - 1  # as the bits of floats


def _words(number: int) -> Value:
    return _WORDS([number] * LANES)


def _next(builder: IRBuilder, counter: Value) -> Value:
    return builder.bitcast(builder.add(builder.bitcast(counter, _WORDS), _words(0x9E3779B97F4A7C15)), VECTOR)


def _hash(builder: IRBuilder, counter: Value) -> Value:
    word = builder.bitcast(counter, _WORDS)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        word = builder.mul(builder.xor(word, builder.lshr(word, _words(shift))), _words(factor))
    return builder.bitcast(word, VECTOR)


def _uniform(first: int, count: int) -> vectors.Emit:
    """A number in (0, 1), from `count` bits of a hash."""

    def emit(builder: IRBuilder, hashed: Value) -> Value:
        chosen = builder.and_(builder.lshr(builder.bitcast(hashed, _WORDS), _words(first)), _words(2**count - 1))
        above_one = builder.or_(builder.shl(chosen, _words(52 - count)), _words(_ONE | 1 << (51 - count)))
        return builder.fsub(builder.bitcast(above_one, VECTOR), constant(1))

    return emit


def _logarithm(builder: IRBuilder, x: Value) -> Value:
    """log x = e log 2 + 2 artanh((m − 1)/(m + 1)) for x = 2^e m, with m between √½ and √2. Its error is 2·10⁻¹¹."""
    shifted = builder.add(builder.bitcast(x, _WORDS), _words(_ONE - _ROOT_OF_HALF))
    m = builder.bitcast(builder.add(builder.and_(shifted, _words(_FRACTION)), _words(_ROOT_OF_HALF)), VECTOR)
    biased = builder.bitcast(builder.or_(builder.lshr(shifted, _words(52)), _words(0x433 << 52)), VECTOR)  # 2⁵² + e
    z = builder.fdiv(builder.fsub(m, constant(1)), builder.fadd(m, constant(1)))
    series = vectors.polynomial(builder, builder.fmul(z, z), [2 / k for k in range(1, 12, 2)])
    whole = builder.fmul(builder.fsub(biased, constant(2.0**52 + 1023)), constant(math.log(2)))
    return vectors.add(builder, whole, vectors.multiply(builder, z, series))


next_counter, _hashed, _log = on_lanes(_next), on_lanes(_hash), on_lanes(_logarithm)
# Forty bits for the radius reach 7.5 standard deviations.
_high, _low = on_lanes(_uniform(24, 40)), on_lanes(_uniform(0, 24))
_sin, _cos = on_lanes(vectors.sine(5)), on_lanes(vectors.sine(5, cosine=True))


@inlined
def normal_pair(counter: Lanes) -> tuple[Lanes, Lanes]:
    hashed = _hashed(counter)
    radius, angle = sqrt(-2.0 * _log(_high(hashed))), math.tau * _low(hashed)
    return radius * _cos(angle), radius * _sin(angle)
