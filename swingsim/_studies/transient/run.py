"""One trajectory through a list of events."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.arguments import integer, number
from swingsim._base.errors import InputError, SolverError
from swingsim._base.progress import progress
from swingsim._events.events import Event, Name
from swingsim._events.records import event_record, require_events
from swingsim._events.schedule import Schedule, resolution
from swingsim._events.switchboard import Switchboard
from swingsim._events.triggers import Protection
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._integrate.integrate import integrate
from swingsim._integrate.solver import Solver, require_solver
from swingsim._integrate.steps import Steps
from swingsim._network.network import Network, require_network, topology_of
from swingsim._network.values import per_node
from swingsim._results.dataset.loops import cycle_variables
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import text_variable
from swingsim._studies.noise import Strength, forcing_of, noise_settings, path_noise
from swingsim._studies.options import File, Winding
from swingsim._studies.transient.evidence import Assessment, has_too_many_lines
from swingsim._studies.transient.record import Recorder, output_times, row_bytes, thinning
from swingsim._studies.transient.start import Start, starting_point
from swingsim._transients.averages import averaging_start
from swingsim._transients.fast_slip import FastSlip


def simulate(
    network: Network,
    *,
    t_end: float,
    dt: float | None = None,
    initial: Literal["random"]
    | Winding
    | File
    | os.PathLike[str]
    | xr.Dataset
    | pd.DataFrame
    | np.ndarray
    | None = None,
    events: Iterable[Event | Protection] = (),
    noise: float | Sequence[float] | Mapping[Name, float] | np.ndarray = 0.0,
    load_noise: Strength = 0.0,
    plant_noise: Strength = 0.0,
    correlation_time: float | None = None,
    seed: int = 0,
    average_from: float | None = None,
    line_outputs: bool | None = None,
    solver: Solver | None = None,
    store: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Integrate m θ̈ + d θ̇ = P + σ ξ(t) − Σ h(θ_i − θ_j) through `events`, and judge what comes of it.

    The verdict and the extremes come from every step of the solver, so they do not depend on `dt`.

    Args:
        network: A network, or a model of a grid.
        t_end: The time at which the run ends.
        dt: The time between outputs. By default there are about a thousand.
        initial: Where to start. By default that is a grid's power flow, or the steady state of zero winding. Else
            ``"random"`` for uniformly random angles; an array of angles;
            ``{"winding": [...]}`` for the steady state of that cell; ``{"theta": ..., "frequency": ..., "time": ...}``,
            with any states of a node model; a table of one state; one state of `steady_states`; or an earlier run or
            its path, which is continued from its last time, with all that its events did.
        events: Such as `LineTrip` and `BusFault`. The solver stops exactly on each. Triggers, such as
            `OverloadTrip`, go into the same list.
        noise: σ, the strength of the noise on the injections: one number, or one for each node.
        load_noise, plant_noise: On a grid, σ in MW at each load or machine: one number, or a mapping by name.
        correlation_time: With it the noise is coloured, and σ is its standard deviation.
        seed: It fixes random angles. It also fixes the noise, together with `dt` and the tolerance.
        average_from: The time from which ``mean_order_parameter`` and ``mean_frequency`` are averaged. By default the
            middle of the run.
        line_outputs: Whether to give flows, losses, pole slips and winding numbers. By default yes, unless a network of
            oscillators has over 10,000 lines and over ten for each node.
        solver: The method and the tolerances.
        store: A new ``.zarr`` path to write the trajectory to as it is computed, so that it need not fit in memory.

    Returns:
        ``theta`` and ``frequency`` (time, node), ``winding`` (time, cycle), ``flow`` and ``flow_back`` (time, line),
        and the ``verdict``: ``"in-step"``, ``"other-cell"``, ``"lost-synchronism"``, ``"split"``, ``"blackout"``,
        ``"voltage-collapse"``, ``"unstable-at-rest"`` or ``"undecided"``.

    Raises:
        SolverError: When the solver gives up before the run has a verdict.

    Example:
        >>> net = ss.ring(6).replace(inertia=0.5, power={1: 0.9, 2: -0.9})
        >>> run = ss.simulate(net, t_end=60, events=[ss.LineTrip(1, 2, time=1), ss.LineReclose(1, 2, time=2)])
        >>> run["verdict"].item()
        'in-step'
    """
    board, solver = switchboard_of(require_network(network, uncoupled=True)), require_solver(solver)
    start = starting_point(network, initial, integer("seed", seed))
    schedule = schedule_from(board, start, events, t_end)
    line_outputs, left_out = _line_outputs(board, line_outputs)
    size = row_bytes(network, 0 if board.has_real_loops else len(board.branches()), line_outputs=line_outputs)
    average_from = averaging_start(average_from, start.time, schedule.end)
    times = output_times(start.time, schedule.end, dt, size, in_memory=store is None)
    left_out += thinning(times, size, line_outputs) * (dt is None)
    forcing = forcing_of(board, start.state, noise, load_noise, plant_noise, correlation_time)
    noisy = None if forcing is None else path_noise(forcing, schedule, times, solver, integer("seed", seed))
    settings = {"t_end": schedule.end, "dt": dt, "initial": start.setting, "solver": asdict(solver)}
    settings |= {"events": [*map(event_record, schedule.events), *map(event_record, schedule.triggers)], "seed": seed}
    settings |= {"average_from": average_from, "line_outputs": line_outputs}
    settings["noise"] = 0.0 if forcing is None else per_node("noise", noise, topology_of(network).index, 0.0)
    settings |= noise_settings(load_noise, plant_noise, correlation_time)

    def run(sink: Callable[[xr.Dataset], None] | None) -> xr.Dataset:
        recorder = Recorder(schedule, times, size, sink, line_outputs)
        assessment = Assessment(
            schedule, start, solver, average_from, noisy=forcing is not None, line_outputs=line_outputs
        )
        with progress("Simulating", schedule.end - start.time) as advance:
            blocks = integrate(schedule.stages(), start.state, solver, noisy)
            cut_short = _follow(blocks, recorder, assessment, FastSlip(solver), advance)
        labels = {name: text_variable(*label) for name, label in board.labels().items()} | cycle_variables(board)
        variables, warnings = recorder.variables() | assessment.variables() | labels, cut_short + assessment.warnings()
        warnings += [*start.warnings, *left_out]
        return make_result("transient", network, variables, settings=settings, warnings=warnings, cycles=line_outputs)

    return run(None) if store is None else _streamed(run, store)


