"""Which states a network settles into, and how often."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._attractors.mapper import Job
from swingsim._attractors.outcomes import Tally
from swingsim._base.errors import InputError, warn
from swingsim._events.events import Event, Name
from swingsim._events.triggers import Protection
from swingsim._integrate.solver import Solver
from swingsim._network.network import Network
from swingsim._sampling.samplers import Given
from swingsim._sampling.workers import Scheduler, one_blas_thread, open_workers
from swingsim._studies.basins.follow_up import follow_up
from swingsim._studies.basins.motion import with_motions
from swingsim._studies.basins.plan import Plan, checked_bounds, checksum, job_for, measure, plan_for
from swingsim._studies.basins.protection import ProtectedJob, with_protection
from swingsim._studies.basins.result import basin_result
from swingsim._studies.basins.starts import starts_for
from swingsim._studies.options import File
from swingsim._studies.steady.survey import checked_seconds, survey_cells

Range = float | Sequence[float]


@one_blas_thread()
def basins(
    network: Network,
    *,
    samples: int | None = None,
    seed: int = 0,
    t_max: float | None = None,
    sampler: str | None = None,
    initial: File | os.PathLike[str] | pd.DataFrame | np.ndarray | Mapping[str, np.ndarray] | None = None,
    theta: Range | None = None,
    frequency: Range | None = None,
    kicks: Mapping[str, Range] | None = None,
    sobol: bool = False,
    width: float | None = None,
    winding: Sequence[int] | None = None,
    nodes: Iterable[Name] | None = None,
    node: Name | None = None,
    directions: Sequence[Mapping[str, float]] | None = None,
    extent: Sequence[Range] | None = None,
    resolution: int | Sequence[int] | None = None,
    frequency_bound: float | None = None,
    angle_bound: float | None = None,
    events: Iterable[Event | Protection] = (),
    lyapunov: bool | None = None,
    early_stop: str = "proven",
    solver: Solver | None = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    store: str | os.PathLike[str] | None = None,
    resume: bool = False,
    prove: bool = False,
    max_seconds: float | None = None,
) -> xr.Dataset:
    """Estimate the basins of attraction by Monte Carlo: run from many initial conditions, and see where each ends.

    A run is ``locked`` (into a stable state, which S_ε cross-checks), ``neutral``, ``drifting``, ``oscillating``,
    ``undecided`` or ``failed``. The seed fixes every label, whatever the workers. A sample of the runs that did not
    lock is followed far beyond `t_max`, and the finding says what became of them.

    Args:
        network: It needs some damping.
        samples: How many runs in all. By default 1,000, or 100 for each kicked node. With `width`, a cap.
        seed: With a sample's index it fixes the starting state.
        t_max: When to give up on a run. By default long against the network's slowest time scale.
        sampler: ``"uniform"`` (the default) draws every node. ``"single-node"`` kicks one node of a steady state, the
            nodes taking turns. ``"slice"`` covers a plane through that state with a grid.
        initial: Starting states in place of a sampler: a table, an array (sample, node) of angles, or
            ``{"theta": ..., "frequency": ...}`` of such arrays, with any states of a node model.
        theta: The range of angles or of kicks to them: two ends, or x for ±x. By default ±π.
        frequency: The same for frequencies, at nodes with inertia. By default 0.
        kicks: The same for other states, such as ``{"voltage": 0.2}``. They are added to the value in the state that is
            kicked, or else to the state's default.
        sobol: Whether to use scrambled Sobol points, whose intervals are narrower in few dimensions.
        width: Sample until no interval is wider than this.
        winding: The cell of the state to kick. By default a grid's power flow, or the state of zero winding.
        nodes: The nodes that ``"single-node"`` kicks. By default all that are not fixed, and of the detailed
            model only the machines and grid-forming inverters.
        node: The node whose angle and frequency span a slice.
        directions: Two others to span it, such as ``[{"theta:1": 1}, {"theta:2": 1, "theta:3": -1}]``. Any state of a
            node can take the place of ``theta``.
        extent: The range along each of the `directions`. By default ±π.
        resolution: The pixels along each axis of a slice. By default 100.
        frequency_bound: A run survives while no |θ̇| exceeds this. On a grid, only the machines count.
        angle_bound: A run survives while no line's angle exceeds this. On a grid, no angle between two rotors.
        events: Triggers, such as `OverloadTrip`. With these, or with the relays of a DYR file, an outcome says what
            ``tripped``, and where the largest island settles.
        lyapunov: Whether to tell by their exponents if outcomes that do not lock are periodic, quasi-periodic or
            chaotic. By default that is done for as many as cost little, and with true for the commonest 32.
        early_stop: ``"proven"`` stops a run once it is in the region of attraction of a stable state, and ``"none"``
            takes every run to `t_max`. ``"all"`` also stops a run that drifts steadily. That is a heuristic, which
            is faster, and can miss runs that lock late.
        solver: The method and the tolerances.
        workers: Threads. By default one for each core.
        scheduler: The address of a Dask scheduler, or a `Client`, to run there.
        store: A ``.zarr`` path that keeps each finished block, and at the end the result.
        resume: Whether to continue the study in `store`, or to extend it to more samples.
        prove: Whether to prove the list of cohesive states, as `steady_states` does within `max_seconds`. The result
            then lists them along ``proven``, with an upper bound on the share of any that no run reached.

    Returns:
        ``label(sample)``, an index into ``outcome``, and by outcome ``kind``, ``count``, ``fraction`` with
        ``fraction_low`` and ``fraction_high``, ``sync_frequency``, ``cross_check``, ``winding``, ``theta`` and
        ``mean_frequency``. The manual lists what each sampler adds.

    Example:
        >>> shares = ss.basins(ss.ring(9), samples=500, seed=1)
        >>> shares["winding"].values[:3, 0], shares["cross_check"].values[0].item()
        (array([ 0.,  1., -1.]), 'confirmed')
    """
    job = job_for(network, t_max, solver, early_stop, checked_bounds(frequency_bound, angle_bound))
    job = with_protection(job, events)
    if not isinstance(lyapunov, bool | None):
        raise InputError(f"lyapunov must be true or false, not {lyapunov!r}.")
    if resume:
        job = _with_stored_defaults(job, store, t_max is None)
    options: dict[str, object] = {"sampler": sampler, "initial": initial, "winding": winding, "nodes": nodes}
    options |= {
        "samples": samples,
        "seed": seed,
        "theta": theta,
        "frequency": frequency,
        "kicks": kicks,
        "sobol": sobol,
        "width": width,
    }
    options |= {"node": node, "directions": directions, "extent": extent, "resolution": resolution}
    plan = plan_for(job, starts_for(network, options), width)
    if resume and store is None:
        raise InputError("resume continues the study in a store, so name the store too.")
    seconds = checked_seconds(prove, max_seconds)

    def result_of(tally: Tally) -> xr.Dataset:
        later, tally = follow_up(plan, tally, team), with_motions(plan, tally, not plan.protected and lyapunov)
        if seconds is None:
            return basin_result(plan, tally, later)
        proved = replace(plan, settings=plan.settings | {"prove": True, "max_seconds": seconds})
        return basin_result(proved, tally, later, survey_cells(network, None, None, modes=1, seconds=seconds))

    with open_workers(workers, scheduler) as team:
        if store is None:
            return result_of(measure(plan, team))
        from swingsim._results.storage.basin_store import basin_store

        with basin_store(store, network, _identity(plan), resume) as opened:
            return opened.finish(result_of(measure(plan, team, opened.tally, opened.keep)))


def _with_stored_defaults(job: Job, store: object, default_t_max: bool) -> Job:
    """A store that an earlier version began has the defaults of that version."""
    from swingsim._results.storage.basin_store import stored_setting

    # The t_max of format 1 took every coupling at full strength.
    if default_t_max and stored_setting(store, "t_max") == job.system.scales.horizon:
        job = replace(job, t_max=job.system.scales.horizon)
    if job.early_stop == "proven" and stored_setting(store, "early_stop") == "all":
        warn(
            'The store was begun by a version or a call with early_stop = "all", so the study goes on with that '
            "heuristic, which can miss runs that lock late. A new study does not use it."
        )
        job = replace(job, early_stop="all")
    begun_without_relays = stored_setting(store, "t_max") is not None and stored_setting(store, "events") is None
    if isinstance(job, ProtectedJob) and not job.triggers and begun_without_relays:
        job = Job(job.system, job.t_max, job.solver, job.early_stop)
    return job


def _identity(plan: Plan) -> dict[str, Any]:
    """All that decides the label of a sample, beside the network."""
    from swingsim._results.storage.early_identity import arrays_digest

    sampler = plan.starts.sampler
    identity = {key: value for key, value in plan.settings.items() if key not in ("samples", "width")}
    starts, layout = f"{checksum(plan):.6g}", plan.mapper.job.system.layout
    if isinstance(sampler, Given):
        parts = (sampler.rows[:, part] for part in (layout.theta, layout.frequency, layout.others))
        starts = arrays_digest(part for part in parts if part.size)
    return identity | {"the draw of starting states": starts}
