"""A basin study in words and tables."""

import json
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._attractors.outcomes import KINDS
from swingsim._base.errors import counted, listing
from swingsim._results.dataset.attributes import settings_of
from swingsim._results.dataset.loops import cycles_of, power_flow_notes, winding_of
from swingsim._results.dataset.sweep import sweep_points, swept_names
from swingsim._results.drawing.style import winding_text
from swingsim._results.locked_states import frequency_note, proof_sentence
from swingsim._results.text.summary import Summary
from swingsim._sampling.intervals import RISK
from swingsim._studies.basins.finding import finding_of, percent, present, share_of
from swingsim._studies.basins.outcome_groups import DRIFT_CLASSES, drift_classes, fastest_frequency, slipping_nodes

# With more drifting outcomes than this, the table of outcomes has one row for them all.
_MOST_DRIFTING = 4
_REGION_NOTES = {
    "checked": "Runs count as locked once they are in a region of attraction that is checked by sampling, not proved.",
    "threshold": (
        "Runs count as locked once they are at rest to within 1e-5. The system has no region of attraction, because it "
        "is too large or has states that can rest anywhere, as behind a dead band."
    ),
}


def summarize(result: xr.Dataset) -> Summary:
    tables = {"outcomes": _outcomes(result)}
    if (drifting := present(result, "drifting")).size:
        if len(drifting) > _MOST_DRIFTING:
            tables["drift_classes"] = _drift_classes(result)
        tables["drifting"] = _drifting(result, drifting)
    if "node_fraction" in result:
        tables["nodes"] = _nodes(result)
    finding = finding_of(result)
    if "proven_count" in result:
        if len(unreached := _unreached(result)):
            tables["not_reached"] = unreached
        finding += f"{_reach_sentence(result)} {proof_sentence(result)}"
    return Summary(finding=finding, facts=_facts(result), tables=tables, notes=tuple(_notes(result)))


def summarize_sweep(result: xr.Dataset) -> Summary:
    points = list(sweep_points(result))
    kinds = pd.DataFrame(
        values | {f"share_{kind}": share_of(point, kind) for kind in KINDS if (result["kind"] == kind).any()}
        for values, point in points
    )
    outcomes = pd.concat(
        [pd.DataFrame(values, index=(own := _outcomes(point)).index).join(own) for values, point in points]
    )
    locked = sorted(share_of(point, "locked") for _, point in points)
    span = " to ".join(dict.fromkeys(map(percent, (locked[0], locked[-1]))))
    states = counted(int((points[0][1]["kind"] == "locked").sum()), "stable state")
    tables = {"kinds": kinds, "outcomes": outcomes.reset_index(drop=True)}
    if "proven_count" in result:
        tables["proofs"] = pd.DataFrame(
            values | {"finding": f"{_reach_sentence(point)} {proof_sentence(point)}".strip()}
            for values, point in points
        )
    return Summary(
        finding=(
            f"Over {counted(len(points), 'value')} of {' and '.join(swept_names(result))} the runs find {states}, and "
            f"{span} of them lock."
        ),
        tables=tables,
        notes=("A state keeps its number along the sweep.", *_stopping_note([point for _, point in points])),
    )


def _facts(result: xr.Dataset) -> dict[str, object]:
    settings = settings_of(result)
    facts: dict[str, object] = {"sampler": settings.get("sampler", "given states")}
    facts |= {key: settings[key] for key in ("seed", "t_max") if key in settings}
    facts |= _scalar_share(result, "locked_fraction", "share_locked")
    if "survivability" in result:
        facts |= _scalar_share(result, "survivability", "share_surviving")
    return facts | {name: result[name].item() for name in ("basin_entropy", "boundary_entropy") if name in result}


def _outcomes(result: xr.Dataset) -> pd.DataFrame:
    drifting = present(result, "drifting")
    shown = [outcome for kind in KINDS for outcome in present(result, kind)]
    if len(drifting) > _MOST_DRIFTING:
        shown = [outcome for outcome in shown if result["kind"].values[outcome] != "drifting"]
    winding = winding_of(result).values
    table = pd.DataFrame(
        {
            "state": pd.array(shown, "Int64"),
            "kind": result["kind"].values[shown],
            "winding": [winding_text(winding[o], 2) if result["kind"].values[o] == "locked" else "" for o in shown],
            "sync_frequency": result["sync_frequency"].values[shown].round(12),
            **_shares(result, shown),
            **_texts(result, shown, "tripped", "motion"),
            "cross_check": result["cross_check"].values[shown],
        }
    )
    if len(drifting) > _MOST_DRIFTING:
        texts = {name: "" for name in ("winding", "tripped", "motion", "cross_check") if name in table}
        row = {"kind": "drifting"} | texts | _scalar_share(result, "drifting_fraction", "share")
        table = pd.concat([table, pd.DataFrame([row])], ignore_index=True).astype({"state": "Int64"})
    return table


def _drift_classes(result: xr.Dataset) -> pd.DataFrame:
    classes = np.where(result["count"].values > 0, drift_classes(result), -1)
    return pd.DataFrame(
        {
            "class": name,
            "outcomes": np.count_nonzero(classes == k),
            "share": result["fraction"].values[classes == k].sum(),
        }
        for k, name in enumerate(DRIFT_CLASSES)
        if (classes == k).any()
    )


def _drifting(result: xr.Dataset, drifting: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "state": drifting,
            "slipping": [slipping_nodes(result, outcome) for outcome in drifting],
            "fastest_frequency": fastest_frequency(result, drifting),
            **_shares(result, drifting),
            **_texts(result, drifting, "tripped", "motion"),
        }
    )


