"""A stretch of time in which the equations change smoothly, or not at all."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from swingsim._base.arrays import Array, Floats, namespace
from swingsim._events.switchboard import Condition
from swingsim._events.timers import Timers
from swingsim._systems.system import Equations, System


@dataclass(frozen=True, eq=False)
class Stage:
    """The time from one event to the next.

    During a ramp there are several `systems`, those at the `knots`, and the rates between knots are interpolated.
    """

    start: float
    end: float
    systems: tuple[System, ...]
    conditions: tuple[Condition, ...] = ()
    kick: Floats | None = None  # added to the state at the start
    timers: Timers | None = None  # of the relays, which may end the stage early
    halves: Callable[[float], Iterator["Stage"]] | None = None  # of a ramp: shorter stages from a time to its end

    @property
    def system(self) -> System:
        """The system at the start."""
        return self.systems[0]

    def weights(self, time: Floats | float) -> Floats:
        """The share of each system at `time`, (..., system)."""
        if len(self.systems) == 1:
            return np.ones((*np.shape(time), 1))
        return np.asarray(lagrange(knots(len(self.systems)), (np.asarray(time) - self.start) / (self.end - self.start)))

    def rates(self, time: Floats | float, state: Floats) -> Floats:
        """The rate of change of states (..., state) at times (...)."""
        if len(self.systems) == 1:
            return self.system.rates(state)
        return np.einsum("...k,k...s->...s", self.weights(time), [system.rates(state) for system in self.systems])


def vector_field(
    equations: Equations, parameters: tuple[object, ...], start: Array, end: Array
) -> Callable[..., Array]:
    """The rates of a stage as diffrax takes them: ``field(time, state, _)``. Call this outside the loop over steps."""
    fields = [equations.field(own) for own in parameters]

    def field(time: Array, state: Array, _: None) -> Array:
        if len(fields) == 1:
            return fields[0](state)
        weights = lagrange(knots(len(fields)), (time - start) / (end - start))
        return weights @ namespace(state).stack([own(state) for own in fields])

    return field


def knots(count: int) -> Floats:
    """Chebyshev points from 0 to 1, both ends included."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def lagrange(points: Floats, at: Array) -> Array:
    """The weights (..., point) that interpolate values at `points` to `at` (...)."""
    xp = namespace(at)
    others = ~np.eye(len(points), dtype=bool)
    spans = np.where(others, points[:, None] - points, 1.0)
    return xp.prod(xp.where(others, (xp.asarray(at)[..., None, None] - points) / spans, 1.0), axis=-1)
