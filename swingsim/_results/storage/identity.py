"""What must be the same for a study to resume, and what differs where it is not."""

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from swingsim._base.digest import digest, same_equations
from swingsim._base.errors import listing
from swingsim._grid.dynamics.model import GridNetwork
from swingsim._network.network import Network
from swingsim._results.dataset.network import network_variables
from swingsim._results.dataset.node_models import equations_of

Entries = dict[str, Any]
# How a study differs from the one in a store, and warnings on what may differ.
Comparison = tuple[list[str], list[str]]

OWN_STUDY = "the study function"
# The stores of swingsim 0.1 have no `_BY_CONTENT`. `_WARNINGS` holds those of earlier resumptions.
_BY_CONTENT, _WARNINGS, _EQUATIONS = "by content", "warnings", "equations"

# These describe a network, and change no result.
_DESCRIPTIONS = ("node_x", "node_y", "grid_name", "grid_notes", "grid_machine_notes")
# In a model of a grid these come from its power flow, whose last digits depend on the processor and the libraries.
_SOLVED = r"grid_solved_.*|grid_rest|node_(power|theta|injection)|line_(coupling|frustration).*|share_.*"
_LONGEST_SHOWN = 100


class Identity(NamedTuple):
    """`entries` are kept as JSON. `compare_early` takes the entries of a store that swingsim 0.1 began."""

    entries: Entries
    compare_early: Callable[[Entries], Comparison] | None = None

    def compare(self, stored: Entries) -> Comparison:
        if _BY_CONTENT not in stored and self.compare_early:
            return self.compare_early(stored)
        return compare(stored, self.entries)

    def text(self, warnings: list[str]) -> str:
        return json.dumps(self.entries | ({_WARNINGS: warnings} if warnings else {}))


def network_digests(network: Network, *, cycles: bool = False) -> dict[str, str]:
    """A digest of each variable from which `network_of` makes the network again, and of the user's equations."""
    variables = network_variables(network, cycles=cycles).drop_vars(_DESCRIPTIONS, errors="ignore").variables
    digests = {
        str(name): digest(_significant(str(name), array, isinstance(network, GridNetwork)))
        for name, array in variables.items()
        if not str(name).endswith(("_fingerprint", "_equations"))
    }
    return digests | ({_EQUATIONS: equations} if (equations := equations_of(network)) else {})


def identity_of(networks: Iterable[Mapping[str, str]], inputs: Mapping[str, object]) -> Identity:
    """For the `network_digests` of a study's networks, and all its other inputs that can change the result.

    A short, plain input stays readable, so that a refusal can show it. Any other counts by its digest.
    """
    networks = list(networks)
    joined = {name: digest([own.get(name) for own in networks]) for name in sorted(set().union(*networks))}
    if _EQUATIONS in joined:
        versions = next(own[_EQUATIONS] for own in networks if _EQUATIONS in own).partition(" ")[2]
        joined[_EQUATIONS] += f" {versions}"
    key = "the network" if len(networks) == 1 else "the list of networks"
    return Identity({_BY_CONTENT: True, key: joined} | {name: _entry(value) for name, value in inputs.items()})


def compare(stored: Entries, given: Entries) -> Comparison:
    differences, warnings = [], list(stored.get(_WARNINGS, ()))
    for key in dict.fromkeys([*given, *stored]):
        theirs, ours = stored.get(key), given.get(key)
        if theirs == ours or key == _WARNINGS:
            continue
        if key == OWN_STUDY:
            warnings.append(
                "The study function, or a value that it reads, has changed since the store was begun. The points "
                "that were stored are those of the earlier function."
            )
        elif key.startswith("the ") and isinstance(theirs, dict) and isinstance(ours, dict):
            parts = [name for name in ours | theirs if theirs.get(name) != ours.get(name)]
            if (
                _EQUATIONS in theirs
                and _EQUATIONS in ours
                and same_equations(theirs[_EQUATIONS], ours[_EQUATIONS]) is None
            ):
                parts.remove(_EQUATIONS)
                warnings.append(
                    f"The store's equations were traced {theirs[_EQUATIONS].partition(' ')[2]}, so it cannot "
                    "be checked that the coupling function and the node models are the same."
                )
            differences += [f"{key} differs in {listing(parts, 4)}"] * bool(parts)
        elif key.startswith("the ") or any(str(value).startswith("sha256:") for value in (theirs, ours)):
            differences.append(f"{key} differs")
        else:
            differences.append(f"{key} was {theirs}, and is {ours}")
    return differences, list(dict.fromkeys(warnings))


def as_json(value: object) -> Any:
    """`value` as a store gives it back."""
    return json.loads(json.dumps(value, default=lambda own: own.tolist()))


def _significant(name: str, array: xr.Variable, of_grid: bool) -> object:
    if name == "grid_records":  # without the file and the line of each
        return [record[:4] for record in json.loads(array.values.item())]
    return np.round(array.values, 8).astype(np.float32) + 0 if of_grid and re.fullmatch(_SOLVED, name) else array.values


def _entry(value: object) -> object:
    if isinstance(value, str) and os.path.isfile(value):  # noqa: PTH113  (it never raises)
        value = Path(value)
    if _is_plain(value) and len(text := json.dumps(as_json(value))) <= _LONGEST_SHOWN and "NaN" not in text:
        return as_json(value)
    return f"sha256:{digest(value)}"


def _is_plain(value: object) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.size <= _LONGEST_SHOWN and value.dtype.kind in "biufU"
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float)
