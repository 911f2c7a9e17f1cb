"""ESST4B: a static exciter with a compound source, and two PI stages."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools
from swingsim._components.component import Signals
from swingsim._components.diagram import Limits
from swingsim._components.exciters.exciter import CompoundExciter


class ESST4B(CompoundExciter):
    values = "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP"
    requires = f"{CompoundExciter.requires}, KPR >= 0, KIR >= 0, KPM >= 0, KIM >= 0"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield p.KPR + p.KIR == 0, "KPR", "above 0 where KIR is 0"
        yield p.KPM + p.KIM == 0, "KPM", "above 0 where KIM is 0"

    def resting_error(self, at: Signals) -> Array:
        p = self.p
        inner_error, p.inner0 = _resting_pi(at.field_voltage / self.source(at), p.KPM, p.KIM)
        error, p.outer0 = _resting_pi(inner_error + p.KG * at.field_voltage, p.KPR, p.KIR)
        return error

    def output(self, at: Signals) -> Array:
        p, VB = self.p, self.source(at)
        VR = self.lag("VR", self.pi("outer", self.error(at), p.KPR, p.KIR, Limits("VRMIN", "VRMAX")), p.TA)

        def inner(error: Array) -> Array:
            return VB * self.pi("inner", error, p.KPM, p.KIM, Limits("VMMIN", "VMMAX"))

        return inner(VR - p.KG * (at.field_voltage if self.starting else self.loop(inner, VR, p.KG)))


def _resting_pi(output: Array, proportional: Array, integral: Array) -> tuple[Array, Array]:
    """The error and the integrator's state that give `output`."""
    return (integral == 0) * output / np.where(integral == 0, proportional, 1.0), (integral != 0) * output
