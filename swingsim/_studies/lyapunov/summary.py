"""Lyapunov exponents in words and a table."""

import pandas as pd
import xarray as xr

from swingsim._results.text.measures import Measures
from swingsim._results.text.summary import Summary

_MOTIONS = {
    "locked": "The run locks.",
    "periodic": "The motion is periodic.",
    "quasi-periodic": "The motion is quasi-periodic.",
    "chaotic": "The motion is chaotic.",
    "undecided": "The kind of motion is undecided.",
}


def summarize(result: xr.Dataset) -> Summary:
    largest, motion = float(result["largest_exponent"]), result["motion"].item()
    error, measures = float(result["largest_exponent_high"]) - largest, Measures.of(result)
    size = f"{measures.rounded(largest, error / 10):.4g} ± {error:.2g}{' per second' * measures.is_grid}"
    table = pd.DataFrame({name: result[name].values for name in ("exponent", "exponent_low", "exponent_high")})
    resolution = [
        "An exponent whose interval comes near 0 counts as 0. A longer run may show weak chaos, or a slow decay."
    ]
    resolution *= motion.endswith("periodic")
    return Summary(
        finding=f"{_MOTIONS[motion]} Its largest Lyapunov exponent is {size}.",
        facts={"motion": motion, "largest_exponent": largest},
        tables={"exponents": table.reset_index(names="rank")},
        notes=("The intervals hold 95%. The zero exponent of turning all angles together is left out.", *resolution),
    )