def _nodes(result: xr.Dataset) -> pd.DataFrame:
    columns = {"node": result["node"].values, "samples": result["node_samples"].values}
    columns |= {f"share_returned{end}": result[f"node_fraction{end}"].values[:, 0] for end in ("", "_low", "_high")}
    if "node_no_slip_fraction" in result:
        columns["share_without_slip"] = result["node_no_slip_fraction"].values
    for fate in ("relocked", "unlocked", "unknown"):
        if fate != "unknown" or (result["node_fraction"].sel(fate=fate) > 0).any():
            columns[f"share_{fate}"] = result["node_fraction"].sel(fate=fate).values
    if "node_survivability" in result:
        columns["share_surviving"] = result["node_survivability"].values
    table = pd.DataFrame(columns)
    order = [name for name in ("share_returned", "share_without_slip") if name in table]
    return table[table["samples"] > 0].sort_values(order, kind="stable", ignore_index=True)


def _unreached(result: xr.Dataset) -> pd.DataFrame:
    missed = result.isel(proven=result["proven_count"].values == 0)
    return pd.DataFrame(
        {
            "winding": [winding_text(winding) for winding in missed["proven_winding"].values],
            "sync_frequency": missed["proven_sync_frequency"].values.round(12),
            "stability": missed["proven_stability"].values,
            "share_at_most": missed["proven_fraction_high"].values,
        }
    )


def _reach_sentence(result: xr.Dataset) -> str:
    reached, states = np.count_nonzero(result["proven_count"]), counted(result.sizes["proven"], "cohesive state")
    return f" Theory finds {states}, of which the runs reached {reached:,}." * bool(result.sizes["proven"])


def _notes(result: xr.Dataset) -> Iterator[str]:
    settings = settings_of(result)
    if "slice_label" in result:
        yield "Shares are those of the pixels, which are not random and so give no confidence intervals."
    elif "initial_theta" in result:
        yield "The 95% confidence intervals hold if the given states were drawn independently."
    else:
        stopped = f", and allow for stopping at a width of {settings['width']:g}" if settings.get("width") else ""
        yield f"The ranges in brackets are 95% confidence intervals{stopped}."
    heavy = (result["node_inertia"].values > 0) & ~result["node_fixed"].values
    if settings.get("sampler") == "uniform" and not any(settings["frequency"]) and heavy.any():
        yield "Only angles were drawn, so every run began at rest. A range of frequency may find more outcomes."
    unlocked = np.isin(result["kind"].values, ("drifting", "oscillating")) & (result["count"].values > 0)
    if unlocked.any() and not result.get("followed_runs", 0):
        yield "No run was followed beyond t_max, and one that still moves then may lock later. Raise it to check."
    if "motion" in result and "tripped" not in result and (unlocked & (result["motion"].values == "")).any():
        yield "With lyapunov = true, more outcomes that do not lock are told to be periodic or chaotic."
    if "tripped" in result:
        yield "Outcomes describe the largest island. A cycle that has lost a line is closed by a path of other lines."
    turning = np.nan_to_num(winding_of(result).values[present(result, "locked")[:20]]).any(axis=0)
    if len(turning) > 1 and turning.any():
        cycles, noun = cycles_of(result), "buses" if "bus_winding" in result else "nodes"
        sizes = listing((f"c{cycle} has {len(cycles[cycle])} {noun}" for cycle in np.flatnonzero(turning)), 4)
        yield f"Only non-zero windings are shown, by cycle: {sizes}."
    if (result["cross_check"] == "not-cohesive").any():
        yield '"not-cohesive" is stable but beyond the cohesive set, where the flow mismatch iteration makes no claim.'
    if (result["cross_check"] == "not-applicable").any():
        yield (
            '"not-applicable": the theory of winding cells holds for phase oscillators at fixed voltages, so nothing '
            "checks these states against it. Each is found by Newton's method, and is stable by its eigenvalues."
        )
    if "region" in result:
        yield from (note for kind, note in _REGION_NOTES.items() if (result["region"] == kind).any())
    yield from frequency_note(result)
    yield from power_flow_notes(result)
    yield from _stopping_note([result])


def _stopping_note(results: list[xr.Dataset]) -> Iterator[str]:
    stopping = sum((Counter(json.loads(result.attrs["stopping"])) for result in results), Counter[str]())
    if stopping["drift_stopped"] and not stopping["drift_wrong"]:
        audit = "There were too few to check any at full length."
        if audited := stopping["drift_audited"]:
            audit = (
                f"Of {audited:,} more that ran on to t_max as a check, none changed its outcome. With 95% confidence "
                f"at most {percent(1 - RISK ** (1 / audited))} of the stopped runs would have."
            )
        yield f"A heuristic stopped {counted(stopping['drift_stopped'], 'steadily drifting run')} early. {audit}"


def _shares(result: xr.Dataset, outcomes: np.ndarray | list[int]) -> dict[str, np.ndarray]:
    return {f"share{end}": result[f"fraction{end}"].values[outcomes] for end in ("", "_low", "_high")}


def _texts(result: xr.Dataset, outcomes: np.ndarray | list[int], *names: str) -> dict[str, np.ndarray]:
    """Those of the variables that say anything of these outcomes."""
    columns = {name: result[name].values[outcomes] for name in names if name in result}
    return {name: column for name, column in columns.items() if (column != "").any()}


def _scalar_share(result: xr.Dataset, name: str, key: str) -> dict[str, float]:
    return {key + end: result[name + end].item() for end in ("", "_low", "_high")}
