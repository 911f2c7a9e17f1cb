"""Units for people: seconds, degrees and hertz for a grid, and the model's own for any other network."""

from typing import NamedTuple, SupportsFloat

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from swingsim._base.arrays import Bools, Floats
from swingsim._base.errors import listing
from swingsim._results.dataset.result import rests_on_assumed_machines


class Measures(NamedTuple):
    """Each conversion returns one entry for facts or a table, under a key that ends in the unit."""

    model: str | None
    base_hz: float
    rough: bool = False  # whether machine data were assumed, so that a figure is good for two digits at most

    @staticmethod
    def of(result: xr.Dataset) -> "Measures":
        if "grid_model" not in result:
            return Measures(None, 0.0)
        return Measures(result["grid_model"].item(), float(result["grid_base_hz"]), rests_on_assumed_machines(result))

    @property
    def is_grid(self) -> bool:
        return self.model is not None

    @property
    def time_label(self) -> str:
        return "time (s)" if self.is_grid else "time"

    @property
    def angle_unit(self) -> str:
        return "deg" if self.is_grid else "rad"

    def when(self, time: SupportsFloat) -> str:
        return f"{float(time):.4g} s" if self.is_grid else f"time {float(time):.4g}"

    def span(self, time: SupportsFloat) -> str:
        return f"{1000 * float(time):.4g} ms" if self.is_grid else f"{float(time):.4g}"

    def rounded(self, value: SupportsFloat, error: float = 0.0) -> float:
        """A computed figure without the digits that its error, or assumed machine data, leave in doubt."""
        value = float(f"{float(value):.2g}") if self.rough else float(value)
        return (round(value, -int(np.floor(np.log10(2 * error)))) or value) if error > 0 else value

    def angle_text(self, angle: SupportsFloat) -> str:
        return f"{np.degrees(float(angle)):.{int(not self.rough)}f}°" if self.is_grid else f"{float(angle):.3g} rad"

    def in_angle_unit(self, angle: ArrayLike) -> Floats:
        return _bare(np.degrees(angle) if self.is_grid else angle)

    def in_frequency_unit(self, frequency: ArrayLike) -> Floats:
        return _bare(self.base_hz + np.asarray(frequency) / (2 * np.pi) if self.is_grid else frequency)

    def time(self, key: str, time: ArrayLike) -> dict[str, Floats]:
        return {key + "_s" * self.is_grid: _bare(time)}

    def angle(self, key: str, angle: ArrayLike) -> dict[str, Floats]:
        return {f"{key}_{self.angle_unit}": self.in_angle_unit(angle)}

    def frequency(self, key: str, frequency: ArrayLike) -> dict[str, Floats]:
        return {key + "_hz" * self.is_grid: self.in_frequency_unit(frequency)}

    def rate(self, key: str, rate: ArrayLike) -> dict[str, Floats]:
        return {key + "_hz_per_s" * self.is_grid: _bare(np.asarray(rate) / (2 * np.pi) if self.is_grid else rate)}


def judged_nodes(result: xr.Dataset) -> Bools:
    """A grid's machines, which come after any buses among its nodes, or all nodes of any other network."""
    if "node_follows_grid" in result:
        follows = result["node_follows_grid"]
        return np.asarray(follows.min(set(follows.dims) - {"node"}) == 0)
    buses = result.sizes["grid_bus"] if Measures.of(result).model == "structure-preserving" else 0
    return np.arange(result.sizes["node"]) >= buses


def named(result: xr.Dataset, chosen: Bools) -> str:
    """Some nodes in words: ``machines 2:1, 3:1``."""
    noun = "machine" if "grid_model" in result and judged_nodes(result)[chosen].all() else "node"
    return f"{noun}{'s' * int(chosen.sum() > 1)} {listing(result['node'].values[chosen])}"


def _bare(value: ArrayLike) -> Floats:
    return np.asarray(value, float)[()]
