"""Many runs at once, each of which is written as if it were alone.

Each run has a thread, but only one thread goes on at a time. A run that asks for a block of steps waits until a tile
of the kernel serves it together with others. No lane depends on another, so a result does not depend on its batch.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Generic, TypeVar

from swingsim._base.arrays import Floats
from swingsim._events.stage import Stage
from swingsim._integrate.ensemble.kernel.stages import Block, Request, StageKernel, stage_kernel
from swingsim._integrate.ensemble.kernel.tile import LANES

_Case = TypeVar("_Case")
_Result = TypeVar("_Result")

# A fault and the time after it use different kernels, and each should find a full tile waiting.
_RUNS_AT_ONCE = 2 * LANES


class _Abandoned(BaseException):
    """Ends a run whose batch has failed or was interrupted."""


class _Run(Generic[_Result]):
    """It has either a `request`, or has ended with a `result` or an `error`."""

    result: _Result

    def __init__(self, work: Callable[[], _Result]) -> None:
        self.request: tuple[StageKernel, Request] | None = None
        self.error: BaseException | None = None
        self._answer: Block | None = None
        self._its_turn, self._paused = threading.Semaphore(0), threading.Semaphore(0)
        self._thread = threading.Thread(target=copy_context().run, args=(self._whole, work), daemon=True)
        self._thread.start()

    def resume(self, answer: Block | None = None) -> None:
        """Let it go on until it asks again or ends."""
        self._answer, self.request = answer, None
        self._its_turn.release()
        self._paused.acquire()

    def abandon(self) -> None:
        self._answer, self.error = None, _Abandoned()
        self._its_turn.release()
        self._thread.join()

    def ask(self, kernel: StageKernel, parameters: Floats, state: Floats, *clock: float) -> Block:
        self.request = kernel, Request(parameters, state, *clock)
        self._paused.release()
        self._wait()
        answer, self._answer = self._answer, None
        assert answer is not None
        return answer

    def _wait(self) -> None:
        self._its_turn.acquire()
        if self.error is not None:
            raise self.error

    def _whole(self, work: Callable[[], _Result]) -> None:
        _current.set(self)
        try:
            self._wait()
            self.result = work()
        except BaseException as error:
            self.error = error
        self._paused.release()


_current: ContextVar[_Run | None] = ContextVar("run", default=None)


def run_together(
    run: Callable[[_Case], _Result], cases: Sequence[_Case], tick: Callable[[float], None]
) -> list[_Result]:
    """The result of each case, in order and on one core. `tick` counts the finished ones, and may raise to stop."""
    runs: list[_Run[_Result]] = []
    spare: list[Floats] = []
    waiting: dict[StageKernel, list[tuple[_Run[_Result], Request]]] = defaultdict(list)

    def resume(one: _Run[_Result], answer: Block | None = None) -> None:
        one.resume(answer)
        if one.error is not None:
            raise one.error
        if one.request is not None:
            waiting[one.request[0]].append((one, one.request[1]))
        tick(int(one.request is None))

    try:
        while (count := sum(map(len, waiting.values()))) or len(runs) < len(cases):
            if count < _RUNS_AT_ONCE and len(runs) < len(cases):
                runs.append(_Run(partial(run, cases[len(runs)])))
                resume(runs[-1])
                continue
            # Where no tile is full, the runs that are furthest behind go first, so that they can join the others.
            kernel = max(waiting, key=lambda kernel: len(waiting[kernel]))
            if len(waiting[kernel]) < LANES:
                kernel = min((own for own in waiting if waiting[own]), key=lambda own: waiting[own][0][1].time)
            tile, waiting[kernel] = waiting[kernel][:LANES], waiting[kernel][LANES:]
            for (one, _), block in zip(tile, kernel.advance([request for _, request in tile], spare), strict=True):
                resume(one, block)
    finally:
        for one in runs:
            one.abandon()
    return [one.result for one in runs]


def lane_for(stage: Stage, rtol: float, atol: float) -> Callable[..., Block] | None:
    """Within `run_together`, the function from a state and the times of a `Request` to the next block of steps."""
    if (run := _current.get()) is None or len(stage.systems) > 1:
        return None
    found = stage_kernel(stage.system, rtol, atol)
    return found and partial(run.ask, *found)
