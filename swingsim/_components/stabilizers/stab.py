"""STAB1 and STAB2A: older stabilizers, each with a fixed input."""

from swingsim._base.arrays import Array
from swingsim._components.component import Signals
from swingsim._components.stabilizers.stabilizer import Stabilizer


class STAB1(Stabilizer):
    """Its input is the speed."""

    values = "K/T T T1/T3 T3 T2/T4 T4 HLIM"
    requires = "T > 0, HLIM >= 0"

    def output(self, at: Signals) -> Array:
        p = self.p
        signal = self.lead_lag("lead_lag", self.washout("washout", at.slip, p.KT * p.T, p.T), p.T1T3 * p.T3, p.T3)
        return self.between(self.lead_lag("lead_lag2", signal, p.T2T4 * p.T4, p.T4), -p.HLIM, p.HLIM)


class STAB2A(Stabilizer):
    """ASEA's unit, whose input is minus the electrical power."""

    values = "K2 T2 K3 T3 K4 K5 T5 HLIM"
    requires = "T2 > 0, HLIM >= 0"

    def output(self, at: Signals) -> Array:
        p, signal = self.p, -at.power
        for name in ("washout", "washout2", "washout3"):
            signal = self.washout(name, signal, p.K2 * p.T2, p.T2)
        signal = p.K4 * signal + p.K3 * self.lag("lag", signal, p.T3 * (p.K3 != 0))
        for name in ("filter", "filter2"):
            signal = self.lag(name, p.K5 * signal, p.T5)
        return self.between(signal, -p.HLIM, p.HLIM)
