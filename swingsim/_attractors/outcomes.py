"""Outcomes, and a tally of the samples that came to each."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from swingsim._base.arrays import Floats, Ints
from swingsim._equilibria.locked import LockedState
from swingsim._network.angles import wrap
from swingsim._network.network import Network

KINDS = ("locked", "neutral", "drifting", "oscillating", "undecided", "failed", "isolated")
_SAME = 1e-6
_MOST_COMPARED = 64  # irregular drifts are compared with so many of the commonest


@dataclass(frozen=True, eq=False)
class Outcome:
    """Locked outcomes differ by their states, drifting ones by `slip` and `slip_range`. Any other kind is one.

    Under protection they also differ by what `tripped`, and describe the largest island, with NaN outside it.
    """

    kind: str
    theta: Floats | None = None  # measured from the first node, unless some are fixed
    winding: Ints | None = None  # that of `System.winding`, so around the loops of the buses
    sync_frequency: float = np.nan
    growth_rate: float = np.nan
    cross_check: str = ""
    slip: NDArray[np.int8] | None = None  # for each node −1, 0 or +1: how it turns against the main cluster
    others: Floats = field(default_factory=lambda: np.zeros(0))  # the other states of a locked outcome
    slip_range: Floats | None = None  # (2, node): bounds on the mean frequency of each slip, against the main cluster
    tripped: str = ""
    motion: str = ""  # of one that does not lock, where that was found, with its largest Lyapunov `exponent`
    exponent: float = np.nan

    @property
    def group(self) -> tuple[str, bytes]:
        """The same for outcomes that may be equal."""
        mark = self.slip if self.winding is None else self.winding
        return self.kind, self.tripped.encode() + (b"" if mark is None else mark.tobytes())

    @property
    def is_irregular(self) -> bool:
        """Whether some node slips so unevenly that its range of frequencies is half as wide as its pace."""
        if self.slip_range is None or self.tripped or not np.isfinite(self.slip_range).all():
            return False
        return bool((np.ptp(self.slip_range, axis=0) > np.abs(self.slip_range.mean(axis=0)) / 2).any())

    @property
    def state(self) -> LockedState | None:
        return None if self.theta is None else LockedState(self.theta, self.sync_frequency, others=self.others)

    def is_at(self, theta: Floats | None, others: Floats) -> bool:
        if self.theta is None or theta is None or (theta is self.theta and others is self.others):
            return True
        same = (np.abs(wrap(self.theta - theta)) < _SAME) | (np.isnan(self.theta) & np.isnan(theta))
        return bool(same.all() and np.allclose(self.others, others, _SAME, _SAME, equal_nan=True))

    def is_like(self, other: "Outcome") -> bool:
        if self.group != other.group or self.slip_range is None or other.slip_range is None:
            return self.group == other.group and self.is_at(other.theta, other.others)
        return bool(((self.slip_range[0] <= other.slip_range[1]) & (other.slip_range[0] <= self.slip_range[1])).all())

    def joined(self, other: "Outcome") -> "Outcome":
        """This outcome, widened to hold a like one."""
        if self.slip_range is None or other.slip_range is None:
            return self
        return replace(self, slip_range=hull(np.stack([self.slip_range, other.slip_range], axis=-1)))

    def is_state(self, network: Network, state: LockedState) -> bool:
        return (
            self.theta is not None
            and not self.tripped
            and self.is_at(outcome_angles(network, state.theta), state.others)
        )

    def rank(self) -> tuple[object, ...]:
        """A key that orders outcomes by their content."""
        mark = self.slip if self.winding is None else self.winding
        marks = () if mark is None else (int(np.abs(mark).sum()), *_sparse(mark))
        first = KINDS.index(self.kind), len(self.tripped), self.tripped, marks
        if self.theta is None:
            return *first, [] if self.slip_range is None else self.slip_range[0].tolist()
        angles = np.concatenate([np.cos(self.theta), np.sin(self.theta)])
        return *first, -round(self.sync_frequency, 7), np.nan_to_num(np.r_[-angles, self.others]).round(5).tolist()


@dataclass
class Tally:
    """The outcomes of consecutive samples, from the one numbered `start`."""

    start: int
    label: NDArray[np.int32]
    survived: NDArray[np.bool_] | None = None
    outcomes: list[Outcome] = field(default_factory=list)
    frequency_sums: list[Floats | None] = field(default_factory=list)  # of the samples' mean frequencies, (node,)
    events: Counter[str] = field(default_factory=Counter)  # how often each stopping rule did what
    # On a grid, 1 for a run that slipped a pole and 0 for one that did not. It is −1 where that is not known.
    slipped: NDArray[np.int8] = field(default_factory=lambda: np.zeros(0, np.int8))
    _groups: dict[tuple[str, bytes], list[int]] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.slipped = _padded(self.slipped, len(self.label))

    @property
    def stop(self) -> int:
        return self.start + len(self.label)

    def index_of(self, outcome: Outcome, frequency_sum: Floats | None = None) -> int:
        """The label of an outcome, which is added if it is new. `frequency_sum` is that of its new samples."""
        group = self._groups.setdefault(outcome.group, [])
        index = next((index for index in group if self.outcomes[index].is_like(outcome)), len(self.outcomes))
        if index == len(self.outcomes):
            group.append(index)
            self.outcomes.append(outcome)
            self.frequency_sums.append(None)
        else:
            self.outcomes[index] = self.outcomes[index].joined(outcome)
        if frequency_sum is not None:
            before = self.frequency_sums[index]
            self.frequency_sums[index] = frequency_sum if before is None else before + frequency_sum
        return index

    def absorb(self, part: "Tally") -> None:
        """Take in the samples of `part`, which lie within this tally's range."""
        labels = [self.index_of(*entry) for entry in zip(part.outcomes, part.frequency_sums, strict=True)]
        span = slice(part.start - self.start, part.stop - self.start)
        self.label[span] = np.array(labels, np.int32)[part.label]
        self.slipped[span] = part.slipped
        if self.survived is not None and part.survived is not None:
            self.survived[span] = part.survived
        self.events.update(part.events)

    def grow(self, count: int) -> None:
        """Make room for `count` samples in all. The new ones have the label −1."""
        self.label, self.slipped = _padded(self.label, count), _padded(self.slipped, count)
        self.survived = None if self.survived is None else _padded(self.survived, count, False)

    def in_order(self) -> "Tally":
        """The same samples, with the outcomes ordered by content, and drifting ones joined where they overlap."""
        outcomes = list(self.outcomes)
        for (kind, _), group in self._groups.items():
            if kind == "drifting" and len(group) > 1:
                ranges = np.stack([np.asarray(outcomes[index].slip_range) for index in group], axis=-1)
                for alike in overlapping(ranges):
                    for place in alike:
                        outcomes[group[place]] = replace(outcomes[group[place]], slip_range=hull(ranges[..., alike]))
        ordered = self.relabelled(outcomes)
        return ordered.relabelled([ordered.outcomes[label] for label in _representatives(ordered)])

    def relabelled(self, outcomes: list[Outcome]) -> "Tally":
        """The same samples with `outcomes` in place of their own, in order, and like ones joined."""
        ordered, labels = replace(self, outcomes=[], frequency_sums=[], _groups={}), np.zeros(len(outcomes), np.int32)
        for index in sorted(range(len(outcomes)), key=lambda index: outcomes[index].rank()):
            labels[index] = ordered.index_of(outcomes[index], self.frequency_sums[index])
        ordered.label = labels[self.label]
        return ordered


