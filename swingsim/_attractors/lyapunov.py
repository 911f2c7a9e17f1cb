"""A trapping region for any stable state: a level set of a quadratic Lyapunov function.

Write the motion near the state as ẋ = Ax + Σ_c b_c u_c, where each *channel* c is a piece of the remainder of a line's
coupling, with |u_c| ≤ |δ|^k for k = 2 or 3. Let V = xᵀPx solve AᵀP + PA = −Q. Where V ≤ s², a line has |δ| ≤ σs, so
|u_c| ≤ (σs)^(k−1) |δ|, and the remainder adds at most xᵀ(s N₂ + s² N₃)x to V̇. While that is less than xᵀQx, V falls.
"""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, eigvalsh, solve_continuous_lyapunov, solve_triangular

from swingsim._attractors.regions import SAFETY, Deviation, Region, first_order_reach, lifted
from swingsim._base.arrays import Array, Bools, Floats
from swingsim._equilibria.linearization import SwingLinearization
from swingsim._equilibria.locked import LockedState
from swingsim._equilibria.winding_cells.cohesion import line_differences
from swingsim._equilibria.winding_cells.jumps import distance_to_jump
from swingsim._network.network import Network, law_of, topology_of
from swingsim._systems.phase import PhaseSystem

# The remainder of a user's coupling function is sampled up to this |δ|.
_SAMPLED_REACH = 0.5
# No region reaches further than this on a line, nor in frequency than a swing so wide.
_WIDEST = 1.5


def build_cost(network: Network) -> float:
    """About how many seconds `quadratic_region` takes, or infinity where its dense matrices would be too large."""
    size = np.count_nonzero(~network.fixed) + np.count_nonzero(network.inertia[~network.fixed])
    lines = len(network.coupling)
    return np.inf if size > 2000 or size * lines > 2e7 else 1e-3 + 5e-9 * size**3 + 1e-9 * size**2 * lines


def within_reach(system: PhaseSystem, deviation: Deviation) -> Bools:
    """The runs that a quadratic region might hold, which is known without building it."""
    near = np.abs(deviation.line).max(axis=0) < _WIDEST
    if deviation.frequency is None:
        return near
    return near & (np.abs(deviation.frequency) < _frequency_room(system)[:, None]).all(axis=0)


def _frequency_room(system: PhaseSystem) -> Floats:
    scales, room = system.scales, np.full(system.layout.nodes, np.inf)
    room[system.has_frequency] = _WIDEST * np.maximum(scales.swing_rates[scales.heavy], scales.friction)
    return room


def quadratic_region(system: PhaseSystem, state: LockedState) -> Region | None:
    """The region, or None where the state is too close to instability for the numbers to prove one."""
    try:
        return Quadratic(system, state)
    except LinAlgError:
        return None


