"""What a model of a grid holds beyond its network, as variables of a dataset, and back."""

import json
from collections.abc import Callable
from typing import cast

import xarray as xr

from swingsim._grid.dynamics.model import GridNetwork, origin_of, with_origin
from swingsim._network.loading import injection_of, loading_of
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
    return variables


def tied_to_grid(network: GridNetwork, result: xr.Dataset) -> GridNetwork:
    """The stored `network`, whose values may have been replaced, tied again to the grid in `result`."""
    from swingsim._grid.dynamics.classical import classical_at
    from swingsim._grid.dynamics.detailed import detailed_at
    from swingsim._grid.dynamics.structure_preserving import structure_preserving_at
    from swingsim._grid.power_flow.solution import solve

    point = solve(grid_from(result), result["grid_solved_voltage"].values, result["grid_solved_theta"].values)
    models: dict[str, Callable[..., GridNetwork]] = {
        "classical": classical_at,
        "structure-preserving": structure_preserving_at,
        "detailed": detailed_at,
    }
    make = models[result["grid_model"].item()]
    model = make(point, **json.loads(result["grid_model_options"].item()))
    if (load := float(result.get("grid_loading", 1.0))) != 1:
        model = cast(GridNetwork, loading_of(model).network_at(load))
    return with_origin(network, origin_of(model))
