"""Put typical inverter plants in the place of machines, or of a share of each."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from swingsim._base.arguments import number
from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError
from swingsim._components.inverters.typical import GRID_FOLLOWING, GRID_FORMING, REACTANCE
from swingsim._components.library import MODELS
from swingsim._grid.case.case import Case
from swingsim._grid.case.checks import machine_names, note_on
from swingsim._grid.case.islands import AnyCase
from swingsim._grid.case.records import DynamicRecord, classical_notes
from swingsim._grid.case.selection import generators_named
from swingsim._grid.case.tables import Generators
from swingsim._grid.power_flow.solution import operating_point, with_solution
from swingsim._network.values import node_name

Shares = float | Mapping[str, float] | Mapping[int, float] | None

# A plant is rated so that its output is at most this share of its rating.
_MOST_LOADING = 0.9
_SHARED = ("power", "q_min", "q_max", "p_min", "p_max", "base_mva", "p_share", "q_share")


def with_inverters(grid: AnyCase, following: Shares, forming: Shares) -> AnyCase:
    """The power flow stays as it is. The plants of machine ``BUS:ID`` are ``BUS:GFLID`` and ``BUS:GFMID``."""
    shares = _shares(grid, "grid_following", following), _shares(grid, "grid_forming", forming)
    left, names = 1 - sum(shares, np.zeros(len(grid.generators))), np.array(machine_names(grid))
    for row in np.flatnonzero(left < -1e-9):
        raise InputError(f"grid_following and grid_forming take {1 - left[row]:g} times all of machine {names[row]}.")
    if (left == 1).all():
        return grid
    grid = with_solution(grid, operating_point(grid), active=True)
    whole, stays = grid.generators, left > 1e-9
    generators = replace(_scaled(whole, np.where(stays, left, 1.0)), in_service=whole.in_service & stays)
    factors = dict(zip(np.char.upper(names).tolist(), np.where(stays, left, 1.0), strict=True))
    records, notes = [_rescaled(record, factors.get(record.machine, 1.0)) for record in grid.records], []
    kinds = ("grid-following", "GFL", GRID_FOLLOWING), ("grid-forming", "GFM", GRID_FORMING)
    for share, (kind, prefix, typical) in zip(shares, kinds, strict=True):
        rows = np.flatnonzero(share)
        plants = _plants(grid, _scaled(whole.take(rows), share[rows]), prefix, next(iter(typical)))
        generators = generators.extended(plants)
        for bus, unit in zip(grid.buses.name[plants.bus].tolist(), np.char.upper(plants.id).tolist(), strict=True):
            records += [
                DynamicRecord(m, bus, unit, tuple(text.split()), "typical values", 0) for m, text in typical.items()
            ]
        notes += note_on(f"Put a typical {kind} plant in the place of all or part of {{}}", "machine", names[rows])
    outdated = classical_notes(grid.records)
    kept = [note for note in grid.machine_notes if note not in outdated]
    machine_notes = (*kept, *classical_notes(records), *notes)
    return replace(grid, generators=generators, records=tuple(records), machine_notes=machine_notes)


def _shares(grid: Case, argument: str, given: Shares) -> Floats:
    """Of each generator. An infinite bus stays."""
    generators = grid.generators
    shares, machines = (
        np.zeros(len(generators)),
        generators.in_service & (generators.kind == "machine") & (generators.h != 0),
    )
    if not isinstance(given, Mapping):
        return shares if given is None else machines * number(argument, given, at_least=0)
    for name, share in given.items():
        try:
            chosen = machines & generators_named(grid, node_name(name))
        except InputError as error:
            raise InputError(f"{argument}: {error}") from None
        if not chosen.any():
            raise InputError(f'{argument}: "{name}" has no synchronous machine with a rotor to replace.')
        shares[chosen] = number(f'{argument} of "{name}"', share, at_least=0)
    return shares


def _scaled(generators: Generators, factor: Floats) -> Generators:
    return replace(generators, **{name: factor * getattr(generators, name) for name in _SHARED})


def _rescaled(record: DynamicRecord, factor: float) -> DynamicRecord:
    """All values are on MBASE, but for the rating of a turbine in MW."""
    names = MODELS[record.model].values.split() if record.model in MODELS else []
    if factor == 1 or "Trate" not in names or len(names) != len(record.values):
        return record
    values = list(record.values)
    values[names.index("Trate")] = str(factor * float(values[names.index("Trate")].upper().replace("D", "E")))
    return record._replace(values=tuple(values))


def _plants(grid: Case, parts: Generators, prefix: str, model: str) -> Generators:
    """Many cases leave MBASE at 100 under a far larger output, which a converter could not carry."""
    rating = np.maximum(parts.base_mva, np.abs(parts.power) * grid.base_mva / _MOST_LOADING)
    unknown = np.full(len(parts), np.nan)
    return replace(
        parts,
        id=np.char.add(prefix, parts.id),
        base_mva=rating,
        impedance=np.full(len(parts), 1j * REACTANCE),
        step_up=parts.step_up * rating / parts.base_mva,
        h=unknown,
        d=unknown,
        case_reactance=unknown,
        model=np.full(len(parts), model),
        kind=np.full(len(parts), "inverter"),
    )
