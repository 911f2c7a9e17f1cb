"""Compiled programs, kept in memory and on disk between processes.

A program that is found on disk needs no tracing, no compiling, and none of the libraries that built it. The folder is
the user's cache folder. ``SWINGSIM_CACHE`` names another, or turns the disk cache off when it is empty.

An entry's name is a hash of all that decides its machine code, so a stale one is never found. A checksum guards its
content, and it appears by an atomic rename. Any trouble with the folder costs a compilation and nothing else.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from swingsim._base.digest import digest

MAX_DISK_BYTES = 256 * 2**20
_MAX_IN_MEMORY = 128
_SUFFIX = ".program"
_PACKAGE = Path(__file__).resolve().parents[1]
_JAX_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "numpy")
_JAX_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_random_seed_offset",
    "jax_disable_most_optimizations",
)

Program = Callable[..., Any]
T = TypeVar("T")

_programs: dict[object, Program] = {}
_lock = threading.RLock()


def compiled(build: Callable[..., Program], static: tuple[object, ...], arguments: tuple[Any, ...]) -> Program:
    """The JAX function ``build(*static)``, compiled for arguments with the structure, shapes and types of `arguments`.

    Call this, and the program, inside `in_float64`.

    Args:
        build: A function at the top level of a swingsim module. All that it depends on must be in `static`. It runs
            only when the program is not cached, so heavy imports belong inside it.
        static: Numbers, text, bytes, None, objects with an ``identity`` of these, and tuples of these.
        arguments: Pytrees of arrays, or of `jax.ShapeDtypeStruct`.
    """
    import jax

    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype.name) if hasattr(leaf, "dtype") else type(leaf).__name__ for leaf in leaves)
    device = _device()
    settings = tuple(getattr(jax.config, name, None) for name in _JAX_SETTINGS)
    details = (_plain(static), shapes, settings, str(device))
    key = (build, tree, details)
    with _lock:
        program = _programs.pop(key, None)
        if program is None:
            ours = device.platform == "cpu" and build.__module__.startswith("swingsim.")
            setting = environment(_PACKAGE, _JAX_LIBRARIES) if ours else None
            name = (build.__module__, build.__qualname__, str(tree), details, os.environ.get("XLA_FLAGS"), setting)
            program = kept_on_disk(
                setting and name, lambda: jax.jit(build(*static)).lower(*arguments).compile(), _serialize, _deserialize
            )
        _programs[key] = program
        if len(_programs) > _MAX_IN_MEMORY:
            del _programs[next(iter(_programs))]
        return program


def kept_on_disk(key: object, make: Callable[[], T], dump: Callable[[T], bytes], load: Callable[[bytes], T]) -> T:
    """``make()``, or what it gave before under a `key` of the same content. Nothing is kept under None."""
    if key is None or (folder := cache_folder()) is None:
        return make()
    path = folder / (digest(key) + _SUFFIX)
    with contextlib.suppress(Exception):
        if (content := _read(path)) is not None:
            return load(content)
    made = make()
    # JAX cannot serialise every program (one that calls back into Python, for one), and the errors vary by version.
    with contextlib.suppress(Exception):
        _write(path, dump(made))
    return made


def cache_folder() -> Path | None:
    """Where programs are kept, or None when the disk cache is off."""
    if (chosen := os.environ.get("SWINGSIM_CACHE")) is not None:
        return Path(chosen).expanduser() if chosen else None
    from platformdirs import user_cache_path

    return user_cache_path("swingsim", appauthor=False)


def _device() -> Any:
    import jax

    chosen = getattr(jax.config, "jax_default_device", None)
    return jax.devices(chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def _plain(value: object) -> object:
    """`value` in terms of objects whose repr says all about them."""
    value = getattr(value, "identity", value)
    if isinstance(value, tuple):
        return tuple(_plain(item) for item in value)
    if value is None or isinstance(value, str | bytes | int | float):
        return repr(value)
    raise TypeError(f"a {type(value).__name__} cannot be part of the key of a compiled program.")


@cache
def environment(package: Path, libraries: tuple[str, ...]) -> str | None:
    """The source code, libraries and processor. None when the code on disk may not be the code that is running."""
    import psutil

    source = hashlib.sha256()
    started = psutil.Process().create_time()
    try:
        for path in sorted(package.rglob("*.py")):
            if path.stat().st_mtime > started:
                return None
            source.update(hashlib.sha256(path.read_bytes()).digest())
    except OSError:
        return None
    return repr((source.hexdigest(), [version(name) for name in libraries], sys.version, _processor()))


def _processor() -> list[str]:
    """A compiler uses every instruction of the processor, and machines of a cluster often share a home folder."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            first = lines.read(16384).split("\n\n")[0].splitlines()
    except OSError:
        first = []
    features = [line for line in first if line.startswith(("model name", "flags", "Features", "CPU part"))]
    return [platform.system(), platform.machine(), *(features or [platform.node(), platform.processor()])]


def _serialize(program: Any) -> bytes:
    from jax.experimental.serialize_executable import serialize

    return pickle.dumps(serialize(program))


def _deserialize(content: bytes) -> Program:
    from jax.experimental.serialize_executable import deserialize_and_load

    (code, inputs, outputs), device = pickle.loads(content), _device()
    return deserialize_and_load(code, inputs, outputs, backend=device.client, execution_devices=[device])


def _read(path: Path) -> bytes | None:
    with path.open("rb") as file:
        # Loading runs the entry's code, so only the user's own entries are trusted.
        if hasattr(os, "getuid") and os.fstat(file.fileno()).st_uid != os.getuid():
            return None
        checksum, content = file.read(32), file.read()
    with contextlib.suppress(OSError):
        os.utime(path)
    return content if _checksum(path, content) == checksum else None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=f".partial{_SUFFIX}", delete=False) as file:
        file.write(_checksum(path, content) + content)
    Path(file.name).replace(path)
    with contextlib.suppress(FileNotFoundError):  # another writer has moved a file
        _trim(path.parent)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _trim(folder: Path) -> None:
    """Remove the entries used longest ago, until the rest fit."""
    entries = [(path.stat(), path) for path in folder.glob(f"*{_SUFFIX}")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > MAX_DISK_BYTES:
            path.unlink(missing_ok=True)
