"""ESAC1A: an alternator with a rectifier of diodes."""

import numpy as np

from swingsim._base.arrays import Array
from swingsim._components.component import Signals
from swingsim._components.curves import rectified, rectifier_source
from swingsim._components.diagram import Limits
from swingsim._components.exciters.exciter import RotatingExciter

_FLOOR = Limits(0.0, np.inf)


class ESAC1A(RotatingExciter):
    values = "TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE E1 SE1 E2 SE2 VRMAX VRMIN"
    requires = f"{RotatingExciter.requires}, KC >= 0, VAMIN <= VAMAX"

    def resting_error(self, at: Signals) -> Array:
        self.p.VE0 = rectifier_source(np.asarray(at.field_voltage), self.p.KC * at.field_current)
        return self.own_field_current(at) / self.p.KA

    def output(self, at: Signals) -> Array:
        p, VFE = self.p, self.own_field_current(at)
        signal = self.lead_lag("lead_lag", self.error(at) - self.washout("Vf", VFE, p.KF, p.TF), p.TC, p.TB)
        VA = self.lag("VA", p.KA * signal, p.TA, Limits("VAMIN", "VAMAX"))
        VE = self.integrator("VE", (self.clip(VA, Limits("VRMIN", "VRMAX")) - VFE) / p.TE, _FLOOR)
        return rectified(self.xp, VE, p.KC * at.field_current)

    def own_field_current(self, at: Signals) -> Array:
        VE = self.clip(self.state("VE"), _FLOOR)
        return self.p.KE * VE + self.saturation(VE) + self.p.KD * at.field_current
