"""The mean time for which a steady state lasts under noise."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from swingsim._attractors.catalogue import Bounds
from swingsim._attractors.mapper import AttractorMapper
from swingsim._attractors.outcomes import Outcome
from swingsim._base.arguments import choice, integer, number
from swingsim._base.errors import InputError
from swingsim._base.limits import require_at_most
from swingsim._equilibria.operating import operating_state
from swingsim._equilibria.winding_cells.windings import checked_winding
from swingsim._grid.dynamics.model import GridNetwork, origin_of, switchboard_of
from swingsim._grid.power_flow.bus_network import bus_network
from swingsim._integrate.stochastic.forcing import Forcing
from swingsim._network.network import Network
from swingsim._results.dataset.variables import stored_states
from swingsim._results.drawing.style import winding_text
from swingsim._sampling.splitting import REPLICATES
from swingsim._sampling.workers import Scheduler, open_workers
from swingsim._studies.basins.plan import job_for
from swingsim._studies.escape_time.campaign import Campaign
from swingsim._studies.escape_time.pilot import Request
from swingsim._studies.escape_time.result import KINDS_OF_NOISE, escape_result
from swingsim._studies.escape_time.well import state_of
from swingsim._studies.noise import Strength, as_setting, forcing_of, noise_settings
from swingsim._studies.steady.run import steady_states

_MOST_STATES = 64
_FOLLOWED_SECONDS, _FOLLOWED_STEPS = 0.02, 8000


def escape_time(
    network: Network,
    *,
    noise: Strength | Sequence[Strength] = 0.0,
    load_noise: Strength | Sequence[Strength] = 0.0,
    plant_noise: Strength | Sequence[Strength] = 0.0,
    correlation_time: float | None = None,
    winding: int | Sequence[int] | Literal["all"] | None = None,
    samples: int | None = None,
    seed: int = 0,
    method: str = "auto",
    t_max: float | None = None,
    step: float | None = None,
    max_seconds: float = 3600.0,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    store: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> xr.Dataset:
    """The mean time until noise drives a stable state to another, or to itself a turn away.

    Each power P becomes P + σ ξ(t). Common escapes are sampled directly, and rare ones by forward flux sampling. The
    95% intervals come from 20 independent replicates. The seed fixes the result, whatever the workers.

    Args:
        network: It needs some damping.
        noise: σ at each node: one number, or a mapping by name. A list of those gives a result for each.
        load_noise, plant_noise: On a grid, σ in MW at each load or machine, given in the same ways.
        correlation_time: With it the noise is coloured, and σ is its standard deviation.
        winding: The cell of the state. By default a grid's power flow, or the state of zero winding. ``"all"`` starts
            from every stable state that is found, and adds the rates between them.
        samples: The direct runs, or the trials from each level of the splitting, which takes at least 2,000. By
            default the study chooses.
        method: ``"direct"``, ``"splitting"``, or ``"auto"`` to let a pilot study choose.
        t_max: When a direct run ends as censored. With it the method is direct.
        step: The time step. By default it follows the time scales, and is halved while its bias is too large.
        max_seconds: The most work for one state and one noise, as estimated for one core. A study that would take
            longer ends after the pilot, with a lower bound on the time.
        seed, workers, scheduler, store, resume: As in `basins`.

    Returns:
        ``mean_time`` with ``mean_time_low`` and ``mean_time_high``, the ``method``, the ``step_bias``, the
        ``destination_share`` of each ``destination``, and ``line_slip_share``. The manual lists the rest.

    Example:
        >>> lasts = ss.escape_time(ss.ring(9), winding=1, noise=0.55, samples=400)
        >>> lasts["method"].item(), lasts["destination_winding"].values[0]
        ('direct', array([0.]))
    """
    mapper = _destination_mapper(network)
    request, seed = _checked_request(method, samples, t_max, max_seconds), integer("seed", seed)
    step = None if step is None else number("step", step, above=0)
    together = isinstance(winding, str) and choice("winding", winding, ["all"])
    settings = {"noise": as_setting(noise)} | noise_settings(load_noise, plant_noise, correlation_time)
    settings |= {"winding": winding, "seed": seed, "step": step} | request._asdict()
    homes = _stable_states(mapper) if together else [_stable_state(mapper, winding)]
    _forcings(network, homes[0], settings)  # bad noise is refused before a store is begun
    if resume and store is None:
        raise InputError("resume continues the study in a store, so name the store too.")
    with ExitStack() as stack:
        team, opened = stack.enter_context(open_workers(workers, scheduler)), None
        if store is not None:
            from swingsim._results.storage.block_store import block_store

            opened = stack.enter_context(block_store(store, "escape-time", network, settings, resume))
            if opened.result is not None:
                return opened.result
        campaign = Campaign(mapper, request, step, seed, team, opened)
        cases = []
        for home in homes:
            cases.append([campaign.measure(home, forcing) for forcing in _forcings(network, home, settings)])
            # Escapes can lead to stable states that the search missed, which then get their turn.
            for reached in (
                mapper.outcome_of(state) for case in cases[-1] if together for state in case.escapes.locked
            ):
                if len(homes) < _MOST_STATES and not any(map(reached.is_like, homes)):
                    homes.append(reached)
        result = escape_result(network, cases, settings, team)
        return result if opened is None else opened.finish(result)


def _destination_mapper(network: Network) -> AttractorMapper:
    """It gives up early on costly runs. To follow one lasting slip of a large grid would cost more than all escapes."""
    job = job_for(network, None, None, "proven", Bounds())
    step_cost = AttractorMapper(job).engine.step_cost
    return AttractorMapper(replace(job, budget=max(_FOLLOWED_SECONDS, _FOLLOWED_STEPS * step_cost)))


def _checked_request(method: str, samples: int | None, t_max: float | None, max_seconds: float) -> Request:
    choice("method", method, ("auto", "direct", "splitting"))
    if samples is not None:
        samples = integer("samples", samples, at_least=REPLICATES)
    if t_max is not None:
        if method == "splitting":
            raise InputError('t_max ends direct runs, so leave it out with the method "splitting".')
        method, t_max = "direct", number("t_max", t_max, above=0)
    return Request(method, samples, t_max, number("max_seconds", max_seconds, above=0))


def _forcings(network: Network, home: Outcome, settings: Mapping[str, Any]) -> list[Forcing]:
    """One for each entry of the kind of noise that is a list."""
    given = {name: settings[name] for name in KINDS_OF_NOISE}
    lists = {name: own for name, own in given.items() if isinstance(own, list)}
    if len(lists) > 1:
        raise InputError(f"only one kind of noise can be a list of strengths, not {' and '.join(lists)}.")
    each = [given | {name: strength} for name, own in lists.items() for strength in own] if lists else [given]
    if any(isinstance(strength, list) for own in each for strength in own.values()):
        raise InputError("a list of noise holds one strength for each study. Give strengths by node as a mapping.")
    board, memory = switchboard_of(network), settings["correlation_time"]
    forcings = [forcing_of(board, state_of(home), **own, correlation_time=memory) for own in each]
    if not forcings or not all(forcings):
        raise InputError("without noise on a free node a stable state lasts for ever. Set noise above 0.")
    return [forcing for forcing in forcings if forcing]


def _stable_state(mapper: AttractorMapper, winding: object) -> Outcome:
    network = mapper.job.system.network
    if winding is not None and isinstance(network, GridNetwork) and mapper.job.system.reduced:
        target = checked_winding(bus_network(origin_of(network).point), winding)
        for outcome in _stable_states(mapper):
            if np.all(outcome.winding == target):
                return outcome
        raise InputError(f"no stable state was found whose buses have the winding {winding_text(target)}.")
    state = operating_state(network, winding)
    if not (outcome := mapper.outcome_of(state.vector)).is_state(network, state):
        raise InputError("the state to start from is not stable, so it needs no noise to leave. modes shows why.")
    return outcome


def _stable_states(mapper: AttractorMapper) -> list[Outcome]:
    system = mapper.job.system
    found = steady_states(system.network, modes=0)
    found = found.isel(state=found["stable"].values)
    if not (count := found.sizes["state"]):
        raise InputError("no stable state was found to start from.")
    require_at_most(count, _MOST_STATES, "stable states", "Give the winding vector of one.")
    others = system.layout.gather({name: array.values for name, array in stored_states(found).items()}, (count,))
    states = system.layout.join(found["theta"].values, found["sync_frequency"].values[:, None], others)
    return [outcome for state in states if (outcome := mapper.outcome_of(state)).kind == "locked"]
