"""The static curves of machines and exciters: saturation, the regulation of a rectifier, and tables."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from types import ModuleType, SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools, Floats

_ROOT3 = 3**0.5


def quadratic_through(e1: Floats | float, s1: Floats, e2: Floats | float, s2: Floats) -> tuple[Floats, Floats]:
    """A and B of the saturation S(E) = B(E − A)²/E through two points. A zero at either point turns it off."""
    on = s1 * e1 * s2 * e2 != 0
    root1, root2 = np.sqrt(s1 * e1), np.sqrt(s2 * e2)
    slope = np.where(on, root2 - root1, 1.0) / np.where(on, e2 - e1, 1.0)
    return on * (e1 - root1 / slope), on * slope**2


def quadratic(xp: ModuleType, voltage: Array, a: Array, b: Array) -> Array:
    """S(E)·E."""
    return b * xp.maximum(voltage - a, 0.0) ** 2


def rectified(xp: ModuleType, source: Array, load: Array) -> Array:
    """The output V·FEX(load/V) of a rectifier that is fed with V = `source`, for load = KC·Ifd (IEEE Std 421.5)."""
    middle = xp.sqrt(xp.maximum(0.75 * source**2 - load**2, 1e-12))
    heavy = xp.where(load <= 0.75 * source, middle, _ROOT3 * xp.maximum(source - load, 0.0))
    return xp.where(load <= _ROOT3 / 4 * source, source - xp.maximum(load, 0.0) / _ROOT3, heavy)


def rectifier_source(output: Floats, load: Floats) -> Floats:
    """The inverse of `rectified`."""
    heavy = np.where(output >= load / _ROOT3, np.sqrt((output**2 + load**2) / 0.75), output / _ROOT3 + load)
    return np.where(output >= _ROOT3 * load, output + load / _ROOT3, heavy)


def table_of(p: SimpleNamespace, x: str, y: str, points: int) -> list[list[Array]]:
    """The two columns of a table whose values are named x1, y1, x2 and so on."""
    return [[getattr(p, f"{name}{k + 1}") for k in range(points)] for name in (x, y)]


def table_violations(
    p: SimpleNamespace, x: str, y: str, points: int, *, rising: bool = False
) -> Iterator[tuple[Bools, str, str]]:
    """For `Device.violations`. A table may end early, in zeros or by repeating its last point."""
    xs, ys = np.array(table_of(p, x, y, points))
    ended = np.zeros(xs.shape[1], bool)
    for k in range(1, points):
        unused = ((xs[k] == 0) & (ys[k] == 0)) | ((xs[k] == xs[k - 1]) & (ys[k] == ys[k - 1]))
        yield ~unused & (ended | (xs[k] <= xs[k - 1])), f"{x}{k + 1}", "larger than at the point before, with no gap"
        yield rising & ~unused & (ys[k] <= ys[k - 1]), f"{y}{k + 1}", "larger than at the point before"
        ended |= unused


def interpolated(xp: ModuleType, x: Array, xs: Sequence[Array], ys: Sequence[Array]) -> Array:
    """Linear between the points, and constant beyond them. A point that is not right of the one before is unused."""
    y = ys[0]
    for (left, low), (right, high) in pairwise(zip(xs, ys, strict=True)):
        width = xp.maximum(right - left, 0.0)
        y = y + (high - low) / xp.where(width > 0, width, 1.0) * xp.minimum(xp.maximum(x - left, 0.0), width)
    return y


def magnitude(xp: ModuleType, phasor: Array) -> Array:
    """Quicker than `abs` under JAX, and with a finite derivative at zero."""
    return xp.sqrt(phasor.real**2 + phasor.imag**2 + 1e-300)
