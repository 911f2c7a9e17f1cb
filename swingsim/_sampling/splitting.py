"""Subset simulation (Au and Beck, 2001): a small probability as a product of larger ones.

Points are uniform in the unit cube, each has a score, and the target is a score of 0. A *level* holds the points up to
some score. Markov chains spread the points of one level over it, and the share of their steps that lie in the next
level is one factor. Every step counts, as in Dau and Chopin (2022).

A pilot run chooses the levels and the sizes of the moves. The replicates then take them as fixed, so each is an
unbiased estimate, and independent of the others.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from swingsim._base.arrays import Floats, Ints
from swingsim._sampling.intervals import RISK, Share

# The scores of points (point, dimension). They are whole numbers, or infinite.
Score = Callable[[Floats], Floats]

REPLICATES = 20
# A level keeps at least this share of the one before, unless the very next score keeps less.
_KEPT = 0.1
# A level that keeps this share would gain too little to be worth its chains.
_TOO_MANY = 0.7
# With fewer effective replicates, the intervals of test problems held their answers far less often than they should.
_FEW = 5
_ACCEPTANCE = 0.35
_STEPS = 30
_PILOT_CHAINS, _PILOT_STEPS, _PILOT_SEEDS, _PILOT_PATIENCE = 200, 10, 40, 200


class Level(NamedTuple):
    """The points that score at most `threshold`. The pilot run found them to be a `share` of the level before.

    `move` is the size of the moves in that earlier level. See `_proposals`.
    """

    threshold: float
    share: float
    move: float


class Chains(NamedTuple):
    points: Floats
    scores: Floats

    def select(self, index: Ints) -> "Chains":
        return Chains(self.points[index], self.scores[index])


def choose_levels(score: Score, dimensions: int, budget: int, random: np.random.Generator) -> list[Level]:
    """The pilot run, of about `budget` scores at most. The last level is the target, even if it was not reached."""
    levels: list[Level] = []
    width, move, chains = min(_PILOT_CHAINS, max(budget // 200, 10)), float(dimensions), None
    best = np.inf  # the next level lies below this score
    while best > 0:
        visited: list[Chains] = []
        for step in range(1, _PILOT_PATIENCE + 1):
            if chains is None or not levels:
                chains = Chains(points := random.random((width, dimensions)), score(points))
            else:
                chains, accepted = _step(chains, score, levels[-1].threshold, move, random)
                move = float(np.clip(move * np.exp(4 * (accepted - _ACCEPTANCE) / np.sqrt(step)), 1e-6, dimensions))
            visited.append(chains.select(np.flatnonzero(chains.scores < best)))
            budget -= width
            if budget <= 0 or (step >= _PILOT_STEPS and sum(len(part.scores) for part in visited) >= _PILOT_SEEDS):
                break
        better, tried = _joined(visited), step * width
        if not len(better.scores):
            # Nothing is known of this share. The guess only divides the samples among the levels.
            return [*levels, Level(0.0, 1 / max(tried, 1000), move)]
        best = float(np.sort(better.scores)[: int(np.ceil(_KEPT * tried))][-1])
        inside = np.flatnonzero(better.scores <= best)
        if best == 0 or len(inside) < _TOO_MANY * tried:
            levels.append(Level(best, len(inside) / tried, move))
            chains, move = better.select(resampled(inside, width, random)), min(move, 2 * dimensions**0.5)
        if best > 0 >= budget:
            return [*levels, Level(0.0, 1e-3, move)]
    return levels


def effort(levels: list[Level]) -> Floats:
    """The samples in each level that give the least variance, scaled so that independent ones would give 1."""
    spread = np.array([level.share for level in levels]) ** -0.5
    return spread * spread.sum()


def whole_chains(sizes: Ints) -> Ints:
    """Numbers of samples, rounded down to what chains of one length give."""
    return sizes - sizes % -(-sizes // _STEPS)


def replicate(
    score: Score, dimensions: int, levels: list[Level], sizes: Ints, random: np.random.Generator
) -> tuple[Ints, Floats]:
    """The scores that were met, and each replicate's estimates of their probabilities, (replicate, score).

    A replicate takes `whole_chains(sizes)` samples to reach each level. One that finds no point in a level ends there.
    """
    estimates: defaultdict[int, Floats] = defaultdict(lambda: np.zeros(REPLICATES))
    weight, alive, before, chains = np.ones(REPLICATES), np.arange(REPLICATES), np.inf, None
    widths = -(-sizes // _STEPS)
    for rank, (level, width, steps) in enumerate(zip(levels, widths, sizes // widths, strict=True)):
        owner, visited, owners = np.repeat(alive, width), [], []
        weight /= steps * width
        for _ in range(steps):
            if chains is None or not rank:
                chains = Chains(points := random.random((len(owner), dimensions)), score(points))
            else:
                chains = _step(chains, score, before, level.move, random)[0]
            inside = np.flatnonzero(chains.scores <= level.threshold)
            visited.append(chains.select(inside))
            owners.append(owner[inside])
            # A score is counted in the deepest level that has it.
            for value in np.unique(chains.scores[np.isfinite(chains.scores)]):
                if value > level.threshold or value == 0 == level.threshold:
                    estimates[int(value)] += weight * np.bincount(owner[chains.scores == value], minlength=REPLICATES)
        owner = np.concatenate(owners)
        weight *= np.bincount(owner, minlength=REPLICATES)
        alive, before = np.unique(owner), level.threshold
        if not len(alive) or not before:
            break
        seeds = [resampled(np.flatnonzero(owner == own), widths[rank + 1], random) for own in alive]
        chains = _joined(visited).select(np.concatenate(seeds))
    met = sorted(estimates.keys() | {0})
    return np.array(met), np.column_stack([estimates[value] for value in met])


def mean_share(estimates: Floats) -> Share:
    """The mean of the replicates (replicate, ...), with Student's interval on a logarithmic scale. NaN for none."""
    with np.errstate(invalid="ignore"):
        mean = np.where(estimates.any(axis=0), estimates.mean(axis=0), np.nan)
        error = (estimates / mean).std(axis=0, ddof=1) / np.sqrt(len(estimates))
    factor = np.exp(-stdtrit(len(estimates) - 1, RISK / 2) * error)
    return Share(mean, mean / factor, np.minimum(mean * factor, 1.0))


