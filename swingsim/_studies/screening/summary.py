"""Ranked contingencies in words and tables."""

from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.errors import counted, listing
from swingsim._results.dataset.attributes import settings_of
from swingsim._results.drawing.style import ALERT, GREY, INK, LIGHT_GREY, PALETTE
from swingsim._results.text.display import text_of
from swingsim._results.text.measures import Measures
from swingsim._results.text.summary import Summary
from swingsim._studies.screening.criteria.limits import CRITERIA
from swingsim._transients.voltages import COLLAPSED

OUTCOMES = {
    "failed": ("had no verdict", GREY),
    "lost-synchronism": ("lost synchronism", ALERT),
    "voltage-collapse": ("ended in voltage collapse", PALETTE[8]),
    "blackout": ("ended in a blackout", INK),
    "split": ("split the network", PALETTE[3]),
    "other-cell": ("left a loop flow", PALETTE[2]),
    "undecided": ("ended unlocked in another winding cell", PALETTE[7]),
    "unstable-at-rest": ("had not slipped yet", PALETTE[4]),
    "breaks-criteria": ("held but broke a criterion", PALETTE[1]),
    "not-assessed": ("held but could not be assessed", LIGHT_GREY),
    "in-step": ("stayed in step", PALETTE[0]),
}
_REMARKS = {
    "Triggers brought about": "triggers acted",
    "lost all supply": "some buses lost all supply",
    f"under {COLLAPSED} p.u.": f"a voltage stayed under {COLLAPSED} p.u. for a while",
    "is not realistic": "a voltage rose higher than is realistic",
}
_KEY_ENDINGS = {"p.u.": "_pu", "s": "_s", "Hz": "_hz", "Hz/s": "_hz_per_s", "MW": "_mw"}
# An undamped swing comes out within this of a damping ratio of 0.
_GROWING = -0.002


def summarize(result: xr.Dataset) -> Summary:
    measures, settings, ranked = Measures.of(result), settings_of(result), result.sortby("rank")
    tables = {"contingencies": _contingencies(ranked, measures)}
    notes = [f"Each run ends at {measures.when(settings['t_end'])}, or as soon as synchronism is lost."]
    notes += ["A fault on a line is cleared by opening that line."] * bool(settings.get("line_faults"))
    if "measure" in ranked:
        tables |= {"criteria": _criteria(ranked), "measures": _measures(ranked)}
        notes += _measure_notes(ranked, settings["criteria"], measures)
    if "probability" in ranked:
        tables = {"outcomes": _outcomes(ranked), "outcomes_by_bus": _outcomes_by_bus(ranked)} | tables
    finding = _probability_finding(ranked, measures) if "probability" in ranked else _finding(ranked)
    return Summary(finding=finding + _unjudged_harm(ranked), tables=tables, notes=tuple(notes))


def _finding(ranked: xr.Dataset) -> str:
    counts, total = Counter(ranked["verdict"].values), ranked.sizes["contingency"]
    parts = [f"{counts[verdict]:,} {words}" for verdict, (words, _) in OUTCOMES.items() if counts[verdict]]
    finding = f"Of {counted(total, 'contingency', 'contingencies')}, {listing(parts)}."
    if "assessment" in ranked:
        counts = Counter(ranked["assessment"].values)
        finding += f" By the criteria, {counts['fail']:,} failed and {counts['pass']:,} passed"
        finding += f", and {counts['unknown']:,} could not be assessed." if counts["unknown"] else "."
    if len(judged := np.flatnonzero(ranked["verdict"] != "failed")) > 1:
        worst = ranked.isel(contingency=judged[0])
        finding += f" The worst is the {worst['contingency'].item()}{_against_limit(worst)}".removesuffix(".") + "."
    return finding


def _against_limit(case: xr.Dataset) -> str:
    if "assessment" not in case or not (name := case["critical_criterion"].item()):
        return ""
    own = case.sel(criterion=name)
    if case["assessment"] == "fail" and not own["margin"] < 0:
        return f", which {OUTCOMES[case['verdict'].item()][0]}"
    value, limit = (f"{own[key].item():.4g} {own['criterion_unit'].item()}".strip() for key in ("measure", "limit"))
    place = f" ({own['worst_place'].item()})" * bool(own["worst_place"].item())
    if own["measure"] == np.inf and name == "max_recovery_time":
        return f", after which the voltage does not recover{place}"
    return f", whose {CRITERIA[name].meaning} is {value}{place} against a limit of {limit}"


def _unjudged_harm(ranked: xr.Dataset) -> str:
    """What a ranking with no limit on it could hide."""
    remarks = ranked["remark"].values[ranked["verdict"].values != "blackout"]
    counts = {words: sum(mark in remark for remark in remarks) for mark, words in _REMARKS.items()}
    text = "".join(f" In {count:,}, {words}." for words, count in counts.items() if count)
    if "measure" in ranked and "min_damping" not in settings_of(ranked)["criteria"]:
        damping = ranked["measure"].sel(criterion="min_damping").values
        if count := np.count_nonzero(damping < _GROWING):
            worst = ranked["contingency"].values[np.nanargmin(damping)]
            text += f" In {count:,}, a swing was still growing at the end, fastest after the {worst}."
    return text


