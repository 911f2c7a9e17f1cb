"""The largest frequency and line angle within a step, from the cubic through its two ends."""

import math

from swingsim._integrate.ensemble.kernel.lanes import inlined, sqrt, where
from swingsim._integrate.ensemble.kernel.steppers import combined
from swingsim._integrate.ensemble.kernel.tile import ERROR, PEAK_ANGLE, PEAK_FREQUENCY, SIZE, Lanes, Program, Tile
from swingsim._integrate.ensemble.kernel.vectors import ROUNDER


def peaks(implicit: bool) -> Program:
    def watch(tile: Tile) -> None:
        model, method, work = tile.model, tile.method, tile.work
        size, frequency, angle = work.clock[SIZE], work.clock[PEAK_FREQUENCY], work.clock[PEAK_ANGLE]
        pace = 1 / size
        for node in range(model.angles):
            before, after, row = work.drive[node], work.stage_drive[node], model.angles + node
            if node < model.heavy:
                first = size * (before - model.friction[node] * work.state[row])
                second = size * (after - model.friction[node] * work.stage[row])
                before, after = work.state[row], work.stage[row]
            elif node < model.frequencies:
                first, second = size * work.drive[row], size * work.stage_drive[row]
            else:
                # θ̈ is not at hand, so θ̇ is the slope of the cubic through θ. The drive of a stiff node is noisy.
                mean = pace * (work.stage[node] - work.state[node])
                if implicit:
                    before = mean + pace * combined(tile, 12, node, 5, 0.0)
                    after = mean + pace * combined(tile, 13, node, 5, 0.0)
                first, second = 6 * mean - 4 * before - 2 * after, 4 * after + 2 * before - 6 * mean
            work.before[node], work.after[node] = before, after
            frequency = max(frequency, method.watched[node] * _cubic_peak(before, after - before, first, second))
        for pair in range(method.pairs):
            start, end = method.ends[pair], method.ends[method.pairs + pair]
            difference = work.state[start] - work.state[end]
            change = work.stage[start] - work.stage[end] - difference
            difference -= method.shifts[pair]
            difference -= math.tau * (difference * (1 / math.tau) + ROUNDER - ROUNDER)
            first, second = work.before[start] - work.before[end], work.after[start] - work.after[end]
            angle = max(angle, _cubic_peak(difference, change, size * first, size * second))
        accepted = work.clock[ERROR] <= 1
        work.clock[PEAK_FREQUENCY] = where(accepted, frequency, work.clock[PEAK_FREQUENCY])
        work.clock[PEAK_ANGLE] = where(accepted, min(angle, math.pi), work.clock[PEAK_ANGLE])

    return watch


@inlined
def _cubic_peak(start: Lanes, change: Lanes, start_slope: Lanes, end_slope: Lanes) -> Lanes:
    """max |p| on [0, 1] for the cubic with p(0) = start, p(1) = start + change, and these slopes at its ends."""
    square, cube = 3 * change - 2 * start_slope - end_slope, start_slope + end_slope - 2 * change
    # The roots of p′, in the form that survives a vanishing leading term. Any other point in [0, 1] does no harm.
    root = sqrt(max(square * square - 3 * cube * start_slope, 0.0))
    pivot = where(square < 0, root, 0 - root) - square
    peak = max(abs(start), abs(start + change))
    for place in (pivot / (3 * cube), start_slope / pivot):
        s = min(max(0.0, place), 1.0)
        peak = max(peak, abs(start + s * (start_slope + s * (square + s * cube))))
    return peak
