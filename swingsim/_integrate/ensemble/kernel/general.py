"""The engine of any system, on code that is generated from its equations."""

import ctypes
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array, eye_array

from swingsim._base.arrays import Floats, Ints
from swingsim._base.tracing.array import Traced, results, split_like, traced
from swingsim._base.tracing.graph import EVALUATION, SETUP, Node, recording
from swingsim._base.tracing.iteration import leaves, with_leaves
from swingsim._components.diagram import LIMIT_TIME
from swingsim._integrate.ensemble import tableaus
from swingsim._integrate.ensemble.kernel import tables
from swingsim._integrate.ensemble.kernel.engine import NO_CALLS, KernelEngine, work_rows
from swingsim._integrate.ensemble.kernel.generated import GeneratedCode
from swingsim._integrate.ensemble.kernel.programs import Words, program
from swingsim._integrate.ensemble.kernel.tile import LANES, Model, Rows, Work
from swingsim._integrate.ensemble.runs import Runs
from swingsim._systems.system import System

_BLOCK_ENTRIES = 2**19
# Over a step of so many time constants, Tsitouras's pair still damps a mode. It amplifies one from 3.5 on.
_STABLE_DECAY = 3.3
# A state that rests on its limit has a corner close by, at which steps of 1.9 time constants and more can stick.
_STABLE_AT_LIMIT = 1.8
_MOST_IMPLICIT_STATES = 5000
_ITERATION_SHARE = 1e-3  # of the tolerance of a step


