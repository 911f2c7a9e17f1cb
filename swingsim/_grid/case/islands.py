"""The islands of a grid, and the part of it that is energized."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from swingsim._base.arrays import Bools, Ints
from swingsim._base.errors import InputError, counted, listing
from swingsim._grid.case.case import Case, bus_row
from swingsim._grid.case.tables import Generators, Loads, Shunts

_AtBus = TypeVar("_AtBus", Generators, Loads, Shunts)

AnyCase = TypeVar("AnyCase", bound=Case)


def energized(grid: AnyCase) -> AnyCase:
    """The part of a grid that a power flow solves.

    Every element in it is in service, every "pv" and "slack" bus has a generator, and every island has a slack bus.
    Buses that no generator can reach are left out. Its `notes` say so, and name any slack bus that had to be chosen.
    """
    alive, fed = grid.buses.kind != "isolated", fed_buses(grid)
    if not fed.any():
        raise InputError(f"{grid.name} has no generator in service, so it has no power flow.")
    part = _part(grid, fed, in_service_only=True)
    if (dead := alive & ~fed).any():
        lost = grid.loads.consumption.real[dead[grid.loads.bus]].sum() * grid.base_mva
        note = (
            f"Left out {counted(int(dead.sum()), 'bus', 'buses')} with {lost:.6g} MW of load that no generator "
            f"reaches: {listing(grid.buses.name[dead])}."
        )
        part = replace(part, notes=(*part.notes, note))
    return _with_slack_buses(part, island_labels(part))


def fed_buses(grid: Case) -> Bools:
    """Whether a generator in service reaches each bus."""
    labels, sources = island_labels(grid), grid.generators.bus[grid.generators.in_service]
    return (grid.buses.kind != "isolated") & np.isin(labels, labels[sources])


def islands(grid: Case) -> dict[str, tuple[str, ...]]:
    """The bus names of each energized island, the largest first, under the name of its first slack bus."""
    live = energized(grid)
    labels = island_labels(live)
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    names, slack = live.buses.name, live.buses.kind == "slack"
    return {
        str(names[rows[slack[rows]][0]]): tuple(names[rows].tolist()) for rows in sorted(members, key=len, reverse=True)
    }


def island(grid: AnyCase, bus: object) -> AnyCase:
    """The island that holds `bus`, or the "largest", with its elements that are out of service."""
    if bus == "largest" and bus not in grid.buses.name:
        bus = next(iter(islands(grid)))
    row, labels = bus_row(grid, bus), island_labels(grid)
    if grid.buses.kind[row] == "isolated":
        raise InputError(f"{grid.name}: bus {grid.buses.name[row]} is out of service, so it is in no island.")
    inside = labels == labels[row]
    if inside.all():
        return grid
    part = _part(grid, inside, in_service_only=False)
    note = f"Only the island of bus {grid.buses.name[row]} is used: {len(part.buses):,} of {len(grid.buses):,} buses."
    return replace(part, notes=(*part.notes, note))


def require_one_island(grid: Case, purpose: str) -> None:
    """Refuse a grid with several energized islands, and name them. `purpose` is the subject of "needs one"."""
    found = islands(grid)
    if len(found) > 1:
        sizes = listing(f"{name} ({counted(len(buses), 'bus', 'buses')})" for name, buses in found.items())
        raise InputError(
            f"{grid.name} has {len(found)} islands, and {purpose} needs one. They are those of bus {sizes}. "
            f'Choose one by any of its buses, as in island = "{next(iter(found))}".'
        )


def island_labels(grid: Case) -> Ints:
    branches, alive = grid.branches, grid.buses.kind != "isolated"
    closed = branches.in_service & alive[branches.from_bus] & alive[branches.to_bus]
    links = (np.ones(closed.sum()), (branches.from_bus[closed], branches.to_bus[closed]))
    return connected_components(sparse.coo_array(links, shape=(len(alive), len(alive))), directed=False)[1]


def _part(grid: AnyCase, kept: Bools, *, in_service_only: bool) -> AnyCase:
    new_row = np.cumsum(kept) - 1

    def at_kept_buses(table: _AtBus) -> _AtBus:
        table = table.take(kept[table.bus] & (table.in_service | (not in_service_only)))
        return replace(table, bus=new_row[table.bus])

    branches = grid.branches
    inside = kept[branches.from_bus] & kept[branches.to_bus]
    branches = branches.take(inside & (branches.in_service | (not in_service_only)))
    return replace(
        grid,
        buses=grid.buses.take(kept),
        branches=replace(branches, from_bus=new_row[branches.from_bus], to_bus=new_row[branches.to_bus]),
        generators=at_kept_buses(grid.generators),
        loads=at_kept_buses(grid.loads),
        shunts=at_kept_buses(grid.shunts),
    )


def _with_slack_buses(grid: AnyCase, labels: Ints) -> AnyCase:
    """Give each island that lacks one a slack bus: that of its largest output, at a "pv" bus if there is one."""
    generators = grid.generators
    kind = np.where(np.isin(np.arange(len(labels)), generators.bus), grid.buses.kind, "pq").astype("U8")
    candidates = generators.bus[np.lexsort((-generators.power.real, kind[generators.bus] != "pv"))]
    candidates = candidates[~np.isin(labels[candidates], labels[kind == "slack"])]
    chosen = candidates[np.unique(labels[candidates], return_index=True)[1]]
    kind[chosen] = "slack"
    if np.array_equal(kind, grid.buses.kind):
        return grid
    notes = grid.notes
    if len(chosen):
        lacking = counted(len(chosen), "island")
        notes += (f"Chose a slack bus for {lacking} with no slack generator: {listing(grid.buses.name[chosen])}.",)
    return replace(grid, buses=replace(grid.buses, kind=kind), notes=notes)
