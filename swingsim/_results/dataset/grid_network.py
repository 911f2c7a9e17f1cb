"""What a model of a grid holds beyond its network, as variables of a dataset, and back."""

import json

import numpy as np
import xarray as xr

from swingsim._grid.dynamics.model import GridNetwork, origin_of, with_origin
from swingsim._network.loading import injection_of
from swingsim._results.dataset.grid import grid_from, grid_variables
from swingsim._results.dataset.variables import text_variable, variable


def origin_variables(network: GridNetwork) -> dict[str, xr.Variable]:
    """The energized grid, its power flow, and how the model was made of them."""
    origin = origin_of(network)
    point = origin.point
    variables = {str(name): array for name, array in grid_variables(point.grid).variables.items()} | {
        "grid_model": text_variable((), network.model, "the model that was made of the grid"),
        "grid_model_options": text_variable((), json.dumps(origin.options), "JSON: the options of that model"),
        "node_injection": variable("node", injection_of(network), "real generation less load", "p.u."),
        "grid_loading": variable((), origin.load, "factor on the loads and the generation of the grid"),
        "grid_solved_voltage": variable("grid_bus", point.voltage, "voltage magnitude in the power flow", "p.u."),
        "grid_solved_theta": variable("grid_bus", point.theta, "voltage angle in the power flow", "rad"),
        "grid_rest": variable("node", origin.rest, "angle of the node in the power flow", "rad"),
    }
    if origin.share_without_controls is not None:
        meaning = "share of the generation that runs without some control that its file gives it"
        variables["share_without_controls"] = variable((), origin.share_without_controls, meaning)
    if network.model == "detailed" and len(network.nodes) > (count := len(origin.machines.names)):
        meaning = "whether the node is a grid-following plant, a compensator or a motor, whose angle is that of its bus"
        variables["node_follows_grid"] = variable("node", np.arange(len(network.nodes)) >= count, meaning)
    if origin.machines.inverter_share:
        meaning = "share of the generation that is inverters with no model"
        variables["share_unmodelled_inverters"] = variable((), origin.machines.inverter_share, meaning)
    return variables


def tied_to_grid(network: GridNetwork, result: xr.Dataset) -> GridNetwork:
    """The stored `network`, whose values may have been replaced, tied again to the grid in `result`."""
    from swingsim._components.library import FIRST_MODELS
    from swingsim._grid.dynamics.parameters import model_at
    from swingsim._grid.power_flow.solution import solve

    point = solve(grid_from(result), result["grid_solved_voltage"].values, result["grid_solved_theta"].values)
    model, options = result["grid_model"].item(), json.loads(result["grid_model_options"].item())
    if model == "detailed":
        # A result that does not say otherwise was made with the first models alone, and its state holds no others.
        options = {"models": FIRST_MODELS, "relays": False} | options
    return with_origin(network, origin_of(model_at(point, model, options, float(result.get("grid_loading", 1.0)))))
