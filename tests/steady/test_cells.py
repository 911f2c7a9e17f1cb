import itertools

import numpy as np
import pytest
from scipy.optimize import fsolve
from steady.networks import angle_gap, drive, loaded_ring, mixed_network

import swingsim as ss
from swingsim._equilibria.locked import polish
from swingsim._equilibria.operating import operating_state
from swingsim._equilibria.winding_cells.cells import decide
from swingsim._equilibria.winding_cells.cohesion import cohesion_bounds, is_cohesive
from swingsim._equilibria.winding_cells.cross_check import cross_check
from swingsim._equilibria.winding_cells.extended import Cell
from swingsim._equilibria.winding_cells.flow_mismatch import flow_mismatch
from swingsim._equilibria.winding_cells.tree import solve_tree
from swingsim._network.network import basis_of, topology_of
from swingsim._systems.systems import system_of


def second_harmonic(difference, frustration):
    import jax.numpy as jnp

    return jnp.sin(difference - frustration) + jnp.sin(frustration) + 0.25 * jnp.sin(2 * difference)


@pytest.mark.parametrize("seed", range(12))
def test_newton_and_the_iteration_find_the_same_true_states(seed):
    network = mixed_network(seed, load=0.2)
    states = ss.steady_states(network)
    other = ss.steady_states(network, method="flow-mismatch")
    assert states["complete"] and states.sizes["state"]
    np.testing.assert_array_equal(states["cell_verdict"], other["cell_verdict"])
    assert angle_gap(states["theta"], other["theta"]) < 1e-9
    for theta, frequency in zip(states["theta"].values, states["sync_frequency"].values, strict=True):
        assert np.abs(drive(network, theta) - frequency * network.damping)[~network.fixed].max() < 1e-11
        np.testing.assert_array_equal(theta[network.fixed], network.theta[network.fixed])


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_a_complete_search_holds_every_cohesive_state_that_random_starts_reach(seed):
    random = np.random.default_rng(seed)
    lines = [(k, (k + 1) % 14) for k in range(14)] + [(0, 7), (8, 7)]
    held = {3: seed % 3 > 0, 10: seed % 3 > 1}
    values = {"power": 0.1 * random.standard_normal(14), "frustration": 0.1, "theta": {10: 2.5}}
    network = ss.Network(range(14), lines, fixed=held, **values)
    states = ss.steady_states(network)
    listed = {tuple(winding) for winding in states["winding"].values[states["cohesive"].values]}
    reached = set()
    for _ in range(150):
        theta = np.where(network.fixed, network.theta, random.uniform(-np.pi, np.pi, 14))
        for _ in range(60):
            theta = theta + 0.25 * ~network.fixed * drive(network, theta)
        if (state := polish(system_of(network), theta)) and is_cohesive(network, state.theta):
            reached.add(tuple(network.winding(state.theta)))
    assert states["complete"]
    assert len(reached) > 1
    assert reached <= listed


def test_the_iteration_is_the_one_printed_and_keeps_its_cell():
    network, step = loaded_ring(frustration=0.2), 0.3
    cell = ss.steady_states(network, windings=[[1]], step=step, history=True).isel(cell=0)
    history = cell["history_difference"].values
    incidence = np.eye(18) - np.roll(np.eye(18), 1, axis=0)
    inverse = np.linalg.inv(incidence @ incidence.T + 1 / 18) - 1 / 18
    forth, back = (np.sin(sign * history[:-1] - 0.2) + np.sin(0.2) for sign in (1, -1))
    mismatch = forth @ np.maximum(incidence, 0).T + back @ np.maximum(-incidence, 0).T - network.power
    np.testing.assert_allclose(history[1:], history[:-1] - step * mismatch @ inverse @ incidence, atol=1e-12)
    np.testing.assert_allclose(history.sum(axis=1), -2 * np.pi, atol=1e-12)
    assert cell["cell_iterations"] == len(history) - 1 > 20
    assert cell["history_mismatch"][-1] < 1e-9


@pytest.mark.parametrize("options", [{"max_iterations": 3}, {"step": 50.0}])
def test_an_iteration_that_does_not_converge_decides_nothing(options):
    with pytest.warns(ss.SwingsimWarning, match="decides nothing"):
        states = ss.steady_states(loaded_ring(frustration=0.3), **options)
    assert set(states["cell_verdict"].values) == {"undecided"}
    assert not states["complete"] and not states.sizes["state"]


