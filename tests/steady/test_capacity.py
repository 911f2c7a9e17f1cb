import numpy as np
import pytest
from steady.networks import drive, full_jacobian, loaded_ring, mixed_network, three_paths

import swingsim as ss
from swingsim._equilibria.locked import polish
from swingsim._equilibria.spectrum import stability
from swingsim._equilibria.winding_cells.cohesion import EDGE
from swingsim._systems.systems import system_of


@pytest.mark.parametrize("damping", [0.0, 0.5])
@pytest.mark.parametrize("power", [1e-4, 1.0, 1e4])
def test_a_machine_on_an_infinite_bus(power, damping):
    values = {"fixed": {"bus": True}, "inertia": 1.0, "damping": damping, "coupling": 2.0, "frustration": 0.3}
    branch = ss.capacity(ss.Network(["g", "bus"], [("g", "bus")], power={"g": power}, **values)).isel(branch=0)
    assert (branch["lower_limit"], branch["lower_end"], branch["upper_end"]) == (0, "no-load", "fold")
    assert branch["upper_limit"] == pytest.approx(2 * (1 + np.sin(0.3)) / power, rel=1e-9)
    assert branch["cohesive_upper_limit"] == pytest.approx(2 * (np.cos(0.6 + 2 * EDGE) + np.sin(0.3)) / power)


def test_a_lossless_ring_ends_where_its_short_path_reaches_a_right_angle():
    result = ss.capacity(loaded_ring(), windings=[1, 0, -1])
    long_path = (6 * np.pi / 2 + 2 * np.pi * np.array([1, 0, -1])) / 12
    np.testing.assert_allclose(result["upper_limit"], 1 + np.sin(long_path), atol=1e-6)


def test_the_first_two_anomalies():
    limit = ss.sweep(ss.capacity, loaded_ring(), {"frustration": [0.0, 0.2, 0.8]}, windings=[1, 0, -1])["upper_limit"]
    assert (limit.isel(branch=0) > limit.isel(branch=1)).all()
    assert np.sign(np.diff(limit.isel(branch=2))).tolist() == [-1, 1]


@pytest.mark.parametrize(("phi", "limits"), [(0.0, [2.5421, 1.3712, 0.0188]), (0.4, [2.0488, 1.1615, 0.2810])])
def test_the_symmetric_branches_of_the_two_cycle_network(phi, limits):
    result = ss.run("two-cycles", overrides={"sweep.frustration": [phi]})
    np.testing.assert_allclose(result["upper_limit"].values[0], limits, atol=1e-4)


@pytest.mark.parametrize("power", [1.0, 0.01, 40.0])
def test_a_branch_that_exists_only_above_some_load_is_found_wherever_the_given_load_lies(power):
    network = three_paths(power={"a": power, "b": -power}, frustration=0.3)
    result = ss.capacity(network)
    late = result.isel(branch=np.flatnonzero(result["lower_limit"].values > 0))
    assert result.sizes["branch"] == 4 and late.sizes["branch"] == 3 and result["complete"]
    for side, inward in (("lower", 1.001), ("upper", 0.999)):
        for factor, count in ((inward, 4), (1 / inward, 1)):
            load = factor * float(late[f"{side}_limit"][0])
            assert ss.steady_states(network.replace(power=load * network.power))["stable"].sum() == count


@pytest.mark.parametrize("seed", range(8))
def test_every_point_is_a_stable_state_and_the_last_is_on_the_edge_of_stability(seed):
    network = mixed_network(seed)
    branch = ss.capacity(network, windings=[0]).isel(branch=0)
    loads, free = branch["branch_load"].values, ~network.fixed
    assert (np.diff(loads) >= 0).all() and loads[-1] == branch["upper_limit"]
    for load, theta, frequency in zip(loads, branch["theta"].values, branch["sync_frequency"].values, strict=True):
        loaded = network.replace(power=load * network.power)
        assert np.abs(drive(loaded, theta) - frequency * network.damping)[free].max() < 1e-10
    assert (branch["growth_rate"][:-1] < 0).all()
    rates = np.sort(np.linalg.eigvals(full_jacobian(network, theta)).real)
    assert np.abs(rates[-1 - free.all() :]).max() < 1e-4
    beyond = polish(system_of(loaded := network.replace(power=1.001 * loads[-1] * network.power)), theta)
    assert beyond is None or stability(system_of(loaded), beyond.theta).verdict == "unstable"


def test_inertia_ends_a_branch_by_an_oscillation_before_its_fold():
    light, heavy = (ss.capacity(loaded_ring(frustration=0.3, inertia=m), windings=[-1]) for m in (0.0, 15.0))
    assert (light["upper_end"].item(), heavy["upper_end"].item()) == ("fold", "oscillation")
    assert heavy["upper_limit"] < light["upper_limit"]


def test_cells_without_a_stable_state_say_why():
    result = ss.capacity(loaded_ring(frustration=0.3, inertia=500.0), windings=[3, 12])
    assert result["upper_limit"].isnull().all()
    assert result["upper_end"].values.tolist() == ["unstable", "no-state"]


def test_without_damping_the_limits_are_those_of_keeping_in_step():
    pair = ss.Network(["a", "b"], [("a", "b")], power=[1.0, 0.0], inertia=[1.0, 3.0], damping=0.0)
    with pytest.warns(ss.SwingsimWarning, match="accelerates all nodes"):
        assert ss.capacity(pair)["upper_limit"].item() == pytest.approx(4 / 3)


@pytest.mark.parametrize("power", [0.0, 0.7])
def test_powers_that_drive_no_flow_are_refused(power):
    with pytest.raises(ss.InputError, match="no load to scale"):
        ss.capacity(ss.ring(5, power=power))


@pytest.mark.parametrize(("winding", "frustration", "end"), [(0, 0.05, "fold"), (10, 0.3, "oscillation")])
def test_the_limit_of_a_larger_network_is_where_a_full_spectrum_puts_it(winding, frustration, end):
    network = ss.ring(130, power={1: 1.0, 40: -1.0}, frustration=frustration, inertia=3.0)
    limits = ss.capacity(network, windings=[winding]).isel(branch=0).dropna("point", subset=["branch_load"])
    assert limits["upper_end"] == end
    theta, load = limits["theta"].values[-1], float(limits["upper_limit"])
    assert stability(system_of(network.replace(power=load * network.power)), theta).growth_rate == pytest.approx(
        0, abs=1e-7
    )
