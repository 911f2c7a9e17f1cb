"""The time scales of a system. They hold for every state, roughly.

Estimates are rounded to three digits, so that the rounding of a linear algebra library cannot move a step.
"""

# The estimates that cost time are made on first use, which mypy does not accept in place of an attribute.
# mypy: disable-error-code="override"

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from swingsim._base.arrays import Bools, Floats, generic_vector
from swingsim._network.coupling import CouplingLaw
from swingsim._network.parameters import Parameters
from swingsim._systems.layout import StateLayout
from swingsim._systems.linear import factorize, sparse_laplacian
from swingsim._systems.lines import outflow

DENSE_STATES = 1500


class TimeScales:
    """What every choice of a step, a method or a duration rests on. Arrays are over the free nodes."""

    rate: float  # that of a typical node
    bulk_rate: float  # that of the whole, which stiff nodes hardly change
    top_rate: float  # no eigenvalue is larger
    swing_rates: Floats  # the angular frequency of each node alone
    swing_bound: float  # no mode oscillates faster
    decay_bound: float  # no mode that does not oscillate decays faster
    fastest_swing: float  # a closer estimate than the bound, which costs more
    fastest_decay: float
    swings: bool  # whether some mode oscillates
    damped: bool  # whether anything takes energy out
    undamped_rotation: bool  # whether all frequencies can shift together, and nothing brakes them
    unbraked: Bools  # over all nodes: those that only their neighbours can brake
    coasting_time: float  # how long a spinning node, or the whole network, takes to slow by a factor e
    diffusion_time: float  # how long an imbalance takes to spread over the network
    work: int  # about how many terms the rates have

    @property
    def fastest_rate(self) -> float:
        return max(self.decay_bound, self.swing_bound, 1e-300)

    @property
    def widest_stable_step(self) -> float:
        """The longest step at which Tsit5 amplifies nothing.

        Error control alone lets a network at rest take longer ones, until its rounding has grown to the tolerance.
        """
        return 1 / max(self.decay_bound / 3, self.swing_bound, 1e-300)

    @property
    def horizon(self) -> float:
        """A round time that is long against all that is slow."""
        return float(f"{max(60 * self.coasting_time, 100 * self.diffusion_time, 300 / self.rate):.1g}")

    def is_stiff(self, span: float) -> bool:
        """Whether the implicit solver would take one run over `span` at less cost.

        An explicit step is bounded by the fastest rate. An implicit one costs more, but need only follow the swings.
        """
        explicit_cost = span * self.fastest_rate / 3 * (3 + 0.3 * self.work)
        return explicit_cost > (200 + 4 * span * self.swing_bound) * (600 + 4 * self.work)


