"""Lyapunov exponents by the method of Benettin, Galgani, Giorgilli and Strelcyn (1980), and the kind of motion.

Neighbouring runs go beside the run itself, and their separations are orthonormalised again and again. Since they are
real runs and not tangent vectors, they fill the lanes of the kernel, and pass correctly through limiters and jumps.
"""

from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Floats, generic_vector
from swingsim._base.errors import SolverError
from swingsim._base.progress import progress
from swingsim._equilibria.locked import CoMovingRates
from swingsim._integrate.ensemble.choice import make_engine
from swingsim._integrate.solver import Solver, tolerances
from swingsim._network.angles import wrap
from swingsim._systems.system import System

_TOLERANCE = 1e-10
_BLOCKS, _PARTS = 20, 10
_STUDENT = 2.093  # the 95% quantile for the mean of that many blocks
# The logarithm of the stretching between two orthonormalisations: what is aimed at, and what is accepted.
_AIMED, _ACCEPTED = 2.0, 4.0
_STEPS_AT_ONCE = 4096


class Exponents(NamedTuple):
    """The largest exponents of a run, without the zero of turning all angles together.

    Attributes:
        growth: (part, exponent): the logarithm of the stretching in each of some equal parts of the time.
        span: The time that they cover.
        kind: "locked", "periodic", "quasi-periodic", "chaotic" or "undecided".
        final: The state at the end.
    """

    growth: Floats
    span: float
    kind: str
    final: Floats
    notes: tuple[str, ...]

    @property
    def values(self) -> Floats:
        return self.growth.sum(axis=0) / self.span

    @property
    def uncertainty(self) -> Floats:
        """Half the width of a 95% interval. The ends of the run add an error that goes with 1/span."""
        return _STUDENT * _standard_error(self.growth, self.span) + 1 / self.span


def exponents_of(
    system: System, state: Floats, t_end: float, *, discard: float, count: int = 3, solver: Solver | None = None
) -> Exponents:
    """Those of the run from `state`, over the time from `discard` to `t_end`. Three tell the kind of motion."""
    span, growth = t_end - discard, []
    with progress("Lyapunov exponents", _BLOCKS * _PARTS) as advance:
        bundle = _Bundle(system, state, t_end, min(count, dimension_of(system)), solver or Solver())
        bundle.advance(discard)
        for _ in range(_BLOCKS * _PARTS):
            growth.append(bundle.advance(span / (_BLOCKS * _PARTS)))
            advance(1)
    table = np.array(growth)[:, np.argsort(-np.sum(growth, axis=0), kind="stable")]
    equations = CoMovingRates(system)
    if np.abs(equations.mismatch_at(bundle.state)[0] / equations.scale).max() < 1e-9:
        kind = "locked"
    else:
        # A chaotic transient that dies out would still leave a positive mean.
        kinds = {_kind(system, table, span), _kind(system, table[len(table) // 2 :], span / 2)}
        kind = kinds.pop() if len(kinds) == 1 else "undecided"
    return Exponents(table, span, kind, bundle.state, bundle.engine.notes)


def dimension_of(system: System) -> int:
    return int(system.moves.sum()) - system.rotates


def _standard_error(growth: Floats, span: float) -> Floats:
    blocks = growth.reshape(_BLOCKS, -1, growth.shape[1]).sum(axis=1) * _BLOCKS / span
    return blocks.std(axis=0, ddof=1) / np.sqrt(_BLOCKS)


def _kind(system: System, growth: Floats, span: float) -> str:
    """By the signs of the exponents. A motion that is not locked has a zero along itself, and a torus has more."""
    values, doubt = growth.sum(axis=0) / span, 3 * _standard_error(growth, span) + 4 / span
    if values[0] > doubt[0]:
        return "chaotic"
    zeros = int((values >= -doubt).sum())
    if not zeros:
        return "locked"
    if doubt[:zeros].max() > 0.05 * system.scales.rate or len(values) < min(2, dimension_of(system)):
        return "undecided"
    return "periodic" if zeros == 1 else "quasi-periodic"


class _Bundle:
    """A run, and its neighbours along orthonormal directions."""

    def __init__(self, system: System, state: Floats, t_end: float, count: int, solver: Solver) -> None:
        rtol, atol = tolerances(solver, _TOLERANCE)
        self.engine = make_engine(system, Solver(method=solver.method, rtol=rtol, atol=atol), t_end, False)
        self.state, self._system, self._stride = state.copy(), system, 1 / system.scales.rate
        # Far above the error of the steps, and small enough for the separations to stay linear.
        self._units = system.layout.scale * max(rtol, atol) ** 0.6
        self._units[system.layout.frequency] *= system.scales.rate
        directions = generic_vector(count * len(state)).reshape(count, -1) * system.moves
        self._directions, _ = self._orthonormal(directions)

    def advance(self, span: float) -> Floats:
        """Go on for `span`, and return the logarithm of the stretching along each direction."""
        growth, angles = np.zeros(len(self._directions)), self._system.layout.theta
        while span > 0:
            stride = span / np.ceil(span / self._stride)
            ends = self._runs_over(stride)
            directions, stretch = self._orthonormal((ends[1:] - ends[0]) / self._units)
            most = float(np.abs(stretch).max())
            self._stride = stride * min(2.0, max(_AIMED / max(most, 1e-3), 0.1))
            if most <= _ACCEPTED:
                self.state, self._directions, growth, span = ends[0], directions, growth + stretch, span - stride
                self.state[angles] = np.where(self._system.fixed, ends[0, angles], wrap(ends[0, angles]))
            elif stride < 1e-12 * self.engine.t_max:
                raise SolverError("neighbouring runs part at once, so the equations have no exponents here.")
        return growth

    def _runs_over(self, stride: float) -> Floats:
        engine = self.engine
        runs = engine.start(np.vstack([self.state, self.state + self._units * self._directions]))
        # Runs end at t_max, and no equation knows the time.
        runs, every = runs._replace(time=runs.time + (engine.t_max - stride)), np.arange(len(runs.time))
        while (runs.time < engine.t_max).any():
            runs = engine.advance(runs, every, _STEPS_AT_ONCE, lambda: None)
            if engine.failed(runs).any() or not np.isfinite(runs.state).all():
                raise SolverError(
                    f"the solver gave up. Check {self._system.description} for values that grow for ever."
                )
        return engine.states(runs.state).T.copy()

    def _orthonormal(self, vectors: Floats) -> tuple[Floats, Floats]:
        rotation = self._system.rotation
        basis, triangle = np.linalg.qr((vectors - np.outer(vectors @ rotation, rotation) / self._system.layout.nodes).T)
        return basis.T, np.log(np.maximum(np.abs(triangle.diagonal()), 1e-300))
