"""The phase model: swing nodes at unit voltage. It unlocks the theory of winding cells and the tuned kernel.

m_i θ̈_i + d_i θ̇_i = P_i − Σ_j a_ij g(θ_i − θ_j, φ_ij)
"""

from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from swingsim._base.arrays import Array, Bools, Floats, namespace
from swingsim._base.tracing.graph import is_recording
from swingsim._network.coupling import CouplingLaw
from swingsim._network.network import Network, law_of, parameters_of
from swingsim._network.parameters import Parameters
from swingsim._systems.dense_lines import DenseLines
from swingsim._systems.layout import StateLayout
from swingsim._systems.linear import arc_slopes
from swingsim._systems.lines import arc_flows, is_dense, line_currents, outflow
from swingsim._systems.scales import SwingScales
from swingsim._systems.swing import swing_rates
from swingsim._systems.system import Field, System

_DENSE_NODES = 50


class PhaseEquations:
    def __init__(self, law: CouplingLaw) -> None:
        self.law = law
        self.identity: tuple[object, ...] = ("phase", *law.identity)

    def rates(self, parameters: Parameters, state: Array) -> Array:
        """For numpy or JAX states (..., state)."""
        xp = namespace(state, *parameters[:-1])
        theta, frequency = xp.split(state, 2, axis=-1)
        sent = outflow(parameters, arc_flows(parameters, self.law, theta))
        return xp.concatenate(swing_rates(parameters, frequency, sent), axis=-1)

    def field(self, parameters: Parameters) -> Field:
        if self.law.function is not None or not (is_dense(parameters) or is_recording()):
            return lambda state: self.rates(parameters, state)
        # On a dense network one product with the admittance matrix is far cheaper than a sine for each arc.
        currents = line_currents(parameters)

        def dense(state: Array) -> Array:
            xp = namespace(state)
            theta, frequency = xp.split(state, 2)
            voltage = xp.cos(theta) + 1j * xp.sin(theta)
            return xp.concatenate(swing_rates(parameters, frequency, currents(voltage) * voltage.conj()))

        return dense


class PhaseSystem(System):
    equations: PhaseEquations
    parameters: Parameters
    description = "the parameters and the coupling function"

    def __init__(self, network: Network, rest: Floats | None = None, base_hz: float | None = None) -> None:
        super().__init__(network, rest, base_hz)
        self.law, self.parameters = law_of(network), parameters_of(network)
        self.layout, self.equations = StateLayout(len(network.nodes)), PhaseEquations(self.law)
        # A grid is run through many faults, which repays compiling.
        plain = base_hz is None and self.law.function is None
        self.dense = plain and len(network.nodes) >= _DENSE_NODES and is_dense(self.parameters)

    @cached_property
    def has_frequency(self) -> Bools:
        return (self.parameters.inertia > 0) & ~self.fixed

    @cached_property
    def observed(self) -> Bools:
        return np.arange(self.layout.size) < self.layout.nodes

    @cached_property
    def scales(self) -> SwingScales:
        return SwingScales(self.parameters, self.law)

    def rates(self, state: Floats) -> Floats:
        if not self.dense:
            return np.asarray(self.equations.rates(self.parameters, state))
        lines, on_frequency, on_power = self._dense_form
        frequency = state[..., self.layout.frequency]
        drive = self.parameters.power - lines.sent(state[..., self.layout.theta])
        return on_frequency * np.concatenate([frequency, frequency], -1) + on_power * np.concatenate([drive, drive], -1)

    @cached_property
    def _dense_form(self) -> tuple[DenseLines, Floats, Floats]:
        """The lines, and the rates for a unit of frequency and of power. The swing equation is linear in both."""
        none = np.zeros(self.layout.nodes)
        on_frequency = np.concatenate(swing_rates(self.parameters._replace(power=none), none + 1, none))
        return DenseLines(self.parameters), on_frequency, self.power_gain()

    def flows(self, state: Floats) -> Floats:
        return arc_flows(self.parameters, self.law, state[..., self.layout.theta])

    def power_gain(self) -> Floats:
        """Power drives the frequency of a node with inertia, and the angle of any other."""
        none = np.zeros(self.layout.nodes)
        return np.concatenate(swing_rates(self.parameters._replace(power=none + 1), none, none))

    def jacobian(self, state: Floats) -> csr_array:
        parameters, nodes, heavy = self.parameters, self.layout.nodes, np.flatnonzero(self.has_frequency)
        gain, driven = self.power_gain(), parameters.source + nodes * self.has_frequency[parameters.source]
        pull = gain[driven] * arc_slopes(parameters, self.law, state)
        rows = np.concatenate([driven, driven, heavy, nodes + heavy])
        columns = np.concatenate([parameters.source, parameters.target, nodes + heavy, nodes + heavy])
        values = np.concatenate([-pull, pull, np.ones(len(heavy)), -parameters.damping[heavy] * gain[nodes + heavy]])
        place, kept = np.cumsum(self.moves) - 1, self.moves[rows] & self.moves[columns]
        return csr_array((values[kept], (place[rows[kept]], place[columns[kept]])), shape=(place[-1] + 1,) * 2)

    def co_moving(self, frequency: float) -> tuple[Self, float]:
        power = self.parameters.power - frequency * self.parameters.damping
        return self.under(self.parameters._replace(power=power)), frequency


def phase_of(system: System) -> PhaseSystem | None:
    """The system, if the paper's theory covers it."""
    return system if isinstance(system, PhaseSystem) else None
