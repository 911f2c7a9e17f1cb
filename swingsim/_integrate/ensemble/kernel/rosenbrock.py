"""One attempted step of RODAS, with a sparse LU across the lanes.

Eliminating the frequencies leaves one equation for each node.
"""

from collections.abc import Callable

from swingsim._integrate.ensemble.kernel import loops
from swingsim._integrate.ensemble.kernel.lanes import PAIR, inlined, on_lanes
from swingsim._integrate.ensemble.kernel.steppers import combined, slot
from swingsim._integrate.ensemble.kernel.tile import ERROR, SIZE, Lanes, Program, Tile
from swingsim._integrate.ensemble.tableaus import RODAS_DIAGONAL
from swingsim._network.coupling import CouplingLaw, CustomLaw


def rodas(law: CouplingLaw | None) -> Program:
    """Without the `law` of a phase model, the Jacobian comes from differences of the force."""
    factorize = _by_differences if law is None else _factorization(law)

    def attempt(tile: Tile) -> None:
        model, pattern, method, work = tile.model, tile.pattern, tile.method, tile.work
        pace, solution, error = 1 / work.clock[SIZE], work.scratch, 0.0
        shift = pace * (1 / RODAS_DIAGONAL)
        for k in range(6):
            for row in range(model.size):
                work.stage[row] = combined(tile, k - 1, row, k, work.state[row])
            method.force(tile)
            if k == 0:
                factorize(tile, shift)
            for node in range(model.nodes):
                right, carried = work.stage_drive[node], pace * combined(tile, 6 + k, node, k, 0.0)
                if node < model.heavy:
                    row, friction = model.nodes + node, model.friction[node]
                    work.slopes[slot(tile, k, row)] = turn = work.stage[row] + carried
                    right += pace * combined(tile, 6 + k, row, k, 0.0) - friction * work.stage[row]
                    carried = (shift + friction) * turn
                solution[node] = (right + carried) * work.inverse[node]
            for place in range(pattern.entries):
                entry = pattern.sweep[place]
                solution[pattern.row[entry]] -= work.factors[entry] * solution[pattern.column[entry]]
            for node in range(model.nodes):
                work.slopes[slot(tile, k, node)] = solution[node]
            for node in range(model.heavy):
                place = slot(tile, k, model.nodes + node)
                work.slopes[place] = shift * solution[node] - work.slopes[place]
        for row in range(model.size):
            last = work.slopes[slot(tile, 5, row)]
            work.stage[row] += last
            error += method.weight[row] * last * last
        work.clock[ERROR] = error
        method.force(tile)

    return attempt


def _factorization(law: CouplingLaw) -> Callable[[Tile, Lanes], None]:
    slope = _sine_slope
    if isinstance(law, CustomLaw):
        derivative = on_lanes(loops.inline(law.slope, 2), *PAIR)

        @inlined
        def slope(tile: Tile, node: int, arc: int) -> Lanes:
            model, theta = tile.model, tile.work.stage
            return model.along[arc] * derivative(theta[node] - theta[model.target[arc]], model.across[arc])

    @inlined
    def factorize(tile: Tile, shift: Lanes) -> None:
        model, pattern, work = tile.model, tile.pattern, tile.work
        row = work.scratch
        for place in range(model.nodes):
            node = pattern.pivots[place]
            for entry in range(pattern.lower[node], pattern.stop[node]):
                row[pattern.column[entry]] = 0.0
            diagonal = shift * (shift + model.friction[node]) if node < model.heavy else shift
            for arc in range(model.first_arc[node], model.first_arc[node + 1]):
                stiffness = slope(tile, node, arc)
                diagonal += stiffness
                row[model.target[arc]] -= stiffness
            row[node] = diagonal
            _eliminate(tile, node)

    return factorize


@inlined
def _by_differences(tile: Tile, shift: Lanes) -> None:
    model, pattern, work = tile.model, tile.pattern, tile.work
    for entry in range(pattern.entries):
        work.factors[entry] = 0.0
    for node in range(model.nodes):
        work.scratch[node] = work.stage_drive[node]
    for colour in range(pattern.colours):
        for node in range(model.nodes):
            work.stage[node] = work.state[node] + (_nudge(tile, node) if pattern.colour[node] == colour else 0.0)
        tile.method.force(tile)
        for place in range(pattern.first_slope[colour], pattern.first_slope[colour + 1]):
            entry = pattern.slopes[place]
            work.factors[entry] = _fall(tile, pattern.row[entry], pattern.column[entry])
        for node in range(model.nodes):
            if pattern.colour[node] == colour:
                work.inverse[node] = shift + _fall(tile, node, node)
    for node in range(model.nodes):
        work.stage[node], work.stage_drive[node] = work.state[node], work.scratch[node]
    for place in range(model.nodes):
        node = pattern.pivots[place]
        for entry in range(pattern.lower[node], pattern.stop[node]):
            work.scratch[pattern.column[entry]] = work.factors[entry]
        work.scratch[node] = work.inverse[node]
        _eliminate(tile, node)


@inlined
def _nudge(tile: Tile, row: int) -> Lanes:
    """A small share of the row's scale, which `Model.power` holds, and well above the rounding of its value."""
    return 3e-8 * tile.model.power[row] + 1e-11 * abs(tile.work.state[row])


@inlined
def _fall(tile: Tile, row: int, column: int) -> Lanes:
    work = tile.work
    return (work.scratch[row] - work.stage_drive[row]) / (work.stage[column] - work.state[column])


@inlined
def _eliminate(tile: Tile, node: int) -> None:
    """A row of the matrix of a step, from `Work.scratch` into D·L·U.

    There is no pivoting: a small pivot spoils the step, which is then rejected.
    """
    pattern, work, row = tile.pattern, tile.work, tile.work.scratch
    for entry in range(pattern.lower[node], pattern.upper[node]):
        earlier = pattern.column[entry]
        multiple = row[earlier]
        for above in range(pattern.upper[earlier], pattern.stop[earlier]):
            row[pattern.column[above]] -= multiple * work.factors[above]
    work.inverse[node] = inverse = 1 / row[node]
    for entry in range(pattern.lower[node], pattern.stop[node]):
        work.factors[entry] = row[pattern.column[entry]] * inverse


@inlined
def _sine_slope(tile: Tile, node: int, arc: int) -> Lanes:
    """From the sines and cosines that the force has left."""
    target, along, across = tile.model.target[arc], tile.model.along[arc], tile.model.across[arc]
    sine, cosine = tile.work.sine, tile.work.cosine
    real, imaginary = along * cosine[target] - across * sine[target], along * sine[target] + across * cosine[target]
    return cosine[node] * real + sine[node] * imaginary
