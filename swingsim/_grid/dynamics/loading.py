"""A model of a grid under a factor on its loads and its generation. Shunts, DC links and voltages stay as they are."""

from dataclasses import replace

import numpy as np

from swingsim._base.arrays import Floats
from swingsim._grid.dynamics.circuit import consumption
from swingsim._grid.dynamics.machines import Machines
from swingsim._grid.dynamics.model import GridNetwork, line_values, origin_of, with_origin
from swingsim._grid.power_flow.solution import OperatingPoint
from swingsim._network.loading import Loading
from swingsim._network.parameters import Parameters


class GridLoading(Loading):
    """Power that a `replace` added to P counts as real. `sign` is −1 at the nodes whose balance the model negates."""

    network: GridNetwork

    def __init__(self, network: GridNetwork, sign: Floats | float = 1.0) -> None:
        super().__init__(network)
        self.origin = origin = origin_of(network)
        point, units = origin.point, origin.machines
        buses = len(network.nodes) - len(units.names)
        self._added = network.power - origin.intact.power
        self.injection = np.r_[(units.other_output - point.load).real[:buses], units.power] + sign * self._added
        links = np.r_[(point.load - consumption(point)).real[:buses], np.zeros(len(units.names))]
        self._slope = sign * (self.injection + links)

    def parameters_at(self, load: float) -> Parameters:
        return self._parameters._replace(power=self._parameters.power + (load - 1) * self._slope)

    def network_at(self, load: float) -> GridNetwork:
        """It knows its new loads, so that events and meters act on them."""
        origin, loaded = self.origin, self.parameters_at(load)
        lines = line_values(loaded.coupling, loaded.frustration) if self.moves_lines else {}
        intact = origin.intact._replace(power=loaded.power - load * self._added)
        if self.moves_lines:
            intact = intact._replace(coupling=loaded.coupling, frustration=loaded.frustration)
        point, units = self.scaled(load)
        scaled = replace(origin, point=point, machines=units, intact=intact, load=load * origin.load)
        return with_origin(self.network.replace(power=loaded.power, **lines), scaled)

    def scaled(self, load: float) -> tuple[OperatingPoint, Machines]:
        """Loads keep their power factor, and generators without a rotor their reactive output."""
        point, units = self.origin.point, self.origin.machines
        other_output = units.other_output + (load - 1) * units.other_output.real
        return (
            replace(point, load=point.load + (load - 1) * consumption(point)),
            replace(units, power=load * units.power, other_output=other_output),
        )
