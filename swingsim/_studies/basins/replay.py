"""One sample of a basin study as a full trajectory."""

import json
import os
from dataclasses import replace

import numpy as np
import xarray as xr

from swingsim._attractors.catalogue import Bounds
from swingsim._base.arguments import integer
from swingsim._base.errors import InputError, warn
from swingsim._integrate.solver import Solver, tolerances
from swingsim._network.coupling import CouplingFunction
from swingsim._network.node_groups import NodeModels
from swingsim._results.dataset.attributes import require_result, settings_of, warnings_of
from swingsim._results.dataset.network import network_of
from swingsim._results.dataset.outcomes import tally_of
from swingsim._results.dataset.sweep import sweep_points, swept_names
from swingsim._studies.basins.plan import checksum, plan_of
from swingsim._studies.transient.run import simulate
from swingsim._studies.transient.start import initial_of
from swingsim._systems.systems import system_of

_TOLERANCE = 1e-9


def replay(
    result: xr.Dataset | str | os.PathLike[str],
    sample: int,
    *,
    t_end: float | None = None,
    dt: float | None = None,
    coupling_function: CouplingFunction | None = None,
    node_model: NodeModels | None = None,
) -> xr.Dataset:
    """The trajectory of one sample of a basin study, as `simulate` gives it.

    The tolerance is tighter than the study's. On a basin boundary, or after a chaotic start, that can change where the
    run ends. A warning says so when it does.

    Args:
        result: A basin study, or the path of a saved one. Of a sweep, select one point first.
        sample: The index of the sample, from 0.
        t_end: By default the study's ``t_max``.
        dt: The time between outputs.
        coupling_function, node_model: Those of the network, if it had its own.

    Example:
        >>> shares = ss.basins(ss.ring(9), samples=500, seed=1)
        >>> run = ss.replay(shares, 7)
        >>> bool(run["winding"][-1, 0] == shares["winding"][shares["label"][7], 0])
        True
    """
    study = _single_study(result)
    if (sample := integer("sample", sample)) >= (count := study.sizes["sample"]):
        raise InputError(f"the study has the samples 0 to {count - 1:,}, and no sample {sample:,}.")
    network, settings = (
        network_of(study, coupling_function=coupling_function, node_model=node_model),
        settings_of(study),
    )
    plan = plan_of(study, network)
    if not np.isclose(checksum(plan), study.attrs["start_checksum"], rtol=1e-9, atol=1e-9):
        versions = study.attrs["versions"]
        raise InputError(
            f"the libraries installed here draw other starting states than those of the study: {versions}."
        )
    system, states = system_of(network), plan.starts.sampler.states(sample, sample + 1)
    asked = Solver(**settings["solver"])
    rtol, atol = (min(tolerance, _TOLERANCE) for tolerance in tolerances(asked, _TOLERANCE))
    solver = Solver(method=asked.method, rtol=rtol, atol=atol)
    initial = initial_of(system.layout, states[0])
    t_end, events = settings["t_max"] if t_end is None else t_end, settings.get("events", ())
    run = simulate(network, t_end=t_end, dt=dt, initial=initial, events=events, solver=solver)
    label = int(study["label"][sample])
    one = study.isel(outcome=[label], sample=[sample])
    stored = tally_of(network, one).outcomes[0]
    job = replace(plan.mapper.job, solver=solver, early_stop="proven", bounds=Bounds())
    again = type(plan.mapper)(job).classify(sample, states).outcomes[0]
    if again.is_like(stored):
        return run
    sentence = (
        f"In the study sample {sample:,} came to outcome {label} ({stored.kind}). At a tighter tolerance and with no "
        f"heuristic stop it comes to {'another' if again.kind == stored.kind else 'one'} that is {again.kind}."
    )
    warn(sentence)
    return run.assign_attrs(warnings=json.dumps([*warnings_of(run), sentence]))


def _single_study(result: object) -> xr.Dataset:
    if isinstance(result, str | os.PathLike):
        from swingsim._results.storage.files import load

        result = load(result)
    study = require_result(result, "basins")
    if swept := swept_names(study):
        raise InputError(f"this result is a sweep. Choose one point first, as in result.isel({swept[0]}=0).")
    for _, point in sweep_points(study):
        return point
    raise InputError("the study could not run at this point of the sweep, so it has no samples.")
