"""What the programs of the kernel work on. Each takes one `Tile`, and nothing else."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from swingsim._base.arrays import Floats, Ints

LANES = 16

# One number for each run of a tile. The kernel reads as if there were one run, and the processor does all at once.
Lanes = Annotated[float, "in each lane"]
Rows = Annotated[Floats, "(row, lane)"]
Program = Callable[["Tile"], None]


class Model(NamedTuple):
    """A network as tables. The *drive* of a node is its net power over its inertia, or else over its damping.

    The rows of a state are the angles of the free nodes, those with inertia first, and then the frequencies of those.
    Some arrays go on with a row for each fixed node, and a last one for the sum over all free nodes.

    Any other system has a node without inertia for each row of its state, whose drive is the rate of that row. Its
    `power` is the scale of each row.
    """

    nodes: int  # free ones
    heavy: int  # nodes with inertia
    size: int  # rows of a state
    angles: int  # the first rows
    frequencies: int  # the rows that follow, which belong to the first angles
    total: int  # the row of the sum
    power: Floats  # (node,): the part of the drive that no angle changes
    friction: Floats  # (heavy,): d/m
    first_arc: Ints  # (node + 1,)
    target: Ints  # (arc,): a row, or for `forces.by_line` a line
    along: Floats  # (arc,): a·cos φ, scaled like the drive; for `forces.by_arc`, a
    across: Floats  # (arc,): a·sin φ; for `forces.by_arc`, φ
    lines: int
    start: Ints  # (line,): a row
    end: Ints


class Pattern(NamedTuple):
    """The entries off the diagonal of a sparse LU, row by row in the order of elimination."""

    pivots: Ints  # (node,): that order
    lower: Ints  # (node,): the node's first entry of L
    upper: Ints  # its first entry of U, which follows its last of L
    stop: Ints
    entries: int
    row: Ints  # (entry,)
    column: Ints
    sweep: Ints  # (entry,): the order in which a solution uses them
    # For slopes by differences. The columns of one colour are changed together, since they share no row.
    colours: int = 0
    colour: Ints = np.zeros(0, np.int64)  # (node,)
    first_slope: Ints = np.zeros(0, np.int64)  # (colour + 1,)
    slopes: Ints = np.zeros(0, np.int64)  # the entries of the Jacobian, by colour


class Method(NamedTuple):
    prepare: Program  # once the runs of a tile are loaded
    force: Program  # from the angles of `Work.stage` to `Work.stage_drive`
    attempt: Program  # from `Work.state` to the end of a step in `Work.stage`, with its drive and its error
    watch: Program  # raises the peaks by that step
    setup_calls: Ints  # of generated code, for `prepare`
    calls: Ints  # and for `force`
    watching: int
    watched: Floats  # (node,): 1 where the frequency counts for its peak, and else 0
    pairs: int
    ends: Ints  # (2, pair): the rows whose differences count for the peak of the angle
    shifts: Floats  # (pair,): the part of each difference that only renames angles
    tableau: Floats  # (row, STAGES)
    weight: Floats  # (row,): turns a squared error into its share of the mean square, in units of the tolerance
    residual_weight: Floats  # (node,)
    probe: Floats  # (node,): the combination of angles whose motion is the activity
    cell_weights: Floats  # (line,)
    anchored: int  # some node is fixed, so that frequencies count from zero
    rate: float
    longest_step: float
    t_max: float


class Work(NamedTuple):
    """The arrays of one thread."""

    state: Rows
    drive: Rows
    stage: Rows
    stage_drive: Rows
    slopes: Rows  # (STAGES × row)
    sine: Rows
    cosine: Rows
    before: Rows  # θ̇ at the start of a step
    after: Rows  # and at its end
    scratch: Rows
    inverse: Rows  # of the pivots
    clock: Rows  # the rows below
    signals: Rows  # of generated code, which counts all rows from the first of `state`
    factors: Rows


TIME, STEP, ACTIVITY, RESIDUAL, PEAK_FREQUENCY, PEAK_ANGLE, CELL, WIDEST, SIZE, ERROR = range(10)


class Batch(NamedTuple):
    """Runs to advance: the columns `which` of the old arrays become the columns ``first:last`` of the new.

    Both are multiples of `LANES`. So `which`, and the memory of the new arrays, go on for a tile past the last run.
    """

    steps: int
    first: int
    last: int
    which: Ints
    old_count: int
    old_state: Floats
    old_clock: Floats  # the rows before CELL
    new_count: int
    new_state: Floats
    new_clock: Floats  # the rows before SIZE


class Tile(NamedTuple):
    model: Model
    pattern: Pattern
    method: Method
    work: Work
    batch: Batch


class Sums(NamedTuple):
    """Sums of weights times terms. Where they are complex, each real part is followed by its imaginary part."""

    sums: int
    starts: Ints  # (sums + 1,): the first term of each
    results: Ints  # rows
    terms: Ints
    weights: Ints  # rows, where each lane has its own
    values: Floats  # or else the weights themselves


class Record(NamedTuple):
    """What `recording.record` needs. Each lane has an address in each array, and those of its output move on."""

    attempts: int
    parameter_rows: int
    parameters: Ints
    points: Ints  # its state, which each step follows with four more
    times: Ints
    limits: Rows  # the time at which it ends, and its longest step


class Repeat(NamedTuple):
    unfinished: int  # a row
    calls: Ints


def aligned_rows(count: int, precision: type = np.float64) -> Rows:
    """Zeros that begin at a multiple of a row's length in memory, as vector instructions need."""
    memory: Rows = np.zeros((count + 1) * LANES, precision)
    return memory[-memory.ctypes.data // memory.itemsize % LANES :][: count * LANES].reshape(count, LANES)
