"""Basin studies in which triggers act."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from plain_model import integrate, pendulum, wrap

import swingsim as ss
from swingsim._integrate.batches import run_together

WSCC9 = Path(__file__).parents[2] / "scenarios" / "wscc9"
# Single runs then use the code that the study has compiled.
on_kernel = partial(run_together, tick=lambda count: None)


def test_a_cascade_leaves_a_loop_flow_as_in_single_runs(tmp_path):
    options = {"overrides": {"study.samples": 48}}
    result = ss.run("cascade-loop-flow", **options)
    looped = np.nan_to_num(result["winding"].values).any(axis=1)
    assert "trip of line 1–7; trip of line 2–6" in result["tripped"].values[looped]
    assert result["returned"].values.tolist() == (result["tripped"] == "").values.tolist()
    assert "A loop flow remains in" in ss.summarize(result).finding
    labels = np.flatnonzero(result["kind"] == "locked")
    samples = [int((result["label"].values == label).argmax()) for label in labels]
    for label, run in zip(labels, on_kernel(partial(ss.replay, result, dt=300), samples), strict=True):
        own = result.isel(outcome=label)
        opened = np.isfinite(run["trip_time"].values[-2:])
        assert [name in own["tripped"].item() for name in ("1–7", "2–6")] == opened.tolist()
        theta = run["theta"].values[-1]
        np.testing.assert_allclose(wrap(theta - theta[0] - own["theta"].values), 0, atol=1e-4)
        around_the_ring = wrap(theta - np.roll(theta, -1)).sum()
        assert looped[label] == (abs(around_the_ring) > np.pi)

    ss.run("cascade-loop-flow", overrides={"study.samples": 20}, output=tmp_path / "a.zarr")
    resumed = ss.run("cascade-loop-flow", output=tmp_path / "a.zarr", resume=True, **options)
    xr.testing.assert_allclose(resumed.drop_attrs(), result.drop_attrs())
    with pytest.raises(ss.InputError, match="events"):
        ss.basins(
            ss.network_of(result),
            sampler="single-node",
            nodes=[1, 2, 6, 7],
            frequency=6.0,
            store=tmp_path / "a.zarr",
            resume=True,
        )


def test_a_trigger_inside_the_region_of_attraction_still_acts():
    # Every start lies deep in the well, and the line opens if its first swing passes the limit.
    net, speeds = pendulum(), np.linspace(0.02, 0.3, 8)
    initial = {"theta": np.tile([np.pi / 6, 0], (8, 1)), "frequency": np.outer(speeds, [1, 0])}
    result = ss.basins(net, initial=initial, events=[ss.OverloadTrip(share=0.63)], t_max=200)
    times = np.linspace(0, 4, 400)
    peaks = [
        np.sin(integrate(net, *start, 4, t_eval=times).y[0]).max() for start in zip(*initial.values(), strict=True)
    ]
    expected = np.where(np.array(peaks) > 0.63, "isolated", "locked")
    assert result["kind"].values[result["label"]].tolist() == expected.tolist() and len(set(expected)) == 2
    with pytest.warns(ss.SwingsimWarning, match="undecided"):
        short = ss.basins(net, initial=initial, events=[ss.OverloadTrip(share=0.99)], t_max=5)
    assert short["kind"].values.tolist() == ["undecided"]


def test_a_machine_that_loses_step_trips_and_the_rest_settles_slower():
    network = ss.read_grid(WSCC9 / "wscc9.m", dynamics=WSCC9 / "wscc9.dyr", base_hz=60).detailed()
    relay = ss.GeneratorProtection(angle_above=np.pi, generators=["3:1"])
    result = ss.basins(
        network, sampler="single-node", nodes=["3:1"], theta=0, frequency=[0, 40], samples=8, events=[relay]
    )
    assert result["tripped"].values.tolist() == ["", "trip of generator 3:1"]
    assert result["kind"].values.tolist() == ["locked"] * 2 and not result["bus_winding"].any()
    assert np.isnan(result["theta"][1]).values.tolist() == [False, False, True]
    trip = ss.GeneratorTrip("3:1", time=0)
    (run,) = on_kernel(lambda event: ss.simulate(network, t_end=150, dt=150, events=[event]), [trip])
    assert result["sync_frequency"][1] == pytest.approx(run["frequency"][-1, 0].item(), abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": [ss.LineTrip("a", "b", time=1)]}, "no event at a fixed time"),
        ({"events": [ss.OverloadTrip()], "angle_bound": 1}, "either triggers or bounds"),
    ],
)
def test_what_protection_cannot_serve_is_refused(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.basins(pendulum(), **options)
