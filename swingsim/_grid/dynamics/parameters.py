"""The parameters of a grid's machines and controls. An edit changes the grid's data, and makes the model again."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, SolverError, listing
from swingsim._components.component import identifier
from swingsim._components.library import MODELS
from swingsim._grid.case.case import Case
from swingsim._grid.case.checks import machine_names
from swingsim._grid.case.records import DynamicRecord
from swingsim._grid.dynamics.classical import classical_at
from swingsim._grid.dynamics.devices import devices_of
from swingsim._grid.dynamics.model import GridNetwork, describes_grid, origin_of, with_origin
from swingsim._grid.dynamics.structure_preserving import structure_preserving_at
from swingsim._grid.power_flow.dispatch import scaled
from swingsim._grid.power_flow.solution import OperatingPoint, solve
from swingsim._network.addresses import SCALE, Parameter, factor
from swingsim._network.loading import loading_of
from swingsim._network.network import Editor, basis_of, build_editor, groups_of, with_extras_of

_CLASSICAL_VALUES = ("machine_H", "machine_D", "machine_Xdp")
# The inertia constants, in seconds, between which those of real machines lie with room to spare.
_USUAL_H = (0.3, 50.0)
_ABSURD_INERTIA = "The inertia is absurd for a single machine"


class _Field(NamedTuple):
    """The place of one value in the grid's records."""

    record: DynamicRecord
    column: int
    value: float


