"""Where each state of each node lies in a state vector."""

from collections.abc import Iterable

import numpy as np

from swingsim._base.arrays import Floats, Ints
from swingsim._network.node_model import Variable


class StateLayout:
    """A state vector holds the angles of all nodes, then their frequencies, and then the *other* states.

    A node whose frequency is no state has an entry for it all the same, which stays as it is. The other states come in
    `blocks`, each a state of one node model with the nodes that follow that model. Several blocks may share a name.
    """

    def __init__(self, nodes: int, blocks: Iterable[tuple[str, Variable, Ints]] = ()) -> None:
        self.nodes = nodes
        self.theta, self.frequency, self.others = slice(0, nodes), slice(nodes, 2 * nodes), slice(2 * nodes, None)
        self.variables: dict[str, Variable] = {}
        owners, defaults, scales, names = [*range(nodes)] * 2, [0.0] * 2 * nodes, [1.0] * 2 * nodes, []
        for name, variable, members in blocks:
            self.variables.setdefault(name, variable)
            owners += members.tolist()
            defaults += [variable.default] * len(members)
            scales += [variable.scale] * len(members)
            names += [name] * len(members)
        self.size = len(owners)
        self.node: Ints = np.array(owners)  # of each entry
        self.default: Floats = np.array(defaults, float)
        self.scale: Floats = np.array(scales, float)
        self._names = np.array(names, str)

    def join(self, theta: Floats, frequency: Floats | float = 0.0, others: Floats | None = None) -> Floats:
        """State vectors (..., state) from their parts. The other states have their defaults unless they are given."""
        state = np.empty((*theta.shape[:-1], self.size))
        state[..., self.theta], state[..., self.frequency] = theta, frequency
        state[..., self.others] = self.default[self.others] if others is None else others
        return state

    def name_of(self, entry: int) -> str:
        return (
            ["theta", "frequency"][entry // self.nodes]
            if entry < 2 * self.nodes
            else self._names[entry - 2 * self.nodes]
        )

    def places(self, name: str) -> tuple[Ints, Ints]:
        """The nodes that have the state `name`, and where it lies among the other states."""
        places = np.flatnonzero(self._names == name)
        return self.node[self.others][places], places

    def by_node(self, others: Floats) -> dict[str, Floats]:
        """Each of the other states as an array (..., node), which is NaN at a node that lacks it."""
        values = {name: np.full((*others.shape[:-1], self.nodes), np.nan) for name in self.variables}
        for name, array in values.items():
            nodes, places = self.places(name)
            array[..., nodes] = others[..., places]
        return values

    def gather(self, values: dict[str, Floats], shape: tuple[int, ...] = ()) -> Floats:
        """The reverse of `by_node`, for arrays (*shape, node). A state that is left out has its default."""
        others = np.tile(self.default[self.others], (*shape, 1))
        for name, array in values.items():
            nodes, places = self.places(name)
            others[..., places] = array[..., nodes]
        return others
