"""One step of each method in JAX, on arrays (state, lane), with a step size for each lane."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from swingsim._integrate.ensemble import tableaus
from swingsim._systems.system import Field


class Step(NamedTuple):
    state: Array
    rate: Array  # at that state
    error: Array
    slopes: tuple[Array, Array]  # the rates at both ends, as the dense output has them


def tsitouras(field: Field, state: Array, rate: Array, size: Array) -> Step:
    rates = [rate]
    for row in tableaus.TSITOURAS[:-1]:
        stage = state + size * _combined(row, rates)
        rates.append(jnp.asarray(field(stage)))
    return Step(stage, rates[-1], size * _combined(tableaus.TSITOURAS[-1], rates), (rate, rates[-1]))


def tsitouras_in_a_loop(field: Field, state: Array, rate: Array, size: Array) -> Step:
    """The same step with one copy of the field in place of six, for a field that is slow to compile."""
    tableau = jnp.asarray(tableaus.padded(tableaus.TSITOURAS))

    def add_stage(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        stage = state + size * _combined(tableau[k], carry[0])
        return carry[0].at[k + 1].set(field(stage)), stage

    rates, stage = lax.fori_loop(0, 6, add_stage, (jnp.zeros((7, *state.shape)).at[0].set(rate), state))
    return Step(stage, rates[6], size * _combined(tableau[6], rates), (rate, rates[6]))


def rodas(field: Field, unknowns: Array, heavy: Array, state: Array, rate: Array, size: Array) -> Step:
    """For small stiff systems, with the dense algebra done across the lanes.

    `heavy` holds the entries of the angles and of the frequencies with θ̇ = ω. Each such ω is eliminated, and its
    equation takes the place of the angle's. `unknowns` are the other entries that move.
    """
    tableau = jnp.asarray(tableaus.padded(tableaus.RODAS))
    shift, (angle, frequency) = 1 / (tableaus.RODAS_DIAGONAL * size), heavy
    equations = jnp.arange(len(state)).at[angle].set(frequency)[unknowns]
    slope = jax.linearize(field, state)[1]

    def lifted(values: Array, known: Array) -> Array:
        full = jnp.zeros_like(state).at[unknowns].set(values)
        return full.at[frequency].set(shift * full[angle] - known)

    def shifted(change: Array) -> Array:
        return (shift * change - slope(change))[equations]

    units = jnp.eye(len(unknowns))[..., None] * jnp.ones_like(size)
    inverse = _inverse(lax.map(lambda unit: shifted(lifted(unit, jnp.zeros(()))), units))

    def add_stage(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        changes, _, rate = carry
        right = rate + _combined(tableau[6 + k], changes) / size
        reduced = right[equations] + shifted(jnp.zeros_like(state).at[frequency].set(right[angle]))
        solved = lax.fori_loop(0, len(reduced), lambda j, total: total + inverse[j] * reduced[j], 0 * reduced, unroll=8)
        changes = changes.at[k].set(lifted(solved, right[angle]))
        stage = state + _combined(tableau[k], changes)
        return changes, stage, jnp.asarray(field(stage))

    changes, final, rate = lax.fori_loop(0, 6, add_stage, (jnp.zeros((6, *state.shape)), state, rate))
    first, last = ((final - state + _combined(row, changes)) / size for row in tableau[12:])
    return Step(final, rate, changes[5], (first, last))


def _combined(weights: Array | tuple[float, ...], arrays: Array | list[Array]) -> Array:
    return sum((weights[k] * arrays[k] for k in range(1, len(arrays))), weights[0] * arrays[0])


def _inverse(matrix: Array) -> Array:
    """Gauss–Jordan elimination in place. It does not pivot: a small pivot spoils the step, which is then rejected."""
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, matrix: Array) -> Array:
        here = (index == k)[:, None]
        row, others = jnp.where(here, 1.0, matrix[k]) / matrix[k, k], 1.0 - here
        return matrix * others * others[:, None] - jnp.where(here, -1.0, matrix[:, k])[:, None] * row

    return lax.fori_loop(0, len(matrix), eliminate, matrix)
