"""The state that attracts within the boundary between two basins."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._attractors.catalogue import Bounds
from swingsim._attractors.mapper import AttractorMapper
from swingsim._attractors.outcomes import Outcome
from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import InputError
from swingsim._equilibria.operating import operating_state
from swingsim._equilibria.saddles import energy_rise, has_energy
from swingsim._equilibria.winding_cells.windings import checked_windings
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._integrate.solver import Solver, require_solver, tolerances
from swingsim._network.network import Network
from swingsim._results.dataset.loops import bus_winding_variables, describing_winding
from swingsim._results.dataset.result import make_result
from swingsim._results.drawing.style import winding_text
from swingsim._sampling.edge_tracking import UNKNOWN, Edge, EdgeTracker, nearest_copy
from swingsim._sampling.labelling import Labeller
from swingsim._sampling.workers import open_workers
from swingsim._studies.basins.plan import job_for
from swingsim._studies.basins.starts import starts_for
from swingsim._studies.edge_state.result import edge_kind, edge_variables
from swingsim._studies.given_states import admissible
from swingsim._studies.options import File, Windings
from swingsim._systems.systems import require_own_loops

_TOLERANCE = 1e-8


def edge_state(
    network: Network,
    *,
    windings: Windings | None = None,
    initial: File | os.PathLike[str] | pd.DataFrame | np.ndarray | Mapping[str, np.ndarray] | None = None,
    t_max: float | None = None,
    solver: Solver | None = None,
) -> xr.Dataset:
    """Track the boundary between two basins to its edge state, which is often a saddle with one unstable mode.

    The boundary is that of the first outcome's basin, where the straight way to the second start first leaves it. That
    way takes each angle to a near turn. A boundary can have several edge states, and this is one of them.

    Args:
        network: It needs some damping.
        windings: Two winding vectors, whose steady states are the starts.
        initial: Two starting states in place of `windings`, given as in `basins`.
        t_max: When to give up on a run, as in `basins`. The boundary is followed for a quarter of it at most.
        solver: The method and the tolerances, which are 10⁻⁸ by default.

    Returns:
        ``kind``, which is ``"saddle"`` for an equilibrium, the outcome on each ``side``, and the trajectory along the
        boundary. A saddle has ``theta``, ``unstable_mode``, ``growth_rate``, ``slipping_line`` and, without losses,
        the energy ``barrier`` from each side.

    Example:
        >>> edge = ss.edge_state(ss.ring(9), windings=[1, 0])
        >>> edge["kind"].item(), edge["barrier"].values.round(3)
        ('saddle', array([0.588, 2.693]))
    """
    require_own_loops(network, "edge_state")
    rtol, atol = tolerances(solver := require_solver(solver), _TOLERANCE)
    job = job_for(network, t_max, replace(solver, rtol=rtol, atol=atol), "proven", Bounds())
    pair, cells, notes = _starts(network, windings, initial)
    pair[1] = nearest_copy(job.system, *pair)
    with open_workers(1, None) as team:
        labeller = Labeller(AttractorMapper(job), team)
        first, second = _distinct_outcomes(labeller, pair)
        tracker = EdgeTracker(labeller, first)
        edge = tracker.track(pair, second, job.t_max / 4)
    barriers = np.full(2, np.nan)
    if edge.saddle is not None and has_energy(job.system):
        for side, outcome in enumerate(edge.sides):
            if outcome.kind == "locked" and (bottom := tracker.descent(edge.saddle, side, outcome)) is not None:
                barriers[side] = energy_rise(job.system, bottom, edge.saddle.state)
    kind = edge_kind(job.system, edge)
    on_buses = (_winding(network, side) for side in edge.sides)
    return make_result(
        "edge-state",
        network,
        edge_variables(job.system, edge, kind, pair, barriers)
        | bus_winding_variables(switchboard_of(network), "side_bus_winding", "side", on_buses),
        settings={"windings": cells, "t_max": job.t_max, "solver": asdict(job.solver)},
        warnings=[*notes, *_warnings(network, edge, kind, second)],
    )


def _starts(network: Network, windings: object, initial: object) -> tuple[Floats, Ints | None, tuple[str, ...]]:
    """The two starting states, their cells if those were given, and any warnings."""
    if (windings is None) == (initial is None):
        raise InputError("an edge state lies between two starts. Give either two windings, or two states in initial.")
    if initial is not None:
        starts = starts_for(network, {"initial": initial})
        if starts.samples != 2:
            raise InputError(f"initial must hold two starting states, not {starts.samples:,}.")
        return starts.sampler.states(0, 2), None, starts.warnings
    if len(cells := checked_windings(network, windings)) != 2:
        raise InputError(f"windings must hold two winding vectors, not {len(cells):,}.")
    return admissible(network, np.array([operating_state(network, cell).vector for cell in cells]))[0], cells, ()


def _distinct_outcomes(labeller: Labeller, pair: Floats) -> list[Outcome]:
    first, second = outcomes = labeller.outcomes(pair)
    for place, outcome in zip(("first", "second"), outcomes, strict=True):
        if outcome.kind in UNKNOWN:
            remedy = "Raise t_max." if outcome.kind == "undecided" else f"Check {labeller.mapper.job.system.suspects}."
            raise InputError(f"the run from the {place} start has no known outcome: it is {outcome.kind}. {remedy}")
    if first.is_like(second):
        same = _described(labeller.mapper.job.system.network, first)
        raise InputError(
            f"both starts have the same outcome, {same}, so no basin boundary need lie between them. "
            "A basin study shows which other outcomes there are."
        )
    return outcomes


def _winding(network: Network, outcome: Outcome) -> Ints | None:
    return None if outcome.theta is None else describing_winding(switchboard_of(network), outcome.theta, outcome.others)


def _described(network: Network, outcome: Outcome) -> str:
    if (winding := _winding(network, outcome)) is None:
        return f"{'an' if outcome.kind in ('oscillating', 'undecided') else 'a'} {outcome.kind} one"
    return f"a locked state with winding {winding_text(winding)}"


def _warnings(network: Network, edge: Edge, kind: str, second: Outcome) -> Iterator[str]:
    if edge.lost:
        yield (
            "The boundary was lost before an edge state was found: the runs near it were undecided, or their outcomes "
            "changed with the solver's error. Raise t_max, or tighten the tolerances."
        )
    elif kind == "undecided":
        yield (
            "The trajectory along the boundary was slowing down, but reached no saddle with exactly one unstable mode. "
            "Raise t_max. If that does not help, the edge state is degenerate."
        )
    if not edge.sides[1].is_like(second):
        other = _described(network, edge.sides[1])
        yield f"The far side of this edge leads to another outcome than the second start: {other}."
