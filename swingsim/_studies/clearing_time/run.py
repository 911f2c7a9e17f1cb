"""The critical clearing time of a fault."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Literal

import xarray as xr

from swingsim._base.arguments import number
from swingsim._base.errors import InputError
from swingsim._base.progress import progress
from swingsim._events.events import Name
from swingsim._events.schedule import Schedule, resolution
from swingsim._events.switchboard import Switchboard
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._integrate.batches import run_together
from swingsim._integrate.solver import Solver, require_solver
from swingsim._network.network import Network, require_network
from swingsim._network.values import node_name
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._results.start_stability import StartStability
from swingsim._sampling.workers import open_workers
from swingsim._studies.clearing_time.faults import cleared_faults, is_all, listed_buses
from swingsim._studies.clearing_time.ranking import Each, ranked_variables
from swingsim._studies.clearing_time.search import (
    PLANNED_RUNS,
    ClearedFault,
    Trials,
    boundary_variables,
    search,
    search_warnings,
)
from swingsim._studies.clearing_time.swing_curves import swing_variables
from swingsim._studies.options import Line
from swingsim._studies.transient.evidence import model_warnings
from swingsim._studies.transient.start import steady_start
from swingsim._transients.contingency import memory_of_run


def clearing_time(
    network: Network,
    *,
    bus: Name | Iterable[Name],
    trip: Literal["all"] | Line | Sequence[Line] | None = None,
    position: float = 0.0,
    time: float = 0.0,
    reactance: float = 0.0,
    resistance: float = 0.0,
    t_end: float = 5.0,
    max_duration: float | None = None,
    tolerance: float = 1e-4,
    solver: Solver | None = None,
    workers: int | None = None,
) -> xr.Dataset:
    """The critical clearing time: the longest that a fault may last with no loss of synchronism before `t_end`.

    Durations from 0 to `max_duration` are scanned, and the first loss of synchronism is narrowed by bisection. Both
    ends of the bracket are simulated. A longer fault that the network survives is reported, as a second boundary.
    A collapse of the voltage counts as a loss of synchronism does.

    Args:
        network: A model of a grid, or any network.
        bus: Where the fault is. A list of buses, or ``"all"``, gives a clearing time for each.
        trip: The line that opens to clear it: two buses, and a circuit where there are several. The lines of a list
            open together. With ``"all"``, each line at the bus is opened in turn.
        position: Moves the fault from `bus` along the first line that trips, by this share of its length.
        time: When the fault begins.
        reactance: That of the fault, in per unit. By default it is bolted.
        resistance: Likewise.
        t_end: When each run ends.
        max_duration: The longest fault to try. By default a fifth of the time from the fault to `t_end`.
        tolerance: The width of the final bracket.
        solver: The method and the tolerances.
        workers: How many faults to search at once. By default one for each core.

    Returns:
        ``clearing_time``, between ``stable_duration`` and ``unstable_duration``; the ``status``, which is ``"found"``,
        ``"stable-up-to-limit"``, ``"unstable-at-once"`` or ``"unstable-at-rest"``; ``out_of_step`` (node); every run,
        by ``trial``; and the swing curves at both ends of the bracket, ``swing_stable`` and ``swing_unstable``.
        Several faults keep no trials or curves, and the rest is by ``contingency``, the shortest time first.

    Example:
        >>> machine = ss.Network(["g", "grid"], [("g", "grid")], power={"g": 0.5}, inertia=0.03, damping=0,
        ...                      fixed={"grid": True})
        >>> round(ss.clearing_time(machine, bus="g")["clearing_time"].item(), 3)
        0.322
    """
    board, solver = switchboard_of(require_network(network)), require_solver(solver)
    time = number("time", time, at_least=0)
    t_end = number("t_end", t_end, above=time)
    limit = (t_end - time) / 5 if max_duration is None else number("max_duration", max_duration, above=0)
    if time + limit >= t_end:
        raise InputError(f"max_duration must end the fault before t_end, so be below {t_end - time:g}, not {limit:g}.")
    tolerance = number("tolerance", tolerance, at_least=10 * resolution(t_end))
    buses, position = listed_buses(board, bus), number("position", position)
    values = {"time": time, "duration": limit, "reactance": reactance, "resistance": resistance}
    cases = cleared_faults(board, [node_name(bus)] if buses is None else buses, trip, position, values)
    for case in cases:
        Schedule(board, case.events(limit), 0.0, t_end)
    state = steady_start(network).state
    stability = StartStability.of(network, state, t_end)

    def trials_of(own: Switchboard, case: ClearedFault, each: Each) -> Trials:
        run = partial(case.run, own, state, t_end, solver)
        return {} if stability.decisive else search(partial(each, run), limit, tolerance)

    with open_workers(workers, None, memory_of_run(board, cases[0].events(limit), t_end)) as team:
        if buses is None and not is_all(trip):
            with progress("Clearing time", PLANNED_RUNS) as advance:
                trials = trials_of(board, cases[0], partial(run_together, tick=advance))
            variables = boundary_variables(network, trials) | _trial_variables(network, trials)
            variables |= swing_variables(board, state, cases[0], trials, t_end, solver)
            doubts = search_warnings(trials, time, t_end)
        else:
            variables, doubts = ranked_variables(board, cases, trials_of, t_end, team)
    settings = {
        "bus": str(bus) if buses is None or is_all(bus) else buses,
        "trip": "all" if is_all(trip) else lines[0] if len(lines := cases[0].trips) == 1 else lines or None,
        "position": position,
        "time": time,
        "reactance": reactance,
        "resistance": resistance,
        "t_end": t_end,
        "max_duration": limit,
        "tolerance": tolerance,
        "solver": asdict(solver),
    }
    warnings = [*stability.warnings(), *doubts, *model_warnings(board, cases[0].events(limit))]
    return make_result(
        "clearing-time", network, variables | stability.variables(), settings=settings, warnings=warnings
    )


def _trial_variables(network: Network, trials: Trials) -> dict[str, xr.Variable]:
    unit = units_of(network).time
    verdicts, _, parted, widest, *_ = zip(*trials.values(), strict=True) if trials else [()] * 4
    return {
        "duration": variable("trial", list(trials), "duration of the fault", unit),
        "verdict": text_variable("trial", verdicts, "what the run came to"),
        "widest_angle": variable("trial", list(widest), "widest angle of a run that stayed in step", "rad"),
        "separation_time": variable("trial", list(parted), "time at which synchronism was lost", unit),
    }
