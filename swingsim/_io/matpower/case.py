"""Make a grid from the tables of a MATPOWER case, of format version 1 or 2."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats, Ints
from swingsim._base.errors import InputError, counted, listing
from swingsim._base.limits import MAX_LINES, require_at_most
from swingsim._grid.case.checks import LARGEST
from swingsim._grid.case.tables import Branches, Buses, Generators, Loads, Shunts
from swingsim._grid.grid import Grid
from swingsim._io.grid_parts import (
    bus_pairs,
    frequency,
    group_names,
    note_on,
    numbered,
    rating_of,
    set_point_notes,
    without_open_loops,
    without_zero_impedance,
)
from swingsim._io.matpower.columns import BRANCH, BUS, GEN
from swingsim._io.matpower.evaluator import evaluate
from swingsim._io.matpower.extras import with_extras
from swingsim._io.matpower.mat_file import read_mat
from swingsim._io.matpower.syntax import Struct, Value
from swingsim._io.sharing import first_at_each_bus, with_equal_reactive_loading
from swingsim._io.text import read_text

_KINDS = np.array(["pq", "pv", "slack", "isolated"])
# Fields that are read, or that cannot bear on a power flow: costs, descriptions, and what a solver left behind.
_ACCOUNTED_FOR = {
    *("version", "baseMVA", "bus", "gen", "branch", "bus_name", "dcline", "gentype", "genfuel", "swingsim"),
    *("gencost", "dclinecost", "areas", "order", "et", "success", "iterations", "f"),
}
_DC_LINE = {name: place for place, name in enumerate(["F_BUS", "T_BUS", "BR_STATUS", "PF", "PT", "QF", "QT"], 1)}
_DC_LINE |= {"LOSS0": 16, "LOSS1": 17}
# The entries of gentype and of genfuel that mark a generator as no synchronous machine.
_WITHOUT_ROTOR = {
    **dict.fromkeys(("PV", "WT", "WS", "W1", "W2", "W3", "W4", "BA", "ES", "FC", "FW", "DC"), "inverter"),
    **dict.fromkeys(("SOLAR", "WIND", "ESS"), "inverter"),
    "SV": "compensator",
    "DL": "load",
}


def read_m_file(path: Path, base_hz: float | None) -> Grid:
    return _grid_of(evaluate(read_text(path), str(path)), path, base_hz)


def read_mat_file(path: Path, base_hz: float | None) -> Grid:
    return _grid_of(read_mat(path), path, base_hz)


def _grid_of(variables: Struct, path: Path, base_hz: float | None) -> Grid:
    """The grid of the variables that a ``.m`` file returns, or that a ``.mat`` file holds."""
    case = _case_among(variables, path)
    base_mva = _base_mva(case, path)
    bus = _Table(case, path, "bus", BUS, "BASE_KV")
    buses = _buses(bus, case.get("bus_name"))
    generators = _generators(_Table(case, path, "gen", GEN, "GEN_STATUS"), bus, base_mva, case)
    branches = _branches(_Table(case, path, "branch", BRANCH, "BR_STATUS"), bus, base_mva)
    branches, loop_notes = without_open_loops(branches, buses)
    branches, jumper_notes = without_zero_impedance(branches, buses)
    load, shunt = bus.pair("PD", "QD") / base_mva, bus.pair("GS", "BS") / base_mva
    terminals, dc_notes = _dc_lines(case, path, bus, base_mva)
    hertz, frequency_notes = frequency(None, base_hz)
    grid = Grid(
        name=path.name,
        base_mva=base_mva,
        base_hz=hertz,
        buses=buses,
        branches=branches,
        generators=generators,
        loads=Loads(np.flatnonzero(load), load[load != 0]).extended(terminals),
        shunts=Shunts(np.flatnonzero(shunt), shunt[shunt != 0]),
        notes=(*dc_notes, *_omissions(case), *loop_notes, *jumper_notes, *set_point_notes(generators, buses)),
        machine_notes=tuple(frequency_notes),
    )
    if "swingsim" in case:
        return with_extras(grid, case["swingsim"], path, base_hz)
    return with_equal_reactive_loading(grid, generators.in_service, generators.q_min, generators.q_max)


class _Table:
    """One of the matrices of a case, whose columns are checked as they are read."""

    def __init__(self, case: Struct, path: Path, name: str, columns: dict[str, int], last: str) -> None:
        self._place, self._columns = f"{path}, {name} table", columns
        values = case.get(name)
        if not isinstance(values, np.ndarray):
            raise InputError(f"{path}: the case has no matrix {name}.{' It seems to be cut short.' * (values is None)}")
        if values.size and values.shape[1] < columns[last]:
            raise InputError(f"{self._place}: there are {values.shape[1]} columns, and {columns[last]} are needed.")
        require_at_most(len(values), MAX_LINES, f"rows in {self._place}", "Reduce the grid first.")
        self._values = values if values.size else np.empty((0, columns[last]))

    def __getitem__(self, column: str) -> Floats:
        values = self.unchecked(column)
        self.forbid(~(abs(values) < LARGEST), column, "must be a finite number")
        return values

    def optional(self, column: str, default: float) -> Floats:
        present = self._values.shape[1] >= self._columns[column]
        return self.unchecked(column) if present else np.full(len(self._values), default)

    def unchecked(self, column: str) -> Floats:
        return self._values[:, self._columns[column] - 1].astype(float)

    def pair(self, real: str, imaginary: str) -> Complexes:
        return self[real] + 1j * self[imaginary]

    def forbid(self, offenders: Bools, column: str, cause: str) -> None:
        if rows := np.flatnonzero(offenders).tolist():
            more = f" The same holds in {counted(len(rows) - 1, 'more row')}." if rows[1:] else ""
            value = self.unchecked(column)[rows[0]]
            raise InputError(f"{self._place}, row {rows[0] + 1}: {column} = {value:.15g} {cause}.{more}")

    def bus_rows(self, column: str, bus: "_Table") -> Ints:
        numbers, wanted = bus["BUS_I"], self[column]
        self.forbid(~np.isin(wanted, numbers), column, "is not in the bus table")
        order = np.argsort(numbers)
        return order[np.searchsorted(numbers, wanted, sorter=order)]


def _case_among(variables: Struct, path: Path) -> Struct:
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if "mpc" in cases or len(cases) == 1:
        return cases.get("mpc") or next(iter(cases.values()))
    if cases:
        raise InputError(f"{path}: there are several cases ({listing(cases)}). Save one alone, or name it mpc.")
    if "bus" not in variables:
        raise InputError(f"{path}: this is not a MATPOWER case, since it defines no bus table.")
    return variables


def _base_mva(case: Struct, path: Path) -> float:
    base = case.get("baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1 or not 1 / LARGEST < base.item() < LARGEST:
        raise InputError(f"{path}: baseMVA must be given, as one positive number.")
    return float(base.item())


def _buses(bus: _Table, names: Value) -> Buses:
    numbers = bus["BUS_I"]
    bus.forbid(numbers != np.floor(numbers), "BUS_I", "must be a whole number")
    bus.forbid(~np.isin(bus["BUS_TYPE"], (1, 2, 3, 4)), "BUS_TYPE", "must be 1, 2, 3 or 4")
    first_rows = np.unique(numbers, return_index=True)[1]
    bus.forbid(~np.isin(np.arange(len(numbers)), first_rows), "BUS_I", "is also in an earlier row")
    return Buses(
        name=np.array([str(number) for number in numbers.astype(np.int64).tolist()], str),
        kind=_KINDS[bus["BUS_TYPE"].astype(int) - 1],
        voltage=bus["VM"],
        theta=np.radians(bus["VA"]),
        base_kv=bus["BASE_KV"],
        label=np.array(_texts(names, len(numbers)), str),
        area=group_names(bus.unchecked("BUS_AREA")),
        zone=group_names(bus.optional("ZONE", np.nan)),
    )


def _texts(cells: object, count: int) -> list[str]:
    """The texts of a cell array that has one for each row of a table, or else empty ones."""
    texts = [text for row in cells for text in row] if isinstance(cells, list) else []
    fits = len(texts) == count and all(isinstance(text, str) for text in texts)
    return [text.strip()[:120] for text in texts] if fits else [""] * count


def _generators(gen: _Table, bus: _Table, base_mva: float, case: Struct) -> Generators:
    rows = gen.bus_rows("GEN_BUS", bus)
    with np.errstate(over="ignore"):
        q_min, q_max = gen.unchecked("QMIN") / base_mva, gen.unchecked("QMAX") / base_mva
        p_min, p_max = gen.optional("PMIN", -np.inf) / base_mva, gen.optional("PMAX", np.inf) / base_mva
    # MATPOWER never uses MBASE, so cases leave it at 0 or NaN, which stands for the system base.
    own_base = gen.unchecked("MBASE")
    if np.isnan(own_base).any() or "internal" in case:
        # pandapower, which leaves these marks, writes 1 for its external grids, whatever their size.
        own_base[(own_base == 1) & (bus["BUS_TYPE"][rows] == 3)] = np.nan
    types, fuels = (_texts(case.get(name), len(rows)) for name in ("gentype", "genfuel"))
    # A steam turbine is a synchronous machine, even where the sun drives it.
    codes = [fuel if code.upper() in ("", "UN", "OT") else code for code, fuel in zip(types, fuels, strict=True)]
    kind = np.array([_WITHOUT_ROTOR.get(code.upper(), "machine") for code in codes], str)
    return Generators(
        bus=rows,
        id=np.array(numbered(rows.tolist()), str),
        power=gen.pair("PG", "QG") / base_mva,
        voltage=gen["VG"],
        q_min=q_min,
        q_max=q_max,
        base_mva=np.where(own_base > 0, own_base, base_mva),
        in_service=gen["GEN_STATUS"] > 0,
        kind=np.where((p_min < 0) & (p_max == 0), "load", kind),
        p_min=p_min,
        p_max=p_max,
        p_share=first_at_each_bus(rows, gen["GEN_STATUS"] > 0),
    )


def _branches(branch: _Table, bus: _Table, base_mva: float) -> Branches:
    branch.forbid(~np.isin(branch["BR_STATUS"], (0, 1)), "BR_STATUS", "must be 0 or 1")
    branches = Branches(
        from_bus=branch.bus_rows("F_BUS", bus),
        to_bus=branch.bus_rows("T_BUS", bus),
        impedance=branch.pair("BR_R", "BR_X"),
        charging=branch["BR_B"],
        tap=np.where(branch["TAP"] == 0, 1.0, branch["TAP"]),
        shift=np.radians(branch["SHIFT"]),
        in_service=branch["BR_STATUS"] == 1,
        rating=rating_of(branch.unchecked("RATE_A"), base_mva),
    )
    return replace(branches, circuit=np.array(numbered(bus_pairs(branches)), str))


def _dc_lines(case: Struct, path: Path, bus: _Table, base_mva: float) -> tuple[Loads, list[str]]:
    """The two ends of each DC line as loads. PF is sent, and QF and QT are fed into the buses."""
    lines = _Table({"dcline": np.empty(0)} | case, path, "dcline", _DC_LINE, "BR_STATUS")
    on = lines["BR_STATUS"] > 0
    sent, stored, *reactive = (lines.optional(column, 0.0) for column in ("PF", "PT", "QF", "QT"))
    loss = lines.optional("LOSS0", 0.0) + lines.optional("LOSS1", 0.0) * sent
    # A case that states no losses may still have them in its stored flows.
    received = np.where((loss == 0) & (abs(stored - sent) < 0.2 * abs(sent)), stored, sent - loss)
    ends = np.concatenate([lines.bus_rows("F_BUS", bus), lines.bus_rows("T_BUS", bus)])
    power = np.concatenate([sent - 1j * reactive[0], -received - 1j * reactive[1]]) / base_mva
    names = (f"{start:.0f}-{end:.0f}" for start, end in zip(lines["F_BUS"][on], lines["T_BUS"][on], strict=True))
    notes = note_on("Made fixed injections, from the stored flows, of {}", "DC line", names)
    return Loads(ends, power, in_service=np.tile(on, 2), kind=np.array("dc link")), notes


def _omissions(case: Struct) -> list[str]:
    empty = {name for name, value in case.items() if isinstance(value, np.ndarray) and not value.size}
    others = [name for name in case if name not in _ACCOUNTED_FOR and name not in empty]
    return note_on("Ignored {} of the case", "other field", others)
