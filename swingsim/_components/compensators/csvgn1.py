"""CSVGN1: a static var compensator, which is a fixed capacitor beside a controlled reactor."""

import numpy as np

from swingsim._base.arrays import Array, Complexes, Floats
from swingsim._components.component import CurrentSource, Signals
from swingsim._components.diagram import Limits


class CSVGN1(CurrentSource):
    """It supplies (CBASE − y·MBASE)·V² Mvar, where y is the share of the reactor that conducts."""

    role = "compensator"
    dispatchable = False
    values = "K T1 T2 T3 T4 T5 RMIN VMAX VMIN CBASE"
    requires = "K > 0, T5 > 0, VMIN <= VMAX"

    def start(self, voltage: Floats, current: Complexes) -> dict[str, Array]:
        p, admittance = self.p, current / voltage
        p.G, p.B = admittance.real, p.CBASE / p.MBASE
        p.reactor0 = p.B + admittance.imag
        p.Vref, p.least, p.most = voltage - p.reactor0 / p.K, p.RMIN / p.MBASE, np.ones_like(p.K)
        # In order of size, a lead keeps a lag to go with wherever there is one.
        (p.lead1, p.lead2), (p.lag1, p.lag2) = np.sort([p.T1, p.T2], axis=0), np.sort([p.T3, p.T4], axis=0)
        return {}

    def command(self) -> Array:
        return self.p.G - 1j * (self.p.B - self.state("reactor"))

    def injected(self, command: Array, terminal: Array) -> Array:
        return command * terminal

    def advance(self, at: Signals) -> None:
        p = self.p
        signal = self.lead_lag("lead_lag", p.K * (at.voltage - p.Vref), p.lead1, p.lag1)
        signal = self.lead_lag("lead_lag2", signal, p.lead2, p.lag2, Limits("VMIN", "VMAX"))
        self.lag("reactor", signal, p.T5, Limits("least", "most"))
