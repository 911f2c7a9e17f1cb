"""What the engines on the kernel share: the tiles of each thread, and the call that advances them."""

import threading
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from swingsim._base.arrays import Ints
from swingsim._base.limits import require_memory
from swingsim._integrate.ensemble import tableaus
from swingsim._integrate.ensemble.engine import Engine
from swingsim._integrate.ensemble.kernel.programs import Words, program
from swingsim._integrate.ensemble.kernel.tile import (
    CELL,
    LANES,
    SIZE,
    Batch,
    Method,
    Model,
    Pattern,
    Work,
    aligned_rows,
)
from swingsim._integrate.ensemble.runs import Runs

_SECONDS_BETWEEN_TICKS = 0.05
NO_CALLS = np.zeros(1, np.int64)


class KernelEngine(Engine):
    _model: Model
    _pattern: Pattern
    _tableau: tableaus.Tableau

    def advance(self, runs: Runs, which: Ints, steps: int, tick: Callable[[], None]) -> Runs:
        count = len(which)
        old_clock = np.empty((CELL, len(runs.time)))
        old_state = np.ascontiguousarray(runs.state)
        old_clock[:4], old_clock[4:] = runs[1:5], 0.0 if runs.peaks is None else runs.peaks
        state, clock = (np.empty(rows * count + LANES)[:-LANES].reshape(rows, count) for rows in (len(self.rows), SIZE))
        # Spare lanes repeat a run, which keeps their arithmetic as fast as the others'.
        padded = np.append(which, np.repeat(which[-1:], -count % LANES))
        width = LANES * int(1 + _SECONDS_BETWEEN_TICKS / (self.step_cost * (steps + 1) * LANES))
        for last in range(len(padded), 0, -width):
            tick()
            old = (padded, len(runs.time), old_state, old_clock)
            batch = Batch(steps, max(last - width, 0), last, *old, count, state, clock)
            self._run(program("kernel.kernel"), [*self._parts_for(steps), Words(batch)], ())
        return Runs(state, clock[0], clock[1], clock[2], clock[3], clock[4:CELL] if self.watch else None, *clock[CELL:])

    def call(self, other: Callable[..., None], own: Sequence[object]) -> None:
        """Run another `program` on this thread's tile, which has no batch, and on its `own` named tuple."""
        self._run(other, self._parts(), own)

    def _run(self, code: Callable[..., None], parts: list[Words], own: Sequence[object]) -> None:
        code(parts, own)

    @cached_property
    def _local(self) -> threading.local:
        return threading.local()

    def _parts(self) -> list[Words]:
        """All of a `Tile` but its batch. Each thread has its own work."""
        if not hasattr(local := self._local, "parts"):
            local.parts = [Words(part) for part in (self._model, self._pattern, self._method, self._work())]
        return local.parts

    def _parts_for(self, steps: int) -> list[Words]:
        return self._parts()

    @abstractmethod
    def _programs(self) -> dict[str, object]:
        """The fields of `Method` that say how the rates are found."""

    @cached_property
    def _method(self) -> Method:
        implicit, model, fixed = self.method == "implicit", self._model, np.flatnonzero(self.system.fixed)
        require_memory(8.0 * LANES * self._pattern.entries, "the implicit method", 'Use the method "explicit".')
        own, row = self._programs(), np.empty(self.system.layout.nodes, np.int64)
        row[self.order], row[fixed] = np.arange(model.angles), model.size + np.arange(len(fixed))
        ends = row.take(self.system.watched_pairs) if self.watch else np.zeros((2, 0), np.int64)
        shared = {
            "watch": program("peaks.peaks", implicit) if self.watch else own["force"],
            "watching": self.watch,
            "watched": self.system.watched_nodes[self.order].astype(float),
            "pairs": len(ends[0]),
            "ends": ends,
            "shifts": self.pair_shifts() if self.watch else 0,
            "tableau": tableaus.padded(self._tableau),
            "weight": self.error_weights()[self.rows],
            "residual_weight": self.residual_weights()[self.rows],
            "probe": np.pad(self.probe(), (0, model.nodes - model.angles)),
            "anchored": not self.system.rotates,
            "rate": self.system.scales.rate,
            "longest_step": float(self.longest_step),
            "t_max": float(self.t_max),
        }
        return Method._make(map((shared | own).__getitem__, Method._fields))

    def _work(self, precision: type = np.float64, **lengths: int) -> Work:
        model = self._model
        work = allocate(work_rows(model, self._pattern, **lengths), precision)
        fixed, theta = slice(model.size, model.total), self.system.network.theta[self.system.fixed, None]
        work.state[fixed] = work.stage[fixed] = theta
        work.sine[fixed], work.cosine[fixed] = np.sin(theta), np.cos(theta)
        return work


def work_rows(model: Model, pattern: Pattern, **lengths: int) -> dict[str, slice]:
    """Where each array of `Work` lies in its memory."""
    lengths = {"slopes": tableaus.STAGES * (model.size | 1), "factors": pattern.entries, "clock": SIZE + 2} | lengths
    # An odd length keeps the arrays from competing for the same lines of the cache.
    ends = np.cumsum([lengths.get(name, model.total + 1) | 1 for name in Work._fields]).tolist()
    return {name: slice(start, end) for name, start, end in zip(Work._fields, [0, *ends], ends, strict=False)}


def allocate(rows: dict[str, slice], precision: type = np.float64) -> Work:
    memory = aligned_rows(rows["factors"].stop, precision)
    return Work._make(memory[own] for own in rows.values())
