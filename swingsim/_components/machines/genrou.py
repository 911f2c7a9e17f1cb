"""GENROU and GENROE: a round rotor, with two windings on each axis."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools, Floats
from swingsim._components.machines.wound_rotor import WoundRotor, transient_q_faults


class GENROU(WoundRotor):
    """Round rotor. Quadratic saturation of the subtransient flux acts on both axes.

    T'qo = 0 means salient poles, with one winding on the q axis. X'q then has no effect.
    """

    values = "T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d Xl S(1.0) S(1.2)"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield from transient_q_faults(p, "X''d")

    @property
    def Eppd(self) -> Array:
        share = (self.p.Xppd - self.p.Xl) / (self.p.Xpq - self.p.Xl)
        return share * self.state("Epd") + (1 - share) * self.state("psi_kq")

    def start_q_axis(self, Eppd: Floats, Iq: Floats) -> None:
        p = self.p
        salient = p.Tpqo == 0
        p.Xpq = np.where(salient, p.Xq, p.Xpq)
        # With no E'd to take it, saturation acts on the damper winding, so that the state of rest is the same.
        p.to_damper = salient * (p.Xpq - p.Xl) / np.where(p.Xpq > p.Xppd, p.Xpq - p.Xppd, np.inf)
        p.Epd0 = ~salient * (Eppd - (p.Xpq - p.Xppd) * Iq)
        p.psi_kq0 = np.where(salient, p.to_damper * Eppd, p.Epd0) + (p.to_damper == 0) * (p.Xpq - p.Xl) * Iq

    def advance_q_axis(self, Iq: Array, saturation: Array) -> None:
        p, Epd = self.p, self.state("Epd")
        damper = Epd - self.state("psi_kq") + (p.Xpq - p.Xl) * Iq
        drive = (p.Xq - p.Xpq) * (Iq - damper * (p.Xpq - p.Xppd) / (p.Xpq - p.Xl) ** 2)
        self.integrator("Epd", (drive - Epd - saturation) / self.xp.where(p.Tpqo > 0, p.Tpqo, 1.0), gain=p.Tpqo > 0)
        self.integrator("psi_kq", (damper - p.to_damper * saturation) / p.Tppqo)


class GENROE(GENROU):
    """GENROU with exponential saturation."""

    exponential = True
