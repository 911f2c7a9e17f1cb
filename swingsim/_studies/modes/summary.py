"""Small-signal modes in words and tables."""

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.errors import counted, listing
from swingsim._results.text.measures import Measures, judged_nodes, named
from swingsim._results.text.summary import Summary

# The damping ratio that planners commonly ask of an electromechanical mode.
WELL_DAMPED = 0.05
_MOST_SENSITIVE = 3


def summarize(result: xr.Dataset) -> Summary:
    hertz = "_hz" * (result["frequency"].attrs["units"] == "Hz")
    table = pd.DataFrame(
        {
            "mode": np.arange(result.sizes["mode"]),
            "real_part": result["eigenvalue_real"].values,
            f"frequency{hertz}": result["frequency"].values,
            "damping_ratio": result["damping_ratio"].values,
            "leading_state": result["leading_state"].values,
            "participation": [_participants(result, mode) for mode in range(result.sizes["mode"])],
        }
    )
    tables = {f"{kind}_modes": table[result["kind"].values == kind] for kind in ("oscillatory", "aperiodic")}
    tables["aperiodic_modes"] = tables["aperiodic_modes"].drop(columns=[f"frequency{hertz}", "damping_ratio"])
    if "sensitivity_real" in result:
        tables["sensitivities"] = _sensitivities(result)
    notes = {
        "The classical model has only the damping D of the machine data. That of damper windings, exciters and "
        "stabilizers needs the detailed model.": Measures.of(result).model == "classical",
        "The zero eigenvalue of turning all angles together is harmless, and is left out of the tables.": (
            result["kind"] == "rotation"
        ).any(),
        "Modes that share an eigenvalue can be mixed at will, so their participation factors and shapes are not "
        f"unique: {listing(np.flatnonzero(result['repeated']))}.": result["repeated"].any(),
    }
    return Summary(
        finding=_finding(result),
        tables={name: own.reset_index(drop=True) for name, own in tables.items() if len(own)},
        notes=tuple(note for note, applies in notes.items() if applies),
    )


def mode_text(result: xr.Dataset, mode: int) -> str:
    """``0.647 Hz, damping ratio 4.2%``."""
    own = result.isel(mode=mode)
    if own["kind"] != "oscillatory":
        return f"no oscillation, rate {float(own['eigenvalue_real']):+.3g}{'/s' * Measures.of(result).is_grid}"
    frequency = f"{float(own['frequency']):.3g} {own['frequency'].attrs['units']}"
    return f"{frequency}, damping ratio {100 * float(own['damping_ratio']):.2g}%"


def _sensitivities(result: xr.Dataset) -> pd.DataFrame:
    """Those of the least damped modes."""
    names = ["parameter_name", "parameter_place", "sensitivity_real", "sensitivity_imag"]
    table = result[names].isel(mode=slice(_MOST_SENSITIVE)).to_dataframe(["mode", "parameter"])
    return table.reset_index("mode")


def _finding(result: xr.Dataset) -> str:
    verdict, kind, ratio = result["stability"].item(), result["kind"].values, result["damping_ratio"].values
    if verdict == "unstable":
        worst = int(result["eigenvalue_real"].values.argmax())
        return (
            f"The operating point is unstable, with {counted(int((ratio < 0).sum()), 'growing mode')}. The fastest is "
            f"mode {worst} ({mode_text(result, worst)}).{_who(result, worst)}"
        )
    opening = {
        "stable": "The operating point is small-signal stable.",
        "marginal": "No mode grows, but some do not decay, so the operating point is only marginally stable.",
        "unknown": "No mode that was found grows, but a growing one could not be ruled out.",
    }[verdict]
    for mode in np.flatnonzero((kind == "aperiodic") & (ratio == 0))[:1]:
        opening += f" Mode {mode} has the eigenvalue 0.{_who(result, mode)}"
    if not len(swings := np.flatnonzero(kind == "oscillatory")):
        return f"{opening} No mode {'' if result['complete'] else 'that was found '}oscillates."
    poor = int((ratio[swings] < WELL_DAMPED).sum())
    below = f" Of {len(swings):,} oscillations, {poor:,} {'has' if poor == 1 else 'have'} a ratio below 5%." * (
        poor > 0
    )
    least = f"The least damped oscillation is mode {swings[0]} ({mode_text(result, swings[0])})."
    return f"{opening} {least}{_who(result, swings[0])}{below * (len(swings) > 1)}"


def _who(result: xr.Dataset, mode: int) -> str:
    """Who swings against whom, among the nodes that move by a quarter of the most."""
    own = result.isel(mode=mode)
    if own["repeated"] or own["participation"].isnull().all():
        return ""
    moving = judged_nodes(result) & (own["shape_magnitude"].values > 0.25)
    against = moving & (np.abs(own["shape_angle"].values) > np.pi / 2)
    swings = own["kind"] == "oscillatory" and own["leading_state"] in ("theta", "frequency")
    if not (swings and against.any()):
        what = "a swing" if swings else f"in the state {own['leading_state'].item()}"
        return f" It is mainly {what} of {_participants(result, mode) or 'many nodes'}."
    leading = moving & ~against
    return f" In it {named(result, leading)} swing{'s' * int(leading.sum() == 1)} against {named(result, against)}."


def _participants(result: xr.Dataset, mode: int) -> str:
    shares = np.nan_to_num(result["participation"].values[mode])
    top = np.argsort(-shares, kind="stable")[:3]
    return ", ".join(f"{result['node'].values[node]} ({shares[node]:.0%})" for node in top if shares[node] >= 0.02)
