"""A region of attraction for a stable state of any system: an ellipsoid from its linearisation, checked by runs.

The ellipsoid is xᵀW⁻¹x ≤ s², where A W + W Aᵀ = −I in scaled coordinates. The linearised flow never leaves it. It is
long where modes are slow and thin where they are fast, as the late part of a transient is. Limiters and other
nonlinear terms can break that, and have no bound. So the size s is the largest from which trial runs come back.
"""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_continuous_lyapunov, solve_triangular

from swingsim._attractors.regions import Centre, Deviation, Region, lifted, state_units
from swingsim._base.arrays import Bools, Floats, generic_vector
from swingsim._equilibria.linearization import linearize
from swingsim._equilibria.locked import LockedState
from swingsim._integrate.ensemble.engine import Engine
from swingsim._systems.system import System

_MOST_STATES = 2000
# The first size that is tried lets no line and no state move further than this, in `state_units`.
_WIDEST = 0.5
_HALVINGS = 6
# Trial runs start where the lines and the other states that reach furthest are extreme, and in random directions.
_LINES, _STATES, _RANDOM = 16, 8, 16
# A trial run has come back once it has shrunk by this factor, and is lost once it has grown by as much.
_FACTOR = 4.0
# The part of the checked size that is used. The rest allows for the directions that were not tried.
_USED = 0.5


def affords_check(system: System) -> bool:
    return bool(system.moves.sum() <= _MOST_STATES)


def check_cost(engine: Engine, decay_rate: float) -> float:
    """About how many seconds `checked_region` takes, or infinity where the state is too large or too slow for it."""
    time = np.log(_FACTOR) / decay_rate
    if not affords_check(engine.system) or time > 4 * engine.t_max:
        return np.inf
    runs = 2 * (_LINES + _STATES + _RANDOM)
    return float(5e-3 + 5e-9 * engine.system.moves.sum() ** 3 + runs * engine.step_cost * time / engine.longest_step)


def within_check(system: System, deviation: Deviation) -> Bools:
    """The runs that a checked region might hold, which is known without building it."""
    near = np.abs(deviation.line).max(axis=0) < _USED * _WIDEST
    if deviation.rest is None:
        return near
    units = state_units(system)[system.layout.nodes :, None]
    return near & (np.abs(deviation.rest) < _USED * _WIDEST * units).all(axis=0)


def beyond_any_check(system: System, states: Floats) -> Bools:
    """The states (state, run) whose frequencies lie too far apart for the checked region of any locked state."""
    frequency = states[system.layout.frequency][system.has_frequency | system.fixed]
    spread = frequency.max(axis=0, initial=-np.inf) - frequency.min(axis=0, initial=np.inf)
    return spread > 2 * _WIDEST * system.scales.rate


def checked_region(engine: Engine, centre: Centre, decay_rate: float) -> Region | None:
    """The region, or None where trial runs are lost even from a very small one."""
    try:
        region = Ellipsoid(engine.system, centre.state)
    except LinAlgError:
        return None
    for _ in range(_HALVINGS):
        if growth := _trial_growth(engine, region, centre, 4 * np.log(_FACTOR) / decay_rate):
            region.limit *= _USED / growth
            region.line_reach = region.line_reach * growth / _USED
            region.frequency_reach *= growth / _USED
            return region
        region.limit /= 2
    return None


class Ellipsoid(Region):
    def __init__(self, system: System, state: LockedState) -> None:
        self._system, self._linear = system, linearize(system, state.vector)
        linear, units, topology = self._linear, state_units(system), system.topology
        scale = units[system.moves] @ linear.lift(np.eye(linear.size))
        matrix = linear.matrix() * scale / scale[:, None]
        if not np.isfinite(matrix).all():
            raise LinAlgError("the Jacobian is not finite")
        gramian = solve_continuous_lyapunov(matrix, -np.eye(linear.size))
        root = cholesky((gramian + gramian.T) / 2, lower=True)
        self._to_ball = solve_triangular(root, np.diag(1 / scale), lower=True)
        axes = np.zeros((system.layout.size, linear.size))
        axes[system.moves] = linear.lift(scale[:, None] * root)
        lines, others = axes[topology.start] - axes[topology.end], (axes / units[:, None])[system.layout.nodes :]
        self.line_reach, other_reach = (np.linalg.norm(rows, axis=1) for rows in (lines, others))
        turning = (linear.jacobian @ axes[system.moves])[: len(linear.free)]
        self.frequency_reach = float(np.linalg.norm(turning, axis=1).max())
        self.limit = _WIDEST / max(self.line_reach.max(), other_reach.max())

        widest = np.vstack([lines[np.argsort(-self.line_reach)[:_LINES]], others[np.argsort(-other_reach)[:_STATES]]])
        random = generic_vector(_RANDOM * linear.size).reshape(_RANDOM, -1)
        ball = np.vstack([widest[widest.any(axis=1)], random])
        ball /= np.linalg.norm(ball, axis=1, keepdims=True)
        # (run, state), for a size of 1. The inner ones would meet a small cycle around the state.
        self.trials = np.vstack([ball, -ball[:-_RANDOM], -ball[-_RANDOM:] / _FACTOR]) @ axes.T

    def size(self, deviation: Deviation) -> Floats:
        full = lifted(self._system.network, deviation.theta)
        if deviation.rest is not None:
            full = np.concatenate([full, deviation.rest])
        ball = self._to_ball @ self._linear.reduce(full[self._system.moves[: len(full)]])
        return np.sqrt(np.einsum("ij,ij->j", ball, ball))


def _trial_growth(engine: Engine, region: Ellipsoid, centre: Centre, patience: float) -> float | None:
    """The most that a trial run grew, if all come back within the time `patience`."""
    runs = engine.start(centre.state.vector + region.limit * region.trials)
    start = region.size(centre.deviation(runs.state))
    away, elapsed, growth, steps = np.arange(len(start)), np.zeros(len(start)), 1.0, 0
    while len(away):
        runs = engine.advance(runs, away, length := 8 + steps // 4, lambda: None)
        start, elapsed, steps = start[away], elapsed[away] + runs.time, steps + length
        if not np.isfinite(runs.state).all() or engine.failed(runs).any():
            return None
        ratio = region.size(centre.deviation(runs.state)) / start
        away, growth = np.flatnonzero(ratio > 1 / _FACTOR), max(growth, ratio.max())
        if growth > _FACTOR or (elapsed[away] > patience).any() or steps > 100 * patience / engine.longest_step:
            return None
        # The check may outlast t_max.
        runs = runs._replace(time=np.zeros(len(start)))
    return growth
