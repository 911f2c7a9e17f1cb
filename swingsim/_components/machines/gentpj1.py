"""GENTPJ1: WECC's machine of type J, in which saturation lowers every inductance."""

from collections.abc import Iterator
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools, Complexes, Floats
from swingsim._components.component import Signals, Source
from swingsim._components.curves import magnitude, quadratic, quadratic_through
from swingsim._components.machines.wound_rotor import WoundRotor, transient_q_faults


class GENTPJ1(Source):
    """Round rotor, or salient poles where T'qo = 0. Saturation lowers every reactance, and grows with Kis·|I|.

    X''q may differ from X''d. The network is solved by iteration.
    """

    has_field = emf_varies = True
    values = "T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d X''q Xl S(1.0) S(1.2) Kis"
    requires = f"{WoundRotor.requires}, X''q > 0, Xq >= X''q, Kis >= 0".replace("Xq >= X''d, ", "")

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield (p.S12 > 0) & (p.S12 < p.S10), "S(1.2)", "at least S(1.0)"
        yield from transient_q_faults(p, "X''q")

    def start(self, emf: Complexes, terminal: Complexes, current: Complexes) -> Floats:
        p = self.p
        p.A, p.B = quadratic_through(1.0, p.S10, 1.2, p.S12)
        p.Xpq = np.where(p.Tpqo == 0, p.Xq, p.Xpq)
        p.Ra = np.where(np.abs(current) > 1e-6, ((emf - terminal) / current).real, 0.0)
        Sd, Sq = self.saturation(terminal, current)
        q_axis = terminal + (p.Ra + 1j * (p.Xl + (p.Xq - p.Xl) / Sq)) * current
        emf, terminal, current = (phasor * np.abs(q_axis) / q_axis for phasor in (emf, terminal, current))
        flux = emf - self.emf_change(terminal, current)
        p.Eppq0, p.Epq0 = flux.real, flux.real - (p.Xpd - p.Xppd) * current.imag / Sd
        p.Eppd0, p.Epd0 = -flux.imag, (p.Xq - p.Xpq) * current.real / Sq
        return np.angle(q_axis)

    def emf(self) -> Array:
        """E''q − jE''d. On an axis with X' = X'' the two voltages are one."""
        p, where = self.p, self.xp.where
        Eppq = where(p.Xpd > p.Xppd, self.state("Eppq"), self.state("Epq"))
        return Eppq - 1j * where(p.Xpq > p.Xppq, self.state("Eppd"), self.state("Epd"))

    def emf_change(self, terminal: Array, current: Array) -> Array:
        """The network has X''d on both axes, in place of the saturated reactances."""
        p, (Sd, Sq) = self.p, self.saturation(terminal, current)
        d, q = p.Xppd - p.Xl - (p.Xppd - p.Xl) / Sd, p.Xppd - p.Xl - (p.Xppq - p.Xl) / Sq
        return -d * current.imag + 1j * q * current.real

    def saturation(self, terminal: Array, current: Array) -> tuple[Array, Array]:
        """The factors by which the inductances of the d and the q axis fall."""
        p, xp = self.p, self.xp
        flux = magnitude(xp, terminal + (p.Ra + 1j * p.Xl) * current) + p.Kis * magnitude(xp, current)
        excess = quadratic(xp, flux, p.A, p.B) / xp.maximum(flux, 1e-3)
        return 1 + excess, 1 + excess * p.Xq / p.Xd

    def field_current(self, current: Array) -> Array:
        p = self.p
        return self.axis("q", -current.imag, self.factors[0], (p.Xd, p.Xpd, p.Xppd), p.Tppdo)

    def advance(self, at: Signals) -> None:
        p = self.p
        self.integrator("Epq", (at.field_voltage - at.field_current) / p.Tpdo)
        winding = self.axis("d", -at.current.real, self.factors[1], (p.Xq, p.Xpq, p.Xppq), p.Tppqo)
        self.integrator("Epd", -winding / self.xp.where(p.Tpqo > 0, p.Tpqo, 1.0), gain=p.Tpqo > 0)

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        return self.saturation(self.node.terminal, self.node.current)

    def axis(self, name: str, current: Array, factor: Array, reactances: tuple[Array, ...], time: Array) -> Array:
        """Advance the damper of the voltage E''name, and give the current of the winding behind E'name."""
        (X, Xp, Xpp), where = reactances, self.xp.where
        transient, gap = self.state(f"Ep{name}"), Xp - Xpp
        load = where(gap > 0, factor * (transient - self.state(f"Epp{name}")) / where(gap > 0, gap, 1.0), current)
        self.integrator(f"Epp{name}", (load - current) / time, gain=gap)
        return factor * transient + (X - Xp) * load
