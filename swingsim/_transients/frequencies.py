"""What the frequencies do in a run: their extremes, their rate of change, and when the swings die down."""

import numpy as np

from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._events.switchboard import Switchboard
from swingsim._integrate.samples import Samples
from swingsim._integrate.steps import Steps
from swingsim._transients.separation import judged_groups

SETTLING_BAND = 0.02
# A swing passes through agreement twice a period, so the calm must last for this share of the run to count.
_CALM_SHARE = 0.1


class Frequencies:
    """Watches the judged nodes. Frequencies that agree within `floor` are at rest, whatever their history."""

    def __init__(self, board: Switchboard, start: float, floor: float) -> None:
        self.board = board
        self.nadir, self.nadir_time, self.peak, self.rocof = np.nan, np.nan, np.nan, np.nan
        self._start = self._time = self._last_swing = start
        self._band = floor
        self._calm_from: Floats | None = None  # the angles at the last swing

    @property
    def settling_time(self) -> float:
        """The time from which the frequencies in each island agree within a share of their widest spread."""
        calm = self._time - self._last_swing >= _CALM_SHARE * (self._time - self._start)
        return self._last_swing if calm else np.nan

    def update(self, steps: Steps) -> None:
        self._time = steps.times[-1]
        if groups := judged_groups(self.board, steps.stage.conditions[0]):
            self.update_nadir(steps)
            self.peak = np.fmax(self.peak, _extreme(steps, groups, 1.0, self.peak)[0])
            self._update_rate(steps, groups)
            self._update_spread(steps, groups)

    def update_nadir(self, steps: Steps) -> None:
        if groups := judged_groups(self.board, steps.stage.conditions[0]):
            lowest, time = _extreme(steps, groups, -1.0, self.nadir)
            if not lowest >= self.nadir:
                self.nadir, self.nadir_time = lowest, time

    def _update_rate(self, steps: Steps, groups: list[Ints]) -> None:
        """That of each island's centre of inertia, between samples."""
        system, samples = steps.stage.system, steps.samples
        inertia, gaps = system.inertia, np.diff(samples.time)
        for group in groups:
            if (total := inertia[group].sum()) > 0:
                change = np.abs(np.diff(samples.frequency[:, group] @ inertia[group] / total))
                self.rocof = np.fmax(self.rocof, (change[gaps > 0] / gaps[gaps > 0]).max(initial=0.0))

    def _update_spread(self, steps: Steps, groups: list[Ints]) -> None:
        # A node without inertia jumps at an event, and next to that jump the swings of the others would look calm.
        system, samples = steps.stage.system, steps.samples
        smooth = system.has_frequency | system.fixed
        chosen = [group[smooth[group]] if smooth[group].sum() > 1 else group for group in groups]
        spread = np.max([np.ptp(samples.frequency[:, _as_slice(group)], axis=1) for group in chosen], axis=0)
        self._band = max(self._band, SETTLING_BAND * spread.max())
        if len(outside := np.flatnonzero(spread > self._band)):
            last = slice(outside[-1], outside[-1] + 2)
            self._last_swing = float(np.interp(-self._band, -spread[last], samples.time[last]))
        if len(outside) or self._calm_from is None:
            self._calm_from = samples.theta[outside[-1] if len(outside) else 0]

        def parted(theta: Floats) -> Bools:
            moved = samples.theta[-1] - theta
            return np.max([np.ptp(moved[..., group], axis=-1) for group in chosen], axis=0) > np.pi

        # After a violent start, a node can slip on for ever within the band.
        if parted(self._calm_from):
            slip = np.flatnonzero(parted(samples.theta)).max(initial=0)
            self._last_swing, self._calm_from = max(self._last_swing, float(samples.time[slip])), samples.theta[slip]


def _as_slice(nodes: Ints) -> Ints | slice:
    """Consecutive nodes as a slice, which copies nothing."""
    return slice(nodes[0], nodes[-1] + 1) if (np.diff(nodes) == 1).all() else nodes


def _extreme(steps: Steps, groups: list[Ints], sign: float, earlier: float) -> tuple[float, float]:
    """The highest frequency in a block, or for a negative `sign` the lowest, and its time."""
    nodes = np.concatenate(groups)

    def height(samples: Samples) -> Floats:
        frequency = samples.frequency[:, _as_slice(nodes)]
        return frequency.max(axis=1) if sign > 0 else -frequency.min(axis=1)

    value, time = steps.peak(height, height(steps.samples), sign * earlier)
    return sign * value + 0.0, time
