"""Run the blocks of a study on this machine's cores, or on a Dask cluster."""

import logging
import secrets
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from contextlib import closing, contextmanager, suppress
from functools import cache, partial
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar, Union

import numpy as np
from threadpoolctl import ThreadpoolController

from swingsim._attractors.mapper import AttractorMapper
from swingsim._attractors.outcomes import Tally
from swingsim._base.arguments import integer
from swingsim._base.errors import InputError, SolverError, warn
from swingsim._base.limits import require_memory, usable_cores, usable_memory
from swingsim._base.version import __version__
from swingsim._sampling.samplers import Sampler

if TYPE_CHECKING:
    from distributed import Client

Span = tuple[int, int]
Scheduler: TypeAlias = Union[str, "Client"]
Advance = Callable[[float], None]
Value = TypeVar("Value")
# The work on one block. It calls its argument with the number of items that it has just finished, which may be 0.
# That call moves the progress bar, and ends the task if the study was interrupted.
Task: TypeAlias = Callable[[Advance], Value]


class ClusterError(SolverError):
    """The fault is the cluster's, and not that of the work, which may succeed when it is resumed."""


class Workers(ABC):
    @abstractmethod
    def in_blocks(
        self,
        task_for: Callable[[Span], Task[Value]],
        spans: list[Span],
        largest: int,
        report: Callable[[Value], None],
        advance: Advance,
    ) -> None:
        """Cut `spans` into blocks of at most `largest` items, and run the task of each. A cluster pickles the tasks.

        Each result goes to `report`, in the calling thread and in the order in which they finish.
        """

    def run(
        self,
        mapper: AttractorMapper,
        sampler: Sampler,
        spans: list[Span],
        report: Callable[[Tally], None],
        advance: Advance,
    ) -> None:
        """Classify the samples of `spans`."""
        shared = PerProcess(partial(type(mapper), mapper.job), mapper, mapper.job.token)

        def task_for(span: Span) -> Task[Tally]:
            return partial(_classified, shared, sampler.part(*span), span)

        self.in_blocks(task_for, spans, mapper.engine.block_size, report, advance)


class PerProcess(Generic[Value]):
    """Something costly that tasks share. Only `make` is pickled, and a Dask worker calls it once for each `token`."""

    def __init__(self, make: Callable[[], Value], made: Value | None = None, token: str | None = None) -> None:
        self._make, self._made, self._token = make, made, token or secrets.token_hex()

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return PerProcess, (self._make, None, self._token)

    def get(self) -> Value:
        if self._made is not None:
            return self._made
        with _made_lock:
            if self._token not in _made_here:
                for old in list(_made_here)[:-3]:
                    del _made_here[old]
                _made_here[self._token] = self._make()
            return _made_here[self._token]


_made_here: dict[str, Any] = {}
_made_lock = threading.Lock()


def _classified(mapper: PerProcess[AttractorMapper], sampler: Sampler, span: Span, tick: Advance) -> Tally:
    return mapper.get().classify(span[0], sampler.states(*span), tick)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices of an ensemble are small, and on those the threads of BLAS only wait for each other."""
    with _thread_pools().limit(limits=1):
        yield


# Finding the libraries takes milliseconds. Those of numpy and scipy are loaded by now.
_thread_pools = cache(ThreadpoolController)


@contextmanager
def open_workers(workers: int | None, scheduler: Scheduler | None, item_bytes: float = 0.0) -> Iterator[Workers]:
    """Threads, or the cluster of `scheduler`, which is an address or a `Client`.

    Where each item of a block holds `item_bytes` while it runs, threads take no more at once than fit in memory.
    """
    if scheduler is None:
        count = usable_cores() if workers is None else integer("workers", workers, at_least=1)
        require_memory(item_bytes, "each run of this study", "Use a smaller model, or a machine with more memory.")
        fitting = max(1, int(usable_memory() / item_bytes)) if item_bytes else sys.maxsize
        with one_blas_thread():
            yield _Threads(min(count, fitting), max(1, fitting // count))
    else:
        with open_cluster(workers, scheduler) as cluster:
            yield cluster


@contextmanager
def open_cluster(workers: object, scheduler: Scheduler) -> Iterator["_Cluster"]:
    if workers is not None:
        raise InputError("a cluster brings its own workers, so give either workers or scheduler.")
    if hasattr(scheduler, "submit") and hasattr(scheduler, "nthreads"):
        yield _Cluster(scheduler)
    else:
        with _without_dask_logs(), _connect(scheduler) as client:
            yield _Cluster(client)


def blocks(spans: list[Span], largest: int, workers: int) -> Iterator[Span]:
    """Cut `spans` into blocks of about equal size, as many as make whole rounds of the workers."""
    total = sum(stop - start for start, stop in spans)
    count = workers * -(-total // (largest * workers))
    size = max(-(-total // max(count, 1)), min(largest, 256) // 16)
    for start, stop in spans:
        for first in range(start, stop, size):
            yield first, min(first + size, stop)


class _Abandoned(Exception):
    """Ends a worker's block when the study has been interrupted."""


