"""Generated code against numpy and JAX on the same equations."""

import jax.numpy as jnp
import numpy as np
import pytest

import swingsim as ss
from swingsim._base.arrays import namespace
from swingsim._integrate.ensemble.kernel import programs
from swingsim._integrate.ensemble.kernel.general import GeneralEngine
from swingsim._systems.fixed_point import fixed_point
from swingsim._systems.systems import system_of


def kernel_rates(system, states):
    engine = GeneralEngine(system, 1.0, False, 1e-9, 1e-9, "explicit")
    assert not engine.notes
    engine.advance(engine.start(states), np.arange(len(states)), 0, lambda: None)
    return engine._local.work.drive[: len(engine.rows), : len(states)].T, engine.rows


class Busy(ss.NodeModel):
    states = {"theta": ss.Variable(), "x": ss.Variable(1.0), "y": ss.Variable(0.5)}
    parameters = {"gain": ss.Variable(2.0)}

    def voltage(self, node):
        return node.x * jnp.exp(0.3j * node.y)

    def rates(self, node, current):
        power = self.voltage(node) * jnp.conj(current)
        limited = jnp.where(jnp.abs(current) > 1, current / jnp.abs(current), current)
        return {
            "theta": node.power - power.real + jnp.angle(2 + limited),
            "x": jnp.clip(node.gain * (1 - node.x), -0.4, 0.3) + (1 / (3 + current) ** 2).imag,
            "y": jnp.sum(jnp.tanh(jnp.array([node.x, node.y]))) - jnp.sqrt(9 + current).real * node.y,
        }


def test_a_node_model_with_complex_arithmetic_has_its_own_rates():
    system = system_of(ss.ring(7, inertia={1: 1.0}, frustration=0.2, node_model={k: Busy(gain=k) for k in (2, 3, 6)}))
    states = (system.layout.default + np.random.default_rng(0).normal(size=(11, system.layout.size))) * system.moves
    rates, rows = kernel_rates(system, states)
    np.testing.assert_allclose(rates, system.rates(states)[:, rows], rtol=1e-12, atol=1e-13)


def test_another_network_and_other_values_compile_nothing():
    def run(network):
        system = system_of(network)
        kernel_rates(system, system.layout.default[None])
        return programs._loaded.cache_info().misses

    first = run(ss.ring(5, node_model=Busy(gain=3.0), frustration=0.1))
    assert run(ss.random_grid(12, seed=1, node_model=Busy(gain=1.0), coupling=2.5)) == first


class Implicit:
    """θ̇ = y, where y = cos(θ + y/2) at each node, and there is no such y where θ > 5."""

    def field(self, parameters):
        def rates(state):
            xp, theta = namespace(state), state[..., :3]
            y = fixed_point(xp, lambda y: xp.where(theta > 5, y * y + 1, xp.cos(theta + y / 2)), np.zeros(theta.shape))
            return xp.concatenate([y, 0 * y], axis=-1)

        return rates


def test_each_lane_iterates_until_it_has_converged_itself():
    system = system_of(ss.ring(3)).under(system_of(ss.ring(3)).parameters)
    system.equations = Implicit()
    states = np.hstack([np.random.default_rng(1).uniform(-3, 3, (9, 3)), np.zeros((9, 3))])
    states[4, 0] = 6.0
    rates = kernel_rates(system, states)[0].copy()
    assert not np.isfinite(rates[4, 0])
    others = np.delete(np.arange(9), 4)
    assert rates[others] == pytest.approx(np.cos(states[others, :3] + rates[others] / 2), abs=1e-11)
    np.testing.assert_array_equal(kernel_rates(system, states[[7]])[0], rates[[7]])
