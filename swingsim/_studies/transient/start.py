"""Where a run starts."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.arguments import number
from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, suggestion
from swingsim._events.events import Event, GeneratorTrip, Kick, LoadEvent
from swingsim._events.records import require_events
from swingsim._events.schedule import Schedule, resolution
from swingsim._events.timers import Pickup
from swingsim._events.triggers import Protection
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._network.network import Network, topology_of
from swingsim._network.values import per_node
from swingsim._results.dataset.attributes import require_result, settings_of
from swingsim._results.dataset.sweep import one_network
from swingsim._results.dataset.variables import stored_states
from swingsim._studies.given_states import admissible
from swingsim._studies.transient.sequence import past_events, pickups_before
from swingsim._systems.layout import StateLayout
from swingsim._systems.systems import system_of

_KEYS = ("winding", "theta", "frequency", "time", "pickups")


class Start(NamedTuple):
    """A state vector, its time, the events that led to it, and the value of ``initial`` that gives it again."""

    state: Floats
    time: float = 0.0
    events: tuple[Event | Protection, ...] = ()
    setting: Any = None
    warnings: tuple[str, ...] = ()
    continues: bool = False
    cell: Floats | None = None  # the `cell_angles` of the winding cell that counts as the first
    steady: bool = False  # whether it is an operating point that the study found
    pickups: tuple[Pickup, ...] = ()  # what the relays remember of an earlier run


def starting_point(network: Network, initial: object, seed: int = 0) -> Start:
    if isinstance(initial, str) and initial == "random":
        return _from_mapping(network, {"theta": "random"}, seed)._replace(setting="random")
    if isinstance(initial, np.ndarray | list | tuple | float | int | xr.DataArray | pd.Series):
        if np.ndim(initial) and np.shape(initial) != (len(network.nodes),):
            raise InputError(
                f"initial must hold an angle for each of the {len(network.nodes):,} nodes, but has shape "
                f'{np.shape(initial)}. Give frequencies too as {{"theta": ..., "frequency": ...}}, and a winding '
                f'vector as {{"winding": ...}}.'
            )
        initial = {"theta": initial}
    if initial is None:
        try:
            return steady_start(network)
        except InputError as error:
            raise InputError(
                f'{error} To run without a steady state, give the starting angles as initial, or "random".'
            ) from None
    if isinstance(initial, Mapping) and not isinstance(initial, xr.Dataset):
        return _from_mapping(network, initial, seed)
    if isinstance(initial, str | os.PathLike) and Path(initial).suffix.lower() in (".nc", ".zarr"):
        from swingsim._results.storage.files import load

        initial = load(initial)
    if isinstance(initial, xr.Dataset):
        return _continued(network, initial)
    if isinstance(initial, str | os.PathLike) or hasattr(initial, "columns"):
        from swingsim._io.state_table import read_states

        theta, frequency = read_states(initial, network)
        if len(theta) != 1:
            raise InputError(f"initial: a run starts from one state, and the table holds {len(theta):,}.")
        return _given(network, theta[0], frequency[0])
    raise InputError(
        'initial must be {"winding": [...]}, {"theta": [...], "frequency": [...]}, an array of angles, "random", a '
        f"table of one state, or an earlier run, not a {type(initial).__name__}."
    )


def steady_start(network: Network, winding: Any = None) -> Start:
    from swingsim._equilibria.operating import operating_state

    if not (network.coupling.any() or network.coupling_back.any()):
        raise InputError("a network with no coupling has no steady state to start from.")
    locked = operating_state(network, winding)
    state = _given(network, locked.theta, np.full(len(locked.theta), locked.sync_frequency), locked.others).state
    return Start(state, setting=None if winding is None else {"winding": network.winding(locked.theta)}, steady=True)


def _from_mapping(network: Network, initial: Mapping[str, Any], seed: int) -> Start:
    layout = system_of(network).layout
    for key in initial.keys() - set(known := (*_KEYS, *layout.variables)):
        raise InputError(f'initial has no key "{key}".{suggestion(str(key), known)}')
    if "winding" in initial:
        if len(initial) > 1:
            raise InputError("initial takes a winding or else theta and frequency. A Kick disturbs a steady state.")
        return steady_start(network, initial["winding"])
    if "theta" not in initial:
        raise InputError("initial needs theta or winding. To disturb the steady state, use a Kick.")
    index = topology_of(network).index
    if isinstance(initial["theta"], str) and initial["theta"] == "random":
        # A stream of its own, so that the angles do not follow frequencies that the user drew with the same seed.
        angles = np.random.default_rng([seed, 1]).uniform(-np.pi, np.pi, len(index))
        initial = {**initial, "theta": np.where(network.fixed, network.theta, angles)}
    theta = per_node("initial theta", initial["theta"], index, network.theta)
    if np.ndim(initial["theta"]) == 0 and not isinstance(initial["theta"], Mapping):
        theta = np.where(network.fixed, network.theta, theta)
    defaults = {"frequency": 0.0} | {
        name: np.nan_to_num(row) for name, row in layout.by_node(layout.default[layout.others]).items()
    }
    values = {
        name: per_node(f"initial {name}", initial[name], index, defaults[name]) for name in defaults if name in initial
    }
    start = _given(network, theta, values.pop("frequency", np.zeros_like(theta)), layout.gather(values))
    if "time" not in initial:
        return start
    time = number("initial time", initial["time"], at_least=0)
    try:
        pickups = tuple((int(relay), float(since)) for relay, since in initial.get("pickups", ()))
    except (TypeError, ValueError):
        raise InputError("initial pickups must be as the settings of a continued run give them.") from None
    return _resumed(start, time, pickups)


def _resumed(start: Start, time: float, pickups: tuple[Pickup, ...]) -> Start:
    setting = start.setting | {"time": time} | ({"pickups": pickups} if pickups else {})
    return start._replace(time=time, setting=setting, pickups=pickups)


def _given(network: Network, theta: Floats, frequency: Floats, others: Floats | None = None) -> Start:
    layout = system_of(network).layout
    state, warnings = admissible(network, layout.join(theta, frequency, others))
    return Start(state, setting=initial_of(layout, state), warnings=warnings)


def initial_of(layout: StateLayout, state: Floats) -> dict[str, Floats]:
    """The value of ``initial`` that starts a run from a state vector."""
    others = {name: np.nan_to_num(values) for name, values in layout.by_node(state[layout.others]).items()}
    return {"theta": state[layout.theta], "frequency": state[layout.frequency], **others}


def _others(network: Network, result: xr.Dataset) -> Floats:
    """The other states that a result holds, of those that this network has."""
    layout, stored = system_of(network).layout, stored_states(result)
    others = layout.gather({name: array.values for name, array in stored.items() if name in layout.variables})
    return np.where(np.isnan(others), layout.default[layout.others], others)


def _continued(network: Network, earlier: xr.Dataset) -> Start:
    """The end of an earlier run, or the one state that was selected from a steady study."""
    earlier = one_network(require_result(earlier))
    if tuple(earlier["node"].values.tolist()) != network.nodes:
        raise InputError("initial is a result for another network: its nodes differ.")
    dims = set(earlier["theta"].dims) - {"node"} if "theta" in earlier else {"?"}
    if earlier.attrs["study"] != "transient" and not dims and "sync_frequency" in earlier:
        return _given(
            network,
            earlier["theta"].values,
            np.full(len(network.nodes), float(earlier["sync_frequency"])),
            _others(network, earlier),
        )
    if earlier.attrs["study"] != "transient" or dims - {"time"}:
        raise InputError("initial must be one run or one state. Select it first, as in result.isel(state=0).")
    last = earlier.isel(time=-1) if dims else earlier
    time, settings = float(last["time"]), settings_of(earlier)
    if "events" not in settings or "t_end" not in settings:
        raise InputError("initial is part of a sweep whose runs differ in their events, so it cannot be continued.")
    # A stored state is the one after the events of its instant, except at the end, where none take place.
    margin = resolution(settings["t_end"])
    given = (e for e in require_events(settings["events"]) if not isinstance(e, Event) or e.time < time + margin)
    events = [event for event in past_events(earlier) if event.time < time + margin]
    state = np.stack([last["theta"].values, last["frequency"].values])
    for kick in (event for event in events if isinstance(event, Kick) and event.time > time - margin):
        # The new run begins with this kick again.
        state[:, switchboard_of(network).locate(kick)] -= kick.theta, kick.frequency
    start = _given(network, state[0], state[1], _others(network, last))
    warnings = start.warnings
    if float(earlier["separation_time"]) <= time:
        when = float(earlier["separation_time"])
        warnings += (f"The verdict covers the time after {time:g} only. The earlier run slipped at time {when:.4g}.",)
    # An open line turns freely. What its reclosing leaves behind shows against the cell from before it opened.
    opened = sum((e.kind in ("line-trip", "line-fault")) - (e.kind == "line-reclose") for e in events)
    before = earlier.isel(time=0) if opened and dims else last
    lasting = [e for e in events if isinstance(e, GeneratorTrip | LoadEvent) and e.time <= float(before["time"])]
    then = system_of(network).layout.join(before["theta"].values, before["frequency"].values, _others(network, before))
    cell = _cell_of(network, then if opened and dims else start.state, lasting, float(before["time"]))
    start = start._replace(events=tuple(given), warnings=warnings, continues=True, cell=cell)
    return _resumed(start, time, pickups_before(earlier, time + margin))


def _cell_of(network: Network, state: Floats, events: Sequence[Event], time: float) -> Floats:
    """The angles that give a state its winding cell, with all lines closed."""
    board = switchboard_of(network)
    if board.has_real_loops:
        return board.cell_angles(state)
    return board.cell_angles(state, next(Schedule(board, events, time, time + 1).stages()).conditions[0])
