"""The detailed model of a grid as a system."""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array

from swingsim._base.arrays import Array, Bools, Complexes, Floats, Ints
from swingsim._components.component import Injector
from swingsim._network.network import Network
from swingsim._systems.grid_equations import Drive, Evaluation, GridEquations, GridParameters, iterated_ports
from swingsim._systems.linear import Solve, factorize
from swingsim._systems.ports import SparseTransfer, iterated_block, restricted
from swingsim._systems.scales import DENSE_STATES, SpectralScales
from swingsim._systems.system import System

# The first step is the more accurate. But a stabilizer with a gain of 10⁵ at high frequency takes it past its limits.
_STEPS = (1e-6, 1e-9)
_NEIGHBOURHOOD = 16
_BATCH_ENTRIES = 2**19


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

    def __init__(
        self,
        network: Network,
        equations: GridEquations,
        parameters: GridParameters,
        rest: Floats,
        port_buses: NDArray[np.str_],
    ) -> None:
        super().__init__(network, rest, equations.speed / (2 * np.pi))
        self.equations, self.parameters, self.layout = equations, parameters, equations.layout
        self._port_buses = port_buses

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

    @cached_property
    def watched_nodes(self) -> Bools:
        return self.equations.forms_grid

    @property
    def scales(self) -> SpectralScales:
        if self._scales is None:
            assert self.rest is not None
            # Those of a large system are found node by node, which needs only the slopes among neighbours.
            large = isinstance(self.parameters.ports.transfer, SparseTransfer) and self.moves.sum() > DENSE_STATES
            a, b, n, c = self._chain(self.layout.join(self.rest), _NEIGHBOURHOOD if large else self.layout.nodes)
            work = len(self._port_buses) ** 2 // 16
            self._scales = _RestScales(csr_array(a + b @ (n @ c)), self.layout, self.moves, work, at_rest=True)
        return self._scales

    def part(self, network: Network, inside: Bools) -> "DetailedSystem":
        """The nodes `inside` as the system of `network`. No current may pass between them and the others."""
        assert self.rest is not None
        whole, given, ports = self.equations, self.parameters, self.parameters.ports
        groups = [group.among(inside) for group in whole.groups if inside[group.members].any()]
        kept = np.flatnonzero(np.r_[inside, np.ones(len(self._port_buses) - len(inside), bool)])
        ports = ports._replace(
            transfer=(transfer := restricted(ports.transfer, kept)),
            among=iterated_block(transfer, iterated_ports(groups, inside.sum(), len(ports.loads.voltage))),
            own=ports.own[inside],
            immittance=ports.immittance[inside],
            loads=ports.loads._replace(inertia_share=ports.loads.inertia_share[:, inside]),
        )
        resting, by_group = tuple(one[inside] for one in given.resting), tuple(group.table() for group in groups)
        parameters = GridParameters._make([*(values[inside] for values in given[:-3]), resting, ports, by_group])
        equations = GridEquations(groups, whole.swings[inside], whole.exponents, whole.speed)
        return DetailedSystem(network, equations, parameters, self.rest[inside], self._port_buses[kept])

    def at(self, state: Floats) -> Evaluation:
        return Evaluation(self.equations, self.parameters, state)

    def rates(self, state: Floats) -> Floats:
        return np.asarray(self.at(state).rates())

    def flows(self, state: Floats) -> Floats:
        """Those of the grid's own branches."""
        return np.concatenate(list(self.observe(state, ["branch_flow", "branch_flow_back"]).values()), axis=-1)

    def inputs(self, state: Floats) -> Complexes:
        now = self.at(state)
        return np.asarray(now.inputs(now.drive))

    @cached_property
    def observed(self) -> Bools:
        follows_speed = bool(len(self.parameters.ports.loads.inertia_share))
        observed = np.arange(self.layout.size) < self.layout.nodes * (1 + follows_speed)
        for group, places in zip(self.equations.groups, self.equations.places, strict=True):
            if issubclass(group.model, Injector):
                observed[self.layout.nodes + group.members] |= group.traced is not None
                for place in places.values():
                    observed[place] = True
        return observed

    def failure(self, state: Floats) -> str | None:
        with np.errstate(all="ignore"):
            rates = np.nan_to_num(self.rates(state))
            for ahead in (0.0, 1e-7, 1e-5, 1e-3):
                now = self.at(state + ahead * rates)
                if (network := now.port_equations(now.drive)) and np.isnan(network.inputs()).any():
                    bus = self._port_buses[network.worst_port()]
                    return f"no solution of the network equations was found near bus {bus}"
        return None

    def power_gain(self) -> Floats:
        """A plant limits its ramps, so its power gets a small step."""
        assert self.rest is not None
        state, step = self.layout.join(self.rest), np.where(self.equations.forms_grid, 1.0, 1e-5)
        driven = self.under(self.parameters._replace(power=self.parameters.power + step))
        return (driven.rates(state) - self.rates(state)) / step[self.layout.node]

    def jacobian(self, state: Floats) -> csr_array:
        a, b, n, c = self._chain(state, self.layout.nodes)
        return csr_array(a + b @ (n @ c))

    def resolvent(self, state: Floats, shift: float) -> Solve | None:
        """By Woodbury's identity, which keeps the dense part to the size of the network."""
        a, b, n, c = self._chain(state, self.layout.nodes)
        if (local := factorize(a - shift * eye_array(a.shape[0]))) is None:
            return None
        driven, network = csr_array(local(b.toarray())), n.toarray()
        coupling = np.linalg.solve((np.eye(len(network)) + network @ (c @ driven)), network)

        def solve(right: Floats) -> Floats:
            alone = local(right)
            return alone - driven @ (coupling @ (c @ alone))

        return solve

    def _chain(self, state: Floats, reach: int) -> tuple[csr_array, csr_array, csr_array, csr_array]:
        """The Jacobian as A + B N C, by central differences.

        The nodes act on each other only through the network, whose slopes are N. So A, B and C, the slopes within a
        node, are found for all nodes at once. N is kept within each run of `reach` nodes.
        """
        nodes, now, ports = self.layout.nodes, self.at(state), self.parameters.ports
        every, turned = np.arange(nodes), iterated_ports(self.equations.groups, nodes, 0)
        sped = every[: nodes * bool(len(ports.loads.inertia_share))]
        watchers = np.zeros(ports.branches.shape[1], int)
        for group in (group for group in self.equations.groups if group.watches is not None):
            watchers[group.watches[group.watches >= 0]] = group.members[np.nonzero(group.watches >= 0)[1]]
        drivers, receivers = np.r_[every, every, turned, sped], np.tile(np.r_[every, every, watchers.repeat(3)], 2)

        def drives(state: Floats) -> Floats:
            source, _, slip = self.at(state).drive
            return np.concatenate([source.real, source.imag, state[..., turned], slip[..., sped]], axis=-1)

        def network(drive: Floats) -> Floats:
            real, imaginary, angles, slip = np.split(drive, np.cumsum([nodes, nodes, len(turned)]), axis=-1)
            frame = np.ones(real.shape, complex)
            frame[..., turned] = np.exp(1j * angles)
            response = np.concatenate(now.response(Drive(real + 1j * imaginary, frame, slip)), axis=-1)
            return np.concatenate([response.real, response.imag], axis=-1)

        def rates(state: Floats, response: Floats) -> Array:
            real, imaginary = np.split(response, 2, axis=-1)
            state = np.broadcast_to(state, np.broadcast_shapes(state.shape, (*response.shape[:-1], 1)))
            return self.at(state).rates(np.split(real + 1j * imaginary, [nodes, 2 * nodes], axis=-1))

        drive, site = drives(state), self._sites[self.layout.node]
        response = network(drive)
        a = _slopes(lambda x: rates(x, response), state, site, site)
        b = _slopes(lambda y: rates(state, y), response, self._sites[receivers], site)
        c = _slopes(drives, state, self.layout.node, drivers)
        n = _slopes(network, drive, drivers // reach, receivers // reach, _STEPS[:1])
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
    probes, differences = np.arange(rank.max() + 1), []
    for some in np.array_split(probes, min(len(probes), 1 + len(probes) * len(outputs) // _BATCH_ENTRIES)):
        steps = size * (rank == some[:, None])
        ahead, behind = np.asarray(function(np.stack([at + steps, at - steps])))
        differences.append((ahead - behind) / (2 * size))
    coarse, fine = np.concatenate(differences, axis=1)[[0, -1]]
    slopes = np.where(np.abs(fine - coarse) > 1e-3 * np.abs(fine).max(axis=0) + 1e-3, fine, coarse)
    column = np.full((len(slopes), max(inputs.max(), outputs.max()) + 1), -1)
    column[rank, inputs] = np.arange(len(inputs))
    probe, row = np.nonzero((slopes != 0) & (column[:, outputs] >= 0))
    return csr_array((slopes[probe, row], (row, column[probe, outputs[row]])), shape=(len(outputs), len(inputs)))
