"""The algebraic network of the detailed model, as its ports see it: the nodes, then loads, then buses to measure.

At a voltage source the input is the voltage behind its impedance, and the output is its current, on its own base. At
any other port the input is the current that it feeds beyond a constant admittance, and the output is its voltage.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array

from swingsim._base.arrays import Array, Complexes, Floats, Ints
from swingsim._systems.fixed_point import Update, fixed_point
from swingsim._systems.sparse import Reduction, SparseMatrix, times

# In a sparse network, so many ports are still iterated by a dense matrix of their own.
_MOST_DENSE = 64
_BLOCK = 128

# From the change of some inputs, and the outputs there, to the change that these call for.
Correction = Callable[[Array, Array], Array]


class SparseTransfer(NamedTuple):
    """A JAX pytree. The first four are those of the intact grid, and ``left @ right`` is what events have changed."""

    admittances: SparseMatrix  # (bus, bus)
    feed: SparseMatrix  # (bus, port)
    reduction: Reduction
    pick: SparseMatrix  # (port, bus)
    left: Array
    right: Array
    gain: Array  # (port,) the current into its bus for a unit of its input
    sense: Array  # its output for a unit of voltage at its bus
    direct: Array  # its output for a unit of its input


Transfer = Array | SparseTransfer


class Loads(NamedTuple):
    """A JAX pytree. A load has the admittance Σ (fixed + slip·moving)·ratio^(n − 2), over the exponents n."""

    fixed: Array  # (exponent, load)
    moving: Array
    voltage: Array  # (load,) the eased voltage of the power flow, to which `ratio` refers
    inertia_share: Array  # (load, node) the weights that give the slip of its island. Empty if no load follows it.


class Ports(NamedTuple):
    """A JAX pytree."""

    transfer: Transfer  # (port, port), from inputs to outputs
    among: Array  # its block of the ports that are iterated. Empty where that would cost more than the whole.
    own: Array  # (node,) the admittance that a source with a current limit sees
    immittance: Array  # (node,) the impedance of a voltage source, or the constant admittance of a current source
    loads: Loads
    branches: Array  # (2, watch) the admittances from the two ends of each watched branch to its current


def outputs_of(transfer: Transfer, inputs: Array) -> Array:
    """For inputs (..., port)."""
    if not isinstance(transfer, SparseTransfer):
        return times(transfer, inputs)
    currents = transfer.gain * inputs
    voltages = transfer.pick.times(transfer.reduction.solve(transfer.feed.times(currents)))
    return transfer.direct * inputs + transfer.sense * (
        voltages + times(transfer.left, times(transfer.right, currents))
    )


def block(transfer: Transfer, ports: Ints) -> Complexes:
    """The dense matrix among some ports."""
    if not isinstance(transfer, SparseTransfer):
        return np.asarray(transfer)[np.ix_(ports, ports)]
    matrix, every = np.empty((len(ports), len(ports)), complex), np.arange(len(transfer.gain))
    for first in range(0, len(ports), _BLOCK):
        some = slice(first, first + _BLOCK)
        matrix[:, some] = outputs_of(transfer, (ports[some, None] == every) + 0j)[:, ports].T
    return matrix


def iterated_block(transfer: Transfer, ports: Ints) -> Complexes:
    """`Ports.among`."""
    return block(transfer, ports[:0] if isinstance(transfer, SparseTransfer) and len(ports) > _MOST_DENSE else ports)


def restricted(transfer: Transfer, ports: Ints) -> Transfer:
    """With only some of its ports."""
    if not isinstance(transfer, SparseTransfer):
        return block(transfer, ports)
    admittances, feed, reduction, _, left, right, *by_port = transfer
    kept = feed.in_scipy(len(left))[:, ports]
    parts = left[ports], right[:, ports], *(values[ports] for values in by_port)
    return SparseTransfer(admittances, SparseMatrix.of(kept), reduction, SparseMatrix.of(kept.T), *parts)


def linear_equations(transfer: Transfer) -> csr_array:
    """A matrix whose product with the inputs, the outputs and any further unknowns is zero."""
    if not isinstance(transfer, SparseTransfer):
        return csr_array(np.hstack([transfer, -np.eye(len(transfer))]))
    ports, buses = len(transfer.gain), len(transfer.feed.bounds) - 1
    gain, sense, direct = map(diags_array, transfer[-3:])
    outputs = [direct, -eye_array(ports), sense @ transfer.pick.in_scipy(buses), sense @ csr_array(transfer.left)]
    currents = [transfer.feed.in_scipy(ports) @ gain, None, -transfer.admittances.in_scipy(buses), None]
    change = [csr_array(transfer.right) @ gain, None, None, -eye_array(len(transfer.right))]
    return csr_array(block_array([outputs, currents, change]))


class PortEquations:
    """The inputs (..., port) are the `given` ones, and at some ports a change that depends on the outputs."""

    def __init__(
        self, xp: ModuleType, ports: Ports, given: Array, corrections: Sequence[tuple[Ints, Correction]]
    ) -> None:
        self._xp, self._ports, self._given, self._corrections = xp, ports, given, corrections
        self._iterated = np.concatenate([np.zeros(0, np.int64), *(rows for rows, _ in corrections)])

    def inputs(self) -> Array:
        """NaN where the iteration finds no solution."""
        if not self._corrections:
            return self._given
        guess = self._xp.zeros((*self._given.shape[:-1], 2 * len(self._iterated)))
        return self._given + self._placed(_complex(fixed_point(self._xp, self._iteration(), guess)))

    def called_for(self, inputs: Array, outputs: Array) -> Array:
        """The inputs that the devices give, where the ports have these. In a solution the two are the same."""
        if not self._corrections:
            return self._given
        change = self._corrected((inputs - self._given)[..., self._iterated], outputs[..., self._iterated])
        return self._given + self._placed(_complex(change))

    def worst_port(self) -> int:
        """Where there is no solution: the port at which a damped iteration moves most."""
        update, change, moved = self._iteration(), np.zeros(2 * len(self._iterated)), np.zeros(len(self._iterated))
        for _ in range(100):
            step = np.clip(update(change) - change, -1e3, 1e3)
            change, moved = change + step / 4, 0.9 * moved + np.abs(_complex(step))
        return int(self._iterated[moved.argmax()])

    def _iteration(self) -> Update:
        transfer, among, rows = self._ports.transfer, self._ports.among, self._iterated
        before = outputs_of(transfer, self._given)[..., rows]

        def update(parts: Array) -> Array:
            change = _complex(parts)
            moved = times(among, change) if len(among) else outputs_of(transfer, self._placed(change))[..., rows]
            return self._corrected(change, before + moved)

        return update

    def _corrected(self, change: Array, outputs: Array) -> Array:
        """The real parts of the new change, and then its imaginary parts."""
        first, new = 0, []
        for rows, correct in self._corrections:
            own, first = slice(first, first + len(rows)), first + len(rows)
            new.append(correct(change[..., own], outputs[..., own]))
        return self._xp.concatenate([*(part.real for part in new), *(part.imag for part in new)], -1)

    def _placed(self, change: Array) -> Array:
        place = np.full(self._given.shape[-1], len(self._iterated))
        place[self._iterated] = np.arange(len(self._iterated))
        return self._xp.concatenate([change, 0 * change[..., :1]], -1)[..., place]


def limiting_drop(xp: ModuleType, current: Array, limit: Array, impedance: Array, own: Array) -> Array:
    """The drop t·z·I that brings a current to its limit, where `own` is the admittance that the node sees.

    The limit keeps the phase of (E − V)/z, so it acts as a further impedance t·z. Then I = current/(1 + t·z·own).
    """
    excess, w = xp.maximum((current.real**2 + current.imag**2) / limit**2 - 1, 0.0), impedance * own
    t = excess / (w.real + xp.sqrt(w.real**2 + (w.real**2 + w.imag**2) * excess + 1e-30))
    return t * impedance * current / (1 + t * w)


def _complex(parts: Array | Floats) -> Array:
    half = parts.shape[-1] // 2
    return parts[..., :half] + 1j * parts[..., half:]
