"""Bus voltages that collapse, or that rise to where no equipment could follow."""

import numpy as np

from swingsim._events.switchboard import Switchboard
from swingsim._integrate.steps import Steps

# A voltage has collapsed if it stays under this for so many seconds with no fault on. A swing passes sooner.
COLLAPSED, COLLAPSE_TIME = 0.7, 1.0
_IMPOSSIBLE, _DEAD = 1.5, 1e-6


class Voltages:
    """Watches the buses of a grid whose model lets their voltages move."""

    def __init__(self, board: Switchboard) -> None:
        system, self._board = board.system, board
        assert system.rest is not None
        at_rest = system.observe(system.layout.join(system.rest), ["voltage"])["voltage"]
        # The star point of a transformer may rest at any voltage.
        self._watched = (at_rest > COLLAPSED) & (at_rest < _IMPOSSIBLE)
        self._last, self._low_since = at_rest, np.full(len(at_rest), np.inf)
        self._time, self._peak = 0.0, (_IMPOSSIBLE, -1, np.nan)

    @property
    def collapsed(self) -> bool:
        return bool(self._time - self._low_since.min() >= COLLAPSE_TIME)

    def update(self, steps: Steps) -> None:
        voltage, time = steps.quantities().bus_voltage, steps.times
        self._last, self._time = voltage[-1], time[-1]
        if (highest := np.fmax.reduce(voltage, axis=0) * self._watched).max() > self._peak[0]:
            self._peak = highest.max(), int(bus := highest.argmax()), time[np.nanargmax(voltage[:, bus])]
        low = (self._last < COLLAPSED) & (self._last > _DEAD) & self._watched & (not steps.stage.conditions[0].faulted)
        self._low_since[~low] = np.inf
        for bus in np.flatnonzero(low):
            if len(sound := np.flatnonzero(voltage[:, bus] >= COLLAPSED)):
                pair = [sound[-1] + 1, sound[-1]]
                self._low_since[bus] = np.interp(COLLAPSED, voltage[pair, bus], time[pair])
            else:
                self._low_since[bus] = min(self._low_since[bus], time[0])

    def warnings(self, *, slipped: bool) -> list[str]:
        """Voltages swing through zero between machines that have `slipped`, which needs no word."""
        sentences, (peak, bus, time) = [], self._peak
        if bus >= 0:
            sentences.append(
                f"The voltage at bus {self._board.bus_name(bus)} reaches {peak:.3g} p.u. at {time:.4g} s, so the run "
                "is not realistic from then on. The model has no surge arresters and no saturation of transformers, "
                "and it does not bypass a series capacitor that resonates with a fault."
            )
        if not slipped and np.isfinite(self._low_since).any():
            bus = int(
                self._low_since.argmin()
                if self.collapsed
                else np.where(self._low_since < np.inf, self._last, 2).argmin()
            )
            sentences.append(
                f"The voltage at bus {self._board.bus_name(bus)} stays under {COLLAPSED} p.u. from "
                f"{self._low_since[bus]:.4g} s on, and ends at {self._last[bus]:.2f} p.u."
            )
        return sentences
