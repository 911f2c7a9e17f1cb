"""Test steady states against the dynamics."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.arguments import integer, number
from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, listing
from swingsim._base.limits import require_memory
from swingsim._base.progress import progress
from swingsim._equilibria.modes import critical_inertia_factor
from swingsim._equilibria.spectrum import Spectrum, spectrum
from swingsim._equilibria.winding_cells.cells import gauged
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._integrate.solver import Solver, require_solver, tolerances
from swingsim._network.network import Network, require_network
from swingsim._results.dataset.loops import locked_bus_variables, power_flow_warnings
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.states import Analysed, spectrum_warnings, state_variables, theory_warnings
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._studies.options import File, Windings
from swingsim._studies.steady.survey import MODES, cell_variables, checked_cells, survey_cells
from swingsim._studies.validate.kicks import KickedRun, KickTest
from swingsim._studies.validate.own_states import NEAR, given_variables, nearby_state, read_given
from swingsim._systems.systems import system_of

_POINTS = 160
# On a larger network the critical inertia is found only for a state that is unstable.
_MOST_NODES_FOR_INERTIA = 350


class _Subject(NamedTuple):
    """What is tested: a state, or angles that are none; and where the first run starts."""

    centre: Analysed
    is_state: bool
    theta: Floats
    frequency: Floats | None = None


class _Tested(NamedTuple):
    runs: list[KickedRun]
    growth_rate: float


def validate(
    network: Network,
    *,
    windings: Windings | None = None,
    states: File | os.PathLike[str] | pd.DataFrame | xr.Dataset | np.ndarray | None = None,
    max_cells: int | None = None,
    kicks: int = 4,
    kick_size: float = 1e-3,
    t_max: float | None = None,
    seed: int = 0,
    solver: Solver | None = None,
) -> xr.Dataset:
    """Start the dynamics on each steady state and from small kicks around it, and compare with the theory.

    A run lasts until it is back, or the least stable mode has changed by a factor e⁸. One that has left by then is
    followed to its end as in `basins`.

    Args:
        network: The network.
        windings: The cells whose states to test, (cell, cycle). By default they are searched, as in `steady_states`.
        states: Your own states instead: a table of angles or its path, an array (state, node) in radians, or a result
            with ``theta``. The first run starts on the angles as given.
        max_cells: The budget of a search.
        kicks: How many kicked runs each state gets.
        kick_size: The spread of a kick over the nodes' angles, in radians.
        t_max: The time after which a run is given up. By default it follows from the spectrum, within a budget
            of steps.
        seed: Fixes the kicks.
        solver: The integrator. By default its tolerances follow from `kick_size`.

    Returns:
        The variables of `steady_states`, and by ``state``: ``stayed``, ``returned``, ``measured_sync_frequency``,
        ``measured_growth_rate`` and ``critical_inertia_factor``; by ``state`` and ``run``, where each run went.

    Example:
        >>> check = ss.validate(ss.ring(18, frustration=0.3, inertia=7.0), windings=[[1], [2]])
        >>> check["returned"].values.tolist(), (7.0 * check["critical_inertia_factor"].values).round(3).tolist()
        ([True, False], [22.652, 5.228])
    """
    network, solver = require_network(network), require_solver(solver)
    kicks, seed = integer("kicks", kicks, at_least=1), integer("seed", seed)
    kick_size = _checked_kick_size(kick_size, solver)
    t_max = None if t_max is None else number("t_max", t_max, above=0)
    subjects, variables, settings, warnings = _subjects(network, windings, states, max_cells)
    require_memory(len(subjects) * (kicks + 1) * 8.0 * (len(network.nodes) + 5 * _POINTS), "the runs", "Lower kicks.")
    tested = []
    with progress("Runs", len(subjects) * (kicks + 1)) as advance:
        for subject in subjects:
            # Each state gets the same kicks, so its runs do not depend on which other states are tested.
            trial, random = KickTest(network, *subject[:2], kick_size, t_max, solver), np.random.default_rng(seed)
            runs, rates = [], []
            for run in range(kicks + 1):
                start = (trial.kicked(random), None) if run else (subject.theta, subject.frequency)
                whole = trial.run(*start, kicked=run > 0)
                runs.append(_thinned(whole))
                rates += [rate] if run and np.isfinite(rate := trial.growth_rate(whole)) else []
                advance(1)
            tested.append(_Tested(runs, float(np.median(rates)) if rates else np.nan))
    # Angles that are no state have no modes to speak of.
    found = [
        s.centre if s.is_state else s.centre._replace(spectrum=Spectrum(np.zeros(0, complex), "")) for s in subjects
    ]
    variables = state_variables(network, found, MODES) | variables
    variables |= _verdict_variables(network, found, tested) | _run_variables(network, tested, kicks + 1)
    settings |= {"kicks": kicks, "kick_size": kick_size, "t_max": t_max, "seed": seed, "solver": vars(solver)}
    warnings += _warnings(found, tested) + power_flow_warnings(variables)
    return make_result("validate", network, variables, settings=settings, warnings=warnings)


def _checked_kick_size(kick_size: object, solver: Solver) -> float:
    size, tolerance = number("kick_size", kick_size, at_least=1e-8), max(tolerances(solver, 0.0))
    if size > 0.1:
        raise InputError(f"kick_size must be at most 0.1 rad, not {size:g}. For large kicks, run a basin study.")
    if size < 999 * tolerance:
        raise InputError(
            f"a kick_size of {size:g} would be lost in the solver's tolerance of {tolerance:g}. It must be at least "
            "1,000 times larger: raise it, or lower the tolerance."
        )
    return size


def _subjects(
    network: Network, windings: object, states: object, max_cells: int | None
) -> tuple[list[_Subject], dict[str, xr.Variable], dict[str, Any], list[str]]:
    """What to test, with the variables, settings and warnings that say where it came from."""
    if states is None:
        cells, budget = checked_cells(network, windings, max_cells)
        survey = survey_cells(network, cells, budget)
        subjects = [_Subject(found, True, found.state.theta) for found in survey.found]
        return subjects, cell_variables(network, survey), {"windings": cells, "max_cells": budget}, survey.warnings
    if windings is not None or max_cells is not None:
        raise InputError("states names what to test, so leave out windings and max_cells.")
    given = read_given(network, states)
    centres = [nearby_state(network, theta) for theta in given.theta]
    subjects = [
        _Subject(
            Analysed(state, spectrum(system_of(network), state.vector)),
            near,
            theta,
            frequency if frequency.any() else None,
        )
        for (state, near), theta, frequency in zip(centres, given.theta, given.frequency, strict=True)
    ]
    warnings = given.warnings + theory_warnings(network) + spectrum_warnings([subject.centre for subject in subjects])
    if strays := [index for index, subject in enumerate(subjects) if not subject.is_state]:
        hint = " Angles are in radians." if np.abs(given.theta[strays]).max() > 4 * np.pi else ""
        warnings.append(f"No locked state lies within {NEAR} rad of given state {listing(strays)}.{hint}")
    return subjects, given_variables(network, given, centres), {"states": given.theta}, warnings


def _thinned(run: KickedRun) -> KickedRun:
    """The run with the largest distance in each of `_POINTS` spans of time, which keeps the envelope of a swing."""
    time = np.linspace(0.0, run.time[-1], _POINTS)
    distance = np.interp(time, run.time, run.distance)
    np.maximum.at(distance, np.minimum(np.searchsorted(time, run.time), _POINTS - 1), run.distance)
    return run._replace(time=time, distance=distance, amplitude=np.zeros(0))


def _verdict_variables(
    network: Network, found: Sequence[Analysed], tested: Sequence[_Tested]
) -> dict[str, xr.Variable]:
    units, small = units_of(network), len(network.nodes) <= _MOST_NODES_FOR_INERTIA
    stayed = np.array([runs[0].outcome == "stayed" for runs, _ in tested], bool)
    returned = np.array([all(run.outcome == "returned" for run in runs[1:]) for runs, _ in tested], bool)
    frequency = [runs[0].sync_frequency if runs[0].outcome in ("stayed", "returned") else np.nan for runs, _ in tested]
    factor = [
        critical_inertia_factor(network, state.vector, own.verdict) if small or own.verdict == "unstable" else np.nan
        for state, own in found
    ]
    return {
        "stayed": variable("state", stayed, "whether the run that starts on the state stays there"),
        "returned": variable("state", returned, "whether every kicked run comes back"),
        "measured_sync_frequency": variable("state", frequency, "common frequency in the first run", units.frequency),
        "measured_growth_rate": variable(
            "state", [own.growth_rate for own in tested], "growth rate in the kicked runs", units.rate
        ),
        "critical_inertia_factor": variable("state", factor, "factor on all inertias at which stability is lost"),
    }


def _run_variables(network: Network, tested: Sequence[_Tested], width: int) -> dict[str, xr.Variable]:
    units, dims, shape = units_of(network), ("state", "run"), (len(tested), width)
    runs = [run for own in tested for run in own.runs]
    theta = np.reshape([gauged(network, run.theta) for run in runs], (*shape, len(network.nodes)))
    locked = np.reshape([run.outcome in ("stayed", "returned", "locked") for run in runs], (*shape, 1))
    winding = np.where(locked, network.winding(theta), np.nan)
    frequency = np.reshape([run.sync_frequency for run in runs], shape)
    time, distance = (
        np.reshape([getattr(run, key) for run in runs], (*shape, _POINTS)) for key in ("time", "distance")
    )
    size = system_of(network).layout.size
    ends = np.reshape([run.end.vector if run.end else np.full(size, np.nan) for run in runs], (*shape, size))
    on_buses = locked_bus_variables(switchboard_of(network), dims, ends)
    return {
        **({"run_bus_winding": on_buses["bus_winding"]} if on_buses else {}),
        "run_outcome": text_variable(dims, np.reshape([run.outcome for run in runs], shape), "what became of the run"),
        "run_theta": variable((*dims, "node"), theta, "angle where the run ended", "rad"),
        "run_winding": variable((*dims, "cycle"), winding, "winding number of the state where the run ended"),
        "run_sync_frequency": variable(dims, frequency, "common frequency where the run ended", units.frequency),
        "run_time": variable((*dims, "point"), time, "time", units.time),
        "run_distance": variable((*dims, "point"), distance, "spread of the angles' deviations from the state", "rad"),
    }


def _warnings(found: Sequence[Analysed], tested: Sequence[_Tested]) -> list[str]:
    concerned: dict[str, list[int]] = {}
    for index, ((_, predicted), (runs, rate)) in enumerate(zip(found, tested, strict=True)):
        outcomes, verdict = {run.outcome for run in runs[1:]}, predicted.verdict
        off = abs(rate - predicted.growth_rate) > 0.1 * abs(predicted.growth_rate)
        doubts = {
            "The solver gave up in a run of state {}, which says nothing about stability. Try another method.": (
                "failed" in {*outcomes, runs[0].outcome}
            ),
            "A run of state {} had not settled when it was given up, so it does not count as returned. Set a longer "
            "t_max than its last run_time.": ("undecided" in {*outcomes, runs[0].outcome}),
            "State {} is linearly stable, yet a kicked run left it: its basin is narrower than kick_size.": (
                verdict == "stable" and bool(outcomes & {"locked", "neutral", "drifting", "oscillating"})
            ),
            "State {} is linearly unstable, yet a kicked run came back to it.": (
                verdict == "unstable" and "returned" in outcomes
            ),
            "The measured growth rate of state {} is more than 10% from the predicted one. Try a smaller kick_size.": (
                verdict in ("stable", "unstable") and off
            ),
        }
        for sentence in (sentence for sentence, holds in doubts.items() if holds):
            concerned.setdefault(sentence, []).append(index)
    return [sentence.format(listing(indices)) for sentence, indices in concerned.items()]
