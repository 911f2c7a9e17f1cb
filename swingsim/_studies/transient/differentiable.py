"""Gradients of a trajectory with respect to the parameters of its network."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Bools, Floats, generic_vector
from swingsim._base.errors import InputError, SolverError, listing, warn
from swingsim._base.jax_setup import in_float64
from swingsim._base.limits import require_memory
from swingsim._equilibria.winding_cells.jumps import jump_warnings
from swingsim._events.events import Event
from swingsim._events.records import require_events
from swingsim._events.schedule import Schedule
from swingsim._events.triggers import Protection
from swingsim._grid.dynamics.model import GridNetwork, switchboard_of
from swingsim._integrate.integrate import EXPLICIT_TOLERANCE, method_for
from swingsim._integrate.solver import Solver, require_solver, tolerances
from swingsim._integrate.traced import SHIFT, Inputs, StageArrays, inputs_of, stage_arrays, trace
from swingsim._network.addresses import SCALE
from swingsim._network.network import Network, editor_of, require_network
from swingsim._results.dataset.result import by_weight
from swingsim._results.start_stability import StartStability
from swingsim._studies.transient.differentiable_inputs import (
    ON_LINES,
    ON_NODES,
    Differenced,
    Direct,
    differenced,
    steady_response,
)
from swingsim._studies.transient.evidence import model_warnings, too_late
from swingsim._studies.transient.record import output_times, row_bytes
from swingsim._studies.transient.run import schedule_from
from swingsim._studies.transient.start import Start, starting_point
from swingsim._systems.phase import phase_of
from swingsim._systems.system import System
from swingsim._systems.systems import system_of

# Forward mode costs more with each parameter, but compiles in a third of the time.
_FEW_PARAMETERS = 16
# The step of the difference that checks a first gradient, as a share of the values, and the error that it lets pass.
_CHECK_STEP, _CHECK_ERROR = 1e-4, 0.02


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

    The function takes any parameters of `Network.replace`, such as ``damping``, ``load`` or ``exciter_KA``, but for
    the lines of a grid. It returns the value and a dict of gradients, in numpy's float64. Each gradient has the shape
    of the value, followed by that of its parameter unless one number was given. The steady state and the set points
    move with the parameters. It is compiled on the first call, and is quick after that.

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
        events: tuple[Event | Protection, ...],
        solver: Solver,
    ) -> None:
        self._network, self._t_end, self._initial, self._events, self._solver = network, t_end, initial, events, solver
        self._steady = initial is None or (isinstance(initial, Mapping) and "winding" in initial)
        self._measure, self._tolerance = measure, min(tolerances(solver, EXPLICIT_TOLERANCE))
        self._programs: dict[object, Callable[..., Any]] = {}
        self._checked: set[frozenset[str]] = set()
        self._warned = False
        self._start = starting_point(network, initial)
        schedule = self._schedule(network, self._start)
        self._times = output_times(schedule.start, schedule.end, dt, 4 * row_bytes(network, 0), in_memory=True)
        own = [*too_late(schedule), *self._start.warnings, *model_warnings(schedule.board, schedule.events)]
        own += jump_warnings(network, "the gradient leaves out what each crossing of the jump adds")
        self._check_start(network, self._start, schedule.end)
        for sentence in by_weight(own, schedule.board.notes):
            warn(sentence)

    def _schedule(self, network: Network, start: Start) -> Schedule:
        return schedule_from(switchboard_of(network), start, self._events, self._t_end)

    def _inputs(self, network: Network) -> Inputs:
        start = starting_point(network, self._initial)
        return inputs_of(self._schedule(network, start), start.state)

    def _check_start(self, network: Network, start: Start, end: float) -> None:
        """New parameters can make the operating point unstable. An optimiser hears of that once."""
        if start.steady and not self._warned:
            for sentence in StartStability.of(network, start.state, end - start.time).warnings():
                self._warned = True
                warn(sentence)

    @in_float64
    def __call__(self, **values: Any) -> tuple[Floats, dict[str, Floats]]:
        parameters, direct = self._parameters(values), values.keys() <= {*ON_NODES, *ON_LINES}
        network = self._network.replace(**values)
        start = self._start if direct and not self._steady else starting_point(network, self._initial)
        schedule, system = self._schedule(network, start), system_of(network)
        self._check_start(network, start, schedule.end)
        implicit = any(method_for(stage, self._solver) == "implicit" for stage in schedule.stages())
        if implicit:
            require_memory(1000 * system.layout.size**2, "the gradient of a stiff network", "Use a smaller model.")
        if direct:
            keeps_mean = self._initial is None and system.rest is not None
            slopes: Direct | Differenced = Direct(
                steady_response(system, start.state, values, keeps_mean) if self._steady else None
            )
            lacking = _without_inertia(system, parameters)
        else:
            slopes, lacking = differenced(self._network, parameters, self._inputs)
            if names := [name for name, without in lacking.items() if without.any()]:
                warn(f"Some gradients by {listing(names)} are NaN, since the least change there gives another model.")
        forward = sum(array.size for array in parameters.values()) <= max(self._measure_size(), _FEW_PARAMETERS)
        direction = _direction(parameters, lacking)
        arguments = direction, slopes, inputs_of(schedule, start.state), stage_arrays(schedule, implicit=implicit)
        run = partial(self._run, self._program(system, implicit, forward), arguments)
        value, gradient = run(0.0)
        if frozenset(values) not in self._checked and phase_of(system) is None:
            self._checked.add(frozenset(values))
            _check(value, gradient, direction, run)
        return value[()], {key: np.where(lacking.get(key, False), np.nan, gradient[key])[()] for key in values}

    def _parameters(self, values: dict[str, Any]) -> dict[str, Floats]:
        """One number stays one number. Anything else becomes an array over all nodes or lines that have the name."""
        if not values:
            raise InputError("name the parameters to differentiate by, as in objective(damping=network.damping).")
        parameters = {}
        for key, given in values.items():
            if key.removesuffix(SCALE) in ON_LINES and isinstance(self._network, GridNetwork):
                raise InputError(f"the {key} of a grid follows from its branches. Use power, inertia or damping.")
            known = editor_of(self._network).named(key)
            own = key in (*ON_NODES, *ON_LINES)
            whole = getattr(self._network.replace(**{key: given}), key) if own else known.with_values(key, given)
            one = np.ndim(given) == 0 and not isinstance(given, Mapping) and given is not None
            parameters[key] = np.array(whole.flat[0]) if one else whole
        return parameters

    def _program(self, system: System, implicit: bool, forward: bool) -> Callable[..., Any]:
        import jax

        if (key := (system.equations.identity, implicit, forward)) not in self._programs:
            program = partial(_value_and_gradient, self._measure, system, self._times, self._tolerance)
            self._programs[key] = jax.jit(partial(program, implicit=implicit, forward=forward))
        return self._programs[key]

    @staticmethod
    def _run(program: Callable[..., Any], arguments: tuple[Any, ...], shift: float) -> tuple[Floats, dict[str, Floats]]:
        gradient, (value, succeeded) = program(shift, *arguments)
        if not succeeded:
            raise SolverError("the solver gave up, so there is no gradient. Try looser tolerances or a shorter run.")
        return np.array(value), {key: np.array(array) for key, array in gradient.items()}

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


def _without_inertia(system: System, parameters: dict[str, Floats]) -> dict[str, Bools]:
    """The least inertia would give a node of first order a state of its own, so there is no derivative."""
    if "inertia" not in parameters:
        return {}
    lacking = ~system.has_frequency & ~system.fixed
    return {"inertia": lacking if parameters["inertia"].ndim else np.array(lacking.any())}


def _direction(parameters: dict[str, Floats], lacking: dict[str, Bools]) -> dict[str, Floats]:
    """A generic change of all the parameters, each by about its own size."""
    numbers, direction = iter(generic_vector(sum(own.size for own in parameters.values()))), {}
    for key, own in parameters.items():
        generic = np.fromiter(numbers, float, own.size).reshape(own.shape)
        size = np.where(own == 0, (np.abs(own).mean() or 1.0) * (key != "inertia"), np.abs(own))
        direction[key] = np.where(lacking.get(key, False), 0.0, size * (generic + np.sign(generic)) / 2)
    return direction


def _check(
    value: Floats,
    gradient: dict[str, Floats],
    direction: dict[str, Floats],
    run: Callable[[float], tuple[Floats, dict[str, Floats]]],
) -> None:
    """A switch that makes the rates jump adds to the true derivative, and no error control would see that."""
    slope = sum(np.tensordot(gradient[key], along, along.ndim) for key, along in direction.items())
    difference = (run(_CHECK_STEP)[0] - run(-_CHECK_STEP)[0]) / (2 * _CHECK_STEP)
    error, size = np.abs(slope - difference).max(), np.abs(difference).max()
    if not error <= _CHECK_ERROR * size + 1e-3 * np.abs(value).max() + 1e-8:
        warn(
            f"The gradient is in doubt: along one direction it is off by {error:.2g} from a difference of {size:.2g}. "
            "The rates or the measure may jump, a state may start on a limit, or the run may be chaotic."
        )


def _value_and_gradient(
    measure: Callable[[Trajectory], Array],
    system: System,
    times: Floats,
    tolerance: float,
    shift: float,
    direction: dict[str, Array],
    slopes: Direct | Differenced,
    inputs: Inputs,
    stages: StageArrays,
    *,
    implicit: bool,
    forward: bool,
) -> tuple[dict[str, Array], tuple[Array, Array]]:
    """At the parameters that lie `shift` along the `direction`."""
    import jax
    import jax.numpy as jnp

    here, further = ({key: by * along for key, along in direction.items()} for by in (shift, shift + SHIFT))
    shifted = slopes.moved(system, inputs, further)

    def value(changes: dict[str, Array]) -> tuple[Array, tuple[Array, Array]]:
        moved = slopes.moved(system, inputs, changes)
        theta, frequency, succeeded = trace(
            system, moved, shifted, stages, times, tolerance, implicit=implicit, forward=forward
        )
        result = measure(Trajectory(jnp.asarray(times), theta, frequency))
        return result, (result, succeeded)

    return (jax.jacfwd if forward else jax.jacrev)(value, has_aux=True)(here)
