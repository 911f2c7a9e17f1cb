"""Escape times in words and tables."""

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.errors import counted, listing
from swingsim._results.dataset.attributes import settings_of
from swingsim._results.dataset.loops import winding_of
from swingsim._results.drawing.style import node_word, winding_text
from swingsim._results.text.measures import Measures
from swingsim._results.text.summary import Summary
from swingsim._studies.edge_state.summary import line_name

ENDS = ("", "_low", "_high")
_MOST_LINES = 10
_WITH_SLIPS = {"locked": "the same state, after a slip{}", "drifting": "lasting slips{}"}
_UNLOCKED = {"oscillating": "lasting swings", "neutral": "a continuous family of states", "failed": "no solution"}


def summarize(result: xr.Dataset) -> Summary:
    cases, measures = each_case(result), Measures.of(result)
    rows = [
        labels
        | {f"mean_time{'_s' * measures.is_grid}{end}": case[f"mean_time{end}"].item() for end in ENDS}
        | {f"share_of_time{end}": case[f"time_share{end}"].item() for end in ENDS if "time_share" in case}
        | {key: case[key].item() for key in ("method", "sample_count", "step_bias", "barrier") if key in case}
        for labels, case in cases
    ]
    tables = {"destinations": pd.concat([_destinations(*case) for case in cases], ignore_index=True)}
    facts: dict[str, object] = {"seed": settings_of(result)["seed"]}
    if cases[0][0]:
        tables = {"mean_times": pd.DataFrame(rows)} | tables
    else:
        facts = rows[0] | {"time_step": result["time_step"].item()} | _quantiles(result) | facts
        if "line_slip_share" in result and len(lines := slipping_lines(result, _MOST_LINES)):
            names, shares = [line_name(result, line) for line in lines], result["line_slip_share"].values[lines]
            tables["slipping_lines"] = pd.DataFrame({"line": names, "share": shares})
    notes = ["The ranges in brackets are 95% confidence intervals."]
    if (result["method"] == "splitting").any():
        notes.append("Escapes that need splitting are rare, so their times have an exponential distribution.")
    return Summary(finding=finding(result), facts=facts, tables=tables, notes=tuple(notes))


def each_case(result: xr.Dataset) -> list[tuple[dict[str, object], xr.Dataset]]:
    """Each state and strength of noise by itself, with the columns that tell it from the others."""
    cases: list[tuple[dict[str, object], xr.Dataset]] = [({}, result)]
    if "state" in result.dims:
        cases = [({"from_winding": name}, result.isel(state=state)) for state, name in enumerate(state_names(result))]
    if "noise" in result.dims:
        strengths = list(enumerate(result["noise"].values.tolist()))
        cases = [(labels | {"noise": own}, case.isel(noise=k)) for labels, case in cases for k, own in strengths]
    return cases


def state_names(result: xr.Dataset) -> list[str]:
    """Their winding vectors, with a prime for each earlier state that has the same."""
    names = [winding_text(winding) for winding in winding_of(result).values]
    return [name + "′" * names[:place].count(name) for place, name in enumerate(names)]


def destination_names(result: xr.Dataset) -> list[str]:
    columns = (result["destination_kind"], winding_of(result, "destination_"), result["destination_slip"])
    return [_destination_name(result, *row) for row in zip(*(column.values for column in columns), strict=True)]


def _destination_name(result: xr.Dataset, kind: str, winding: np.ndarray, slip: np.ndarray) -> str:
    if len(nodes := result["node"].values[slip != 0]):
        way = {1: " forward", -1: " backward"}.get(slip[slip != 0].mean(), "")
        slipping = f"{way} of {node_word(Measures.of(result))}{'s' * (len(nodes) > 1)} {listing(nodes, 4)}"
        return _WITH_SLIPS.get(kind, "a slip{}, with no known end").format(slipping)
    if kind == "locked":
        return f"winding {winding_text(winding)}" if len(winding) else "another locked state"
    return _UNLOCKED.get(kind, "an unknown end")


def slipping_lines(case: xr.Dataset, most: int) -> np.ndarray:
    shares = np.nan_to_num(case["line_slip_share"].values)
    return np.argsort(-shares, kind="stable")[: min(most, np.count_nonzero(shares))]


def finding(result: xr.Dataset) -> str:
    if "noise" in result.dims:
        ends = sorted({int(result["noise"].values.argmax()), int(result["noise"].values.argmin())})
        return " ".join(f"With noise {result['noise'].values[k]:g}: {finding(result.isel(noise=k))}" for k in ends)
    if "state" in result.dims:
        shares, count = result["time_share"].values, counted(result.sizes["state"], "stable state")
        if np.isnan(shares).any():
            return f"The shares of time among {count} are unknown."
        name = state_names(result)[shares.argmax()]
        return f"Of {count}, that of winding {name} holds for {shares.max():.2%} of the time."
    (mean, low, high), unit = (result[f"mean_time{end}"].item() for end in ENDS), " s" * Measures.of(result).is_grid
    if np.isnan(mean):
        return f"No escape was sampled. On average the state lasts longer than {low:.2g}{unit}."
    how = "direct sampling" if result["method"].item() == "direct" else "splitting"
    share = result["destination_share"].values
    return (
        f"By {how}, the state lasts {_rounded(mean)}{unit} on average ({_rounded(low)} to {_rounded(high)}). "
        f"{share.max():.0%} of the escapes lead to {destination_names(result)[share.argmax()]}."
    )


def _rounded(time: float) -> str:
    return f"{float(f'{time:.3g}'):g}"


def survival(case: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The times of the direct escapes, and the share of the runs left after each. All censored runs end last."""
    times = np.sort(case["end_time"].values[case["escaped"].values])
    return times, 1 - np.arange(1, len(times) + 1) / max(case["sample_count"].item(), 1)


def _quantiles(case: xr.Dataset) -> dict[str, object]:
    """NaN for those that censoring hides."""
    shares = np.array([0.05, 0.5, 0.95])
    times = -case["mean_time"].item() * np.log1p(-shares)
    if case["method"].item() == "direct":
        ends, left = survival(case)
        times = np.append(ends, np.nan)[np.searchsorted(1 - left, shares)]
    names, unit = ("time_to_5_percent", "median_time", "time_to_95_percent"), "_s" * Measures.of(case).is_grid
    return {name + unit: time for name, time in zip(names, times.tolist(), strict=True)}


def _destinations(labels: dict[str, object], case: xr.Dataset) -> pd.DataFrame:
    table = pd.DataFrame(
        labels
        | {"destination": destination_names(case)}
        | {f"share{end}": case[f"destination_share{end}"].values for end in ENDS}
    )
    return table[table["share"] > 0].sort_values("share", ascending=False, kind="stable")
