"""What the program of noisy steps works on, beside the kernel's `Tile`."""

import math
from typing import NamedTuple

from swingsim._base.arrays import Floats, Ints
from swingsim._integrate.ensemble.kernel.tile import Rows

# A run is one record of floats: these, then the rows of its state, a zero for all fixed angles, and coloured sources.
# Its *level* says how far it is from a steady state, as `Stepper` describes.
TIME, LEVEL, PEAK_LEVEL, LAST_NEAR, COUNTER, STATE = range(6)
# What is known of each line in that state: the difference of its ends in a record, its angle, 1/D for a rise and −1/D
# for a fall, and the factor of its squared speed.
DIFFERENCE, ANGLE, UP, DOWN, MASS, LINE_COLUMNS = range(6)
# A line past this angle has slipped. Short of it, it often falls back.
SLIP = 1.5 * math.pi


class Limits(NamedTuple):
    """A run stops when its level leaves [lower, upper), at the time `end`, or after `patience` above `far`."""

    lower: float = 0.0
    upper: float = math.inf
    end: float = math.inf
    far: float = math.inf
    patience: float = math.inf


class NoisyBatch(NamedTuple):
    # The limits
    lower: float
    upper: float
    end: float
    far: float
    patience: float
    # The method
    step: float
    stride: Floats  # (heavy,): the time by which a node's drive and its frequency act in a step
    kept: Floats  # (heavy,): what friction leaves of its frequency
    sources: int
    colour: Floats  # the weights of `coloured_step`
    first_gain: Ints  # (row + 1,): the gain, as a sparse matrix (row, source)
    source: Ints
    gain: Floats
    # The steady state
    lines: int
    ends: Ints  # (line, 4): the places in a record of the angles at its ends, and of their frequencies
    centre: Floats  # (line, LINE_COLUMNS)
    turn: float  # 2π where whole turns of a line do not count, and else 0
    fade: float  # what is left of the level after a step
    # The runs
    steps: int  # the most steps of the tile in this call
    width: int  # of a record
    runs: Floats  # (run, width)
    queued: int
    waiting: Ints  # (queued,): the runs to advance
    stopped: Ints  # (run,): becomes 1 for each that has reached a limit
    # The work
    in_lane: Ints  # (lane,): its run
    lanes: Rows  # (width,): the records of those runs
    numbers: Floats  # the same memory, to reach one lane
    impulses: Rows  # (source + 1,): the integral of each source over the step
