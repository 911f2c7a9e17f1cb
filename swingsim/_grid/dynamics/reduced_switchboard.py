"""What the switchboards of the classical and the detailed model share: their view of the real buses and branches."""

from functools import cached_property

from swingsim._base.arrays import Bools, Complexes, Floats
from swingsim._events.switchboard import Condition, Switchboard
from swingsim._grid.dynamics.locked_flow import DeviceOutputs, power_mismatch
from swingsim._grid.dynamics.switchboard import GridCondition, GridSwitchboard
from swingsim._network.network import Network
from swingsim._systems.buses import Buses

# What a result records of the buses and branches.
RECORDED = ("branch_flow", "branch_flow_back", "losses", "voltage", "phasors", "active_power", "reactive_power")


class ReducedSwitchboard(GridSwitchboard):
    """That of a model whose only nodes are machines. Its meters read the real buses and branches."""

    has_real_loops = False

    @property
    def loops(self) -> Buses | None:
        return self.system.buses

    def cell_angles(self, state: Floats, condition: Condition | None = None) -> Floats:
        """Those of the bus voltages, with NaN at a dead bus."""
        return (self.system if condition is None else self.system_in(condition)).bus_angles(state)

    def loop_wiring(self, condition: Condition) -> tuple[Network, Bools] | None:
        return (self._bus_network, condition.buses.conducting) if isinstance(condition, GridCondition) else None

    @cached_property
    def _bus_network(self) -> Network:
        topology = self.origin.bus_topology
        return Network(topology.names, topology.lines, circuit=topology.circuit)

    def power_flow_of(self, state: Floats) -> tuple[Complexes, float]:
        """The bus voltages in a locked state of the intact grid, and their mismatch in the power flow equations."""
        given = self._injections(state)
        return given.phasors, power_mismatch(self.origin.point, self.origin.machines, given)

    def _injections(self, state: Floats) -> DeviceOutputs:
        raise NotImplementedError

    def labels(self) -> dict[str, tuple[str, list[str], str]]:
        if not self._describes_grid:
            return {}
        start, end, circuit = ([row[column] for row in self.branches()] for column in range(3))
        return {
            "bus": ("bus", self.grid.buses.name.tolist(), "name of the bus"),
            "branch_from": ("branch", start, "bus at the start of the branch"),
            "branch_to": ("branch", end, "bus at the end of the branch"),
            "branch_circuit": ("branch", circuit, "name among parallel branches"),
        }


def bus_loops(board: Switchboard) -> Buses | None:
    """None where the network's own cycles are all that there is."""
    return board.loops if isinstance(board, ReducedSwitchboard) else None
