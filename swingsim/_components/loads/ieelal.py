"""IEELAL: loads whose power is a sum of powers of the voltage. Constant impedance, current and power are one case."""

from collections.abc import Iterator
from types import ModuleType, SimpleNamespace
from typing import NamedTuple

from swingsim._base.arrays import Array, Bools, Floats
from swingsim._components.component import Device

# Between these voltages every load eases into a constant impedance, since no grid feeds a constant power in a fault.
EASING = (0.5, 0.7)


class LoadLaw(NamedTuple):
    """P = P0·(Σ share·v^exponent)·(1 + frequency·Δf), where v is the voltage over that of the power flow."""

    shares: tuple[float, ...] = (1.0,)
    exponents: tuple[float, ...] = (2.0,)
    frequency: float = 0.0

    @property
    def is_impedance(self) -> bool:
        return not self.frequency and all(n == 2 or not a for a, n in zip(self.shares, self.exponents, strict=True))

    def admittance(self, voltage: Array, slip: Array | float) -> Array:
        """As a multiple of that in the power flow, for the ratio of the `eased` voltages."""
        terms = [a * voltage ** _whole(n - 2) for a, n in zip(self.shares, self.exponents, strict=True) if a]
        return sum(terms[1:], terms[0]) / sum(self.shares) * (1 + self.frequency * slip)


class IEELAL(Device):
    role = "load model"
    values = "a1 a2 a3 a4 a5 a6 a7 a8 n1 n2 n3 n4 n5 n6"

    @classmethod
    def faults(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield p.a1 + p.a2 + p.a3 <= 0, "a1", "such that a1 + a2 + a3 is above 0"
        yield p.a4 + p.a5 + p.a6 <= 0, "a4", "such that a4 + a5 + a6 is above 0"

    @staticmethod
    def laws(values: Floats) -> tuple[LoadLaw, LoadLaw]:
        """Those of active and of reactive power."""
        a, n = tuple(values[:8].tolist()), tuple(values[8:].tolist())
        return LoadLaw(a[:3], n[:3], a[6]), LoadLaw(a[3:6], n[3:], a[7])


def eased(xp: ModuleType, voltage: Array) -> Array:
    """The voltage that sets a load's admittance: the true one above `EASING`, and a constant below."""
    low, high = EASING
    blend = (low + high) / 2 + xp.maximum(voltage - low, 0.0) ** 2 / (2 * (high - low))
    return xp.where(voltage >= high, voltage, blend)


def _whole(exponent: float) -> float:
    """A whole exponent as an int, which needs no logarithm."""
    return int(exponent) if exponent == int(exponent) else exponent
