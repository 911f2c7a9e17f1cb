"""Where a user's coupling function jumps. Its slopes know nothing of that, so all that rests on them must ask here."""

import numpy as np

from swingsim._base.arrays import Floats, Ints
from swingsim._network.angles import wrap
from swingsim._network.coupling import CouplingLaw
from swingsim._network.network import Network, law_of, parameters_of, per_network, topology_of

# One turn, shifted so that no point falls on a round angle.
_GRID = np.linspace(-np.pi, np.pi, 2049) + 1e-3
_SMALLEST = 1e-6  # of a jump, as a share of the range of the function


@per_network
def coupling_jumps(network: Network) -> Floats:
    """(arc, jump): the differences along each arc at which its coupling jumps, padded with NaN."""
    frustration = parameters_of(network).frustration
    if network.coupling_function is None:
        return np.zeros((len(frustration), 0))
    kinds, which = np.unique(frustration, return_inverse=True)
    rows, angles = [], []
    for first in range(0, len(kinds), 512):
        row, angle = _jumps(law_of(network), kinds[first : first + 512])
        rows.append(first + row)
        angles.append(angle)
    row = np.concatenate(rows)
    column = np.arange(len(row)) - np.searchsorted(row, row)
    table = np.full((len(kinds), column.max(initial=-1) + 1), np.nan)
    table[row, column] = np.concatenate(angles)
    return table[which]


def distance_to_jump(network: Network, differences: Floats) -> Floats:
    """(line,): how far each line can turn either way from these angle differences before its coupling jumps."""
    gaps = np.abs(wrap(coupling_jumps(network) - np.r_[differences, -differences][:, None]))
    return np.fmin.reduce(gaps, axis=1, initial=np.inf).reshape(2, -1).min(axis=0)


def jump_warnings(network: Network, consequence: str) -> list[str]:
    """For a study that takes the coupling to be smooth. `consequence` ends the sentence, after "so"."""
    if not (jumps := coupling_jumps(network)).size:
        return []
    arc = int(np.isfinite(jumps[:, 0]).argmax())
    line = topology_of(network).describe_line(arc % len(network.coupling))
    return [f"The coupling function jumps, as at a difference of {jumps[arc, 0]:.4g} rad on {line}, so {consequence}."]


def _jumps(law: CouplingLaw, frustration: Floats) -> tuple[Ints, Floats]:
    """For each jump the index of its frustration, in order, and its angle.

    A step of the grid over which the slopes do not account for the change is halved, always keeping the worse half. At
    a corner the change then shrinks to nothing, and at a jump it stays.
    """

    def unexplained(x: Floats, phi: Floats) -> tuple[Floats, Floats]:
        value, slope = np.asarray(law.value(x, phi[:, None])), np.asarray(law.slope(x, phi[:, None]))
        slope = np.nan_to_num(slope, posinf=0.0, neginf=0.0)
        return value, np.abs(np.diff(value) - np.diff(x) * (slope[:, 1:] + slope[:, :-1]) / 2)

    value, excess = unexplained(_GRID, frustration)
    least = _SMALLEST * np.ptp(value, axis=1)
    row, step = np.nonzero(excess > least[:, None])
    low, width = _GRID[step], _GRID[1] - _GRID[0]
    if not len(row):
        return row, low
    for _ in range(38):
        width /= 2
        value, excess = unexplained(low[:, None] + width * np.arange(3), frustration[row])
        low = low + width * excess.argmax(axis=1)
    stays = np.ptp(value, axis=1) > least[row]
    return row[stays], wrap(low[stays])
