"""From the records of a DYR file to the devices of the detailed model, with what had to be left out."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, counted, listing
from swingsim._components.component import CONTROLS, CurrentSource, Device, Motor, Source, identifier
from swingsim._components.library import MODELS
from swingsim._components.loads.law import LoadModel
from swingsim._grid.case.case import Case
from swingsim._grid.case.checks import machine_names, note_on
from swingsim._grid.case.records import DynamicRecord, family, generator_kind
from swingsim._grid.case.tables import Generators, group_of_loads
from swingsim._grid.dynamics.relays import is_relay
from swingsim._grid.power_flow.solution import OperatingPoint

_LARGEST = 1e12
_CONSEQUENCE = {
    "exciter": "has a constant field voltage",
    "governor": "has a constant mechanical power",
    "stabilizer": "has no stabilizer",
    "electrical control": "has constant commands of current",
    "plant control": "has constant references of power",
}
# The endings of load models, for the loads of all, an area, a zone, an owner and a bus. A later one takes precedence.
_SCOPES = ("AL", "AR", "ZN", "OW", "BL")

_ByRole = dict[str, dict[int, DynamicRecord]]


@dataclass(frozen=True, eq=False)
class Devices:
    """What the records of a grid come to.

    Attributes:
        by_model: The records in use, by the row of their generator.
        load_laws, motors: Likewise, by the row of their load.
        share_without_controls: The share of the generation that has a record which was left out.
    """

    by_model: dict[type[Device], dict[int, DynamicRecord]]
    load_laws: dict[type[LoadModel], dict[int, DynamicRecord]]
    motors: dict[type[Motor], dict[int, DynamicRecord]]
    share_without_controls: float
    notes: tuple[str, ...]


def devices_of(
    point: OperatingPoint, replaced: Iterable[int], models: Collection[str] | None = None, *, relays: bool = True
) -> Devices:
    """The records of the generators in service, other than those at the rows `replaced`, and those of the loads."""
    grid, skipped = point.grid, set(replaced)
    known = {name: model for name, model in MODELS.items() if models is None or name in models}
    row_of = {name.upper(): row for row, name in enumerate(machine_names(grid))}
    by_role: _ByRole = defaultdict(dict)
    left_out: list[tuple[int, DynamicRecord, str]] = []
    on_loads, repeated, unowned = [], [], []
    for record in (record for record in grid.records if not (relays and is_relay(record))):
        model, row = known.get(record.model), row_of.get(record.machine)
        if record.model == "USRLOD" or family(record.name) == "load model":
            on_loads.append(record)
        elif row is None:
            unowned.append(record)
        elif row not in skipped and model is None:
            left_out.append((row, record, record.name))
        elif row not in skipped and model is not None:
            if row in by_role[model.role] and model.role != "machine":
                repeated.append(f"{record.machine} ({model.role})")
            by_role[model.role][row] = record
    for model in sorted(known.values(), key=lambda model: _depth(model.role)):
        for row, why in _obstacles(model, by_role, grid.generators).items():
            left_out.append((row, by_role[model.role].pop(row), f"{model.__name__} {why}"))
    # The notes on the machines say what became of a generator that has no model at all.
    modelled = {row for records in by_role.values() for row in records}
    left_out = [entry for entry in left_out if entry[0] in modelled or grid.generators.kind[entry[0]] == "machine"]
    output = np.maximum(point.generation.real, 0.0)
    share, notes = _shares(left_out, output / (output.sum() or 1.0))
    by_load, load_notes = _load_records(grid, on_loads, known)
    notes += load_notes + note_on("Used the last record of {} with several", "control", repeated)
    # Each control needs only the signals of the roles before its own.
    ordered = sorted(known.values(), key=lambda model: [*CONTROLS].index(model.role) if model.role in CONTROLS else -1)
    return Devices(
        {model: own for model in ordered if (own := _records_of(model, by_role[model.role]))},
        {model: own for model in ordered if issubclass(model, LoadModel) and (own := _records_of(model, by_load))},
        {model: own for model in ordered if issubclass(model, Motor) and (own := _records_of(model, by_load))},
        share,
        (*notes, *_unowned_notes(unowned)),
    )


def _depth(role: str) -> int:
    """How many devices a role needs between itself and the network."""
    return 1 + _depth(CONTROLS[role].acts_on) if role in CONTROLS else 0


def _records_of(model: type[Device], records: dict[int, DynamicRecord]) -> dict[int, DynamicRecord]:
    return dict(sorted((row, record) for row, record in records.items() if record.model == model.__name__))


def _load_records(
    grid: Case, records: list[DynamicRecord], known: Mapping[str, type[Device]]
) -> tuple[dict[int, DynamicRecord], list[str]]:
    """The record of each load that has one: the narrowest that names it, and of several such the last."""
    loads, notes, by_load, idle = grid.loads, [], dict[int, DynamicRecord](), []
    if lacking := Counter(r.values[0] if r.model == "USRLOD" else r.name for r in records if r.model not in known):
        models = f"{counted(lacking.total(), 'load model')} ({_tally(lacking)})"
        notes.append(f"Left out {models}, so those loads follow the same law as all others.")
    groups = {
        "AR": group_of_loads(grid, "area"),
        "ZN": group_of_loads(grid, "zone"),
        "OW": group_of_loads(grid, "owner"),
    }
    groups["BL"], ids = grid.buses.name[loads.bus], np.char.upper(np.char.strip(loads.id))
    usable = [(issubclass(known[record.model], Motor), record) for record in records if record.model in known]
    for motor, record in sorted(usable, key=lambda r: (r[0], _SCOPES.index(r[1].model[-2:]), r[1].id != "*")):
        named = (
            (loads.kind == "load") & ((ids == record.id) | (record.id == "*")) & (not motor or loads.nominal.real > 0)
        )
        rows = np.flatnonzero(named & (groups.get(record.model[-2:], record.bus) == record.bus)).tolist()
        by_load |= dict.fromkeys(rows, record)
        idle += [f"{record.model} in line {record.line}"] * (not rows)
    return by_load, notes + note_on("Ignored {} of no load in service", "record", idle)


def _unowned_notes(records: list[DynamicRecord]) -> list[str]:
    """A machine that is out of service takes its controls with it. Any other record may have a wrong bus or ID."""
    absent = {r.machine for r in records if family(r.name) == "machine model" or generator_kind(r.name)}
    places = [f"{record.name} in line {record.line}" for record in records if record.machine not in absent]
    return note_on("Ignored {} of no machine in service", "record", places)


def values_of(model: type[Device], records: Sequence[DynamicRecord]) -> dict[str, Floats]:
    """Each value over the records, checked, by the name that the model knows it by."""
    names = model.values.split()
    for record in records:
        # Reading the file has dealt with a machine's spare values.
        if len(record.values) < len(names) or (len(record.values) > len(names) and model.role != "machine"):
            given = len(record.values)
            cause = f"{names[given]} is missing" if given < len(names) else "a slash may be missing"
            raise refusal(record, f"it takes {len(names)} values and has {given}, so {cause}.")
    values = {
        identifier(name): np.array([_number(record, name, record.values[column]) for record in records])
        for column, name in enumerate(names)
        if name not in model.texts.split()
    }
    for failing, name, condition in model.violations(SimpleNamespace(**values)):
        for row in np.flatnonzero(failing).tolist():
            given = values[identifier(name)][row]
            bound = values.get(identifier(condition.split()[-1]))
            other = f" ({bound[row]:g})" if bound is not None and len(condition.split()) <= 3 else ""
            raise refusal(records[row], f"{name} must be {condition}{other}, and it is {given:g}.")
    return values


def fields_of(model: type[Device], record: DynamicRecord, names: str) -> list[str]:
    """Some values of a record that name buses, machines or circuits."""
    given = dict(zip(model.values.split(), record.values, strict=False))
    return [
        given[name].strip().upper() if name in model.texts.split() else str(round(_number(record, name, given[name])))
        for name in names.split()
    ]


def refusal(record: DynamicRecord, cause: str) -> InputError:
    owner = "" if family(record.model) == "load model" else f" of machine {record.machine}"
    return InputError(f"{record.file}, line {record.line} ({record.model}{owner}): {cause}")


def _number(record: DynamicRecord, name: str, text: str) -> float:
    try:
        value = float(text.upper().replace("D", "E").replace("_", "?"))
    except ValueError:
        raise refusal(record, f'{name} must be a number, not "{text}".') from None
    if not abs(value) <= _LARGEST:
        raise refusal(record, f'{name} must be a finite number below {_LARGEST:g}, not "{text}".')
    return value


def _obstacles(model: type[Device], by_role: _ByRole, generators: Generators) -> dict[int, str]:
    """Why some records of a model that is supported cannot be used."""
    if not (records := _records_of(model, by_role[model.role])):
        return {}
    rows, why = np.array(list(records)), dict[int, str]()
    values = SimpleNamespace(**values_of(model, list(records.values())))
    for lacking, option in model.unsupported(values, np.array([_bus_number(r) for r in records.values()])):
        why |= dict.fromkeys(rows[lacking].tolist(), f"with {option}")
    return why | {row: lack for row in records if (lack := _lack(model, row, by_role, generators))}


def _lack(model: type[Device], row: int, by_role: _ByRole, generators: Generators) -> str | None:
    """What a generator lacks for a model to act on it."""
    if issubclass(model, CurrentSource):
        others = (role for role in ("machine", "converter") if role != model.role)
        taken = generators.kind[row] == "machine" or any(row in by_role[role] for role in others)
        return "on a generator with another model" if taken else None
    if model.role not in CONTROLS:
        return None
    role = CONTROLS[model.role].acts_on
    below = MODELS[by_role[role][row].model] if row in by_role[role] else Device
    if role == "machine" and (below is Device or not generators.h[row] > 0):
        return "on a generator with no model of its rotor"
    if model.role == "exciter" and not (issubclass(below, Source) and below.has_field):
        return "on a machine with no field winding"
    if below is Device or (issubclass(below, CurrentSource) and not below.commanded):
        return f"with no {role} to act on"
    return None


def _bus_number(record: DynamicRecord) -> float:
    return float(record.bus) if record.bus.isdecimal() else np.nan


def _shares(left_out: list[tuple[int, DynamicRecord, str]], share: Floats) -> tuple[float, list[str]]:
    """The share of the generation that lacks some record, and a note on each kind of record."""
    by_kind: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for row, record, what in left_out:
        by_kind[MODELS[record.model].role if record.model in MODELS else family(record.name)].append((row, what))
    notes = []
    for kind, entries in by_kind.items():
        part = share[list({row for row, _ in entries})].sum()
        notes.append(
            f"Left out {counted(len(entries), kind)} ({_tally(Counter(what for _, what in entries))}), so "
            f"{100 * part:.3g}% of the generation {_CONSEQUENCE.get(kind, 'runs without them')}."
        )
    return float(share[list({row for row, _, _ in left_out})].sum()), notes


def _tally(models: Counter[str]) -> str:
    return listing(f"{count:,} {model}" for model, count in models.most_common())
