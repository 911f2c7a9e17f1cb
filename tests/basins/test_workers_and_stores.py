"""Threads, a Dask cluster, and a run that is ended and resumed all give the same labels."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from plain_model import pendulum

import swingsim as ss
from swingsim._results.storage import block_store
from swingsim._results.storage.basin_store import BasinStore
from swingsim._results.storage.lock import locked
from swingsim._sampling import workers

NET = ss.ring(9, inertia=1.0, damping=0.25, frustration=0.1, power={1: 0.9, 5: -0.9})
OPTIONS = {"samples": 3000, "seed": 5, "frequency": 6.0, "t_max": 300.0}
SCENARIO = """
[network]
ring = 9
inertia = 1.0
damping = 0.25
frustration = 0.1
power = { 1 = 0.9, 5 = -0.9 }
[study]
kind = "basins"
samples = 3000
seed = 5
frequency = 6.0
t_max = 300.0
"""
# The command line, with blocks so small and slow that there is time to end it between two of them.
SLOW_COMMAND = """
import signal, time
signal.signal(signal.SIGINT, signal.default_int_handler)
from swingsim._sampling import workers
from swingsim._cli.main import main
blocks = workers.blocks
workers.blocks = lambda spans, largest, count: (time.sleep(0.1) or span for span in blocks(spans, 50, count))
main()
"""

pytestmark = pytest.mark.filterwarnings("ignore:(At t_max|A heuristic|In .* drifting)")


@pytest.fixture(scope="module")
def unbroken():
    result = ss.basins(NET, workers=1, **OPTIONS)
    assert {"locked", "drifting"} <= set(result["kind"].values)
    return result


@pytest.fixture
def small_blocks(monkeypatch):
    blocks = workers.blocks
    monkeypatch.setattr(workers, "blocks", lambda spans, largest, count: blocks(spans, 400, count))


def assert_same(result, unbroken):
    assert np.array_equal(result["label"], unbroken["label"])
    assert json.loads(result.attrs["stopping"]) == json.loads(unbroken.attrs["stopping"])
    xr.testing.assert_allclose(result, unbroken, atol=1e-10)


def test_threads_and_blocks_change_nothing(unbroken, small_blocks):
    assert_same(ss.basins(NET, workers=2, **OPTIONS), unbroken)


def test_a_cluster_that_loses_a_worker_changes_nothing(unbroken, small_blocks, monkeypatch):
    from distributed import Client, LocalCluster

    from swingsim._attractors.outcomes import Tally

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(silence_logs=50, **options) as cluster, Client(cluster) as client:
        victims, absorb = list(client.run(os.getpid).values())[:1], Tally.absorb

        def absorb_and_kill(self, part):
            absorb(self, part)
            while victims:
                os.kill(victims.pop(), signal.SIGKILL)

        monkeypatch.setattr(Tally, "absorb", absorb_and_kill)
        assert_same(ss.basins(NET, scheduler=cluster.scheduler_address, **OPTIONS), unbroken)
        assert not victims
        few = OPTIONS | {"samples": 40}
        assert_same(ss.basins(NET, scheduler=client, **few), ss.basins(NET, **few))


@pytest.mark.parametrize(("ending", "code"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)])
def test_a_run_that_is_ended_resumes(ending, code, unbroken, tmp_path):
    scenario, store = tmp_path / "ring.toml", tmp_path / "ring.zarr"
    scenario.write_text(SCENARIO)
    command = [sys.executable, "-c", SLOW_COMMAND, "run", scenario, "-o", store]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while len(list(store.glob("journal/[0-9]*.nc"))) < 3:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        with pytest.raises(ss.InputError, match="another run is writing"):
            ss.run(scenario, output=store, resume=True)
        process.send_signal(ending)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == code
    with pytest.raises(ss.InputError, match="not finished"):
        ss.load(store)
    ss.run(scenario, output=store, resume=True)
    assert_same(ss.load(store), unbroken)
    assert np.array_equal(xr.open_dataset(store)["label"], unbroken["label"])


def test_a_result_stays_until_the_one_that_replaces_it_is_whole(unbroken, small_blocks, tmp_path, monkeypatch):
    scenario, store = tmp_path / "ring.toml", tmp_path / "ring.zarr"
    scenario.write_text(SCENARIO)
    old = ss.run(scenario, overrides={"study.samples": 20, "study.seed": 1}, output=store)
    write, written = block_store.write_netcdf, []

    def fail_after_two(*arguments):
        if len(written) == 2:
            raise failure
        written.append(write(*arguments))

    for failure in (OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()):
        written.clear()
        with monkeypatch.context() as patch, pytest.raises(type(failure)):
            patch.setattr(block_store, "write_netcdf", fail_after_two)
            ss.run(scenario, output=store, force=True)
        assert_same(ss.load(store), old)
    assert len(list(tmp_path.glob("ring.replacement.zarr/journal/*.nc"))) == 2
    assert_same(ss.run(scenario, output=store, resume=True), unbroken)
    assert_same(ss.load(store), unbroken)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ring.toml", "ring.zarr"]
    (store / "label" / "0").unlink()
    with pytest.raises(ss.InputError, match=r"damaged.*label/0"):
        ss.run(scenario, output=store, resume=True)


def test_a_scheduler_that_is_killed_is_named(tmp_path, monkeypatch):
    import dask
    from distributed import Client

    file = tmp_path / "scheduler.json"
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host", "127.0.0.1", "--port", "0"]
    command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    count = workers._Cluster._threads
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scheduler:

        def count_and_kill(cluster):
            threads = count(cluster)
            scheduler.kill()
            scheduler.wait()
            return threads or 1

        try:
            with Client(scheduler_file=file, set_as_default=False) as client:
                address = client.scheduler.address
            monkeypatch.setattr(workers._Cluster, "_threads", count_and_kill)
            with (
                dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
                pytest.raises(ss.SolverError, match=r"the Dask cluster was lost.*--resume"),
            ):
                ss.basins(NET, scheduler=address, store=tmp_path / "a.zarr", **OPTIONS)
        finally:
            scheduler.kill()


def test_results_are_written_while_a_dask_client_is_open(tmp_path):
    from distributed import Client

    with Client(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None, silence_logs=50
    ):
        result = ss.basins(NET, store=tmp_path / "a.zarr", **OPTIONS | {"samples": 20})
        ss.save(result, tmp_path / "a.nc")
        assert_same(ss.load(tmp_path / "a.nc"), ss.load(tmp_path / "a.zarr"))


@pytest.mark.parametrize("failing", ["block", "result", "move"])
def test_a_full_disk_loses_nothing(failing, unbroken, small_blocks, tmp_path, monkeypatch):
    store, calls = tmp_path / "study.zarr", []
    owner, name, allowed = {
        "block": (block_store, "write_netcdf", 3),
        "result": (xr.Dataset, "to_zarr", 0),
        "move": (Path, "replace", 25),
    }[failing]
    original = getattr(owner, name)

    def fill_up(*arguments, **options):
        calls.append(1)
        if len(calls) > allowed:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return original(*arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space left.*--resume"):
        patch.setattr(owner, name, fill_up)
        ss.basins(NET, store=store, **OPTIONS)
    computed, keep = [], BasinStore.keep
    monkeypatch.setattr(BasinStore, "keep", lambda self, part: (computed.append(len(part.label)), keep(self, part)))
    assert_same(ss.basins(NET, store=store, resume=True, **OPTIONS), unbroken)
    assert_same(ss.load(store), unbroken)
    assert 0 < sum(computed) < 3000 if failing == "block" else not computed


def test_a_finished_study_extends_and_refuses_other_settings(unbroken, tmp_path):
    store = tmp_path / "study.zarr"
    ss.basins(NET, store=store, **OPTIONS | {"samples": 700})
    for network, change, message in [
        (NET, {"seed": 6}, "seed was 5, and is 6"),
        (NET, {"t_max": 200}, "t_max was 300"),
        (NET.replace(damping=0.3), {}, "the network differs"),
        (NET, {"samples": 500}, "not cut short"),
        (NET, {"resume": False}, "exists already"),
    ]:
        with pytest.raises(ss.InputError, match=message):
            ss.basins(network, store=store, **OPTIONS | {"resume": True} | change)
    with locked(store), pytest.raises(ss.InputError, match="another run"):
        ss.basins(NET, store=store, resume=True, **OPTIONS)
    assert ss.load(store).sizes["sample"] == 700
    ss.basins(NET, store=store, resume=True, **OPTIONS)
    assert_same(ss.load(store), unbroken)


@pytest.mark.parametrize(
    "options",
    [
        {"samples": 40, "frequency": 5},
        {"samples": 40, "frequency": 5, "sampler": "single-node", "sobol": True},
        {"sampler": "slice", "frequency": 5, "resolution": 7},
        {"initial": {"theta": np.zeros((40, 2)), "frequency": np.outer(np.linspace(-4, 4, 40), [1, 0])}},
    ],
)
def test_a_saved_sample_replays_to_its_outcome(options, tmp_path):
    result = ss.basins(pendulum(), t_max=200, **options)
    ss.save(result, tmp_path / "study.nc")
    assert ss.load(tmp_path / "study.nc").identical(result)
    for label, frequency in enumerate([0, 5]):
        run = ss.replay(tmp_path / "study.nc", np.flatnonzero(result["label"] == label)[-1])
        assert run["frequency"].values[-1, 0] == pytest.approx(frequency, abs=0.3)
    with pytest.raises(ss.InputError, match="no sample 99"):
        ss.replay(result, 99)


def test_the_settings_of_a_result_repeat_it(unbroken):
    assert_same(ss.basins(ss.network_of(unbroken), **json.loads(unbroken.attrs["settings"])), unbroken)


def test_a_replay_that_ends_elsewhere_says_so():
    result = ss.basins(pendulum(), samples=40, frequency=5, t_max=200)
    result["label"] = 1 - result["label"]
    with pytest.warns(ss.SwingsimWarning, match="At a tighter tolerance"):
        ss.replay(result, 0, t_end=1)