def rests_on_few(estimates: Floats) -> bool:
    """Whether the replicates (replicate,) are so uneven that their interval is not to be trusted."""
    return bool(estimates.sum() ** 2 < _FEW * (estimates**2).sum())


def _step(
    chains: Chains, score: Score, threshold: float, move: float, random: np.random.Generator
) -> tuple[Chains, float]:
    """One Metropolis step of each chain within a level, and the share of the moves that were accepted."""
    points = _proposals(chains.points, move, random)
    scores = score(points)
    accepted = scores <= threshold
    moved = Chains(np.where(accepted[:, None], points, chains.points), np.where(accepted, scores, chains.scores))
    return moved, float(accepted.mean())


def _proposals(points: Floats, move: float, random: np.random.Generator) -> Floats:
    """Draw about `move` coordinates afresh, or below 1 shift one by that share of its range, wrapping at the ends.

    Such moves are symmetric, so accepting those that stay in a level keeps the points uniform in it.
    """
    chosen = random.random(points.shape) < (move - 1) / max(points.shape[1] - 1, 1)
    chosen[np.arange(len(points)), random.integers(points.shape[1], size=len(points))] = True
    return (points + chosen * min(move, 1.0) * (random.random(points.shape) - 0.5)) % 1.0


def _joined(parts: list[Chains]) -> Chains:
    return Chains(*map(np.concatenate, zip(*parts, strict=True)))


def resampled(index: Ints, count: int, random: np.random.Generator) -> Ints:
    """`count` of the entries, each about equally often."""
    return np.resize(random.permutation(index), count)
