"""The search for the duration at which a fault first loses synchronism, or collapses the voltage."""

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
from swingsim._transients.verdict import COLLAPSE, LOST, SPLIT, UNSTABLE_AT_REST

Trials = dict[float, ContingencyResult]

# Durations tried across the whole range, and again on either side of the boundary, where a second one is most likely.
_SCAN = 20
_NEARBY = np.linspace(0.8, 1.2, 21)
_HALVINGS = 9
PLANNED_RUNS = _SCAN + _HALVINGS + len(_NEARBY)
_UNSTABLE = (LOST, COLLAPSE)
COLLAPSES = "The clearing time is set by a collapse of the voltage, and not by a loss of synchronism."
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


def search(simulate: Callable[[list[float]], list[ContingencyResult]], limit: float, tolerance: float) -> Trials:
    """`simulate` runs faults of several durations, which need not wait for each other."""
    trials: Trials = {}

    def narrow(durations: list[float]) -> None:
        while durations:
            trials.update(zip(durations, simulate(durations), strict=True))
            stable, unstable = bracket_of(trials)
            durations = [(stable + unstable) / 2] if unstable - stable > tolerance else []

    narrow(np.linspace(0, limit, _SCAN + 1).tolist())
    if not np.isnan(bracket := bracket_of(trials)).any():
        narrow(sorted(own for own in set((bracket[0] * _NEARBY).tolist()) - trials.keys() if own < limit))
    return dict(sorted(trials.items()))


def bracket_of(trials: Trials) -> tuple[float, float]:
    """The shortest fault that is unstable, after the longest below it. NaN where there is none."""
    unstable = min((duration for duration, trial in trials.items() if trial.verdict in _UNSTABLE), default=np.nan)
    return max((duration for duration in trials if not duration >= unstable), default=np.nan), unstable


def survivors(trials: Trials) -> list[float]:
    """Faults that are longer than the clearing time and still leave the network in step."""
    unstable = bracket_of(trials)[1]
    return [duration for duration, trial in trials.items() if duration > unstable and trial.verdict not in _UNSTABLE]


def search_warnings(trials: Trials, time: float, t_end: float) -> list[str]:
    stable, unstable = bracket_of(trials)
    ends = [trials[duration] for duration in (stable, unstable) if duration in trials]
    # At the brink of a slip the swings are so wide that a run may well end in a dip of the voltage.
    brink = any(end.verdict == LOST for end in ends)
    warnings = [own for end in ends for own in end.warnings if not (brink and "stays under" in own)]
    if any(end.verdict == COLLAPSE for end in ends):
        warnings.append(COLLAPSES)
    if any(trial.verdict == SPLIT for trial in trials.values()):
        warnings.append(SPLITS)
    if later := survivors(trials):
        warnings.append(
            f"{SECOND_BOUNDARY}: a fault of duration {unstable:.5g} is unstable, but one of "
            f"{later[-1]:.5g} is not. The clearing time is the first boundary that the scan found."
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
        "unstable_duration": variable((), unstable, "shortest fault that was unstable", unit),
        "second_boundary": variable((), bool(survivors(trials)), "whether some longer fault stayed in step"),
        "out_of_step": variable("node", apart, "whether the node broke away, just past the boundary"),
    }
