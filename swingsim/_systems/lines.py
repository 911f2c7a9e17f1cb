"""What the lines carry. The functions take numpy or JAX arrays, and answer in kind."""

from collections.abc import Callable
from typing import cast

import numpy as np

from swingsim._base.arrays import AnyArray, Array, Ints, namespace
from swingsim._base.tracing.array import Traced, segment_sums, traced
from swingsim._base.tracing.graph import is_recording
from swingsim._network.coupling import CouplingLaw
from swingsim._network.parameters import Parameters


def arc_flows(parameters: Parameters, law: CouplingLaw, theta: AnyArray) -> AnyArray:
    """The flow h that leaves along each arc, (..., arc), for angles (..., node) at unit voltages."""
    difference = theta[..., parameters.source] - theta[..., parameters.target]
    return cast(AnyArray, parameters.coupling * law.value(difference, parameters.frustration))


def outflow(parameters: Parameters, flows: AnyArray) -> AnyArray:
    """The sum at each node, (..., node), of a quantity on the arcs that leave it, (..., arc)."""
    size, xp = len(parameters.power), namespace(flows)
    if isinstance(flows, Traced):
        order, bounds = _by_source(parameters)
        return segment_sums(bounds, 1, flows[order])
    if xp is not np:
        return xp.zeros((*flows.shape[:-1], size), flows.dtype).at[..., parameters.source].add(flows)
    rows = int(np.prod(flows.shape[:-1]))
    slots = parameters.source if rows == 1 else (parameters.source + size * np.arange(rows)[:, None]).ravel()
    return xp.bincount(slots, flows.ravel(), rows * size).reshape(*flows.shape[:-1], size)


def net_power(parameters: Parameters, law: CouplingLaw, theta: AnyArray) -> AnyArray:
    """P − Σ h: what is left at each node to drive it."""
    return cast(AnyArray, parameters.power - outflow(parameters, arc_flows(parameters, law, theta)))


def arc_admittances(parameters: Parameters) -> Array:
    """y = −i·a·exp(iφ). Between unit voltages the current y (V_i − V_j) carries the flow h."""
    return -1j * parameters.coupling * namespace(parameters.frustration).exp(1j * parameters.frustration)


def is_dense(parameters: Parameters) -> bool:
    return len(parameters.source) > len(parameters.power) ** 2 / 8


def line_currents(parameters: Parameters) -> Callable[[Array], Array]:
    """The current that leaves each node, as a function of the voltages (node,) that JAX or the kernel traces."""
    if is_recording():
        (order, bounds), arcs = _by_source(parameters), cast(Array, traced(arc_admittances(parameters)))
        own = segment_sums(bounds, 1, arcs[order])
        return lambda voltage: own * voltage - segment_sums(bounds, arcs[order], voltage[parameters.target[order]])
    import jax.numpy as jnp

    source, target, admittance = parameters.source, parameters.target, jnp.asarray(arc_admittances(parameters))
    if not is_dense(parameters):
        return lambda voltage: outflow(parameters, admittance * (voltage[source] - voltage[target]))
    size = len(parameters.power)
    matrix = jnp.diag(outflow(parameters, admittance)).at[source, target].add(-admittance)
    # XLA multiplies real matrices several times faster than complex ones.
    real = jnp.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])

    def currents(voltage: Array) -> Array:
        parts = real @ jnp.concatenate([voltage.real, voltage.imag])
        return parts[:size] + 1j * parts[size:]

    return currents


def _by_source(parameters: Parameters) -> tuple[Ints, Ints]:
    """The arcs in the order of the nodes that they leave, and where those of each node begin."""
    order = np.argsort(parameters.source, kind="stable")
    return order, np.searchsorted(parameters.source[order], np.arange(len(parameters.power) + 1))