def _representatives(tally: Tally) -> list[int]:
    """For each outcome its own label, or that of a commoner irregular drift which is the same attractor.

    In chaos it is chance which nodes seem to turn together for a while, and so which cluster is the main one. Such
    drifts are one if their mean frequencies agree, in some frame, to within a quarter of their ranges. A node
    that seems to stand may slip now and then, so each gets a part of the widest range.
    """
    labels = list(range(len(tally.outcomes)))
    if len(irregular := [label for label in labels if tally.outcomes[label].is_irregular]) < 2:
        return labels
    counts, kept, cores = np.bincount(tally.label, minlength=len(labels)), list[int](), list[Floats]()
    for label in sorted(irregular, key=lambda label: -counts[label]):
        outcome, total = tally.outcomes[label], tally.frequency_sums[label]
        if total is None or not counts[label]:
            continue
        mean = np.where(outcome.slip == 0, total.mean(where=outcome.slip == 0), total) / counts[label]
        width = np.ptp(np.asarray(outcome.slip_range), axis=0)
        low, high = core = mean + np.outer([-0.25, 0.25], np.maximum(width, width.max() / 5))
        theirs = np.reshape(cores, (-1, *core.shape))
        if (agrees := (theirs[:, 0] - high).max(axis=1) <= (theirs[:, 1] - low).min(axis=1)).any():
            labels[label] = kept[agrees.argmax()]
        elif len(kept) < _MOST_COMPARED:
            kept.append(label)
            cores.append(core)
    return labels


def hull(ranges: Floats) -> Floats:
    """The range (2, node) that holds all of some ranges (2, node, run)."""
    return np.stack([ranges[0].min(axis=-1), ranges[1].max(axis=-1)])


def overlapping(ranges: Floats) -> list[Ints]:
    """Part ranges (2, node, run) wherever they leave a gap at some node.

    A part and its hull leave the same gaps, so the parts do not depend on the order or the blocks in which runs come.
    """
    parts, waiting = [], [np.arange(ranges.shape[-1])]
    while waiting:
        low, high = ranges[..., members := waiting.pop()]
        for node in np.flatnonzero(low.max(axis=1) > high.min(axis=1)):
            order = np.argsort(low[node])
            if len(gaps := np.flatnonzero(low[node, order[1:]] > np.maximum.accumulate(high[node, order[:-1]]))):
                waiting += np.split(members[order], gaps + 1)
                break
        else:
            parts.append(np.sort(members))
    return parts


def outcome_angles(network: Network, theta: Floats) -> Floats:
    """Angles as an `Outcome` holds them: wrapped, and measured from the first node unless some are fixed."""
    return wrap(theta - (0.0 if network.fixed.any() else theta[0]))


def empty_tally(start: int, count: int, watch: bool) -> Tally:
    return Tally(start, np.full(count, -1, np.int32), np.zeros(count, bool) if watch else None)


def _padded(values: np.ndarray, count: int, missing: int = -1) -> np.ndarray:
    return np.append(values, np.full(max(count - len(values), 0), missing, values.dtype))


def _sparse(mark: np.ndarray) -> list[tuple[int, int]]:
    return [(int(place), -int(mark[place])) for place in np.flatnonzero(mark)]
