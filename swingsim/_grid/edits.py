"""Changes to the generation, the load and the equipment in service, after which the power flow is solved again."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from swingsim._base.arguments import number
from swingsim._base.arrays import Bools, Floats
from swingsim._base.errors import InputError, SolverError
from swingsim._grid.case.checks import machine_names, note_on
from swingsim._grid.case.islands import AnyCase, energized, island_labels
from swingsim._grid.case.selection import branch_named, buses_named, generators_named, is_bus, loads_named
from swingsim._grid.case.tables import Generators
from swingsim._grid.power_flow.reactive_limits import stored_at_limit
from swingsim._grid.power_flow.solution import (
    OperatingPoint,
    explained_failure,
    solve_limited,
    solve_within_limits,
    with_solution,
)
from swingsim._network.values import node_name

Names: TypeAlias = str | int | Iterable[str | int]
ByName: TypeAlias = Mapping[str, float] | Mapping[int, float]


@dataclass(frozen=True)
class Edits:
    """The arguments of `Grid.edit`, in the order in which they apply."""

    outages: Names
    load_scale: float | ByName | None
    load_mw: ByName | None
    generation_scale: float | ByName | None
    generation_mw: ByName | None
    transfer_mw: float | None
    transfer_from: Names
    transfer_to: Names


def edited(grid: AnyCase, edits: Edits) -> AnyCase:
    """The grid after these edits, with its new solution stored."""
    live = energized(grid)
    at_limit = dict(zip(live.buses.name.tolist(), stored_at_limit(live)[0].tolist(), strict=True))
    if (before := solve_within_limits(live)).converged:
        # A file's own figure for the slack may be stale, and the total of its area with it.
        redispatched = any(v is not None for v in (edits.generation_scale, edits.generation_mw, edits.transfer_mw))
        grid = with_solution(grid, before, active=redispatched)
    for name in _names("outages", edits.outages):
        with _blaming("outages"):
            grid = _without(grid, name)
    grid = _with_generation(_with_load(grid, edits), edits)
    live = energized(grid)
    side = np.array([at_limit.get(name, 0) for name in live.buses.name.tolist()]) * (live.buses.kind == "pv")
    if not (point := solve_limited(live, side, side != 0)).converged:
        raise SolverError(f"After the edit: {explained_failure(point, live)}")
    grid = with_solution(grid, point)
    return replace(grid, notes=(*grid.notes, *_unmet_totals(point, edits)))


def _without(grid: AnyCase, name: str) -> AnyCase:
    """The grid with one bus, group of buses, branch, generator or load out of service."""
    if not is_bus(grid, name):
        if name.lower().startswith("load "):
            in_service = grid.loads.in_service & ~loads_named(grid, name[5:].strip())
            return replace(grid, loads=replace(grid.loads, in_service=in_service))
        if (branch := branch_named(grid, name)) is not None:
            return replace(grid, branches=replace(grid.branches, in_service=grid.branches.in_service & ~branch))
        if ":" in name:
            in_service = grid.generators.in_service & ~generators_named(grid, name)
            return replace(grid, generators=replace(grid.generators, in_service=in_service))
    dead, generators, loads = buses_named(grid, name), grid.generators, grid.loads
    return replace(
        grid,
        buses=replace(grid.buses, kind=np.where(dead, "isolated", grid.buses.kind)),
        generators=replace(generators, in_service=generators.in_service & ~dead[generators.bus]),
        loads=replace(loads, in_service=loads.in_service & ~dead[loads.bus]),
    )


def _with_load(grid: AnyCase, edits: Edits) -> AnyCase:
    """Every load keeps its power factor, and its shares of constant power, current and admittance."""
    loads, factor = grid.loads, np.ones(len(grid.loads))
    for name, scale in _by_name("load_scale", edits.load_scale, is_factor=True):
        with _blaming("load_scale"):
            factor[loads.kind == "load" if name is None else loads_named(grid, name)] *= scale
    for name, megawatts in _by_name("load_mw", edits.load_mw):
        with _blaming("load_mw"):
            chosen = loads_named(grid, str(name))
            present = (loads.nominal.real * factor)[chosen].sum() * grid.base_mva
            if not present or megawatts / present < 0:
                raise InputError(f'"{name}" draws {present:g} MW, which cannot be scaled to {megawatts:g} MW.')
        factor[chosen] *= megawatts / present
    parts = {part: factor * getattr(loads, part) for part in ("power", "current", "admittance")}
    return replace(grid, loads=replace(loads, **parts))


def _with_generation(grid: AnyCase, edits: Edits) -> AnyCase:
    generators = grid.generators
    output = generators.power.real.copy()
    for name, scale in _by_name("generation_scale", edits.generation_scale, is_factor=True):
        with _blaming("generation_scale"):
            output[generators.in_service if name is None else generators_named(grid, name)] *= scale
    for name, megawatts in _by_name("generation_mw", edits.generation_mw):
        with _blaming("generation_mw"):
            chosen = generators_named(grid, str(name))
        output = _redispatched(generators, output, chosen, megawatts / grid.base_mva - output[chosen].sum())
    if transfer := _transfer(grid, edits):
        power, source, sink = transfer
        output = _redispatched(generators, _redispatched(generators, output, source, power), sink, -power)
    (least, most), names = _range(generators), np.array(machine_names(grid))
    notes = note_on("The edit took {} above the maximum output", "generator", names[output > most + 1e-9])
    notes += note_on("The edit took {} below the minimum output", "generator", names[output < least - 1e-9])
    generators = replace(generators, power=output + 1j * generators.power.imag)
    return replace(grid, generators=generators, notes=(*grid.notes, *notes))


def _redispatched(generators: Generators, output: Floats, chosen: Bools, change: float) -> Floats:
    """The outputs after the `chosen` have shared a change. None goes past its limit while another has room."""
    weight, (least, most) = np.maximum(output, 0), _range(generators)
    least, most = np.minimum(least, output), np.maximum(most, output)

    def shares(among: Bools) -> Floats:
        parts = among * (weight if weight[among].any() else generators.base_mva)
        return parts / parts.sum()

    free = chosen
    while free.any():
        wanted = output + change * shares(free)
        output = wanted.clip(least, most)
        if not (stopped := output != wanted).any():
            return output
        free, change = free & ~stopped, (wanted - output).sum()
    return output + change * shares(chosen)


def _range(generators: Generators) -> tuple[Floats, Floats]:
    """The least and the greatest active output, widened to hold the stored one."""
    stored = generators.power.real
    # Files write PMAX = PMIN = 0 where they have no limits, and for a condenser, which has no output.
    given = (generators.p_max > generators.p_min) & (generators.kind != "compensator")
    least = np.where(given & np.isfinite(generators.p_min), generators.p_min, 0)
    most = np.where(given, generators.p_max, np.where(stored > 0, np.inf, 0))
    return np.minimum(least, stored), np.maximum(most, stored)


def _transfer(grid: AnyCase, edits: Edits) -> tuple[float, Bools, Bools] | None:
    """The power of the transfer, the generators that give more, and those that give less."""
    ends = {key: _names(key, getattr(edits, key)) for key in ("transfer_from", "transfer_to")}
    if edits.transfer_mw is None and not any(ends.values()):
        return None
    if edits.transfer_mw is None or not all(ends.values()):
        raise InputError("a transfer needs all of transfer_mw, transfer_from and transfer_to.")
    sets = []
    for key, names in ends.items():
        with _blaming(key):
            sets.append(np.any([generators_named(grid, name) for name in names], axis=0))
    source, sink = sets
    if (both := np.flatnonzero(source & sink)).size:
        raise InputError(f"generator {machine_names(grid)[both[0]]} is in both transfer_from and transfer_to.")
    if np.ptp(island_labels(grid)[grid.generators.bus[source | sink]]):
        raise InputError("transfer_from and transfer_to are not all in one island, so nothing can flow between them.")
    return number("transfer_mw", edits.transfer_mw) / grid.base_mva, source, sink


def _unmet_totals(point: OperatingPoint, edits: Edits) -> list[str]:
    """Notes on the totals of generation that the solution does not keep. A slack gives what the balance needs."""
    live, notes = point.grid, []
    for name, asked in _by_name("generation_mw", edits.generation_mw):
        with _blaming("generation_mw"):
            chosen = generators_named(live, str(name))
        moved = (point.generation - live.generators.power).real[chosen].sum() * live.base_mva
        if abs(moved) > 1e-3 * abs(asked) + 1e-6:
            notes.append(
                f'"{name}" holds the slack, and gives {asked + moved:,.5g} MW in place of {asked:,.5g}. '
                "Change the load or other generation to match, or use a transfer."
            )
    return notes


def _names(argument: str, given: Names) -> list[str]:
    if isinstance(given, Mapping):
        raise InputError(f"{argument} must be a name or a list of names, not {given!r}.")
    return [
        node_name(name) for name in (given if isinstance(given, Iterable) and not isinstance(given, str) else [given])
    ]


def _by_name(argument: str, given: float | ByName | None, *, is_factor: bool = False) -> list[tuple[str | None, float]]:
    """Each name with its number. A factor may come with no name, for the whole grid."""
    least = 0.0 if is_factor else None
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [
            (node_name(name), number(f'{argument} of "{name}"', value, at_least=least)) for name, value in given.items()
        ]
    if not is_factor:
        raise InputError(f'{argument} must give MW by name, such as {{"area 1": 1400}}, not {given!r}.')
    return [(None, number(argument, given, at_least=least))]


@contextmanager
def _blaming(argument: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{argument}: {error}") from None