def test_the_tree_algorithm_agrees_with_the_iteration_whether_or_not_there_is_a_state():
    verdicts = []
    for seed, load in itertools.product(range(10), (0.2, 1.2)):
        tree = mixed_network(seed, chords=0, load=load, fixed=seed % 2)
        tree = tree.replace(coupling_function=second_harmonic) if seed == 4 else tree
        cell = Cell(tree, np.zeros(0, int))
        run = flow_mismatch(cell, max_iterations=50_000)
        assert run.converged
        np.testing.assert_allclose(cell.differences(solve_tree(tree)), cell.differences(run.theta), atol=1e-6)
        verdicts.append(ss.steady_states(tree, method="tree")["cell_verdict"].item())
        assert verdicts[-1] == ("state" if cell.margin(run.theta) > 0 else "none")
    assert min(verdicts.count("state"), verdicts.count("none")) >= 5


def test_one_way_lines_follow_their_leader():
    lines = [("b", "a"), ("c", "b")]
    chain = ss.Network(["c", "b", "a"], lines, power=[0.1, 0.9, 0.4], coupling_back=0.0)
    for method in ("tree", "newton", "flow-mismatch"):
        state = ss.steady_states(chain, method=method).isel(state=0)
        assert state["cohesive"] and state["sync_frequency"] == pytest.approx(0.4)
        np.testing.assert_allclose(-np.diff(state["theta"]), np.arcsin([-0.3, 0.5]))
    two_leaders = chain.replace(coupling=[1.0, 0.0], coupling_back=[0.0, 1.0])
    assert np.isnan(cohesion_bounds(two_leaders)).all()


def test_gamma_comes_from_the_coupling():
    ring = ss.ring(4, coupling=[1, 1, -1, -1], frustration=[0.3, 2.0, 0.1, 3.0], frustration_back=[-0.5, 0, 0.1, 3.0])
    expected = [np.pi / 2 - 0.5, np.nan, np.nan, 3.0 - np.pi / 2]
    np.testing.assert_allclose(cohesion_bounds(ring), expected)

    def default(difference, frustration):
        import jax.numpy as jnp

        return jnp.sin(difference - frustration) + jnp.sin(frustration)

    np.testing.assert_allclose(cohesion_bounds(ring.replace(coupling_function=default)), expected, atol=1e-12)
    # cos x + cos(2x) / 2 = 0
    harmonic = ss.ring(12, coupling_function=second_harmonic)
    np.testing.assert_allclose(cohesion_bounds(harmonic), np.arccos((np.sqrt(3) - 1) / 2), atol=1e-12)
    assert ss.steady_states(harmonic)["winding"].values.ravel().tolist() == [0, 1, -1, 2, -2]


def test_without_gamma_newton_and_the_spectrum_still_work():
    network = ss.complete(4, coupling=[1, 1, 1, 1, 1, -0.2], power=[0.3, -0.1, -0.4, 0.2])
    with pytest.warns(ss.SwingsimWarning, match='does not apply.*"3" to "4"'):
        states = ss.steady_states(network)
    assert states["stable"].values.tolist() == [True]
    assert not states["cohesive"].any() and not states["complete"] and "contracts" not in states
    assert np.abs(drive(network, states["theta"].values[0])).max() < 1e-12
    with pytest.raises(ss.InputError, match="does not apply"):
        ss.steady_states(network, method="flow-mismatch")


def test_a_stable_state_beyond_the_cohesive_set_is_listed_as_such():
    states = ss.steady_states(loaded_ring(frustration=0.4), windings=[[0]])
    assert states["cell_verdict"].item() == "none"
    assert states["stable"].item() and not states["cohesive"].item() and states["margin"].item() < 0


def test_the_search_does_not_depend_on_the_basis_or_on_the_order_of_the_nodes():
    lines = [(k, (k + 1) % 16) for k in range(16)] + [(0, 8)]
    values = {"power": {2: 0.3, 11: -0.2}, "frustration": 0.15, "damping": {5: 3.0}}
    built = ss.steady_states(ss.Network(range(16), lines, **values))
    other = ss.Network(range(15, -1, -1), [line[::-1] for line in lines], cycles=[range(16), range(9)], **values)
    given = ss.steady_states(other)
    assert built["complete"] and given["complete"] and built.sizes["state"] > 5
    np.testing.assert_allclose(np.sort(given["sync_frequency"]), np.sort(built["sync_frequency"]), atol=1e-12)
    np.testing.assert_array_equal(given["winding"], other.winding(given["theta"].values))


