"""The structure-preserving model of Bergen and Hill (1981), with losses: every bus stays a node."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from swingsim._base.arguments import number
from swingsim._base.arrays import Complexes, Floats
from swingsim._base.errors import InputError, counted, listing
from swingsim._events.events import Fault, LineFault, faulted_end
from swingsim._events.switchboard import Disturbances, NetworkChange, Readings, by_place, line_readings
from swingsim._grid.case.admittance import two_ports
from swingsim._grid.case.case import Case
from swingsim._grid.case.islands import require_one_island
from swingsim._grid.dynamics.circuit import Connectivity, consumption, demand
from swingsim._grid.dynamics.compensation import Compensation, relaxation
from swingsim._grid.dynamics.loading import GridLoading
from swingsim._grid.dynamics.machines import Machines, machines, require_machines
from swingsim._grid.dynamics.model import (
    GridNetwork,
    Origin,
    at_rest,
    coupling_of,
    describes_grid,
    line_values,
    origin_of,
    rotor_angles,
)
from swingsim._grid.dynamics.port_circuit import Switched
from swingsim._grid.dynamics.switchboard import GridCondition, GridSwitchboard
from swingsim._grid.power_flow.solution import OperatingPoint, operating_point
from swingsim._network.parameters import Parameters
from swingsim._systems.buses import Buses
from swingsim._systems.lines import outflow
from swingsim._systems.system import System
from swingsim._systems.systems import system_on_lines

if TYPE_CHECKING:
    import xarray as xr

# A bus with no load needs some damping to be a node. It gets that of this share of the average load.
_LEAST_LOAD = 0.01


def structure_preserving(
    grid: Case, *, power_flow: "xr.Dataset | None" = None, load_damping: float = 1.0
) -> GridNetwork:
    """A node of first order for each bus, and behind its impedance one with inertia for each machine.

    Voltage magnitudes keep their values in the power flow, except while a fault is on.

    Args:
        load_damping: The percent by which a load grows for one percent of frequency.
    """
    require_one_island(grid, "the structure-preserving model")
    return structure_preserving_at(
        require_machines(operating_point(grid, power_flow)), number("load_damping", load_damping, above=0)
    )


def structure_preserving_at(point: OperatingPoint, load_damping: float) -> GridNetwork:
    units, grid = machines(point), point.grid
    plain = _Plain.of(point, units, load_damping)
    model, relaxed = plain.model, relaxation(plain.model, plain.rest)
    names = np.array([*grid.buses.name.tolist(), *units.names])
    network = GridNetwork(
        names.tolist(),
        names[model.source.reshape(2, -1).T],
        circuit=[*grid.branches.circuit.tolist(), *["1"] * len(units.names)],
        inertia=model.inertia,
        damping=model.damping * relaxed.damping_factor,
        fixed=model.fixed,
        name=grid.name,
        **line_values(model.coupling * relaxed.sign[model.source], model.frustration),
    )
    origin = {
        "model": "structure-preserving",
        "options": {"load_damping": load_damping},
        "switchboard": _BusSwitchboard,
        "system": _system,
    }
    loading = partial(_BusLoading, sign=relaxed.sign)
    return at_rest(
        network, plain.rest, notes=_notes(relaxed, names), loading=loading, point=point, machines=units, **origin
    )


def _system(network: GridNetwork) -> System:
    origin = origin_of(network)
    system = system_on_lines(network, origin.rest, network.grid.base_hz)
    if describes_grid(network):
        system.buses = _buses(origin, origin.circuit.intact, origin.point.voltage)
    return system


def _buses(origin: Origin, switched: Switched, voltage: Floats) -> Buses:
    """The buses have the magnitudes `voltage`, and their nodes come before those of the machines."""
    generation = switched.generation()
    generation = generation._replace(input=len(voltage) + generation.input)
    return replace(origin.buses(switched), voltages=partial(_held_voltages, voltage), generation=generation)


def _held_voltages(voltage: Floats, turns: Complexes) -> Complexes:
    return voltage * turns[..., : len(voltage)]


class _Plain(NamedTuple):
    """The model as the circuit gives it. An arc carries V_i² own + V_i V_j Re(conj(mutual) exp(ix))."""

    model: Parameters
    rest: Floats
    voltage: Floats
    own: Floats
    mutual: Complexes

    @staticmethod
    def of(point: OperatingPoint, units: Machines, load_damping: float) -> "_Plain":
        grid, ports, link = point.grid, two_ports(point.grid.branches), 1 / units.impedance
        none = np.zeros(len(grid.buses))
        start = np.concatenate([grid.branches.from_bus, len(none) + np.arange(len(link))])
        end = np.concatenate([grid.branches.to_bus, units.bus])
        source, target = np.concatenate([start, end]), np.concatenate([end, start])
        voltage = np.concatenate([point.voltage, np.abs(units.emf)])
        mutual = np.concatenate([ports.ft, -link, ports.tf, -link])
        # A series capacitor gets a negative coupling, rather than a frustration near π.
        sign = np.tile(np.where(np.concatenate([grid.branches.impedance, units.impedance]).imag < 0, -1.0, 1.0), 2)
        coupling, frustration = coupling_of(sign * voltage[source] * voltage[target] * mutual)
        load = np.maximum(consumption(point).real, 0)
        load = np.maximum(load, _LEAST_LOAD * (load.mean() or np.abs(units.power).sum() / len(load) or 1.0))
        inertia = np.concatenate([none, units.inertia])
        damping = np.concatenate([load_damping * load / (2 * np.pi * grid.base_hz), units.damping])
        fixed = np.concatenate([none > 0, units.inertia == 0])
        model = Parameters(
            source, target, sign * coupling, frustration, np.zeros(len(voltage)), inertia, damping, fixed
        )
        rest = np.concatenate([point.theta, rotor_angles(point, units)])
        return _Plain(model, rest, voltage, np.concatenate([ports.ff, link, ports.tt, link]).real, mutual)

    def at_no_angle(self, voltage: Floats) -> Floats:
        """The flow of each arc when its ends are in phase. The model's h leaves it out, and its P takes it in."""
        near, far = voltage[self.model.source], voltage[self.model.target]
        return near * (near * self.own + far * self.mutual.real)


