"""States that users bring, such as the angles from another solver."""

import os
from typing import NamedTuple

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError
from swingsim._equilibria.balance import balance_of
from swingsim._equilibria.locked import LockedState, locked_state, polish
from swingsim._network.network import Network
from swingsim._results.dataset.variables import units_of, variable
from swingsim._studies.given_states import admissible
from swingsim._systems.phase import PhaseSystem
from swingsim._systems.systems import system_of

# Angles stand for a locked state when Newton's method turns no two of them against each other by more than this.
NEAR = 0.05


class GivenStates(NamedTuple):
    """Angles and frequencies, each (state, node). A state without frequencies starts at the Ω that suits its angles."""

    theta: Floats
    frequency: Floats
    warnings: list[str]


def read_given(network: Network, states: object) -> GivenStates:
    if isinstance(states, str | os.PathLike) or hasattr(states, "columns"):
        from swingsim._io.state_table import read_states

        theta, frequency = read_states(states, network)
    else:
        theta = _angles(network, states)
        frequency = np.zeros_like(theta)
    if not len(theta):
        raise InputError("states holds no state.")
    if network.fixed.any():
        # Another solver may measure its angles from another node.
        first = int(np.argmax(network.fixed))
        theta = theta + (network.theta[first] - theta[:, [first]])
    layout = system_of(network).layout
    vectors, warnings = admissible(network, layout.join(theta), 1e-4)
    return GivenStates(vectors[:, layout.theta], frequency, list(warnings))


def nearby_state(network: Network, theta: Floats) -> tuple[LockedState, bool]:
    """The locked state that the angles stand for, and true; or the angles themselves, and false."""
    state = polish(system_of(network), theta)
    if state is not None and np.ptp(state.theta - theta) <= NEAR:
        return state, True
    return locked_state(system_of(network), theta), False


def given_variables(
    network: Network, given: GivenStates, centres: list[tuple[LockedState, bool]]
) -> dict[str, xr.Variable]:
    dims, residual = ("state", "node"), np.full(given.theta.shape, np.nan)
    if isinstance(system_of(network), PhaseSystem):
        residual = np.array([balance_of(network).residual_at(theta)[0] for theta in given.theta])
    error = [
        np.ptp(state.theta - theta) if near else np.nan
        for (state, near), theta in zip(centres, given.theta, strict=True)
    ]
    return {
        "given_theta": variable(dims, given.theta, "angle as given", "rad"),
        "given_residual": variable(dims, residual, "power mismatch of the given angles", units_of(network).power),
        "given_winding": variable(("state", "cycle"), network.winding(given.theta), "winding number as given"),
        "given_error": variable("state", error, "distance from the given angles to the locked state near them", "rad"),
    }


def _angles(network: Network, states: object) -> Floats:
    size = len(network.nodes)
    if isinstance(states, xr.Dataset):
        if "theta" not in states:
            raise InputError("states is a dataset without the variable theta.")
        states = states["theta"]
    if isinstance(states, xr.DataArray) and "node" in states.coords:
        names = states["node"].values.astype(str).tolist()
        if sorted(names) != sorted(network.nodes):
            raise InputError("states belongs to another network: its nodes differ.")
        states = states.assign_coords(node=names).sel(node=list(network.nodes)).transpose(..., "node")
    try:
        theta = np.atleast_2d(np.asarray(states).astype(float, casting="same_kind"))
    except (TypeError, ValueError):
        raise InputError(
            "states must be a table, the path of one, a result, or an array of angles in radians."
        ) from None
    if theta.ndim != 2 or theta.shape[1] != size:
        raise InputError(
            f"states must have shape (state, {size}), an angle for each node, not {np.asarray(states).shape}."
        )
    for state, node in np.argwhere(~np.isfinite(theta))[:1]:
        raise InputError(f'states[{state}]: node "{network.nodes[node]}" has the angle {theta[state, node]}.')
    return theta
