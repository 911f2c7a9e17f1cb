"""The equations of the detailed model: sources, their controls, and the network between them."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import NamedTuple, TypeVar, cast

import numpy as np

from swingsim._base.arrays import Array, Bools, Ints, namespace
from swingsim._components.component import CONTROLS, Control, CurrentSource, Governor, Injector, Signals, Source
from swingsim._components.curves import magnitude
from swingsim._components.groups import GIVEN, DeviceGroup, measured, rows_of, run_control
from swingsim._components.loads.law import eased
from swingsim._network.node_model import Variable
from swingsim._systems.layout import StateLayout
from swingsim._systems.ports import Correction, PortEquations, Ports, limiting_drop, outputs_of
from swingsim._systems.sparse import times
from swingsim._systems.system import Field

# A rotor that has all but stopped gets no more torque from its turbine than at this speed.
_LEAST_SPEED = 0.1
# The lag with which a unit that follows the grid measures its angle: PSS/E's four time steps. The measurement slows
# below the least voltage, and stands still where there is none.
MEASURING_TIME = 1 / 30
_LEAST_MEASURED = 0.01
# The signals that carry a change of a node's power, where no control gives them.
_SET_POINTS = ("active_reference", "active_command")

_Device = TypeVar("_Device", Injector, Control)


class GridParameters(NamedTuple):
    """A JAX pytree. The first three are the network's own, on the system base. Arrays are over the nodes."""

    power: Array
    inertia: Array
    damping: Array
    running: Array  # 0 for a unit that has tripped
    voltage_step: Array  # added to the set point of the exciter
    base: Array  # MBASE over the system base
    resting: tuple[Array, ...]  # the signals `GIVEN`, in the power flow
    ports: Ports
    by_group: tuple[Array, ...]  # (value, member)


class GridEquations:
    """With ω the speed and all on the system base, a machine has  m θ̈ = (Pm − d θ̇)/ω − Te.

    One without a field winding lacks the division.

    Attributes:
        speed: The nominal frequency in rad/s.
        groups: The injectors, and then the controls in the order of their roles.
        swings: The nodes that follow that equation.
        forms_grid: The nodes whose angle is their own. That of any other follows its terminal voltage.
        exponents: Those of the voltage in the laws of the loads.
        layout: Its defaults are the states in the power flow.
    """

    def __init__(self, groups: Sequence[DeviceGroup], swings: Bools, exponents: Sequence[float], speed: float) -> None:
        self.groups, self.swings, self.exponents, self.speed = tuple(groups), swings, tuple(exponents), speed
        nodes = len(swings)
        self.has_field, self.forms_grid, self.is_current = np.zeros((3, nodes), bool)
        self.places: list[dict[str, Ints | slice]] = []  # of each group's states in the state vector
        blocks, rest, size = [], [np.zeros(0)], 2 * nodes
        for group in groups:
            if issubclass(model := group.model, Injector):
                self.has_field[group.members], self.forms_grid[group.members] = model.has_field, model.forms_grid
                self.is_current[group.members] = issubclass(model, CurrentSource)
            self.places.append({})
            for name, present in group.present.items():
                place = size + np.maximum(np.cumsum(present) - 1, 0)
                self.places[-1][name], size = rows_of(place), place[-1] + 1
                variable = group.traced.states[name] if group.traced else Variable(unit="p.u.")
                blocks.append((group.state_name(name), variable, group.members[present]))
                rest.append(group.states[name][present])
        self.layout = StateLayout(nodes, blocks)
        self.layout.default[self.layout.others] = np.concatenate(rest)
        # One text is quicker to look up than many parts.
        form = (swings.tobytes(), self.exponents, speed, [group.identity for group in groups])
        self.identity: tuple[object, ...] = (repr(form),)

    def field(self, parameters: GridParameters) -> Field:
        return lambda state: Evaluation(self, parameters, state).rates()


