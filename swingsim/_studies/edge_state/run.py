"""The state that attracts within the boundary between two basins."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._attractors.catalogue import Bounds
from swingsim._attractors.mapper import AttractorMapper, Job
from swingsim._attractors.outcomes import Outcome
from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import InputError
from swingsim._equilibria.operating import operating_state
from swingsim._equilibria.winding_cells.windings import checked_windings
from swingsim._events.events import Kick, Name
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._integrate.solver import Solver, require_solver, tolerances
from swingsim._network.angles import TURN
from swingsim._network.network import Network, topology_of
from swingsim._results.dataset.loops import bus_winding_variables, describing_winding
from swingsim._results.dataset.result import make_result
from swingsim._results.drawing.style import winding_text
from swingsim._sampling.edge_tracking import UNKNOWN, Edge, EdgeTracker, nearest_copy, on_one_turn, resting_angles
from swingsim._sampling.labelling import Labeller
from swingsim._sampling.workers import open_workers
from swingsim._studies.basins.plan import job_for
from swingsim._studies.basins.protection import ignored_relay_warnings
from swingsim._studies.basins.starts import starts_for
from swingsim._studies.edge_state.result import edge_kind, edge_variables
from swingsim._studies.given_states import admissible
from swingsim._studies.options import File, Windings
from swingsim._systems.phase import phase_of
from swingsim._systems.systems import system_of

_TOLERANCE = 1e-8


def edge_state(
    network: Network,
    *,
    windings: Windings | None = None,
    initial: File | os.PathLike[str] | pd.DataFrame | np.ndarray | Mapping[str, np.ndarray] | None = None,
    nodes: Iterable[Name] | None = None,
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
        nodes: Those that slip. The starts are then the operating state, or that of one winding vector, and the same
            state with these nodes a turn away. A single machine on an infinite bus needs no argument at all.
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
    nodes = nodes if nodes is None else [str(name) for name in ([nodes] if isinstance(nodes, Name) else nodes)]
    job = edge_job(network, t_max, solver)
    pair, cells, notes = _starts(network, windings, initial, nodes)
    with open_workers(1, None) as team:
        labeller = Labeller(AttractorMapper(job), team)
        first, second = _known_outcomes(labeller, pair)
        turn = _own_turn(labeller, pair, first) if first.is_like(second) else None
        if turn is None:
            pair[1] = nearest_copy(job.system, *pair)
        tracker = EdgeTracker(labeller, first, turn)
        barriers = tracker.barriers(edge := tracker.track(pair, second, job.t_max / 4))
    kind = edge_kind(job.system, edge)
    on_buses = (_winding(network, side) for side in edge.sides)
    return make_result(
        "edge-state",
        network,
        edge_variables(job.system, edge, kind, pair, barriers)
        | bus_winding_variables(switchboard_of(network), "side_bus_winding", "side", on_buses),
        settings={"windings": cells, "nodes": nodes, "t_max": job.t_max, "solver": asdict(job.solver)},
        warnings=[*notes, *ignored_relay_warnings(network), *_warnings(network, edge, kind, second)],
    )


def edge_job(network: Network, t_max: float | None, solver: Solver | None) -> Job:
    rtol, atol = tolerances(solver := require_solver(solver), _TOLERANCE)
    return job_for(network, t_max, replace(solver, rtol=rtol, atol=atol), "proven", Bounds())


def _starts(
    network: Network, windings: object, initial: object, nodes: Iterable[Name] | None
) -> tuple[Floats, Ints | None, tuple[str, ...]]:
    """The two starting states, their cells if those were given, and any warnings."""
    alone, system = np.count_nonzero(~network.fixed) == 1 and windings is None, system_of(network)
    if (initial is None) == (windings is None and nodes is None) and not (alone and initial is None):
        raise InputError(
            "an edge state lies between two starts. Give either two windings, or two states in initial, or the "
            "nodes that slip a turn."
        )
    if initial is not None:
        starts = starts_for(network, {"initial": initial})
        if starts.samples != 2:
            raise InputError(f"initial must hold two starting states, not {starts.samples:,}.")
        return starts.sampler.states(0, 2), None, starts.warnings
    if windings is not None and system.reduced and not phase_of(system):
        raise InputError(
            f"{system.description} has no state for each winding vector. Give initial, or nodes that slip."
        )
    cells = None if windings is None else checked_windings(network, windings)
    turning = nodes is not None or alone
    if cells is not None and len(cells) != 2 - turning:
        wanted = "the one winding vector from which nodes slip" if turning else "two winding vectors"
        raise InputError(f"windings must hold {wanted}, not {len(cells):,}.")
    states = [operating_state(network, cell).vector for cell in ([None] if cells is None else cells)]
    pair = admissible(network, np.array([states[0], states[-1]]))[0]
    if turning:
        pair[1, system.layout.theta] += _turn_of(network, nodes, pair[0])
    return pair, cells, ()


def _turn_of(network: Network, nodes: Iterable[Name] | None, state: Floats) -> Floats:
    """A whole turn of some nodes, in the direction in which they already pull on the rest."""
    board, lines, slips = switchboard_of(network), topology_of(network), ~network.fixed
    if nodes is not None:
        slips = np.isin(np.arange(len(slips)), [board.locate(Kick(name, time=0, theta=1)) for name in nodes])
    if slips.all() or not slips.any():
        raise InputError("nodes must name some of the nodes, which slip against the others.")
    outward = slips[lines.start].astype(int) - slips[lines.end]
    lead = (np.abs(network.coupling) * outward) @ np.sin(state[lines.start] - state[lines.end])
    return slips * np.copysign(TURN, lead)


def _known_outcomes(labeller: Labeller, pair: Floats) -> list[Outcome]:
    outcomes = labeller.outcomes(pair)
    for place, outcome in zip(("first", "second"), outcomes, strict=True):
        if outcome.kind in UNKNOWN:
            remedy = (
                "Raise t_max." if outcome.kind == "undecided" else f"Check {labeller.mapper.job.system.description}."
            )
            raise InputError(f"the run from the {place} start has no known outcome: it is {outcome.kind}. {remedy}")
    return outcomes


def _own_turn(labeller: Labeller, pair: Floats, outcome: Outcome) -> Floats:
    """The angles at which the first of two starts with one `outcome` comes to rest, a turn away from the second."""
    if outcome.theta is not None:
        first, second = resting_angles(labeller.mapper.engine, pair, outcome.theta)
        if not on_one_turn(first, second):
            return first
    raise InputError(
        f"both starts have the same outcome, {_described(labeller.mapper.job.system.network, outcome)}, and neither "
        "slips a turn more, so no basin boundary need lie between them. A basin study shows which other outcomes "
        "there are."
    )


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
