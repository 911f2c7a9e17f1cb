"""From replicates to mean times, shares and their intervals."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import betaincinv, gammaincinv, stdtrit

from swingsim._base.arrays import Floats
from swingsim._sampling.intervals import RISK, Share
from swingsim._sampling.splitting import REPLICATES

_STUDENT = -stdtrit(REPLICATES - 1, RISK / 2)
_FEW = 2 * REPLICATES


class Destination(NamedTuple):
    """Equal destinations are equal tuples."""

    kind: str
    slip: tuple[int, ...]
    state: tuple[float, ...]  # as `fingerprint` gives it


class Escapes:
    """What the replicates of one state, one noise and one step have found."""

    def __init__(self, replicates: list[xr.Dataset]) -> None:
        self.replicates, self._direct = replicates, any("escaped" in one for one in replicates)
        self.weight = np.array([one["weight"].item() for one in replicates])
        self.exposure = np.array([one["exposure"].item() for one in replicates])
        # For each destination, the weighted count in each replicate, and its `state` and `example`.
        self.counts: dict[Destination, Floats] = defaultdict(lambda: np.zeros(len(replicates)))
        self.states: dict[Destination, tuple[Floats, Floats]] = {}
        self.followed = 0  # the escapes, without weights
        for place, one in enumerate(replicates):
            columns = (one[name].values for name in ("kind", "slip", "state", "example", "count"))
            for kind, slip, state, example, count in zip(*columns, strict=True):
                key = Destination(str(kind), tuple(slip.tolist()), fingerprint(state, len(slip)))
                self.counts[key][place] += self.weight[place] * count
                self.states.setdefault(key, (state, example))
                self.followed += int(count)
        self.total: Floats = sum(self.counts.values(), np.zeros(len(replicates)))

    @property
    def locked(self) -> list[Floats]:
        """The steady states among the destinations."""
        return [state for key, (state, _) in self.states.items() if key.state]

    def runs(self, name: str) -> Floats:
        """A variable of all direct runs."""
        return np.concatenate([one[name].values for one in self.replicates]) if self._direct else np.zeros(0)

    def lingering(self) -> float:
        """The share of the direct escapes in which no line slipped, and which were therefore noticed late."""
        return sum(one["lingered"].item() for one in self.replicates) / self.followed if self._direct else 0.0

    def line_shares(self, lines: int) -> Floats:
        if not self.total.any():
            return np.full(lines, np.nan)
        return self.weight @ np.array([one["line_count"].values for one in self.replicates]) / self.total.sum()

    def mean_time(self) -> Share:
        """The time watched for each escape, which allows for censored runs. Without escapes there is only a bound.

        The interval is Student's on a logarithmic scale, or Poisson's where direct sampling saw few escapes.
        """
        time, count = self.exposure.sum(), self.total.sum()
        if not count:
            least = time / gammaincinv(1, 1 - RISK / 2) if self._direct else 0.0
            return Share(*np.array([np.nan, least, np.inf]))
        if count < _FEW and self._direct:
            return Share(*time / np.array([count, *gammaincinv([count + 1, count], [1 - RISK / 2, RISK / 2])]))
        return Share(*time / count * np.exp(np.array([0, -1, 1]) * _STUDENT * self.error()))

    def error(self) -> float:
        """The standard error of the logarithm of the mean time."""
        if not self.total.any():
            return np.inf
        return _standard_error(self.exposure / self.exposure.mean() - self.total / self.total.mean())

    def share(self, destination: Destination) -> Share:
        """Its share of all escapes.

        The interval is Clopper and Pearson's, for as many independent escapes as would vary as the replicates do.
        """
        if not self.total.any():
            return Share(*np.full(3, np.nan))
        counts = self.counts.get(destination, 0 * self.total)
        share = min(counts.sum() / self.total.sum(), 1.0)
        variance = (_standard_error(counts - share * self.total) / self.total.mean() * _STUDENT / 1.96) ** 2
        size = self.followed if self._direct else np.count_nonzero(self.total)
        if variance > 1e-20:
            size = min(share * (1 - share) / variance, self.followed)
        hits, misses = share * size, (1 - share) * size
        low, high = betaincinv([hits, hits + 1], [misses + 1, misses], [RISK / 2, 1 - RISK / 2])
        return Share(*np.array([share, low if hits else 0.0, high if misses else 1.0]))


def step_bias(coarse: Escapes, fine: Escapes) -> tuple[float, bool]:
    """The relative bias of the mean time with the finer step, and whether it lies outside the interval.

    A method of second order has four times the bias with twice the step.
    """
    bias = np.log(coarse.mean_time()[0] / fine.mean_time()[0]) / 3
    unstable = any(key.kind == "failed" for key in coarse.counts.keys() - fine.counts.keys())
    return float(np.expm1(bias)), bool(abs(bias) > _STUDENT * fine.error()) or unstable


def fingerprint(state: Floats, nodes: int) -> tuple[float, ...]:
    """The same for equal locked states, whose angles are as an `Outcome` holds them. It is empty for NaN."""
    marks = np.concatenate([np.cos(state[:nodes]), np.sin(state[:nodes]), state[2 * nodes :]])
    # The shift keeps round values away from where the rounding turns.
    return tuple(np.round(marks + 1.7e-4, 3).tolist()) if np.isfinite(state).all() else ()


def time_shares(counts: Floats, exposure: Floats) -> Share:
    """The share of time in each state, from transitions (replicate, from, to) and the times watched (replicate, from).

    The interval is the jackknife's, on a logarithmic scale.
    """
    share = _stationary(counts.sum(axis=0) / exposure.sum(axis=0)[:, None])
    without = (counts.sum(axis=0) - counts) / (exposure.sum(axis=0) - exposure)[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.log([_stationary(rates) for rates in without]).std(axis=0) * np.sqrt(REPLICATES - 1)
    factor = np.exp(_STUDENT * np.where(np.isfinite(spread), spread, np.inf))
    return Share(share, share / factor, np.where(share > 0, np.minimum(share * np.minimum(factor, 1e300), 1), np.nan))


def _stationary(rates: Floats) -> Floats:
    """The limit of the jump process, or NaN where that depends on the start. Rates of any range keep their digits."""
    rates = rates * ~np.eye(len(rates), dtype=bool)
    leaving = rates.sum(axis=1)
    step = rates / (2 * leaving.max() or 1.0)
    step += np.diag(1 - step.sum(axis=1))
    for _ in range(400):
        step = step @ step
        step /= step.sum(axis=1, keepdims=True)
    return step[0] if np.allclose(step, step[0], atol=1e-9) else np.full(len(rates), np.nan)


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))
