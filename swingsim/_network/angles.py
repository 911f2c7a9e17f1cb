"""Angles on the circle."""

import numpy as np
from numpy.typing import ArrayLike

from swingsim._base.arrays import Floats

TURN = 2 * np.pi


def wrap(angle: ArrayLike) -> Floats:
    """The same angle in [−π, π). One that is already there comes back unrounded."""
    angle = np.asarray(angle, float)
    return angle - TURN * np.floor(angle / TURN + 0.5)
