"""Many contingencies from one state, ranked."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Literal

import numpy as np
import xarray as xr

from swingsim._base.arguments import integer, number
from swingsim._base.errors import InputError, SolverError, counted, listing
from swingsim._base.limits import require_memory, usable_cores
from swingsim._events.events import LineEvent, Name, end_of
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._integrate.solver import Solver, require_solver
from swingsim._network.network import Network, require_network
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._results.start_stability import StartStability
from swingsim._studies.options import Line
from swingsim._studies.screening.contingencies import (
    Contingency,
    bus_faults,
    chosen_lines,
    chosen_positions,
    faults_on_lines,
    line_trips,
    possible,
    reclosed,
    require_distinct,
)
from swingsim._studies.transient.evidence import model_warnings
from swingsim._studies.transient.start import steady_start
from swingsim._transients.contingency import (
    FAILED,
    ContingencyResult,
    chosen,
    failed_contingency,
    run_contingency,
    run_together,
)
from swingsim._transients.verdict import (
    BLACKOUT,
    IN_STEP,
    LOST,
    OTHER_CELL,
    SPLIT,
    UNDECIDED,
    UNSTABLE_AT_REST,
    from_unstable_start,
)

# A run without a verdict comes first, so that nobody takes it for harmless.
_SEVERITY = (FAILED, LOST, BLACKOUT, SPLIT, OTHER_CELL, UNDECIDED, UNSTABLE_AT_REST, IN_STEP)
# Enough to place an angle within a hundredth of a degree.
_TOLERANCE = 1e-6


def screening(
    network: Network,
    *,
    faults: Literal["all"] | Iterable[Name] | None = None,
    trips: Literal["all"] | Iterable[Line] | None = None,
    line_faults: Literal["all"] | Iterable[Line] | None = None,
    position: float | Sequence[float] | None = None,
    duration: float | None = None,
    reactance: float = 0.0,
    resistance: float = 0.0,
    reclose: float | None = None,
    t_end: float = 5.0,
    solver: Solver | None = None,
    workers: int | None = None,
) -> xr.Dataset:
    """N-1 contingency screening: simulate each fault and trip alone, from time 0, and rank them from the worst down.

    A run that loses synchronism stops there, and the sooner it does, the higher it ranks. The others rank by their
    widest angle. Where nothing is chosen, a `duration` means a fault at every bus, and none every line trip.

    Args:
        network: A model of a grid, or any network.
        faults: ``"all"``, or the buses to fault.
        trips: ``"all"``, or the lines to trip, each as two buses and perhaps a circuit.
        line_faults: ``"all"``, or the lines to fault. Each such fault is cleared by opening its line.
        position: Where on each of those lines, as one or several shares of the way from its first bus. By default
            there is a fault at either end.
        duration: How long each fault lasts.
        reactance: That of each fault, in per unit. By default they are bolted.
        resistance: Likewise.
        reclose: The time at which each opened line closes again. By default it stays open.
        t_end: When each run ends.
        solver: The method and the tolerances.
        workers: How many runs to make at once. By default one for each core.

    Returns:
        By ``contingency``, in order of rank: ``verdict``, ``separation_time``, ``widest_angle``, ``frequency_nadir``,
        and ``out_of_step`` (contingency, node). A run whose solver gave up has the verdict ``"failed"``.

    Example:
        >>> net = ss.ring(6, inertia=0.5, power={1: 0.9, 2: -0.9})
        >>> worst = ss.screening(net, trips="all", reclose=20, t_end=60).isel(contingency=0)
        >>> worst["contingency"].item(), worst["verdict"].item()
        ('trip of line 1–2', 'other-cell')
    """
    board, solver = switchboard_of(require_network(network)), require_solver(solver)
    if solver.rtol is None and solver.atol is None:
        solver = replace(solver, rtol=_TOLERANCE, atol=_TOLERANCE)
    t_end = number("t_end", t_end, above=0)
    workers = usable_cores() if workers is None else integer("workers", workers, at_least=1)
    if faults is None and trips is None and line_faults is None:
        faults, trips = (None, "all") if duration is None else ("all", None)
    buses, lines = chosen("faults", faults, board.buses()), chosen_lines("trips", trips, board)
    faulted = chosen_lines("line_faults", line_faults, board)
    if position is not None and not faulted:
        raise InputError("position belongs to line_faults, and there are none.")
    shares = chosen_positions(position)
    cases, skipped = line_trips(lines), 0
    if buses or faulted:
        values = _fault_values(duration, reactance, resistance, t_end)
        asked = faults_on_lines(faulted, shares, values)
        on_lines = possible(board, asked) if isinstance(line_faults, str) else asked
        cases, skipped = bus_faults(buses, values) + on_lines + cases, len(asked) - len(on_lines)
    elif duration is not None or reactance or resistance:
        raise InputError(
            "duration, resistance and reactance belong to faults, and there are none. A trip takes reclose."
        )
    if reclose is not None:
        cases = _with_reclosing(cases, reclose, t_end)
    require_distinct(board, cases, t_end)
    require_memory(2 * len(cases) * len(network.nodes), "this screening", "Choose fewer contingencies.")
    state = steady_start(network).state
    stability = StartStability.of(network, state, t_end)

    def run(case: Contingency) -> ContingencyResult:
        try:
            return run_contingency(board, state, case.events, t_end, solver)
        except SolverError as error:
            return failed_contingency(board, error)

    trials = run_together(run, cases, lambda done: None)
    if stability.decisive:
        trials = [trial._replace(verdict=from_unstable_start(trial.verdict)) for trial in trials]
    ranked = sorted(zip(cases, trials, strict=True), key=lambda pair: _rank(pair[1]))
    settings = {
        "faults": "all" if isinstance(faults, str) else [str(bus) for bus in buses],
        "trips": "all" if isinstance(trips, str) else lines,
        "line_faults": "all" if isinstance(line_faults, str) else faulted,
        "position": shares,
        "duration": duration,
        "reactance": reactance,
        "resistance": resistance,
        "reclose": reclose,
        "t_end": t_end,
        "solver": asdict(solver),
    }
    failed = [case.name for case, trial in ranked if trial.verdict == FAILED]
    warnings = [f"The solver gave up on {counted(len(failed), 'run')}, so there is no verdict on: {listing(failed)}."]
    warnings = stability.warnings() + warnings * bool(failed) + model_warnings(board, cases[0].events)
    warnings += [f"Left out {counted(skipped, 'fault')} that would lie inside a transformer."] * bool(skipped)
    variables = _variables(network, ranked) | stability.variables()
    return make_result("screening", network, variables, settings=settings, warnings=warnings)


def _fault_values(duration: float | None, reactance: float, resistance: float, t_end: float) -> dict[str, float]:
    if duration is None:
        raise InputError("faults need a duration, such as 0.1.")
    _require_before_end("duration", duration, t_end)
    return {"duration": duration, "reactance": reactance, "resistance": resistance}


def _with_reclosing(cases: list[Contingency], reclose: float, t_end: float) -> list[Contingency]:
    _require_before_end("reclose", reclose, t_end)
    opened = [end_of(case.events[0]) for case in cases if isinstance(case.events[0], LineEvent)]
    if not opened:
        raise InputError("reclose belongs to trips and line_faults, and there are none.")
    if reclose < max(opened):
        raise InputError(f"reclose must not come before the lines open, at {max(opened):g}, and it is {reclose:g}.")
    return [reclosed(case, reclose) for case in cases]


def _require_before_end(name: str, time: float, t_end: float) -> None:
    if number(name, time, above=0) >= t_end:
        raise InputError(f"{name} must be below t_end, which is {t_end:g}, not {time:g}.")


def _rank(trial: ContingencyResult) -> tuple[int, float]:
    """Rounding keeps contingencies that are alike by symmetry in the order of the network."""
    measure = trial.separation_time if trial.verdict == LOST else -trial.widest_angle
    return _SEVERITY.index(trial.verdict), round(float(np.nan_to_num(measure)), 6)


def _variables(network: Network, ranked: list[tuple[Contingency, ContingencyResult]]) -> dict[str, xr.Variable]:
    units, dim = units_of(network), "contingency"
    verdicts, apart, parted, widest, nadir, remarks = zip(*(trial for _, trial in ranked), strict=True)
    return {
        dim: text_variable(dim, [case.name for case, _ in ranked], "the contingency in words"),
        "rank": variable(dim, np.arange(1, len(ranked) + 1), "place from the worst down"),
        "verdict": text_variable(dim, verdicts, "what the run came to"),
        "separation_time": variable(dim, list(parted), "time at which synchronism was lost", units.time),
        "widest_angle": variable(dim, list(widest), "widest angle of a run that stayed in step", "rad"),
        "frequency_nadir": variable(dim, list(nadir), "lowest frequency of such a run", units.frequency),
        "out_of_step": variable((dim, "node"), np.array(apart), "whether the node broke away"),
        "remark": text_variable(dim, [" ".join(own) for own in remarks], "what else to know of the run"),
    }
