"""The summary and the figure of the contraction condition."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._report.locked_states import label_of
from swingsim._report.style import ALERT, GREY, LIGHT_GREY, PALETTE, new_figure, tidy
from swingsim._report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def summarize(result: xr.Dataset) -> Summary:
    table = pd.DataFrame({"gamma_rad": result["gamma"].values})
    table["dissipation"], table["connectivity"] = result["dissipation"].values, result["connectivity"].values
    table["holds"] = table["dissipation"] < table["connectivity"]
    for bound, values in zip(result["bound"].values, result["connectivity_bound"].values.T, strict=True):
        table[f"{bound.replace('-', '_')}_bound"] = values
    finding, *notes = certificate_notes(result)
    facts = {"contracts": bool(result["contracts"]), "widest_gamma_rad": float(result["widest_gamma"])}
    return Summary(finding=finding, facts=dict(facts), tables={"levels": table}, notes=tuple(notes))


def certificate_facts(result: xr.Dataset) -> dict[str, object]:
    """Both sides of the condition on the whole cohesive set, as a steady study holds them."""
    return {
        "contraction_dissipation": float(result["dissipation"]),
        "contraction_connectivity": float(result["connectivity"]),
        "contraction_widest_gamma_rad": float(result["widest_gamma"]),
    }


def certificate_notes(result: xr.Dataset) -> tuple[str, ...]:
    widest, condition = float(result["widest_gamma"]), "The contraction condition, dissipation < connectivity,"
    if result["contracts"]:
        sentences = [f"{condition} holds on the whole cohesive set."]
    else:
        where = "fails at every γ" if np.isnan(widest) else f"holds only for differences up to γ = {widest:.4g} rad"
        sentences = [f"{condition} {where}. A cell holds at most one cohesive state all the same."]
    uneven = np.ptp(result["node_damping"].values) > 0 and not result["node_fixed"].any()
    if uneven and float(result["dissipation"].max()) > 0:
        sentences.append("The condition is that of the iteration for equal damping, and the damping here is unequal.")
    return tuple(sentences)


def plot(result: xr.Dataset) -> "Figure":
    """Both sides of the condition against γ, with the lower bounds."""
    figure, levels = new_figure(), result.sortby("gamma")
    axes, gamma = figure.subplots(), levels["gamma"].values
    axes.plot(gamma, levels["connectivity"], "o-", color=PALETTE[0], markersize=3, label="connectivity λ₂")
    for bound, style in zip(levels["bound"].values, ("--", "-.", ":"), strict=True):
        values = levels["connectivity_bound"].sel(bound=bound)
        axes.plot(gamma, values, style, color=GREY, marker=".", markersize=2, label=f"{bound.replace('-', ' ')} bound")
    axes.plot(gamma, levels["dissipation"], "s-", color=ALERT, markersize=3, label="dissipation")
    if np.isfinite(widest := float(result["widest_gamma"])):
        axes.axvspan(0.0, widest, color=LIGHT_GREY, alpha=0.35, linewidth=0, label=f"holds up to γ = {widest:.3g}")
    top = float(levels["connectivity"].max())
    axes.set_ylim(0.0, 1.05 * min(max(top, float(levels["dissipation"].max())), 3 * top) or 1.0)
    axes.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1.0, 1.0))
    title = "The flow mismatch iteration contracts where dissipation is below connectivity"
    tidy(axes, x="γ, the bound on the differences (rad)", y=label_of(result, "connectivity", "slope"), title=title)
    return figure
