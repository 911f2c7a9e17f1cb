"""Whether the generation of an energized grid fits its load, and why its power flow may fail."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from swingsim._base.arrays import Floats
from swingsim._grid.case.case import Case
from swingsim._grid.case.checks import machine_names, note_on
from swingsim._grid.case.islands import island_labels

NO_DISPATCH = "The case has no dispatch: every generator is at 0 MW, so the slack supplies all the load."
# A gap between generation and load of up to this share is taken for losses.
_LOSSES = 0.05
# Published cases often run a unit a little over its rating.
_OVERLOAD = 1.1
_LIGHTEST = 1e-4


def dispatch_notes(live: Case, output: Floats) -> list[str]:
    """Notes on active outputs, shape (generator,), that the generators cannot give."""
    generators, base, size = live.generators, live.base_mva, len(live.buses)
    slack, stored = live.buses.kind == "slack", generators.power.real
    # Files write PMAX = PMIN = 0 where they have no limits.
    given = generators.p_max > generators.p_min
    lowest, highest = np.where(given, generators.p_min, -np.inf), np.where(given, generators.p_max, np.inf)
    before, after, least, most = (
        np.bincount(generators.bus, values * base, size) for values in (stored, output, lowest, highest)
    )
    margin = 0.01 * np.maximum(abs(after), abs(before))
    above, below = after > np.maximum(most, before) + margin, after < np.minimum(least, before) - margin
    notes = [
        f"The slack at bus {live.buses.name[bus]} went from {before[bus]:,.4g} to {after[bus]:,.0f} MW, "
        f"{'past its maximum' if above[bus] else 'below its minimum'} of {(most if above[bus] else least)[bus]:,.5g}, "
        "to make up the gap between generation and load."
        for bus in np.flatnonzero(slack & (above | below))[:5]
    ]
    over = np.minimum(stored, output) > _OVERLOAD * np.maximum(highest, 0)
    notes += note_on(
        "Kept a stored output far above the maximum of {}", "generator", np.array(machine_names(live))[over]
    )
    idle = ~slack[generators.bus] & given & (generators.p_max > 0)
    if idle.sum() > 1 and not stored.any() and live.loads.consumption.real.sum() > 0:
        notes.append(NO_DISPATCH)
    return notes


def likely_cause(live: Case, voltage_of: Callable[[Case], Floats | None]) -> str:
    """Why a power flow failed. `voltage_of` solves a variant of the grid, and gives None if that fails too."""
    labels, generators, loads = island_labels(live), live.generators, live.loads
    count = labels.max() + 1
    supply = np.bincount(labels[generators.bus], generators.power.real, count)
    demand = np.bincount(labels[loads.bus], loads.nominal.real, count)
    gapped = abs(supply - demand) > _LOSSES * abs(demand)
    causes = []
    if gapped.any():
        worst = int(np.argmax(gapped * abs(supply - demand)))
        slack = live.buses.name[(labels == worst) & (live.buses.kind == "slack")][0]
        given, needed = supply[worst] * live.base_mva, demand[worst] * live.base_mva
        gap = f"{given:,.6g} MW are dispatched for {needed:,.6g} MW of load"
        if not given:
            gap = f"The case has no dispatch for its {needed:,.6g} MW of load"
        causes.append(f"{gap}, and the slack at bus {slack} alone must make up the difference.")
        # In proportion to the dispatch, or to the ratings where there is none.
        rating = np.where((generators.p_max > 0) & (generators.p_max < 9999 / live.base_mva), generators.p_max, 1.0)
        island = labels[generators.bus]
        weight = np.where(supply[island] > 0, generators.power.real, rating)
        spread = weight * demand[island] / np.bincount(island, weight, count)[island]
        power = np.where(gapped[island], spread + 1j * generators.power.imag, generators.power)
        if voltage_of(replace(live, generators=replace(generators, power=power))) is not None:
            return f"{causes[0]} It converges once the generators share the load, so correct the dispatch."
    causes.append(_loading_limit(live, voltage_of))
    if any(note.startswith("Ignored") and "power exchanged" in note for note in live.notes):
        causes.append("Devices that exchange power were left out, as the grid's notes say.")
    return " ".join(causes)


def _loading_limit(live: Case, voltage_of: Callable[[Case], Floats | None]) -> str:
    solvable, failing = _LIGHTEST, 1.0
    if (voltage := voltage_of(scaled(live, solvable))) is None:
        return "It fails with next to no load too, so check the impedances, taps, phase shifts and set points."
    while failing > 1.02 * solvable:
        middle = (solvable * failing) ** 0.5
        if (found := voltage_of(scaled(live, middle))) is None:
            failing = middle
        else:
            solvable, voltage = middle, found
    limit = f"It converges with load and generation at {100 * solvable:.2g}%"
    if solvable < 0.1:
        return f"{limit}, so check the units: the powers may be in kW, or the impedances in ohms or percent."
    weakest = f"bus {live.buses.name[voltage.argmin()]} lowest at {voltage.min():.2f} p.u."
    return f"{limit}, with {weakest}, so the grid seems to be loaded past its limit."


def scaled(live: Case, factor: float) -> Case:
    """The grid with this factor on all its loads and all its generation."""
    loads = live.loads
    return replace(
        live,
        generators=replace(live.generators, power=factor * live.generators.power),
        loads=replace(
            loads, power=factor * loads.power, current=factor * loads.current, admittance=factor * loads.admittance
        ),
    )
