"""Regions of attraction: sets of states from which a run reaches one locked state.

docs/early-stopping.md gives the arguments. The regions here are proved for the phase model, and need no linear algebra.
`lyapunov.py` has one that does, and `checked.py` one for any system.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Bools, Floats
from swingsim._equilibria.locked import LockedState
from swingsim._equilibria.winding_cells.cohesion import cohesion_margin, line_differences
from swingsim._integrate.ensemble.engine import Engine
from swingsim._network.angles import TURN
from swingsim._network.network import Network, parameters_of, topology_of
from swingsim._systems.lines import outflow
from swingsim._systems.phase import PhaseSystem
from swingsim._systems.system import System

# Every region keeps this share of its proven size, which leaves the rest for the errors of the integration.
SAFETY = 0.95


class Deviation(NamedTuple):
    """How far runs are from a locked state in whose winding cell they lie. Runs are on the last axis."""

    line: Floats  # (line, run): δ = Δ − Δ*
    theta: Floats  # (node, run): θ − θ*, up to turns and a common rotation
    rest: Floats | None  # the further entries of the state vector, 0 where they do not move. None if none does.

    @property
    def frequency(self) -> Floats | None:
        """(node, run): θ̇ − Ω."""
        return None if self.rest is None else self.rest[: len(self.theta)]

    def select(self, which: Bools) -> "Deviation":
        if which.all():
            return self
        return Deviation(*(None if array is None else array.compress(which, axis=1) for array in self))  # type: ignore[arg-type]


class Centre:
    """A locked state, from which the runs of an engine are measured."""

    def __init__(self, engine: Engine, state: LockedState) -> None:
        self._engine, self.state, rows = engine, state, engine.rows[len(engine.order) :]
        self.differences = engine.line_angles(state.theta[:, None])[0]  # (line, 1), cut like those of the runs
        self._rest, self._places = (state.vector * engine.system.moves)[rows, None], rows - len(state.theta)

    def deviation(self, rows: Floats) -> Deviation:
        """That of some columns of `Runs.state`."""
        engine, rest = self._engine, None
        theta = engine.angles(rows)
        if len(self._places):
            rest = np.zeros((engine.system.layout.size - len(theta), rows.shape[1]))
            rest[self._places] = rows[len(engine.order) :] - self._rest
        return Deviation(engine.line_angles(theta)[0] - self.differences, theta - self.state.theta[:, None], rest)


def state_units(system: System) -> Floats:
    """What counts as a large change of each entry of the state: a radian, the system's own rate, or its scale."""
    layout = system.layout
    return layout.join(np.ones(layout.nodes), system.scales.rate, layout.scale[layout.others])


class Region(ABC):
    """The runs whose `size` is below `limit`. Sizes never grow.

    From then on |δ| stays below size·`line_reach` on each line, and |θ̇ − Ω| below size·`frequency_reach` at each node.
    """

    limit: float
    line_reach: Floats | float = np.inf
    frequency_reach: float = np.inf
    ample = False  # so large that a quadratic region would add little
    # It holds each run of its cell whose widest line is below the first of these angles, and none beyond the second.
    widths = (0.0, np.inf)

    @abstractmethod
    def size(self, deviation: Deviation) -> Floats: ...


def simple_regions(system: PhaseSystem, state: LockedState) -> list[Region]:
    """The regions that apply to a stable state."""
    network = system.network
    free = ~network.fixed
    first_order = not network.inertia[free].any()
    margin = cohesion_margin(network, state.theta)
    if not margin > 0:
        return []
    lossless = (
        network.coupling_function is None
        and not (network.frustration.any() or network.frustration_back.any())
        and np.array_equal(network.coupling, network.coupling_back)
    )
    regions: list[Region] = []
    if lossless and first_order and np.bincount(topology_of(network).source)[free].max() <= 2:
        regions.append(Chain(network, state))
    if lossless and network.damping[free].all():
        regions.append(Energy(network, state))
    if first_order and (not regions or not isinstance(regions[0], Chain)):
        regions.append(Spread(network, margin, system.scales.steepest))
    return regions


class Spread(Region):
    """Without inertia the flow is monotone in the cohesive set, so max z − min z of z = θ − θ* cannot grow."""

    def __init__(self, network: Network, margin: float, steepest: float) -> None:
        self._network = network
        self.limit, self.line_reach = SAFETY * min(margin, np.pi), 1.0
        self.frequency_reach = first_order_reach(network, 1.0, steepest)

    def size(self, deviation: Deviation) -> Floats:
        return np.ptp(lifted(self._network, deviation.theta), axis=0)


