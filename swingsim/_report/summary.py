"""What a result says, in a form that the terminal, the HTML page, CSV and JSON all share.

Each kind of study has a module here, named after it (``clearing-time`` has ``clearing_time.py``), with

``summarize(result) -> Summary``   the finding and the tables; title and warnings are added here
``plot(result) -> Figure``         its natural figure
``VIEWS``                          optional: further figures by name, each a function like ``plot``; one raises
                                   `InputError` when the result has nothing for it

and, where a sweep deserves more than one summary for each value, ``summarize_sweep`` and ``plot_sweep``. These
modules import matplotlib inside their plotting functions only, so that a summary starts quickly.
"""

import json
import math
import os
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pandas as pd
import xarray as xr

from swingsim._base.errors import InputError, counted
from swingsim._dataset.result import require_result, warnings_of

# The kinds that a scenario can run.
STUDY_KINDS = ("transient", "steady", "basins", "validate", "capacity", "clearing-time", "screening", "smallest-kick")


@dataclass(frozen=True, kw_only=True, repr=False)
class Summary:
    """A result in words and tables. It prints as ``swingsim show`` does, and shows as HTML in a notebook.

    Attributes:
        study: The kind of study.
        title: The study and its network.
        finding: The answer, in a sentence or two.
        facts: Single figures by name.
        tables: Tables by name. Cells hold numbers as numbers, and column names are stable keys such as ``share_low``.
        notes: Sentences that help to read the rest.
        warnings: What was assumed, or is uncertain.
    """

    study: str = ""
    title: str = ""
    finding: str
    facts: dict[str, object] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def to_json(self) -> str:
        """All of the summary, at full precision, as ``--json`` prints it."""
        from swingsim._report.export import summary_data

        return json.dumps(summary_data(self), indent=2, allow_nan=False)

    def to_csv(self, folder: str | os.PathLike[str], *, force: bool = False) -> list[Path]:
        """Write each table, and the facts, to ``STUDY-NAME.csv`` in `folder`, and return the paths."""
        from swingsim._report.export import write_csv

        return write_csv(self, folder, force)

    def __repr__(self) -> str:
        from swingsim._report.terminal import summary_text

        return summary_text(self)

    def _repr_html_(self) -> str:
        from swingsim._report.page import summary_html

        return summary_html(self)


def study_module(study: xr.Dataset | str) -> ModuleType:
    """The module that words and draws a kind of study, or a result of that kind."""
    kind = study if isinstance(study, str) else str(require_result(study).attrs["study"])
    if kind not in (*STUDY_KINDS, "contraction", "power-flow"):
        raise InputError(f'this swingsim does not know "{kind}" studies. A newer one may have made the result.')
    return import_module(f"swingsim._report.{kind.replace('-', '_')}")


def summarize(result: xr.Dataset) -> Summary:
    """The finding of a result, with its tables and warnings.

    Example:
        >>> ss.summarize(ss.steady_states(ss.ring(9))).title
        'Steady states: ring of 9'
    """
    from swingsim._dataset.sweep import swept_names

    module = study_module(require_result(result))
    if not swept_names(result):
        summary = module.summarize(single_point(result))
    elif hasattr(module, "summarize_sweep"):
        summary = module.summarize_sweep(result)
    else:
        summary = stacked_summary(result)
    sentences = tuple(dict.fromkeys((*warnings_of(result), *summary.warnings)))
    return replace(summary, study=result.attrs["study"], title=title_of(result), warnings=sentences)


def title_of(result: xr.Dataset) -> str:
    study, name = result.attrs["study"], result.attrs.get("network_name")
    title = {"steady": "Steady states", "validate": "Validation"}.get(study, study.replace("-", " ").capitalize())
    return f"{title}: {name}" if name else title


def single_point(result: xr.Dataset) -> xr.Dataset:
    """A result as its study gives it, also where it is one point that was selected from a sweep."""
    from swingsim._dataset.sweep import sweep_points

    for _, point in sweep_points(result):
        return point
    raise InputError("the study could not run at this point of the sweep. The warnings of the sweep say why.")


def stacked_summary(result: xr.Dataset) -> Summary:
    """The summaries of a sweep's points as one, in which each table starts with the swept values."""
    from swingsim._dataset.sweep import point_text, sweep_points, swept_names

    summaries = [(values, study_module(result).summarize(point)) for values, point in sweep_points(result)]
    parts: dict[str, list[pd.DataFrame]] = {"findings": []}
    for values, summary in summaries:
        own = {"findings": pd.DataFrame({"finding": [summary.finding]})}
        own |= {"facts_by_point": pd.DataFrame([summary.facts])} if summary.facts else {}
        for name, table in (own | summary.tables).items():
            swept = pd.DataFrame(values, index=range(len(table)))
            rest = table.reset_index(drop=True).rename(columns={key: f"{key}_of_row" for key in values})
            parts.setdefault(name, []).append(pd.concat([swept, rest], axis=1))
    names = swept_names(result)
    total = math.prod(result.sizes[name] for name in names)
    count = counted(total, "value") if len(summaries) == total else f"{len(summaries):,} of {total:,} values"
    ends = {point_text(values): summary.finding for values, summary in summaries[:1] + summaries[-1:]}
    if len(summaries) > 1 and len({summary.finding for _, summary in summaries}) == 1:
        ends = {"each": summaries[0][1].finding}
    findings = "".join(f" At {point}: {finding}" for point, finding in ends.items())
    return Summary(
        finding=f"The study ran at {count} of {' and '.join(names)}.{findings}",
        tables={name: pd.concat([p for p in own if len(p)] or own, ignore_index=True) for name, own in parts.items()},
        notes=tuple(dict.fromkeys(note for _, summary in summaries for note in summary.notes)),
        warnings=tuple(f"At {point_text(values)}: {text}" for values, s in summaries for text in s.warnings),
    )
