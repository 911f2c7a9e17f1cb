"""The engine for large stiff systems: the sparse implicit solver, one run after another."""

from collections.abc import Callable

import numpy as np

from swingsim._base.arrays import Ints
from swingsim._base.errors import SolverError
from swingsim._events.stage import Stage
from swingsim._integrate.ensemble.engine import Engine
from swingsim._integrate.ensemble.runs import Runs
from swingsim._integrate.implicit import implicit_steps
from swingsim._integrate.steps import Samples, Steps
from swingsim._network.angles import wrap
from swingsim._systems.system import System


class SerialEngine(Engine):
    first_step = 1.0  # the solver chooses its own steps, so `Runs.step` only tells a live run from a failed one
    block_size = 16

    def __init__(self, system: System, t_max: float, watch: bool, rtol: float, atol: float) -> None:
        super().__init__(system, t_max, watch, rtol, atol, "implicit", np.arange(system.layout.size))
        self.step_cost = 1e-6 * (500 + 2 * system.scales.work)

    def advance(self, runs: Runs, which: Ints, steps: int, tick: Callable[[], None]) -> Runs:
        runs = runs.select(which)
        for run in range(len(which)):
            stage, left = Stage(runs.time[run], self.t_max, (self.system,)), steps
            try:
                for block in implicit_steps(stage, runs.state[:, run].copy(), self.rtol, self.atol):
                    tick()
                    self._record(runs, run, block)
                    if (left := left - len(block.states)) <= 0:
                        break
            except SolverError:
                runs.step[run] = 0.0
        return self.located(runs)

    def _record(self, runs: Runs, run: int, block: Steps) -> None:
        runs.state[:, run], runs.time[run], samples = block.final, block.times[-1], block.samples
        runs.activity[run] += np.trapezoid((samples.frequency @ self.probe()) ** 2, samples.time)
        rates = self.system.rates(block.final)
        rates[self.system.layout.theta] = samples.frequency[-1]
        runs.residual[run] = np.sum(self.residual_weights() * (rates - rates[0] * self.system.rotation) ** 2)
        if runs.peaks is not None:
            for peaks, measure in zip(runs.peaks, (self._widest_frequency, self._widest_angle), strict=True):
                peaks[run] = max(peaks[run], block.peak(measure, measure(samples))[0])

    def _widest_frequency(self, samples: Samples) -> np.ndarray:
        return np.abs(samples.frequency[:, self.system.watched_nodes]).max(axis=1)

    def _widest_angle(self, samples: Samples) -> np.ndarray:
        start, end = self.system.watched_pairs
        difference = samples.theta[:, start] - samples.theta[:, end] - self.pair_shifts()
        followed = difference + (wrap(difference[0]) - difference[0])
        return np.minimum(np.abs(followed).max(axis=1), np.pi)
