"""TGOV1: a steam turbine with a reheater."""

from swingsim._base.arrays import Array
from swingsim._components.component import Governor, Signals
from swingsim._components.diagram import Limits


class TGOV1(Governor):
    values = "R T1 VMAX VMIN T2 T3 Dt"
    requires = "R > 0, VMIN <= VMAX"
    leads = "T2"

    def start(self, at: Signals) -> None:
        self.p.Pref = at.mechanical_power

    def output(self, at: Signals) -> Array:
        p = self.p
        valve = self.lag("valve", p.Pref - at.slip / p.R, p.T1, Limits("VMIN", "VMAX"))
        return self.lead_lag("reheater", valve, p.T2, p.T3) - p.Dt * at.slip
