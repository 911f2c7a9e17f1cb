"""Edge states against closed forms."""

import numpy as np
import pytest

import swingsim as ss
from swingsim._equilibria.saddles import has_energy
from swingsim._systems.systems import system_of

MACHINE = ss.Network(["a", "grid"], [("a", "grid")], power=0.6, coupling=1.5, fixed={"grid": True})
SWINGING = MACHINE.replace(inertia=2.0, damping=0.2)
REST_AND_SPIN = {"theta": [[0.4, 0.0]] * 2, "frequency": [[0.0, 0.0], [6.0, 0.0]]}


def test_a_machine_on_an_infinite_bus():
    edge, rest = ss.edge_state(SWINGING, initial=REST_AND_SPIN), np.arcsin(0.4)
    assert edge["theta"].values == pytest.approx([np.pi - rest, 0.0], abs=1e-10)
    assert edge["growth_rate"].item() == pytest.approx(np.roots([2.0, 0.2, -1.5 * np.cos(rest)]).max())
    assert edge["side_kind"].values.tolist() == ["locked", "drifting"]
    assert edge["unstable_mode"].values == pytest.approx([1.0, 0.0])
    barrier = 2 * 1.5 * np.cos(rest) - 0.6 * (np.pi - 2 * rest)
    assert edge["barrier"].values == pytest.approx([barrier, np.nan], nan_ok=True)
    assert "Line a–grid, at 2.730 rad, is about to slip" in ss.summarize(edge).finding


def ring_saddle(size, turns):
    """The angle on all lines but one, and the energy above the state of winding `turns` and the one below."""
    delta = (2 * turns - 1) * np.pi / (size - 2)
    return delta, size * np.cos(2 * np.pi * np.array([turns, turns - 1]) / size) - (size - 2) * np.cos(delta)


@pytest.mark.parametrize("turns", [1, 2, 3])
def test_the_saddles_of_a_ring(turns):
    # Equal powers only turn the frame, so they must not change the barrier.
    edge = ss.edge_state(ss.ring(16, power=0.3), windings=[turns, turns - 1])
    (delta, barriers), line = ring_saddle(16, turns), edge["slipping_line"].item()
    assert edge["line_difference"].values == pytest.approx(np.where(np.arange(16) == line, np.pi - delta, delta))
    assert edge["barrier"].values == pytest.approx(barriers)
    assert edge["side_winding"].values.ravel().tolist() == [turns, turns - 1]


def test_a_basin_in_between_is_named():
    with pytest.warns(ss.SwingsimWarning, match=r"another outcome than the second start: .* winding \+2"):
        edge = ss.edge_state(ss.ring(16), windings=[3, 0])
    assert edge["barrier"].values == pytest.approx(ring_saddle(16, 3)[1])


def test_only_a_network_without_losses_has_an_energy():
    shifted = ss.ring(5, frustration=0.2, frustration_back=-0.2)
    others = (ss.ring(5, frustration=1e-4), ss.ring(5, coupling_back=1.001))
    assert [has_energy(system_of(network)) for network in (shifted, *others)] == [True, False, False]


class HardOscillator(ss.NodeModel):
    """(x, y) has a stable point at 0, an unstable cycle of radius 1 and a stable one of radius 2. x moves the angle."""

    states = {"theta": ss.Variable(), "x": ss.Variable(), "y": ss.Variable()}

    def rates(self, node, current):
        square = node.x**2 + node.y**2
        growth = 0.4 * (square - 1) * (1 - square / 4)
        return {"theta": 0.3 * node.x - current.real, "x": growth * node.x - node.y, "y": growth * node.y + node.x}


def test_an_edge_state_that_is_a_cycle_of_a_node_model():
    network = MACHINE.replace(node_model={"a": HardOscillator()})
    edge = ss.edge_state(network, initial={"theta": np.zeros((2, 2)), "x": [[0.1, 0], [2.0, 0]]}, t_max=120)
    assert (edge["kind"].item(), edge["side_kind"].values.tolist()) == ("oscillating", ["locked", "oscillating"])
    assert np.hypot(edge["trajectory_x"], edge["trajectory_y"]).sel(node="a").values == pytest.approx(1.0, abs=0.05)
    assert "theta" not in edge
    assert "is not an equilibrium" in ss.summarize(edge).finding
    assert ss.plot(edge).axes[0].lines


def test_too_little_time_gives_no_edge_state_and_says_so():
    with pytest.warns(ss.SwingsimWarning, match="Raise t_max"):
        edge = ss.edge_state(ss.ring(16), windings=[1, 0], t_max=1.0)
    assert edge["kind"].item() == "undecided"
    assert ss.summarize(edge).finding.startswith("No edge state was found")
    assert ss.plot(edge).axes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either two windings, or two states"),
        ({"windings": [[1, 0], [0, 0]]}, r"windings\[0\] needs a number for each cycle"),
        ({"windings": [0, 1, 2]}, "two winding vectors, not 3"),
        ({"windings": [0, 7]}, "no steady state"),
        ({"initial": np.zeros((3, 16))}, "two starting states, not 3"),
        ({"initial": [np.zeros(16), 0.1 * np.eye(16)[0]]}, "same outcome, a locked state with winding 0"),
    ],
)
def test_bad_starts(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.edge_state(ss.ring(16), **options)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("inertia", [0.0, 0.5])
def test_the_saddle_between_a_state_and_itself_a_turn_away(sign, inertia):
    machine, rest = MACHINE.replace(power=0.6 * sign, inertia=inertia), np.arcsin(0.4)
    edge, barrier = ss.edge_state(machine), 2 * 1.5 * np.cos(rest) - 0.6 * (np.pi - 2 * rest)
    assert edge["theta"].values == pytest.approx([sign * (np.pi - rest), 0.0], abs=1e-10)
    assert edge["barrier"].values == pytest.approx([barrier, barrier + 0.6 * 2 * np.pi])
    assert "and the same state a turn away" in ss.summarize(edge).finding


def test_starts_that_rest_on_different_turns_have_an_edge_between_them():
    edge = ss.edge_state(MACHINE, initial=np.array([[0.4, 0.0], [-5.0, 0.0]]))
    rest = np.arcsin(0.4)
    assert edge["barrier"].values[0] == pytest.approx(2 * 1.5 * np.cos(rest) + 0.6 * (np.pi + 2 * rest))
