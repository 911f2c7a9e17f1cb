"""Measures a run by each criterion, block by block."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Floats, Ints
from swingsim._events.events import LineTrip, line_text
from swingsim._events.stage import Stage, lagrange
from swingsim._events.switchboard import Switchboard
from swingsim._grid.dynamics.switchboard import GridSwitchboard
from swingsim._integrate.samples import Samples
from swingsim._integrate.steps import Steps
from swingsim._network.angles import TURN
from swingsim._studies.screening.criteria.limits import CRITERIA, Criteria
from swingsim._studies.screening.criteria.ringdown import FEWEST_SAMPLES, least_damped
from swingsim._systems.phase import phase_of
from swingsim._transients.separation import judged_groups

# Swings are sampled at this interval on a grid, and voltages and frequencies at least this many times as often.
_GRID_INTERVAL, _FINER = 0.1, 2.5
_FEWEST_INTERVALS, _MOST_SAMPLES = 50, 5000
# The length of a ringdown, and of the final stretch over which the loading is averaged, in intervals.
_RINGDOWN, _FINAL = 160, 40
_DEAD = 1e-6


class Measurement(NamedTuple):
    """NaN where the network, or the run, does not give the measure."""

    value: float = np.nan
    place: str = ""


class Monitor:
    """`tolerance` is the solver's, below which a swing is no more than its error."""

    def __init__(self, board: Switchboard, criteria: Criteria, t_end: float, tolerance: float) -> None:
        system = board.system
        has_inertia = bool(system.inertia.any())
        interval = _GRID_INTERVAL if system.base_hz else t_end / _FEWEST_INTERVALS
        if has_inertia and not system.base_hz and system.scales.fastest_swing:
            interval = min(interval, 2 / system.scales.fastest_swing)
        self._board, self._spacing = board, max(interval / _FINER, t_end / _MOST_SAMPLES)
        self._sampled: list[_Voltages | _Frequencies] = []
        self._settling: list[_Ringdown | _Loading] = [_Loading(board, interval, t_end)]
        if system.buses is not None if system.reduced else phase_of(system) is None:
            self._sampled.append(_Voltages(board, criteria.recovery_voltage))
        if has_inertia:
            self._sampled.append(_Frequencies(board, criteria.rocof_window))
            self._settling.append(_Ringdown(board, interval, 10 * tolerance / interval))
        self._stage: Stage | None = None

    def update(self, steps: Steps) -> None:
        if steps.stage is not self._stage:
            self._stage = steps.stage
            for watcher in (*self._sampled, *self._settling):
                watcher.switch(steps.stage)
        for samples in self._samples(steps) if self._sampled else ():
            for watcher in self._sampled:
                watcher.update(samples)
        for other in self._settling:
            other.update(steps)

    def _samples(self, steps: Steps) -> Iterator[Samples]:
        """The verdict needs the voltages at the ends of the steps anyway, so those serve where they lie close."""
        if np.diff(steps.times).max() <= self._spacing:
            yield steps.ends
            return
        time = np.unique(np.append(_ticks(steps, 0.0, self._spacing), steps.times[[0, -1]]))
        width = steps.stage.system.layout.size + len(steps.stage.system.bus_basis)
        # Like blocks, the parts share their ends, so that no crossing falls between two.
        stride = 1 + 2**19 // width
        yield from (steps.at(time[first : first + stride + 1]) for first in range(0, len(time) - 1, stride))

    def measurements(self) -> list[Measurement]:
        """In the order of `CRITERIA`."""
        assert self._stage is not None
        found = {"max_load_lost": _load_lost(self._board, self._stage)}
        for watcher in (*self._sampled, *self._settling):
            found |= watcher.measurements()
        return [found.get(name, Measurement()) for name in CRITERIA]


