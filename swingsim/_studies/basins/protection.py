"""Basins under protection: each run is labelled by what tripped, and by where the largest island settles.

A region of attraction may hold a trigger, so no run stops early. Each goes to t_max with its relays, as a single run
would. The usual mapper then judges its largest island, as the trips have left it.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from swingsim._attractors.catalogue import Bounds
from swingsim._attractors.mapper import AttractorMapper, Job, Tick
from swingsim._attractors.outcomes import Outcome, Tally, empty_tally
from swingsim._attractors.regions import state_units
from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._base.errors import InputError, SolverError
from swingsim._events.disturbances import Disturbances
from swingsim._events.events import Event
from swingsim._events.records import require_events
from swingsim._events.schedule import Schedule
from swingsim._events.switchboard import Condition
from swingsim._events.triggers import Protection
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._integrate.batches import run_together
from swingsim._integrate.integrate import integrate
from swingsim._network.angles import TURN, wrap
from swingsim._network.network import Network
from swingsim._systems.system import System

# Nothing is taken to trip later in a run that has fired nothing since this share of t_max, has no timer running, and,
# if it locks, is this close to its state, in `state_units`.
_QUIET_FROM, _SETTLED = 0.75, 0.01
_ISLANDS_KEPT = 64


@dataclass(frozen=True)
class ProtectedJob(Job):
    triggers: tuple[Protection, ...] = ()  # beside the relays that the network brings


def with_protection(job: Job, events: object) -> Job:
    """The job under these triggers and the relays of its DYR file. With bounds, those relays are left out."""
    given, board = require_events(events), switchboard_of(job.system.network)
    for event in (event for event in given if isinstance(event, Event)):
        raise InputError(f"a basin study takes triggers, and no event at a fixed time such as the {event}.")
    if given and job.bounds != Bounds():
        raise InputError("a basin study takes either triggers or bounds, since survivability ignores protection.")
    if not given and not (board.relays and job.bounds == Bounds()):
        return job
    triggers = Schedule(board, given, 0.0, job.t_max).triggers
    return ProtectedJob(**{field.name: getattr(job, field.name) for field in fields(Job)}, triggers=triggers)


def ignored_relay_warnings(network: Network) -> list[str]:
    """For a study whose runs have no protection."""
    return ["The relays of the DYR file do not act in this study."] * bool(switchboard_of(network).relays)


class _Ending(NamedTuple):
    tripped: str
    disturbances: Disturbances
    kind: str = ""  # where that is known without a look at the state


class _Island(NamedTuple):
    condition: Condition
    inside: Bools
    mapper: AttractorMapper | None


class ProtectedMapper(AttractorMapper):
    job: ProtectedJob

    def __init__(self, job: ProtectedJob) -> None:
        super().__init__(job)
        self._board, self._island = switchboard_of(job.system.network), lru_cache(_ISLANDS_KEPT)(self._largest_island)

    def classify(self, start: int, states: Floats, tick: Tick = lambda decided: None) -> Tally:
        tally, groups = empty_tally(start, len(states), False), defaultdict(list)
        endings, finals = zip(*run_together(self._run, list(states), lambda count: tick(int(count))), strict=True)
        for sample, ending in enumerate(endings):
            groups[ending].append(sample)
        for ending, samples in groups.items():
            self._settle(tally, ending, np.array(samples), np.array([finals[sample] for sample in samples]), tick)
        return tally

    def _run(self, state: Floats) -> tuple[_Ending, Floats]:
        job, kind = self.job, ""
        schedule = Schedule(self._board, job.triggers, 0.0, job.t_max)
        solver = replace(job.solver, rtol=self.engine.rtol, atol=self.engine.atol)
        state = np.where(job.system.moves, state, job.system.layout.join(job.system.network.theta))
        try:
            for steps in integrate(schedule.stages(), state, solver):
                state = steps.final.copy()
        except SolverError:
            kind = "failed"
        queue, fired = schedule.queue, [entry.event for entry in schedule.fired]
        due = [time + schedule.timers.relays.delay[relay] for relay, time in schedule.timers.pickups]
        pending = queue.lasting or queue.next_time < np.inf or max(due, default=0.0) > job.t_max
        if not kind and (pending or any(event.time > _QUIET_FROM * job.t_max for event in fired)):
            kind = "undecided"
        counts = sorted(Counter(map(str, fired)).items())
        tripped = "; ".join(name + f" ({count} times)" * (count > 1) for name, count in counts)
        return _Ending(tripped, queue.at(job.t_max), kind), state

    def _largest_island(self, disturbances: Disturbances) -> _Island:
        condition = self._board.condition(disturbances)
        sizes = np.bincount(condition.island, weights=condition.in_service)
        inside = condition.in_service & (condition.island == sizes.argmax())
        system = self._board.island(condition, inside) if inside.sum() > 1 else None
        mapper = None if system is None else AttractorMapper(Job(system, self.job.t_max, self.job.solver))
        return _Island(condition, inside, mapper)

    def _settle(self, tally: Tally, ending: _Ending, samples: Ints, finals: Floats, tick: Tick) -> None:
        if ending.kind or (island := self._island(ending.disturbances)).mapper is None:
            tally.label[samples] = tally.index_of(Outcome(ending.kind or "isolated", tripped=ending.tripped))
            return
        layout, spread = self.job.system.layout, partial(_spread, island.inside)
        entries = island.inside[layout.node]
        part = island.mapper.classify(0, finals[:, entries], lambda decided: tick(0))
        tally.events.update(part.events)
        for label, (found, total) in enumerate(zip(part.outcomes, part.frequency_sums, strict=True)):
            own, outcome = part.label == label, replace(found, tripped=ending.tripped)
            if found.slip is not None and found.slip_range is not None:
                outcome = replace(outcome, slip=spread(found.slip, 0), slip_range=spread(found.slip_range, 0))
            if found.state is not None:
                far = own & _is_far(island.mapper.job.system, found.state.vector, finals[:, entries])
                if far.any():
                    tally.label[samples[far]] = tally.index_of(Outcome("undecided", tripped=ending.tripped))
                own &= ~far
                state = _spread(entries, found.state.vector)
                winding = _winding(self._board.system_in(island.condition), island, np.where(entries, state, finals[0]))
                outcome = replace(outcome, theta=state[layout.theta], others=state[layout.others], winding=winding)
            if own.any():
                tally.label[samples[own]] = tally.index_of(outcome, None if total is None else spread(total))


def _spread(inside: Bools, values: np.ndarray, missing: float = np.nan) -> np.ndarray:
    whole = np.full((*values.shape[:-1], len(inside)), missing, values.dtype)
    whole[..., inside] = values
    return whole


def _is_far(system: System, locked: Floats, states: Floats) -> Bools:
    gaps, angles = (states - locked) * system.moves / state_units(system), system.layout.theta
    gaps[:, angles] = wrap(gaps[:, angles] - system.rotates * gaps[:, :1])
    return np.abs(gaps).max(axis=1) > _SETTLED


def _winding(system: System, island: _Island, state: Floats) -> Ints:
    """The winding vector on the cycles of the intact network, which is zero unless a closed loop of the island winds.

    Angles are unwrapped along a tree of the closed lines, and a cycle crosses an open line by way of that tree.
    """
    topology, closed, root = system.topology, island.condition.closed, int(island.inside.argmax())
    if system.reduced and system.buses is not None and (generation := system.buses.generation) is not None:
        topology, closed = system.buses.topology, system.buses.conducting
        root = generation.bus[generation.input == root][0]
    basis, angles = system.bus_basis, np.nan_to_num(system.bus_angles(state))
    if not len(basis):
        return np.zeros(0, np.int64)
    ends = np.hstack([[topology.start[closed], topology.end[closed]], np.nonzero(np.outer(basis.fixed, basis.fixed))])
    graph = coo_array((np.ones(ends.size), (ends.ravel(), ends[::-1].ravel())), shape=(len(angles),) * 2).tocsr()
    (order, parent), unwrapped = breadth_first_order(graph, root), np.zeros(len(angles))
    for bus in order[1:]:
        unwrapped[bus] = unwrapped[parent[bus]] + wrap(angles[bus] - angles[parent[bus]])
    here, there, bounds = basis.steps
    excess = wrap(angles[here] - angles[there]) - (unwrapped[here] - unwrapped[there])
    excess *= (graph[here, there] > 0) & np.isin(here, order)
    return np.rint(np.add.reduceat(excess, bounds[:-1]) / TURN).astype(np.int64)
