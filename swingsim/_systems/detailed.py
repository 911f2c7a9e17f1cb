"""The detailed model of a grid as a system."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from swingsim._base.arrays import Bools, Complexes, Floats
from swingsim._components.component import Injector
from swingsim._network.network import Network
from swingsim._systems.grid_equations import Evaluation, GridEquations, GridParameters, iterated_ports
from swingsim._systems.linear import Solve
from swingsim._systems.ports import iterated_block, restricted
from swingsim._systems.scales import DENSE_STATES, SpectralScales
from swingsim._systems.slopes import GridSlopes
from swingsim._systems.system import System

_NEIGHBOURHOOD = 16


class _RestScales(SpectralScales):
    @property
    def horizon(self) -> float:
        """Thirty of the slowest time constants. They are those of the state to return to, and need no more margin."""
        return float(f"{max(60 * self.coasting_time, 30 * self.diffusion_time, 300 / self.rate):.1g}")


class DetailedSystem(System):
    """It is evaluated in numpy, so that only the integrators need compiling."""

    equations: GridEquations
    parameters: GridParameters
    description = "the detailed model"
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
            reach = _NEIGHBOURHOOD if self.moves.sum() > DENSE_STATES else None
            jacobian = self._slopes(self.layout.join(self.rest)).jacobian(reach)
            work = len(self._port_buses) ** 2 // 16
            self._scales = _RestScales(jacobian, self.layout, self.moves, work, at_rest=True)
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
        return np.asarray(self.at(state).inputs())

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
        if not np.isfinite(state).all():
            return None
        with np.errstate(all="ignore"):
            rates = np.nan_to_num(self.rates(state))
            for ahead in (0.0, 1e-7, 1e-5, 1e-3):
                if np.isnan((network := self.at(state + ahead * rates).port_equations()).inputs()).any():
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
        return self._slopes(state).jacobian()

    def resolvent(self, state: Floats, shift: float) -> Solve | None:
        return self._slopes(state).resolvent(shift)

    def _slopes(self, state: Floats) -> GridSlopes:
        return GridSlopes(self.equations, self.parameters, state, self.moves)
