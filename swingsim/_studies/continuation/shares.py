"""The shares of the attractors along a parameter, from a sweep of basin studies."""

import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from swingsim._base.errors import InputError, SwingsimWarning
from swingsim._network.network import Network
from swingsim._results.dataset.attributes import warnings_of
from swingsim._results.dataset.loops import state_windings, winding_of
from swingsim._results.dataset.sweep import sweep_points
from swingsim._results.dataset.variables import variable
from swingsim._studies.basins.run import basins
from swingsim._studies.sweep.run import sweep

_NAMES = {"fraction": "share", "fraction_low": "share_low", "fraction_high": "share_high", "theta": "outcome_theta"}


def shares_along(
    network: Network, parameter: str, nodes: list[str], values: list[float], options: Mapping[str, Any]
) -> tuple[dict[str, xr.Variable], list[str]]:
    """The variables along ``share_value`` and ``outcome``, and the warnings of the basin studies."""
    if len(nodes) > 1:
        raise InputError("with samples, the parameter must change everywhere or at one node.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SwingsimWarning)
        swept = sweep(basins, network, {parameter: {nodes[0]: values} if nodes else values}, **options)
    renamed = swept.rename({parameter: "share_value"})
    variables = {new: renamed[old].variable for old, new in _NAMES.items()}
    variables["share_value"] = renamed["share_value"].variable
    variables["outcome_kind"] = next(sweep_points(swept))[1]["kind"].variable
    cycle = str(winding_of(swept).dims[-1])
    variables["outcome_winding"] = variable(
        ("outcome", cycle), state_windings(swept), "winding vector of a locked state"
    )
    return variables, warnings_of(swept)
