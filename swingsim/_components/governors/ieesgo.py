"""IEESGO: the standard governor of the IEEE report of 1973."""

from swingsim._base.arrays import Array
from swingsim._components.component import Governor, Signals
from swingsim._components.diagram import Limits


class IEESGO(Governor):
    """Steam, with three stages. K1 is the inverse of the droop."""

    values = "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN"
    requires = "K1 >= 0, PMIN <= PMAX"
    leads = "T2"

    def start(self, at: Signals) -> None:
        self.p.Pref = at.mechanical_power

    def output(self, at: Signals) -> Array:
        p = self.p
        # With no gain the governor is blocked, and its lags would only shorten the solver's steps.
        change = self.lead_lag_lag("lead_lag", p.K1 * at.slip, p.T2, p.T1 * (p.K1 > 0), p.T3 * (p.K1 > 0))
        chest = self.lag("chest", self.clip(p.Pref - change, Limits("PMIN", "PMAX")), p.T4)
        reheater = self.lag("reheater", p.K2 * chest, p.T5)
        return (1 - p.K2) * chest + (1 - p.K3) * reheater + p.K3 * self.lag("crossover", reheater, p.T6)
