"""Run the dynamics from near a state, and see what becomes of it."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from swingsim._attractors.mapper import AttractorMapper, Job
from swingsim._base.arrays import Complexes, Floats
from swingsim._base.errors import SolverError
from swingsim._equilibria.balance import balance_of
from swingsim._equilibria.linearization import Linearization, linearize
from swingsim._equilibria.locked import LockedState
from swingsim._equilibria.modes import mode_vectors
from swingsim._events.stage import Stage
from swingsim._integrate.integrate import integrate, method_for
from swingsim._integrate.solver import Solver, tolerances
from swingsim._integrate.steps import FRACTIONS, Steps
from swingsim._network.angles import TURN, wrap
from swingsim._network.network import Network
from swingsim._results.dataset.states import Analysed
from swingsim._systems.systems import system_of

# Tolerances as parts of the kick. The implicit solver estimates its error at a lower order than it steps.
_TOLERANCES = {"explicit": 1e-7, "implicit": 1e-5}
# What a step costs beside its arcs, and the cost at which a run without a `t_max` is given up.
_STEP_COSTS = {"explicit": 300, "implicit": 20_000}
_BUDGET = 1e8
# About how long a run that has left may be followed.
_SECONDS = 1.0
# The least stable mode changes by this power of e before a run is first judged.
_E_FOLDS = 8.0
# A run is back within the first of these multiples of the kick, and away beyond the second.
_BACK, _AWAY = 0.02, 30
_UNDAMPED_SWINGS = 20

Ending = tuple[str, LockedState | None]


class KickedRun(NamedTuple):
    """A run, with its distance from the state and the amplitude of the least stable mode at each of `time`.

    `outcome` is "stayed", "returned", "locked" (in another state), "drifting", "oscillating", "undecided" or "failed".
    `theta` is where it ended, and `sync_frequency` is NaN unless it ended at a state.
    """

    outcome: str
    theta: Floats
    sync_frequency: float
    time: Floats
    distance: Floats
    amplitude: Floats
    end: LockedState | None = None


class KickTest:
    """The runs around one set of angles, in the frame that turns with them.

    `is_state` says that they are a locked state. If not, there is nothing to return to, and the spectrum there only
    suggests how long to run.
    """

    def __init__(
        self, network: Network, centre: Analysed, is_state: bool, kick_size: float, t_max: float | None, solver: Solver
    ) -> None:
        self._network, self._is_state, self._kick_size = network, is_state, kick_size
        self._state, self._spectrum = centre
        self._system, self._t_max = system_of(network), t_max
        linear = linearize(self._system, self._state.vector)
        self.horizon, settling = _durations(self._spectrum.eigenvalues, linear)
        moving, self._frame = self._system.co_moving(self._state.sync_frequency)
        self._centre = self._state._replace(sync_frequency=self._state.sync_frequency - self._frame).vector
        self._stage = Stage(0.0, t_max or 10 * max(self.horizon, settling), (moving,))
        self._checks = _check_times(self.horizon, self._stage.end)
        method = method_for(self._stage, solver)
        rtol, atol = tolerances(solver, max(_TOLERANCES[method] * kick_size, 1e-13))
        self._asked, self._solver = solver, Solver(method=method, rtol=rtol, atol=atol)
        self._most_steps = np.inf if t_max else _BUDGET / (_STEP_COSTS[method] + self._system.scales.work**0.8)
        # The left eigenvector reads off the least stable mode, and is blind to all others.
        self._gauge = mode_vectors(linear, self._spectrum.eigenvalues[:1])[1].sum(axis=0)
        self._mapper: AttractorMapper | None = None
        self._reference = int(np.argmax(network.fixed))

    def kicked(self, random: np.random.Generator) -> Floats:
        """The angles with a random deviation, whose spread is the size of a kick."""
        deviation = np.where(self._network.fixed, 0.0, random.standard_normal(len(self._network.nodes)))
        return self._state.theta + self._kick_size * deviation / np.ptp(deviation)

    def run(self, theta: Floats, frequency: Floats | None = None, *, kicked: bool) -> KickedRun:
        """Integrate until the outcome is plain. Without a `frequency`, all nodes start at that of the state."""
        layout, state = self._system.layout, self._centre.copy()
        state[layout.theta] = theta
        if frequency is not None:
            state[layout.frequency] = frequency - self._frame
        record, steps, ending = [self._measure(np.zeros(1), state[None])], 0, None
        stages = (replace(self._stage, start=start, end=end) for start, end in pairwise([0.0, *self._checks]))
        try:
            for block in integrate(stages, state, self._solver):
                state, now, steps = block.final, float(block.times[-1]), steps + len(block.states)
                record.append(self._measure(*_points(block)))
                if (last := steps >= self._most_steps or now >= self._stage.end) or now >= block.stage.end:
                    record = [np.concatenate(record, axis=1)]
                    if ending := self._near_state(record[0], state, kicked) or self._elsewhere(record[0], state, last):
                        break
        except SolverError:
            ending = "failed", None
        name, end = ending or ("undecided", None)
        theta, sync_frequency = (end.theta, end.sync_frequency) if end else (state[layout.theta], np.nan)
        time, distance, amplitude = np.concatenate(record, axis=1)
        return KickedRun(name, theta, sync_frequency, time, distance, amplitude, end)

    def growth_rate(self, run: KickedRun) -> float:
        """The slope of the logarithm of the mode's amplitude, while the deviation is small."""
        rate = abs(self._spectrum.growth_rate)
        small = np.maximum.accumulate(run.distance) <= _AWAY * self._kick_size
        used = small & (run.time * rate <= 2) & (run.amplitude > 0)
        if not self._is_state or np.count_nonzero(used) < 3:
            return np.nan
        # Equal spans of time weigh alike, however many steps the solver took in them.
        weight = np.sqrt(np.gradient(run.time[used]))
        return float(np.polyfit(run.time[used], np.log(run.amplitude[used]), 1, w=weight)[0])

    def _measure(self, time: Floats, states: Floats) -> Floats:
        """Time, distance and amplitude, (3, point). The distance is the spread of the deviations of the angles."""
        deviation, angles = states - self._centre, self._system.layout.theta
        deviation[:, angles] = wrap(deviation[:, angles] - deviation[:, [self._reference]])
        return np.stack([time, np.ptp(deviation[:, angles], axis=1), np.abs(deviation @ self._gauge)])

    def _near_state(self, record: Floats, state: Floats, kicked: bool) -> Ending | None:
        """Whether the run is seen to be back, or to stay near. That is measured, since it is the test of the theory."""
        time, distance, _ = record
        # Only a full horizon shows that nothing grows. Where the spectrum says so too, a run may end sooner.
        if not self._is_state or (time[-1] < self.horizon and self._spectrum.verdict != "stable"):
            return None
        here = self._state._replace(sync_frequency=self._frequency(state))
        marginal = self._spectrum.verdict == "marginal"
        if distance[time >= 0.85 * time[-1]].max() <= _BACK * self._kick_size:
            return "returned" if distance.max() > _BACK * self._kick_size else "stayed", here
        if marginal and not kicked and distance.max() <= 10 * distance[0]:
            return "stayed", here
        if marginal and distance.max() <= _AWAY * self._kick_size:
            return "stayed", self._state._replace(sync_frequency=np.nan)
        return None

    def _elsewhere(self, record: Floats, state: Floats, last: bool) -> Ending | None:
        """Where the run ends, once it has left or its time is up."""
        time, distance, _ = record
        away = not self._is_state or distance[time >= 0.85 * time[-1]].max() > _AWAY * self._kick_size
        if not (last or (away and time[-1] >= self.horizon)):
            return None
        if not away and self._spectrum.verdict != "unstable":
            return "undecided", None
        left = max(self._system.scales.horizon, self._stage.end) if self._t_max is None else self._t_max - time[-1]
        job = Job(self._system, max(left, 1e-9 * time[-1]), self._asked, budget=np.inf if self._t_max else _SECONDS)
        if self._mapper is None or self._mapper.job.t_max != job.t_max:
            self._mapper = AttractorMapper(job)
        outcome = self._mapper.outcome_of(state + self._state.vector - self._centre)
        if outcome.theta is None:
            return outcome.kind, None
        back = self._is_state and outcome.is_state(self._network, self._state)
        return "returned" if back else "locked", LockedState(outcome.theta, outcome.sync_frequency)

    def _frequency(self, state: Floats) -> float:
        """The mean frequency of the nodes, weighted so that their swings against each other cancel."""
        balance = balance_of(self._network)
        frequency = self._stage.rates(0.0, state)[self._system.layout.theta] + self._frame
        return float(frequency @ balance.share if balance.rotates else frequency[balance.free].mean())


def _check_times(horizon: float, end: float) -> list[float]:
    """When a run is looked at: at the horizon, shortly before it, and after each further half of its length."""
    first = min(horizon, end)
    later = first * 1.5 ** np.arange(1, 1 + np.log(end / first) // np.log(1.5))
    return sorted({first / 1.5, first / 1.2, first, *later[later < 0.99 * end].tolist(), end})


def _points(block: Steps) -> tuple[Floats, Floats]:
    time = block.times[:-1, None] + np.diff(block.times)[:, None] * FRACTIONS[1:]
    return time.ravel(), block.states[:, 1:].reshape(-1, block.states.shape[2])


def _durations(eigenvalues: Complexes, linear: Linearization) -> tuple[float, float]:
    """The times in which the least stable mode, and the slowest, run their course. Undamped ones swing a while."""
    telling = eigenvalues[np.abs(eigenvalues) > 1e3 * linear.rounding]
    if not len(telling):
        return (1e3 / linear.bulk_rate,) * 2
    damped = np.abs(telling.real) > linear.rounding
    times = np.where(damped, _E_FOLDS, _UNDAMPED_SWINGS * TURN) / np.abs(np.where(damped, telling.real, telling))
    return float(times[0]), float(times.max())
