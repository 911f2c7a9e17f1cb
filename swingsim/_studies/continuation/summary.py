"""A branch and its bifurcations in words and tables."""

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._results.dataset.attributes import settings_of
from swingsim._results.drawing.style import winding_text
from swingsim._results.locked_states import has_loops
from swingsim._results.text.measures import Measures
from swingsim._results.text.summary import Summary

_KINDS = {
    "fold": "a fold, where the branch turns back",
    "hopf": "a Hopf point, where an oscillation starts or stops growing",
    "branch-point": "a branch point, where a real mode changes sign",
    "limiter": "a limiter that starts or stops acting",
    "cohesive-edge": "the edge of the cohesive set",
}
_MOST_NAMED = 3


def summarize(result: xr.Dataset) -> Summary:
    name, values, measures = settings_of(result)["parameter"], result["branch_value"].values, Measures.of(result)
    found = pd.DataFrame({key: result[f"bifurcation_{key}"].values for key in ("kind", "value", "frequency", "place")})
    after = np.minimum(result["bifurcation_point"].values + 1, len(values) - 1)
    found["growing_modes_after"] = result["growing_modes"].values[after]
    start = "unstable" if result["growing_modes"][0] else "stable" if result["stable"][0] else "at best marginal"
    finding = f"At {name} = {values[0]:.6g} the state is {start}."
    ending = {"stop": "It reaches", "start": "It comes back to", "stalled": "The continuation stalls at"}
    named = found[found["kind"] != "cohesive-edge"]
    for row in named[:_MOST_NAMED].itertuples():
        swing = f" ({row.frequency:.3g} {result['bifurcation_frequency'].attrs['units']})" * (row.kind == "hopf")
        finding += f" At {measures.rounded(row.value):.6g} it meets {_KINDS[row.kind]}{swing}."
    finding += f" The table has {len(named) - _MOST_NAMED} more." * (len(named) > _MOST_NAMED)
    finding += f" {ending[result['end'].item()]} {values[-1]:.6g}{' with no bifurcation' * (not len(named))}."
    tables = {"bifurcations": found} if len(found) else {}
    if "share" in result:
        shares = result[["share", "share_low", "share_high"]].to_dataframe(["share_value", "outcome"]).reset_index()
        shares.insert(2, "name", np.array(outcome_names(result))[shares["outcome"]])
        # A stable state that no sample reached keeps its row.
        exists = result["outcome_theta"].notnull().any("node").values.ravel()
        tables["shares"] = (
            shares[(shares["share"] > 0) | exists].reset_index(drop=True).rename(columns={"share_value": "value"})
        )
    return Summary(finding=finding, tables=tables)


def outcome_names(result: xr.Dataset) -> list[str]:
    kinds, windings = result["outcome_kind"].values.tolist(), result["outcome_winding"].values
    return [
        f"locked, winding {winding_text(winding, 2)}" if kind == "locked" and has_loops(result) else kind
        for kind, winding in zip(kinds, windings, strict=True)
    ]
