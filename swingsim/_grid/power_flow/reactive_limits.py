"""Generators at their reactive limits. A `side`, shape (bus,), is +1 at the upper limit, −1 at the lower, and else 0.

The generators of a bus reach their limits together. Those of a slack bus have none.
"""

from dataclasses import replace

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats, Ints
from swingsim._grid.case.case import Case
from swingsim._grid.case.checks import note_on
from swingsim._grid.power_flow.balance import POWER_ROUNDING, STORED_ROUNDING, balanced_as_stored

SET_POINT_TOLERANCE = 1e-8
_MARGIN = 1e-4
_LAST_DIGIT = 1.5e-5


def stored_at_limit(live: Case) -> tuple[Ints, list[str]]:
    """The side of each bus in the stored solution, with a note if that solution is not one of the set points.

    A bus is at a limit if its stored output is, its voltage is off the set point to match, and its power balances.
    """
    buses = live.buses
    off, none = off_set_point(live, buses.voltage, _LAST_DIGIT), np.zeros(len(buses), np.int64)
    if not off.any() or not np.ptp(buses.theta):
        return none, []
    balanced = balanced_as_stored(live)
    above, below = _beyond(live, live.generators.power)
    explained = balanced & (np.where(off > 0, above, below) > -_MARGIN)
    unexplained = ~explained & (off_set_point(live, buses.voltage, STORED_ROUNDING) != 0)
    # A few set points may have been edited. Many that differ were never used, as in a stored optimal power flow.
    if unexplained.sum() <= max(2, 0.1 * (buses.kind == "pv").sum()):
        return off * explained, []
    sentence = "Left the stored solution, which is not one of the voltage set points, and held the set points at {}"
    return none, note_on(sentence, "bus", buses.name[off != 0], "buses") if balanced.all() else []


def off_set_point(live: Case, voltage: Floats, tolerance: float) -> Ints:
    """The side that would explain each voltage: a "pv" bus sinks below its set point at the upper limit."""
    wanted = voltage.copy()
    wanted[live.generators.bus] = live.generators.voltage
    off = (live.buses.kind == "pv") & (abs(wanted - voltage) > tolerance)
    return np.sign(wanted - voltage).astype(np.int64) * off


def exceeded(live: Case, generation: Complexes, margin: float = _MARGIN) -> Ints:
    """The side on which the generators of each "pv" bus exceed their limits."""
    above, below = _beyond(live, generation)
    return (live.buses.kind == "pv") * np.where(above > margin, 1, np.where(below > margin, -1, 0))


def held(live: Case, side: Ints) -> Case:
    """The grid in which these buses are "pq", with their generators at the limit."""
    generators = live.generators
    own = side[generators.bus]
    limit = np.where(own > 0, generators.q_max, generators.q_min)
    at_limit = (own != 0) & np.isfinite(limit)
    if not at_limit.any():
        return live
    reactive = np.where(at_limit, limit, generators.power.imag)
    return replace(
        live,
        buses=replace(live.buses, kind=np.where(side != 0, "pq", live.buses.kind)),
        generators=replace(generators, power=generators.power.real + 1j * reactive),
    )


def shared_within(live: Case, generation: Complexes, enforced: Bools) -> Complexes:
    """The outputs with each unit of these buses within its own limits. Those that have room take up the rest."""
    generators, size = live.generators, len(live.buses)
    bus, wanted = generators.bus, generation.imag
    within = np.where(enforced[bus], np.fmin(np.fmax(wanted, generators.q_min), generators.q_max), wanted)
    rest = np.bincount(bus, wanted - within, size)[bus]
    room = np.fmin(np.where(rest > 0, generators.q_max - within, within - generators.q_min), abs(rest))
    total = np.bincount(bus, room, size)[bus]
    return generation.real + 1j * np.where(total > 0, within + rest * room / np.where(total > 0, total, 1), wanted)


def held_notes(live: Case, side: Ints) -> list[str]:
    sentence = "Kept the generators of {} at a reactive limit, and so off their voltage set point"
    notes = note_on(sentence, "bus", live.buses.name[side != 0], "buses")
    return [f"{note} With reactive_limits = false they hold their set points." for note in notes]


def exceeded_notes(live: Case, generation: Complexes) -> list[str]:
    names = live.buses.name[exceeded(live, generation, POWER_ROUNDING) != 0]
    notes = note_on("Ignored reactive limits, which the generators at {} exceed", "bus", names, "buses")
    return [f"{note} With reactive_limits = true they are enforced." for note in notes]


def _beyond(live: Case, generation: Complexes) -> tuple[Floats, Floats]:
    """By how much each bus is above the sum of its upper limits, and below that of its lower ones."""
    generators, size = live.generators, len(live.buses)
    return (
        np.bincount(generators.bus, generation.imag - generators.q_max, size).astype(float),
        np.bincount(generators.bus, generators.q_min - generation.imag, size).astype(float),
    )
