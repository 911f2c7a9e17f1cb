"""The noise that users ask for, in `simulate` and in `escape_time`."""

from collections.abc import Mapping

import numpy as np

from swingsim._base.arguments import number
from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError
from swingsim._base.limits import require_at_most
from swingsim._events.disturbances import Disturbances
from swingsim._events.events import LoadStep, Name, PowerStep
from swingsim._events.schedule import Schedule
from swingsim._events.switchboard import Switchboard
from swingsim._grid.dynamics.circuit import consumption
from swingsim._grid.dynamics.switchboard import GridSwitchboard
from swingsim._integrate.noisy import Noise
from swingsim._integrate.solver import Solver, tolerances
from swingsim._integrate.stochastic.forcing import Forcing
from swingsim._network.network import topology_of
from swingsim._network.values import NodeValues, per_node

# One strength for all, or strengths by name.
Strength = float | Mapping[Name, float]

_TOLERANCE = 1e-3
_MAX_STEPS = 10**9
_PROBE = 1e-5  # the change of a load whose effect is measured, in per unit


def forcing_of(
    board: Switchboard,
    state: Floats,
    noise: NodeValues,
    load_noise: Strength,
    plant_noise: Strength,
    correlation_time: float | None,
) -> Forcing | None:
    """The checked noise, or None if it moves nothing. A load acts on the rates as a small change does in `state`."""
    strength = per_node("noise", noise, topology_of(board.network).index, 0.0)
    if (strength < 0).any():
        raise InputError(f"noise must be 0 or more, not {strength.min():g}.")
    memory = 0.0 if correlation_time is None else number("correlation_time", correlation_time, at_least=0)
    loads, plants = _in_mw(board, "load_noise", load_noise), _in_mw(board, "plant_noise", plant_noise)
    load_gain, strength = np.zeros((len(state), len(loads))), strength.copy()
    if isinstance(board, GridSwitchboard):
        base = board.grid.base_mva
        for node, mw in plants.items():
            strength[node] = np.hypot(strength[node], mw / base)
        for column, (bus, mw) in enumerate(loads.items()):
            changed = board.system_in(board.condition(Disturbances(load=((bus, _PROBE * base),))))
            load_gain[:, column] = (changed.rates(state) - board.system.rates(state)) * mw / (_PROBE * base)
    acts = strength[~board.network.fixed].any() or load_gain.any()
    return Forcing(strength, load_gain, memory) if acts else None


def _in_mw(board: Switchboard, argument: str, given: object) -> dict[int, float]:
    """The strengths that are not zero, by the bus of a load or the node of a plant."""
    if not isinstance(given, Mapping) and not number(argument, given, at_least=0):
        return {}
    if not isinstance(board, GridSwitchboard):
        raise InputError(f"only a grid has loads and plants in MW. Use noise in place of {argument}.")
    loads = argument == "load_noise"
    if not isinstance(given, Mapping):
        buses, nodes = board.grid.buses.name, np.array(board.network.nodes)
        plants = board.machines & ~board.network.fixed
        names = buses[consumption(board.origin.point).real > 0] if loads else nodes[plants]
        given = dict.fromkeys(names.tolist(), given)
    strengths = {}
    for name, mw in given.items():
        try:
            place = board.locate(LoadStep(name, time=0, mw=1) if loads else PowerStep(name, time=0, power=1))
        except InputError as error:
            raise InputError(f"{argument}: {error}") from None
        strengths[place] = number(f'{argument} at "{name}"', mw, at_least=0)
    return {place: strengths[place] for place in sorted(strengths) if strengths[place]}


def noise_settings(load_noise: object, plant_noise: object, correlation_time: float | None) -> dict[str, object]:
    in_mw = {"load_noise": as_setting(load_noise), "plant_noise": as_setting(plant_noise)}
    return in_mw | {"correlation_time": correlation_time}


def as_setting(strength: object) -> object:
    """A strength, or a list of them, as the settings of a result hold it."""
    if hasattr(strength, "items"):
        return {str(name): value for name, value in strength.items()}
    if isinstance(strength, np.ndarray):
        return strength.tolist()
    return [as_setting(one) for one in strength] if isinstance(strength, list | tuple | range) else strength


def path_noise(forcing: Forcing, schedule: Schedule, times: Floats, solver: Solver, seed: int) -> Noise:
    """The steps of one run have one size: a share of the fastest time scale, such that they land on the `times`."""
    if solver.method == "implicit":
        raise InputError('a run with noise takes explicit steps, so leave out method = "implicit".')
    rate = max(system.scales.fastest_rate for stage in schedule.stages() for system in stage.systems)
    dt = times[1] - times[0]
    step = dt / np.ceil(dt * rate / min(tolerances(solver, _TOLERANCE)) ** (1 / 3))
    remedy = f"The fastest node has a time scale of {1 / rate:.2g}. Lower t_end, or give it more damping or inertia."
    require_at_most((times[-1] - times[0]) / step, _MAX_STEPS, "steps under noise", remedy)
    return Noise(forcing, seed, float(times[0]), float(step))
