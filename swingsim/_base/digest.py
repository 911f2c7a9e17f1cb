"""Digests of content, by which stores and caches tell whether two things are the same."""

import dataclasses
import hashlib
import os
import pickle
import re
import sys
import sysconfig
from collections.abc import Mapping, Set
from contextlib import suppress
from functools import cache, cached_property, partial
from importlib.metadata import version
from numbers import Real
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
# An array up to this size equals the list of its values.
_SMALL_ARRAY = 1000


def digest(*values: object) -> str:
    """The SHA-256 of what the values hold, which is the same in every process.

    A number counts by its value, a path by the bytes of its file, a dataclass by its class and all its fields, and an
    object with an ``identity`` by that. A user's function counts by its code and by the values that it reads.
    """
    return hashlib.sha256(repr(_content(values, ())).encode()).hexdigest()


def equations_digest(*traces: Any) -> str:
    """The digest of the operations and the constants that JAX has traced, and then the versions that traced them."""
    # A rule of the user's own for a derivative shows only in the trace of that derivative.
    derivatives = [_derivative(trace) for trace in traces if "custom_jvp" in str(trace)]
    return f"{digest(*map(_traced, [*traces, *derivatives]))} {_tracers()}"


def same_equations(first: str, second: str) -> bool | None:
    """Compare two results of `equations_digest`. None where different versions traced them, and so may differ."""
    ours, theirs = first.partition(" "), second.partition(" ")
    if ours[0] == theirs[0]:
        return True
    return False if ours[2] == theirs[2] else None


def _content(value: Any, parents: tuple[int, ...]) -> object:
    """`value` as nested lists of text and numbers, whose repr says all about them."""
    if value is None or isinstance(value, str | bytes | bool):
        return value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Real):
        if isinstance(value, int | np.integer):
            return int(value)
        return int(number) if (number := float(value)).is_integer() else number
    if id(value) in parents:
        return ["cycle", parents.index(id(value))]
    inner = partial(_content, parents=(*parents, id(value)))
    if isinstance(value, list | tuple | range):
        return [inner(item) for item in value]
    if isinstance(value, Set):
        return ["set", *sorted(repr(inner(item)) for item in value)]
    if isinstance(value, np.ndarray | np.generic):
        if value.size <= _SMALL_ARRAY or value.dtype.kind not in "biufcU":
            return inner(value.tolist())
        return ["array", value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, os.PathLike) and os.path.isfile(value):  # noqa: PTH113  (it never raises)
        return ["file", hashlib.sha256(Path(value).read_bytes()).hexdigest()]
    return inner(_parts(value))


def _parts(value: Any) -> object:
    """What an object consists of."""
    kind = type(value)
    library = kind.__module__.partition(".")[0]
    if isinstance(value, FunctionType | type | ModuleType):
        return _definition(value)
    if isinstance(value, CodeType):
        return "code", value.co_code, value.co_names, value.co_consts
    if isinstance(value, MethodType):
        return "method", value.__func__, value.__self__
    if isinstance(value, property | cached_property):
        return "property", value.fget if isinstance(value, property) else value.func
    if isinstance(value, partial):
        return "partial", value.func, value.args, value.keywords
    if library == "swingsim" and hasattr(value, "identity"):
        return value.identity
    if library == "pandas" and hasattr(value, "axes"):
        return "table", [axis.to_numpy() for axis in value.axes], value.to_numpy()
    if library == "xarray" and hasattr(value, "to_dict"):
        return value.to_dict(data="array")
    if isinstance(value, Mapping):
        return "mapping", *value.items()
    if dataclasses.is_dataclass(value):
        return kind, {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "__array__"):
        return np.asarray(value)
    if hasattr(value, "__wrapped__"):
        return value.__wrapped__
    if hasattr(value, "__dict__") and (library == "swingsim" or not _in_library(kind)):
        # What an object has worked out and kept is no part of what it is.
        kept = {key for key in vars(value) if key == "_derived" or isinstance(getattr(kind, key, 0), cached_property)}
        return kind, {key: own for key, own in vars(value).items() if key not in kept}
    try:
        return pickle.dumps(value, 4)
    except Exception:  # what cannot be pickled raises errors of many types
        return repr(value)


def _definition(value: FunctionType | type | ModuleType) -> object:
    """A library's function or class by its name. A user's by its code, and all that this reads from outside."""
    if isinstance(value, ModuleType) or _in_library(value):
        return "named", getattr(value, "__qualname__", value.__name__)
    if isinstance(value, type):
        members = {key: own for key, own in vars(value).items() if callable(own) or not key.startswith("_")}
        return "class", value.__bases__, members
    cells = []
    for cell in value.__closure__ or ():
        with suppress(ValueError):  # the variable has no value yet
            cells.append(cell.cell_contents)
    names = _names(value.__code__)
    read = {name: value.__globals__[name] for name in names if name in value.__globals__}
    for module in [own for own in read.values() if isinstance(own, ModuleType) and not _in_library(own)]:
        read |= {f"{module.__name__}.{name}": own for name, own in vars(module).items() if name in names}
    return "function", value.__code__, value.__defaults__, value.__kwdefaults__, cells, read


def _names(code: CodeType) -> list[str]:
    return [
        *code.co_names,
        *(name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names(inner)),
    ]


def _in_library(value: FunctionType | type | ModuleType) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
    if (package := name.partition(".")[0]) == "swingsim" or package in sys.builtin_module_names:
        return True
    return (getattr(sys.modules.get(name), "__file__", None) or "").startswith(_LIBRARIES)


def _derivative(trace: Any) -> object:
    import jax
    from jax.extend.core import jaxpr_as_fun

    point = tuple(np.zeros(given.shape, given.dtype) for given in trace.in_avals)
    with jax.enable_x64(True):
        return jax.make_jaxpr(lambda *given: jax.jvp(jaxpr_as_fun(trace), given, given))(*point)


def _traced(value: Any) -> object:
    """A jaxpr, or an option of one of its operations. The constants of a jitted helper are in a jaxpr of its own."""
    if hasattr(value, "consts") and hasattr(value, "jaxpr"):
        return [np.asarray(constant) for constant in value.consts], _operations(value.jaxpr)
    if hasattr(value, "eqns"):
        return _operations(value)
    if isinstance(value, tuple | list):
        return [_traced(item) for item in value]
    if value is None or isinstance(value, str | Real | np.ndarray):
        return value
    return getattr(value, "callback_func", None) or re.sub(r"0x[0-9a-f]+|\S+\.py:\d+", "", repr(value))


def _operations(jaxpr: Any) -> object:
    numbers: dict[object, int] = {}

    def operands(atoms: list[Any]) -> list[object]:
        return [
            (str(atom.aval), [np.asarray(atom.val)] if hasattr(atom, "val") else numbers.setdefault(atom, len(numbers)))
            for atom in atoms
        ]

    given = operands([*jaxpr.constvars, *jaxpr.invars])
    steps = [
        (
            step.primitive.name,
            operands([*step.invars, *step.outvars]),
            {key: _traced(option) for key, option in sorted(step.params.items()) if key != "name"},
        )
        for step in jaxpr.eqns
    ]
    return given, steps, operands(jaxpr.outvars)


@cache
def _tracers() -> str:
    return f"by swingsim {version('swingsim')} and jax {version('jax')}"
