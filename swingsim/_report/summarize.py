"""The summary of any result, by its kind of study."""

import math
from collections import Counter
from dataclasses import replace

import pandas as pd
import xarray as xr

from swingsim._base.errors import InputError, counted
from swingsim._results.dataset.attributes import warnings_of
from swingsim._results.dataset.result import rests_on_assumed_machines
from swingsim._results.dataset.sweep import (
    NETWORK,
    has_many_networks,
    point_text,
    single_point,
    sweep_points,
    swept_names,
)
from swingsim._results.start_stability import with_start_finding
from swingsim._results.text.summary import Summary
from swingsim._studies.registry import study_of

_MOST_NOTES = 20


def summarize(result: xr.Dataset) -> Summary:
    """The finding of a result, with its tables and warnings.

    Example:
        >>> ss.summarize(ss.steady_states(ss.ring(9))).title
        'Steady states: ring of 9'
    """
    module = study_of(result).module("summary")
    if not swept_names(result):
        summary = _point_summary(single_point(result))
    elif hasattr(module, "summarize_sweep") and not has_many_networks(result):
        summary = module.summarize_sweep(result)
    else:
        summary = stacked_summary(result)
    if "share_unmodelled_inverters" in result:
        held = "structure-preserving" in result["grid_model"].values
        caveat = (
            f"{100 * float(result['share_unmodelled_inverters'].max()):.3g}% of the generation is inverters with no "
            f"model, which act as constant {'powers' if held else 'impedances'}."
        )
        summary = replace(summary, finding=f"{summary.finding} {caveat}")
    if "share_without_controls" in result and (share := float(result["share_without_controls"].max())) > 0:
        caveat = f"{100 * share:.3g}% of the generation runs without some of its controls, which are not supported."
        summary = replace(summary, finding=f"{summary.finding} {caveat}")
    if rests_on_assumed_machines(result):
        summary = replace(summary, finding=f"{summary.finding} This rests on assumed machine data.")
    sentences = tuple(dict.fromkeys((*warnings_of(result), *summary.warnings)))
    return replace(summary, study=result.attrs["study"], title=title_of(result), warnings=sentences)


def _point_summary(point: xr.Dataset) -> Summary:
    summary = study_of(point).module("summary").summarize(point)
    return replace(summary, finding=with_start_finding(point, summary.finding))


def title_of(result: xr.Dataset) -> str:
    title, name = study_of(result).title, result.attrs.get("network_name")
    return f"{title}: {name}" if name else title


def stacked_summary(result: xr.Dataset) -> Summary:
    """The summaries of a sweep's points as one, in which each table starts with the swept values."""
    summaries = [(values, _point_summary(point)) for values, point in sweep_points(result)]
    if not summaries:
        raise InputError("the study ran at no point of this sweep.")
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
    noun = "network" if names == [NETWORK] else "point" if NETWORK in names else "value"
    count = counted(total, noun) if len(summaries) == total else f"{len(summaries):,} of {total:,} {noun}s"
    opening = f"on {count}" if names == [NETWORK] else f"at {count} of {' and '.join(names)}"
    ends = {point_text(values): summary.finding for values, summary in summaries[:1] + summaries[-1:]}
    if len(summaries) > 1 and len({summary.finding for _, summary in summaries}) == 1:
        ends = {"each": summaries[0][1].finding}
    findings = "".join(f" At {point}: {finding}" for point, finding in ends.items())
    tables = {name: pd.concat([p for p in own if len(p)] or own, ignore_index=True) for name, own in parts.items()}
    if NETWORK in names and len(facts := pd.DataFrame([s.facts for _, s in summaries]).select_dtypes("number").columns):
        spread = tables["facts_by_point"][facts.difference(names, sort=False)].agg(["min", "median", "max"]).T
        tables = {"facts_over_all_points": spread.reset_index(names="fact")} | tables
    return Summary(
        finding=f"The study ran {opening}.{findings}",
        tables=tables,
        notes=_commonest([note for _, summary in summaries for note in summary.notes]),
        warnings=tuple(f"At {point_text(values)}: {text}" for values, s in summaries for text in s.warnings),
    )


def _commonest(notes: list[str]) -> tuple[str, ...]:
    counts = Counter(notes)
    if len(counts) <= _MOST_NOTES:
        return tuple(counts)
    rest = f"{counted(len(counts) - _MOST_NOTES, 'more note')} are in the summaries of single points."
    return (*(note for note, _ in counts.most_common(_MOST_NOTES)), rest)
