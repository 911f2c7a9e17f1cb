"""The Lyapunov exponents of a run."""

from dataclasses import asdict
from typing import Literal

import numpy as np
import xarray as xr

from swingsim._base.arguments import integer, number
from swingsim._base.errors import InputError
from swingsim._base.limits import require_memory
from swingsim._integrate.solver import Solver, require_solver
from swingsim._network.network import Network, require_network
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._studies.lyapunov.exponents import dimension_of, exponents_of
from swingsim._studies.options import File, Winding
from swingsim._studies.transient.start import starting_point
from swingsim._systems.systems import system_of


def lyapunov(
    network: Network,
    *,
    t_end: float,
    initial: Literal["random"] | Winding | File | xr.Dataset | np.ndarray | None = None,
    count: int = 3,
    discard: float | None = None,
    seed: int = 0,
    solver: Solver | None = None,
) -> xr.Dataset:
    """The largest Lyapunov exponents of a run: the mean rates at which its neighbours move away from it.

    Turning all angles together changes nothing, and the zero exponent of that is left out. So the largest is negative
    for a run that locks, zero for periodic and quasi-periodic motion, and positive for chaos.

    Args:
        network: Any network or model of a grid.
        t_end: How long the run lasts.
        initial: Where it starts, as for `simulate`.
        count: How many exponents. A system has one for each state.
        discard: The time at the start that does not count. By default a tenth of `t_end`.
        seed: It fixes the angles of ``initial="random"``.
        solver: The method, and tolerances that are by default 1e-10.

    Returns:
        ``largest_exponent`` with ``largest_exponent_low`` and ``largest_exponent_high``, the ends of a 95% interval.
        The same as ``exponent`` by ``rank``, and ``running_exponent`` by ``time``. ``motion`` is "locked", "periodic",
        "quasi-periodic", "chaotic" or "undecided".

    Example:
        >>> machine = ss.Network(["g", "grid"], [("g", "grid")], inertia=1, damping=0.2, fixed={"grid": True})
        >>> found = ss.lyapunov(machine, t_end=500, initial={"theta": [1.0, 0.0]})
        >>> round(float(found["largest_exponent"]), 2), found["motion"].item()
        (-0.1, 'locked')
    """
    system, t_end = system_of(require_network(network)), number("t_end", t_end, above=0)
    discard = t_end / 10 if discard is None else number("discard", discard, at_least=0)
    if discard >= t_end:
        raise InputError(f"discard must be below t_end ({t_end:g}), not {discard:g}.")
    count, seed, solver = integer("count", count, at_least=1), integer("seed", seed), require_solver(solver)
    require_memory(80.0 * min(count, dimension_of(system)) * system.layout.size, "the exponents", "Lower count.")
    start = starting_point(network, initial, seed)
    if start.events:
        raise InputError(
            "initial continues a run with events, which lyapunov does not apply. Edit the network instead."
        )
    found, units = (
        exponents_of(system, start.state, t_end, discard=discard, count=count, solver=solver),
        units_of(network),
    )
    elapsed = np.linspace(0, found.span, len(found.growth) + 1)[1:]
    running = found.growth.cumsum(axis=0) / elapsed[:, None]
    variables = {
        "time": variable("time", discard + elapsed, "time", units.time),
        "running_exponent": variable(("time", "rank"), running, "the estimate up to this time", units.rate),
        "motion": text_variable((), found.kind, "locked, periodic, quasi-periodic, chaotic or undecided"),
    }
    for suffix, side, text in (("", 0, ""), ("_low", -1, "low end"), ("_high", 1, "high end")):
        values, text = found.values + side * found.uncertainty, text and f"{text} of the 95% interval of the "
        variables[f"exponent{suffix}"] = variable("rank", values, f"{text}Lyapunov exponent", units.rate)
        variables[f"largest_exponent{suffix}"] = variable((), values[0], f"{text}largest exponent", units.rate)
    warnings = [*start.warnings, *found.notes]
    if found.kind == "undecided":
        advice = "Ask for two exponents or more." if count == 1 else "Raise t_end, or discard more of the start."
        warnings.append(f"The exponents do not tell the kind of motion, or have not settled. {advice}")
    if found.kind == "locked" and found.values[0] > found.uncertainty[0]:
        warnings.append(
            "The run ends in a locked state, so its positive exponent is not that of an attractor. Either it rests on "
            "an unstable state and needs another initial, or its transient was chaotic and needs a larger discard."
        )
    settings = {"t_end": t_end, "initial": start.setting, "count": count, "discard": discard, "seed": seed}
    return make_result(
        "lyapunov", network, variables, settings=settings | {"solver": asdict(solver)}, warnings=warnings
    )
