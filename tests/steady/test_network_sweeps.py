"""Sweeps over lists of networks, their stores, and their way onto a cluster."""

import os
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import xarray as xr

import swingsim as ss
from swingsim._results.dataset.sweep import sweep_points
from swingsim._studies.sweep import execution

NETWORKS = {
    "ring": ss.ring(9, power={1: 0.3, 4: -0.3}),
    "$lattice$": ss.lattice(2, 3, frustration=0.1),
    "path": ss.Network(list("abc"), [("a", "b"), ("b", "c")], power={"a": 0.5}),
}
RINGS = [ss.ring(size) for size in range(3, 8)]


@pytest.mark.parametrize(
    ("study", "parameters", "options", "stored"),
    [
        (ss.steady_states, None, {}, False),
        (ss.steady_states, {"load": [3.0, 0.5]}, {}, True),
        (ss.basins, None, {"samples": 50}, True),
    ],
)
def test_each_point_is_what_the_study_gives_on_that_network_alone(study, parameters, options, stored, tmp_path):
    result = ss.sweep(study, NETWORKS, parameters, store=tmp_path / "a.zarr" if stored else None, **options)
    points = list(sweep_points(result))
    assert len(points) == 3 * (2 if parameters else 1)
    for values, point in points:
        network = NETWORKS[values.pop("network")].replace(**values)
        # The threads of a basin study decide which run finds a state first, and so its last digits.
        xr.testing.assert_allclose(point, alone := study(network, **options), rtol=0, atol=1e-9)
        assert point.attrs == alone.attrs and all(point[name].dtype.kind == alone[name].dtype.kind for name in alone)
    again = ss.network_of(result.sel(network="path").isel(load=0, missing_dims="ignore"))
    assert again.lines == NETWORKS["path"].lines
    assert ss.summarize(result).tables["findings"]["network"].unique().tolist() == list(NETWORKS)
    if parameters:
        # Within one network a state keeps its index.
        winding = result["winding"].sel(network="ring").isel(cycle=0)
        assert (winding.min("load") == winding.max("load")).sum() == winding.count("state").max() > winding[0].count()
    elif not stored:
        assert len(ss.plot(result).subfigs) == 3


