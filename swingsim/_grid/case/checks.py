"""What must hold in every grid, and the names by which messages refer to its elements."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import fields

import numpy as np

from swingsim._base.arguments import number
from swingsim._base.arrays import Bools
from swingsim._base.errors import InputError, counted, listing
from swingsim._base.limits import MAX_LINES, MAX_NODES, require_at_most
from swingsim._grid.case.tables import GENERATOR_KINDS, CaseTables, ElementTable

BUS_KINDS = ("pq", "pv", "slack", "isolated")
# Far beyond any real per-unit value, and small enough that products of several cannot overflow.
LARGEST = 1e15


def machine_names(grid: CaseTables) -> list[str]:
    """``BUS:ID`` of every generator."""
    buses = grid.buses.name[grid.generators.bus].tolist()
    return [f"{bus}:{machine}" for bus, machine in zip(buses, grid.generators.id.tolist(), strict=True)]


def branch_name(grid: CaseTables, row: int) -> str:
    """``FROM-TO (circuit C)`` of one branch."""
    names, branches = grid.buses.name, grid.branches
    return f"{names[branches.from_bus[row]]}-{names[branches.to_bus[row]]} (circuit {branches.circuit[row]})"


def note_on(sentence: str, noun: str, names: Iterable[object], plural: str | None = None) -> list[str]:
    """The note "<sentence>: <names>.", with the count of `noun` for ``{}``, or no note when there are no names.

    A name that repeats, as the bus of several generators does, counts each time and is listed once.
    """
    names = list(names)
    lead = sentence.format(counted(len(names), noun, plural))
    return [f"{lead}: {listing(dict.fromkeys(names), 5)}."] if names else []


def check_grid(grid: CaseTables) -> None:
    """Raise an `InputError` that lists the offenders, unless the grid is well formed."""
    for name, value in (("base_mva", grid.base_mva), ("base_hz", grid.base_hz)):
        if not 1 / LARGEST < number(f"{grid.name}: {name}", value, above=0) < LARGEST:
            raise InputError(f"{grid.name}: {name} is out of range at {value:g}.")
    if not len(grid.buses):
        raise InputError(f"{grid.name} has no buses.")
    require_at_most(len(grid.buses), MAX_NODES, f"buses in {grid.name}", "Reduce the grid first.")
    require_at_most(len(grid.branches), MAX_LINES, f"branches in {grid.name}", "Reduce the grid first.")
    ends = (grid.branches.from_bus, grid.branches.to_bus, grid.generators.bus, grid.loads.bus, grid.shunts.bus)
    if any(((rows < 0) | (rows >= len(grid.buses))).any() for rows in ends):
        raise InputError(f"{grid.name}: an element refers to a bus row outside 0 to {len(grid.buses) - 1}.")
    _check_buses(grid)
    _check_branches(grid)
    _check_generators(grid)
    _Rules(grid, grid.loads, "load at bus", lambda row: grid.buses.name[grid.loads.bus[row]]).finite()
    _Rules(grid, grid.shunts, "shunt at bus", lambda row: grid.buses.name[grid.shunts.bus[row]]).finite()


def _check_buses(grid: CaseTables) -> None:
    buses = grid.buses
    rules = _Rules(grid, buses, "bus", lambda row: buses.name[row])
    rules.finite()
    rules.unique(buses.name.tolist())
    rules.forbid(~np.isin(buses.kind, BUS_KINDS), f"the kind must be one of {', '.join(BUS_KINDS)}")
    rules.forbid(buses.voltage < 0, "the voltage magnitude is negative")


def _check_branches(grid: CaseTables) -> None:
    branches = grid.branches
    rules = _Rules(grid, branches, "branch", lambda row: branch_name(grid, row))
    rules.finite()
    rules.forbid(branches.from_bus == branches.to_bus, "both ends are on one bus")
    rules.forbid(abs(branches.impedance) < 1 / LARGEST, "the impedance is zero")
    rules.forbid(branches.tap < 1 / LARGEST, "the turns ratio must be positive")
    rules.forbid(~(branches.rating > 0), "the rating must be positive")
    low, high = np.sort([branches.from_bus, branches.to_bus], axis=0).tolist()
    rules.unique(zip(low, high, branches.circuit.tolist(), strict=True))


def _check_generators(grid: CaseTables) -> None:
    generators, names = grid.generators, machine_names(grid)
    rules = _Rules(grid, generators, "generator", names.__getitem__)
    rules.finite()
    rules.unique(names)
    rules.forbid(
        ~np.isin(generators.kind, list(GENERATOR_KINDS)), f"the kind must be one of {listing(GENERATOR_KINDS)}"
    )
    rules.forbid(generators.base_mva < 1 / LARGEST, "the machine base must be positive")
    rules.forbid(generators.step_up_tap <= 0, "the turns ratio of the step-up transformer must be positive")
    holding = generators.in_service & np.isin(grid.buses.kind[generators.bus], ("pv", "slack"))
    rules.forbid(holding & (generators.voltage <= 0), "the voltage set point must be positive")
    rules.forbid((generators.h < 0) | (generators.h > LARGEST), "H must be finite and not negative")
    rules.forbid((generators.d < 0) | (generators.d > LARGEST), "D must be finite and not negative")
    rules.forbid((generators.p_share < 0) | (generators.q_share < 0), "its share of the bus's balance is negative")
    rules.forbid(abs(generators.impedance) > LARGEST, "the source impedance must be finite")


class _Rules:
    """Checks on the rows of one table."""

    def __init__(self, grid: CaseTables, table: ElementTable, element: str, name_of: Callable[[int], str]) -> None:
        self._place, self._table, self._name_of = f"{grid.name}, {element}", table, name_of

    def forbid(self, offenders: Bools, cause: str) -> None:
        if offenders.any():
            names = dict.fromkeys(self._name_of(row) for row in np.flatnonzero(offenders).tolist())
            raise InputError(f"{self._place} {listing(names)}: {cause}.")

    def finite(self) -> None:
        for column in fields(self._table):
            values = getattr(self._table, column.name)
            if values.dtype.kind in "fc" and column.metadata["finite"]:
                self.forbid(~(abs(values) < LARGEST), f"the {column.metadata['meaning']} is NaN or out of range")

    def unique(self, keys: Iterable[Hashable]) -> None:
        keys = list(keys)
        if len(set(keys)) < len(keys):
            counts = Counter(keys)
            self.forbid(np.array([counts[key] > 1 for key in keys]), "this is listed more than once")
