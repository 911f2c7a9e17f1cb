"""The least damped swing in a recorded response, by the matrix pencil method of Hua and Sarkar (1990)."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from swingsim._base.arrays import Floats

# More freedom than this fits close modes with pairs that cancel each other, one of which then seems to grow.
_MOST_LAGS, _MOST_MODES, _WEAKEST = 48, 30, 0.03
# Shares of the response. A mode is notable by that of the whole record, or of its second half.
_NOTABLE, _DOMINANT = 0.1, 0.5
_WORST_MISFIT = 0.5
FEWEST_SAMPLES = 16


class Swing(NamedTuple):
    """The damping ratio is infinite where nothing swings, and NaN where the record does not tell."""

    damping_ratio: float
    channel: int | None = None  # the one in which it is largest


def least_damped(signals: Floats) -> Swing:
    """Fit Σ aₖ zₖⁿ to evenly spaced `signals` (time, channel), with the same zₖ in all channels."""
    count, lags = len(signals), min(len(signals) // 2, _MOST_LAGS)
    if count < FEWEST_SAMPLES:
        return Swing(np.nan)
    # The Gram matrix of the block Hankel matrix, whose leading eigenvectors one shift in time maps onto themselves.
    gram = np.einsum("iijk->jk", sliding_window_view(signals @ signals.T, (lags, lags)))
    energy, vectors = np.linalg.eigh(gram)
    basis = vectors[:, energy > _WEAKEST**2 * energy[-1]][:, -min(_MOST_MODES, lags - 2) :]
    poles = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0]).astype(complex)
    rates = np.log(poles[poles != 0])
    # A growing mode is counted back from the end, so that none overflows.
    modes = np.exp(rates * (np.arange(count)[:, None] - (count - 1) * (rates.real > 0)))
    amplitudes = np.linalg.lstsq(modes, signals, rcond=None)[0]
    misfit, half = modes @ amplitudes - signals, count // 2
    if np.linalg.norm(misfit) > _WORST_MISFIT * np.linalg.norm(signals):
        return Swing(np.nan)
    late, whole = (
        np.linalg.norm(modes[first:], axis=0) * np.linalg.norm(amplitudes, axis=1) / np.linalg.norm(signals[first:])
        for first in (half, 0)
    )
    ratios, periods = -rates.real / np.maximum(np.abs(rates), 1e-300), rates.imag * count / (2 * np.pi)
    # A drift, or the kink where a limiter acts, is fitted by modes that make few periods or grow abruptly.
    lasting = (periods >= 2.5) & (ratios > -0.2) & (np.maximum(late, whole) > _NOTABLE)
    dominant = (periods > 0) & (whole > _DOMINANT) & (np.abs(ratios) < 0.3)
    swings = np.flatnonzero(lasting | (dominant & (periods >= 1)))
    found = [Swing(float(ratios[mode]), int(np.abs(amplitudes[mode]).argmax())) for mode in swings]
    # A small swing shows only once the large ones have died away.
    if np.linalg.norm(misfit[half:]) > _WORST_MISFIT * np.linalg.norm(signals[half:]):
        found += [swing for swing in [least_damped(signals[half:])] if np.isfinite(swing.damping_ratio)]
    return min(found, default=Swing(np.nan if dominant.any() else np.inf))
