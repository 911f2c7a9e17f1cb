"""What a result holds of users' node models: their names, parameters and fingerprints, and none of their code."""

import numpy as np
import xarray as xr

from swingsim._base.digest import digest, equations_digest, same_equations
from swingsim._base.errors import InputError, listing
from swingsim._grid.dynamics.model import GridNetwork
from swingsim._network.coupling import CustomLaw
from swingsim._network.network import Network, groups_of, law_of
from swingsim._network.node_groups import NodeGroup
from swingsim._results.dataset.variables import text_variable, variable

_PARAMETER, _EQUATIONS = "node_model_parameter_", "node_model_equations"


def node_model_variables(nodes: int, groups: tuple[NodeGroup, ...]) -> dict[str, xr.Variable]:
    names = np.full(nodes, "", object)
    variables: dict[str, xr.Variable] = {}
    for model, members, values in groups:
        names[members] = model.name
        for (name, own), row in zip(model.parameters.items(), values, strict=True):
            blank = variable("node", np.full(nodes, np.nan), own.meaning or name, own.unit)
            variables.setdefault(_PARAMETER + name, blank).data[members] = row
    probe = np.concatenate([group.model.fingerprint() for group in groups])
    equations = equations_digest(*(group.model.equations for group in groups))
    return variables | {
        "node_model": text_variable("node", names, "name of the node's model, where it is no swing node"),
        "node_model_fingerprint": variable("node_model_probe", probe, "values that identify the node models"),
        _EQUATIONS: text_variable((), equations, "digest of the equations of the node models"),
    }


def equations_of(network: Network) -> str | None:
    """The digest of all code that a user gave the network, in the form of `equations_digest`."""
    parts = [group.model.equations for group in groups_of(network)]
    if isinstance(law := law_of(network), CustomLaw):
        parts += map(str, law.identity)
    if isinstance(network, GridNetwork):  # only here does a model choose its own set points
        parts += [digest(type(group.model.model).start) for group in groups_of(network)]
    return equations_digest(*parts) if parts else None


def require_same_models(result: xr.Dataset, network: Network) -> None:
    """Refuse a network whose node models are not those that made `result`."""
    if "node_model" not in result:
        if groups_of(network):
            raise InputError("this result was made with swing nodes, so leave out node_model.")
        return
    names = listing(name for name in np.unique(result["node_model"]) if name)
    if not groups_of(network):
        raise InputError(f"this result was made with the node model {names}. Pass it as node_model.")
    for key, own in node_model_variables(len(network.nodes), groups_of(network)).items():
        stored = result[key].values if key in result else np.zeros(0)
        if key == _EQUATIONS:  # an early result has only the fingerprint
            same = key not in result or same_equations(own.values.item(), str(stored)) is not False
        elif key == "node_model" or own.shape != stored.shape:
            same = np.array_equal(own.values == "", stored == "") and own.shape == stored.shape
        else:
            same = np.allclose(own, stored, rtol=1e-12, atol=1e-13, equal_nan=True)
        if not same:
            what = (
                f"another {key.removeprefix(_PARAMETER)}" if key.startswith(_PARAMETER) else "other equations or nodes"
            )
            raise InputError(f"node_model has {what} than the {names} that made this result.")
