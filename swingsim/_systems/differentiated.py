"""A system that is given by its field alone. JAX supplies its Jacobian, and the spectrum its time scales."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from swingsim._base.arrays import Array, Floats, Ints, generic_vector
from swingsim._base.compile_cache import compiled
from swingsim._base.errors import InputError
from swingsim._base.jax_setup import in_float64
from swingsim._systems.linear import column_colours
from swingsim._systems.scales import SpectralScales
from swingsim._systems.system import Equations, System

_MOST_ROWS = 256


class DifferentiatedSystem(System):
    _scales: SpectralScales | None = None

    def under(self, parameters: Any) -> Self:
        """The time scales stay those of the intact system, since they cost a spectrum."""
        self._scales = self.scales
        return super().under(parameters)

    @property
    def scales(self) -> SpectralScales:
        if self._scales is None:
            jacobian = self.jacobian(self.layout.join(self.network.theta if self.rest is None else self.rest))
            if not np.isfinite(jacobian.data).all():
                raise InputError(f"the slopes of {self.description} are not finite at the default states.")
            self._scales = SpectralScales(jacobian, self.layout, self.moves, len(self.topology.source))
        return self._scales

    def rates(self, state: Floats) -> Floats:
        return self.evaluate(_rates, state)

    def jacobian(self, state: Floats) -> csr_array:
        rows, columns, colour = self._pattern
        seeds = np.zeros((colour.max() + 1, self.layout.size))
        seeds[colour, np.flatnonzero(self.moves)] = 1.0
        slopes = self._call(_slopes, state, seeds)[:, self.moves]
        matrix = csr_array((slopes[colour[columns], rows], (rows, columns)), shape=(len(colour),) * 2)
        matrix.eliminate_zeros()
        return matrix

    def power_gain(self) -> Floats:
        states = self.layout.default + 0.1 * np.outer([0, 1], self.layout.scale * generic_vector(self.layout.size))
        driven = self.under(self.parameters._replace(power=self.parameters.power + 1))
        gain, elsewhere = driven.rates(states) - self.rates(states)
        if not np.allclose(gain, elsewhere, rtol=1e-8, atol=1e-10 * np.abs(gain).max()) or not gain.any():
            raise InputError(
                f"noise adds to the power, so {self.description} must add node.power with a constant factor."
            )
        return gain

    def evaluate(self, build: Callable[..., Callable[..., Array]], state: Floats) -> Floats:
        """The program ``build(equations)(parameters, states)`` on any number of states, in one of two batch sizes."""
        rows = state.reshape(-1, self.layout.size)
        batch = 1 if len(rows) == 1 else _MOST_ROWS
        padded = np.resize(rows, (max(1, -(-len(rows) // batch)), batch, self.layout.size))
        values = np.concatenate([self._call(build, part) for part in padded])[: len(rows)]
        return values.reshape(*state.shape[:-1], values.shape[-1])

    @in_float64
    def _call(self, build: Callable[..., Callable[..., Array]], *arrays: Floats) -> Floats:
        arguments = (self.parameters, *arrays)
        return np.asarray(compiled(build, (self.equations,), arguments)(*arguments))

    def _neighbours(self) -> csr_array:
        """(node, node): whose states the rates of each node depend on."""
        own = np.arange(self.layout.nodes)
        ends = np.r_[self.topology.source, own], np.r_[self.topology.target, own]
        return csr_array((np.ones(len(ends[0])), ends))

    @cached_property
    def _pattern(self) -> tuple[Ints, Ints, Ints]:
        """The entries of the Jacobian, and a colour for each column such that those of a colour share no row."""
        neighbours, node = self._neighbours(), self.layout.node[self.moves]
        shade = column_colours(neighbours)
        order = np.argsort(node, kind="stable")
        rank = np.empty_like(node)
        rank[order] = np.arange(len(node)) - np.searchsorted(node[order], node[order])
        colour = np.unique(shade[node] * (rank.max() + 1) + rank, return_inverse=True)[1]
        rows, columns = neighbours[node][:, node].nonzero()
        return rows, columns, colour


def _rates(equations: Equations) -> Callable[..., Array]:
    import jax

    return lambda parameters, states: jax.vmap(equations.field(parameters))(states)


def _slopes(equations: Equations) -> Callable[..., Array]:
    import jax

    return lambda parameters, state, seeds: jax.vmap(jax.linearize(equations.field(parameters), state)[1])(seeds)
