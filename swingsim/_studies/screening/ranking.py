"""Which contingencies pass, and their order from the worst down."""

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats
from swingsim._results.dataset.variables import text_variable, variable
from swingsim._studies.screening.criteria.limits import CRITERIA, Criteria
from swingsim._transients.contingency import FAILED
from swingsim._transients.verdict import (
    BLACKOUT,
    COLLAPSE,
    IN_STEP,
    LOST,
    OTHER_CELL,
    SPLIT,
    UNDECIDED,
    UNSTABLE_AT_REST,
)

PASS, FAIL, UNKNOWN = "pass", "fail", "unknown"
# A run without a verdict comes first, so that nobody takes it for harmless.
VERDICT_ORDER = (FAILED, LOST, COLLAPSE, BLACKOUT, SPLIT, OTHER_CELL, UNDECIDED, UNSTABLE_AT_REST, IN_STEP)
# Whether a split does harm is for the criteria to say, since it may be no more than the loss of one plant.
ACCEPTABLE = (SPLIT, IN_STEP)


def ranked(rows: xr.Dataset, criteria: Criteria, base_hz: float | None) -> xr.Dataset:
    """Rounding keeps contingencies that are alike by symmetry in the order in which they were given."""
    verdict = rows["verdict"].values
    units = [own.grid_unit if base_hz else own.model_unit for own in CRITERIA.values()]
    rows = rows.assign(
        criterion=text_variable("criterion", list(CRITERIA), "name of the measure, and of its limit"),
        criterion_unit=text_variable("criterion", units, "unit of the measure, its limit and its margin"),
    )
    order = np.array([VERDICT_ORDER.index(own) for own in verdict])
    angle = np.where(np.isnan(rows["separation_time"]), -rows["widest_angle"], rows["separation_time"])
    keys = [order, np.nan_to_num(angle).round(6)]
    if criteria.limits:
        severity = criteria.severity(rows["measure"].values, base_hz)
        rows = rows.assign(_assessed(rows, criteria, severity))
        acceptable, assessment = np.isin(verdict, ACCEPTABLE), rows["assessment"].values
        group = np.where(acceptable, len(VERDICT_ORDER) + (assessment != FAIL) + (assessment == PASS), order)
        worst = np.fmax.reduce(severity, axis=1, initial=-np.inf)
        keys = [group, -worst.round(6), *keys]
    rows = rows.isel(contingency=np.lexsort(keys[::-1]))
    return rows.assign(rank=variable("contingency", np.arange(1, len(verdict) + 1), "place from the worst down"))


def _assessed(rows: xr.Dataset, criteria: Criteria, severity: Floats) -> dict[str, xr.Variable]:
    verdict, margin = rows["verdict"].values, criteria.margin(rows["measure"].values)
    broken = (margin < 0).any(axis=1) | ~np.isin(verdict, (*ACCEPTABLE, FAILED))
    unmeasured = np.isnan(margin[:, ~np.isnan(criteria.limit)])
    nearest = np.array(list(CRITERIA))[np.where(np.isnan(severity), -np.inf, severity.clip(min=-1e300)).argmax(axis=1)]
    return {
        "limit": variable("criterion", criteria.limit, "limit on the measure"),
        "margin": variable(("contingency", "criterion"), margin, "how far the measure is within its limit"),
        "assessment": text_variable(
            "contingency", np.select([broken, unmeasured.any(axis=1)], [FAIL, UNKNOWN], PASS), "pass, fail or unknown"
        ),
        "critical_criterion": text_variable(
            "contingency", np.where(unmeasured.all(axis=1), "", nearest), "the one nearest its limit, or furthest past"
        ),
    }
