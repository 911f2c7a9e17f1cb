"""The engine of the phase model, with hand-written sums over its lines."""

from functools import cached_property, partial

import numpy as np

from swingsim._integrate.ensemble import tableaus
from swingsim._integrate.ensemble.kernel import loops, programs, tables
from swingsim._integrate.ensemble.kernel.engine import NO_CALLS, KernelEngine
from swingsim._integrate.ensemble.kernel.programs import Words, program
from swingsim._integrate.ensemble.kernel.tile import LANES, Method, Work
from swingsim._integrate.ensemble.kernel.vectors import SINE_ERRORS
from swingsim._integrate.ensemble.step_limit import explicit_pair, longest_step
from swingsim._network.coupling import CouplingLaw, CustomLaw
from swingsim._systems.phase import PhaseSystem

_BLOCK_ENTRIES = 2**19
_FEWEST_IN_FLOAT32, _LONGEST_IN_FLOAT32 = 16, 256  # nodes, and steps of a round


class PhaseEngine(KernelEngine):
    system: PhaseSystem

    def __init__(self, system: PhaseSystem, t_max: float, watch: bool, rtol: float, atol: float, method: str) -> None:
        order, scales = tables.node_order(system.parameters), system.scales
        rows = np.append(order, system.layout.nodes + order[system.has_frequency[order]])
        super().__init__(system, t_max, watch, rtol, atol, method, rows)
        implicit = method == "implicit"
        self._form = "by_node" if implicit else tables.cheapest_form(system.parameters)
        if isinstance(system.law, CustomLaw):
            self._form = "by_arc"
        self._model = model = tables.lay_out(system.parameters, self._form)
        self._pattern = tables.elimination(tables.neighbours(model)) if implicit else tables.NO_PATTERN
        self.block_size = LANES * max(1, min(_BLOCK_ENTRIES // model.nodes, 2**15) // LANES)
        self.step_cost = 1e-9 * (15 + 4 * model.size + (5 if self._form == "by_arc" else 0.8) * len(model.target))
        if implicit:
            self._tableau = tableaus.RODAS
            self.step_cost = 2.5 * self.step_cost + tables.elimination_cost(self._pattern)
        else:
            self._tableau = explicit_pair(scales)
            self.longest_step = longest_step(self._tableau, scales)

    @staticmethod
    def serves(law: CouplingLaw, method: str) -> bool:
        try:
            for function in (law.value, law.slope)[: isinstance(law, CustomLaw) * (1 + (method == "implicit"))]:
                loops.inline(function, 2)
        except NotImplementedError:
            return False
        return True

    def _parts_for(self, steps: int) -> list[Words]:
        """Only the short first rounds use float32. A run that lasts longer comes to rest in float64."""
        if not (0 < steps <= _LONGEST_IN_FLOAT32 and self._suits_float32):
            return self._parts()
        if not hasattr(local := self._local, "mixed"):
            work, method = self._work(np.float32), self._method_with(**self._programs(single=True))
            tile = Words([Words(_narrowed(self._model)), 0, Words(_narrowed(method)), Words(work)])
            calls = Words([method.attempt, tile, work.state, work.drive, work.stage, work.stage_drive, work.clock])
            local.mixed = self._parts().copy()
            local.mixed[2] = Words(self._method_with(attempt=program("steppers.in_float32"), calls=calls))
        return local.mixed

    def _method_with(self, **fields: object) -> Method:
        return Method._make((self._method._asdict() | fields).values())

    @cached_property
    def _suits_float32(self) -> bool:
        """Its rounding must stay well below the tolerance, and the conversion must be worth its cost."""
        if self.method == "implicit" or self._form == "by_arc" or self._model.nodes < _FEWEST_IN_FLOAT32:
            return False
        parameters, rate = self.system.parameters, self.system.scales.rate
        rotation = self.system.rotates * abs(parameters.power.sum()) * self.longest_step
        ordinary = 1e-6 < rate < 1e6 and np.abs(self.system.network.theta[self.system.fixed]).max(initial=0) <= np.pi
        return bool(ordinary and min(self.rtol, self.atol) >= 1e-6 and rotation <= np.pi * parameters.damping.sum())

    def _programs(self, *, single: bool = False) -> dict[str, object]:
        program = partial(programs.program, single=single)
        if self.method == "implicit":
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
        own = {"force": force, "attempt": attempt, "cell_weights": self.cell_weights}
        return own | {"prepare": program("loops.idle"), "setup_calls": NO_CALLS, "calls": NO_CALLS}

    def _work(self, precision: type = np.float64, **lengths: int) -> Work:
        return super()._work(
            precision, sine=max(self._model.total + 1, self._model.lines * (self._form == "by_line")), signals=0
        )


def _narrowed(part: tuple[object, ...]) -> list[object]:
    return [one.astype(np.float32) if isinstance(one, np.ndarray) and one.dtype == float else one for one in part]
