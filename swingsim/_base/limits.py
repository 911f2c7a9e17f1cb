"""Limits on the size of a request, and the checks that refuse one before any work is done."""

import os
from pathlib import Path

from swingsim._base.errors import InputError

MAX_NODES = 1_000_000
MAX_LINES = 20_000_000
MAX_SAMPLES = 1_000_000_000
MAX_FILE_BYTES = 2**30
MAX_OUTPUT_BYTES = 2**40


def size_text(size: float) -> str:
    """A number of bytes in the unit that suits it."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def require_at_most(count: float, limit: int, what: str, remedy: str) -> None:
    """Refuse `count` of `what` (a plural noun) when it is past `limit`."""
    if count > limit:
        raise InputError(f"{count:,.0f} {what} are more than the limit of {limit:,}. {remedy}")


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than this machine, or this container, has."""
    if size > 2**26 and size > (memory := _usable_memory()):
        raise InputError(f"{what} needs {size_text(size)} of memory, and {size_text(memory)} is free. {remedy}")


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _usable_memory() -> int:
    import psutil

    free = psutil.virtual_memory().available
    try:
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return free
