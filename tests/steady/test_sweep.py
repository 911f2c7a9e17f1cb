import json

import numpy as np
import pytest
import xarray as xr
from steady.networks import loaded_ring, mixed_network

import swingsim as ss
from swingsim._results.dataset.sweep import sweep_points

RING = loaded_ring(frustration=0.3)


@pytest.fixture(scope="module")
def states():
    return ss.sweep(ss.steady_states, RING, {"frustration": [0.0, 0.3], "load": [0.0, 1.0, 3.0]}, modes=3)


def test_a_state_keeps_its_index_and_padding_misleads_nobody(states):
    assert json.loads(states.attrs["sweep"]) == ["frustration", "load"]
    assert states["winding"].dims == ("state", "cycle") and states["winding"].dtype == np.int64
    present = states["state_present"]
    assert present.sel(frustration=0.3).sum("state").values.tolist() == [9, 2, 0]
    for name in ("stable", "cohesive", "sync_frequency"):
        xr.testing.assert_equal(states[name].notnull(), present)
    for state in range(states.sizes["state"]):
        angles = states["theta"].isel(state=state).values[present.isel(state=state).values]
        assert (RING.winding(angles) == states["winding"].values[state]).all()
    assert states["node_power"].dims == ("load", "node") and states["line_from"].dims == ("line",)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_each_point_of_a_saved_sweep_is_what_the_study_gives_alone(states, suffix, tmp_path):
    ss.save(states, tmp_path / f"sweep{suffix}")
    points = list(sweep_points(ss.load(tmp_path / f"sweep{suffix}")))
    assert len(points) == 6
    for values, point in points:
        alone = ss.steady_states(RING.replace(**values), modes=3)
        xr.testing.assert_identical(point, alone)
        assert all(point[name].dtype == alone[name].dtype for name in alone if alone[name].dtype.kind in "bif")


def test_windings_keep_the_order_asked_for_even_when_no_point_has_them_all():
    result = ss.sweep(ss.steady_states, RING, {"load": [1.7, 0.0]}, windings=[-1, 1, 0], modes=0)
    assert result["winding"].values.ravel().tolist() == [-1, 1, 0]
    assert result["state_present"].values.tolist() == [[False, True, False], [True, True, True]]


def test_factors_scale_and_values_replace():
    network = mixed_network(0)
    changed = network.replace(coupling_scale=2.0, load=0.5, inertia=3.0)
    np.testing.assert_array_equal(changed.coupling_back, 2 * network.coupling_back)
    np.testing.assert_array_equal(changed.power, network.power / 2)
    assert (changed.inertia == 3).all() and changed.cycles == network.cycles


def test_a_point_that_cannot_run_costs_no_other():
    with pytest.warns(ss.SwingsimWarning, match="At load = 5: The study could not run: no steady state"):
        result = ss.sweep(ss.simulate, RING, {"load": [0.5, 5.0]}, t_end=1.0, dt=0.5)
    assert result["theta"].notnull().all(["time", "node"]).values.tolist() == [True, False]
    assert result["winding"].sel(load=5.0).isnull().all()
    ((values, point),) = sweep_points(result)
    xr.testing.assert_identical(point, ss.simulate(RING.replace(**values), t_end=1.0, dt=0.5))


def test_coordinates_that_differ_from_point_to_point_are_kept():
    def study(network):
        return ss.simulate(network, t_end=float(network.inertia[0]), dt=0.4)

    result = ss.sweep(study, RING, {"inertia": [1.0, 2.0]})
    for values, point in sweep_points(result):
        xr.testing.assert_identical(point, study(RING.replace(**values)))


def test_named_entries_keep_one_index_though_their_ranking_changes():
    def ranked(network):
        names = ["a", "b", "c"] if network.inertia[0] == 1 else ["c", "d", "a"]
        return ss.contraction(network, gamma=0).assign_coords(case=names).assign(rank=("case", [1, 2, 3]))

    result = ss.sweep(ranked, RING, {"inertia": [1.0, 2.0]})
    assert result["rank"].sel(case="c").values.tolist() == [3, 1]
    assert result["rank"].sel(case="d").isnull().values.tolist() == [True, False]
    for values, point in sweep_points(result):
        xr.testing.assert_identical(point, ranked(RING.replace(**values)))


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        ({"intertia": [1]}, {}, 'Did you mean "inertia"'),
        ({"inertia": 1.0}, {}, "needs a list"),
        ({"inertia": []}, {}, "needs a list"),
        ({"inertia": [1, "2"]}, {}, "finite number"),
        ({"inertia": [1, 2, 1.0]}, {}, "lists 1 twice"),
        ({"inertia": [1, -2]}, {}, "at inertia = -2 of the sweep: .* negative inertia"),
        ({"inertia": [1]}, {"winding": [0]}, 'Did you mean "windings"'),
        ({}, {}, "lists of values"),
        ({"inertia": [1, 2]}, {"modes": -1}, "^modes must be at least 0"),
        ({"inertia": range(1000), "load": range(1000)}, {}, "more than the limit"),
    ],
)
def test_bad_sweeps_are_named(parameters, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.sweep(ss.steady_states, RING, parameters, **options)
