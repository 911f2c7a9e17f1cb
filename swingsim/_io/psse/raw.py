"""Read a PSS/E RAW file."""

import math
from dataclasses import replace
from pathlib import Path

from swingsim._grid.case.tables import Branches, Buses, Loads, Shunts
from swingsim._grid.grid import Grid
from swingsim._io.grid_parts import (
    Row,
    bus_pairs,
    frequency,
    note_on,
    numbered,
    set_point_notes,
    table_of,
    without_open_loops,
    without_zero_impedance,
)
from swingsim._io.psse.buses import BusList
from swingsim._io.psse.devices import with_devices
from swingsim._io.psse.generators import read_generators, without_generators_at_load_buses
from swingsim._io.psse.omissions import machine_omissions, omissions
from swingsim._io.psse.records import GROUPS, Record
from swingsim._io.psse.sections import RawFile, split_sections
from swingsim._io.psse.transformers import Transformers
from swingsim._io.text import read_text


def read_raw(path: Path, base_hz: float | None) -> Grid:
    """The grid of a RAW file. Its notes name all that the file holds and the grid does not."""
    raw = split_sections(read_text(path), str(path))
    base_mva = raw.header.positive("SBASE", 100.0)
    hertz, frequency_notes = frequency(raw.header.number("BASFRQ", 0.0) or None, base_hz)
    bus_list = BusList(raw.records("bus"))
    # Old versions give loads and shunts in the bus records.
    load_records = [record for record in raw.records("bus") if record.pair("PL", "QL")] + raw.records("load")
    loads = [_load(record, bus_list, base_mva) for record in load_records]
    generators, generator_notes = read_generators(raw, bus_list, base_mva)
    branches, table_notes = _branches(raw, bus_list, base_mva)
    buses = table_of(Buses, bus_list.rows)
    branches, loop_notes = without_open_loops(branches, buses)
    branches, circuit_notes = _with_distinct_circuits(branches, buses)
    branches, jumper_notes = without_zero_impedance(branches, buses)
    notes = raw.notes + omissions(raw) + generator_notes + set_point_notes(generators, buses)
    grid = Grid(
        name=path.name,
        base_mva=base_mva,
        base_hz=hertz,
        buses=buses,
        branches=branches,
        generators=generators,
        loads=table_of(Loads, loads),
        shunts=_shunts(raw, bus_list, base_mva),
        notes=(*notes, *table_notes, *loop_notes, *circuit_notes, *jumper_notes),
        machine_notes=(*frequency_notes, *machine_omissions(raw)),
    )
    return with_devices(without_generators_at_load_buses(grid, raw), raw, bus_list)


def _load(record: Record, buses: BusList, base_mva: float) -> Row:
    embedded = record.pair("DGENP", "DGENQ") if record.integer("DGENF", 0) else 0
    bus = buses.find(record)
    return {
        "bus": bus,
        "power": (record.pair("PL", "QL") - embedded) / base_mva,
        "current": record.pair("IP", "IQ") / base_mva,
        # Unlike QL and IQ, YQ is negative for an inductive load.
        "admittance": record.pair("YP", "YQ").conjugate() / base_mva,
        "in_service": record.is_on(),
        "id": record.text("ID", "1"),
        **{group: buses.rows[bus][group] for group in GROUPS} | record.groups(),
    }


def _shunts(raw: RawFile, buses: BusList, base_mva: float) -> Shunts:
    at_buses = [record for record in raw.records("bus") if record.pair("GL", "BL")]
    fixed = [(record, record.pair("GL", "BL")) for record in at_buses + raw.records("fixed shunt")]
    switched = [(record, 1j * record.number("BINIT", 0.0)) for record in raw.records("switched shunt")]
    rows = [
        {"bus": buses.find(record), "admittance": power / base_mva, "in_service": record.is_on()}
        for record, power in fixed + switched
    ]
    return table_of(Shunts, rows)


def _branches(raw: RawFile, buses: BusList, base_mva: float) -> tuple[Branches, list[str]]:
    rows = [_line(record, buses, base_mva) for record in raw.records("branch") + raw.records("switching device")]
    transformers = Transformers(raw, buses, base_mva)
    rows += [branch for entry in raw.entries["transformer"] for branch in transformers.branches(entry)]
    sentence = "Left the impedances uncorrected that refer to {} which the file lacks"
    return table_of(Branches, rows), note_on(sentence, "correction table", transformers.missing_tables)


def _line(record: Record, buses: BusList, base_mva: float) -> Row:
    is_switch = record.kind == "switching device"
    return {
        "from_bus": buses.find(record, "I"),
        "to_bus": buses.find(record, "J"),
        "circuit": record.text("CKT", "1"),
        "impedance": complex(record.number("R", 0.0), record.number("X", 1e-4 if is_switch else None)),
        "charging": record.number("B", 0.0),
        "tap": record.positive("RATIO", 1.0),
        "shift": math.radians(record.number("ANGLE", 0.0)),
        "from_shunt": record.pair("GI", "BI"),
        "to_shunt": record.pair("GJ", "BJ"),
        "rating": record.rating(base_mva),
        # A switch with STAT = 2 is stuck closed.
        "in_service": record.code("STAT", (0, 1, 2)) > 0 if is_switch else record.is_on(),
    }


def _with_distinct_circuits(branches: Branches, buses: Buses) -> tuple[Branches, list[str]]:
    """Rename the later ones of parallel branches that share an identifier, so that each can be tripped alone."""
    circuits, renamed = branches.circuit.tolist(), []
    for row, count in enumerate(numbered(zip(bus_pairs(branches), circuits, strict=True))):
        if count != "1":
            circuits[row] += f"#{count}"
            renamed.append(f"{buses.name[branches.from_bus[row]]}-{buses.name[branches.to_bus[row]]} {circuits[row]}")
    notes = note_on("Renamed {} with the identifier of a parallel one", "circuit", renamed)
    return replace(branches, circuit=circuits), notes
