import pickle

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from plain_model import mixed_network, random_states, vector_field

import swingsim as ss
from swingsim._network.network import law_of, parameters_of
from swingsim._systems.systems import system_of

TRIANGLE = (["a", "b", "c"], [("a", "b"), ("b", "c"), ("c", "a")])


@pytest.mark.parametrize(
    ("arguments", "values", "message"),
    [
        ((["a", "b", "a"], [("a", "b")]), {}, r'nodes\[2\]: node "a" is listed twice'),
        (([7, 7.0], [(7, 7)]), {}, "listed twice"),
        ((["north", "b"], [("nort", "b")]), {}, r'lines\[0\]: node "nort" is not .* Did you mean "north"'),
        ((["a", "b"], [("a", "b"), ("b", "b")]), {}, r"lines\[1\].*self-loop"),
        ((list("abcde"), [("a", "b"), ("b", "c"), ("d", "e")]), {}, "2 parts(.|\n)*3 nodes: a, b, c\n  2 nodes: d, e"),
        ((["a"], []), {}, "no lines"),
        (TRIANGLE, {"power": [0, np.nan, 0]}, 'node "b" has power nan'),
        (TRIANGLE, {"coupling": [1, 1, np.inf]}, 'line from "c" to "a" has coupling inf'),
        (TRIANGLE, {"inertia": {"c": -1}}, 'node "c" has negative inertia'),
        (TRIANGLE, {"damping": {"b": 0}}, 'node "b" has neither inertia nor damping'),
        (TRIANGLE, {"power": [1, 2]}, "one for each of the 3 nodes"),
        (TRIANGLE, {"power": {"z": 1}}, 'power: node "z" is not'),
        (TRIANGLE, {"power": "much"}, "real numbers"),
        (TRIANGLE, {"fixed": True}, "every node is fixed"),
        (TRIANGLE, {"coupling": [1, 0, 1]}, "no coupling in either direction"),
        (TRIANGLE, {"coupling_function": lambda x, phi: x}, "period 2π"),
        (TRIANGLE, {"coupling_function": lambda x, phi: np.sin(x)}, "jax.numpy"),
        (TRIANGLE, {"coupling_function": lambda x, phi: jnp.log(jnp.sin(x))}, "not finite"),
        ((["a", "b"], [("a", "b"), ("b", "a")]), {"circuit": [1, 1]}, 'repeats circuit "1"'),
    ],
)
def test_bad_networks_are_refused_with_place_and_cause(arguments, values, message):
    with pytest.raises(ss.InputError, match=message):
        ss.Network(*arguments, **values)


def test_a_network_cannot_be_changed():
    power = np.zeros(3)
    net = ss.Network(*TRIANGLE, power=power)
    power[0] = 1
    for copy in (net, net.replace(inertia=2), pickle.loads(pickle.dumps(net))):
        assert copy.power[0] == 0
        with pytest.raises(ValueError, match="read-only"):
            copy.power[0] = 1
        with pytest.raises(AttributeError, match="replace"):
            copy.power = power
    assert not net.inertia.any()


def test_replace_changes_named_nodes_and_both_directions():
    net = ss.Network(*TRIANGLE, power=[1, 2, 3], coupling_back=5).replace(power={"b": 9}, coupling=2)
    assert net.power.tolist() == [1, 9, 3]
    assert net.coupling_back.tolist() == [2, 2, 2]
    with pytest.raises(ss.InputError, match='Did you mean "inertia"'):
        net.replace(intertia=1)


def test_a_series_is_read_by_name_unless_it_is_numbered_by_row():
    assert ss.Network(*TRIANGLE, power=pd.Series({"c": 3, "a": 1, "b": 2})).power.tolist() == [1, 2, 3]
    assert ss.Network([2, 0, 1], [(0, 1), (1, 2)], power=pd.Series([1, 2, 3])).power.tolist() == [1, 2, 3]


def test_a_coupling_function_is_frozen_when_the_network_is_made():
    weight = 0.25

    def function(x, frustration):
        return weight * jnp.sin(x)

    first = ss.ring(3, coupling_function=function)
    weight = 0.5
    second = ss.ring(3, coupling_function=function)
    assert [law_of(net).value(np.pi / 2, 0.0) for net in (first, second)] == [0.25, 0.5]
    assert law_of(first) != law_of(second)


@pytest.mark.parametrize("custom", [False, True])
def test_the_model_is_the_equation_in_numpy_and_in_jax(custom):
    net = mixed_network(0, custom=custom)
    theta, frequency = random_states(net, 4, seed=1)
    expected = [vector_field(net)(0, y) for y in np.hstack([theta, frequency])]
    np.testing.assert_allclose(system_of(net).rates(np.hstack([theta, frequency])), expected, atol=1e-13)
    with jax.enable_x64(True):
        traced = jax.jit(system_of(net).equations.rates)(parameters_of(net), np.hstack([theta, frequency]))
    np.testing.assert_allclose(traced, expected, atol=1e-13)
    assert not jax.config.jax_enable_x64


def test_graphs_and_matrices_keep_the_flows():
    net = mixed_network(2)
    y = np.hstack(random_states(net, 1, seed=0))[0]
    again = ss.Network.from_networkx(net.to_networkx())
    np.testing.assert_allclose(vector_field(again)(0, y), vector_field(net)(0, y), atol=1e-14)
    matrix = np.array([[0, 2, 0], [1, 0, 3], [0, 0, 0]])
    for made in (ss.Network.from_adjacency(matrix), ss.Network.from_networkx(nx.DiGraph(matrix))):
        assert made.lines == (("0", "1"), ("1", "2"))
        assert (made.coupling.tolist(), made.coupling_back.tolist()) == ([2, 3], [1, 0])


def test_generators():
    assert ss.ring(4).cycles == (("1", "2", "3", "4"),)
    assert sorted(map(len, ss.lattice(4, 5, periodic=True).cycles)) == [4] * 20 + [5]
    assert set(map(len, ss.complete(7).cycles)) == {3}
    grid = ss.random_grid(51, seed=3)
    assert grid.lines == ss.random_grid(51, seed=3).lines != ss.random_grid(51, seed=4).lines
    assert grid.power.sum() == 0
    with pytest.raises(ss.InputError, match="limit"):
        ss.complete(100_000)


def test_the_textbooks_matrix_of_ones_loses_its_diagonal_but_a_laplacian_is_refused():
    with pytest.warns(ss.SwingsimWarning, match="Ignored the diagonal"):
        network = ss.Network.from_adjacency(np.ones((4, 4)) / 4)
    assert network.coupling.tolist() == [0.25] * 6
    with pytest.raises(ss.InputError, match="Laplacian"):
        ss.Network.from_adjacency(np.eye(4) * 4 - 1)
    with pytest.raises(ss.InputError, match=r"Use Network\.from_networkx"):
        ss.simulate(nx.cycle_graph(4), t_end=1)


def test_distributions_have_both_their_names():
    for names in (("normal", "gaussian"), ("cauchy", "lorentzian")):
        np.testing.assert_array_equal(*(ss.natural_frequencies(5, name) for name in names))
