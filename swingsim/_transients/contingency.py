"""A run that is made for its verdict alone, as one of many from the same state."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from swingsim._base.arrays import Bools, Floats
from swingsim._base.errors import InputError, SolverError
from swingsim._events.events import Event
from swingsim._events.schedule import Schedule
from swingsim._events.switchboard import Switchboard
from swingsim._integrate.integrate import integrate
from swingsim._integrate.solver import Solver
from swingsim._network.values import node_name
from swingsim._transients.frequencies import Frequencies
from swingsim._transients.separation import Separation
from swingsim._transients.verdict import LOST, judge, parted_nodes

FAILED = "failed"

LineName = tuple[str, str, str | None]
_Case = TypeVar("_Case")
_Result = TypeVar("_Result")


class ContingencyResult(NamedTuple):
    """A run ends where it loses synchronism, and then has no widest angle and no nadir."""

    verdict: str
    out_of_step: Bools
    separation_time: float = np.nan
    widest_angle: float = np.nan
    frequency_nadir: float = np.nan
    warnings: tuple[str, ...] = ()


def run_contingency(
    board: Switchboard, state: Floats, events: Sequence[Event], t_end: float, solver: Solver
) -> ContingencyResult:
    """Raises `SolverError` when the solver gives up."""
    theta = state[board.system.layout.theta]
    separation, frequencies = Separation(board, theta), Frequencies(board, 0.0, floor=0.0)
    warnings: dict[str, None] = {}
    for steps in integrate(Schedule(board, events, 0.0, t_end).stages(), state, solver):
        separation.see(steps)
        warnings |= dict.fromkeys(steps.stage.conditions[0].warnings)
        if separation.pole_slip is not None:
            return ContingencyResult(
                LOST, parted_nodes(separation), separation.pole_slip.time, warnings=tuple(warnings)
            )
        frequencies.see_nadir(steps)
    verdict = judge(separation, theta, steps, board.cell_angles(state))
    return ContingencyResult(
        verdict.name, verdict.out_of_step, np.nan, separation.widest, frequencies.nadir, tuple(warnings)
    )


def failed_contingency(board: Switchboard, error: SolverError) -> ContingencyResult:
    return ContingencyResult(FAILED, np.zeros(len(board.network.nodes), bool), warnings=(f"No verdict: {error}",))


def run_together(
    run: Callable[[_Case], _Result], cases: Sequence[_Case], tick: Callable[[float], None]
) -> list[_Result]:
    """The result of each case, in order and on one thread. `tick` counts the finished ones."""
    results = []
    for case in cases:
        results.append(run(case))
        tick(1)
    return results


def chosen(argument: str, value: object, every: Sequence[_Case]) -> list[_Case]:
    """What a user listed, or `every` for "all"."""
    if isinstance(value, str) and value == "all":
        return list(every)
    if value is None:
        return []
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise InputError(f'{argument} must be "all" or a list, not {value!r}.')
    return list(value)


def every_line(board: Switchboard) -> list[LineName]:
    """Only those that have a parallel one name their circuit."""
    branches = board.branches()
    count = Counter(frozenset(branch[:2]) for branch in branches)
    return [(start, end, circuit if count[frozenset((start, end))] > 1 else None) for start, end, circuit in branches]


def line_of(argument: str, line: object) -> LineName:
    """The ends and the circuit of a line that a user named."""
    if isinstance(line, str) or not isinstance(line, Sequence | np.ndarray) or len(line) not in (2, 3):
        raise InputError(
            f'{argument} must be two buses and perhaps a circuit, as in (5, 7) or (5, 7, "1"), not {line!r}.'
        )
    return node_name(line[0]), node_name(line[1]), None if len(line) == 2 or line[2] is None else node_name(line[2])


def place_of(argument: str, board: Switchboard, event: Event) -> int:
    """Where an event that a study made up acts. A refusal names the argument, since the user wrote no event."""
    try:
        return board.locate(event)
    except InputError as error:
        raise InputError(f"{argument}: {error}") from None
