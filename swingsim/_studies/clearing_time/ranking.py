"""The critical clearing times of many faults, from the shortest up."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from swingsim._base.errors import SolverError
from swingsim._base.progress import progress
from swingsim._events.switchboard import Switchboard
from swingsim._grid.case.checks import note_on
from swingsim._integrate.batches import run_together
from swingsim._results.dataset.variables import text_variable, variable
from swingsim._sampling.workers import Advance, Span, Workers
from swingsim._studies.clearing_time.search import (
    COLLAPSES,
    LATE,
    SECOND_BOUNDARY,
    SPLITS,
    ClearedFault,
    Trials,
    boundary_variables,
    bracket_of,
    search_warnings,
)
from swingsim._transients.contingency import FAILED, ContingencyResult

Variables = dict[str, xr.Variable]
# Makes a run for each of some durations.
Each = Callable[[Callable[[float], ContingencyResult], list[float]], list[ContingencyResult]]
_BLOCK = 64


def ranked_variables(
    board: Switchboard,
    cases: list[ClearedFault],
    search: Callable[[Switchboard, ClearedFault, Each], Trials],
    t_end: float,
    team: Workers,
) -> tuple[Variables, list[str]]:
    """The variables along ``contingency``, and the warnings. A search that failed ranks first."""

    def searched(index: int) -> tuple[float, int, Variables]:
        case = cases[index]
        try:
            # A switchboard remembers its last few conditions, so each search gets its own.
            trials = search(copy.copy(board), case, lambda run, durations: list(map(run, durations)))
            own, remarks = boundary_variables(board.network, trials), search_warnings(trials, case.fault.time, t_end)
        except SolverError as error:
            trials, remarks = {}, [f"No clearing time: {error}"]
            own = boundary_variables(board.network, trials)
            own["status"] = text_variable((), FAILED, own["status"].attrs["long_name"])
        return (
            float(np.nan_to_num(bracket_of(trials)[0], nan=-1.0 if trials else -2.0)),
            index,
            own
            | {
                "contingency": text_variable((), str(case), "the fault in words"),
                "fault_bus": text_variable((), case.bus, "bus at the fault, or from which its position counts"),
                "runs": variable((), len(trials), "number of runs"),
                "remark": text_variable((), " ".join(dict.fromkeys(remarks)), "what else to know of the search"),
            },
        )

    def block(span: Span, tick: Advance) -> list[tuple[float, int, Variables]]:
        return run_together(searched, range(*span), tick)

    found: list[tuple[float, int, Variables]] = []
    with progress("Clearing times", len(cases)) as advance:
        team.in_blocks(lambda span: partial(block, span), [(0, len(cases))], _BLOCK, found.extend, advance)
    rows = [row for *_, row in sorted(found)]
    variables = {name: xr.Variable.concat([row[name] for row in rows], "contingency") for name in rows[0]}
    variables["rank"] = variable("contingency", np.arange(1, len(rows) + 1), "place from the shortest time up")
    return variables, _warnings(variables["contingency"].values, variables["remark"].values)


def _warnings(names: np.ndarray, remarks: np.ndarray) -> list[str]:
    """Each kind of remark once, with the faults that have it."""
    kinds = {
        "No clearing time": "The solver gave up on {}",
        LATE: f"{LATE} This holds for {{}}",
        COLLAPSES: f"{COLLAPSES} This holds for {{}}",
        SECOND_BOUNDARY: "Some longer fault stays in step again, so the time is only the first boundary, for {}",
        SPLITS: f"{SPLITS} This holds for {{}}",
        "lost all supply": "Some buses lose all supply after {}",
    }
    concerned = {sentence: np.array([mark in remark for remark in remarks]) for mark, sentence in kinds.items()}
    concerned["Read the remark on {}"] = (remarks != "") & ~np.any(list(concerned.values()), axis=0)
    return [warning for sentence, own in concerned.items() for warning in note_on(sentence, "fault", names[own])]
