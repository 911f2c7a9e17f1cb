"""What a result says, in a form that the terminal, the HTML page, CSV and JSON all share."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False)
class Content:
    """The fields of a `Summary`, which describes them."""

    study: str = ""
    title: str = ""
    finding: str
    facts: dict[str, object] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
