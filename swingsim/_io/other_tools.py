"""What the readers of pandapower, PyPSA and PowerModels share."""

import json
import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Ints
from swingsim._base.errors import InputError
from swingsim._base.limits import MAX_LINES, require_at_most
from swingsim._grid.case.checks import note_on
from swingsim._grid.case.tables import Branches, Buses, ElementTable, Generators, Loads, Shunts
from swingsim._grid.grid import Grid
from swingsim._grid.power_flow.dispatch import NO_DISPATCH
from swingsim._io.grid_parts import bus_pairs, numbered, set_point_notes, without_zero_impedance
from swingsim._io.text import read_text

_Table = TypeVar("_Table", bound=ElementTable)

# What these tools and their users call plants without a synchronous machine.
_NO_ROTOR = {
    "inverter": re.compile(
        r"wind|solar(?![ _-]?thermal)|photovolt|batter|inverter|converter|fuel.?cell|\b(pv|wp|wt|bess)\b"
    ),
    "induction": re.compile(r"\basync|induction"),
    "load": re.compile(r"\bload\b|shedding"),
}


def generator_kind(description: object) -> str:
    """The kind of a generator with this type, carrier or fuel."""
    text = str(description).lower().replace("_", " ")
    return next((kind for kind, words in _NO_ROTOR.items() if words.search(text)), "machine")


def read_json(path: Path) -> object:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON, or it is cut short: {error.msg}.") from None
    except RecursionError:
        raise InputError(f"{path}: this JSON is nested too deeply to be a grid.") from None


@contextmanager
def calling(library: str, source: object) -> Iterator[None]:
    """Keep a library's logs and warnings off the terminal, and make what it raises an error about `source`."""
    logger = logging.getLogger(library.lower())
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    # PyPSA sets up logging for the whole program unless it finds a handler.
    logging.root.addHandler(silence := logging.NullHandler())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # neither library checks its input, so a fault in it surfaces as any error
        cause = str(error).strip().partition("\n")[0][:300].rstrip(".")
        raise InputError(f"{source}: {library} cannot use this network: {type(error).__name__}: {cause}.") from None
    finally:
        logging.root.removeHandler(silence)
        logger.setLevel(level)


def with_end_admittances(branches: Branches, at_from: Complexes, at_to: Complexes) -> Branches:
    """Branches whose π sections, which lie behind the ideal transformer, have these admittances to ground."""
    half = 1j * np.minimum(at_from.imag, at_to.imag)
    from_shunt = (at_from - half) / np.where(branches.tap > 0, branches.tap, 1) ** 2
    return replace(branches, charging=2 * half.imag, from_shunt=from_shunt, to_shunt=at_to - half)


def with_separate_circuits(branches: Branches, count: Ints) -> Branches:
    """One row for each of the `count` parallel circuits that a branch stands for, so that each can trip alone."""
    require_at_most(int(count.sum()), MAX_LINES, "parallel circuits", "Check their numbers.")
    shared = {key: getattr(branches, key) / count for key in ("charging", "from_shunt", "to_shunt", "rating")}
    return replace(branches, impedance=branches.impedance * count, **shared).take(
        np.repeat(np.arange(len(count)), count)
    )


def assembled(
    name: str,
    tables: tuple[Buses, Branches, Generators, Loads, Shunts],
    *,
    base_mva: float,
    base_hz: float,
    notes: Iterable[str],
    machine_notes: Iterable[str],
) -> Grid:
    """The grid of these tables, with circuits and loads and any unnamed machines numbered."""
    buses, branches, generators, loads, shunts = tables
    branches, jumper_notes = without_zero_impedance(branches, buses)
    counts = np.array(numbered(generators.bus.tolist()), str)
    generators = replace(generators, id=np.where(generators.id == "", counts, generators.id))
    running = generators.take(generators.in_service)
    idle = len(running) > 1 and not running.power.real.any() and loads.consumption.real.sum() > 0
    return Grid(
        name=name,
        base_mva=base_mva,
        base_hz=base_hz,
        buses=buses,
        branches=replace(branches, circuit=np.array(numbered(bus_pairs(branches)), str)),
        generators=generators,
        loads=replace(loads, id=np.array(numbered(loads.bus.tolist()), str)),
        shunts=shunts,
        notes=(*[NO_DISPATCH] * bool(idle), *notes, *jumper_notes, *set_point_notes(generators, buses)),
        machine_notes=tuple(machine_notes),
    )


def with_fixed_outputs(
    generators: Generators, loads: Loads, fixed: Bools, buses: Buses
) -> tuple[Generators, Loads, list[str]]:
    """Make negative loads of the generators without a rotor that have a `fixed` output at a bus whose voltage is held.

    The power flow would have them share the control of that bus.
    """
    moved = fixed & (generators.kind != "machine") & np.isin(buses.kind[generators.bus], ("pv", "slack"))
    gone = generators.take(moved & generators.in_service)
    sentence = "Took {} with no rotor and a fixed output for negative load, beside what holds the voltage of bus"
    notes = note_on(sentence, "generator", buses.name[gone.bus])
    return generators.take(~moved), joined(loads, Loads(gone.bus, -gone.power)), notes


def joined(first: _Table, *others: _Table) -> _Table:
    """The rows of all these tables."""
    tables = [dict(table.items()) for table in (first, *others)]
    return replace(first, **{name: np.concatenate([table[name] for table in tables]) for name in tables[0]})
