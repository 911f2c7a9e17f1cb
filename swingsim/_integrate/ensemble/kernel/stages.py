"""Blocks of steps for runs that are each in a stage of their own, as in a screening."""

import threading
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary, finalize

import numpy as np

from swingsim._base.arrays import Floats
from swingsim._base.tracing.iteration import leaves
from swingsim._integrate.ensemble import tableaus
from swingsim._integrate.ensemble.kernel import general, tables
from swingsim._integrate.ensemble.kernel.engine import allocate, work_rows
from swingsim._integrate.ensemble.kernel.programs import Words, program
from swingsim._integrate.ensemble.kernel.tile import LANES, STEP, TIME, Method, Record, aligned_rows
from swingsim._systems.system import System

# Beyond so many values for each lane, a tile would wait for its memory, and single runs are as fast.
_MOST_VALUES = 2**16
_ENTRIES_IN_A_BLOCK = 2**18


class Request(NamedTuple):
    """A run that is to go on from `state` at `time`, with a first step of `width`."""

    parameters: Floats  # those that are its own
    state: Floats
    time: float
    end: float
    width: float
    widest: float


class Block(NamedTuple):
    width: float  # of the next step
    times: Floats  # (step,): where each ended
    states: Floats  # (step, point, state)


class StageKernel:
    """The code for all stages that differ from an intact system in the same parameters. Threads may share it."""

    def __init__(self, intact: System, own: dict[int, np.ndarray], rtol: float, atol: float) -> None:
        layout = intact.layout
        self._model = model = general.first_order_model(layout.scale, 0, 0, 0)
        self._code = general.translated_rates(
            intact, model, np.arange(layout.size), layout.default, min(rtol, atol), own
        )[0]
        self.attempts = int(np.clip(_ENTRIES_IN_A_BLOCK // (4 * layout.size), 16, 256))
        # The squared errors are summed, which asks at least as much as a single run does of its largest error.
        method = {
            "attempt": program("steppers.tsitouras"),
            "tableau": tableaus.padded(tableaus.TSITOURAS + tableaus.TSITOURAS_QUARTERS),
            "weight": ((rtol + atol) * layout.scale) ** -2,
            "probe": np.zeros(layout.size),
        }
        self._method = Words(
            tuple((dict.fromkeys(Method._fields, 0) | method | general.generated_programs(self._code)).values())
        )
        self._local = threading.local()

    def advance(self, requests: Sequence[Request], spare: list[Floats]) -> list[Block]:
        """For at most `LANES` runs. A spare lane repeats the first, and has nothing left to do.

        The memory of a block goes to `spare` when the block is dropped.
        """
        if not hasattr(local := self._local, "work"):
            local.work = allocate(
                work_rows(self._model, tables.NO_PATTERN, **general.signal_rows(self._model, self._code))
            )
            self._code.fill_constants(general.memory_of(local.work))
        size, work, limits = self._model.size, local.work, aligned_rows(2)
        lanes = [*requests, *[requests[0]._replace(end=requests[0].time)] * (LANES - len(requests))]
        _, states, work.clock[TIME], limits[0], work.clock[STEP], limits[1] = zip(*lanes, strict=True)
        times, points, rows = np.empty((LANES, self.attempts + 1)), [], 4 * self.attempts + 1
        for lane, state in enumerate(states):
            # Large arrays begin on a new page, and the lanes would then compete for the same lines of the cache.
            points.append(_recycled(spare, rows * size + 24 * LANES)[24 * lane :][: rows * size].reshape(rows, size))
            points[-1][0] = state
        addresses = (
            np.array([one.ctypes.data for one in arrays])
            for arrays in ([one.parameters for one in lanes], points, times)
        )
        own = Record._make([self.attempts, len(lanes[0].parameters), *addresses, limits])
        first = own.times.copy()
        program("recording.record")([Words(self._model), Words(()), self._method, Words(work)], own)
        counts = (own.times - first) // 8
        return [
            Block(float(work.clock[STEP, lane]), times[lane, : counts[lane]], _by_step(points[lane], counts[lane]))
            for lane in range(len(requests))
        ]


_kernels: WeakKeyDictionary[System, dict[object, StageKernel | None]] = WeakKeyDictionary()


def stage_kernel(system: System, rtol: float, atol: float) -> tuple[StageKernel, Floats] | None:
    """The kernel for a system that events have changed, and the values for its lane. None if there is no such."""
    intact = system.intact or system
    now, before = leaves(system.parameters), leaves(intact.parameters)
    if len(now) != len(before):
        return None
    own = {
        k: np.asarray(x)
        for k, (x, y) in enumerate(zip(now, before, strict=True))
        if not (x is y or np.array_equal(x, y))
    }
    halves = [half for x in own.values() for half in ((x.real, x.imag) if np.iscomplexobj(x) else (x,))]
    if sum(half.size for half in halves) > _MOST_VALUES or any(x.dtype.kind == "i" for x in own.values()):
        return None
    known = _kernels.setdefault(intact, {})
    if (key := (*((k, x.shape, x.dtype) for k, x in own.items()), rtol, atol)) not in known:
        try:
            known[key] = StageKernel(intact, own, rtol, atol)
        except NotImplementedError:
            known[key] = None
    if (kernel := known[key]) is None:
        return None
    return kernel, np.concatenate([np.zeros(0), *(half.ravel() for half in halves)])


def _recycled(spare: list[Floats], size: int) -> Floats:
    """An empty array, in the memory of one that nothing uses any more. Fresh memory costs more than the steps do."""
    memory = spare.pop() if spare and len(spare[-1]) == size else np.empty(size)
    array = np.frombuffer(memory.data)
    finalize(array, spare.append, memory)
    return array


def _by_step(points: Floats, count: int) -> Floats:
    """The last point of a step is the first of the next."""
    row, entry = points.strides
    return np.lib.stride_tricks.as_strided(points, (count, 5, points.shape[1]), (4 * row, row, entry))
