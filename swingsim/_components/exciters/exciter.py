"""What the exciters share (IEEE Std 421.5)."""

from collections.abc import Callable, Iterator
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools
from swingsim._components.component import Control, Signals
from swingsim._components.curves import magnitude, quadratic, quadratic_through, rectified


class Exciter(Control):
    """Its output is the field voltage."""

    role = "exciter"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        if "KF" in (names := cls.values.split()):
            yield p.KF < 0, "KF", "at least 0"
            name, lag = ("TF", p.TF) if "TF" in names else ("TF1", p.TF1 + p.TF2)
            yield (p.KF > 0) & (lag == 0), name, "above 0 where KF is"

    def start(self, at: Signals) -> None:
        self.p.Vref = self.resting_error(at) + at.voltage - at.stabilizer

    def resting_error(self, at: Signals) -> Array:
        """Work back from the field voltage to the error that holds it, and choose the states on the way."""
        raise NotImplementedError

    def error(self, at: Signals) -> Array:
        return self.p.Vref + at.stabilizer - self.lag("Vc", at.voltage, self.p.TR)


class RotatingExciter(Exciter):
    """A DC or AC machine feeds the field. It saturates, through the points (E1, SE1) and (E2, SE2)."""

    requires = "KA > 0, TE > 0, E1 >= 0, SE1 >= 0, E2 >= 0, SE2 >= 0, VRMIN <= VRMAX"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        rising = (p.E2 - p.E1) * (p.SE2 * p.E2 - p.SE1 * p.E1) > 0
        yield (p.E1 * p.SE1 * p.E2 * p.SE2 > 0) & ~rising, "SE2", "such that saturation rises between E1 and E2"

    def saturation(self, voltage: Array) -> Array:
        """S(E)·E."""
        p = self.p
        if self.starting:
            p.A, p.B = quadratic_through(p.E1, p.SE1, p.E2, p.SE2)
        return quadratic(self.xp, voltage, p.A, p.B)

    def with_lagged_feedback(self, regulator: Callable[[Array], Array], error: Array) -> Array:
        """The output y of ``regulator(error − y·sKF/((1 + sTF1)(1 + sTF2)))``."""
        p, xp = self.p, self.xp
        short, long = xp.minimum(p.TF1, p.TF2) * (p.KF > 0), xp.maximum(p.TF1, p.TF2)

        def feedback(output: Array) -> Array:
            return self.washout("Vf", self.lag("Vf_lag", output, short), p.KF, long)

        if "Vf" in self.present:
            error = error - feedback(0 * error)
            if not self.all_have("Vf_lag"):  # with one lag, a share of y comes straight back
                gain = p.KF * (short == 0) / xp.where(long == 0, 1.0, long)
                error = error - gain * self.loop(regulator, error, gain)
        feedback(output := regulator(error))
        return output


class BusFedExciter(Exciter):
    """A controlled rectifier on the machine's terminals, with rate feedback around its regulator."""

    requires = "KA > 0, KC >= 0, VIMIN <= VIMAX, VRMIN <= VRMAX"

    def with_rate_feedback(self, regulator: Callable[[Array], Array], error: Array) -> Array:
        """The output y of ``regulator(error − y·sKF/(1 + sTF))``. With TA = 0 that is an algebraic loop."""
        p, output = self.p, regulator(error)
        if "Vf" in self.present and not self.all_have("VA"):
            gain = p.KF / self.xp.where(p.TF == 0, 1.0, p.TF)
            output = self.loop(regulator, error + gain * self.states["Vf"], gain)
        return regulator(error - self.washout("Vf", output, p.KF, p.TF))


class CompoundExciter(Exciter):
    """A controlled rectifier whose source combines the machine's voltage and current."""

    leads = "THETAP"
    requires = "KG >= 0, KP >= 0, KI >= 0, KC >= 0, VBMAX > 0, VRMIN <= VRMAX, VMMIN <= VMMAX"

    def source(self, at: Signals) -> Array:
        """VB, the most that the rectifier can give."""
        p = self.p
        if self.starting:
            p.cosine, p.sine = np.cos(np.radians(p.THETAP)), np.sin(np.radians(p.THETAP))
        potential = p.KP * (p.cosine + 1j * p.sine)
        supply = magnitude(self.xp, potential * at.terminal + 1j * (p.KI + potential * p.XL) * at.current)
        return self.xp.minimum(rectified(self.xp, supply, p.KC * at.field_current), p.VBMAX)
