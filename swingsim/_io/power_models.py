"""Read the JSON form of the network dictionary of PowerModels.jl."""

from pathlib import Path

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats, Ints
from swingsim._base.errors import InputError
from swingsim._grid.case.checks import LARGEST, note_on
from swingsim._grid.case.tables import Branches, Buses, Generators, Loads, Shunts
from swingsim._grid.grid import Grid
from swingsim._io.grid_parts import frequency, group_names, rating_of
from swingsim._io.other_tools import assembled, generator_kind, joined, read_json, with_end_admittances

_KINDS = np.array(["pq", "pv", "slack", "isolated"])
_TABLES = ("bus", "gen", "branch", "switch", "load", "shunt", "storage", "dcline")


def read_power_models(path: Path, base_hz: float | None) -> Grid:
    data = read_json(path)
    if isinstance(data, dict) and (data.get("multinetwork") or data.get("conductors", 1) != 1):
        raise InputError(f"{path}: this holds several networks or several phases. Export one balanced network.")
    if not isinstance(data, dict) or not isinstance(data.get("bus"), dict) or "branch" not in data:
        raise InputError(
            f'{path}: this JSON is neither a pandapower network nor a PowerModels case, which has "bus" and "branch". '
            "A network of oscillators is read from tables or from GraphML."
        )
    base_mva, per_unit = data.get("baseMVA"), data.get("per_unit")
    if not isinstance(base_mva, int | float) or not 1 / LARGEST < base_mva < LARGEST or not isinstance(per_unit, bool):
        raise InputError(f'{path}: "baseMVA" must be a positive number, and "per_unit" true or false.')
    units = (1.0, 1.0) if per_unit else (1 / base_mva, np.pi / 180)
    parts = [_Components(path, name, data.get(name) or {}, *units) for name in _TABLES]
    bus, gen, branch, switch, load, shunt, storage, dcline = parts
    rows = {int(index): row for row, index in enumerate(bus.numbers("index").tolist())}
    bus.forbid(~np.isin(bus.numbers("bus_type"), (1, 2, 3, 4)), '"bus_type" must be 1, 2, 3 or 4')
    buses = Buses(
        name=np.array([str(int(index)) for index in bus.numbers("index").tolist()], str),
        kind=_KINDS[bus.numbers("bus_type").astype(int) - 1],
        voltage=bus.numbers("vm", 1.0),
        theta=bus.angles("va"),
        base_kv=bus.numbers("base_kv", 0.0),
        label=np.array([name[:120] for name in bus.texts("name", "bus_name")], str),
        area=group_names(bus.texts("area")),
        zone=group_names(bus.texts("zone")),
        owner=group_names(bus.texts("owner")),
    )
    generators = _generators(gen, rows, base_mva)
    # Before version 0.6, loads and shunts were values of the buses.
    on_bus, bus_shunt = bus.powers("pd", "qd", 0.0), bus.powers("gs", "bs", 0.0)
    loads = joined(
        Loads(load.buses("load_bus", rows), load.powers("pd", "qd"), in_service=load.on("status")),
        Loads(np.flatnonzero(on_bus), on_bus[on_bus != 0]),
        Loads(storage.buses("storage_bus", rows), storage.powers("ps", "qs", 0.0), in_service=storage.on("status")),
        *(
            Loads(dcline.buses(f"{end}_bus", rows), dcline.powers(f"p{end}", f"q{end}"),
                  in_service=dcline.on("br_status"), kind=np.array("dc link"))
            for end in "ft"
        ),
    )  # fmt: skip
    shunts = joined(
        Shunts(shunt.buses("shunt_bus", rows), shunt.powers("gs", "bs"), shunt.on("status")),
        Shunts(np.flatnonzero(bus_shunt), bus_shunt[bus_shunt != 0]),
    )
    closed = switch.on("status") & switch.on("state")
    jumpers = Branches(switch.buses("f_bus", rows), switch.buses("t_bus", rows), np.array(0j), in_service=closed)
    holding = generators.in_service & (buses.kind[generators.bus] != "pq")
    disputed = np.unique(generators.bus[holding & (abs(generators.voltage - buses.voltage[generators.bus]) > 1e-4)])
    ends = zip(dcline.texts("f_bus"), dcline.texts("t_bus"), dcline.on("br_status"), strict=True)
    others = [name for name, table in data.items() if name not in _TABLES and table and isinstance(table, dict)]
    notes = [
        *note_on(
            'Held "vg", where PowerModels would hold a different "vm", at {}', "bus", buses.name[disputed], "buses"
        ),
        *note_on("Took {} for fixed injections at both ends", "DC line", (f"{a}-{b}" for a, b, on in ends if on)),
        *note_on("Took {} for a fixed load, at bus", "storage unit", storage.texts("storage_bus")),
        *note_on("Ignored {} of the case", "other table", others),
    ]
    in_file = data.get("base_frequency")
    hertz, frequency_notes = frequency(in_file if isinstance(in_file, int | float) else None, base_hz)
    tables = (buses, joined(_branches(branch, rows), jumpers), generators, loads, shunts)
    notes += [note for part in parts for note in part.notes]
    return assembled(path.name, tables, base_mva=base_mva, base_hz=hertz, notes=notes, machine_notes=frequency_notes)


