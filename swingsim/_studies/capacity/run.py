"""How much load each state can carry."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import InputError, counted, listing
from swingsim._base.progress import progress
from swingsim._equilibria.branches import Branch, LoadCurve, trace_branch
from swingsim._equilibria.continuation import Point
from swingsim._equilibria.winding_cells.cohesion import EDGE
from swingsim._equilibria.winding_cells.jumps import jump_warnings
from swingsim._equilibria.winding_cells.search import CellSearch
from swingsim._equilibria.winding_cells.windings import winding_order
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._network.loading import loading_of
from swingsim._network.network import Network, require_network
from swingsim._results.dataset.loops import bus_winding_variables
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.states import theory_warnings
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._studies.options import Windings
from swingsim._studies.steady.run import checked_cells
from swingsim._systems.systems import system_of

# A cell costs a scan over the load here, so a search affords this much fewer than one for steady states.
_COST_OF_A_CELL = 10
# The share by which the frequency of a grid may depart before its protection acts.
_FREQUENCY_RANGE = 0.05

Path = list[Point]


def capacity(network: Network, *, windings: Windings | None = None, max_cells: int | None = None) -> xr.Dataset:
    """The range of load over which each state exists and is stable. The load is a factor on all powers.

    On a grid it is a factor on the loads and the generation, at the voltages that the model holds. The detailed
    model solves its power flow again at each load, and has the one branch of that.

    Each branch is followed by pseudo-arclength continuation, past the edge of the cohesive set, to its fold or its loss
    of stability. It starts at load 1 if it is stable there, else at no load, else at a load that a scan finds, so a
    branch that exists only above some load is found too.

    Args:
        network: The network.
        windings: The cells whose branches to follow, (branch, cycle). One without a stable state at any load gets NaN.
            By default cells are searched, and those with a branch are kept.
        max_cells: The budget of a search.

    Returns:
        By ``branch``: ``lower_limit`` and ``upper_limit``, why each ends, and the part that is cohesive. By ``branch``
        and ``point``: ``branch_load``, ``theta``, ``sync_frequency``, ``growth_rate`` and ``margin``.

    Example:
        >>> line = ss.Network(["a", "b"], [("a", "b")], power=[1, -1], coupling=2.5)
        >>> limits = ss.capacity(line)
        >>> limits["upper_limit"].values.round(6).tolist(), limits["upper_end"].values.tolist()
        ([2.5], ['fold'])
    """
    system, curve = system_of(require_network(network)), LoadCurve(network)
    if detailed := system.reduced and not curve.family.is_phase:
        if windings is not None:
            raise InputError(
                "the detailed model follows its power flow. For another, use grid.detailed(power_flow=...)."
            )
        windings = system.basis.winding(network.theta)[None]
    cells, budget = checked_cells(network, windings, max_cells)
    if budget is not None and max_cells is None:
        budget = max(3, budget // _COST_OF_A_CELL)
    if not curve.has_load:
        raise InputError(
            "there is no load to scale: the powers are zero or in proportion to the damping, so they drive no flow. "
            "Give some nodes a power."
        )
    branches, tried, warnings = _trace(network, curve, cells, budget)
    paths = [_path(branch) for branch in branches]
    variables = _limit_variables(network, branches, paths) | _path_variables(network, paths)
    on_buses = (_given_load_winding(path) for path in paths)
    variables |= bus_winding_variables(switchboard_of(network), "bus_winding", "branch", on_buses)
    complete = curve.family.is_phase and CellSearch(network).covers_box(tried)
    variables["complete"] = variable((), complete, "whether every cell that can hold a cohesive state was tried")
    warnings = ([] if detailed else theory_warnings(network)) + warnings
    warnings += _warnings(branches, paths, variables["sync_frequency"].values)
    warnings += [*loading_of(network).notes, *_off_nominal(network, variables["sync_frequency"].values)]
    warnings += jump_warnings(network, "a branch stalls where a line reaches the jump")
    warnings += [note for path in paths if path for note in curve.family.notes_at(path[-1].value)]
    settings = {"windings": None if detailed else cells, "max_cells": budget}
    return make_result("capacity", network, variables, settings=settings, warnings=warnings)


def _trace(
    network: Network, curve: LoadCurve, windings: Ints | None, budget: int | None
) -> tuple[list[Branch], list[Ints], list[str]]:
    """The branches to report, the cells tried, and any warning."""
    branches: list[Branch] = []

    def visit(winding: Ints) -> tuple[bool, float]:
        branches.append(branch := trace_branch(curve, winding))
        return branch.legs is not None, branch.margin

    if windings is not None:
        with progress("Branches", len(windings)) as advance:
            for winding in windings:
                visit(winding)
                advance(1)
        return branches, list(windings), []
    finished = CellSearch(network).run(visit, budget or 1)
    found = sorted((branch for branch in branches if branch.legs), key=lambda branch: winding_order(branch.winding))
    stopped = f"The search stopped at its budget of {counted(len(branches), 'cell')}. Raise max_cells to go on."
    return found, [branch.winding for branch in branches], [] if finished else [stopped]


def _path(branch: Branch) -> Path:
    """The points of a branch by rising load."""
    if branch.legs is None:
        return []
    down, up = branch.legs
    return down.points[:0:-1] + up.points


def _given_load_winding(path: Path) -> Ints | None:
    """That of the point of a branch whose load is nearest to 1."""
    point = min(path, key=lambda point: abs(point.value - 1), default=None)
    return point and point.winding


def _limit_variables(network: Network, branches: Sequence[Branch], paths: Sequence[Path]) -> dict[str, xr.Variable]:
    windings = np.array([branch.winding for branch in branches], np.int64).reshape(
        len(branches), len(system_of(network).basis)
    )
    variables = {"winding": variable(("branch", "cycle"), windings, "winding number")}
    loads = [[point.value for point in path] for path in paths]
    cohesive = [[point.value for point in path if point.margin > EDGE] for path in paths]
    # A branch that opens at no load is located a rounding error above it.
    loads, cohesive = (
        [[load * (load > 1e-6 * own[-1]) for load in own] for own in group] for group in (loads, cohesive)
    )
    for leg, (side, pick, word) in enumerate((("lower", min, "least"), ("upper", max, "greatest"))):
        ends = [branch.legs[leg].end if branch.legs else branch.absence for branch in branches]
        limits, inner = ([pick(own, default=np.nan) for own in group] for group in (loads, cohesive))
        variables |= {
            f"{side}_limit": variable("branch", np.array(limits, float), f"{word} load at which the state is stable"),
            f"{side}_end": text_variable("branch", ends, f"why the branch ends at its {side} limit"),
            f"cohesive_{side}_limit": variable(
                "branch", np.array(inner, float), f"{word} load at which it is cohesive"
            ),
        }
    return variables


def _path_variables(network: Network, paths: Sequence[Path]) -> dict[str, xr.Variable]:
    units, dims = units_of(network), ("branch", "point")
    shape = (len(paths), max(map(len, paths), default=0))
    load, frequency, rate, margin = np.full((4, *shape), np.nan)
    theta = np.full((*shape, len(network.nodes)), np.nan)
    for row, path in enumerate(paths):
        for column, point in enumerate(path):
            at, state = (row, column), point.state
            load[at], rate[at], margin[at] = point.value, point.spectrum.growth_rate, point.margin
            frequency[at] = point.sync_frequency
            theta[at] = state.theta - system_of(network).rotates * state.theta[0]
    return {
        "branch_load": variable(dims, load, "factor on all powers"),
        "theta": variable((*dims, "node"), theta, "angle", "rad"),
        "sync_frequency": variable(dims, frequency, "common frequency", units.frequency),
        "growth_rate": variable(dims, rate, "largest real part of a mode", units.rate),
        "margin": variable(dims, margin, "distance to the edge of the cohesive set, negative outside", "rad"),
    }


def _off_nominal(network: Network, frequency: Floats) -> list[str]:
    """No governor acts, so damping alone takes up what the losses and the loads leave of a grid's generation."""
    nominal = system_of(network).base_hz
    ends = [own[np.isfinite(own)][-1] / (2 * np.pi) for own in frequency if np.isfinite(own).any()]
    if nominal is None or abs(furthest := max(ends, key=abs, default=0.0)) < _FREQUENCY_RANGE * nominal:
        return []
    return [
        f"At the limit the frequency is {furthest:+.3g} Hz from nominal, since the generation no longer matches what "
        "the loads and the losses draw. No grid runs there, so read the limit as one of the angles alone."
    ]


def _warnings(branches: Sequence[Branch], paths: Sequence[Path], frequency: Floats) -> list[str]:
    concerned = {
        "The continuation of branch {} stalled, so its true limit lies beyond the one given.": [
            branch.legs is not None and any(leg.end == "stalled" for leg in branch.legs) for branch in branches
        ],
        "The stability of branch {} could not be established everywhere, so it may be lost before the limit given.": [
            any(point.spectrum.verdict == "unknown" for point in path) for path in paths
        ],
        "With no damping, the power that is left over accelerates all nodes together along branch {}. Its limits are "
        "those of keeping in step, and it has no common frequency.": [
            np.isnan(own[: len(path)]).any() for own, path in zip(frequency, paths, strict=True)
        ],
    }
    return [text.format(listing(np.flatnonzero(flags))) for text, flags in concerned.items() if any(flags)]