def test_a_large_box_is_searched_outward_and_says_so():
    ring = ss.ring(40, frustration=0.1)
    with pytest.warns(ss.SwingsimWarning, match="budget of 5 cells"):
        states = ss.steady_states(ring, max_cells=5, modes=0)
    assert states["winding"].values.ravel().tolist() == [0, 1, -1, 2, -2]
    assert states["box_size"] == 19 and not states["complete"]


def test_loop_flows_and_a_linear_flow_make_up_the_flow():
    network = mixed_network(2, size=16, chords=4)
    state = ss.steady_states(network, windings=[0]).isel(state=0)
    rest = (state["flow"] - state["flow_back"]).values / 2 - basis_of(network).incidence.T @ state["loop_flow"].values
    index, pairs = topology_of(network).index, {}
    for (start, end), flow, weight in zip(
        network.lines, rest, (network.coupling + network.coupling_back) / 2, strict=True
    ):
        sign = 1 if index[start] < index[end] else -1
        pair = tuple(sorted((index[start], index[end])))
        pairs[pair] = pairs.get(pair, 0) + np.array([sign * flow, weight])
    incidence = np.array([np.eye(16)[i] - np.eye(16)[j] for i, j in pairs])[:, ~network.fixed]
    drop = np.array([flow / weight for flow, weight in pairs.values()])[incidence.any(axis=1)]
    incidence = incidence[incidence.any(axis=1)]
    assert np.abs(state["loop_flow"]).max() > 1e-4
    np.testing.assert_allclose(incidence @ np.linalg.lstsq(incidence, drop)[0], drop, atol=1e-12)


def test_the_sparse_path_agrees_with_an_independent_root():
    network = ss.random_grid(200, seed=3, frustration=0.1, damping=np.linspace(0.5, 2.0, 200))
    state = decide(network, np.zeros(len(network.cycles), int)).state

    def residual(unknown):
        return drive(network, np.r_[0.0, unknown[1:]]) - unknown[0] * network.damping

    root = fsolve(residual, np.r_[0.0, state.theta[1:].round(2)], xtol=1e-12)
    np.testing.assert_allclose(np.r_[state.sync_frequency, state.theta[1:]], root, atol=1e-8)


def test_polish_keeps_the_turn_and_the_gauge():
    network = mixed_network(3)
    exact = operating_state(network).theta + 123.4 + 2 * np.pi * np.arange(len(network.nodes))
    noise = 0.01 * np.cos(np.arange(len(exact)))
    np.testing.assert_allclose(polish(system_of(network), exact + noise - noise.mean()).theta, exact, atol=1e-11)
    assert polish(system_of(network.replace(power=100 * network.power)), exact) is None
    assert polish(system_of(network), exact * np.nan) is None


def test_the_cross_check_can_fail():
    network = loaded_ring(frustration=0.3)
    state = operating_state(network, 1)
    assert cross_check(network, state) == "confirmed"
    assert cross_check(network, state._replace(theta=state.theta + 1e-4 * np.arange(18) / 18)) == "mismatch"
    assert cross_check(network, state._replace(sync_frequency=state.sync_frequency + 1e-4)) == "mismatch"
    lossier = loaded_ring(frustration=0.4)
    assert cross_check(lossier, operating_state(lossier, 0)) == "not-cohesive"


def test_without_damping_a_surplus_is_no_steady_state():
    network = ss.ring(6, inertia=1.0, damping=0.0, power={1: 0.3, 3: -0.3}, frustration=0.2)
    with pytest.warns(ss.SwingsimWarning, match="accelerates the network"):
        assert ss.steady_states(network).sizes["state"] == 0
    with pytest.raises(ss.InputError, match="no damping"):
        operating_state(network)
    assert operating_state(network.replace(frustration=0.0)).residual < 1e-13
    with pytest.raises(ss.InputError, match="holds no cohesive state"):
        operating_state(ss.ring(6, power={1: 3.0, 3: -3.0}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windings": [[0, 1]]}, r"windings\[0\] needs a number for each cycle.*1 cycle, and it has 2"),
        ({"windings": [[0.5]]}, "whole numbers"),
        ({"windings": [[1], [0], [1]]}, r"windings\[2\] repeats windings\[0\]"),
        ({"windings": []}, "empty"),
        ({"windings": 1}, "list of winding vectors"),
        ({"windings": [[1]], "max_cells": 4}, "budget"),
        ({"method": "newtn"}, 'Did you mean "newton"'),
        ({"method": "tree"}, "without cycles"),
        ({"method": "newton", "history": True}, "history belongs to"),
        ({"step": 0}, "above 0"),
        ({"modes": -1}, "at least 0"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.steady_states(ss.ring(6), **options)
