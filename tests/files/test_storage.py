import signal
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import swingsim as ss
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import text_variable, variable
from swingsim._results.storage import files as storage
from swingsim._results.storage import netcdf
from swingsim._results.storage.lock import locked

both_formats = pytest.mark.parametrize("name", ["result.nc", "result.zarr"])


@pytest.fixture
def result():
    network = ss.Network(["Zürich", "<b>", "7"], [("Zürich", "<b>"), ("<b>", "7")], fixed={"7": True})
    variables = {
        "time": variable("time", [0.0, 0.5], "time", "s"),
        "theta": variable(("time", "node"), [[0, np.nan, np.inf], [1e-300, 2, 3]], "angle", "rad"),
        "winding": variable(("time", "cycle"), np.zeros((2, 0), np.int16), "winding"),
        "label": variable("time", np.array([0, -128], np.int8), "label"),
        "stable": variable("time", [False, True], "stable"),
        "kind": text_variable("time", ["", "Ω"], "kind"),
        "event_kind": text_variable("event", [], "kind of event"),
        "verdict": text_variable((), "in step", "verdict"),
        "complete_search": variable((), False, "complete"),
    }
    return make_result("steady", network, variables, settings={"windings": None})


@both_formats
def test_a_loaded_result_equals_the_saved_one(tmp_path, result, name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ss.save(result, tmp_path / name)
        loaded, plain = ss.load(tmp_path / name), xr.load_dataset(tmp_path / name)
    xr.testing.assert_identical(loaded, result)
    xr.testing.assert_equal(plain, result)
    for key, saved in result.variables.items():
        assert loaded[key].dtype == saved.dtype or loaded[key].dtype.kind == saved.dtype.kind == "U", key
    assert [path.name for path in tmp_path.iterdir()] == [name]


@both_formats
def test_a_large_result_is_read_as_it_is_used_and_can_replace_itself(tmp_path, result, name, monkeypatch):
    monkeypatch.setattr(storage, "_SMALL_BYTES", 0)
    ss.save(result, tmp_path / name)
    loaded = ss.load(tmp_path / name)
    assert not loaded["theta"].variable._in_memory
    ss.save(loaded.isel(time=[1]), tmp_path / name, force=True)
    with loaded, ss.load(tmp_path / name) as again:
        xr.testing.assert_identical(again, result.isel(time=[1]))


@both_formats
def test_an_output_is_replaced_only_by_force(tmp_path, result, name):
    ss.save(result, tmp_path / name)
    with pytest.raises(ss.InputError, match="exists already"):
        ss.save(result.isel(time=[0]), tmp_path / name)
    assert ss.load(tmp_path / name).sizes["time"] == 2
    ss.save(result.isel(time=[0]), tmp_path / name, force=True)
    assert ss.load(tmp_path / name).sizes["time"] == 1


@both_formats
def test_a_folder_of_other_files_is_never_replaced(tmp_path, result, name):
    (tmp_path / name).mkdir()
    (tmp_path / name / "thesis.tex").write_text("precious")
    with pytest.raises(ss.InputError, match="never replaced"):
        ss.save(result, tmp_path / name, force=True)
    assert (tmp_path / name / "thesis.tex").read_text() == "precious"


@pytest.mark.parametrize(
    ("name", "message"),
    [("result.csv", "must end in .nc or .zarr"), ("absent/a.nc", "does not exist"), ("a" * 300 + ".nc", "too long")],
)
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name, message):
    with pytest.raises(ss.InputError, match=message):
        storage.require_writable(tmp_path / name, force=True)


