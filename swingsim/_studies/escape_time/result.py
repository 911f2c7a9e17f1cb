"""The variables of an escape study."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from swingsim._base.arrays import Floats
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._network.network import Network
from swingsim._results.dataset.loops import cycle_variables
from swingsim._results.dataset.outcomes import share_variables
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._results.drawing.style import winding_text
from swingsim._sampling.intervals import Share
from swingsim._sampling.splitting import REPLICATES
from swingsim._sampling.workers import Workers
from swingsim._studies.basins.protection import ignored_relay_warnings
from swingsim._studies.escape_time.arrhenius import barrier_variables
from swingsim._studies.escape_time.campaign import Case
from swingsim._studies.escape_time.estimates import Destination, fingerprint, time_shares
from swingsim._studies.escape_time.warnings import case_warnings, transition_warnings
from swingsim._systems.system import System
from swingsim._systems.systems import system_of

Cases = list[list[Case]]  # (state, noise)
Variables = dict[str, xr.Variable]

KINDS_OF_NOISE = ("noise", "load_noise", "plant_noise")
_CASE = ("state", "noise")


def escape_result(network: Network, cases: Cases, settings: Mapping[str, object], team: Workers) -> xr.Dataset:
    """The dimensions ``state`` and ``noise`` stay only where all states or a list of strengths were asked for."""
    system, together = system_of(network), isinstance(settings["winding"], str)
    variables = _times(system, cases) | _destinations(system, cases) | cycle_variables(switchboard_of(network))
    variables |= _windings(system, "", "state", [own[0].plan.well.state for own in cases])
    warnings = [*cases[0][0].plan.well.mapper.get().engine.notes, *ignored_relay_warnings(network)]
    from_state = with_noise = [""]
    if together:
        variables |= _transitions(system, cases)
        warnings += transition_warnings(variables)
        from_state = [f"From winding {winding_text(system.winding(own[0].plan.well.state))}: " for own in cases]
    for name in KINDS_OF_NOISE:
        if isinstance(listed := settings[name], list):
            strengths = [float(max(one.values()) if isinstance(one, dict) else one) for one in listed]
            variables["noise"] = variable("noise", strengths, f"largest {name}", "p.u." if name == "noise" else "MW")
            variables |= barrier_variables(system, cases, strengths, team)
            with_noise = [f"With {name} {strength:g}: " for strength in strengths]
    for start, own in zip(from_state, cases, strict=True):
        for noise, case in zip(with_noise, own, strict=True):
            warnings += [start + noise + sentence for sentence in case_warnings(case)]
    single = dict.fromkeys(["state"] * (not together) + ["noise"] * ("noise" not in variables), 0)
    variables = {name: one.isel(single, missing_dims="ignore") for name, one in variables.items()}
    return make_result("escape-time", network, variables, settings=settings, warnings=warnings)


def _each(cases: Cases, value: Callable[[Case], ArrayLike]) -> np.ndarray:
    return np.array([[value(case) for case in own] for own in cases])


def _times(system: System, cases: Cases) -> Variables:
    unit, width = units_of(system.network).time, _each(cases, lambda case: len(case.escapes.runs("escaped"))).max()

    def by_case(value: Callable[[Case], ArrayLike], meaning: str, units: str | None = None) -> xr.Variable:
        return variable(_CASE, _each(cases, value), meaning, units)

    def by_sample(name: str, filler: float) -> np.ndarray:
        return _each(cases, lambda case: np.append(case.escapes.runs(name), np.full(width, filler))[:width])

    means = share_variables("mean_time", _CASE, Share(*np.moveaxis(_each(cases, Case.mean_time), -1, 0)), "mean time")
    for mean in means.values():
        mean.attrs["units"] = unit
    return means | {
        "method": by_case(lambda case: case.plan.method, "direct, splitting or none"),
        "sample_count": by_case(lambda case: case.plan.samples, "direct runs, or trials from each level"),
        "levels": by_case(lambda case: len(case.plan.levels), "number of levels of the splitting"),
        "time_step": by_case(lambda case: case.plan.well.stepper.get().step, "time step", unit),
        "step_bias": by_case(lambda case: case.bias, "relative bias of mean_time from the step"),
        "end_time": variable((*_CASE, "sample"), by_sample("end_time", np.nan), "when the direct run ended", unit),
        "escaped": variable((*_CASE, "sample"), by_sample("escaped", 0) > 0, "whether it escaped, or was censored"),
    }


def _destinations(system: System, cases: Cases) -> Variables:
    """Those of all cases, the most likely first."""
    totals, homes = Counter[Destination](), _fingerprints(system, cases)
    states: dict[Destination, tuple[Floats, Floats]] = {}
    for escapes in (case.escapes for own in cases for case in own):
        totals.update({key: counts.sum() / escapes.total.sum() for key, counts in escapes.counts.items()})
        states |= escapes.states
    keys = [key for key, _ in totals.most_common()]
    shares = np.moveaxis(_each(cases, lambda case: np.reshape(list(map(case.escapes.share, keys)), (-1, 3))), -1, 0)
    slips = np.reshape([key.slip for key in keys], (-1, system.layout.nodes)).astype(np.int8)
    index = np.array([homes.get(key.state, -1) for key in keys], int)
    variables = {
        "destination_kind": text_variable("destination", [key.kind for key in keys], "kind of outcome"),
        "destination_slip": variable(("destination", "node"), slips, "direction in which the node slips"),
        "destination_state": variable("destination", index, "index among the starting states, or -1"),
        **_windings(system, "destination_", "destination", [states[key][0] for key in keys]),
        **share_variables("destination_share", (*_CASE, "destination"), Share(*shares), "share of the escapes"),
    }
    if not system.reduced:
        slipping = _each(cases, lambda case: case.escapes.line_shares(len(system.topology.start)))
        variables["line_slip_share"] = variable((*_CASE, "line"), slipping, "share of the escapes in which it slips")
    return variables


def _fingerprints(system: System, cases: Cases) -> dict[tuple[float, ...], int]:
    return {fingerprint(own[0].plan.well.state, system.layout.nodes): index for index, own in enumerate(cases)}


def _windings(system: System, prefix: str, dim: str, states: list[Floats]) -> Variables:
    """The angles and the winding vectors of states, which are NaN for what does not lock."""
    table = np.reshape(states, (-1, system.layout.size))
    windings, locked = np.full((len(table), len(system.bus_basis)), np.nan), np.isfinite(table).all(axis=1)
    windings[locked] = system.winding(table[locked])
    name, cycle = ("bus_winding", "grid_cycle") if system.reduced else ("winding", "cycle")
    return {
        f"{prefix}theta": variable((dim, "node"), table[:, system.layout.theta], "angle of the locked state", "rad"),
        f"{prefix}{name}": variable((dim, cycle), windings, "its winding vector"),
    }


def _transitions(system: System, cases: Cases) -> Variables:
    homes, exposure = _fingerprints(system, cases), np.full((len(cases[0]), REPLICATES, len(cases)), np.nan)
    counts = np.zeros((*exposure.shape, len(cases)))
    for state, own in enumerate(cases):
        for noise, escapes in enumerate(case.escapes for case in own):
            for key in escapes.counts:
                exposure[noise, :, state] = escapes.exposure
                if key.state in homes:
                    counts[noise, :, state, homes[key.state]] += escapes.counts[key]
    rates, unit = counts.sum(axis=1) / exposure.sum(axis=1)[..., None], units_of(system.network).rate
    shares = Share(*np.moveaxis(np.array(list(map(time_shares, counts, exposure))), 1, 0))
    return {
        "transition_rate": variable(("noise", "state", "next_state"), rates, "rate of transitions", unit),
        **share_variables("time_share", ("noise", "state"), shares, "share of the time in the state"),
    }
