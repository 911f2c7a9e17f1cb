"""The store of a study whose cases are numbered, and whose journal holds finished blocks of them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

import xarray as xr

from swingsim._base.errors import warn
from swingsim._io.output import atomically
from swingsim._network.network import Network
from swingsim._results.storage.files import load
from swingsim._results.storage.identity import identity_of, network_digests
from swingsim._results.storage.journal import Journal, journal
from swingsim._results.storage.netcdf import write_netcdf

Block = TypeVar("Block")


@contextmanager
def block_store(
    path: object, study: str, network: Network, inputs: Mapping[str, object], resume: bool
) -> Iterator["BlockStore"]:
    """Open the store for one run. `inputs` are all else that decides a case's result, and must match to resume."""
    with journal(path, study, identity_of([network_digests(network)], inputs), resume) as opened:
        yield BlockStore(opened)


class BlockStore:
    """`result` is that of a finished study, or None. To extend it, first `keep` its cases as one block."""

    def __init__(self, opened: Journal) -> None:
        self._journal, self.finish = opened, opened.finish
        self.result = load(opened.path) if opened.complete else None

    def keep(self, start: int, stop: int, block: xr.Dataset) -> None:
        with self._journal.writing(), atomically(self._journal.folder / f"{start}-{stop}.nc") as draft:
            write_netcdf(block, draft)

    def blocks(self, read: Callable[[xr.Dataset, int], Block]) -> Iterator[tuple[int, int, Block]]:
        """The start, the stop and ``read(block, start)`` of each block so far, in order. No two share a case."""
        spans = {file: tuple(map(int, file.stem.split("-"))) for file in self._journal.folder.glob("[0-9]*-[0-9]*.nc")}
        reached = 0
        # Longer blocks go first, so that those which an earlier result has absorbed are not counted again.
        for file, (start, stop) in sorted(spans.items(), key=lambda entry: (entry[1][0], -entry[1][1])):
            if start < reached:
                continue
            try:
                block = read(xr.load_dataset(file, engine="h5netcdf", decode_timedelta=False), start)
            except (OSError, ValueError, KeyError):
                warn(f"{file} is damaged, so its cases are computed again.")
                file.unlink()
                continue
            reached = stop
            yield start, stop, block
