"""The trajectory at the output times, in memory or on its way to a store."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from swingsim._base.arguments import number
from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError
from swingsim._base.limits import MAX_OUTPUT_BYTES, require_memory, size_text
from swingsim._events.schedule import Schedule, resolution
from swingsim._integrate.steps import Steps
from swingsim._network.network import Network, basis_of
from swingsim._results.dataset.loops import BUS_WINDING
from swingsim._results.dataset.variables import other_states, units_of, variable
from swingsim._systems.buses import angles_of
from swingsim._systems.systems import system_of
from swingsim._transients.averages import order_parameter
from swingsim._transients.separation import judged_groups

_DEFAULT_BYTES = 2**28
_BUFFER_BYTES = 2**25
_OTHERS = "other states"

# Name: the dimension beside time, meaning, and unit.
_VARIABLES = {
    "theta": ("node", "angle, not wrapped", "rad"),
    "frequency": ("node", "rate of change of the angle", "frequency"),
    "winding": ("cycle", "winding number", None),
    "flow": ("line", "power into the line at its start", "p.u."),
    "flow_back": ("line", "power into the line at its end", "p.u."),
    "bus_winding": ("grid_cycle", BUS_WINDING, None),
    "losses": (None, "power lost in all lines", "p.u."),
    "order_parameter": (None, "length of the mean of exp(i theta)", None),
    "branch_flow": ("branch", "active power into the branch at its start", "p.u."),
    "branch_flow_back": ("branch", "active power into the branch at its end", "p.u."),
    "voltage": ("bus", "voltage magnitude", "p.u."),
    "bus_theta": ("bus", "voltage angle, wrapped, and NaN at a bus without voltage", "rad"),
    "bus_frequency": ("bus", "rate of change of the voltage angle, without its jumps at events", "frequency"),
    "active_power": ("bus", "active power of all generation at the bus", "p.u."),
    "reactive_power": ("bus", "reactive power of all generation at the bus", "p.u."),
    "field_voltage": ("node", "field voltage, on the machine's base", "p.u."),
    "mechanical_power": ("node", "mechanical power, or the set point of an inverter", "p.u."),
}


def output_times(start: float, end: float, dt: float | None, row_bytes: int, *, in_memory: bool) -> Floats:
    """Every `dt` from `start`, and `end`. By default about a thousand round times, and fewer for a large network."""
    if dt is None:
        wanted = (end - start) / np.clip(_DEFAULT_BYTES // row_bytes, 50, 1000)
        decade = 10.0 ** np.floor(np.log10(wanted))
        dt = next(factor * decade for factor in (1, 2, 2.5, 5, 10, 20) if factor * decade >= wanted * (1 - 1e-9))
    count = np.ceil((end - start - resolution(end)) / number("dt", dt, above=0))
    if (size := (count + 1) * row_bytes) > MAX_OUTPUT_BYTES:
        raise InputError(
            f"the trajectory would take {size_text(size)}, more than the limit of {size_text(MAX_OUTPUT_BYTES)}. "
            "Raise dt, or lower t_end."
        )
    remedy = "Raise dt, or write it to a .zarr store as it goes." if in_memory else "Raise dt."
    require_memory((count + 1) * (row_bytes if in_memory else 32), f"a trajectory of {count + 1:,.0f} times", remedy)
    # Rounding makes 3 × 0.1 the same time as 0.3, so that it can be selected.
    inner = np.round(start + dt * np.arange(1, count), 13 - int(np.ceil(np.log10(end))))
    return np.concatenate([[start], inner, [end]])


def thinning(times: Floats, row_bytes: int, line_outputs: bool) -> list[str]:
    """A warning where the default `output_times` are far fewer than a thousand."""
    if len(times) >= 500:
        return []
    remedy = "Set line_outputs to false to leave out flows and winding numbers, or give" if line_outputs else "Give"
    return [
        f"Each output time takes {size_text(row_bytes)}, so there are only {len(times)}, at dt = "
        f"{times[1] - times[0]:g}. Swings between them do not show in the curves. {remedy} a smaller dt."
    ]


def row_bytes(network: Network, branches: int, *, line_outputs: bool = True) -> int:
    """About the size of the result at one time."""
    on_lines = 2 * len(network.coupling) + len(basis_of(network)) if line_outputs else 0
    return 8 * (system_of(network).layout.size + on_lines + 6 * branches + 3)


class Recorder:
    """Collects the output. With a `sink` it hands over a part at a time, and keeps none of it."""

    def __init__(
        self,
        schedule: Schedule,
        times: Floats,
        size: int,
        sink: Callable[[xr.Dataset], None] | None,
        line_outputs: bool,
    ) -> None:
        self._schedule, self._times, self._sink, self._line_outputs = schedule, times, sink, line_outputs
        # The meters of a grid read its lines, whether those are kept or not.
        lines = len(schedule.board.network.coupling) * (schedule.board.machines is not None)
        self._stride = max(1, _BUFFER_BYTES // max(size, 16 * lines) // 8)
        self._rows = len(times) if sink is None else min(len(times), 8 * self._stride)
        self._buffers: dict[str, np.ndarray] = {}
        self._first = self._next = 0

    def update(self, steps: Steps) -> None:
        """At the instant of an event, the output shows what holds just after it."""
        end = steps.times[-1]
        edge = np.inf if end == self._times[-1] else end - self._schedule.resolution * (end == steps.stage.end)
        stop = int(np.searchsorted(self._times, edge))
        while self._next < stop:
            count = min(stop - self._next, self._stride, self._first + self._rows - self._next)
            self._keep(self._values(steps, self._times[self._next : self._next + count]), count)
            if self._sink is not None and self._next in (self._first + self._rows, len(self._times)):
                self._sink(xr.Dataset(self.variables()))
                self._first = self._next

    def end_with(self, steps: Steps) -> None:
        """Close a run that ends early, with the last steps that were seen."""
        if self._next < len(self._times):
            self._times = np.append(self._times[: self._next], steps.times[-1])
            self.update(steps)

    def variables(self) -> dict[str, xr.Variable]:
        """What has been recorded and not handed over."""
        if self._first == self._next:
            return {}
        units = units_of(self._schedule.board.network)
        variables = {"time": variable("time", self._times[self._first : self._next], "time", units.time)}
        filled = {name: buffer[: self._next - self._first] for name, buffer in self._buffers.items()}
        others = filled.pop(_OTHERS)
        for name, values in filled.items():
            dim, meaning, unit = _VARIABLES[name]
            dims, unit = ("time", dim) if dim else ("time",), units.frequency if unit == "frequency" else unit
            variables[name] = variable(dims, values, meaning, unit)
        return variables | other_states(self._schedule.board.system.layout, ["time"], others, variables)

    def _keep(self, values: dict[str, np.ndarray], count: int) -> None:
        row = self._next - self._first
        for name, rows in values.items():
            if name not in self._buffers:
                self._buffers[name] = np.empty((self._rows, *rows.shape[1:]), rows.dtype)
            self._buffers[name][row : row + count] = rows
        self._next += count

    def _values(self, steps: Steps, time: Floats) -> dict[str, np.ndarray]:
        board, stage, samples = self._schedule.board, steps.stage, steps.at(time)
        theta = samples.theta
        values: dict[str, np.ndarray] = {"theta": theta, "frequency": samples.frequency}
        if self._line_outputs:
            values["winding"] = basis_of(board.network).winding(theta)
        values[_OTHERS] = samples.state[:, board.system.layout.others]
        for weight, system, condition in zip(
            stage.weights(samples.time).T, stage.systems, stage.conditions, strict=True
        ):
            # A grid's meters read its buses and branches too.
            metered = self._line_outputs or board.machines is not None
            for name, reading in condition.meters(system, samples.state).items() if metered else ():
                if self._line_outputs or name not in ("flow", "flow_back"):
                    values[name] = values.get(name, 0.0) + (weight * reading.T).T
        if stage.system.reduced and (buses := stage.system.buses) is not None:
            phasors = values.pop("phasors")
            values |= {"bus_theta": angles_of(phasors), "bus_winding": buses.winding(phasors)}
            values["bus_frequency"] = samples.bus_frequency
        judged = np.concatenate([np.empty(0, int), *judged_groups(board, stage.conditions[0])])
        values["order_parameter"] = order_parameter((theta - board.system.shift)[:, judged])
        return values
