"""The engine of the phase model on a CPU."""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from swingsim._base.arrays import Ints
from swingsim._base.limits import require_memory
from swingsim._integrate.ensemble import tableaus
from swingsim._integrate.ensemble.engine import Engine
from swingsim._integrate.ensemble.kernel import custom, tables
from swingsim._integrate.ensemble.kernel.programs import Words, program
from swingsim._integrate.ensemble.kernel.tile import CELL, LANES, SIZE, Batch, Method, Work, aligned_rows
from swingsim._integrate.ensemble.kernel.vectors import SINE_ERRORS
from swingsim._integrate.ensemble.runs import Runs
from swingsim._integrate.ensemble.step_limit import explicit_pair, longest_step
from swingsim._network.coupling import CouplingLaw, CustomLaw
from swingsim._systems.phase import PhaseSystem

_BLOCK_ENTRIES = 2**19
_SECONDS_BETWEEN_TICKS = 0.05


class NativeEngine(Engine):
    system: PhaseSystem

    def __init__(self, system: PhaseSystem, t_max: float, watch: bool, rtol: float, atol: float, method: str) -> None:
        order, scales = tables.node_order(system.parameters), system.scales
        rows = np.append(order, system.layout.nodes + order[system.has_frequency[order]])
        super().__init__(system, t_max, watch, rtol, atol, method, rows)
        implicit, self._local = method == "implicit", threading.local()
        self._form = "by_node" if implicit else tables.cheapest_form(system.parameters)
        if isinstance(system.law, CustomLaw):
            self._form = "by_arc"
        self._model = model = tables.lay_out(system.parameters, self._form)
        self._pattern = tables.elimination(model) if implicit else tables.NO_PATTERN
        self.block_size = LANES * max(1, min(_BLOCK_ENTRIES // model.nodes, 2**15) // LANES)
        self.step_cost = 1e-9 * (15 + 4 * model.size + (5 if self._form == "by_arc" else 0.8) * len(model.target))
        if implicit:
            self._tableau = tableaus.RODAS
            fill = self._pattern.upper - self._pattern.lower
            self.step_cost = 2.5 * self.step_cost + 1e-9 * (2 * self._pattern.entries + 0.3 * fill @ fill)
        else:
            self._tableau = explicit_pair(scales)
            self.longest_step = longest_step(self._tableau, scales)

    @staticmethod
    def serves(law: CouplingLaw, method: str) -> bool:
        slopes = {False, method == "implicit"}
        return not isinstance(law, CustomLaw) or all(custom.translates(law.operations(slope=one)) for one in slopes)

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
            program("kernel.kernel")([*self._parts(), Words(batch)])
        return Runs(state, clock[0], clock[1], clock[2], clock[3], clock[4:CELL] if self.watch else None, *clock[CELL:])

    def call(self, other: Callable[..., None], own: Sequence[object]) -> None:
        """Run another `program` on this thread's tile, which has no batch, and on its `own` named tuple."""
        other(self._parts(), own)

    def _parts(self) -> list[Words]:
        """All of a `Tile` but its batch. Each thread has its own work."""
        if not hasattr(self._local, "parts"):
            self._local.parts = [Words(part) for part in (self._model, self._pattern, self._method, self._work())]
        return self._local.parts

    @cached_property
    def _method(self) -> Method:
        if self.method == "implicit":
            require_memory(8.0 * LANES * self._pattern.entries, "the implicit method", 'Use the method "explicit".')
            attempt = program("rosenbrock.rodas", self.system.law)
        else:
            attempt = program("steppers.nystrom" if self._tableau is tableaus.NYSTROM else "steppers.tsitouras")
        terms = next((terms for terms, error in SINE_ERRORS.items() if 250 * error <= self.rtol + self.atol), 9)
        if self._form == "by_arc":
            force = program("forces.by_arc", self.system.law)
        elif self._form == "by_line":
            force = program("forces.by_line", terms)
        else:
            force = program("forces.by_node", terms, bool(self._model.across.any()))
        ends = tables.node_rows(self.system.parameters).take(self.system.watched_pairs)
        return Method(
            force=force,
            attempt=attempt,
            watch=program("peaks.peaks", self.method == "implicit") if self.watch else force,
            watching=self.watch,
            watched=self.system.watched_nodes[self.order].astype(float),
            pairs=len(ends[0]),
            ends=ends,
            tableau=tableaus.padded(self._tableau),
            weight=self.error_weights()[self.rows],
            probe=self.probe(),
            cell_weights=self.cell_weights,
            anchored=not self.system.rotates,
            rate=self.system.scales.rate,
            longest_step=float(self.longest_step),
            t_max=float(self.t_max),
        )

    def _work(self) -> Work:
        model, rows = self._model, self._model.total + 1
        lengths = {"slopes": tableaus.STAGES * (model.size | 1), "factors": self._pattern.entries, "clock": SIZE + 2}
        lengths["sine"] = max(rows, model.lines * (self._form == "by_line"))
        # An odd length keeps the arrays from competing for the same lines of the cache.
        ends = np.cumsum([lengths.get(name, rows) | 1 for name in Work._fields]).tolist()
        memory = aligned_rows(ends[-1])
        work = Work._make(memory[start:end] for start, end in zip([0, *ends], ends, strict=False))
        fixed, theta = slice(model.size, model.total), self.system.network.theta[self.system.fixed, None]
        work.state[fixed] = work.stage[fixed] = theta
        work.sine[fixed], work.cosine[fixed] = np.sin(theta), np.cos(theta)
        return work
