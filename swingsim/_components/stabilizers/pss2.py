"""PSS2A and PSS2B: stabilizers with two inputs, which as a rule make up the integral of the accelerating power."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools, Floats
from swingsim._components.component import Signals, one_of
from swingsim._components.diagram import Limits
from swingsim._components.stabilizers.stabilizer import Stabilizer, unsupported_input

_MOST_POLES = 8
_SHARED = "ICS1 IB1 ICS2 IB2 M N Tw1 Tw2 T6 Tw3 Tw4 T7 KS2 KS3 T8 T9 KS1 T1 T2 T3 T4"


class PSS2A(Stabilizer):
    """Two inputs, each speed (1) or electrical power (3). A washout with Tw = 0 is bypassed."""

    values = f"{_SHARED} VSTMAX VSTMIN"
    requires = "VSTMIN <= VSTMAX"
    leads = "T1 T3 T8"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield from (one_of(p, name, 0, 1, 2, 3, 4, 5, 6) for name in ("ICS1", "ICS2"))
        for name in "MN":
            yield ~np.isin(getattr(p, name), range(_MOST_POLES + 1)), name, f"a whole number from 0 to {_MOST_POLES}"
        yield p.M * p.N > _MOST_POLES, "N", f"such that M·N is at most {_MOST_POLES}"
        yield (p.N * p.T8 != 0) & (p.M * p.T9 == 0), "T8", "0 where the ramp-tracking filter has no lag"

    @classmethod
    def unsupported(cls, p: SimpleNamespace, bus: Floats) -> Iterator[tuple[Bools, str]]:
        yield from unsupported_input(p.ICS1, p.IB1, bus)
        yield from unsupported_input(p.ICS2 * (p.KS2 != 0), p.IB2, bus)

    def output(self, at: Signals) -> Array:
        p, (first, second) = self.p, self.inputs(at)
        first = self.lag("input1", self.washed_out("washout2", self.washed_out("washout1", first, p.Tw1), p.Tw2), p.T6)
        second = self.washed_out("washout4", self.washed_out("washout3", second, p.Tw3), p.Tw4)
        second = self.lag("input2", p.KS2 * second, p.T7)
        # The ramp-tracking filter ((1 + sT8)/(1 + sT9)^M)^N, as a chain of M·N lags of which N have the lead.
        signal = first + p.KS3 * second
        for k in range(_MOST_POLES):
            signal = self.lead_lag(f"ramp{k + 1}", signal, p.T8 * (k < p.N), p.T9 * (k < p.M * p.N))
        return self.clip(self.compensator(p.KS1 * (signal - second)), Limits("VSTMIN", "VSTMAX"))

    def inputs(self, at: Signals) -> tuple[Array, Array]:
        return self.measured(at, self.p.ICS1), self.measured(at, self.p.ICS2)

    def washed_out(self, name: str, signal: Array, time: Array) -> Array:
        return signal - (time > 0) * self.lag(name, signal, time)

    def compensator(self, signal: Array) -> Array:
        p = self.p
        return self.lead_lag("lead_lag2", self.lead_lag("lead_lag", signal, p.T1, p.T2), p.T3, p.T4)


class PSS2B(PSS2A):
    """PSS2A with a third lead-lag, and limits on its inputs."""

    values = f"{_SHARED} T10 T11 VS1MAX VS1MIN VS2MAX VS2MIN VSTMAX VSTMIN"
    requires = f"{PSS2A.requires}, VS1MIN <= VS1MAX, VS2MIN <= VS2MAX"
    leads = f"{PSS2A.leads} T10"

    def inputs(self, at: Signals) -> tuple[Array, Array]:
        first, second = super().inputs(at)
        return self.clip(first, Limits("VS1MIN", "VS1MAX")), self.clip(second, Limits("VS2MIN", "VS2MAX"))

    def compensator(self, signal: Array) -> Array:
        return self.lead_lag("lead_lag3", super().compensator(signal), self.p.T10, self.p.T11)
