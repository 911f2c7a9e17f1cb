"""What all engines share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from swingsim._base.arrays import Bools, Floats, Ints, generic_vector
from swingsim._integrate.ensemble.runs import Runs
from swingsim._network.angles import TURN
from swingsim._network.network import basis_of
from swingsim._systems.system import System

# Line angles are cut this share of a turn past π, where a state with neighbours in antiphase would sit on the cut.
CUT = 0.00617


class Engine(ABC):
    """Advances runs of one system towards `t_max`. With `watch`, it keeps their peaks. Threads may share one."""

    step_cost: float  # a rough price of one step of one run, in seconds
    block_size: int  # how many runs are worth taking together
    notes: tuple[str, ...] = ()  # what a study must tell its user

    def __init__(
        self, system: System, t_max: float, watch: bool, rtol: float, atol: float, method: str, rows: Ints
    ) -> None:
        """`rows` are the entries of the state vector that `Runs` hold: all that move and perhaps more, angles first."""
        self.system, self.t_max, self.watch, self.rows = system, t_max, watch, rows
        self.order = rows[rows < system.layout.nodes]  # the nodes of the first rows
        self.rtol, self.atol, self.method = rtol, atol, method
        # Longer implicit steps would damp a swing that in truth grows, and be too few for the windows of a short run.
        scales = system.scales
        self.longest_step = min(t_max / 256, 1 / scales.fastest_swing if scales.swings else np.inf)
        self._still = system.layout.join(system.network.theta)

    @cached_property
    def first_step(self) -> float:
        stable = self.longest_step if self.method == "explicit" else 3 / self.system.scales.fastest_rate
        return min(stable, self.longest_step, self.t_max) * min(1.0, 25 * (self.rtol + self.atol)) ** 0.2

    def start(self, states: Floats) -> Runs:
        """Runs from states (run, state)."""
        count, state, still = len(states), states.T[self.rows], ~self.system.moves[self.rows]
        state[still] = self._still[self.rows[still], None]
        return Runs(
            state=state,
            time=np.zeros(count),
            step=np.full(count, self.first_step),
            activity=np.zeros(count),
            residual=np.full(count, np.inf),
            peaks=np.zeros((2, count)) if self.watch else None,
        )

    @abstractmethod
    def advance(self, runs: Runs, which: Ints, steps: int, tick: Callable[[], None]) -> Runs:
        """The runs at the positions `which`, after `steps` more attempted steps, `located`. It calls `tick` often."""

    def failed(self, runs: Runs) -> Bools:
        """The runs whose step has shrunk to nothing."""
        return ~(runs.step > 1e-11 * self.first_step) & (runs.time < self.t_max)

    def most_steps(self, time: Floats) -> Floats:
        """How many steps a run that slips may take to reach `time`.

        Stability bounds the steps of an explicit method whatever the run does. An implicit one takes about a hundred
        for each turn of a slip, and a node with little damping can turn ten thousand times a second.
        """
        if self.method == "explicit":
            return np.full_like(time, np.inf)
        whole = max(2**18, 100 * self.t_max / self.longest_step, 0.25 / self.step_cost)
        whole *= max(1.0, 2e-6 / (self.rtol + self.atol)) ** 0.25
        # That should last until the drift can be judged, so a run that falls far behind ends much sooner.
        needed = min(self.t_max, 10 * self.system.scales.coasting_time or self.t_max)
        return whole * np.minimum(1 / 8 + time / needed, 1.0)

    def angles(self, rows: Floats) -> Floats:
        """The angles of all nodes, (node, run), from `Runs.state` or its first rows."""
        theta = np.empty((self.system.layout.nodes, rows.shape[1]))
        theta[self.system.fixed] = self.system.network.theta[self.system.fixed, None]
        theta[self.order] = rows[: len(self.order)]
        return theta

    @cached_property
    def cell_weights(self) -> Floats:
        """(line,): a random combination of the winding numbers, in whole numbers that float64 adds exactly."""
        basis = basis_of(self.system.network)
        return np.rint(2.0**32 * generic_vector(len(basis))) @ basis.incidence

    def line_angles(self, theta: Floats) -> tuple[Floats, Floats]:
        """From angles (node, run), their differences (line, run) less whole turns, and the name of their cell."""
        differences = theta[self.system.topology.start] - theta[self.system.topology.end]
        turns = np.rint(differences * (1 / TURN) - CUT)
        differences -= TURN * turns
        return differences, self.cell_weights @ turns

    def located(self, runs: Runs) -> Runs:
        """The runs with their `cell` and `widest` line."""
        differences, cell = self.line_angles(self.angles(runs.state))
        return runs._replace(cell=cell, widest=np.abs(differences).max(axis=0))

    def states(self, rows: Floats) -> Floats:
        """Whole state vectors, (state, run), from `Runs.state`."""
        states = np.repeat(self._still[:, None], rows.shape[1], axis=1)
        states[self.rows] = rows
        return states

    def pair_shifts(self) -> Floats:
        """What the transformers between the nodes of each watched pair add to their angle."""
        start, end = (np.zeros(self.system.layout.nodes) + self.system.shift)[self.system.watched_pairs]
        return start - end

    def probe(self) -> Floats:
        """Weights on the angles that see every motion except a common rotation."""
        weights = generic_vector(len(self.order))
        return weights - weights.mean() if self.system.rotates else weights

    def error_weights(self) -> Floats:
        """What turns the squared errors of a whole state into their mean square, in units of the tolerance."""
        system, layout = self.system, self.system.layout
        # An angle has no size for rtol to scale with, so one radian stands in. For a frequency it is the node's own.
        size = layout.scale.copy()
        size[layout.frequency][~system.fixed] = np.nan_to_num(system.scales.swing_rates, posinf=1.0)
        return 1 / (system.moves.sum() * (self.atol * layout.scale + self.rtol * size) ** 2)

    def residual_weights(self) -> Floats:
        """What turns the squared rates of a whole state, less the common rotation, into `Runs.residual`."""
        layout = self.system.layout
        unit = np.where(np.arange(layout.size) < layout.nodes, 1.0, layout.scale)
        unit[layout.frequency] = self.system.scales.rate
        return 1 / (unit**2 * np.count_nonzero(~self.system.fixed))
