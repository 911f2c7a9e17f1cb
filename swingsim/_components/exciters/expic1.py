"""EXPIC1: a proportional and integral regulator."""

from collections.abc import Iterator
from types import SimpleNamespace

from swingsim._base.arrays import Array, Bools
from swingsim._components.component import Signals
from swingsim._components.curves import magnitude, rectified
from swingsim._components.diagram import Limits
from swingsim._components.exciters.exciter import RotatingExciter


class EXPIC1(RotatingExciter):
    """A PI regulator on a compound source, which is 1 where KP = KI = 0. A DC exciter follows, unless TE = 0."""

    values = "TR KA TA1 VR1 VR2 TA2 TA3 TA4 VRMAX VRMIN KF TF1 TF2 EFDMAX EFDMIN KE TE E1 SE1 E2 SE2 KP KI KC"
    requires = RotatingExciter.requires.replace("TE > 0", "VR2 <= VR1, EFDMIN <= EFDMAX, KP >= 0, KI >= 0, KC >= 0")

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield (p.TA3 > 0) & (p.TA2 + p.TA4 == 0), "TA3", "0 where TA2 and TA4 are"

    def resting_error(self, at: Signals) -> Array:
        p = self.p
        p.Efd0 = at.field_voltage
        p.integral0 = (p.Efd0 + self.excess_load(p.Efd0)) / self.source(at)
        return 0 * p.KA

    def output(self, at: Signals) -> Array:
        p = self.p

        def regulator(error: Array) -> Array:
            VA = self.pi("integral", error, p.KA * p.TA1, p.KA, Limits("VR2", "VR1"))
            return self.clip(self.lead_lag_lag("lead_lag", VA, p.TA3, p.TA2, p.TA4), Limits("VRMIN", "VRMAX"))

        VR = self.with_lagged_feedback(regulator, self.error(at))
        E0 = self.clip(VR * self.source(at), Limits("EFDMIN", "EFDMAX"))
        return self.lag("Efd", E0 - self.excess_load(self.state("Efd")), p.TE)

    def excess_load(self, Efd: Array) -> Array:
        """What the DC exciter takes at rest, beyond Efd."""
        return (self.p.TE > 0) * ((self.p.KE - 1) * Efd + self.saturation(Efd))

    def source(self, at: Signals) -> Array:
        p = self.p
        supply = magnitude(self.xp, p.KP * at.terminal + 1j * p.KI * at.current)
        return self.xp.where(p.KP + p.KI == 0, 1.0, rectified(self.xp, supply, p.KC * at.field_current))
