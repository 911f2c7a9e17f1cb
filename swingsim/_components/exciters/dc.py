"""The exciters with a DC commutator machine, which differ in little but their limits."""

from typing import ClassVar

import numpy as np

from swingsim._base.arrays import Array
from swingsim._components.component import Signals
from swingsim._components.diagram import Limits
from swingsim._components.exciters.exciter import RotatingExciter


class IEEEX1(RotatingExciter):
    values = "TR KA TA TB TC VRMAX VRMIN KE TE KF TF SWITCH E1 SE1 E2 SE2"
    bus_fed: ClassVar[bool] = False  # whether the regulator's limits fall with the terminal voltage
    floor: ClassVar[Limits | None] = None

    def resting_error(self, at: Signals) -> Array:
        """A VRMAX of 0 asks for the one that gives E2, and a KE of 0 for the one that starts VR at VRMAX/10."""
        p, Efd = self.p, at.field_voltage
        ceiling = (p.SE2 + np.maximum(p.KE, 0)) * p.E2
        p.VRMIN, p.VRMAX = np.where(p.VRMAX == 0, (-ceiling, ceiling), (p.VRMIN, p.VRMAX))
        p.KE = np.where(p.KE == 0, (p.VRMAX / 10 - self.saturation(Efd)) / Efd, p.KE)
        p.Efd0 = Efd
        return (p.KE * Efd + self.saturation(Efd)) / p.KA

    def output(self, at: Signals) -> Array:
        p, Efd = self.p, self.clip(self.state("Efd"), self.floor)
        signal = self.compensator(self.error(at) - self.washout("Vf", Efd, p.KF, p.TF))
        VR = self.lag("VR", p.KA * signal, p.TA, Limits("VRMIN", "VRMAX", at.voltage if self.bus_fed else 1.0))
        return self.integrator("Efd", (VR - p.KE * Efd - self.saturation(Efd)) / p.TE, self.floor)

    def compensator(self, signal: Array) -> Array:
        return self.lead_lag("lead_lag", signal, self.p.TC, self.p.TB)


class IEEET1(IEEEX1):
    values = "TR KA TA VRMAX VRMIN KE TE KF TF SWITCH E1 SE1 E2 SE2"

    def compensator(self, signal: Array) -> Array:
        return signal


class ESDC1A(IEEEX1):
    floor = Limits(0.0, np.inf)


class ESDC2A(ESDC1A):
    bus_fed = True


class EXDC2(IEEEX1):
    bus_fed = True

    def output(self, at: Signals) -> Array:
        return super().output(at) * (1 + at.slip)
