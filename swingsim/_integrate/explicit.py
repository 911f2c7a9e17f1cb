"""Adaptive explicit steps: Tsit5, a block at a time, from diffrax or in a batch from the kernel."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from swingsim._base.arrays import Array, Floats
from swingsim._base.compile_cache import Program, compiled
from swingsim._base.errors import SolverError
from swingsim._base.jax_setup import in_float64
from swingsim._events.stage import Stage, vector_field
from swingsim._integrate.batches import lane_for
from swingsim._integrate.ensemble.kernel.stages import Block
from swingsim._integrate.steps import FRACTIONS, Steps, block_length
from swingsim._systems.system import Equations


def explicit_steps(stage: Stage, state: Floats, rtol: float, atol: float) -> Iterator[Steps]:
    """Blocks of steps from `state` at the start of the stage to its end. Raises `SolverError` on failure."""
    time = stage.start
    widest = min(stage.system.scales.widest_stable_step, stage.end - stage.start)
    least = 4 * np.spacing(stage.end)
    width = max(widest / 100, 16 * least)
    advance = lane_for(stage, rtol, atol) or partial(_by_diffrax, stage, rtol, atol)
    while time < stage.end:
        width, times, states = advance(state, time, stage.end, width, widest)
        # Where the equations end, steps can shrink until they no longer move the clock.
        if not (moved := np.diff(times, prepend=time) > 0).all():
            times, states = times[moved], states[moved]
        if len(times):
            steps = Steps(stage, np.append(time, times), states)
            time, state = steps.times[-1], steps.final
            yield steps
        if time < stage.end and not width > least:
            raise SolverError(
                f"the explicit solver gave up at time {time:g}: its step shrank to nothing. Try the implicit method or "
                f"looser tolerances, and check {stage.system.description} for values that are NaN, infinite or not "
                "smooth."
            )


def _by_diffrax(
    stage: Stage, rtol: float, atol: float, state: Floats, time: float, end: float, *widths: float
) -> Block:
    layout, numbers = stage.system.layout, np.array([stage.start, end, time, *widths, rtol, atol])
    angles = np.arange(layout.size) < layout.nodes
    count, width, times, states = run_block(_build, stage, (block_length(stage),), state, numbers, layout.scale, angles)
    return Block(float(width), times[:count], states[:count])


@in_float64
def run_block(
    build: Callable[..., Program], stage: Stage, static: tuple[int, ...], *arrays: object
) -> list[np.ndarray]:
    """Call the program ``build(equations, *static)`` on the parameters of a stage and on further arrays."""
    arguments = (tuple(system.parameters for system in stage.systems), *arrays)
    return [np.asarray(part) for part in compiled(build, (stage.system.equations, *static), arguments)(*arguments)]


def _build(equations: Equations, length: int) -> Program:
    import diffrax
    import jax
    import jax.numpy as jnp

    solver = diffrax.Tsit5(scan_kind="lax")

    def advance(
        parameters: tuple[object, ...], state: Array, numbers: Array, scale: Array, angles: Array
    ) -> tuple[object, ...]:
        start, end, time, width, widest, rtol, atol = numbers
        term = diffrax.ODETerm(vector_field(equations, parameters, start, end))
        controller = diffrax.PIDController(rtol, atol, pcoeff=0.2, icoeff=0.6, norm=lambda error: abs(error).max())
        order: Any = solver.error_order(term)

        def size_of(state: Array) -> Array:
            """What the relative tolerance is relative to. An angle counts as one radian, however far it has turned."""
            return jnp.where(angles, 1.0, state / scale)

        def attempt(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            tries, count, time, width, state, memory, control, times, states = carry
            left = end - time
            stop = jnp.where(width >= left, end, time + jnp.minimum(width, left / 2))
            reached, error, dense, recalled, _ = solver.step(term, time, stop, state, None, memory, False)
            error = jnp.where(jnp.isfinite(reached) & jnp.isfinite(error), error, jnp.inf)
            keep, low, high, _, control, _ = controller.adapt_step_size(
                time, stop, size_of(state), size_of(reached), None, error / scale, order, control
            )
            curve = solver.interpolation_cls(t0=0.0, t1=1.0, **dense)
            points = jnp.concatenate([state[None], jax.vmap(curve.evaluate)(FRACTIONS[1:-1]), reached[None]])
            state, memory = jax.tree.map(
                lambda new, old: jnp.where(keep, new, old), (reached, recalled), (state, memory)
            )
            times, states = times.at[count].set(stop), states.at[count].set(points)
            return tries + 1, count + keep, low, jnp.minimum(high - low, widest), state, memory, control, times, states

        def unfinished(carry: tuple[Any, ...]) -> Array:
            tries, count, time, width, *_ = carry
            return (tries < 4 * length) & (count < length) & (time < end) & (time + width > time)

        memory = solver.init(term, time, time + width, state, None)
        _, control = controller.init(term, time, end, state, width, None, solver.func, order)
        buffers = jnp.zeros(length), jnp.zeros((length, len(FRACTIONS), *state.shape))
        first = (0, 0, time, width, state, memory, control, *buffers)
        _, count, _, width, _, _, _, times, states = jax.lax.while_loop(unfinished, attempt, first)
        return count, width, times, states

    return advance
