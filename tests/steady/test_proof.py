"""The proof by branch and bound, against solving every cell."""

import itertools

import highspy
import jax.numpy as jnp
import networkx
import numpy as np
import pytest

import swingsim as ss
from swingsim._equilibria.winding_cells.box import WindingBox, count_cells, list_cells
from swingsim._equilibria.winding_cells.cells import decide
from swingsim._equilibria.winding_cells.cohesion import cohesion_bounds
from swingsim._equilibria.winding_cells.jumps import jump_warnings
from swingsim._equilibria.winding_cells.proof import branching
from swingsim._equilibria.winding_cells.proof.curves import Curves


def looped_network(seed, **values):
    """Long cycles, with losses, unequal damping, and asymmetric, parallel and negative lines.

    Some seeds add fixed nodes, a one-way line, or a cycle basis that is not the shortest.
    """
    random = np.random.default_rng(seed)
    size = int(random.integers(9, 15))
    lines = [(node, (node + 1) % size) for node in range(size)]
    for _ in range(2):
        first, last = random.choice(size, 2, replace=False).tolist()
        path = [first, *range(size, size := size + int(random.integers(2, 7))), last]
        lines += itertools.pairwise(path)
    lines += [lines[1], lines[3][::-1]]
    fixed = np.isin(np.arange(size), random.choice(size, seed % 3, replace=False))
    coupling, frustration = random.uniform(0.7, 3.0, len(lines)), random.uniform(-0.1, 0.3, len(lines))
    back, turned = coupling * random.uniform(0.8, 1.2, len(lines)), random.random((2, len(lines))) < 0.15
    back[5] *= seed % 4 > 0
    arguments = {
        "power": random.uniform(0, 0.4) * random.standard_normal(size),
        "damping": random.uniform(0.1, 3.0, size),
        "fixed": fixed,
        "theta": fixed * random.uniform(-4, 4, size),
        "coupling": np.where(turned[0], -coupling, coupling),
        "frustration": frustration + np.pi * turned[0],
        "coupling_back": np.where(turned[1], -back, back),
        "frustration_back": frustration + random.uniform(-0.1, 0.1, len(lines)) + np.pi * turned[1],
    }
    network = ss.Network(range(size), lines, **arguments | values)
    if seed % 2 and fixed.sum() < 2:
        return network.replace(cycles=networkx.cycle_basis(networkx.Graph(lines)))
    return network


def cells_with_states(network):
    box = WindingBox(network)
    windings = map(box.to_network_basis, list_cells(box.low, box.high))
    return {tuple(winding) for winding in windings if decide(network, winding).verdict != "none"}


def survivors(network):
    cells = []
    assert not branching.branch_and_bound(network, WindingBox(network), lambda cell: not cells.append(cell), np.inf)
    return {tuple(cell) for cell in cells}


@pytest.fixture
def relaxation_alone(monkeypatch):
    """Small networks are tightened, halved and split to the last cell, and no cell is solved."""
    monkeypatch.setattr(branching, "_CELLS_PER_EDGE", 0)
    monkeypatch.setattr(branching, "_MOST_BOXES", 2)
    monkeypatch.setattr(branching, "_is_empty", lambda cell: False)


def check_against_every_cell(networks):
    """No state is lost, and most of the empty cells are refuted."""
    states = kept = cells = 0
    for network in networks:
        expected, found, box = cells_with_states(network), survivors(network), WindingBox(network)
        assert found >= expected
        states, kept, cells = states + len(expected), kept + len(found), cells + count_cells(box.low, box.high)
    assert states >= len(networks)
    assert kept - states < 0.3 * (cells - states)


def test_random_networks_lose_no_state(relaxation_alone):
    check_against_every_cell([looped_network(seed) for seed in range(12)])


def test_a_custom_coupling_loses_no_state(relaxation_alone):
    def two_harmonics(x, phi):
        return jnp.sin(x - phi) + jnp.sin(phi) - 0.1 * jnp.sin(2 * x)

    check_against_every_cell([looped_network(9, coupling_function=two_harmonics)])


def test_a_state_just_inside_the_cohesive_set_is_kept(relaxation_alone):
    network = looped_network(3)
    winding = np.array(max(cells_with_states(network), key=lambda cell: np.abs(cell).sum()))
    inside, outside = 1.0, 100.0
    for _ in range(40):
        load = (inside + outside) / 2
        holds = decide(network.replace(power=load * network.power), winding).verdict == "state"
        inside, outside = (load, outside) if holds else (inside, load)
    loaded = network.replace(power=inside * network.power)
    assert decide(loaded, winding).margin < 2e-6
    assert tuple(winding) in survivors(loaded)


@pytest.mark.parametrize("noise", [1e-3, 1.0, np.nan])
def test_a_solver_that_lies_loses_no_state(relaxation_alone, monkeypatch, noise):
    random = np.random.default_rng(0)

    class Liar(highspy.Highs):
        def getModelStatus(self):
            return highspy.HighsModelStatus.kInfeasible

        def getSolution(self):
            solution = super().getSolution()
            solution.row_dual = self.spoilt(solution.row_dual)
            return solution

        def getDualRay(self):
            return None, True, self.spoilt(super().getDualRay()[2])

        def spoilt(self, duals):
            return np.asarray(duals) + noise * random.standard_normal(len(duals))

    monkeypatch.setattr(highspy, "Highs", Liar)
    network = looped_network(6)
    assert survivors(network) >= cells_with_states(network) != set()


