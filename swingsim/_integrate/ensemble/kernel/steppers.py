"""One attempted step of an explicit pair. Each row of a tableau gives a stage, and the rows after those the errors."""

import math

from swingsim._integrate.ensemble.kernel.lanes import call_on_tile, exp, inlined, narrow, widened
from swingsim._integrate.ensemble.kernel.tile import ERROR, SIZE, Lanes, Program, Tile
from swingsim._integrate.ensemble.kernel.vectors import ROUNDER
from swingsim._integrate.ensemble.tableaus import STAGES


@inlined
def slot(tile: Tile, k: int, row: int) -> int:
    """Where a slope lies. Each stage has its own stretch, so that a pass over the rows fetches no later stage."""
    return k * (tile.model.size | 1) + row


@inlined
def combined(tile: Tile, weights: int, row: int, count: int, total: Lanes) -> Lanes:
    """`total`, plus the first `count` slopes of a row of the state, each times its weight in a row of the tableau."""
    for k in range(count):
        total += tile.method.tableau[weights * STAGES + k] * tile.work.slopes[slot(tile, k, row)]
    return total


@inlined
def _add_slope(tile: Tile, k: int, row: int, slope: Lanes, error: Lanes) -> Lanes:
    """With the slope of stage `k`, a row goes on to the next stage. After the last it adds to the squared `error`."""
    method, work = tile.method, tile.work
    change = combined(tile, k, row, k, method.tableau[k * STAGES + k] * slope)
    if k == STAGES - 1:
        return error + method.weight[row] * change * change
    work.slopes[slot(tile, k, row)], work.stage[row] = slope, work.state[row] + work.clock[SIZE] * change
    return error


def tsitouras() -> Program:
    """For any inertia and damping."""

    def attempt(tile: Tile) -> None:
        model, method, work = tile.model, tile.method, tile.work
        size, error = work.clock[SIZE], 0.0
        state, drive = work.state, work.drive
        for k in range(STAGES):
            for node in range(model.heavy):
                row = model.nodes + node
                frequency = state[row]
                error = _add_slope(tile, k, node, frequency, error)
                error = _add_slope(tile, k, row, drive[node] - model.friction[node] * frequency, error)
            for node in range(model.heavy, model.nodes):
                error = _add_slope(tile, k, node, drive[node], error)
            if k < STAGES - 1:
                method.force(tile)
                state, drive = work.stage, work.stage_drive
        work.clock[ERROR] = error * size * size

    return attempt


def nystrom() -> Program:
    """For nodes that all have the same d/m = 2c, by the substitution that `tableaus.NYSTROM` describes."""

    def attempt(tile: Tile) -> None:
        model, method, work = tile.model, tile.method, tile.work
        size, c, error = work.clock[SIZE], model.friction[0] / 2, 0.0
        state, drive, push, decay = work.state, work.drive, size, 1.0
        for k in range(5):
            time, latest = method.tableau[k * STAGES + STAGES - 1], method.tableau[k * STAGES + k]
            growth = exp(c * time * size)  # the longest step keeps this within its range
            decay = 1 / growth
            reach = size * decay
            for node in range(model.nodes):
                theta = work.state[node]
                work.slopes[slot(tile, k, node)] = slope = push * (drive[node] + c * c * (state[node] - theta))
                speed = combined(tile, k, node, k, time * work.state[model.nodes + node])
                work.stage[node] = theta + reach * (speed + latest * slope)
            method.force(tile)
            state, drive, push = work.stage, work.stage_drive, size * growth
        for node in range(model.nodes):
            row, turn = model.nodes + node, state[node] - work.state[node]
            work.slopes[slot(tile, 5, node)] = push * (drive[node] + c * c * turn)
            work.stage[row] = decay * combined(tile, 5, node, 6, work.state[row]) - c * turn
            angle, frequency = size * combined(tile, 6, node, 5, 0.0), combined(tile, 7, node, 5, 0.0)
            error += method.weight[node] * angle * angle + method.weight[row] * frequency * frequency
        work.clock[ERROR] = error * decay * decay

    return attempt


def in_float32() -> Program:
    """An attempt on a second tile, in float32, where it takes about half the time.

    That tile gets the angles less their whole turns, and gives back the change. So rounding neither grows with the
    angles nor adds up in them. `Method.calls` has the addresses of its attempt, of itself and of five of its arrays.
    """

    def attempt(tile: Tile) -> None:
        model, work, at = tile.model, tile.work, tile.method.calls
        state, drive, stage, stage_drive, clock = at[2], at[3], at[4], at[5], at[6]
        for node in range(model.nodes):
            theta = work.state[node]
            narrow(state, node, theta - math.tau * (theta * (1 / math.tau) + ROUNDER - ROUNDER))
            narrow(drive, node, work.drive[node])
        for row in range(model.nodes, model.size):
            narrow(state, row, work.state[row])
        narrow(clock, SIZE, work.clock[SIZE])
        call_on_tile(at[0], at[1])
        for node in range(model.nodes):
            work.stage[node] = work.state[node] + (widened(stage, node) - widened(state, node))
            work.stage_drive[node] = widened(stage_drive, node)
        for row in range(model.nodes, model.size):
            work.stage[row] = widened(stage, row)
        work.clock[ERROR] = widened(clock, ERROR)

    return attempt
