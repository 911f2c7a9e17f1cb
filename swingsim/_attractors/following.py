"""Follow outcomes along a sweep, so that one index means one outcome at every value."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from swingsim._attractors.outcomes import Outcome, Tally, outcome_angles
from swingsim._base.arrays import Floats
from swingsim._equilibria.locked import LockedState, polish
from swingsim._equilibria.spectrum import stability
from swingsim._equilibria.winding_cells.cohesion import is_cohesive
from swingsim._equilibria.winding_cells.cross_check import cross_check
from swingsim._network.network import Network
from swingsim._systems.systems import system_of


@dataclass(eq=False)
class _Track:
    labels: dict[int, int]  # at each point where samples came to it
    found: dict[int, Outcome]  # at those, and wherever else it is known to be a stable state
    cohesive: bool

    @property
    def latest(self) -> Outcome:
        return self.found[max(self.found)]


def on_common_outcomes(networks: Sequence[Network], tallies: Sequence[Tally]) -> list[Tally]:
    """The tallies over one list of outcomes.

    Each point is seeded with the states of its neighbours, so one that is stable there has its angles even if no sample
    came to it.
    """
    tracks: dict[tuple[str, bytes], list[_Track]] = {}
    for point, (network, tally) in enumerate(zip(networks, tallies, strict=True)):
        # Of drifting outcomes with one pattern, the nearest in frequency to an earlier one has the first choice.
        gaps = [min((_gap(track, own) for track in tracks.get(own.group, ())), default=0.0) for own in tally.outcomes]
        for label in np.argsort(gaps, kind="stable").tolist():
            outcome = tally.outcomes[label]
            cohesive = outcome.theta is not None and is_cohesive(network, outcome.theta)
            alike = tracks.setdefault(outcome.group, [])
            free = sorted((track for track in alike if point not in track.found), key=partial(_gap, outcome=outcome))
            track = next((track for track in free if _continues(track, network, outcome, cohesive)), None)
            if track is None:
                alike.append(track := _Track({}, {}, cohesive))
            track.labels[point], track.found[point], track.cohesive = label, outcome, cohesive
        _seed(tracks.values(), network, point, point - 1)
    for point in reversed(range(len(networks))):
        _seed(tracks.values(), networks[point], point, point + 1)
    ordered = sorted((track for alike in tracks.values() for track in alike), key=lambda track: track.latest.rank())
    return [_on_tracks(tally, point, ordered) for point, tally in enumerate(tallies)]


def _seed(groups: Iterable[list[_Track]], network: Network, point: int, neighbour: int) -> None:
    """Carry over to `point` each state of its neighbour that is still stable, and that no other track has there."""
    system = system_of(network)
    for alike in groups:
        for track in alike:
            if (
                point in track.found
                or (seed := track.found.get(neighbour)) is None
                or seed.winding is None
                or seed.tripped
            ):
                continue
            state = _carried(seed, network)
            if state is None or not np.array_equal(system.winding(state.vector), seed.winding):
                continue
            if any(point in other.found and other.found[point].is_state(network, state) for other in alike):
                continue
            growth_rate, verdict = stability(system, state.vector)
            if verdict == "stable":
                theta, check = outcome_angles(network, state.theta), cross_check(network, state)
                values = theta, seed.winding, state.sync_frequency, growth_rate, check
                track.found[point] = Outcome("locked", *values, others=state.others)


def _carried(outcome: Outcome, network: Network) -> LockedState | None:
    """The state that Newton's method finds from that of another network."""
    system, state = system_of(network), outcome.state
    # A parameter of zero can take states away.
    return None if state is None or len(state.vector) != system.layout.size else polish(system, state.vector)


def _gap(track: _Track, outcome: Outcome) -> float:
    before, now = track.latest.slip_range, outcome.slip_range
    return 0.0 if before is None or now is None else float(np.abs((now - before).mean(axis=0)).max())


def _continues(track: _Track, network: Network, outcome: Outcome, cohesive: bool) -> bool:
    """A cell has one cohesive state. Any other is the same when Newton leads from the old angles to the new."""
    if track.latest.theta is None or outcome.tripped or (cohesive and track.cohesive):
        return True
    state = _carried(track.latest, network)
    return state is not None and outcome.is_state(network, state)


def _on_tracks(tally: Tally, point: int, tracks: list[_Track]) -> Tally:
    outcomes = []
    sums: list[Floats | None] = []
    relabel = np.zeros(len(tally.outcomes), np.int32)
    for index, track in enumerate(tracks):
        if (label := track.labels.get(point)) is None:
            last = track.latest
            absent = Outcome(last.kind, winding=last.winding, slip=last.slip, tripped=last.tripped)
            outcomes.append(track.found.get(point, absent))
            sums.append(None)
        else:
            relabel[label] = index
            outcomes.append(tally.outcomes[label])
            sums.append(tally.frequency_sums[label])
    return replace(tally, label=relabel[tally.label], outcomes=outcomes, frequency_sums=sums)
