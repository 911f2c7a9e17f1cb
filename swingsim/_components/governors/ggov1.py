"""GGOV1: the general governor, in which the lowest of three controllers sets the fuel (IEEE PES-TR1)."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools
from swingsim._components.component import Governor, Signals, one_of
from swingsim._components.diagram import STEP_TIME, Limits


class GGOV1(Governor):
    """General. Of its three controllers, those that are not the lowest track the fuel request.

    The request stops at 1, whatever Vmax is. The delay Teng is its Padé approximation of second order. Rup and Rdown
    have no effect, since they act on changes of Ldref.
    """

    values = (
        "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc Teng Tfload "
        "Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup Rdown"
    )
    unused = "Rup Rdown"
    requires = (
        "R >= 0, maxerr >= 0, minerr <= 0, Kpgov >= 0, Kigov >= 0, Kdgov >= 0, Vmin <= Vmax, Tact > 0, Kturb > 0, "
        "Kpload >= 0, Kiload >= 0, Ropen >= 0, Rclose <= 0, Aset >= 0, Ka >= 0, db >= 0"
    )
    leads = "Tc"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield one_of(p, "Rselect", -2, -1, 0, 1)
        yield one_of(p, "Flag", 0, 1)
        yield (p.Kdgov > 0) & (p.Tdgov == 0), "Tdgov", "above 0 where Kdgov is"

    def start(self, at: Signals) -> None:
        p = self.p
        p.rating = np.where(p.Trate > 0, p.Trate / p.MBASE, 1.0)
        p.Pset, p.reset0, p.derivative0 = at.power / p.rating, 0 * p.R, 0 * p.R
        p.valve0 = p.request0 = p.governor0 = p.limiter0 = at.mechanical_power / p.rating / p.Kturb + p.Wfnl
        p.Pref = p.R * np.select([p.Rselect == 1, p.Rselect < 0], [p.Pset, p.valve0])
        p.Vmax = np.minimum(p.Vmax, 1.0)
        # With no proportional gain, the load limiter adds to the request of one time step before.
        p.load_gain = np.maximum(p.Kpload, STEP_TIME * p.Kiload)
        self.widen("Ldref", at.mechanical_power / p.rating, +1)

    def output(self, at: Signals) -> Array:
        p, xp, valve = self.p, self.xp, self.state("valve")
        fuel = valve * (1 + p.Flag * at.slip)
        request = self.request(at, fuel)
        self.integrator("valve", self.between((request - valve) / p.Tact, p.Rclose, p.Ropen))
        drive = p.Kturb * (fuel - p.Wfnl)
        delayed = drive - p.Teng * self.second_order("engine", (drive, 0.0), p.Teng / 2, p.Teng**2 / 12)[1]
        return p.rating * (self.lead_lag("turbine", delayed, p.Tc, p.Tb) - xp.maximum(p.Dm, 0.0) * at.slip)

    def request(self, at: Signals, fuel: Array) -> Array:
        p, xp = self.p, self.xp
        power = self.lag("power", at.power / p.rating, p.Tpelec)
        reset = self.integrator("reset", p.Pset - power, Limits(-1.1, 1.1, p.R), gain=p.Kimw)
        signal = p.Pref + reset - at.slip - p.R * ((p.Rselect == 1) * power + (p.Rselect == -1) * self.state("valve"))

        heat = self.lead_lag("shield", fuel * abs(1 + at.slip) ** xp.minimum(p.Dm, 0.0), p.Tsa, p.Tsb)
        margin = p.Ldref / p.Kturb + p.Wfnl - self.lag("temperature", heat, p.Tfload)
        by_load = xp.where(p.load_gain > 0, p.load_gain * margin + self.state("limiter"), np.inf)
        acceleration = self.washout("acceleration", at.slip, 1.0, p.Ta)
        by_acceleration = xp.where(p.Ka > 0, self.state("request") + p.Ka * STEP_TIME * (p.Aset - acceleration), np.inf)

        # The droop on the request itself (Rselect = −2) is an algebraic loop.
        droop, derivative = p.R * (p.Rselect == -2), p.Kdgov / xp.where(p.Tdgov == 0, 1.0, p.Tdgov)
        gain, held = p.Kpgov + derivative, self.state("governor") - derivative * self.state("derivative")
        by_speed = held + gain * self.limited(signal - droop * held, 1 + droop * gain)
        request = self.clip(xp.minimum(by_speed, xp.minimum(by_load, by_acceleration)), Limits("Vmin", "Vmax"))

        error = self.limited(signal - droop * request, 1.0)
        self.washout("derivative", error, p.Kdgov, p.Tdgov)
        unmet = (request - held - gain * error) / xp.maximum(p.Kpgov, STEP_TIME * p.Kigov + 1e-12)
        self.integrator("governor", error + unmet, gain=p.Kigov)
        tracking = p.Kiload / xp.where(p.load_gain == 0, 1.0, p.load_gain)
        self.integrator("limiter", request - self.state("limiter"), gain=tracking)
        self.lag("request", request, STEP_TIME * (p.Ka > 0))
        return request

    def limited(self, error: Array, divisor: Array | float) -> Array:
        """The error after its dead band and its limits."""
        p = self.p
        return self.between(self.dead_band(error, -p.db, p.db) / divisor, p.minerr, p.maxerr)
