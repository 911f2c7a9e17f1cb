"""GENROU and GENROE: a round rotor, with two windings on each axis."""

from swingsim._base.arrays import Array, Floats
from swingsim._components.machines.wound_rotor import WoundRotor


class GENROU(WoundRotor):
    values = "T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d Xl S(1.0) S(1.2)"
    requires = f"{WoundRotor.requires}, T'qo > 0, X'q >= X''d, Xq >= X'q, Xl < X'q"

    @property
    def Eppd(self) -> Array:
        share = (self.p.Xppd - self.p.Xl) / (self.p.Xpq - self.p.Xl)
        return share * self.state("Epd") + (1 - share) * self.state("psi_kq")

    def start_q_axis(self, Eppd: Floats, Iq: Floats) -> None:
        p = self.p
        p.Epd0 = Eppd - (p.Xpq - p.Xppd) * Iq
        p.psi_kq0 = p.Epd0 + (p.Xpq - p.Xl) * Iq

    def advance_q_axis(self, Iq: Array, saturation: Array) -> None:
        p, Epd = self.p, self.state("Epd")
        damper = Epd - self.state("psi_kq") + (p.Xpq - p.Xl) * Iq
        drive = (p.Xq - p.Xpq) * (Iq - damper * (p.Xpq - p.Xppd) / (p.Xpq - p.Xl) ** 2)
        self.integrator("Epd", (drive - Epd - saturation) / p.Tpqo)
        self.integrator("psi_kq", damper / p.Tppqo)


class GENROE(GENROU):
    exponential = True
