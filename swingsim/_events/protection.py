"""From the triggers that a user gave to the relays of a network."""

from collections.abc import Iterator
from functools import singledispatch

import numpy as np

from swingsim._base.arguments import choice
from swingsim._base.errors import InputError
from swingsim._events.events import (
    Event,
    GeneratorTrip,
    LineTrip,
    LoadStep,
    PowerStep,
    line_text,
    refusal,
)
from swingsim._events.relay import Limit, Relay, Relays
from swingsim._events.switchboard import Switchboard
from swingsim._events.triggers import (
    GENERATOR_LIMITS,
    GeneratorProtection,
    Line,
    LoadShedding,
    OverloadTrip,
    Protection,
    Trigger,
)

_ON_LINES = ("flow", "current")
_SIGNS = {"above": 1.0, "below": -1.0}


def relays_of(board: Switchboard, triggers: tuple[Protection, ...]) -> Relays:
    """The board's own relays, and then those of `triggers`. They are made once for a study of many runs."""
    if triggers not in board.relays_by_triggers:
        relays = list(board.relays)
        for trigger in triggers:
            try:
                relays += _relays(trigger, board)
            except InputError as error:
                raise refusal(trigger, str(error)) from None
        board.relays_by_triggers[triggers] = Relays(relays)
    return board.relays_by_triggers[triggers]


def relay_at(
    board: Switchboard, quantity: str, at: str, side: str, threshold: float, delay: float, *actions: Event
) -> Relay:
    """The relay that watches a bus, a machine or a node. `side` is "above" or "below"."""
    system, base_hz = board.system, board.system.base_hz
    unit = {"voltage": " p.u.", "angle": " rad", "frequency": " Hz" * bool(base_hz)}.get(quantity, "")
    cause = _cause(board, f"{quantity} at {at} {side} {threshold:g}{unit}", delay)
    if quantity == "frequency" and base_hz:
        if not 0.5 * base_hz < threshold < 1.5 * base_hz:
            raise InputError(f"a frequency is in hertz, and that of this grid is {base_hz:g}, not near {threshold:g}.")
        threshold = 2 * np.pi * (threshold - base_hz)
    if quantity == "voltage" and quantity not in system.layout.variables:
        if system.buses is None:
            raise InputError("only a grid has voltages.")
        quantity, place = "bus_voltage", board.bus_of(at.rpartition(":")[0] or at)
    elif quantity == "frequency" and system.reduced and ":" not in at:
        quantity, place = "bus_frequency", board.bus_of(at)
    else:
        place = board.node_of(at)
    if quantity in system.layout.variables:
        nodes, entries = system.layout.places(quantity)
        if place not in nodes:
            raise InputError(f'"{at}" has no state {quantity}.')
        quantity, place = "state", 2 * system.layout.nodes + int(entries[nodes == place][0])
    return Relay(Limit(quantity, place, _SIGNS[side], threshold), delay, actions, cause)


@singledispatch
def _relays(trigger: Protection, board: Switchboard) -> Iterator[Relay]:
    raise NotImplementedError


@_relays.register
def _trigger(trigger: Trigger, board: Switchboard) -> Iterator[Relay]:
    known = (*_ON_LINES, "voltage", "frequency", "angle", *board.system.layout.variables)
    quantity, actions = choice("quantity", trigger.quantity, dict.fromkeys(known)), tuple(trigger.actions)
    side, threshold = ("below", trigger.below) if trigger.above is None else ("above", trigger.above)
    assert threshold is not None
    for action in actions:
        board.locate(action)
    if (quantity in _ON_LINES) != isinstance(trigger.at, tuple):
        place = "a line, such as (5, 7)" if quantity in _ON_LINES else "one bus, machine or node"
        raise InputError(f"at must be {place}, not {trigger.at!r}.")
    if isinstance(trigger.at, tuple):
        if quantity == "current" and board.system.buses is None:
            raise InputError('only a grid has currents. Watch the "flow".')
        trip = _trip(trigger.at)
        limit = Limit(quantity, board.locate(trip), _SIGNS[side], threshold)
        cause = _cause(board, f"{quantity} on {line_text(trip)} {side} {threshold:g} p.u.", trigger.delay)
        relay = Relay(limit, trigger.delay, actions, cause)
    else:
        relay = relay_at(board, quantity, str(trigger.at), side, threshold, trigger.delay, *actions)
    yield relay._replace(repeat=bool(trigger.repeat))


@_relays.register
def _overload(trigger: OverloadTrip, board: Switchboard) -> Iterator[Relay]:
    ratings, names = board.ratings(), board.line_names()
    quantity, limit = ("flow", "coupling") if board.machines is None else ("current", "rating")
    rated = np.isfinite(ratings) & (ratings > 0)
    lines = (
        np.flatnonzero(rated).tolist() if trigger.lines is None else [board.locate(_trip(own)) for own in trigger.lines]
    )
    if not lines and trigger.lines is None:
        raise InputError(f'no line has a {limit}. A Trigger on "{quantity}" takes a limit of your own.')
    # A grid that no longer has its branches says so here.
    board.locate(_trip(names[0]))
    cause = _cause(board, f"{quantity} above {100 * trigger.share:g}% of its {limit}", trigger.delay)
    for line in lines:
        trip = _trip(names[line])
        if not rated[line]:
            raise InputError(f"{line_text(trip)} has no {limit}.")
        yield Relay(Limit(quantity, line, 1.0, trigger.share * ratings[line]), trigger.delay, (trip,), cause, True)


@_relays.register
def _shedding(trigger: LoadShedding, board: Switchboard) -> Iterator[Relay]:
    loads, quantity = board.loads(), "frequency" if trigger.voltage is None else "voltage"
    if not loads:
        raise InputError("this network has no load.")
    stages = np.transpose([getattr(trigger, quantity), trigger.share, trigger.delay]).tolist()
    for bus in loads if trigger.buses is None else trigger.buses:
        if (name := board.bus_name(board.bus_of(str(bus)))) not in loads:
            raise InputError(f'"{bus}" has no load.')
        for threshold, share, delay in stages:
            shed, time = -share * loads[name], trigger.breaker_time
            if board.machines is None:
                step: Event = PowerStep(name, time=time, power=-shed.real)
            else:
                step = LoadStep(name, time=time, mw=shed.real, mvar=shed.imag)
            yield relay_at(board, quantity, name, "below", threshold, delay, step)


@_relays.register
def _generators(trigger: GeneratorProtection, board: Switchboard) -> Iterator[Relay]:
    if (
        not (names := board.generators() if trigger.generators is None else trigger.generators)
        and not trigger.generators
    ):
        raise InputError("there is no generator to protect.")
    for name in names:
        node = board.network.nodes[place := board.locate(GeneratorTrip(name, time=0.0))]
        trip = GeneratorTrip(node, time=trigger.breaker_time)
        for key in GENERATOR_LIMITS:
            (quantity, side), threshold = key.split("_"), getattr(trigger, key)
            # A plant that follows the grid cannot lose step.
            if threshold is not None and (quantity != "angle" or board.system.watched_nodes[place]):
                yield relay_at(board, quantity, node, side, threshold, trigger.delay, trip)


def _trip(line: Line) -> LineTrip:
    return LineTrip(str(line[0]), str(line[1]), circuit=line[2] if len(line) > 2 else None, time=0.0)


def _cause(board: Switchboard, passed: str, delay: float) -> str:
    return passed + f" for {delay:g}{' s' * bool(board.system.base_hz)}" * (delay > 0)
