"""The buses and branches of a pandapower network, from its own conversion to a MATPOWER case."""

import copy
from typing import Any, NamedTuple

import numpy as np
import pandapower
from pandapower.converter.pypower import to_ppc
from pandapower.pypower import idx_brch, idx_bus

from swingsim._base.arrays import Ints
from swingsim._grid.case.checks import note_on
from swingsim._grid.case.tables import Branches, Buses
from swingsim._io.grid_parts import group_names, rating_of
from swingsim._io.other_tools import with_end_admittances, with_separate_circuits
from swingsim._io.pandapower.injections import INJECTIONS
from swingsim._network.values import node_name

CONVERSION_OPTIONS = ("trafo_model", "switch_rx_ratio", "calculate_voltage_angles")


class Conversion(NamedTuple):
    """The passive part of a network as a MATPOWER case, and where the network's elements are in it."""

    ppc: dict[str, Any]
    row_of: Ints  # the bus row of each of the network's buses, or −1
    stars: Ints  # the bus rows of the star points
    wards: Ints  # the bus row behind each extended ward
    parallel: Ints  # the number of circuits in each branch

    def named_rows(self) -> tuple[Ints, Ints]:
        """The bus rows that stand for buses of the network, and the place in ``net.bus`` of the first at each."""
        rows, first = np.unique(self.row_of, return_index=True)
        return rows[rows >= 0], first[rows >= 0]


def converted(net: pandapower.pandapowerNet) -> Conversion:
    passive = copy.deepcopy(net)
    for table in INJECTIONS:
        passive[table] = passive[table].iloc[:0]
    for table in ("line", "trafo", "trafo3w"):
        passive[table]["max_loading_percent"] = 100.0  # without which the conversion gives no ratings
    options = {key: value for key, value in net.user_pf_options.items() if key in CONVERSION_OPTIONS}
    ppc = to_ppc(passive, init="flat", mode="pf", **options)
    # The case has no bus numbers. This is where pandapower's manual says to find them ("Internal Datastructure").
    lookups, kept = passive["_pd2ppc_lookups"], ppc["internal"]["branch_is"]
    rows = lookups["bus"][net.bus.index.to_numpy()]
    stars, wards = (lookups["bus"][lookups["aux"].get(table, [])] for table in ("trafo3w", "xward"))
    parallel = np.ones(len(kept), np.int64)
    for table in {"line", "trafo"} & lookups["branch"].keys():
        parallel[slice(*lookups["branch"][table])] = net[table].parallel
    return Conversion(ppc, np.where(rows < len(ppc["bus"]), rows, -1), stars, wards, parallel[kept])


def passive_buses(net: pandapower.pandapowerNet, found: Conversion) -> tuple[Buses, list[str]]:
    """The buses, each "slack" or "pq", with notes on those that were merged or left out."""
    bus, row_of, (rows, first) = found.ppc["bus"], found.row_of, found.named_rows()
    given = net.bus.name.astype(object).where(net.bus.name.notna(), "").map(node_name).to_numpy(str)
    named = all(given) and len(set(given)) == len(given)
    own = given if named else net.bus.index.to_numpy(str)
    star = np.isin(np.arange(len(bus)), found.stars)
    name = np.array([f"{'star' if is_star else 'auxiliary'} {row}" for row, is_star in enumerate(star)], object)
    label, zone, merged = np.full((3, len(bus)), "", object)
    name[rows], label[rows], zone[rows] = own[first], "" if named else given[first], group_names(net.bus.zone)[first]
    fused = np.setdiff1d(np.flatnonzero(row_of >= 0), first)
    for place in fused:
        merged[row_of[place]] += f"{own[place]}\n"
    unreached = own[(row_of < 0) & net.bus.in_service.to_numpy()]
    mergers = (f"{own[place]} into {name[row_of[place]]}" for place in fused)
    notes = [
        *note_on("Left out {} that no slack reaches", "bus", unreached, "buses"),
        *note_on("Merged {} into another across closed switches", "bus", mergers, "buses"),
    ]
    if not named and any(given):
        notes.append("The buses go by their index in net.bus, since their names are not all there and distinct.")
    buses = Buses(
        name=name.astype(str),
        kind=np.where(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF, "slack", "pq"),
        voltage=bus[:, idx_bus.VM],
        theta=np.radians(bus[:, idx_bus.VA]),
        base_kv=bus[:, idx_bus.BASE_KV],
        label=label.astype(str),
        star=star,
        zone=zone.astype(str),
        merged=merged.astype(str),
    )
    return buses, notes


def passive_branches(found: Conversion, base_mva: float) -> Branches:
    """The branches that are in service, with one row for each circuit."""
    ppc = found.ppc
    columns = ppc["branch"].real.T
    # These three are there only where they are not 0.
    g, g_more, b_more = (np.real(ppc.get(f"branch_{key}", 0.0)) for key in ("g", "g_asym", "b_asym"))
    branches = Branches(
        from_bus=columns[idx_brch.F_BUS],
        to_bus=columns[idx_brch.T_BUS],
        impedance=columns[idx_brch.BR_R] + 1j * columns[idx_brch.BR_X],
        tap=np.where(columns[idx_brch.TAP] == 0, 1.0, columns[idx_brch.TAP]),
        shift=np.radians(columns[idx_brch.SHIFT]),
        rating=rating_of(columns[idx_brch.RATE_A], base_mva),
    )
    half = (g + 1j * columns[idx_brch.BR_B]) / 2
    branches = with_end_admittances(branches, half, half + (g_more + 1j * b_more) / 2)
    return with_separate_circuits(branches, found.parallel)
