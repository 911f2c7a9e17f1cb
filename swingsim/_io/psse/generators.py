"""The generators of a RAW file."""

import math
from dataclasses import replace

import numpy as np

from swingsim._grid.case.checks import machine_names, note_on
from swingsim._grid.case.islands import fed_buses
from swingsim._grid.case.tables import Generators
from swingsim._grid.grid import Grid
from swingsim._grid.power_flow.balance import balanced_as_stored
from swingsim._io.grid_parts import Row, table_of
from swingsim._io.psse.buses import BusList
from swingsim._io.psse.records import Record
from swingsim._io.psse.sections import RawFile

# A source reactance this large is how a file says that no machine stands behind a generator.
_NO_SOURCE = 100.0


def read_generators(raw: RawFile, buses: BusList, base_mva: float) -> tuple[Generators, list[str]]:
    """The generators, and notes on them. A bus at which none of them holds the voltage becomes "pq" in `buses`."""
    rows, remote = [], []
    for record in raw.records("generator"):
        row = _generator(record, buses, base_mva)
        row |= _reactive_mode(record, row["power"])
        bus = buses.rows[row["bus"]]
        is_remote = row["in_service"] and record.integer("IREG", 0) not in (0, record.integer("I"))
        if bus["kind"] == "pv" and "q_share" not in row and (is_remote or record.text("DROOP")):
            # In a solved case, the stored voltage is the one that brings the remote bus to its set point.
            row["voltage"] = bus["voltage"] or 1.0
            remote += [f"{bus['name']}:{row['id']}"] * is_remote
        rows.append(row)
    held = {row["bus"]: row["voltage"] for row in rows if row["in_service"] and "q_share" not in row}
    for row in (row for row in rows if row["in_service"] and "q_share" in row):
        row["voltage"] = held.get(row["bus"], row["voltage"])
        if row["bus"] not in held and buses.rows[row["bus"]]["kind"] == "pv":
            buses.rows[row["bus"]]["kind"] = "pq"
    notes = note_on("Held the stored terminal voltage of {} with remote voltage control", "generator", remote)
    return table_of(Generators, rows), notes


def without_generators_at_load_buses(grid: Grid, raw: RawFile) -> Grid:
    """PSS/E runs no machine at a bus of type 1. Other programs do.

    Their files show it by a stored solution that balances only with the machine, or by an island that has no other.
    """
    generators = grid.generators
    load_buses = [row for row, record in enumerate(raw.records("bus")) if record.integer("IDE", 1) == 1]
    if not (misplaced := generators.in_service & np.isin(generators.bus, load_buses)).any():
        return grid
    stopped = replace(grid, generators=replace(generators, in_service=generators.in_service & ~misplaced))
    needed = ~fed_buses(stopped) | (balanced_as_stored(grid) & ~balanced_as_stored(stopped))
    running = misplaced & needed[generators.bus]
    off, names = misplaced & ~running, np.array(machine_names(grid))
    notes = [
        *note_on("Took {} at a load bus (IDE = 1) to be out of service, as PSS/E does", "generator", names[off]),
        *note_on("Kept {} at a load bus (IDE = 1) in service, since the case needs that", "generator", names[running]),
    ]
    generators = replace(generators, in_service=generators.in_service & ~off)
    return replace(grid, generators=generators, notes=(*grid.notes, *notes))


def _generator(record: Record, buses: BusList, base_mva: float) -> Row:
    step_up = record.pair("RT", "XT")
    return {
        "bus": buses.find(record),
        "id": record.text("ID", "1"),
        "power": record.pair("PG", "QG") / base_mva,
        "voltage": record.number("VS", 1.0),
        "q_min": record.number("QB", -9999.0) / base_mva,
        "q_max": record.number("QT", 9999.0) / base_mva,
        "base_mva": record.positive("MBASE", base_mva),
        "impedance": complex(record.number("ZR", 0.0), record.number("ZX", 1.0)),
        "step_up": step_up,
        "step_up_tap": record.positive("GTAP", 1.0) if step_up else 1.0,
        "in_service": record.is_on(),
        "kind": _kind(record),
        "p_min": record.number("PB", -9999.0) / base_mva,
        "p_max": record.number("PT", 9999.0) / base_mva,
    }


def _kind(record: Record) -> str:
    if record.number("ZX", 1.0) >= _NO_SOURCE and not record.number("PG", 0.0):
        return "compensator"
    return "inverter" if record.integer("WMOD", 0) or record.number("ZX", 1.0) >= _NO_SOURCE else "machine"


def _reactive_mode(record: Record, power: complex) -> Row:
    """WMOD = 2 takes the limits from the power factor WPF, 3 fixes the output by it, and 4 fixes it at QG."""
    if (mode := record.integer("WMOD", 0)) not in (2, 3, 4) or not record.is_on():
        return {}
    reactive = power.imag
    if mode != 4:
        if not 0 < abs(factor := record.number("WPF", 1.0)) <= 1:
            raise record.error(f"with WMOD = {mode}, WPF must be a power factor, and it is {factor:g}.")
        reactive = power.real * math.tan(math.acos(factor))
    if mode == 2:
        return {"q_min": -abs(reactive), "q_max": abs(reactive)}
    return {"power": complex(power.real, reactive), "q_min": reactive, "q_max": reactive, "q_share": 0.0}