class _Components:
    """One of the dictionaries of a case, in the order of its numbers. `power` and `angle` are the factors of units."""

    def __init__(self, path: Path, name: str, table: object, power: float, angle: float) -> None:
        place = f"{path}, {name}"
        if not isinstance(table, dict) or not all(isinstance(row, dict) for row in table.values()):
            raise InputError(f"{place}: this must be a dictionary of components.")
        self._keys = sorted(table, key=lambda key: (len(key), key))
        self.rows = [table[key] for key in self._keys]
        self._place, self._name, self.power, self._angle = place, name, power, angle
        self.notes: dict[str, None] = {}

    def forbid(self, offenders: Bools, cause: str) -> None:
        if np.any(offenders):
            raise InputError(f'{self._place} "{self._keys[int(np.argmax(offenders))]}": {cause}.')

    def numbers(self, key: str, default: float | None = None) -> Floats:
        """Finite numbers. JSON has no infinity, so a limit may be null."""
        values = [default if row.get(key) is None else row[key] for row in self.rows]
        self.forbid(np.array([value is None for value in values]), f'"{key}" is missing')
        limit = default is not None and np.isinf(default)
        if not limit and (
            nulls := [name for name, row in zip(self._keys, self.rows, strict=True) if row.get(key, 0) is None]
        ):
            sentence = f'Took {default:g} for the null "{key}" of {{}} in "{self._name}"'
            self.notes |= dict.fromkeys(note_on(sentence, "entry", nulls, "entries"))
        valid = [
            isinstance(value, int | float) and (abs(value) < LARGEST or (abs(value) == np.inf and limit))
            for value in values
        ]
        self.forbid(~np.array(valid, bool), f'"{key}" must be a finite number')
        return np.array(values, float)

    def pairs(self, real: str, imaginary: str, default: float | None = None) -> Complexes:
        return self.numbers(real, default) + 1j * self.numbers(imaginary, default)

    def powers(self, real: str, imaginary: str, default: float | None = None) -> Complexes:
        return self.pairs(real, imaginary, default) * self.power

    def angles(self, key: str) -> Floats:
        return self.numbers(key, 0.0) * self._angle

    def on(self, key: str) -> Bools:
        return self.numbers(key, 1.0) > 0

    def texts(self, *keys: str) -> list[str]:
        return [next((str(row[key]).strip() for key in keys if key in row), "") for row in self.rows]

    def buses(self, key: str, rows: dict[int, int]) -> Ints:
        found = np.array([rows.get(index, -1) for index in self.numbers(key).tolist()], np.int64)
        self.forbid(found < 0, f'"{key}" is not the index of a bus')
        return found


def _generators(gen: _Components, rows: dict[int, int], base_mva: float) -> Generators:
    # A case that came from PSS/E keeps each machine's identifier, by which a DYR file names it.
    origins = [row.get("source_id") for row in gen.rows]
    names = [str(origin[2]).strip("' ") if isinstance(origin, list) and len(origin) == 3 else "" for origin in origins]
    own_base = gen.numbers("mbase", 0.0)
    return Generators(
        bus=gen.buses("gen_bus", rows),
        id=np.array(names, str),
        power=gen.powers("pg", "qg", 0.0),
        voltage=gen.numbers("vg", 1.0),
        q_min=gen.numbers("qmin", -np.inf) * gen.power,
        q_max=gen.numbers("qmax", np.inf) * gen.power,
        p_min=gen.numbers("pmin", -np.inf) * gen.power,
        p_max=gen.numbers("pmax", np.inf) * gen.power,
        base_mva=np.where(own_base > 0, own_base, base_mva),
        in_service=gen.on("gen_status"),
        kind=np.array([generator_kind(text) for text in gen.texts("type", "fuel", "genfuel")], str),
    )


def _branches(branch: _Components, rows: dict[int, int]) -> Branches:
    tap = branch.numbers("tap", 1.0)
    branches = Branches(
        from_bus=branch.buses("f_bus", rows),
        to_bus=branch.buses("t_bus", rows),
        impedance=branch.pairs("br_r", "br_x"),
        tap=np.where(tap == 0, 1.0, tap),
        shift=branch.angles("shift"),
        in_service=branch.on("br_status"),
        rating=rating_of(branch.numbers("rate_a", np.inf), 1 / branch.power),
    )
    # "br_b" was the charging until "b_fr" and "b_to" took its place. Beside them, some files use it for other things.
    old = 0.5j * branch.numbers("br_b", 0.0) * np.array(["b_fr" not in row for row in branch.rows], bool)
    return with_end_admittances(
        branches, old + branch.pairs("g_fr", "b_fr", 0.0), old + branch.pairs("g_to", "b_to", 0.0)
    )
