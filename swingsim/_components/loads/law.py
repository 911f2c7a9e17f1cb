"""Loads whose power is a sum of powers of the voltage. Constant impedance, current and power are one case."""

from types import ModuleType, SimpleNamespace
from typing import NamedTuple

from swingsim._base.arrays import Array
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


class LoadModel(Device):
    """A record that gives loads their laws. The last two letters of its name say which loads."""

    role = "load model"

    @classmethod
    def laws(cls, p: SimpleNamespace) -> tuple[LoadLaw, LoadLaw]:
        """Those of active and of reactive power, for the values of one record."""
        raise NotImplementedError


def eased(xp: ModuleType, voltage: Array) -> Array:
    """The voltage that sets a load's admittance: the true one above `EASING`, and a constant below."""
    low, high = EASING
    blend = (low + high) / 2 + xp.maximum(voltage - low, 0.0) ** 2 / (2 * (high - low))
    return xp.where(voltage >= high, voltage, blend)
