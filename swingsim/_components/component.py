"""What the models of a DYR file share: their values, the checks on those, and the signals that pass between them."""

import operator
import re
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import ClassVar, NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Bools, Complexes, Floats, Ints
from swingsim._components.curves import magnitude
from swingsim._components.diagram import Diagram

# Below this voltage a grid-following plant leans more and more on the angle that it last measured. Otherwise a fault
# that cuts it off from all machines would leave its current nothing to follow, and the network no solution.
LEAST_FOLLOWED = 0.3

_RELATIONS = {
    ">": (operator.gt, "above"),
    ">=": (operator.ge, "at least"),
    "<": (operator.lt, "below"),
    "<=": (operator.le, "at most"),
}


class Role(NamedTuple):
    """What the controls of one kind are to their unit."""

    acts_on: str  # the role without which they do nothing
    gives: tuple[str, ...]  # the signals of `Control.output`


# Each role needs only the signals of those before it.
CONTROLS = {
    "stabilizer": Role("exciter", ("stabilizer",)),
    "exciter": Role("machine", ("field_voltage",)),
    "governor": Role("machine", ("mechanical_power",)),
    "plant control": Role("electrical control", ("active_reference", "reactive_reference")),
    "electrical control": Role("converter", ("active_command", "reactive_command")),
}


class Signals:
    """What a device sees of its unit, in per unit on the unit's base. Each has the shape (..., device).

    A signal whose control is missing keeps its value in the power flow.
    """

    terminal: Array  # the voltage phasor, whose real part is along the q axis and whose imaginary part is −d
    current: Array  # the current phasor, in the same frame
    voltage: Array  # the magnitude of `terminal`
    power: Array  # active, at the terminal
    reactive_power: Array
    slip: Array  # the speed ω of a rotor, less 1
    bus_slip: Array  # for a unit that follows the grid, the measured frequency of its terminal, less 1
    remote: Array  # the voltage phasor of the `watched_bus`, or else of the terminal
    branch_current: Array  # the phasor that enters the `watched_branch`, or else the unit's own
    branch_power: Array  # likewise, and complex
    field_current: Array
    stabilizer: Array
    field_voltage: Array
    mechanical_power: Array  # for an inverter, the set point
    active_reference: Array  # Pref
    reactive_reference: Array  # Qext
    active_command: Array  # Ipcmd
    reactive_command: Array  # Iqcmd, which is positive where it supplies reactive power
    base: Array  # MBASE over the system base
    # These are the node's own, in the units of its network.
    node_power: Array
    node_inertia: Array
    node_damping: Array
    frequency: Array

    def __init__(self, of_all: Mapping[str, Array], rows: Ints | slice = slice(None)) -> None:
        self._of_all, self._rows = of_all, rows

    def __getattr__(self, name: str) -> Array:
        setattr(self, name, self._of_all[name][..., self._rows])
        return getattr(self, name)


class Device(Diagram):
    """A model of a DYR file, named as its class.

    Attributes:
        role: What it is to its unit, which has at most one device in each role.
        values: The names of the values of its record, in order. In `p`, a prime is written p: X''d is ``p.Xppd``.
        requires: What the values must satisfy. Beside that, no time constant is negative unless it is a lead.
        unused: The values that have no effect here, so that an edit of them is refused.
        texts: The values that are no numbers, and so are not in `p`.
        watched_bus: The value that names a bus to measure, where it is not 0.
        watched_branch: The three values that name a branch to measure: from, to and circuit.
    """

    role: ClassVar[str]
    prefix: ClassVar[str] = ""  # of the names of its states, where that is not its role
    values: ClassVar[str]
    requires: ClassVar[str] = ""
    leads: ClassVar[str] = ""
    unused: ClassVar[str] = ""
    texts: ClassVar[str] = ""
    watched_bus: ClassVar[str] = ""
    watched_branch: ClassVar[str] = ""

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        """Each check of the values: the devices that fail it, the value's name, and what it must be."""
        lags = [name for name in cls.values.split() if name[0] == "T" and name not in cls.leads.split()]
        for condition in filter(None, [*cls.requires.split(", "), *(f"{name} >= 0" for name in lags)]):
            name, relation, bound = condition.split()
            holds, words = _RELATIONS[relation]
            other = getattr(p, identifier(bound)) if bound[0].isalpha() else float(bound)
            yield ~holds(getattr(p, identifier(name)), other), name, f"{words} {bound}"

    @classmethod
    def unsupported(cls, p: SimpleNamespace, bus: Floats) -> Iterator[tuple[Bools, str]]:
        """The devices that use a valid option which this model lacks, and that option."""
        return iter(())

    @classmethod
    def ignored(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str]]:
        """The devices that run without a part of their record, and that part."""
        return iter(())


