"""The hand-written programs that generated code needs. The last three take a tile's memory, and their own data."""

from collections.abc import Callable

from swingsim._base.arrays import Ints
from swingsim._integrate.ensemble.kernel.lanes import bits, call, inlined
from swingsim._integrate.ensemble.kernel.tile import Program, Repeat, Rows, Sums, Tile


def prepare() -> Program:
    def run(tile: Tile) -> None:
        _make(tile.work.state, tile.method.setup_calls)

    return run


def force() -> Program:
    def run(tile: Tile) -> None:
        _make(tile.work.state, tile.method.calls)

    return run


def repeat() -> Callable[[Rows, Repeat], None]:
    def run(memory: Rows, own: Repeat) -> None:
        while bits(memory[own.unfinished] > 0):
            _make(memory, own.calls)

    return run


def real_sums(shared: bool) -> Callable[[Rows, Sums], None]:
    def run(memory: Rows, own: Sums) -> None:
        for place in range(own.sums):
            total = 0.0
            for k in range(own.starts[place], own.starts[place + 1]):
                term = memory[own.terms[k]]
                total += own.values[k] * term if shared else memory[own.weights[k]] * term
            memory[own.results[place]] = total

    return run


def complex_sums(shared: bool) -> Callable[[Rows, Sums], None]:
    def run(memory: Rows, own: Sums) -> None:
        for place in range(own.sums):
            real = imaginary = 0.0
            for k in range(own.starts[place], own.starts[place + 1]):
                x, y = memory[own.terms[2 * k]], memory[own.terms[2 * k + 1]]
                if shared:
                    a, b = own.values[2 * k], own.values[2 * k + 1]
                    real, imaginary = real + a * x - b * y, imaginary + a * y + b * x
                else:
                    c, d = memory[own.weights[2 * k]], memory[own.weights[2 * k + 1]]
                    real, imaginary = real + c * x - d * y, imaginary + c * y + d * x
            memory[own.results[2 * place]], memory[own.results[2 * place + 1]] = real, imaginary

    return run


@inlined
def _make(memory: Rows, calls: Ints) -> None:
    """`calls` holds the address of a program and that of its data, in turn, and then a zero."""
    k = 0
    while calls[k]:
        call(calls[k], memory, calls[k + 1])
        k += 2
