"""Adaptive implicit steps for stiff networks: scipy's Radau IIA, of order 5, on the sparse Jacobian."""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import Radau
from scipy.sparse import csc_array

from swingsim._base.arrays import Floats
from swingsim._base.errors import SolverError
from swingsim._events.stage import Stage
from swingsim._integrate.steps import FRACTIONS, Steps, block_length

_FURTHEST_TURN = 10.0
_DENSE_UNKNOWNS = 100
_MOST_IDLE_STEPS = 2000


def implicit_steps(stage: Stage, state: Floats, rtol: float, atol: float) -> Iterator[Steps]:
    """Blocks of steps from `state` at the start of the stage to its end. Raises `SolverError` on failure.

    The steps are taken as the blocks are asked for, so a caller may stop early.
    """
    length = block_length(stage, 32)
    times, states = [stage.start], []
    try:
        for time, points in _single_steps(stage, state, rtol, atol):
            times.append(time)
            states.append(points)
            if len(states) == length or time == stage.end:
                yield Steps(stage, np.array(times), np.array(states))
                times, states = [time], []
    except SolverError:
        if states:
            yield Steps(stage, np.array(times), np.array(states))
        raise


def _single_steps(stage: Stage, state: Floats, rtol: float, atol: float) -> Iterator[tuple[float, Floats]]:
    time, width, idle = stage.start, None, 0
    while time < stage.end:
        # The solver sees how far the angles have turned since it began, and begins anew before that loosens rtol. Its
        # clock begins at zero too, which leaves it the digits for the first instants after an event.
        unknowns = _Unknowns(stage, time, state)
        span = stage.end - time
        tolerances = {"rtol": max(rtol, 3e-14), "atol": atol * stage.system.layout.scale[stage.system.moves]}
        solver = Radau(unknowns.rates, 0.0, unknowns.first, span, jac=unknowns.jacobian, first_step=width, **tolerances)
        while time < stage.end and unknowns.turned(solver.y) < _FURTHEST_TURN:
            _step(solver, stage, time)
            reached = stage.end if solver.status == "finished" else unknowns.origin + solver.t
            if (idle := 0 if reached > time else idle + 1) > _MOST_IDLE_STEPS:
                raise _failure(stage, time, "its steps are too short to move the clock")
            if not idle:
                inner = solver.dense_output()(solver.t_old + FRACTIONS[1:-1] * solver.step_size)
                points = np.concatenate([state[None], unknowns.states(np.vstack([inner.T, solver.y]))])
                time, state = reached, points[-1]
                yield time, points
        width = min(solver.step_size, stage.end - time)


def _step(solver: Radau, stage: Stage, time: float) -> None:
    try:
        with np.errstate(all="ignore"):
            trouble = solver.step()
    except (RuntimeError, ValueError) as error:
        trouble = str(error)
    if trouble or not np.isfinite(solver.y).all():
        raise _failure(stage, time, trouble or "the state is not finite")


def _failure(stage: Stage, time: float, cause: str) -> SolverError:
    return SolverError(
        f"the implicit solver gave up at time {time:g} ({cause}). Try looser tolerances, and check "
        f"{stage.system.description} for values that are NaN, infinite or not smooth."
    )


class _Unknowns:
    """The entries of the state that move, with each angle counted from where it stood at the time `origin`."""

    def __init__(self, stage: Stage, origin: float, state: Floats) -> None:
        self.stage, self.origin, self._moves = stage, origin, np.flatnonzero(stage.system.moves)
        self._angles = np.count_nonzero(~stage.system.fixed)
        self._base = np.where(np.arange(len(state)) < stage.system.layout.nodes, state, 0.0)
        self.first = (state - self._base)[self._moves]

    def turned(self, vector: Floats) -> float:
        return float(np.abs(vector[: self._angles]).max())

    def states(self, vectors: Floats) -> Floats:
        states = np.tile(self._base, (len(vectors), 1))
        states[:, self._moves] += vectors
        return states

    def rates(self, time: float, vector: Floats) -> Floats:
        return self.stage.rates(self.origin + time, self.states(vector[None])[0])[self._moves]

    def jacobian(self, time: float, vector: Floats) -> Floats | csc_array:
        state, weights = self.states(vector[None])[0], self.stage.weights(self.origin + time)
        first, *rest = (own.jacobian(state) * weight for weight, own in zip(weights, self.stage.systems, strict=True))
        matrix = sum(rest, first)
        return (
            matrix.toarray() if len(vector) <= _DENSE_UNKNOWNS or matrix.nnz > len(vector) ** 2 / 8 else matrix.tocsc()
        )
