"""The steps of one noisy run.

White noise takes diffrax's ShARK, of strong order 1.5. Coloured noise is drawn exactly, and takes Heun's method.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from swingsim._base.arrays import Array, Floats
from swingsim._base.compile_cache import Program
from swingsim._base.errors import SolverError
from swingsim._events.stage import Stage, vector_field
from swingsim._integrate.explicit import run_block
from swingsim._integrate.steps import Steps, block_length
from swingsim._integrate.stochastic.forcing import Forcing, coloured_step
from swingsim._systems.system import Equations

# A step is too long when it makes a swing grow at this share of the rate that matters. It is then cut to the second.
_MOST_GROWTH, _SOUND_GROWTH = 0.05, 0.01
# Nor may a line turn by more radians in a step, on average over some steps, or a rotor would lock onto the steps.
_MOST_TURN, _TURN_STEPS = 1.0, 16
_MOST_HALVINGS = 20


class Noise:
    """The noise of one run. Steps are `step` long from `origin`, or a part of that."""

    def __init__(self, forcing: Forcing, seed: int, origin: float, step: float) -> None:
        self.forcing, self.seed, self.origin, self.step = forcing, seed, origin, step
        self.sources = len(forcing.strength) + forcing.load_gain.shape[1]
        # Coloured sources in the latest block of steps. The next block begins somewhere in it.
        self._times, self._values = np.array([origin]), self._random(origin, 0).standard_normal((1, self.sources))

    def impulses(self, times: Floats) -> Floats:
        """The integrals (step, source) of coloured sources between `times`."""
        values, impulses = self._random(times[0], 1).standard_normal((2, len(times), self.sources))
        values[0] = self._values[np.abs(self._times - times[0]).argmin()]
        for k, step in enumerate(np.diff(times), 1):
            kept, fresh, mean, spread = coloured_step(step, self.forcing.correlation_time)
            values[k] = kept * values[k - 1] + fresh * values[k]
            impulses[k] = mean * (values[k - 1] + values[k]) + spread * impulses[k]
        self._times, self._values = times, values
        return impulses[1:]

    def _random(self, time: float, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream, int(np.float64(time).view(np.uint64))])


def noisy_steps(stage: Stage, state: Floats, noise: Noise) -> Iterator[Steps]:
    """Blocks of steps from `state` at the start of the stage to its end."""
    length, layout = block_length(stage, 4096), stage.system.layout
    time, longest, halvings = stage.start, noise.step / _parts(stage, noise), 0
    while time < stage.end:
        step = longest / 2**halvings
        done = np.floor((time + (margin := 1e-6 * step) - noise.origin) / step)
        stops = noise.origin + step * (done + 1 + np.arange(length))
        times = np.append(time, np.where(stops > stage.end - margin, stage.end, stops))
        count = min(length, int(np.searchsorted(times, stage.end)))
        path = _path(stage, state, noise, times, count)
        if not np.isfinite(path[: count + 1]).all() or halvings > _MOST_HALVINGS:
            raise SolverError(
                f"the noisy run blew up after time {time:g}. Tighten the tolerance, and check "
                f"{stage.system.description}."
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


def _path(stage: Stage, state: Floats, noise: Noise, times: Floats, count: int) -> Floats:
    """The states at `times`, of which only those of the first `count` steps are computed."""
    forcing, node, length = noise.forcing, stage.system.layout.node, len(times) - 1
    running = stage.conditions[0].in_service[node]
    gains = (stage.system.power_gain() * forcing.strength[node] * running, forcing.load_gain * running[:, None])
    if forcing.correlation_time:
        draws: object = np.pad(noise.impulses(times[: count + 1]), [(0, length - count), (0, 0)])
    else:
        # Each step draws by its own time, so a continued run never repeats the noise of the one before.
        draws = (times[:-1].view(np.uint32).reshape(-1, 2), np.random.SeedSequence(noise.seed).generate_state(2))
    static, bounds = (length, noise.sources, forcing.correlation_time > 0), np.array([stage.start, stage.end])
    return run_block(_build, stage, static, state, gains, node, bounds, times, draws, np.int64(count))[0]


def _parts(stage: Stage, noise: Noise) -> int:
    """Into how many parts to cut a step h. Either method makes a swing of frequency ω grow at the rate h³ω⁴/8.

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


def _build(equations: Equations, length: int, sources: int, coloured: bool) -> Program:
    import diffrax
    import jax
    import jax.numpy as jnp

    def driven(gains: tuple[Array, Array], node: Array, impulse: Array) -> Array:
        gain, load_gain = gains
        return gain * impulse[node] + load_gain @ impulse[sources - load_gain.shape[1] :]

    class NoiseTerm(diffrax.AbstractTerm):
        gains: tuple[Array, Array]
        node: Array
        path: diffrax.UnsafeBrownianPath

        def vf(self, time: Any, state: Array, args: None) -> tuple[Array, Array]:
            return self.gains

        def contr(self, t0: Any, t1: Any, **options: Any) -> Any:
            return self.path.evaluate(t0, t1, **options)

        def prod(self, gains: tuple[Array, Array], increment: Array) -> Array:
            return driven(gains, self.node, increment)

    solver = diffrax.ShARK()

    def advance(parameters: tuple[object, ...], state: Array, *arrays: Any) -> tuple[Array]:
        gains, node, bounds, times, draws, count = arrays
        field = vector_field(equations, parameters, *bounds)

        def shark(k: Array, state: Array) -> Array:
            labels, key = draws
            root = jax.random.wrap_key_data(key, impl="threefry2x32")
            own = jax.random.fold_in(jax.random.fold_in(root, labels[k, 0]), labels[k, 1])
            brownian = diffrax.UnsafeBrownianPath((sources,), own, levy_area=diffrax.SpaceTimeLevyArea)
            terms: Any = diffrax.MultiTerm(diffrax.ODETerm(field), NoiseTerm(gains, node, brownian))
            return solver.step(terms, times[k], times[k + 1], state, None, None, False)[0]

        def heun(k: Array, state: Array) -> Array:
            size, slope = times[k + 1] - times[k], field(times[k], state, None)
            ahead = state + size * slope + driven(gains, node, draws[k])
            return ahead + size / 2 * (field(times[k + 1], ahead, None) - slope)

        def step(k: Array, path: jax.Array) -> jax.Array:
            return path.at[k + 1].set((heun if coloured else shark)(k, path[k]))

        return (jax.lax.fori_loop(0, count, step, jnp.zeros((length + 1, *state.shape)).at[0].set(state)),)

    return advance
