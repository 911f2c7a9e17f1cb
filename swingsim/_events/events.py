"""What can happen during a run."""

# What an event does is no part of its public interface, so the functions at the end reach it.
# ruff: noqa: SLF001

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

from swingsim._base.arguments import number
from swingsim._base.errors import InputError
from swingsim._events.disturbances import Disturbances, InnerFault, added
from swingsim._network.values import node_name

Name = str | int
# Gives the line, bus or node that an event acts on.
Locate = Callable[["Event"], int]

_NAMES = ("node", "bus", "from_node", "to_node", "circuit")
_BOUNDS: dict[str, dict[str, float]] = {
    "duration": {"above": 0},
    **{key: {"at_least": 0} for key in ("time", "reactance", "resistance")},
}


def short_repr(data: Any) -> str:
    """That of a dataclass, without the keywords that have their defaults."""
    names = [repr(getattr(data, field.name)) for field in fields(data) if not field.kw_only]
    given = [field.name for field in fields(data) if field.kw_only and getattr(data, field.name) != field.default]
    return f"{type(data).__name__}({', '.join(names + [f'{key}={getattr(data, key)!r}' for key in given])})"


@dataclass(frozen=True, repr=False)
class Event:
    """Something that begins at `time`. Names are kept as text, and numbers as floats."""

    kind: ClassVar[str]
    _: KW_ONLY
    time: float

    def __post_init__(self) -> None:
        for field in fields(self):
            key, value = field.name, getattr(self, field.name)
            if key not in _NAMES:
                object.__setattr__(self, key, number(f"{key} of a {self.kind}", value, **_BOUNDS.get(key, {})))
            elif value is not None or key != "circuit":
                object.__setattr__(self, key, node_name(value))

    __repr__ = short_repr

    def _during(self, before: Disturbances, locate: Locate, share: float) -> Disturbances:
        return before

    def _after(self, before: Disturbances, locate: Locate) -> Disturbances:
        return self._during(before, locate, 1.0)

    def _conflict(self, before: Disturbances, locate: Locate) -> str | None:
        return None


@dataclass(frozen=True, repr=False)
class LineEvent(Event):
    from_node: Name
    to_node: Name
    _: KW_ONLY
    circuit: Name | None = None

    def __str__(self) -> str:
        return f"{self.kind.removeprefix('line-')} of {line_text(self)}"

    def _after(self, before: Disturbances, locate: Locate) -> Disturbances:
        return before._replace(opened=before.opened | {locate(self)})

    def _conflict(self, before: Disturbances, locate: Locate) -> str | None:
        return "that line is open already." if locate(self) in before.opened else None


class LineTrip(LineEvent):
    """Open the line between two nodes, or the branch between two buses of a grid. Parallel ones need their `circuit`.

    Example:
        >>> ss.LineTrip(3, 4, time=1.0)
        LineTrip('3', '4', time=1.0)
    """

    kind = "line-trip"


class LineReclose(LineEvent):
    """Close a line that a `LineTrip` opened.

    Example:
        >>> ss.LineReclose(3, 4, time=1.5, circuit=2)
        LineReclose('3', '4', time=1.5, circuit='2')
    """

    kind = "line-reclose"

    def _after(self, before: Disturbances, locate: Locate) -> Disturbances:
        return before._replace(opened=before.opened - {locate(self)})

    def _conflict(self, before: Disturbances, locate: Locate) -> str | None:
        return None if locate(self) in before.opened else "that line is not open then. Trip it first."


