"""The frame of every result.

A result holds its network (see `network.py`) and these attributes:

``study``            its kind, as in a scenario file
``format_version``   the layout of its variables
``settings``         JSON: the keyword arguments that repeat the study
``warnings``         JSON: sentences on what is assumed or uncertain
``versions``         JSON: the libraries that made it
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from swingsim._base.errors import InputError, warn
from swingsim._network.network import Network

FORMAT_VERSION = 1


class Units(NamedTuple):
    time: str
    frequency: str
    rate: str
    power: str


def units_of(network: Network) -> Units:
    """A grid runs in seconds. Any other network runs in whatever unit of time its parameters imply."""
    if network._base_frequency is None:
        return Units("time unit", "rad/time unit", "1/time unit", "p.u.")
    return Units("s", "rad/s", "1/s", "p.u.")


def variable(dims: str | Sequence[str], data: ArrayLike, long_name: str, units: str | None = None) -> xr.Variable:
    """A described variable. `dims` is ``()`` for a scalar."""
    return xr.Variable(dims, data, {"long_name": long_name} | ({"units": units} if units else {}))


def text_variable(dims: str | Sequence[str], data: Any, long_name: str) -> xr.Variable:
    """A described variable of text, which stays text even when it is empty."""
    return variable(dims, np.array(data, dtype=str), long_name)


def make_result(
    study: str,
    network: Network | None,
    variables: Mapping[str, xr.Variable],
    *,
    settings: Mapping[str, Any],
    warnings: Iterable[str] = (),
) -> xr.Dataset:
    """Join the variables of a study to its network. Each warning, and each note of a grid, is stored and issued."""
    from swingsim._dataset.network import network_variables

    sentences = list(dict.fromkeys([*getattr(network, "notes", ()), *warnings]))
    for sentence in sentences:
        warn(sentence)
    result = xr.Dataset() if network is None else network_variables(network)
    return result.assign(variables).assign_attrs(
        study=study,
        format_version=FORMAT_VERSION,
        settings=json.dumps(settings, default=lambda value: value.tolist()),
        warnings=json.dumps(sentences),
        versions=_versions(),
    )


def settings_of(result: xr.Dataset) -> dict[str, Any]:
    return json.loads(result.attrs["settings"])


def warnings_of(result: xr.Dataset) -> list[str]:
    return json.loads(result.attrs["warnings"])


def require_result(result: object, *studies: str) -> xr.Dataset:
    """`result`, when swingsim made it, and by one of `studies` if any are named."""
    if not isinstance(result, xr.Dataset) or not {"study", "format_version"} <= result.attrs.keys():
        raise InputError(f"a result of swingsim is needed, and this {type(result).__name__} is not one.")
    if studies and result.attrs["study"] not in studies:
        raise InputError(f"the result of a {' or '.join(studies)} study is needed, not of {result.attrs['study']}.")
    return result


@cache
def _versions() -> str:
    return json.dumps({name: version(name) for name in ("swingsim", "jax", "diffrax", "numpy", "scipy", "xarray")})
