"""The devices of a kind, taken together, and how they start from a power flow."""

from collections.abc import Iterable, Mapping
from types import ModuleType, SimpleNamespace
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Bools, Complexes, Floats, Ints, namespace
from swingsim._components.component import CONTROLS, Control, CurrentSource, Device, Injector, Signals, Source
from swingsim._components.curves import magnitude
from swingsim._components.node_model import UserDevice
from swingsim._network.node_groups import TracedModel

GIVEN = tuple(name for role in CONTROLS.values() for name in role.gives)


class DeviceGroup(NamedTuple):
    """The devices of one model. Each array is over the `members`, which are nodes."""

    model: type[Device]
    members: Ints
    values: Mapping[str, Floats]
    partners: Ints  # the node that a governor drives by a second shaft, or −1
    traced: TracedModel | None = None  # a user's node model
    # (2, member): the number of the watch that gives each its remote bus, and its branch, or −1. None if all are −1.
    watches: Ints | None = None
    # Once started:
    states: Mapping[str, Floats] = {}
    present: Mapping[str, Bools] = {}
    widened: Mapping[str, Bools] = {}

    @property
    def name(self) -> str:
        return self.traced.name if self.traced else "constant voltage" if self.model is Source else self.model.__name__

    @property
    def limits_current(self) -> bool:
        limit = self.model.current_limit if issubclass(self.model, Source) else ""
        return bool(limit and ((self.values[limit] > 0) & np.isfinite(self.values[limit])).any())

    @property
    def is_nonlinear(self) -> bool:
        """Whether what it feeds the network depends on the network's answer."""
        varies = issubclass(self.model, Source) and self.model.emf_varies
        return varies or self.limits_current or issubclass(self.model, CurrentSource)

    @property
    def identity(self) -> tuple[object, ...]:
        present = tuple((name, mask.tobytes()) for name, mask in self.present.items())
        return (
            self.traced.identity if self.traced else self.name,
            self.members.tobytes(),
            self.partners.tobytes(),
            None if self.watches is None else self.watches.tobytes(),
            self.is_nonlinear,
            tuple(self.values),
            present,
        )

    def device(self, p: SimpleNamespace, xp: ModuleType = np, states: Mapping[str, Array] | None = None) -> Device:
        device = self.model(p, xp, states, self.present)
        if isinstance(device, UserDevice) and self.traced:
            device.traced = self.traced
        return device

    def signals(
        self, xp: ModuleType, of_all: Mapping[str, Array], watched: Array, branches: Array, frame: Array
    ) -> Signals:
        """What its controls see. Each watch has three `watched` voltages: of a bus, and of the ends of a branch."""
        at = Signals(of_all, rows := rows_of(self.members))
        if self.watches is not None:
            (bus, branch), back = self.watches, frame[..., rows].conj()
            start, end = watched[..., 3 * branch + 1] * back, watched[..., 3 * branch + 2] * back
            current = branches[0][branch] * start + branches[1][branch] * end
            at.remote = xp.where(bus >= 0, watched[..., 3 * bus] * back, at.remote)
            at.branch_current = xp.where(branch >= 0, current, at.branch_current)
            at.branch_power = xp.where(branch >= 0, start * current.conj(), at.branch_power)
        return at

    def table(self) -> Floats:
        """The values as one array (value, member)."""
        return np.array(list(self.values.values()), float).reshape(len(self.values), len(self.members))

    def state_name(self, name: str) -> str:
        """The name in a result."""
        return name if self.traced else f"{self.model.prefix or self.model.role}_{name}"

    def among(self, inside: Bools) -> "DeviceGroup":
        """Those at the nodes `inside`, which are numbered anew."""
        kept, place = inside[self.members], np.append(np.where(inside, np.cumsum(inside) - 1, -1), -1)
        present = {name: mask[kept] for name, mask in self.present.items() if mask[kept].any()}
        values, states = ({name: row[kept] for name, row in table.items()} for table in (self.values, self.states))
        members, partners = place[self.members[kept]], place[self.partners[kept]]
        watches = None if self.watches is None else self.watches[:, kept]
        return DeviceGroup(self.model, members, values, partners, self.traced, watches, states, present)


def started(
    groups: Iterable[DeviceGroup],
    known: Mapping[str, Array],
    phasors: tuple[Complexes, Complexes, Complexes],
    watched: Complexes,
    branches: Complexes,
) -> tuple[list[DeviceGroup], Floats, dict[str, np.ndarray]]:
    """The groups at rest, the angle of each node's own frame, and the signals there.

    `phasors` are the voltage behind the impedance, the terminal voltage and the current of each node.
    """
    devices = [(group, group.device(SimpleNamespace(**group.values))) for group in groups]
    injectors = [(group.members, device) for group, device in devices if isinstance(device, Injector)]
    emf, terminal, current = phasors
    angle = np.angle(emf)
    signals = {name: np.zeros(len(emf)) for name in (*GIVEN, "bus_slip")} | {k: np.asarray(v) for k, v in known.items()}

    def need(rows: Ints, needed: Mapping[str, Array] | None) -> None:
        for name, values in (needed or {}).items():
            signals[name][rows] = values

    with np.errstate(all="ignore"):
        for rows, one in injectors:
            one.node = Signals(signals, rows)
            if isinstance(one, Source):
                angle[rows] = one.start(emf[rows], terminal[rows], current[rows])
                one.emf()
            elif isinstance(one, CurrentSource):
                need(rows, one.start(np.abs(terminal[rows]), current[rows] * np.exp(-1j * angle[rows])))
        frame = np.exp(1j * angle)
        signals |= {name: np.asarray(own) for name, own in measured(terminal / frame, current / frame).items()}
        for rows, one in injectors:
            if isinstance(one, Source) and one.has_field:
                signals["field_voltage"][rows] = one.field_current(signals["current"][rows])
        signals["field_current"] = signals["field_voltage"]
        controls = [(group, device) for group, device in devices if isinstance(device, Control)]
        # A plant's control must give what the control below it has chosen.
        for group, control in sorted(controls, key=lambda pair: pair[1].role == "plant control"):
            need(group.members, control.start(group.signals(np, signals, watched, branches, frame)))
            output = run_control(control, group.signals(np, signals, watched, branches, frame))
            if control.role == "stabilizer":
                signals["stabilizer"][group.members] = output[0]
        for rows, one in injectors:
            one.advance(Signals(signals, rows))
    return [_as_group(group, device) for group, device in devices], angle, signals


def run_control(control: Control, at: Signals) -> tuple[Array, ...]:
    output = control.output(at)
    return output if isinstance(output, tuple) else (output,)


def measured(terminal: Array, current: Array) -> dict[str, Array]:
    """A control that watches no other bus or branch watches these."""
    power = terminal * current.conj()
    own = {"terminal": terminal, "current": current, "voltage": magnitude(namespace(terminal), terminal)}
    watched = {"remote": terminal, "branch_current": current, "branch_power": power}
    return own | watched | {"power": power.real, "reactive_power": power.imag}


def rows_of(places: Ints) -> Ints | slice:
    """A slice where one will do, since that costs nothing."""
    return slice(int(places[0]), int(places[-1]) + 1) if (np.diff(places) == 1).all() else places


def _as_group(group: DeviceGroup, device: Device) -> DeviceGroup:
    states = {name: np.asarray(state) for name, state in device.states.items()}
    return group._replace(values=vars(device.p), states=states, present=device.present, widened=device.widened)
