"""The warnings of a basin study, with those that can change its answer first."""

from collections.abc import Iterator

import numpy as np

from swingsim._attractors.catalogue import stands_at_pi
from swingsim._attractors.outcomes import Tally
from swingsim._base.errors import counted
from swingsim._sampling.statistics import Shares
from swingsim._studies.basins.follow_up import FollowUp
from swingsim._studies.basins.plan import Plan
from swingsim._studies.basins.protection import ignored_relay_warnings


def basin_warnings(plan: Plan, tally: Tally, shares: Shares, later: FollowUp) -> Iterator[str]:
    def samples(kind: str = "", check: str = "") -> int:
        chosen = [outcome.kind == kind if kind else outcome.cross_check == check for outcome in tally.outcomes]
        return int(shares.counts[chosen].sum())

    events, t_max = tally.events, plan.mapper.job.t_max
    system, became = plan.mapper.job.system, later.undecided_became
    if count := samples(check="mismatch"):
        yield (
            f"MISMATCH: {counted(count, 'run')} locked into a cohesive state that the flow mismatch iteration does not "
            "give. Theory rules that out, so do not trust this result, and please report it."
        )
    yield from later.warnings(t_max, len(tally.label))
    if count := samples(check="inconclusive"):
        yield f"The state of {counted(count, 'run')} is unchecked: the flow mismatch iteration did not converge."
    if count := events["no_solution"]:
        yield (
            f"In {counted(count, 'failed run')} the network had no solution: no voltages satisfied its loads and "
            "plants. That is a voltage collapse, so these runs did not return."
        )
    if count := samples("failed") - events["no_solution"]:
        yield (
            f"The solver gave up on {counted(count, 'run')}, of which nothing is known. Check {system.description} for "
            "values that are NaN, infinite or not smooth, or choose other tolerances."
        )
    if count := events["too_fast"]:
        yield (
            f"{counted(count, 'run')} ended before t_max, because a node slipped too fast to follow, and "
            f"{events['too_fast_undecided']:,} of them too soon to be decided. None had locked, though a slip can "
            "cease later. More damping at the nodes that slip, such as a higher load_damping, slows them."
        )
    if count := samples("undecided") - events["too_fast_undecided"]:
        remedy = f"Those followed to time {later.until:g} still were." if became == {"undecided"} else "Raise t_max."
        yield f"At t_max = {t_max:g}, {counted(count, 'run was', 'runs were')} undecided. {remedy}"
    for verdict, cause in (("marginal", "on the edge of stability"), ("unknown", "whose stability could not be found")):
        if (count := events[f"near_{verdict}"]) and (not became or "undecided" in became):
            yield f"Of the undecided runs, {count:,} ended near a state {cause}. More time may not decide them."
    if count := events["near_unchecked"]:
        yield (
            f"Of the undecided runs, {count:,} ended near a stable state for which no region of attraction could be "
            'built. The error of the steps can cause that, so try tighter tolerances or the method "implicit".'
        )
    if events["drift_wrong"]:
        yield (
            f"The heuristic for drift failed its audit. Of {counted(events['drift_audited'], 'run')} that it would "
            f"have stopped, {events['drift_wrong']:,} had another outcome by t_max, and {events['drift_locked']:,} of "
            'these locked. So all labels here are those of early_stop = "proven", which is faster on this network.'
        )
    if count := events["drift_unclear"]:
        yield (
            f"In {counted(count, 'drifting run')} some nodes slip too slowly or too irregularly to be sure of. "
            "Several drifting outcomes may be one state, or a transient that has not ended yet."
        )
    if any(one.slip_range is not None and np.isinf(one.slip_range).any() for one in tally.outcomes):
        yield (
            "The store was begun by a version that told drifting outcomes apart only by which nodes slip, so one of "
            "them may hold states of several frequencies. A new study separates those."
        )
    if count := events["may_cross"]:
        yield (
            f"{counted(count, 'run')} kept within the bounds until t_max but may cross one later, so the survivability "
            "may be too high. Raise t_max."
        )
    if any(outcome.theta is not None and stands_at_pi(plan.network, outcome.theta) for outcome in tally.outcomes):
        yield "A locked state has a line at exactly π, on the edge between winding cells, so its winding is arbitrary."
    yield from () if plan.protected else ignored_relay_warnings(plan.network)
    yield from plan.mapper.engine.notes
    if plan.width is not None and shares.widest > plan.width:
        yield f"The widest interval is {shares.widest:.3g} wide, not {plan.width:g}. Allow more samples."
