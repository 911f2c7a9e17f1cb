"""An edge state in words and tables."""

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.arrays import Ints
from swingsim._base.errors import listing
from swingsim._results.dataset.loops import rotor_cell_notes, winding_of
from swingsim._results.drawing.style import winding_text
from swingsim._results.locked_states import without_rounding
from swingsim._results.text.measures import Measures
from swingsim._results.text.summary import Summary

_LINES_SHOWN = 5
_UNLOCKED = {"oscillating": "lasting swings", "neutral": "a continuous family of states"}
_MOTIONS = {"drifting": "some nodes keep slipping", "oscillating": "the network keeps swinging"}


def summarize(result: xr.Dataset) -> Summary:
    sides = pd.DataFrame(
        {
            "side": [0, 1],
            "leads_to": side_names(result),
            "sync_frequency": without_rounding(result["side_sync_frequency"].values),
            "energy_barrier": result["barrier"].values,
        }
    )
    facts: dict[str, object] = {"kind": result["kind"].item(), "time_tracked": result["time"].values.max(initial=0.0)}
    if facts["kind"] != "saddle":
        return Summary(finding=_finding(result), facts=facts, tables={"sides": sides}, notes=rotor_cell_notes(result))
    facts["sync_frequency"] = float(without_rounding(result["sync_frequency"].item()))
    facts["growth_rate"] = result["growth_rate"].item()
    leading = leading_lines(result, _LINES_SHOWN)
    lines = pd.DataFrame(
        {
            "line": [line_name(result, line) for line in leading],
            "angle_rad": result["line_difference"].values[leading],
            "change_in_mode": result["line_mode"].values[leading],
        }
    )
    notes = ["A boundary can have several saddles, and this need not be the lowest.", *rotor_cell_notes(result)]
    if result["barrier"].isnull().all():
        notes.append("An energy barrier is given only for a phase model without losses, and from a locked side.")
    return Summary(finding=_finding(result), facts=facts, tables={"sides": sides, "lines": lines}, notes=tuple(notes))


def side_names(result: xr.Dataset) -> list[str]:
    """The outcome on each side, in a few words."""
    names = []
    kinds, windings, slips = result["side_kind"].values, winding_of(result, "side_").values, result["side_slip"].values
    for kind, winding, slip in zip(kinds, windings, slips, strict=True):
        if kind == "locked":
            names.append(f"winding {winding_text(winding)}" if len(winding) else "a locked state")
        elif kind == "drifting":
            nodes, noun = result["node"].values[slip != 0], "machine" if "side_bus_winding" in result else "node"
            names.append(f"slipping of {noun}{'s' * (len(nodes) > 1)} {listing(nodes, 4)}")
        else:
            names.append(_UNLOCKED.get(kind, "an unknown outcome"))
    if np.allclose(*result["side_theta"].values):
        return [names[0], "the same state a turn away"]
    return names if names[0] != names[1] else [names[0], "another such outcome"]


def leading_lines(result: xr.Dataset, most: int) -> Ints:
    """The lines that move most in the unstable mode. Of parallel lines, only the first."""
    ends = np.sort([result["line_from"].values.astype(str), result["line_to"].values.astype(str)], axis=0)
    lines = np.sort(np.unique(ends, axis=1, return_index=True)[1])
    return lines[np.argsort(-np.abs(result["line_mode"].values[lines]).round(9), kind="stable")[:most]]


def line_name(result: xr.Dataset, line: int) -> str:
    return f"{result['line_from'].values[line]}–{result['line_to'].values[line]}"


def _finding(result: xr.Dataset) -> str:
    between, kind = " and ".join(side_names(result)), result["kind"].item()
    if kind == "undecided":
        return f"No edge state was found between {between}."
    if kind != "saddle":
        return (
            f"The edge state between {between} is not an equilibrium: on the boundary {_MOTIONS[kind]} until time "
            f"{result['time'].values[-1]:.3g}, where the tracking ends. The result holds that trajectory."
        )
    line, barrier = int(result["slipping_line"]), result["barrier"].values[0]
    angle = abs(result["line_difference"].values[line])
    slip = f" Line {line_name(result, line)}, at {angle:.3f} rad, is about to slip."
    if Measures.of(result).model in ("classical", "detailed"):  # its lines are no lines of the grid
        pair = " and ".join(result[f"line_{end}"].values[line] for end in ("from", "to"))
        slip = f" Machines {pair}, {np.degrees(angle):.0f}° apart, are about to slip."
    climb = f" It lies {barrier:.4g} above the first state in energy." if np.isfinite(barrier) else ""
    return f"The edge state between {between} is a saddle.{climb}{slip * bool(abs(result['line_mode'][line]) > 0.5)}"
