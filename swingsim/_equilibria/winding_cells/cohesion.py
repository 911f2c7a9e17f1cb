"""The cohesive set R(γ): the angles at which the coupling of every line rises, in both directions."""

import numpy as np

from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._equilibria.winding_cells.jumps import distance_to_jump
from swingsim._network.angles import wrap
from swingsim._network.coupling import CouplingLaw
from swingsim._network.network import Network, law_of, parameters_of, per_network, topology_of
from swingsim._network.values import frozen
from swingsim._systems.phase import phase_of
from swingsim._systems.systems import system_of

# A slope vanishes on the edge of the set, so rounding moves a state there by about √ε. Nearer than this is outside.
EDGE = 1e-6
_BEFORE_JUMP = 1e-9  # the value on the edge of the set must be that from inside it
_GRID = np.linspace(0.0, np.pi, 1025)


@per_network
def cohesion_bounds(network: Network) -> Floats:
    """For each line the widest γ such that both of its couplings rise on (−γ, γ) without a jump, or else NaN.

    A line between two fixed nodes enters no equation, and has γ = ∞. The idle direction of a one-way line sets no
    bound, as long as the lines that are left still tie the network together. Only the phase model has bounds.
    """
    if phase_of(system_of(network)) is None:
        return frozen(np.full(len(network.coupling), np.nan))
    parameters = parameters_of(network)
    if network.coupling_function is None:
        reach = np.pi / 2 - np.abs(wrap(parameters.frustration + np.pi * (parameters.coupling < 0)))
    else:
        kinds, which = np.unique(
            np.stack([np.sign(parameters.coupling), parameters.frustration]), axis=1, return_inverse=True
        )
        blocks = np.array_split(kinds, 1 + kinds.shape[1] // 512, axis=1)
        reach = np.concatenate([_rising_reach(law_of(network), *block) for block in blocks])[which.ravel()]
    if (idle := parameters.coupling == 0).any():
        reach[idle] = np.inf if _has_one_leader(network) else 0.0
    clear = distance_to_jump(network, np.zeros(len(network.coupling))) - _BEFORE_JUMP
    bounds = np.minimum(reach.reshape(2, -1).min(axis=0), clear)
    bounds[bounds <= EDGE] = np.nan
    bounds[network.fixed[topology_of(network).start] & network.fixed[topology_of(network).end]] = np.inf
    return frozen(bounds)


def has_cohesive_set(network: Network) -> bool:
    """Whether every line has a γ, so that the theory of winding cells applies."""
    return not np.isnan(cohesion_bounds(network)).any()


def line_differences(network: Network, theta: Floats) -> Floats:
    """θ_from − θ_to in [−π, π), (..., line), for angles (..., node)."""
    return wrap(theta[..., topology_of(network).start] - theta[..., topology_of(network).end])


def cohesion_margin(network: Network, theta: Floats) -> float:
    """min(γ − |Δ|) over the lines: negative outside the cohesive set, and NaN where there is no such set."""
    return float((cohesion_bounds(network) - np.abs(line_differences(network, theta))).min())


def is_cohesive(network: Network, theta: Floats) -> bool:
    """Whether the angles lie strictly inside the cohesive set."""
    return cohesion_margin(network, theta) > EDGE


def _rising_reach(law: CouplingLaw, sign: Floats, frustration: Floats) -> Floats:
    """The first |x| at which sign·g′(x, φ) is not positive: bracketed on a grid, then bisected.

    The values must rise too, since a steep fall can lie between two points of the grid.
    """

    def rises(before: Floats, x: Floats) -> Bools:
        slopes = law.slope(np.stack([x, -x]), frustration[:, None])
        change = law.value(np.stack([x, -before]), frustration[:, None])
        change = change - law.value(np.stack([before, -x]), frustration[:, None])
        return np.all((sign[:, None] * slopes > 0) & (sign[:, None] * change > -1e-12), axis=0)

    rising = rises(*(np.broadcast_to(x, (len(sign), len(_GRID))) for x in (np.r_[0.0, _GRID[:-1]], _GRID)))
    rising[:, -1] = False
    first = rising.argmin(axis=1)[:, None]
    low, high = _GRID[np.maximum(first - 1, 0)], _GRID[first]
    for _ in range(42):
        middle = (low + high) / 2
        inside = rises(low, middle)
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return low[:, 0]


def leaders(network: Network) -> Ints:
    """For each node, the number of its group if that group feels no node outside it, and else −1."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    parameters, size = parameters_of(network), len(network.nodes)
    live = (parameters.coupling != 0) & ~parameters.fixed[parameters.source]
    source, target = parameters.source[live], parameters.target[live]
    graph = coo_array((np.ones(len(source), bool), (source, target)), shape=(size, size))
    group = connected_components(graph, connection="strong")[1]
    return np.where(np.isin(group, group[source][group[source] != group[target]]), -1, group)


def _has_one_leader(network: Network) -> bool:
    """Whether all nodes follow the fixed nodes, or else one group that sets the common frequency."""
    group = leaders(network)
    leads = group >= 0
    if network.fixed.any():
        return bool(network.fixed[leads].all())
    return len(set(group[leads])) == 1 and bool(network.damping[leads].any() or not network.damping.any())
