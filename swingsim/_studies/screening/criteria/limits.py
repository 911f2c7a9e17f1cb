"""The criteria, the limits that a user sets on them, and how near a run comes to each."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from swingsim._base.arguments import choice, number
from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError


class Criterion(NamedTuple):
    """A measure of a run. One called ``min_…`` must stay above its limit, and one called ``max_…`` below it."""

    name: str
    meaning: str
    grid_unit: str
    model_unit: str  # on a network that is no grid
    needs: str  # what a network must have for it

    @property
    def sign(self) -> float:
        """That of a change for the worse."""
        return 1.0 if self.name.startswith("max") else -1.0


_VOLTAGES = "bus voltages that can change, as in the classical and the detailed model"
CRITERIA = {
    criterion.name: criterion
    for criterion in (
        Criterion("min_voltage", "lowest voltage", "p.u.", "p.u.", _VOLTAGES),
        Criterion("max_recovery_time", "voltage recovery", "s", "time unit", _VOLTAGES),
        Criterion("min_frequency", "frequency nadir", "Hz", "rad/time unit", "inertia"),
        Criterion("max_rocof", "RoCoF", "Hz/s", "rad/time unit²", "inertia"),
        Criterion("min_damping", "damping ratio", "", "", "inertia, and a t_end that is longer than a few swings"),
        Criterion("max_loading", "branch loading", "", "", "ratings of its branches"),
        Criterion("max_load_lost", "load lost", "MW", "p.u.", "loads"),
    )
}
# The least and the greatest limit that make sense, and one that does. Most that lie outside are percentages.
_RANGES = {
    "min_voltage": (0.0, 1.5, 0.75),
    "max_recovery_time": (0.0, np.inf, 2),
    "max_rocof": (0.0, np.inf, 1),
    "min_damping": (-0.99, 0.99, 0.03),
    "max_loading": (0.0, 10.0, 1.2),
    "max_load_lost": (0.0, np.inf, 300),
    "recovery_voltage": (0.01, 1.5, 0.8),
    "rocof_window": (1e-6, np.inf, 0.5),
}
# A damping ratio has no value at rest to count from, so it counts from this far above its limit.
_AMPLE_DAMPING = 0.05


class Criteria(NamedTuple):
    """The `limits` by name, and the two settings of the measures."""

    limits: dict[str, float]
    recovery_voltage: float = 0.8
    rocof_window: float = 0.5

    @staticmethod
    def of(given: object, base_hz: float | None) -> "Criteria":
        if not isinstance(given := {} if given is None else given, Mapping):
            raise InputError(f'criteria must be a mapping such as {{"min_voltage": 0.75}}, not {given!r}.')
        ranges = _RANGES | ({"min_frequency": (base_hz / 2, base_hz, base_hz - 0.5)} if base_hz else {})
        values = {}
        for name, value in given.items():
            choice("criteria: each name", name, [*CRITERIA, *Criteria._fields[1:]])
            values[name] = number(f"criteria: {name}", value)
            low, high, example = ranges.get(name, (-np.inf, np.inf, 0))
            if not low <= values[name] <= high:
                span = f"at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
                raise InputError(f"criteria: {name} must be {span}, such as {example:g}, not {values[name]:g}.")
        limits = {name: values.pop(name) for name in CRITERIA if name in values}
        return Criteria(limits, **values)

    def settings(self) -> dict[str, float]:
        return self.limits | {"recovery_voltage": self.recovery_voltage, "rocof_window": self.rocof_window}

    @property
    def limit(self) -> Floats:
        """(criterion,), with NaN where there is none."""
        return np.array([self.limits.get(name, np.nan) for name in CRITERIA])

    def margin(self, values: Floats) -> Floats:
        """How far values (..., criterion) are within their limits. It is negative past a limit."""
        return [criterion.sign for criterion in CRITERIA.values()] * (self.limit - values) + 0.0

    def severity(self, values: Floats, base_hz: float | None) -> Floats:
        """The share of the way from an ideal value to the limit, by which criteria are compared. Past it is above 1."""
        ideal = {"min_voltage": 1.0, "min_frequency": base_hz or 0.0}
        ideal["min_damping"] = self.limits.get("min_damping", 0.0) + _AMPLE_DAMPING
        allowed, margin = self.margin(np.array([ideal.get(name, 0.0) for name in CRITERIA])), self.margin(values)
        # A limit may allow nothing, as one of 0 MW does. A run that keeps it is then far from critical.
        return np.where((allowed <= 0) & (margin >= 0), 0.0, 1 - margin / np.maximum(allowed, 1e-9))
