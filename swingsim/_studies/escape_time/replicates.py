"""One independent estimate of the rate of escape: a weighted count of escapes, and the time in which they came.

Splitting is forward flux sampling (Allen, Warren and ten Wolde, 2005). The rate at which runs get far from the state is
multiplied by the shares of the trials that go on from each level to the next, before they are near the state again.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from swingsim._attractors.outcomes import Outcome
from swingsim._base.arrays import Floats, Ints
from swingsim._integrate.stochastic.tables import LEVEL, TIME
from swingsim._network.angles import TURN
from swingsim._sampling.splitting import REPLICATES, resampled
from swingsim._sampling.workers import Advance
from swingsim._studies.escape_time.pilot import Plan
from swingsim._studies.escape_time.well import Well, state_of, trials_from

_CROSSINGS_PER_RUN = 8
_MOST_FOLLOWED = 200  # of the escapes that splitting gives. They are related, so more would tell little more.

Groups = list[tuple[Outcome, Ints]]


def replicate(plan: Plan, seed: int, number: int, advance: Advance) -> tuple[int, xr.Dataset]:
    """The replicate of this `number`, which with the `seed` decides all its random numbers."""
    well, random = replace(plan.well, tick=lambda: advance(0)), np.random.default_rng([seed, number])
    count = (plan.samples + number % REPLICATES) // REPLICATES
    result = (_direct if plan.method == "direct" else _splitting)(well, plan, count, random)
    advance(1)
    return number, result


def _direct(well: Well, plan: Plan, count: int, random: np.random.Generator) -> xr.Dataset:
    runs, which, groups, lingered = well.start(count, random), np.arange(count), Groups(), 0
    while len(which):
        well.advance(runs, which, end=plan.duration)
        which = which[runs[which, LEVEL] == np.inf]
        lingered += int(np.sum(~well.slipped(runs[which])))
        groups += well.settle(runs, which)
        which = which[runs[which, LEVEL] < np.inf]
    times = {"end_time": ("run", runs[:, TIME]), "escaped": ("run", runs[:, LEVEL] == np.inf), "lingered": lingered}
    return _record(well, runs, groups, 1.0, runs[:, TIME].sum()).assign(times)


def _splitting(well: Well, plan: Plan, count: int, random: np.random.Generator) -> xr.Dataset:
    width = max(count // _CROSSINGS_PER_RUN, 16)
    runs, watched = well.crossings(width, plan.duration * count / width, random)
    weight = 1.0  # the escapes that each of the runs stands for
    for level in plan.levels:
        if len(runs):
            weight *= len(runs) / count
            runs = trials_from(runs, resampled(np.arange(len(runs)), count, random), random)
            well.advance(runs, lower=well.near, upper=level)
            runs = runs[runs[:, LEVEL] >= level]
    # The trials are in random order.
    weight, runs = weight * max(len(runs) / _MOST_FOLLOWED, 1), runs[:_MOST_FOLLOWED]
    return _record(well, runs, well.settle(runs, np.arange(len(runs))), weight, watched)


def _record(well: Well, runs: Floats, groups: Groups, weight: float, exposure: float) -> xr.Dataset:
    """The escapes by destination. `state` is that of a locked one, and `example` where one run ended."""
    stepper = well.stepper.get()
    layout, states = stepper.system.layout, stepper.states(runs)
    found = [(outcome, *part) for outcome, own in groups for part in _by_slip(well, outcome, own, states)]
    locked = [np.full(layout.size, np.nan) if one.theta is None else state_of(one) for one, _, _ in found]
    slips = np.abs(well.line_angles(runs[runs[:, LEVEL] == np.inf])) > np.pi
    return xr.Dataset(
        {
            "weight": weight,
            "exposure": exposure,
            "kind": ("destination", np.array([outcome.kind for outcome, _, _ in found], str)),
            "state": (("destination", "entry"), np.reshape(locked, (-1, layout.size))),
            "example": (("destination", "entry"), states[[own[0] for _, _, own in found]]),
            "slip": (("destination", "node"), np.reshape([slip for _, slip, _ in found], (-1, layout.nodes))),
            "count": ("destination", np.array([len(own) for _, _, own in found], np.int64)),
            "line_count": ("line", slips.sum(axis=0)),
        }
    )


def _by_slip(well: Well, outcome: Outcome, own: Ints, states: Floats) -> Iterator[tuple[Ints, Ints]]:
    """The runs of one outcome by the nodes that slip for ever, or else that have slipped without a new state."""
    system = well.stepper.get().system
    if outcome.kind != "undecided" and not outcome.is_like(well.home):
        yield np.zeros(system.layout.nodes, np.int64) if outcome.slip is None else outcome.slip.astype(np.int64), own
        return
    change = (states[own] - well.state)[:, system.layout.theta]
    turns = np.rint((change - system.rotates * change[:, :1]) / TURN)
    turns -= system.rotates * np.quantile(turns, 0.5, axis=1, method="lower", keepdims=True)
    patterns, label = np.unique(np.sign(turns).astype(np.int64), axis=0, return_inverse=True)
    for place, pattern in enumerate(patterns):
        yield pattern, own[label.ravel() == place]
