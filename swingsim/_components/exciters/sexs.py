"""SEXS and SCRX: the simplified excitation system, and a controlled rectifier of the same form."""

from collections.abc import Iterator
from types import SimpleNamespace

from swingsim._base.arrays import Array, Bools
from swingsim._components.component import Signals, one_of
from swingsim._components.diagram import Limits
from swingsim._components.exciters.exciter import Exciter


class SEXS(Exciter):
    """Simplified."""

    values = "TA/TB TB K TE EMIN EMAX"
    requires = "K > 0, EMIN <= EMAX"

    def resting_error(self, at: Signals) -> Array:
        return at.field_voltage / self.p.K

    def output(self, at: Signals) -> Array:
        p = self.p
        signal = self.lead_lag("lead_lag", p.Vref + at.stabilizer - at.voltage, p.TATB * p.TB, p.TB)
        return self.lag("Efd", p.K * signal, p.TE, Limits("EMIN", "EMAX"))


class SCRX(SEXS):
    """SEXS times the terminal voltage, unless CSWITCH is 1. A negative field current meets the resistance rc/rfd."""

    values = f"{SEXS.values} CSWITCH rc/rfd"
    requires = f"{SEXS.requires}, rc/rfd >= 0"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield one_of(p, "CSWITCH", 0, 1)

    def resting_error(self, at: Signals) -> Array:
        return super().resting_error(at) / self.supply(at)

    def output(self, at: Signals) -> Array:
        crowbar = -self.p.rcrfd * at.field_current
        return self.xp.where(crowbar > 0, crowbar, super().output(at) * self.supply(at))

    def supply(self, at: Signals) -> Array:
        return self.xp.where(self.p.CSWITCH == 0, at.voltage, 1.0)