class Energy(Region):
    """Without losses the energy above the state cannot grow, and it takes a known amount to leave its well."""

    ample = True

    def __init__(self, network: Network, state: LockedState) -> None:
        self._rest = line_differences(network, state.theta)[:, None]
        self._coupling, self._inertia = network.coupling, network.inertia
        moving = _moving_lines(network)
        width = np.abs(self._rest[moving, 0])
        barrier = self._coupling[moving] * (2 * np.cos(width) - (np.pi - 2 * width) * np.sin(width))
        self.limit = float(np.sqrt(SAFETY * barrier.min()))
        # Inside the well a line holds at least the energy of the parabola that meets its barrier.
        self.line_reach = np.zeros(len(moving))
        self.line_reach[moving] = (np.pi - 2 * width) / np.sqrt(barrier)
        heavy = network.inertia[~network.fixed & (network.inertia > 0)]
        self.frequency_reach = max(
            np.sqrt(2 / heavy.min(initial=np.inf)), first_order_reach(network, self.line_reach, 1.0)
        )

    def size(self, deviation: Deviation) -> Floats:
        rest, delta = self._rest, deviation.line
        energy = np.zeros(delta.shape[1]) if deviation.frequency is None else self._inertia @ deviation.frequency**2 / 2
        near = np.flatnonzero(
            (energy < self.limit**2) & (np.abs(delta + 2 * rest) < np.pi).all(axis=0, where=self._moves)
        )
        delta, size = delta.take(near, axis=1), np.full(len(energy), np.inf)
        # cos Δ* − cos(Δ* + δ), as a product that keeps its digits for small δ
        potential = 2 * np.sin(rest + delta / 2) * np.sin(delta / 2) - np.sin(rest) * delta
        size[near] = np.sqrt(np.maximum(energy[near] + self._coupling @ potential, 0.0))
        return size

    @property
    def _moves(self) -> Bools:
        return np.asarray(self.line_reach)[:, None] > 0


class Chain(Region):
    """On a lossless ring or path without inertia, the largest change of a flow from that of the state cannot grow."""

    limit = 1.0

    def __init__(self, network: Network, state: LockedState) -> None:
        self._moving = _moving_lines(network)
        rest = line_differences(network, state.theta)[self._moving, None]
        coupling = network.coupling[self._moving, None]
        # Lines may point either way along the chain, so the room is taken on both sides of every flow, unless all
        # of them point the same way.
        start, end = topology_of(network).start[self._moving], topology_of(network).end[self._moving]
        aligned = all(np.bincount(nodes[~network.fixed[nodes]], minlength=1).max() <= 1 for nodes in (start, end))
        above, below = ((coupling * (1 - sign * np.sin(rest))).min() * (1 - (1 - SAFETY) / 5) for sign in (1, -1))
        if not aligned:
            above = below = min(above, below)
        self._highest = np.arcsin(np.sin(rest) + above / coupling) - rest
        self._lowest = np.arcsin(np.sin(rest) - below / coupling) - rest
        if self._moving.all():
            edges = np.r_[rest + self._highest, -rest - self._lowest]
            self.widths = (float(edges.min()), float(edges.max()))

    def size(self, deviation: Deviation) -> Floats:
        delta = deviation.line if self._moving.all() else deviation.line[self._moving]
        return np.where(((self._lowest < delta) & (delta < self._highest)).all(axis=0), 0.5, np.inf)


def lifted(network: Network, deviation: Floats) -> Floats:
    """Deviations of the angles within half a turn of the fixed nodes, or else of the first node."""
    if network.fixed.any():
        return deviation - TURN * np.rint(deviation / TURN)
    relative = deviation - deviation[0]
    relative -= TURN * np.rint(relative / TURN)
    return relative


def first_order_reach(network: Network, line_reach: Floats | float, steepest: float) -> float:
    """The largest |θ̇ − Ω| at a node without inertia, while each |δ| is below `line_reach`."""
    parameters = parameters_of(network)
    light = ~network.fixed & (network.inertia == 0)
    change = steepest * np.abs(parameters.coupling) * np.tile(np.broadcast_to(line_reach, len(network.coupling)), 2)
    return float((outflow(parameters, change)[light] / network.damping[light]).max(initial=0.0))


def _moving_lines(network: Network) -> Bools:
    return ~(network.fixed[topology_of(network).start] & network.fixed[topology_of(network).end])
