"""Which engine runs an ensemble."""

from swingsim._base.limits import require_at_most
from swingsim._integrate.ensemble.engine import Engine
from swingsim._integrate.ensemble.kernel.general import GeneralEngine
from swingsim._integrate.ensemble.kernel.phase import PhaseEngine
from swingsim._integrate.ensemble.serial import SerialEngine
from swingsim._integrate.solver import Solver, tolerances
from swingsim._systems.phase import phase_of
from swingsim._systems.system import System

TOLERANCE = 1e-6
MAX_STEPS = 10**9
# The implicit method must promise this gain. Runs are often captured early, which the explicit one profits from most.
_MARGIN = 4


def make_engine(system: System, solver: Solver, t_max: float, watch: bool) -> Engine:
    """The engine that `solver` names, or the one that reaches `t_max` at less cost."""
    scales, arguments = system.scales, (t_max, watch, *tolerances(solver, TOLERANCE))

    def engine(method: str) -> Engine:
        if (phase := phase_of(system)) and PhaseEngine.serves(phase.law, method):
            return PhaseEngine(phase, *arguments, method)
        engines = [GeneralEngine(system, *arguments, method), SerialEngine(system, *arguments)]
        return min((one for one in engines if one.method == method), key=lambda one: one.step_cost)

    if solver.method == "implicit":
        return engine("implicit")
    explicit = engine("explicit")
    steps = t_max / explicit.longest_step
    if solver.method == "auto":
        # An implicit step ignores the fastest decay, but must still follow the swings while they last.
        implicit_steps = 500 + 2 * scales.swings * scales.fastest_swing * min(t_max, 30 * scales.coasting_time or t_max)
        share = min(1.0, 30 * max(scales.coasting_time, scales.diffusion_time) / t_max)
        gain = share * steps / (_MARGIN * implicit_steps)
        if gain > 1 and (implicit := engine("implicit")).step_cost < gain * explicit.step_cost:
            return implicit
    require_at_most(steps, MAX_STEPS, "explicit steps to reach t_max", 'Lower t_max, or use the method "implicit".')
    return explicit
