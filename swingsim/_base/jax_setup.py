"""Run JAX in double precision without touching the caller's settings."""

import functools
import os
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from swingsim._base.errors import SolverError

P = ParamSpec("P")
R = TypeVar("R")

# The process that first ran JAX. A child made by fork inherits this, but not the threads that JAX waits for.
_first_process = functools.cache(os.getpid)


def in_float64(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` with JAX in float64. The setting is local to a thread, so each worker thread needs it too."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        if os.getpid() != _first_process():
            raise SolverError(
                "this process was forked from one that had run JAX, where JAX would hang. Start workers with the "
                'spawn method, as in multiprocessing.get_context("spawn"), or use the workers argument of the study.'
            )
        import jax

        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapper
