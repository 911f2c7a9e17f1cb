"""From the labels of a study to its fractions."""

from typing import NamedTuple

import numpy as np

from swingsim._attractors.outcomes import KINDS, Tally
from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._equilibria.locked import LockedState
from swingsim._network.network import Network, topology_of
from swingsim._sampling.intervals import InterimAnalysis, Share, share
from swingsim._sampling.points import REPLICATES, replicate_of

FATES = ("returned", "relocked", "unlocked", "unknown")
_BOX = 5


class Shares(NamedTuple):
    counts: Ints
    outcome: Share
    kind: Share  # over `KINDS`
    survival: Share | None
    node_samples: Ints  # the rest is by kicked node, where nodes take turns
    node_fate: Share | None
    node_survival: Share | None
    no_slip: Share | None = None  # the runs that returned without a pole slip
    node_no_slip: Share | None = None

    @property
    def widest(self) -> float:
        parts = (self.outcome, self.kind, self.survival, self.node_fate, self.node_survival)
        return max(part.widest for part in parts if part is not None)


def shares(
    tally: Tally, analysis: InterimAnalysis, sobol: bool, turns: int = 1, returns: Bools | None = None
) -> Shares:
    """The fractions of a tally. With `returns`, which marks the outcome that is the kicked state, by node too."""
    replicates = REPLICATES if sobol else 1
    kind = np.array([outcome.kind for outcome in tally.outcomes])
    fate = np.select(
        [np.isin(kind, ("locked", "neutral")), np.isin(kind, ("drifting", "oscillating", "isolated"))], [1, 2], 3
    )
    if returns is not None:
        fate[returns] = 0
    by_outcome, by_fate = np.zeros((len(kind), replicates)), np.zeros((turns, len(FATES), replicates))
    by_survival = np.zeros((turns, 3, replicates))  # crossed, survived, failed
    by_slip = np.zeros((turns, 3, replicates))  # of the runs that returned: unknown, no slip, a slip
    for first in range(0, len(tally.label), 2**16):
        label = tally.label[first : first + 2**16]
        number = np.arange(first, first + len(label))
        replicate = replicate_of(number, turns) if sobol else np.zeros_like(number)
        _count(by_outcome, label, replicate)
        _count(by_fate, number % turns, fate[label], replicate)
        back = fate[label] == 0
        _count(by_slip, (number % turns)[back], tally.slipped[number[back]] + 1, replicate[back])
        if tally.survived is not None:
            survival = np.where((kind == "failed")[label], 2, tally.survived[first : first + 2**16])
            _count(by_survival, number % turns, survival, replicate)
    watched, by_node = tally.survived is not None, returns is not None
    survived, known = by_survival[:, 1], by_survival[:, :2].sum(axis=1)
    kicks, slips_known = by_fate.sum(axis=1), by_slip.any() and not by_slip[:, 0].any()
    return Shares(
        counts=by_outcome.sum(axis=1).astype(np.int64),
        outcome=share(by_outcome, by_outcome.sum(axis=0), analysis),
        kind=share(
            np.array([by_outcome[kind == name].sum(axis=0) for name in KINDS]), by_outcome.sum(axis=0), analysis
        ),
        survival=share(survived.sum(axis=0), known.sum(axis=0), analysis) if watched else None,
        node_samples=by_fate.sum(axis=(1, 2)).astype(np.int64),
        node_fate=share(by_fate, by_fate.sum(axis=1, keepdims=True), analysis) if by_node else None,
        node_survival=share(survived, known, analysis) if watched and by_node else None,
        no_slip=share(by_slip[:, 1].sum(axis=0), kicks.sum(axis=0), analysis) if slips_known else None,
        node_no_slip=share(by_slip[:, 1], kicks, analysis) if slips_known else None,
    )


def _count(table: Floats, *index: np.ndarray | int) -> None:
    table += np.bincount(np.ravel_multi_index(index, table.shape), minlength=table.size).reshape(table.shape)


def is_state(network: Network, tally: Tally, state: LockedState) -> Bools:
    """Which outcome is `state`."""
    return np.array([outcome.is_state(network, state) for outcome in tally.outcomes])


def basin_entropy(image: Ints) -> tuple[float, float]:
    """The mean entropy of the labels in boxes of 5 by 5 pixels: over all boxes, and over those on a boundary.

    After Daza et al. (2016). Pixels beyond the last whole box are left out.
    """
    rows, columns = (size // _BOX for size in image.shape)
    if not rows * columns:
        return np.nan, np.nan
    boxes = (
        image[: rows * _BOX, : columns * _BOX].reshape(rows, _BOX, columns, _BOX).swapaxes(1, 2).reshape(-1, _BOX**2)
    )
    alike = sum(boxes == boxes[:, [pixel]] for pixel in range(_BOX**2))
    entropy = np.log(_BOX**2 / alike).mean(axis=1)
    return float(entropy.mean()), float(entropy[entropy > 0].mean()) if entropy.any() else np.nan


def slipping_groups(network: Network, slip: np.ndarray, mean_frequency: Floats) -> Ints:
    """(outcome, node): for a node that slips, how many connected nodes turn with it, itself included. Else 0."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    start, end = topology_of(network).start, topology_of(network).end
    sizes = np.zeros(slip.shape, np.int64)
    drifting = np.flatnonzero(slip.any(axis=1))
    for rows in np.array_split(drifting, 1 + len(drifting) * len(start) // 2**20) if len(drifting) else ():
        turning, frequency = slip[rows], mean_frequency[rows]
        main = np.where(turning == 0, frequency, 0.0).sum(axis=1, keepdims=True) / (turning == 0).sum(axis=1)[:, None]
        close = np.abs(frequency[:, start] - frequency[:, end]) < 0.05 * np.abs(frequency[:, start] - main)
        outcome, line = np.nonzero((turning[:, start] != 0) & (turning[:, start] == turning[:, end]) & close)
        ends = (outcome * slip.shape[1] + start[line], outcome * slip.shape[1] + end[line])
        group = connected_components(coo_array((np.ones(len(line)), ends), shape=(turning.size,) * 2), directed=False)[
            1
        ]
        sizes[rows] = np.bincount(group)[group].reshape(turning.shape) * (turning != 0)
    return sizes