def test_the_bound_along_a_curve_is_its_maximum():
    random, network = np.random.default_rng(0), looped_network(3)
    curves = Curves(network)
    for _ in range(20):
        low, high = np.sort(random.uniform(-1, 1, (2, len(curves.reach))), axis=0) * curves.reach
        weights = random.standard_normal((3, len(low)))
        x = np.linspace(low, high, 2001)
        values = weights[0] * x
        for line, ends in enumerate(np.array(network.lines, int)):
            edge = next(e for e, pair in enumerate(zip(curves.start, curves.end, strict=True)) if {*pair} == {*ends})
            arcs = ((network.coupling, network.frustration), (network.coupling_back, network.frustration_back))
            for node, (a, phi) in zip(ends, arcs, strict=True):
                row, sign = (1, 1) if node == curves.start[edge] else (2, -1)
                flow = a[line] * (np.sin(sign * x[:, edge] - phi[line]) + np.sin(phi[line]))
                values[:, edge] += weights[row, edge] * flow
        excess = curves.support(low, high)(weights) - values.max(axis=0)
        assert excess.min() > -1e-14
        assert excess.max() < 1e-5


def test_a_proof_adds_the_states_that_a_short_search_misses():
    network = looped_network(3)
    everything, proved = ss.steady_states(network), ss.steady_states(network, prove=True, max_cells=1)
    cohesive = everything.isel(state=everything["cohesive"].values)
    assert proved.sizes["state"] > 1
    np.testing.assert_array_equal(proved["winding"], cohesive["winding"])
    assert (proved["complete"].item(), proved["open_cells"].item()) == (True, 0)
    assert "no other cohesive state" in ss.summarize(proved).finding


def test_a_proof_that_finds_no_state_speaks_of_no_other():
    overloaded = ss.ring(9, power={1: 5.0, 4: -5.0})
    assert "proved that there is no cohesive state" in ss.summarize(ss.steady_states(overloaded, prove=True)).finding


def test_a_proof_that_runs_out_of_time_keeps_its_states_and_counts_the_rest():
    with pytest.warns(ss.SwingsimWarning, match="before the proof began.*Raise max_seconds"):
        result = ss.steady_states(ss.lattice(6, 6, periodic=True), prove=True, max_seconds=1e-9)
    assert (result.sizes["state"], result["complete"].item()) == (1, False)
    assert result["open_cells"] == result["box_size"] > 1
    assert "not complete" in ss.summarize(result).finding


def test_a_cell_that_is_not_decided_stays_open():
    with pytest.warns(ss.SwingsimWarning, match="did not converge"):
        result = ss.steady_states(looped_network(3), prove=True, max_iterations=1)
    assert (result["complete"].item(), result["open_cells"].item()) == (
        False,
        len(cells_with_states(looped_network(3))),
    )


def test_nothing_is_proved_without_a_cohesive_set():
    with pytest.warns(ss.SwingsimWarning) as caught:
        result = ss.steady_states(ss.ring(6, coupling=[1, 1, 1, 1, 1, -0.1]), prove=True)
    assert "Nothing can be proved" in str(caught[-1].message)
    assert not result["complete"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prove": "yes"}, "true or false"),
        ({"max_seconds": 5}, "needs prove"),
        ({"prove": True, "max_seconds": 0}, "above 0"),
        ({"prove": True, "windings": [0]}, "Leave one of them out"),
    ],
)
def test_bad_options_of_a_proof(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.steady_states(ss.ring(5), **options)


def ramp(x, phi):
    """A sawtooth that equals x from φ − π to φ + π."""
    return jnp.mod(x - phi + jnp.pi, 2 * jnp.pi) - jnp.pi + phi


def test_a_proof_ends_the_cohesive_set_at_a_jump_and_misses_no_state():
    # With equal lines and no power, the state of winding q has 2πq/5 on each line, if that is short of the jump.
    net = ss.ring(5, frustration=0.9, coupling_function=ramp)
    states = ss.steady_states(net, prove=True)
    np.testing.assert_allclose(states["line_gamma"], np.pi - 0.9, atol=1e-8)
    assert states["complete"] and states["winding"].values[states["cohesive"].values].ravel().tolist() == [0, 1, -1]
    assert "-2.242 rad" in jump_warnings(net, "beware")[0]


def test_a_corner_is_no_jump_and_a_steep_fall_ends_the_cohesive_set():
    def notched(x, phi):
        return jnp.clip(jnp.sin(x), -0.95, 0.95) - 0.1 * jnp.tanh(1e6 * (jnp.sin(x) - np.sin(0.7)))

    net = ss.ring(4, coupling_function=notched)
    assert not jump_warnings(net, "beware")
    np.testing.assert_allclose(cohesion_bounds(net), 0.7, atol=1e-4)
