"""The sum of what the events of a run have done by some time."""

from typing import NamedTuple, TypeVar

_Amount = TypeVar("_Amount", float, complex)


class InnerFault(NamedTuple):
    """A fault between the ends of a line, at the share `position` of the way from the bus `measured_from`."""

    line: int
    measured_from: str
    position: float
    impedance: complex


class Disturbances(NamedTuple):
    """Places are those that `Switchboard.locate` gives."""

    opened: frozenset[int] = frozenset()
    stopped: frozenset[int] = frozenset()
    faults: tuple[tuple[int, complex], ...] = ()  # bus and impedance
    power: tuple[tuple[int, float], ...] = ()  # node and power added
    load: tuple[tuple[int, complex], ...] = ()  # bus and MVA added
    inner_faults: tuple[InnerFault, ...] = ()
    voltage: tuple[tuple[int, float], ...] = ()  # node and voltage added to its set point
    shed_load: tuple[tuple[int, float], ...] = ()  # bus and the MW that relays took from it
    shed_power: tuple[tuple[int, float], ...] = ()  # node and the power that relays added to it


def added(amounts: tuple[tuple[int, _Amount], ...], place: int, amount: _Amount) -> tuple[tuple[int, _Amount], ...]:
    """`amounts` with more at one place. Each place is listed once, however many events there were."""
    total = dict(amounts)
    total[place] = total.get(place, 0.0) + amount
    return tuple(total.items())
