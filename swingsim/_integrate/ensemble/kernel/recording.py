"""Steps with dense output, in lanes that each have their own parameters and their own end."""

from collections.abc import Callable

from swingsim._integrate.ensemble.kernel.kernel import attempt_step, begin, end_step
from swingsim._integrate.ensemble.kernel.lanes import bits, gather_from, inlined, scatter_to
from swingsim._integrate.ensemble.kernel.steppers import combined
from swingsim._integrate.ensemble.kernel.tile import ERROR, LANES, SIZE, TIME, Record, Tile
from swingsim._integrate.ensemble.tableaus import STAGES


def record() -> Callable[[Tile, Record], None]:
    def advance(tile: Tile, own: Record) -> None:
        work, size = tile.work, tile.model.size
        end, longest = own.limits[0], own.limits[1]
        for row in range(own.parameter_rows):
            work.signals[row] = gather_from(own.parameters, row)
        for row in range(size):
            work.state[row] = gather_from(own.points, row)
        begin(tile)
        for _ in range(own.attempts):
            if not bits(work.clock[TIME] < end):
                break
            attempt_step(tile, end)
            _write_points(tile, own)
            end_step(tile, end, longest)
            scatter_to(own.times, 0, work.clock[TIME])
            # A lane whose step was rejected writes to the same place again.
            accepted = bits(work.clock[ERROR] <= 1)
            for lane in range(LANES):
                own.points[lane] += 8 * 4 * size * (accepted >> lane & 1)
                own.times[lane] += 8 * (accepted >> lane & 1)

    return advance


@inlined
def _write_points(tile: Tile, own: Record) -> None:
    """The states at the quarters of the step, whose weights follow those of the stages in the tableau."""
    work, size = tile.work, tile.model.size
    for row in range(size):
        for point in range(3):
            last = tile.method.tableau[(STAGES + point + 1) * STAGES - 1] * work.stage_drive[row]
            change = work.clock[SIZE] * combined(tile, STAGES + point, row, STAGES - 1, last)
            scatter_to(own.points, (point + 1) * size + row, work.state[row] + change)
        scatter_to(own.points, 4 * size + row, work.stage[row])
