"""GAST: a gas turbine, whose exhaust temperature limits its load."""

from swingsim._base.arrays import Array
from swingsim._components.component import Governor, Signals
from swingsim._components.diagram import Limits


class GAST(Governor):
    values = "R T1 T2 T3 AT KT VMAX VMIN Dturb"
    requires = "R > 0, T3 > 0, KT >= 0, VMIN <= VMAX"

    def start(self, at: Signals) -> None:
        self.p.Pref = self.p.exhaust0 = at.mechanical_power
        self.widen("AT", at.mechanical_power, +1)

    def output(self, at: Signals) -> Array:
        p = self.p
        demand = self.xp.minimum(p.Pref - at.slip / p.R, p.AT + p.KT * (p.AT - self.state("exhaust")))
        fuel = self.lag("fuel", self.lag("valve", demand, p.T1, Limits("VMIN", "VMAX")), p.T2)
        self.lag("exhaust", fuel, p.T3)
        return fuel - p.Dturb * at.slip
