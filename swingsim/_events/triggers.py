"""Events that depend on the state of a run."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, ClassVar

from swingsim._base.arguments import number
from swingsim._base.errors import InputError
from swingsim._events.events import Event, Name, short_repr
from swingsim._network.values import node_name

Line = Annotated[Sequence[Name | None], "line"]


@dataclass(frozen=True, repr=False, kw_only=True)
class Protection:
    """Something that acts once a quantity has stayed past a threshold for `delay`. Lists are kept as tuples."""

    kind: ClassVar[str]

    __repr__ = short_repr

    def __str__(self) -> str:
        return self.kind.replace("-", " ")

    def _keep(self, **values: object) -> None:
        for key, value in values.items():
            object.__setattr__(self, key, value)

    def _keep_numbers(self, *keys: str, **bounds: float) -> None:
        given = {key: value for key in keys if (value := getattr(self, key)) is not None}
        self._keep(**{key: number(f"{key} of the {self}", value, **bounds) for key, value in given.items()})


@dataclass(frozen=True, repr=False)
class Trigger(Protection):
    """Let `actions` take place once a quantity has stayed above or below a threshold for `delay`.

    Args:
        quantity: On a line, ``"flow"`` or ``"current"`` in per unit at the end where it is larger. At a bus,
            ``"voltage"``. At a bus, a machine or a node, ``"frequency"``, which is in hertz on a grid. At a machine or
            a node, its ``"angle"`` from the bulk of its island, or any of its states by name.
        at: The bus, machine or node, or a line as ``(from, to)`` or ``(from, to, circuit)``.
        actions: Events, whose times count from the moment at which the trigger fires.
        repeat: Whether it can fire again once its actions are over.

    Example:
        >>> dip = ss.Trigger("voltage", 7, below=0.8, delay=0.5, actions=[ss.LoadStep(7, time=0.05, mvar=-50)])
        >>> dip.below
        0.8
    """

    kind = "trigger"
    quantity: str
    at: Name | Line
    _: KW_ONLY
    actions: Sequence[Event]
    above: float | None = None
    below: float | None = None
    delay: float = 0.0
    repeat: bool = False

    def __post_init__(self) -> None:
        self._keep(at=_line(self.at) if _is_list(self.at) else node_name(self.at), actions=_listed(self.actions))
        self._keep_numbers("above", "below")
        self._keep_numbers("delay", at_least=0)
        if (self.above is None) == (self.below is None):
            raise InputError("a trigger needs one threshold: above or below.")
        if not self.actions or not all(isinstance(action, Event) for action in self.actions):
            raise InputError(f"actions must be events, such as [LineTrip(1, 2, time=0)], not {list(self.actions)}.")

    def __str__(self) -> str:
        return f"trigger on {self.quantity}"


@dataclass(frozen=True, repr=False, kw_only=True)
class OverloadTrip(Protection):
    """Open each line that carries more than `share` of its limit for `delay`.

    On a grid that is the current against the branch's rating. On any other network it is the flow against the line's
    coupling. `lines` are given as ``(from, to)`` or ``(from, to, circuit)``, and are by default all that have a limit.

    Example:
        >>> net = ss.ring(4, inertia=1.0, damping=0.5, power={1: 0.8, 2: -0.8})
        >>> run = ss.simulate(net, t_end=10, events=[ss.LineTrip(1, 2, time=1), ss.OverloadTrip(share=0.7)])
        >>> int(run["trip_time"].count())
        3
    """

    kind = "overload-trip"
    share: float = 1.0
    lines: Sequence[Line] | None = None
    delay: float = 0.0

    def __post_init__(self) -> None:
        self._keep(lines=None if self.lines is None else tuple(map(_line, _listed(self.lines))))
        self._keep_numbers("share", above=0)
        self._keep_numbers("delay", at_least=0)


@dataclass(frozen=True, repr=False, kw_only=True)
class LoadShedding(Protection):
    """Shed load in stages, on low frequency or on low voltage. Each bus watches itself, and each stage acts once.

    Args:
        frequency, voltage: The threshold of each stage. Give one of the two. On a grid, frequencies are in hertz.
        share: The part of the starting load that a stage sheds: one number, or one for each stage.
        delay: How long the threshold must be passed without a break: one number, or one for each stage.
        breaker_time: The time from then until the load is off.
        buses: By default all buses, or nodes, that have load.

    Example:
        >>> ss.LoadShedding(frequency=[59.3, 58.9], share=0.1, delay=0.1).share
        (0.1, 0.1)
    """

    kind = "load-shedding"
    frequency: float | Sequence[float] | None = None
    voltage: float | Sequence[float] | None = None
    share: float | Sequence[float]
    delay: float | Sequence[float] = 0.0
    breaker_time: float = 0.0
    buses: Sequence[Name] | None = None

    def __post_init__(self) -> None:
        if (self.frequency is None) == (self.voltage is None):
            raise InputError("load shedding needs thresholds of either frequency or voltage.")
        watched = "frequency" if self.voltage is None else "voltage"
        count = max(1, len(_listed(getattr(self, watched))))
        for key, bounds in ((watched, {}), ("share", {"above": 0}), ("delay", {"at_least": 0})):
            values = _listed(given) if _is_list(given := getattr(self, key)) else (given,) * count
            if len(values) != count:
                raise InputError(f"{key} of the {self} must have one value for each stage, and it has {len(values)}.")
            self._keep(**{key: tuple(number(f"{key} of the {self}", value, **bounds) for value in values)})
        if (total := sum(_listed(self.share))) > 1 + 1e-9:
            raise InputError(f"share of the {self} adds up to {total:g}, which is more than the whole load of 1.")
        self._keep(buses=_names(self.buses))
        self._keep_numbers("breaker_time", at_least=0)


@dataclass(frozen=True, repr=False, kw_only=True)
class GeneratorProtection(Protection):
    """Trip each generator that passes one of the limits given for `delay`, a `breaker_time` later.

    Args:
        frequency_below, frequency_above: Limits of its own frequency, which is in hertz on a grid.
        voltage_below, voltage_above: Limits of the voltage at its bus.
        angle_above: It has lost step once it has moved this far from the bulk of its island, in radians.
        generators: By default all.

    Example:
        >>> ss.GeneratorProtection(frequency_above=61.8, delay=0.2)
        GeneratorProtection(frequency_above=61.8, delay=0.2)
    """

    kind = "generator-protection"
    frequency_below: float | None = None
    frequency_above: float | None = None
    voltage_below: float | None = None
    voltage_above: float | None = None
    angle_above: float | None = None
    delay: float = 0.0
    breaker_time: float = 0.0
    generators: Sequence[Name] | None = None

    def __post_init__(self) -> None:
        self._keep(generators=_names(self.generators))
        self._keep_numbers(*GENERATOR_LIMITS)
        self._keep_numbers("delay", "breaker_time", at_least=0)
        if all(getattr(self, key) is None for key in GENERATOR_LIMITS):
            raise InputError(f"generator protection needs a limit: {', '.join(GENERATOR_LIMITS)}.")


GENERATOR_LIMITS = ("frequency_below", "frequency_above", "voltage_below", "voltage_above", "angle_above")


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _listed(value: object) -> tuple:
    return tuple(value) if isinstance(value, Iterable) and _is_list(value) else (value,)


def _names(names: object) -> tuple[str, ...] | None:
    return None if names is None else tuple(dict.fromkeys(map(node_name, _listed(names))))


def _line(line: object) -> tuple[str, ...]:
    if len(names := [name for name in _listed(line) if name is not None]) not in (2, 3):
        raise InputError(f'a line is two buses and perhaps a circuit, as in (5, 7) or (5, 7, "1"), not {line!r}.')
    return tuple(map(node_name, names))
