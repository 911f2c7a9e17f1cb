"""GENSAL and GENSAE: salient poles, with one winding on the q axis."""

from swingsim._base.arrays import Array, Floats
from swingsim._components.machines.wound_rotor import WoundRotor


class _SalientPole(WoundRotor):
    values = "T'do T''do T''qo H D Xd Xq X'd X''d Xl S(1.0) S(1.2)"

    @property
    def Eppd(self) -> Array:
        return self.state("Eppd")

    def start_q_axis(self, Eppd: Floats, Iq: Floats) -> None:
        self.p.Eppd0 = Eppd

    def advance_q_axis(self, Iq: Array, saturation: Array) -> None:
        self.integrator("Eppd", ((self.p.Xq - self.p.Xppd) * Iq - self.Eppd - saturation) / self.p.Tppqo)


class GENSAL(_SalientPole):
    """Saturation is taken at E'q, and acts on the d axis alone."""

    def d_saturation(self) -> Array:
        return self.saturation_at(self.state("Epq")) * self.state("Epq")

    def q_saturation(self, saturation: Array) -> Array:
        return 0 * self.p.Xq


class GENSAE(_SalientPole):
    exponential = True
