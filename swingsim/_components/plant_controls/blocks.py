"""The blocks that WECC's controls of grid-following plants share."""

import numpy as np

from swingsim._base.arrays import Array
from swingsim._components.diagram import STEP_TIME, Diagram, Limits, Signal

NO_LIMIT = 1e6
SUPPORT_REQUIRES = "dbd1 <= 0, dbd2 >= 0, Iql1 <= Iqh1, Vref0 >= 0, dPmax >= 0, dPmin <= 0, Imax > 0"
DROOP_REQUIRES = "fdbd1 <= 0, fdbd2 >= 0, femin <= 0, femax >= 0, Pmin <= Pmax"

# A threshold of voltage switches over this width. With a jump, a solver would chatter where the plant holds it there.
SWITCH_WIDTH = 0.002
_LEAST_VOLTAGE = 0.01


class PlantDiagram(Diagram):
    """Iq is positive where it supplies reactive power."""

    def start_currents(self, voltage: Array, Ip: Array, Iq: Array, *, stores: Array | bool) -> None:
        """Set what the blocks need to rest at these currents. Only a plant that `stores` energy can draw it."""
        p = self.p
        p.Vref0 = np.where(p.Vref0 == 0, voltage, p.Vref0)
        p.resting_support = self.voltage_support(voltage)
        p.P_fall, p.P_rise = np.where(p.dPmin < 0, p.dPmin, -NO_LIMIT), np.where(p.dPmax > 0, p.dPmax, NO_LIMIT)
        p.Ipmin = np.full(len(Ip), -NO_LIMIT) * stores
        p.P0, p.Q0 = Ip * voltage, Iq * voltage
        p.Q_per_P = p.Q0 / np.where(np.abs(p.P0) > 1e-6, p.P0, np.inf)
        self.widen("Ipmin", Ip, -1)
        self.widen("Imax", np.hypot(Ip, Iq), +1)

    def below(self, voltage: Array, threshold: Array) -> Array:
        return self.between((threshold - voltage) / SWITCH_WIDTH + 0.5, 0.0, 1.0)

    def as_current(self, power: Array, voltage: Array) -> Array:
        return power / self.xp.maximum(voltage, _LEAST_VOLTAGE)

    def voltage_support(self, voltage: Array) -> Array:
        """The reactive current that answers a change of voltage."""
        p = self.p
        return self.between(p.Kqv * self.dead_band(p.Vref0 - voltage, p.dbd1, p.dbd2), p.Iql1, p.Iqh1)

    def power_order(self, reference: Array, limits: Limits, frozen: Signal = 0.0) -> Array:
        p = self.p
        return self.lag("Pord", reference, self.memory(p.Tpord), limits, rates=(p.P_fall, p.P_rise), frozen=frozen)

    def memory(self, time: Array) -> Array:
        """The time constant of a lag that needs its state even at 0, to be frozen or to limit its rate."""
        return self.xp.where(time > 0, time, STEP_TIME)

    def room_beside(self, current: Array) -> Array:
        """The most current that Imax leaves at right angles to this one."""
        return self.xp.sqrt(self.xp.maximum(self.p.Imax**2 - current**2, 1e-12))

    def active_within(self, Ip: Array, most: Array) -> Array:
        return self.between(Ip, self.xp.maximum(self.p.Ipmin, -most), most)

    def frequency_control(self, shortfall: Array, slip: Array, reference: Array, on: Array) -> Array:
        """A PI on the `shortfall` of power and on the droop. It starts at `reference`, and passes that unless `on`."""
        p, xp = self.p, self.xp
        if self.starting:
            p.power_integral0 = np.where(on, reference, p.Pmax)
        low = self.dead_band(-slip, p.fdbd1, p.fdbd2)
        error = on * self.between(shortfall + xp.where(low < 0, p.Ddn, p.Dup) * low, p.femin, p.femax)
        return xp.where(on, self.pi("power_integral", error, p.Kpg, p.Kig * on, Limits("Pmin", "Pmax")), reference)
