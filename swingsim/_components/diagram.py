"""The blocks that the models of machines and their controls are made of."""

from collections.abc import Callable, Mapping
from types import ModuleType, SimpleNamespace
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Bools

# A state comes to its limit with this time constant. Stopping it dead would make an adaptive solver chatter.
LIMIT_TIME = 1e-3
# Where a diagram keeps a value from one time step to the next, a lag of this time stands for that step.
STEP_TIME = 0.01

Signal = Array | float


class Limits(NamedTuple):
    """The range from ``low·times − low_drop`` to ``high·times − high_drop``. Each is a name in `p`, or fixed."""

    low: str | float
    high: str | float
    times: Signal = 1.0
    low_drop: Signal = 0.0
    high_drop: Signal = 0.0


class Diagram:
    """One evaluation of a block diagram, for all the devices of a kind at once, in numpy or in JAX.

    A block returns its output, and leaves the rate of its state in `rates`. Without `states` the diagram is *starting*:
    each block takes the state at which it rests, and widens the limits that this state is outside of. That pass also
    finds which devices have which states, for a block with a time constant of zero has none.

    Attributes:
        p: The parameters, each of shape (device,). An integrator named ``x`` starts at ``p.x0``.
        states: Each of shape (..., device). It holds anything where the device lacks that state.
        present: Which devices have each state. A state that none has is absent.
        widened: For each limit that the start has moved, the devices where it did.
    """

    def __init__(
        self,
        p: SimpleNamespace,
        xp: ModuleType = np,
        states: Mapping[str, Array] | None = None,
        present: Mapping[str, Bools] | None = None,
    ) -> None:
        self.p, self.xp, self.starting = p, xp, states is None
        self.states, self.present = dict(states or {}), dict(present or {})
        self.rates: dict[str, Array] = {}
        self.widened: dict[str, Bools] = {}
        self._unlimited = False

    def clip(self, signal: Array, limits: Limits | None) -> Array:
        """A limit with windup."""
        if limits is None or self._unlimited:
            return signal
        if self.starting:
            self.widen(limits.low, (signal + limits.low_drop) / limits.times, -1)
            self.widen(limits.high, (signal + limits.high_drop) / limits.times, +1)
        return self.between(signal, *self._range(limits))

    def between(self, signal: Signal, low: Signal, high: Signal) -> Array:
        return self.xp.minimum(self.xp.maximum(signal, low), high)

    def dead_band(self, signal: Array, low: Signal, high: Signal) -> Array:
        """How far the signal is outside the band. In this form JAX finds the slope 1 at rest in a band of no width."""
        return self.xp.maximum(signal - high, 0.0) + self.xp.minimum(signal - low, 0.0)

    def widen(self, limit: str | float, value: Array, side: int) -> None:
        """Move a limit out to `value`. `side` is +1 for an upper limit, and −1 for a lower one."""
        if isinstance(limit, str):
            excess = side * (value - getattr(self.p, limit))
            self.widened[limit] = self.widened.get(limit, np.False_) | (excess > 1e-9)
            setattr(self.p, limit, np.where(excess > 0, value, getattr(self.p, limit)))

    def state(self, name: str) -> Array:
        """The state of a block that comes later in the diagram."""
        start = getattr(self.p, f"{name}0")
        return start if self.starting else self._either(name, self.states.get(name, start), start)

    def integrator(self, name: str, rate: Array, limits: Limits | None = None, *, gain: Signal = 1.0) -> Array:
        """gain/s, without windup."""
        if self._has(name, self.state(name), gain):
            self._drive(name, gain * rate, limits)
        return self.clip(self.state(name), limits)

    def lag(
        self,
        name: str,
        signal: Array,
        time: Signal,
        limits: Limits | None = None,
        *,
        rates: tuple[Signal, Signal] | None = None,
        frozen: Signal = 0.0,
    ) -> Array:
        """1/(1 + s·time), without windup. Its state moves within `rates`, and not while `frozen` is 1."""
        if not self._has(name, signal, time):
            return self.clip(signal, limits)
        output = self.clip(self._either(name, self.states[name], signal), limits)
        rate = (signal - self.states[name]) / self._either(name, time, 1.0)
        self._drive(name, (1 - frozen) * (rate if rates is None else self.between(rate, *rates)), limits)
        return output

    def lead_lag(self, name: str, signal: Array, lead: Signal, lag: Signal, limits: Limits | None = None) -> Array:
        """(1 + s·lead)/(1 + s·lag). Where `lag` is 0 it passes its input.

        At a limit the state moves only as fast as keeps the output there, so it does not wind up (IEEE Std 421.5, E.5).
        """
        lagged = self.lag(name, signal, lag)
        if name not in self.present:
            return self.clip(signal, limits)
        output = self.clip(lagged + lead * self._rate(name), limits)
        if limits is not None:
            room = ((end - lagged) / self.xp.maximum(lead, LIMIT_TIME) for end in self._range(limits))
            self.rates[name] = self.between(self.rates[name], *room)
        return output

    def lead_lag_lag(self, name: str, signal: Array, lead: Signal, lag: Signal, other_lag: Signal) -> Array:
        """(1 + s·lead)/((1 + s·lag)(1 + s·other_lag)), where either lag may be 0."""
        signal = self.lag(f"{name}_lag", signal, self.xp.minimum(lag, other_lag))
        return self.lead_lag(name, signal, lead, self.xp.maximum(lag, other_lag))

    def washout(self, name: str, signal: Array, gain: Signal, time: Signal) -> Array:
        """s·gain/(1 + s·time). Where `time` is 0 it gives nothing."""
        self.lag(name, signal, time * (gain != 0) if self.starting else time)
        return gain * self._rate(name)

    def pi(
        self, name: str, error: Array, proportional: Signal, integral: Signal, limits: Limits, frozen: Signal = 0.0
    ) -> Array:
        """proportional + integral/s. The limits hold both the integrator and the sum."""
        held = self.integrator(name, (1 - frozen) * error, limits, gain=integral)
        return self.clip(proportional * error + held, limits)

    def rising_at_most(self, state: Array, rate: Array) -> tuple[Array, Array]:
        """The `rates` that limit only the rise of a state's magnitude. They part over a sliver, to be continuous."""
        down, up = (rate + self.xp.maximum(side * state, 0.0) / LIMIT_TIME for side in (1, -1))
        return -down, up

    def off_delay(self, name: str, on: Array, time: Array) -> Array:
        """1 for `time` after `on` has fallen from 1 to 0, and else 0. Its state is the time that is left."""
        left = self._timer(name, time)
        run_down = self.xp.minimum(left / STEP_TIME, 1.0)
        self.rates[name] = on * (time + STEP_TIME - left) / LIMIT_TIME - (1 - on) * run_down
        return self.xp.where(left > STEP_TIME, 1 - on, 0.0)

    def latch(self, name: str, condition: Array, time: Array, enabled: Array) -> Array:
        """1 for good once `condition` has held for `time` without a break. Its state is how long it has."""
        held, time = self._timer(name, enabled), self.xp.maximum(time, STEP_TIME)
        counting = self.xp.minimum((time - held) / STEP_TIME + 2, 1.0)
        self.rates[name] = self.xp.where(condition | (held > time), counting, -held / STEP_TIME)
        return self.xp.where(held > time, 1.0, 0.0)

    def second_order(self, name: str, signal: tuple[Array, Signal], a1: Signal, a2: Signal) -> tuple[Array, ...]:
        """1/(1 + s·a1 + s²·a2), from a signal and its rate to the output with its first and second rates."""
        (value, rate), speed = signal, f"{name}_rate"
        if not self._has(name, value, a1 + a2):
            return value, rate + 0 * value, 0 * value
        state, lag = self.states[name], self.xp.where(a1 == 0, 1.0, a1)
        first = (value - state) / lag
        second = (rate - first) / lag
        if self._has(speed, 0 * value, a2):
            first = self._either(speed, self.states[speed], first)
            self.rates[speed] = (value - state - a1 * first) / self._either(speed, a2, 1.0)
            second = self._either(speed, self.rates[speed], second)
        self.rates[name] = first
        return self._either(name, state, value), self._either(name, first, rate), self._either(name, second, 0.0)

    def loop(self, forward: Callable[[Array], Array], signal: Array, gain: Signal) -> Array:
        """The y that solves the algebraic loop y = forward(signal − gain·y).

        `forward` rises, and is linear but for its limits. So the loop is solved without them, and they then apply.
        Call `forward` once more with the true input, which sets the rates of its blocks.
        """
        self._unlimited = True
        offset = forward(0 * signal)
        slope = forward(0 * signal + 1) - offset
        self._unlimited = False
        return forward((signal - gain * offset) / (1 + gain * slope))

    def all_have(self, name: str) -> bool:
        return name in self.present and bool(self.present[name].all())

    def _timer(self, name: str, unless_zero: Array) -> Array:
        self._has(name, 0.0 * unless_zero, unless_zero)
        return self._either(name, self.states.get(name, 0.0), 0.0)

    def _has(self, name: str, rest: Array, unless_zero: Signal) -> bool:
        if self.starting and np.any(unless_zero):
            self.states[name], self.present[name] = rest, np.broadcast_to(unless_zero != 0, rest.shape)
        return name in self.present

    def _either(self, name: str, with_state: Signal, without: Signal) -> Array:
        if name not in self.present or self.all_have(name):
            return self.xp.asarray(with_state if name in self.present else without)
        return self.xp.where(self.present[name], with_state, without)

    def _rate(self, name: str) -> Array:
        return self._either(name, self.rates.get(name, 0.0), 0.0)

    def _range(self, limits: Limits) -> tuple[Signal, Signal]:
        low, high = (getattr(self.p, end) if isinstance(end, str) else end for end in limits[:2])
        return low * limits.times - limits.low_drop, high * limits.times - limits.high_drop

    def _drive(self, name: str, rate: Array, limits: Limits | None) -> None:
        if limits is not None:
            if self.starting:
                self.clip(self.states[name], limits)
            rate = self.between(rate, *((end - self.states[name]) / LIMIT_TIME for end in self._range(limits)))
        self.rates[name] = rate
