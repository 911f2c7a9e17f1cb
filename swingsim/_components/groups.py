"""The devices of a kind, taken together, and how they start from a power flow."""

from collections.abc import Iterable, Mapping
from types import ModuleType, SimpleNamespace
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Bools, Complexes, Floats, Ints
from swingsim._components.component import Control, Device, Signals, Source
from swingsim._components.node_model import UserDevice
from swingsim._network.node_groups import TracedModel

# The signal that the controls of each role give, in the order in which they need each other.
OUTPUTS = {"stabilizer": "stabilizer", "exciter": "field_voltage", "governor": "mechanical_power"}


class DeviceGroup(NamedTuple):
    """The devices of one model. Each array is over the `members`, which are nodes."""

    model: type[Device]
    members: Ints
    values: Mapping[str, Floats]
    partners: Ints  # the node that a governor drives by a second shaft, or −1
    traced: TracedModel | None = None  # a user's node model
    # Once started:
    states: Mapping[str, Floats] = {}
    present: Mapping[str, Bools] = {}
    widened: Mapping[str, Bools] = {}

    @property
    def name(self) -> str:
        return self.traced.name if self.traced else self.model.__name__

    @property
    def identity(self) -> tuple[object, ...]:
        present = tuple((name, mask.tobytes()) for name, mask in self.present.items())
        return (
            self.traced.identity if self.traced else self.name,
            self.members.tobytes(),
            self.partners.tobytes(),
            tuple(self.values),
            present,
        )

    def device(self, p: SimpleNamespace, xp: ModuleType = np, states: Mapping[str, Array] | None = None) -> Device:
        device = self.model(p, xp, states, self.present)
        if isinstance(device, UserDevice) and self.traced:
            device.traced = self.traced
        return device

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
        return DeviceGroup(self.model, members, values, partners, self.traced, states, present)


def started(
    groups: Iterable[DeviceGroup], known: Mapping[str, Array], emf: Complexes, terminal: Complexes, current: Complexes
) -> tuple[list[DeviceGroup], Floats, dict[str, np.ndarray]]:
    """The groups at rest with these phasors (node,), the angle of each node's own frame, and the signals there."""
    devices = [(group, group.device(SimpleNamespace(**group.values))) for group in groups]
    sources = [(group.members, device) for group, device in devices if isinstance(device, Source)]
    angle, field = np.angle(emf), np.zeros(len(emf))
    with np.errstate(all="ignore"):
        for rows, source in sources:
            source.node = Signals(known, rows)
            angle[rows] = source.start(emf[rows], terminal[rows], current[rows])
            source.emf()
            if source.has_field:
                field[rows] = source.field_current(current[rows] * np.exp(-1j * angle[rows]))
        signals: dict[str, Array] = {**known, **measured(terminal * np.exp(-1j * angle), current * np.exp(-1j * angle))}
        signals |= {"field_current": field, "field_voltage": field}
        signals["stabilizer"] = stabilizer = 0 * field
        for group, device in devices:
            if isinstance(device, Control):
                device.start(at := Signals(signals, group.members))
                output = device.output(at)
                if device.role == "stabilizer":
                    stabilizer[group.members] = output
        for rows, source in sources:
            source.advance(Signals(signals, rows))
    done = [_as_group(group, device) for group, device in devices]
    return done, angle, {name: np.asarray(signal) for name, signal in signals.items()}


def measured(terminal: Array, current: Array) -> dict[str, Array]:
    voltage = (terminal.real**2 + terminal.imag**2 + 1e-300) ** 0.5
    power = terminal.real * current.real + terminal.imag * current.imag
    return {"terminal": terminal, "current": current, "voltage": voltage, "power": power}


def _as_group(group: DeviceGroup, device: Device) -> DeviceGroup:
    states = {name: np.asarray(state) for name, state in device.states.items()}
    return group._replace(values=vars(device.p), states=states, present=device.present, widened=device.widened)
