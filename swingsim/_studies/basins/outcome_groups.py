"""The outcomes of a basin study in a few named groups, for tables and figures alike."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import counted, listing
from swingsim._results.dataset.loops import state_windings
from swingsim._results.drawing.style import GREY, INK, LIGHT_GREY, state_colours, winding_text
from swingsim._results.locked_states import has_loops

# What is not locked is drawn in greys and earth tones, so that every bright colour is a state.
_DRIFT_COLOURS = ("#555555", "#8C6D31", "#9E9E9E", "#C9B38A", "#3B4A54")
_COLOURS = {
    "neutral": "#A6CEE3",
    "oscillating": "#BDBDDB",
    "undecided": LIGHT_GREY,
    "failed": INK,
    "isolated": "#6B4C3B",
}
_WAYS = {True: "slips forward", False: "slips backward"}
DRIFT_CLASSES = ("one solitary node", "several solitary nodes", "a node against its power", "a cluster slips")


class Group(NamedTuple):
    name: str
    colour: str
    outcomes: Ints


def drift_classes(result: xr.Dataset) -> Ints:
    """For each outcome, an index into `DRIFT_CLASSES`, or −1 where it is not drifting."""
    slipping = np.count_nonzero(result["slip"].values, axis=-1)
    against = (result["against_power"].values & result["solitary"].values).any(axis=-1)
    return np.select([slipping == 0, result["largest_cluster"].values > 1, against, slipping > 1], [-1, 3, 2, 1], 0)


def slipping_nodes(result: xr.Dataset, outcome: int, most: int = 3) -> str:
    slip, names = result["slip"].values[outcome], result["node"].values
    return listing((f"node {names[node]} {_WAYS[slip[node] > 0]}" for node in np.flatnonzero(slip)), most)


def fastest_frequency(result: xr.Dataset, drifting: Ints) -> Floats:
    """For each of these outcomes, the mean frequency of its fastest slipping node."""
    frequency = result["mean_frequency"].values[drifting]
    slipping = np.where(result["slip"].values[drifting] != 0, np.abs(frequency), -1.0)
    return frequency[np.arange(len(drifting)), slipping.argmax(axis=1)]


def outcome_groups(result: xr.Dataset, weight: np.ndarray | None = None, most: int = 9) -> list[Group]:
    """Locked states one by one, the rarest together; drifting outcomes one by one if few, else by class; the rest."""
    kind = result["kind"].values
    weight = result["count"].values if weight is None else weight
    by_share = np.argsort(-weight, kind="stable")
    by_share = by_share[weight[by_share] > 0]
    locked, drifting = (by_share[kind[by_share] == name] for name in ("locked", "drifting"))
    shown = locked if len(locked) <= most else locked[: most - 1]
    windings = state_windings(result)[shown]
    shows_winding = has_loops(result)
    groups = [
        Group(
            f"{outcome}: locked" + f", winding {winding_text(winding, 2)}" * shows_winding, colour, np.array([outcome])
        )
        for outcome, winding, colour in zip(shown, windings, state_colours(windings), strict=True)
    ]
    if len(rest := locked[len(shown) :]):
        groups.append(Group(counted(len(rest), "other locked state"), "#DDEEFF", rest))
    if len(drifting) <= len(_DRIFT_COLOURS):
        for outcome, colour in zip(drifting, _DRIFT_COLOURS, strict=False):
            twins = (result["slip"].values[drifting] == result["slip"].values[outcome]).all(axis=1).sum() > 1
            name = f"{outcome}: drifting, {slipping_nodes(result, outcome, 2)}"
            name += f" at {fastest_frequency(result, np.array([outcome]))[0]:.3g}" * int(twins)
            groups.append(Group(name, colour, np.array([outcome])))
    else:
        classes = drift_classes(result)[drifting]
        for index, (name, colour) in enumerate(zip(DRIFT_CLASSES, _DRIFT_COLOURS, strict=False)):
            if len(members := drifting[classes == index]):
                groups.append(Group(f"drifting, {name}", colour, members))
    others = by_share[~np.isin(kind[by_share], ("locked", "drifting"))]
    for name in dict.fromkeys(kind[np.sort(others)].tolist()):
        groups.append(Group(name, _COLOURS.get(name, GREY), others[kind[others] == name]))
    return [group._replace(name=group.name + _trips(result, group.outcomes)) for group in groups]


def _trips(result: xr.Dataset, outcomes: Ints) -> str:
    text = str(result["tripped"].values[outcomes[0]]) if "tripped" in result and len(outcomes) == 1 else ""
    first, *more = text.split("; ")
    return f",\nafter {first}" * bool(first) + f" and {len(more)} more" * bool(more)