class Evaluation:
    """The equations at states (..., state), in three steps, of which only the second joins one node to another.

    The states give the sources, the network turns those into the inputs and outputs of its ports, and the rates
    follow from all of them. Phasors are on each node's base.
    """

    def __init__(self, equations: GridEquations, parameters: GridParameters, state: Array) -> None:
        self._equations, self._parameters, layout = equations, parameters, equations.layout
        self._xp = xp = namespace(state, parameters.power, parameters.running)
        self._state = state
        self._injectors = self._devices_of(Injector)
        theta, self._frequency = state[..., layout.theta], state[..., layout.frequency]
        self.signals = node_signals(parameters, self._frequency, equations.speed)
        for group, injector in self._injectors:
            injector.node = Signals(self.signals, rows_of(group.members))
        own = [(g.members, _source_of(one)) for g, one in self._injectors]
        self._own, self._frame = self._by_node(own, 0j), xp.cos(theta) + 1j * xp.sin(theta)
        share = parameters.ports.loads.inertia_share
        self.load_slip = times(share, self.signals["slip"]) if len(share) else state[..., :0]

    def _devices_of(self, kind: type[_Device]) -> list[tuple[DeviceGroup, _Device]]:
        equations, devices = self._equations, []
        for group, values, places in zip(equations.groups, self._parameters.by_group, equations.places, strict=True):
            if issubclass(group.model, kind):
                states = {name: self._state[..., at] for name, at in places.items()}
                devices.append((group, cast(_Device, group.device(_Values(group, values), self._xp, states))))
        return devices

    def port_equations(self) -> PortEquations:
        xp, ports, nodes = self._xp, self._parameters.ports, self._equations.layout.nodes
        corrections = [(g.members, self._correction(g, one)) for g, one in self._injectors if g.is_nonlinear]
        if loads := len(ports.loads.voltage):
            corrections.append((nodes + np.arange(loads), self._load_current))
        given = xp.where(self._equations.is_current, 0j, self._frame * self._own)
        if further := loads + 3 * ports.branches.shape[1]:
            given = xp.concatenate([given, xp.zeros((*given.shape[:-1], further)) + 0j], -1)
        return PortEquations(xp, ports, given, corrections)

    def inputs(self) -> Array:
        return self.port_equations().inputs()

    def rates(self, at_ports: Sequence[Array] | None = None) -> Array:
        """For the inputs and outputs that are given, or else those that solve the network. It fills `signals`."""
        xp, equations, parameters, signals = self._xp, self._equations, self._parameters, self.signals
        terminal, current, watched = self._phasors(at_ports)
        signals |= measured(terminal, current)
        following = terminal.imag / (MEASURING_TIME * xp.maximum(signals["voltage"], _LEAST_MEASURED))
        signals["bus_slip"] = following / equations.speed
        sources = [(rows_of(g.members), g.members, one) for g, one in self._injectors if isinstance(one, Source)]
        fields = [(members, s.field_current(current[..., rows])) for rows, members, s in sources if s.has_field]
        signals["field_current"] = self._by_node(fields, 0.0)
        self._run_controls(controls := self._devices_of(Control), watched)
        turns = [(g.members, one.advance(Signals(signals, rows_of(g.members)))) for g, one in self._injectors]
        turning = self._by_node([(rows, rate) for rows, rate in turns if rate is not None], 0.0)
        turning = xp.where(equations.forms_grid, turning, following)

        speed = xp.where(equations.has_field, xp.maximum(1 + signals["slip"], _LEAST_SPEED), 1.0)
        drive = (parameters.base * signals["mechanical_power"] - parameters.damping * self._frequency) / speed
        changes = [(at, s.emf_change(terminal[..., r], current[..., r])) for r, at, s in sources if s.emf_varies]
        emf = self._own + self._by_node(changes, 0j) if changes else self._own
        torque = parameters.base * (emf.real * current.real + emf.imag * current.imag)
        acceleration = (drive - torque) * (equations.swings / xp.where(equations.swings, parameters.inertia, 1.0))
        own = [(members, source.rates["frequency"]) for _, members, source in sources if "frequency" in source.rates]
        acceleration = acceleration + self._by_node(own, 0.0) * parameters.running
        parts = [xp.where(equations.swings, self._frequency, turning * parameters.running), acceleration]
        for group, device in [*self._injectors, *controls]:
            running = parameters.running[rows_of(group.members)]
            for name, present in group.present.items():
                rate = xp.broadcast_to(device.rates[name] * running, (*torque.shape[:-1], len(present)))
                parts.append(rate[..., rows_of(np.flatnonzero(present))])
        return xp.concatenate(parts, axis=-1)

    def _phasors(self, at_ports: Sequence[Array] | None) -> tuple[Array, Array, Array]:
        """The terminal voltages and the currents in each node's frame, and the watched voltages in the shared one."""
        xp, ports, is_current, back = self._xp, self._parameters.ports, self._equations.is_current, self._frame.conj()
        inputs, outputs = at_ports or (solved := self.inputs(), outputs_of(ports.transfer, solved))
        own, watched = (
            outputs[..., : len(is_current)] * back,
            outputs[..., len(is_current) + len(ports.loads.voltage) :],
        )
        other = inputs[..., : len(is_current)] * back - ports.immittance * own
        return xp.where(is_current, own, other), xp.where(is_current, other, own), watched

    def _correction(self, group: DeviceGroup, injector: Injector) -> Correction:
        rows, ports = rows_of(group.members), self._parameters.ports
        source, frame, immittance = self._own[..., rows], self._frame[..., rows], ports.immittance[rows]
        back = frame.conj()
        if isinstance(injector, CurrentSource):
            return lambda _, voltage: frame * injector.injected(source, voltage * back) + immittance * voltage
        assert isinstance(injector, Source)
        if injector.emf_varies:
            return lambda change, current: (
                frame * injector.emf_change(source + (change - immittance * current) * back, current * back)
            )
        limit, own = getattr(injector.p, injector.current_limit), ports.own[rows]
        return lambda change, current: -limiting_drop(self._xp, current - own * change, limit, immittance, own)

    def _load_current(self, _: Array, voltage: Array) -> Array:
        """What the loads draw less than their constant admittances."""
        loads = self._parameters.ports.loads
        ratio, total = eased(self._xp, magnitude(self._xp, voltage)) / loads.voltage, 0 * voltage
        for row, exponent in enumerate(self._equations.exponents):
            # A whole exponent needs no logarithm.
            factor = ratio ** (int(exponent - 2) if exponent % 1 == 0 else exponent - 2)
            total = total + loads.fixed[row] * (1 - factor)
            if len(loads.inertia_share):
                total = total - loads.moving[row] * (self.load_slip * factor)
        return total * voltage

    def _run_controls(self, every: list[tuple[DeviceGroup, Control]], watched: Array) -> None:
        """A unit that lacks a control keeps what it had in the power flow. One that has tripped has no drive."""
        parameters, signals = self._parameters, self.signals
        resting = dict(zip(GIVEN, parameters.resting, strict=True))
        added = parameters.power / parameters.base - resting["mechanical_power"]
        for role, (_, names) in CONTROLS.items():
            controls = [(g, one) for g, one in every if one.role == role]
            for group, control in controls if role == "exciter" else ():
                control.p.Vref = control.p.Vref + parameters.voltage_step[rows_of(group.members)]
            outputs = [(g.members, run_control(one, self._signals_of(g, watched))) for g, one in controls]
            for place, name in enumerate(names):
                without = resting[name] + added if name in _SET_POINTS else resting[name]
                signals[name] = self._by_node([(members, given[place]) for members, given in outputs], without)
            if role == "governor":
                power = signals["mechanical_power"] + added + self._second_shafts(controls)
                signals["mechanical_power"] = power * parameters.running

    def _signals_of(self, group: DeviceGroup, watched: Array) -> Signals:
        return group.signals(self._xp, self.signals, watched, self._parameters.ports.branches, self._frame)

    def _second_shafts(self, governors: list[tuple[DeviceGroup, Control]]) -> Array | int:
        parameters = self._parameters
        power: Array | int = 0
        for group, device in governors:
            if isinstance(device, Governor) and (paired := group.partners >= 0).any():
                second = (device.second_shaft * (parameters.base * parameters.running)[group.members])[..., paired]
                power = power + self._by_node([(group.partners[paired], second)], 0.0) / parameters.base
        return power

    def _by_node(self, parts: list[tuple[Ints, Array]], otherwise: Array | complex) -> Array:
        """An array (..., node) from parts that each belong to some nodes."""
        xp, shape = self._xp, self._frequency.shape
        if not parts:
            return xp.broadcast_to(otherwise, shape)
        rest = np.delete(np.arange(shape[-1]), np.concatenate([rows for rows, _ in parts]))
        parts = [*parts, (rest, xp.broadcast_to(otherwise, shape)[..., rows_of(rest)])] if len(rest) else parts
        joined = xp.concatenate([xp.broadcast_to(part, (*shape[:-1], len(rows))) for rows, part in parts], axis=-1)
        return joined[..., rows_of(np.argsort(np.concatenate([rows for rows, _ in parts])))]


