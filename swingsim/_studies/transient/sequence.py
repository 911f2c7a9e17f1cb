"""What took place in a run and why, as variables of its result, and back."""

import json

import numpy as np
import xarray as xr

from swingsim._base.errors import listing
from swingsim._events.events import Event, LineFault, LineTrip, end_of
from swingsim._events.records import event_record, require_events
from swingsim._events.schedule import Schedule
from swingsim._events.timers import Pickup
from swingsim._results.dataset.attributes import settings_of
from swingsim._results.dataset.variables import text_variable, units_of, variable


def event_variables(schedule: Schedule, end: float, *, lines: bool) -> dict[str, xr.Variable]:
    """For a run that got as far as the time `end`. With `lines`, also the time at which each first opened."""
    history = schedule.queue.history
    events, causes = [entry.event for entry in history], [entry.cause for entry in history]
    unit, pickups = units_of(schedule.board.network).time, np.reshape(schedule.timers.pickups, (-1, 2))
    variables = {
        "event_kind": text_variable("event", [event.kind for event in events], "kind of event"),
        "event_text": text_variable("event", [str(event) for event in events], "the event in words"),
        "event_time": variable("event", np.array([event.time for event in events]), "start of the event", unit),
        "event_end": variable("event", np.array([end_of(event) for event in events]), "end of the event", unit),
        "event_cause": text_variable("event", causes, "why a relay brought the event about"),
        "event_record": text_variable("event", [json.dumps(event_record(e)) for e in events], "the event as JSON"),
    }
    if schedule.timers.relays.members:
        variables["pickup_relay"] = variable("pickup", pickups[:, 0], "relay that fired, or whose timer runs")
        variables["pickup_time"] = variable("pickup", pickups[:, 1], "time from which its limit was passed", unit)
    if lines or schedule.board.system.reduced or schedule.triggers:
        reduced = schedule.board.system.reduced
        opened = np.full(len(schedule.board.branches() if reduced else schedule.board.network.coupling), np.nan)
        for event in events:
            if isinstance(event, LineTrip | LineFault) and (time := end_of(event)) <= end:
                line = schedule.locate(event)
                opened[line] = np.fmin(opened[line], time)
        variables["trip_time"] = variable("branch" if reduced else "line", opened, "time of its first opening", unit)
    return variables


def relay_warnings(schedule: Schedule) -> list[str]:
    """Of events that relays forestalled, and of limits that were passed before anything had happened."""
    sentences = [
        f"The {event} at time {event.time:g} does not take place, since {reason.split('. ')[0].rstrip('.')}."
        for event, reason in schedule.queue.conflicts.items()
    ]
    timers, disturbed = schedule.timers, any(event.time <= schedule.resolution for event in schedule.events)
    at_once = [timers.relays.members[number] for number, time in timers.pickups if time <= schedule.resolution]
    if at_once and not disturbed:
        passed = listing((f"{relay.cause} (for the {relay.actions[0]})" for relay in at_once), 3)
        sentences.append(f"Some limits are passed from the start, before any event: {passed}.")
    return sentences


def past_events(result: xr.Dataset) -> list[Event]:
    """Those that took place in a run, whether they were given or fired."""
    if "event_record" in result:
        records = [json.loads(text) for text in result["event_record"].values.tolist() if text]
    else:
        records = settings_of(result)["events"]
    return [event for event in require_events(records) if isinstance(event, Event)]


def pickups_before(result: xr.Dataset, time: float) -> tuple[Pickup, ...]:
    if "pickup_time" not in result:
        return ()
    rows = zip(result["pickup_relay"].values, result["pickup_time"].values.tolist(), strict=True)
    return tuple((int(relay), since) for relay, since in rows if since < time)
