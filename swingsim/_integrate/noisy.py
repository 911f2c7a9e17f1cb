"""Steps under white noise on the injections: diffrax's ShARK, of strong order 1.5 for additive noise."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Floats
from swingsim._base.compile_cache import Program
from swingsim._base.errors import SolverError
from swingsim._events.stage import Stage, vector_field
from swingsim._integrate.explicit import run_block
from swingsim._integrate.steps import Steps, block_length
from swingsim._systems.system import Equations

# A step is too long when it makes a swing grow at this share of the rate that matters. It is then cut to the second.
_MOST_GROWTH, _SOUND_GROWTH = 0.05, 0.01
# Nor may a line turn by more radians in a step, on average over some steps, or a rotor would lock onto the steps.
_MOST_TURN, _TURN_STEPS = 1.0, 16
_MOST_HALVINGS = 20


class Noise(NamedTuple):
    """Each injection becomes P + σ ξ(t), with ξ white. Steps are `step` long from `origin`, or a part of that."""

    strength: Floats
    seed: int
    origin: float
    step: float


def noisy_steps(stage: Stage, state: Floats, noise: Noise) -> Iterator[Steps]:
    """Blocks of steps from `state` at the start of the stage to its end."""
    length, layout = block_length(stage, 4096), stage.system.layout
    gain = stage.system.power_gain() * (noise.strength * stage.conditions[0].in_service)[layout.node]
    key = np.random.SeedSequence(noise.seed).generate_state(2)
    time, longest, halvings = stage.start, noise.step / _parts(stage, noise), 0
    while time < stage.end:
        step = longest / 2**halvings
        done = np.floor((time + (margin := 1e-6 * step) - noise.origin) / step)
        stops = noise.origin + step * (done + 1 + np.arange(length))
        times = np.append(time, np.where(stops > stage.end - margin, stage.end, stops))
        count = min(length, int(np.searchsorted(times, stage.end)))
        # Each step draws by its own time, so a continued run never repeats the noise of the one before.
        labels = times[:-1].view(np.uint32).reshape(-1, 2)
        bounds = np.array([stage.start, stage.end])
        (path,) = run_block(
            _build, stage, (length, layout.nodes), state, gain, layout.node, bounds, times, labels, key, np.int64(count)
        )
        if not np.isfinite(path[: count + 1]).all() or halvings > _MOST_HALVINGS:
            raise SolverError(
                f"the noisy run blew up after time {time:g}. Tighten the tolerance, and check {stage.system.suspects}."
            )
        turns = _turns(stage, path[: count + 1, layout.theta])
        if (turns > _MOST_TURN).any():
            count, halvings = _TURN_STEPS * int((turns > _MOST_TURN).argmax()), halvings + 1
        elif halvings and turns.max() < _MOST_TURN / 4:
            halvings -= 1
        if count:
            steps = Steps(stage, times[: count + 1], np.stack([path[:count], path[1 : count + 1]], axis=1))
            time, state = steps.times[-1], steps.final
            yield steps


def _parts(stage: Stage, noise: Noise) -> int:
    """Into how many parts to cut a step h. The method makes a swing of frequency ω grow at the rate h³ω⁴/8.

    That must be small beside the swing's own decay, or else too slow to show by the end.
    """
    scales = stage.system.scales
    decay = 0.5 / scales.coasting_time if scales.coasting_time and not scales.unbraked.any() else 0.0
    swing = min(scales.swing_bound, scales.fastest_swing) if scales.swing_bound else 0.0
    growth = noise.step**3 * swing**4 / 8 / max(decay, 1 / (stage.end - noise.origin))
    return 1 if growth <= _MOST_GROWTH else int(np.ceil(np.cbrt(growth / _SOUND_GROWTH)))


def _turns(stage: Stage, theta: Floats) -> Floats:
    """For each stretch of steps, a bound on how far a closed line turned in one, which is exact where it is large."""
    marks = np.append(np.arange(0, len(theta) - 1, _TURN_STEPS), len(theta) - 1)
    # A short stretch at the end counts as a whole one, or its noise could pass for speed.
    pace = np.diff(theta[marks], axis=0) / min(_TURN_STEPS, max(len(theta) - 1, 4))
    if (spread := np.ptp(pace, axis=1)).max() < _MOST_TURN / 4:
        return spread
    lines, closed = stage.system.topology, stage.conditions[0].closed
    return np.abs(pace[:, lines.start[closed]] - pace[:, lines.end[closed]]).max(axis=1, initial=0.0)


def _build(equations: Equations, length: int, nodes: int) -> Program:
    import diffrax
    import jax
    import jax.numpy as jnp

    class NoiseTerm(diffrax.AbstractTerm):
        gain: Array
        node: Array
        path: diffrax.UnsafeBrownianPath

        def vf(self, time: Any, state: Array, args: None) -> Array:
            return self.gain

        def contr(self, t0: Any, t1: Any, **options: Any) -> Any:
            return self.path.evaluate(t0, t1, **options)

        def prod(self, gain: Array, increment: Array) -> Array:
            return gain * increment[self.node]

    solver = diffrax.ShARK()

    def advance(parameters: tuple[object, ...], state: Array, *arrays: jax.Array) -> tuple[Array]:
        gain, node, bounds, times, labels, key, count = arrays
        drift = diffrax.ODETerm(vector_field(equations, parameters, *bounds))
        root = jax.random.wrap_key_data(key, impl="threefry2x32")

        def step(k: Array, path: jax.Array) -> jax.Array:
            own = jax.random.fold_in(jax.random.fold_in(root, labels[k, 0]), labels[k, 1])
            brownian = diffrax.UnsafeBrownianPath((nodes,), own, levy_area=diffrax.SpaceTimeLevyArea)
            terms: Any = diffrax.MultiTerm(drift, NoiseTerm(gain, node, brownian))
            return path.at[k + 1].set(solver.step(terms, times[k], times[k + 1], path[k], None, None, False)[0])

        return (jax.lax.fori_loop(0, count, step, jnp.zeros((length + 1, *state.shape)).at[0].set(state)),)

    return advance
