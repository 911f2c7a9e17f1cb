"""CIM5BL: an induction motor with one cage or two."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools, Complexes, Floats
from swingsim._components.component import Motor, Signals, one_of
from swingsim._components.diagram import Limits

_OPEN = 1e15  # the reactance of a cage that is not there
_SLIPS = np.geomspace(1e-9, 1, 400)[:, None]


class CIM5BL(Motor):
    """With ψ the flux of a cage, i its current, s the slip and I the current that the motor draws,

        dψ/dt = −ω₀(R i + j s ψ),   ψ = XM·I + L i,   2H ds/dt = T₀(1 − s)^D − Re(E conj(I)).

    In type 1 the cages are side by side, and in type 2 they share X1. TNOM is for a motor that is switched on.
    """

    values = "IT RA XA XM R1 X1 R2 X2 E1 SE1 E2 SE2 MBASE PMULT H VI TI TB D TNOM"
    unused = "E1 E2 TI TB TNOM"
    requires = "RA >= 0, XA >= 0, XM > 0, R1 > 0, X1 > 0, R2 >= 0, X2 >= 0, MBASE >= 0, H > 0, D >= 0"

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield one_of(p, "IT", 1, 2)
        yield (p.R2 == 0) != (p.X2 == 0), "X2", "0 just where R2 is"
        yield (p.MBASE == 0) & (p.PMULT <= 0), "PMULT", "above 0 where MBASE is 0"

    @classmethod
    def ignored(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str]]:
        yield p.SE1 * p.SE2 != 0, "the saturation"
        yield p.VI > 0, "the undervoltage relay"

    @classmethod
    def rating(cls, p: SimpleNamespace, mw: Floats) -> Floats:
        return np.where(p.MBASE > 0, p.MBASE, p.PMULT * mw)

    @classmethod
    def impedance(cls, p: SimpleNamespace) -> Complexes:
        return _impedance(p, np.inf)

    @classmethod
    def admittance(cls, p: SimpleNamespace, conductance: Floats) -> Complexes:
        with np.errstate(invalid="ignore"):
            return 1 / _impedance(p, _slip(p, conductance))

    def start(self, emf: Complexes, terminal: Complexes, current: Complexes) -> Floats:
        p, drawn = self.p, -current * np.abs(terminal) / terminal
        p.slip0, p.torque = _slip(p, (-current / terminal).real), -(emf * current.conj()).real
        first, mutual, second = _reactances(p, np.inf).real
        p.G11, p.G12, p.G22 = np.array([second, -mutual, first]) / (first * second - mutual**2)
        flux = 1j * np.array([p.R1, p.R2]) / p.slip0 * _cage_currents(p, p.slip0) * drawn
        (p.psi_q10, p.psi_q20), (p.psi_d10, p.psi_d20) = flux.real, flux.imag
        return np.angle(terminal)

    def emf(self) -> Array:
        p = self.p
        return 1j * p.XM * ((p.G11 + p.G12) * self._flux(1) + (p.G12 + p.G22) * self._flux(2))

    def advance(self, at: Signals) -> None:
        p, slip = self.p, self.state("slip")
        one, two = (self._flux(cage) + p.XM * at.current for cage in (1, 2))
        for cage, resistance, current in ((1, p.R1, p.G11 * one + p.G12 * two), (2, p.R2, p.G12 * one + p.G22 * two)):
            # The frame of the fluxes turns with the bus.
            rate = -p.speed * (resistance * current + 1j * (slip + at.bus_slip) * self._flux(cage))
            self.integrator(f"psi_q{cage}", rate.real, gain=resistance > 0)
            self.integrator(f"psi_d{cage}", rate.imag, gain=resistance > 0)
        load = p.torque * (self.xp.maximum(1 - slip, 1e-9) / (1 - p.slip0)) ** p.D
        self.integrator("slip", (load + (self.emf() * at.current.conj()).real) / (2 * p.H), Limits(-np.inf, 1.0))

    def _flux(self, cage: int) -> Array:
        return self.state(f"psi_q{cage}") + 1j * self.state(f"psi_d{cage}")


def _reactances(p: SimpleNamespace, slip: Floats | float) -> Complexes:
    """L + R/(js): the entries of the first cage, of both, and of the second."""
    mutual = p.XM + p.X1 * (p.IT == 2)
    first, second = p.XM + p.X1 - 1j * (p.R1 / slip), mutual + np.where(p.R2 > 0, p.X2, _OPEN) - 1j * (p.R2 / slip)
    return np.array(np.broadcast_arrays(first, mutual, second))


def _cage_currents(p: SimpleNamespace, slip: Floats | float) -> Complexes:
    """At a steady slip, for each unit of current that the motor draws."""
    first, mutual, second = _reactances(p, slip)
    return -p.XM * np.array([second - mutual, first - mutual]) / (first * second - mutual**2)


def _impedance(p: SimpleNamespace, slip: Floats | float) -> Complexes:
    return p.RA + 1j * (p.XA + p.XM * (1 + _cage_currents(p, slip).sum(axis=0)))


def _slip(p: SimpleNamespace, conductance: Floats) -> Floats:
    """The least slip at which the motor has that conductance, by bisection, or NaN."""
    above = ((1 / _impedance(p, _SLIPS)).real > conductance).argmax(axis=0)
    low, high = _SLIPS[above - 1, 0], _SLIPS[above, 0]
    for _ in range(50):
        middle = (low + high) / 2
        beyond = (1 / _impedance(p, middle)).real > conductance
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.where(above > 0, high, np.nan)
