"""The ``[[event]]`` tables of a scenario."""

from swingsim._events.records import KINDS
from swingsim._scenario.tables import any_event_table, event_table

TABLES = {kind: event_table(kind) for kind in KINDS}
EVENT_TABLE = any_event_table(KINDS)
