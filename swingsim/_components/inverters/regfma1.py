"""REGFMA1: a grid-forming inverter with droops on its frequency and its voltage (WECC's REGFM_A1)."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools, Complexes, Floats
from swingsim._components.component import Signals, Source, one_of
from swingsim._components.diagram import Limits

_LOWERS, _RAISES, _VOLTAGE = Limits(-np.inf, 0.0), Limits(0.0, np.inf), Limits("Emin", "Emax")


class REGFMA1(Source):
    """The droop mp is the damping 1/mp of its node, and the network holds its current to Imax.

    QVFlag says which set point a plant controller moves, and there is none.
    """

    prefix = "inverter"
    droop, current_limit = "mp", "Imax"
    values = "VFlag QVFlag TPf TQf TVf Imax Emax Emin Pmax Pmin Qmax Qmin mp mq kppmax kipmax kpqmax kiqmax kpv kiv"
    requires = (
        "TQf > 0, Imax >= 0, Emin <= Emax, Pmin <= Pmax, Qmin <= Qmax, mp > 0, mq >= 0, kppmax >= 0, kipmax >= 0, "
        "kpqmax >= 0, kiqmax >= 0, kpv >= 0, kiv >= 0"
    )

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield from (one_of(p, name, 0, 1) for name in ("VFlag", "QVFlag"))
        yield (p.VFlag == 1) & (p.TVf == 0), "TVf", "above 0 where VFlag is 1"

    def start(self, emf: Complexes, terminal: Complexes, current: Complexes) -> Floats:
        p, power = self.p, terminal * current.conj()
        p.Q0, p.V0, p.E0 = power.imag, np.abs(terminal), np.abs(emf)
        p.Vref = np.where(p.VFlag == 1, p.V0, p.E0)
        p.overload0 = p.underload0 = p.overexcited0 = p.underexcited0 = 0 * p.E0
        p.Imax = np.where(p.Imax == 0, np.inf, p.Imax)
        self.widen("Imax", np.abs(current), +1)
        self.clip(power.real, Limits("Pmin", "Pmax"))
        p.loss = (emf * current.conj()).real - power.real
        self.clip(power.imag, Limits("Qmin", "Qmax"))
        return np.angle(emf)

    def emf(self) -> Array:
        p, Q = self.p, self.state("Q")
        wanted = p.Vref + p.mq * (p.Q0 - Q)
        wanted = wanted + self.pi("overexcited", p.Qmax - Q, p.kpqmax, p.kiqmax, _LOWERS)
        wanted = wanted + self.pi("underexcited", p.Qmin - Q, p.kpqmax, p.kiqmax, _RAISES)
        regulated = self.pi("E", wanted - self.state("V"), p.kpv * p.VFlag, p.kiv * p.VFlag, _VOLTAGE)
        return self.clip(self.xp.where(p.VFlag == 1, regulated, wanted), _VOLTAGE) + 0j

    def advance(self, at: Signals) -> Array:
        p, P = self.p, self.lag("P", at.power, self.p.TPf)
        self.lag("Q", (at.terminal * at.current.conj()).imag, p.TQf)
        self.lag("V", at.voltage, p.TVf * p.VFlag)
        overload = self.pi("overload", p.Pmax - P, p.kppmax, p.kipmax, _LOWERS)
        underload = self.pi("underload", p.Pmin - P, p.kppmax, p.kipmax, _RAISES)
        return (at.mechanical_power - p.loss - P) * at.base / at.node_damping + p.speed * (overload + underload)
