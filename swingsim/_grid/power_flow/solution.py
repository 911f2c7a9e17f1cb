"""The AC power flow, by Newton's method in polar coordinates on sparse matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats, Ints
from swingsim._base.errors import InputError, SolverError
from swingsim._grid.case.case import Case
from swingsim._grid.case.checks import branch_name
from swingsim._grid.case.islands import AnyCase, energized
from swingsim._grid.power_flow import reactive_limits as limits
from swingsim._grid.power_flow.balance import BusBalance
from swingsim._grid.power_flow.dispatch import dispatch_notes, likely_cause
from swingsim._grid.power_flow.first_guess import linear_estimate, stored_voltages
from swingsim._network.angles import wrap

if TYPE_CHECKING:
    import xarray as xr

MAX_ITERATIONS = 40
LOW_VOLTAGE = 0.7
# After this many rounds no generator leaves its limit any more, which ends any cycle of switching.
_FREE_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Where a power flow ended. Powers are per unit on the system base.

    Attributes:
        grid: The energized part of the grid, in which every element is in service. All rows here are its rows, and
            its `notes` include what the power flow assumed. A bus whose generators are at a reactive limit is "pq".
        voltage: Voltage magnitudes, shape (bus,).
        theta: Voltage angles in radians, not wrapped, with each slack bus at its stored angle, shape (bus,).
        generation: The complex output of each generator, shape (generator,). Where several share a bus, each keeps
            its stored output, and the rest of what the bus must give is shared as `Generators` describes.
        load: The complex power that the loads draw at these voltages, without the shunts, shape (bus,).
        mismatch: The magnitude of the power that is left unbalanced, shape (bus,).
    """

    grid: Case
    voltage: Floats
    theta: Floats
    generation: Complexes
    load: Complexes
    mismatch: Floats
    iterations: int
    converged: bool

    @property
    def phasors(self) -> Complexes:
        """The complex bus voltages, shape (bus,)."""
        return self.voltage * np.exp(1j * self.theta)

    def failure(self) -> str:
        """The sentence that says how far from a solution the iteration stopped."""
        worst = int(self.mismatch.argmax())
        return (
            f"The power flow of {self.grid.name} did not converge: after {self.iterations} iterations, "
            f"{self.mismatch[worst] * self.grid.base_mva:,.4g} MVA is unbalanced at bus {self.grid.buses.name[worst]}."
        )


def operating_point(
    grid: Case, power_flow: "xr.Dataset | None" = None, *, reactive_limits: bool | None = None
) -> OperatingPoint:
    """The converged power flow that a dynamic model starts from, or a `SolverError` that names the likely cause.

    Args:
        power_flow: A result of `swingsim.power_flow` for this grid, to take in place of the solution that the stored
            voltages lead to.
        reactive_limits: As in `solve_within_limits`. A given `power_flow` has settled that already.
    """
    live = energized(grid)
    if power_flow is None:
        point = solve_within_limits(live, reactive_limits)
        if not point.converged:
            raise SolverError(explained_failure(point, live))
        return point
    voltage, theta = _voltages_in(power_flow, live)
    side = limits.off_set_point(live, voltage, limits.SET_POINT_TOLERANCE)
    point = _attempt(limits.held(live, side), voltage, theta)
    if not point.converged or point.iterations > 1:
        raise InputError(f"power_flow does not solve {grid.name}: it was computed for other loads or branches.")
    return _with_cautions(point, *limits.held_notes(live, side))


def with_reactive_limits(grid: AnyCase, enforced: bool) -> AnyCase:
    """The energized grid as a solved case, so that every model of it starts with the limits enforced, or ignored."""
    point = operating_point(grid, reactive_limits=enforced)
    solved = point.grid
    buses = replace(solved.buses, voltage=point.voltage, theta=point.theta)
    return replace(energized(grid), buses=buses, generators=solved.generators, notes=solved.notes)


