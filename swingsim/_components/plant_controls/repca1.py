"""REPCA1: the controller of a whole plant."""

from collections.abc import Iterator
from types import SimpleNamespace

from swingsim._base.arrays import Array, Bools
from swingsim._components.component import Control, Signals, one_of
from swingsim._components.curves import magnitude
from swingsim._components.diagram import Limits
from swingsim._components.plant_controls.blocks import DROOP_REQUIRES, PlantDiagram


class REPCA1(Control, PlantDiagram):
    """It holds the voltage of Bus or the reactive power of a branch, and with Fflag = 1 has a droop on the frequency.

    With no bus or branch it measures its own terminal.
    """

    role, prefix = "plant control", "plant"
    values = (
        "Bus From To Circuit VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 Qmax Qmin Kpg "
        "Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup"
    )
    requires = f"dbd1 <= 0, dbd2 >= 0, emin <= 0, emax >= 0, Qmin <= Qmax, {DROOP_REQUIRES}"
    leads, texts = "To Tft", "Circuit"
    watched_bus, watched_branch = "Bus", "From To Circuit"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield from (one_of(p, name, 0, 1) for name in ("VCFlag", "RefFlag", "Fflag"))

    def start(self, at: Signals) -> None:
        p = self.p
        p.set_point, p.Q_integral0 = self.regulated(at), at.reactive_reference
        # Both are counted from the unit's set point of power, so that they follow a step of it.
        p.branch_offset = at.branch_power.real - at.mechanical_power
        p.reference_offset = at.active_reference - at.mechanical_power

    def output(self, at: Signals) -> tuple[Array, Array]:
        p = self.p
        error = self.dead_band(p.set_point - self.lag("measured", self.regulated(at), p.Tfltr), p.dbd1, p.dbd2)
        frozen = self.below(magnitude(self.xp, at.remote), p.Vfrz)
        Qext = self.pi("Q_integral", self.between(error, p.emin, p.emax), p.Kp, p.Ki, Limits("Qmin", "Qmax"), frozen)
        shortfall = at.mechanical_power + p.branch_offset - self.lag("P", at.branch_power.real, p.Tp * p.Fflag)
        Pref = self.frequency_control(shortfall, at.bus_slip, at.mechanical_power + p.reference_offset, p.Fflag)
        return self.lag("Pref", Pref, p.Tg * p.Fflag), self.lead_lag("lead_lag", Qext, p.Tft, p.Tfv)

    def regulated(self, at: Signals) -> Array:
        p, xp, Q = self.p, self.xp, at.branch_power.imag
        compensated = at.remote - p.VCFlag * (p.Rc + 1j * p.Xc) * at.branch_current
        return xp.where(p.RefFlag == 1, magnitude(xp, compensated) + (1 - p.VCFlag) * p.Kc * Q, Q)
