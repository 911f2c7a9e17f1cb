"""Results on disk, as NetCDF or Zarr."""

import os
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

from swingsim._base.errors import InputError
from swingsim._base.limits import MAX_OUTPUT_BYTES, size_text
from swingsim._io.formats import format_of, wrong_format
from swingsim._io.output import atomically, is_store, require_output
from swingsim._io.text import as_path, missing_file
from swingsim._results.dataset.attributes import FORMAT_VERSION, require_result
from swingsim._results.storage.integrity import record_checksums, require_chunks, require_plausible
from swingsim._results.storage.lock import locked
from swingsim._results.storage.netcdf import write_netcdf

# Under each older `format_version`, the function that brings a result to the next one.
MIGRATIONS: dict[int, Callable[[xr.Dataset], xr.Dataset]] = {
    1: lambda result: result,  # format 2 only adds variables, which every reader treats as optional
    2: lambda result: result,  # and so does format 3
}

# A result up to this size is read at once. A larger one is read as it is used.
_SMALL_BYTES = 2**28


def save(result: xr.Dataset, path: str | os.PathLike[str], *, force: bool = False) -> None:
    """Write a result to NetCDF (``.nc``) or Zarr (``.zarr``). Plain xarray opens both.

    The file appears whole or not at all: if the disk is full, an `OSError` is raised and an older file stays as it was.

    Args:
        result: What a study returned.
        path: Where to write. Its folder must exist.
        force: Whether to replace what is there.

    Example:
        >>> states = ss.steady_states(ss.ring(5))
        >>> ss.save(states, "states.nc", force=True)
        >>> ss.load("states.nc").identical(states)
        True
    """
    require_result(result)
    target = require_writable(path, force)
    if result.nbytes > MAX_OUTPUT_BYTES:
        sizes = f"{size_text(result.nbytes)}, past the limit of {size_text(MAX_OUTPUT_BYTES)}"
        raise InputError(f"{target}: the result has {sizes}. Save a part of it.")
    plain = result.drop_encoding()
    with locked(target), atomically(target) as draft:
        if target.suffix.lower() == ".zarr":
            write_zarr(plain, draft)
        else:
            write_netcdf(plain, draft)


