"""DERA1: many small distributed sources as one (WECC's DER_A)."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools, Complexes, Floats
from swingsim._components.component import CurrentSource, Signals, one_of
from swingsim._components.diagram import STEP_TIME, Limits
from swingsim._components.plant_controls.blocks import (
    DROOP_REQUIRES,
    NO_LIMIT,
    SUPPORT_REQUIRES,
    SWITCH_WIDTH,
    PlantDiagram,
)


class DERA1(CurrentSource, PlantDiagram):
    """Distributed sources with their controls, of which a share trips on the voltage, and all on the frequency.

    The share that runs falls from 1 at vl1 to 0 at vl0. After tvl1 below vl1, only Vrfrac of what has tripped by then
    comes back, and after tvl0 below vl0 nothing does. High voltages act likewise. fl and fh are in Hz.
    """

    values = (
        "PfFlag FreqFlag PQflag GenFlag VtripFlag FtripFlag Trv Trf dbd1 dbd2 Kqv Vref0 Tp Tiq Ddn Dup fdbd1 fdbd2 "
        "femax femin Pmax Pmin dPmax dPmin Tpord Kpg Kig Imax vl0 vl1 vh0 vh1 tvl0 tvl1 tvh0 tvh1 Vrfrac fl fh tfl tfh "
        "Tg rrpwr Tv Vpr Iqh1 Iql1"
    )
    requires = (
        f"{SUPPORT_REQUIRES}, {DROOP_REQUIRES}, Tg > 0, rrpwr >= 0, vl0 <= vl1, vh1 <= vh0, Vrfrac >= 0, Vrfrac <= 1"
    )

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield from (one_of(p, name, 0, 1) for name in cls.values.split()[:6])

    def start(self, voltage: Floats, current: Complexes) -> dict[str, Array]:
        p = self.p
        p.Ip0, p.Iq0 = current.real, -current.imag
        self.start_currents(voltage, p.Ip0, p.Iq0, stores=1 - p.GenFlag)
        p.Pord0, p.Ip_rise, p.hertz = p.P0, np.where(p.rrpwr > 0, p.rrpwr, NO_LIMIT), p.speed / (2 * np.pi)
        for side, names in ((-1, ("vl1", "vl0", "fl")), (+1, ("vh1", "vh0", "fh"))):
            for name in names:
                start, on = (p.hertz, p.FtripFlag) if name[0] == "f" else (voltage, p.VtripFlag)
                self.widen(name, np.where(on, start + side * SWITCH_WIDTH, getattr(p, name)), side)
        return {}

    def command(self) -> Array:
        return self.state("Ip") - 1j * self.state("Iq")

    def advance(self, at: Signals) -> None:
        p = self.p
        voltage = self.lag("V", at.voltage, p.Trv)
        slip = self.lag("slip", at.bus_slip, p.Trf * (p.FreqFlag + p.FtripFlag > 0))
        # The power that it feeds back is its own order, which a trip leaves as it is.
        power = self.lag("P", self.state("Pord"), p.Tp * (p.FreqFlag + p.PfFlag > 0))
        reference = self.frequency_control(at.mechanical_power - power, slip, at.mechanical_power, p.FreqFlag)
        Ip = self.active_within(self.as_current(self.power_order(reference, Limits("Pmin", "Pmax")), voltage), p.Imax)
        Iq = self.lag("Iq_order", self.as_current(p.Q0 + p.PfFlag * p.Q_per_P * (power - p.P0), voltage), p.Tiq)
        most = self.room_beside(p.PQflag * Ip)
        Iq = self.between(Iq + self.voltage_support(voltage) - p.resting_support, -most, most)
        Ip = self.active_within(Ip, self.room_beside((1 - p.PQflag) * Iq))
        running = self.running(voltage, p.hertz * (1 + slip))
        self.lag("Ip", running * Ip, p.Tg, rates=self.rising_at_most(self.state("Ip"), p.Ip_rise))
        self.lag("Iq", running * Iq, p.Tg)

    def running(self, voltage: Array, hertz: Array) -> Array:
        """The share that has not tripped."""
        p = self.p
        low = self.voltage_share("low", p.vl1 - voltage, p.vl1 - p.vl0, p.tvl1, p.tvl0)
        high = self.voltage_share("high", voltage - p.vh1, p.vh0 - p.vh1, p.tvh1, p.tvh0)
        share = self.lag("running", self.xp.where(p.VtripFlag == 1, low * high, 1.0), p.Tv * p.VtripFlag)
        for name, outside, time in (("slow_timer", hertz < p.fl, p.tfl), ("fast_timer", hertz > p.fh, p.tfh)):
            share = share * (1 - self.latch(name, outside & (voltage > p.Vpr), time, p.FtripFlag))
        return share

    def voltage_share(self, side: str, beyond: Array, width: Array, first_time: Array, last_time: Array) -> Array:
        """For a voltage that is `beyond` the first threshold, where the last one is `width` beyond it."""
        p, xp = self.p, self.xp
        share = self.between(1 - beyond / xp.maximum(width, SWITCH_WIDTH), 0.0, 1.0)
        some_lost = self.latch(f"{side}_timer1", beyond > 0, first_time, p.VtripFlag)
        all_lost = self.latch(f"{side}_timer0", beyond > width, last_time, p.VtripFlag)
        kept = self.lag(f"{side}_share", share, STEP_TIME * p.VtripFlag, frozen=some_lost)
        return (1 - all_lost) * (share - some_lost * (1 - p.Vrfrac) * xp.maximum(share - kept, 0.0))
