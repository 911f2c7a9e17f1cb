"""A small first study, which measures the fluctuations, places the levels of the splitting, and chooses the method."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swingsim._base.errors import InputError
from swingsim._integrate.stochastic.tables import LEVEL, PEAK_LEVEL, TIME
from swingsim._sampling.splitting import resampled
from swingsim._studies.escape_time.well import WARM_UP, Well, trials_from

_RUNS, _FLUX_RUNS = 256, 64
_KEPT = 0.25  # the share of the trials from one level that reach the next
_MOST_LEVELS, _LEAST_ANCESTORS = 100, 6
_CHEAP_TRIAL = 1e-4  # seconds
_MARGIN = 1.5  # a lower bound allows for each share to be this much larger than the pilot found
# In relaxation times. Looking for other states costs much, so it is done seldom where the pilot found none.
_WATCHED, _SHORT_PATIENCE, _LONG_PATIENCE = 20, 4, 30
# Splitting leaves out the time that the escape itself takes, so the mean must be many relaxation times.
_LEAST_FOR_SPLITTING = 200
# In estimated seconds: what direct sampling may cost where splitting would do, and past which the defaults shrink.
_DIRECT_SECONDS, _DEFAULT_SECONDS = 5, 10
_LEAST_RUNS, _MOST_RUNS = 400, 4000
_LEAST_TRIALS, _TRIALS_PER_LEVEL = 2000, 2000


class Request(NamedTuple):
    method: str
    samples: int | None
    t_max: float | None
    max_seconds: float


class Plan(NamedTuple):
    """With the `method` "none" the study would take too long, and the mean time is only known to be `at_least` so."""

    well: Well
    method: str
    samples: int = 0  # of all replicates: the direct runs, or the trials from each level
    duration: float = 0.0  # the limit of a direct run, or for splitting the mean time between crossings
    levels: tuple[float, ...] = ()
    at_least: float = 0.0
    seconds: float = 0.0  # the estimated work


def pilot(well: Well, request: Request, random: np.random.Generator) -> Plan:
    stepper, relaxation = well.stepper.get(), well.relaxation_time
    price = 1.5 * stepper.step_cost / stepper.step  # of a unit of time, with the runs at twice the step
    if (seconds := price * relaxation * (_RUNS * WARM_UP + _FLUX_RUNS * _WATCHED)) > request.max_seconds:
        raise InputError(
            f"the state relaxes over a time of {relaxation:.3g}, and the steps are {stepper.step:.2g} long, so even "
            f"the pilot study would take about {seconds:.2g} s. Raise max_seconds, or give the fastest nodes more "
            "damping or inertia."
        )
    well, stayed = _calibrated(well, random)
    rough, splitting = WARM_UP * relaxation / max(1 - stayed, 1 / _RUNS), None
    if stayed > 0.9:
        splitting, rough = _splitting_plan(well, request, price, random)
        well = splitting.well
    each = price * min(rough, t_max := request.t_max or 100 * rough)
    samples = request.samples or afforded(each, _LEAST_RUNS, _MOST_RUNS)
    direct = Plan(well, "direct", samples, t_max, seconds=each * samples)
    if splitting is None and request.method == "splitting":
        raise InputError('escapes are too common here for splitting. Use the method "direct".')
    common = rough < _LEAST_FOR_SPLITTING * relaxation or direct.seconds < _DIRECT_SECONDS
    plan = direct if request.method == "direct" or (request.method == "auto" and common) else splitting or direct
    if plan.seconds > request.max_seconds:
        return Plan(well, "none", at_least=splitting.at_least if splitting else 0.0, seconds=plan.seconds)
    return plan


def _calibrated(well: Well, random: np.random.Generator) -> tuple[Well, float]:
    """The well with the levels of its ordinary fluctuations, and the share of the runs that stayed in it meanwhile."""
    well.advance(runs := well.start(_RUNS, random), end=WARM_UP * well.relaxation_time)
    groups = well.by_outcome(runs, np.flatnonzero(runs[:, LEVEL] < np.inf))
    stayed = (own for outcome, own in groups if outcome.kind == "undecided" or outcome.is_like(well.home))
    levels = [level for own in stayed for level in runs[own, LEVEL]]
    near, far = np.quantile(levels, [0.5, 0.9]).tolist() if len(levels) > 10 else (0.5, 1.0)
    if far < 1e-9:
        raise InputError("this noise moves no angle across a line, so no run would ever escape. Make it stronger.")
    return replace(well, near=near, far=far, patience=_SHORT_PATIENCE * well.relaxation_time), len(levels) / _RUNS


def _splitting_plan(well: Well, request: Request, price: float, random: np.random.Generator) -> tuple[Plan, float]:
    """The plan, and a rough mean time. Each level is placed by the peaks of some trials, which then run again to it."""
    runs, watched = well.crossings(_FLUX_RUNS, _WATCHED * well.relaxation_time, random)
    interval = watched / max(len(runs), 1)
    rough, at_least, work = interval, interval / _MARGIN, interval  # `work` is time run, for each sample
    width = _RUNS * (4 if price * interval < _CHEAP_TRIAL else 1)
    levels, ancestors, least = [well.far], np.arange(len(runs)), max(request.samples or 0, _LEAST_TRIALS)
    while levels[-1] < np.inf:
        if not len(runs) or len(levels) > _MOST_LEVELS or price * work * least > request.max_seconds:
            return Plan(well, "none", at_least=at_least, seconds=np.inf), np.inf
        trials = trials_from(runs, parents := resampled(np.arange(len(runs)), width, random), random)
        well.advance(scouts := trials.copy(), lower=well.near)
        peaks = np.sort(np.maximum(scouts[:, PEAK_LEVEL], scouts[:, LEVEL]))[-int(_KEPT * width) :]
        levels.append(float(peaks[peaks > levels[-1]].min(initial=np.inf)))
        well.advance(trials, lower=well.near, upper=levels[-1])
        reached = trials[:, LEVEL] >= levels[-1]
        runs, ancestors, work = trials[reached], ancestors[parents[reached]], work + trials[:, TIME].mean()
        gain = width / max(len(runs), 1)
        rough *= gain
        # Trials that stem from a few runs may have missed the easiest way out.
        if len(np.unique(ancestors)) >= _LEAST_ANCESTORS:
            at_least *= max(gain / _MARGIN, 1.0)
    if well.slipped(runs).all():
        well = replace(well, patience=_LONG_PATIENCE * well.relaxation_time)
    samples = least if request.samples else afforded(price * work, least, _TRIALS_PER_LEVEL * len(levels))
    return Plan(well, "splitting", samples, interval, tuple(levels[1:]), at_least, price * work * samples), rough


def afforded(seconds_each: float, least: int, most: float) -> int:
    return int(float(f"{max(min(_DEFAULT_SECONDS / seconds_each, most), least):.2g}"))
