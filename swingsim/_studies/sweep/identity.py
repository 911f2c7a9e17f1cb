"""What must be the same for a sweep to resume."""

from collections.abc import Callable, Mapping
from functools import partial

import xarray as xr

from swingsim._results.dataset.sweep import NETWORK
from swingsim._results.storage import early_identity, identity
from swingsim._studies.sweep.points import Points


def identity_of(
    study: Callable[..., xr.Dataset], points: Points, networks: list[dict[str, str]], options: Mapping[str, object]
) -> identity.Identity:
    """`networks` holds the digests of each. The number of workers changes no result."""
    options = {name: value for name, value in options.items() if name != "workers"}
    function, bound = (study.func, [study.args, study.keywords]) if isinstance(study, partial) else (study, None)
    inputs: dict[str, object] = {"study": getattr(function, "__qualname__", type(function).__name__)}
    inputs |= {identity.OWN_STUDY: function, "the list of arguments bound to the study": bound}
    inputs["the list of swept parameters"] = list(points.axes)
    for name, axis in points.axes.items():
        inputs[f"the list of {'labels' if name == NETWORK else f'values of {name}'}"] = axis.values, axis.attrs
    # A scenario with no events passes an empty list.
    inputs |= {name: value for name, value in options.items() if name != "events" or value}
    sources = map(points.source, range(len(points.sources)))
    early = partial(early_identity.compare_sweep, study, sources, points.axes, options)
    return identity.identity_of(networks, inputs)._replace(compare_early=early)
