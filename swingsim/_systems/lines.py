"""What the lines carry. The functions take numpy or JAX arrays, and answer in kind."""

from collections.abc import Callable
from typing import cast

import numpy as np

from swingsim._base.arrays import AnyArray, Array, namespace
from swingsim._network.coupling import CouplingLaw
from swingsim._network.parameters import Parameters


def arc_flows(parameters: Parameters, law: CouplingLaw, theta: AnyArray) -> AnyArray:
    """The flow h that leaves along each arc, (..., arc), for angles (..., node) at unit voltages."""
    difference = theta[..., parameters.source] - theta[..., parameters.target]
    return cast(AnyArray, parameters.coupling * law.value(difference, parameters.frustration))


def outflow(parameters: Parameters, flows: AnyArray) -> AnyArray:
    """The sum at each node, (..., node), of a quantity on the arcs that leave it, (..., arc)."""
    size, xp = len(parameters.power), namespace(flows)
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
    """The current that leaves each node, as a JAX function of the voltages (node,)."""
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
