"""The algebraic network of the detailed model, as its ports see it: the nodes, then loads, then buses to measure.

At a voltage source the input is the voltage behind its impedance, and the output is its current, on its own base. At
any other port the input is the current that it feeds beyond a constant admittance, and the output is its voltage.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Complexes, Floats, Ints
from swingsim._systems.fixed_point import fixed_point
from swingsim._systems.sparse import Reduction, SparseMatrix, times

# In a sparse network, so many ports are still iterated by a dense matrix of their own.
_MOST_DENSE = 64
_BLOCK = 128

# From the change of some inputs, and the outputs there, to the change that these call for.
Correction = Callable[[Array, Array], Array]


class SparseTransfer(NamedTuple):
    """A JAX pytree. The first three are those of the intact grid, and ``left @ right`` is what events have changed."""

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
    feed, reduction, _, left, right, *by_port = transfer
    kept = feed.in_scipy(len(left))[:, ports]
    parts = left[ports], right[:, ports], *(values[ports] for values in by_port)
    return SparseTransfer(SparseMatrix.of(kept), reduction, SparseMatrix.of(kept.T), *parts)


class PortEquations:
    """The inputs (..., port) are the `given` ones, and at some ports a change that depends on the outputs."""

    def __init__(
        self, xp: ModuleType, ports: Ports, given: Array, corrections: Sequence[tuple[Ints, Correction]]
    ) -> None:
        self._xp, self._ports, self._given, self._corrections = xp, ports, given, corrections
        self._iterated = np.concatenate([rows for rows, _ in corrections])
        self._before = outputs_of(ports.transfer, given)[..., self._iterated]

    def inputs(self) -> Array:
        """NaN where the iteration finds no solution."""
        guess = self._xp.zeros((*self._given.shape[:-1], 2 * len(self._iterated)))
        return self._given + self._placed(_complex(fixed_point(self._xp, self._update, guess)))

    def worst_port(self) -> int:
        """Where there is no solution: the port at which a damped iteration moves most."""
        change, moved = np.zeros(2 * len(self._iterated)), np.zeros(len(self._iterated))
        for _ in range(100):
            step = np.clip(self._update(change) - change, -1e3, 1e3)
            change, moved = change + step / 4, 0.9 * moved + np.abs(_complex(step))
        return int(self._iterated[moved.argmax()])

    def _update(self, parts: Array) -> Array:
        change, ports, first, new = _complex(parts), self._ports, 0, []
        if len(ports.among):
            outputs = self._before + times(ports.among, change)
        else:
            outputs = self._before + outputs_of(ports.transfer, self._placed(change))[..., self._iterated]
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
