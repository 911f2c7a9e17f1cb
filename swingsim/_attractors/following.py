"""Follow outcomes along a sweep, so that one index means one outcome at every value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from swingsim._attractors.outcomes import Outcome, Tally
from swingsim._base.arrays import Floats
from swingsim._equilibria.locked import LockedState, polish
from swingsim._equilibria.winding_cells.cohesion import is_cohesive
from swingsim._network.network import Network
from swingsim._systems.systems import system_of


@dataclass(eq=False)
class _Track:
    members: dict[int, int]  # the label at each point of the sweep where samples came to it
    latest: Outcome
    cohesive: bool


def on_common_outcomes(networks: Sequence[Network], tallies: Sequence[Tally]) -> list[Tally]:
    """The tallies over one list of outcomes. Where no sample came to an outcome, it has no angles."""
    tracks: dict[tuple[str, bytes], list[_Track]] = {}
    for point, (network, tally) in enumerate(zip(networks, tallies, strict=True)):
        # Of drifting outcomes with one pattern, the nearest in frequency to an earlier one has the first choice.
        gaps = [min((_gap(track, own) for track in tracks.get(own.group, ())), default=0.0) for own in tally.outcomes]
        for label in np.argsort(gaps, kind="stable").tolist():
            outcome = tally.outcomes[label]
            cohesive = outcome.theta is not None and is_cohesive(network, outcome.theta)
            alike = tracks.setdefault(outcome.group, [])
            free = sorted((track for track in alike if point not in track.members), key=partial(_gap, outcome=outcome))
            track = next((track for track in free if _continues(track, network, outcome, cohesive)), None)
            if track is None:
                alike.append(track := _Track({}, outcome, cohesive))
            track.members[point], track.latest, track.cohesive = label, outcome, cohesive
    ordered = sorted((track for alike in tracks.values() for track in alike), key=lambda track: track.latest.rank())
    return [_on_tracks(tally, point, ordered) for point, tally in enumerate(tallies)]


def _gap(track: _Track, outcome: Outcome) -> float:
    before, now = track.latest.slip_range, outcome.slip_range
    return 0.0 if before is None or now is None else float(np.abs((now - before).mean(axis=0)).max())


def _continues(track: _Track, network: Network, outcome: Outcome, cohesive: bool) -> bool:
    """A cell has one cohesive state. Any other is the same when Newton leads from the old angles to the new."""
    if (latest := track.latest).theta is None or (cohesive and track.cohesive):
        return True
    state = polish(system_of(network), LockedState(latest.theta, latest.sync_frequency, others=latest.others).vector)
    return state is not None and outcome.is_state(network, state)


def _on_tracks(tally: Tally, point: int, tracks: list[_Track]) -> Tally:
    outcomes = []
    sums: list[Floats | None] = []
    relabel = np.zeros(len(tally.outcomes), np.int32)
    for index, track in enumerate(tracks):
        if (label := track.members.get(point)) is None:
            outcomes.append(Outcome(track.latest.kind, winding=track.latest.winding, slip=track.latest.slip))
            sums.append(None)
        else:
            relabel[label] = index
            outcomes.append(tally.outcomes[label])
            sums.append(tally.frequency_sums[label])
    return replace(tally, label=relabel[tally.label], outcomes=outcomes, frequency_sums=sums)
