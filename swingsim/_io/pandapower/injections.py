"""The generators and loads of a pandapower network."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandapower
import pandas as pd

from swingsim._base.arrays import Complexes, Floats, Ints
from swingsim._base.errors import InputError
from swingsim._grid.case.checks import note_on
from swingsim._grid.case.tables import Generators, Loads, Texts
from swingsim._io.other_tools import generator_kind, joined

# The tables that are read here, and that pandapower's conversion can do without.
INJECTIONS = ("load", "sgen", "storage", "dcline", "svc", "ssc")


class Injections:
    """Elements at the buses of the grid. `row_of` has the grid's row for each row of ``net.bus``, or −1."""

    def __init__(self, net: pandapower.pandapowerNet, row_of: Ints) -> None:
        self._net, self._base = net, float(net.sn_mva)
        self._rows = pd.Series(row_of, net.bus.index)
        self.notes: list[str] = []
        self.machine_notes: list[str] = []

    def loads(self) -> Loads:
        load = self._table("load")
        power = self._power(load)
        dependent = bool(self._net.user_pf_options.get("voltage_depend_loads", True))
        shares = [_pair(load, f"const_{part}_p_percent", f"const_{part}_q_percent") * dependent / 100 for part in "iz"]
        self._note_averaged(load, shares)
        current, admittance = (
            power.real * share.real + power.imag * share.imag * np.complex128(1j) for share in shares
        )
        return Loads(load.row, power - current - admittance, current, admittance, load.in_service)

    def _note_averaged(self, load: pd.DataFrame, shares: list[Complexes]) -> None:
        """pandapower gives all that a bus draws or feeds in the mean of its loads' shares."""
        on = load.in_service.to_numpy(bool)
        laws = {(row, *law) for row, *law in zip(load.row[on], *(share[on] for share in shares), strict=True)}
        others = ("sgen", "storage", "motor", "ward", "xward")
        laws |= {(row, 0j, 0j) for name in others for row in _in_service(self._table(name)).row}
        mixed = load.row.map(Counter(row for row, *_ in laws)) > 1
        sentence = "Kept the own dependence on voltage of {}, which pandapower averages with all else at the bus"
        self.notes += note_on(sentence, "load", (f"load {index}" for index in load.index[mixed & on]))

    def static(self) -> Generators:
        """Static generators and storage, whose output is fixed. Storage counts what it draws."""
        sgen, storage = self._table("sgen"), self._table("storage")
        found = self._generators(sgen, self._power(sgen))
        limited = found.power.real + 1j * found.power.imag.clip(found.q_min, found.q_max)
        was_limited = (limited != 0) & np.isclose(self._results("sgen", sgen), limited)
        enforced = was_limited | bool(self._net.user_pf_options.get("enforce_q_lims"))
        found = replace(found, power=np.where(enforced, limited, found.power))
        return joined(found, self._generators(storage, -self._power(storage)))

    def controlling(self) -> Generators:
        """All that holds a voltage."""
        return joined(self._external_grids(), self._machines(), *self._dc_terminals(), *self._compensators())

    def _external_grids(self) -> Generators:
        table = self._table("ext_grid")
        stored = self._results("ext_grid", table)
        short_circuit = _column(table, "s_sc_max_mva", np.nan)
        stiff = short_circuit > 0
        angle = np.arctan2(1, _column(table, "rx_max", 0))
        found = self._generators(table, stored, "machine")
        names = [f"ext_grid {index}" for index in table.index]
        for rows, sentence in (
            (stiff, "Took {} for an infinite bus behind the impedance of its short-circuit power"),
            (~stiff, "Took {} with no short-circuit power for a machine (for an infinite bus, give it h = 0)"),
        ):
            self.machine_notes += note_on(sentence, "external grid", np.array(names)[rows & found.in_service])
        impedance = found.base_mva / np.where(stiff, short_circuit, np.nan) * np.exp(1j * angle)
        zero = np.where(stiff, 0, np.nan)
        found = replace(found, h=zero, d=zero, model=np.where(stiff, "ext_grid", ""), p_share=_slack_share(table))
        return replace(found, impedance=impedance.astype(complex))

    def _machines(self) -> Generators:
        table = self._table("gen")
        stored = self._results("gen", table)
        active = np.where(table.slack & (stored.real != 0), stored.real, self._power(table).real)
        kinds = np.array([generator_kind(text) for text in table.get("type", [""] * len(table))], str)
        found = self._generators(table, active + 1j * stored.imag, kinds)
        unrated = found.in_service & (kinds == "machine") & ~(_column(table, "sn_mva", 0) > 0)
        sentence = f"Used the system base of {self._base:g} MVA as the rating of {{}} with no sn_mva"
        self.machine_notes += note_on(sentence, "generator", (f"gen {index}" for index in table.index[unrated]))
        return replace(found, p_share=_slack_share(table) * _column(table, "slack", 0))

    def _dc_terminals(self) -> list[Generators]:
        found = []
        for end, sign in (("from", 1), ("to", -1)):
            table = self._table("dcline", f"{end}_bus")
            sent = _column(table, "p_mw")
            received = abs(sent) * (1 - _column(table, "loss_percent") / 100) - _column(table, "loss_mw")
            power = np.where((sent > 0) == (sign > 0), -abs(sent), received) / self._base
            names = {f"vm_{end}_pu": "vm_pu", f"min_q_{end}_mvar": "min_q_mvar", f"max_q_{end}_mvar": "max_q_mvar"}
            found.append(self._generators(table.drop(columns="max_p_mw").rename(columns=names), power.astype(complex)))
        running = (f"dcline {index}" for index in _in_service(self._net.dcline).index)
        self.notes += note_on("Took each end of {} for an inverter of fixed power", "DC line", running)
        return found

    def _compensators(self) -> list[Generators]:
        tables = {name: _in_service(self._table(name)) for name in ("svc", "ssc")}
        for name, table in tables.items():
            if not table.controllable.all():
                raise InputError(f"an {name} that is not controllable cannot be read. Put a shunt in its place.")
            self.notes += note_on("Ignored the range of {}", "compensator", (f"{name} {k}" for k in table.index))
        held = (table.rename(columns={"set_vm_pu": "vm_pu"}) for table in tables.values())
        return [self._generators(table, np.array(0j), "compensator") for table in held]

    def _table(self, name: str, bus: str = "bus") -> pd.DataFrame:
        """The elements at buses that the grid has, with their `row` there."""
        table = self._net[name]
        if len(lost := table.index[~table[bus].isin(self._rows.index)]):
            raise InputError(f"{name} {lost[0]} is at bus {table[bus][lost[0]]}, which is not in net.bus.")
        table = table.assign(row=self._rows[table[bus]].to_numpy())
        return table[table.row >= 0]

    def _power(self, table: pd.DataFrame) -> Complexes:
        return _pair(table, "p_mw", "q_mvar", np.nan) * _column(table, "scaling", 1) / self._base

    def _results(self, name: str, table: pd.DataFrame) -> Complexes:
        """The output in the last power flow, or 0."""
        stored = self._net[f"res_{name}"].reindex(table.index)
        return _pair(stored, "p_mw", "q_mvar") / self._base

    def _generators(self, table: pd.DataFrame, power: Complexes, kind: str | Texts = "inverter") -> Generators:
        rating = _column(table, "sn_mva", 0)
        curved = table.index[_column(table, "reactive_capability_curve", 0) > 0]
        self.notes += note_on("Ignored the reactive capability curve of {}, with index", "generator", curved)
        return Generators(
            bus=table.row,
            power=power,
            id=np.array(""),
            voltage=_column(table, "vm_pu", 1),
            q_min=_column(table, "min_q_mvar", -np.inf) / self._base,
            q_max=_column(table, "max_q_mvar", np.inf) / self._base,
            p_min=_column(table, "min_p_mw", -np.inf) / self._base,
            p_max=_column(table, "max_p_mw", np.inf) / self._base,
            base_mva=np.where(rating > 0, rating, self._base),
            in_service=table.in_service,
            kind=np.array(kind),
            p_share=np.array(0.0),
        )


def _slack_share(table: pd.DataFrame) -> Floats:
    """The slacks of a bus share its balance by their weights, and equally where all those are 0."""
    return np.maximum(_column(table, "slack_weight", 0), 1e-12)


def _pair(table: pd.DataFrame, real: str, imaginary: str, default: float = 0) -> Complexes:
    return np.asarray(_column(table, real, default) + 1j * _column(table, imaginary, 0), complex)


def _column(table: pd.DataFrame, name: str, default: float = np.nan) -> Floats:
    return (
        table[name].astype(float).fillna(default).to_numpy() if name in table else np.full(len(table), float(default))
    )


def _in_service(table: pd.DataFrame) -> pd.DataFrame:
    """`DataFrame.query` would crash Python 3.13.0 inside a comprehension."""
    return table[table["in_service"].astype(bool)]
