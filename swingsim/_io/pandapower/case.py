"""Make a grid of a pandapower network.

pandapower's own conversion gives the branches and shunts, with transformers, switches and equivalents resolved. It
sums or drops all that tells one injection from another, so those are read from the network's tables.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower
from pandapower.pypower import idx_bus, idx_gen
from scipy.sparse.linalg import spsolve

from swingsim._base.errors import InputError, counted, listing
from swingsim._grid.case.admittance import bus_admittance
from swingsim._grid.case.checks import note_on
from swingsim._grid.case.islands import energized
from swingsim._grid.case.tables import Generators, Loads, Shunts
from swingsim._grid.grid import Grid
from swingsim._grid.power_flow.solution import solve_within_limits, with_solution
from swingsim._io.grid_parts import frequency
from swingsim._io.other_tools import assembled, calling, joined, with_fixed_outputs
from swingsim._io.pandapower.injections import Injections
from swingsim._io.pandapower.json_file import load_net
from swingsim._io.pandapower.passive import CONVERSION_OPTIONS, Conversion, converted, passive_branches, passive_buses
from swingsim._io.sharing import with_equal_reactive_loading

_NO_MODEL = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar")
# The options of the power flow that are used, or that only say how to find and report the solution.
_HEEDED = {
    *(*CONVERSION_OPTIONS, "voltage_depend_loads", "enforce_q_lims", "algorithm", "init", "init_vm_pu"),
    *("init_va_degree", "init_results", "tolerance_mva", "max_iteration", "numba", "lightsim2grid", "recycle"),
    *("check_connectivity", "trafo_loading", "v_debug", "copy_constraints_to_ppc", "tdpf_update_r_theta"),
}
# Any other is named as ignored, unless it is false or has this value.
_USUAL = {"trafo3w_losses": "hv", "ac": True, "mode": "pf", "tdpf_delay_s": None}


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
    found = converted(net)
    ppc, row_of = found.ppc, found.row_of
    if "branch_r_asym" in ppc or "branch_x_asym" in ppc:
        raise InputError(f"{name}: an impedance differs between its two directions. Make rft = rtf and xft = xtf.")
    buses, notes = passive_buses(net, found)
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
    if controllers:
        notes.append(f"Ignored {counted(controllers, 'controller')}, so taps and set points stay as they are stored.")
    hertz, frequency_notes = frequency(float(net.f_hz), base_hz)
    shunts = Shunts(np.flatnonzero(shunt), shunt[shunt != 0])
    grid = assembled(
        name,
        (buses, passive_branches(found, float(net.sn_mva)), generators, loads, shunts),
        base_mva=float(net.sn_mva),
        base_hz=hertz,
        notes=notes,
        machine_notes=frequency_notes + injections.machine_notes,
    )
    # External grids come first, and pandapower gives them a reactive range of 0 when it shares that of a bus.
    ranged = np.arange(len(generators)) >= np.isin(net.ext_grid.bus, net.bus.index[row_of >= 0]).sum()
    limits = (np.where(ranged, limit, 0) for limit in (generators.q_min, generators.q_max))
    grid = with_equal_reactive_loading(_with_stored_solution(grid, net, found), generators.in_service, *limits)
    return _with_options(grid, net.user_pf_options)


def _with_options(grid: Grid, options: dict[str, object]) -> Grid:
    """The grid with the reactive limits that the stored options ask for, and a note on the options that it ignores."""
    ignored = [key for key, value in options.items() if key not in _HEEDED and value != _USUAL.get(key, False)]
    if options.get("enforce_q_lims"):
        point = solve_within_limits(energized(grid), reactive_limits=True)
        if point.converged:
            grid = with_solution(grid, point)
        else:
            ignored.append("enforce_q_lims")
    return replace(grid, notes=(*grid.notes, *note_on("Ignored {} of the power flow", "option", ignored)))


def _with_stored_solution(grid: Grid, net: pandapower.pandapowerNet, found: Conversion) -> Grid:
    """The grid with the voltages of the network's last power flow, if that covers all its buses.

    The results leave out star points and the open ends of branches. These draw no current, which gives their voltages.
    """
    buses, stored = grid.buses, np.full((len(grid.buses), 2), np.nan)
    rows, first = found.named_rows()
    stored[rows] = net.res_bus.reindex(net.bus.index[first])[["vm_pu", "va_degree"]].to_numpy(float)
    behind = net.res_xward.reindex(net.xward.index)[["vm_internal_pu", "va_internal_degree"]].to_numpy(float)
    stored[found.wards[found.wards < len(buses)]] = behind[found.wards < len(buses)]
    voltage, theta, slack = stored[:, 0], np.radians(stored[:, 1]), buses.kind == "slack"
    if not np.isfinite(stored[rows]).all() or not np.allclose(theta[slack], buses.theta[slack]):
        return grid
    if (unknown := ~np.isfinite(stored).all(axis=1)).any():
        admittance = bus_admittance(grid)[np.flatnonzero(unknown)]
        inflow = admittance @ np.where(unknown, 0, voltage * np.exp(1j * theta))
        phasors = spsolve(admittance[:, np.flatnonzero(unknown)].tocsc(), -inflow)
        voltage[unknown], theta[unknown] = abs(phasors), np.angle(phasors)
    return replace(grid, buses=replace(buses, voltage=voltage, theta=theta)) if np.isfinite(voltage).all() else grid
