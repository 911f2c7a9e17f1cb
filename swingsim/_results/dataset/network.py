"""A network as variables of a dataset, and back.

The names carry a prefix, which leaves ``inertia`` and the like free as dimensions of a sweep.
"""

import numpy as np
import xarray as xr

from swingsim._base.digest import same_equations
from swingsim._base.errors import InputError
from swingsim._grid.dynamics.model import GridNetwork
from swingsim._network.coupling import CouplingFunction, same_fingerprint
from swingsim._network.network import Network, basis_of, groups_of, law_of, topology_of
from swingsim._network.node_groups import NodeModels
from swingsim._results.dataset.attributes import require_result
from swingsim._results.dataset.grid_network import origin_variables, tied_to_grid
from swingsim._results.dataset.node_models import equations_of, node_model_variables, require_same_models
from swingsim._results.dataset.sweep import one_network
from swingsim._results.dataset.variables import text_variable, units_of, variable

_NODE_VALUES = ("power", "inertia", "damping", "fixed", "theta")
_LINE_VALUES = ("coupling", "frustration", "coupling_back", "frustration_back")


def network_variables(network: Network, *, cycles: bool = True) -> xr.Dataset:
    """The network and its cycle basis, over the dimensions ``node``, ``line`` and ``cycle``.

    Without `cycles` a default basis is not built. It follows from the lines, and is the same whenever it is needed.
    """
    units, topology = units_of(network), topology_of(network)
    names = np.array(network.nodes)
    circuit = np.full(len(network.circuit), "1") if set(network.circuit) == {"1"} else network.circuit
    variables = {
        "node": text_variable("node", names, "name of the node"),
        "node_power": variable("node", network.power, "power P", units.power),
        "node_inertia": variable("node", network.inertia, "inertia m", f"{units.power} {units.time}^2/rad"),
        "node_damping": variable("node", network.damping, "damping d", f"{units.power} {units.time}/rad"),
        "node_fixed": variable("node", network.fixed, "whether the node keeps its angle"),
        "node_theta": variable("node", network.theta, "angle of a fixed node", "rad"),
        "line_from": text_variable("line", names[topology.start], "node at the start of the line"),
        "line_to": text_variable("line", names[topology.end], "node at the end of the line"),
        "line_circuit": text_variable("line", circuit, "name among parallel lines"),
        "line_coupling": variable("line", network.coupling, "coupling a, seen from the start", units.power),
        "line_frustration": variable("line", network.frustration, "frustration, seen from the start", "rad"),
        "line_coupling_back": variable("line", network.coupling_back, "coupling a, seen from the end", units.power),
        "line_frustration_back": variable("line", network.frustration_back, "frustration, seen from the end", "rad"),
    }
    if cycles or basis_of(network).given is not None:
        members, _, bounds = basis_of(network).steps
        variables |= {
            "cycle_length": variable("cycle", np.diff(bounds), "number of nodes in the cycle"),
            "cycle_nodes": text_variable("cycle_step", names[members], "nodes of all cycles, one cycle after another"),
        }
    if network.position is not None:
        variables["node_x"] = variable("node", network.position[:, 0], "horizontal position for drawing")
        variables["node_y"] = variable("node", network.position[:, 1], "vertical position for drawing")
    if network.coupling_function is not None:
        probe = law_of(network).fingerprint()
        variables["coupling_fingerprint"] = variable("probe", probe, "values that identify the coupling function")
        equations = equations_of(network)
        variables["coupling_equations"] = text_variable((), equations, "digest of the coupling function")
    attributes = {"network_name": network.name, "coupling_function": law_of(network).name}
    if isinstance(network, GridNetwork):
        variables |= origin_variables(network)
    if groups := groups_of(network):
        variables |= node_model_variables(len(names), groups)
    return xr.Dataset(variables, attrs=attributes)


def network_of(
    result: xr.Dataset, *, coupling_function: CouplingFunction | None = None, node_model: NodeModels | None = None
) -> Network:
    """The network that a result was computed for, with its cycle basis.

    A file holds no code, so a network with its own `coupling_function` or `node_model` needs that again. It is checked
    against values stored in the result. Of a sweep, select one value first. A model of a grid comes back as a
    `GridNetwork`.

    Example:
        >>> ss.network_of(ss.steady_states(ss.ring(5))).cycles
        (('1', '2', '3', '4', '5'),)
    """
    result = one_network(require_result(result))
    network = stored_network(result, GridNetwork if "grid_model" in result else Network)
    if isinstance(network, GridNetwork):
        network = tied_to_grid(network, result)
    network = network.replace(coupling_function=coupling_function, node_model=node_model)
    require_same_models(result, network)
    made_with = result.attrs["coupling_function"]
    if "coupling_fingerprint" not in result:
        if coupling_function is not None:
            raise InputError("this result was made with the default coupling, so leave out coupling_function.")
    elif coupling_function is None:
        raise InputError(
            f'this result was made with the coupling function "{made_with}". Pass it as coupling_function.'
        )
    elif not same_fingerprint(law_of(network), result["coupling_fingerprint"].values):
        raise InputError(f'coupling_function gives other values than "{made_with}", which made this result.')
    elif "coupling_equations" in result:
        stored = result["coupling_equations"].item()
        if same_equations(equations_of(network) or "", stored) is False:
            raise InputError(f'coupling_function has other equations than "{made_with}", which made this result.')
    return network


def stored_network(result: xr.Dataset, kind: type[Network] = Network) -> Network:
    """The network of a result with the default coupling and swing nodes, which is enough to describe and draw it."""
    if "node_power" not in require_result(result):
        raise InputError("this result holds no network.")
    values = {key: result[f"node_{key}"] for key in _NODE_VALUES} | {key: result[f"line_{key}"] for key in _LINE_VALUES}
    for swept in {dim for array in values.values() for dim in array.dims} - {"node", "line"}:
        raise InputError(f"this result is a sweep. Choose one network first, as in result.isel({swept}=0).")
    cycles = None
    if "cycle_length" in result:
        bounds, members = np.cumsum([0, *result["cycle_length"].values]), result["cycle_nodes"].values.tolist()
        cycles = [members[bounds[k] : bounds[k + 1]] for k in range(len(bounds) - 1)]
    return kind(
        result["node"].values.tolist(),
        np.column_stack([result["line_from"], result["line_to"]]),
        circuit=result["line_circuit"].values.tolist(),
        cycles=cycles,
        position=np.column_stack([result["node_x"], result["node_y"]]) if "node_x" in result else None,
        name=result.attrs["network_name"],
        **{key: array.values for key, array in values.items()},  # type: ignore[arg-type]
    )
