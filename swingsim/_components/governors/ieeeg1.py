"""IEEEG1: a steam turbine of up to four stages, on one shaft or on two."""

from collections.abc import Iterator
from types import SimpleNamespace

from swingsim._base.arrays import Array, Bools
from swingsim._components.component import Governor, Signals
from swingsim._components.diagram import Limits


class IEEEG1(Governor):
    """Steam. The odd K are the shares of its own machine, and the even K those of JBUS:M, if JBUS is not 0."""

    values = "JBUS M K T1 T2 T3 UO UC PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
    requires = "K >= 0, T3 > 0, UO >= 0, UC <= 0, PMIN <= PMAX"
    leads = "T2"
    partner = "JBUS M"
    texts = "M"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield p.K1 + p.K3 + p.K5 + p.K7 <= 0, "K1", "such that K1 + K3 + K5 + K7 is above 0"

    def start(self, at: Signals) -> None:
        p = self.p
        p.valve0 = p.flow0 = at.mechanical_power / (p.K1 + p.K3 + p.K5 + p.K7)

    def output(self, at: Signals) -> Array:
        p = self.p
        demand = p.valve0 - self.lead_lag("lead_lag", p.K * self.sensed(at.slip), p.T2, p.T1)
        speed = self.between((demand - self.opening(self.state("valve"))) / p.T3, p.UC, p.UO)
        valve = self.integrator("valve", speed, Limits("PMIN", "PMAX"))
        chest = self.lag("chest", self.flow(self.opening(valve)), p.T4)
        reheater = self.lag("reheater", chest, p.T5)
        crossover = self.lag("crossover", reheater, p.T6)
        last = self.lag("last_stage", crossover, p.T7)
        second = p.K2 * chest + p.K4 * reheater + p.K6 * crossover + p.K8 * last
        self.second_shaft = second - (p.K2 + p.K4 + p.K6 + p.K8) * p.flow0
        return p.K1 * chest + p.K3 * reheater + p.K5 * crossover + p.K7 * last

    def sensed(self, slip: Array) -> Array:
        return slip

    def opening(self, valve: Array) -> Array:
        return valve

    def flow(self, opening: Array) -> Array:
        return opening
