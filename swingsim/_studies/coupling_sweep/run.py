"""A sweep of the coupling that carries the state from each value to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Literal

import numpy as np
import xarray as xr

from swingsim._base.arguments import integer, number
from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, SolverError, listing
from swingsim._base.limits import require_memory
from swingsim._base.progress import progress
from swingsim._events.stage import Stage
from swingsim._integrate.integrate import integrate
from swingsim._integrate.solver import Solver, require_solver, tolerances
from swingsim._network.angles import wrap
from swingsim._network.network import Network, require_network
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._studies.coupling_sweep.summary import Transition
from swingsim._studies.transient.start import starting_point
from swingsim._systems.system import System
from swingsim._systems.systems import system_of
from swingsim._transients.averages import Averages, averaging_start, locked_count

# An average over time needs far less than a trajectory does.
_TOLERANCE = 1e-4
# The two runs that differ most go on for this many times t_end, to tell hysteresis from lag.
_LONGER = 4


def coupling_sweep(
    network: Network,
    coupling: Sequence[float] | np.ndarray,
    *,
    t_end: float = 100.0,
    average_from: float | None = None,
    initial: Literal["random"] | Mapping[str, object] | np.ndarray = "random",
    seed: int = 0,
    normalize: bool = True,
    solver: Solver | None = None,
) -> xr.Dataset:
    """Raise the coupling K step by step, lower it again, and average the order parameter at each value.

    Each run starts where the one before ended, so the two directions differ where the network has hysteresis. Runs
    that are too short lag behind the coupling and differ too. So the two that differ most go on for four times as long,
    and ``lags`` is true, with a warning, if that closes over half of their gap.

    Args:
        network: Its couplings count only as relative weights. Its powers are the natural frequencies, times damping.
        coupling: The values of K, which may start at 0. K is the sum of the couplings at an average node, so each line
            of a complete graph of N nodes gets K/(N − 1).
        t_end: How long the run at each value lasts.
        average_from: The time within each run from which it is averaged. By default its middle.
        initial: The start of the first run, as in `simulate`.
        seed: It fixes random angles.
        normalize: If false, K is instead a factor on the network's own couplings.
        solver: The method and the tolerances, which are 1e-4 by default.

    Returns:
        Over (direction, strength): ``order_parameter``, its ``order_parameter_deviation`` in time, and
        ``locked_fraction``. For each node too: ``mean_frequency``, and ``theta`` and ``frequency`` at the end.

    Example:
        >>> net = ss.complete(60, power=ss.natural_frequencies(60, "uniform"))
        >>> result = ss.coupling_sweep(net, [0, 4], t_end=20)
        >>> result["locked_fraction"].sel(direction="up", strength=4).item()
        1.0
    """
    if hasattr(require_network(network), "grid"):
        raise InputError("the couplings of a grid follow from its branches. Sweep its load, or use capacity.")
    strengths, end = _checked_strengths(coupling), number("t_end", t_end, above=0)
    since, solver = averaging_start(average_from, 0.0, end), require_solver(solver)
    start, system = starting_point(network, initial, integer("seed", seed)), system_of(network)
    size, shape = len(network.nodes), (2, len(strengths))
    require_memory(80 * len(strengths) * size, "this sweep", "Choose fewer values.")
    unit = size / np.abs(system.parameters.coupling).sum() if normalize else 1.0
    rtol, atol = tolerances(solver, _TOLERANCE)
    order, deviation, locked, change = np.empty((4, *shape))
    mean_frequency, theta, frequency = np.empty((3, *shape, size))
    solving, ends = Solver(method=solver.method, rtol=rtol, atol=atol), np.empty((*shape, len(start.state)))
    state, up = start.state, [(0, k) for k in range(len(strengths))]
    with progress("Coupling sweep", 2 * len(up)) as advance:
        for at in [*up, *((1, k) for _, k in up[::-1])]:
            state, frequency[at], whole, late = _run(system, strengths[at[1]], unit, state, since, end, solving)
            ends[at] = state
            order[at], deviation[at] = whole.order_parameter, whole.order_parameter_deviation
            change[at] = 2 * (late.order_parameter - whole.order_parameter)
            mean_frequency[at], theta[at] = whole.frequency, state[system.layout.theta]
            locked[at] = locked_count(whole.frequency, end - since) / size
            advance(1)
    warnings, lags = [*start.warnings, *_unsettled(strengths, change, size)], False
    if (gap := Transition.of(strengths, order, deviation, size).gap).any():
        widest, time = gap.argmax(), _LONGER * end
        runs = (_run(system, strengths[widest], unit, own, time / 2, time, solving) for own in ends[:, widest])
        if lags := (left := np.ptp([whole.order_parameter for _, _, whole, _ in runs])) < gap[widest] / 2:
            warnings.append(
                f"At a coupling of {strengths[widest]:g} the two directions differ by {gap[widest]:.2f}, but by only "
                f"{left:.2f} after a further time of {time:g}. The runs lag behind the coupling, so raise t_end."
            )
    dims, units = ("direction", "strength"), units_of(network)
    meaning = "coupling K, summed over the lines of an average node" if normalize else "factor K on all couplings"
    variables = {
        "direction": text_variable("direction", ["up", "down"], "whether the coupling rises or falls"),
        "strength": variable("strength", strengths, meaning),
        "order_parameter": variable(dims, order, "length of the mean of exp(i theta), averaged over time"),
        "order_parameter_deviation": variable(dims, deviation, "its standard deviation in time"),
        "order_parameter_change": variable(dims, change, "its average in the later half, less that in the earlier"),
        "lags": variable((), lags, "whether longer runs closed most of the widest gap between the directions"),
        "locked_fraction": variable(dims, locked, "share of the nodes in the largest group that keeps in step"),
        "mean_frequency": variable((*dims, "node"), mean_frequency, "frequency, averaged over time", units.frequency),
        "theta": variable((*dims, "node"), theta, "angle at the end of the run", "rad"),
        "frequency": variable((*dims, "node"), frequency, "frequency at the end of the run", units.frequency),
    }
    settings = {"coupling": strengths, "t_end": end, "average_from": since, "initial": start.setting, "seed": seed}
    settings |= {"normalize": bool(normalize), "solver": asdict(solver)}
    return make_result("coupling-sweep", network, variables, settings=settings, warnings=warnings, cycles=False)


def _checked_strengths(coupling: object) -> Floats:
    if (listed := np.asarray(coupling, object)).ndim != 1 or len(set(map(str, listed))) < 2:
        raise InputError(f"coupling must be a list of two or more values, such as [0, 1, 2], not {coupling!r}.")
    return np.unique([number("a value of coupling", value) for value in listed])


def _run(
    system: System, strength: float, unit: float, state: Floats, since: float, end: float, solver: Solver
) -> tuple[Floats, Floats, Averages, Averages]:
    """The final state and frequencies, and the averages from `since` on and over the later half of that time."""
    whole, late, angles = Averages(since), Averages((since + end) / 2), system.layout.theta
    system = system.under(system.parameters._replace(coupling=strength * unit * system.parameters.coupling))
    try:
        for steps in integrate([Stage(0.0, end, (system,))], state, solver):
            whole.update(steps)
            late.update(steps)
    except SolverError as error:
        raise SolverError(f"at a coupling of {strength:g}: {error}") from None
    state = steps.final.copy()
    state[angles] = np.where(system.fixed, state[angles], wrap(state[angles]))
    return state, system.rates(state)[angles], whole, late


def _unsettled(strengths: Floats, change: Floats, size: int) -> list[str]:
    """A finite network fluctuates by about 1/√N, which is no sign of a transient."""
    moving = np.abs(change) > max(0.05, 1.5 / np.sqrt(size))
    places = listing(f"{strengths[k]:g} ({('up', 'down')[way]})" for way, k in np.argwhere(moving))
    text = f"The order parameter was still changing at a coupling of {places}. A larger t_end may move those points."
    return [text] if places else []
