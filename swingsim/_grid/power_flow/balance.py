"""The power balance of the buses of an energized grid, and the Newton step that restores it."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from swingsim._base.arrays import Bools, Complexes, Floats
from swingsim._grid.case.admittance import bus_admittance, sum_by_bus
from swingsim._grid.case.case import Case

TOLERANCE = 1e-10
_HALVINGS = 10
# Files give voltages to four or five decimals.
STORED_ROUNDING = 1e-4
# They round their powers too, and that much is neither a mismatch nor worth a warning.
POWER_ROUNDING = 2e-3


class BusBalance:
    """The power balance at every bus. Angles are unknown off the slack buses, and magnitudes at the "pq" buses."""

    def __init__(self, live: Case) -> None:
        loads = live.loads
        self.admittance = bus_admittance(live)
        self.generation = sum_by_bus(live, live.generators.bus, live.generators.power)
        self.load_terms = [sum_by_bus(live, loads.bus, term) for term in (loads.power, loads.current, loads.admittance)]
        self.free_angle, self.free_magnitude = live.buses.kind != "slack", live.buses.kind == "pq"
        # Next to a very short branch, rounding alone leaves a mismatch in proportion to its admittance.
        self.stiffness = abs(self.admittance).sum(axis=1)
        self.tolerance = TOLERANCE + 8 * np.finfo(float).eps * self.stiffness

    def load(self, voltage: Floats) -> Complexes:
        constant, linear, square = self.load_terms
        return constant + voltage * (linear + voltage * square)

    def shortfall(self, voltage: Floats, theta: Floats) -> Complexes:
        """What each bus needs beyond the stored output of its generators."""
        phasors = voltage * np.exp(1j * theta)
        return phasors * (self.admittance @ phasors).conj() + self.load(voltage) - self.generation

    def mismatch(self, voltage: Floats, theta: Floats) -> Complexes:
        """The part of the shortfall that no generator is free to cover."""
        shortfall = self.shortfall(voltage, theta)
        return shortfall.real * self.free_angle + 1j * shortfall.imag * self.free_magnitude

    def is_met(self, voltage: Floats, theta: Floats) -> bool:
        # A bus without load also balances at zero voltage. Asking that its current balance rules that out.
        return bool((abs(self.mismatch(voltage, theta)) <= self.tolerance * np.minimum(voltage, 1)).all())

    def step(self, voltage: Floats, theta: Floats) -> tuple[Floats, Floats] | None:
        """The next voltages, or None when no step along Newton's direction lowers the mismatch."""
        mismatch = self.mismatch(voltage, theta)
        residual = np.concatenate([mismatch.real[self.free_angle], mismatch.imag[self.free_magnitude]])
        try:
            change = splu(self._jacobian(voltage, theta)).solve(-residual)
        except RuntimeError:
            return None
        theta_change, voltage_change = np.zeros_like(theta), np.zeros_like(voltage)
        theta_change[self.free_angle], voltage_change[self.free_magnitude] = np.split(change, [self.free_angle.sum()])
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = voltage + length * voltage_change, theta + length * theta_change
            if (trial[0] > 0).all() and np.linalg.norm(self.mismatch(*trial)) < np.linalg.norm(mismatch):
                return trial
        return None

    def _jacobian(self, voltage: Floats, theta: Floats) -> sparse.csc_array:
        """With ``T_ik = V_i conj(Y_ik V_k)``, the power that leaves bus i is the sum of row i of T."""
        diagonal = sparse.diags_array
        phasors = voltage * np.exp(1j * theta)
        terms = diagonal(phasors) @ (self.admittance @ diagonal(phasors)).conj()
        leaving = terms.sum(axis=1)
        load_slope = self.load_terms[1] + 2 * voltage * self.load_terms[2]
        by_angle = 1j * (diagonal(leaving) - terms)
        by_magnitude = terms @ diagonal(1 / voltage) + diagonal(leaving / voltage + load_slope)
        whole = sparse.block_array(
            [[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]], format="csr"
        )
        free = np.flatnonzero(np.concatenate([self.free_angle, self.free_magnitude]))
        return whole[free].tocsc()[:, free]


def balanced_as_stored(grid: Case) -> Bools:
    """Whether the stored voltages and outputs balance each bus, as they do in a solved case."""
    generators, loads = grid.generators.take(grid.generators.in_service), grid.loads.take(grid.loads.in_service)
    balance, buses = BusBalance(replace(grid, generators=generators, loads=loads)), grid.buses
    allowed = POWER_ROUNDING + STORED_ROUNDING * balance.stiffness
    return (abs(balance.shortfall(buses.voltage, buses.theta)) < allowed) & (np.ptp(buses.theta) > 0)
