"""The search for the duration at which a fault first loses synchronism."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats
from swingsim._base.errors import SolverError
from swingsim._events.events import Event, Fault, LineFault, LineTrip
from swingsim._events.switchboard import Switchboard
from swingsim._integrate.solver import Solver
from swingsim._network.network import Network
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._transients.contingency import ContingencyResult, LineName, run_contingency
from swingsim._transients.verdict import LOST, SPLIT, UNSTABLE_AT_REST

Trials = dict[float, ContingencyResult]

# Durations tried across the whole range, and again on either side of the boundary, where a second one is most likely.
_SCAN = 20
_NEARBY = np.linspace(0.8, 1.2, 21)
PLANNED_RUNS = _SCAN + 1 + len(_NEARBY)
SPLITS = "The trip splits the network, so the clearing time tells only that each island stays in step."
LATE = "Synchronism is lost only shortly before t_end, so a longer run may give a shorter clearing time."
SECOND_BOUNDARY = "There is a second boundary"


class ClearedFault(NamedTuple):
    """A fault at `bus`, or on a line that starts there, at its longest. `trips` open together to clear it.

    A fault on a line is on the first of them, which it opens by itself.
    """

    bus: str
    fault: Fault
    trips: tuple[LineName, ...]

    def __str__(self) -> str:
        fault, *trips = self.events(self.fault.duration)
        return f"{fault} with {' and '.join(map(str, trips))}" if trips else str(fault)

    def events(self, duration: float) -> list[Event]:
        events: list[Event] = [replace(self.fault, duration=duration)] if duration else []
        lines = self.trips[1:] if events and isinstance(self.fault, LineFault) else self.trips
        cleared = self.fault.time + duration
        return [*events, *(LineTrip(start, end, circuit=circuit, time=cleared) for start, end, circuit in lines)]

    def run(
        self, board: Switchboard, state: Floats, t_end: float, solver: Solver, duration: float
    ) -> ContingencyResult:
        try:
            return run_contingency(board, state, self.events(duration), t_end, solver)
        except SolverError as error:
            raise SolverError(f"with a fault of duration {duration:g}, {error}") from None


def search(
    simulate: Callable[[float], ContingencyResult],
    limit: float,
    tolerance: float,
    advance: Callable[[float], None] | None = None,
) -> Trials:
    trials: Trials = {}
    advance = advance or (lambda amount: None)

    def narrow() -> None:
        while (bracket := bracket_of(trials))[1] - bracket[0] > tolerance:
            trials[sum(bracket) / 2] = simulate(sum(bracket) / 2)

    for duration in np.linspace(0, limit, _SCAN + 1).tolist():
        trials[duration] = simulate(duration)
        advance(1)
    narrow()
    if not np.isnan(stable := bracket_of(trials)[0]) and not np.isnan(bracket_of(trials)[1]):
        for duration in set((stable * _NEARBY).tolist()) - trials.keys():
            if duration < limit:
                trials[duration] = simulate(duration)
            advance(1)
        narrow()
    return dict(sorted(trials.items()))


def bracket_of(trials: Trials) -> tuple[float, float]:
    """The shortest fault that loses synchronism, after the longest below it. NaN where there is none."""
    unstable = min((duration for duration, trial in trials.items() if trial.verdict == LOST), default=np.nan)
    return max((duration for duration in trials if not duration >= unstable), default=np.nan), unstable


def survivors(trials: Trials) -> list[float]:
    """Faults that are longer than the clearing time and still leave the network in step."""
    unstable = bracket_of(trials)[1]
    return [duration for duration, trial in trials.items() if duration > unstable and trial.verdict != LOST]


def search_warnings(trials: Trials, time: float, t_end: float) -> list[str]:
    stable, unstable = bracket_of(trials)
    warnings = [warning for trial in trials.values() for warning in trial.warnings]
    if any(trial.verdict == SPLIT for trial in trials.values()):
        warnings.append(SPLITS)
    if later := survivors(trials):
        warnings.append(
            f"{SECOND_BOUNDARY}: a fault of duration {unstable:.5g} loses synchronism, but one of "
            f"{later[-1]:.5g} does not. The clearing time is the first boundary that the scan found."
        )
    # Right at the boundary a run lingers in any case, so only one that is clearly past it tells.
    late = time + 0.7 * (t_end - time)
    if any(trial.separation_time > late for duration, trial in trials.items() if duration > 1.01 * stable):
        warnings.append(LATE)
    return warnings


def boundary_variables(network: Network, trials: Trials) -> dict[str, xr.Variable]:
    """With no trials, the network was unstable at rest."""
    (stable, unstable), unit = bracket_of(trials), units_of(network).time
    status = "stable-up-to-limit" if np.isnan(unstable) else "unstable-at-once" if np.isnan(stable) else "found"
    status = status if trials else UNSTABLE_AT_REST
    apart = np.zeros(len(network.nodes), bool) if np.isnan(unstable) else trials[unstable].out_of_step
    return {
        "clearing_time": variable((), (stable + unstable) / 2, "critical duration of the fault", unit),
        "status": text_variable((), status, "whether a boundary was found"),
        "stable_duration": variable((), stable, "longest fault below the boundary that stayed in step", unit),
        "unstable_duration": variable((), unstable, "shortest fault that lost synchronism", unit),
        "second_boundary": variable((), bool(survivors(trials)), "whether some longer fault stayed in step"),
        "out_of_step": variable("node", apart, "whether the node broke away, just past the boundary"),
    }
