"""Admittances of branches and the bus admittance matrix, per unit on the system base."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from swingsim._base.arrays import Bools, Complexes, Ints
from swingsim._grid.case.case import Case
from swingsim._grid.case.tables import Branches


class TwoPorts(NamedTuple):
    """The currents into each branch: ``I_from = ff·V_from + ft·V_to`` and ``I_to = tf·V_from + tt·V_to``."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes


def two_ports(branches: Branches) -> TwoPorts:
    """The admittances of every branch, in service or not, with its charging and its end shunts."""
    series = 1 / branches.impedance
    own = series + 0.5j * branches.charging
    ratio = branches.tap * np.exp(1j * branches.shift)
    return TwoPorts(
        ff=own / branches.tap**2 + branches.from_shunt,
        ft=-series / ratio.conj(),
        tf=-series / ratio,
        tt=own + branches.to_shunt,
    )


def bus_admittance(grid: Case, closed: Bools | None = None, ports: TwoPorts | None = None) -> sparse.csr_array:
    """The matrix Y of ``I = Y V``, from branches and shunts, without loads and machines.

    Args:
        closed: Which branches conduct, shape (branch,). By default, those in service.
        ports: Those of all branches, where a fault has changed them.
    """
    closed = grid.branches.in_service if closed is None else closed
    branches = grid.branches.take(closed)
    own = two_ports(branches) if ports is None else [port[closed] for port in ports]
    shunts = grid.shunts.take(grid.shunts.in_service)
    start, end, every = branches.from_bus, branches.to_bus, np.arange(len(grid.buses))
    values = np.concatenate([*own, sum_by_bus(grid, shunts.bus, shunts.admittance)])
    rows, columns = np.concatenate([start, start, end, end, every]), np.concatenate([start, end, start, end, every])
    return sparse.coo_array((values, (rows, columns)), shape=(len(every), len(every))).tocsr()


def branch_powers(branches: Branches, phasors: Complexes) -> tuple[Complexes, Complexes]:
    """The complex power into each branch at its from end and at its to end, given the bus voltages."""
    ports = two_ports(branches)
    start, end = phasors[branches.from_bus], phasors[branches.to_bus]
    return start * (ports.ff * start + ports.ft * end).conj(), end * (ports.tf * start + ports.tt * end).conj()


def sum_by_bus(grid: Case, buses: Ints, values: Complexes) -> Complexes:
    """The sum at each bus, shape (bus,), of values that belong to elements at the bus rows `buses`."""
    total = np.zeros(len(grid.buses), np.complex128)
    np.add.at(total, buses, values)
    return total
