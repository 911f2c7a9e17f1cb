"""Solve x = update(x) in numpy, in JAX or on the kernel, by Anderson's acceleration of the plain iteration."""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any, cast

import numpy as np

from swingsim._base.arrays import Array
from swingsim._base.tracing.graph import current_graph, is_recording
from swingsim._base.tracing.iteration import warm_started, while_loop

_TOLERANCE = 1e-12
_MOST_ITERATIONS = 300

Update = Callable[[Array], Array]
# The count, the iterate, its image and its residual, and the changes of these two in the last two iterations.
_Iteration = tuple[Array, Array, Array, tuple[Array, Array], tuple[Array, Array]]


def fixed_point(xp: ModuleType, update: Update, guess: Array) -> Array:
    """For real vectors (..., unknown). Where the iteration does not converge the answer is NaN."""
    if xp is np:
        return _iterate(np, update, guess, _while)
    if is_recording():
        tolerance = max(current_graph().tolerance, _TOLERANCE)
        solve_from: Callable[..., Any] = partial(_iterate, xp, update, loop=while_loop, tolerance=tolerance)
        return cast(Array, warm_started(solve_from, guess))
    import jax

    def solve(residual: Update, guess: Array) -> Array:
        return _iterate(xp, lambda x: x + residual(x), guess, jax.lax.while_loop)

    def solve_linear(linear: Update, right: Array) -> Array:
        return xp.linalg.solve(jax.jacfwd(linear)(right), right)

    return jax.lax.custom_root(lambda x: update(x) - x, guess, solve, solve_linear)


def _iterate(
    xp: ModuleType, update: Update, guess: Array, loop: Callable[..., _Iteration], tolerance: float = _TOLERANCE
) -> Array:
    def dot(a: Array, b: Array) -> Array:
        return (a * b).sum(axis=-1, keepdims=True)

    def unsettled(residual: Array) -> Array:
        return xp.abs(residual).max(axis=-1, keepdims=True) > tolerance

    def step(carry: _Iteration) -> _Iteration:
        count, image, residual, images, (u, v) = carry
        # The least squares of residual − a·u − b·v, a little damped in case u and v are parallel or zero.
        uu, vv, uv = (1 + 1e-8) * dot(u, u) + 1e-100, (1 + 1e-8) * dot(v, v) + 1e-100, dot(u, v)
        ur, vr, determinant = dot(u, residual), dot(v, residual), uu * vv - uv**2
        x = image - ((vv * ur - uv * vr) * images[0] + (uu * vr - uv * ur) * images[1]) / determinant
        # A step against the plain iteration heads for a solution that repels it, such as the lower one of a nose curve.
        x = xp.where(dot(x - image + residual, residual) > 0, x, image)
        new = update(x)
        return count + 1, new, new - x, (new - image, images[0]), (new - x - residual, u)

    first, none = update(guess), (0 * guess, 0 * guess)
    carry = (xp.asarray(0), first, first - guess, none, none)
    _, image, residual, _, _ = loop(lambda c: unsettled(c[2]).any() & (c[0] < _MOST_ITERATIONS), step, carry)
    return xp.where(unsettled(residual), xp.nan, image)


def _while(
    unfinished: Callable[[_Iteration], Array], step: Callable[[_Iteration], _Iteration], carry: _Iteration
) -> _Iteration:
    while unfinished(carry):
        carry = step(carry)
    return carry
