"""EXST1: the static exciter of the IEEE report of 1981."""

from swingsim._base.arrays import Array
from swingsim._components.component import Signals
from swingsim._components.diagram import Limits
from swingsim._components.exciters.exciter import BusFedExciter


class EXST1(BusFedExciter):
    values = "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF"

    def resting_error(self, at: Signals) -> Array:
        return at.field_voltage / self.p.KA

    def output(self, at: Signals) -> Array:
        p, drop = self.p, self.p.KC * at.field_current

        def regulator(error: Array) -> Array:
            signal = self.lead_lag("lead_lag", self.clip(error, Limits("VIMIN", "VIMAX")), p.TC, p.TB)
            return self.lag("VA", p.KA * signal, p.TA)

        VA = self.with_rate_feedback(regulator, self.error(at))
        return self.clip(VA, Limits("VRMIN", "VRMAX", at.voltage, drop, drop))
