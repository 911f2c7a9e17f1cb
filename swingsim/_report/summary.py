"""What a result says, in a form that the terminal, the HTML page, CSV and JSON all share.

Each kind of study has a module here, named after it (``clearing-time`` has ``clearing_time.py``), with

``summarize(result) -> Summary``   the finding and the tables; title and warnings are added here
``plot(result) -> Figure``         its natural figure
``VIEWS``                          optional: further figures by name, each a function like ``plot``; one raises
                                   `InputError` when the result has nothing for it

and, where a sweep deserves more than one summary for each value, ``summarize_sweep`` and ``plot_sweep``. These
modules import matplotlib inside their plotting functions only, so that a summary starts quickly.
"""

from dataclasses import dataclass, field, replace
from importlib import import_module
from types import ModuleType

import pandas as pd
import xarray as xr

from swingsim._dataset.result import require_result, warnings_of


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A result in words and tables.

    Attributes:
        title: The study and its network.
        finding: The answer, in a sentence or two.
        facts: Single figures by name.
        tables: Tables by name. Cells hold numbers as numbers, and column names are stable keys such as ``share_low``.
        notes: Sentences that help to read the rest.
        warnings: What was assumed, or is uncertain.
    """

    title: str = ""
    finding: str
    facts: dict[str, object] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def study_module(result: xr.Dataset) -> ModuleType:
    return import_module(f"swingsim._report.{require_result(result).attrs['study'].replace('-', '_')}")


def summarize(result: xr.Dataset) -> Summary:
    """The finding of a result, with its tables and warnings."""
    summary = study_module(result).summarize(result)
    name = result.attrs.get("network_name")
    title = result.attrs["study"].replace("-", " ").capitalize() + (f": {name}" if name else "")
    return replace(summary, title=title, warnings=(*warnings_of(result), *summary.warnings))
