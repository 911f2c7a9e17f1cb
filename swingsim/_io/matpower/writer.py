"""Write a grid as a MATPOWER case of format 2."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from swingsim._grid.case.checks import BUS_KINDS
from swingsim._grid.case.records import DETAILED_MACHINES
from swingsim._grid.case.tables import Texts
from swingsim._grid.grid import Grid
from swingsim._io.matpower.extras import bus_totals, extras_of, is_own_number

_TITLES = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 "
    "ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
}


def matpower_text(grid: Grid, stem: str) -> str:
    """The text of the ``.m`` file, whose function is called after the `stem` of its name."""
    function = re.sub(r"^(?![A-Za-z])", "case", re.sub(r"\W", "_", stem, flags=re.ASCII))
    lines = [
        f"function mpc = {function}",
        f"% Written by swingsim from {' '.join(grid.name.split())}.",
        "mpc.version = '2';",
        f"mpc.baseMVA = {grid.base_mva:.15g};",
        *(line for name, columns in _tables(grid).items() for line in _matrix(name, columns)),
        "\n% What the tables have no place for. MATPOWER ignores this.",
        *(f"mpc.swingsim.{name} = {_quoted(text)};" for name, text in extras_of(_as_in_the_case(grid)).items()),
    ]
    return "\n".join(lines) + "\n"


def _tables(grid: Grid) -> dict[str, list[ArrayLike]]:
    """The columns under `_TITLES`. A grid has no limits of voltage or angle, and no ramp rates."""
    bus, gen, branch, base = grid.buses, grid.generators, grid.branches, grid.base_mva
    number, output = np.array(_numbers(bus.name)), gen.power * base
    load, shunt = (total * base for total in bus_totals(grid))
    rating = np.where(np.isinf(branch.rating), 0, branch.rating * base)
    return {
        "bus": [
            number, [BUS_KINDS.index(kind) + 1 for kind in bus.kind], load.real, load.imag, shunt.real, shunt.imag,
            _numbers(bus.area), bus.voltage, np.degrees(bus.theta), bus.base_kv, _numbers(bus.zone), 1.1, 0.9,
        ],
        "gen": [
            number[gen.bus], output.real, output.imag, gen.q_max * base, gen.q_min * base, gen.voltage, gen.base_mva,
            gen.in_service, gen.p_max * base, gen.p_min * base, *[0] * 11,
        ],
        "branch": [
            number[branch.from_bus], number[branch.to_bus], branch.impedance.real, branch.impedance.imag,
            branch.charging, rating, 0, 0, np.where(branch.tap == 1, 0, branch.tap), np.degrees(branch.shift),
            branch.in_service, -360, 360,
        ],
    }  # fmt: skip


def _as_in_the_case(grid: Grid) -> Grid:
    """The grid without what its DYR records gave: H, D, and the X'd that took the place of a source reactance."""
    generators, impedance = grid.generators, grid.generators.impedance.copy()
    replaced = np.isin(generators.model, DETAILED_MACHINES)
    impedance.imag[replaced] = generators.case_reactance[replaced]
    recorded = np.isin(generators.model, [record.name for record in grid.records])
    h, d = np.where(recorded, np.nan, [generators.h, generators.d])
    model = np.where(recorded, "", generators.model)
    return replace(grid, generators=replace(generators, impedance=impedance, h=h, d=d, model=model))


def _numbers(names: Texts) -> list[int]:
    """Each name that is a positive number as that, and the others as the numbers after the highest."""
    distinct = dict.fromkeys(names.tolist())
    numbers = {name: int(name) for name in distinct if is_own_number(name)}
    others = [name for name in distinct if name not in numbers]
    numbers |= {name: number for number, name in enumerate(others, max(numbers.values(), default=0) + 1)}
    return [numbers[name] for name in names.tolist()]


def _matrix(name: str, columns: list[ArrayLike]) -> list[str]:
    rows = np.column_stack(np.broadcast_arrays(*columns)).astype(float).tolist()
    cells = ("\t".join(f"{value:.15g}" for value in row).replace("inf", "Inf").replace("nan", "NaN") for row in rows)
    return ["\n%\t" + _TITLES[name].replace(" ", "\t"), f"mpc.{name} = [", *(f"\t{row};" for row in cells), "];"]


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
