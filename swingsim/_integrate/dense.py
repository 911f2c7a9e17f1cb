"""Adaptive explicit steps for dense networks: scipy's DOP853, of order 8.

Their rates are a few operations on large arrays, which compiling would hardly speed up. So nothing waits for JAX.
"""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import DOP853

from swingsim._base.arrays import Floats
from swingsim._base.errors import SolverError
from swingsim._events.stage import Stage
from swingsim._integrate.steps import Steps, block_length

# Eight values fix the dense output.
_INNER = np.linspace(0.0, 1.0, 8)[1:-1]
_LEAST_RTOL = 3e-14
# scipy bounds the mean error, and the other explicit solver the largest. With this share of the tolerance the worst
# of 1,000 nodes is about as accurate.
_SHARE = 0.15


def dense_steps(stage: Stage, state: Floats, rtol: float, atol: float) -> Iterator[Steps]:
    """Blocks of steps from `state` at the start of the stage to its end. Raises `SolverError` on failure.

    The first blocks are short, since a run from random angles shows at once that it slips.
    """
    solver, longest, length = _solver(stage, state, rtol, atol), block_length(stage), 1
    while solver.status == "running":
        times = [solver.t]
        states: list[Floats] = []
        while len(states) < length and solver.status == "running":
            with np.errstate(all="ignore"):
                if solver.step():
                    break
            inner = solver.dense_output()(solver.t_old + _INNER * solver.step_size)
            states.append(np.vstack([state, inner.T, state := solver.y]))
            times.append(solver.t)
        if states:
            yield Steps(stage, np.array(times), np.array(states))
        length = min(8 * length, longest)
    if solver.status == "failed":
        raise SolverError(
            f"the explicit solver gave up at time {solver.t:g}: its step shrank to nothing. Try the implicit method or "
            f"looser tolerances, and check {stage.system.description}."
        )


def _solver(stage: Stage, state: Floats, rtol: float, atol: float) -> DOP853:
    angle = np.arange(len(state)) < stage.system.layout.nodes
    # An angle counts as one radian, however far it has turned.
    tolerances = {"rtol": np.maximum(_SHARE * rtol * ~angle, _LEAST_RTOL), "atol": _SHARE * (atol + rtol * angle)}
    # The method is stable for steps twice as long as Tsit5's.
    widest = 2 * stage.system.scales.widest_stable_step
    return DOP853(stage.rates, stage.start, state, stage.end, max_step=widest, **tolerances)
