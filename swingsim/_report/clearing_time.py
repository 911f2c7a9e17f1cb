"""A clearing time in words, and the runs that found it."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from swingsim._dataset.result import settings_of
from swingsim._report.measures import Measures, named
from swingsim._report.style import ALERT, GREY, INK, PALETTE, new_figure, tidy
from swingsim._report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def summarize(result: xr.Dataset) -> Summary:
    measures, settings = Measures.of(result), settings_of(result)
    facts: dict[str, object] = {"status": result["status"].item()}
    for name in ("clearing_time", "stable_duration", "unstable_duration"):
        facts |= measures.time(name, result[name])
    if measures.is_grid:
        facts["clearing_time_in_cycles"] = float(result["clearing_time"]) * measures.base_hz
    facts["out_of_step"] = result["node"].values[result["out_of_step"].values].tolist()
    facts |= {"second_boundary": bool(result["second_boundary"]), "runs": result.sizes["trial"]}
    between = "two rotors" if measures.is_grid else "the ends of a line"
    note = f"A run is unstable when {between} part by more than 180° before {measures.when(settings['t_end'])}."
    return Summary(finding=_finding(result, measures), facts=facts, notes=(note,))


def plot(result: xr.Dataset) -> "Figure":
    """The widest angle of each stable run, and below it the time at which each other run lost synchronism."""
    measures, figure = Measures.of(result), new_figure(7.5, 5.5)
    upper, lower = figure.subplots(2, sharex=True)
    scale, unit = (1000, " (ms)") if measures.is_grid else (1, "")
    duration = scale * result["duration"].values
    upper.plot(duration, measures.in_angle_unit(result["widest_angle"]), "o-", color=PALETTE[0], markersize=3)
    upper.axhline(measures.in_angle_unit(np.pi), color=GREY, linewidth=0.8, linestyle=":")
    lower.plot(duration, result["separation_time"].values, "x-", color=ALERT, markersize=4, linewidth=0.8)
    if not np.isnan(boundary := scale * float(result["clearing_time"])):
        for axes in (upper, lower):
            axes.axvline(boundary, color=INK, linewidth=0.8, linestyle="--")
    upper.set_ylim(0, 1.05 * measures.in_angle_unit(np.pi))
    lower.set(ylim=(0, settings_of(result)["t_end"]), xlim=(0, duration[-1]))
    tidy(upper, y=f"stayed in step:\nwidest angle ({measures.angle_unit})", title=_headline(result, measures))
    tidy(lower, x=f"duration of the fault{unit}", y=f"lost synchronism:\nat {measures.time_label}")
    return figure


def _headline(result: xr.Dataset, measures: Measures) -> str:
    subject = f"Fault at {settings_of(result)['bus']}"
    if result["status"].item() == "found":
        return f"{subject}: critical clearing time {measures.span(result['clearing_time'])}"
    return f"{subject}: {result['status'].item().replace('-', ' ').replace('limit', 'the limit')}"


def _finding(result: xr.Dataset, measures: Measures) -> str:
    settings, status = settings_of(result), result["status"].item()
    fault = f"fault at {settings['bus']}"
    if trip := settings["trip"]:
        fault += f", cleared by opening {trip[0]}–{trip[1]},"
    if status == "stable-up-to-limit":
        longest = measures.span(result["stable_duration"])
        return f"Stable up to the limit: a {fault} may last for {longest}, the longest that was tried."
    apart = result["out_of_step"].values
    away = f"{named(result, apart)} break{'s' * int(apart.sum() == 1)} away"
    if status == "unstable-at-once":
        return f"Unstable at once: however short the {fault} {away}."
    return f"The critical clearing time of a {fault} is {measures.span(result['clearing_time'])}. Beyond it, {away}."
