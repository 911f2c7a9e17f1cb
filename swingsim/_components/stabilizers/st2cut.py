"""ST2CUT: a stabilizer with two inputs."""

from collections.abc import Iterator
from types import SimpleNamespace

from swingsim._base.arrays import Array, Bools, Floats
from swingsim._components.component import Signals, one_of
from swingsim._components.stabilizers.stabilizer import Stabilizer, unsupported_input


class ST2CUT(Stabilizer):
    """VCU and VCL count from the voltage at the start."""

    values = "ICS1 IB1 ICS2 IB2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"
    requires = f"{Stabilizer.requires}, VCU >= 0, VCL <= 0"
    leads = "T5 T7 T9"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield from (one_of(p, name, 0, 1, 2, 3, 4, 5, 6) for name in ("ICS1", "ICS2"))
        yield (p.T3 > 0) & (p.T4 == 0), "T4", "above 0 where T3 is"

    @classmethod
    def unsupported(cls, p: SimpleNamespace, bus: Floats) -> Iterator[tuple[Bools, str]]:
        yield from unsupported_input(p.ICS1 * (p.K1 != 0), p.IB1, bus)
        yield from unsupported_input(p.ICS2 * (p.K2 != 0), p.IB2, bus)

    def start(self, at: Signals) -> None:
        self.p.Vstart = at.voltage

    def output(self, at: Signals) -> Array:
        p = self.p
        signal = self.lag("input1", p.K1 * self.measured(at, p.ICS1), p.T1)
        signal = signal + self.lag("input2", p.K2 * self.measured(at, p.ICS2), p.T2)
        signal = self.lead_lag("lead_lag", self.washout_or_lag(signal, p.T3, p.T4), p.T5, p.T6)
        signal = self.lead_lag("lead_lag3", self.lead_lag("lead_lag2", signal, p.T7, p.T8), p.T9, p.T10)
        return self.limited(signal, at.voltage - p.Vstart)
