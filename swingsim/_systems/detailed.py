"""The detailed model of a grid as a system."""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array, eye_array

from swingsim._base.arrays import Array, Bools, Complexes, Floats, Ints
from swingsim._network.network import Network
from swingsim._systems.grid_equations import Evaluation, GridEquations, GridParameters
from swingsim._systems.linear import Solve, factorize
from swingsim._systems.scales import SpectralScales
from swingsim._systems.system import System

# The first step is the more accurate. But a stabilizer with a gain of 10⁵ at high frequency takes it past its limits.
_STEPS = (1e-6, 1e-9)


class _RestScales(SpectralScales):
    @property
    def horizon(self) -> float:
        """Thirty of the slowest time constants. They are those of the state to return to, and need no more margin."""
        return float(f"{max(60 * self.coasting_time, 30 * self.diffusion_time, 300 / self.rate):.1g}")


class DetailedSystem(System):
    """It is evaluated in numpy, so that only the integrators need compiling."""

    equations: GridEquations
    parameters: GridParameters
    suspects = "the detailed model"
    jacobian_error = 1e-7
    reduced = True
    _scales: SpectralScales | None = None

    def __init__(self, network: Network, equations: GridEquations, parameters: GridParameters, rest: Floats) -> None:
        super().__init__(network, rest, equations.speed / (2 * np.pi))
        self.equations, self.parameters, self.layout = equations, parameters, equations.layout

    def under(self, parameters: GridParameters) -> Self:
        """The time scales stay those of the intact system, since they cost a spectrum."""
        self._scales = self.scales
        return super().under(parameters)

    @cached_property
    def has_frequency(self) -> Bools:
        inertial = self.equations.swings.copy()
        for group in self.equations.groups:
            inertial[group.members] |= group.traced is not None and "frequency" in group.traced.states
        return inertial

    @property
    def scales(self) -> SpectralScales:
        if self._scales is None:
            assert self.rest is not None
            work = len(self.parameters.ports.transfer) ** 2 // 16
            jacobian = self.jacobian(self.layout.join(self.rest))
            self._scales = _RestScales(jacobian, self.layout, self.moves, work, at_rest=True)
        return self._scales

    def part(self, network: Network, inside: Bools) -> "DetailedSystem":
        """The nodes `inside` as the system of `network`. No current may pass between them and the others."""
        assert self.rest is not None
        whole, ports = self.equations, self.parameters.ports
        groups = [group.among(inside) for group in whole.groups if inside[group.members].any()]
        kept = np.flatnonzero(np.r_[inside, np.ones(len(ports.load), bool)])
        ports = ports._replace(
            transfer=ports.transfer[np.ix_(kept, kept)],
            impedance=ports.impedance[inside],
            inertia_share=ports.inertia_share[:, inside],
        )
        by_node = {
            key: values[inside] for key, values in self.parameters._asdict().items() if key not in ("ports", "by_group")
        }
        parameters = GridParameters(**by_node, ports=ports, by_group=tuple(group.table() for group in groups))
        equations = GridEquations(groups, whole.swings[inside], whole.laws, whole.speed)
        return DetailedSystem(network, equations, parameters, self.rest[inside])

    def at(self, state: Floats) -> Evaluation:
        return Evaluation(self.equations, self.parameters, state)

    def rates(self, state: Floats) -> Floats:
        return np.asarray(self.at(state).rates())

    def flows(self, state: Floats) -> Floats:
        raise NotImplementedError("power flows in the grid's own branches, which the switchboard's meters read")

    def inputs(self, state: Floats) -> Complexes:
        return np.asarray(self.at(state).inputs())

    @cached_property
    def observed(self) -> Bools:
        observed = np.arange(self.layout.size) < self.layout.nodes * (1 + bool(len(self.parameters.ports.load)))
        for group, places in zip(self.equations.groups, self.equations.places, strict=True):
            if group.model.role == "machine":
                observed[self.layout.nodes + group.members] |= group.traced is not None
                for place in places.values():
                    observed[place] = True
        return observed

    def power_gain(self) -> Floats:
        state = self.layout.join(self.network.theta)
        return self.under(self.parameters._replace(power=self.parameters.power + 1)).rates(state) - self.rates(state)

    def jacobian(self, state: Floats) -> csr_array:
        a, b, n, c = self._chain(state)
        return csr_array(a + b @ (n @ c))

    def resolvent(self, state: Floats, shift: float) -> Solve | None:
        """By Woodbury's identity, which keeps the dense part to the size of the network."""
        a, b, n, c = self._chain(state)
        if (local := factorize(a - shift * eye_array(a.shape[0]))) is None:
            return None
        driven, network = csr_array(local(b.toarray())), n.toarray()
        coupling = np.linalg.solve((np.eye(len(network)) + network @ (c @ driven)), network)

        def solve(right: Floats) -> Floats:
            alone = local(right)
            return alone - driven @ (coupling @ (c @ alone))

        return solve

    def _chain(self, state: Floats) -> tuple[csr_array, csr_array, csr_array, csr_array]:
        """The Jacobian as A + B N C, by central differences.

        The nodes act on each other only through the network, whose slopes are N. So A, B and C, the slopes within a
        node, are found for all nodes at once.
        """
        nodes, now = self.layout.nodes, self.at(state)
        drive = np.concatenate([now.emf.real, now.emf.imag, now.slip])

        def network(drive: Floats) -> Floats:
            real, imaginary, slip = np.split(drive, 3, axis=-1)
            terminal, current, _ = now.network(real + 1j * imaginary, slip)
            return np.concatenate([terminal.real, terminal.imag, current.real, current.imag], axis=-1)

        def rates(state: Floats, response: Floats) -> Array:
            parts = np.split(response, 4, axis=-1)
            state = np.broadcast_to(state, np.broadcast_shapes(state.shape, (*response.shape[:-1], 1)))
            return self.at(state).rates([parts[0] + 1j * parts[1], parts[2] + 1j * parts[3]])

        def drives(state: Floats) -> Floats:
            there = self.at(state)
            return np.concatenate([there.emf.real, there.emf.imag, there.slip], axis=-1)

        response, site, own = network(drive), self._sites[self.layout.node], np.arange(nodes)
        a = _slopes(lambda x: rates(x, response), state, site, site)
        b = _slopes(lambda y: rates(state, y), response, np.tile(self._sites, 4), site)
        c = _slopes(drives, state, self.layout.node, np.tile(own, 3))
        n = _slopes(network, drive, np.zeros(3 * nodes, int), np.zeros(4 * nodes, int), _STEPS[:1])
        return a[self.moves][:, self.moves], b[self.moves], n, c[:, self.moves]

    @cached_property
    def _sites(self) -> Ints:
        """A label for each node, which those share that have one governor."""
        sites = np.arange(self.layout.nodes)
        for group in self.equations.groups:
            for own, partner in zip(group.members, group.partners, strict=True):
                if partner >= 0:
                    sites[sites == sites[partner]] = sites[own]
        return sites


