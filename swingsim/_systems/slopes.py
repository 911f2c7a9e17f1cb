"""The detailed model, linearised. Its nodes act on each other only through the network, and all of it is sparse."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from swingsim._base.arrays import Array, Bools, Floats, Ints
from swingsim._systems.grid_equations import Evaluation, GridEquations, GridParameters
from swingsim._systems.linear import Solve, factorize
from swingsim._systems.ports import linear_equations, outputs_of

# The first step is the more accurate. But a stabilizer with a gain of 10⁵ at high frequency takes it past its limits.
_STEPS = (1e-6, 1e-9)
_BATCH_ENTRIES = 2**19


class GridSlopes:
    """ẋ = A x + B z and 0 = C x + D z, for the entries x that move and the unknowns z of the network.

    The rows of D are the inputs of the ports, and then `linear_equations`. All else is found by central differences,
    for all nodes at once.
    """

    def __init__(self, equations: GridEquations, parameters: GridParameters, state: Floats, moves: Bools) -> None:
        layout, share, now = (
            equations.layout,
            parameters.ports.loads.inertia_share,
            Evaluation(equations, parameters, state),
        )
        inputs = np.asarray(now.inputs())
        outputs, count = np.asarray(outputs_of(parameters.ports.transfer, inputs)), len(inputs)
        ends = np.cumsum([layout.size, 2 * count, 2 * count])

        def local(values: Floats) -> Floats:
            state, real, imaginary, load_slip = np.split(values, ends, axis=-1)
            there, phasors = Evaluation(equations, parameters, state), np.split(real + 1j * imaginary, 2, axis=-1)
            there.load_slip = load_slip
            excess = there.port_equations().called_for(*phasors) - phasors[0]
            return np.concatenate([there.rates(phasors), excess.real, excess.imag], axis=-1)

        self._sites = sites = _sites(equations, count, count - 3 * parameters.ports.branches.shape[1])
        values = np.concatenate([state, inputs.real, outputs.real, inputs.imag, outputs.imag, now.load_slip])
        labels = np.r_[sites[layout.node], np.tile(sites, 4), sites[layout.nodes :][: len(share)]]
        slopes = differences(local, values, labels, labels[: ends[1]])
        to_slip = csr_array(share) @ eye_array(layout.nodes, layout.size, k=layout.nodes) / equations.speed
        by_state = (slopes[:, : ends[0]] + slopes[:, ends[2] :] @ to_slip)[:, moves]
        network = linear_equations(parameters.ports.transfer)
        spread = eye_array(2 * count, network.shape[1])
        by_network = slopes[:, ends[0] : ends[2]] @ block_array([[spread, None], [None, spread]])
        self._a, self._b = by_state[: ends[0]][moves], by_network[: ends[0]][moves]
        real = block_array([[network.real, -network.imag], [network.imag, network.real]])
        self._c, self._d = by_state[ends[0] :], block_array([[by_network[ends[0] :]], [real]])
        self._receivers = np.tile(np.pad(np.tile(sites, 2), (0, network.shape[1] - 2 * count)), 2)

    def jacobian(self, reach: int | None = None) -> csr_array:
        """A − B D⁻¹ C, which is dense among the nodes. With a `reach`, only among each so many neighbours."""
        rows, columns = np.flatnonzero(np.diff(self._c.indptr)), np.unique(self._b.indices)
        if not np.isfinite(self._d.data).all() or (solve := factorize(self._d)) is None:
            return csr_array(self._a * np.nan)
        placed, reach = eye_array(self._d.shape[0], format="csc")[:, rows], reach or len(self._sites)

        def answer(right: Floats) -> Floats:
            return solve(placed @ right.reshape(-1, len(rows)).T)[columns].T.reshape(*right.shape[:-1], len(columns))

        labels = np.tile(self._sites, 2)[rows] // reach, self._receivers[columns] // reach
        network = differences(answer, np.zeros(len(rows)), *labels, (1.0,))
        return csr_array(self._a - self._b[:, columns] @ (network @ self._c[rows]))

    def resolvent(self, shift: float) -> Solve | None:
        """The network stays among the unknowns, which keeps the factors sparse."""
        size, further = self._a.shape[0], self._d.shape[0]
        c = eye_array(further, self._c.shape[0]) @ self._c
        matrix = block_array([[self._a - shift * eye_array(size), self._b], [c, self._d]])
        if not np.isfinite(matrix.data).all() or (solve := factorize(matrix)) is None:
            return None
        return lambda right: solve(np.concatenate([right, np.zeros((further, *right.shape[1:]))]))[:size]


def _sites(equations: GridEquations, ports: int, first_watched: int) -> Ints:
    """A label for each port. Machines with one governor share theirs, and a watched bus has that of its watcher."""
    sites = np.arange(ports)
    for group in equations.groups:
        for own, partner in zip(group.members, group.partners, strict=True):
            if partner >= 0:
                sites[sites == sites[partner]] = sites[own]
        if group.watches is not None:
            watch = group.watches.max(axis=0)
            for place in np.flatnonzero(watch >= 0):
                sites[first_watched + 3 * watch[place] :][:3] = sites[group.members[place]]
    return sites


def differences(
    function: Callable[[Floats], Array], at: Floats, inputs: Ints, outputs: Ints, sizes: tuple[float, ...] = _STEPS
) -> csr_array:
    """The Jacobian of a function whose outputs depend only on the inputs with the same label.

    The last of the step `sizes` counts where it differs from the first by more than its rounding.
    """
    order = np.argsort(inputs, kind="stable")
    rank = np.empty_like(inputs)
    rank[order] = np.arange(len(inputs)) - np.searchsorted(inputs[order], inputs[order])
    size = np.reshape(sizes, (-1, 1, 1))
    probes, found = np.arange(rank.max() + 1), []
    for some in np.array_split(probes, min(len(probes), 1 + len(probes) * len(outputs) // _BATCH_ENTRIES)):
        steps = size * (rank == some[:, None])
        ahead, behind = np.asarray(function(np.stack([at + steps, at - steps])))
        found.append((ahead - behind) / (2 * size))
    coarse, fine = np.concatenate(found, axis=1)[[0, -1]]
    differs = np.abs(fine - coarse) > 1e-3 * np.abs(fine).max(axis=0) + 1e-3
    slopes = np.asarray(np.where(differs, fine, coarse))
    column = np.full((len(slopes), max(inputs.max(), outputs.max(initial=0)) + 1), -1)
    column[rank, inputs] = np.arange(len(inputs))
    probe, row = np.nonzero((slopes != 0) & (column[:, outputs] >= 0))
    return csr_array((slopes[probe, row], (row, column[probe, outputs[row]])), shape=(len(outputs), len(inputs)))
