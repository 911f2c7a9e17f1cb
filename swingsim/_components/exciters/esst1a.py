"""ESST1A: a static exciter with a limiter of the field current."""

from swingsim._base.arrays import Array
from swingsim._components.component import Signals
from swingsim._components.diagram import Limits
from swingsim._components.exciters.exciter import BusFedExciter


class ESST1A(BusFedExciter):
    """UEL says where a limiter of underexcitation would act. There is none."""

    values = "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR"
    unused = "UEL"
    requires = f"{BusFedExciter.requires}, VOS >= 0, VOS <= 2, KLR >= 0, VAMIN <= VAMAX"

    def resting_error(self, at: Signals) -> Array:
        return (at.field_voltage - self.late_input(at)) / self.p.KA + self.late_stabilizer(at)

    def output(self, at: Signals) -> Array:
        p, late = self.p, self.late_input(at)

        def regulator(error: Array) -> Array:
            signal = self.lead_lag("lead_lag", self.clip(error, Limits("VIMIN", "VIMAX")), p.TC, p.TB)
            signal = self.lead_lag("lead_lag1", signal, p.TC1, p.TB1)
            return self.lag("VA", p.KA * signal, p.TA, Limits("VAMIN", "VAMAX")) + late

        demand = self.with_rate_feedback(regulator, self.error(at) - self.late_stabilizer(at))
        return self.clip(demand, Limits("VRMIN", "VRMAX", at.voltage, high_drop=p.KC * at.field_current))

    def late_stabilizer(self, at: Signals) -> Array:
        return self.xp.where(self.p.VOS == 2, at.stabilizer, 0.0)

    def late_input(self, at: Signals) -> Array:
        """What is added after the regulator."""
        return self.late_stabilizer(at) - self.p.KLR * self.xp.maximum(at.field_current - self.p.ILR, 0.0)
