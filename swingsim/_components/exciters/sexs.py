"""SEXS: the simplified excitation system."""

from swingsim._base.arrays import Array
from swingsim._components.component import Signals
from swingsim._components.diagram import Limits
from swingsim._components.exciters.exciter import Exciter


class SEXS(Exciter):
    values = "TA/TB TB K TE EMIN EMAX"
    requires = "K > 0, EMIN <= EMAX"

    def resting_error(self, at: Signals) -> Array:
        return at.field_voltage / self.p.K

    def output(self, at: Signals) -> Array:
        p = self.p
        signal = self.lead_lag("lead_lag", p.Vref + at.stabilizer - at.voltage, p.TATB * p.TB, p.TB)
        return self.lag("Efd", p.K * signal, p.TE, Limits("EMIN", "EMAX"))
