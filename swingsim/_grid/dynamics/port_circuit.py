"""The linear circuit of a grid between its ports. It is factorised once, and an event is a correction of low rank."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from swingsim._base.arrays import Bools, Complexes, Floats, Ints
from swingsim._base.errors import SolverError
from swingsim._events.disturbances import Disturbances
from swingsim._events.switchboard import all_but, by_place
from swingsim._grid.case.admittance import bus_admittance, sum_by_bus, two_ports
from swingsim._grid.dynamics.circuit import Connectivity, fault_admittance, faulted_ports
from swingsim._grid.power_flow.solution import OperatingPoint
from swingsim._systems.buses import Generation
from swingsim._systems.ports import SparseTransfer
from swingsim._systems.sparse import Reduction, SparseMatrix, reduction

# Events that touch more buses than this get factors of their own.
_MOST_RANK = 32
# Ranks are padded to a multiple of this, so that most events give arrays of one shape, and share their machine code.
_RANK_STEP = 4
_DENSE_ENTRIES = 2**16


class Attachments(NamedTuple):
    """Each port feeds its bus the current gain·input − admittance·V, and has the output direct·input + sense·V."""

    bus: Ints
    gain: Complexes
    admittance: Complexes
    sense: Complexes
    direct: Complexes
    generates: Bools  # whether it counts as generation

    @staticmethod
    def of_sources(bus: Ints, impedance: Complexes, emf: Floats, output: Floats) -> "Attachments":
        """Voltages behind impedances: `emf` for a unit of input, and `output` for a unit of current."""
        y = 1 / impedance
        return Attachments(bus, y * emf, y, -y * output, y * emf * output, np.ones(len(bus), bool))


class Circuit:
    """The branches and shunts, the loads less `other_output` as admittances, and the `ports`."""

    def __init__(self, point: OperatingPoint, ports: Attachments, other_output: Complexes) -> None:
        self.point, self.ports, self.other_output = point, ports, other_output
        self.branches = np.array(two_ports(point.grid.branches))

    @cached_property
    def factors(self) -> "Factors":
        point, ports = self.point, self.ports
        to_ground = (point.load - self.other_output).conj() / point.voltage**2
        to_ground += sum_by_bus(point.grid, ports.bus, ports.admittance)
        return Factors(sparse.csr_array(bus_admittance(point.grid) + sparse.diags_array(to_ground)), ports.bus)

    @cached_property
    def intact(self) -> "Switched":
        closed, fed = np.ones(len(self.point.grid.branches), bool), np.ones(len(self.point.voltage), bool)
        return Switched(self, closed, fed, np.ones(len(self.ports.bus), bool), Disturbances())

    def after(self, connectivity: Connectivity, disturbances: Disturbances) -> "Switched":
        """`connectivity.running` is for the first ports. All others stay."""
        if disturbances._replace(power=(), voltage=()) == Disturbances():
            return self.intact
        running = np.r_[connectivity.running, np.ones(len(self.ports.bus) - len(connectivity.running), bool)]
        return Switched(self, connectivity.closed, connectivity.fed, running, disturbances)


class Factors:
    """Those of an admittance matrix, with ports at the `buses`."""

    def __init__(self, matrix: sparse.csr_array, buses: Ints) -> None:
        self.matrix, self.buses = matrix, buses
        self.feed = sparse.csr_array((np.ones(len(buses), complex), (buses, np.arange(len(buses)))), self._shape)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Factors, (self.matrix, self.buses)

    @property
    def _shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], len(self.buses)

    @cached_property
    def _lu(self) -> "sparse.linalg.SuperLU":
        from scipy.sparse.linalg import splu

        try:
            return splu(self.matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
        except RuntimeError:
            raise _resonance() from None

    def impedances(self, buses: Ints, *, transposed: bool = False) -> Complexes:
        """Some columns of the inverse, (bus, column), or of its transpose."""
        units = np.zeros((self.matrix.shape[0], len(buses)), complex, order="F")
        units[buses, np.arange(len(buses))] = 1
        return self._lu.solve(units, "T" if transposed else "N")

    def voltages(self, currents: Complexes) -> Complexes:
        """(..., bus) for currents (..., port)."""
        if math.prod(self._shape) <= _DENSE_ENTRIES:
            return currents @ self._response.T
        _, feed, factors, _ = self.sparse_form
        return np.asarray(factors.solve(feed.times(currents)))[..., np.argsort(self._reduction[1])]

    @cached_property
    def _response(self) -> Complexes:
        return self.impedances(self.buses)

    @cached_property
    def among_ports(self) -> Complexes:
        parts = np.array_split(self.buses, min(len(self.buses), 1 + math.prod(self._shape) // (8 * _DENSE_ENTRIES)))
        return np.hstack([self.impedances(some)[self.buses] for some in parts])

    @cached_property
    def _reduction(self) -> tuple[Reduction, Ints]:
        return reduction(self.matrix)

    @cached_property
    def sparse_form(self) -> tuple[SparseMatrix, SparseMatrix, Reduction, SparseMatrix]:
        factors, order = self._reduction
        feed, matrix = self.feed[order], self.matrix[order][:, order]
        return SparseMatrix.of(matrix), SparseMatrix.of(feed), factors, SparseMatrix.of(feed.T)


class Switched:
    """A circuit after events. A port is `live` if it is `running`, at a bus that is `fed`.

    Attributes:
        branches: (4, branch), as `Buses.ports`.
        conducting: The branches that are closed, and have no fault inside.
    """

    def __init__(self, circuit: Circuit, closed: Bools, fed: Bools, running: Bools, disturbances: Disturbances) -> None:
        self._circuit, self._fed, self._running, self._disturbances = circuit, fed, running, disturbances
        self.live = running & fed[circuit.ports.bus]
        self.conducting = closed & all_but(frozenset(fault.line for fault in disturbances.inner_faults), len(closed))
        faulted = disturbances.inner_faults and faulted_ports(circuit.point.grid, disturbances)
        self.branches = closed * (np.array(faulted) if faulted else circuit.branches)
        by_port = circuit.ports.gain, circuit.ports.sense, circuit.ports.direct
        self._gain, self._sense, self._direct = by_port if self.live.all() else (self.live * own for own in by_port)

    def voltages(self, inputs: Complexes) -> Complexes:
        """(..., bus) for inputs (..., port)."""
        (factors, left, right), currents = self._correction, self._gain * inputs
        voltages = factors.voltages(currents)
        if len(right):
            voltages += currents @ right.T @ left.T
        return voltages if self._fed.all() else voltages * self._fed

    def dense_transfer(self) -> Complexes:
        """(port, port), from inputs to outputs."""
        factors, left, right = self._correction
        transfer = self._sense[:, None] * (factors.among_ports + left[factors.buses] @ right) * self._gain
        transfer.flat[:: len(transfer) + 1] += self._direct
        return transfer

    def sparse_transfer(self) -> SparseTransfer:
        factors, left, right = self._correction
        spare = (0, -len(right) % _RANK_STEP if len(right) else _RANK_STEP)
        low_rank = np.pad(left[factors.buses], ((0, 0), spare)), np.pad(right, (spare, (0, 0)))
        return SparseTransfer(*factors.sparse_form, *low_rank, self._gain, self._sense, self._direct)

    def generation(self) -> Generation:
        point, ports = self._circuit.point, self._circuit.ports
        own = np.flatnonzero(ports.generates & self.live)
        admittance = sum_by_bus(point.grid, ports.bus[own], ports.admittance[own])
        admittance -= self._circuit.other_output.conj() / point.voltage**2
        return Generation(ports.bus[own], own, ports.gain[own], admittance)

    @cached_property
    def _correction(self) -> tuple[Factors, Complexes, Complexes]:
        """Factors, and the `left` (bus, rank) and `right` (rank, port) whose product adds to their impedances.

        By Woodbury's identity, a change D among a few buses takes Z (1 + D Z)⁻¹ D Z from the impedances Z.
        """
        factors, (rows, columns, values) = self._circuit.factors, self._change()
        buses, places = np.unique(np.r_[rows, columns], return_inverse=True)
        if len(buses) > _MOST_RANK:
            change = sparse.csr_array((values, (rows, columns)), factors.matrix.shape)
            factors, buses = Factors(sparse.csr_array(factors.matrix + change), factors.buses), buses[:0]
        if not len(buses):
            return factors, np.zeros((len(self._fed), 0), complex), np.zeros((0, len(self.live)), complex)
        among, left = np.zeros((len(buses),) * 2, complex), factors.impedances(buses)
        np.add.at(among, tuple(places.reshape(2, -1)), values)
        try:
            weights = np.linalg.solve(np.eye(len(buses)) + among @ left[buses], -among)
        except np.linalg.LinAlgError:
            raise _resonance() from None
        return factors, left, weights @ factors.impedances(buses, transposed=True)[factors.buses].T

    def _change(self) -> tuple[Ints, Ints, Complexes]:
        """The rows, columns and values of what the events add to the admittance matrix."""
        point, ports, ends = self._circuit.point, self._circuit.ports, self._circuit.point.grid.branches
        to_ground = by_place(self._disturbances.load, len(self._fed)).conj() / point.grid.base_mva / point.voltage**2
        np.subtract.at(to_ground, ports.bus[~self._running], ports.admittance[~self._running])
        for bus, impedance in self._disturbances.faults:
            to_ground[bus] += fault_admittance(impedance)
        changed = np.flatnonzero(~self.conducting)
        start, end = ends.from_bus[changed], ends.to_bus[changed]
        # A part that nothing feeds may have no path to ground, so it gets one where it was cut off.
        cut = np.r_[start, end, ports.bus[~self._running]]
        to_ground[cut] += ~self._fed[cut]
        buses = np.flatnonzero(to_ground)
        values = np.r_[(self.branches[:, changed] - self._circuit.branches[:, changed]).ravel(), to_ground[buses]]
        return np.r_[start, start, end, end, buses], np.r_[start, end, start, end, buses], values


def _resonance() -> SolverError:
    return SolverError("the circuit of the grid is in resonance, so it has no voltages.")
