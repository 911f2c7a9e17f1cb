"""WSIEG1: WECC's form of IEEEG1."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from swingsim._base.arrays import Array, Bools, Floats
from swingsim._components.component import Signals, one_of
from swingsim._components.curves import interpolated, table_of, table_violations
from swingsim._components.diagram import STEP_TIME
from swingsim._components.governors.ieeeg1 import IEEEG1

_POINTS = 5
# The curve of the valve goes on straight for this far beyond its points.
_REACH = 10.0


class WSIEG1(IEEEG1):
    """IEEEG1 with a dead band, the backlash db2, and a curve from valve to steam flow.

    The speed counts, less err, from when it leaves ±db1 until it is back within ±err. IBLOCK = 1, 2 or 3 puts the
    starting position in place of a PMIN of 0, a PMAX of 0, or both.
    """

    values = f"{IEEEG1.values} db1 err db2 GV1 PGV1 GV2 PGV2 GV3 PGV3 GV4 PGV4 GV5 PGV5 IBLOCK"
    requires = IEEEG1.requires.replace("PMIN <= PMAX", "db1 >= 0, err >= 0, err <= db1, db2 >= 0")

    @classmethod
    def violations(cls, p: SimpleNamespace) -> Iterator[tuple[Bools, str, str]]:
        yield from super().violations(p)
        yield one_of(p, "IBLOCK", 0, 1, 2, 3)
        yield (p.PMIN > p.PMAX) & ((p.PMAX != 0) | (p.IBLOCK < 2)), "PMIN", "at most PMAX"
        yield from table_violations(p, "GV", "PGV", _POINTS, rising=True)

    def start(self, at: Signals) -> None:
        super().start(at)
        p = self.p
        p.side0 = 0 * p.K
        valves, flows = np.array(table_of(p, "GV", "PGV", _POINTS))
        curves = np.array(list(map(_extended, valves.T, flows.T)))
        for k in range(_POINTS):
            vars(p).update({f"valve_at{k + 1}": curves[:, 0, k], f"flow_at{k + 1}": curves[:, 1, k]})
        p.valve0 = p.backlash0 = interpolated(np, p.flow0, *table_of(p, "flow_at", "valve_at", _POINTS))
        p.PMIN = np.where((p.PMIN == 0) & (p.IBLOCK % 2 == 1), p.valve0, p.PMIN)
        p.PMAX = np.where((p.PMAX == 0) & (p.IBLOCK >= 2), p.valve0, p.PMAX)

    def sensed(self, slip: Array) -> Array:
        p, xp, before = self.p, self.xp, self.state("side")
        above = xp.where(slip > xp.where(before > 0.5, p.err, p.db1), 1.0, 0.0)
        below = xp.where(-slip > xp.where(before < -0.5, p.err, p.db1), 1.0, 0.0)
        self.lag("side", above - below, STEP_TIME * (p.db1 > p.err))
        return xp.where(p.db1 == 0, slip, above * (slip - p.err) + below * (slip + p.err))

    def opening(self, valve: Array) -> Array:
        p = self.p
        opening = self.between(self.state("backlash"), valve - p.db2, valve + p.db2)
        self.lag("backlash", opening, STEP_TIME * (p.db2 > 0))
        return self.xp.where(p.db2 > 0, opening, valve)

    def flow(self, opening: Array) -> Array:
        return interpolated(self.xp, opening, *table_of(self.p, "valve_at", "flow_at", _POINTS))


def _extended(valve: Floats, flow: Floats) -> Floats:
    """The points of one curve, (2, point), with its ends moved out. With fewer than two it is the identity."""
    points = np.array([valve, flow])[:, np.diff(valve, prepend=-np.inf) > 0]
    if points.shape[1] < 2:
        points = np.array([[0.0, 1.0], [0.0, 1.0]])
    ends = points[:, [0, -1]] - points[:, [1, -2]]
    points[:, [0, -1]] += _REACH * ends / np.abs(ends[0])
    return np.pad(points, ((0, 0), (0, _POINTS - points.shape[1])), "edge")
