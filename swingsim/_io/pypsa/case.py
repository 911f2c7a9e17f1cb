"""Make a grid of a PyPSA network at its first snapshot.

PyPSA works out the impedances, from ohms or from standard types. Its per-unit values are on a base of 1 MVA.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from swingsim._base.arrays import Bools, Complexes, Floats
from swingsim._base.errors import InputError, counted, listing
from swingsim._grid.case.checks import note_on
from swingsim._grid.case.tables import Branches, Buses, Generators, Loads, Shunts, Texts
from swingsim._grid.grid import Grid
from swingsim._io.grid_parts import group_names, rating_of
from swingsim._io.other_tools import (
    assembled,
    calling,
    generator_kind,
    joined,
    with_end_admittances,
    with_fixed_outputs,
    with_separate_circuits,
)
from swingsim._io.pypsa.files import load_network
from swingsim._io.sharing import first_at_each_bus

_BASE_MVA = 100.0
_USUAL_HZ = 50.0
# Solvers leave a trace of what they do not build.
_SMALLEST_MW = 1e-3
_PASSIVE = ("buses", "line_types", "transformer_types", "lines", "transformers", "shunt_impedances")


def read_pypsa(source: Path | pypsa.Network, base_hz: float | None) -> Grid:
    network = load_network(source) if isinstance(source, Path) else source
    if not isinstance(network, pypsa.Network):
        raise InputError(f"a PyPSA network is needed, not a {type(network).__name__}.")
    name = source.resolve().name if isinstance(source, Path) else network.name or "PyPSA network"
    if network.has_scenarios:
        raise InputError(f"{name}: the network has several scenarios. Choose one with network.get_scenario(name).")
    with calling("PyPSA", source if isinstance(source, Path) else name):
        return _grid(_Snapshot(network, name), name, base_hz)


class _Snapshot:
    """The components at the AC buses, with their values at the first snapshot. The network is left as it is."""

    def __init__(self, network: pypsa.Network, name: str) -> None:
        self._network, self._name = network, name
        self._passive = pypsa.Network()
        for key in _PASSIVE:
            self._passive.components[key].static = network.components[key].static.copy()
        self._passive.calculate_dependent_values()
        every, wired = network.buses, pd.concat([network.lines, network.transformers])[["bus0", "bus1"]]
        alternating = (every.carrier == "AC") | (every.index.isin(wired.to_numpy().ravel()) & (every.carrier != "DC"))
        if len(every) and not alternating.any():
            raise InputError(
                f"{name}: no bus has the carrier AC, or a line or transformer, so there is no AC grid to study. "
                f"The carriers are {listing(map(repr, every.carrier.unique()), 5)}."
            )
        self.buses = every.index[alternating]
        self.notes = note_on("Left out {} whose carrier is not AC", "bus", every.index[~alternating], "buses")
        if len(network.snapshots) > 1:
            self.notes.append(
                f"Used the first of {len(network.snapshots):,} snapshots, {network.snapshots[0]}. For another, read "
                "network.copy(snapshots=[...])."
            )
        self.optimised = False
        # An optimisation fills in these columns for all components, and before it they are 0.
        self._sized = any(kind.static.filter(like="_nom_opt").to_numpy().any() for kind in network.components)
        self.ports = {
            key: [column[3:] for column in network.components[key].static if re.fullmatch(r"bus\d+", column)]
            for key in ("links", "processes")
        }

    def table(self, key: str, bus: str = "bus") -> pd.DataFrame:
        """The components whose `bus` is an AC bus, with its `row`. A series takes the place of the static value."""
        components = self._network.components[key]
        table = (self._passive.components[key] if key in _PASSIVE else components).static.copy()
        for attribute, series in components.dynamic.items():
            if not series.empty:
                first = series.iloc[0].reindex(table.index)
                table[attribute] = first.fillna(table[attribute]) if attribute in table else first
        if key == "buses":
            return table.loc[self.buses]
        if self._network.has_periods and "lifetime" in table:
            table["active"] = components.get_active_assets(self._network.periods[0])
        # Only the third and later ports of a link may be left empty.
        known = table[bus].isin(self._network.buses.index) | ((table[bus] == "") & (bus not in ("bus", "bus0", "bus1")))
        for name in table.index[~known][:1]:
            raise InputError(f'{self._name}, {key} "{name}": {bus} "{table[bus][name]}" is not among the buses.')
        table["row"] = self.buses.get_indexer(table[bus])
        return table[table.row >= 0]

    def active_power(self, table: pd.DataFrame, result: str = "p") -> Floats:
        """The set point, or without one what an optimisation chose."""
        chosen = table.get(result, pd.Series(np.nan, table.index))
        self.optimised |= bool(chosen[table.p_set.isna()].fillna(0).any())
        return table.p_set.fillna(chosen).fillna(0).to_numpy(float) / _BASE_MVA

    def capacity(self, table: pd.DataFrame, nominal: str) -> Floats:
        """What an optimisation has built of the extendable components, and the `nominal` size of the others."""
        return (
            table[f"{nominal}_opt"].where(table[f"{nominal}_extendable"] & self._sized, table[nominal]).to_numpy(float)
        )

    def unbuilt(self, table: pd.DataFrame, nominal: str) -> Bools:
        return (
            (self.capacity(table, nominal) < _SMALLEST_MW) & table[f"{nominal}_extendable"].to_numpy(bool) & self._sized
        )

    def injection(self, table: pd.DataFrame) -> Complexes:
        return (self.active_power(table) + 1j * table.q_set.to_numpy(float) / _BASE_MVA) * table.sign.to_numpy(float)


def _grid(snapshot: _Snapshot, name: str, base_hz: float | None) -> Grid:
    bus, load, shunt = (snapshot.table(key) for key in ("buses", "loads", "shunt_impedances"))
    branches = joined(_branches(snapshot, "lines", name), _branches(snapshot, "transformers", name))
    generators, control = _generators(snapshot, bus.v_mag_pu_set.to_numpy(float))
    kind, slack_notes = _bus_kinds(snapshot.buses, branches, generators, control)
    # One generator takes all the balance of a bus: the slack, or else the first that holds the voltage.
    holding = np.where(kind[generators.bus] == "slack", control == "Slack", control != "PQ") & generators.in_service
    share = first_at_each_bus(generators.bus, holding)
    generators = replace(generators, p_share=share, q_share=share)
    # PyPSA has no areas of its own. These columns are the custom of the models that are built on it.
    groups = bus.reindex(columns=["area", "country", "zone"])
    area, zone = group_names(groups.area.fillna(groups.country)), group_names(groups.zone)
    buses = Buses(snapshot.buses.to_numpy(str), kind, base_kv=bus.v_nom, area=area, zone=zone)
    loads = joined(Loads(load.row, -snapshot.injection(load), in_service=load.active), *_link_ends(snapshot))
    notes = snapshot.notes + slack_notes
    if snapshot.optimised:
        notes.append("Used the optimised dispatch for what has no p_set.")
    if generators.power.real.any():
        # A plant that the dispatch leaves at rest would add inertia that the grid does not have.
        idle = generators.in_service & (generators.power == 0) & (control == "PQ")
        notes += note_on(
            "Took {} with no output to be out of service, at bus", "generator", buses.name[generators.bus[idle]]
        )
        generators = replace(generators, in_service=generators.in_service & ~idle)
    generators, loads, moved = with_fixed_outputs(generators, loads, control == "PQ", buses)
    admittance = (shunt.g_pu + 1j * shunt.b_pu).to_numpy(complex) / _BASE_MVA
    assumed = f"Assumed {_USUAL_HZ:g} Hz, since PyPSA stores no frequency. Set base_hz to change that."
    return assembled(
        name,
        (buses, branches, generators, loads, Shunts(shunt.row, admittance, shunt.active)),
        base_mva=_BASE_MVA,
        base_hz=base_hz or _USUAL_HZ,
        notes=notes + moved,
        machine_notes=[assumed] * (base_hz is None),
    )


def _branches(snapshot: _Snapshot, key: str, name: str) -> Branches:
    table, far = snapshot.table(key, "bus0"), snapshot.table(key, "bus1")
    if len(mixed := table.index.symmetric_difference(far.index)):
        raise InputError(f'{name}, {key} "{mixed[0]}": this joins an AC bus to another kind. Use a link for that.')
    impedance = (table.r_pu + 1j * table.x_pu).to_numpy(complex) * _BASE_MVA
    if len(unknown := table.index[table.active & ~(abs(impedance) > 0) | ~np.isfinite(impedance)]):
        raise InputError(f"{name}: there is no impedance for {counted(len(unknown), 'branch', 'branches')} among the "
                         f"{key}: {listing(unknown, 5)}. Give x, with s_nom for a transformer, or a type.")  # fmt: skip
    ratio = table.get("tap_ratio", pd.Series(1.0, table.index)).replace(0, 1).to_numpy(float)
    # A tap at the second end is its inverse at the first, with the π section referred through it.
    second = table.get("tap_side", pd.Series(0, table.index)).to_numpy() == 1
    referred = np.where(second, ratio**2, 1)
    branches = Branches(
        from_bus=table.row,
        to_bus=far.row,
        impedance=impedance * referred,
        tap=ratio / referred,
        shift=np.radians(table.get("phase_shift", 0.0)),
        in_service=table.active,
        rating=rating_of(snapshot.capacity(table, "s_nom"), _BASE_MVA),
    )
    half = (table.g_pu + 1j * table.b_pu).to_numpy(complex) / (2 * _BASE_MVA * referred)
    count = table.num_parallel.to_numpy(float)
    whole = (count >= 1) & (count == np.round(count))
    for sentence, rows in (
        ("Took {} with a fractional num_parallel for one circuit", ~whole & (count > 1)),
        (
            "Kept in service, as PyPSA's power flow does, {} that the optimisation did not build",
            snapshot.unbuilt(table, "s_nom"),
        ),
    ):
        snapshot.notes += note_on(sentence, key.removesuffix("s"), table.index[rows & table.active])
    return with_separate_circuits(with_end_admittances(branches, half, half), np.where(whole, count, 1).astype(int))


def _generators(snapshot: _Snapshot, set_points: Floats) -> tuple[Generators, Texts]:
    """Generators, storage units and stores, with the control of each. PyPSA heeds only that of a generator."""
    found: list[Generators] = []
    control: list[str] = []
    for key in ("generators", "storage_units", "stores"):
        table = snapshot.table(key)
        carriers = table.carrier.astype(str)
        kind = np.array([generator_kind(carrier) for carrier in carriers], object)
        if key != "generators":
            kind[~carriers.str.contains("hydro(?!gen)|PHS|pump", case=False).to_numpy(bool)] = "inverter"
        # A store has a size in energy only.
        rating = np.zeros(len(table)) if key == "stores" else snapshot.capacity(table, "p_nom")
        rated = (rating > 0) & np.isfinite(rating)
        idle = snapshot.unbuilt(table, "e_nom" if key == "stores" else "p_nom")
        if key == "generators" and "status" in table:
            idle |= (table.committable & (table.status < 0.5)).to_numpy(bool)
        sentence = "Took {} that the optimisation did not build, or did not commit, to be out of service"
        snapshot.notes += note_on(sentence, "unit", table.index[idle & table.active])
        found.append(
            Generators(
                bus=table.row,
                power=snapshot.injection(table),
                id=np.array(""),
                voltage=set_points[table.row],
                base_mva=np.where(rated, rating, _BASE_MVA),
                p_max=np.where(rated, rating / _BASE_MVA, np.inf),
                in_service=table.active & ~idle,
                kind=kind.astype(str),
            )
        )
        if key == "generators" and table.p_set.notna().any():
            unset = table.p_set.isna() & (table.control == "PV") & (found[-1].power.real == 0) & found[-1].in_service
            snapshot.notes += note_on("Took 0 MW for {} with no p_set", "generator", table.index[unset])
        control += table.control.tolist() if key == "generators" else ["PQ"] * len(table)
    return joined(*found), np.array(control, "U5")


def _bus_kinds(names: pd.Index, branches: Branches, generators: Generators, control: Texts) -> tuple[Texts, list[str]]:
    """As in PyPSA, an island's slack is its first generator marked so, or its first of all. `control` is updated."""
    closed = branches.take(branches.in_service)
    links = sparse.coo_array((np.ones(len(closed)), (closed.from_bus, closed.to_bus)), shape=(len(names), len(names)))
    island = connected_components(links, directed=False)[1]
    order = np.flatnonzero(generators.in_service)
    order = order[np.argsort(control[order] != "Slack", kind="stable")]
    slack = order[np.unique(island[generators.bus[order]], return_index=True)[1]]
    unmarked = generators.bus[slack[control[slack] != "Slack"]]
    control[slack] = "Slack"
    kind = np.full(len(names), "pq", "U8")
    kind[generators.bus[generators.in_service & (control != "PQ")]] = "pv"
    kind[generators.bus[slack]] = "slack"
    return kind, note_on("Took the first generator for the slack of {} with none, at bus", "island", names[unmarked])


def _link_ends(snapshot: _Snapshot) -> list[Loads]:
    """What each link or process draws at each of its AC buses."""
    ends, names = [], []
    for key, ports in snapshot.ports.items():
        for port in ports:
            table = snapshot.table(key, f"bus{port}")
            if key == "links":
                gain = -1 if port == "0" else table["efficiency" if port == "1" else f"efficiency{port}"]
            else:
                gain = table[f"rate{port}"]
            power = -snapshot.active_power(table, "p0" if key == "links" else "p") * np.asarray(gain, float)
            ends.append(Loads(table.row, power + 0j, in_service=table.active, kind=np.array("dc link")))
            names += table.index[table.active].tolist()
    snapshot.notes += note_on("Took {} for fixed injections at their AC buses", "link", dict.fromkeys(names))
    return ends
