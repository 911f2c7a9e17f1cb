"""Many noisy runs on the kernel, each until it has gone far enough from a steady state, or has come back."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array

from swingsim._base.arrays import Floats, Ints
from swingsim._integrate.ensemble.choice import make_engine
from swingsim._integrate.ensemble.kernel.engine import KernelEngine
from swingsim._integrate.ensemble.kernel.phase import PhaseEngine
from swingsim._integrate.ensemble.kernel.programs import program
from swingsim._integrate.ensemble.kernel.tile import LANES, aligned_rows
from swingsim._integrate.solver import Solver
from swingsim._integrate.stochastic.forcing import Forcing, coloured_step
from swingsim._integrate.stochastic.tables import COUNTER, DOWN, STATE, UP, Limits, NoisyBatch
from swingsim._network.angles import TURN, wrap
from swingsim._systems.phase import phase_of
from swingsim._systems.system import System

_SECONDS_BETWEEN_TICKS = 0.05


class Stepper:
    """Advances runs, which are the rows of an array of records. Threads may share one.

    The *level* of a run says how close some line is to giving way, by the energy of a pendulum in a cubic well:
    3s² − 2s³ and a kinetic part, where s is the change of the line's angle from a steady state as a share of the way D
    to the top. It follows a rise at once, and fades as a swing does whose amplitude decays over the time `memory`. It
    is infinite once a line has slipped, or the state is NaN.
    """

    def __init__(self, system: System, forcing: Forcing, state: Floats, step: float, memory: float) -> None:
        engine = make_engine(system, Solver(method="explicit"), step * 1000, watch=False)
        assert isinstance(engine, KernelEngine)
        self.system, self.step, self._engine, rows = system, step, engine, engine.rows
        heavy = engine.order[system.has_frequency[engine.order] & isinstance(engine, PhaseEngine)]
        friction = np.maximum(step * system.network.damping[heavy] / system.network.inertia[heavy], 1e-12)
        share = np.ones(len(rows))  # of the noise that friction leaves by the end of a step
        share[len(rows) - len(heavy) :] = np.sqrt(-np.expm1(-2 * friction) / (2 * friction))
        gain = csr_array(diags_array(share) @ forcing.gain(system)[rows])
        self._coloured = gain.shape[1] * (forcing.correlation_time > 0)
        self._program = program("swingsim._integrate.stochastic.program.noisy_runs", bool(self._coloured))
        place = np.full(system.layout.size, STATE + len(rows))
        place[rows] = STATE + np.arange(len(rows))
        self._ends = np.column_stack([system.topology.start, system.topology.end])
        self._places = place[np.hstack([self._ends, system.layout.nodes + self._ends])]
        self._fade = float(np.exp(-2 * step / memory))
        self._masses = _masses(system, state, self._ends)
        self._method = (
            step,
            step * np.sqrt(np.tanh(friction / 2) / (friction / 2)),
            np.exp(-friction),
            gain.shape[1],
            coloured_step(step, forcing.correlation_time or 1.0),
            *(part.astype(np.int64) for part in (gain.indptr, gain.indices)),
            gain.data,
        )
        self._sources, forces = gain.shape[1], 1 + (len(heavy) < len(engine.order))
        # A rough price of one step of one run, in seconds. The engine's own steps take six forces.
        self.step_cost = engine.step_cost * forces / 6 + 1e-9 * (self._sources + (gain.nnz + 6 * len(self._ends)) / 8)

    def start(self, state: Floats, count: int, random: np.random.Generator) -> Floats:
        """Runs from one state at time 0. Coloured sources start from their stationary distribution."""
        runs = np.zeros((count, STATE + len(self._engine.rows) + 1 + self._coloured))
        runs[:, STATE : STATE + len(self._engine.rows)] = state[self._engine.rows]
        runs[:, runs.shape[1] - self._coloured :] = random.standard_normal((count, self._coloured))
        return reseeded(runs, random)

    def states(self, runs: Floats) -> Floats:
        """The state vectors (run, state)."""
        return self._engine.states(runs[:, STATE : STATE + len(self._engine.rows)].T).T

    def advance(
        self,
        runs: Floats,
        which: Ints,
        centre: Floats,
        limits: Limits,
        tick: Callable[[], None],
        *,
        arriving: bool = False,
    ) -> None:
        """Take `which` of the runs to their limits, in place. Levels count from the angles `centre`.

        For runs that are `arriving` there, whole turns do not count, no line slips, and the level has no memory.
        """
        lanes, stopped = aligned_rows(runs.shape[1]), np.zeros(len(runs), np.int64)
        steady: tuple[object, ...] = (len(self._ends), self._places, self._centre_table(centre))
        steady += (TURN, 0.0) if arriving else (0.0, self._fade)
        work = (np.zeros(LANES, np.int64), lanes, lanes, aligned_rows(self._sources + 1))
        steps = 1 + int(_SECONDS_BETWEEN_TICKS / (LANES * self.step_cost))
        while len(which := which[stopped[which] == 0]):
            tick()
            queue = (steps, runs.shape[1], runs, len(which), which, stopped)
            self._engine.call(
                self._program, NoisyBatch._make([*map(float, limits), *self._method, *steady, *queue, *work])
            )

    def line_angles(self, theta: Floats, centre: Floats) -> Floats:
        """The angles (..., line) of the lines, with the turns that they have made since they were at `centre`."""
        return self._across(theta - centre) + wrap(self._across(centre))

    def levels(self, theta: Floats, centre: Floats) -> Floats:
        """The wrapped levels of angles (run, node), with no memory and no speed."""
        change, table = wrap(self._across(theta - centre)), self._centre_table(centre).T
        share = np.maximum(change * table[UP], change * table[DOWN]).max(axis=-1)
        return share**2 * (3 - 2 * np.minimum(share, 1.0))

    def _across(self, theta: Floats) -> Floats:
        return theta[..., self._ends[:, 0]] - theta[..., self._ends[:, 1]]

    def _centre_table(self, centre: Floats) -> Floats:
        """A line at the angle Δ gives at π − 2Δ from it if it is a bridge, and at about π − Δ in a mesh."""
        angle = np.clip(wrap(self._across(centre)), -np.pi / 2, np.pi / 2)
        up, down = 1 / (np.pi - 1.5 * angle), -1 / (np.pi + 1.5 * angle)
        mass = self._masses * np.maximum(up, -down) ** 2
        return np.column_stack([self._across(centre * ~self.system.fixed), angle, up, down, mass])


def _masses(system: System, state: Floats, ends: Ints) -> Floats:
    """The weight of each line's squared speed beside 3 times its squared angle, which is less where friction stops it.

    A line is taken to swing as the stiffer of its ends does alone.
    """
    nodes, heavy = system.layout.nodes, np.flatnonzero(system.has_frequency)
    stiffness, friction = np.zeros((2, nodes))
    if len(heavy):
        jacobian, place = system.jacobian(state), np.cumsum(system.moves) - 1
        stiffness[heavy] = np.abs(jacobian[place[nodes + heavy], place[heavy]])
        friction[heavy] = np.abs(jacobian.diagonal()[place[nodes + heavy]])
    stiffness, friction = stiffness[ends].max(axis=1), friction[ends].max(axis=1)
    counts = (system.has_frequency | system.fixed)[ends].all(axis=1) & (stiffness > 0)
    return 3 / np.where(counts, stiffness + 2 * friction**2, np.inf)


def reseeded(runs: Floats, random: np.random.Generator) -> Floats:
    """The same array, in which each run now has noise of its own ahead."""
    runs.view(np.uint64)[:, COUNTER] = random.integers(2**64, size=len(runs), dtype=np.uint64)
    return runs


def default_step(system: System) -> float:
    """A step that follows a typical node closely, and of which twice is still stable."""
    scales, phase = system.scales, phase_of(system)
    share = 0.2 if phase and phase.scales.heavy.all() and scales.swings else 0.125
    limits, swing = [share / scales.rate, 0.9 / (scales.fastest_decay or 1e-300)], scales.fastest_swing
    if swing and phase:
        limits.append(max(0.5 / swing, 0.45 * phase.scales.friction.min() / swing**2))
    elif swing:
        # Heun's method makes a swing of frequency ω grow at h³ω⁴/8, which must be small beside its decay.
        limits += [0.5 / swing, (0.01 / (max(scales.coasting_time, 1 / swing) * swing**4)) ** (1 / 3)]
    return float(f"{min(limits):.2g}")
