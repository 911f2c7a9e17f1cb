"""IEEEST: a stabilizer with one input."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools, Floats
from swingsim._components.component import Signals, one_of
from swingsim._components.stabilizers.stabilizer import Stabilizer, unsupported_input


class IEEEST(Stabilizer):
    values = "ICS IB A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL"
    requires = f"{Stabilizer.requires}, A1 >= 0, A2 >= 0, A3 >= 0, A4 >= 0"
    leads = "T1 T3"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield one_of(p, "ICS", 0, 1, 2, 3, 4, 5, 6)
        yield (p.T5 > 0) & (p.T6 == 0), "T6", "above 0 where T5 is"
        order = np.where(p.A2 > 0, 2, p.A1 > 0) + np.where(p.A4 > 0, 2, p.A3 > 0)
        yield (order == 1) & (p.A6 != 0), "A6", "0 where the filter's denominator is of first order"

    @classmethod
    def unsupported(cls, p: SimpleNamespace, bus: Floats) -> Iterator[tuple[Bools, str]]:
        return unsupported_input(p.ICS, p.IB, bus)

    def output(self, at: Signals) -> Array:
        p = self.p
        first = self.second_order("filter", (self.measured(at, p.ICS), 0.0), p.A1, p.A2)
        signal, rate, second_rate = self.second_order("filter2", (first[0], first[1]), p.A3, p.A4)
        signal = signal + p.A5 * rate + p.A6 * self.xp.where(p.A3 + p.A4 == 0, first[2], second_rate)
        signal = self.lead_lag("lead_lag2", self.lead_lag("lead_lag", signal, p.T1, p.T2), p.T3, p.T4)
        return self.limited(self.washout_or_lag(p.KS * signal, p.T5, p.T6), at.voltage)
