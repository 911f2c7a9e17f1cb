"""numpy for traced arrays. They answer numpy's functions themselves, so only conversion differs."""

from typing import Any

import numpy as np

from swingsim._base.tracing.array import Traced


def asarray(value: Any, dtype: type | None = None) -> Any:
    if isinstance(value, Traced):
        return value if dtype is None else value.astype(dtype)
    return np.asarray(value, dtype)


def __getattr__(name: str) -> Any:
    return getattr(np, name)
