"""A clearing time in words and tables."""

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.errors import counted, listing
from swingsim._results.dataset.attributes import settings_of
from swingsim._results.text.measures import Measures, named
from swingsim._results.text.summary import Summary


def summarize(result: xr.Dataset) -> Summary:
    measures, settings = Measures.of(result), settings_of(result)
    between = "two rotors" if measures.is_grid else "the ends of a line"
    note = f"A run is unstable when {between} part by more than 180° before {measures.when(settings['t_end'])}"
    note += ", or a voltage collapses." if measures.model in ("classical", "detailed") else "."
    if "contingency" in result.dims:
        ranked = result.sortby("rank")
        note += " A fault on a line is cleared by opening that line." * (settings["trip"] == "all")
        tables = {"clearing_times": _table(ranked, measures)}
        return Summary(finding=_ranked_finding(ranked, measures), tables=tables, notes=(note,))
    facts: dict[str, object] = {"status": result["status"].item()}
    for name in ("clearing_time", "stable_duration", "unstable_duration"):
        facts |= measures.time(name, result[name])
    if measures.is_grid:
        facts["clearing_time_in_cycles"] = float(result["clearing_time"]) * measures.base_hz
    facts["out_of_step"] = result["node"].values[result["out_of_step"].values].tolist()
    facts |= {
        "second_boundary": bool(result["second_boundary"]),
        "runs": int(result["runs"]) if "runs" in result else result.sizes["trial"],
    }
    return Summary(finding=_finding(result, measures), facts=facts, notes=(note,))


def _table(ranked: xr.Dataset, measures: Measures) -> pd.DataFrame:
    names, time = ranked["node"].values, ranked["clearing_time"].values
    return pd.DataFrame(
        {
            **{key: ranked[key].values for key in ("rank", "contingency", "status")},
            **measures.time("clearing_time", time),
            **({"clearing_time_in_cycles": time * measures.base_hz} if measures.is_grid else {}),
            "out_of_step": [listing(names[apart], 3) for apart in ranked["out_of_step"].values],
            "remark": ranked["remark"].values,
        }
    )


def _ranked_finding(ranked: xr.Dataset, measures: Measures) -> str:
    status, limit = ranked["status"].values, measures.span(settings_of(ranked)["max_duration"])
    if (status == "unstable-at-rest").all():
        return "So there is no clearing time."
    words = {
        "failed": "had no result",
        "unstable-at-once": "led to instability however short",
        "found": "had a critical clearing time",
        "stable-up-to-limit": f"stayed in step for {limit}, the longest that was tried",
    }
    parts = [f"{count:,} {text}" for key, text in words.items() if (count := np.count_nonzero(status == key))]
    finding = f"Of {counted(len(status), 'fault')}, {listing(parts)}."
    for row in np.flatnonzero(status == "found")[:1]:
        own = ranked.isel(contingency=row)
        others = " of the others" * bool(row)
        finding += f" The shortest time{others} is {clearing_text(own, measures)}, for the {own['contingency'].item()}."
    return finding


def fault_text(result: xr.Dataset, noun: str = "") -> tuple[str, str]:
    """Where the one fault of a result is, and the lines that clear it if that needs saying."""
    settings = settings_of(result)
    if "contingency" in result.coords:
        return result["contingency"].item().removeprefix("fault "), ""
    share = f"{100 * position:g}% of the way from" if (position := settings.get("position")) else "at"
    trip = settings["trip"] or []
    lines = [trip] if trip and isinstance(trip[0], str) else trip
    opened = f"line{'s' * (len(lines) > 1)} {' and '.join('–'.join(line[:2]) for line in lines)}"
    return f"{share} {noun}{settings['bus']}", opened * bool(lines)


def _finding(result: xr.Dataset, measures: Measures) -> str:
    (place, lines), status = fault_text(result, "bus " if measures.is_grid else "node "), result["status"].item()
    fault = f"fault {place}" + f", cleared by opening {lines}," * bool(lines)
    if status == "failed":
        return str(result["remark"].item())
    if status == "unstable-at-rest":
        return "So there is no clearing time."
    if status == "stable-up-to-limit":
        longest = measures.span(result["stable_duration"])
        return f"A {fault} may last for at least {longest}, the longest that was tried, with no loss of synchronism."
    apart = result["out_of_step"].values
    away = f"{named(result, apart)} break{'s' * int(apart.sum() == 1)} away"
    away = away if apart.any() else "the voltage collapses"
    if status == "unstable-at-once":
        return f"There is no clearing time: however short the {fault.rstrip(',')}, {away}."
    return f"The critical clearing time of a {fault} is {clearing_text(result, measures)}. Beyond it, {away}."


def clearing_text(result: xr.Dataset, measures: Measures) -> str:
    """The clearing time, to the digits that its bracket and the machine data support."""
    width = float(result["unstable_duration"] - result["stable_duration"])
    return "about " * measures.rough + measures.span(measures.rounded(result["clearing_time"], width))
