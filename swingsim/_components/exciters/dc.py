"""The exciters with a DC commutator machine, which differ in little but their limits."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from swingsim._base.arrays import Array
from swingsim._components.component import Signals
from swingsim._components.diagram import Limits
from swingsim._components.exciters.exciter import RotatingExciter


class IEEEX1(RotatingExciter):
    """DC, with fixed limits on VR."""

    values = "TR KA TA TB TC VRMAX VRMIN KE TE KF TF SWITCH E1 SE1 E2 SE2"
    unused = "SWITCH"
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
        limits = Limits("VRMIN", "VRMAX", at.voltage if self.bus_fed else 1.0)
        VR = self.with_feedback(
            lambda error: self.lag("VR", p.KA * self.compensator(error), p.TA, limits), self.error(at), Efd
        )
        return self.integrator("Efd", (VR - p.KE * Efd - self.saturation(Efd)) / p.TE, self.floor)

    def with_feedback(self, regulator: Callable[[Array], Array], error: Array, Efd: Array) -> Array:
        return regulator(error - self.washout("Vf", Efd, self.p.KF, self.p.TF))

    def compensator(self, signal: Array) -> Array:
        return self.lead_lag("lead_lag", signal, self.p.TC, self.p.TB)


class IEEET1(IEEEX1):
    """IEEEX1 with no lead-lag."""

    values = "TR KA TA VRMAX VRMIN KE TE KF TF SWITCH E1 SE1 E2 SE2"

    def compensator(self, signal: Array) -> Array:
        return signal


class IEEET2(IEEET1):
    """IEEET1 with its rate feedback from VR, through two lags."""

    values = "TR KA TA VRMAX VRMIN KE TE KF TF1 TF2 E1 SE1 E2 SE2"

    def with_feedback(self, regulator: Callable[[Array], Array], error: Array, Efd: Array) -> Array:
        return self.with_lagged_feedback(regulator, error)


class ESDC1A(IEEEX1):
    """IEEEX1 that keeps the field voltage from going negative."""

    floor = Limits(0.0, np.inf)


class ESDC2A(ESDC1A):
    """ESDC1A with its limits times the terminal voltage."""

    bus_fed = True


class EXDC1(IEEEX1):
    """IEEEX1 with its output times the speed, as in PSLF and GridPACK."""

    def output(self, at: Signals) -> Array:
        return super().output(at) * (1 + at.slip)


class EXDC2(EXDC1):
    """EXDC1 with its limits times the terminal voltage."""

    bus_fed = True
