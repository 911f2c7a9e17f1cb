"""Described variables, and their units."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from swingsim._base.arrays import Floats
from swingsim._network.network import Network
from swingsim._systems.layout import StateLayout
from swingsim._systems.systems import system_of

_NODE_STATE = "node_state"
_DIMENSIONS = ("node", "line", "cycle", "time", "state", "outcome", "sample", "run", "mode", "cell", "event", "point")


class Units(NamedTuple):
    time: str
    frequency: str
    rate: str
    power: str


def units_of(network: Network) -> Units:
    """A grid runs in seconds. Any other network runs in whatever unit of time its parameters imply."""
    if system_of(network).base_hz is None:
        return Units("time unit", "rad/time unit", "1/time unit", "p.u.")
    return Units("s", "rad/s", "1/s", "p.u.")


def variable(dims: str | Sequence[str], data: ArrayLike, long_name: str, units: str | None = None) -> xr.Variable:
    """A described variable. `dims` is ``()`` for a scalar."""
    return xr.Variable(dims, data, {"long_name": long_name} | ({"units": units} if units else {}))


def text_variable(dims: str | Sequence[str], data: object, long_name: str) -> xr.Variable:
    """A described variable of text, which stays text even when it is empty."""
    return variable(dims, np.array(data, dtype=str), long_name)


def other_states(
    layout: StateLayout, dims: Sequence[str], others: Floats, taken: Collection[str] = ()
) -> dict[str, xr.Variable]:
    """A variable (*dims, node) for each state beside angle and frequency. A name that is `taken` gets a prefix."""
    variables = {}
    for name, values in layout.by_node(others).items():
        own, key = layout.variables[name], f"state_{name}" if name in (*taken, *_DIMENSIONS) else name
        variables[key] = variable((*dims, "node"), values, own.meaning or name, own.unit)
        variables[key].attrs[_NODE_STATE] = name
    return variables


def stored_states(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """What `other_states` gave, by the name of the state."""
    return {array.attrs[_NODE_STATE]: array for array in result.data_vars.values() if _NODE_STATE in array.attrs}
