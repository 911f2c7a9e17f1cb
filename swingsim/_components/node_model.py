"""A user's node model as a source of the detailed model. Its values are on the system base, as the network's are."""

import numpy as np

from swingsim._base.arrays import Array, Complexes, Floats
from swingsim._base.errors import InputError
from swingsim._components.component import Signals, Source
from swingsim._network.node_groups import FROM_NETWORK, TracedModel


class UserDevice(Source):
    traced: TracedModel

    def start(self, emf: Complexes, terminal: Complexes, current: Complexes) -> Floats:
        given = {name: getattr(self.p, name) for name in self.traced.parameters}
        given |= {name: getattr(self.node, f"node_{name}") for name in FROM_NETWORK}
        chosen = self.traced.start(given, np.abs(emf), current * np.exp(-1j * np.angle(emf)))
        for name in self.traced.parameters:
            setattr(self.p, name, chosen[name])
        for name in (name for name in self.traced.states if name not in ("theta", "frequency")):
            self.states[name], self.present[name] = chosen[name], np.ones(len(emf), bool)
        if not np.allclose(presented := self.emf() * np.exp(1j * chosen["theta"]), np.abs(emf), rtol=1e-9):
            row = np.nan_to_num(np.abs(presented - np.abs(emf)), nan=np.inf).argmax()
            raise InputError(
                f"the node model {self.traced.name} must present the voltage {abs(emf[row]):.6g} in the power flow, "
                f"and presents {presented[row]:.6g}. Its method start(node, voltage, current) sets that."
            )
        return np.angle(emf) + chosen["theta"]

    def emf(self) -> Array:
        return self._evaluate(0j * self.node.frequency)[0]

    def advance(self, at: Signals) -> Array:
        self.rates |= zip(self.traced.states, self._evaluate(at.current)[1], strict=True)
        return self.rates["theta"]

    def _evaluate(self, current: Array) -> tuple[Array, Array]:
        xp, traced, known = self.xp, self.traced, self.states | {"frequency": self.node.frequency}
        inputs = [known[name] for name in traced.states if name != "theta"]
        inputs += [getattr(self.p, name) for name in traced.parameters]
        inputs += [getattr(self.node, f"node_{name}") for name in FROM_NETWORK]
        columns = xp.stack([xp.broadcast_to(row, current.shape).ravel() for row in inputs])
        voltage, rates = traced.at(columns, current.ravel())
        return voltage.reshape(current.shape), rates.reshape(-1, *current.shape)
