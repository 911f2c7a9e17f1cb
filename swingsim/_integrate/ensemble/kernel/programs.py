"""The machine code of the kernel's programs, each compiled when a study first needs it and then kept on disk.

Only compiling imports numba. A program is called through ctypes, which releases the GIL.
"""

import ctypes
import os
import struct
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from importlib import import_module
from pathlib import Path

import numpy as np
from llvmlite import binding

from swingsim._base.compile_cache import environment, kept_on_disk

_CALL = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_lock = threading.Lock()


def program(builder: str, *options: object, single: bool = False) -> Callable[..., None]:
    """``builder(*options)`` as machine code, where `builder` is "module.function" in this package, or a full name.

    A `single` program takes a tile whose rows and tables are in float32.
    """
    with _lock:
        return _loaded(builder, options, single)


class _MachineCode:
    def __init__(self, builder: str, options: tuple[object, ...], single: bool) -> None:
        builder = builder if builder.startswith("swingsim.") else f"{__package__}.{builder}"
        here, there = Path(__file__).parent, Path(__file__).parents[4].joinpath(*builder.split(".")[:-2])
        folders = here.parent, here.parents[2] / "_base" / "tracing", there
        sources = [environment(folder, ("numba", "llvmlite", "numpy")) for folder in folders]
        switches = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
        identities = [getattr(one, "identity", one) for one in options]
        key = (builder, single, identities, _processor(), switches, sources) if all(sources) else None
        code = kept_on_disk(key, lambda: _compile(builder, options, single), bytes, bytes)
        self._library = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
        self._library.add_object_file(binding.ObjectFileRef.from_data(code))
        self._library.finalize_object()
        self.address: int = self._library.get_function_address("program")

    def __call__(self, parts: Sequence["Words"], own: Sequence[object] = ()) -> None:
        """With the parts of a `Tile`, and the program's second argument if it has one."""
        tile, second = Words(parts), Words(own)
        _CALL(self.address)(tile.address, second.address)


# Engines hold on to the programs that they use.
_loaded = lru_cache(1024)(_MachineCode)


class Words:
    """Values as 64-bit words: numbers as they are, and all else by its address, which stays valid while this lives."""

    def __init__(self, values: Sequence[object]) -> None:
        self._values, self._words = values, np.array([_word(value) for value in values], np.int64)
        self.address: int = self._words.ctypes.data


def _word(value: object) -> object:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous and (value.itemsize == 8 or value.dtype == np.float32)
        return value.ctypes.data
    return (
        struct.unpack("q", struct.pack("d", value))[0] if isinstance(value, float) else getattr(value, "address", value)
    )


def _compile(builder: str, options: tuple[object, ...], single: bool) -> bytes:
    """A builder gives a Python function for numba, or LLVM code of its own."""
    module, _, function = builder.rpartition(".")
    source, machine = getattr(import_module(module), function)(*options), _machine()
    if callable(source):
        from swingsim._integrate.ensemble.kernel.lanes import translate

        name, text = translate(source, single=single)
        code = binding.parse_assembly(text)
        code.get_function(name).name = "program"
    else:
        code, passes = binding.parse_assembly(str(source)), binding.create_new_module_pass_manager()
        passes.add_instruction_combine_pass()
        passes.run(code, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options()))
    return machine.emit_object(code)


def _processor() -> tuple[str, str]:
    """The name and the features of this one, unless numba's own variables name another."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


def _machine() -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(*_processor(), opt=3, codemodel="jitdefault", jit=True)
