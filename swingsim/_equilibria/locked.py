"""The locked states of any system: all angles turn at one frequency, and all else stands still."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, diags_array, hstack

from swingsim._base.arrays import Floats
from swingsim._equilibria.balance import Balance
from swingsim._equilibria.newton import Corrector, Root, newton
from swingsim._network.angles import wrap
from swingsim._systems.linear import factorize
from swingsim._systems.phase import PhaseSystem
from swingsim._systems.scales import TimeScales
from swingsim._systems.system import System


class LockedState(NamedTuple):
    """Angles that all turn at `sync_frequency`, and the system's other states.

    `residual` is the largest |P − Σ h − Ω d| at a free node of the phase model, and else the largest rate.
    """

    theta: Floats
    sync_frequency: float
    residual: float = 0.0
    others: Floats = np.zeros(0)

    @property
    def vector(self) -> Floats:
        return np.concatenate([self.theta, np.full(len(self.theta), self.sync_frequency), self.others])


class CoMovingRates:
    """rates(x) = Ω·rotation. The unknowns are a whole state vector, and the surplus is Ω."""

    def __init__(self, system: System, scales: TimeScales | None = None) -> None:
        self._system, self._moves, self._nodes = system, system.moves, system.layout.nodes
        self._scales = scales = scales or system.scales
        self._units = system.layout.scale.copy()
        self._units[system.layout.frequency] = scales.rate
        self.scale = self._units * max(scales.fastest_rate, scales.rate)

    def mismatch_at(self, state: Floats) -> tuple[Floats, float]:
        rates, rotation = self._system.rates(state), self._system.rotation
        frequency = float(rates @ rotation) / self._nodes
        return rates - frequency * rotation, frequency

    def corrector_at(self, state: Floats) -> Corrector | None:
        system, matrix = self._system, self._system.jacobian(state)
        if self._scales.undamped_rotation:
            # Any common frequency would do. Damping at one node, in the Jacobian alone, keeps the one there is.
            matrix = matrix - diags_array(self._scales.rate * (np.arange(matrix.shape[0]) == self._nodes))
        # An integrator behind a dead band, or one that drives nothing, may rest anywhere. It stays where it is.
        size = abs(matrix)
        idle = (size.sum(axis=0) == 0) | (size.sum(axis=1) == 0)
        idle &= np.flatnonzero(self._moves) >= 2 * self._nodes
        matrix = matrix - diags_array(self._scales.rate * idle)
        if system.rotates:
            # The first angle is grounded, and Ω takes its column.
            matrix = hstack([csc_array(system.rotation[self._moves, None]), matrix.tocsc()[:, 1:]])
        if not np.isfinite(matrix.data).all() or (solve := factorize(matrix)) is None:
            return None

        def correction(mismatch: Floats) -> Floats:
            change = np.zeros(len(mismatch))
            change[self._moves] = -solve(mismatch[self._moves])
            change[0] *= not system.rotates
            return change - system.rotation * change[: self._nodes].mean()

        return correction

    def spread(self, change: Floats) -> Floats:
        """A change of the state as that across each line, and that of the other states in their own units."""
        topology, others = self._system.topology, (change / self._units)[self._nodes :]
        return np.r_[change[topology.start] - change[topology.end], others / 2]

    def width(self, change: Floats) -> float:
        return float(np.abs(self.spread(change)).max())

    def tolerance(self, state: Floats) -> float:
        return 1e-13 * (10 + float(np.abs(state / self._units).max()))

    def accelerates(self, surplus: float) -> bool:
        return False

    def residual_at(self, state: Floats) -> tuple[Floats, float]:
        return self.mismatch_at(state)


def locking_equations(system: System) -> Balance | CoMovingRates:
    """The phase model's own equations have the angles as their only unknowns."""
    return Balance(system.parameters, system.law) if isinstance(system, PhaseSystem) else CoMovingRates(system)


def root_near(system: System, state: Floats) -> Root:
    """Newton's method from a state vector, or from its angles. The surplus that is left is that which accelerates."""
    equations = locking_equations(system)
    root = newton(equations, unknowns_of(system, state))
    return root._replace(surplus=root.surplus * (root.converged and equations.accelerates(root.surplus)))


def polish(system: System, state: Floats) -> LockedState | None:
    """The locked state near `state` or its angles, on the same turn and with the same mean, if Newton finds one."""
    if not np.isfinite(state).all():
        return None
    theta, start = state[system.layout.theta], state.copy()
    start[system.layout.theta] = wrap(theta)
    root = root_near(system, start)
    if not root.converged or root.surplus:
        return None
    found = locked_state(system, root.point)
    return found._replace(theta=theta + (found.theta - start[system.layout.theta]))


def locked_state(system: System, state: Floats) -> LockedState:
    """A state vector or its angles, with the Ω that suits it best and the residual that is left."""
    residual, sync_frequency = locking_equations(system).residual_at(unknowns_of(system, state))
    layout = system.layout
    return LockedState(
        state[layout.theta], sync_frequency, float(np.abs(residual).max()), system.completed(state)[layout.others]
    )


def unknowns_of(system: System, state: Floats) -> Floats:
    if isinstance(system, PhaseSystem):
        return state[system.layout.theta]
    return np.where(system.moves, system.completed(state), system.layout.join(system.network.theta))