class _Voltages:
    """Those of the buses that have supply, while no fault is on."""

    def __init__(self, board: Switchboard, recovered: float) -> None:
        self._board, self._recovered = board, recovered
        self._real = ~board.grid.buses.star if isinstance(board, GridSwitchboard) else ~board.network.fixed
        self._lowest, self._recovery = Measurement(np.inf), Measurement(0.0)
        self._cleared: float | None = None  # when the last fault ended, or None during one
        self._still_low, self._last_low = False, ""

    def switch(self, stage: Stage) -> None:
        if stage.conditions[0].faulted:
            self._cleared = None
        elif self._cleared is None:
            self._cleared = stage.start

    def update(self, samples: Samples) -> None:
        if self._cleared is None:
            return
        voltage, time = samples.bus_voltage, samples.time
        judged = self._real & ((voltage[0] > _DEAD) | (voltage[-1] > _DEAD))
        voltage = voltage if judged.all() else np.where(judged, voltage, np.inf)
        lowest = voltage.min(axis=1)
        if lowest[worst := lowest.argmin()] < self._lowest.value:
            _, closer = _around(worst, time, voltage[:, (bus := voltage[worst].argmin())])
            self._lowest = Measurement(min(closer.min(), lowest[worst]), _bus(self._board, bus))
        self._still_low = lowest[-1] < self._recovered
        if len(low := np.flatnonzero(lowest < self._recovered)):
            times, closer = _around(low[-1], time, voltage[:, voltage[low[-1]] < self._recovered])
            taken = times[closer.min(axis=1) < self._recovered].max(initial=time[low[-1]]) - self._cleared
            self._last_low = _bus(self._board, voltage[low[-1]].argmin())
            self._recovery = max(self._recovery, Measurement(taken, self._last_low))

    def measurements(self) -> dict[str, Measurement]:
        if self._cleared is None or self._lowest.value == np.inf:
            return {}
        recovery = Measurement(np.inf, self._last_low) if self._still_low else self._recovery
        return {"min_voltage": self._lowest, "max_recovery_time": recovery}


class _Islands:
    """The centres of inertia of a stage. That of an island with a fixed node stands still."""

    def __init__(self, board: Switchboard, stage: Stage) -> None:
        self._inertia, self._fixed = stage.system.inertia, stage.system.fixed
        self.groups = [group for group in judged_groups(board, stage.conditions[0]) if self._inertia[group].any()]

    def centres(self, frequency: Floats) -> Floats:
        """(time, island), from frequencies (time, node)."""
        centres = np.zeros((len(frequency), len(self.groups)))
        for island, group in enumerate(self.groups):
            if not self._fixed[group].any():
                centres[:, island] = frequency[:, group] @ (self._inertia[group] / self._inertia[group].sum())
        return centres

    def of_nodes(self) -> Ints:
        """The island of each node, or −1 for one that is not judged."""
        island = np.full(len(self._inertia), -1)
        for index, group in enumerate(self.groups):
            island[group] = index
        return island


class _Frequencies:
    """Those of the centre of inertia of each island that supplies load."""

    def __init__(self, board: Switchboard, window: float) -> None:
        self._board, self._window = board, window
        self._parts: list[tuple[Floats, Floats, Ints]] = []  # times, centres (time, island), and each node's island

    def switch(self, stage: Stage) -> None:
        self._islands = _Islands(self._board, stage)
        self._island = np.where(stage.conditions[0].supplying, self._islands.of_nodes(), -1)

    def update(self, samples: Samples) -> None:
        centres = np.pad(self._islands.centres(samples.frequency), ((0, 0), (0, 1)), constant_values=np.nan)
        self._parts.append((samples.time, centres, self._island))

    def measurements(self) -> dict[str, Measurement]:
        """Nodes that were always in the same island share one curve."""
        time = np.concatenate([times for times, _, _ in self._parts])
        histories = np.array(list({id(island): island for _, _, island in self._parts}.values()))
        by_weight = np.argsort(-self._board.system.inertia, kind="stable")
        nodes = by_weight[np.sort(np.unique(histories[:, by_weight], axis=1, return_index=True)[1])]
        curves = np.concatenate([centres[:, island[nodes]] for _, centres, island in self._parts])
        if np.isnan(curves).all():
            return {}
        # The largest change over a window begins or ends on a sample. Before the run, the frequency was steady.
        ends = np.minimum(np.append(time, time + self._window), time[-1])
        changes = [np.interp(ends, time, own) - np.interp(ends - self._window, time, own) for own in curves.T]
        lowest, fastest = np.nan_to_num(curves, nan=np.inf).min(axis=0), np.nan_to_num(np.abs(changes)).max(axis=1)
        base_hz = self._board.system.base_hz
        offset, unit = (base_hz, TURN) if base_hz else (0.0, 1.0)

        def island(curve: np.intp) -> str:
            return f"island of {_node(self._board, nodes[curve])}" if histories.max() else "centre of inertia"

        return {
            "min_frequency": Measurement(offset + lowest.min() / unit, island(lowest.argmin())),
            "max_rocof": Measurement(fastest.max() / self._window / unit, island(fastest.argmax())),
        }