class GridEditor(Editor[GridNetwork]):
    time_unit = "s"

    def __init__(self, network: GridNetwork) -> None:
        super().__init__(network)
        self._origin, self._grid, self._detailed = origin_of(network), network.grid, network.model == "detailed"

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        known = super().parameters | {"load": factor("factor on the loads and the generation")}
        if self._detailed:
            known = {name: own for name, own in known.items() if own.nodes or own.is_factor}
        for name, fields in self._fields.items():
            first = next(iter(fields.values()))
            label = MODELS[first.record.model].values.split()[first.column]
            models = listing(dict.fromkeys(field.record.model for field in fields.values()))
            values = np.array([field.value for field in fields.values()])
            known[name] = Parameter(values, list(fields), _unit(label), f"{label} of {models}")
        return known | self._rotors

    def named(self, name: str) -> Parameter:
        plain = name.removesuffix(SCALE)
        if self._detailed and plain in self._set_points():
            raise InputError(f"{plain} cannot be set, since start() of the node model chooses it for the power flow.")
        if not self._detailed and plain not in self.parameters and plain in self._fields_of(self._grid.records):
            raise InputError(f"the {self.network.model} model does not use {plain}. The detailed model does.")
        return super().named(name)

    def edited(self, values: dict[str, Floats]) -> GridNetwork:
        network, origin = self.network, self._origin
        on_devices, load = {name: new for name, new in values.items() if name != "load"}, float(values.get("load", 1))
        if on_devices or (self._detailed and load != 1):
            if not self._detailed and not describes_grid(with_extras_of(network, None)):
                raise InputError(f"set {listing(on_devices)} before the couplings, which follow from the machines.")
            try:
                network = self._remade(self._edited_grid(on_devices), load if self._detailed else origin.load)
            except InputError as error:
                raise InputError(f"with {listing(values)} as given, {error}") from None
        if not self._detailed and load != 1:
            network = cast(GridNetwork, loading_of(network).network_at(load))
        doubted = "machine_H" in values or any(note.startswith(_ABSURD_INERTIA) for note in origin.notes)
        return GridEditor(network).with_inertia_checked() if doubted else network

    def with_inertia_checked(self) -> GridNetwork:
        """H is judged on the larger of MBASE and the output, since many cases leave MBASE at 100."""
        origin, units, grid = self._origin, self._origin.machines, self._grid
        rating = np.maximum(grid.generators.base_mva / grid.base_mva, np.abs(origin.point.generation))[units.generator]
        by_node = dict(zip(self.network.nodes, self.network.inertia, strict=True))
        h = np.array([by_node[name] for name in units.names]) * np.pi * grid.base_hz / rating
        absurd = np.flatnonzero((h > 0) & ((h < _USUAL_H[0]) | (h > _USUAL_H[1])))
        notes = tuple(note for note in origin.notes if not note.startswith(_ABSURD_INERTIA))
        if len(absurd):
            places = listing((f"{h[row]:.3g} s at {units.names[row]}" for row in absurd), 4)
            formula = "inertia is 2H/ω on the system base, and machine_H is H in seconds on the machine's own"
            notes += (f"{_ABSURD_INERTIA}: H is {places}. The parameter {formula}.",)
        return with_origin(self.network, replace(origin, notes=notes))

    @cached_property
    def _fields(self) -> dict[str, dict[str, _Field]]:
        """By name and by machine, the values of the records that this model uses."""
        if self._detailed:
            options = self._origin.options
            own = np.flatnonzero(np.isin(machine_names(self._grid), options["own"])).tolist()
            used = devices_of(self._origin.point, own, options["models"], relays=options["relays"])
            of_machines, of_loads = (
                [record for records in table.values() for record in records.values()]
                for table in (used.by_model, used.load_laws | used.motors)
            )
            return self._fields_of(of_machines) | _fields_by_name((record.machine, record) for record in of_loads)
        return {name: own for name, own in self._fields_of(self._grid.records).items() if name in _CLASSICAL_VALUES}

    def _fields_of(self, records: Iterable[DynamicRecord]) -> dict[str, dict[str, _Field]]:
        free = (node for node, fixed in zip(self.network.nodes, self.network.fixed, strict=True) if not fixed)
        order = {node.upper(): (place, node) for place, node in enumerate(free)}
        owned = sorted((order[one.machine], k, one) for k, one in enumerate(records) if one.machine in order)
        return _fields_by_name((node, record) for (_, node), _, record in owned if record.model in MODELS)

    @cached_property
    def _rotors(self) -> dict[str, Parameter]:
        """H and D come from the generators, which have them with a record or without."""
        units, generators = self._origin.machines, self._grid.generators
        own = self._origin.options.get("own", ())
        rows = np.flatnonzero((units.inertia > 0) & ~np.isin(units.names, own))
        names, at = [units.names[row] for row in rows], units.generator[rows]
        speed = 2 * np.pi * self._grid.base_hz * self._grid.base_mva / generators.base_mva[at]
        h = np.where(np.isnan(generators.h[at]), units.inertia[rows] * speed / 2, generators.h[at])
        d = np.where(np.isnan(generators.d[at]), units.damping[rows] * speed, generators.d[at])
        rotors = {
            "machine_H": Parameter(h, names, "s", "inertia constant H, on MBASE"),
            "machine_D": Parameter(d, names, "p.u.", "damping constant D, on MBASE"),
        }
        return rotors if names else {}

    def _set_points(self) -> set[str]:
        """The parameters that the users' node models choose at their start."""
        chosen = set()
        for model, _, values in groups_of(self.network):
            given = dict(zip(model.parameters, values[:, :1] + 1e-3, strict=True))
            shared = {key: np.ones(1) for key in ("power", "inertia", "damping")}
            started = model.start(given | shared, np.ones(1), np.full(1, 0.5 - 0.1j))
            chosen |= {name for name in given if started[name] != given[name]}
        return chosen

    def _edited_grid(self, values: dict[str, Floats]) -> Case:
        """The grid as reading it from the edited file would give it."""
        grid, row_of = self._grid, {name: row for row, name in enumerate(machine_names(self._grid))}
        h, d, impedance = (getattr(grid.generators, key).copy() for key in ("h", "d", "impedance"))
        texts: dict[DynamicRecord, list[str]] = {}
        for name, new in values.items():
            old = self.parameters[name]
            for place in np.flatnonzero(new != old.values).tolist():
                node = old.nodes[place]
                if field := self._fields.get(name, {}).get(node):
                    model = MODELS[field.record.model]
                    if model.values.split()[field.column] in model.unused.split():
                        raise InputError(f"nothing would change, since {model.__name__} at {node} does not use {name}.")
                    texts.setdefault(field.record, list(field.record.values))[field.column] = repr(float(new[place]))
                if name in self._rotors:
                    # A typical D is assumed only while H is too, so the two are set together.
                    h[row_of[node]], d[row_of[node]] = (
                        values.get(key, own.values)[place] for key, own in self._rotors.items()
                    )
                elif name == "machine_Xdp":
                    impedance[row_of[node]] = complex(impedance[row_of[node]].real, new[place])
                if (name == "machine_Xdp" and new[place] <= 0) or (name in self._rotors and new[place] < 0):
                    raise InputError(f"machine {node} cannot have the value {new[place]:g}.")
        records = tuple(one._replace(values=tuple(texts[one])) if one in texts else one for one in grid.records)
        return replace(grid, records=records, generators=replace(grid.generators, h=h, d=d, impedance=impedance))

    def _remade(self, grid: Case, load: float) -> GridNetwork:
        """The model of `grid` under a load, with what earlier edits made of the network's own values."""
        network, origin = self.network, self._origin
        point = replace(origin.point, grid=grid)
        if load != 1:
            point = solve(scaled(grid, load) if self._detailed else grid, point.voltage, point.theta)
            if not point.converged:
                raise SolverError(f"there is no operating point at {load:g} times the load. {point.failure()}")
        made = model_at(point, origin.model, origin.options, 1.0 if self._detailed else load)
        own: dict[str, object] = {"name": network.name, "position": network.position}
        own["power"] = made.power + (network.power - origin.intact.power) * (load if self._detailed else 1.0)
        for key in ("inertia", "damping"):
            if not np.array_equal(getattr(network, key), before := getattr(origin.intact, key)):
                own[key] = np.where(getattr(made, key) == before, getattr(network, key), getattr(made, key))
        if not np.array_equal(network.fixed, origin.intact.fixed):
            own["fixed"] = network.fixed
        own["theta"] = made.theta + network.fixed * (network.theta - origin.rest)
        if basis_of(network).given is not None and made.lines == network.lines:
            own["cycles"] = network.cycles
        return with_extras_of(made, network).replace(**own)


