"""The dataset of a basin study."""

import numpy as np
import xarray as xr

from swingsim._attractors.outcomes import KINDS, Tally
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._network.loading import injection_of
from swingsim._network.network import Network
from swingsim._results.dataset.loops import locked_bus_variables, power_flow_warnings
from swingsim._results.dataset.outcomes import share_variables, stopping_text, tally_dataset, trip_variables
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._results.start_stability import StartStability
from swingsim._sampling.intervals import Share
from swingsim._sampling.samplers import Given, SingleNode, Slice
from swingsim._sampling.statistics import FATES, Shares, basin_entropy, is_state, slipping_groups
from swingsim._studies.basins.follow_up import FollowUp
from swingsim._studies.basins.plan import Plan, checksum
from swingsim._studies.basins.proven import proof_warnings, proven_variables
from swingsim._studies.basins.warnings import basin_warnings
from swingsim._studies.steady.survey import Survey

Variables = dict[str, xr.Variable]


def basin_result(plan: Plan, tally: Tally, later: FollowUp, proof: Survey | None = None) -> xr.Dataset:
    network, sampler = plan.network, plan.starts.sampler
    variables = basin_variables(plan, tally) | later.variables(plan, len(tally.label))
    warnings = [
        *basin_warnings(plan, tally, plan.shares(tally), later),
        *plan.starts.warnings,
        *power_flow_warnings(variables),
    ]
    if isinstance(sampler, SingleNode | Slice):
        stability = StartStability.of(network, sampler.base.vector, plan.mapper.job.t_max)
        variables, warnings = variables | stability.variables(), stability.warnings() + warnings
    if proof is not None:
        variables |= proven_variables(plan, tally, proof)
        warnings += proof_warnings(network, tally, proof)
    result = make_result("basins", network, variables, settings=plan.settings, warnings=warnings)
    return result.assign_attrs(
        stopping=stopping_text(tally), method=plan.mapper.engine.method, start_checksum=checksum(plan)
    )


def basin_variables(plan: Plan, tally: Tally) -> Variables:
    """All that follows from the labels."""
    network, sampler, shares = plan.network, plan.starts.sampler, plan.shares(tally)
    outcomes = tally_dataset(network, tally)
    if isinstance(sampler, Slice):
        shares = _without_intervals(shares)
    variables = {str(name): array for name, array in outcomes.variables.items()}
    variables |= share_variables("fraction", "outcome", shares.outcome, "share of the samples") | _slipping(
        network, outcomes
    )
    for kind in ("locked", "drifting"):
        together = Share(*(part[KINDS.index(kind)] for part in shares.kind))
        variables |= share_variables(f"{kind}_fraction", (), together, f"share of all {kind} outcomes together")
    if shares.survival is not None:
        variables |= share_variables(
            "survivability", (), shares.survival, "share of the runs that kept within the bounds"
        )
    if shares.no_slip is not None:
        meaning = "share of the runs that returned without a pole slip"
        variables |= share_variables("no_slip_fraction", (), shares.no_slip, meaning)
    units, layout = units_of(network), plan.mapper.job.system.layout
    locked = np.full((len(tally.outcomes), layout.size), np.nan)
    for row, own in enumerate(tally.outcomes):
        if own.state is not None and not own.tripped:
            locked[row] = own.state.vector
    variables |= locked_bus_variables(switchboard_of(network), ["outcome"], locked)
    variables |= trip_variables(network, tally) if plan.protected else {}
    if isinstance(sampler, SingleNode | Slice):
        variables["base_theta"] = variable("node", sampler.base.theta, "angles of the state that is kicked", "rad")
        variables["base_frequency"] = variable((), sampler.base.sync_frequency, "its frequency", units.frequency)
        for name, values in layout.by_node(sampler.base.others).items():
            variables[f"base_{name}"] = variable("node", values, f"its {name}", layout.variables[name].unit)
        variables["returned"] = variable("outcome", is_state(network, tally, sampler.base), "whether it is that state")
    if isinstance(sampler, SingleNode):
        variables |= _by_node(network, sampler, shares)
    elif isinstance(sampler, Slice):
        variables |= _image(sampler, tally)
    elif isinstance(sampler, Given):
        theta, frequency, others = np.split(sampler.rows, [layout.nodes, 2 * layout.nodes], axis=1)
        variables["initial_theta"] = variable(("sample", "node"), theta, "starting angles", "rad")
        variables["initial_frequency"] = variable(
            ("sample", "node"), frequency, "starting frequencies", units.frequency
        )
        for name, values in layout.by_node(others).items():
            variables[f"initial_{name}"] = variable(
                ("sample", "node"), values, f"starting {name}", layout.variables[name].unit
            )
    return variables


