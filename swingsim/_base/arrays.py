"""Names for the array types in annotations, and what lets one function serve numpy and JAX."""

from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias, TypeVar, Union

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import jax

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
# An array of numpy or of JAX. A function that takes one answers in kind.
Array: TypeAlias = Union[np.ndarray, "jax.Array"]
AnyArray = TypeVar("AnyArray", bound=Array)


def namespace(*arrays: object) -> ModuleType:
    """`numpy`, unless one of the arrays is traced for the kernel or belongs to JAX."""
    others = [array for array in arrays if not isinstance(array, np.ndarray | np.generic | float | int | complex)]
    if not others:
        return np
    if own := getattr(others[0], "namespace", None):
        return own()
    import jax.numpy as jnp

    return jnp


def generic_vector(size: int) -> Floats:
    """Fixed numbers in (−1, 1) that share no symmetry with any network."""
    return (np.random.PCG64(0).random_raw(size) >> 11) * 2.0**-52 - 1
