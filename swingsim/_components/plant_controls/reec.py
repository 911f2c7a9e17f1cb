"""REECA1, REECB1 and REECC1: the electrical controls, which turn references of power into commands of current."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import ClassVar

import numpy as np

from swingsim._base.arrays import Array, Bools
from swingsim._components.component import Control, Signals, one_of
from swingsim._components.curves import interpolated, table_of, table_violations
from swingsim._components.diagram import STEP_TIME, Limits, Signal
from swingsim._components.plant_controls.blocks import NO_LIMIT, SUPPORT_REQUIRES, SWITCH_WIDTH, PlantDiagram

_POINTS = 4
_TABLES = " ".join(f"V{axis}{k + 1} I{axis}{k + 1}" for axis in "qp" for k in range(_POINTS))
# The share of a battery's charge over which its current fades at a limit, and a time that few studies last.
_CHARGE_WIDTH, _LONG_TIME = 1e-4, 300.0


class REECB1(Control, PlantDiagram):
    """Solar. It supports the voltage at all times, and freezes its slow states in a dip, outside Vdip and Vup."""

    role, prefix = "electrical control", "electrical"
    values = (
        "Bus PFFLAG VFLAG QFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Tp QMax QMin VMAX VMIN Kqp Kqi Kvp "
        "Kvi Tiq dPmax dPmin PMAX PMIN Imax Tpord"
    )
    requires = f"{SUPPORT_REQUIRES}, QMin <= QMax, VMIN <= VMAX, PMIN <= PMAX"
    stores: ClassVar[bool] = False

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield from (one_of(p, name, 0, 1) for name in cls.values.split() if name.endswith("FLAG"))

    @classmethod
    def ignored(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str]]:
        yield p.Bus != 0, "the remote Bus"

    def start(self, at: Signals) -> dict[str, Array]:
        p = self.p
        self.start_currents(at.voltage, at.active_command, at.reactive_command, stores=self.stores)
        self.widen("Vdip", at.voltage - SWITCH_WIDTH, -1)
        self.widen("Vup", at.voltage + SWITCH_WIDTH, +1)
        p.by_Q = p.QFLAG * p.VFLAG
        p.Q0 = np.select([p.by_Q == 1, p.QFLAG == 1], [at.reactive_power, at.voltage - self.bias()], p.Q0)
        p.Q_integral0, p.V_integral0 = np.where(p.by_Q, at.voltage, p.VMAX), p.QFLAG * at.reactive_command
        p.resting_power = at.power
        return {"active_reference": p.P0, "reactive_reference": p.Q0}

    def output(self, at: Signals) -> tuple[Array, Array]:
        p, xp = self.p, self.xp
        voltage = self.lag("V", at.voltage, p.Trv)
        dip = self.below(at.voltage, p.Vdip) + self.below(p.Vup, at.voltage)
        most_Ip = self.ceiling("p", voltage)
        order = self.power_order(at.active_reference, Limits("PMIN", "PMAX"), dip)
        Ip = self.active_within(self.active_current(at, self.as_current(order, voltage), dip, most_Ip), most_Ip)
        most_Iq = xp.minimum(self.ceiling("q", voltage), self.room_beside(p.PQFLAG * Ip))
        Iq = self.reactive_current(at, voltage, dip, most_Iq) + self.injection(voltage, dip)
        Iq = self.between(Iq, -most_Iq, most_Iq)
        return self.active_within(Ip, self.room_beside((1 - p.PQFLAG) * Iq)), Iq

    def reactive_current(self, at: Signals, voltage: Array, dip: Array, most: Array) -> Array:
        """It follows the demand, or with QFLAG = 1 a PI holds a voltage, which with VFLAG = 1 another PI sets."""
        p, xp = self.p, self.xp
        at_power_factor = p.Q0 + p.Q_per_P * (self.lag("P", at.power, p.Tp * p.PFFLAG) - p.resting_power)
        demand = xp.where(p.PFFLAG == 1, at_power_factor, at.reactive_reference)
        direct = self.lag("Iq", self.as_current(demand, voltage), self.memory(p.Tiq) * (1 - p.QFLAG), frozen=dip)
        # A block that is switched out rests at its limit, so that the start has none to widen.
        error = p.by_Q * (self.clip(xp.where(p.by_Q == 1, demand, p.QMax), Limits("QMin", "QMax")) - at.reactive_power)
        wanted = self.pi("Q_integral", error, p.Kqp, p.Kqi * p.by_Q, Limits("VMIN", "VMAX"), dip)
        wanted = self.clip(xp.where(p.QFLAG > p.VFLAG, demand + self.bias(), wanted), Limits("VMIN", "VMAX"))
        regulated = self.pi("V_integral", wanted - voltage, p.Kvp, p.Kvi * p.QFLAG, Limits(-1.0, 1.0, most), dip)
        return xp.where(p.QFLAG == 1, regulated, direct)

    def bias(self) -> Signal:
        return 0.0

    def ceiling(self, axis: str, voltage: Array) -> Array:
        """The limit of the active current, p, or of the reactive one, q, taken alone."""
        return self.p.Imax

    def active_current(self, at: Signals, Ip: Array, dip: Array, most: Array) -> Array:
        return Ip

    def injection(self, voltage: Array, dip: Array) -> Array:
        return self.voltage_support(voltage) - self.p.resting_support


class _WithTables(REECB1):
    """The tables VDL1 and VDL2 lower the limits of Iq and Ip with the voltage. A table of zeros is no limit."""

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        for axis in "qp":
            yield from table_violations(p, f"V{axis}", f"I{axis}", _POINTS)

    def start(self, at: Signals) -> dict[str, Array]:
        """The parameters VDL1 and VDL2 lift the whole of a table."""
        for name, axis, current in (("VDL1", "q", at.reactive_command), ("VDL2", "p", at.active_command)):
            setattr(self.p, name, NO_LIMIT * ~np.any(self.table(axis)[1], axis=0))
            self.widen(name, np.abs(current) - interpolated(np, at.voltage, *self.table(axis)), +1)
        return super().start(at)

    def ceiling(self, axis: str, voltage: Array) -> Array:
        lift = self.p.VDL1 if axis == "q" else self.p.VDL2
        return self.xp.minimum(interpolated(self.xp, voltage, *self.table(axis)) + lift, self.p.Imax)

    def table(self, axis: str) -> list[list[Array]]:
        return table_of(self.p, f"V{axis}", f"I{axis}", _POINTS)


class REECA1(_WithTables):
    """Wind. It supports the voltage only in a dip, and tables lower its limits of current.

    After a dip it injects Iqfrz for Thld, or goes on as in the dip for −Thld, and holds its active command for Thld2.
    There is no drive train, so PFLAG has no effect.
    """

    values = (
        "Bus PFFLAG VFLAG QFLAG PFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Iqfrz Thld Thld2 Tp QMax QMin "
        f"VMAX VMIN Kqp Kqi Kvp Kvi Vbias Tiq dPmax dPmin PMAX PMIN Imax Tpord {_TABLES}"
    )
    unused = "PFLAG"
    leads = "Thld"

    def bias(self) -> Signal:
        return self.p.Vbias

    def active_current(self, at: Signals, Ip: Array, dip: Array, most: Array) -> Array:
        p, held = self.p, self.off_delay("active_hold", dip, self.p.Thld2)
        last = self.lag("held_Ip", self.active_within(Ip, most), STEP_TIME * (p.Thld2 > 0), frozen=held)
        return Ip + held * (last - Ip)

    def injection(self, voltage: Array, dip: Array) -> Array:
        p, support = self.p, self.voltage_support(voltage)
        held = self.off_delay("reactive_hold", dip, abs(p.Thld))
        return dip * support + held * self.xp.where(p.Thld > 0, p.Iqfrz, support)


class REECC1(_WithTables):
    """A battery: REECB1 that can draw power, with the tables of REECA1. It stops at SOCmin and at SOCmax.

    Its charge follows only the change of power since the start, so that the power flow is a state of rest.
    """

    values = f"{REECB1.values} {_TABLES} T SOCini SOCmax SOCmin"
    requires = f"{REECB1.requires}, T > 0, SOCmin <= SOCini, SOCini <= SOCmax"
    stores = True

    @classmethod
    def ignored(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str]]:
        yield from super().ignored(p)
        soon = p.T * np.minimum(p.SOCini - p.SOCmin, p.SOCmax - p.SOCini) < _LONG_TIME
        yield soon, "the charge that the starting power takes or gives"

    def start(self, at: Signals) -> dict[str, Array]:
        p = self.p
        p.charge0 = p.SOCini
        self.widen("SOCmin", p.SOCini - _CHARGE_WIDTH * (at.active_command > 0), -1)
        self.widen("SOCmax", p.SOCini + _CHARGE_WIDTH * (at.active_command < 0), +1)
        return super().start(at)

    def active_current(self, at: Signals, Ip: Array, dip: Array, most: Array) -> Array:
        p = self.p
        charge = self.integrator("charge", (p.resting_power - at.power) / p.T, Limits("SOCmin", "SOCmax"))
        room = self.xp.where(Ip > 0, charge - p.SOCmin, p.SOCmax - charge)
        return Ip * self.xp.minimum(room / _CHARGE_WIDTH, 1.0)
