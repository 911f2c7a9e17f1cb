"""Bus voltages that collapse, or that rise to where no equipment could follow."""

from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Bools, Floats
from swingsim._events.switchboard import Switchboard
from swingsim._integrate.steps import Steps
from swingsim._systems.buses import DEAD

# A voltage has collapsed if it stays under this for so many seconds with no fault on. A swing passes sooner.
COLLAPSED, COLLAPSE_TIME = 0.7, 1.0
_IMPOSSIBLE = 1.5


class _Extreme(NamedTuple):
    value: float
    bus: int = -1
    time: float = 0.0


class Voltages:
    """Watches the buses of a grid whose model lets their voltages move."""

    def __init__(self, board: Switchboard) -> None:
        system, self._board = board.system, board
        assert system.rest is not None
        at_rest = system.observe(system.layout.join(system.rest), ["voltage"])["voltage"]
        # The star point of a transformer may rest at any voltage.
        self._watched = (at_rest > COLLAPSED) & (at_rest < _IMPOSSIBLE)
        self._last, self._low_since = at_rest, np.full(len(at_rest), np.inf)
        self._peak, self._longest_low = _Extreme(_IMPOSSIBLE), _Extreme(COLLAPSE_TIME)

    @property
    def collapsed(self) -> bool:
        """Whether a voltage has stayed low for long, and one is low at present."""
        return self._longest_low.bus >= 0 and bool(self._low_since.min() < np.inf)

    def update(self, steps: Steps) -> None:
        voltage, time = np.nan_to_num(steps.ends.bus_voltage) * self._watched, steps.times
        self._last = voltage[-1]
        row, bus = np.unravel_index(voltage.argmax(), voltage.shape)
        self._peak = max(self._peak, _Extreme(voltage[row, bus], int(bus), time[row]))
        earlier, self._low_since = self._low_since, np.full(len(self._last), np.inf)
        if not steps.stage.conditions[0].faulted and (low := (voltage < COLLAPSED) & (voltage > DEAD)).any():
            buses = np.flatnonzero(low.any(axis=0))
            since = _low_since(time, voltage[:, buses], low[:, buses], earlier[buses])
            self._low_since[buses] = since[-1]
            row, column = np.unravel_index((spans := time[:, None] - since).argmax(), since.shape)
            self._longest_low = max(self._longest_low, _Extreme(spans.max(), int(buses[column]), since[row, column]))

    def warnings(self, *, slipped: bool) -> list[str]:
        """Voltages swing through zero between machines that have `slipped`, which needs no word."""
        sentences, name = [], self._board.bus_name
        if self._peak.bus >= 0:
            peak, bus, time = self._peak
            sentences.append(
                f"The voltage at bus {name(bus)} reaches {peak:.3g} p.u. at {time:.4g} s, so the run is not realistic "
                "from then on. The model has no surge arresters and no saturation of transformers, and it does not "
                "bypass a series capacitor that resonates with a fault."
            )
        span, longest, since = self._longest_low
        lasts = longest >= 0 and self._low_since[longest] == since
        if not slipped and len(low := np.flatnonzero(self._low_since < np.inf)):
            bus = longest if lasts else int(low[self._last[low].argmin()])
            sentences.append(
                f"The voltage at bus {name(bus)} stays under {COLLAPSED} p.u. from {self._low_since[bus]:.4g} s on, "
                f"and ends at {self._last[bus]:.2f} p.u."
            )
        if not (slipped or lasts) and longest >= 0:
            sentences.append(
                f"The voltage at bus {name(longest)} is under {COLLAPSED} p.u. for about {span:.2g} s from "
                f"{since:.4g} s on, with no fault, before it recovers."
            )
        return sentences


def _low_since(time: Floats, voltage: Floats, low: Bools, earlier: Floats) -> Floats:
    """For each time and bus, since when its voltage has been `low`, or else infinity."""
    falls, began = low[1:] & ~low[:-1], np.full(voltage.shape, -np.inf)
    before, after, row = voltage[:-1][falls], voltage[1:][falls], np.nonzero(falls)[0]
    began[0] = np.minimum(earlier, time[0])
    began[1:][falls] = time[row] + np.diff(time)[row] * np.clip((before - COLLAPSED) / (before - after), 0, 1)
    return np.where(low, np.maximum.accumulate(began, axis=0), np.inf)