def _source_of(injector: Injector) -> Array:
    if isinstance(injector, CurrentSource):
        return injector.command()
    assert isinstance(injector, Source)
    return injector.emf()


def iterated_ports(groups: Sequence[DeviceGroup], nodes: int, loads: int) -> Ints:
    """The ports of `Ports.among`, in their order."""
    return np.concatenate([*(group.members for group in groups if group.is_nonlinear), nodes + np.arange(loads)])


def node_signals(parameters: GridParameters, frequency: Array, speed: float) -> dict[str, Array]:
    own = {f"node_{key}": getattr(parameters, key) for key in ("power", "inertia", "damping")}
    return own | {"frequency": frequency, "slip": frequency / speed, "base": parameters.base}


class _Values(SimpleNamespace):
    """The rows of a group's values by name. Each is taken when it is first asked for, which shortens the tracing."""

    def __init__(self, group: DeviceGroup, values: Array) -> None:
        super().__init__(_row={name: row for row, name in enumerate(group.values)}, _values=values)
        # JAX cannot keep what is first taken inside the iteration of the network.
        for name in group.values if group.is_nonlinear else ():
            getattr(self, name)

    def __getattr__(self, name: str) -> Array:
        setattr(self, name, self._values[self._row[name]])
        return getattr(self, name)
