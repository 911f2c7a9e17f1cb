"""Events by their kinds, as scenarios and the settings of a result hold them."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from swingsim._base.errors import InputError
from swingsim._events.events import (
    BusFault,
    Event,
    GeneratorTrip,
    Kick,
    LineFault,
    LineReclose,
    LineTrip,
    LoadRamp,
    LoadStep,
    PowerRamp,
    PowerStep,
    VoltageStep,
)
from swingsim._events.triggers import GeneratorProtection, LoadShedding, OverloadTrip, Protection, Trigger

KINDS: dict[str, type[Event] | type[Protection]] = {
    event.kind: event
    for event in (
        *(LineTrip, LineReclose, BusFault, LineFault),
        *(PowerStep, PowerRamp, LoadStep, LoadRamp, GeneratorTrip, VoltageStep, Kick),
        *(Trigger, OverloadTrip, LoadShedding, GeneratorProtection),
    )
}


def require_events(events: object) -> tuple[Event | Protection, ...]:
    """Events and triggers from one of them, a sequence of them, or the records that a result's settings hold."""
    if isinstance(events, Event | Protection):
        return (events,)
    if isinstance(events, str | Mapping) or not isinstance(events, Iterable):
        raise InputError(f"events must be a list of events, such as [LineTrip(1, 2, time=1.0)], not {events!r}.")
    return tuple(_event(index, event) for index, event in enumerate(events))


def event_record(event: Event | Protection) -> dict[str, Any]:
    """An event or a trigger in terms that JSON can hold."""
    actions = {"actions": [event_record(own) for own in event.actions]} if isinstance(event, Trigger) else {}
    return {"kind": event.kind, **asdict(event), **actions}


def _event(index: int, event: object) -> Event | Protection:
    if isinstance(event, Event | Protection):
        return event
    if isinstance(event, Mapping) and event.get("kind") in KINDS:
        values = {key: value for key, value in event.items() if key != "kind"}
        if "actions" in values:
            values["actions"] = require_events(values["actions"])
        try:
            return KINDS[event["kind"]](**values)
        except TypeError as error:
            raise InputError(f"events[{index}]: {error}.") from None
    raise InputError(f"events[{index}] must be an event, such as LineTrip(1, 2, time=1.0), not {event!r}.")
