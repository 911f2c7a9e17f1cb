"""ESST3A: a static exciter with a compound source, and an inner loop on the field voltage."""

import numpy as np

from swingsim._base.arrays import Array
from swingsim._components.component import Signals
from swingsim._components.diagram import Limits
from swingsim._components.exciters.exciter import CompoundExciter


class ESST3A(CompoundExciter):
    values = "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN"
    requires = f"{CompoundExciter.requires}, KA > 0, KM > 0, VIMIN <= VIMAX"

    def resting_error(self, at: Signals) -> Array:
        p, Efd = self.p, at.field_voltage
        return (Efd / self.source(at) / p.KM + np.minimum(p.KG * Efd, p.VGMAX)) / p.KA

    def output(self, at: Signals) -> Array:
        p, VB = self.p, self.source(at)
        signal = self.lead_lag("lead_lag", self.clip(self.error(at), Limits("VIMIN", "VIMAX")), p.TC, p.TB)
        VR = self.lag("VR", p.KA * signal, p.TA, Limits("VRMIN", "VRMAX"))

        def inner(error: Array) -> Array:
            return VB * self.lag("VM", p.KM * error, p.TM, Limits("VMMIN", "VMMAX"))

        Efd = at.field_voltage if self.starting else inner(VR - p.VGMAX)
        if not (self.starting or self.all_have("VM")):
            Efd = self.xp.maximum(Efd, self.loop(inner, VR, p.KG))
        return inner(VR - self.xp.minimum(p.KG * Efd, p.VGMAX))
