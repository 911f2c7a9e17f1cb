"""The plain engine, for any system on any device: steps on the system's own field in JAX, a run in each lane."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Ints
from swingsim._base.compile_cache import Program, compiled
from swingsim._base.jax_setup import in_float64, on_cpu
from swingsim._integrate.ensemble.engine import Engine
from swingsim._integrate.ensemble.peaks import angle_peak, frequency_peak
from swingsim._integrate.ensemble.runs import Runs
from swingsim._integrate.ensemble.step_limit import longest_step
from swingsim._integrate.ensemble.tableaus import TSITOURAS
from swingsim._systems.detailed import DetailedSystem
from swingsim._systems.scales import SwingScales
from swingsim._systems.system import Equations, System

# The entries in one array of a tile of runs. On a CPU it should stay in cache.
_CPU_ENTRIES, _DEVICE_ENTRIES = 2**13, 2**23


class _Constants(NamedTuple):
    error_weights: Array  # (state,)
    residual_weights: Array
    rotation: Array
    probe: Array  # (node,)
    has_frequency: Array
    extras: tuple[Array, ...]  # what the stepper takes after the field
    watched: Array
    ends: Array  # (2, pair)
    longest_step: float
    t_max: float


class VectorisedEngine(Engine):
    def __init__(self, system: System, t_max: float, watch: bool, rtol: float, atol: float, method: str) -> None:
        super().__init__(system, t_max, watch, rtol, atol, method, np.arange(system.layout.size))
        layout, scales, entries = system.layout, system.scales, system.layout.size
        heavy = np.flatnonzero(system.has_frequency)
        unknowns = np.setdiff1d(np.flatnonzero(system.moves), layout.nodes + heavy)
        self.step_cost = 1e-8 * (10 + 6 * scales.work)
        self._stepper = "tsitouras"
        extras: tuple[Array, ...] = ()
        if method == "implicit":
            self._stepper, extras = "rodas", (unknowns, np.stack([heavy, layout.nodes + heavy]))
            entries = len(unknowns) ** 2
            self.step_cost += 1e-9 * len(unknowns) * (4 * scales.work + 0.3 * entries)
        elif isinstance(scales, SwingScales):
            self.longest_step = longest_step(TSITOURAS, scales)
        else:
            self.longest_step = (1 + scales.swings) * scales.widest_stable_step
            if isinstance(system, DetailedSystem):
                # Its field fills the cache with few lanes, and the last runs of a block then waste less.
                self._stepper, entries = "tsitouras_in_a_loop", 8 * entries
        self._lanes = int(np.clip(2 ** np.floor(np.log2(_CPU_ENTRIES / entries)), 8, 256))
        self.block_size = 16 * self._lanes
        if not on_cpu():
            self._lanes = self.block_size = int(np.clip(_DEVICE_ENTRIES // entries, 64, 2**16))
        self._constants = _Constants(
            error_weights=self.error_weights(),
            residual_weights=self.residual_weights(),
            rotation=system.rotation,
            probe=self.probe(),
            has_frequency=system.has_frequency,
            extras=extras,
            watched=system.watched_nodes,
            ends=system.watched_pairs,
            longest_step=float(self.longest_step),
            t_max=float(t_max),
        )

    @in_float64
    def advance(self, runs: Runs, which: Ints, steps: int, tick: Callable[[], None]) -> Runs:
        tiles, runs = [], runs._replace(cell=None, widest=None)
        for first in range(0, len(which), self._lanes):
            tick()
            tile = runs.select(np.resize(which[first : first + self._lanes], self._lanes))
            tile = Runs._make(None if part is None else np.asarray(part) for part in self._program(tile, steps))
            tiles.append(self.located(tile))
        columns = zip(*tiles, strict=True)
        return Runs._make(None if own[0] is None else np.concatenate(own, -1)[..., : len(which)] for own in columns)

    @cached_property
    def _program(self) -> Callable[[Runs, int], Runs]:
        import jax

        fixed = jax.device_put((self.system.parameters, self._constants))
        tile = self.start(np.zeros((self._lanes, self.system.layout.size)))
        return partial(compiled(_build, (self.system.equations, self._stepper), (*fixed, tile, 0)), *fixed)


def _build(equations: Equations, stepper: str) -> Program:
    import jax
    import jax.numpy as jnp

    from swingsim._integrate.ensemble import steppers

    def advance(parameters: object, constants: _Constants, runs: Runs, steps: Array) -> Runs:
        field, nodes = jax.vmap(equations.field(parameters), 1, 1), len(constants.probe)

        def attempt(_: Array, carry: tuple[Runs, jax.Array]) -> tuple[Runs, jax.Array]:
            runs, left = carry[0], constants.t_max - carry[0].time
            size = jnp.minimum(runs.step, left)
            state, rate, miss, slopes = getattr(steppers, stepper)(field, *constants.extras, runs.state, carry[1], size)
            error = constants.error_weights @ miss**2
            factor = jnp.where(error < 1e7, jnp.minimum(0.9 * error**-0.1, 5.0), 0.2)  # NaN shrinks the step
            turn = (state - runs.state)[:nodes]
            time = jnp.where(size == left, constants.t_max, runs.time + size)
            activity = runs.activity + (constants.probe @ turn) ** 2 / size
            highest = None if runs.peaks is None else jnp.maximum(runs.peaks, peaks(runs.state, turn, slopes, size))
            reached = Runs._make((state, time, runs.step, activity, runs.residual, highest, *runs[6:]))
            accepted = (error <= 1) & (left > 0)
            kept, rate = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), (reached, rate), carry)
            step = jnp.where(left > 0, jnp.minimum(size * factor, constants.longest_step), runs.step)
            return kept._replace(step=step), rate

        def peaks(state: Array, turn: Array, rates: tuple[Array, Array], size: Array) -> Array:
            (start, end), before, after = constants.ends, rates[0], rates[-1]
            difference, change, first, last = (part[start] - part[end] for part in (state, turn, before, after))
            accelerations = before[nodes : 2 * nodes], after[nodes : 2 * nodes]
            inertial = constants.has_frequency[:, None]
            frequency = frequency_peak(turn, (before[:nodes], after[:nodes]), accelerations, inertial, size)
            frequency = frequency * constants.watched[:, None]
            return jnp.stack([frequency.max(axis=0), angle_peak(difference, change, (first, last), size).max(axis=0)])

        runs, rates = jax.lax.fori_loop(0, steps, attempt, (runs, field(runs.state)))
        return runs._replace(
            residual=constants.residual_weights @ (rates - constants.rotation[:, None] * rates[0]) ** 2
        )

    return advance
