"""Write NetCDF so that a full disk or Ctrl-C is an exception. HDF5 crashes the process when one of its writes fails."""

import io
import signal
import threading
from pathlib import Path
from typing import Any

import xarray as xr


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    interruptible = threading.current_thread() is threading.main_thread()
    interruptible &= signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with _ShieldedFile(path, "wb+") as file:
        if interruptible:
            signal.signal(signal.SIGINT, file.interrupt)
        try:
            result.to_netcdf(file, engine="h5netcdf")
        finally:
            if interruptible:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            if file.failure is not None:
                raise file.failure


class _ShieldedFile(io.FileIO):
    """Keeps a failure to itself until HDF5 is done, and writes nothing after it."""

    failure: BaseException | None = None

    def interrupt(self, *_: object) -> None:
        self.failure = KeyboardInterrupt()

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while len(rest) and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0