@dataclass(frozen=True, repr=False)
class BusFault(Event):
    """A three-phase short circuit that clears after `duration`.

    On a grid it connects the bus to ground through `resistance` and `reactance`, in per unit on the system base. On any
    other network it is bolted: the lines at that node carry nothing while it lasts.

    Example:
        >>> ss.BusFault(7, time=0.1, duration=0.083)
        BusFault('7', time=0.1, duration=0.083)
    """

    kind = "bus-fault"
    bus: Name
    _: KW_ONLY
    duration: float
    reactance: float = 0.0
    resistance: float = 0.0

    def __str__(self) -> str:
        return f"fault at {self.bus}"

    def _during(self, before: Disturbances, locate: Locate, share: float) -> Disturbances:
        return before._replace(faults=(*before.faults, (locate(self), complex(self.resistance, self.reactance))))

    def _after(self, before: Disturbances, locate: Locate) -> Disturbances:
        return before


@dataclass(frozen=True, repr=False, kw_only=True)
class LineFault(LineEvent):
    """A three-phase short circuit on a line, which is cleared after `duration` by opening that line at both ends.

    Its `position` is the share of the way from `from_node` to `to_node`. At 0 or 1 it is a `BusFault` at that end,
    followed by a `LineTrip`. A `LineReclose` may close the line again.

    Example:
        >>> str(ss.LineFault(7, 5, time=0.1, duration=0.083, position=0.3))
        'fault on line 7–5 at 30%'
    """

    kind = "line-fault"
    duration: float
    position: float = 0.5
    reactance: float = 0.0
    resistance: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.position <= 1:
            raise InputError(f"the position of a fault is a share of its line, from 0 to 1, not {self.position:g}.")

    def __str__(self) -> str:
        end = faulted_end(self)
        return f"fault on {line_text(self)} at {f'{100 * self.position:g}%' if end is None else end}"

    def _during(self, before: Disturbances, locate: Locate, share: float) -> Disturbances:
        """A relay that opens the line clears the fault early."""
        if locate(self) in before.opened:
            return before
        impedance = complex(self.resistance, self.reactance)
        if (bus := faulted_end(self)) is not None:
            place = locate(BusFault(bus, time=self.time, duration=self.duration))
            return before._replace(faults=(*before.faults, (place, impedance)))
        fault = InnerFault(locate(self), str(self.from_node), self.position, impedance)
        return before._replace(inner_faults=(*before.inner_faults, fault))


Fault = BusFault | LineFault


@dataclass(frozen=True, repr=False)
class NodeEvent(Event):
    node: Name

    def _conflict(self, before: Disturbances, locate: Locate) -> str | None:
        return "that generator has tripped by then." if locate(self) in before.stopped else None


@dataclass(frozen=True, repr=False, kw_only=True)
class PowerEvent(NodeEvent):
    power: float

    def __str__(self) -> str:
        return f"{self.kind.replace('-', ' ')} of {self.power:+g} at {self.node}"

    def _during(self, before: Disturbances, locate: Locate, share: float) -> Disturbances:
        return before._replace(power=added(before.power, locate(self), share * self.power))


class PowerStep(PowerEvent):
    """Add `power`, in per unit, to the injection at a node. At a machine that is its mechanical power.

    Example:
        >>> ss.PowerStep("a", time=1.0, power=-0.2)
        PowerStep('a', time=1.0, power=-0.2)
    """

    kind = "power-step"


@dataclass(frozen=True, repr=False, kw_only=True)
class PowerRamp(PowerEvent):
    """A `PowerStep` that is spread evenly over `duration`.

    Example:
        >>> ss.PowerRamp("a", time=1.0, power=0.5, duration=10)
        PowerRamp('a', time=1.0, power=0.5, duration=10.0)
    """

    kind = "power-ramp"
    duration: float


@dataclass(frozen=True, repr=False)
class LoadEvent(Event):
    bus: Name
    _: KW_ONLY
    mw: float = 0.0
    mvar: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.mw or self.mvar):
            raise InputError(f"a {self.kind} needs mw or mvar.")

    def __str__(self) -> str:
        amounts = [f"{amount:+g} {unit}" for amount, unit in ((self.mw, "MW"), (self.mvar, "Mvar")) if amount]
        return f"{self.kind.replace('-', ' ')} of {', '.join(amounts)} at {self.bus}"

    def _during(self, before: Disturbances, locate: Locate, share: float) -> Disturbances:
        return before._replace(load=added(before.load, locate(self), share * complex(self.mw, self.mvar)))