def with_solution(grid: AnyCase, point: OperatingPoint, *, active: bool = False) -> AnyCase:
    """The whole grid with the voltages and the reactive outputs of its power flow as the stored ones.

    A later power flow then finds the same generators at their limits. It still warns of a slack that is driven far
    from its stored output, unless the `active` outputs are stored too.
    """
    buses, generators = grid.buses, grid.generators
    live = np.isin(buses.name, point.grid.buses.name)
    running = generators.in_service & live[generators.bus]
    voltage, theta, power = buses.voltage.copy(), buses.theta.copy(), generators.power.copy()
    voltage[live], theta[live] = point.voltage, point.theta
    power[running] = (point.generation if active else power[running]).real + 1j * point.generation.imag
    buses = replace(buses, voltage=voltage, theta=theta)
    return replace(grid, buses=buses, generators=replace(generators, power=power))


def explained_failure(point: OperatingPoint, live: Case) -> str:
    """Where the power flow of `live` stopped, and the likely cause, which further power flows put to the test."""
    if point.grid.buses != live.buses and solve(live).converged:
        cause = "It converges with reactive_limits = false, so the generators lack reactive power."
    else:
        cause = likely_cause(live, _voltage_if_solvable)
    return f"{point.failure()} {cause}"


def solve(live: Case, voltage: Floats | None = None, theta: Floats | None = None) -> OperatingPoint:
    """Solve an `energized` grid, from the stored voltages unless others are given. Check `converged` in the result.

    Reactive limits are not enforced, and taps and shunts keep their settings. Where the stored voltages lead to no
    solution, or to an abnormal one, a linear estimate is tried as well.
    """
    return _with_cautions(_attempt(live, voltage, theta))


def solve_within_limits(
    live: Case, reactive_limits: bool | None = None, voltage: Floats | None = None, theta: Floats | None = None
) -> OperatingPoint:
    """As `solve`, but a generator at a reactive limit gives up its voltage, until that passes its set point.

    Args:
        reactive_limits: Whether the limits of every "pv" bus hold, or of none. By default they hold at the buses that
            the file stores at a limit, so that a solved case keeps its solution.
    """
    if reactive_limits is False:
        return solve(live, voltage, theta)
    side, notes = limits.stored_at_limit(live)
    enforced = live.buses.kind == "pv" if reactive_limits else side != 0
    return solve_limited(live, side, enforced, voltage, theta, notes=[] if reactive_limits else notes)


def solve_limited(
    live: Case,
    side: Ints,
    enforced: Bools,
    voltage: Floats | None = None,
    theta: Floats | None = None,
    notes: Sequence[str] = (),
) -> OperatingPoint:
    """Solve with the reactive limits of the `enforced` buses, of which those with a `side` start at their limit."""
    point, rounds = _attempt(limits.held(live, side), voltage, theta), 0
    while point.converged:
        after: Ints = np.where(side == 0, enforced * limits.exceeded(live, point.generation), side)
        if (rounds := rounds + 1) <= _FREE_ROUNDS:
            after[side * limits.off_set_point(live, point.voltage, limits.SET_POINT_TOLERANCE) < 0] = 0
        if np.array_equal(after, side):
            point = replace(point, generation=limits.shared_within(live, point.generation, enforced))
            break
        side, earlier = after, point
        point = _attempt(limits.held(replace(live, notes=earlier.grid.notes), side), earlier.voltage, earlier.theta)
        point = replace(point, iterations=point.iterations + earlier.iterations)
    return _with_cautions(point, *limits.held_notes(live, side), *notes)


def _attempt(live: Case, voltage: Floats | None = None, theta: Floats | None = None) -> OperatingPoint:
    balance = BusBalance(live)
    if voltage is not None and theta is not None:
        return _newton(live, balance, voltage, theta)
    point = _newton(live, balance, *stored_voltages(live))
    if not point.converged or _abnormality(point):
        other = _newton(live, balance, *linear_estimate(live))
        if other.converged and not (point.converged and _abnormality(other)):
            note = "Started the power flow from a linear estimate, since the stored voltages led to no normal solution."
            return replace(other, grid=replace(live, notes=(*live.notes, note)))
    return point


