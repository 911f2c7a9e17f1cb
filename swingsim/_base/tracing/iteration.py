"""Loops on traced arrays."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from swingsim._base.tracing.array import Traced, flattened, results, split_like, traced, where
from swingsim._base.tracing.graph import EVALUATION, SETUP, Node, current_graph

Tree = TypeVar("Tree")


def leaves(tree: object) -> list[Any]:
    """What nested tuples hold."""
    return [leaf for part in tree for leaf in leaves(part)] if isinstance(tree, tuple) else [tree]


def with_leaves(tree: Tree, new: list[Any]) -> Tree:
    remaining = iter(new)

    def rebuilt(part: Any) -> Any:
        if not isinstance(part, tuple):
            return next(remaining)
        return getattr(type(part), "_make", tuple)([rebuilt(one) for one in part])

    return rebuilt(tree)


def while_loop(unfinished: Callable[[Tree], Any], step: Callable[[Tree], Tree], carry: Tree) -> Tree:
    """As `jax.lax.while_loop`. A lane that has finished keeps its values while the others go on."""
    graph = current_graph()

    def parts_of(carry: Tree) -> list[Traced]:
        return [traced(leaf) for leaf in (*leaves(carry), unfinished(carry))]

    parts = parts_of(carry)
    first = _copy(flattened(parts), EVALUATION)
    if any(source.scope > EVALUATION for source in first.sources[0]):
        raise NotImplementedError("a loop inside a loop")
    scope, graph.scopes = graph.scopes, graph.scopes + 1
    old = results(_over(first, "alias", results(first), scope))
    *values, active = split_like(old, parts)
    new = flattened(parts_of(step(with_leaves(carry, values))))
    # Two passes, since one entry of the carry may move to the place of another.
    kept = where(active.reshape(()), new, old)
    last = _over(first, "positive", Traced(kept.entries), scope)
    return with_leaves(carry, split_like(results(_over(first, "repeat", results(last), EVALUATION)), parts)[:-1])


def warm_started(solve: Callable[[Traced], Any], guess: Any) -> Traced:
    """``solve(start)``, from the solution of the evaluation before. A tile's first starts from `guess`."""
    guess = traced(guess)
    memory = _copy(flattened([guess]), SETUP)
    (start,) = split_like(results(_over(memory, "alias", results(memory), EVALUATION)), [guess])
    solution = flattened([traced(solve(start))])
    usable = where(np.isfinite(solution), solution, flattened([guess]))
    stored = _over(memory, "positive", Traced(usable.entries), EVALUATION)
    # The copy depends on the stored values only so that they count as needed.
    return split_like(where(results(stored) == solution, solution, np.nan), [guess])[0]


def _copy(values: Traced, scope: int) -> Node:
    return current_graph().add("positive", values.size, [values.operand()], scope)


def _over(memory: Node, kind: str, values: Traced, scope: int) -> Node:
    """A node whose results take the place of those of `memory`."""
    node = current_graph().add(kind, values.size, [values.operand()], scope)
    node.memory = memory
    return node
