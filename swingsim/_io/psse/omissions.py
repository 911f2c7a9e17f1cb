"""Notes on the equipment and the controls in a RAW file that a grid does not model."""

from collections.abc import Iterable

from swingsim._base.errors import counted
from swingsim._grid.case.checks import note_on
from swingsim._io.psse.records import Record, unquoted
from swingsim._io.psse.sections import RawFile


def omissions(raw: RawFile) -> list[str]:
    """What the power flow leaves out or holds still."""
    notes = note_on("Ignored {} and the power exchanged there", "GNE device", _first_fields(raw.records("GNE")))
    adjusting = [
        f"{head.text('I')}-{head.text('J')}"
        for head, _, *windings in raw.entries["transformer"]
        if head.integer("STAT", 1) and any(w.integer("COD", 0) > 0 for w in windings[: 3 if len(windings) == 3 else 1])
    ]
    adjusting += _ends(record for record in raw.records("transformer adjustment") if record.integer("ICONT", 0))
    corrected = _ends(record for record in raw.records("transformer adjustment") if record.integer("TABLE", 0))
    # Writers that leave this field out put the metered end in its place, and so end on an even count.
    bypassed = _ends(r for r in raw.records("branch") if len(r.fields) % 2 and r.is_on() and r.text("BP") == "1")
    drooping = (record for record in raw.records("generator") if record.is_on() and record.text("DROOP"))
    switching = (record for record in raw.records("switched shunt") if record.is_on() and record.integer("MODSW", 1))
    areas = (record for record in raw.records("area") if record.integer("ISW", 0) and record.number("PDES", 0.0))
    embedded = (r for r in raw.records("load") if r.is_on() and r.integer("DGENF", 0) and r.pair("DGENP", "DGENQ"))
    notes += note_on("Held {} with automatic control at the stored ratio and angle", "transformer", adjusting)
    notes += note_on("Held {} at the stored setting, at bus", "switched shunt", _first_fields(switching))
    notes += note_on("Ignored the impedance correction of {}", "transformer", corrected)
    notes += note_on("Ignored the bypass of {}", "branch", bypassed, "branches")
    notes += note_on("Held the stored voltage of {} with droop control, at bus", "generator", _first_fields(drooping))
    notes += note_on("Ignored the interchange control of {}", "area", _first_fields(areas))
    notes += note_on("Subtracted the distributed generation from {}, at bus", "load", _first_fields(embedded))
    return notes + _substations(raw)


def machine_omissions(raw: RawFile) -> list[str]:
    """What only a dynamic model would treat otherwise than PSS/E does."""
    groups = ("-".join(record.fields[:2]) for record in raw.records("multi-section line"))
    blocked = (record for record in raw.records("generator") if record.is_on() and record.text("BASLOD", "0") != "0")
    return [
        *note_on("Kept as separate branches the sections of {}", "multi-section line", groups),
        *note_on("Ignored the base-load flag BASLOD of {}, at bus", "generator", _first_fields(blocked)),
    ]


def _ends(records: Iterable[Record]) -> list[str]:
    return [f"{abs(record.integer('I'))}-{abs(record.integer('J'))}" for record in records]


def _first_fields(records: Iterable[Record]) -> list[str]:
    return [unquoted(record.fields[0])[:40] for record in records]


def _substations(raw: RawFile) -> list[str]:
    if not (substations := raw.entries["substation"]):
        return []
    switches = [record for entry in substations for record in entry if record.kind == "substation switch"]
    opened = sum(record.integer("STAT", 1) == 0 for record in switches)
    note = f"Ignored the nodes and switches within {counted(len(substations), 'substation')}, and kept each bus whole."
    if opened:
        note += f" {counted(opened, 'switch is', 'switches are')} open, which may split a bus or cut off equipment."
    return [note]
