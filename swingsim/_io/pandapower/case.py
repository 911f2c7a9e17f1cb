"""Make a grid of a pandapower network.

pandapower's own conversion gives the branches and shunts, with transformers, switches and equivalents resolved. It
sums or drops all that tells one injection from another, so those are read from the network's tables.
"""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
from pandapower.converter.pypower import to_ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen

from swingsim._base.arrays import Floats, Ints
from swingsim._base.errors import InputError, counted, listing
from swingsim._grid.case.checks import note_on
from swingsim._grid.case.tables import Branches, Buses, Generators, Loads, Shunts
from swingsim._grid.grid import Grid
from swingsim._io.grid_parts import frequency, group_names, rating_of
from swingsim._io.other_tools import assembled, calling, joined, with_end_admittances, with_fixed_outputs
from swingsim._io.pandapower.injections import INJECTIONS, Injections
from swingsim._io.pandapower.json_file import load_net
from swingsim._network.values import node_name

Ppc = dict[str, Any]  # pandapower's form of a MATPOWER case

_NO_MODEL = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar")
_OPTIONS = ("trafo_model", "switch_rx_ratio", "calculate_voltage_angles")
_OTHER_SOLUTION = ("distributed_slack", "consider_line_temperature", "tdpf", "enforce_q_lims", "enforce_p_lims")


def read_pandapower(source: Path | pandapower.pandapowerNet, base_hz: float | None) -> Grid:
    net, controllers = load_net(source) if isinstance(source, Path) else (source, None)
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"a pandapower network is needed, not a {type(net).__name__}.")
    name = source.name if isinstance(source, Path) else str(net.name or "pandapower network")
    with calling("pandapower", source if isinstance(source, Path) else name):
        return _grid(net, name, base_hz, len(net.controller) if controllers is None else controllers)


def _grid(net: pandapower.pandapowerNet, name: str, base_hz: float | None, controllers: int) -> Grid:
    if present := [table for table in _NO_MODEL if table in net and net[table].in_service.any()]:
        raise InputError(f"{name}: swingsim has no model of {listing(present)}. Put impedances or loads in its place.")
    ppc, row_of, stars = _converted(net)
    if "branch_r_asym" in ppc or "branch_x_asym" in ppc:
        raise InputError(f"{name}: an impedance differs between its two directions. Make rft = rtf and xft = xtf.")
    buses, notes = _buses(net, ppc["bus"], row_of, stars)
    injections = Injections(net, row_of)
    # What holds the voltage behind an extended ward is on a bus that only the conversion has.
    wards = ppc["gen"][~np.isin(ppc["gen"][:, idx_gen.GEN_BUS], row_of)]
    behind_wards = Generators(
        wards[:, idx_gen.GEN_BUS], np.array(0j), np.array(""), wards[:, idx_gen.VG], kind=np.array("compensator")
    )
    controlling, static = joined(injections.controlling(), behind_wards), injections.static()
    kind = np.where(buses.kind == "slack", "slack", "pq")
    held = controlling.bus[controlling.in_service]
    kind[held] = np.where(kind[held] == "slack", "slack", "pv")
    buses = replace(buses, kind=kind)

    columns = ppc["bus"].T / net.sn_mva
    rest, shunt = columns[idx_bus.PD] + 1j * columns[idx_bus.QD], columns[idx_bus.GS] + 1j * columns[idx_bus.BS]
    loads = joined(injections.loads(), Loads(np.flatnonzero(rest), rest[rest != 0]))
    by_machines = controlling.bus[controlling.in_service & (controlling.kind == "machine")]
    fixed = np.r_[np.isin(controlling.bus, by_machines), np.ones(len(static), bool)]
    generators, loads, moved = with_fixed_outputs(joined(controlling, static), loads, fixed, buses)
    notes += moved + injections.notes
    notes += note_on("Ignored {} of the power flow", "option", filter(net.user_pf_options.get, _OTHER_SOLUTION))
    if controllers:
        notes.append(f"Ignored {counted(controllers, 'controller')}, so taps and set points stay as they are stored.")
    hertz, frequency_notes = frequency(float(net.f_hz), base_hz)
    return assembled(
        name,
        (buses, _branches(ppc, float(net.sn_mva)), generators, loads, Shunts(np.flatnonzero(shunt), shunt[shunt != 0])),
        base_mva=float(net.sn_mva),
        base_hz=hertz,
        notes=notes,
        machine_notes=frequency_notes + injections.machine_notes,
    )


