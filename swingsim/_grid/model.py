"""A network that knows the grid it came from."""

from swingsim._dynamics.switchboard import Switchboard
from swingsim._network.network import Network


class GridNetwork(Network):
    """A model of a grid."""


def switchboard_of(network: Network) -> Switchboard:
    return Switchboard(network)
