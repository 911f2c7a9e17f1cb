"""The runs of a screening, in blocks that go to threads or to a cluster, and into a store."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, SolverError
from swingsim._base.progress import progress
from swingsim._events.schedule import Schedule
from swingsim._events.switchboard import Switchboard
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._integrate.batches import run_together
from swingsim._integrate.solver import Solver, tolerances
from swingsim._integrate.steps import FRACTIONS, Steps
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._sampling.workers import Advance, PerProcess, Span, Task, Workers
from swingsim._studies.screening.contingencies import Contingency
from swingsim._studies.screening.criteria.limits import CRITERIA, Criteria
from swingsim._studies.screening.criteria.monitor import Measurement, Monitor
from swingsim._transients.contingency import ContingencyResult, failed_contingency, run_contingency

# Enough to place an angle within a hundredth of a degree.
TOLERANCE = 1e-6
# Enough runs to keep the lanes of the kernel full, and few enough to lose when a study is interrupted.
_BLOCK, _MANY_STATES = 256, 2000

Block = tuple[int, int, xr.Dataset]
_Run = tuple[ContingencyResult, list[Measurement]]


class Batch(NamedTuple):
    """What all runs share."""

    board: PerProcess[Switchboard]
    state: Floats
    t_end: float
    solver: Solver
    criteria: Criteria

    @staticmethod
    def on(board: Switchboard, state: Floats, t_end: float, solver: Solver, criteria: Criteria) -> "Batch":
        return Batch(PerProcess(partial(switchboard_of, board.network), board), state, t_end, solver, criteria)

    def at_rest(self) -> dict[str, Measurement]:
        """The measures of a long run in which nothing happens. It takes no integration."""
        stage = next(Schedule(self.board.get(), [], 0.0, self.t_end).stages())
        monitor = self._monitor()
        monitor.update(Steps(stage, np.array([0.0, self.t_end]), np.tile(self.state, (1, len(FRACTIONS), 1))))
        return dict(zip(CRITERIA, monitor.measurements(), strict=True))

    def run_all(
        self, cases: Sequence[Contingency], team: Workers, stored: Iterable[Block], keep: Callable[..., None]
    ) -> xr.Dataset:
        """A row for each case, in their order. Each new block goes to `keep`."""
        blocks = list(stored)
        edges = [0, *(edge for start, stop, _ in blocks for edge in (start, stop)), len(cases)]
        missing = [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]

        def task_for(span: Span) -> Task[Block]:
            return partial(self._block, span, cases[slice(*span)])

        def report(block: Block) -> None:
            keep(*block)
            blocks.append(block)

        with progress("Screening", len(cases)) as advance:
            advance(sum(stop - start for start, stop, _ in blocks))
            team.in_blocks(task_for, missing, _BLOCK // (4 if len(self.state) > _MANY_STATES else 1), report, advance)
        return xr.concat([rows for *_, rows in sorted(blocks, key=lambda block: block[0])], "contingency")

    def _block(self, span: Span, cases: Sequence[Contingency], tick: Advance) -> Block:
        return *span, _rows(self.board.get(), run_together(self._run, cases, tick))

    def _run(self, case: Contingency) -> _Run:
        board, monitor = self.board.get(), self._monitor()
        try:
            result = run_contingency(board, self.state, case.events, self.t_end, self.solver, monitor.update)
        except SolverError as error:
            result = failed_contingency(board, error)
        except InputError as error:
            raise InputError(f"after the {case.name}, {error}") from None
        return result, [Measurement()] * len(CRITERIA) if np.isnan(result.widest_angle) else monitor.measurements()

    def _monitor(self) -> Monitor:
        return Monitor(self.board.get(), self.criteria, self.t_end, max(tolerances(self.solver, TOLERANCE)))


def _rows(board: Switchboard, runs: list[_Run]) -> xr.Dataset:
    units, dim, by_criterion = units_of(board.network), "contingency", ("contingency", "criterion")
    verdicts, apart, parted, widest, nadir, remarks = zip(*(result for result, _ in runs), strict=True)
    values, places = ([[own[column] for own in measured] for _, measured in runs] for column in range(2))
    return xr.Dataset(
        {
            "verdict": text_variable(dim, verdicts, "what the run came to"),
            "separation_time": variable(dim, list(parted), "time at which synchronism was lost", units.time),
            "widest_angle": variable(dim, list(widest), "widest angle of a run that stayed in step", "rad"),
            "frequency_nadir": variable(dim, list(nadir), "lowest frequency of such a run", units.frequency),
            "out_of_step": variable((dim, "node"), np.array(apart), "whether the node broke away"),
            "remark": text_variable(dim, [" ".join(own) for own in remarks], "what else to know of the run"),
            "measure": variable(by_criterion, np.array(values, float), "worst value, in the criterion's unit"),
            "worst_place": text_variable(by_criterion, places, "where that value was"),
        }
    )
