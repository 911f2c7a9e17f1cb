"""The modes of a sweep, each followed from point to point."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from swingsim._network.network import Network
from swingsim._results.dataset.variables import variable


def aligned(networks: Sequence[Network], results: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """The results with ``locus``, which is the same for one mode at every point. Modes stay in order of damping."""
    loci, known = [np.arange(results[0].sizes["mode"])], results[0].sizes["mode"]
    for before, now in pairwise(results):
        old, new = linear_sum_assignment(_distances(before, now))
        locus = np.full(now.sizes["mode"], -1)
        locus[new] = loci[-1][old]
        # A pair that meets on the real axis leaves it as two modes.
        born = np.flatnonzero(locus < 0)
        locus[born], known = known + np.arange(len(born)), known + len(born)
        loci.append(locus)
    meaning = "a number that follows the mode along the sweep"
    return [result.assign(locus=variable("mode", own, meaning)) for result, own in zip(results, loci, strict=True)]


def _distances(before: xr.Dataset, now: xr.Dataset) -> np.ndarray:
    """(old, new): how far the eigenvalue moves. The nodes that take part tell apart two modes that pass each other."""
    old, new = (own["eigenvalue_real"].values + 1j * own["eigenvalue_imag"].values for own in (before, now))
    moved = np.abs(old[:, None] - new) / np.maximum(np.abs(old[:, None]) + np.abs(new), 1e-300)
    overlap = np.sqrt(before["participation"].values) @ np.sqrt(now["participation"].values).T
    return moved**2 + 0.1 * np.nan_to_num(1 - overlap, nan=0.0)
