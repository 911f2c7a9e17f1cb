"""The elements of a grid that a name stands for: one element, all at a bus, or all in an area, a zone or an owner."""

import re
from typing import Literal, cast

import numpy as np

from swingsim._base.arrays import Bools
from swingsim._base.errors import InputError, listing, suggestion
from swingsim._grid.case.case import Case, bus_row
from swingsim._grid.case.checks import machine_names
from swingsim._grid.case.islands import fed_buses
from swingsim._grid.case.tables import Generators, Loads, Texts, group_of_loads

Group = Literal["area", "zone", "owner"]

_GROUP = re.compile(r"(area|zone|owner)\s+(.+)", re.IGNORECASE)


def buses_named(grid: Case, name: str) -> Bools:
    """One bus, or those of a group such as ``area 2``."""
    if group := _group(grid, name):
        return _members(grid, getattr(grid.buses, group[0]), *group)
    return np.arange(len(grid.buses)) == bus_row(grid, name)


def generators_named(grid: Case, name: str) -> Bools:
    """``BUS:ID``, or the generators at the buses of that name. Only those that run are chosen."""
    chosen = _elements_at(grid, grid.generators, "generator", name)
    return _in_service(
        grid, chosen & grid.generators.in_service & fed_buses(grid)[grid.generators.bus], "generator", name
    )


def loads_named(grid: Case, name: str) -> Bools:
    """As for generators. A load may be in another area than its bus, and the terminals of DC links are left out."""
    loads = grid.loads
    if group := _group(grid, name):
        chosen = _members(grid, group_of_loads(grid, group[0]), *group)
    else:
        chosen = _elements_at(grid, loads, "load", name)
    running = loads.in_service & fed_buses(grid)[loads.bus]
    return _in_service(grid, chosen & running & (loads.kind == "load"), "load", name)


def branch_named(grid: Case, name: str) -> Bools | None:
    """``FROM-TO`` or ``FROM-TO:CIRCUIT``, in either direction. None if the name holds no two buses."""
    ends, _, circuit = name.rpartition(":") if ":" in name else (name, "", "")
    halves = ((ends[: dash.start()], ends[dash.end() :]) for dash in re.finditer("-", ends))
    if (pair := next((pair for pair in halves if all(is_bus(grid, end) for end in pair)), None)) is None:
        return None
    branches, rows = grid.branches, [bus_row(grid, end) for end in pair]
    between = np.isin(branches.from_bus, rows) & np.isin(branches.to_bus, rows) & branches.in_service
    _in_service(grid, between, "branch", ends)
    chosen = between & (_same(branches.circuit, circuit) | (not circuit))
    if chosen.sum() != 1:
        raise InputError(f"name one of the circuits {listing(f'{ends}:{each}' for each in branches.circuit[between])}.")
    return chosen


def is_bus(grid: Case, name: str) -> bool:
    try:
        bus_row(grid, name)
    except InputError:
        return False
    return True


def _group(grid: Case, name: str) -> tuple[Group, str] | None:
    """A bus that is itself called "area 2" comes first."""
    found = _GROUP.fullmatch(name)
    return (cast("Group", found[1].lower()), found[2]) if found and not is_bus(grid, name) else None


def _members(grid: Case, groups: Texts, kind: Group, name: str) -> Bools:
    known = sorted({*getattr(grid.buses, kind).tolist(), *groups.tolist()} - {""}, key=lambda each: (len(each), each))
    if name not in known:
        others = f"Its {kind}s are {listing(known)}." if known else f"Its file gives no {kind}s."
        raise InputError(f'{grid.name} has no {kind} "{name}". {others}')
    return groups == name


def _elements_at(grid: Case, table: Generators | Loads, noun: str, name: str) -> Bools:
    bus, colon, identifier = name.rpartition(":")
    if not colon or is_bus(grid, name):
        return buses_named(grid, name)[table.bus]
    if not (chosen := (table.bus == bus_row(grid, bus)) & _same(table.id, identifier)).any():
        hint = suggestion(name, machine_names(grid)) if isinstance(table, Generators) else ""
        raise InputError(f'{grid.name} has no {noun} "{name}".{hint}')
    return chosen


def _same(identifiers: Texts, given: str) -> Bools:
    return np.char.upper(identifiers) == given.strip().upper()


def _in_service(grid: Case, chosen: Bools, noun: str, name: str) -> Bools:
    if not chosen.any():
        raise InputError(f'{grid.name} has no {noun} in service under "{name}".')
    return chosen
