"""Many contingencies from one state, ranked."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Literal

import numpy as np
import xarray as xr

from swingsim._base.arguments import integer, number
from swingsim._base.errors import InputError, counted, listing
from swingsim._base.limits import require_memory
from swingsim._events.events import Event, Name
from swingsim._events.records import require_events
from swingsim._events.triggers import Protection
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._integrate.solver import Solver, require_solver
from swingsim._network.network import Network, require_network
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import text_variable
from swingsim._results.start_stability import StartStability
from swingsim._sampling.workers import Scheduler, open_workers
from swingsim._studies.options import Line
from swingsim._studies.screening import random_faults
from swingsim._studies.screening.batch import TOLERANCE, Batch
from swingsim._studies.screening.contingencies import Contingencies
from swingsim._studies.screening.criteria.limits import CRITERIA, Criteria
from swingsim._studies.screening.ranking import ranked
from swingsim._studies.transient.evidence import model_warnings
from swingsim._studies.transient.start import steady_start
from swingsim._transients.contingency import FAILED, memory_of_run
from swingsim._transients.verdict import from_unstable_start

_BYTES_PER_CASE = 5000


def screening(
    network: Network,
    *,
    faults: Literal["all"] | Iterable[Name] | None = None,
    trips: Literal["all"] | Iterable[Line] | None = None,
    line_faults: Literal["all"] | Iterable[Line] | None = None,
    generator_trips: Literal["all"] | Iterable[Name] | None = None,
    contingencies: Mapping[str, Sequence[Event]] | None = None,
    position: float | Sequence[float] | None = None,
    duration: float | Sequence[float] | None = None,
    reactance: float = 0.0,
    resistance: float = 0.0,
    reclose: float | None = None,
    events: Iterable[Event | Protection] = (),
    criteria: Mapping[str, float] | None = None,
    samples: int | None = None,
    seed: int = 0,
    t_end: float = 5.0,
    solver: Solver | None = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    store: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> xr.Dataset:
    """Contingency screening: simulate each contingency alone, judge it by the criteria, and rank them, worst first.

    A run that loses synchronism stops there, and the sooner it does, the higher it ranks. The others rank by their
    margins, or without criteria by their widest angle. Faults and trips begin at time 0. Where nothing is chosen, a
    `duration` means a fault at every bus, and none every line trip.

    Args:
        network: A model of a grid, or any network.
        faults: ``"all"``, or the buses to fault.
        trips: ``"all"``, or the lines to trip, each as two buses and perhaps a circuit.
        line_faults: ``"all"``, or the lines to fault. Each such fault is cleared by opening its line.
        generator_trips: ``"all"``, or the generators to trip.
        contingencies: Lists of events by name, for anything else, such as an N-2 outage or a stuck breaker.
        position: Where on each line of `line_faults`, as one or several shares of the way from its first bus. By
            default there is a fault at either end.
        duration: How long each fault lasts. With `samples`, the shortest and the longest duration.
        reactance: That of each fault, in per unit. By default they are bolted.
        resistance: Likewise.
        reclose: The time at which the line of a trip or of a line fault closes again. By default it stays open.
        events: Triggers, such as `OverloadTrip`, and other events that every run has.
        criteria: Limits by name: ``min_voltage`` (p.u.), ``max_recovery_time`` (s) to ``recovery_voltage`` (0.8 p.u.),
            ``min_frequency`` (Hz), ``max_rocof`` (Hz/s) over ``rocof_window`` (0.5 s), ``min_damping`` (a ratio),
            ``max_loading`` (a share of the rating) and ``max_load_lost`` (MW).
        samples: How many random faults to draw, from the chosen places and evenly from the range of `duration`.
        seed: It fixes those faults.
        t_end: When each run ends.
        solver: The method and the tolerances.
        workers: Threads. By default one for each core.
        scheduler: The address of a Dask scheduler, or a `Client`, to run there.
        store: A ``.zarr`` path that keeps each finished block of runs, and at the end the result.
        resume: Whether to continue the screening in `store`.

    Returns:
        By ``contingency``, in order of rank: ``verdict``, ``separation_time``, ``widest_angle``, ``out_of_step``, and
        ``measure`` and ``worst_place`` for each ``criterion``. Criteria add ``margin`` and ``assessment``, which is
        ``"pass"``, ``"fail"`` or ``"unknown"``. Samples add the ``probability`` of each ``outcome``, also by bus.

    Example:
        >>> net = ss.ring(6, inertia=0.5, power={1: 0.9, 2: -0.9})
        >>> worst = ss.screening(net, trips="all", reclose=20, t_end=60).isel(contingency=0)
        >>> worst["contingency"].item(), worst["verdict"].item()
        ('trip of line 1–2', 'other-cell')
    """
    board, solver = switchboard_of(require_network(network)), require_solver(solver)
    if solver.rtol is None and solver.atol is None:
        solver = replace(solver, rtol=TOLERANCE, atol=TOLERANCE)
    t_end, seed, base_hz = number("t_end", t_end, above=0), integer("seed", seed), board.system.base_hz
    limits = Criteria.of(criteria, base_hz)
    if "max_rocof" in limits.limits and limits.rocof_window > t_end:
        raise InputError(f"criteria: rocof_window must be at most t_end ({t_end:g}), not {limits.rocof_window:g}.")
    if resume and store is None:
        raise InputError("resume continues the screening in a store, so name the store too.")
    if all(given is None for given in (faults, trips, line_faults, generator_trips, contingencies)):
        faults, trips = (None, "all") if duration is None else ("all", None)
    durations = random_faults.checked_durations(duration, samples, (trips, generator_trips, contingencies))
    impedance = {"reactance": reactance, "resistance": resistance}
    chosen = Contingencies(board, t_end)
    chosen.add_faults(faults, line_faults, position, {"duration": durations[1] if durations else duration} | impedance)
    chosen.add_trips(trips, generator_trips)
    chosen.reclose(reclose)
    chosen.require_distinct()
    chosen.add_named(contingencies)
    chosen.add_to_each(require_events(events))
    count = len(chosen.cases) if samples is None else integer("samples", samples, at_least=1)
    require_memory(count * (_BYTES_PER_CASE + 3 * len(network.nodes)), "this screening", "Choose fewer contingencies.")
    cases = random_faults.draw(chosen.cases, durations, count, seed) if durations else chosen.cases
    settings = chosen.settings | impedance | {"duration": durations or duration, "reclose": reclose, "t_end": t_end}
    settings |= {"criteria": limits.settings(), "solver": asdict(solver)}
    settings |= {"samples": count, "seed": seed} if durations else {}

    batch = Batch.on(board, steady_start(network).state, t_end, solver, limits)
    stability = StartStability.of(network, batch.state, t_end)
    warnings = [*stability.warnings(), *_warnings_at_rest(batch, base_hz), *chosen.warnings]
    warnings += model_warnings(
        board, [event for case in chosen.cases for event in case.events if isinstance(event, Event)]
    )

    def result_of(rows: xr.Dataset) -> xr.Dataset:
        verdicts = [from_unstable_start(own) if stability.decisive else own for own in rows["verdict"].values]
        rows = rows.assign(
            contingency=text_variable("contingency", [case.name for case in cases], "the contingency in words"),
            verdict=text_variable("contingency", verdicts, rows["verdict"].attrs["long_name"]),
        )
        rows = ranked(rows.assign(random_faults.fault_variables(board, cases) if durations else {}), limits, base_hz)
        variables = {str(name): array for name, array in rows.variables.items()} | stability.variables()
        variables |= random_faults.probabilities(board, rows) if durations else {}
        return make_result("screening", network, variables, settings=settings, warnings=_failures(rows) + warnings)

    with open_workers(workers, scheduler, memory_of_run(board, cases[0].events, t_end)) as team:
        if store is None:
            return result_of(batch.run_all(cases, team, [], lambda *block: None))
        from swingsim._results.storage.block_store import block_store

        with block_store(store, "screening", network, settings | {"the contingencies": cases}, resume) as opened:
            if opened.result is not None:
                return opened.result
            stored = opened.blocks(lambda rows, start: rows)
            return opened.finish(result_of(batch.run_all(cases, team, stored, opened.keep)))


def _warnings_at_rest(batch: Batch, base_hz: float | None) -> list[str]:
    """Refuses a limit on what this network cannot show, which would otherwise come to light only after all runs."""
    measured, warnings = batch.at_rest(), []
    for name, limit in batch.criteria.limits.items():
        value, place = measured[name]
        if np.isnan(value):
            raise InputError(f"criteria: {name} cannot be measured here. It needs {CRITERIA[name].needs}.")
        if CRITERIA[name].sign * (limit - value) < 0:
            warnings.append(f"With no contingency at all, {name} is {value:.4g} at {place}, and past its limit.")
        elif name == "min_frequency" and base_hz and abs(value - base_hz) > 0.01:
            warnings.append(f"With no contingency at all, the grid runs at {value:.4g} Hz, which shifts every nadir.")
    return warnings


def _failures(rows: xr.Dataset) -> list[str]:
    failed = rows["contingency"].values[rows["verdict"].values == FAILED]
    sentence = f"The solver gave up on {counted(len(failed), 'run')}, so there is no verdict on: {listing(failed)}."
    return [sentence] if len(failed) else []
