"""How the inputs of a run move with the parameters that it is differentiated by, to first order.

The *changes* are a dict with an array for each name. At zero they leave the inputs as they are.
"""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Bools, Floats
from swingsim._base.errors import InputError, SolverError
from swingsim._base.limits import require_memory
from swingsim._equilibria.family import either_side
from swingsim._integrate.traced import Inputs
from swingsim._network.angles import wrap
from swingsim._network.network import Network
from swingsim._systems.system import System

ON_NODES = ("power", "inertia", "damping")
ON_LINES = ("coupling", "frustration", "coupling_back", "frustration_back")
_STEP = 1e-5


class Direct(NamedTuple):
    """For the network's own values, which are parameters of its system. There may be any number of them."""

    response: Floats | None  # takes a change of the rates to that of the steady state, if the run starts there

    def moved(self, system: System, inputs: Inputs, changes: dict[str, Array]) -> Inputs:
        """As in `Network.replace`, a value for the lines holds in both directions unless its ``_back`` is given too."""
        import jax.numpy as jnp

        given = inputs.intact
        values: dict[str, Any] = {key: getattr(given, key) + changes[key] for key in ON_NODES if key in changes}
        for key in {key.removesuffix("_back") for key in changes.keys() & ON_LINES}:
            ways = changes.get(key, 0.0), changes.get(f"{key}_back", changes.get(key, 0.0))
            halves = zip(jnp.split(getattr(given, key), 2), ways, strict=True)
            values[key] = jnp.concatenate([half + way for half, way in halves])
        intact, state = given._replace(**values), inputs.state
        if self.response is not None:
            # One step of Newton's method has the derivative of the steady state.
            before, after = (system.equations.field(own)(state) for own in (given, intact))
            state = state + self.response @ (after - before)
        return inputs._replace(intact=intact, state=state)


class Differenced(NamedTuple):
    """For all other parameters, from which a model derives its impedances, its set points and its state of rest."""

    slopes: dict[str, dict[int, np.ndarray]]  # by name, and by the leaves of the inputs that it moves: (value, *leaf)

    def moved(self, system: System, inputs: Inputs, changes: dict[str, Array]) -> Inputs:
        import jax

        leaves, structure = jax.tree.flatten(inputs)
        for name, slopes in self.slopes.items():
            for place, slope in slopes.items():
                leaves[place] = leaves[place] + jax.numpy.tensordot(changes[name].ravel(), slope, 1)
        return jax.tree.unflatten(structure, leaves)


def differenced(
    network: Network, values: dict[str, Floats], inputs_of: Callable[[Network], Inputs]
) -> tuple[Differenced, dict[str, Bools]]:
    """The slopes at ``network.replace(**values)``, and which of the values have none."""
    import jax

    def shifted(name: str, place: int, shift: float) -> Network:
        change = shift * (np.arange(values[name].size) == place).reshape(values[name].shape)
        return network.replace(**{key: (own + change if key == name else own)[()] for key, own in values.items()})

    slopes: dict[str, dict[int, np.ndarray]] = {name: {} for name in values}
    lacking = {name: np.zeros(own.shape, bool) for name, own in values.items()}
    for name, own in values.items():
        for place, value in enumerate(own.ravel()):
            if (sides := either_side(inputs_of, partial(shifted, name, place), _STEP * (abs(value) or 0.01))) is None:
                lacking[name].flat[place] = True
                continue
            # An angle of the steady state may have wrapped.
            above, below = sides[0]._replace(state=sides[1].state + wrap(sides[0].state - sides[1].state)), sides[1]
            for leaf, (high, low) in enumerate(zip(jax.tree.leaves(above), jax.tree.leaves(below), strict=True)):
                if np.any(differs := high != low) and np.issubdtype(kind := np.result_type(high), np.inexact):
                    if leaf not in slopes[name]:
                        require_memory(32.0 * own.size * np.size(high), f"the gradient by {name}", "Use its _scale.")
                        slopes[name][leaf] = np.zeros((own.size, *np.shape(high)), kind)
                    np.subtract(high, low, out=slopes[name][leaf][place, ...], where=differs)
                    slopes[name][leaf][place] /= sides[2]
    return Differenced(slopes), lacking


def steady_response(system: System, state: Floats, names: Collection[str], keeps_mean: bool) -> Floats | None:
    """The matrix that takes a change of the rates to the change of the steady state."""
    if system.scales.undamped_rotation:
        if moving := set(names) - {"inertia", "damping"}:
            raise InputError(
                f"without damping, another {min(moving)} leaves no steady state to start from. Give the state as "
                'initial = {"theta": ...}, or add damping.'
            )
        return None
    size = system.layout.size
    require_memory(32 * size**2, "the gradient of the steady state", 'Give the state as initial = {"theta": ...}.')
    matrix, rotation = system.jacobian(state).toarray(), system.rotation[system.moves]
    if system.rotates:
        # The angles may all turn. A power flow then keeps their mean, and any other state its first one.
        gauge = rotation if keeps_mean else np.eye(len(rotation))[0]
        matrix = np.block([[matrix, rotation[:, None]], [gauge, 0.0]])
    response = np.zeros((size, size))
    try:
        response[np.ix_(system.moves, system.moves)] = -np.linalg.inv(matrix)[: len(rotation), : len(rotation)]
    except np.linalg.LinAlgError:
        raise SolverError("the steady state is at a fold, where it has no gradient.") from None
    return response