def write_zarr(result: xr.Dataset, path: Path) -> None:
    # Format 3 has no settled way to store text or to list its arrays, and readers warn of both.
    result.to_zarr(path, mode="w-", zarr_format=2, consolidated=True)
    record_checksums(path)


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result that `save` or ``swingsim run`` wrote. One of more than 256 MiB is read as it is used.

    A store that is damaged, or that its study has not finished, is refused. So is the format of a newer swingsim.

    Example:
        >>> ss.save(ss.steady_states(ss.ring(5)), "states.zarr", force=True)
        >>> ss.load("states.zarr").attrs["study"]
        'steady'
    """
    source = as_path(path, "path must be the path of a result")
    if not source.exists():
        if (unfinished := unfinished_trajectory(source)).exists():
            raise InputError(
                f"{source}: this run is still going, or was killed. Its trajectory so far is in {unfinished}, which "
                "xarray.open_zarr opens."
            )
        raise missing_file(source)
    if format_of(source).holds == "grid":
        raise wrong_format(source, "a saved result")
    if source.is_dir() and not is_store(source):
        raise InputError(f"{source}: this folder is not a Zarr store.")
    try:
        if source.is_dir():
            _require_readable(store_attributes(source), source)
        with ExitStack() as stack:
            opened = stack.enter_context(_open(source))
            _require_readable(opened.attrs, source)
            if source.is_dir():
                require_chunks(source, read=opened.nbytes <= _SMALL_BYTES)
            result = _in_memory(opened)
            if source.is_dir():
                require_plausible(source, result)
            if opened.nbytes > _SMALL_BYTES:
                result.set_close(stack.pop_all().close)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 and Zarr raise errors of many types for a damaged file
        raise InputError(f"{source}: this is damaged, or is not a result in NetCDF or Zarr ({error}).") from None
    for version in range(result.attrs["format_version"], FORMAT_VERSION):
        result = MIGRATIONS[version](result).assign_attrs(format_version=version + 1)
    return result


def unfinished_trajectory(path: Path) -> Path:
    """Where a run keeps its trajectory until it ends."""
    target = path.resolve()
    return target.with_name(f"{target.name}.unfinished")


def require_writable(path: str | os.PathLike[str], force: bool) -> Path:
    """`path`, when a result can be saved there."""
    return require_output(path, force, (".nc", ".zarr"))


def save_or_rescue(result: xr.Dataset, target: Path, force: bool) -> None:
    """Save a result that took time to compute. If that fails, keep it among the temporary files, and say where."""
    try:
        save(result, target, force=force)
    except (OSError, InputError) as error:
        cause = f"{target}: {error.strerror}." if isinstance(error, OSError) else str(error)
        with ExitStack() as stack:
            try:
                folder = Path(tempfile.mkdtemp(prefix="swingsim-"))
                stack.callback(shutil.rmtree, folder, ignore_errors=True)
                save(result, folder / target.name)
            except (OSError, InputError):
                raise UnsavedResult(cause, result) from None
            stack.pop_all()
        raise UnsavedResult(f"{cause} The result is in {folder / target.name} instead.", result) from None


class UnsavedResult(OSError):
    """A study ran, and its `result` could not be written where it was asked for."""

    def __init__(self, message: str, result: xr.Dataset) -> None:
        super().__init__(message)
        self.result = result


def store_attributes(path: Path) -> dict[str, object]:
    """The root attributes of a Zarr store as they are now, whatever its consolidated copy of them says."""
    import zarr

    return dict(zarr.open_group(path, mode="r", use_consolidated=False).attrs)


def annotate_store(path: Path, attributes: Mapping[str, str | int]) -> None:
    """Add root attributes to a store that a study wrote."""
    import zarr

    with locked(path):
        zarr.open_group(path, mode="r+", use_consolidated=False).attrs.update(attributes)
        if (path / ".zmetadata").exists():
            zarr.consolidate_metadata(path)


def _open(path: Path) -> xr.Dataset:
    if path.is_dir():
        listed = (path / ".zmetadata").exists()
        return xr.open_dataset(path, engine="zarr", consolidated=listed, decode_times=False, decode_timedelta=False)
    import h5netcdf

    # Given the path, xarray would reuse a file that it has open under that name, even one that was replaced since.
    file = h5netcdf.File(path, "r", decode_vlen_strings=True)
    return xr.open_dataset(xr.backends.H5NetCDFStore(file), decode_times=False, decode_timedelta=False)


def _require_readable(attributes: Mapping[str, object], path: Path) -> None:
    if not attributes.get("complete", 1):
        raise InputError(
            f"{path}: this study is not finished, so it has no result yet. If it is no longer running, run it again: "
            "with --resume to continue it, or with --force to start afresh."
        )
    version = attributes.get("format_version")
    if "study" not in attributes or not isinstance(version, int | np.integer):
        raise InputError(f"{path}: this is not a result of swingsim.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: the result has format_version {version}, and this swingsim reads up to {FORMAT_VERSION}. "
            "Upgrade swingsim, or open the file with xarray."
        )
    if version < FORMAT_VERSION and version not in MIGRATIONS:
        raise InputError(f"{path}: there is no format_version {version}, so the file is damaged.")


def _in_memory(result: xr.Dataset) -> xr.Dataset:
    """Load what is small, and give text and attributes the types that a study gives them."""
    small = result.nbytes <= _SMALL_BYTES
    for variable in result.variables.values():
        if small or variable.nbytes <= _SMALL_BYTES // 64:
            variable.load()
    text = {
        name: xr.Variable(
            variable.dims, np.array(variable.values.tolist(), str).reshape(variable.shape), variable.attrs
        )
        for name, variable in result.variables.items()
        if variable.dtype.kind in "OT"
    }
    attributes = {key: value.item() if isinstance(value, np.generic) else value for key, value in result.attrs.items()}
    return result.assign(text).assign_attrs(attributes)
