"""The dynamics near a locked state, in coordinates that leave out its symmetry."""

from functools import cached_property

import numpy as np
from scipy.linalg import eigvals, eigvalsh
from scipy.sparse import csc_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from swingsim._base.arrays import Complexes, Floats
from swingsim._systems.linear import Solve, arc_slopes, dense_laplacian, factorize, sparse_laplacian
from swingsim._systems.phase import PhaseSystem
from swingsim._systems.system import System

_STIFF = 1e3


class Linearization:
    """ẋ = Jx among the entries of the state that move, which make a *full* vector.

    With no fixed node, turning all angles changes nothing, so a *reduced* vector measures them from the first. With no
    damping either, the same holds for the frequencies. That removes the zero eigenvalues of the symmetry by
    construction.
    """

    def __init__(self, system: System, state: Floats) -> None:
        self.system, self.state = system, system.completed(state)
        self.free, self.rotates, nodes = np.flatnonzero(~system.fixed), system.rotates, system.layout.nodes
        self.full_size = int(system.moves.sum())
        self._blocks = [slice(0, nodes), slice(nodes, 2 * nodes)][: self.rotates + system.scales.undamped_rotation]
        self._kept = np.delete(np.arange(self.full_size), [block.start for block in self._blocks])
        self.size = len(self._kept)
        self.bulk_rate, self.top_rate = system.scales.bulk_rate, system.scales.top_rate
        self._precision = float(64 * np.finfo(float).eps * np.sqrt(self.size + 100))

    @property
    def slow_limit(self) -> float:
        """Eigenvalues up to this size are *slow*. The rounding of the faster ones is kept away from them."""
        return self.top_rate

    @property
    def rounding(self) -> float:
        return self._precision * self.slow_limit

    def doubt(self, eigenvalues: Complexes) -> Floats:
        """How far from zero the real part of each eigenvalue must be for its sign to count."""
        size = np.abs(eigenvalues)
        rounding = np.where(size > self.slow_limit, self._precision * self.top_rate, self.rounding)
        return rounding + 1e-10 * size + self.system.jacobian_error * self.bulk_rate

    def eigenvalues(self) -> Complexes:
        return eigvals(self.matrix(), overwrite_a=True, check_finite=False)

    @cached_property
    def jacobian(self) -> csr_array:
        return self.system.jacobian(self.state)

    def eigenvectors_near(self, shift: complex, start: Complexes) -> tuple[Complexes, Complexes]:
        """Full right and left vectors, after one step of inverse iteration from `start`."""
        factors = splu(csc_array(self.jacobian - shift * eye_array(self.full_size)))
        return factors.solve(start), factors.solve(start, "T")

    def matrix(self) -> Floats:
        """The dense Jacobian in reduced coordinates."""
        return self.reduce(self.jacobian.toarray()[:, self._kept])

    def reduce(self, full: np.ndarray) -> np.ndarray:
        """Reduced vectors from full ones, along the first axis."""
        shifted = full.copy()
        for block in self._blocks:
            shifted[block] -= full[block.start]
        return shifted[self._kept]

    def lift(self, reduced: np.ndarray) -> np.ndarray:
        """One of the full vectors that reduce to the given ones."""
        full = np.zeros((self.full_size, *reduced.shape[1:]), reduced.dtype)
        full[self._kept] = reduced
        return full


