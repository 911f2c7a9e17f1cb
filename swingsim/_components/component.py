"""What the models of a DYR file share: their values, the checks on those, and the signals that pass between them."""

import operator
import re
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import ClassVar

import numpy as np

from swingsim._base.arrays import Array, Bools, Complexes, Floats, Ints
from swingsim._components.diagram import Diagram

_RELATIONS = {
    ">": (operator.gt, "above"),
    ">=": (operator.ge, "at least"),
    "<": (operator.lt, "below"),
    "<=": (operator.le, "at most"),
}


class Signals:
    """What a device sees of its machine, in per unit on the machine's base. Each has the shape (..., device)."""

    terminal: Array  # the voltage phasor, whose real part is along the q axis and whose imaginary part is −d
    current: Array  # the current phasor, in the same frame
    voltage: Array  # the magnitude of `terminal`
    power: Array  # active, at the terminal
    slip: Array  # the speed ω less 1
    field_current: Array
    stabilizer: Array
    field_voltage: Array
    mechanical_power: Array  # for an inverter, the set point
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
        role: What it is to a machine. A machine has at most one device in each role.
        values: The names of the values of its record, in order. In `p`, a prime is written p: X''d is ``p.Xppd``.
        requires: What the values must satisfy. Beside that, no time constant is negative unless it is a lead.
    """

    role: ClassVar[str]
    prefix: ClassVar[str] = ""  # of the names of its states, where that is not its role
    values: ClassVar[str]
    requires: ClassVar[str] = ""
    leads: ClassVar[str] = ""

    @classmethod
    def faults(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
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


class Source(Device):
    """A voltage behind an impedance, in the frame of its own angle."""

    role = "machine"
    has_field: ClassVar[bool] = False
    node: Signals  # those that are known before the network is solved

    def start(self, emf: Complexes, terminal: Complexes, current: Complexes) -> Floats:
        """Choose the states for these phasors, and return the angle by which its own frame leads theirs."""
        raise NotImplementedError

    def emf(self) -> Array:
        raise NotImplementedError

    def field_current(self, current: Array) -> Array:
        """On the base of the field voltage, which it equals at rest."""
        raise NotImplementedError

    def advance(self, at: Signals) -> Array | None:
        """Set the rates. A source without a rotor returns the rate of its angle."""
        return None


class Control(Device):
    """A stabilizer, an exciter or a governor."""

    def start(self, at: Signals) -> None:
        """Choose the set points, and the states of integrators, at which the output is what the machine needs."""

    def output(self, at: Signals) -> Array:
        raise NotImplementedError


class Governor(Control):
    """Its output is the mechanical power."""

    role = "governor"


def identifier(name: str) -> str:
    return re.sub(r"\W", "", name.replace("'", "p"))


def one_of(p: SimpleNamespace, name: str, *choices: int) -> tuple[Bools, str, str]:
    """The check of a switch, for `Device.faults`."""
    return ~np.isin(getattr(p, name), choices), name, f"{', '.join(map(str, choices[:-1]))} or {choices[-1]}"
