"""A whole run as one JAX computation, which can be differentiated.

The error of a derivative is not that of the run: a state may rest, or sit at a limit, while its derivative swings or
decays a thousand times faster. So the steps are also chosen for a *probe*, the derivative along one generic direction
of all the parameters, which is integrated beside the state.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from swingsim._base.arrays import Array, Floats
from swingsim._events.schedule import Schedule
from swingsim._events.stage import vector_field
from swingsim._events.switchboard import Change
from swingsim._systems.system import System

_MAX_STEPS = 2**22
# How far the parameters are shifted to find what drives the probe.
SHIFT = 1e-3
# The probe is held to a tolerance that is wider by this factor.
_SLACK = 10.0


class StageArrays(NamedTuple):
    """The stages of a run, along the first axis of every array."""

    start: Array
    end: Array
    widest_step: Array
    kick: Array
    shown_from: Array  # the first output time that belongs to the stage


class Inputs(NamedTuple):
    """All that a run depends on."""

    intact: Any  # the parameters of the system
    changes: tuple[Change, ...]  # at each knot, with the stages along the first axis of every array
    state: Array


def inputs_of(schedule: Schedule, state: Floats) -> Inputs:
    import jax

    changes = [tuple(condition.change for condition in stage.conditions) for stage in schedule.alike_stages()]
    stacked = jax.tree.map(lambda *values: np.stack(np.broadcast_arrays(*values)), *changes)
    return Inputs(schedule.board.system.parameters, stacked, state)


def stage_arrays(schedule: Schedule, *, implicit: bool) -> StageArrays:
    stages, span = schedule.alike_stages(), schedule.end - schedule.start
    start = np.array([stage.start for stage in stages])
    return StageArrays(
        start,
        np.array([stage.end for stage in stages]),
        np.array([min(span / 100, np.inf if implicit else stage.system.scales.widest_stable_step) for stage in stages]),
        np.array([np.zeros(stage.system.layout.size) if stage.kick is None else stage.kick for stage in stages]),
        start - schedule.resolution,
    )


def trace(
    system: System,
    inputs: Inputs,
    shifted: Inputs,
    stages: StageArrays,
    times: Floats,
    tolerance: float,
    *,
    implicit: bool,
    forward: bool,
) -> tuple[Array, Array, Array]:
    """Angles and frequencies (time, node), and whether the solver succeeded.

    `shifted` are the inputs after a `SHIFT` along the direction of the probe, and `forward` is the mode of derivatives.
    """
    import diffrax
    import jax
    import jax.numpy as jnp

    angles, held = system.layout.theta, jax.lax.stop_gradient

    class Controller(diffrax.PIDController):
        """The tolerance is absolute for the state, whose angles keep growing, and relative for a probe that grows."""

        def adapt_step_size(self, t0: Any, t1: Any, y0: Any, y1: Any, args: Any, error: Any, *rest: Any) -> Any:
            error = error[0], error[1] / (1 + _SLACK * jnp.abs(y0[1]).max())
            return super().adapt_step_size(t0, t1, y0, y1, args, error, *rest)

    def state_norm(pair: Any) -> jax.Array:
        """The probe has the Jacobian of the state, and so converges with it, but for rounding."""
        return jnp.sqrt(jnp.mean(jax.tree.leaves(pair)[0] ** 2))

    def run_stage(carry: tuple[Array, Array, jax.Array], own: tuple[Any, ...]) -> tuple[Any, jax.Array]:
        (state, probe, shown), (stage, changes, shifted_changes) = carry, own
        field, still, moved = (
            vector_field(system.equations, tuple(one.applied_to(intact) for one in each), stage.start, stage.end)
            for intact, each in (
                (inputs.intact, changes),
                held((inputs.intact, changes)),
                held((shifted.intact, shifted_changes)),
            )
        )

        def with_probe(time: Any, pair: tuple[Array, Array], _: None) -> tuple[Array, Array]:
            rates, response = jax.jvp(lambda state: still(time, state, None), (held(pair[0]),), (pair[1],))
            return field(time, pair[0], None), response + (moved(time, held(pair[0]), None) - rates) / (SHIFT * _SLACK)

        # Newton's method works on the rates, whose errors count over one step.
        newton = diffrax.VeryChord(0.0, cast(float, tolerance / stage.widest_step), norm=state_norm)
        inside = jnp.clip(times, stage.start, stage.end)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(with_probe),
            diffrax.Kvaerno5(root_finder=newton) if implicit else diffrax.Tsit5(scan_kind="lax" if forward else None),
            stage.start,
            stage.end,
            stage.widest_step / 100,
            (state + stage.kick, probe),
            saveat=diffrax.SaveAt(ts=inside),
            stepsize_controller=Controller(0.0, tolerance, pcoeff=0.2, icoeff=0.6, dtmax=stage.widest_step),
            adjoint=diffrax.ForwardMode() if forward else diffrax.RecursiveCheckpointAdjoint(checkpoints=256),
            max_steps=_MAX_STEPS,
            throw=False,
        )
        states, probes = cast(tuple[Array, Array], solution.ys)
        frequency = jax.vmap(lambda time, state: field(time, state, None)[angles])(inside, states)
        shown = jnp.where((times >= stage.shown_from)[:, None], jnp.stack([states[:, angles], frequency]), shown)
        # After a failure the states are infinite, which the next stage must not hand to a linear solver.
        succeeded = jnp.asarray(solution.result == diffrax.RESULTS.successful)
        state, probe = (jnp.where(succeeded, new[-1], old) for new, old in ((states, state), (probes, probe)))
        return (state, held(probe), shown), succeeded

    probe = held(shifted.state - inputs.state) / (SHIFT * _SLACK)
    first = inputs.state, probe, jnp.zeros((2, len(times), system.layout.nodes))
    (_, _, shown), succeeded = jax.lax.scan(run_stage, first, (stages, inputs.changes, shifted.changes))
    return shown[0], shown[1], jnp.all(succeeded)
