"""The buses and branches behind a system, and what can be observed on them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats, Ints
from swingsim._network.cycles import CycleBasis
from swingsim._network.topology import Topology

# A bus with less voltage than this has no angle: it is dead, or shorted to ground.
DEAD = 1e-6


class Generation(NamedTuple):
    """The generators of a bus feed it the current Σ gain·input − admittance·V."""

    bus: Ints  # (generator,)
    input: Ints  # (generator,)
    gain: Complexes  # (generator,)
    admittance: Complexes  # (bus,)


@dataclass(frozen=True, eq=False)
class Buses:
    """The buses and branches as some events have left them. All on them is linear in the `inputs` of the system.

    Attributes:
        voltages: From inputs (..., input) to the voltage phasors (..., bus).
        ports: (4, branch). The currents into a branch are ``[0]·V_from + [1]·V_to`` and ``[2]·V_from + [3]·V_to``.
        conducting: The branches that are closed, and have no fault inside.
        generation: None where the nodes do not tell generation from load.
        shift: The part of each angle that only comes from transformers, and so winds around nothing.
    """

    topology: Topology
    basis: CycleBasis
    voltages: Callable[[Complexes], Complexes]
    ports: Complexes
    conducting: Bools
    generation: Generation | None = None
    shift: Floats | float = 0.0

    def winding(self, phasors: Complexes) -> Floats:
        """(..., cycle) for voltages (..., bus). NaN where a cycle passes a dead bus or lacks a branch."""
        here, there, bounds = self.basis.steps
        angles = angles_of(phasors) - self.shift
        winding = self.basis.winding(np.nan_to_num(angles)).astype(float)
        if len(self.basis):
            size, closed = phasors.shape[-1], np.tile(self.conducting, 2)
            joined = np.isin(here * size + there, (self.topology.source * size + self.topology.target)[closed])
            whole = np.logical_and.reduceat(np.isfinite(angles)[..., here] & joined, bounds[:-1], axis=-1)
            winding[~whole] = np.nan
        return winding


class Observation:
    """The quantities of `System.observe`, at the buses or branches `at`. Each is computed when it is asked for.

    Powers and currents are in per unit on the system base, and count into the branch. ``_back`` is at its far end.
    """

    def __init__(self, buses: Buses, inputs: Complexes, at: Ints | slice = slice(None)) -> None:
        self._buses, self._inputs, self._at = buses, inputs, at
        self._phasors = buses.voltages(inputs)

    @property
    def phasors(self) -> Complexes:
        return self._phasors[..., self._at]

    @property
    def voltage(self) -> Floats:
        return np.abs(self.phasors)

    @property
    def bus_theta(self) -> Floats:
        return angles_of(self.phasors)

    @property
    def bus_winding(self) -> Floats:
        return self._buses.winding(self._phasors)

    @property
    def active_power(self) -> Floats:
        return self._generation.real

    @property
    def reactive_power(self) -> Floats:
        return self._generation.imag

    @property
    def branch_flow(self) -> Floats:
        return self.branch_power.real

    @property
    def branch_flow_back(self) -> Floats:
        return self.branch_power_back.real

    @property
    def losses(self) -> Floats:
        return (self.branch_flow + self.branch_flow_back).sum(axis=-1)

    @cached_property
    def branch_power(self) -> Complexes:
        return self._ends[0] * self._current(0).conj()

    @cached_property
    def branch_power_back(self) -> Complexes:
        return self._ends[1] * self._current(2).conj()

    @property
    def branch_current(self) -> Floats:
        return np.abs(self._current(0))

    @property
    def branch_current_back(self) -> Floats:
        return np.abs(self._current(2))

    @cached_property
    def _ends(self) -> tuple[Complexes, Complexes]:
        topology = self._buses.topology
        return self._phasors[..., topology.start[self._at]], self._phasors[..., topology.end[self._at]]

    def _current(self, row: int) -> Complexes:
        near, far = self._buses.ports[row : row + 2, self._at]
        return near * self._ends[0] + far * self._ends[1]

    @cached_property
    def _generation(self) -> Complexes:
        generation = self._buses.generation
        assert generation is not None, "only a grid has generators"
        current = -generation.admittance * self._phasors
        np.add.at(current.T, generation.bus, (generation.gain * self._inputs[..., generation.input]).T)
        return (self._phasors * current.conj())[..., self._at]


def angles_of(phasors: Complexes) -> Floats:
    """Wrapped, and NaN at a bus without voltage."""
    return np.where(np.abs(phasors) > DEAD, np.angle(phasors), np.nan)