class SwingLinearization(Linearization):
    """That of the phase model, M ẍ + D ẋ + L x = 0, whose second-order form halves the work."""

    def __init__(self, system: PhaseSystem, state: Floats) -> None:
        super().__init__(system, state)
        self.parameters, self.slopes = system.parameters, arc_slopes(system.parameters, system.law, state)
        self.inertia, self.damping, self.node_rates = (
            system.scales.inertia,
            system.scales.damping,
            system.scales.node_rates,
        )
        self.heavy, self.light = np.flatnonzero(self.inertia > 0), np.flatnonzero(self.inertia == 0)

    @property
    def slow_limit(self) -> float:
        return min(self.top_rate, _STIFF * self.bulk_rate)

    def eigenvalues(self) -> Complexes:
        """All of them. Those of a stiff network span many decades, so the slow ones come from the resolvent."""
        stiff = self.top_rate > self.slow_limit
        friction = self.damping[self.heavy] / self.inertia[self.heavy]
        if not stiff and not len(self.light) and np.ptp(friction) < 1e-15 * friction[0]:
            return self._eigenvalues_of_one_friction(float(friction[0]))
        if not stiff and not len(self.heavy):
            return -self._eigenvalues_of_laplacian(self.damping)
        direct = super().eigenvalues()
        if not stiff or (resolvent := self.resolvent(self.bulk_rate)) is None:
            return direct
        inverse = eigvals(resolvent(np.eye(self.size)), overwrite_a=True, check_finite=False)
        slow = self.bulk_rate + 1 / inverse[np.abs(inverse) * self.slow_limit > 1]
        return np.concatenate([slow, direct[np.argsort(np.abs(direct - self.bulk_rate))][len(slow) :]])

    def _eigenvalues_of_one_friction(self, friction: float) -> Complexes:
        """With one d/m = c, each eigenvalue μ of L/m gives λ² + cλ + μ = 0. That matrix has half the size."""
        stiffness = self._eigenvalues_of_laplacian(self.inertia)
        fast = -friction / 2 - np.sqrt(friction**2 / 4 - stiffness)
        return np.concatenate([fast, stiffness / fast, [-friction] * self.rotates])

    def _eigenvalues_of_laplacian(self, weight: Floats) -> Complexes:
        """Those of L/weight, less the zero of a common rotation. Without losses it has a symmetric form."""
        matrix = dense_laplacian(self.parameters, self.slopes)[np.ix_(self.free, self.free)]
        if np.array_equal(matrix, matrix.T):
            values = eigvalsh(matrix / np.sqrt(np.outer(weight, weight)), check_finite=False) + 0j
            return np.delete(values, np.abs(values).argmin()) if self.rotates else values
        matrix /= weight[:, None]
        return eigvals(matrix[1:, 1:] - matrix[0, 1:] if self.rotates else matrix, check_finite=False)

    @cached_property
    def laplacian(self) -> csr_array:
        return sparse_laplacian(self.parameters, self.slopes)[self.free][:, self.free]

    def pencil(self, eigenvalue: complex) -> csr_array:
        """λ² M + λ D + L."""
        return self.laplacian + diags_array(eigenvalue * (eigenvalue * self.inertia + self.damping))

    def eigenvectors_near(self, shift: complex, start: Complexes) -> tuple[Complexes, Complexes]:
        factors, heavy = splu(csc_array(self.pencil(shift))), self.heavy
        right, left = (factors.solve(start[: len(self.free)], side) for side in "NT")
        on_angles = left * (shift * self.inertia + self.damping)
        return np.r_[right, shift * right[heavy]], np.r_[on_angles, (left * self.inertia)[heavy]]

    def resolvent(self, shift: complex) -> Solve | None:
        """(Jacobian − shift)⁻¹ on reduced vectors, by one sparse factorisation of the pencil."""
        solve, nodes = factorize(self.pencil(shift)), len(self.free)
        if solve is None:
            return None

        def apply(reduced: np.ndarray) -> np.ndarray:
            full = self.lift(reduced.reshape(self.size, -1))
            force = (self.damping + shift * self.inertia)[:, None] * full[:nodes]
            force[self.heavy] += self.inertia[self.heavy, None] * full[nodes:]
            angles = -solve(force)
            solution = np.concatenate([angles, (full[:nodes] + shift * angles)[self.heavy]])
            return self.reduce(solution).reshape(reduced.shape)

        return apply


def linearize(system: System, state: Floats) -> Linearization:
    return SwingLinearization(system, state) if isinstance(system, PhaseSystem) else Linearization(system, state)