def _follow(
    blocks: Iterable[Steps],
    recorder: Recorder,
    assessment: Assessment,
    fast_slip: FastSlip,
    advance: Callable[[float], None],
) -> list[str]:
    """Take in a run as far as it goes. Gives a warning if a fast slip cut it short."""
    cut_short: list[str] = []
    try:
        for steps in blocks:
            recorder.update(steps)
            assessment.update(steps)
            advance(steps.times[-1] - steps.times[0])
            if cut_short := fast_slip.update(steps):
                break
    except SolverError as error:
        assessment.judge.end(error)
    recorder.end_with(steps)
    return cut_short


def schedule_from(board: Switchboard, start: Start, events: object, t_end: float) -> Schedule:
    """The events of a run that begins at `start`. One that an earlier run had already is not repeated."""
    end = number("t_end", t_end, above=0)
    if end - start.time <= resolution(end):
        raise InputError(f"t_end must be later than {start.time:g}, where this run starts, not {end:g}.")
    known = set(start.events)
    new = [event for event in require_events(events) if event not in known]
    for event in new if start.continues else ():
        if isinstance(event, Event) and event.time < start.time - resolution(end):
            raise InputError(f"the {event} at time {event.time:g} is before {start.time:g}, where this run starts.")
    return Schedule(board, [*start.events, *new], start.time, end, start.pickups)


def _line_outputs(board: Switchboard, asked: object) -> tuple[bool, list[str]]:
    """Whether the run has them, and a warning where it leaves them out unasked."""
    if asked is not None and not isinstance(asked, bool | np.bool_):
        raise InputError(f"line_outputs must be true or false, not {asked!r}.")
    if asked is not None or not has_too_many_lines(board):
        return asked is None or bool(asked), []
    return False, [
        f"With {len(board.network.coupling):,} lines, the run leaves out flows, losses, pole slips and winding "
        "numbers. Set line_outputs to true to have them, or to false to silence this warning."
    ]


def _streamed(run: Callable[[Callable[[xr.Dataset], None]], xr.Dataset], store: str | os.PathLike[str]) -> xr.Dataset:
    from swingsim._io.output import require_output
    from swingsim._results.storage.files import load
    from swingsim._results.storage.trajectory_store import trajectory_store

    path = require_output(store, False, (".zarr",))
    with trajectory_store(path) as stream:
        stream.finish(run(stream.append))
    return load(path)
