"""Rare shares, edge states and escapes on the detailed model of the 9-bus system."""

from pathlib import Path

import numpy as np
import pytest

import swingsim as ss

WSCC9 = Path(__file__).resolve().parents[2] / "scenarios" / "wscc9"


@pytest.fixture(scope="module")
def network():
    return ss.read_grid(WSCC9 / "wscc9.m", dynamics=WSCC9 / "wscc9.dyr", base_hz=60).detailed()


def test_the_saddle_of_a_pole_slip_has_that_machine_far_ahead(network):
    edge = ss.edge_state(network, nodes=[2], t_max=200, solver=ss.Solver(rtol=1e-6))
    assert edge["kind"].item() == "saddle"
    assert edge["side_bus_winding"].values.tolist() == [[0], [0]]
    assert np.abs(edge["unstable_mode"]).idxmax().item() == "2:1"
    assert 2 < (edge["theta"].sel(node="2:1") - edge["theta"].sel(node="1:1")) % (2 * np.pi) < np.pi


def test_a_rare_share_goes_by_the_loops_of_the_buses(network):
    rare = ss.rare_share(network, winding=0, samples=2000, sampler="single-node", theta=0.3, frequency=0.3)
    assert (rare["fraction"].item(), rare["bus_winding"].values.tolist()) == (1.0, [0])


@pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")
def test_the_noisy_machine_is_the_one_that_slips(network):
    result = ss.escape_time(network, plant_noise={3: 80}, samples=20)
    assert result["destination_slip"].isel(destination=0).values.nonzero()[0].tolist() == [2]
    assert "machine 3:1" in ss.summarize(result).finding