def _converted(net: pandapower.pandapowerNet) -> tuple[Ppc, Ints, Ints]:
    """The passive part as a MATPOWER case, the row there of each of the network's buses or −1, and the star points."""
    passive = copy.deepcopy(net)
    for table in INJECTIONS:
        passive[table] = passive[table].iloc[:0]
    for table in ("line", "trafo", "trafo3w"):
        passive[table]["max_loading_percent"] = 100.0  # without which the conversion gives no ratings
    options = {key: value for key, value in net.user_pf_options.items() if key in _OPTIONS}
    ppc = to_ppc(passive, init="flat", mode="pf", **options)
    # The case has no bus numbers. This is where pandapower's manual says to find them ("Internal Datastructure").
    lookups = passive["_pd2ppc_lookups"]
    rows = lookups["bus"][net.bus.index.to_numpy()]
    stars = lookups["bus"][lookups["aux"].get("trafo3w", [])]
    return ppc, np.where(rows < len(ppc["bus"]), rows, -1), stars


def _buses(net: pandapower.pandapowerNet, bus: Floats, row_of: Ints, stars: Ints) -> tuple[Buses, list[str]]:
    given = net.bus.name.astype(object).where(net.bus.name.notna(), "").map(node_name).to_numpy(str)
    named = all(given) and len(set(given)) == len(given)
    own = given if named else net.bus.index.to_numpy(str)
    rows, first = np.unique(row_of, return_index=True)
    rows, first = rows[rows >= 0], first[rows >= 0]
    star = np.isin(np.arange(len(bus)), stars)
    name = np.array([f"{'star' if is_star else 'auxiliary'} {row}" for row, is_star in enumerate(star)], object)
    label, voltage, theta = np.full(len(bus), "", object), bus[:, idx_bus.VM].copy(), bus[:, idx_bus.VA].copy()
    name[rows], label[rows] = own[first], "" if named else given[first]
    slack = bus[:, idx_bus.BUS_TYPE] == idx_bus.REF
    solved = net.res_bus.reindex(net.bus.index[first])[["vm_pu", "va_degree"]].to_numpy(float)
    if len(rows) == len(bus) and np.isfinite(solved).all() and np.allclose(solved[slack, 1], theta[slack]):
        voltage, theta = solved.T
    fused = np.setdiff1d(np.flatnonzero(row_of >= 0), first)
    notes = [
        *note_on(
            "Left out {} that no slack reaches", "bus", own[(row_of < 0) & net.bus.in_service.to_numpy()], "buses"
        ),
        *note_on(
            "Merged {} into another across closed switches",
            "bus",
            (f"{own[k]} into {name[row_of[k]]}" for k in fused),
            "buses",
        ),
    ]
    if not named and any(given):
        notes.append("The buses go by their index in net.bus, since their names are not all there and distinct.")
    kind = np.where(slack, "slack", "pq")
    zone = np.full(len(bus), "", object)
    zone[rows] = group_names(net.bus.zone)[first]
    return Buses(
        name.astype(str), kind, voltage, np.radians(theta), bus[:, idx_bus.BASE_KV], label.astype(str), star, zone=zone
    ), notes


def _branches(ppc: Ppc, base_mva: float) -> Branches:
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
    return with_end_admittances(branches, half, half + (g_more + 1j * b_more) / 2)
