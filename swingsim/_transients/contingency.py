"""A run that is made for its verdict alone, as one of many from the same state."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeGuard, TypeVar

import numpy as np

from swingsim._base.arrays import Bools, Floats
from swingsim._base.errors import InputError, SolverError, listing
from swingsim._base.tracing.iteration import leaves
from swingsim._events.events import Event
from swingsim._events.schedule import Schedule
from swingsim._events.switchboard import Switchboard
from swingsim._events.triggers import Protection
from swingsim._integrate.integrate import integrate
from swingsim._integrate.solver import Solver
from swingsim._integrate.steps import FRACTIONS, Steps
from swingsim._network.values import node_name
from swingsim._transients.frequencies import Frequencies
from swingsim._transients.verdict import LOST, Judge, parted_nodes

FAILED = "failed"
_STEPS_AND_STACK = 2**24
# Of the parameters of a stage: in its condition, in its system, in what is derived from them, and while they are made.
_COPIES = 6
# In seconds: the widest step, and the shortest block, into which `_coarsened` joins those of the solver.
_COARSE_STEP, _COARSE_BLOCK = 0.04, 0.5

LineName = tuple[str, str, str | None]
_Case = TypeVar("_Case")


class ContingencyResult(NamedTuple):
    """A run that loses synchronism, or cannot go on, ends there. It then has no widest angle and no nadir."""

    verdict: str
    out_of_step: Bools
    separation_time: float = np.nan
    widest_angle: float = np.nan
    frequency_nadir: float = np.nan
    warnings: tuple[str, ...] = ()


def run_contingency(
    board: Switchboard,
    state: Floats,
    events: Sequence[Event | Protection],
    t_end: float,
    solver: Solver,
    watch: Callable[[Steps], None] = lambda steps: None,
) -> ContingencyResult:
    """Each block before a slip goes to `watch`. Raises `SolverError` when the solver gives up without a verdict."""
    schedule, judge = Schedule(board, events, 0.0, t_end), Judge(board, state)
    separation, frequencies = judge.separation, Frequencies(board, 0.0, floor=0.0)

    def remarks() -> tuple[str, ...]:
        until = np.inf if separation.pole_slip is None else separation.pole_slip.time
        fired = [f"{event} at {event.time:.4g}" for event, _ in schedule.fired if event.time < until]
        return (*judge.warnings(), *[f"Triggers brought about: {listing(fired, 5)}."] * bool(fired))

    blocks = integrate(schedule.stages(), state, solver)
    try:
        for steps in _coarsened(blocks) if board.system.reduced else blocks:
            judge.update(steps)
            if separation.pole_slip is not None:
                return ContingencyResult(LOST, parted_nodes(separation), separation.pole_slip.time, warnings=remarks())
            frequencies.update_nadir(steps)
            watch(steps)
    except SolverError as error:
        judge.end(error)
        return ContingencyResult(*judge.verdict(), warnings=remarks())
    return ContingencyResult(*judge.verdict(), np.nan, separation.widest, frequencies.nadir, remarks())


def _coarsened(blocks: Iterator[Steps]) -> Iterator[Steps]:
    """A run of a grid in fewer steps and blocks, where its fastest controls make those far shorter than any swing.

    Judging a block takes a solution of the network for each step, which on a large grid would cost more than the run.
    """
    held: list[Steps] = []

    def joined() -> Iterator[Steps]:
        if held:
            times = np.append(held[0].times[0], np.concatenate([steps.times[1:] for steps in held]))
            whole = Steps(held[0].stage, times, np.concatenate([steps.states for steps in held]))
            held.clear()
            yield whole

    try:
        for steps in blocks:
            start, end = steps.times[[0, -1]]
            count = int(np.ceil((end - start) / _COARSE_STEP))
            # Just after an event the voltages move fast.
            fine = start - steps.stage.start > _COARSE_STEP and 0 < 4 * count < len(steps.states)
            if held and not (fine and steps.stage is held[0].stage):
                yield from joined()
            if not fine:
                yield steps
                continue
            times = np.linspace(start, end, count + 1)
            states = steps.at((times[:-1, None] + FRACTIONS * (end - start) / count).ravel()).state
            held.append(Steps(steps.stage, times, states.reshape(count, len(FRACTIONS), -1)))
            if end - held[0].times[0] > _COARSE_BLOCK:
                yield from joined()
    except SolverError:
        yield from joined()
        raise
    yield from joined()


def failed_contingency(board: Switchboard, error: SolverError) -> ContingencyResult:
    return ContingencyResult(FAILED, np.zeros(len(board.network.nodes), bool), warnings=(f"No verdict: {error}",))


def memory_of_run(board: Switchboard, events: Sequence[Event | Protection], t_end: float) -> float:
    """About how many bytes a run holds. On a reduced grid, most are in the matrices of each stage."""
    intact = {id(leaf) for leaf in leaves(board.system.parameters)}
    systems = [system for stage in islice(Schedule(board, events, 0.0, t_end).stages(), 3) for system in stage.systems]
    own = [
        np.asarray(leaf).nbytes for system in systems for leaf in leaves(system.parameters) if id(leaf) not in intact
    ]
    return _STEPS_AND_STACK + _COPIES * sum(own)


def is_list(value: object) -> TypeGuard[Iterable[Any]]:
    return isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0


def chosen(argument: str, value: object, every: Sequence[_Case]) -> list[_Case]:
    """What a user listed, or `every` for "all"."""
    if isinstance(value, str) and value == "all":
        return list(every)
    if value is None:
        return []
    if not is_list(value):
        raise InputError(f'{argument} must be "all" or a list, not {value!r}.')
    return list(value)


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
