"""Noisy runs around one stable state: when they escape from it, and to where."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from swingsim._attractors.mapper import AttractorMapper
from swingsim._attractors.outcomes import Outcome
from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._equilibria.locked import LockedState
from swingsim._integrate.stochastic.forcing import Forcing
from swingsim._integrate.stochastic.stepper import Stepper, reseeded
from swingsim._integrate.stochastic.tables import LAST_NEAR, LEVEL, PEAK_LEVEL, SLIP, TIME, Limits
from swingsim._sampling.workers import PerProcess

WARM_UP = 3  # relaxation times until the fluctuations are stationary
_ARRIVED = 0.25  # a level below which a run has come to rest, however weak the noise


def _idle() -> None:
    """Unlike a lambda, this can be pickled."""


@dataclass(frozen=True)
class Well:
    """A stable state under some noise. It can be sent to another process.

    A run is `near` the state below that level, and `far` from it above that one. It has escaped, and its level is
    infinite, once a line has slipped, or when it has been far for the time `patience` and is then at another attractor.
    """

    mapper: PerProcess[AttractorMapper]
    forcing: Forcing
    home: Outcome
    state: Floats
    stepper: PerProcess[Stepper]
    near: float = 0.0
    far: float = np.inf
    patience: float = np.inf
    tick: Callable[[], None] = _idle  # called often

    @classmethod
    def of(cls, mapper: PerProcess[AttractorMapper], forcing: Forcing, home: Outcome, step: float) -> Self:
        system, home = mapper.get().job.system, replace(home, growth_rate=float(f"{home.growth_rate:.3g}"))
        make = partial(Stepper, system, forcing, state_of(home), step, -1 / home.growth_rate)
        return cls(mapper, forcing, home, state_of(home), PerProcess(make, make()))

    def with_step(self, step: float) -> Self:
        return replace(self, stepper=self.of(self.mapper, self.forcing, self.home, step).stepper)

    @property
    def relaxation_time(self) -> float:
        """That of the slowest mode, or of the noise if that is slower."""
        return max(-1 / self.home.growth_rate, self.forcing.correlation_time)

    def start(self, count: int, random: np.random.Generator) -> Floats:
        return self.stepper.get().start(self.state, count, random)

    def advance(self, runs: Floats, which: Ints | None = None, **bounds: float) -> None:
        """Take runs, by default all, to some `Limits` or to their escape."""
        which = np.arange(len(runs)) if which is None else which
        stepper, limits = self.stepper.get(), Limits(**bounds, far=self.far, patience=self.patience)
        while len(which):
            stepper.advance(runs, which, self._theta(self.state), limits, self.tick)
            which = which[(runs[which, TIME] - runs[which, LAST_NEAR] >= self.patience) & (runs[which, LEVEL] < np.inf)]
            runs[which, LAST_NEAR] = runs[which, TIME]
            for outcome, own in self.by_outcome(runs, which):
                if outcome.theta is not None and not outcome.is_like(self.home):
                    theta = self._theta(stepper.states(runs[own]))
                    runs[own[stepper.levels(theta, outcome.theta) < self.far], LEVEL] = np.inf
                elif outcome.kind not in ("locked", "undecided"):
                    runs[own, LEVEL] = np.inf

    def settle(self, runs: Floats, which: Ints) -> list[tuple[Outcome, Ints]]:
        """Where escaped runs go, by outcome. They run on until they are near that state, if they get there soon.

        One that swings back to the turn that it left has not escaped after all. It is left out, and its level finite.
        """
        stepper, groups = self.stepper.get(), []
        radius = max(self.far, _ARRIVED)
        for outcome, own in self.by_outcome(runs, which):
            if outcome.theta is not None:
                later = runs[own]
                later[:, LEVEL], later[:, LAST_NEAR] = radius, later[:, TIME]
                limits = Limits(lower=radius, far=0.0, patience=-WARM_UP / outcome.growth_rate)
                stepper.advance(later, np.arange(len(own)), outcome.theta, limits, self.tick, arriving=True)
                arrived = later[:, LEVEL] < radius
                runs[own[arrived]] = later[arrived]
                runs[own, LAST_NEAR] = runs[own, TIME]
                if outcome.is_like(self.home):
                    own = own[~arrived | (np.abs(self.line_angles(runs[own])) > np.pi).any(axis=1)]
                runs[own, LEVEL] = np.inf
            groups.append((outcome, own))
        return groups

    def crossings(self, count: int, duration: float, random: np.random.Generator) -> tuple[Floats, float]:
        """The runs at each instant when they get far after having been near, and for how long they were watched."""
        begin = WARM_UP * self.relaxation_time
        runs, end, seen = self.start(count, random), begin + duration, []
        while len(which := np.flatnonzero((runs[:, TIME] < end) & (runs[:, LEVEL] < np.inf))):
            self.advance(runs, which, upper=self.far, end=end)
            which = which[runs[which, LEVEL] >= self.far]
            seen.append(runs[which[runs[which, TIME] > begin]])
            self.advance(runs, which, lower=self.near, end=end)
        return np.concatenate(seen), float(np.maximum(runs[:, TIME] - begin, 0).sum())

    def by_outcome(self, runs: Floats, which: Ints) -> list[tuple[Outcome, Ints]]:
        """These runs, by where they would end if the noise stopped."""
        states = self.stepper.get().states(runs[which])
        sound = np.isfinite(states).all(axis=1)
        groups = [] if sound.all() else [(Outcome("failed"), which[~sound])]
        if sound.any():
            tally = self.mapper.get().classify(0, states[sound], lambda decided: self.tick()).in_order()
            groups += [(outcome, which[sound][tally.label == label]) for label, outcome in enumerate(tally.outcomes)]
        return groups

    def line_angles(self, runs: Floats) -> Floats:
        """(run, line), with the turns that they have made."""
        stepper = self.stepper.get()
        return stepper.line_angles(self._theta(stepper.states(runs)), self._theta(self.state))

    def slipped(self, runs: Floats) -> Bools:
        """Which of the runs that have just escaped did so by a slip, and were not found lingering elsewhere."""
        return ~(np.abs(self.line_angles(runs)).max(axis=1) <= SLIP)

    def _theta(self, states: Floats) -> Floats:
        return states[..., self.stepper.get().system.layout.theta]


def state_of(outcome: Outcome) -> Floats:
    """The state vector of a locked outcome, without the digits that depend on which run found it first."""
    assert outcome.theta is not None
    return LockedState(outcome.theta, outcome.sync_frequency, others=outcome.others).vector.round(9) + 0.0


def trials_from(runs: Floats, parents: Ints, random: np.random.Generator) -> Floats:
    """Copies of some runs, with new noise and their clocks at zero."""
    trials = runs[parents]
    trials[:, [TIME, LAST_NEAR]], trials[:, PEAK_LEVEL] = 0.0, trials[:, LEVEL]
    return reseeded(trials, random)