def _notes(relaxed: Compensation, names: np.ndarray) -> tuple[str, ...]:
    notes = []
    if len(turned := names[relaxed.sign < 0]):
        notes.append(
            f"Negative reactance would drive {counted(len(turned), 'bus', 'buses')} away from balance, so the sign of "
            f"power and coupling is reversed there, which keeps each balance as it is: {listing(turned, 5)}."
        )
    return (*notes, *_instability(relaxed))


def _instability(relaxed: Compensation) -> tuple[str, ...]:
    text = (
        "Negative reactance leaves the bus angles unstable in the structure-preserving model, so what follows an event "
        "may be an artefact. Use the classical model."
    )
    return () if relaxed.stable else (text,)


class _BusLoading(GridLoading):
    notes = (
        "The structure-preserving model holds every bus voltage, which errs both ways: it hides voltage collapse, and "
        "with series capacitors it can understate what a line carries. Check limits with the classical model, and "
        "with power flows of the scaled case.",
    )


class _BusSwitchboard(GridSwitchboard):
    fault_notes = (
        "The structure-preserving model holds every bus voltage once a fault clears, which errs both ways: it can ride "
        "through far longer faults than the grid would, or only shorter ones, and it depends on how lines are cut into "
        "sections. For faults and clearing times use the classical or the detailed model.",
    )

    def __init__(self, network: GridNetwork) -> None:
        super().__init__(network)
        self._plain = _Plain.of(self.origin.point, self.origin.machines, **self.origin.options)
        self._relaxed = relaxation(self._plain.model, self._plain.rest)
        tuned, made = (self._relaxed.damping_factor != 1) | (self._relaxed.sign < 0), self.origin.intact
        if network.inertia[tuned].any() or not np.allclose(network.damping[tuned], made.damping[tuned], atol=0):
            self.notes += (
                "The buses next to negative reactance were given other inertia or damping, which may make them "
                "unstable where the grid is not. Replace these values at the machines only.",
            )

    def _check_fault(self, fault: Fault) -> None:
        if fault.resistance or (isinstance(fault, LineFault) and faulted_end(fault) is None):
            what = "a fault resistance" if fault.resistance else "a fault between the ends of a line"
            raise InputError(
                f"the structure-preserving model has no voltages that could follow {what}. Use the classical or the "
                "detailed model."
            )

    def _grid_condition(self, disturbances: Disturbances, connectivity: Connectivity) -> GridCondition:
        plain, model, point = self._plain, self._plain.model, self.origin.point
        in_service = np.concatenate([connectivity.fed, connectivity.running])
        closed = np.concatenate([connectivity.closed, connectivity.running])
        carries = np.tile(closed, 2) & in_service[model.source]
        relaxed = self._relaxed
        if not carries.all():
            relaxed = relaxation(model._replace(coupling=model.coupling * carries), plain.rest)
        sag, switched = np.ones(len(in_service)), self.origin.circuit.after(connectivity, disturbances)
        if disturbances.faults:
            during = switched.voltages(np.exp(1j * np.angle(self.origin.machines.emf)))
            sag[~self.machines] = np.abs(during) / point.voltage
        # What a node gives to the network is its P plus the flows at no angle. At a bus that goes with the voltage².
        constant = carries * plain.at_no_angle(sag * plain.voltage)
        given = outflow(model, plain.at_no_angle(plain.voltage)) + by_place(disturbances.power, len(sag)).real
        given[~self.machines] -= (demand(point, disturbances) - point.load).real
        turn = relaxed.sign * self._relaxed.sign
        unused = ("Reactive load has no effect where voltages are held, as in the structure-preserving model.",)
        return GridCondition(
            closed=closed,
            in_service=in_service,
            island=np.concatenate([connectivity.island, self._machine_islands(connectivity)]),
            faulted=bool(disturbances.faults),
            change=NetworkChange(
                coupling_factor=carries * (turn * sag)[model.source] * sag[model.target],
                power_factor=in_service * turn * sag**2,
                power_term=in_service * relaxed.sign * (sag**2 * given - outflow(model, constant)),
                damping_factor=relaxed.damping_factor / self._relaxed.damping_factor,
            ),
            buses=_buses(self.origin, switched, (in_service * sag * plain.voltage)[~self.machines]),
            meters=partial(self._meters, relaxed.sign[model.source], constant),
            warnings=self._blackout(disturbances, connectivity)
            + _instability(relaxed)
            + unused * any(load.imag for _, load in disturbances.load),
        )

    def _meters(self, sign: Floats, constant: Floats, system: System, state: Floats) -> Readings:
        readings = line_readings(sign * system.flows(state) + constant)
        return readings | {
            "losses": (readings["flow"] + readings["flow_back"])[:, : len(self.grid.branches)].sum(axis=1)
        }
