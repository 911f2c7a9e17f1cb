"""What is in doubt in an escape study, and what to do about it."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from swingsim._sampling.splitting import REPLICATES, rests_on_few
from swingsim._studies.escape_time.campaign import Case
from swingsim._studies.escape_time.well import WARM_UP

_UNKNOWN = {
    "undecided": "had not settled when they were no longer followed",
    "failed": "ended where the equations gave NaN",
}


def case_warnings(case: Case) -> Iterator[str]:
    plan, escapes, (_, low, high) = case.plan, case.escapes, case.mean_time()
    bound, splitting = f"so the mean time is only known to be above {low:.2g}", plan.method == "splitting"
    if plan.method == "none":
        work = f"about {plan.seconds:.2g} s" if plan.seconds < np.inf else "too long"
        yield f"The study would take {work}. It ended after the pilot, {bound}. Raise max_seconds or the noise."
        return
    if not escapes.total.any():
        yield f"No run escaped, {bound}. {'Raise samples' if splitting else 'Raise t_max, or leave it out'}."
        return
    if case.biased:
        yield f"The step biases the mean time by about {case.bias:+.0%}, which is outside its interval. Lower step."
    if splitting and rests_on_few(escapes.total):
        yield (
            f"A few of the {REPLICATES} replicates carry the estimate, so the mean time may be far too high, and its "
            "interval too narrow. Raise samples."
        )
    if not splitting and (censored := 1 - escapes.runs("escaped").mean()) > 0.01:
        yield (
            f"{censored:.0%} of the runs were censored at t_max = {plan.duration:g}. The mean time assumes that they "
            "would have gone on escaping at the same rate."
        )
    # Splitting leaves out the way to the destination, and an escape without a slip is noticed late.
    delay = WARM_UP * plan.well.relaxation_time if splitting else plan.well.patience * escapes.lingering()
    if delay > (high - low) / 2:
        yield f"The instant of an escape is uncertain by about {delay:.2g}, which the interval does not allow for."
    for kind, words in _UNKNOWN.items():
        if count := sum(counts.sum() for key, counts in escapes.counts.items() if key.kind == kind):
            yield f"{count / escapes.total.sum():.2%} of the escapes {words}. They count as escapes all the same."


def transition_warnings(variables: Mapping[str, xr.Variable]) -> Iterator[str]:
    shares, outside = variables["time_share"].values, variables["destination_state"].values < 0
    if np.isnan(shares).any():
        yield "The transitions that were seen do not join all states, so the shares of time are unknown."
    elif (shares == 0).any():
        yield "A state that no escape led back to has a share of time of 0. Its true share is small, but unknown."
    if lost := np.nansum(variables["destination_share"].values[..., outside], axis=-1).max():
        yield f"Up to {lost:.1%} of a state's escapes led to none of the states. The shares of time leave those out."
