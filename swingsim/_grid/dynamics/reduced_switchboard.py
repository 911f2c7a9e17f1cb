"""What the switchboards of the classical and the detailed model share: their view of the real buses and branches."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats
from swingsim._events.switchboard import Condition, Disturbances, Readings, Switchboard, all_but
from swingsim._grid.dynamics.circuit import faulted_ports
from swingsim._grid.dynamics.locked_flow import DeviceOutputs, power_mismatch
from swingsim._grid.dynamics.loops import BusLoops, bus_angles
from swingsim._grid.dynamics.switchboard import GridSwitchboard
from swingsim._network.network import Network


class ReducedSwitchboard(GridSwitchboard):
    """That of a model whose only nodes are machines. Its meters read the real buses and branches."""

    has_real_loops = False

    @cached_property
    def loops(self) -> BusLoops | None:
        return BusLoops(self.grid) if self._describes_grid else None

    def cell_angles(self, state: Floats, condition: Condition | None = None) -> Floats:
        """Those of the bus voltages, with NaN at a dead bus."""
        if self.loops is None:
            return super().cell_angles(state)
        condition = condition or self.condition(Disturbances())
        assert condition.bus_voltages is not None
        return bus_angles(condition.bus_voltages @ self._inputs(condition, state))

    def loop_wiring(self, condition: Condition) -> tuple[Network, Bools] | None:
        return (
            None if self.loops is None or condition.conducting is None else (self.loops.network, condition.conducting)
        )

    def power_flow_of(self, state: Floats) -> tuple[Complexes, float]:
        """The bus voltages in a locked state of the intact grid, and their mismatch in the power flow equations."""
        given = self._injections(state)
        return given.phasors, power_mismatch(self.origin.point, self.origin.machines, given)

    def _inputs(self, condition: Condition, state: Floats) -> Complexes:
        """What drives the reduced circuit in a state."""
        raise NotImplementedError

    def _injections(self, state: Floats) -> DeviceOutputs:
        raise NotImplementedError

    def _condition(self, disturbances: Disturbances) -> Condition:
        condition = super()._condition(disturbances)
        broken = disturbances.opened | {fault.line for fault in disturbances.inner_faults}
        return (
            replace(condition, conducting=all_but(broken, len(self.grid.branches)))
            if self._describes_grid
            else condition
        )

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

    def _branch_readings(self, phasors: Complexes, disturbances: Disturbances) -> Readings:
        """For bus voltages (time, bus)."""
        ports, branches = faulted_ports(self.grid, disturbances), self.grid.branches
        closed = all_but(disturbances.opened, len(branches))
        start, end = phasors[:, branches.from_bus], phasors[:, branches.to_bus]
        forth = closed * (start.conj() * (ports.ff * start + ports.ft * end)).real
        back = closed * (end.conj() * (ports.tf * start + ports.tt * end)).real
        real = {"branch_flow": forth, "branch_flow_back": back, "losses": (forth + back).sum(axis=1)}
        return real | {"voltage": np.abs(phasors), "phasors": phasors}


def bus_loops(board: Switchboard) -> BusLoops | None:
    """None where the network's own cycles are all that there is."""
    return board.loops if isinstance(board, ReducedSwitchboard) else None
