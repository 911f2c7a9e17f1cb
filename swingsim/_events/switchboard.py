"""What events do to a network. A grid has a switchboard of its own, which knows its buses and branches."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from swingsim._base.arrays import Bools, Complexes, Floats, Ints
from swingsim._base.errors import InputError
from swingsim._events.disturbances import Disturbances
from swingsim._events.events import (
    BusFault,
    Event,
    Fault,
    GeneratorTrip,
    Kick,
    LineEvent,
    LineFault,
    LoadEvent,
    PowerEvent,
    VoltageStep,
    faulted_end,
)
from swingsim._events.relay import Relay, Relays
from swingsim._events.triggers import Protection
from swingsim._network.network import Network, groups_of, part_of, topology_of
from swingsim._network.parameters import Parameters
from swingsim._systems.system import System
from swingsim._systems.systems import system_of

Readings = dict[str, Floats]


class Change(Protocol):
    """A JAX pytree that turns the parameters of the intact system into those after some events."""

    def applied_to(self, intact: Any) -> Any: ...


class NetworkChange(NamedTuple):
    """A factor on each of a network's own values, and a term to add.

    So the change follows a `Network.replace`, and JAX can differentiate through it.
    """

    coupling_factor: Floats | float = 1.0
    coupling_term: Floats | float = 0.0
    frustration_term: Floats | float = 0.0
    power_factor: Floats | float = 1.0
    power_term: Floats | float = 0.0
    inertia_factor: Floats | float = 1.0
    damping_factor: Floats | float = 1.0

    def applied_to(self, intact: Parameters) -> Parameters:
        return intact._replace(
            coupling=intact.coupling * self.coupling_factor + self.coupling_term,
            frustration=intact.frustration + self.frustration_term,
            power=intact.power * self.power_factor + self.power_term,
            inertia=intact.inertia * self.inertia_factor,
            damping=intact.damping * self.damping_factor,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Condition:
    """A network as the events have left it."""

    closed: Bools  # (line,)
    in_service: Bools  # (node,)
    island: Ints  # (node,)
    change: Change
    faulted: bool = False
    # (bus,) The load that was shed or cut off from all generation, and the rest, in per unit.
    load_lost: Floats | float = 0.0
    load_served: Floats | float = 0.0
    supplying: Bools | bool = True  # (node,) of a grid: those whose island has some load left
    # What a result records of states (time, state) of the changed system. A grid's are those of its real branches.
    meters: Callable[[System, Floats], Readings] = lambda system, state: line_readings(system.flows(state))
    warnings: tuple[str, ...] = ()


def line_readings(flows: Floats) -> Readings:
    forth, back = np.split(flows, 2, axis=-1)
    return {"flow": forth, "flow_back": back, "losses": flows.sum(axis=-1)}


class Switchboard:
    """Finds the place of each event in a network, and the network's condition after them."""

    # The nodes that are a grid's machines. Where there are none, synchronism is judged on the lines.
    machines: Bools | None = None
    # Whether loops of lines are real ones, so that the winding cell says something of the state.
    has_real_loops = True
    # What a result must say of the model, and what more it must say after a fault.
    notes: tuple[str, ...] = ()
    fault_notes: tuple[str, ...] = ()
    # Those that belong to the model, and act in every run.
    relays: tuple[Relay, ...] = ()

    def __init__(self, network: Network) -> None:
        self.network, self.system = network, system_of(network)
        self._recent: dict[Disturbances, Condition] = {}
        self.relays_by_triggers: dict[tuple[Protection, ...], Relays] = {}

    def locate(self, event: Event) -> int:
        """The line, bus or node that an event acts on. Raises `InputError` where it cannot act."""
        if isinstance(event, Fault):
            self._check_fault(event)
        if isinstance(event, LineEvent):
            return self._find_line(event)
        if isinstance(event, BusFault | LoadEvent):
            return self._find_bus(event)
        if isinstance(event, GeneratorTrip):
            return self._find_generator(event)
        if isinstance(event, VoltageStep):
            return self._find_regulator(event)
        assert isinstance(event, PowerEvent | Kick)
        node = self._find_node(event.node)
        if self.network.fixed[node]:
            raise InputError(f'node "{event.node}" is fixed, so nothing can move it.')
        if isinstance(event, Kick) and event.frequency and not self.system.has_frequency[node]:
            raise InputError(f'node "{event.node}" has no inertia, so only its theta can be kicked.')
        return node

    def condition(self, disturbances: Disturbances) -> Condition:
        """The last few are remembered, since a study of many faults keeps returning to the same ones."""
        recent = self._recent.copy()
        faulted = bool(disturbances.faults or disturbances.inner_faults)
        condition = recent.pop(disturbances, None) or replace(self._condition(disturbances), faulted=faulted)
        self._recent = dict([*recent.items(), (disturbances, condition)][-4:])
        return condition

    def system_in(self, condition: Condition) -> System:
        return self.system.under(condition.change.applied_to(self.system.parameters))

    def island(self, condition: Condition, inside: Bools) -> System | None:
        """The nodes `inside` as a system of their own, whose states keep their order. None if they fall apart."""
        try:
            return system_of(part_of(self.network, self.system_in(condition).parameters, inside))
        except InputError:
            return None

    def cell_angles(self, state: Floats, condition: Condition | None = None) -> Floats:
        """The angles whose winding says something of a state, by default in the intact network."""
        return state[self.system.layout.theta] - self.system.shift

    def loop_wiring(self, condition: Condition) -> tuple[Network, Bools] | None:
        """The network whose nodes have those angles, and its lines that close loops. None if there is no such."""
        return self.network, condition.closed

    def buses(self) -> list[str]:
        """Every place where a fault can be."""
        return list(self.network.nodes)

    def node_of(self, name: str) -> int:
        return self._find_node(name)

    def bus_of(self, name: str) -> int:
        return self._find_bus(BusFault(name, time=0.0, duration=1.0))

    def bus_name(self, place: int) -> str:
        return self.network.nodes[place]

    def transformers(self) -> Bools:
        """Which of the `branches` can have a fault only at an end."""
        return np.zeros(len(self.network.coupling), bool)

    def branches(self) -> list[tuple[str, str, str]]:
        """The ends and the circuit of everything that can trip."""
        return [(*ends, circuit) for ends, circuit in zip(self.network.lines, self.network.circuit, strict=True)]

    def line_names(self) -> list[tuple[str, str, str | None]]:
        """The `branches`, of which only those that have a parallel one name their circuit."""
        branches = self.branches()
        count = Counter(frozenset(branch[:2]) for branch in branches)
        return [(start, end, own if count[frozenset((start, end))] > 1 else None) for start, end, own in branches]

    def ratings(self) -> Floats:
        """The limit of each of the `branches`: on its current in a grid, and else on its flow."""
        return np.maximum(np.abs(self.network.coupling), np.abs(self.network.coupling_back))

    def loads(self) -> dict[str, complex]:
        """What each bus with load draws at the start: in MVA on a grid, and else in per unit."""
        network = self.network
        return {network.nodes[k]: -network.power[k] for k in np.flatnonzero((network.power < 0) & ~network.fixed)}

    def generators(self) -> list[str]:
        """Those that can trip."""
        among = self.network.power > 0 if self.machines is None else self.machines
        return [self.network.nodes[node] for node in np.flatnonzero(among & ~self.network.fixed)]

    def labels(self) -> dict[str, tuple[str, list[str], str]]:
        """The dimension, the names and the meaning of what the meters of a grid read, beyond nodes and lines."""
        return {}

    def _check_fault(self, fault: Fault) -> None:
        for key in ("reactance", "resistance"):
            if getattr(fault, key):
                raise InputError(f"only a grid has voltages for a fault {key} to act on. Leave out {key}.")
        if isinstance(fault, LineFault) and faulted_end(fault) is None:
            raise InputError("only a grid has voltages along a line. Put the fault at an end: position 0 or 1.")

    def _find_node(self, name: object) -> int:
        return topology_of(self.network).find_node(name)

    def _find_line(self, event: LineEvent) -> int:
        return topology_of(self.network).find_line(event.from_node, event.to_node, event.circuit)

    def _find_bus(self, event: BusFault | LoadEvent) -> int:
        if isinstance(event, LoadEvent):
            other = event.kind.replace("load", "power")
            raise InputError(f"only a grid has loads in MW. Use a {other} with negative power.")
        return self._find_node(event.bus)

    def _find_generator(self, event: GeneratorTrip) -> int:
        node = self._find_node(event.node)
        if self.network.fixed[node] or self.network.power[node] <= 0:
            raise InputError(f'node "{event.node}" is no generator: that is a free node with positive power.')
        return node

    def _find_regulator(self, event: VoltageStep) -> int:
        raise InputError("only the detailed model of a grid has voltage regulators.")

    def _condition(self, disturbances: Disturbances) -> Condition:
        network, topology = self.network, topology_of(self.network)
        size = len(network.nodes)
        closed, running = all_but(disturbances.opened, len(network.coupling)), all_but(disturbances.stopped, size)
        sound = all_but(frozenset(bus for bus, _ in disturbances.faults), size)
        keeps_inertia = (network.damping == 0) | bool(groups_of(network))
        island = topology.parts(network.fixed, closed) if disturbances.opened else np.zeros(size, np.int64)
        power = running * (network.power + (change := by_place(disturbances.power, size).real))
        before, load = np.maximum([-network.power, -power], 0) * ~network.fixed
        wanted = np.maximum(before, by_place(disturbances.shed_power, size).real - power) * ~network.fixed
        supplied = np.isin(island, island[(power > 0) | network.fixed])
        # A network that never had a generator, such as oscillators that all turn backwards, has no load to lose.
        supplied |= not (network.fixed | (network.power > 0)).any()
        return Condition(
            closed=closed,
            in_service=np.ones(size, bool),
            island=island,
            load_lost=np.maximum(wanted, load) - load * supplied,
            load_served=load * supplied,
            change=NetworkChange(
                coupling_factor=np.tile(closed & sound[topology.start] & sound[topology.end], 2).astype(float),
                power_factor=running.astype(float),
                power_term=running * change,
                inertia_factor=(running | keeps_inertia).astype(float),
            ),
        )


def all_but(places: frozenset[int], size: int) -> Bools:
    mask = np.ones(size, bool)
    mask[list(places)] = False
    return mask


def by_place(amounts: tuple[tuple[int, complex], ...], size: int) -> Complexes:
    total = np.zeros(size, complex)
    for place, amount in amounts:
        total[place] += amount
    return total
