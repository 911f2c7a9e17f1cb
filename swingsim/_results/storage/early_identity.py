"""What the stores of swingsim 0.1 hold to recognise their study, so that they still resume.

The formulas are frozen. They miss some things, which the warnings name.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from swingsim._base.errors import listing
from swingsim._components.library import FIRST_MODELS, MODELS
from swingsim._grid.dynamics.model import GridNetwork, origin_of
from swingsim._network.network import Network, basis_of, groups_of, law_of, parameters_of
from swingsim._results.dataset.network import network_variables
from swingsim._results.dataset.sweep import NETWORK
from swingsim._results.storage.files import load, store_attributes
from swingsim._results.storage.identity import Comparison, Entries, as_json, compare

_VARIABLES = (
    r"node(_(power|inertia|damping|fixed|theta|x|y|model|model_fingerprint|model_parameter_.*))?"
    r"|line_(from|to|circuit|(coupling|frustration)(_back)?)|cycle_(length|nodes)|coupling_fingerprint"
)


def compare_basins(network: Network, settings: Mapping[str, object], store: Path, stored: Entries) -> Comparison:
    given, unchecked = {**settings, "the network": _basin_network(network)}, _probed(network)
    if isinstance(network, GridNetwork):
        unchecked += ["the grid with its DYR records and load models"] * (network.model == "detailed")
        # The digest is of bits that came from a power flow, which this version may round differently.
        if given["the network"] != stored.get("the network") and (same := _holds(store, network)) is not False:
            del given["the network"]
            unchecked += [] if same else ["the values of the network"]
    differences, warnings = _compare(stored, given, unchecked)
    if later := _later_models(network):
        cause = f"the version that began it left out {listing(later)}, as a DYR file without those records does"
        return [*differences, cause] if differences else [], [*warnings, f"The store mixes two models, since {cause}."]
    return differences, warnings


def compare_sweep(
    study: Callable[..., xr.Dataset],
    networks: Iterable[Network],
    axes: Mapping[str, xr.Variable],
    options: Mapping[str, object],
    stored: Entries,
) -> Comparison:
    digests, unchecked = [], []
    for network in networks:
        # A grid counted by all its variables, down to the words of its notes, which cannot be made again.
        unchecked += ["the grid"] if isinstance(network, GridNetwork) else _probed(network)
        digests.append(_text(_early_variables(network, cycles=False)))
    given = {name: text for name, value in options.items() if value is not None and (text := _text(value)) != "[]"}
    values: Entries = {"study": _text(study), "the list of swept parameters": list(axes)}
    values |= {} if "the grid" in unchecked else {"the list of networks": _sha("".join(digests))}
    for name, axis in axes.items():
        values[f"the list of {'labels' if name == NETWORK else f'values of {name}'}"] = _sha(_text(axis.values))
    for name, text in given.items():
        if name == "events":
            unchecked.append("the events")
        else:
            values |= {name: text} if len(text) < 60 else {f"the option {name}": _sha(text)}
    if not getattr(study, "__module__", "").startswith("swingsim."):
        unchecked.append("the study function")
    return _compare(stored, values | {"the choice of options": sorted(given)}, unchecked)


def arrays_digest(arrays: Iterable[np.ndarray]) -> str:
    return _sha(b"".join(hashlib.sha256(array.tobytes()).digest() for array in arrays))


def _basin_network(network: Network) -> str:
    values = parameters_of(network)
    arrays: list[np.ndarray] = [values.source, values.target, values.coupling, values.frustration]
    arrays += [values.power, values.inertia, values.damping, values.fixed, network.theta]
    arrays += [np.round(law_of(network).fingerprint(), 9) + 0.0, np.array(network.nodes), *basis_of(network).steps]
    for model, members, own in groups_of(network):
        arrays += [np.round(model.fingerprint(), 9) + 0.0, members, own]
    return arrays_digest(arrays)


def _holds(store: Path, network: Network) -> bool | None:
    """Whether the result in a store is of this network, but for rounding. None where there is no result yet."""
    if not store_attributes(store).get("complete", 1):
        return None
    result, variables = load(store), _early_variables(network, cycles=True)
    for name, ours in variables.drop_vars(["node_x", "node_y"], errors="ignore").variables.items():
        same = partial(np.allclose, rtol=1e-9, atol=1e-11, equal_nan=True) if ours.dtype == float else np.array_equal
        if name not in result or result[name].shape != ours.shape or not same(result[name].values, ours.values):
            return False
    return True


def _early_variables(network: Network, *, cycles: bool) -> xr.Dataset:
    variables = network_variables(network, cycles=cycles)
    return variables.drop_vars([name for name in variables.variables if not re.fullmatch(_VARIABLES, str(name))])


def _compare(stored: Entries, given: Entries, unchecked: list[str]) -> Comparison:
    differences, _ = compare({key: stored.get(key) for key in given}, as_json(given))
    warning = (
        f"The store was begun by a version that did not record these in full: {listing(dict.fromkeys(unchecked))}. "
        "If you have changed any of them since, the result mixes two studies."
    )
    return differences, [warning] * bool(unchecked)


def _later_models(network: Network) -> list[str]:
    """The DYR models that the network runs, and that swingsim 0.1 did not."""
    if not isinstance(network, GridNetwork) or network.model != "detailed":
        return []
    in_use = {record.model for record in network.grid.records} & set(origin_of(network).options["models"] or MODELS)
    return sorted(in_use - set(FIRST_MODELS))


def _probed(network: Network) -> list[str]:
    own = {"the coupling function": network.coupling_function, "the node models": network.node_model}
    return [name for name, value in own.items() if value is not None]


def _text(value: object) -> str:
    if isinstance(value, xr.Dataset):
        names = sorted(map(str, value.variables))
        return _sha(b"".join(name.encode() + np.ascontiguousarray(value.variables[name]).tobytes() for name in names))
    if isinstance(value, pd.DataFrame | pd.Series):
        return _sha(value.to_csv())
    if isinstance(value, np.ndarray | np.generic | xr.DataArray):
        return _text(np.asarray(value).tolist())
    if isinstance(value, Mapping):
        return "{" + ", ".join(sorted(f"{key}: {_text(entry)}" for key, entry in value.items())) + "}"
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, str | Path) and os.path.isfile(value):  # noqa: PTH113  (it never raises)
        return _sha(Path(value).read_bytes())
    if isinstance(value, partial):
        return _text([value.func, value.args, value.keywords])
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return getattr(value, "__qualname__", type(value).__name__) if callable(value) else str(value)


def _sha(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()
