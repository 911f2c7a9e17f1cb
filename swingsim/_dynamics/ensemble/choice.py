"""Which engine runs an ensemble."""

from swingsim._base.limits import require_at_most
from swingsim._dynamics.ensemble import explicit, implicit
from swingsim._dynamics.ensemble.engine import Engine
from swingsim._dynamics.ensemble.scales import Scales
from swingsim._dynamics.ensemble.step_limit import longest_step
from swingsim._dynamics.solver import Solver
from swingsim._network.network import Network

TOLERANCE = 1e-6
MAX_STEPS = 10**9


def make_engine(network: Network, solver: Solver, t_max: float, watch: bool) -> Engine:
    """The engine that `solver` names, or the one that reaches `t_max` at less cost."""
    scales = Scales(network)
    steps = t_max / longest_step(explicit.stepper_for(scales), scales)
    if solver.method == "auto":
        # An implicit step ignores the fastest decay, but must still follow the swings while they last.
        swinging = scales.heavy.any() and scales.friction.min() < 2 * scales.fastest_swing
        implicit_steps = 500 + 2 * swinging * scales.fastest_swing * min(t_max, 30 * scales.coasting_time)
        # Most runs end early, after the same span of time for both. The explicit engine gains most from that.
        share = min(1.0, 30 * max(scales.coasting_time, scales.diffusion_time) / t_max)
        stiff = share * steps * explicit.step_cost(network) > implicit_steps * implicit.step_cost(network)
    else:
        stiff = solver.method == "implicit"
    if stiff:
        return implicit.ImplicitEngine(network, scales, t_max, watch, *solver._tolerances(TOLERANCE))
    require_at_most(steps, MAX_STEPS, "explicit steps to reach t_max", 'Lower t_max, or use the method "implicit".')
    return explicit.ExplicitEngine(network, scales, t_max, watch, *solver._tolerances(TOLERANCE))
