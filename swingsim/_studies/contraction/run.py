"""The certificate that the flow mismatch iteration contracts."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from swingsim._base.arguments import number
from swingsim._base.errors import InputError
from swingsim._equilibria.winding_cells.cohesion import cohesion_bounds, has_cohesive_set
from swingsim._equilibria.winding_cells.contraction import (
    BOUNDS,
    both_sides,
    connectivity_bounds,
    largest_gamma,
    widest_gamma,
)
from swingsim._network.network import Network
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.states import theory_warnings
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._systems.systems import require_phase_model

_LEVELS = 13


def contraction(network: Network, *, gamma: ArrayLike | None = None) -> xr.Dataset:
    """The condition under which the flow mismatch iteration S_ε contracts, and the widest γ at which it holds.

        dissipation = max_i Σ_{e at i} sup |g_e′|   <   inf λ₂(Laplacian with the weights f_e′) = connectivity

    This is Theorem 5 of Delabays, Jafarpour and Bullo (2022). f and g are the odd and even parts of the coupling, and
    the extremes are over the differences |Δ_e| ≤ min(γ, γ_e), where γ_e is the cohesive bound of the line.

    Args:
        network: The network.
        gamma: One or more γ at which to give both sides, in radians. By default 13, from 0 to the whole cohesive set.

    Returns:
        ``widest_gamma``; ``contracts``, for the whole cohesive set; and by ``level``: ``gamma``, ``dissipation``,
        ``connectivity`` and the three lower bounds ``connectivity_bound(level, bound)``.

    Example:
        >>> certificate = ss.contraction(ss.ring(6, frustration=0.1))
        >>> bool(certificate["contracts"]), round(float(certificate["widest_gamma"]), 3)
        (False, 1.373)
    """
    network = require_phase_model(network, "contraction")
    if not has_cohesive_set(network):
        raise InputError(f"there is no condition to check. {theory_warnings(network)[0]}")
    if gamma is None:
        levels = np.linspace(0.0, largest_gamma(network), _LEVELS)
    else:
        levels = np.array([number("gamma", value, at_least=0) for value in np.asarray(gamma, object).ravel()])
        if not len(levels):
            raise InputError("gamma is empty. Give a value, or leave it out.")
    sides = np.array([both_sides(network, level) for level in levels])
    bounds = np.array([connectivity_bounds(network, level) for level in levels])
    slope = f"{units_of(network).power}/rad"
    variables = certificate_variables(network) | {
        "line_gamma": variable("line", cohesion_bounds(network), "widest cohesive difference", "rad"),
        "gamma": variable("level", levels, "bound on the differences", "rad"),
        "dissipation": variable("level", sides[:, 0], "left side of the condition", slope),
        "connectivity": variable("level", sides[:, 1], "right side of the condition", slope),
        "bound": text_variable("bound", BOUNDS, "what the bound on the connectivity rests on"),
        "connectivity_bound": variable(("level", "bound"), bounds, "lower bound on the connectivity", slope),
    }
    return make_result("contraction", network, variables, settings={"gamma": None if gamma is None else levels})


def certificate_variables(network: Network) -> dict[str, xr.Variable]:
    """Both sides of the condition on the whole cohesive set, and the widest γ that passes."""
    dissipation, connectivity = both_sides(network, largest_gamma(network))
    slope = f"{units_of(network).power}/rad"
    return {
        "contracts": variable((), dissipation < connectivity, "whether the condition holds on the whole cohesive set"),
        "widest_gamma": variable((), widest_gamma(network), "bound on the differences up to which it holds", "rad"),
        "dissipation": variable((), dissipation, "left side of the contraction condition", slope),
        "connectivity": variable((), connectivity, "right side of the contraction condition", slope),
    }
