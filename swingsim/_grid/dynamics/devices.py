"""From the records of a DYR file to the devices of the detailed model, with what had to be left out."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, counted, listing
from swingsim._components.component import Device, Source, identifier
from swingsim._components.governors.ieeeg1 import IEEEG1
from swingsim._components.library import MODELS
from swingsim._components.loads.ieelal import IEELAL
from swingsim._grid.case.checks import machine_names, note_on
from swingsim._grid.case.records import DynamicRecord, family, generator_kind
from swingsim._grid.power_flow.solution import OperatingPoint

_LARGEST = 1e12
_CONSEQUENCE = {
    "exciter": "has a constant field voltage",
    "governor": "has a constant mechanical power",
    "stabilizer": "has no stabilizer",
}


@dataclass(frozen=True, eq=False)
class Devices:
    """What the records of a grid come to.

    Attributes:
        by_model: The records in use, by the row of their generator.
        loads: The record IEELAL.
        share_without_controls: The share of the generation that has a record which was left out.
    """

    by_model: dict[type[Device], dict[int, DynamicRecord]]
    loads: DynamicRecord | None
    share_without_controls: float
    notes: tuple[str, ...]


def devices_of(point: OperatingPoint, replaced: Iterable[int]) -> Devices:
    """The records of the generators in service, other than those at the rows `replaced`."""
    grid, skipped = point.grid, set(replaced)
    row_of = {name.upper(): row for row, name in enumerate(machine_names(grid))}
    by_role: dict[str, dict[int, DynamicRecord]] = defaultdict(dict)
    left_out: list[tuple[int, DynamicRecord, str]] = []
    loads, repeated, unowned, other_loads = None, [], [], Counter[str]()
    for record in grid.records:
        model, row = MODELS.get(record.model), row_of.get(record.machine)
        if model is IEELAL:
            loads = record
        elif family(record.name) == "load model":
            other_loads[record.name] += 1
        elif row is None:
            unowned.append(record)
        elif row not in skipped and model is None:
            left_out.append((row, record, record.name))
        elif row not in skipped and model is not None:
            if row in by_role[model.role] and model.role != "machine":
                repeated.append(f"{record.machine} ({model.role})")
            by_role[model.role][row] = record
    # Stabilizers come last, when it is known which exciters remain.
    for model in sorted(MODELS.values(), key=lambda model: model.role == "stabilizer"):
        for row, why in _obstacles(model, by_role, grid.generators.h).items():
            left_out.append((row, by_role[model.role].pop(row), f"{model.__name__} {why}"))
    output = np.maximum(point.generation.real, 0.0)
    share, notes = _shares(left_out, output / (output.sum() or 1.0))
    if other_loads:
        lacking = f"{counted(other_loads.total(), 'load model')} ({_tally(other_loads)})"
        notes.append(f"Left out {lacking}, so those loads follow the same law as all others.")
    notes += note_on("Used the last record of {} with several", "control", repeated)
    by_model = {model: records for model in MODELS.values() if (records := _records_of(model, by_role))}
    return Devices(by_model, loads, share, (*notes, *_unowned_notes(unowned)))


def _records_of(model: type[Device], by_role: dict[str, dict[int, DynamicRecord]]) -> dict[int, DynamicRecord]:
    return {row: record for row, record in sorted(by_role[model.role].items()) if record.model == model.__name__}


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
        if (model, name) != (IEEEG1, "M")
    }
    for failing, name, condition in model.faults(SimpleNamespace(**values)):
        for row in np.flatnonzero(failing).tolist():
            given = values[identifier(name)][row]
            bound = values.get(identifier(condition.split()[-1]))
            other = f" ({bound[row]:g})" if bound is not None and len(condition.split()) <= 3 else ""
            raise refusal(records[row], f"{name} must be {condition}{other}, and it is {given:g}.")
    return values


def refusal(record: DynamicRecord, cause: str) -> InputError:
    owner = "" if record.model == "IEELAL" else f" of machine {record.machine}"
    return InputError(f"{record.file}, line {record.line} ({record.model}{owner}): {cause}")


def _number(record: DynamicRecord, name: str, text: str) -> float:
    try:
        value = float(text.upper().replace("D", "E").replace("_", "?"))
    except ValueError:
        raise refusal(record, f'{name} must be a number, not "{text}".') from None
    if not abs(value) <= _LARGEST:
        raise refusal(record, f'{name} must be a finite number below {_LARGEST:g}, not "{text}".')
    return value


def _obstacles(model: type[Device], by_role: dict[str, dict[int, DynamicRecord]], h: Floats) -> dict[int, str]:
    """Why some records of a model that is supported cannot be used."""
    if not (records := _records_of(model, by_role)):
        return {}
    rows, why = np.array(list(records)), dict[int, str]()
    values = SimpleNamespace(**values_of(model, list(records.values())))
    for lacking, option in model.unsupported(values, np.array([_bus_number(r) for r in records.values()])):
        why |= dict.fromkeys(rows[lacking].tolist(), f"with {option}")
    for row in records if model.role != "machine" else ():
        source = MODELS[by_role["machine"][row].model] if row in by_role["machine"] else None
        if source is None or np.isnan(h[row]) or h[row] == 0:
            why[row] = "on a generator with no model of its rotor"
        elif model.role == "exciter" and not (issubclass(source, Source) and source.has_field):
            why[row] = "on a machine with no field winding"
        elif model.role == "stabilizer" and row not in by_role["exciter"]:
            why[row] = "with no exciter to act on"
    return why


def _bus_number(record: DynamicRecord) -> float:
    return float(record.bus) if record.bus.isdecimal() else np.nan


def _shares(left_out: list[tuple[int, DynamicRecord, str]], share: Floats) -> tuple[float, list[str]]:
    """The share of the generation that lacks some record, and a note on each kind of record."""
    by_kind: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for row, record, what in left_out:
        if not generator_kind(record.name):  # the notes on the machines say what became of these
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
