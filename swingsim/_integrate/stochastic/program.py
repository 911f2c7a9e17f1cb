"""The program that takes noisy steps of a fixed size. A lane whose run has stopped takes the next that waits.

Nodes with inertia take the splitting BAOAB (Leimkuhler and Matthews, 2013), in which friction and noise act exactly,
with the rescaled time of Sivak, Chodera and Crooks (2014). All other rows take Heun's method. Both have weak order 2.
"""

import math
from collections.abc import Callable

from swingsim._integrate.ensemble.kernel.lanes import bits, inlined, where
from swingsim._integrate.ensemble.kernel.tile import LANES, Lanes, Tile
from swingsim._integrate.ensemble.kernel.vectors import ROUNDER
from swingsim._integrate.stochastic.normals import next_counter, normal_pair
from swingsim._integrate.stochastic.tables import (
    ANGLE,
    COUNTER,
    DIFFERENCE,
    DOWN,
    LAST_NEAR,
    LEVEL,
    LINE_COLUMNS,
    MASS,
    PEAK_LEVEL,
    SLIP,
    STATE,
    TIME,
    UP,
    NoisyBatch,
)


def noisy_runs(coloured: bool) -> Callable[[Tile, NoisyBatch], None]:
    draw = _draw_coloured if coloured else _draw_white

    def advance(tile: Tile, batch: NoisyBatch) -> None:
        taken = min(LANES, batch.queued)
        busy = (1 << taken) - 1  # a bit for each lane that holds a run
        for lane in range(LANES):
            _load(batch, lane, batch.waiting[lane % taken])
        tile.method.prepare(tile)
        for _ in range(batch.steps):
            stopped = busy & _stopped(batch)
            if stopped:
                taken, busy = _refill(batch, stopped, taken, busy)
                if not busy:
                    break
                tile.method.prepare(tile)
            else:
                draw(tile, batch)
                _step(tile, batch)
                _measure(batch)
        for lane in range(LANES):
            if busy >> lane & 1:
                _store(batch, lane)

    return advance


@inlined
def _refill(batch: NoisyBatch, stopped: int, taken: int, busy: int) -> tuple[int, int]:
    for lane in range(LANES):
        if stopped >> lane & 1:
            _store(batch, lane)
            batch.stopped[batch.in_lane[lane]] = 1
            if taken < batch.queued:
                _load(batch, lane, batch.waiting[taken])
                taken += 1
            else:
                busy ^= 1 << lane
    return taken, busy


@inlined
def _load(batch: NoisyBatch, lane: int, run: int) -> None:
    batch.in_lane[lane] = run
    for place in range(batch.width):
        batch.numbers[place * LANES + lane] = batch.runs[run * batch.width + place]


@inlined
def _store(batch: NoisyBatch, lane: int) -> None:
    for place in range(batch.width):
        batch.runs[batch.in_lane[lane] * batch.width + place] = batch.numbers[place * LANES + lane]


@inlined
def _stopped(batch: NoisyBatch) -> int:
    level, time = batch.lanes[LEVEL], batch.lanes[TIME]
    inside = int(bits(batch.lower <= level)) & int(bits(level < batch.upper))
    timely = int(bits(time < batch.end)) & int(bits(time - batch.lanes[LAST_NEAR] < batch.patience))
    return ~(inside & timely)


@inlined
def _draw_white(tile: Tile, batch: NoisyBatch) -> None:
    counter, size = batch.lanes[COUNTER], math.sqrt(batch.step)
    for source in range(0, batch.sources, 2):
        counter = next_counter(counter)
        first, second = normal_pair(counter)
        batch.impulses[source], batch.impulses[source + 1] = size * first, size * second
    batch.lanes[COUNTER] = counter


@inlined
def _draw_coloured(tile: Tile, batch: NoisyBatch) -> None:
    counter, weights = batch.lanes[COUNTER], batch.colour
    for source in range(batch.sources):
        counter, place = next_counter(counter), STATE + tile.model.size + 1 + source
        first, second = normal_pair(counter)
        before = batch.lanes[place]
        batch.lanes[place] = after = weights[0] * before + weights[1] * first
        batch.impulses[source] = weights[2] * (before + after) + weights[3] * second
    batch.lanes[COUNTER] = counter


@inlined
def _pushed(batch: NoisyBatch, row: int, value: Lanes) -> Lanes:
    for entry in range(batch.first_gain[row], batch.first_gain[row + 1]):
        value += batch.gain[entry] * batch.impulses[batch.source[entry]]
    return value


@inlined
def _step(tile: Tile, batch: NoisyBatch) -> None:
    """The kicks that end one step of BAOAB and begin the next are one, so a frequency is half a kick behind."""
    model, work, lanes = tile.model, tile.work, batch.lanes
    for node in range(model.nodes):
        work.stage[node] = lanes[STATE + node]
    tile.method.force(tile)
    for node in range(model.heavy):
        row, stride = model.nodes + node, batch.stride[node]
        before = lanes[STATE + row] + stride * work.stage_drive[node]
        lanes[STATE + row] = after = _pushed(batch, row, batch.kept[node] * before)
        lanes[STATE + node] = work.stage[node] = work.stage[node] + stride / 2 * (before + after)
    if model.heavy < model.nodes:
        for row in range(model.heavy, model.nodes):
            half = batch.step / 2 * work.stage_drive[row]
            lanes[STATE + row] = middle = _pushed(batch, row, work.stage[row] + half)
            work.stage[row] = middle + half
        tile.method.force(tile)
        for row in range(model.heavy, model.nodes):
            lanes[STATE + row] += batch.step / 2 * work.stage_drive[row]
    lanes[TIME] += batch.step


@inlined
def _measure(batch: NoisyBatch) -> None:
    """The level, as `Stepper` defines it."""
    lanes, ends, table = batch.lanes, batch.ends, batch.centre
    widest = level = 0 * lanes[TIME]
    for line in range(batch.lines):
        end, row = 4 * line, LINE_COLUMNS * line
        change = lanes[ends[end]] - lanes[ends[end + 1]] - table[row + DIFFERENCE]
        if batch.turn:
            change -= batch.turn * (change * (1 / math.tau) + ROUNDER - ROUNDER)
        # `max` keeps a NaN in its first argument, and a NaN soon spreads to the last line.
        widest = max(abs(change + table[row + ANGLE]), widest)
        speed = lanes[ends[end + 2]] - lanes[ends[end + 3]]
        share = max(change * table[row + UP], change * table[row + DOWN])
        level = max(level, share * share * (3 - 2 * min(share, 1.0)) + table[row + MASS] * speed * speed)
    lanes[LEVEL] = level = where(widest <= SLIP, max(level, batch.fade * lanes[LEVEL]), math.inf)
    lanes[PEAK_LEVEL] = max(lanes[PEAK_LEVEL], level)
    lanes[LAST_NEAR] = where(level < batch.far, lanes[TIME], lanes[LAST_NEAR])
