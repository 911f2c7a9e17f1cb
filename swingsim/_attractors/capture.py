"""Which runs of a block to test for capture, and when to look for new states. All of it is about saving time."""

from collections.abc import Generator, Iterator

import numpy as np

from swingsim._attractors.catalogue import Attractor, Catalogue
from swingsim._base.arrays import Bools, Ints
from swingsim._integrate.ensemble.engine import Engine
from swingsim._integrate.ensemble.runs import Runs

# A run is calm when its residual is this share of the network's own rate, squared. Newton's method is then tried on it.
_CALM = 2e-3**2
_QUIET = 30**2
_NEAR = 1.0  # radians between a run that is just calm and the state that it probably heads for
_PILOT_SIZE = 48
# About the seconds that testing the runs of one cell takes, and those that a round takes beside its steps.
_TEST_COST, _ROUND_COST = 1e-4, 5e-4

Captures = Iterator[tuple[Attractor, Ints]]


class CaptureTests:
    """Finds the captured runs of one block, round after round."""

    def __init__(self, engine: Engine, catalogue: Catalogue, count: int) -> None:
        self._engine, self._catalogue = engine, catalogue
        self._calm = _CALM * engine.system.scales.rate**2
        self._retry_below = np.full(count, self._calm)  # by sample
        self._round = 0

    def underway(self, runs: Runs, sample: Ints, among: Ints, cost: float) -> Captures:
        """The captured runs `among` these. A pilot sample shows what residual a captured run may have."""
        stride, self._round = max(1, len(among) // _PILOT_SIZE), self._round + 1
        # A cell is tested once its runs have cost as much as a test: if they are few, every second round, or fourth...
        least = _TEST_COST / ((cost + _ROUND_COST / max(len(among), 1)) * (self._round & -self._round))
        pilot, others = among[::stride], np.delete(among, slice(None, None, stride))
        caught = list(self._test(runs, sample, pilot, cost, least / stride, guess=True))
        yield from caught
        level = self._calm
        if caught:
            residuals = np.sort(runs.residual[np.concatenate([which for _, which in caught])])
            level = max(level, 2 * residuals[9 * len(residuals) // 10])
        yield from self._test(runs, sample, others[runs.residual[others] <= level], cost, least, guess=False)

    def by_known(self, runs: Runs, among: Ints, cost: float = np.inf) -> Captures:
        """The runs that a state in the catalogue has captured. At t_max any test is worth its `cost`."""
        for cell, group in _by_cell(runs, among):
            yield from self._caught(self._catalogue.entries(cell), runs, group, cost)

    def by_newton(self, runs: Runs, run: int, cost: float = np.inf) -> tuple[Attractor | str, bool]:
        """What Newton's method finds from one run, and whether that has captured it."""
        found = self._catalogue.discover(runs, run)
        return found, any(entry is found for entry, _ in self.by_known(runs, np.array([run]), cost))

    def may_cross(self, entry: Attractor, runs: Runs, captured: Ints) -> int:
        """At t_max: how many of the runs that `entry` has captured have kept within the bounds, but may not always."""
        return int((~self._catalogue.captured(entry, runs, captured, np.inf, safely=True)).sum())

    def _test(self, runs: Runs, sample: Ints, among: Ints, cost: float, least: float, *, guess: bool) -> Captures:
        few, residual = len(runs.time) <= _PILOT_SIZE, runs.residual
        for cell, group in _by_cell(runs, among, least, residual[among] < self._retry_below[sample[among]]):
            entries = self._catalogue.entries(cell)
            # A cell with many pilot runs very likely holds a state, which is worth knowing before any is calm.
            # So is that of a lone run that has grown quiet, since a whole tile would wait for it.
            promising = len(group) >= 3 or (few and residual[group].min() < _QUIET * self._calm)
            popular = guess and not entries and promising and self._is_time_to_guess(cell)
            left = yield from self._caught(entries, runs, group, cost)
            ready = left if popular else left[residual[left] < self._retry_below[sample[left]]]
            if len(ready):
                self._retry_below[sample[ready]] = np.minimum(residual[ready] / 30, self._calm)
                calmest = ready[residual[ready].argmin()]
                # A run that heads for another state comes to rest, and then no known one is near.
                self._catalogue.discover(runs, calmest, _NEAR * min(np.sqrt(residual[calmest] / self._calm), 1.0))
                yield from self._caught(self._catalogue.entries(cell)[len(entries) :], runs, left, cost)

    def _is_time_to_guess(self, cell: float) -> bool:
        """At the first sighting, the second, the fourth, and so on."""
        self._catalogue.sightings[cell] += 1
        return self._catalogue.sightings[cell].bit_count() == 1

    def _caught(
        self, entries: list[Attractor], runs: Runs, group: Ints, cost: float
    ) -> Generator[tuple[Attractor, Ints], None, Ints]:
        """Yields the runs that each of `entries` has captured, and returns the rest."""
        for entry in entries:
            if (held := self._catalogue.captured(entry, runs, group, cost, safely=cost < np.inf)).any():
                yield entry, group[held]
                group = group[~held]
        return group


def _by_cell(runs: Runs, among: Ints, least: float = 1, urgent: Bools | None = None) -> list[tuple[float, Ints]]:
    """The runs `among` these in each winding cell that has at `least` so many, or an `urgent` one."""
    assert runs.cell is not None
    if not len(among):
        return []
    order = np.argsort(runs.cell[among], kind="stable")
    cells = runs.cell[members := among[order]]
    edges = np.concatenate([[0], np.flatnonzero(cells[1:] != cells[:-1]) + 1, [len(among)]])
    kept = edges[1:] - edges[:-1] >= least
    if urgent is not None:
        kept |= np.logical_or.reduceat(urgent[order], edges[:-1])
    return [(float(cells[edges[k]]), members[edges[k] : edges[k + 1]]) for k in np.flatnonzero(kept)]
