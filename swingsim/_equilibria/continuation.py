"""Follow a locked state along a parameter, by pseudo-arclength continuation, and locate what happens on the way."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array

from swingsim._base.arrays import Complexes, Floats, Ints
from swingsim._base.errors import InputError, SolverError, listing
from swingsim._equilibria.family import Family
from swingsim._equilibria.linearization import linearize
from swingsim._equilibria.locked import LockedState
from swingsim._equilibria.spectrum import Spectrum, spectrum
from swingsim._equilibria.winding_cells.cohesion import EDGE, cohesion_margin

# Steps are in radians on the line that turns most, or in units of the parameter.
_LONGEST_STEP = 0.08
_SHORTEST_STEP = 1e-9
_MOST_STEPS = 5000
_DIFFERENCE = 1e-6
# So near a fold or a limiter, an eigenvalue that changes sides belongs to that.
_GAP = 1e-4


class Point(NamedTuple):
    """A state on the curve.

    Attributes:
        growing: How many eigenvalues have a positive real part. Unless `complete`, it says only whether any has.
        damping_ratio: The least of any mode that was found.
        winding: That of the buses.
        margin: The distance to the edge of the cohesive set, or NaN where there is none.
        sync_frequency: NaN where the angles hold, but nothing brakes the whole.
        kind: "fold", "hopf", "branch-point", "limiter", "cohesive-edge", "bound" at an end of the range, or nothing.
        frequency: The imaginary part of the pair that crosses at a Hopf point.
        place: The states whose equations a limiter switches.
    """

    value: float
    state: LockedState
    spectrum: Spectrum
    growing: int
    complete: bool
    damping_ratio: float
    winding: Ints
    margin: float
    sync_frequency: float
    kind: str = ""
    frequency: float = np.nan
    place: str = ""


class _Foothold(NamedTuple):
    """The unknowns followed by the parameter, and the unit vector onward."""

    at: Floats
    tangent: Floats


# A point, with its eigenvalues from right to left, less what rounding can add to their real parts.
_Judged = tuple[Point, Complexes]


class _LostCurveError(Exception):
    """The corrector did not converge."""


class Curve:
    """The locked states of a family between two `bounds` of its parameter. A change by `unit` weighs like a radian.

    Attributes:
        obstacle: Why the family had no network at the last value where it had none.
    """

    def __init__(self, family: Family, unit: float, bounds: tuple[float, float], *, modes: int) -> None:
        self.family, self._unit, self._bounds, self._modes = family, unit, bounds, modes
        self.obstacle: InputError | SolverError | None = None

    def follow(self, state: Floats, value: float, direction: int) -> Iterator[Point]:
        """The points from a state, at first towards more (+1) or less (−1). If it stalls, the last is no "bound"."""
        unknowns, self._first, self.obstacle = self.family.unknowns(state, value), value, None
        self._spread = self.family.equations_at(value).spread
        here = _Foothold(np.append(unknowns, value), np.append(0 * unknowns, direction / self._unit))
        last, length = self.point_at(here), _LONGEST_STEP / 2
        if value == self._bounds[direction > 0]:
            yield last[0]._replace(kind="bound")
            return
        yield last[0]
        try:
            here = self.advance(here, 0.0)
        except _LostCurveError:
            return
        for _ in range(_MOST_STEPS):
            try:
                arc = self._arc(here, last, length / self._width(here.tangent))
                events = arc.events()
            except _LostCurveError:
                if (length := length / 3) < (1e-5 if self.obstacle else _SHORTEST_STEP):
                    return
                continue
            here, last, length = arc.end, arc.judged(arc.length), min(1.5 * length, _LONGEST_STEP)
            yield from events
            yield last[0]._replace(kind="bound" * (ended := last[0].value in self._bounds))
            if ended:
                return

    def _arc(self, here: _Foothold, judged: _Judged, length: float) -> "_Arc":
        """One step, which ends on a bound that it would pass."""
        aim = here.at[-1] + length * here.tangent[-1]
        if (bound := float(np.clip(aim, *self._bounds))) == aim:
            there = self.advance(here, length)
        else:
            guess = here.at + (bound - here.at[-1]) / here.tangent[-1] * here.tangent
            there = self._corrected(np.append(guess[:-1], bound), here.tangent, hold=True)
            length = self._inner(there.at - here.at, here.tangent)
        if length <= 0 or (self._inner(here.tangent, there.tangent) < 0.95 and length > 1e-5):
            raise _LostCurveError
        return _Arc(self, here, there, length, judged)

    def advance(self, here: _Foothold, length: float) -> _Foothold:
        there = self._corrected(here.at + length * here.tangent, here.tangent)
        if not self._bounds[0] - 1e-9 * self._unit <= there.at[-1] <= self._bounds[1] + 1e-9 * self._unit:
            raise _LostCurveError
        return there

    def _corrected(self, at: Floats, tangent: Floats, *, hold: bool = False) -> _Foothold:
        """Newton's method within the plane across the tangent (Keller's bordering), or at a parameter that is held."""
        for _ in range(10):
            value = float(at[-1])
            mismatch = self._mismatch(at[:-1], value)
            equations, point = self.family.equations_at(value), at[:-1] + self.family.origin_at(value)
            solved = np.abs(mismatch / equations.scale).max() <= (tolerance := 4 * equations.tolerance(point))
            if solved and value != self._first and not tangent[:-1].any():
                return _Foothold(at, tangent)  # the state has stayed as it was for a whole step
            # The difference looks into the range, since the family may end at its bounds.
            step = _DIFFERENCE * self._unit * (1 if value - self._bounds[0] < self._bounds[1] - value else -1)
            drive = self._mismatch(at[:-1], value + step) - mismatch
            if solved and np.abs(drive / equations.scale).max() <= tolerance:
                along = np.append(0 * drive, 1.0)
            elif (correct := equations.corrector_at(point)) is None:
                at = at + 1e-12 * tangent
                continue
            else:
                along = np.append(correct(drive / step), 1.0)
            if not (overlap := self._inner(along, tangent)):
                break
            along /= overlap
            if solved:
                return _Foothold(at, along / np.sqrt(self._inner(along, along)))
            assert correct is not None
            change = np.append(correct(mismatch), 0.0)
            change -= 0.0 if hold else self._inner(change, tangent) * along
            if not self._width(change) < _LONGEST_STEP:
                break
            at = at + change
        raise _LostCurveError

    def _mismatch(self, unknowns: Floats, value: float) -> Floats:
        try:
            if not self.family.has_same_states(value, self._first):
                raise InputError(f"the model has other states at {value:g}.")
            return self.family.equations_at(value).mismatch_at(unknowns + self.family.origin_at(value))[0]
        except (InputError, SolverError) as error:
            self.obstacle = error
            raise _LostCurveError from None

    def point_at(self, foothold: _Foothold) -> _Judged:
        value = float(foothold.at[-1])
        system, state = self.family.system_at(value), self.family.state(foothold.at[:-1], value)
        found, linear = spectrum(system, state.vector, count=self._modes), linearize(system, state.vector)
        modes = np.repeat(found.eigenvalues, 1 + (found.eigenvalues.imag > 0))
        complete, modes = len(modes) >= linear.size, modes - linear.doubt(modes)
        modes = modes[np.argsort(-modes.real, kind="stable")][: None if complete else 1]
        kept = found._replace(eigenvalues=found.eigenvalues[: self._modes])
        margin, frequency = np.nan, state.sync_frequency
        if self.family.is_phase:
            balance, margin = self.family.equations_at(value), cohesion_margin(system.network, state.theta)
            frequency = np.nan if balance.accelerates(balance.mismatch_at(state.theta)[1]) else frequency
        ratio = float((-np.cos(np.angle(found.eigenvalues))).min(initial=1.0))
        growing, winding = int((modes.real > 0).sum()), system.winding(state.vector)
        return Point(value, state, kept, growing, complete, ratio, winding, margin, frequency), modes

    def _inner(self, first: Floats, second: Floats) -> float:
        return float(self._spread(first[:-1]) @ self._spread(second[:-1]) + first[-1] * second[-1] / self._unit**2)

    def _width(self, change: Floats) -> float:
        return float(max(np.abs(self._spread(change[:-1])).max(), abs(change[-1]) / self._unit))


class _Arc:
    """One step along the curve, as a function of the distance from its start."""

    def __init__(self, curve: Curve, start: _Foothold, end: _Foothold, length: float, judged: _Judged) -> None:
        self._curve, self._family, self.end, self.length = curve, curve.family, end, length
        self._foothold = cache(lambda part: {0.0: start, length: end}.get(part) or curve.advance(start, part))
        self._judged = {0.0: judged}

    def judged(self, part: float) -> _Judged:
        if part not in self._judged:
            self._judged[part] = self._curve.point_at(self._foothold(part))
        return self._judged[part]

    def events(self) -> list[Point]:
        found = [] if self._family.is_phase else list(self._limiters())
        found += self._zero("fold", lambda part: self._foothold(part).tangent[-1])
        cuts = [-_GAP, *sorted(part for part, _ in found), self.length + _GAP]
        for low, high in pairwise(cuts):
            found += self._crossings(0.0 if low < 0 else low + _GAP, self.length if high > self.length else high - _GAP)
        found += self._zero("cohesive-edge", self._room) if self._family.is_phase else []
        return [point for _, point in sorted(found, key=lambda event: event[0])]

    def _zero(self, kind: str, function: Callable[[float], float]) -> list[tuple[float, Point]]:
        if not function(0.0) * function(self.length) < 0:
            return []
        part = brentq(function, 0.0, self.length, xtol=1e-10)
        return [(part, self.judged(part)[0]._replace(kind=kind))]

    def _room(self, part: float) -> float:
        """Zero just inside the cohesive set, so that a point put on its edge counts as cohesive."""
        at = self._foothold(part).at
        return cohesion_margin(self._family.network_at(float(at[-1])), at[:-1]) - 2 * EDGE

    def _crossings(self, low: float, high: float) -> Iterator[tuple[float, Point]]:
        """The k-th largest real part is continuous, and has a zero where the number of growing modes passes k."""
        if low >= high:
            return
        ends = [self.judged(part)[1].real for part in (low, high)]
        ranks = np.flatnonzero(np.not_equal(*(rates[: min(map(len, ends))] > 0 for rates in ends))).tolist()
        while ranks:
            rank = ranks[0]
            root = brentq(lambda part, rank: self.judged(part)[1][rank].real, low, high, (rank,), xtol=1e-9)
            # Without damping all real parts are zero on the stable side, so the other side tells which mode it is.
            growing = [part for part, (_, modes) in self._judged.items() if (modes[rank : rank + 1].real > 0).any()]
            modes = self.judged(min(growing, key=lambda part: abs(part - root)))[1]
            # A pair crosses as one, and so do the modes that a symmetry makes equal.
            together = np.abs(modes.real - modes[rank].real) <= 1e-9 * np.abs(modes[rank]) + 1e-7 * np.abs(
                ends[1][rank] - ends[0][rank]
            )
            ranks = [other for other in ranks[1:] if not together[other]]
            frequency = abs(modes[rank].imag) or np.nan
            kind = "hopf" if frequency > 0 else "branch-point"
            yield root, self.judged(root)[0]._replace(kind=kind, frequency=frequency)

    def _limiters(self) -> Iterator[tuple[float, Point]]:
        """Where entries of the Jacobian jump. Halving the arc halves a smooth change, and leaves a jump whole."""
        start = 0.0
        while start < self.length:
            low, high = start, self.length
            before, after = self._jacobian(low), self._jacobian(high)
            change, size = abs(after - before).tocoo(), abs(before).maximum(abs(after))
            if not change.nnz:
                return
            rows, columns, jump = change.row, change.col, change.data
            whole = jump > 0.3 * size[rows, columns] + 1e-4 * size.max(axis=1).toarray().ravel()[rows]
            while whole.any():
                rows, columns, jump = rows[whole], columns[whole], jump[whole]
                if high - low < 1e-7:
                    break
                between = self._jacobian(middle := (low + high) / 2)
                if (whole := np.abs((between - before)[rows, columns]) > 0.75 * jump).any():
                    high, after = middle, between
                elif (whole := np.abs((after - between)[rows, columns]) > 0.75 * jump).any():
                    low, before = middle, between
            # A Jacobian by differences smears the jump over its step, so the halving may stop a little early.
            if high - low > _GAP or high - low == self.length - start:
                return
            point = self.judged(middle := (low + high) / 2)[0]
            system = self._family.system_at(point.value)
            entries = np.flatnonzero(system.moves)[np.unique(rows)]
            names = (f"{system.layout.name_of(k)} at {system.network.nodes[system.layout.node[k]]}" for k in entries)
            yield middle, point._replace(kind="limiter", place=listing(names, 4))
            start = high + _GAP

    def _jacobian(self, part: float) -> csr_array:
        at = self._foothold(part).at
        return self._family.system_at(float(at[-1])).jacobian(at[:-1] + self._family.origin_at(float(at[-1])))