class GeneralEngine(KernelEngine):
    """Equations that cannot be translated are evaluated in Python, for a tile at a time."""

    def __init__(self, system: System, t_max: float, watch: bool, rtol: float, atol: float, method: str) -> None:
        layout, scales, free = system.layout, system.scales, np.flatnonzero(~system.fixed)
        order = free[np.argsort(~system.has_frequency[free], kind="stable")]
        heavy = order[system.has_frequency[order]]
        rows = np.concatenate([order, layout.nodes + heavy, np.arange(layout.size)[layout.others]])
        super().__init__(system, t_max, watch, rtol, atol, method, rows)
        self._model = first_order_model(layout.scale[rows], len(order), len(heavy), int(system.fixed.sum()))
        self._pattern, self._tableau, self._code = tables.NO_PATTERN, tableaus.TSITOURAS, None
        self.block_size = LANES * max(4, min(_BLOCK_ENTRIES // len(rows), 2**14) // LANES)
        try:
            # The differences of the implicit method need rates that are right to their last digits.
            tolerance = min(rtol, atol) * (method == "explicit")
            self._code, state = translated_rates(system, self._model, rows, self._still, tolerance)
            evaluation = 1e-10 * self._code.cost
        except NotImplementedError as unknown:
            evaluation = 1e-5 + 1e-8 * scales.work
            self.notes = (
                f"The equations use {unknown}, which has no machine code here. The runs are right, but far slower.",
            )
        self.step_cost = 6 * evaluation + 4e-9 * len(rows)
        if method == "explicit":
            decay = _STABLE_AT_LIMIT if scales.fastest_decay > 0.99 / LIMIT_TIME else _STABLE_DECAY
            self.longest_step = 1 / max(scales.fastest_decay / decay, scales.swing_bound / 2, 1e-300)
        elif self._code is None or len(rows) > _MOST_IMPLICIT_STATES:
            self.step_cost = np.inf
        else:
            dependence = csr_array(self._code.dependence(state) + eye_array(len(rows), dtype=bool))
            either_way = csr_array(dependence + dependence.T, dtype=float)
            self._pattern = tables.with_colours(tables.elimination(either_way), dependence)
            self._tableau = tableaus.RODAS
            self.step_cost += (1 + self._pattern.colours) * (evaluation + 1e-9 * len(rows))
            self.step_cost += tables.elimination_cost(self._pattern)

    def advance(self, runs: Runs, which: Ints, steps: int, tick: Callable[[], None]) -> Runs:
        return self.located(super().advance(runs, which, steps, tick))

    def _programs(self) -> dict[str, object]:
        implicit = self.method == "implicit"
        own = {"attempt": program("rosenbrock.rodas", None) if implicit else program("steppers.tsitouras")}
        if self._code is not None:
            return own | generated_programs(self._code)
        self._callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self._force_in_python)
        force = ctypes.cast(self._callback, ctypes.c_void_p).value
        unused = {"setup_calls": NO_CALLS, "calls": NO_CALLS, "cell_weights": 0}
        return own | unused | {"prepare": program("loops.idle"), "force": force}

    def _work(self, precision: type = np.float64, **lengths: int) -> Work:
        self._local.work = work = super()._work(precision, **signal_rows(self._model, self._code))
        if self._code is not None:
            self._code.fill_constants(memory_of(work))
        return work

    def _force_in_python(self, _: int) -> None:
        work, size = self._local.work, len(self.rows)
        work.stage_drive[:size] = np.nan
        # An exception cannot pass through machine code, so it waits until the tile has ended.
        if self._local.error is None:
            try:
                with np.errstate(all="ignore"):
                    work.stage_drive[:size] = self.system.rates(self.states(work.stage[:size]).T).T[self.rows]
            except BaseException as error:
                self._local.error = error

    def _run(self, code: Callable[..., None], parts: list[Words], own: Sequence[object]) -> None:
        self._local.error = None
        code(parts, own)
        if self._local.error is not None:
            raise self._local.error


def first_order_model(scale: Floats, angles: int, frequencies: int, fixed: int) -> Model:
    size = len(scale)
    counts = {"nodes": size, "size": size, "angles": angles, "frequencies": frequencies, "total": size + fixed}
    return Model._make(map((dict.fromkeys(Model._fields, 0) | counts | {"power": scale}).__getitem__, Model._fields))


def translated_rates(
    system: System,
    model: Model,
    rows: Ints,
    still: Floats,
    tolerance: float,
    by_lane: Mapping[int, np.ndarray] | None = None,
) -> tuple[GeneratedCode, Node]:
    """The code from `Work.stage` to `Work.stage_drive`, which hold the entries `rows`, and the node of that state.

    The other entries are those of `still`. The leaves of the parameters at the places `by_lane` differ from lane to
    lane, and are read from the first rows of `Work.signals`, in the order of `flattened`.
    """
    places, parameters = work_rows(model, tables.NO_PATTERN), leaves(system.parameters)
    count = np.arange(len(rows))
    with recording(_ITERATION_SHARE * tolerance) as graph:
        state, entries = graph.add("input", len(rows), scope=EVALUATION), traced(still).entries
        inputs, first_free = {state: places["stage"].start + count}, places["signals"].start
        entries[rows] = state.entries
        for place, like in (by_lane or {}).items():
            node = graph.add("input", like.size * (1 + np.iscomplexobj(like)), scope=SETUP)
            inputs[node], first_free = first_free + np.arange(len(node.entries)), first_free + len(node.entries)
            (parameters[place],) = split_like(results(node), [like])
        rates = system.equations.field(with_leaves(system.parameters, parameters))(Traced(entries))
        return GeneratedCode(graph, inputs, traced(rates[rows]), places["stage_drive"].start + count, first_free), state


def generated_programs(code: GeneratedCode) -> dict[str, object]:
    programs = {"prepare": program("calls.prepare"), "force": program("calls.force")}
    return programs | {"setup_calls": code.setup_calls, "calls": code.calls, "cell_weights": 0}


def signal_rows(model: Model, code: GeneratedCode | None) -> dict[str, int]:
    return {"signals": 0 if code is None else code.rows - work_rows(model, tables.NO_PATTERN)["signals"].start}


def memory_of(work: Work) -> Rows:
    """The rows of all its arrays up to the last signal, as generated code counts them."""
    rows = (work.signals.ctypes.data - work.state.ctypes.data) // work.state.strides[0] + len(work.signals)
    return np.lib.stride_tricks.as_strided(work.state, (rows, LANES))
