"""The coupling law g, in h(x) = a·g(x, φ). It works on numpy and on JAX arrays alike."""

from collections.abc import Callable
from typing import Any

import numpy as np

from swingsim._base.arrays import Array, Floats, namespace
from swingsim._base.digest import equations_digest, same_equations
from swingsim._base.errors import InputError
from swingsim._base.jax_setup import in_float64
from swingsim._base.tracing.array import Traced
from swingsim._base.tracing.jaxprs import on_traced

CouplingFunction = Callable[[Array, Array], Array]


class CouplingLaw:
    """The Kuramoto–Sakaguchi law g(x, φ) = sin(x − φ) + sin φ. Laws are hashable, so JAX takes them as static."""

    name = "kuramoto-sakaguchi"
    function: CouplingFunction | None = None

    def value(self, difference: Array | float, frustration: Array | float) -> Array:
        xp = namespace(difference, frustration)
        return xp.sin(difference - frustration) + xp.sin(frustration)

    def slope(self, difference: Array | float, frustration: Array | float) -> Array:
        """∂g/∂x."""
        return namespace(difference, frustration).cos(difference - frustration)

    def fingerprint(self) -> Floats:
        """Values at fixed points, by which a stored result recognises the function that made it."""
        return np.asarray(self.value(np.linspace(-3.0, 3.1, 48), np.tile([0.0, 0.3, -0.7], 16)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CouplingLaw) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    identity: tuple[object, ...] = ()


class CustomLaw(CouplingLaw):
    """A user's function. It is traced once, so later changes to the variables that it reads have no effect."""

    @in_float64
    def __init__(self, function: CouplingFunction) -> None:
        import jax
        import jax.numpy as jnp
        from jax.extend.core import jaxpr_as_fun

        self.function = function
        self.name = getattr(function, "__name__", type(function).__name__)
        try:
            zero = jnp.zeros((), jnp.float64)
            traced = jax.make_jaxpr(lambda x, phi: jnp.reshape(function(x, phi), ()))(zero, zero)
        except Exception as error:
            raise InputError(
                "coupling_function must take (difference, frustration) and return one number, using jax.numpy and "
                f"no Python `if` on its arguments. Tracing it gave: {str(error).splitlines()[0]}"
            ) from None
        if traced.out_avals[0].dtype != np.float64:
            raise InputError(f"coupling_function must return a float64, not {traced.out_avals[0].dtype}.")

        def scalar(x: Array, phi: Array) -> Array:
            return jaxpr_as_fun(traced)(x, phi)[0]

        self._value = jax.jit(jnp.vectorize(scalar))
        self._slope = jax.jit(jnp.vectorize(jax.grad(scalar)))
        self.identity = (equations_digest(traced),)

    def value(self, difference: Array | float, frustration: Array | float) -> Array:
        return _call(self._value, difference, frustration)

    def slope(self, difference: Array | float, frustration: Array | float) -> Array:
        return _call(self._slope, difference, frustration)

    def __reduce__(self) -> tuple[Any, ...]:
        return _retrace, (self.function, *self.identity)

    def require_periodic(self, frustration: Floats) -> None:
        """Check, on the frustrations in use, that the function is finite and has period 2π."""
        used = np.unique(frustration)
        phi = used[np.linspace(0, len(used) - 1, 8).astype(int), None]
        x = np.linspace(-np.pi, np.pi, 64, endpoint=False) + 0.0123
        here = self.value(x, phi)
        if not np.isfinite(here).all():
            raise InputError(f"coupling_function is not finite at x = {x[np.nonzero(~np.isfinite(here))[1][0]]:.3f}.")
        gap = np.maximum(*(np.abs(self.value(x + turn, phi) - here) for turn in (2 * np.pi, -2 * np.pi)))
        if not gap.max() <= 1e-9 * max(np.abs(here).max(), 1e-300):
            raise InputError(f"coupling_function must have period 2π, but a turn changes it by {gap.max():.3g}.")


KURAMOTO_SAKAGUCHI = CouplingLaw()


def same_fingerprint(law: CouplingLaw, fingerprint: Floats) -> bool:
    return bool(np.allclose(law.fingerprint(), fingerprint, rtol=1e-12, atol=1e-13, equal_nan=True))


@in_float64
def _call(function: Callable[[Array, Array], Array], difference: Array | float, frustration: Array | float) -> Array:
    if isinstance(difference, Traced):
        return on_traced(function, difference, frustration)[0]
    xp = namespace(difference, frustration)
    return xp.asarray(function(*xp.broadcast_arrays(xp.asarray(difference, float), xp.asarray(frustration, float))))


def _retrace(function: CouplingFunction, equations: str) -> CustomLaw:
    law = CustomLaw(function)
    if same_equations(str(law.identity[0]), equations) is False:
        raise InputError("coupling_function has changed since the network was made. Make the network again.")
    return law
