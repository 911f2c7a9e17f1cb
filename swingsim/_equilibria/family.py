"""The networks along one parameter."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import TypeVar

import numpy as np

from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, SolverError
from swingsim._equilibria.balance import Balance, balance_of
from swingsim._equilibria.locked import CoMovingRates, LockedState, locked_state, unknowns_of
from swingsim._network.network import Network
from swingsim._systems.phase import phase_of
from swingsim._systems.system import System
from swingsim._systems.systems import system_of

Value = TypeVar("Value")


class Family:
    """A network at every value of `parameter`, which is set at `nodes` or else everywhere.

    The *unknowns* of a state are the angles of the phase model. For any other system they are the departure from its
    state of rest, which for a grid follows the parameter by itself, since its controls are set to the power flow.
    """

    def __init__(self, network: Network, parameter: str, nodes: Sequence[str] = ()) -> None:
        self.network, self.parameter, self._nodes = network, parameter, nodes
        self.is_phase = phase_of(system_of(network)) is not None
        self.network_at = lru_cache(8)(self._replaced)

    def _replaced(self, value: float) -> Network:
        return self.network.replace(**{self.parameter: dict.fromkeys(self._nodes, value) if self._nodes else value})

    def system_at(self, value: float) -> System:
        return system_of(self.network_at(value))

    def equations_at(self, value: float) -> Balance | CoMovingRates:
        if not self.is_phase:
            # Time scales cost a spectrum, and those of the network itself serve as units.
            return CoMovingRates(self.system_at(value), system_of(self.network).scales)
        if self.parameter == "load":
            return balance_of(self.network).at_load(value)
        return balance_of(self.network_at(value))

    def origin_at(self, value: float) -> Floats | float:
        if self.is_phase:
            return 0.0
        system = self.system_at(value)
        return system.layout.join(system.network.theta if system.rest is None else system.rest)

    def unknowns(self, state: Floats, value: float) -> Floats:
        return unknowns_of(self.system_at(value), state) - self.origin_at(value)

    def state(self, unknowns: Floats, value: float) -> LockedState:
        return locked_state(self.system_at(value), unknowns + self.origin_at(value))

    def notes_at(self, value: float) -> list[str]:
        """What a model of a grid assumes there, and did not assume at first."""
        own, there = (getattr(network, "notes", ()) for network in (self.network, self.network_at(value)))
        return [f"At {self.parameter} = {value:.6g}: {note}" for note in there if note not in own]

    def has_same_states(self, value: float, other: float) -> bool:
        """A time constant of zero takes a state away. The unknowns of the phase model are always its angles."""
        return self.is_phase or np.array_equal(self.system_at(value).moves, self.system_at(other).moves)


def either_side(
    quantity: Callable[[Network], Value], shifted: Callable[[float], Network], step: float
) -> tuple[Value, Value, float] | None:
    """A quantity of the networks on either side of ``shifted(0)``, and their distance, for a central difference.

    At the end of a parameter's range one side is the network itself. None means that there is no derivative, as for a
    switch, or for a time constant of zero.
    """
    system, sides = system_of(shifted(0.0)), {}
    for shift in (step, -step):
        with suppress(InputError, SolverError):
            network = shifted(shift)
            if np.array_equal(system_of(network).moves, system.moves):
                sides[shift] = quantity(network)
    if len(sides) == 1:
        sides[0.0] = quantity(shifted(0.0))
    return (sides[max(sides)], sides[min(sides)], max(sides) - min(sides)) if sides else None