@pytest.mark.filterwarnings("ignore:The study function")
def test_a_killed_sweep_resumes_with_its_finished_points(tmp_path):
    script = f"""
import os, signal, swingsim as ss
def study(network):
    if len(network.nodes) == 6:
        os.kill(os.getpid(), signal.SIGKILL)
    return ss.steady_states(network)
study.__qualname__ = "study"
ss.sweep(study, [ss.ring(size) for size in range(3, 8)], store={str(store := tmp_path / "a.zarr")!r})
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -signal.SIGKILL
    sizes = []

    def study(network, **options):
        sizes.append(len(network.nodes))
        return ss.steady_states(network, **options)

    study.__qualname__ = "study"
    with pytest.raises(ss.InputError, match="not finished"):
        ss.load(store)
    for networks, options, message in (
        ([*RINGS[:4], ss.ring(7, damping=2)], {}, "the list of networks differs"),
        (RINGS, {"modes": 1}, "modes was None, and is 1"),
    ):
        with pytest.raises(ss.InputError, match=message):
            ss.sweep(study, networks, store=store, resume=True, **options)
    content = bytearray((damaged := store / "journal" / "1.npz").read_bytes())
    content[300] ^= 1
    damaged.write_bytes(content)
    with pytest.warns(ss.SwingsimWarning, match="1.npz is damaged"):
        resumed = ss.sweep(study, RINGS, store=store, resume=True)
    assert ss.sweep(study, RINGS, store=store, resume=True).identical(resumed) and sizes == [4, 6, 7]
    xr.testing.assert_equal(resumed, ss.sweep(ss.steady_states, RINGS))
    assert not (store / "journal").exists()


def test_a_sweep_that_ran_nowhere_leaves_no_store(tmp_path):
    with pytest.raises(ss.InputError, match="modes must be at least 0"):
        ss.sweep(ss.steady_states, RINGS, store=tmp_path / "a.zarr", modes=-1)
    assert not list(tmp_path.iterdir())


def test_a_result_that_is_joined_on_disk_is_the_same(tmp_path):
    def study(network):
        wide = np.arange(40_000.0 * len(network.nodes))
        return ss.contraction(network, gamma=0).assign(wide=("place", wide), text=("place", np.full(len(wide), "ab")))

    xr.testing.assert_equal(ss.sweep(study, RINGS[:2], store=tmp_path / "a.zarr"), ss.sweep(study, RINGS[:2]))


def test_a_cluster_gives_the_same_result(monkeypatch, tmp_path):
    from distributed import Client, LocalCluster

    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    alone = ss.sweep(ss.basins, RINGS[3:], samples=40)

    def assert_same(result):
        # The ring of 6 has an angle of half a turn, which rounding makes π or −π.
        on_circle = (one.assign(theta=np.exp(1j * one["theta"])) for one in (result, alone))
        xr.testing.assert_allclose(*on_circle, rtol=0, atol=1e-9)

    with LocalCluster(silence_logs=50, **options) as cluster, Client(cluster) as client:
        assert_same(ss.sweep(ss.basins, RINGS[3:], samples=40, scheduler=client))
        monkeypatch.setattr(execution, "_FEW_POINTS", 0)
        spread = ss.sweep(
            ss.basins, RINGS[3:], samples=40, scheduler=cluster.scheduler_address, store=tmp_path / "a.zarr"
        )
        assert_same(spread)
        where = ss.sweep(lambda net: ss.steady_states(net).assign(process=os.getpid()), RINGS, scheduler=client)
        assert set(where["process"].values) == set(client.run(os.getpid).values())


def test_a_scenario_sweeps_over_seeds_and_over_files(tmp_path):
    (scenario := tmp_path / "a.toml").write_text(
        '[network]\nrandom_grid = 8\n[study]\nkind = "steady"\n[sweep.network]\nseed = { from = 4, to = 6 }'
    )
    result = ss.run(scenario, output=tmp_path / "a.zarr")
    assert result["network"].values.tolist() == [4, 5, 6]
    assert ss.network_of(result.sel(network=5)).lines == ss.random_grid(8, seed=5).lines
    assert ss.run(scenario, output=tmp_path / "a.zarr", resume=True).identical(result)
    (tmp_path / "one.csv").write_text("from,to,coupling\na,b,1\n")
    (tmp_path / "two.csv").write_text("from,to,coupling\nx,y,1\ny,z,2\n")
    scenario.write_text('[study]\nkind = "steady"\n[sweep]\ndamping = [1, 2]\nnetwork.lines = ["one.csv", "two.csv"]')
    assert ss.run(scenario)["node_value"].sel(network="two.csv", damping=2).values.tolist() == ["x", "y", "z"]
    for overrides, message in (
        ({"sweep.network.lines": ["one.csv", "tow.csv"]}, "at network = tow.csv of the sweep: .*two.csv"),
        ({"sweep.network.lines": ["one.csv", "one.csv"]}, "lists one.csv twice"),
        ({"sweep.network.nodes": ["one.csv"]}, "one file for each of the 2 in lines"),
        ({"sweep.network.sead": [1]}, 'Did you mean "seed"'),
        ({"sweep.network.seed": 3}, "must be a list"),
        ({"sweep.seed": [1]}, r"put seed in \[sweep.network\]"),
    ):
        with pytest.raises(ss.InputError, match=message):
            ss.run(scenario, overrides=overrides)


@pytest.mark.parametrize(
    ("networks", "message"),
    [
        ([], "this list is empty"),
        ([RINGS[0], "ring.csv"], "at network = 1 of the sweep: network must be a Network, not a str"),
        ({7: partial(ss.ring, 2)}, "at network = 7 of the sweep: the number of nodes"),
        ({1: RINGS[0], "1": RINGS[1]}, "must be distinct"),
    ],
)
def test_a_bad_network_is_named_before_any_work(networks, message):
    with pytest.raises(ss.InputError, match=message):
        ss.sweep(lambda network: pytest.fail("it ran"), networks)
