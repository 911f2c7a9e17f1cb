"""The state that a study starts from."""

import numpy as np

from swingsim._base.arrays import Ints
from swingsim._base.errors import InputError, listing
from swingsim._equilibria.branches import LoadCurve, trace_branch
from swingsim._equilibria.locked import LockedState, polish
from swingsim._equilibria.spectrum import spectrum
from swingsim._equilibria.winding_cells.bus_cells import bus_cells
from swingsim._equilibria.winding_cells.cells import Decision, decide, gauged, rest_state
from swingsim._equilibria.winding_cells.cohesion import has_cohesive_set
from swingsim._equilibria.winding_cells.windings import checked_winding
from swingsim._network.network import Network, parameters_of
from swingsim._systems.lines import outflow
from swingsim._systems.phase import PhaseSystem
from swingsim._systems.systems import system_of

_MOST_CONTINUED = 1000  # nodes


def operating_state(network: Network, winding: object = None) -> LockedState:
    """A grid's power flow, or else the state of zero winding; or the state of the cell of `winding`.

    A cohesive state is returned even where inertia makes it unstable. One beyond the cohesive set is returned unless
    it is unstable. Raises `InputError` when there is no state.
    """
    system = system_of(network)
    if winding is not None and (buses := bus_cells(network)):
        # Such a model has no cycles of its own, so an empty winding vector names its power flow.
        wanted = checked_winding(buses.branches, winding) if np.size(np.asarray(winding, object)) else buses.origin
        if (state := buses.decide(wanted).state) is None:
            raise InputError(f"no steady state was found in which the buses have the winding [{listing(wanted, 40)}].")
        return state
    if winding is None and system.rest is not None:
        if (state := rest_state(network)) is not None:
            return state
        winding = network.winding(system.rest)
    decision = decide(network, checked_winding(network, 0 if winding is None else winding))
    state = decision.state
    if state and (decision.verdict == "state" or spectrum(system, state.vector).may_last):
        return state
    if not decision.surplus and (state := continued_state(network, decision.winding)):
        return state
    cell = f"the winding vector [{listing(decision.winding, 40)}]" if decision.winding.any() else "zero winding"
    raise InputError(f"no steady state with {cell} was found to start from: {why_none(network, decision)}")


def continued_state(network: Network, winding: Ints) -> LockedState | None:
    """The stable state that a cell's branch, followed from another load, has at the network's own.

    Far beyond the cohesive set Newton's method alone can miss it.
    """
    system = system_of(network)
    affordable = isinstance(system, PhaseSystem) and len(network.nodes) <= _MOST_CONTINUED
    if not affordable or _is_overloaded(network) or not (curve := LoadCurve(network)).has_load:
        return None
    for leg in trace_branch(curve, winding).legs or ():
        loads = np.array([point.value for point in leg.points])
        if loads.min() <= 1 <= loads.max():
            for place in np.argsort(np.abs(loads - 1))[:3]:
                state = polish(system, leg.points[place].state.theta)
                inside = state is not None and np.array_equal(network.winding(state.theta), winding)
                if state is not None and inside and spectrum(system, state.vector).may_last:
                    return state._replace(theta=gauged(network, state.theta))
    return None


def _is_overloaded(network: Network) -> bool:
    """Whether no frequency Ω lets every node shed P − d·Ω, even with all its lines at their limits."""
    if network.coupling_function is not None:
        return False
    arcs, damped = parameters_of(network), ~network.fixed & (network.damping > 0)
    left = (network.power - outflow(arcs, arcs.coupling * np.sin(arcs.frustration)))[damped]
    most, damping = outflow(arcs, np.abs(arcs.coupling))[damped], network.damping[damped]
    held = [0.0] * bool(network.fixed.any())
    lowest, highest = (np.append((left + sign * most) / damping, held) for sign in (-1, 1))
    return bool(lowest.max(initial=-np.inf) > highest.min(initial=np.inf))


def why_none(network: Network, decision: Decision) -> str:
    """Why a cell gave no state to work with, and what to do."""
    if decision.surplus:
        return (
            f"power and losses differ by {decision.surplus:.3g}, and with no damping that accelerates the network for "
            "ever. Balance the power, add damping, or fix a node."
        )
    if not has_cohesive_set(network):
        return "Newton's method found none, and this network has no cohesive set in which to decide the matter."
    if decision.verdict == "undecided":
        return "the iteration did not converge, which decides nothing."
    beyond = "only an unstable one" if decision.state else "none"
    return (
        f"the cell holds no cohesive state, and Newton's method found {beyond} beyond the cohesive set. Lower the "
        "power, raise the coupling, or choose another winding vector."
    )
