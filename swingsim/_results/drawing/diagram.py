"""What to draw of a network. A model of a grid is drawn as the grid itself, whatever its own nodes and lines are."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats, Ints
from swingsim._grid.case.case import Case
from swingsim._grid.case.checks import machine_names
from swingsim._grid.case.islands import energized
from swingsim._grid.case.tables import Texts
from swingsim._grid.dynamics.model import GridNetwork, origin_of
from swingsim._grid.power_flow.solution import OperatingPoint, solve
from swingsim._network.loading import injection_of
from swingsim._network.network import Network, topology_of
from swingsim._results.dataset.grid import grid_from
from swingsim._results.dataset.grid_network import tied_to_grid
from swingsim._results.dataset.network import stored_network
from swingsim._results.drawing.layout import positions

# The length of the link from a generator to its bus, where a branch has length 1.
_LINK = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkDiagram:
    """Points and the lines between them. Those of a grid are its buses and branches, then its generators and links.

    Attributes:
        kind: Of each point, as the key words it, such as "node", "bus" or "machine".
        power: Generation less load at each point, in `unit`.
        lines: How many of the lines are real, and no link of a generator.
        base: One per unit of power, in `unit`.
    """

    title: str
    names: Texts
    kind: Texts
    start: Ints
    end: Ints
    power: Floats
    lines: int
    unit: str = "p.u."
    base: float = 1.0
    position: Floats | None = None

    @property
    def is_grid(self) -> bool:
        return bool(self.kind[0] == "bus")

    @cached_property
    def place(self) -> Floats:
        """(point, 2) coordinates."""
        if self.position is not None and np.ptp(self.position, axis=0).any():
            return self.position
        length = np.where(np.arange(len(self.start)) < self.lines, 1.0, _LINK)
        return positions(len(self.names), self.start, self.end, length)

    def points(self, names: Texts | list[str]) -> Ints:
        """Where the nodes, buses or machines of these names are."""
        index = {name: point for point, name in enumerate(self.names.tolist())}
        return np.array([index[name] for name in names], np.int64)

    def spread(self, values: xr.DataArray) -> Floats:
        """Values by ``node`` as values by point, with NaN at the points that are no nodes."""
        spread = np.full(len(self.names), np.nan)
        spread[self.points(values["node"].values)] = values.values
        return spread


def diagram_of(source: Network | xr.Dataset) -> NetworkDiagram:
    """The diagram of a network, or of the network of a result."""
    if isinstance(source, xr.Dataset):
        return replace(_of_result(source), title=source.attrs["network_name"])
    if isinstance(source, GridNetwork):
        return replace(_of_model(source), title=source.name)
    topology = topology_of(source)
    return NetworkDiagram(
        title=source.name,
        names=np.array(source.nodes),
        kind=np.where(source.fixed, "fixed node", "node"),
        start=topology.start,
        end=topology.end,
        power=source.power,
        lines=len(topology.start),
        position=source.position,
    )


def grid_diagram(live: Case, generation: Floats, load: Floats) -> NetworkDiagram:
    """An energized grid, with the active power of each generator and the load of each bus, in per unit."""
    generators, buses = live.generators, len(live.buses)
    kind = np.where(generators.h == 0, "infinite bus", "machine")
    return NetworkDiagram(
        title=live.name,
        names=np.r_[live.buses.name, machine_names(live)],
        kind=np.r_[["bus"] * buses, np.where(generators.kind == "machine", kind, "generator with no rotor")],
        start=np.r_[live.branches.from_bus, buses + np.arange(len(generators))],
        end=np.r_[live.branches.to_bus, generators.bus],
        power=live.base_mva * np.r_[-load, generation],
        lines=len(live.branches),
        unit="MW",
        base=live.base_mva,
    )


def _of_result(result: xr.Dataset) -> NetworkDiagram:
    if "grid_base_mva" not in result:
        return diagram_of(stored_network(result))
    if "grid_model" not in result:
        return grid_diagram(energized(grid_from(result)), result["generation"].values, result["demand"].values)
    if result["grid_model"].item() == "detailed":
        return _of_point(
            solve(grid_from(result), *(result[f"grid_solved_{key}"].values for key in ("voltage", "theta")))
        )
    return _of_model(tied_to_grid(cast(GridNetwork, stored_network(result, GridNetwork)), result))


def _of_point(point: OperatingPoint) -> NetworkDiagram:
    return grid_diagram(point.grid, point.generation.real, point.load.real)


def _of_model(network: GridNetwork) -> NetworkDiagram:
    """The power of a reduced model may have been scaled or replaced since the power flow."""
    origin = origin_of(network)
    if network.model == "detailed":
        return _of_point(origin.point)
    point, machines, injection = origin.point, origin.machines, injection_of(network)
    generation, buses = origin.load * point.generation.real, len(injection) - len(machines.names)
    generation[machines.generator] = injection[buses:]
    return grid_diagram(
        point.grid, generation, machines.other_output.real - injection[:buses] if buses else point.load.real
    )
