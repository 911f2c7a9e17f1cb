"""The attributes of every result.

A result holds its network (see `network.py`) and these attributes:

``study``            its kind, as in a scenario file
``format_version``   the layout of its variables
``settings``         JSON: the keyword arguments that repeat the study
``warnings``         JSON: sentences on what is assumed or uncertain
``versions``         JSON: the libraries that made it
"""

import json
from typing import Any

import xarray as xr

from swingsim._base.errors import InputError

FORMAT_VERSION = 3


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
