"""The exciters with an alternator and a rectifier of diodes, which differ in their regulators."""

import numpy as np

from swingsim._base.arrays import Array
from swingsim._components.component import Signals
from swingsim._components.curves import rectified, rectifier_source
from swingsim._components.diagram import Limits
from swingsim._components.exciters.exciter import RotatingExciter

_FLOOR = Limits(0.0, np.inf)


class _Alternator(RotatingExciter):
    """VFE is the current in the exciter's own field, which equals the regulator's output VR at rest."""

    requires = f"{RotatingExciter.requires}, KC >= 0"

    def resting_error(self, at: Signals) -> Array:
        self.p.VE0 = rectifier_source(np.asarray(at.field_voltage), self.p.KC * at.field_current)
        return self.resting_amplifier(self.own_field_current(at)) / self.p.KA

    def output(self, at: Signals) -> Array:
        VFE = self.own_field_current(at)
        VE = self.integrator("VE", (self.regulator(at, VFE) - VFE) / self.p.TE, _FLOOR)
        return rectified(self.xp, VE, self.p.KC * at.field_current)

    def own_field_current(self, at: Signals) -> Array:
        VE = self.clip(self.state("VE"), _FLOOR)
        return self.p.KE * VE + self.saturation(VE) + self.p.KD * at.field_current

    def amplifier(self, at: Signals, VFE: Array, limits: Limits) -> Array:
        p = self.p
        signal = self.lead_lag("lead_lag", self.error(at) - self.washout("Vf", VFE, p.KF, p.TF), p.TC, p.TB)
        return self.lag("VA", p.KA * signal, p.TA, limits)

    def resting_amplifier(self, VFE: Array) -> Array:
        return VFE

    def regulator(self, at: Signals, VFE: Array) -> Array:
        raise NotImplementedError


class EXAC1(_Alternator):
    """AC, with rate feedback from the exciter's own field current."""

    values = "TR TB TC KA TA VRMAX VRMIN TE KF TF KC KD KE E1 SE1 E2 SE2"

    def regulator(self, at: Signals, VFE: Array) -> Array:
        return self.amplifier(at, VFE, Limits("VRMIN", "VRMAX"))


class ESAC1A(_Alternator):
    """EXAC1 with a second pair of limits."""

    values = "TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE E1 SE1 E2 SE2 VRMAX VRMIN"
    requires = f"{_Alternator.requires}, VAMIN <= VAMAX"

    def regulator(self, at: Signals, VFE: Array) -> Array:
        return self.clip(self.amplifier(at, VFE, Limits("VAMIN", "VAMAX")), Limits("VRMIN", "VRMAX"))


class EXAC2(_Alternator):
    """EXAC1 with an inner loop on the exciter's field current, and a limiter of that current."""

    values = "TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE KL KH KF TF KC KD KE VLR E1 SE1 E2 SE2"
    requires = f"{_Alternator.requires}, VAMIN <= VAMAX, KB > 0, KL > 0"

    def resting_amplifier(self, VFE: Array) -> Array:
        p = self.p
        self.widen("VLR", VFE + VFE / (p.KB * p.KL), +1)
        return VFE / p.KB + p.KH * VFE

    def regulator(self, at: Signals, VFE: Array) -> Array:
        p, VA = self.p, self.amplifier(at, VFE, Limits("VAMIN", "VAMAX"))
        return self.clip(p.KB * self.xp.minimum(VA - p.KH * VFE, p.KL * (p.VLR - VFE)), Limits("VRMIN", "VRMAX"))


class ESAC6A(_Alternator):
    """AC, with a regulator that is fed from the terminals, and a limiter of the exciter's field current."""

    values = "TR KA TA TK TB TC VAMAX VAMIN VRMAX VRMIN TE VFELIM KH VHMAX TH TJ KC KD KE E1 SE1 E2 SE2"
    requires = f"{_Alternator.requires}, VAMIN <= VAMAX, KH >= 0, VHMAX >= 0"

    def resting_amplifier(self, VFE: Array) -> Array:
        return VFE + self.excess(VFE)

    def regulator(self, at: Signals, VFE: Array) -> Array:
        p = self.p
        signal = self.lead_lag("gain", p.KA * self.error(at), p.TK, p.TA)
        VA = self.lead_lag("lead_lag", signal, p.TC, p.TB, Limits("VAMIN", "VAMAX"))
        VH = self.lead_lag("VH", self.excess(VFE), p.TJ, p.TH * (p.KH > 0))
        return self.clip(VA - VH, Limits("VRMIN", "VRMAX", at.voltage))

    def excess(self, VFE: Array) -> Array:
        return self.between(self.p.KH * (VFE - self.p.VFELIM), 0.0, self.p.VHMAX)
