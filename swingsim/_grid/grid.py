"""The public face of a grid case: its islands, and the dynamic models that can be made of it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

import swingsim._grid.dynamics.parameters  # noqa: F401  (it registers the editor of a GridNetwork)
from swingsim._grid.case.case import Case
from swingsim._grid.case.islands import island, islands
from swingsim._grid.dynamics.classical import classical
from swingsim._grid.dynamics.model import GridNetwork
from swingsim._grid.dynamics.structure_preserving import structure_preserving
from swingsim._grid.edits import ByName, Edits, Names, edited
from swingsim._network.node_groups import NodeModels

if TYPE_CHECKING:
    import xarray as xr


class Grid(Case):
    """An AC power grid, as `read_grid` returns it. It is immutable and can be pickled.

    Each table has one read-only numpy array per column, in per unit on `base_mva` and in radians, and keeps the
    elements that are out of service. ``pandas.DataFrame(dict(grid.branches.items()))`` shows one.

    Attributes:
        buses, branches, generators, loads, shunts: The tables.
        base_mva: The system base.
        base_hz: The nominal frequency.
        name: The name of the file.
        notes: What was ignored or assumed in reading the network, one sentence each.
        machine_notes: The same for what bears only on the dynamics, such as exciters and governors.
        records: Every record of the DYR file, as text, with its line. An island keeps those of the whole grid.
    """

    def islands(self) -> dict[str, tuple[str, ...]]:
        """The buses of each energized island, the largest first. An island is named after its slack bus."""
        return islands(self)

    def island(self, bus: str | int) -> Self:
        """The grid of the island that holds `bus`, or of the ``"largest"``."""
        return island(self, bus)

    def edit(
        self,
        *,
        outages: Names = (),
        load_scale: float | ByName | None = None,
        load_mw: ByName | None = None,
        generation_scale: float | ByName | None = None,
        generation_mw: ByName | None = None,
        transfer_mw: float | None = None,
        transfer_from: Names = (),
        transfer_to: Names = (),
        grid_following: float | ByName | None = None,
        grid_forming: float | ByName | None = None,
    ) -> Self:
        """The grid at another operating point, with its power flow solved again. The slack takes up any imbalance.

        A name is a bus, ``"BUS:ID"`` for one generator or load, or a group such as ``"area 2"``, ``"zone 5"`` or
        ``"owner 1"``. Generators share a change in proportion to their outputs, as far as their limits allow, and
        loads keep their power factors. The edits apply in this order.

        Args:
            outages: What to take out of service: buses, groups of buses, generators, branches as ``"7-8"`` or
                ``"7-8:CIRCUIT"``, and loads as ``"load 7"`` or ``"load area 2"``.
            load_scale: A factor on all loads, or one for each name.
            load_mw: The new total under each name, at nominal voltage.
            generation_scale: A factor on the active output of all generators, or one for each name.
            generation_mw: The new total under each name.
            transfer_mw: How much more the generators `transfer_from` give, and how much less those `transfer_to`.
            transfer_from: One name or several.
            transfer_to: The same.
            grid_following: The share of all machines, or of those under each name, that typical grid-following
                inverter plants replace. The machine ``BUS:ID`` shrinks, and the plant is called ``BUS:GFLID``.
            grid_forming: The same for grid-forming plants, which are called ``BUS:GFMID``.
        """
        edits = Edits(
            outages, load_scale, load_mw, generation_scale, generation_mw, transfer_mw, transfer_from, transfer_to
        )
        if grid_following is None and grid_forming is None:
            return edited(self, edits)
        from swingsim._grid.dynamics.inverters import with_inverters

        return with_inverters(edited(self, edits), grid_following, grid_forming)

    def classical(self, *, power_flow: "xr.Dataset | None" = None) -> GridNetwork:
        """The classical model: one node per machine, named ``BUS:ID``, with every bus reduced away.

        Loads become admittances. The grid must be one island, and the model rests at its power flow.

        Args:
            power_flow: A result of `power_flow` for this grid, such as one with a loop flow, to rest at instead.
        """
        return classical(self, power_flow=power_flow)

    def structure_preserving(self, *, power_flow: "xr.Dataset | None" = None, load_damping: float = 1.0) -> GridNetwork:
        """The structure-preserving model: a first-order node per bus, and a node with inertia per machine.

        Voltage magnitudes are held at the power flow, at which the model rests. The grid must be one island.

        Args:
            power_flow: A result of `power_flow` for this grid, such as one with a loop flow, to rest at instead.
            load_damping: The percent by which a load grows for one percent of frequency.
        """
        return structure_preserving(self, power_flow=power_flow, load_damping=load_damping)

    def detailed(
        self,
        *,
        power_flow: "xr.Dataset | None" = None,
        active_load: Mapping[str, float] | None = None,
        reactive_load: Mapping[str, float] | None = None,
        node_model: NodeModels | None = None,
        relays: bool = True,
    ) -> GridNetwork:
        """The detailed model: the machines, exciters, governors, stabilizers and inverters of the DYR file.

        There is a node for each machine, inverter plant or compensator, named ``BUS:ID``, and one for each motor. The
        network is algebraic, so voltages sag. The grid must be one island, and the model rests at its power flow.
        Its `notes` name each record that it lacks.

        Args:
            power_flow: A result of `power_flow` for this grid, such as one with a loop flow, to rest at instead.
            active_load: The shares of constant ``impedance``, ``current`` and ``power`` in the loads' active power,
                such as ``{"impedance": 0.6, "power": 0.4}``. By default the file's IEELAL, or else all impedance.
            reactive_load: The same for their reactive power.
            node_model: A `NodeModel` for some generators, by their names, to take the place of their records.
            relays: Whether the relays of the DYR file act in transients.
        """
        from swingsim._grid.dynamics.detailed import detailed

        return detailed(self, power_flow, active_load, reactive_load, node_model, relays)
