"""Steady states in words and tables."""

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.errors import counted, listing
from swingsim._results import locked_states as shared
from swingsim._results.drawing.style import winding_text
from swingsim._results.text.summary import Summary
from swingsim._studies.contraction.summary import certificate_facts, certificate_notes

_MODES_SHOWN = 3


def summarize(result: xr.Dataset) -> Summary:
    verdicts = result["cell_verdict"].values
    facts: dict[str, object] = {
        "cells_tried": len(verdicts),
        "cells_with_no_cohesive_state": int((verdicts == "none").sum()),
        "cells_undecided": int((verdicts == "undecided").sum()),
        "search_complete": bool(result["complete"]),
    }
    if "cell_bus_winding" in result:  # no theory says that a cell is empty
        facts = {"cells_tried": len(verdicts)}
    if "open_cells" in result and np.isfinite(result["open_cells"]):
        facts["cells_left_open"] = result["open_cells"].item()
    notes = (*_inertia_note(result), *shared.frequency_note(result), *shared.cycle_note(result))
    if "contracts" in result:
        facts, notes = facts | certificate_facts(result), notes + certificate_notes(result)
    tables = {"states": _states(result), "modes": _modes(result)}
    if result.sizes["cell"] <= 12 and "cell_bus_winding" not in result:
        tables["cells"] = _cells(result)
    if result.sizes.get("grid_cycle") and "cell_bus_winding" not in result:
        notes += (
            "The cells that were searched are those of the rotor angles, so states with a loop flow in the grid may be "
            "missing. A basin study can find them.",
        )
    return Summary(
        finding=f"{_count(result)} {shared.search_sentence(result)}", facts=facts, tables=tables, notes=notes
    )


def _count(result: xr.Dataset) -> str:
    total, cohesive = result.sizes["state"], int(result["cohesive"].sum())
    if not total:
        return "No steady state was found."
    kinds, counts = np.unique(result["stability"].values, return_counts=True)
    words = {"unknown": "of unknown stability"}
    stability = ", ".join(f"{count} {words.get(kind, kind)}" for kind, count in zip(kinds, counts, strict=True))
    if "cell_bus_winding" in result:
        return f"Found {counted(total, 'steady state')} ({stability})."
    inside = f"{cohesive or 'none'} {'are' if cohesive > 1 else 'is'} cohesive"
    return f"Found {counted(total, 'steady state')} ({stability}), of which {inside}."


def _inertia_note(result: xr.Dataset) -> tuple[str, ...]:
    upset = np.flatnonzero(result["cohesive"].values & (result["stability"].values == "unstable"))
    if not len(upset):
        return ()
    return (f"Inertia makes cohesive state {listing(upset)} unstable. A validate study gives the critical inertia.",)


def _states(result: xr.Dataset) -> pd.DataFrame:
    if "cell_bus_winding" in result:
        return shared.state_table(result).drop(columns=["cohesive", "margin_rad"])
    if "branch_flow" in result:  # the cycles between the machines of a reduced grid are no real loops
        return shared.state_table(result)
    loops = result["loop_flow"].values
    return shared.state_table(result).assign(loop_flow=np.abs(loops).max(axis=1, initial=0.0))


def _cells(result: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "winding": [winding_text(winding) for winding in result["cell_winding"].values],
            "verdict": result["cell_verdict"].values,
            "margin_rad": result["cell_margin"].values,
            "iterations": result["cell_iterations"].values,
        }
    )


def _modes(result: xr.Dataset) -> pd.DataFrame:
    first = result.isel(mode=slice(_MODES_SHOWN))
    real = np.isfinite(first["mode_growth_rate"].values)
    state, mode = np.nonzero(real)
    key, factor = ("frequency_hz", 1 / (2 * np.pi)) if shared.is_grid(result) else ("frequency", 1.0)
    shares, names = first["mode_participation"].values[real], result["node"].values
    leading = np.argsort(-shares.round(6), axis=1, kind="stable")[:, :3]
    return pd.DataFrame(
        {
            "state": state,
            "mode": mode,
            "growth_rate": first["mode_growth_rate"].values[real],
            key: factor * first["mode_frequency"].values[real],
            "damping_ratio": first["mode_damping_ratio"].values[real],
            "leading_nodes": [
                ", ".join(
                    f"{names[node]} ({own[node]:.{0 if own[node] >= 0.01 else 2}%})" for node in nodes if own[node] > 0
                )
                for own, nodes in zip(shares, leading, strict=True)
            ],
        }
    )
