"""What the machines with a field winding share: the d axis, saturation, and the start (Sauer and Pai, chapter 3)."""

from collections.abc import Iterator
from functools import cached_property
from types import SimpleNamespace
from typing import ClassVar

import numpy as np

from swingsim._base.arrays import Array, Bools, Complexes, Floats
from swingsim._components.component import Signals, Source, identifier
from swingsim._components.curves import magnitude, quadratic, quadratic_through


class WoundRotor(Source):
    """The voltage behind X''d is the subtransient flux, E''q − jE''d, and the current is Iq − jId."""

    has_field = True
    exponential: ClassVar[bool] = False
    requires = (
        "H >= 0, D >= 0, T'do > 0, T''do > 0, T''qo > 0, X''d > 0, X'd >= X''d, Xd >= X'd, Xq >= X''d, Xl >= 0, "
        "Xl < X'd, S(1.0) >= 0, S(1.2) >= 0"
    )

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield (p.S12 > 0) & (p.S12 < p.S10), "S(1.2)", "at least S(1.0)"

    def start(self, emf: Complexes, terminal: Complexes, current: Complexes) -> Floats:
        p, saturates = self.p, self.p.S10 * self.p.S12 > 0
        if self.exponential:
            p.A, p.B = np.log((p.S12 + ~saturates) / (p.S10 + ~saturates)) / np.log(1.2) * saturates, p.S10 * saturates
        else:
            p.A, p.B = quadratic_through(1.0, p.S10, 1.2, p.S12)
        q_axis = emf * (1 + self.q_saturation(self.saturation_at(np.abs(emf)))) + 1j * (p.Xq - p.Xppd) * current
        emf, current = (phasor * np.abs(q_axis) / q_axis for phasor in (emf, current))
        p.Epq0 = emf.real - (p.Xpd - p.Xppd) * current.imag
        p.psi_kd0 = p.Epq0 + (p.Xpd - p.Xl) * current.imag
        self.start_q_axis(-emf.imag, current.real)
        return np.angle(q_axis)

    def emf(self) -> Array:
        return self.Eppq - 1j * self.Eppd

    def field_current(self, current: Array) -> Array:
        p, damper = self.p, self._damper(current) * (self.p.Xpd - self.p.Xppd) / (self.p.Xpd - self.p.Xl) ** 2
        return self.state("Epq") + (p.Xd - p.Xpd) * (damper - current.imag) + self.d_saturation()

    def advance(self, at: Signals) -> None:
        self.integrator("Epq", (at.field_voltage - at.field_current) / self.p.Tpdo)
        self.integrator("psi_kd", self._damper(at.current) / self.p.Tppdo)
        self.advance_q_axis(at.current.real, self.q_saturation(self.saturation) * self.Eppd)

    @cached_property
    def Eppq(self) -> Array:
        share = (self.p.Xppd - self.p.Xl) / (self.p.Xpd - self.p.Xl)
        return share * self.state("Epq") + (1 - share) * self.state("psi_kd")

    @cached_property
    def saturation(self) -> Array:
        return self.saturation_at(magnitude(self.xp, self.emf()))

    def saturation_at(self, flux: Array) -> Array:
        """S, which is B·flux^A in the exponential form."""
        flux = self.xp.maximum(flux, 1e-3)
        return self.p.B * flux**self.p.A if self.exponential else quadratic(self.xp, flux, self.p.A, self.p.B) / flux

    def d_saturation(self) -> Array:
        """The field current that saturation takes."""
        return self.saturation * self.Eppq

    def q_saturation(self, saturation: Array) -> Array:
        return saturation * (self.p.Xq - self.p.Xl) / (self.p.Xd - self.p.Xl)

    @property
    def Eppd(self) -> Array:
        raise NotImplementedError

    def start_q_axis(self, Eppd: Floats, Iq: Floats) -> None:
        raise NotImplementedError

    def advance_q_axis(self, Iq: Array, saturation: Array) -> None:
        raise NotImplementedError

    def _damper(self, current: Array) -> Array:
        return self.state("Epq") - self.state("psi_kd") + (self.p.Xpd - self.p.Xl) * current.imag


def transient_q_faults(p: SimpleNamespace, subtransient: str) -> Iterator[tuple[Bools, str, str]]:
    """The checks of X'q, which T'qo = 0 leaves without effect."""
    yield (p.Tpqo > 0) & (p.Xpq < getattr(p, identifier(subtransient))), "X'q", f"at least {subtransient}"
    yield (p.Tpqo > 0) & (p.Xq < p.Xpq), "Xq", "at least X'q"
    yield np.where(p.Tpqo > 0, p.Xpq, p.Xq) <= p.Xl, "Xl", "below X'q"
