"""Gradients of a trajectory with respect to the parameters of its network."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swingsim._base.arguments import choice
from swingsim._base.arrays import Array, Floats
from swingsim._base.errors import InputError, SolverError, warn
from swingsim._base.jax_setup import in_float64
from swingsim._base.limits import require_memory
from swingsim._events.events import Event
from swingsim._events.records import require_events
from swingsim._grid.dynamics.model import GridNetwork, switchboard_of
from swingsim._integrate.integrate import EXPLICIT_TOLERANCE, method_for
from swingsim._integrate.solver import Solver, require_solver, tolerances
from swingsim._integrate.traced import StageArrays, stage_arrays, trace
from swingsim._network.network import Network, require_network
from swingsim._network.parameters import Parameters
from swingsim._results.dataset.result import by_weight
from swingsim._results.start_stability import StartStability
from swingsim._studies.transient.evidence import model_warnings, too_late
from swingsim._studies.transient.record import output_times, row_bytes
from swingsim._studies.transient.run import schedule_from
from swingsim._studies.transient.start import Start, starting_point
from swingsim._systems.system import System
from swingsim._systems.systems import system_of

_ON_NODES = ("power", "inertia", "damping")
_ON_LINES = ("coupling", "frustration", "coupling_back", "frustration_back")
# Forward mode costs more with each parameter, but compiles in a third of the time.
_FEW_PARAMETERS = 16


class Trajectory(NamedTuple):
    """What a measure gets: ``time`` (time,), and ``theta`` and ``frequency`` (time, node), as JAX arrays."""

    time: Array
    theta: Array
    frequency: Array


def differentiable(
    measure: Callable[[Trajectory], Array],
    network: Network,
    *,
    t_end: float,
    dt: float | None = None,
    initial: object = None,
    events: Iterable[Event] = (),
    solver: Solver | None = None,
) -> Callable[..., tuple[Floats, dict[str, Floats]]]:
    """A function of network parameters that returns `measure` of the trajectory, and its gradient.

    The function takes the numeric arguments of `Network.replace`: power, inertia, damping and, except on a grid,
    coupling and frustration. It returns the value and a dict of gradients, in numpy's float64. Each gradient has the
    shape of the value followed by that of its parameter. Where the run starts from a steady state, that state's
    dependence on the parameters is included. It is compiled on the first call, and is quick after that.

    Args:
        measure: ``measure(run)``, written with ``jax.numpy``, gives a number or an array from ``run.time``,
            ``run.theta`` and ``run.frequency``.
        network, t_end, dt, initial, events, solver: As for `simulate`.

    Example:
        >>> net, kick = ss.ring(4).replace(inertia=1.0), ss.Kick(1, time=0, frequency=1.0)
        >>> drift = ss.differentiable(lambda run: run.theta[-1].mean(), net, t_end=40, events=[kick])
        >>> value, gradient = drift(damping=1.0)
        >>> round(float(gradient["damping"]), 6)
        -0.25
    """
    if not callable(measure):
        raise InputError(f"measure must be a function of the run, not a {type(measure).__name__}.")
    return _Objective(
        measure, require_network(network), t_end, dt, initial, require_events(events), require_solver(solver)
    )


class _Objective:
    def __init__(
        self,
        measure: Callable[[Trajectory], Array],
        network: Network,
        t_end: float,
        dt: float | None,
        initial: object,
        events: tuple[Event, ...],
        solver: Solver,
    ) -> None:
        import jax

        self._network, self._t_end, self._initial, self._events, self._solver = network, t_end, initial, events, solver
        self._steady = initial is None or (isinstance(initial, Mapping) and "winding" in initial)
        self._start = starting_point(network, initial)
        schedule = schedule_from(switchboard_of(network), self._start, events, t_end)
        self._times = output_times(schedule.start, schedule.end, dt, 4 * row_bytes(network, 0), in_memory=True)
        self._measure = measure
        tolerance = min(tolerances(solver, EXPLICIT_TOLERANCE))
        program = partial(_value_and_gradient, measure, system_of(network), self._times, tolerance)
        self._program = jax.jit(program, static_argnames=("implicit", "forward"))
        own = [*too_late(schedule), *self._start.warnings, *model_warnings(schedule.board, schedule.events)]
        self._warned = False
        self._check_start(network, self._start, schedule.end)
        for sentence in by_weight(own, schedule.board.notes):
            warn(sentence)

    def _check_start(self, network: Network, start: Start, end: float) -> None:
        """New parameters can make the operating point unstable. An optimiser hears of that once."""
        if start.steady and not self._warned:
            for sentence in StartStability.of(network, start.state, end - start.time).warnings():
                self._warned = True
                warn(sentence)

    @in_float64
    def __call__(self, **values: Any) -> tuple[Floats, dict[str, Floats]]:
        self._require_parameters(values)
        network = self._network.replace(**values)
        parameters = {key: _parameter(network, key, value) for key, value in values.items()}
        start = starting_point(network, self._initial) if self._steady else self._start
        schedule = schedule_from(switchboard_of(network), start, self._events, self._t_end)
        self._check_start(network, start, schedule.end)
        implicit = any(method_for(stage, self._solver) == "implicit" for stage in schedule.stages())
        if implicit:
            require_memory(1000 * len(network.nodes) ** 2, "the gradient of a stiff network", "Use a smaller model.")
        system = system_of(network)
        keeps_mean = self._initial is None and system.rest is not None
        response = _steady_response(system, start.state, values, keeps_mean) if self._steady else None
        forward = sum(array.size for array in parameters.values()) <= max(self._measure_size(), _FEW_PARAMETERS)
        arguments = parameters, system.parameters, stage_arrays(schedule, implicit=implicit), start.state, response
        gradient, (value, succeeded) = self._program(*arguments, implicit=implicit, forward=forward)
        if not succeeded:
            raise SolverError("the solver gave up, so there is no gradient. Try looser tolerances or a shorter run.")
        gradient = {key: np.array(gradient[key]) for key in values}
        if "inertia" in gradient:
            # The least inertia would give a node of first order a state of its own, so there is no derivative.
            lacking = ~system.has_frequency & ~network.fixed
            gradient["inertia"] = np.where(
                lacking if parameters["inertia"].ndim else lacking.any(), np.nan, gradient["inertia"]
            )
        return np.array(value)[()], {key: array[()] for key, array in gradient.items()}

    def _require_parameters(self, values: dict[str, Any]) -> None:
        if not values:
            raise InputError("name the parameters to differentiate by, as in objective(damping=network.damping).")
        for key in values:
            if choice("a parameter", key, _ON_NODES + _ON_LINES) in _ON_LINES and isinstance(
                self._network, GridNetwork
            ):
                raise InputError(f"the {key} of a grid follows from its branches. Use power, inertia or damping.")

    def _measure_size(self) -> int:
        import jax

        times, size = len(self._times), len(self._network.nodes)
        run = Trajectory._make(jax.ShapeDtypeStruct(shape, float) for shape in ((times,), (times, size), (times, size)))
        try:
            result = jax.eval_shape(self._measure, run)
        except Exception as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"measure must use jax.numpy, and no Python `if` on the run. It gave: {cause}") from error
        if getattr(result, "dtype", None) != np.float64:
            raise InputError(f"measure must return one array of float64, not {result}.")
        return int(result.size)


def _parameter(network: Network, key: str, given: Any) -> Floats:
    """One number stays one number. Anything else becomes an array over all nodes or lines."""
    whole = getattr(network, key)
    return np.array(whole[0]) if np.ndim(given) == 0 and not isinstance(given, Mapping) and given is not None else whole


def _steady_response(system: System, state: Floats, values: dict[str, Any], keeps_mean: bool) -> Floats | None:
    """The matrix that takes a change of the rates to the change of the steady state."""
    if system.scales.undamped_rotation:
        if moving := values.keys() - {"inertia", "damping"}:
            raise InputError(
                f"without damping, another {min(moving)} leaves no steady state to start from. Give the state as "
                'initial = {"theta": ...}, or add damping.'
            )
        return None
    size = system.layout.size
    require_memory(32 * size**2, "the gradient of the steady state", 'Give the state as initial = {"theta": ...}.')
    matrix, rotation = system.jacobian(state).toarray(), system.rotation[system.moves]
    if system.rotates:
        # The angles may all turn. A power flow then keeps their mean, and any other state its first one.
        gauge = rotation if keeps_mean else np.eye(len(rotation))[0]
        matrix = np.block([[matrix, rotation[:, None]], [gauge, 0.0]])
    response = np.zeros((size, size))
    try:
        response[np.ix_(system.moves, system.moves)] = -np.linalg.inv(matrix)[: len(rotation), : len(rotation)]
    except np.linalg.LinAlgError:
        raise SolverError("the steady state is at a fold, where it has no gradient.") from None
    return response


def _value_and_gradient(
    measure: Callable[[Trajectory], Array],
    system: System,
    times: Floats,
    tolerance: float,
    parameters: dict[str, Array],
    given: Parameters,
    stages: StageArrays,
    state: Array,
    response: Array | None,
    *,
    implicit: bool,
    forward: bool,
) -> tuple[dict[str, Array], tuple[Array, Array]]:
    import jax
    import jax.numpy as jnp

    def value(parameters: dict[str, Array]) -> tuple[Array, tuple[Array, Array]]:
        intact, first = _with_parameters(given, parameters), state
        if response is not None:
            # One step of Newton's method from the steady state does not move it, but has its derivative.
            rates = jnp.asarray(system.equations.field(intact)(state))
            first = state + response @ (rates - jax.lax.stop_gradient(rates))
        theta, frequency, succeeded = trace(
            system, intact, stages, first, times, tolerance, implicit=implicit, forward=forward
        )
        result = measure(Trajectory(jnp.asarray(times), theta, frequency))
        return result, (result, succeeded)

    return (jax.jacfwd if forward else jax.jacrev)(value, has_aux=True)(parameters)


def _with_parameters(given: Parameters, parameters: dict[str, Array]) -> Parameters:
    """As in `Network.replace`, a value for the lines holds in both directions unless its ``_back`` is given too."""
    import jax.numpy as jnp

    changes: dict[str, Any] = {
        key: jnp.broadcast_to(parameters[key], given.power.shape) for key in _ON_NODES if key in parameters
    }
    for key in {key.removesuffix("_back") for key in parameters.keys() & _ON_LINES}:
        forth, back = jnp.split(getattr(given, key), 2)
        ways = parameters.get(key, forth), parameters.get(f"{key}_back", parameters.get(key, back))
        changes[key] = jnp.concatenate([jnp.broadcast_to(way, forth.shape) for way in ways])
    return given._replace(**changes)
