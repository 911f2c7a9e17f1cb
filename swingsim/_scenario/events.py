"""The ``[[event]]`` tables of a scenario."""

import operator
from functools import reduce
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from swingsim._events.records import KINDS
from swingsim._scenario.tables import table_for

TABLES = {kind: table_for(event, Path(), kind=(Literal[kind], ...)) for kind, event in KINDS.items()}
EVENT_TABLE = Annotated[reduce(operator.or_, TABLES.values()), Field(discriminator="kind")]  # type: ignore[valid-type]