class SwingScales(TimeScales):
    """Those of swing nodes, from their couplings at full strength."""

    def __init__(self, parameters: Parameters, law: CouplingLaw) -> None:
        self._parameters, self._free, self.work = parameters, ~parameters.fixed, len(parameters.source)
        self._anchored = bool(parameters.fixed.any())
        self.inertia, self.damping = parameters.inertia[self._free], parameters.damping[self._free]
        self.heavy, self.damped = self.inertia > 0, bool(self.damping.any())
        self.unbraked = self._free & (parameters.damping == 0)
        self.undamped_rotation = not (self.damped or self._anchored)
        self.steepest = 1.0  # the largest slope of the coupling function
        if law.function is not None:
            frustration = np.quantile(parameters.frustration, np.linspace(0, 1, 9), method="nearest")[:, None]
            slopes = np.abs(law.slope(np.linspace(-np.pi, np.pi, 513), frustration))
            self.steepest = float(slopes[np.isfinite(slopes)].max(initial=1e-9))
        self._slopes = self.steepest * np.abs(parameters.coupling)
        self._stiffness = outflow(parameters, self._slopes)[self._free]
        # Gershgorin's circles give each node the equation m λ² + d λ + 2k = 0.
        with np.errstate(all="ignore"):
            rings = self.damping**2 < 8 * self.inertia * self._stiffness
            swing = np.sqrt(2 * self._stiffness / self.inertia)
            decay = np.where(self.heavy, self.damping / self.inertia, 2 * self._stiffness / self.damping)
        self.swing_bound, self.decay_bound = float(swing.max(where=rings, initial=0.0)), float(decay.max())
        self.node_rates: Floats = decay + np.where(self.heavy, swing, 0.0)
        self.top_rate = float(self.node_rates.max())
        self._held = np.maximum(self._stiffness, 1e-6 * self._slopes.max())

    @cached_property
    def swing_rates(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.sqrt(self._held / self.inertia)

    @cached_property
    def rate(self) -> float:
        with np.errstate(divide="ignore"):
            return _rounded(np.median(np.minimum(self.swing_rates, self._held / self.damping)))

    @cached_property
    def bulk_rate(self) -> float:
        """The rate of one node that had all the inertia, damping and coupling."""
        mass, friction, stiffness = self.inertia.sum(), self.damping.sum(), 2 * self._stiffness.sum()
        return float(2 * stiffness / (friction + np.sqrt(friction**2 + 4 * mass * stiffness))) or 1.0

    @cached_property
    def _laplacian(self) -> csr_array:
        return sparse_laplacian(self._parameters, self._slopes)[self._free][:, self._free]

    @cached_property
    def fastest_swing(self) -> float:
        return _rounded(np.sqrt(self._largest_eigenvalue(self.heavy, self.inertia)))

    @cached_property
    def fastest_decay(self) -> float:
        """Among the nodes without inertia."""
        return _rounded(self._largest_eigenvalue(~self.heavy, self.damping))

    @cached_property
    def friction(self) -> Floats:
        """d/m of the nodes with inertia."""
        return self.damping[self.heavy] / self.inertia[self.heavy]

    @cached_property
    def swings(self) -> bool:
        return bool(self.heavy.any() and self.friction.min() < 2 * self.fastest_swing)

    @cached_property
    def coasting_time(self) -> float:
        if not self.damped:
            return 0.0
        return float(max(self.inertia.sum() / self.damping.sum(), *(1 / self.friction[self.friction > 0]), 0.0))

    @cached_property
    def diffusion_time(self) -> float:
        """1/λ₂ of L against D, by inverse iteration."""
        if not self.damped:
            return 0.0
        shift = 1e-9 * self._laplacian.diagonal().max() / self.damping.max()
        solve = factorize(self._laplacian + diags_array(shift * self.damping))
        if solve is None:
            return np.inf
        vector, growth = generic_vector(len(self.damping)), 0.0
        for _ in range(10):
            vector = solve(self.damping * self._centred(vector))
            growth = float(np.abs(self._centred(vector)).max())
            vector /= growth or 1.0
        return _rounded(growth)

    def _centred(self, vector: Floats) -> Floats:
        return vector if self._anchored else vector - self.damping @ vector / self.damping.sum()

    def _largest_eigenvalue(self, nodes: Bools, weight: Floats) -> float:
        """Of L / weight on some nodes, by power iteration, whose estimate from below gets a margin."""
        if not nodes.any():
            return 0.0
        scale = diags_array(weight[nodes] ** -0.5)
        matrix = scale @ self._laplacian[nodes][:, nodes] @ scale
        vector, growth = generic_vector(matrix.shape[0]), 0.0
        for _ in range(40):
            vector = matrix @ vector
            growth = float(np.linalg.norm(vector))
            vector /= growth or 1.0
        return 1.02 * max(growth, matrix.diagonal().max())


class SpectralScales(TimeScales):
    """Those of any system, from the eigenvalues of its Jacobian at one state. A large one is taken node by node."""

    def __init__(
        self, jacobian: csr_array, layout: StateLayout, moves: Bools, work: int, at_rest: bool = False
    ) -> None:
        """A state that is not the one `at_rest` only hints at the decay there, so its bound gets a margin."""
        node, place = layout.node[moves], np.cumsum(moves) - 1
        whole = len(node) <= DENSE_STATES
        blocks = [np.arange(len(node))] if whole else [np.flatnonzero(node == one) for one in np.unique(node)]
        modes = np.concatenate([np.linalg.eigvals(jacobian[block][:, block].toarray()) for block in blocks])
        # The zeros of the symmetry are double without damping, and rounding then moves them by its square root.
        modes = modes[np.abs(modes) > 1e-7 * np.abs(modes).max()] if modes.any() else np.array([-1.0])
        decay, ringing = np.abs(modes.real), np.abs(modes.imag) > np.abs(modes.real)
        fading = decay > 1e-7 * np.abs(modes)
        self.work, self.damped, self.swings = work + 4 * len(node), bool(fading.any()), bool(ringing.any())
        self.rate = self.bulk_rate = _rounded(np.median(np.abs(modes)))
        self.top_rate = _eigenvalue_bound(abs(jacobian))
        self.fastest_swing = _rounded(np.abs(modes[ringing]).max(initial=0.0))
        self.fastest_decay = _rounded(np.abs(modes[~ringing]).max(initial=0.0))
        self.swing_bound = 1.5 * self.fastest_swing
        self.decay_bound = self.fastest_decay * (1.0 if at_rest and whole else 1.5)
        self.coasting_time = _rounded(0.5 / decay[fading & ringing].min(initial=np.inf))
        self.diffusion_time = _rounded((1 if whole else layout.nodes) / decay[~ringing].min(initial=np.inf))
        free, heavy = np.flatnonzero(moves[layout.theta]), np.flatnonzero(moves[layout.frequency])
        self.swing_rates = np.full(len(free), np.inf)
        shift = np.zeros(len(node))
        if len(heavy):
            stiffness = jacobian[place[layout.nodes + heavy], place[heavy]]
            self.swing_rates[np.searchsorted(free, heavy)] = np.sqrt(np.abs(stiffness))
            shift[place[layout.nodes + heavy]] = 1.0
        braking = np.abs(jacobian @ shift)[len(free) :]
        self.unbraked = np.isin(np.arange(layout.nodes), heavy)
        self.unbraked[node[len(free) :][braking > 1e-12 * self.rate]] = False
        self.undamped_rotation = bool(self.unbraked.all())


def _eigenvalue_bound(magnitudes: csr_array) -> float:
    """The largest row sum, with the states rescaled so that one large gain does not set it (Collatz and Wielandt)."""
    scale, bound = np.ones(magnitudes.shape[0]), np.inf
    for _ in range(20):
        ratio = magnitudes @ scale / scale
        bound = min(bound, float(ratio.max())) or 1.0
        scale *= np.sqrt(ratio / bound + 1e-3)
    return bound


def _rounded(value: float | np.floating) -> float:
    return float(f"{value:.3g}")
