"""REGCA1: the converter of a grid-following plant (WECC's REGC_A)."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools, Complexes, Floats
from swingsim._components.component import CurrentSource, Signals, one_of
from swingsim._components.curves import magnitude
from swingsim._components.diagram import Limits

# What stands for no limit on a rate, and the slope at which the limit of the active current lifts above Brkpt.
_LARGE = 1e6
_LIFT = 1e3


class REGCA1(CurrentSource):
    """It follows the commands of its electrical control, which are constant where it has none.

    Rates are limited per second, and a limit of 0 is none. Accel only steers PSS/E's own iteration.
    """

    commanded = True
    values = "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel"
    unused = "Accel"
    requires = "Tg > 0, Rrpwr >= 0, Lvpnt0 <= Lvpnt1, Khv >= 0, Iqrmax >= 0, Iqrmin <= 0"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield one_of(p, "Lvplsw", 0, 1)
        yield (p.Lvplsw == 1) & (p.Zerox >= p.Brkpt), "Zerox", "below Brkpt"
        yield (p.Lvplsw == 1) & (p.Lvpl1 <= 0), "Lvpl1", "above 0 where Lvplsw is 1"

    def start(self, voltage: Floats, current: Complexes) -> dict[str, Array]:
        p = self.p
        p.fading = 1 / np.maximum(p.Lvpnt1 - p.Lvpnt0, 1e-3)
        p.Ip0, p.Iq0 = current.real / self._share(voltage), -current.imag
        p.Ip_rise = np.where(p.Rrpwr > 0, p.Rrpwr, _LARGE)
        p.Iq_rise = np.where((p.Iq0 > 0) & (p.Iqrmax > 0), p.Iqrmax, _LARGE)
        p.Iq_fall = np.where((p.Iq0 < 0) & (p.Iqrmin < 0), p.Iqrmin, -_LARGE)
        p.lvpl_slope = p.Lvplsw / np.where(p.Lvplsw == 1, p.Brkpt - p.Zerox, 1.0)
        p.Lvpl1 = np.where(p.Lvplsw == 1, p.Lvpl1, _LARGE)
        self.widen("Volim", voltage * (p.Khv > 0), +1)
        return {"active_command": p.Ip0, "reactive_command": p.Iq0}

    def command(self) -> Array:
        return self.state("Ip") - 1j * self.state("Iq")

    def injected(self, command: Array, terminal: Array) -> Array:
        xp, p, voltage, Iq = self.xp, self.p, magnitude(self.xp, terminal), -command.imag
        lowered = xp.maximum(Iq - p.Khv * xp.maximum(voltage - p.Volim, 0.0), xp.minimum(p.Iolim, Iq))
        return super().injected(command.real * self._share(voltage) - 1j * lowered, terminal)

    def advance(self, at: Signals) -> None:
        xp, p, Ip = self.xp, self.p, self.state("Ip")
        filtered = self.lag("V", at.voltage, p.Tfltr * p.Lvplsw)
        lvpl = p.lvpl_slope * xp.maximum(filtered - p.Zerox, 0.0) + _LIFT * xp.maximum(filtered - p.Brkpt, 0.0)
        rate = self.between((at.active_command - Ip) / p.Tg, *self.rising_at_most(Ip, p.Ip_rise))
        share = lvpl + 1 - p.Lvplsw
        if self.starting:
            self.widen("Lvpl1", Ip / share, +1)
        # As a factor on the limits, the share would give the infinite one a slope that is NaN.
        self.integrator("Ip", rate, Limits(-np.inf, 0.0, high_drop=-p.Lvpl1 * share))
        self.integrator("Iq", self.between((at.reactive_command - self.state("Iq")) / p.Tg, p.Iq_fall, p.Iq_rise))

    def _share(self, voltage: Array) -> Array:
        """The active current fades out between Lvpnt1 and Lvpnt0."""
        return self.between((voltage - self.p.Lvpnt0) * self.p.fading, 0.0, 1.0)