FULL_DISK = """
import resource, sys, numpy as np, swingsim as ss
result = ss.load(sys.argv[1]).assign(bulk=("entry", np.random.default_rng(0).random(200_000)))
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
try:
    ss.save(result, sys.argv[1], force=True)
except OSError as error:
    print(error.filename, error.strerror)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="a limit on the size of files stands in for a full disk")
@pytest.mark.parametrize(("name", "room"), [("a.nc", 1000), ("a.nc", 100_000), ("a.zarr", 100_000)])
def test_a_full_disk_leaves_the_old_result_and_nothing_else(tmp_path, result, name, room):
    ss.save(result, tmp_path / name)
    command = [sys.executable, "-c", FULL_DISK, tmp_path / name, str(room)]
    child = subprocess.run(command, capture_output=True, text=True, check=True)
    assert child.stdout.startswith(f"{tmp_path / name} cannot be written")
    assert child.stderr == ""
    xr.testing.assert_identical(ss.load(tmp_path / name), result)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_what_could_not_be_written_reads_back_all_the_same(tmp_path):
    with netcdf._ShieldedFile(tmp_path / "a.nc", "wb+") as file:
        file.write(b"written")
        file.interrupt()
        file.seek(4)
        file.write(b"-held")
        file.seek(2)
        file.readinto(found := bytearray(b"?" * 9))
    assert found == b"it-held\0\0"


def test_ctrl_c_during_a_save_leaves_the_old_result(tmp_path, result, monkeypatch):
    ss.save(result, tmp_path / "a.nc")
    write = netcdf._ShieldedFile.write

    def interrupted(file, data):
        signal.raise_signal(signal.SIGINT)
        return write(file, data)

    monkeypatch.setattr(netcdf._ShieldedFile, "write", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            ss.save(result.isel(time=[0]), tmp_path / "a.nc", force=True)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    xr.testing.assert_identical(ss.load(tmp_path / "a.nc"), result)
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]


def test_a_result_that_cannot_be_saved_is_kept_elsewhere(tmp_path, result, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(OSError, match=r"does not exist.* The result is in .* instead") as caught:
        storage.save_or_rescue(result, tmp_path / "gone" / "a.nc", force=False)
    (rescued,) = tmp_path.glob("*/a.nc")
    assert str(rescued) in str(caught.value)
    xr.testing.assert_identical(ss.load(rescued), result)


@both_formats
def test_a_newer_format_is_refused_and_an_older_one_migrated(tmp_path, result, name, monkeypatch):
    ss.save(result.assign_attrs(format_version=7), tmp_path / name)
    with pytest.raises(ss.InputError, match=r"format_version 7, .* up to 3. Upgrade"):
        ss.load(tmp_path / name)
    monkeypatch.setattr(storage, "FORMAT_VERSION", 8)
    monkeypatch.setitem(storage.MIGRATIONS, 7, lambda old: old.rename(label="outcome_of"))
    migrated = ss.load(tmp_path / name)
    assert (migrated.attrs["format_version"], migrated["outcome_of"].values.tolist()) == (8, [0, -128])


def test_an_unfinished_store_is_not_shown_as_a_result(tmp_path, result):
    ss.save(result, tmp_path / "a.zarr")
    storage.annotate_store(tmp_path / "a.zarr", {"complete": 0})
    with pytest.raises(ss.InputError, match=r"not finished.*--resume"):
        ss.load(tmp_path / "a.zarr")


def test_other_files_are_refused(tmp_path, result):
    ss.save(result, tmp_path / "whole.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "whole.nc").read_bytes()[:3000])
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc")
    for name, message in {
        "cut.nc": "damaged",
        "foreign.nc": "not a result",
        "": "not a Zarr",
        "no.nc": "no such",
    }.items():
        with pytest.raises(ss.InputError, match=message):
            ss.load(tmp_path / name)


HOLDER = """
import sys
from pathlib import Path
from swingsim._io.output import atomically
from swingsim._results.storage.lock import locked
with locked(sys.argv[1]), atomically(Path(sys.argv[1])) as draft:
    draft.mkdir()
    print(flush=True)
    input()
"""


def test_a_live_run_holds_its_store_and_a_killed_one_leaves_nothing(tmp_path, result):
    store = tmp_path / "a.zarr"
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, store], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        for _ in range(2):
            with pytest.raises(ss.InputError, match="another run is writing it"):
                ss.save(result, store, force=True)
        holder.kill()
    with locked(store):
        pass
    assert not list(tmp_path.iterdir())
