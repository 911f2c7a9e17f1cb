"""HYGOV: a hydro turbine, with the inertia of its water column."""

from swingsim._base.arrays import Array
from swingsim._components.component import Governor, Signals
from swingsim._components.diagram import Limits

_NEARLY_SHUT = 0.01


class HYGOV(Governor):
    values = "R r Tr Tf Tg VELM GMAX GMIN TW At Dturb qNL"
    requires = "R >= 0, r > 0, Tr > 0, Tf > 0, VELM > 0, GMIN <= GMAX, TW > 0, At > 0"

    def start(self, at: Signals) -> None:
        p = self.p
        p.flow0 = p.desired_gate0 = at.mechanical_power / p.At + p.qNL

    def output(self, at: Signals) -> Array:
        p = self.p
        signal = p.R * (p.desired_gate0 - self.state("desired_gate")) - at.slip
        error = self.lag("error", signal, p.Tf)
        speed = self.between(((signal - error) / p.Tf + error / p.Tr) / p.r, -p.VELM, p.VELM)
        gate = self.lag("gate", self.integrator("desired_gate", speed, Limits("GMIN", "GMAX")), p.Tg)
        # This is flow/gate, and stays finite as the gate shuts.
        ratio = 1 + (self.state("flow") - gate) / self.xp.maximum(gate, _NEARLY_SHUT)
        head = ratio * abs(ratio)
        flow = self.integrator("flow", (1 - head) / p.TW)
        return p.At * head * (flow - p.qNL) - p.Dturb * gate * at.slip
