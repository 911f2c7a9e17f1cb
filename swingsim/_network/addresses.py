"""The names by which parameters are edited, swept, differentiated and followed.

A name such as ``damping`` or ``exciter_KA`` stands for a value at each of its owners, which are nodes or lines. The
same name with the suffix ``_scale`` is a factor on all those values.
"""

import copy
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from swingsim._base.arguments import number
from swingsim._base.arrays import Floats
from swingsim._base.errors import InputError, listing, suggestion
from swingsim._network.node_groups import NodeGroup
from swingsim._network.values import node_name, per_node

if TYPE_CHECKING:
    import pandas as pd

SCALE = "_scale"
# A node model's parameter of such a name is addressed with the prefix "node_".
_TAKEN = r"load|(coupling|frustration)(_back|_function)?|fixed|cycles|position|name|node_model"
_OTHER_WORDS = (
    (r"w|omegas?|(nat\w*_)?freq\w*", " Give natural frequencies as power."),
    (r"[kK]", " Kuramoto's K on N nodes is coupling=K / N."),
    (r"m|mass", " Give it as inertia."),
    (r"alpha|phi|(phase_)?(lag|shift)", " Give a phase lag as frustration."),
)


class Parameter(NamedTuple):
    """The values of one name. `nodes` is empty for a parameter of the lines, and for a factor."""

    values: Floats
    nodes: Sequence[str]
    unit: str
    meaning: str

    @property
    def is_factor(self) -> bool:
        return not self.values.ndim

    def with_values(self, name: str, given: object) -> Floats:
        """The values after an edit, which is one number, a sequence, or a mapping from some of the nodes."""
        if self.is_factor:
            return np.array(number(name, given))
        index = {node: row for row, node in enumerate(self.nodes)}
        self.require_nodes(name, list(given) if isinstance(given, Mapping) else [])
        return per_node(name, given, index, self.values)

    def require_nodes(self, name: str, nodes: Sequence[object]) -> list[str]:
        names, known = [node_name(node) for node in nodes], set(self.nodes)
        for node in (node for node in names if node not in known):
            where = f"It is at {listing(self.nodes)}." if known else "It does not belong to nodes."
            raise InputError(f'{name} is no parameter of "{node}". {where}')
        return names

    def series(self, name: str) -> "pd.Series":
        import pandas as pd

        return pd.Series(
            np.atleast_1d(self.values), pd.Index(self.nodes, name="node") if self.nodes else None, name=name
        )


def factor(meaning: str) -> Parameter:
    return Parameter(np.array(1.0), (), "", meaning)


def looked_up(name: str, known: Mapping[str, Parameter], others: Sequence[str]) -> Parameter:
    """The parameter of a name. `others` are further names to suggest."""
    if name in known:
        return known[name]
    if (plain := name.removesuffix(SCALE)) in known and not known[plain].is_factor:
        return factor(f"factor on all {'couplings' if plain == 'coupling' else f'values of {plain}'}")
    raise unknown_name(name, [*known, *others])


def unknown_name(name: str, known: Sequence[str]) -> InputError:
    hint = next((hint for word, hint in _OTHER_WORDS if re.fullmatch(word, name)), "")
    # A bare "KA" or "H" is far from its name by spelling.
    whole = [f'"{own}"' for own in known if own.lower().endswith(f"_{name.lower()}")]
    hint = hint or (f" Did you mean {' or '.join(whole)}?" if whole else suggestion(name, known))
    return InputError(f'"{name}" is not a value that can be set on this network.{hint}')


def overview(known: Mapping[str, Parameter]) -> "pd.DataFrame":
    import pandas as pd

    rows = [(own.values.size, own.values.min(), own.values.max(), own.unit, own.meaning) for own in known.values()]
    return pd.DataFrame(rows, pd.Index(known, name="name"), ["count", "least", "greatest", "unit", "meaning"])


def node_model_parameters(groups: Sequence[NodeGroup], nodes: Sequence[str]) -> dict[str, Parameter]:
    """Models that give a parameter the same name share it."""
    found: dict[str, dict[int, float]] = {}
    described = {}
    for model, members, values in groups:
        for (name, variable), row in zip(model.parameters.items(), values, strict=True):
            found.setdefault(_address(name), {}).update(zip(members.tolist(), row, strict=True))
            described[_address(name)] = variable.unit, variable.meaning or name
    return {
        name: Parameter(np.array([own[k] for k in sorted(own)]), [nodes[k] for k in sorted(own)], *described[name])
        for name, own in found.items()
    }


def with_node_model_values(
    groups: Sequence[NodeGroup], nodes: Sequence[str], values: Mapping[str, Floats]
) -> dict[str, object]:
    """The attributes of a network whose node models have these values. They are not traced again."""
    known, edited, models = node_model_parameters(groups, nodes), [], dict[str, object]()
    by_node = {name: dict(zip(known[name].nodes, row.tolist(), strict=True)) for name, row in values.items()}
    for group in groups:
        model, table, names = copy.copy(group.model.model), group.values.copy(), [nodes[k] for k in group.members]
        for row, name in zip(table, group.model.parameters, strict=True):
            if _address(name) in by_node:
                row[:] = [by_node[_address(name)][node] for node in names]
        rows = zip(group.model.parameters, table.tolist(), strict=True)
        model.values = {name: dict(zip(names, row, strict=True)) for name, row in rows}
        edited.append(group._replace(values=table))
        models |= dict.fromkeys(names, model)
    return {"_groups": tuple(edited), "node_model": models}


def _address(name: str) -> str:
    return f"node_{name}" if re.fullmatch(_TAKEN, name) else name
