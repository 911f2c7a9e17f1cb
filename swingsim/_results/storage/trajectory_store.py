"""A trajectory that goes to a Zarr store as it is computed."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from swingsim._base.errors import InputError, warn
from swingsim._io.output import atomically, is_store
from swingsim._results.storage.files import unfinished_trajectory
from swingsim._results.storage.integrity import record_checksums
from swingsim._results.storage.lock import locked

_CHUNK_VALUES = 2**19


class TrajectoryStore:
    def __init__(self, path: Path) -> None:
        self._path = path

    def append(self, part: xr.Dataset) -> None:
        """Add the next times."""
        if self._path.exists():
            part.to_zarr(self._path, append_dim="time", zarr_format=2, consolidated=False)
            return
        encoding = {name: {"chunks": _chunks(array.shape)} for name, array in part.variables.items()}
        part.to_zarr(self._path, mode="w-", zarr_format=2, consolidated=False, encoding=encoding)

    def finish(self, rest: xr.Dataset) -> None:
        """Add the attributes, and all that does not depend on time."""
        import zarr

        rest.to_zarr(self._path, mode="a", zarr_format=2, consolidated=False)
        zarr.consolidate_metadata(self._path)
        record_checksums(self._path)


@contextmanager
def trajectory_store(path: Path) -> Iterator[TrajectoryStore]:
    """A store that becomes `path` when the run has succeeded. A run that is killed leaves it in plain sight."""
    unfinished = unfinished_trajectory(path)
    with locked(path), atomically(path) as draft:
        if is_store(unfinished):
            warn(f"Removed {unfinished}, which a killed run had left.")
            shutil.rmtree(unfinished)
        elif unfinished.exists():
            raise InputError(f"{unfinished}: this is in the way of the run, and is not a Zarr store. Move it.")
        try:
            yield TrajectoryStore(unfinished)
            unfinished.rename(draft)
        finally:
            shutil.rmtree(unfinished, ignore_errors=True)


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    widths = tuple(min(max(width, 1), 1024) for width in shape[1:])
    return (min(shape[0], _CHUNK_VALUES // max(widths, default=1)), *widths)
