"""The arguments of a basin study that say where its runs start, checked and made into a sampler."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from swingsim._base.arguments import choice, integer, number
from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import InputError, listing
from swingsim._equilibria.locked import LockedState
from swingsim._equilibria.operating import operating_state
from swingsim._network.network import Network, topology_of
from swingsim._results.dataset.variables import units_of
from swingsim._sampling.points import MAX_SOBOL_DIMENSIONS
from swingsim._sampling.samplers import Box, Given, Range, Sampler, SingleNode, Slice, Uniform, entries_of
from swingsim._studies.given_states import admissible
from swingsim._systems.layout import StateLayout
from swingsim._systems.systems import system_of

# The arguments that each way of starting takes.
_RANDOM = ("samples", "seed", "theta", "frequency", "kicks", "sobol", "width")
TAKES = {
    "uniform": _RANDOM,
    "single-node": (*_RANDOM, "nodes", "winding"),
    "slice": ("samples", "seed", "theta", "frequency", "node", "directions", "extent", "resolution", "winding"),
    "given": ("initial", "seed"),
}
_SIDE = 100


class Starts(NamedTuple):
    sampler: Sampler
    samples: int | None  # None leaves the number to the study
    settings: dict[str, Any]
    warnings: tuple[str, ...] = ()

    @property
    def turns(self) -> int:
        return len(self.sampler.kicked) if isinstance(self.sampler, SingleNode) else 1


def starts_for(network: Network, options: Mapping[str, Any], base: LockedState | None = None) -> Starts:
    """`options` holds the arguments of `basins` that `TAKES` names, and the sampler.

    `base` takes the place of the state that kicks start from.
    """
    given = {key: value for key, value in options.items() if value is not None and value is not False}
    if "initial" in given and "sampler" in given:
        raise InputError("initial gives the starting states, so leave out sampler.")
    kind = "given" if "initial" in given else choice("sampler", given.get("sampler", "uniform"), list(TAKES)[:3])
    for key in sorted({key for keys in TAKES.values() for key in keys if key in given} - set(TAKES[kind])):
        way = "the starting states of initial" if kind == "given" else f'the sampler "{kind}"'
        raise InputError(f"{key} does not apply to {way}, so leave it out.")
    if kind == "given":
        return _given(network, given["initial"])
    count = integer("samples", given["samples"], at_least=1) if "samples" in given else None
    settings: dict[str, Any] = {"sampler": kind}
    if kind != "uniform":
        base = base or operating_state(network, given.get("winding"))
        settings["winding"] = network.winding(base.theta) if "winding" in given else None
    if kind == "slice":
        assert base is not None
        return _slice(network, given, base, count, settings)
    return _random(network, given, base, count, settings)


def checked_range(name: str, value: Any) -> Range:
    """A pair of ends, or one number x for −x to x."""
    if np.ndim(value) == 0:
        reach = number(name, value, at_least=0)
        return 0.0 - reach, reach
    if np.shape(value) != (2,):
        raise InputError(f"{name} must be a range such as [-1.0, 1.0], not {value!r}.")
    low, high = (number(f"each end of {name}", end) for end in value)
    if not 0 <= high - low < 1e15:
        raise InputError(f"{name} must run from its low end to its high end, not from {low:g} to {high:g}.")
    return low, high


def free_nodes(network: Network, argument: str, names: Any) -> Ints:
    """The positions of the nodes that a user named, in the network's order.

    By default they are all that are not fixed, less plants and motors, whose angle is only that of their bus.
    """
    if names is None:
        system = system_of(network)
        if not (free := ~network.fixed & (system.watched_nodes | (not system.reduced))).any():
            raise InputError(f"this grid has no free machine or grid-forming inverter to kick, so give {argument}.")
        return np.flatnonzero(free)
    try:
        chosen = np.unique([topology_of(network).find_node(name) for name in np.array(names, object, ndmin=1)])
    except InputError as error:
        raise InputError(f"{argument}: {error}") from None
    if not len(chosen):
        raise InputError(f"{argument} names no node.")
    for node in chosen[network.fixed[chosen]]:
        raise InputError(f'{argument}: node "{network.nodes[node]}" is fixed, so it cannot be moved.')
    return chosen


def _random(
    network: Network, given: dict[str, Any], base: LockedState | None, count: int | None, settings: dict[str, Any]
) -> Starts:
    if not isinstance(sobol := given.get("sobol", False), bool):
        raise InputError(f"sobol must be true or false, not {sobol!r}.")
    nodes, layout = free_nodes(network, "nodes", given.get("nodes")), system_of(network).layout
    kicks = _kicks(layout, nodes, given.get("kicks", {}))
    box = Box(*_ranges(given), integer("seed", given.get("seed", 0)), sobol, kicks)
    varying = sum(high > low for low, high in box.ranges)
    if not varying:
        raise InputError("theta and frequency both have no range, so every sample would be the same.")
    settings |= {"seed": box.seed, "theta": box.theta, "frequency": box.frequency, "sobol": box.sobol}
    settings |= {"kicks": kicks} if kicks else {}
    warnings = []
    if any(box.frequency) and not system_of(network).has_frequency[nodes].any():
        warnings.append("The range of frequency has no effect, because none of the nodes that it moves has inertia.")
    if base is None:
        if sobol and varying * len(nodes) > MAX_SOBOL_DIMENSIONS:
            raise InputError(f"Sobol points have at most {MAX_SOBOL_DIMENSIONS:,} dimensions, so leave out sobol.")
        return Starts(Uniform(box, nodes, network.theta, layout), count, settings, tuple(warnings))
    settings["nodes"] = [network.nodes[node] for node in nodes] if "nodes" in given else None
    if "frequency" not in given and not kicks and system_of(network).has_frequency[nodes].any():
        warnings.append(
            "Only angles were disturbed, though nodes with inertia are often lost to a kick in frequency alone. Give a "
            "range of frequency, or 0 to keep to angles."
        )
    if count is not None and count < len(nodes):
        warnings.append(
            f"There are fewer samples than nodes, so only the first {count:,} of {len(nodes):,} are kicked."
        )
    return Starts(SingleNode(box, base, nodes, layout), count, settings, tuple(warnings))


def _kicks(layout: StateLayout, nodes: Ints, kicks: Any) -> dict[str, Range]:
    """In the order of their names, so that the order in which they were written changes no sample."""
    if not isinstance(kicks, Mapping):
        raise InputError(f'kicks is a table of states and their ranges, such as {{"voltage": 0.2}}, not {kicks!r}.')
    if kicks and not layout.variables:
        raise InputError("this network has no states but angles and frequencies, which theta and frequency kick.")
    for name in kicks:
        if (entries_of(layout, choice("each key of kicks", name, list(layout.variables)))[nodes] < 0).all():
            raise InputError(f'kicks: none of the nodes that are kicked has the state "{name}".')
    return {name: checked_range(f'the kick to "{name}"', kicks[name]) for name in sorted(kicks)}


def _ranges(given: dict[str, Any]) -> tuple[Range, Range]:
    return checked_range("theta", given.get("theta", np.pi)), checked_range("frequency", given.get("frequency", 0.0))


def _slice(
    network: Network, given: dict[str, Any], base: LockedState, count: int | None, settings: dict[str, Any]
) -> Starts:
    if "directions" in given:
        if extra := [key for key in ("node", "theta", "frequency") if key in given]:
            raise InputError(f"a slice along directions takes its ranges from extent, so leave out {listing(extra)}.")
        directions: tuple[Any, ...] = _pair("directions", given["directions"], _as_it_is)
        extent = _pair("extent", given.get("extent", [np.pi, np.pi]), checked_range)
    else:
        nodes = free_nodes(network, "node", given.get("node"))
        if len(nodes) > 1 or "extent" in given:
            raise InputError(
                "a slice needs one node with ranges of theta and frequency, or two directions and an extent."
            )
        directions = tuple({f"{quantity}:{network.nodes[nodes[0]]}": 1.0} for quantity in ("theta", "frequency"))
        extent = _ranges(given)
    vectors = np.array([_direction(network, direction) for direction in directions])
    if np.linalg.matrix_rank(vectors) < 2:
        raise InputError("directions must span a plane, and these lie on one line.")
    if not all(high > low for low, high in extent):
        raise InputError("a slice needs a range along both of its axes, such as frequency = [-10.0, 10.0].")
    sides, warnings = _sides(given, count)
    x, y = (
        low + (high - low) * (np.arange(side) + 0.5) / side for (low, high), side in zip(extent, sides, strict=True)
    )
    plain = [{str(key): float(weight) for key, weight in direction.items()} for direction in directions]
    names, units = zip(*(_axis_name(network, direction) for direction in plain), strict=True)
    settings |= {"directions": plain, "extent": extent, "resolution": sides}
    return Starts(Slice(base, vectors, x, y, names, units), sides[0] * sides[1], settings, warnings)


def _sides(given: dict[str, Any], count: int | None) -> tuple[tuple[int, int], tuple[str, ...]]:
    if count is None:
        resolution = given.get("resolution", _SIDE)
        pair = [resolution] * 2 if np.ndim(resolution) == 0 else resolution
        return _pair("resolution", pair, lambda name, side: integer(name, side, at_least=1)), ()
    if "resolution" in given:
        raise InputError("a slice takes samples or resolution, not both.")
    side = math.isqrt(count)
    return (side, side), () if side**2 == count else (f"A square slice has {side**2:,} samples, not {count:,}.",)


def _pair(name: str, values: Any, check: Callable[[str, Any], Any]) -> tuple[Any, Any]:
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or len(values) != 2:
        raise InputError(f"{name} must have two entries, one for each axis of the slice, not {values!r}.")
    return check(name, values[0]), check(name, values[1])


def _as_it_is(name: str, value: Any) -> Any:
    return value


def _direction(network: Network, direction: Any) -> Floats:
    system = system_of(network)
    vector = np.zeros(system.layout.size)
    if not isinstance(direction, Mapping):
        raise InputError(f'a direction is a table such as {{"theta:3": 1.0, "theta:4": -1.0}}, not {direction!r}.')
    for key, weight in direction.items():
        quantity, _, name = str(key).partition(":")
        choice(f'the first part of "{key}"', quantity, ("theta", "frequency", *system.layout.variables))
        node = free_nodes(network, f'"{key}"', name)[0]
        if (entry := entries_of(system.layout, quantity)[node]) < 0:
            raise InputError(f'node "{name}" has no state "{quantity}" to slice along.')
        if quantity == "frequency" and not system.has_frequency[node]:
            raise InputError(f'node "{name}" has no inertia, so its frequency is no part of the state to slice along.')
        vector[entry] += number(f'the weight of "{key}"', weight)
    return vector


def _axis_name(network: Network, direction: dict[str, float]) -> tuple[str, str]:
    units = {name: variable.unit or "" for name, variable in system_of(network).layout.variables.items()}
    units |= {"theta": "rad", "frequency": units_of(network).frequency}
    moved = {units[key.partition(":")[0]] for key, weight in direction.items() if weight}
    unit = moved.pop() if len(moved) == 1 else ""
    if list(direction.values()) == [1.0]:
        quantity, _, name = next(iter(direction)).partition(":")
        return f"kick to the {'angle' if quantity == 'theta' else quantity} of node {name}", unit
    return f"kick along {listing((f'{weight:+g} {key}' for key, weight in direction.items()), 3)}", unit


def _given(network: Network, initial: Any) -> Starts:
    layout = system_of(network).layout
    if isinstance(initial, str) or hasattr(initial, "columns") or hasattr(initial, "__fspath__"):
        from swingsim._io.state_table import read_states

        states = layout.join(*read_states(initial, network))
    else:
        given = dict(initial) if isinstance(initial, Mapping) else {"theta": initial}
        if "theta" not in given or given.keys() - {"theta", "frequency", *layout.variables}:
            raise InputError('initial must be a table, an array of angles, or {"theta": ..., "frequency": ...}.')
        parts = {name: _state_array(network, name, values) for name, values in given.items()}
        theta = parts.pop("theta")
        for name in (name for name, part in parts.items() if len(part) != len(theta)):
            raise InputError(f"initial has {len(theta):,} rows of theta and {len(parts[name]):,} of {name}.")
        states = layout.join(theta, parts.pop("frequency", 0.0), layout.gather(parts, (len(theta),)))
    states, warnings = admissible(network, states)
    return Starts(Given(states), len(states), {}, warnings)


def _state_array(network: Network, name: str, values: Any) -> Floats:
    try:
        array = np.atleast_2d(np.asarray(values, float))
    except (TypeError, ValueError) as error:
        raise InputError(f"initial {name} must be an array of numbers: {error}.") from None
    if array.ndim != 2 or array.shape[1] != len(network.nodes) or not len(array):
        raise InputError(f"initial {name} must have shape (samples, {len(network.nodes)}), not {array.shape}.")
    if not np.isfinite(array).all():
        row, node = np.argwhere(~np.isfinite(array))[0]
        raise InputError(f'initial {name}, row {row}: the value of node "{network.nodes[node]}" is {array[row, node]}.')
    return array