def _slopes(
    function: Callable[[Floats], Array], at: Floats, inputs: Ints, outputs: Ints, sizes: tuple[float, ...] = _STEPS
) -> csr_array:
    """The Jacobian of a function whose outputs depend only on the inputs with the same label.

    The last of the step `sizes` counts where it differs from the first by more than its rounding.
    """
    order = np.argsort(inputs, kind="stable")
    rank = np.empty_like(inputs)
    rank[order] = np.arange(len(inputs)) - np.searchsorted(inputs[order], inputs[order])
    size = np.reshape(sizes, (-1, 1, 1))
    steps = size * (rank == np.arange(rank.max() + 1)[:, None])
    ahead, behind = np.asarray(function(np.stack([at + steps, at - steps])))
    coarse, fine = ((ahead - behind) / (2 * size))[[0, -1]]
    slopes = np.where(np.abs(fine - coarse) > 1e-3 * np.abs(fine).max(axis=0) + 1e-3, fine, coarse)
    column = np.full((len(slopes), inputs.max() + 1), -1)
    column[rank, inputs] = np.arange(len(inputs))
    probe, row = np.nonzero((slopes != 0) & (column[:, outputs] >= 0))
    return csr_array((slopes[probe, row], (row, column[probe, outputs[row]])), shape=(len(outputs), len(inputs)))
