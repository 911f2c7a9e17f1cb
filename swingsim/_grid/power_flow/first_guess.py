"""Voltages from which to start a power flow. Each function takes an energized grid and gives magnitudes and angles."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from swingsim._base.arrays import Floats
from swingsim._grid.case.admittance import bus_admittance, sum_by_bus
from swingsim._grid.case.case import Case


def stored_voltages(live: Case) -> tuple[Floats, Floats]:
    """The voltages of the file.

    Star points are computed from their neighbours. Files often leave them at 1∠0°, and across a very short leg that
    error is enough to send Newton's method to a solution of collapsed voltage.
    """
    buses = live.buses
    voltage, theta = np.where(buses.voltage > 0, buses.voltage, 1.0), buses.theta.copy()
    if buses.star.any():
        admittance = bus_admittance(live)
        inflow, own = admittance @ np.where(buses.star, 0, voltage * np.exp(1j * theta)), admittance.diagonal()
        stars = buses.star & (inflow != 0) & (own != 0)
        balanced = -inflow[stars] / own[stars]
        voltage[stars] = abs(balanced)
        theta[stars] += np.angle(balanced * np.exp(-1j * theta[stars]))
    return voltage, theta


def linear_estimate(live: Case) -> tuple[Floats, Floats]:
    """Unit voltages at the angles of a DC power flow, with the phase shifts, and with the losses spread evenly."""
    branches, size, free = live.branches, len(live.buses), live.buses.kind != "slack"
    rows = np.tile(np.arange(len(branches)), 2)
    entries = (np.repeat([1.0, -1.0], len(branches)), (rows, np.concatenate([branches.from_bus, branches.to_bus])))
    incidence = sparse.csc_array(entries, shape=(len(branches), size))
    weight = 1 / abs(branches.impedance)
    load = sum_by_bus(live, live.loads.bus, live.loads.nominal)
    power = (sum_by_bus(live, live.generators.bus, live.generators.power) - load).real
    # A surplus of more than a twentieth is not losses. It means that the slack's stored output is stale.
    if 0 < power.sum() < 0.05 * abs(load.real).sum():
        power -= power.mean()
    theta = np.where(free, 0.0, live.buses.theta)
    laplacian = incidence[:, free].T @ sparse.diags_array(weight) @ incidence[:, free]
    pull = power + incidence.T @ (weight * (branches.shift - incidence @ theta))
    try:
        theta[free] = splu(laplacian.tocsc()).solve(pull[free])
    except RuntimeError:  # impedances so unlike that the matrix is singular in floating point
        theta = live.buses.theta.copy()
    return np.ones(size), theta
