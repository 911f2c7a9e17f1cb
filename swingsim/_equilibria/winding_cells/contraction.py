"""The condition under which S_ε contracts (Theorem 5 of Delabays, Jafarpour and Bullo, 2022).

    dissipation = max_i Σ_{e at i} sup |g_e′|   <   λ₂(Laplacian with the weights inf f_e′) = connectivity

f and g are the odd and even parts of a line's coupling, and the extremes are over |Δ_e| ≤ min(γ, γ_e). Fixed nodes are
grounded, and the smallest eigenvalue of what is left takes the place of λ₂.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array

from swingsim._base.arrays import Floats
from swingsim._equilibria.balance import balance_of
from swingsim._equilibria.winding_cells.cohesion import EDGE, cohesion_bounds
from swingsim._network.network import Network, law_of, topology_of
from swingsim._systems.linear import dense_laplacian

BOUNDS = ("edge-connectivity", "weighted-diameter", "diameter")

_MOST_FOR_DIAMETER = 1500
_MOST_FOR_CUT = 100_000


def largest_gamma(network: Network) -> float:
    """The γ from which on min(γ, γ_e) gives the whole cohesive set."""
    bounds = cohesion_bounds(network)
    return float(bounds[np.isfinite(bounds)].max())


def both_sides(network: Network, gamma: float) -> tuple[float, float]:
    """The dissipation and the connectivity."""
    balance, (odd, even) = balance_of(network), slope_extremes(network, gamma)
    return float(balance.at_nodes(np.tile(even, 2))[balance.free].max()), _connectivity(network, odd)


def widest_gamma(network: Network) -> float:
    """The γ up to which the condition holds, or NaN when it fails even at 0."""
    from scipy.optimize import brentq

    def room(gamma: float) -> float:
        dissipation, connectivity = both_sides(network, gamma)
        return connectivity - dissipation

    if room(largest := largest_gamma(network)) > 0:
        return largest
    return brentq(room, 0.0, largest, xtol=1e-12) if room(0.0) > 0 else np.nan


def slope_extremes(network: Network, gamma: float) -> tuple[Floats, Floats]:
    """inf f′ and sup |g′| on each line. Exact for the default coupling, and over 257 points for another."""
    reach = np.minimum(gamma, cohesion_bounds(network) - EDGE)
    if network.coupling_function is None:
        # f′ is a positive arch, least at an end. g′ is a sinusoid, largest at an end or at its crest.
        wave = network.coupling * np.exp(-1j * network.frustration)
        wave = wave - network.coupling_back * np.exp(1j * network.frustration_back)
        crest = (np.pi / 2 - np.angle(wave)) % np.pi - np.pi / 2
        points = [-reach, reach, np.clip(crest, -reach, reach)]
    else:
        points = [part * reach for part in np.linspace(-1, 1, 257)]
    odd, even = np.full(len(reach), np.inf), np.zeros(len(reach))
    for difference in points:
        forth = network.coupling * law_of(network).slope(difference, network.frustration)
        back = network.coupling_back * law_of(network).slope(-difference, network.frustration_back)
        odd, even = np.minimum(odd, (forth + back) / 2), np.maximum(even, np.abs(forth - back) / 2)
    return odd, even


def connectivity_bounds(network: Network, gamma: float) -> Floats:
    """The three lower bounds on λ₂ of the paper's Proposition S2, in the order of `BOUNDS`.

    2 c (1 − cos(π/n)), 1 / (n D_w) and 4 min f′ / (n D), for the lightest cut c, the diameter D, and the diameter D_w
    with lengths 1/f′. On large networks c is bounded from below and the diameters from above, so the bounds still hold.
    """
    graph = _weighted_graph(network, slope_extremes(network, gamma)[0])
    size, lengths = graph.shape[0], graph.power(-1.0)
    return np.array(
        [
            2 * _lightest_cut(graph) * (1 - np.cos(np.pi / size)),
            1 / (size * _diameter(lengths, unweighted=False)),
            4 * graph.data.min() / (size * _diameter(lengths, unweighted=True)),
        ]
    )


def _connectivity(network: Network, weights: Floats) -> float:
    from scipy.linalg import eigvalsh
    from scipy.sparse.linalg import LinearOperator, eigsh

    balance, on_arcs = balance_of(network), np.tile(weights, 2)
    if balance.dense or len(balance.free) < 3:
        laplacian = dense_laplacian(balance.parameters, on_arcs)[balance.free][:, balance.free]
        return max(float(eigvalsh(laplacian, subset_by_index=[int(balance.rotates)] * 2)[0]), 0.0)
    if (spread := balance.corrector(on_arcs)) is None:
        return 0.0
    inverse = LinearOperator((balance.size,) * 2, lambda x: spread(x - balance.rotates * x.mean()), dtype=float)
    start = np.random.default_rng(0).standard_normal(balance.size)
    return float(1 / eigsh(inverse, 1, v0=start, tol=1e-12, return_eigenvectors=False)[0])


def _weighted_graph(network: Network, weights: Floats) -> csr_array:
    """The symmetric adjacency matrix.

    With fixed nodes it is that of two copies of the network that share one ground. Each grounded eigenvector, mirrored
    with the other sign, is an eigenvector of this graph, so a lower bound on its λ₂ bounds the grounded eigenvalue.
    """
    source, target, data = topology_of(network).source, topology_of(network).target, np.tile(weights, 2)
    size = len(network.nodes)
    if network.fixed.any():
        free = int(np.count_nonzero(~network.fixed))
        number = np.cumsum(~network.fixed) * ~network.fixed
        mirror = np.where(network.fixed, 0, number + free)
        source, target = np.r_[number[source], mirror[source]], np.r_[number[target], mirror[target]]
        data, size = np.tile(data, 2), 2 * free + 1
    real = source != target
    return coo_array((data[real], (source[real], target[real])), shape=(size, size)).tocsr()


def _lightest_cut(graph: csr_array) -> float:
    if graph.shape[0] * graph.nnz > 2 * _MOST_FOR_CUT:
        from scipy.sparse.csgraph import minimum_spanning_tree

        # Every cut crosses the heaviest spanning tree.
        return float(1 / minimum_spanning_tree(graph.power(-1.0)).data.max())
    import networkx

    return float(networkx.stoer_wagner(networkx.from_scipy_sparse_array(graph))[0])


def _diameter(lengths: csr_array, *, unweighted: bool) -> float:
    from scipy.sparse.csgraph import dijkstra

    if lengths.shape[0] <= _MOST_FOR_DIAMETER:
        return float(dijkstra(lengths, unweighted=unweighted).max())
    return 2 * float(dijkstra(lengths, unweighted=unweighted, indices=0).max())
