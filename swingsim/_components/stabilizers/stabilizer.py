"""What the stabilizers share."""

from collections.abc import Iterator

import numpy as np

from swingsim._base.arrays import Array, Bools, Floats
from swingsim._components.component import Control, Signals
from swingsim._components.diagram import Limits, Signal

_LACKING = {2: "bus frequency", 4: "accelerating power", 5: "voltage", 6: "the rate of the voltage"}


class Stabilizer(Control):
    """Its output is added to the error of the exciter."""

    role = "stabilizer"
    requires = "LSMIN <= LSMAX"

    def measured(self, at: Signals, code: Array) -> Array:
        """Input 1 is the slip, and 3 the electrical power."""
        return (code == 1) * at.slip + (code == 3) * at.power

    def washout_or_lag(self, signal: Array, gain: Array, time: Array) -> Array:
        """s·gain/(1 + s·time), where a gain of 0 stands for a numerator of 1."""
        lagged = self.lag("washout", signal, time)
        return self.xp.where(gain == 0, lagged, gain * (signal - lagged) / self.xp.where(time == 0, 1.0, time))

    def limited(self, signal: Array, voltage: Signal) -> Array:
        """The output, which is cut out while `voltage` is above VCU or below VCL. A 0 there means never."""
        p = self.p
        out = ((p.VCU != 0) & (voltage > p.VCU)) | ((p.VCL != 0) & (voltage < p.VCL))
        return self.xp.where(out, 0.0, self.clip(signal, Limits("LSMIN", "LSMAX")))


def unsupported_input(code: Floats, remote: Floats, bus: Floats) -> Iterator[tuple[Bools, str]]:
    for number, name in _LACKING.items():
        yield code == number, f"{name} as its input"
    yield np.isin(code, (1, 3)) & (remote != 0) & (remote != bus), "an input from another bus"
