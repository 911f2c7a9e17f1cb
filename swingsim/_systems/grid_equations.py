"""The equations of the detailed model: sources behind impedances, their controls, and the network between them."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Bools, Ints, namespace
from swingsim._components.component import Control, Signals, Source
from swingsim._components.governors.ieeeg1 import IEEEG1
from swingsim._components.groups import OUTPUTS, DeviceGroup, measured
from swingsim._components.inverters.regfma1 import REGFMA1
from swingsim._components.loads.ieelal import LoadLaw
from swingsim._network.node_model import Variable
from swingsim._systems.layout import StateLayout
from swingsim._systems.ports import Ports, solve_ports
from swingsim._systems.system import Field

# A rotor that has all but stopped gets no more torque from its turbine than at this speed.
_LEAST_SPEED = 0.1


class GridParameters(NamedTuple):
    """A JAX pytree. The first three are the network's own, on the system base. Arrays are over the nodes."""

    power: Array
    inertia: Array
    damping: Array
    running: Array  # 0 for a machine that has tripped
    base: Array  # MBASE over the system base
    resting_power: Array  # the mechanical power in the power flow, on MBASE
    resting_field: Array
    ports: Ports
    by_group: tuple[Array, ...]  # (value, member)


class GridEquations:
    """With ω the speed and all on the system base, a machine has  m θ̈ = (Pm − d θ̇)/ω − Te.  GENCLS lacks the division.

    Attributes:
        speed: The nominal frequency in rad/s.
        swings: The nodes that follow that equation. The others are fixed, or set the rate of their own angle.
        layout: Its defaults are the states in the power flow.
    """

    def __init__(
        self, groups: Sequence[DeviceGroup], swings: Bools, laws: tuple[LoadLaw, LoadLaw], speed: float
    ) -> None:
        self.groups, self.swings, self.laws, self.speed = tuple(groups), swings, laws, speed
        nodes = len(swings)
        self.has_field, self.limited = np.zeros(nodes, bool), np.zeros(0, np.int64)
        self.places: list[dict[str, Ints | slice]] = []  # of each group's states in the state vector
        blocks, rest, size = [], [np.zeros(0)], 2 * nodes
        for group in groups:
            if issubclass(group.model, Source):
                self.has_field[group.members] = group.model.has_field
            if group.model is REGFMA1:
                self.limited = group.members[np.isfinite(group.values["Imax"])]
            self.places.append({})
            for name, present in group.present.items():
                place = size + np.maximum(np.cumsum(present) - 1, 0)
                self.places[-1][name], size = _rows(place), place[-1] + 1
                variable = group.traced.states[name] if group.traced else Variable(unit="p.u.")
                blocks.append((group.state_name(name), variable, group.members[present]))
                rest.append(group.states[name][present])
        self.layout = StateLayout(nodes, blocks)
        self.layout.default[self.layout.others] = np.concatenate(rest)
        form = (swings.tobytes(), self.limited.tobytes(), laws, speed)
        # One text is quicker to look up than many parts.
        self.identity: tuple[object, ...] = (repr((form, [group.identity for group in groups])),)

    def field(self, parameters: GridParameters) -> Field:
        return lambda state: Evaluation(self, parameters, state).rates()


