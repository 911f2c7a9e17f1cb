"""Starting states in, labels out: the one judge of where a run ends.

The runs of a block advance in rounds. Between rounds those that are decided leave, and the rest close ranks, so no lane
waits for a slow neighbour. The rounds end at the same counts of steps in every block. So what happens to a sample
depends on its starting state and its number alone, and not on the block, the worker or the order.
"""

import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from swingsim._attractors import drift
from swingsim._attractors.capture import CaptureTests
from swingsim._attractors.catalogue import Attractor, Bounds, Catalogue
from swingsim._attractors.checked import beyond_any_check
from swingsim._attractors.neutral import at_rest, rests_neutrally
from swingsim._attractors.outcomes import Outcome, Tally, empty_tally, hull, overlapping
from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._integrate.ensemble.choice import MAX_STEPS, make_engine
from swingsim._integrate.solver import Solver
from swingsim._network.angles import wrap
from swingsim._systems.phase import phase_of
from swingsim._systems.system import System

EARLY_STOPS = ("all", "proven", "none")

Tick = Callable[[int], None]


@dataclass(frozen=True)
class Job:
    """All that decides the label of a starting state. It can be sent to another process."""

    system: System
    t_max: float
    solver: Solver = field(default_factory=Solver)
    early_stop: str = "proven"
    bounds: Bounds = field(default_factory=Bounds)
    budget: float = np.inf  # a run whose steps have cost more seconds, by the engine's estimate, is undecided
    token: str = field(default_factory=secrets.token_hex)