class LoadStep(LoadEvent):
    """Add load at a bus of a grid: `mw` and `mvar`, as drawn at the voltage of the power flow.

    Example:
        >>> ss.LoadStep(5, time=0.1, mw=25, mvar=10)
        LoadStep('5', time=0.1, mw=25.0, mvar=10.0)
    """

    kind = "load-step"


@dataclass(frozen=True, repr=False, kw_only=True)
class LoadRamp(LoadEvent):
    """A `LoadStep` that is spread evenly over `duration`.

    Example:
        >>> ss.LoadRamp(5, time=0.1, mw=25, duration=2)
        LoadRamp('5', time=0.1, mw=25.0, duration=2.0)
    """

    kind = "load-ramp"
    duration: float


class GeneratorTrip(NodeEvent):
    """Lose a generator.

    On a grid the machine ``BUS:ID`` is disconnected; the bus alone will do where it has one machine. On any other
    network the node stays connected. It loses its power and, if it has damping, its inertia.

    Example:
        >>> ss.GeneratorTrip("3:1", time=1.0)
        GeneratorTrip('3:1', time=1.0)
    """

    kind = "generator-trip"

    def __str__(self) -> str:
        return f"trip of generator {self.node}"

    def _after(self, before: Disturbances, locate: Locate) -> Disturbances:
        return before._replace(stopped=before.stopped | {locate(self)})


@dataclass(frozen=True, repr=False, kw_only=True)
class VoltageStep(NodeEvent):
    """Add `voltage`, in per unit, to the set point of a machine's exciter in the detailed model.

    Example:
        >>> ss.VoltageStep("2:1", time=1.0, voltage=0.02)
        VoltageStep('2:1', time=1.0, voltage=0.02)
    """

    kind = "voltage-step"
    voltage: float

    def __str__(self) -> str:
        return f"voltage step of {self.voltage:+g} at {self.node}"

    def _after(self, before: Disturbances, locate: Locate) -> Disturbances:
        return before._replace(voltage=added(before.voltage, locate(self), self.voltage))


@dataclass(frozen=True, repr=False, kw_only=True)
class Kick(NodeEvent):
    """Add to the angle of a node, in radians, or to its frequency, in radians per unit of time.

    Example:
        >>> ss.Kick(4, time=0.0, frequency=5)
        Kick('4', time=0.0, frequency=5.0)
    """

    kind = "kick"
    theta: float = 0.0
    frequency: float = 0.0

    def __str__(self) -> str:
        return f"kick at {self.node}"


Ramp = PowerRamp | LoadRamp


def during(event: Event, before: Disturbances, locate: Locate, time: float) -> Disturbances:
    """What holds at a time while a fault or a ramp lasts."""
    return event._during(before, locate, (time - event.time) / (end_of(event) - event.time))


def after(event: Event, before: Disturbances, locate: Locate) -> Disturbances:
    """What holds once an event is over."""
    return event._after(before, locate)


def conflict(event: Event, before: Disturbances, locate: Locate) -> str | None:
    """Why an event cannot follow what has happened, if it cannot."""
    return event._conflict(before, locate)


def line_text(event: LineEvent) -> str:
    return f"line {event.from_node}–{event.to_node}" + f" circuit {event.circuit}" * (event.circuit is not None)


def refusal(event: object, cause: str) -> InputError:
    """The error for an event or a trigger that cannot act."""
    return InputError(f"the {event}{f' at time {event.time:g}' if isinstance(event, Event) else ''}: {cause}")


def end_of(event: Event) -> float:
    return event.time + getattr(event, "duration", 0.0)


def faulted_end(fault: LineFault) -> Name | None:
    return {0.0: fault.from_node, 1.0: fault.to_node}.get(fault.position)