class Injector(Device):
    """The device of a unit that the network sees. Each unit is a node, with a frame that turns with its angle.

    Attributes:
        forms_grid: Whether that angle is its own. Otherwise it is the angle of the terminal voltage, as measured.
        dispatchable: Whether it heeds a change of its active power.
    """

    forms_grid: ClassVar[bool] = False
    dispatchable: ClassVar[bool] = True
    has_field: ClassVar[bool] = False
    node: Signals  # in `emf` and `command`, only those that are known before the network is solved

    def advance(self, at: Signals) -> Array | None:
        """Set the rates. One that forms the grid without a rotor returns the rate of its angle."""
        return None


class Source(Injector):
    """A voltage behind an impedance. As it stands here the voltage is constant, as in a classical machine.

    Attributes:
        droop: For a source without a rotor, the value that is its change of frequency for a unit of power.
        current_limit: The value that the network holds its current to, where it is not 0.
        emf_varies: Whether it has an `emf_change`.
    """

    role = "machine"
    forms_grid = True
    droop: ClassVar[str] = ""
    current_limit: ClassVar[str] = ""
    emf_varies: ClassVar[bool] = False

    def start(self, emf: Complexes, terminal: Complexes, current: Complexes) -> Floats:
        """Choose the states for these phasors, and return the angle by which its own frame leads theirs."""
        self.p.E = np.abs(emf)
        return np.angle(emf)

    def emf(self) -> Array:
        return self.p.E + 0j

    def emf_change(self, terminal: Array, current: Array) -> Array:
        """What saturation or saliency adds to `emf` at these phasors. It may use the parameters, but no state."""
        raise NotImplementedError

    def field_current(self, current: Array) -> Array:
        """On the base of the field voltage, which it equals at rest."""
        raise NotImplementedError


class Motor(Source):
    """A source that takes the place of a load. A shunt makes up the load's reactive power."""

    role = "motor"
    forms_grid = dispatchable = False

    @classmethod
    def rating(cls, p: SimpleNamespace, mw: Floats) -> Floats:
        """Its base in MVA, for the power of its load."""
        raise NotImplementedError

    @classmethod
    def impedance(cls, p: SimpleNamespace) -> Complexes:
        raise NotImplementedError

    @classmethod
    def admittance(cls, p: SimpleNamespace, conductance: Floats) -> Complexes:
        """The admittance that it has at rest with that real part, or NaN."""
        raise NotImplementedError


class CurrentSource(Injector):
    """A current that depends on the terminal voltage, so that the network must be solved by iteration.

    Attributes:
        commanded: Whether it takes the commands of an electrical control.
    """

    role = "converter"
    commanded: ClassVar[bool] = False

    def start(self, voltage: Floats, current: Complexes) -> Mapping[str, Array]:
        """Choose the states for this current in the frame of the voltage, and return the signals that hold them."""
        raise NotImplementedError

    def command(self) -> Array:
        """All that `injected` needs of the states, as one complex number. For a converter it is Ip − jIq."""
        raise NotImplementedError

    def injected(self, command: Array, terminal: Array) -> Array:
        """The current at a terminal voltage. It may use the parameters, but no state."""
        voltage = magnitude(self.xp, terminal)
        followed = self.xp.maximum(voltage, LEAST_FOLLOWED)
        return command * (terminal + (followed - voltage)) * (1 / followed)


class Control(Device):
    """A device in one of the roles of `CONTROLS`."""

    def start(self, at: Signals) -> Mapping[str, Array] | None:
        """Choose the set points, and the states of integrators, at which the output is what the unit needs.

        One that takes references returns those that hold it there.
        """
        return None

    def output(self, at: Signals) -> Array | tuple[Array, ...]:
        """The signals that its role gives."""
        raise NotImplementedError


class Governor(Control):
    """Its output is the mechanical power.

    Attributes:
        partner: The two values, bus and ID, that name a machine which it drives by a second shaft.
    """

    role = "governor"
    partner: ClassVar[str] = ""
    second_shaft: Array  # the change of that machine's power, on the base of the first


def identifier(name: str) -> str:
    return re.sub(r"\W", "", name.replace("'", "p"))


def one_of(p: SimpleNamespace, name: str, *choices: int) -> tuple[Bools, str, str]:
    """The check of a switch, for `Device.violations`."""
    return ~np.isin(getattr(p, name), choices), name, f"{', '.join(map(str, choices[:-1]))} or {choices[-1]}"
