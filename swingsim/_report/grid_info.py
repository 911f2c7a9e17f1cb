"""What a grid file holds, and all that was ignored or assumed in reading it."""

import numpy as np
import pandas as pd

from swingsim._base.errors import InputError, counted
from swingsim._grid.case.admittance import branch_powers
from swingsim._grid.case.islands import energized, islands
from swingsim._grid.dynamics.machines import Machines, machines
from swingsim._grid.grid import Grid
from swingsim._grid.power_flow.solution import OperatingPoint, explained_failure, solve_within_limits
from swingsim._network.angles import wrap
from swingsim._results.dataset.result import by_weight
from swingsim._results.text.summary import Summary


def describe_grid(grid: Grid) -> Summary:
    """The totals, islands, power flow and machines of a grid. A power flow that fails is reported, not raised."""
    title, totals = f"Grid: {grid.name}", _totals(grid)
    buses = counted(int((~grid.buses.star).sum()), "bus", "buses")
    size = f"{buses} and {counted(len(grid.branches), 'branch', 'branches')}"
    try:
        live = energized(grid)
    except InputError as error:
        return Summary(
            title=title, finding=f"{size}. {error}", facts=totals, warnings=_weighed(grid.notes + grid.machine_notes)
        )
    point, parts = solve_within_limits(live), _islands(live)
    size += f", in {len(parts)} islands" if len(parts) > 1 else ""
    notes = ('A dynamic model needs one island. Choose it by any of its buses, with "island".',) * (len(parts) > 1)
    if not point.converged:
        return Summary(
            title=title,
            finding=f"{size}. {explained_failure(point, live)}",
            facts=totals | {"power_flow_converged": False},
            tables={"islands": parts},
            notes=notes,
            warnings=_weighed(live.notes + live.machine_notes),
        )
    found, voltage = machines(point), point.voltage[~live.buses.star]
    given = int(np.isfinite(live.generators.h[found.generator]).sum())
    return Summary(
        title=title,
        finding=(
            f"{size}. The power flow converges, with voltages from {voltage.min():.3f} to "
            f"{voltage.max():.3f} p.u. There is machine data for {given:,} of "
            f"{counted(len(found.names), 'running machine')}."
        ),
        facts=totals | _solution(point),
        tables={"islands": parts, "machines": _machines(point, found)},
        notes=(*notes, "H, D, r and x are on each machine's MBASE, as a dynamic model uses them."),
        warnings=_weighed(point.grid.notes + found.notes),
    )


def _totals(grid: Grid) -> dict[str, object]:
    loads, generators = grid.loads, grid.generators
    load = loads.consumption.sum() * grid.base_mva
    without_rotor = int((generators.in_service & (generators.kind != "machine")).sum())
    stars = {"three_winding_transformers": int(grid.buses.star.sum())} if grid.buses.star.any() else {}
    return {
        "base_mva": grid.base_mva,
        "base_hz": grid.base_hz,
        "buses": int((~grid.buses.star).sum()),
        "branches": len(grid.branches),
        "branches_in_service": int(grid.branches.in_service.sum()),
        **stars,
        "generators": len(generators),
        "generators_in_service": int(generators.in_service.sum()),
        **({"generators_without_rotor": without_rotor} if without_rotor else {}),
        "stored_generation_mw": float(generators.power.real[generators.in_service].sum() * grid.base_mva),
        "load_mw": float(load.real),
        "load_mvar": float(load.imag),
    }


def _islands(live: Grid) -> pd.DataFrame:
    parts = islands(live)
    number_of = {bus: number for number, buses in enumerate(parts.values()) for bus in buses}
    number = np.array([number_of[bus] for bus in live.buses.name.tolist()])
    load = live.loads.consumption.real * live.base_mva
    return pd.DataFrame(
        {
            "island": list(parts),
            "buses": np.bincount(number[~live.buses.star], minlength=len(parts)),
            "generators": np.bincount(number[live.generators.bus], minlength=len(parts)),
            "load_mw": np.bincount(number[live.loads.bus], load, len(parts)),
        }
    )


def _solution(point: OperatingPoint) -> dict[str, object]:
    live = point.grid
    return {
        "power_flow_converged": True,
        "iterations": point.iterations,
        "generation_mw": float(point.generation.real.sum() * live.base_mva),
        "losses_mw": float(np.sum(branch_powers(live.branches, point.phasors)).real * live.base_mva),
        # A solved case that moves far shows that something which was ignored matters.
        "change_from_stored_voltage_pu": float(abs(point.voltage - live.buses.voltage)[~live.buses.star].max()),
        "change_from_stored_angle_deg": float(
            np.degrees(abs(wrap(point.theta - live.buses.theta))[~live.buses.star].max())
        ),
    }


def _machines(point: OperatingPoint, found: Machines) -> pd.DataFrame:
    live, generators = point.grid, point.grid.generators.take(found.generator)
    output = point.generation[found.generator] * live.base_mva
    base, speed = generators.base_mva / live.base_mva, 2 * np.pi * live.base_hz
    return pd.DataFrame(
        {
            "machine": found.names,
            "data": np.where(generators.model == "", "assumed", generators.model),
            "output_mw": output.real,
            "output_mvar": output.imag,
            "mbase": generators.base_mva,
            "h": found.inertia * speed / (2 * base),
            "d": found.damping * speed / base,
            "r": found.impedance.real * base,
            "x": found.impedance.imag * base,
        }
    )


def _weighed(notes: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(by_weight((), notes))
