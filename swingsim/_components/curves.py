"""The static curves of machines and exciters: saturation, and the regulation of a rectifier."""

from types import ModuleType

import numpy as np

from swingsim._base.arrays import Array, Floats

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


def magnitude(xp: ModuleType, phasor: Array) -> Array:
    """Quicker than `abs` under JAX, and with a finite derivative at zero."""
    return xp.sqrt(phasor.real**2 + phasor.imag**2 + 1e-300)
