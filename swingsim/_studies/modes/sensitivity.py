"""How the eigenvalues move with a parameter."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from swingsim._base.arrays import Bools, Complexes
from swingsim._base.errors import SolverError
from swingsim._base.progress import progress
from swingsim._equilibria.family import either_side
from swingsim._equilibria.locked import LockedState, polish
from swingsim._network.addresses import Parameter
from swingsim._network.network import Network, topology_of
from swingsim._results.dataset.variables import text_variable, variable
from swingsim._systems.systems import system_of

# Of the value. The Jacobian of the detailed model is itself a difference, so a smaller step would only add rounding.
_STEP = 1e-4


def sensitivity_variables(
    network: Network,
    state: LockedState,
    wanted: Mapping[str, Parameter],
    right: Complexes,
    left: Complexes,
    repeated: Bools,
) -> dict[str, xr.Variable]:
    """dλ/dp = wᵀ (dJ/dp) v / wᵀv, in which the state and the set points move with p. A repeated λ has none."""
    moves = system_of(network).moves
    right, left = right[:, moves], left[:, moves]

    def jacobian(other: Network) -> csr_array:
        if (moved := polish(system_of(other), state.vector)) is None:
            raise SolverError("the state does not move smoothly with the parameter.")
        return system_of(other).jacobian(moved.vector)

    entries = [(name, own, place) for name, own in wanted.items() for place in range(own.values.size)]
    slopes = np.full((len(entries), len(repeated)), complex(np.nan, np.nan))
    with progress("Sensitivities", len(entries)) as advance:
        for row, (name, own, place) in zip(slopes, entries, strict=True):
            step = _STEP * (abs(own.values.flat[place]) or 0.01)
            if sides := either_side(jacobian, partial(_shifted, network, name, own, place), step):
                change = (sides[0] - sides[1]) / sides[2]
                row[: len(right)] = (left * (change @ right.T).T).sum(axis=1) / (left * right).sum(axis=1)
            advance(1)
    slopes[:, repeated], dims = complex(np.nan, np.nan), ("parameter", "mode")
    describe = topology_of(network).describe_line
    places = [own.nodes[k] if own.nodes else "" if own.is_factor else describe(k) for _, own, k in entries]
    return {
        "parameter_name": text_variable("parameter", [name for name, *_ in entries], "name of the parameter"),
        "parameter_place": text_variable("parameter", places, "its node or line"),
        "sensitivity_real": variable(dims, slopes.real.copy(), "derivative of the eigenvalue's real part"),
        "sensitivity_imag": variable(dims, slopes.imag.copy(), "derivative of its imaginary part"),
    }


def _shifted(network: Network, name: str, parameter: Parameter, place: int, shift: float) -> Network:
    change = shift * (np.arange(parameter.values.size) == place).reshape(parameter.values.shape)
    edits = {name: (parameter.values + change)[()]}
    if name in ("coupling", "frustration"):
        edits[f"{name}_back"] = getattr(network, f"{name}_back") + change
    return network.replace(**edits) if shift else network
