"""Take a given number of steps in every run of a batch.

A tile of runs, small enough to stay in cache, takes all its steps before the next begins. No lane's arithmetic depends
on another's, so a run gives the same bits wherever it sits in whichever batch.
"""

import math

from swingsim._base.arrays import Floats
from swingsim._integrate.ensemble.engine import CUT
from swingsim._integrate.ensemble.kernel.lanes import bits, gather, inlined, put, sqrt, where
from swingsim._integrate.ensemble.kernel.tile import (
    ACTIVITY,
    CELL,
    ERROR,
    LANES,
    RESIDUAL,
    SIZE,
    STEP,
    TIME,
    WIDEST,
    Lanes,
    Program,
    Rows,
    Tile,
)
from swingsim._integrate.ensemble.kernel.vectors import ROUNDER


def kernel() -> Program:
    def advance(tile: Tile) -> None:
        model, method, work, batch = tile.model, tile.method, tile.work, tile.batch
        for first in range(batch.last - LANES, batch.first - 1, -LANES):
            _load(tile, first, batch.old_state, work.state, model.size)
            _load(tile, first, batch.old_clock, work.clock, CELL)
            begin(tile)
            for _ in range(batch.steps):
                if not bits(work.clock[TIME] < method.t_max):
                    break
                attempt_step(tile, method.t_max)
                if method.watching:
                    method.watch(tile)
                end_step(tile, method.t_max, method.longest_step)
            _measure_residual(tile)
            _locate(tile)
            _store(tile, first, work.state, batch.new_state, model.size)
            _store(tile, first, work.clock, batch.new_clock, SIZE)

    return advance


@inlined
def begin(tile: Tile) -> None:
    """Find the drive of the state that was loaded."""
    tile.method.prepare(tile)
    for node in range(tile.model.nodes):
        tile.work.stage[node] = tile.work.state[node]
    tile.method.force(tile)
    for node in range(tile.model.nodes):
        tile.work.drive[node] = tile.work.stage_drive[node]


@inlined
def attempt_step(tile: Tile, end: Lanes) -> None:
    clock = tile.work.clock
    left = end - clock[TIME]
    # A run that has ended goes through the motions, and its results are dropped.
    clock[SIZE] = where(left > 0, min(clock[STEP], left), clock[STEP])
    tile.method.attempt(tile)
    clock[ERROR] = where(left > 0, clock[ERROR], 2.0)


@inlined
def end_step(tile: Tile, end: Lanes, longest: Lanes) -> None:
    """Accept the attempt or reject it, and choose the next step."""
    model, method, work, clock = tile.model, tile.method, tile.work, tile.work.clock
    left, size, error = end - clock[TIME], clock[SIZE], clock[ERROR]
    accepted, move = error <= 1, 0.0
    for node in range(model.nodes):
        move += method.probe[node] * (work.stage[node] - work.state[node])
        work.state[node] = where(accepted, work.stage[node], work.state[node])
        work.drive[node] = where(accepted, work.stage_drive[node], work.drive[node])
    for row in range(model.nodes, model.size):
        work.state[row] = where(accepted, work.stage[row], work.state[row])
    clock[TIME] = where(accepted, where(size == left, end, clock[TIME] + size), clock[TIME])
    clock[ACTIVITY] += where(accepted, move * move / size, 0.0)
    # (error²)^(−3/32) is close to the classical error^(−1/5), and needs only square roots. NaN shrinks the step.
    root = sqrt(sqrt(sqrt(sqrt(error))))
    factor = where(error < 1e7, min(0.9 / (root * sqrt(root)), 5.0), 0.2)
    clock[STEP] = where(left > 0, min(size * factor, longest), size)


@inlined
def _measure_residual(tile: Tile) -> None:
    model, method, work = tile.model, tile.method, tile.work
    common = 0.0 if method.anchored else work.state[model.nodes] if model.heavy else work.drive[0]
    total = 0.0
    for node in range(model.nodes):
        rate = work.drive[node]
        if node < model.heavy:
            # At a turning point of a swing the frequencies agree, and only the accelerations show the motion.
            acceleration = (rate - model.friction[node] * work.state[model.nodes + node]) * (1 / method.rate)
            total += method.residual_weight[node] * acceleration * acceleration
            rate = work.state[model.nodes + node]
        if node < model.angles:
            rate -= common
        total += method.residual_weight[node] * rate * rate
    work.clock[RESIDUAL] = total


@inlined
def _locate(tile: Tile) -> None:
    model, work, cell, widest = tile.model, tile.work, 0.0, 0.0
    for line in range(model.lines):
        difference = work.state[model.start[line]] - work.state[model.end[line]]
        turns = difference * (1 / math.tau) - CUT + ROUNDER - ROUNDER
        cell, widest = cell + tile.method.cell_weights[line] * turns, max(widest, abs(difference - math.tau * turns))
    work.clock[CELL], work.clock[WIDEST] = cell, widest


@inlined
def _load(tile: Tile, first: int, source: Floats, rows: Rows, count: int) -> None:
    for row in range(count):
        rows[row] = gather(source, row * tile.batch.old_count, tile.batch.which, first)


@inlined
def _store(tile: Tile, first: int, rows: Rows, target: Floats, count: int) -> None:
    """The spare lanes of the last tile spill into the next row. That tile goes first, so the others write over them."""
    for row in range(count):
        put(target, row * tile.batch.new_count + first, rows[row])
