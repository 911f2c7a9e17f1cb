"""One index for each state, outcome or name along the points of one network."""

from collections.abc import Mapping, MutableMapping
from typing import Any

import numpy as np
import xarray as xr

from swingsim._equilibria.winding_cells.windings import winding_order
from swingsim._results.dataset.attributes import settings_of
from swingsim._results.dataset.sweep import NETWORK
from swingsim._results.dataset.sweep_join import PointResult, Slots
from swingsim._studies.registry import study_of
from swingsim._studies.sweep.points import Points

# The dimensions whose entries are told apart by a winding vector, and the variable that holds it.
_WINDINGS = {"state": "winding", "cell": "cell_winding", "branch": "winding", "proven": "proven_winding"}
_BUS_WINDINGS = {"state": "bus_winding", "cell": "cell_bus_winding"}


def align(
    points: Points, outcomes: MutableMapping[int, PointResult]
) -> tuple[dict[int, Slots], dict[str, xr.Variable]]:
    """Where the entries of each point go, and the variables that stand for all points. Some results are replaced.

    Different networks share nothing, since a winding vector or a name means something else in each.
    """
    slots: dict[int, Slots] = {}
    shared: dict[str, xr.Variable] = {}
    alone = NETWORK not in points.axes
    for index in range(len(points.sources) if alone or points.per_network > 1 else 0):
        places = points.places_of(index)
        ran = (place for place in places if isinstance(outcomes[place], xr.Dataset))
        if (start := next(ran, None)) is None:
            continue
        if (kind := study_of(_results(outcomes, [start])[start])).aligns_sweeps:
            results = _results(outcomes, places)
            aligned = kind.module("sweep").aligned([points.network(place) for place in results], list(results.values()))
            outcomes.update(zip(results, aligned, strict=True))
        first = _results(outcomes, [start])[start]
        identities = {dim: name for dim, name in _identities(first).items() if alone or name != dim}
        own, tables = _slots(
            first, identities, _results(outcomes, places if identities else [], [*identities.values()])
        )
        slots |= own
        shared = tables if alone else {}
    return slots, shared


def _results(
    outcomes: Mapping[int, PointResult], places: range | list[int], names: list[str] | None = None
) -> dict[int, xr.Dataset]:
    """Those of the points that ran, or only some of their variables."""
    return {
        place: result if names is None else result[[name for name in names if name in result]]
        for place in places
        if isinstance(result := outcomes[place], xr.Dataset)
    }


def _slots(
    first: xr.Dataset, identities: Mapping[str, str], results: Mapping[int, xr.Dataset]
) -> tuple[dict[int, Slots], dict[str, xr.Variable]]:
    """Give each winding vector, and each name such as a contingency's, one index."""
    slots: dict[int, Slots] = {place: {} for place in results}
    shared = {}
    asked = {tuple(winding): rank for rank, winding in enumerate(settings_of(first).get("windings") or [])}
    for dim, name in identities.items():
        keys = {place: _keys(result[name]) for place, result in results.items() if name in result}
        if any(len(set(own)) < len(own) for own in keys.values()):
            continue
        order = list(dict.fromkeys(key for own in keys.values() for key in own))
        if name != dim:
            order.sort(key=lambda key: (asked.get(key, 0), winding_order(np.array(key, np.int64))))
        index = {key: slot for slot, key in enumerate(order)}
        for place, own in keys.items():
            slots[place][dim] = np.array([index[key] for key in own], np.int64)
        table = np.array(order, str if name == dim else np.int64).reshape(len(order), *first[name].shape[1:])
        shared[name] = xr.Variable(first[name].dims, table, first[name].attrs)
    return slots, shared


def _identities(result: xr.Dataset) -> dict[str, str]:
    """For each dimension whose entries have an identity, the variable that holds it."""
    named = {str(dim): str(dim) for dim in result.xindexes if dim != "node" and result[dim].dtype.kind in "UOT"}
    # States that a user brought keep the order of their table.
    if "given_theta" in result:
        return named
    windings, cycle = (_BUS_WINDINGS, "grid_cycle") if "cell_bus_winding" in result else (_WINDINGS, "cycle")
    return named | {dim: name for dim, name in windings.items() if name in result and result[name].dims == (dim, cycle)}


def _keys(identity: xr.DataArray) -> list[Any]:
    return [tuple(row) if identity.ndim > 1 else row for row in identity.values.tolist()]
