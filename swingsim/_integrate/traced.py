"""A whole run as one JAX computation, which can be differentiated."""

from typing import Any, NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Floats
from swingsim._events.schedule import Schedule
from swingsim._events.stage import Stage, vector_field
from swingsim._events.switchboard import Change
from swingsim._systems.system import System

_MAX_STEPS = 2**22


class StageArrays(NamedTuple):
    """The stages of a run, along the first axis of every array."""

    start: Array
    end: Array
    widest_step: Array
    kick: Array
    changes: tuple[Change, ...]  # at each knot
    shown_from: Array  # the first output time that belongs to the stage


def stage_arrays(schedule: Schedule, *, implicit: bool) -> StageArrays:
    import jax

    stages, span = schedule.alike_stages(), schedule.end - schedule.start
    start = np.array([stage.start for stage in stages])
    changes = [tuple(condition.change for condition in stage.conditions) for stage in stages]
    return StageArrays(
        start,
        np.array([stage.end for stage in stages]),
        np.array([_widest_step(stage, span, implicit) for stage in stages]),
        np.array([np.zeros(stage.system.layout.size) if stage.kick is None else stage.kick for stage in stages]),
        jax.tree.map(lambda *values: np.stack(np.broadcast_arrays(*values)), *changes),
        start - schedule.resolution,
    )


def _widest_step(stage: Stage, span: float, implicit: bool) -> float:
    """The error control sees only the trajectory, which may be at rest while its derivative swings."""
    scales = stage.system.scales
    return min(
        span / 100, 0.25 / max(scales.swing_bound, 1e-300), np.inf if implicit else scales.widest_stable_step / 2
    )


def trace(
    system: System,
    intact: object,
    stages: StageArrays,
    state: Array,
    times: Floats,
    tolerance: float,
    *,
    implicit: bool,
    forward: bool,
) -> tuple[Array, Array, Array]:
    """Angles and frequencies (time, node) under the parameters `intact`, and whether the solver succeeded.

    `forward` is the mode of derivatives.
    """
    import diffrax
    import jax
    import jax.numpy as jnp

    angles = system.layout.theta

    def run_stage(carry: tuple[Array, jax.Array], stage: StageArrays) -> tuple[tuple[Array, jax.Array], jax.Array]:
        state, shown = carry
        parameters = tuple(change.applied_to(intact) for change in stage.changes)
        field = vector_field(system.equations, parameters, stage.start, stage.end)
        inside = jnp.clip(times, stage.start, stage.end)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Kvaerno5() if implicit else diffrax.Tsit5(),
            stage.start,
            stage.end,
            stage.widest_step / 100,
            state + stage.kick,
            saveat=diffrax.SaveAt(ts=inside),
            # The tolerance is absolute, since angles that keep growing would loosen a relative one.
            stepsize_controller=diffrax.PIDController(0.0, tolerance, pcoeff=0.2, icoeff=0.6, dtmax=stage.widest_step),
            adjoint=diffrax.ForwardMode() if forward else diffrax.RecursiveCheckpointAdjoint(checkpoints=256),
            max_steps=_MAX_STEPS,
            throw=False,
        )
        states: Any = solution.ys
        frequency = jax.vmap(lambda time, state: field(time, state, None)[angles])(inside, states)
        shown = jnp.where((times >= stage.shown_from)[:, None], jnp.stack([states[:, angles], frequency]), shown)
        return (states[-1], shown), jnp.asarray(solution.result == diffrax.RESULTS.successful)

    (_, shown), succeeded = jax.lax.scan(run_stage, (state, jnp.zeros((2, len(times), system.layout.nodes))), stages)
    return shown[0], shown[1], jnp.all(succeeded)