class _Ringdown:
    """The speeds against the centres of inertia since the last event, down to `floor`."""

    def __init__(self, board: Switchboard, interval: float, floor: float) -> None:
        self._board, self._interval, self._floor = board, interval, floor

    def switch(self, stage: Stage) -> None:
        self._stage, self._frequencies = stage, list[Floats]()

    def update(self, steps: Steps) -> None:
        if len(time := _ticks(steps, self._stage.start, self._interval, _RINGDOWN)):
            self._frequencies.append(steps.at(time).frequency)

    def measurements(self) -> dict[str, Measurement]:
        if sum(map(len, self._frequencies)) < 4 * FEWEST_SAMPLES / 3:
            return {}
        islands, frequency = _Islands(self._board, self._stage), np.concatenate(self._frequencies)
        island, inertia = islands.of_nodes(), self._stage.system.inertia
        nodes = np.flatnonzero((island >= 0) & (inertia > 0))
        speeds = frequency[:, nodes] - islands.centres(frequency)[:, island[nodes]]
        size = np.abs(speeds).max(axis=1, initial=0.0)
        length = np.flatnonzero(size > max(self._floor, 1e-4 * size.max())).max(initial=0) + 1
        if length < 4 * FEWEST_SAMPLES / 3:
            return {"min_damping": Measurement(np.inf)}
        # The first swings are the least linear.
        ratio, channel = least_damped(speeds[length // 4 : length] * np.sqrt(inertia[nodes]))
        return {"min_damping": Measurement(ratio, "" if channel is None else _node(self._board, nodes[channel]))}


class _Loading:
    """The mean at the end of the run. Its weights rise and fall smoothly, which takes out the swings."""

    def __init__(self, board: Switchboard, interval: float, end: float) -> None:
        self._board, self._span, self._end = board, _FINAL * interval, end
        self._ratings = board.ratings()
        self._rated = np.flatnonzero(np.isfinite(self._ratings) & (self._ratings > 0))

    def switch(self, stage: Stage) -> None:
        self._start, self._parts = max(self._end - self._span, (stage.start + self._end) / 2), list[Floats]()

    def update(self, steps: Steps) -> None:
        span = self._end - self._start
        if len(self._rated) and len(time := _ticks(steps, self._start, span / _FINAL, _FINAL - 1)):
            weights = 2 / _FINAL * np.sin(np.pi * (time - self._start) / span) ** 2
            self._parts.append(weights @ steps.at(time).read("flow" if self._board.machines is None else "current"))

    def measurements(self) -> dict[str, Measurement]:
        if not self._parts:
            return {}
        loading = np.sum(self._parts, axis=0)[self._rated] / self._ratings[self._rated]
        start, end, circuit = self._board.line_names()[self._rated[loading.argmax()]]
        return {"max_loading": Measurement(loading.max(), line_text(LineTrip(start, end, circuit=circuit, time=0.0)))}


def _load_lost(board: Switchboard, stage: Stage) -> Measurement:
    condition = stage.conditions[-1]
    if not np.any(lost := condition.load_lost):
        return Measurement(0.0 if np.any(condition.load_served) else np.nan)
    base = board.grid.base_mva if isinstance(board, GridSwitchboard) else 1.0
    return Measurement(base * np.sum(lost), _bus(board, int(np.argmax(lost))))


def _around(sample: np.intp, time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Closer times and values on either side of a sample, on the parabola through it and its neighbours."""
    near = np.arange(len(time))[max(int(sample) - 1, 0) : sample + 2]
    if np.diff(time[near]).min() < 1e-6 * np.ptp(time[near]):
        near = near[[0, -1]]
    closer = np.linspace(time[near[0]], time[near[-1]], 81)
    return closer, np.asarray(lagrange(time[near], closer)) @ values[near]


def _ticks(steps: Steps, origin: float, interval: float, count: float = np.inf) -> Floats:
    """Those of the `count` times at even intervals after `origin` that fall into a block. Each falls into just one."""
    first, last = np.clip(np.floor((steps.times[[0, -1]] - origin) / interval + 1e-9), 0, count)
    return origin + interval * np.arange(first + 1, last + 1)


def _bus(board: Switchboard, row: int) -> str:
    return f"{'node' if board.machines is None else 'bus'} {board.bus_name(row)}"


def _node(board: Switchboard, node: int) -> str:
    return f"{'node' if board.machines is None else 'machine'} {board.network.nodes[node]}"
