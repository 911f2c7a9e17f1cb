"""Forked processes, file systems without locks, damaged caches and killed runs."""

import errno
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import swingsim as ss
from swingsim._base.jax_setup import in_float64
from swingsim._network import short_cycles
from swingsim._results.storage.lock import locked
from swingsim._results.storage.trajectory_store import trajectory_store


def test_a_forked_process_refuses_to_run_jax(monkeypatch):
    run, child = in_float64(lambda: 1), os.getpid() + 1
    assert run() == 1
    monkeypatch.setattr(os, "getpid", lambda: child)
    with pytest.raises(ss.SolverError, match="spawn"):
        run()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows always has locks")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_still_keeps_two_runs_apart(code, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    result, path = ss.contraction(ss.ring(4), gamma=0), tmp_path / "a.nc"
    with locked(path), pytest.raises(ss.InputError, match=r"another run.*delete .*\.a\.nc\.lock"):
        ss.save(result, path)
    ss.save(result, path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_damaged_cache_of_the_search_for_cycles_costs_a_compilation(tmp_path, monkeypatch):
    def small(edges, places):
        return edges.sum() + places.sum()

    def cached():
        function = short_cycles._compiled.__wrapped__()
        assert function(np.ones((2, 2), np.int64), np.ones(2, np.int64)) == 6
        return bool(function.stats.cache_hits)

    monkeypatch.setenv("SWINGSIM_CACHE", str(tmp_path))
    monkeypatch.setattr(short_cycles, "_close_cycles", small)
    monkeypatch.setattr(short_cycles, "environment", lambda *_: "this source")
    assert [cached(), cached()] == [False, True]
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-100])
    assert [cached(), cached()] == [False, True]


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGKILL")
def test_a_killed_run_leaves_its_trajectory_in_plain_sight(tmp_path):
    script = f"""
import os, pathlib, signal, xarray
from swingsim._results.storage.trajectory_store import trajectory_store
with trajectory_store(pathlib.Path({str(path := tmp_path / "run.zarr")!r})) as store:
    store.append(xarray.Dataset(coords={{"time": [0.0, 1.0]}}))
    os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -signal.SIGKILL
    with pytest.raises(ss.InputError, match=r"was killed.*run\.zarr\.unfinished"):
        ss.load(path)
    assert xr.open_zarr(tmp_path / "run.zarr.unfinished", consolidated=False).sizes["time"] == 2
    with pytest.warns(ss.SwingsimWarning, match="killed run"), trajectory_store(path) as store:
        store.append(xr.Dataset(coords={"time": [0.0]}))
    assert list(tmp_path.iterdir()) == [path]
