"""Keep two runs from writing one output."""

import errno
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from swingsim._base.errors import InputError
from swingsim._io.output import remove_drafts


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the right to write `path`, or raise `InputError` while another run has it. It is not re-entrant.

    The lock is the operating system's, on a hidden file beside `path`, so it ends with its process however that ends.
    Where the file system has no locks, the lock is the existence of that file.
    """
    target = Path(path).resolve()
    file = target.with_name(f".{target.name}.lock")
    try:
        lock = _system_lock(file) if _has_locks(file.parent) else _marker(file)
    except Timeout:
        stale = "" if _has_locks(file.parent) else f" If that run was killed, delete {file}."
        raise InputError(
            f"{path}: another run is writing it. Wait for that run, or choose another name.{stale}"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    try:
        remove_drafts(target)
        yield
    finally:
        if not isinstance(lock, SoftFileLock):
            with suppress(OSError):
                file.unlink()
        lock.release()


def _system_lock(file: Path) -> BaseFileLock:
    while True:
        lock = FileLock(file, timeout=0, thread_local=False)
        before = _identity(file, create=True)
        lock.acquire()
        # A run removes the file as it ends. A lock on a file that is gone would keep nobody out.
        if before is not None and _identity(file) == before:
            return lock
        lock.release()


def _marker(file: Path) -> BaseFileLock:
    lock = SoftFileLock(file, timeout=0, thread_local=False)
    lock.acquire()
    return lock


def _has_locks(folder: Path) -> bool:
    """Some file systems of clusters are mounted without them."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True


def _identity(file: Path, *, create: bool = False) -> int | None:
    if create:
        file.touch()
    try:
        return file.stat().st_ino
    except FileNotFoundError:
        return None