class Evaluation:
    """The equations at states (..., state), in three steps, of which only the second joins one node to another.

    Phasors are in the frame that all nodes share, and on each node's base.
    """

    def __init__(self, equations: GridEquations, parameters: GridParameters, state: Array) -> None:
        self._equations, self._parameters, layout = equations, parameters, equations.layout
        self._xp = xp = namespace(state, parameters.power, parameters.running)
        self._devices = [
            (group, group.device(_Values(group, values), xp, {name: state[..., at] for name, at in places.items()}))
            for group, values, places in zip(equations.groups, parameters.by_group, equations.places, strict=True)
        ]
        self._sources = [(group, device) for group, device in self._devices if isinstance(device, Source)]
        theta, self._frequency = state[..., layout.theta], state[..., layout.frequency]
        self._frame = xp.cos(theta) + 1j * xp.sin(theta)
        self.slip = self._frequency / equations.speed
        self.signals = node_signals(parameters, self._frequency, equations.speed)
        for group, source in self._sources:
            source.node = Signals(self.signals, _rows(group.members))
        self._own = self._by_node([(group.members, source.emf()) for group, source in self._sources], 0j)
        self.emf = self._frame * self._own

    def inputs(self) -> Array:
        """Those of all ports."""
        linear = not len(self._equations.limited) and not len(self._parameters.ports.load)
        return self.emf if linear else self.network(self.emf, self.slip)[2]

    def network(self, emf: Array, slip: Array) -> tuple[Array, Array, Array]:
        """The terminal voltages, the currents, and the inputs of all ports."""
        equations, ports = self._equations, self._parameters.ports
        limits = [device.p.Imax[np.isfinite(g.values["Imax"])] for g, device in self._sources if g.model is REGFMA1]
        limit = limits[0] if limits else np.zeros(0)
        inputs, current = solve_ports(self._xp, ports, equations.limited, limit, equations.laws, emf, slip)
        return inputs[..., : emf.shape[-1]] - ports.impedance * current, current, inputs

    def rates(self, phasors: Sequence[Array] | None = None) -> Array:
        """For the terminal voltages and currents that are given, or else those of the network. It fills `signals`."""
        xp, equations, parameters, signals = self._xp, self._equations, self._parameters, self.signals
        terminal, current = (part * self._frame.conj() for part in (phasors or self.network(self.emf, self.slip))[:2])
        signals |= measured(terminal, current)
        fields = [(g.members, s.field_current(current[..., _rows(g.members)])) for g, s in self._sources if s.has_field]
        signals["field_current"] = self._by_node(fields, 0.0)
        self._run_controls()
        turns = [(g.members, source.advance(Signals(signals, _rows(g.members)))) for g, source in self._sources]
        turning = self._by_node([(rows, rate) for rows, rate in turns if rate is not None], 0.0)

        speed = xp.where(equations.has_field, xp.maximum(1 + self.slip, _LEAST_SPEED), 1.0)
        drive = (parameters.base * signals["mechanical_power"] - parameters.damping * self._frequency) / speed
        torque = parameters.base * (self._own.real * current.real + self._own.imag * current.imag)
        acceleration = (drive - torque) * (equations.swings / xp.where(equations.swings, parameters.inertia, 1.0))
        own = [(g.members, source.rates["frequency"]) for g, source in self._sources if "frequency" in source.rates]
        acceleration = acceleration + self._by_node(own, 0.0) * parameters.running
        parts = [xp.where(equations.swings, self._frequency, turning * parameters.running), acceleration]
        for group, device in self._devices:
            running = parameters.running[_rows(group.members)]
            for name, present in group.present.items():
                rate = xp.broadcast_to(device.rates[name] * running, (*torque.shape[:-1], len(present)))
                parts.append(rate[..., _rows(np.flatnonzero(present))])
        return xp.concatenate(parts, axis=-1)

    def _run_controls(self) -> None:
        """A machine that lacks a control keeps what it had in the power flow. One that has tripped has no drive."""
        parameters, signals = self._parameters, self.signals
        without = {"exciter": parameters.resting_field, "governor": parameters.resting_power}
        for role, name in OUTPUTS.items():
            controls = [
                (g, device) for g, device in self._devices if isinstance(device, Control) and g.model.role == role
            ]
            outputs = [(g.members, control.output(Signals(signals, _rows(g.members)))) for g, control in controls]
            signals[name] = self._by_node(outputs, without.get(role, 0.0))
        power = signals["mechanical_power"] + parameters.power / parameters.base - parameters.resting_power
        for group, device in self._devices:
            if isinstance(device, IEEEG1) and (paired := group.partners >= 0).any():
                second = (device.second_shaft * (parameters.base * parameters.running)[group.members])[..., paired]
                power = power + self._by_node([(group.partners[paired], second)], 0.0) / parameters.base
        signals["mechanical_power"] = power * parameters.running

    def _by_node(self, parts: list[tuple[Ints, Array]], otherwise: Array | complex) -> Array:
        """An array (..., node) from parts that each belong to some nodes."""
        xp, shape = self._xp, self.slip.shape
        rest = np.delete(np.arange(shape[-1]), np.concatenate([np.zeros(0, int), *(rows for rows, _ in parts)]))
        parts = [*parts, (rest, xp.broadcast_to(otherwise, shape)[..., _rows(rest)])] if len(rest) else parts
        joined = xp.concatenate([xp.broadcast_to(part, (*shape[:-1], len(rows))) for rows, part in parts], axis=-1)
        return joined[..., _rows(np.argsort(np.concatenate([rows for rows, _ in parts])))]


def node_signals(parameters: GridParameters, frequency: Array, speed: float) -> dict[str, Array]:
    own = {f"node_{key}": getattr(parameters, key) for key in ("power", "inertia", "damping")}
    return own | {"frequency": frequency, "slip": frequency / speed, "base": parameters.base}


class _Values(SimpleNamespace):
    """The rows of a group's values by name. Each is taken when it is first asked for, which shortens the tracing."""

    def __init__(self, group: DeviceGroup, values: Array) -> None:
        super().__init__(_row={name: row for row, name in enumerate(group.values)}, _values=values)

    def __getattr__(self, name: str) -> Array:
        setattr(self, name, self._values[self._row[name]])
        return getattr(self, name)


def _rows(places: Ints) -> Ints | slice:
    """A slice where one will do, since that costs nothing."""
    return slice(int(places[0]), int(places[-1]) + 1) if (np.diff(places) == 1).all() else places
