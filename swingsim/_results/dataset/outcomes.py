"""A tally as variables of a dataset, and back."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from swingsim._attractors.catalogue import region_kind
from swingsim._attractors.outcomes import Outcome, Tally
from swingsim._base.arrays import Floats
from swingsim._base.limits import require_memory
from swingsim._equilibria.locked import LockedState
from swingsim._network.network import Network, basis_of
from swingsim._results.dataset.variables import other_states, stored_states, text_variable, units_of, variable
from swingsim._sampling.intervals import Share
from swingsim._systems.systems import system_of

EVENTS = (
    "drift_stopped",
    "drift_audited",
    "drift_wrong",
    "drift_locked",
    "drift_unclear",
    "near_marginal",
    "near_unknown",
    "near_unchecked",
    "no_solution",
    "may_cross",
    "too_fast",
    "too_fast_undecided",
)


def tally_dataset(network: Network, tally: Tally) -> xr.Dataset:
    """All of a tally, over ``sample`` and ``outcome``. What an outcome of its kind does not have is NaN."""
    units, outcomes, system = units_of(network), tally.outcomes, system_of(network)
    layout, states = system.layout, [outcome.state for outcome in outcomes]
    windings = [outcome.winding for outcome in outcomes]
    if system.reduced:  # the outcomes have those of the buses, which a study adds as bus_winding
        windings = [None if o.theta is None or o.tripped else network.winding(o.theta) for o in outcomes]
    nodes, cycles = len(network.nodes), len(basis_of(network))
    require_memory(len(outcomes) * (40 * nodes + 8 * cycles), "the table of outcomes", "Ask for fewer samples.")
    count = np.zeros(len(outcomes), np.int64)
    np.add.at(count, tally.label, 1)
    sync_frequency = np.array([outcome.sync_frequency for outcome in outcomes])
    mean_frequency = _rows(tally.frequency_sums, nodes, np.nan)
    mean_frequency /= np.maximum(count, 1)[:, None]
    theta = _rows((o.theta for o in outcomes), nodes, np.nan)
    mean_frequency = np.where(np.isfinite(theta), sync_frequency[:, None], mean_frequency)
    by_node = ("outcome", "node")
    variables = {
        "label": variable("sample", tally.label, "index of the sample's outcome"),
        "kind": text_variable("outcome", [outcome.kind for outcome in outcomes], "kind of outcome"),
        "count": variable("outcome", count, "number of samples"),
        "sync_frequency": variable("outcome", sync_frequency, "common frequency of a locked state", units.frequency),
        "growth_rate": variable(
            "outcome", [outcome.growth_rate for outcome in outcomes], "largest real part of an eigenvalue", units.rate
        ),
        "cross_check": text_variable(
            "outcome", [outcome.cross_check for outcome in outcomes], "verdict of the flow mismatch iteration"
        ),
        "region": text_variable(
            "outcome",
            [region_kind(system, state) if state else "" for state in states],
            "whether the region of attraction in which runs stop is proved, checked or a threshold",
        ),
        "motion": text_variable("outcome", [o.motion for o in outcomes], "kind of motion, by the exponents of one run"),
        "largest_exponent": variable(
            "outcome", [o.exponent for o in outcomes], "largest Lyapunov exponent of that run", units.rate
        ),
        "winding": variable(("outcome", "cycle"), _rows(windings, cycles, np.nan), "winding vector of a locked state"),
        "theta": variable(by_node, theta, "angles of a locked state", "rad"),
        "mean_frequency": variable(by_node, mean_frequency, "mean frequency at the end of the runs", units.frequency),
        "slip": variable(
            by_node, _rows((o.slip for o in outcomes), nodes, np.int8(0)), "direction of slip against the main cluster"
        ),
    }
    for end, name in enumerate(("low", "high")):
        ends = _rows((None if o.slip_range is None else o.slip_range[end] for o in outcomes), nodes, np.nan)
        meaning = f"{name} end of the mean frequencies of the slips, against the main cluster"
        variables[f"slip_frequency_{name}"] = variable(by_node, ends, meaning, units.frequency)
    others = _rows((o.others if o.theta is not None else None for o in outcomes), layout.size - 2 * nodes, np.nan)
    variables |= other_states(layout, ["outcome"], others, variables)
    if any(outcome.tripped for outcome in outcomes):
        variables |= trip_variables(network, tally)
    if tally.survived is not None:
        variables["survived"] = variable("sample", tally.survived, "whether the run kept within the bounds")
    if (tally.slipped >= 0).any():
        slipped = np.where(tally.slipped < 0, np.float32(np.nan), tally.slipped)
        variables["slipped"] = variable("sample", slipped, "1 if the run slipped a pole, and 0 if not")
    return xr.Dataset(variables, attrs={"stopping": stopping_text(tally)})


def trip_variables(network: Network, tally: Tally) -> dict[str, xr.Variable]:
    """What tripped, with the winding vectors of the buses, which then no longer follow from a state alone."""
    variables = {"tripped": text_variable("outcome", [o.tripped for o in tally.outcomes], "what the protection did")}
    if (system := system_of(network)).reduced:
        windings = _rows((o.winding for o in tally.outcomes), len(system.bus_basis), np.nan)
        variables["bus_winding"] = variable(("outcome", "grid_cycle"), windings, "winding vector of the bus angles")
    return variables


def share_variables(name: str, dims: str | Sequence[str], share: Share, meaning: str) -> dict[str, xr.Variable]:
    return {
        name: variable(dims, share.value, meaning),
        f"{name}_low": variable(dims, share.low, f"low end of the 95% interval of {name}"),
        f"{name}_high": variable(dims, share.high, f"high end of the 95% interval of {name}"),
    }


def stopping_text(tally: Tally) -> str:
    return json.dumps({name: int(tally.events[name]) for name in EVENTS})


def tally_of(network: Network, dataset: xr.Dataset, start: int = 0) -> Tally:
    survived = dataset["survived"].values.astype(bool) if "survived" in dataset else None
    tally = Tally(start, dataset["label"].values.astype(np.int32), survived)
    tally.events = Counter(json.loads(dataset.attrs["stopping"]))
    if "slipped" in dataset:
        tally.slipped[:] = np.nan_to_num(dataset["slipped"].values, nan=-1)
    system, count = system_of(network), dataset.sizes["outcome"]
    # Older results lack these.
    blank = dict.fromkeys(("tripped", "motion"), np.full(count, "")) | {"largest_exponent": np.full(count, np.nan)}
    columns = blank | {str(name): array.values for name, array in dataset.items() if array.dims[:1] == ("outcome",)}
    others = system.layout.gather({name: array.values for name, array in stored_states(dataset).items()}, (count,))
    for index, slip_range in enumerate(_slip_ranges(dataset)):
        row = {name: column[index] for name, column in columns.items()}
        outcome = Outcome(str(row["kind"]), tripped=str(row["tripped"]))
        if outcome.kind == "locked":
            state = LockedState(row["theta"], float(row["sync_frequency"]), others=others[index])
            winding = row["winding"]
            if system.reduced:
                winding = row["bus_winding"] if outcome.tripped else system.winding(np.nan_to_num(state.vector))
            values = winding.astype(np.int64), state.sync_frequency, float(row["growth_rate"]), str(row["cross_check"])
            tally.index_of(Outcome("locked", state.theta, *values, others=state.others, tripped=outcome.tripped))
            continue
        outcome = replace(outcome, motion=str(row["motion"]), exponent=float(row["largest_exponent"]))
        if outcome.kind == "drifting":
            outcome = replace(outcome, slip=row["slip"].astype(np.int8), slip_range=slip_range)
        tally.index_of(
            outcome, row["mean_frequency"] * row["count"] if np.isfinite(row["mean_frequency"]).any() else None
        )
    return tally


def _slip_ranges(dataset: xr.Dataset) -> Floats:
    """(outcome, 2, node). Format 1 kept only the pattern of a drift, so its outcomes hold any frequency."""
    if "slip_frequency_low" not in dataset:
        return np.where(dataset["slip"].values[:, None] != 0, [[-np.inf], [np.inf]], 0.0)
    return np.stack([dataset[f"slip_frequency_{end}"].values for end in ("low", "high")], axis=1)


def _rows(rows: Iterable[np.ndarray | None], width: int, missing: float | np.int8) -> np.ndarray:
    listed = list(rows)
    table = np.full((len(listed), width), missing)
    for index, row in enumerate(listed):
        if row is not None:
            table[index] = row
    return table
