"""The system of a network."""

from functools import singledispatch

from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError
from swingsim._network.network import Network, groups_of, per_network, require_network
from swingsim._systems.nodes import NodeSystem
from swingsim._systems.phase import PhaseSystem
from swingsim._systems.system import System


@per_network
def system_of(network: Network) -> System:
    return build_system(network)


@singledispatch
def build_system(network: Network) -> System:
    """A subclass of `Network` that has a system of its own registers it here."""
    return system_on_lines(network)


def system_on_lines(network: Network, rest: Floats | None = None, base_hz: float | None = None) -> System:
    return (NodeSystem if groups_of(network) else PhaseSystem)(network, rest, base_hz)


def require_phase_model(network: object, study: str) -> Network:
    """`network`, for a study that rests on the theory of the phase model."""
    checked = require_network(network)
    if not isinstance(system := system_of(checked), PhaseSystem):
        raise InputError(
            f"{study} rests on the theory of phase oscillators at fixed voltages, which does not cover "
            f"{system.description}. Use steady_states, modes, basins or simulate."
        )
    return checked