def _without_intervals(shares: Shares) -> Shares:
    """The points of a grid are not random, so no interval would have a stated coverage."""
    bare = {
        name: Share(part.value, part.low * np.nan, part.high * np.nan)
        for name, part in shares._asdict().items()
        if isinstance(part, Share)
    }
    return shares._replace(**bare)  # type: ignore[arg-type]


def _slipping(network: Network, outcomes: xr.Dataset) -> Variables:
    slip = outcomes["slip"].values
    groups, by_node = slipping_groups(network, slip, outcomes["mean_frequency"].values), ("outcome", "node")
    frequency = outcomes["mean_frequency"].values
    known = np.isfinite(frequency)
    # Seen from the main cluster a node has the power P − d·Ω, whatever frame the network was written in.
    main = 0.0 if network.fixed.any() else np.average(frequency, axis=1, weights=slip == 0, keepdims=True)
    against = slip * (injection_of(network) - network.damping * main) < 0
    return {
        "solitary": variable(by_node, (groups == 1) & known, "whether the node slips, and no neighbour turns with it"),
        "against_power": variable(by_node, against, "whether it slips against the sign of its power"),
        "largest_cluster": variable("outcome", (groups * known).max(axis=1), "most connected nodes that slip together"),
    }


def _by_node(network: Network, sampler: SingleNode, shares: Shares) -> Variables:
    def on_nodes(values: np.ndarray, missing: float = np.nan) -> np.ndarray:
        full = np.full((len(network.nodes), *values.shape[1:]), missing)
        full[sampler.kicked] = values
        return full

    assert shares.node_fate is not None
    variables = {
        "fate": text_variable("fate", FATES, "what came of a kick"),
        "node_samples": variable("node", on_nodes(shares.node_samples, 0), "number of kicks to the node"),
    }
    variables |= share_variables(
        "node_fraction", ("node", "fate"), Share(*map(on_nodes, shares.node_fate)), "share of the node's kicks"
    )
    if shares.node_no_slip is not None:
        meaning = "share of the node's kicks that returned without a pole slip"
        variables |= share_variables(
            "node_no_slip_fraction", "node", Share(*map(on_nodes, shares.node_no_slip)), meaning
        )
    if shares.node_survival is not None:
        meaning = "share of the node's kicks that kept within the bounds"
        variables |= share_variables("node_survivability", "node", Share(*map(on_nodes, shares.node_survival)), meaning)
    return variables


def _image(sampler: Slice, tally: Tally) -> Variables:
    image = tally.label.reshape(len(sampler.y), len(sampler.x))
    everywhere, on_boundaries = basin_entropy(image.astype(np.int64))
    return {
        "slice_x": variable("slice_x", sampler.x, sampler.names[0], sampler.units[0]),
        "slice_y": variable("slice_y", sampler.y, sampler.names[1], sampler.units[1]),
        "slice_label": variable(("slice_y", "slice_x"), image, "index of the outcome"),
        "basin_entropy": variable((), everywhere, "mean entropy of the labels in boxes of 5 by 5 pixels", "nat"),
        "boundary_entropy": variable((), on_boundaries, "the same, over the boxes with several labels", "nat"),
    }
