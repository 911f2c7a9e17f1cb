"""The probability of ending in one winding cell, however small it is."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import partial

import numpy as np
import xarray as xr

from swingsim._attractors.catalogue import Bounds
from swingsim._attractors.mapper import AttractorMapper
from swingsim._base.arguments import choice, integer
from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import InputError, counted
from swingsim._base.limits import MAX_SAMPLES, require_at_most, require_memory
from swingsim._base.progress import progress
from swingsim._equilibria.winding_cells.windings import checked_winding
from swingsim._events.events import Name
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._grid.dynamics.reduced_switchboard import ReducedSwitchboard
from swingsim._grid.power_flow.bus_network import bus_network
from swingsim._integrate.solver import Solver
from swingsim._network.network import Network, basis_of
from swingsim._results.dataset.loops import cycle_variables
from swingsim._results.dataset.outcomes import share_variables
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import variable
from swingsim._results.start_stability import StartStability
from swingsim._sampling.cube import Cube
from swingsim._sampling.intervals import InterimAnalysis, Share, share
from swingsim._sampling.labelling import Labeller
from swingsim._sampling.samplers import SingleNode, Uniform
from swingsim._sampling.splitting import (
    REPLICATES,
    Level,
    choose_levels,
    effort,
    mean_share,
    replicate,
    rests_on_few,
    whole_chains,
)
from swingsim._sampling.workers import Advance, Scheduler, open_workers
from swingsim._studies.basins.plan import job_for
from swingsim._studies.basins.protection import ignored_relay_warnings
from swingsim._studies.basins.run import Range
from swingsim._studies.basins.starts import Starts, starts_for

_LEAST_SAMPLES, _MOST_BY_DEFAULT = 2000, 3_000_000
# By default the standard error would be one part in the root of this, if the steps of a chain were independent.
_PRECISION = 400


def rare_share(
    network: Network,
    *,
    winding: int | Sequence[int],
    samples: int | None = None,
    seed: int = 0,
    t_max: float | None = None,
    sampler: str = "uniform",
    theta: Range | None = None,
    frequency: Range | None = None,
    nodes: Iterable[Name] | None = None,
    base_winding: Sequence[int] | None = None,
    early_stop: str = "proven",
    solver: Solver | None = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
) -> xr.Dataset:
    """The probability that a random start locks in the cell of `winding`, by subset simulation.

    A run is scored by the distance Σ|u_k − winding_k| of its final winding vector u from the target. Markov chains
    lead the starts through levels of ever smaller distance. The 95% interval comes from 20 independent replicates. The
    seed fixes the result, whatever the workers.

    Args:
        network: It needs some damping, and a cycle.
        winding: The target, with a number for each cycle. In the classical and the detailed model these are the
            grid's own cycles, as in `power_flow`.
        samples: The most runs in all. By default the number follows from the levels, and is at most 3 million.
        sampler: ``"uniform"`` draws every node, and ``"single-node"`` kicks a random node of a steady state.
        base_winding: The cell of the state to kick. By default a grid's power flow, or the state of zero winding.
        seed, t_max, theta, frequency, nodes, early_stop, solver, workers, scheduler: As in `basins`.

    Returns:
        ``fraction`` with ``fraction_low`` and ``fraction_high``, the number of ``runs``, and ``distance_fraction`` for
        each ``distance`` on the way. If it was never reached, ``fraction`` is NaN and ``fraction_high`` bounds it.

    Example:
        >>> rare = ss.rare_share(ss.ring(16), winding=2)
        >>> round(rare["fraction"].item(), 2)
        0.01
    """
    mapper = AttractorMapper(job := job_for(network, t_max, solver, early_stop, Bounds()))
    board = switchboard_of(network)
    looped, name, dim = network, "winding", "cycle"
    if isinstance(board, ReducedSwitchboard) and board.loops is not None:
        looped, name, dim = bus_network(board.origin.point), "bus_winding", "grid_cycle"
    target = _checked_target(looped, winding)
    budget = _MOST_BY_DEFAULT if samples is None else integer("samples", samples, at_least=_LEAST_SAMPLES)
    require_at_most(budget, MAX_SAMPLES, "samples", "Ask for fewer samples.")
    starts = _checked_starts(network, sampler, base_winding, seed=seed, theta=theta, frequency=frequency, nodes=nodes)
    assert isinstance(starts.sampler, Uniform | SingleNode)
    cube, random = Cube(job.system, starts.sampler), np.random.default_rng(starts.sampler.box.seed)
    if not cube.dimensions:
        raise InputError("theta has no range and no node has inertia, so every sample would be the same.")
    with open_workers(workers, scheduler) as team:
        labeller = Labeller(mapper, team)
        score = partial(_distances, labeller, cube, target)
        with progress("Choosing levels", budget // 4) as advance:
            levels = choose_levels(partial(score, advance), cube.dimensions, budget // 4, random)
        sizes = _sizes(levels, budget - labeller.runs, cube.dimensions, use_all=samples is not None)
        with progress("Sampling", REPLICATES * whole_chains(sizes).sum()) as advance:
            distances, estimates = replicate(partial(score, advance), cube.dimensions, levels, sizes, random)
    fraction = _target_share(levels, estimates, REPLICATES * whole_chains(sizes)[0], labeller.counts["target"] > 0)
    variables = share_variables("fraction", (), fraction, "probability of locking in the cell") | {
        name: variable(dim, target, "winding number of the target"),
        **cycle_variables(board),
        "runs": variable((), labeller.runs, "number of runs, with those of the pilot"),
        "replicate_fraction": variable("replicate", estimates[:, 0], "estimate of one replicate"),
        "distance": variable("distance", distances, "distance of the final winding vector from the target"),
        "level_distance": variable("level", [int(level.threshold) for level in levels], "largest distance in a level"),
        **share_variables("distance_fraction", "distance", mean_share(estimates), "probability of that distance"),
    }
    settings = starts.settings | {"base_winding": starts.settings.get("winding"), "winding": target, "samples": samples}
    settings |= {"t_max": job.t_max, "solver": asdict(job.solver), "early_stop": early_stop}
    del settings["sobol"]
    warnings = [*starts.warnings, *mapper.engine.notes, *ignored_relay_warnings(network)]
    warnings += _warnings(labeller, estimates[:, 0])
    if isinstance(starts.sampler, SingleNode):
        stability = StartStability.of(network, starts.sampler.base.vector, job.t_max)
        variables, warnings = variables | stability.variables(), stability.warnings() + warnings
    return make_result("rare-share", network, variables, settings=settings, warnings=warnings)


def _checked_target(network: Network, winding: object) -> Ints:
    if not len(basis_of(network)):
        raise InputError("this network has no cycle, so it has only one winding cell. Use a basin study.")
    target, lengths = checked_winding(network, winding), np.diff(basis_of(network).steps[2])
    for cycle in np.flatnonzero(2 * np.abs(target) > lengths):
        raise InputError(
            f"winding asks for {target[cycle]} turns around cycle c{cycle}, and its {lengths[cycle]} nodes can make at "
            f"most {lengths[cycle] // 2}."
        )
    return target


def _checked_starts(network: Network, sampler: str, base_winding: object, **options: object) -> Starts:
    if choice("sampler", sampler, ("uniform", "single-node")) == "uniform" and base_winding is not None:
        raise InputError('base_winding does not apply to the sampler "uniform", so leave it out.')
    base = None if base_winding is None else checked_winding(network, base_winding, "base_winding")
    return starts_for(network, options | {"sampler": sampler, "winding": base})


def _distances(labeller: Labeller, cube: Cube, target: Ints, advance: Advance, points: Floats) -> Floats:
    """How far from the target each run locks. One that does not lock is infinitely far."""
    outcomes = labeller.outcomes(cube.states(points), advance)
    distance = {own: np.abs(own.winding - target).sum() for own in set(outcomes) if own.winding is not None}
    distances = np.array([distance.get(outcome, np.inf) for outcome in outcomes], float)
    labeller.counts["target"] += int(np.sum(distances == 0))
    return distances


def _sizes(levels: list[Level], budget: int, dimensions: int, *, use_all: bool) -> Ints:
    """The most samples of one replicate in each level."""
    needed = effort(levels)
    total = budget if use_all else min(budget, max(_PRECISION * needed.sum(), _LEAST_SAMPLES))
    sizes = 1 + ((total / REPLICATES - len(levels)) * needed / needed.sum()).astype(np.int64)
    kept = REPLICATES * (sizes * [level.share for level in levels]).max()
    require_memory(16.0 * kept * dimensions, "a level of starting states", "Ask for fewer samples.")
    return sizes


def _target_share(levels: list[Level], estimates: Floats, direct: int, met: bool) -> Share:
    """The first `direct` samples are independent, so the binomial interval holds for them, even with no event.

    Without an estimate the target is bounded by the cells around it, and by those samples if no run has `met` it.
    """
    hits = np.rint([estimates[:, 0].mean() * direct])
    binomial = share(hits, np.array([direct], float), InterimAnalysis(direct))
    if estimates[:, 0].any():
        return binomial if len(levels) == 1 else mean_share(estimates[:, 0])
    within = estimates.cumsum(axis=1)
    around = mean_share(within[:, np.count_nonzero(within, axis=0) >= REPLICATES / 2]).high
    high = around.min(initial=1.0 if met and len(levels) > 1 else float(binomial.high))
    return Share(np.array(np.nan), np.array(np.nan), high)


def _warnings(labeller: Labeller, estimates: Floats) -> Iterator[str]:
    counts, job = labeller.counts, labeller.mapper.job
    if not estimates.any():
        yield (
            "No replicate reached the target, so its share is not known, and only an upper bound is given. A steady "
            "study of its cell tells whether it holds a stable state. If so, allow more samples."
        )
    elif rests_on_few(estimates):
        yield (
            f"A few of the {REPLICATES} replicates carry the estimate, so it may be far off, and its interval too "
            "narrow. Allow more samples."
        )
    if count := counts["undecided"]:
        yield (
            f"At t_max = {job.t_max:g}, {counted(count, 'run was', 'runs were')} undecided. They count as missing the "
            "target, so its share may be too low. Raise t_max."
        )
    if count := counts["drift_unclear"]:
        yield (
            f"{counted(count, 'run')} slipped irregularly until t_max = {job.t_max:g}, which counts as a miss. "
            "Such a drift often ends later, so the share may be too low. Raise t_max."
        )
    if count := counts["failed"]:
        yield (
            f"The solver gave up on {counted(count, 'run')}, which count as missing the target. Check "
            f"{job.system.description} for values that are NaN, infinite or not smooth."
        )
    if count := counts["drift_locked"]:
        yield (
            f"A heuristic stopped {counted(counts['drift_stopped'], 'run')} as drifting, but {count:,} of the "
            f"{counts['drift_audited']:,} that were checked locked later. The share may be too low. "
            'early_stop = "proven" turns it off.'
        )
