"""The classical model: machines as constant voltages behind impedances, with every bus reduced away."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from swingsim._base.arrays import Complexes, Floats
from swingsim._base.errors import InputError
from swingsim._base.limits import MAX_LINES, require_at_most, require_memory
from swingsim._events.switchboard import Disturbances, NetworkChange, Readings, by_place, line_readings
from swingsim._grid.case.case import Case
from swingsim._grid.case.islands import require_one_island
from swingsim._grid.dynamics.circuit import Connectivity
from swingsim._grid.dynamics.loading import GridLoading
from swingsim._grid.dynamics.locked_flow import DeviceOutputs
from swingsim._grid.dynamics.machines import machines, require_machines
from swingsim._grid.dynamics.model import (
    GridNetwork,
    at_rest,
    classical_circuit,
    coupling_of,
    describes_grid,
    line_values,
    origin_of,
    rotor_angles,
)
from swingsim._grid.dynamics.reduced_switchboard import RECORDED, ReducedSwitchboard
from swingsim._grid.dynamics.switchboard import GridCondition
from swingsim._grid.power_flow.solution import OperatingPoint, operating_point
from swingsim._network.loading import injection_of
from swingsim._network.network import parameters_of, topology_of
from swingsim._network.parameters import Parameters
from swingsim._systems.system import System
from swingsim._systems.systems import system_on_lines

if TYPE_CHECKING:
    import xarray as xr

_OTHER_MODEL = "Use the structure-preserving model."
_LOADS_SAG = (
    "In the classical model the load factor scales admittances, which draw less as their voltages sag, and the "
    "machines' internal voltages stay as they are. A voltage collapse may come sooner."
)
_LOADS_STAY = "The couplings were replaced, and the loads were part of them. So only the generation is scaled."


def classical(grid: Case, *, power_flow: "xr.Dataset | None" = None) -> GridNetwork:
    """One node for each machine, and a line between every two.

    With G + jB the admittance matrix reduced to the machines' internal voltages E,

        a_ij = E_i E_j |G_ij + jB_ij|,   φ_ij = atan2(−G_ij, B_ij),   P_i = P_m,i − Σ_j E_i E_j G_ij
    """
    require_one_island(grid, "the classical model")
    return classical_at(require_machines(operating_point(grid, power_flow)))


def classical_at(point: OperatingPoint) -> GridNetwork:
    units, grid = machines(point), point.grid
    count = len(units.names)
    if count < 2:
        raise InputError(
            f"{grid.name} has one synchronous machine, and the classical model needs two to swing. {_OTHER_MODEL}"
        )
    require_at_most(count * (count - 1) / 2, MAX_LINES, "pairs of machines", _OTHER_MODEL)
    require_memory(300 * count**2, "the classical model", _OTHER_MODEL)
    transfer = classical_circuit(point, units).intact.dense_transfer()
    start, end = np.triu_indices(count, 1)
    coupling, frustration = coupling_of(np.concatenate([transfer[start, end], transfer[end, start]]))
    network = GridNetwork(
        units.names,
        np.array(units.names)[np.column_stack([start, end])],
        inertia=units.inertia,
        damping=units.damping,
        fixed=units.inertia == 0,
        name=grid.name,
        **line_values(np.maximum(coupling, np.finfo(float).tiny), frustration),
    )
    origin = {
        "model": "classical",
        "options": {},
        "point": point,
        "machines": units,
        "switchboard": _ClassicalSwitchboard,
        "system": _system,
    }
    return at_rest(network, rotor_angles(point, units), notes=(), loading=_ClassicalLoading, **origin)


def _system(network: GridNetwork) -> System:
    origin = origin_of(network)
    system = system_on_lines(network, origin.rest, network.grid.base_hz)
    if describes_grid(network):
        system.reduced, system.buses = True, origin.buses(origin.circuit.intact)
    return system


class _ClassicalLoading(GridLoading):
    """The loads are admittances, so each load factor reduces the circuit again."""

    def __init__(self, network: GridNetwork) -> None:
        super().__init__(network)
        self.moves_lines = describes_grid(network)
        if self.origin.point.load.any():
            self.notes = (_LOADS_SAG if self.moves_lines else _LOADS_STAY,)

    def parameters_at(self, load: float) -> Parameters:
        parameters = super().parameters_at(load)
        if not self.moves_lines or load == 1:
            return parameters
        transfer = self._transfer(load)
        coupling, frustration = coupling_of(transfer[parameters.source, parameters.target])
        power = parameters.power - transfer.real.sum(axis=1) + self._drawn
        coupling = np.maximum(coupling, np.finfo(float).tiny)
        return parameters._replace(coupling=coupling, frustration=frustration, power=power)

    @cached_property
    def _drawn(self) -> Floats:
        return self._transfer(1.0).real.sum(axis=1)

    def _transfer(self, load: float) -> Complexes:
        return classical_circuit(*self.scaled(load)).intact.dense_transfer()


class _ClassicalSwitchboard(ReducedSwitchboard):
    @cached_property
    def _drawn(self) -> Floats:
        return self.origin.circuit.intact.dense_transfer().real.sum(axis=1)

    def _grid_condition(self, disturbances: Disturbances, connectivity: Connectivity) -> GridCondition:
        topology, before = topology_of(self.network), parameters_of(self.network)
        switched = self.origin.circuit.after(connectivity, disturbances)
        transfer = switched.dense_transfer()
        island = self._machine_islands(connectivity)
        coupling, frustration = coupling_of(transfer[topology.source, topology.target])
        drawn = transfer.real.sum(axis=1) - self._drawn
        return GridCondition(
            closed=island[topology.start] == island[topology.end],
            in_service=connectivity.running,
            island=np.unique(island, return_inverse=True)[1],
            change=NetworkChange(
                coupling_factor=0.0,
                coupling_term=coupling,
                frustration_term=frustration - before.frustration,
                power_factor=connectivity.running.astype(float),
                power_term=connectivity.running * (by_place(disturbances.power, len(island)).real - drawn),
            ),
            buses=self.origin.buses(switched),
            meters=_meters,
            warnings=self._blackout(disturbances, connectivity),
        )

    def _injections(self, state: Floats) -> DeviceOutputs:
        network, layout = self.network, self.system.layout
        turn, power = (
            np.exp(1j * state[layout.theta]),
            injection_of(network) - network.damping * state[layout.frequency],
        )
        emf = np.abs(self.origin.machines.emf) * turn
        return DeviceOutputs(self.origin.circuit.intact.voltages(turn), emf, np.where(network.fixed, np.nan, power))


def _meters(system: System, state: Floats) -> Readings:
    return line_readings(system.flows(state)) | system.observe(state, RECORDED)
