"""The swing curves on both sides of a critical clearing time."""

from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats
from swingsim._base.errors import SolverError
from swingsim._events.schedule import Schedule
from swingsim._events.switchboard import Switchboard
from swingsim._integrate.batches import run_together
from swingsim._integrate.integrate import integrate
from swingsim._integrate.solver import Solver
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._studies.clearing_time.search import ClearedFault, Trials, bracket_of
from swingsim._transients.reference_angle import reference_angle

_POINTS, _MOST_CURVES = 401, 40


def swing_variables(
    board: Switchboard, state: Floats, case: ClearedFault, trials: Trials, t_end: float, solver: Solver
) -> dict[str, xr.Variable]:
    """The angles at both ends of the bracket, of the nodes that move most. NaN for an end that was not found."""
    if not (sides := {side: span for side, span in enumerate(bracket_of(trials)) if span in trials}):
        return {}
    lost = np.fmin(trials[sides[1]].separation_time, t_end) if 1 in sides else t_end
    network, time = board.network, np.linspace(0, min(t_end, lost + 1.5 * (lost - case.fault.time) or t_end), _POINTS)
    schedules = [Schedule(board, case.events(span), 0.0, t_end) for span in sides.values()]
    runs = run_together(partial(_angles, state, solver, time), schedules, lambda finished: None)
    nodes = np.flatnonzero(~network.fixed if board.machines is None else board.machines)
    curves, reference = np.full((2, _POINTS, len(nodes)), np.nan), ""
    for side, angles in zip(sides, runs, strict=True):
        theta = angles[:, nodes]
        reference, centre = reference_angle(theta, network.inertia[nodes], any_fixed=any(network.fixed))
        curves[side, : len(theta)] = theta - centre[:, None]
    moved = np.nan_to_num(np.abs(curves - curves[:, :1])).max(axis=(0, 1))
    kept = np.sort(np.argsort(-moved, kind="stable")[:_MOST_CURVES])
    dims = ("swing_point", "swing_curve")
    return {
        "swing_time": variable(dims[0], time, "time in the swing curves", units_of(network).time),
        "swing_node": text_variable(dims[1], np.array(network.nodes)[nodes[kept]], "node of the swing curve"),
        "swing_reference": text_variable((), reference, "what the swing curves are measured from"),
        "swing_stable": variable(dims, curves[0][:, kept], "angle with a fault of stable_duration", "rad"),
        "swing_unstable": variable(dims, curves[1][:, kept], "angle with a fault of unstable_duration", "rad"),
    }


def _angles(state: Floats, solver: Solver, time: Floats, schedule: Schedule) -> Floats:
    """The run of the search again, step for step. It may fail once it is out of step, and then gives fewer rows."""
    parts, done = [state[None, schedule.board.system.layout.theta]], 1
    with suppress(SolverError):
        for steps in integrate(schedule.stages(), state, solver):
            if (stop := int(np.searchsorted(time, steps.times[-1], side="right"))) > done:
                parts.append(steps.at(time[done:stop]).theta)
                done = stop
            if done == len(time):
                break
    return np.concatenate(parts)
