"""A capacity study in words and tables."""

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.errors import counted
from swingsim._results import locked_states as shared
from swingsim._results.dataset.loops import rotor_cell_notes
from swingsim._results.dataset.sweep import point_text, sweep_points, swept_names
from swingsim._results.text.measures import Measures
from swingsim._results.text.summary import Summary

_ENDS = {
    "fold": "the state vanishes in a saddle-node bifurcation",
    "oscillation": "an oscillation starts to grow (a Hopf bifurcation)",
    "branch-point": "another branch crosses, and the state turns unstable",
    "limiter": "a limiter acts, and leaves the state unstable",
    "no-power-flow": "the power flow has no solution beyond",
    "stalled": "the continuation stalled",
}


def summarize(result: xr.Dataset) -> Summary:
    table = _branches(result)
    stable = table[table["upper_limit"].notna()]
    if not len(stable):
        return Summary(
            finding="No stable state was found at any load, in the cells that were tried.", tables={"branches": table}
        )
    best = stable.loc[stable["upper_limit"].idxmax()]
    measures = Measures.of(result)
    hedge = "at least " if best["upper_end"] == "stalled" else "about " * measures.rough
    limit = f"{hedge}{measures.rounded(best['upper_limit']):.5g} times the given powers"
    start = f"from {measures.rounded(best['lower_limit']):.5g} " if best["lower_limit"] > 0 else ""
    finding = f"The state of winding {best['winding']} is stable {start}up to {limit}."
    if len(stable) > 1:
        now = int(((stable["lower_limit"] <= 1) & (stable["upper_limit"] >= 1)).sum())
        finding = (
            f"Of {len(stable)} branches{' found' * (not result['complete'])}, that of winding {best['winding']} "
            f"carries most: {limit}. "
            f"At the given powers {now} of them {'is' if now == 1 else 'are'} stable."
        )
    elif not best["lower_limit"] <= 1 <= best["upper_limit"]:
        finding += " The given powers lie outside that range."
    facts: dict[str, object] = {"search_complete": bool(result["complete"])}
    return Summary(finding=finding, facts=facts, tables={"branches": table}, notes=_notes(result))


def summarize_sweep(result: xr.Dataset) -> Summary:
    points = list(sweep_points(result))
    parts = [_branches(point).drop(columns="branch").assign(**values) for values, point in points]
    table = pd.concat(parts, ignore_index=True)
    swept = list(points[0][0])
    table = table[swept + [column for column in table if column not in swept]]
    finding = f"The branches were followed at {counted(len(points), 'value')} of {' and '.join(swept_names(result))}."
    if table["upper_limit"].notna().any():
        best = table.loc[table["upper_limit"].idxmax()]
        finding += (
            f" The most that any carries is {best['upper_limit']:.5g} times the given powers, with winding "
            f"{best['winding']} at {point_text({name: best[name] for name in swept})}."
        )
    return Summary(finding=finding, tables={"branches": table}, notes=_notes(result))


def _branches(result: xr.Dataset) -> pd.DataFrame:
    names = ("lower_limit", "lower_end", "upper_limit", "upper_end", "cohesive_lower_limit", "cohesive_upper_limit")
    columns = {"branch": np.arange(result.sizes["branch"]), "winding": shared.winding_names(result)}
    return pd.DataFrame(columns | {name: result[name].values for name in names})


def ends_met(result: xr.Dataset) -> list[str]:
    return [name for name in _ENDS if name in result["lower_end"].values or name in result["upper_end"].values]


def _notes(result: xr.Dataset) -> tuple[str, ...]:
    ends = " ".join(f'Where a branch ends with "{name}", {_ENDS[name]}.' for name in ends_met(result))
    notes = [ends] if ends else []
    if shared.is_grid(result):
        notes.append("The factor is on the loads and the generation of the grid.")
    return (*notes, *rotor_cell_notes(result), *shared.cycle_note(result))