class Quadratic(Region):
    def __init__(self, system: PhaseSystem, state: LockedState) -> None:
        network, steepest = system.network, system.scales.steepest
        self._network, self._linear = network, SwingLinearization(system, state.theta)
        linear, size = self._linear, len(network.nodes)
        coordinates = linear.lift(np.eye(linear.size))
        angles, frequencies = np.zeros((size, linear.size)), coordinates[len(linear.free) :]
        angles[linear.free] = coordinates[: len(linear.free)]
        lines = angles[topology_of(network).start] - angles[topology_of(network).end]
        # Q is the energy. In coordinates that make it the identity the equation is well scaled.
        stiffness = steepest * (np.abs(network.coupling) + np.abs(network.coupling_back)) / 2
        energy = lines.T * stiffness @ lines + frequencies.T * linear.inertia[linear.heavy] @ frequencies
        into = cholesky(energy)
        back = solve_triangular(into, np.eye(linear.size))
        jacobian, lines = into @ linear.matrix() @ back, lines @ back
        form = solve_continuous_lyapunov(jacobian.T, -np.eye(linear.size))
        form = (form + form.T) / 2
        # The proof uses the Q that the computed P really gives.
        decay = 1 - np.linalg.norm(jacobian.T @ form + form @ jacobian + np.eye(linear.size))
        if not decay > 0.5:
            raise LinAlgError("the Lyapunov equation is too ill-conditioned")
        root = cholesky(form)
        self._to_ball = root @ into

        def reach(rows: Floats) -> Floats:
            return np.linalg.norm(solve_triangular(root, rows.T, trans="T"), axis=0)

        self.line_reach = reach(lines)
        self.frequency_reach = max(
            reach(frequencies @ back).max(initial=0.0), first_order_reach(network, self.line_reach, steepest)
        )
        response = (form @ into @ self._inputs()).T
        gains = {2: 0.0, 3: 0.0}
        for power, channels in _channels(network, state).items():
            bound = sum(self._bound(response, lines, self.line_reach ** (power - 1), *ends) for ends in channels)
            gains[power] = max(float(eigvalsh(bound)[-1]), 0.0)
        self.limit = SAFETY * 2 * decay / max(gains[2] + np.sqrt(gains[2] ** 2 + 4 * gains[3] * decay), 1e-300)
        room = _frequency_room(system)[linear.free[linear.heavy]] / reach(frequencies @ back)
        self.limit = min(self.limit, _WIDEST / self.line_reach.max(), room.min(initial=np.inf))
        if network.coupling_function is not None:
            smooth = np.minimum(distance_to_jump(network, line_differences(network, state.theta)), _SAMPLED_REACH)
            self.limit = min(self.limit, 1 / np.max(self.line_reach / np.maximum(smooth, 1e-300)))

    def size(self, deviation: Deviation) -> Floats:
        linear = self._linear
        full = lifted(self._network, deviation.theta)[linear.free]
        if deviation.frequency is not None:
            full = np.concatenate([full, deviation.frequency[linear.free[linear.heavy]]])
        ball = self._to_ball @ linear.reduce(full)
        return np.sqrt(np.einsum("ij,ij->j", ball, ball))

    def _inputs(self) -> Floats:
        """The rate of x that a unit of power at each node causes, (x, node)."""
        system = self._linear.system
        full = np.zeros((system.layout.size, system.layout.nodes))
        full[np.arange(len(full)), system.layout.node] = system.power_gain()
        return self._linear.reduce(full[system.moves])

    def _bound(self, response: Floats, lines: Floats, sector: Floats, at_start: Floats, at_end: Floats) -> Floats:
        """N with Σ 2·sector·|p·x|·|c·x| ≤ xᵀNx, from 2|p||c| ≤ t·p² + c²/t with the t that balances each pair."""
        topology = topology_of(self._network)
        pushes = at_start[:, None] * response[topology.start] + at_end[:, None] * response[topology.end]
        push, line = np.linalg.norm(pushes, axis=1), np.linalg.norm(lines, axis=1)
        live = (push > 1e-150) & (line > 0)
        balance, sector = line[live] / push[live], sector[live]
        return pushes[live].T * (sector * balance) @ pushes[live] + lines[live].T * (sector / balance) @ lines[live]


def _channels(network: Network, state: LockedState) -> dict[int, list[tuple[Floats, Floats]]]:
    """For each power k, the flows that |u| ≤ |δ|^k adds at the start and at the end of each line."""
    rest = line_differences(network, state.theta)
    a, phi, a_back, phi_back = network.coupling, network.frustration, network.coupling_back, network.frustration_back
    if network.coupling_function is None:
        # sin(x + δ) − sin x − δ cos x = −sin x (1 − cos δ) − cos x (δ − sin δ), and the way back sees −δ.
        forth, back = rest - phi, -rest - phi_back
        return {
            2: [(a * np.sin(forth) / 2, a_back * np.sin(back) / 2)],
            3: [(a * np.cos(forth) / 6, -a_back * np.cos(back) / 6)],
        }
    half = np.concatenate([np.geomspace(1e-4, 0.02, 12), np.linspace(0.03, _SAMPLED_REACH, 48)])
    delta, law = np.concatenate([-half, half])[:, None], law_of(network)

    def curvature(x: Floats, frustration: Floats, change: Floats) -> Array:
        linear = law.value(x, frustration) + law.slope(x, frustration) * change
        return (law.value(x + change, frustration) - linear) / change**2

    forth, back = a * curvature(rest, phi, delta), a_back * curvature(-rest, phi_back, -delta)
    even, odd = (1.2 * np.abs(forth + sign * back).max(axis=0) / 2 for sign in (1, -1))
    return {2: [(even, even), (odd, -odd)]}