class AttractorMapper:
    """A job with its engine and the states found so far. Threads may share one."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.engine = make_engine(job.system, job.solver, job.t_max, watch=job.bounds != Bounds())
        self.catalogue = Catalogue(self.engine, job.bounds)

    def classify(self, start: int, states: Floats, tick: Tick = lambda decided: None) -> Tally:
        """The outcomes of the samples numbered from `start`, whose states are (sample, state).

        `tick` is called often, with the number of samples decided since the last call. It may raise to stop.
        """
        return _Block(self, start, states).run(tick)

    def outcome_of(self, state: Floats) -> Outcome:
        """Where the run from one state ends. One that is captured already is not integrated."""
        runs = self.engine.located(self.engine.start(state[None]))
        # To check a region takes many runs, which one alone does not repay.
        cost = np.inf if phase_of(self.job.system) else 0.0
        found, held = CaptureTests(self.engine, self.catalogue, 1).by_newton(runs, 0, cost)
        return found.outcome if held and not isinstance(found, str) else self.classify(0, state[None]).outcomes[0]


def round_length(steps: int, inertia: bool = True) -> int:
    """The steps of the next round. A decided run finishes its round, which wastes a sixteenth on average.

    A round costs about one step more. Only runs without inertia are captured so early that short ones pay.
    """
    if not inertia and steps < 20:
        return 6 if not steps else 2 if steps < 12 else 4
    return 8 if not steps else min(max(steps // 8, 12 if inertia else 8), 1024)


def is_audited(number: Ints) -> Bools:
    """The samples that run on to t_max after the heuristic would stop them: many of the first, then ever fewer."""
    return number * 0.6180339887498949 % 1 < np.maximum(4 / (number + 4), 64 / np.maximum(number, 2048))


def _drifting(pattern: NDArray[np.int8], ranges: Floats) -> Outcome:
    return Outcome("drifting", slip=pattern, slip_range=hull(ranges))


class _Block:
    def __init__(self, mapper: AttractorMapper, start: int, states: Floats) -> None:
        self._job, self._engine, self._catalogue = mapper.job, mapper.engine, mapper.catalogue
        self._tally = empty_tally(start, len(states), self._engine.watch)
        self._capture = CaptureTests(self._engine, mapper.catalogue, len(states))
        self._history = drift.History(self._engine)
        self._runs, self._sample = self._engine.start(states), np.arange(len(states))
        self._open = np.ones(len(states), bool)
        self._predicted: dict[int, Outcome] = {}  # for audited samples, the outcome that the heuristic gave
        self._confirmed: set[int] = set()
        self._was_at_rest = np.zeros(len(states), bool)
        self._width = max(8, 2**17 // len(self._job.system.topology.start))
        self._first = states[:, self._job.system.layout.theta].T if self._job.system.base_hz else None

    def run(self, tick: Tick) -> Tally:
        steps, inertia = 0, bool(self._job.system.has_frequency.any())
        while len(which := np.flatnonzero(self._open)):
            length = round_length(steps, inertia)
            self._runs = self._engine.advance(self._runs, which, length, lambda: tick(0))
            self._sample, self._open = self._sample[which], np.ones(len(which), bool)
            steps += length
            ended = self._runs.time >= self._job.t_max
            failed = self._engine.failed(self._runs) | (~ended & (steps > 2 * MAX_STEPS))
            self._fail(np.flatnonzero(failed))
            if self._catalogue.idle.any():
                self._stop_at_rest(self._open & (ended | (self._job.early_stop != "none")))
            for chosen in self._pieces(ended & self._open):
                self._finish(chosen)
            if self._job.early_stop != "none":
                cost = self._engine.step_cost * round_length(steps, inertia)
                for entry, caught in self._capture.underway(self._runs, self._sample, np.flatnonzero(self._open), cost):
                    self._close(caught, entry.outcome)
            if self._history.is_due(steps):
                if self._job.early_stop == "all":
                    self._stop_steady_drifters()
                self._stop_fast_slips(steps)
                self._history.record(self._runs, self._sample, steps)
            if steps * self._engine.step_cost > self._job.budget:
                self._tally.events["over_budget"] += int(self._open.sum())
                self._close(np.flatnonzero(self._open), Outcome("undecided"))
            tick(len(which) - int(self._open.sum()))
        self._check_predictions()
        return self._tally

    def _fail(self, which: Ints) -> None:
        if len(which):
            self._close(which, Outcome("failed"))
            states = self._engine.states(self._runs.state[:, which]).T
            causes = map(self._job.system.failure, states[np.isfinite(states).all(axis=1)])
            self._tally.events["no_solution"] += sum(map(bool, causes))

    def _stop_at_rest(self, among: Bools) -> None:
        """With idle states a run comes to rest beside the state that stands for its family, and not on it."""
        for run in np.flatnonzero(among & at_rest(self._job.system, self._runs) & ~self._was_at_rest[self._sample]):
            self._was_at_rest[self._sample[run]] = True
            if not isinstance(found := self._catalogue.discover(self._runs, int(run)), str):
                self._close(np.array([run]), found.outcome)

    def _stop_steady_drifters(self) -> None:
        for chosen in self._pieces(self._open & self._history.old_enough(self._sample)):
            windows = self._history.windows(self._runs, self._sample, chosen)
            assert windows is not None
            steady = drift.drifts_steadily(self._engine, windows)
            if self._runs.peaks is not None:
                # A pace that is steady within a percent can still creep over a bound that is as close.
                closeness = self._runs.peaks[0, chosen] / self._job.bounds.frequency
                steady &= (closeness > 1) | (closeness < 0.95)
            audited = is_audited(self._tally.start + self._sample[chosen])
            if (kept := steady & audited).any():
                patterns, ranges = drift.slips(self._engine, windows.select(kept))
                for place, sample in enumerate(self._sample[chosen[kept]].tolist()):
                    if sample not in self._predicted:
                        self._predicted[sample] = _drifting(patterns[place], ranges[..., [place]])
            stopped = steady & ~audited
            self._tally.events["drift_stopped"] += self._close_drifting(chosen[stopped], windows.select(stopped))

    def _stop_fast_slips(self, steps: int) -> None:
        """A run that slips too fast to follow ends where it is. It is judged if it has lasted long enough for that."""
        for chosen in self._pieces(self._open & (steps > self._engine.most_steps(self._runs.time))):
            windows = self._history.windows(self._runs, self._sample, chosen)
            assert windows is not None
            chosen = chosen[drift.slips_often(self._engine, windows)]
            judged, sample = self._history.old_enough(self._sample[chosen]), self._sample[chosen].tolist()
            if judged.any():
                self._finish(chosen[judged])
            self._leave_undecided(chosen[~judged])
            kinds = [self._tally.outcomes[self._tally.label[one]].kind for one in sample if one not in self._predicted]
            self._tally.events.update(too_fast=len(kinds), too_fast_undecided=kinds.count("undecided"))

    def _finish(self, ended: Ints) -> None:
        """Decide runs that have reached t_max."""
        for entry, caught in self._capture.by_known(self._runs, ended):
            self._close_at_end(caught, entry)
        ended = ended[self._open[ended]]
        windows = self._history.windows(self._runs, self._sample, ended) if len(ended) else None
        slipping = far = np.zeros(len(ended), bool)
        if windows is not None:
            slipping = drift.keeps_slipping(self._engine, windows)
            far = slipping & drift.drifts_steadily(self._engine, windows)
            if phase_of(self._job.system) is None:
                far |= slipping & beyond_any_check(self._job.system, self._engine.states(self._runs.state[:, ended]))
        for place in np.flatnonzero(~far).tolist():
            run = ended[place : place + 1]
            found, held = self._capture.by_newton(self._runs, int(run[0]))
            if held and not isinstance(found, str):
                self._close_at_end(run, found)
            elif isinstance(found, str) and rests_neutrally(self._engine, self._runs.select(run)):
                self._close(run, Outcome("neutral"), None if windows is None else windows.mean_frequency[:, [place]])
            elif not slipping[place]:
                decay_rate = np.inf if isinstance(found, str) else -found.outcome.growth_rate
                own = None if windows is None else windows.select(np.array([place]))
                if own is not None and found != "unknown" and drift.keeps_swinging(self._engine, own, decay_rate)[0]:
                    self._close(run, Outcome("oscillating"), own.mean_frequency)
                elif found in ("marginal", "unknown"):
                    self._tally.events[f"near_{found}"] += 1
                elif not isinstance(found, str) and found.settled and found.ellipsoid is None:
                    self._tally.events["near_unchecked"] += 1
        if windows is not None:
            slipping = slipping & self._open[ended]
            self._close_drifting(ended[slipping], windows.select(slipping))
            if (drifting := slipping & ~self._open[ended]).any():
                self._tally.events["drift_unclear"] += int(
                    drift.is_unclear(self._engine, windows.select(drifting)).sum()
                )
        self._leave_undecided(ended[self._open[ended]])

    def _leave_undecided(self, undecided: Ints) -> None:
        self._close(undecided, Outcome("undecided"))
        if self._tally.survived is not None:
            self._tally.events["may_cross"] += int(self._tally.survived[self._sample[undecided]].sum())

    def _close_at_end(self, which: Ints, entry: Attractor) -> None:
        self._close(which, entry.outcome)
        if self._engine.watch:
            self._tally.events["may_cross"] += self._capture.may_cross(entry, self._runs, which)

    def _close_drifting(self, which: Ints, windows: drift.Windows) -> int:
        if not len(which):
            return 0
        (patterns, ranges), frequencies = drift.slips(self._engine, windows), windows.mean_frequency
        for place, sample in enumerate(self._sample[which].tolist()):
            if sample in self._predicted and self._predicted[sample].is_like(
                _drifting(patterns[place], ranges[..., [place]])
            ):
                self._confirmed.add(sample)
        _, first, group = np.unique(
            patterns.view(f"V{patterns.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
        for pattern, alike in zip(patterns[first], members, strict=True):
            for part in overlapping(ranges[..., alike]) if pattern.any() else ():
                self._close(which[own := alike[part]], _drifting(pattern, ranges[..., own]), frequencies[:, own])
        return int(np.count_nonzero(~self._open[which]))

    def _close(self, which: Ints, outcome: Outcome, frequencies: Floats | None = None) -> None:
        if not len(which):
            return
        tally, sample, bounds = self._tally, self._sample[which], self._job.bounds
        tally.label[sample] = tally.index_of(outcome, None if frequencies is None else frequencies.sum(axis=1))
        self._open[which] = False
        if self._first is not None and outcome.kind != "failed":
            tally.slipped[sample] = self._slipped(which, outcome)
        if tally.survived is not None and self._runs.peaks is not None and outcome.kind != "failed":
            tally.survived[sample] = (bounds >= self._runs.peaks[:, which].T).all(axis=1)

    def _slipped(self, which: Ints, outcome: Outcome) -> Bools:
        """Whether the angle between two machines ends more than half a turn from where it began."""
        assert self._first is not None
        theta, machines = self._engine.angles(self._runs.state[:, which]), self._job.system.watched_nodes
        moved = (theta - self._first[:, self._sample[which]])[machines]
        if outcome.theta is not None:
            to_go = (outcome.theta[:, None] - theta)[machines]
            moved += wrap(to_go - to_go[0])
        return np.ptp(moved, axis=0) > np.pi

    def _check_predictions(self) -> None:
        for sample in self._predicted:
            self._tally.events["drift_audited"] += 1
            outcome = self._tally.outcomes[self._tally.label[sample]]
            self._tally.events["drift_wrong"] += sample not in self._confirmed
            self._tally.events["drift_locked"] += outcome.kind == "locked"

    def _pieces(self, chosen: Bools) -> Iterator[Ints]:
        which = np.flatnonzero(chosen)
        for first in range(0, len(which), self._width):
            yield which[first : first + self._width]
