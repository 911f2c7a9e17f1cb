"""The store of a sweep, whose journal holds a file for each finished point.

Those files are zip archives of numpy arrays, which are written far faster than NetCDF. No code is stored.
"""

import json
import math
import shutil
import zipfile
from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from swingsim._base.errors import InputError, SolverError, warn
from swingsim._io.output import atomically
from swingsim._results.dataset.sweep_join import Allocate, PointResult
from swingsim._results.storage.files import load
from swingsim._results.storage.identity import Identity
from swingsim._results.storage.journal import Journal, journal


@contextmanager
def sweep_store(path: object, identity: Identity, resume: bool) -> Iterator["SweepStore"]:
    with journal(path, "sweep", identity, resume) as opened:
        store = SweepStore(opened)
        try:
            yield store
        except (InputError, SolverError):
            # A sweep that ran nowhere has nothing to resume, and should not stand in the way of the corrected one.
            if not store.complete and not any(isinstance(point, xr.Dataset) for point in store.points.values()):
                shutil.rmtree(opened.path, ignore_errors=True)
            raise


class SweepStore:
    def __init__(self, opened: Journal) -> None:
        self._journal, self.complete, self.finish = opened, opened.complete, opened.finish
        self.points = _PointFiles(opened, opened.folder)
        if self.complete:
            shutil.rmtree(opened.folder, ignore_errors=True)
        else:
            self.points.recover()

    @contextmanager
    def finishing(self) -> Iterator[tuple[MutableMapping[int, PointResult], Allocate]]:
        """Room on disk for points that are changed, and for the arrays of the result. Neither outlasts the block."""
        scratch, names = self._journal.folder / "scratch", count()

        def allocate(shape: tuple[int, ...], value: object, dtype: np.dtype) -> np.ndarray:
            array = np.full(shape[1:], value, dtype)
            if array.nbytes * shape[0] < 2**20 or dtype.kind in "OT":
                return np.full(shape, value, dtype)
            # Written in full before it is mapped, since a full disk would else end the process.
            with (path := scratch / f"{next(names)}.array").open("wb") as file:
                for _ in range(shape[0]):
                    file.write(array.tobytes())
            return np.asarray(np.memmap(path, dtype, "r+", shape=shape))

        shutil.rmtree(scratch, ignore_errors=True)
        try:
            with self._journal.writing():
                scratch.mkdir()
            yield _PointFiles(self._journal, scratch), allocate
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def result(self) -> xr.Dataset:
        return load(self._journal.path)


class _PointFiles(MutableMapping[int, PointResult]):
    """Points by their numbers, each read anew whenever it is asked for."""

    def __init__(self, opened: Journal, folder: Path) -> None:
        self._journal, self._folder = opened, folder
        self._places: set[int] = set()

    def recover(self) -> None:
        """Take up the files of an earlier run."""
        for file in self._folder.glob("*.npz"):
            try:
                with zipfile.ZipFile(file) as archive:
                    if archive.testzip() is None and "header.npy" in archive.namelist():
                        self._places.add(int(file.stem))
                        continue
            except (OSError, ValueError, EOFError, NotImplementedError, RuntimeError, zipfile.BadZipFile):
                pass
            warn(f"{file} is damaged, so its point is computed again.")

    def __setitem__(self, place: int, point: PointResult) -> None:
        """Arrays of one type lie end to end, since each member of an archive costs more than a small array does."""
        header: dict[str, object] = (
            {"error": str(point), "input": isinstance(point, InputError)} if isinstance(point, Exception) else {}
        )
        parts: dict[str, list[np.ndarray]] = {}
        if isinstance(point, xr.Dataset):
            listed = []
            for name, array in point.variables.items():
                values = array.values.astype(str) if array.dtype.kind == "O" else array.values
                parts.setdefault(kind := values.dtype.str[1:], []).append(values.ravel())
                listed.append([name, kind, array.dims, array.shape, array.attrs])
            header = {"variables": listed, "coords": list(point.coords), "attrs": point.attrs}
        text = json.dumps(header, default=lambda value: value.tolist()).encode()
        arrays: dict[str, Any] = {kind: np.concatenate(own) for kind, own in parts.items()}
        with self._journal.writing(), atomically(self._folder / f"{place}.npz") as draft, draft.open("wb") as file:
            np.savez(file, header=np.frombuffer(text, np.uint8), **arrays)
        self._places.add(place)

    def __getitem__(self, place: int) -> PointResult:
        if place not in self._places:
            raise KeyError(place)
        with np.load(self._folder / f"{place}.npz") as archive:
            arrays = dict(archive)
        header, variables = json.loads(arrays["header"].tobytes()), {}
        if "error" in header:
            return (InputError if header["input"] else SolverError)(header["error"])
        for name, kind, dims, shape, attrs in header["variables"]:
            size = math.prod(shape)
            variables[name] = xr.Variable(dims, arrays[kind][:size].reshape(shape).copy(), attrs)
            arrays[kind] = arrays[kind][size:]
        coords = {name: variables.pop(name) for name in header["coords"]}
        return xr.Dataset(variables, coords, header["attrs"])

    def __delitem__(self, place: int) -> None:
        self._places.remove(place)

    def __contains__(self, place: object) -> bool:
        return place in self._places

    def __iter__(self) -> Iterator[int]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