def _voltage_if_solvable(live: Case) -> Floats | None:
    point = _attempt(live)
    return point.voltage if point.converged else None


def _newton(live: Case, balance: BusBalance, voltage: Floats, theta: Floats) -> OperatingPoint:
    voltage, theta = voltage.copy(), theta.copy()
    holding = live.buses.kind[live.generators.bus] != "pq"
    voltage[live.generators.bus[holding]] = live.generators.voltage[holding]
    iterations = 0
    with np.errstate(over="ignore", invalid="ignore"):
        while not (converged := balance.is_met(voltage, theta)) and iterations < MAX_ITERATIONS:
            if (better := balance.step(voltage, theta)) is None:
                break
            (voltage, theta), iterations = better, iterations + 1
    return OperatingPoint(
        grid=live,
        voltage=voltage,
        theta=theta,
        generation=_shared(live, balance.shortfall(voltage, theta) - balance.mismatch(voltage, theta)),
        load=balance.load(voltage),
        mismatch=np.abs(balance.mismatch(voltage, theta)),
        iterations=iterations,
        converged=converged,
    )


def _shared(live: Case, extra: Complexes) -> Complexes:
    """Unless the file's own tool has a rule, active power goes to the synchronous machines of a bus that has any."""
    generators, size = live.generators, len(live.buses)
    bus, rotating = generators.bus, generators.kind == "machine"

    def share(given: Floats, usual: Floats) -> Floats:
        weight = np.where(np.isnan(given), usual, given)
        weight = np.where(np.bincount(bus, weight, size)[bus] > 0, weight, usual)
        return weight / np.bincount(bus, weight, size)[bus]

    active = share(generators.p_share, generators.base_mva * (rotating | ~np.isin(bus, bus[rotating])))
    reactive = share(generators.q_share, generators.base_mva)
    return generators.power + extra.real[bus] * active + 1j * extra.imag[bus] * reactive


def _with_cautions(point: OperatingPoint, *notes: str) -> OperatingPoint:
    """Add to the grid's notes whatever makes a solution one that no real grid would run at."""
    if not point.converged:
        return point
    live = point.grid
    notes += (*dispatch_notes(live, point.generation.real), *limits.exceeded_notes(live, point.generation))
    if abnormality := _abnormality(point):
        notes += (f"The power flow may not be the grid's normal one: {abnormality}.",)
    return replace(point, grid=replace(live, notes=tuple(dict.fromkeys(live.notes + notes)))) if notes else point


def _abnormality(point: OperatingPoint) -> str:
    """The mark of a solution on the far side of a limit of voltage or of angle, if it has one."""
    branches, lowest = point.grid.branches, np.where(point.grid.buses.star, np.inf, point.voltage).argmin()
    if point.voltage[lowest] < LOW_VOLTAGE:
        return f"bus {point.grid.buses.name[lowest]} is at {point.voltage[lowest]:.0%} of its nominal voltage"
    across = abs(wrap(point.theta[branches.from_bus] - point.theta[branches.to_bus] - branches.shift))
    if across.max(initial=0) > np.pi / 2:
        return (
            f"there are {np.degrees(across.max()):.0f}° across branch {branch_name(point.grid, int(across.argmax()))}"
        )
    return ""


def _voltages_in(result: "xr.Dataset", live: Case) -> tuple[Floats, Floats]:
    if getattr(result, "attrs", {}).get("study") != "power-flow":
        raise InputError("power_flow must be a result of swingsim.power_flow.")
    row_of = {name: row for row, name in enumerate(result["node"].values.tolist())}
    try:
        rows = [row_of[name] for name in live.buses.name.tolist()]
    except KeyError as missing:
        raise InputError(f"power_flow is of another grid than {live.name}: it has no bus {missing.args[0]}.") from None
    return result["voltage"].values[rows], result["theta"].values[rows]
