"""GENCLS: the classical machine."""

import numpy as np

from swingsim._base.arrays import Array, Complexes, Floats
from swingsim._components.component import Source


class GENCLS(Source):
    """A voltage of constant magnitude. With H = 0 it is an infinite bus."""

    values = "H D"
    requires = "H >= 0, D >= 0"

    def start(self, emf: Complexes, terminal: Complexes, current: Complexes) -> Floats:
        self.p.E = np.abs(emf)
        return np.angle(emf)

    def emf(self) -> Array:
        return self.p.E + 0j
