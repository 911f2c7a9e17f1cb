"""The part of each angle that only comes from the phase shifts of transformers, such as those of a vector group."""

import numpy as np
from scipy import sparse

from swingsim._base.arrays import Floats
from swingsim._grid.power_flow.solution import OperatingPoint
from swingsim._network.angles import TURN


def bus_shifts(point: OperatingPoint) -> Floats:
    """The angles that the shifts alone give the buses, in a DC power flow with no load.

    Shifts that cancel around every loop drive no current, and pass into these angles whole. So an angle less its shift
    is the same however such transformers are wound.
    """
    from scipy.sparse.linalg import spsolve

    branches, size = point.grid.branches, len(point.theta)
    identity = sparse.eye_array(size, format="csr")
    across = identity[branches.from_bus] - identity[branches.to_bus]
    # A shift of 330° is one of −30°, and the power flow may count either.
    shift = branches.shift + TURN * np.rint((across @ point.theta - branches.shift) / TURN)
    driven = across[:, 1:].T @ sparse.diags_array(1 / np.abs(branches.impedance))
    return np.append(0.0, spsolve((driven @ across[:, 1:]).tocsc(), driven @ shift))
