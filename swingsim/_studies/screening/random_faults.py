"""Faults of random place and duration, and the probability of each outcome."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.arguments import number
from swingsim._base.errors import InputError
from swingsim._events.events import BusFault, LineFault
from swingsim._events.switchboard import Switchboard
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._sampling.intervals import InterimAnalysis, share
from swingsim._studies.screening.contingencies import Contingency
from swingsim._studies.screening.ranking import ACCEPTABLE, FAIL, UNKNOWN, VERDICT_ORDER
from swingsim._transients.contingency import is_list

BREAKS_CRITERIA, NOT_ASSESSED = "breaks-criteria", "not-assessed"


def checked_durations(duration: object, samples: object, others: Iterable[object]) -> tuple[float, float] | None:
    """The range of random faults, or None without `samples`. `others` are the arguments that list no faults."""
    ends = list(duration) if is_list(duration) else []
    if samples is None:
        if ends:
            raise InputError("duration is a range only for random faults, so give samples too, or one duration.")
        return None
    if any(other is not None for other in others):
        raise InputError("samples draws faults and line_faults, so leave out trips, generator_trips and contingencies.")
    if len(ends) != 2:
        raise InputError(f"duration must be a range for random faults, such as [0.05, 0.25], not {duration!r}.")
    shortest = number("duration", ends[0], above=0)
    return shortest, number("duration", ends[1], above=shortest)


def draw(places: Sequence[Contingency], durations: tuple[float, float], samples: int, seed: int) -> list[Contingency]:
    """Each round takes every place once, in random order. So all are equally likely, and get about as many samples."""
    generator, cases = np.random.default_rng(seed), list[Contingency]()
    while len(cases) < samples:
        order, spans = generator.permutation(len(places)), generator.uniform(*durations, len(places))
        for place, duration in zip(order[: samples - len(cases)], spans.tolist(), strict=False):
            name, (fault, *others), argument = places[place]
            events = (replace(fault, duration=duration), *others)
            cases.append(Contingency(f"{name} (sample {len(cases) + 1})", events, argument))
    return cases


def fault_variables(board: Switchboard, cases: Sequence[Contingency]) -> dict[str, xr.Variable]:
    faults = [fault for case in cases if isinstance(fault := case.events[0], BusFault | LineFault)]
    ends = [
        own.bus if isinstance(own, BusFault) else own.to_node if own.position > 0.5 else own.from_node for own in faults
    ]
    names = {end: board.bus_name(board.locate(BusFault(end, time=0.0, duration=1.0))) for end in set(ends)}
    unit = units_of(board.network).time
    return {
        "fault_bus": text_variable("contingency", [names[end] for end in ends], "bus that is nearest to the fault"),
        "fault_duration": variable("contingency", [own.duration for own in faults], "duration of the fault", unit),
    }


def probabilities(board: Switchboard, rows: xr.Dataset) -> dict[str, xr.Variable]:
    """The outcome of a run is its verdict, unless the criteria overrule one that is acceptable."""
    outcome, outcomes = rows["verdict"].values, list(VERDICT_ORDER)
    if "assessment" in rows:
        overruled = [np.isin(outcome, ACCEPTABLE) & (rows["assessment"].values == own) for own in (FAIL, UNKNOWN)]
        outcome = np.select(overruled, [BREAKS_CRITERIA, NOT_ASSESSED], outcome)
        outcomes += [BREAKS_CRITERIA, NOT_ASSESSED]
    table = pd.crosstab(rows["fault_bus"].values, outcome)
    place = {bus: index for index, bus in enumerate(board.buses())}
    buses = sorted(table.index, key=lambda bus: place.get(bus, len(place)))
    counts = table.reindex(index=buses, columns=outcomes, fill_value=0).to_numpy()
    variables = {
        "outcome": text_variable("outcome", outcomes, "what a run may come to"),
        "bus": text_variable("bus", buses, "bus that is nearest to the fault"),
        "count": variable(("bus", "outcome"), counts, "number of samples"),
    }
    for name, dims, own in (("probability", (), counts.sum(axis=0)), ("bus_probability", ("bus",), counts)):
        value, low, high = share(own[..., None], own.sum(axis=-1)[..., None, None], InterimAnalysis(len(outcome)))
        variables |= {
            name: variable((*dims, "outcome"), value, "share of the faults that have the outcome"),
            f"{name}_low": variable((*dims, "outcome"), low, "lower end of its 95% interval"),
            f"{name}_high": variable((*dims, "outcome"), high, "upper end of its 95% interval"),
        }
    return variables
