"""Follow a state as generation and load are scaled, by pseudo-arclength continuation, for as long as it is stable."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from swingsim._base.arrays import Floats
from swingsim._equilibria.balance import balance_of
from swingsim._equilibria.spectrum import Spectrum, spectrum
from swingsim._equilibria.winding_cells.cohesion import EDGE, cohesion_margin
from swingsim._equilibria.winding_cells.extended import weighted_spread
from swingsim._network.loading import loading_of
from swingsim._network.network import Network, topology_of
from swingsim._systems.systems import system_of

# Steps are in radians on the line that turns most.
_LONGEST_STEP = 0.08
_SHORTEST_STEP = 1e-9
_MOST_STEPS = 5000
_LOAD_DIFFERENCE = 1e-6


class Point(NamedTuple):
    """A state on the curve. `place` holds the angles and then the load; `tangent` is the unit vector onward."""

    place: Floats
    tangent: Floats

    @property
    def theta(self) -> Floats:
        return self.place[:-1]

    @property
    def load(self) -> float:
        return float(self.place[-1])


class Leg(NamedTuple):
    """A branch from its start to one of its ends.

    `end` is "fold", "oscillation" (a pair of modes starts to grow), "branch-point" (a real mode does, though the curve
    goes on), "no-load", or "stalled" (the continuation failed, so the true end lies further on).
    """

    points: list[Point]
    spectra: list[Spectrum]
    end: str


class _LostCurveError(Exception):
    """The corrector did not converge."""


class Curve:
    """The states of one network over the load."""

    def __init__(self, network: Network) -> None:
        self._network, self._balance = network, balance_of(network)
        self._start, self._end = topology_of(network).start, topology_of(network).end
        # The mismatch that one unit of load adds, and the differences that it would open were the flows linear.
        self._loading, rest = loading_of(network), system_of(network).rest
        theta = np.zeros(len(network.nodes)) if rest is None else rest
        self._drive = self._drive_at(theta, 1.0, 1.0)
        opening = self._differences(weighted_spread(network)(self._drive))
        widest = float(np.abs(opening).max())
        self.has_load = bool(np.abs(self._drive).max() > 1e-12 * np.abs(self._loading.injection).max())
        # The load that opens the widest line by about a radian. Lengths weigh it like that radian.
        self.unit_load = 1 / widest if self.has_load else 1.0
        self._lines_that_count = float(opening @ opening) / widest**2 if self.has_load else 1.0

    def network_at(self, load: float) -> Network:
        """The network whose stability and cohesive set are those at this load. Neither depends on P."""
        return self._loading.network_at(load) if self._loading.moves_lines else self._network

    def follow(self, theta: Floats, load: float, direction: int, first: Spectrum) -> Leg:
        """Go from a state that is not unstable towards more load (+1) or less (−1)."""
        points, spectra, length = [], [first], _LONGEST_STEP / 2
        onward = np.append(np.zeros_like(theta), float(direction))
        try:
            points.append(self._advance(Point(np.append(theta, load), onward), 0.0))
        except _LostCurveError:
            return Leg([Point(np.append(theta, load), onward)], spectra, "stalled")
        if direction < 0 and load == 0:
            return Leg(points, spectra, "no-load")
        while length > _SHORTEST_STEP and len(points) < _MOST_STEPS:
            try:
                taken, end = self._step(points[-1], length / self._width(points[-1].tangent), direction)
            except _LostCurveError:
                length /= 3
                continue
            points += [point for point, _ in taken]
            spectra += [found for _, found in taken]
            if end:
                return Leg(points, spectra, end)
            length = min(1.5 * length, _LONGEST_STEP)
        return Leg(points, spectra, "stalled")

    def _step(self, here: Point, length: float, direction: int) -> tuple[list[tuple[Point, Spectrum]], str]:
        """The next point, after the one on the edge of the cohesive set if that lies between; and the end, if met."""
        there, end = self._advance(here, length), ""
        if self._inner(here.tangent, there.tangent) < 0.95 and length > 1e-5:
            raise _LostCurveError
        if direction * there.tangent[-1] <= 0:
            length, end = self._locate(here, length, lambda point: point.tangent[-1]), "fold"
            there = self._advance(here, length)
        if there.load <= 0:
            length, end = self._locate(here, length, lambda point: point.load), "no-load"
            there = self._advance(here, length)
            there.place[-1] = 0.0
        # At a fold one eigenvalue is zero, so its sign says nothing there.
        short = length - min(length, 1e-4) * (end == "fold")
        found = self._spectrum(self._advance(here, short) if short < length else there)
        if found.verdict == "unstable" and short > 0:
            length, end = self._stability_limit(here, short, found)
            there = self._advance(here, length)
        taken = [(there, self._spectrum(there) if end else found)]
        if self._room(here) * self._room(there) < 0:
            edge = self._advance(here, self._locate(here, length, self._room))
            taken.insert(0, (edge, self._spectrum(edge)))
        return taken, end

    def _stability_limit(self, here: Point, length: float, beyond: Spectrum) -> tuple[float, str]:
        """Bisect on the verdict: without damping the growth rate is zero all along the stable side."""
        low, high = 0.0, length
        while high - low > 1e-8:
            found = self._spectrum(self._advance(here, middle := (low + high) / 2))
            low, high, beyond = (low, middle, found) if found.verdict == "unstable" else (middle, high, beyond)
        return low, "oscillation" if beyond.eigenvalues[0].imag > 0 else "branch-point"

    def _advance(self, here: Point, length: float) -> Point:
        """Predict along the tangent, and correct within the plane across it (Keller's bordering)."""
        place = here.place + length * here.tangent
        for _ in range(10):
            balance, theta = self._balance.at_load(place[-1]), place[:-1]
            mismatch = balance.mismatch_at(theta)[0]
            correct = balance.corrector_at(theta)
            if correct is None:
                place = place + 1e-12 * here.tangent
                continue
            drive = self._drive_at(theta, place[-1], _LOAD_DIFFERENCE) if self._loading.moves_lines else self._drive
            along = np.append(correct(drive), 1.0)
            along /= self._inner(along, here.tangent)
            if balance.error(mismatch) <= 4 * balance.tolerance(theta):
                return Point(place, along / np.sqrt(self._inner(along, along)))
            change = np.append(correct(mismatch), 0.0)
            change -= self._inner(change, here.tangent) * along
            if not self._width(change) < _LONGEST_STEP:
                break
            place = place + change
        raise _LostCurveError

    def _drive_at(self, theta: Floats, load: float, difference: float) -> Floats:
        """The mismatch that one more unit of load adds. Where only P changes, no flows are needed to tell."""
        ends = (self._balance.at_load(load - difference), self._balance.at_load(load))
        no_flows = np.zeros(2 * len(self._start))
        low, high = (end.mismatch_at(theta) if self._loading.moves_lines else end.mismatch(no_flows) for end in ends)
        return (high[0] - low[0]) / difference

    def _locate(self, here: Point, length: float, value: Callable[[Point], float]) -> float:
        try:
            return brentq(lambda part: value(self._advance(here, part)), 0.0, length, xtol=1e-10)
        except ValueError:
            raise _LostCurveError from None

    def _room(self, point: Point) -> float:
        """Zero just inside the cohesive set, so that a point put on its edge counts as cohesive."""
        return cohesion_margin(self.network_at(point.load), point.theta) - 2 * EDGE

    def _spectrum(self, point: Point) -> Spectrum:
        found = spectrum(system_of(self.network_at(point.load)), point.theta, count=1)
        return found._replace(eigenvalues=found.eigenvalues[:1])

    def _differences(self, theta: Floats) -> Floats:
        return theta[self._start] - theta[self._end]

    def _inner(self, first: Floats, second: Floats) -> float:
        angles = self._differences(first) @ self._differences(second) / self._lines_that_count
        return float(angles + first[-1] * second[-1] / self.unit_load**2)

    def _width(self, change: Floats) -> float:
        return float(max(np.abs(self._differences(change)).max(), abs(change[-1]) / self.unit_load))
