"""The synchronous machines of a grid as classical machines on the system base, and what was assumed of them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats, Ints
from swingsim._base.errors import InputError
from swingsim._components.library import MODELS
from swingsim._grid.case.admittance import sum_by_bus
from swingsim._grid.case.case import Case
from swingsim._grid.case.checks import machine_names, note_on
from swingsim._grid.case.tables import GENERATOR_KINDS
from swingsim._grid.power_flow.solution import OperatingPoint

# Typical of a thermal unit, on its own rating.
DEFAULT_H = 5.0
DEFAULT_D = 2.0
DEFAULT_REACTANCE = 0.3
SMALLEST_REACTANCE = 1e-5
_WITHOUT_ROTOR = {
    "compensator": "Made a fixed shunt, at its solved output, of {}",
    "inverter": "Made a negative load, with no inertia, of {}",
    "induction": "Made a negative load, with no inertia, of {}",
    "load": "Made a load of {} among the generators",
}


@dataclass(frozen=True, eq=False)
class Machines:
    """One row per synchronous machine of an operating point. With k = MBASE/SBASE and ω = 2π·base_hz:

    Attributes:
        names: ``BUS:ID``.
        generator: The row of each machine among the generators.
        bus: The row of each machine's bus.
        impedance: ``(ZR + jZX)/k``, with any step-up transformer that has no branch of its own. Never zero.
        inertia: ``2Hk/ω``. It is 0 for an infinite bus.
        damping: ``Dk/ω``.
        emf: The voltage behind the impedance, ``V + zI``.
        power: The mechanical power, ``Re(E conj(I))``.
        other_output: What the generators without a rotor give, which counts as negative load, shape (bus,).
        inverter_share: The share of the generation that is inverters among those.
        notes: Sentences on all that was ignored or assumed of the dynamics, the grid's `machine_notes` among them.
            Nothing has warned of them yet: whoever builds a dynamic model does.
    """

    names: tuple[str, ...]
    generator: Ints
    bus: Ints
    impedance: Complexes
    inertia: Floats
    damping: Floats
    emf: Complexes
    power: Floats
    other_output: Complexes
    inverter_share: float
    notes: tuple[str, ...]


def require_machines(point: OperatingPoint) -> OperatingPoint:
    """`point`, unless it has no synchronous machine, or one whose data cannot be on its MBASE."""
    grid, generators = point.grid, point.grid.generators
    if not (rotating := generators.kind == "machine").any():
        raise InputError(
            f"{grid.name} has no synchronous machine: it marks all its generators as something else, such as inverter "
            "plants. Give those that have a rotor a machine record in a DYR file, or a row in a table of machines."
        )
    loading = abs(point.generation) * grid.base_mva / generators.base_mva
    wrong = rotating & (generators.h > 0) & (generators.h < 0.5 * loading) & (generators.impedance.imag * loading > 5)
    if rows := np.flatnonzero(wrong).tolist():
        raise InputError(
            f"{grid.name}: machine {machine_names(grid)[rows[0]]} gives {loading[rows[0]]:,.0f} times its MBASE of "
            f"{generators.base_mva[rows[0]]:g} MVA, so its H and reactance cannot be on that base. Correct MBASE in "
            'the case, or give it in the column "mbase" of a table of machines.'
        )
    return point


def machines(point: OperatingPoint, modelled: Iterable[int] = ()) -> Machines:
    """The machines at an operating point, with typical values for the data that no file gave.

    The generators at the rows `modelled` have no rotor, but a model of their own, and so are no negative loads.
    """
    grid, every = point.grid, point.grid.generators
    rotating = every.kind == "machine"
    passive, active = (
        ~rotating & ~np.isin(np.arange(len(every)), list(modelled)),
        np.maximum(point.generation.real, 0.0),
    )
    generators, output = every.take(rotating), point.generation[rotating]
    base = generators.base_mva / grid.base_mva
    # Many cases leave MBASE at 100 under a far larger output. Typical values on that base would describe no machine.
    rating = np.maximum(base, abs(output))
    no_h, no_d, no_impedance = np.isnan(generators.h), np.isnan(generators.d), np.isnan(generators.impedance)

    impedance = np.where(no_impedance, 1j * DEFAULT_REACTANCE / rating, generators.impedance / base)
    impedance = (impedance + generators.step_up / base) * generators.step_up_tap**2
    ideal = impedance == 0
    impedance[ideal] = 1j * SMALLEST_REACTANCE
    speed = 2 * np.pi * grid.base_hz
    terminal = point.phasors[generators.bus]
    current = (output / terminal).conj()
    emf = terminal + impedance * current

    left_at_one = generators.impedance.imag == 1
    light = (generators.h > 0) & (generators.h * base < 0.5 * output.real)
    assumptions = _typical_values(np.column_stack([no_h, no_h & no_d, no_impedance])) | {
        "Assumed D = 0 for {} with no damping given": ~no_h & no_d,
        "Used a source reactance of 1.0, the PSS/E default and seldom the real value, for {}": left_at_one,
        f"Assumed a source reactance of {SMALLEST_REACTANCE:g} for {{}} with zero impedance": ideal,
        "Added the step-up transformer in the generator record to the source impedance of {}": generators.step_up != 0,
        "Used an inertia worth less than half a second of output, which suggests a wrong MBASE, for {}": light,
    }
    all_names = np.array(machine_names(grid))
    names = all_names[rotating]
    notes = [
        note
        for kind, sentence in _WITHOUT_ROTOR.items()
        for note in note_on(sentence, GENERATOR_KINDS[kind], all_names[passive & (every.kind == kind)])
    ]
    notes += [note for text, rows in assumptions.items() for note in note_on(text, "machine", names[rows])]
    unheeded = "Ignored H or D in grid.records, where grid.generators differs (set machine_H or machine_D), for {}"
    notes += note_on(unheeded, "machine", _edited_records(grid))
    return Machines(
        names=tuple(names.tolist()),
        generator=np.flatnonzero(rotating),
        bus=generators.bus,
        impedance=impedance,
        inertia=2 * np.where(no_h, DEFAULT_H * rating, generators.h * base) / speed,
        damping=np.where(no_d, DEFAULT_D * rating * no_h, generators.d * base) / speed,
        emf=emf,
        power=(emf * current.conj()).real,
        other_output=sum_by_bus(grid, every.bus[passive], point.generation[passive]),
        inverter_share=float(active[passive & (every.kind == "inverter")].sum() / (active.sum() or 1.0)),
        notes=(*grid.machine_notes, *notes),
    )


def _edited_records(grid: Case) -> list[str]:
    """The machines whose record has another H or D than the one that was read from it."""
    last = {one.machine: one for one in grid.records if one.model in MODELS and MODELS[one.model].role == "machine"}
    edited = []
    for name, h, d in zip(machine_names(grid), grid.generators.h, grid.generators.d, strict=True):
        if (record := last.get(name.upper())) and not np.isnan(h):
            texts = dict(zip(MODELS[record.model].values.split(), record.values, strict=False))
            with suppress(KeyError, ValueError):
                given = [float(str(texts[key]).upper().replace("D", "E")) for key in "HD"]
                edited += [name] * (not np.allclose(given, [h, d]))
    return edited


def _typical_values(lacking: Bools) -> dict[str, Bools]:
    """One sentence for all machines that lack the same data. `lacking` (machine, 3) is for H, D and the reactance."""
    values = np.array([f"H = {DEFAULT_H:g} s", f"D = {DEFAULT_D:g}", f"a source reactance of {DEFAULT_REACTANCE:g}"])
    sentences = {}
    for pattern in np.unique(lacking[lacking.any(axis=1)], axis=0)[::-1]:
        words = " and ".join(", ".join(values[pattern]).rsplit(", ", 1))
        lack = "no inertia" if pattern[0] else "none"
        sentence = f"Assumed {words}, on the larger of MBASE and the output, for {{}} with {lack} given"
        sentences[sentence] = (lacking == pattern).all(axis=1)
    return sentences
