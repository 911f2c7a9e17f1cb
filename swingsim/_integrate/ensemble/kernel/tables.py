"""A network as the tables that the kernel reads."""

import numpy as np
from scipy.sparse import csr_array, diags_array, tril
from scipy.sparse.linalg import splu

from swingsim._base.arrays import Ints
from swingsim._integrate.ensemble.kernel.tile import Model, Pattern
from swingsim._network.parameters import Parameters
from swingsim._systems.linear import column_colours

NO_PATTERN = Pattern._make([0] * len(Pattern._fields))


def node_order(parameters: Parameters) -> Ints:
    """The free nodes, those with inertia first. Equal degrees come together, so the processor foresees each loop."""
    degree = np.bincount(parameters.source, minlength=len(parameters.power))
    return np.lexsort((degree, parameters.inertia == 0, parameters.fixed))[: np.count_nonzero(~parameters.fixed)]


def node_rows(parameters: Parameters) -> Ints:
    """The row of the angle of each node."""
    order, fixed = node_order(parameters), parameters.fixed
    return np.argsort(np.append(order, np.flatnonzero(fixed))) + fixed * np.count_nonzero(parameters.inertia[order])


def lay_out(parameters: Parameters, form: str) -> Model:
    """The tables for the `form` "by_arc", "by_line", "by_node" or "mean_field"."""
    order, lines = node_order(parameters), len(parameters.source) // 2
    nodes, inertia, damping = len(order), parameters.inertia[order], parameters.damping[order]
    heavy = int(np.count_nonzero(inertia))
    total, row = len(parameters.power) + heavy, node_rows(parameters)
    arcs = np.flatnonzero(~parameters.fixed[parameters.source])
    source, target = row[parameters.source[arcs]], row[parameters.target[arcs]]
    scale = 1 / np.where(inertia > 0, inertia, damping)
    weight = (parameters.coupling * np.exp(1j * parameters.frustration))[arcs] * scale[source]
    power = parameters.power[order] * scale - np.bincount(source, weight.imag, nodes)
    if form == "by_arc":
        weight = parameters.coupling[arcs] * scale[source] + 1j * parameters.frustration[arcs]
        power = parameters.power[order] * scale
    if form == "by_line":
        target, weight = arcs % lines, np.where(arcs < lines, weight, -weight)
    if form == "mean_field":
        # One arc to the sum of all free nodes stands for the arcs to each. The node's own term in it is constant.
        common, others = np.zeros(nodes, complex), target >= nodes
        common[source[~others]] = weight[~others]
        source, target = np.append(source[others], np.arange(nodes)), np.append(target[others], np.full(nodes, total))
        weight, power = np.append(weight[others], common), power - common.imag
    by_source = np.argsort(source, kind="stable")
    return Model(
        nodes=nodes,
        heavy=heavy,
        size=nodes + heavy,
        angles=nodes,
        frequencies=heavy,
        total=total,
        power=power,
        friction=(damping * scale)[:heavy],
        first_arc=np.searchsorted(source[by_source], np.arange(nodes + 1)),
        target=target[by_source],
        along=weight.real[by_source],
        across=weight.imag[by_source],
        lines=lines,
        start=row[parameters.source[:lines]],
        end=row[parameters.target[:lines]],
    )


def cheapest_form(parameters: Parameters) -> str:
    """How an explicit method should sum the flows."""
    free = ~parameters.fixed
    if not parameters.frustration.any() and len(parameters.source) < 3 * len(free):
        return "by_line"
    inner, nodes = free[parameters.source] & free[parameters.target], np.count_nonzero(free)
    if nodes > 2 and np.count_nonzero(inner) == nodes * (nodes - 1):
        source, target = parameters.source[inner], parameters.target[inner]
        complete = np.bincount(source * len(free) + target).max() == 1
        some_arc = np.zeros(len(free), np.int64)
        some_arc[source] = np.arange(len(source))
        values = (parameters.coupling[inner], parameters.frustration[inner])
        if complete and all(np.array_equal(value, value[some_arc[source]]) for value in values):
            return "mean_field"
    return "by_node"


def neighbours(model: Model) -> csr_array:
    nodes, inner = model.nodes, model.target < model.nodes
    source = np.repeat(np.arange(nodes), np.diff(model.first_arc))
    return csr_array((np.ones(inner.sum()), (source[inner], model.target[inner])), shape=(nodes, nodes))


def with_colours(pattern: Pattern, dependence: csr_array) -> Pattern:
    """For a Jacobian with the entries `dependence`, among them its whole diagonal."""
    colour = column_colours(dependence)
    slopes = np.flatnonzero(dependence[pattern.row, pattern.column]) if pattern.entries else np.zeros(0, np.int64)
    slopes = slopes[np.argsort(colour[pattern.column[slopes]], kind="stable")]
    first = np.searchsorted(colour[pattern.column[slopes]], np.arange(colour.max() + 2))
    return pattern._replace(colours=len(first) - 1, colour=colour, first_slope=first, slopes=slopes)


def elimination(graph: csr_array) -> Pattern:
    """The entries that the LU of a symmetric pattern fills, in the order of minimum degree. SuperLU finds them."""
    nodes = graph.shape[0]
    # Nothing cancels in an M-matrix, and nothing underflows in one that is nearly singular.
    matrix = (diags_array(graph.sum(axis=1) + 1e-9) - graph).tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    below = tril(factors.L, -1)
    below.eliminate_zeros()
    row, column = np.append(below.row, below.col).astype(np.int64), np.append(below.col, below.row).astype(np.int64)
    by_row = np.lexsort((column, row))
    row, column, pivots, place = (
        row[by_row],
        column[by_row],
        np.argsort(factors.perm_c),
        factors.perm_c.astype(np.int64),
    )
    lower, upper, stop = (np.searchsorted(row * nodes + column, place * nodes + at) for at in (0, place, nodes))
    sweep = np.argsort(np.where(column < row, column, 2 * nodes - column), kind="stable")
    return Pattern(pivots, lower, upper, stop, len(row), pivots[row], pivots[column], sweep)


def elimination_cost(pattern: Pattern) -> float:
    """About the seconds that the LU and the solutions of one step take."""
    fill = pattern.upper - pattern.lower
    return 1e-9 * float(2 * pattern.entries + 0.3 * fill @ fill)
