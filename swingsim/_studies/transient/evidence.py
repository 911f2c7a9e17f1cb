"""The verdict on a run and its extremes, gathered from every step of the solver rather than from the output times."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from swingsim._base.arrays import Bools
from swingsim._base.errors import counted, listing
from swingsim._equilibria.locked import locked_state
from swingsim._events.events import Event, Fault, end_of
from swingsim._events.schedule import Schedule
from swingsim._events.switchboard import Switchboard
from swingsim._integrate.solver import Solver, tolerances
from swingsim._integrate.steps import Steps
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._results.start_stability import StartStability
from swingsim._studies.transient.sequence import event_variables, relay_warnings
from swingsim._studies.transient.start import Start
from swingsim._transients.averages import Averages
from swingsim._transients.crossings import MAX_SWITCHES, Crossings
from swingsim._transients.frequencies import Frequencies
from swingsim._transients.separation import judged_groups, rest_is_wide
from swingsim._transients.verdict import Judge, from_unstable_start, winds_against_rest
from swingsim._transients.wells import WellCrossings

_STARTS_LOOPED = (
    "The run starts in another winding cell than the power flow, so the widest angle and the 180° test count from its "
    "starting angles."
)


class Assessment:
    def __init__(
        self, schedule: Schedule, start: Start, solver: Solver, average_from: float, *, noisy: bool, line_outputs: bool
    ) -> None:
        board = schedule.board
        theta = start.state[board.system.layout.theta]
        self._schedule, self._noisy = schedule, noisy
        cell = board.cell_angles(start.state) if start.cell is None else start.cell
        # A loop flow spreads the rotors over a whole turn, which is no slip where the run begins with it.
        looped = winds_against_rest(board, cell) and (
            start.continues or locked_state(board.system, start.state).residual < 1e-6
        )
        until_slip = has_too_many_lines(board) and not line_outputs
        self.judge = Judge(board, start.state, cell, until_slip=until_slip, from_start=looped)
        self._separation = self.judge.separation
        self._crossings = (
            (WellCrossings if noisy else Crossings)(board.network, start.time, theta) if line_outputs else None
        )
        self._averages = Averages(average_from)
        self._frequencies = Frequencies(board, start.time, floor=min(1e-4, 1e3 * tolerances(solver, 1e-8)[1]))
        self._looped, self._splits = looped, list[str]()
        self._stability = (
            StartStability.of(board.network, start.state, schedule.end - start.time) if start.steady else None
        )
        self._islands = 1

    def update(self, steps: Steps) -> None:
        if self.judge.last is None or steps.stage is not self.judge.last.stage:
            self._update_stage(steps)
        self.judge.update(steps)
        for watcher in (self._crossings, self._frequencies):
            if watcher is not None:
                watcher.update(steps)
        judged = judged_groups(self._schedule.board, steps.stage.conditions[0])
        self._averages.update(steps, np.concatenate([np.empty(0, int), *judged]))

    def warnings(self) -> list[str]:
        cut_short = self._crossings is not None and self._crossings.cut_short
        cut = [f"Only the first {MAX_SWITCHES:,} switches of a winding number are listed."] * cut_short
        return [
            *(self._stability.warnings() if self._stability else ()),
            *too_late(self._schedule),
            *_uncleared(self._schedule) * (self._separation.pole_slip is None),
            *self.judge.warnings(),
            *[_STARTS_LOOPED] * self._looped,
            *self._splits,
            *relay_warnings(self._schedule),
            *model_warnings(self._schedule.board, self._schedule.events),
            *cut,
        ]

    def variables(self) -> dict[str, xr.Variable]:
        assert self.judge.last is not None
        units, separation, frequencies = units_of(self._schedule.board.network), self._separation, self._frequencies
        verdict = self.judge.verdict()
        name = from_unstable_start(verdict.name) if self._stability and self._stability.decisive else verdict.name
        condition = self.judge.last.stage.conditions[-1]
        averages = self._averages
        parted = np.nan if separation.pole_slip is None else separation.pole_slip.time
        # White noise leaves the frequency with no rate of change.
        rocof = np.nan if self._noisy else frequencies.rocof
        return (self._stability.variables() if self._stability else {}) | {
            "verdict": text_variable((), name, "what the run came to"),
            "separation_time": variable((), parted, "time at which the widest angle first passed pi", units.time),
            "out_of_step": variable("node", verdict.out_of_step, "whether the node lost synchronism with the rest"),
            "widest_angle": variable((), separation.widest, "widest angle between rotors, or across a line", "rad"),
            "widest_angle_time": variable((), separation.widest_time, "time of the widest angle", units.time),
            "mean_order_parameter": variable(
                (), averages.order_parameter, "order parameter, averaged from average_from on"
            ),
            "mean_frequency": variable("node", averages.frequency, "frequency, averaged likewise", units.frequency),
            "frequency_nadir": variable((), frequencies.nadir, "lowest frequency", units.frequency),
            "frequency_nadir_time": variable((), frequencies.nadir_time, "time of the lowest frequency", units.time),
            "frequency_peak": variable((), frequencies.peak, "highest frequency", units.frequency),
            "rocof": variable((), rocof, "fastest change of the centre of inertia's frequency", f"{units.frequency}^2"),
            "settling_time": variable((), frequencies.settling_time, "time at which the swings died down", units.time),
            "island": variable("node", condition.island, "connected part that the node ends in"),
            "in_service": variable("node", condition.in_service, "whether the node is energized at the end"),
            "load_lost": variable((), np.sum(condition.load_lost), "load that was shed or cut off", "p.u."),
            "load_served": variable((), np.sum(condition.load_served), "load that has supply at the end", "p.u."),
            **event_variables(self._schedule, self.judge.last.times[-1], lines=self._crossings is not None),
            **self._line_variables(condition.closed, units.time),
        }

    def _line_variables(self, closed: Bools, time_unit: str) -> dict[str, xr.Variable]:
        if self._crossings is None:
            return {}
        # The angle of a bus with next to no voltage can pass π in a fault, while no machine slips a pole.
        slips, switches = self._crossings.slips * (self._separation.pole_slip is not None), self._crossings.switches()
        return {
            "pole_slips": variable("line", slips, "times that the angle across the line passed pi"),
            "closed": variable("line", closed, "whether the line is closed at the end"),
            "switch_time": variable("switch", switches.time, "time at which a winding number changed", time_unit),
            "switch_cycle": variable("switch", switches.cycle, "cycle whose winding number changed"),
            "switch_winding": variable("switch", switches.winding, "winding number of that cycle afterwards"),
        }

    def _update_stage(self, steps: Steps) -> None:
        board, condition = self._schedule.board, steps.stage.conditions[-1]
        groups = judged_groups(board, condition)
        if len(groups) > self._islands:
            smaller = sorted(groups, key=len)[:-1]
            names = listing(board.network.nodes[node] for group in smaller for node in group)
            # Of the many splits in a cascade, the first and the last are named.
            self._splits[1:] = [
                f"At time {steps.stage.start:g} the network splits into {counted(len(groups), 'island')}, and each is "
                f"judged alone. Cut off from the largest: {names}."
            ]
        self._islands = len(groups)


def has_too_many_lines(board: Switchboard) -> bool:
    """Whether a run leaves out what belongs to lines and cycles, unless it is asked for."""
    return board.machines is None and board.system.topology.is_crowded


def model_warnings(board: Switchboard, events: Iterable[Event]) -> list[str]:
    """What every study in time must say of its network."""
    wide = "The rotors rest over 150° apart, so the widest angle and the 180° test count from the power flow's angles."
    faulted = any(isinstance(event, Fault) for event in events)
    return [*board.notes, *board.fault_notes * faulted, *[wide] * rest_is_wide(board)]


def _uncleared(schedule: Schedule) -> list[str]:
    """Else a duration in milliseconds, or a fault late in the run, could pass for one that the network survived."""
    return [
        f"The {event} lasts until time {end_of(event):g}, so the verdict does not cover what follows its clearing."
        for event in schedule.events
        if isinstance(event, Fault) and end_of(event) > schedule.end + schedule.resolution
    ]


def too_late(schedule: Schedule) -> list[str]:
    return [f"The {event} at time {event.time:g} does not take place before t_end." for event in schedule.too_late]