class _Threads(Workers):
    def __init__(self, count: int, largest: int) -> None:
        self._count, self._largest = count, largest

    def in_blocks(
        self,
        task_for: Callable[[Span], Task[Value]],
        spans: list[Span],
        largest: int,
        report: Callable[[Value], None],
        advance: Advance,
    ) -> None:
        stopped = threading.Event()

        def tick(finished: float) -> None:
            if stopped.is_set():
                raise _Abandoned
            advance(finished)

        waiting = map(task_for, blocks(spans, min(largest, self._largest), self._count))
        running: set[futures.Future[Value]] = set()
        with futures.ThreadPoolExecutor(self._count, "swingsim") as pool:
            try:
                while running := running | {
                    pool.submit(task, tick) for task in islice(waiting, self._count + 1 - len(running))
                }:
                    done, running = futures.wait(running, timeout=0.5, return_when=futures.FIRST_COMPLETED)
                    for future in done:
                        report(future.result())
            finally:
                stopped.set()
                pool.shutdown(cancel_futures=True)


class _Cluster(Workers):
    """Each task carries all that it needs, so Dask can give the tasks of a lost worker to another."""

    def __init__(self, client: Any) -> None:
        self.client = client

    def threads(self) -> int:
        with _failures_named():
            return self._threads()

    def in_blocks(
        self,
        task_for: Callable[[Span], Task[Value]],
        spans: list[Span],
        largest: int,
        report: Callable[[Value], None],
        advance: Advance,
    ) -> None:
        waiting = blocks(spans, largest, 4 * max(self.threads(), 4))
        with closing(self.completed(partial(_counted, task_for(span), span) for span in waiting)) as results:
            for result, count in results:
                report(result)
                advance(count)

    def completed(self, tasks: Iterator[Callable[[], Value]]) -> Generator[Value, None, None]:
        """The results as they come. Only a few tasks for each thread are made and sent ahead."""
        from distributed import as_completed

        if not self.threads():
            warn("the Dask scheduler has no workers yet. The study waits for them.")
        client = self.client
        running: set[Any] = set()
        finished = as_completed(loop=client.loop)
        try:
            while True:
                # The cluster may have grown since the last look.
                for task in islice(tasks, max(0, 2 * max(self.threads(), 4) - len(running))):
                    with _failures_named():
                        future = client.submit(
                            partial(_remote, __version__, task), key=f"swingsim-{secrets.token_hex()}"
                        )
                    running.add(future)
                    finished.add(future)
                with _failures_named():
                    if (future := next(finished, None)) is None:
                        break
                    result = future.result()
                running.discard(future)
                yield result
        finally:
            if running and client.status == "running":
                with suppress(OSError):
                    client.cancel(list(running))

    def _threads(self) -> int:
        return int(np.sum(list(self.client.nthreads().values())))


@contextmanager
def _failures_named() -> Iterator[None]:
    """Which error Dask raises for a lost scheduler depends on the call that finds it gone."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    try:
        yield
    except KilledWorker as error:
        raise ClusterError(
            f"a part of the study ended several Dask workers in a row, perhaps for lack of memory: {error}"
        ) from None
    except (OSError, futures.CancelledError, ClosedClientError) as error:
        cause = str(getattr(error, "reason", None) or error).partition("\n")[0]
        raise ClusterError(
            f"the Dask cluster was lost, or cancelled the study ({cause}). A .zarr store keeps the finished parts, "
            "and --resume continues it."
        ) from None


def _remote(version: str, task: Callable[[], Value]) -> Value:
    if version != __version__:
        raise InputError(f"a Dask worker has swingsim {__version__}, and this study needs {version}.")
    return task()


def _counted(task: Task[Value], span: Span) -> tuple[Value, int]:
    return task(lambda finished: None), span[1] - span[0]


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Our own client's troubles reach the user as one error, and not as Dask's tracebacks."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    with suppress(ImportError):
        import distributed  # noqa: F401  (it sets the levels as it loads)
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _connect(address: object) -> Any:
    if not isinstance(address, str):
        raise InputError(f"scheduler must be the address of a Dask scheduler, or a Client, not {address!r}.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask. Install swingsim with its "cluster" extra.') from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f'no Dask scheduler answers at "{address}": {error}') from None