@build_editor.register
def _grid_editor(network: GridNetwork) -> Editor[GridNetwork]:
    # A model that is still being made is not tied to its grid yet.
    return GridEditor(network) if hasattr(network, "grid") else Editor(network)


def model_at(point: OperatingPoint, model: str, options: dict[str, object], load: float) -> GridNetwork:
    """The model that an `Origin` describes."""
    from swingsim._grid.dynamics.detailed import detailed_at

    makers: dict[str, Callable[..., GridNetwork]] = {
        "classical": classical_at,
        "structure-preserving": structure_preserving_at,
        "detailed": detailed_at,
    }
    made = makers[model](point, **options)
    return made if load == 1 else made.replace(load=load)


def _fields_by_name(records: Iterable[tuple[str, DynamicRecord]]) -> dict[str, dict[str, _Field]]:
    """From records with the names of their owners. The last record of an owner counts."""
    fields: dict[str, dict[str, _Field]] = defaultdict(dict)
    for owner, record in records:
        model = MODELS[record.model]
        for column, (label, text) in enumerate(zip(model.values.split(), record.values, strict=False)):
            if (value := _number(text)) is not None:
                fields[f"{model.prefix or model.role}_{_spelled(label)}"][owner] = _Field(record, column, value)
    return dict(fields)


def _spelled(label: str) -> str:
    """Primes come last, as in the names of states: X''d is ``Xdpp``."""
    return identifier(label.replace("'", "")) + "p" * label.count("'")


def _number(text: str) -> float | None:
    try:
        return float(text.upper().replace("D", "E"))
    except ValueError:
        return None


def _unit(label: str) -> str:
    return "s" if label[0] == "T" and "/" not in label and label != "Trate" else "p.u."
