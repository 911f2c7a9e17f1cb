"""The smallest kick found that takes a network out of a state."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from swingsim._attractors.catalogue import Bounds
from swingsim._attractors.mapper import AttractorMapper
from swingsim._attractors.neutral import stability_beside_idle
from swingsim._attractors.outcomes import empty_tally
from swingsim._base.arguments import number
from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import InputError, counted
from swingsim._base.progress import progress
from swingsim._equilibria.locked import LockedState
from swingsim._equilibria.operating import operating_state
from swingsim._events.events import Name
from swingsim._integrate.solver import Solver
from swingsim._network.network import Network
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._results.start_stability import StartStability
from swingsim._sampling.samplers import Kicks
from swingsim._sampling.statistics import is_state
from swingsim._sampling.workers import Scheduler, Workers, open_workers
from swingsim._studies.basins.plan import job_for
from swingsim._studies.basins.protection import ignored_relay_warnings
from swingsim._studies.basins.starts import free_nodes

_RAYS, _RUNGS, _REFINEMENTS = 12, 8, 5


def smallest_kick(
    network: Network,
    *,
    nodes: Iterable[Name] | None = None,
    theta: float = np.pi,
    frequency: float | None = None,
    winding: Sequence[int] | None = None,
    t_max: float | None = None,
    solver: Solver | None = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
) -> xr.Dataset:
    """For each node, the smallest kick found after which the network does not return to its state.

    A kick adds δθ to one node's angle and δω to its frequency, and has the size √(δθ² + δω²). The search tries rays of
    kicks, then closes in on the best. It can miss a small island of another basin, so each size is an upper bound.
    A run that is undecided or failed never counts as having left, and no run is stopped by a heuristic.

    Args:
        network: It needs some damping.
        nodes: Those to kick. By default all that are not fixed.
        theta: The largest |δθ| to try. With 0, only frequencies are kicked.
        frequency: The largest |δω| to try, at nodes with inertia. With 0, only angles are kicked. By default it is
            three times the node's own angular frequency √(Σa/m).
        winding: The cell of the state. By default a grid's power flow, or the state of zero winding.
        t_max, solver, workers, scheduler: As in `basins`.

    Returns:
        By node ``kick_size``, ``kick_theta``, ``kick_frequency`` and ``kick_outcome``, and over all nodes
        ``smallest_kick`` and ``weakest_node``. A size is NaN where every kick returned.

    Example:
        >>> machine = ss.Network(["a", "grid"], [("a", "grid")], power=0.5, fixed={"grid": True})
        >>> round(ss.smallest_kick(machine.replace(inertia=1, damping=0.1))["smallest_kick"].item(), 1)
        1.3
    """
    mapper = AttractorMapper(job := job_for(network, t_max, solver, "proven", Bounds()))
    kicked, base = free_nodes(network, "nodes", nodes), operating_state(network, winding)
    if (verdict := stability_beside_idle(job.system, base.vector).verdict) != "stable":
        cause = StartStability.of(network, base.vector, np.inf).finding()
        raise InputError(f"the state to kick must be stable, and its linear stability is: {verdict}. {cause}".rstrip())
    own = np.full(len(network.nodes), np.inf)
    own[~network.fixed] = 3 * job.system.scales.swing_rates
    reach = np.zeros((len(kicked), 2))
    reach[:, 0] = number("theta", theta, at_least=0)
    largest = own[kicked] if frequency is None else number("frequency", frequency, at_least=0)
    reach[:, 1] = np.where(job.system.has_frequency[kicked], largest, 0.0)
    if not reach.any():
        raise InputError("there is nothing to kick: theta is 0, and no frequency of a node with inertia may change.")
    search = _Search(mapper, base, kicked[reach.any(axis=1)], reach[reach.any(axis=1)])
    with open_workers(workers, scheduler) as team, progress("Searching", 1 + _REFINEMENTS) as advance:
        for refinement in range(1 + _REFINEMENTS):
            search.try_kicks(team, search.around_best(refinement) if refinement else search.rays())
            advance(1)
    settings: dict[str, Any] = {
        "nodes": None if nodes is None else [network.nodes[node] for node in kicked],
        "theta": theta,
    }
    settings |= {"frequency": frequency, "winding": winding, "t_max": job.t_max}
    warnings = ignored_relay_warnings(network)
    if search.unknown:
        warnings.append(f"{counted(search.unknown, 'kick')} below a node's smallest had no known outcome. Raise t_max.")
    settings["solver"] = asdict(job.solver)
    return make_result("smallest-kick", network, search.variables(), settings=settings, warnings=warnings)


class _Search:
    def __init__(self, mapper: AttractorMapper, base: LockedState, nodes: Ints, reach: Floats) -> None:
        self._mapper, self._base, self._nodes, self._reach = mapper, base, nodes, reach
        self._network = mapper.job.system.network
        self._best = np.full((len(nodes), 2), np.nan)
        self._outcome = np.full(len(nodes), "", "U11")
        self._undecided: list[tuple[int, float]] = []

    @property
    def unknown(self) -> int:
        return sum(not size >= np.hypot(*self._best[row]) for row, size in self._undecided)

    def rays(self) -> Floats:
        """Kicks (node, kick, 2) on rays to the edge of the box. Where one quantity alone is kicked, rays coincide."""
        angle = 2 * np.pi * np.arange(_RAYS) / _RAYS
        edge = np.column_stack([np.cos(angle), np.sin(angle)]).round(12)
        edge /= np.abs(edge).max(axis=1, keepdims=True)
        return self._reach[:, None] * (edge[:, None] * np.linspace(0, 1, _RUNGS + 1)[1:, None]).reshape(-1, 2)

    def around_best(self, refinement: int) -> Floats:
        """Smaller kicks on and beside the ray of each node's best, closer each time. At first, all around it too."""
        turn = np.pi / _RAYS * 2.0 ** (1 - refinement) * np.array([-2, -1, 0, 1, 2])
        scale = 1 - 0.6 * 3.0 ** (1 - refinement) * np.arange(1, 7) / 6
        best = (self._best[:, 0] + 1j * self._best[:, 1])[:, None]
        kicks = best * np.outer(np.exp(1j * turn), scale).ravel()
        if refinement == 1:
            kicks = np.concatenate([kicks, best * np.exp(2j * np.pi * np.arange(24) / 24) * 0.999], axis=1)
        return np.clip(np.stack([kicks.real, kicks.imag], axis=-1), -self._reach[:, None], self._reach[:, None])

    def try_kicks(self, team: Workers, kicks: Floats) -> None:
        rows = np.repeat(np.arange(len(kicks)), kicks.shape[1])
        trials = np.column_stack([rows, kicks.reshape(-1, 2)])
        trials = np.unique(trials[np.isfinite(trials).all(axis=1) & trials[:, 1:].any(axis=1)] + 0.0, axis=0)
        if not len(trials):
            return
        rows, tally = trials[:, 0].astype(np.int64), empty_tally(0, len(trials), False)
        sampler = Kicks(self._base, self._nodes[rows], *trials[:, 1:].T)
        team.run(self._mapper, sampler, [(0, len(trials))], tally.absorb, lambda decided: None)
        kind = np.array([outcome.kind for outcome in tally.outcomes])[tally.label]
        left = ~is_state(self._network, tally, self._base)[tally.label]
        for trial in np.flatnonzero(left):
            row, size = rows[trial], float(np.hypot(*trials[trial, 1:]))
            if kind[trial] in ("undecided", "failed"):
                self._undecided.append((row, size))
            elif not size >= np.hypot(*self._best[row]):
                self._best[row], self._outcome[row] = trials[trial, 1:], kind[trial]

    def variables(self) -> dict[str, xr.Variable]:
        names, unit = self._network.nodes, units_of(self._network).frequency
        best, reach, outcome = (
            np.full((len(names), 2), np.nan),
            np.zeros((len(names), 2)),
            np.full(len(names), "", "U11"),
        )
        best[self._nodes], reach[self._nodes], outcome[self._nodes] = self._best, self._reach, self._outcome
        size = np.hypot(*best.T)
        weakest = int(np.nan_to_num(size, nan=np.inf).argmin())
        return {
            "kick_size": variable(
                "node", size, "size of the smallest kick found that leaves the state, an upper bound"
            ),
            "kick_theta": variable("node", best[:, 0], "its change of the angle", "rad"),
            "kick_frequency": variable("node", best[:, 1], "its change of the frequency", unit),
            "kick_outcome": text_variable("node", outcome, "kind of outcome that it leads to"),
            "searched_theta": variable("node", reach[:, 0], "largest change of the angle tried", "rad"),
            "searched_frequency": variable("node", reach[:, 1], "largest change of the frequency tried", unit),
            "smallest_kick": variable((), size[weakest], "smallest kick found at any node, an upper bound"),
            "weakest_node": text_variable(
                (), names[weakest] if np.isfinite(size[weakest]) else "", "node of that kick"
            ),
            "base_theta": variable("node", self._base.theta, "angles of the state that is kicked", "rad"),
            "base_frequency": variable((), self._base.sync_frequency, "its frequency", unit),
        }