def _probability_finding(ranked: xr.Dataset, measures: Measures) -> str:
    parts = [
        f"{text_of('share', row.share, row.share_low, row.share_high)} {OUTCOMES[str(row.outcome)][0]}"
        for row in _outcomes(ranked).itertuples()
    ]
    shortest, longest = map(measures.span, settings_of(ranked)["duration"])
    return f"Of {counted(ranked.sizes['contingency'], 'random fault')} of {shortest} to {longest}, {listing(parts)}."


def _contingencies(ranked: xr.Dataset, measures: Measures) -> pd.DataFrame:
    names, columns = ranked["node"].values, {key: ranked[key].values for key in ("rank", "contingency", "verdict")}
    if "assessment" in ranked:
        critical = ranked["critical_criterion"].values[:, None] == ranked["criterion"].values
        cells = np.arange(len(critical)), critical.argmax(axis=1)
        columns |= {key: ranked[key].values for key in ("assessment", "critical_criterion")}
        columns["margin"] = np.where(critical.any(axis=1), ranked["margin"].values[cells], np.nan)
        columns["worst_place"] = np.where(critical.any(axis=1), ranked["worst_place"].values[cells], "")
    return pd.DataFrame(
        {
            **columns,
            **(measures.time("fault_duration", ranked["fault_duration"]) if "fault_duration" in ranked else {}),
            **measures.time("separation_time", ranked["separation_time"]),
            **measures.angle("widest_angle", ranked["widest_angle"]),
            **measures.frequency("frequency_nadir", ranked["frequency_nadir"]),
            "out_of_step": [listing(names[apart], 3) for apart in ranked["out_of_step"].values],
            "remark": ranked["remark"].values,
        }
    )


def _criteria(ranked: xr.Dataset) -> pd.DataFrame:
    """The worst case by each measure."""
    rows = []
    for name in measured(ranked):
        own = ranked[[key for key in ranked.data_vars if "criterion" in ranked[key].dims]].sel(criterion=name)
        worst = own.isel(contingency=np.nanargmax(CRITERIA[name].sign * own["measure"].values))
        row = {"criterion": name, "unit": own["criterion_unit"].item()}
        if "limit" in own and np.isfinite(own["limit"]):
            row |= {"limit": own["limit"].item(), "failures": int((own["margin"] < 0).sum())}
        rows.append(
            row | {"worst": worst["measure"].item()} | {k: worst[k].item() for k in ("worst_place", "contingency")}
        )
    keys = ["criterion", "unit", "limit", "failures", "worst", "worst_place", "contingency"]
    return pd.DataFrame(rows, columns=keys).astype({"failures": "Int64"})


def _measures(ranked: xr.Dataset) -> pd.DataFrame:
    columns = {key: ranked[key].values for key in ("rank", "contingency")}
    for name, unit, values in zip(
        *(ranked[key].values.T for key in ("criterion", "criterion_unit", "measure")), strict=True
    ):
        columns[name + _KEY_ENDINGS.get(unit, "")] = values
    return pd.DataFrame(columns)[~np.isnan(ranked["measure"].values).all(axis=1)]


def measured(result: xr.Dataset) -> list[str]:
    """The criteria for which some run has a value."""
    return result["criterion"].values[~np.isnan(result["measure"].values).all(axis=0)].tolist()


def _measure_notes(ranked: xr.Dataset, criteria: dict[str, float], measures: Measures) -> list[str]:
    notes = {
        "min_voltage": "Voltages count while no fault is on, and have recovered once all stay above "
        f"{criteria['recovery_voltage']:g} p.u.",
        "max_rocof": "min_frequency and max_rocof are those of the centre of inertia, the latter over "
        f"{measures.span(criteria['rocof_window'])}.",
        "min_damping": "min_damping is fitted to the swings after the last event, and is inf where none lasts.",
        "max_loading": "max_loading is a mean over the end of the run.",
    }
    return [note for name, note in notes.items() if name in measured(ranked)]


def _outcomes(ranked: xr.Dataset) -> pd.DataFrame:
    shares = {f"share{end}": ranked[f"probability{end}"].values for end in ("", "_low", "_high")}
    table = pd.DataFrame({"outcome": ranked["outcome"].values, "count": ranked["count"].sum("bus").values, **shares})
    return table[table["count"] > 0]


def _outcomes_by_bus(ranked: xr.Dataset) -> pd.DataFrame:
    """From the bus whose faults are least often harmless."""
    columns = {"bus": ranked["bus"].values, "samples": ranked["count"].sum("outcome").values}
    for outcome in _outcomes(ranked)["outcome"]:
        for end in ("", "_low", "_high"):
            shares = ranked[f"bus_probability{end}"].sel(outcome=outcome).values
            columns[f"share_{outcome.replace('-', '_')}{end}"] = shares
    return pd.DataFrame(columns).iloc[
        np.argsort(ranked["bus_probability"].sel(outcome="in-step").values, kind="stable")
    ]
