"""Whether an outcome that does not lock is periodic, quasi-periodic or chaotic, by the exponents of one of its runs."""

from dataclasses import replace

import numpy as np

from swingsim._attractors.outcomes import Tally
from swingsim._base.errors import SolverError
from swingsim._integrate.solver import Solver
from swingsim._studies.basins.follow_up import run_cost, states_at_t_max
from swingsim._studies.basins.plan import Plan
from swingsim._studies.lyapunov.exponents import exponents_of

_MOST_OUTCOMES = 32
# The budget is a share of the cost of the runs that did not lock, or else some seconds.
_SHARE, _SECONDS = 0.05, 0.25
# The exponents fill a tile at a tight tolerance, which costs as much as so many runs. Their rounds add these seconds.
_RUNS, _ROUNDS = 64, 0.06


def with_motions(plan: Plan, tally: Tally, lyapunov: bool | None) -> Tally:
    """The tally with the `motion` of its commonest outcomes. With None, only of as many as cost little."""
    job, counts = plan.mapper.job, np.bincount(tally.label, minlength=len(tally.outcomes))
    outcomes = [replace(outcome, motion="", exponent=np.nan) for outcome in tally.outcomes]
    moving = [k for k in np.argsort(-counts, kind="stable") if outcomes[k].kind in ("drifting", "oscillating")]
    if moving and lyapunov is not False:
        # A shorter time could not tell the exponent of a slowly fading swing from zero.
        span = max(1000 / job.system.scales.rate, job.system.scales.horizon)
        cost = run_cost(plan, [outcomes[label] for label in moving], counts[moving])
        affordable = max(_SECONDS, _SHARE * cost * counts[moving].sum()) / (_ROUNDS + _RUNS * cost * span / job.t_max)
        moving = moving[: _MOST_OUTCOMES if lyapunov else int(min(affordable, _MOST_OUTCOMES))]
        for label in moving:
            states, reached, _ = states_at_t_max(plan, np.flatnonzero(tally.label == label)[:1], 100 * cost)
            outcomes[label] = replace(outcomes[label], motion="undecided")
            if not reached[0]:
                continue
            try:
                solver = Solver(method=plan.mapper.engine.method)
                found = exponents_of(job.system, states[0], 1.1 * span, discard=0.1 * span, solver=solver)
            except SolverError:
                continue
            motion = "transient" if found.kind == "locked" else found.kind
            outcomes[label] = replace(outcomes[label], motion=motion, exponent=float(found.values[0]))
    return replace(tally, outcomes=outcomes)
