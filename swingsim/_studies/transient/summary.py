"""A run in words and tables."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.errors import counted, listing
from swingsim._grid.power_flow.solution import LOW_VOLTAGE
from swingsim._results.dataset.attributes import settings_of, warnings_of
from swingsim._results.dataset.loops import cycles_of, winding_of
from swingsim._results.dataset.variables import stored_states
from swingsim._results.drawing.style import winding_text
from swingsim._results.text.measures import Measures, judged_nodes, named
from swingsim._results.text.summary import Summary
from swingsim._transients.averages import locked_count
from swingsim._transients.verdict import all_load_is_lost

# The share by which the frequency of a grid may depart before its protection acts.
_PROTECTION = 0.05


def summarize(result: xr.Dataset) -> Summary:
    measures = Measures.of(result)
    tables = {"events": _events(result, measures)}
    # A loop flow spreads the rotors of a reduced grid over a turn, which would be listed as a slip of many pairs.
    if "pole_slips" in result and not ("bus_winding" in result and result["verdict"].item() == "other-cell"):
        tables |= {"pole_slips": _slips(result), "switches": _switches(result, measures)}
    return Summary(
        finding=" ".join(
            [
                _finding(result, measures) + _bus_loop_sentence(result),
                *_consequences(result, measures),
                *_cautions(result, measures),
            ]
        ),
        facts=_facts(result, measures),
        tables={name: table for name, table in tables.items() if len(table)},
        notes=_notes(result, measures),
    )


def headline_of(result: xr.Dataset, measures: Measures) -> str:
    verdict = result["verdict"].item()
    if starts_incoherent(result):
        return f"The order parameter averages {float(result['mean_order_parameter']):.3f}"
    if verdict == "other-cell" and not _has_winding(result):
        return "Ended in another winding cell"
    if verdict == "lost-synchronism":
        when = measures.when(measures.rounded(result["separation_time"]))
        return f"Slipped at {when}, and then synchronised" if _synchronised(result) else f"Lost synchronism at {when}"
    if verdict == "other-cell" and (winding_of(result)[-1] == 0).all():
        return "Synchronised, with no winding left"
    if verdict == "other-cell" and not _is_damped(result):
        return "Swings in another winding cell"
    running = _islands(result)
    if verdict == "split":
        return f"Split into {counted(running, 'island')}" if running else "Lost every machine"
    return {
        "in-step": "Stayed in step",
        "blackout": "Lost all its load" if running else "Lost every machine",
        "voltage-collapse": "Suffered a voltage collapse",
        "unstable-at-rest": "Unstable at rest",
        "other-cell": "Locked into another winding cell",
        "undecided": "Entered another winding cell, and has not locked there",
    }[verdict]


def _islands(result: xr.Dataset) -> int:
    return len(np.unique(result["island"].values[judged_nodes(result) & result["in_service"].values]))


def _has_no_load(result: xr.Dataset) -> bool:
    return "load_lost" in result and all_load_is_lost(result["load_lost"].values, result["load_served"].values)


def _consequences(result: xr.Dataset, measures: Measures) -> Iterator[str]:
    """What the relays did, and what became of the load."""
    if "event_cause" in result and len(kinds := result["event_kind"].values[result["event_cause"].values != ""]):
        first = measures.when(result["event_time"].values[result["event_cause"].values != ""][0])
        acts = (counted(count, kind.replace("-", " ")) for kind, count in Counter(kinds.tolist()).items())
        yield f"Protection acted from {first} on: {listing(acts)}."
    if result["verdict"].item() != "split" and (islands := _islands(result)) > 1:
        yield f"It ends in {islands} islands."
    if result["verdict"].item() == "blackout":
        return
    if _has_no_load(result):
        yield "All load was cut off from generation."
    elif (lost := float(result.get("load_lost", 0.0))) > 0:
        amount = f"{lost * float(result['grid_base_mva']):,.5g} MW" if measures.is_grid else f"{lost:.4g}"
        yield f"Of the load, {amount} or {lost / (lost + float(result['load_served'])):.1%} was shed or cut off."


def starts_incoherent(result: xr.Dataset) -> bool:
    """Whether oscillators had no synchronism to lose, so that their order parameter says more than the verdict."""
    initial = settings_of(result).get("initial") or {}
    if np.isnan(result.get("mean_order_parameter", np.nan)) or "grid_model" in result:
        return False
    dense = (size := result.sizes["node"]) >= 10 and result.sizes["line"] > max(size**2 / 16, 2 * size)
    undisturbed = not result.sizes["event"] or float(result["order_parameter"][0]) < 0.5
    return initial == "random" or (dense and "theta" in initial and undisturbed)


def _has_winding(result: xr.Dataset) -> bool:
    return "winding" in result or "bus_winding" in result


def _has_loop_flow(result: xr.Dataset) -> bool:
    return bool(np.nan_to_num(winding_of(result)[-1]).any())


def _bus_loop_sentence(result: xr.Dataset) -> str:
    """For the verdicts that do not speak of winding by themselves. It means little while machines still slip."""
    verdict = result["verdict"].item()
    holds = verdict in ("in-step", "split") or (verdict == "lost-synchronism" and result["settling_time"].notnull())
    if not (holds and "bus_winding" in result and _has_loop_flow(result)):
        return ""
    return f" It ends with a loop flow, of winding {winding_text(result['bus_winding'][-1].values)}."


def _cycle_notes(result: xr.Dataset) -> list[str]:
    if "bus_winding" not in result or result["verdict"].item() == "lost-synchronism":
        return []
    cycles, winding = cycles_of(result), np.nan_to_num(result["bus_winding"][-1].values)
    name = "The cycle" if len(cycles) == 1 else "Cycle c{}"
    return [f"{name.format(k)} runs through buses {listing(cycles[k], 12)}." for k in np.flatnonzero(winding)[:4]]


def _is_damped(result: xr.Dataset) -> bool:
    """A node model may have damping of its own."""
    return bool(result["node_damping"].values[~result["node_fixed"].values].any() or stored_states(result))


def _synchronised(result: xr.Dataset) -> bool:
    """Whether a run from given angles, which had no synchronism to lose, ends with its frequencies agreed."""
    given = "theta" in (initial := settings_of(result).get("initial") or {}) and "time" not in initial
    return given and not np.isnan(result["settling_time"])


def _finding(result: xr.Dataset, measures: Measures) -> str:
    verdict, headline = result["verdict"].item(), headline_of(result, measures)
    end = measures.when(result["time"][-1])
    if starts_incoherent(result):
        since, size = settings_of(result).get("average_from"), result.sizes["node"]
        if since is None:
            return f"{headline}."
        locked = locked_count(result["mean_frequency"].values, float(result["time"][-1]) - since)
        return (
            f"{headline} from {measures.when(since)} to {end}, in which {locked:,} of the {size:,} nodes keep in step."
        )
    if verdict == "unstable-at-rest":
        return f"Nothing had slipped by {end}, but that does not make it safe."
    headline = f"The {'grid' if measures.is_grid else 'network'} {headline[0].lower()}{headline[1:]}"
    if verdict == "lost-synchronism" and _synchronised(result):
        return f"{headline}: the frequencies agree from {measures.when(result['settling_time'])} on."
    if verdict == "lost-synchronism":
        return f"{headline}: {named(result, result['out_of_step'].values)} fell out of step."
    if verdict == "in-step":
        between = "between rotors" if measures.is_grid else "across a line"
        between += ", counted from where they rest," * any("180° test count" in own for own in warnings_of(result))
        return f"{headline} up to {end}. The widest angle {between} was {measures.angle_text(result['widest_angle'])}."
    if verdict == "voltage-collapse":
        causes = [own for own in warnings_of(result) if own.startswith("The run ends before") or "stays under" in own]
        return " ".join([f"{headline}.", *causes[:1]])
    if verdict in ("split", "blackout"):
        return (
            f"{headline}."
            if "lost" in headline or _has_no_load(result)
            else f"{headline}, each of which stayed in step up to {end}."
        )
    if not _has_winding(result):
        return f"{headline} by {end}."
    before, after = (winding_text(winding_of(result)[row].values) for row in (0, -1))
    change = f" The winding vector went from {before} to {after}." if before != after else ""
    if verdict == "other-cell":
        return f"{headline}{', which leaves a loop flow' * _has_loop_flow(result)}.{change}"
    return f"{headline} by {end}.{change}"


def _cautions(result: xr.Dataset, measures: Measures) -> Iterator[str]:
    """What would make "in step" pass for "safe"."""
    if result["verdict"].item() not in ("in-step", "split"):
        return
    start, end = result["time"].values[[0, -1]]
    if np.isnan(result["settling_time"]) and result["widest_angle_time"] >= end - 1e-6 * (end - start):
        yield "The angle was still widening at the end, so a longer run may slip."
    furthest = max(float(result["frequency_nadir"]), float(result["frequency_peak"]), key=abs)
    if measures.is_grid and abs(furthest) > 2 * np.pi * _PROTECTION * measures.base_hz:
        yield f"The frequency reached {measures.in_frequency_unit(furthest):.1f} Hz, where protection would act."
    faulted = any("fault" in kind for kind in result["event_kind"].values[result["event_end"].values >= end])
    if "voltage" in result and not faulted:
        voltage = result["voltage"][-1].values
        # A bus without supply has a warning of its own.
        if voltage[bus := np.where(voltage > 1e-6, voltage, np.inf).argmin()] < LOW_VOLTAGE:
            yield f"The voltage at bus {result['bus'].values[bus]} ends at only {voltage[bus]:.2f} p.u."


def _facts(result: xr.Dataset, measures: Measures) -> dict[str, object]:
    facts: dict[str, Any] = {"verdict": result["verdict"].item()}
    facts |= measures.time("separation_time", result["separation_time"])
    facts |= measures.angle("widest_angle", result["widest_angle"])
    facts |= measures.time("widest_angle_time", result["widest_angle_time"])
    facts |= measures.frequency("frequency_nadir", result["frequency_nadir"])
    facts |= measures.time("frequency_nadir_time", result["frequency_nadir_time"])
    facts |= measures.frequency("frequency_peak", result["frequency_peak"])
    facts |= measures.rate("rocof", result["rocof"])
    facts |= measures.time("settling_time", result["settling_time"])
    if lost := float(result.get("load_lost", 0.0)):
        facts["load_lost" + "_mw" * measures.is_grid] = lost * float(result.get("grid_base_mva", 1.0))
    if "mean_order_parameter" in result and not measures.is_grid:
        facts["mean_order_parameter"] = float(result["mean_order_parameter"])
    return facts | ({"pole_slips": int(result["pole_slips"].sum())} if "pole_slips" in result else {})


def _notes(result: xr.Dataset, measures: Measures) -> tuple[str, ...]:
    notes = _cycle_notes(result)
    settled = not np.isnan(result["settling_time"])
    if result["verdict"].item() == "blackout":
        return ()
    if result["verdict"].item() == "lost-synchronism" and settled:
        notes.append("The frequencies agree again at the end.")
    elif not settled and not _is_damped(result):
        notes.append("Without damping the swings never die down, so there is no settling time.")
    elif not settled:
        notes.append("The swings had not died down by the end, so there is no settling time.")
    if measures.is_grid and _still_falling(result):
        notes.append("The frequency is lowest at the end, so a longer run may give a lower nadir.")
    if measures.model == "classical" and "pole_slips" in result and result["pole_slips"].any():
        notes.append("Pole slips are counted between every two machines.")
    if "pole_slips" not in result and np.isnan(result["widest_angle"]):
        notes.append(
            "Without line_outputs so many lines are watched only up to the first slip, "
            'so the verdict is never "other-cell".'
        )
    return tuple(notes)


def _still_falling(result: xr.Dataset) -> bool:
    """The rounding noise of a grid at rest does not count."""
    at_end = np.isclose(float(result["frequency_nadir_time"]), float(result["time"][-1]), rtol=1e-9, atol=0)
    return bool(at_end and result["frequency_nadir"] < -1e-4)


def _events(result: xr.Dataset, measures: Measures) -> pd.DataFrame:
    start, end = result["event_time"].values, result["event_end"].values
    times = measures.time("time", start) | measures.time("until", np.where(end > start, end, np.nan))
    causes = {"cause": result["event_cause"].values} if any(result.get("event_cause", ())) else {}
    return pd.DataFrame({"event": result["event_text"].values, **times, **causes})


def _slips(result: xr.Dataset) -> pd.DataFrame:
    slips = result["pole_slips"].values
    lines = np.argsort(-slips, kind="stable")[: np.count_nonzero(slips)]
    ends = {key: result[f"line_{key}"].values[lines] for key in ("from", "to", "circuit")}
    return pd.DataFrame(ends | {"slips": slips[lines]})


def _switches(result: xr.Dataset, measures: Measures) -> pd.DataFrame:
    """The cycles of the classical model are triangles of machines, and no loops of the grid."""
    columns = {"cycle": result["switch_cycle"].values, "winding": result["switch_winding"].values}
    table = pd.DataFrame(measures.time("time", result["switch_time"].values) | columns)
    return table[:0] if measures.model == "classical" else table
