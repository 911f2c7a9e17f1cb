"""A locked state along a parameter, through its bifurcations."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from swingsim._base.arguments import integer, number
from swingsim._base.errors import InputError, SolverError
from swingsim._base.progress import progress
from swingsim._equilibria.continuation import Curve, Point
from swingsim._equilibria.family import Family
from swingsim._equilibria.operating import operating_state
from swingsim._equilibria.winding_cells.jumps import jump_warnings
from swingsim._events.events import Name
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._network.addresses import SCALE, Parameter
from swingsim._network.network import Network, editor_of, require_network
from swingsim._results.dataset.loops import bus_winding_variables
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import other_states, text_variable, units_of, variable
from swingsim._studies.continuation.shares import shares_along
from swingsim._studies.sweep.run import parameter_warnings
from swingsim._systems.systems import system_of

Variables = dict[str, xr.Variable]


def continuation(
    network: Network,
    *,
    parameter: str,
    stop: float,
    winding: Sequence[int] | None = None,
    nodes: Iterable[Name] | None = None,
    samples: int | None = None,
    values: int = 11,
    sampling: Mapping[str, bool | int | float | str | Sequence[float]] | None = None,
    workers: int | None = None,
) -> xr.Dataset:
    """Follow a locked state from the network's own value of a parameter towards `stop`, and locate its bifurcations.

    Pseudo-arclength continuation takes the branch through folds and along its unstable parts, until it reaches `stop`
    or comes back to where it began. A bifurcation is a ``"fold"``, a ``"hopf"`` point, a ``"branch-point"`` at which a
    real mode changes sign while the branch goes on, the ``"cohesive-edge"``, or a ``"limiter"`` that starts or stops.

    Args:
        network: Any network or model of a grid.
        parameter: A name of `Network.replace`, such as ``"load"``, ``"frustration"`` or ``"stabilizer_KS"``. One whose
            values differ from place to place is followed by its factor, as in ``"inertia_scale"``, or at `nodes`.
        stop: The value to go to.
        winding: The cell of the state. By default a grid's power flow, or the state of zero winding.
        nodes: Where the parameter changes. By default everywhere.
        samples: With this many runs at each of some values, the result also has the share of every attractor.
        values: How many such values, evenly spread.
        sampling: Further arguments of `basins`, such as ``{"sampler": "single-node", "seed": 1}``.
        workers: The threads for those runs.

    Returns:
        By ``point``: ``branch_value``, ``theta``, ``sync_frequency``, ``stable``, ``growth_rate`` and more. By
        ``bifurcation``: ``bifurcation_kind``, ``bifurcation_value`` and ``bifurcation_point``. With samples, ``share``
        by ``share_value`` and ``outcome``.

    Example:
        >>> line = ss.Network(["a", "b"], [("a", "b")], power=[1, -1], coupling=2.5, frustration=0.1)
        >>> branch = ss.continuation(line, parameter="coupling", stop=0.5)
        >>> branch["bifurcation_kind"].values.tolist(), branch["bifurcation_value"].values.round(4).tolist()
        (['cohesive-edge', 'fold'], [1.0101, 1.005])
    """
    editor, stop = editor_of(require_network(network)), number("stop", stop)
    followed = editor.named(parameter := str(parameter))
    at = [] if nodes is None else followed.require_nodes(parameter, [nodes] if isinstance(nodes, str) else list(nodes))
    start = _own_value(network, parameter, followed, at)
    if stop == start:
        raise InputError(f"stop must differ from the network's own {parameter}, which is {start:g} too.")
    if not isinstance(sampling, Mapping | None):
        raise InputError(f'sampling must be arguments of basins, such as {{"seed": 1}}, not {sampling!r}.')
    if samples is None and sampling is not None:
        raise InputError("sampling says how to draw the samples, so give samples too.")
    sampled = np.linspace(start, stop, integer("values", values, at_least=2))
    family, start, warnings = _family(network, parameter, at, start, stop)
    curve = Curve(family, abs(stop - start) / 2, (min(start, stop), max(start, stop)), modes=6)
    state, points = operating_state(family.network, winding).vector, list[Point]()
    with progress("Continuation", abs(stop - start)) as advance:
        for point in curve.follow(state, start, 1 if stop > start else -1):
            advance(abs(point.value - points[-1].value) if points else 0.0)
            points.append(point)
    variables = _branch_variables(family, followed, points) | _bifurcation_variables(network, followed, points)
    end = "stalled" if points[-1].kind != "bound" else "stop" if points[-1].value == stop else "start"
    variables["end"] = text_variable((), end, "where the branch ends: at stop, back at its start, or stalled")
    warnings += [*_branch_warnings(curve, points, end), *parameter_warnings(network, [parameter])]
    if samples is not None:
        options = {**(sampling or {}), "samples": samples, "workers": workers}
        shares, sentences = shares_along(network, parameter, at, sampled.tolist(), options)
        variables, warnings = variables | shares, warnings + sentences
    settings = {"parameter": parameter, "stop": stop, "winding": winding, "nodes": at or None, "samples": samples}
    settings |= {"values": values, "sampling": sampling}
    return make_result("continuation", network, variables, settings=settings, warnings=warnings)


def _own_value(network: Network, name: str, parameter: Parameter, nodes: list[str]) -> float:
    own = parameter.values[np.isin(parameter.nodes, nodes)] if nodes else np.atleast_1d(parameter.values)
    if name in ("coupling", "frustration"):
        own = np.append(own, getattr(network, f"{name}_back"))
    if np.ptp(own) > 1e-12 * np.abs(own).max():
        raise InputError(
            f"parameter {name} has no one value to start from: it runs from {own.min():g} to {own.max():g}. Follow the "
            f'factor "{name}{SCALE}"{", or choose nodes" * bool(parameter.nodes)}.'
        )
    return float(own[0])


def _family(
    network: Network, parameter: str, nodes: list[str], start: float, stop: float
) -> tuple[Family, float, list[str]]:
    """The family, the value at which its branch begins, and a warning if that is not `start`."""
    family, inside = Family(network, parameter, nodes), start + 1e-3 * (stop - start)
    try:
        family.network_at(stop)
    except InputError as error:
        raise InputError(f"stop = {stop:g} is out of range: {getattr(error, 'cause', error)}") from None
    except SolverError:
        pass  # the branch will end where the power flow does
    if family.has_same_states(start, inside):
        return family, start, []
    note = f"The model has fewer states at {parameter} = {start:g}, so the branch begins at {inside:g}."
    return Family(family.network_at(inside), parameter, nodes), inside, [note]


def _branch_variables(family: Family, followed: Parameter, points: list[Point]) -> Variables:
    network, system, units = family.network, system_of(family.network), units_of(family.network)
    states = np.array([point.state.vector for point in points])
    theta = states[:, system.layout.theta] - system.rotates * states[:, :1]
    columns = {
        "branch_value": ([point.value for point in points], followed.meaning, followed.unit),
        "sync_frequency": ([point.sync_frequency for point in points], "common frequency", units.frequency),
        "stable": ([point.spectrum.verdict == "stable" for point in points], "whether every mode decays", None),
        "growing_modes": ([point.growing for point in points], "number of eigenvalues that grow", None),
        "growth_rate": ([point.spectrum.growth_rate for point in points], "largest real part of a mode", units.rate),
        "damping_ratio": ([point.damping_ratio for point in points], "least damping ratio of a mode", None),
        "margin": ([point.margin for point in points], "distance to the edge of the cohesive set", "rad"),
    }
    variables = {name: variable("point", np.array(data), *text) for name, (data, *text) in columns.items()}  # type: ignore[arg-type]
    variables["theta"] = variable(("point", "node"), theta, "angle", "rad")
    variables["winding"] = variable(("point", "cycle"), system.basis.winding(theta), "winding number")
    on_buses = (point.winding for point in points)
    variables |= bus_winding_variables(switchboard_of(network), "bus_winding", "point", on_buses)
    return variables | other_states(system.layout, ["point"], states[:, system.layout.others], variables)


def _bifurcation_variables(network: Network, followed: Parameter, points: list[Point]) -> Variables:
    places = np.array([place for place, point in enumerate(points) if point.kind not in ("", "bound")], np.int64)
    found, dim = [points[place] for place in places], "bifurcation"
    unit = "Hz" if system_of(network).base_hz else f"cycles/{units_of(network).time}"
    frequency = np.array([point.frequency for point in found]) / (2 * np.pi)
    return {
        "bifurcation_kind": text_variable(dim, [point.kind for point in found], "what happens"),
        "bifurcation_value": variable(dim, [point.value for point in found], followed.meaning, followed.unit),
        "bifurcation_point": variable(dim, places, "its index along the branch"),
        "bifurcation_frequency": variable(dim, frequency, "frequency of the oscillation at a Hopf point", unit),
        "bifurcation_place": text_variable(dim, [point.place for point in found], "the states that a limiter acts on"),
    }


def _branch_warnings(curve: Curve, points: list[Point], end: str) -> list[str]:
    family, last = curve.family, points[-1].value
    sentences = jump_warnings(family.network, "the branch stalls where a line reaches the jump")
    if end == "stalled":
        cause = f"Beyond that, {curve.obstacle}" if curve.obstacle else "The branch may go on, or have a corner there."
        sentences.append(f"The continuation stalled at {family.parameter} = {last:.6g}. {cause}")
    if any(point.spectrum.verdict == "unknown" for point in points):
        sentences.append(
            "The system is too large for its stability to be known everywhere, so Hopf points may be missing."
        )
    elif not all(point.complete for point in points):
        sentences.append("Of so large a system only the rightmost mode was followed, so later crossings are missing.")
    furthest = max((point.value for point in points), key=lambda value: abs(value - points[0].value))
    return sentences + family.notes_at(furthest)
