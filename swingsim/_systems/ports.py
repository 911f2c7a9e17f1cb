"""The algebraic network of the detailed model, reduced to its ports: the nodes, and the buses with nonlinear loads.

At a node the input is the voltage behind its impedance, and the output is its current, on its own base. At a bus the
input is the current that its load draws less than a constant admittance would, and the output is its voltage.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Ints
from swingsim._components.curves import magnitude
from swingsim._components.loads.ieelal import LoadLaw, eased
from swingsim._systems.fixed_point import fixed_point


class Ports(NamedTuple):
    """A JAX pytree."""

    transfer: Array  # (port, port), from inputs to outputs
    impedance: Array  # (node,)
    load: Array  # (bus,) the admittance in the power flow
    load_voltage: Array  # (bus,) the voltage at which it has that admittance
    inertia_share: Array  # (bus, node) the weights that give the frequency of the bus's island, if loads follow it


def solve_ports(
    xp: ModuleType, ports: Ports, limited: Ints, limit: Array, laws: tuple[LoadLaw, ...], emf: Array, slip: Array
) -> tuple[Array, Array]:
    """The inputs (..., port) and the currents (..., node). The current `limit` of a `limited` node lowers its input."""
    nodes, count = emf.shape[-1], len(limited)
    if not count and not len(ports.load):
        return emf, _times(ports.transfer, emf)
    nonlinear = np.r_[limited, nodes : len(ports.transfer)]
    unlimited = _times(ports.transfer[:, :nodes], emf)
    columns = ports.transfer[:, nonlinear]
    among, before = columns[nonlinear], unlimited[..., nonlinear]
    own, impedance = xp.diagonal(among)[:count], ports.impedance[limited]
    load_slip = _times(ports.inertia_share, slip) if len(ports.inertia_share) else 0.0

    def update(parts: Array) -> Array:
        change = _complex(parts)
        outputs = before + _times(among, change)
        current, voltage = outputs[..., :count] - own * change[..., :count], outputs[..., count:]
        ratio = eased(xp, magnitude(xp, voltage)) / eased(xp, ports.load_voltage)
        active, reactive = (law.admittance(ratio, load_slip) - 1 for law in laws)
        drop = _limiting_drop(xp, current, limit, impedance, own)
        change = xp.concatenate([-drop, -(ports.load.real * active + 1j * ports.load.imag * reactive) * voltage], -1)
        return xp.concatenate([change.real, change.imag], -1)

    change = _complex(fixed_point(xp, update, xp.zeros((*emf.shape[:-1], 2 * len(nonlinear)))))
    placed = np.arange(nodes) == limited[:, None]
    inputs = xp.concatenate([emf + change[..., :count] @ placed.astype(complex), change[..., count:]], -1)
    return inputs, unlimited[..., :nodes] + _times(columns[:nodes], change)


def _limiting_drop(xp: ModuleType, current: Array, limit: Array, impedance: Array, own: Array) -> Array:
    """The drop t·z·I that brings a current to its limit, where `own` is the admittance that the node sees.

    The limit keeps the phase of (E − V)/z, so it acts as a further impedance t·z. Then I = current/(1 + t·z·own).
    """
    excess, w = xp.maximum((current.real**2 + current.imag**2) / limit**2 - 1, 0.0), impedance * own
    t = excess / (w.real + xp.sqrt(w.real**2 + (w.real**2 + w.imag**2) * excess + 1e-30))
    return t * impedance * current / (1 + t * w)


def _times(matrix: Array, vectors: Array) -> Array:
    """For one vector, XLA would copy a matrix to transpose it."""
    return matrix @ vectors if vectors.ndim == 1 else vectors @ matrix.T


def _complex(parts: Array) -> Array:
    half = parts.shape[-1] // 2
    return parts[..., :half] + 1j * parts[..., half:]
