"""Follow a sample of the runs that did not lock far beyond t_max, since a drift can last long and still end."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest
from typing import NamedTuple

import numpy as np
import xarray as xr

from swingsim._attractors.mapper import AttractorMapper, Job, round_length
from swingsim._attractors.outcomes import Outcome, Tally
from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._base.errors import counted
from swingsim._base.progress import progress
from swingsim._results.dataset.outcomes import share_variables
from swingsim._results.dataset.variables import units_of, variable
from swingsim._results.text.display import text_of
from swingsim._sampling.intervals import InterimAnalysis, Share, share
from swingsim._sampling.labelling import Labeller
from swingsim._sampling.workers import Workers
from swingsim._studies.basins.plan import Plan

_UNLOCKED = ("drifting", "oscillating", "undecided")
# The runs that an engine takes at the price of one, and the multiples of t_max that count as far beyond it.
_TILE, _MOST_RUNS, _LEAST_FACTOR, _MOST_FACTOR = 16, 128, 4, 16
# The budget is a share of the study's cost, or else some seconds. Both grow with the share of doubtful runs.
_SHARE, _SECONDS = (0.05, 0.5), (0.15, 1.0)
# A run that drifts steadily goes about this part of the way to t_max, with its share of the audit.
_STOPPED_AT = 0.15
_STRATA = 8


class FollowUp(NamedTuple):
    """For each followed run its outcome at t_max and at `until`, and the share of all samples that it stands for."""

    before: tuple[Outcome, ...] = ()
    after: tuple[Outcome, ...] = ()
    weight: Floats = np.zeros(0)
    until: float = np.nan
    unlocked: float = 0.0  # the share of all samples that they were chosen from

    @property
    def locked(self) -> Bools:
        return np.array([outcome.kind == "locked" for outcome in self.after], bool)

    @property
    def undecided_became(self) -> set[str]:
        return {late.kind for early, late in zip(self.before, self.after, strict=True) if early.kind == "undecided"}

    def late_share(self, samples: int) -> Share:
        """The share of all `samples` that lock between the two times.

        It is a product of two shares: the unlocked among all runs, and those that lock among the followed. The weights
        of the latter give an effective number of runs (Kish, 1965). An unlocked run that none stands for may lock.
        """
        if not self.after:
            return Share(*np.full(3, np.nan))
        exact, covered = InterimAnalysis(samples, exact=True), self.weight.sum()
        value, runs = self.weight[self.locked].sum(), covered**2 / (self.weight**2).sum()
        locking = share(np.array([value / covered * runs]), np.array([runs]), exact)
        unlocked = share(np.array([self.unlocked * samples]), np.array([samples]), exact)
        known = min(covered / self.unlocked, 1.0)
        return Share(value, unlocked.low * known * locking.low, unlocked.high * (1 - known * (1 - locking.high)))

    def variables(self, plan: Plan, samples: int) -> dict[str, xr.Variable]:
        same = sum(late.is_like(early) for early, late in zip(self.before, self.after, strict=True))
        meaning = "estimated share of all runs that lock between the two times"
        return {
            "followed_runs": variable((), len(self.after), "number of unlocked runs followed beyond t_max"),
            "followed_until": variable((), self.until, "time to which they were followed", units_of(plan.network).time),
            "followed_locked": variable((), int(self.locked.sum()), "how many of them locked"),
            "followed_unchanged": variable((), same, "how many of them kept their outcome"),
            **share_variables("late_locked_fraction", (), self.late_share(samples), meaning),
        }

    def warnings(self, t_max: float, samples: int) -> Iterator[str]:
        pairs = zip(self.before, self.after, strict=True)
        if count := sum(late.kind == "locked" and early.kind != "undecided" for early, late in pairs):
            value, low, high = (text_of("share", float(f"{end:.2g}")) for end in self.late_share(samples))
            yield (
                f"The shares hold for t_max = {t_max:g} only: {counted(count, 'run')} that kept moving until then had "
                f"locked by time {self.until:g}, of {len(self.after):,} followed. About {value} of all runs ({low} to "
                f"{high}) lock that late. Raise t_max to {self.until:g}."
            )


def follow_up(plan: Plan, tally: Tally, workers: Workers) -> FollowUp:
    """The choice of runs and of their length rests on estimates of cost, never on a clock, so it can be repeated."""
    job, counts = plan.mapper.job, np.bincount(tally.label, minlength=len(tally.outcomes))
    unlocked = [label for label in np.argsort(-counts, kind="stable") if tally.outcomes[label].kind in _UNLOCKED]
    if not unlocked or plan.protected:
        return FollowUp()
    price = run_cost(plan, [tally.outcomes[label] for label in unlocked], counts[unlocked])
    runs, seconds = _budget(plan, tally, counts, int(counts[unlocked].sum()), price)
    if seconds < _LEAST_FACTOR * price:
        return FollowUp()
    # The commonest outcomes take turns with the rest, since a drift that passes is often a rare one.
    strata = [*([label] for label in unlocked[: _STRATA - 1]), unlocked[_STRATA - 1 :]]
    members = [np.flatnonzero(np.isin(tally.label, labels)) for labels in strata]
    turns = chain.from_iterable(zip_longest(*([(k, one) for one in own[:runs]] for k, own in enumerate(members))))
    stratum, samples = np.array(list(islice(filter(None, turns), runs))).T
    weight = np.array([len(own) for own in members])[stratum] / np.bincount(stratum)[stratum] / len(tally.label)
    with progress("Following", len(samples)) as advance:
        states, reached, spent = states_at_t_max(plan, samples, seconds / 2)
        if not reached.any():
            return FollowUp()
        factor = int(np.clip(seconds / spent, _LEAST_FACTOR, _MOST_FACTOR))
        solver = replace(job.solver, method=plan.mapper.engine.method)
        far = Job(job.system, (factor - 1) * job.t_max, solver, "proven", budget=3 * factor * spent)
        labeller = Labeller(AttractorMapper(far), workers)
        after = labeller.outcomes(states[reached], advance)
    if labeller.counts["over_budget"] or labeller.counts["too_fast_undecided"]:
        # A run that was cut short says nothing of the later time.
        reached[reached.copy()] = [outcome.kind != "undecided" for outcome in after]
        after = [outcome for outcome in after if outcome.kind != "undecided"]
    before = tuple(tally.outcomes[label] for label in tally.label[samples[reached]])
    return FollowUp(before, tuple(after), weight[reached], factor * job.t_max, float(weight.sum()))


def run_cost(plan: Plan, outcomes: list[Outcome], counts: Ints) -> float:
    """About the seconds that one of these runs takes to reach t_max. A slip needs some steps for each radian."""
    engine = plan.mapper.engine
    speeds = [0.0 if one.slip_range is None else np.abs(one.slip_range).max() for one in outcomes]
    speed = np.average(np.nan_to_num(speeds, posinf=0.0), weights=counts) * (1 if engine.method == "explicit" else 8)
    return float(engine.step_cost * engine.t_max * max(1 / engine.longest_step, engine.system.scales.rate, speed))


def _budget(plan: Plan, tally: Tally, counts: Ints, unlocked: int, price: float) -> tuple[int, float]:
    """How many runs to follow, and the seconds for each."""
    undecided = sum(count for count, one in zip(counts, tally.outcomes, strict=True) if one.kind == "undecided")
    doubtful = (undecided + tally.events["drift_unclear"]) / unlocked
    cost = unlocked * price * (_STOPPED_AT if plan.mapper.job.early_stop == "all" else 1.0)
    by_share, by_seconds = (np.interp(doubtful, [0, 1], ends) for ends in (_SHARE, _SECONDS))
    tile = _TILE * _MOST_FACTOR * price
    tiles = int(np.clip(max(by_share * cost / tile, min(by_seconds / tile, 2)), 1, _MOST_RUNS / _TILE))
    return _TILE * tiles, float(max(by_share * cost, by_seconds) / (_TILE * tiles))


def states_at_t_max(plan: Plan, samples: Ints, seconds: float) -> tuple[Floats, Bools, float]:
    """The states of these runs at t_max, which got there, and at what cost. The same steps retrace even chaos."""
    engine, steps = plan.mapper.engine, 0
    runs = engine.start(np.concatenate([plan.starts.sampler.states(one, one + 1) for one in samples.tolist()]))
    while (runs.time < engine.t_max).any() and steps * engine.step_cost <= seconds:
        runs = engine.advance(runs, np.arange(len(samples)), length := round_length(steps), lambda: None)
        steps += length
    return engine.states(runs.state).T, runs.time >= engine.t_max, steps * engine.step_cost
