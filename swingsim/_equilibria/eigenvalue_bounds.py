"""Where the eigenvalues of a large network can lie, without computing any.

Scale the rows of λ² M + λ D + L by positive weights, and split L into its symmetric part S and its skew part N. An
eigenvector x then gives m λ² + d λ + k + i n = 0, with the real numbers m = x*Mx, d = x*Dx, k = x*Sx and i n = x*Nx.
The weights are the left null vector of L, which leaves in N only what the losses drive around cycles.
"""

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from swingsim._base.arrays import Floats
from swingsim._equilibria.linearization import SwingLinearization
from swingsim._systems.linear import factorize, sparse_laplacian

_PART = 0.9


class EigenvalueBounds:
    def __init__(self, linear: SwingLinearization) -> None:
        self._linear = linear
        weight = _left_null_vector(linear)
        self._balanced = weight is not None
        weight = np.ones(len(linear.free)) if weight is None else weight
        scaled = diags_array(weight) @ linear.laplacian
        self._symmetric, self._skew = (scaled + scaled.T) / 2, (scaled - scaled.T) / 2
        self._inertia, self._damping = weight * linear.inertia, weight * linear.damping
        self._diagonal = linear.laplacian.diagonal()
        self._radius = abs(linear.laplacian).sum(axis=1) - np.abs(self._diagonal)
        self.none_unstable = self._proves_stability()

    def rightmost(self) -> float:
        """A bound on the real parts, from Gershgorin's theorem."""
        if self.none_unstable:
            return 0.0
        linear = self._linear
        first_order = (self._radius - self._diagonal)[linear.light] / linear.damping[linear.light]
        return float(max(first_order.max(initial=0.0), linear.node_rates[linear.heavy].max(initial=0.0)))

    def highest(self, real_part: float) -> float:
        """A bound on |Im λ| where Re λ ≥ `real_part`: Gershgorin's, or |n| / (d + 2 m Re λ) where that is less."""
        linear, light = self._linear, self._linear.light
        gap = np.maximum(self._diagonal[light] + real_part * linear.damping[light], 0.0)
        first_order = np.sqrt(np.maximum(self._radius[light] ** 2 - gap**2, 0.0)) / linear.damping[light]
        bound = max(first_order.max(initial=0.0), linear.node_rates[linear.heavy].max(initial=0.0))
        friction = self._damping + 2 * real_part * self._inertia
        if not (friction > 0).all():
            return float(bound)
        bound = min(bound, (abs(self._skew) @ friction**-0.5 * friction**-0.5).max())
        ratio = (self._inertia / friction).max()
        if real_part < 0 < ratio and bound > 0 and self._stiffness_prevails(friction, _PART):
            # Then m (Im λ)² ≤ _PART·k, and the real part of the equation gives k ≤ m (Im λ)² − d Re λ.
            bound = min(bound, np.sqrt(-real_part * (self._damping / friction).max() * _PART / (1 - _PART) / ratio))
        return float(bound)

    def _proves_stability(self) -> bool:
        """Without inertia, rising couplings suffice. With it, a root with Re λ ≥ 0 would need m n² ≥ d² k."""
        linear = self._linear
        if not len(linear.heavy) and (linear.slopes >= 0).all():
            return True
        if abs(self._skew).max() <= 1e-13 * abs(self._symmetric).max():
            # Then n = 0, and k > 0 suffices, with any damping or none.
            return self._stiffness_prevails(np.full(len(self._inertia), np.inf), 1.0)
        return bool(linear.damping.all()) and self._stiffness_prevails(self._damping, 1.0)

    def _stiffness_prevails(self, friction: Floats, part: float) -> bool:
        """Whether m n² < part·f² k for every x, with f = x*Fx. It follows from part·S − max(M/F) Nᵀ F⁻¹ N > 0."""
        linear = self._linear
        # Hubs would make the product dense.
        if (linear.rotates and not self._balanced) or (np.diff(linear.laplacian.indptr) ** 2.0).sum() > 2e7:
            return False
        drive = (self._inertia / friction).max() * (self._skew.T @ diags_array(1 / friction) @ self._skew)
        margin = part * self._symmetric - drive
        return _positive_definite(csc_array(margin[1:, 1:] if linear.rotates else margin))


def _left_null_vector(linear: SwingLinearization) -> Floats | None:
    """w > 0 with wᵀL = 0 at the free nodes, and w = 1 at the fixed ones or else at the first. None if there is none."""
    transposed = sparse_laplacian(linear.parameters, linear.slopes).T.tocsr()
    weight = np.ones(transposed.shape[0])
    unknown = linear.free[1:] if linear.rotates else linear.free
    weight[unknown] = 0.0
    solve = factorize(transposed[unknown][:, unknown])
    if solve is None:
        return None
    weight[unknown] = solve(-(transposed @ weight)[unknown])
    weight = weight[linear.free]
    return weight if np.isfinite(weight).all() and weight.min() > 1e-10 * weight.max() > 0 else None


def _positive_definite(matrix: csc_array) -> bool:
    """Elimination along the diagonal meets only positive pivots."""
    try:
        factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool(np.array_equal(factors.perm_r, factors.perm_c) and (factors.U.diagonal() > 0).all())
