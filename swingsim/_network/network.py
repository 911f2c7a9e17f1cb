"""The network: nodes, lines and their parameters."""

import copy
import functools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Generic, NoReturn, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from swingsim._base.arrays import Bools, Floats, Ints
from swingsim._base.errors import InputError, counted, listing
from swingsim._network import convert
from swingsim._network.addresses import (
    SCALE,
    Parameter,
    factor,
    looked_up,
    node_model_parameters,
    overview,
    unknown_name,
    with_node_model_values,
)
from swingsim._network.coupling import KURAMOTO_SAKAGUCHI, CouplingFunction, CouplingLaw, CustomLaw
from swingsim._network.cycles import CycleBasis
from swingsim._network.node_groups import FROM_NETWORK, NodeGroup, NodeModels, node_groups
from swingsim._network.parameters import Parameters
from swingsim._network.topology import Topology
from swingsim._network.values import NodeValues, RowError, frozen, per_node, per_row

if TYPE_CHECKING:
    import networkx
    import pandas as pd

Value = TypeVar("Value")
AnyNetwork = TypeVar("AnyNetwork", bound="Network")

_NODE_DEFAULTS = {"power": 0.0, "inertia": 0.0, "damping": 1.0, "fixed": 0.0, "theta": 0.0}
_LINE_VALUES = ("coupling", "frustration", "coupling_back", "frustration_back")
_REPLACEABLE = (*_NODE_DEFAULTS, *_LINE_VALUES, "coupling_function", "node_model", "cycles", "position", "name")


class Network:
    """A connected network of oscillators, immutable and checked.

        m_i θ̈_i + d_i θ̇_i = P_i − Σ_j a_ij [sin(θ_i − θ_j − φ_ij) + sin φ_ij]

    Every argument is also a read-only attribute, as an array over nodes or lines. A value for the nodes is one number,
    a sequence, or a mapping from some of their names. A value for the lines is one number or a sequence.

    Args:
        nodes: The names, which are kept as text.
        lines: Pairs of nodes. Parallel lines stay separate.
        power: P, which at a damping of 1 is the natural frequency. It need not sum to zero.
        inertia: m. A node with 0 is of first order, and needs damping.
        damping: d.
        fixed: Whether a node is an infinite bus, which keeps its angle.
        theta: The angle of a fixed node, in radians.
        coupling: a, as seen from the first node of a line. It may be 0 on all lines at once, for `simulate`.
        frustration: φ in radians, as seen from the first node of a line.
        coupling_back: a as seen from the second node. By default the same.
        frustration_back: φ as seen from the second node. By default the same.
        circuit: Names that tell parallel lines apart. By default "1", "2" and so on.
        coupling_function: ``g(difference, frustration)``, which takes the place of the square bracket. It has period
            2π in the difference, and JAX can trace it.
        node_model: A `NodeModel` that takes the place of the swing equation at every free node, or a mapping from
            some nodes to theirs. A line then has the admittance −i·a·exp(iφ), and a swing node the voltage 1.
        cycles: An integral cycle basis, each cycle a sequence of nodes. By default one of short cycles is built.
        position: (node, 2) coordinates for drawing.
        name: A title for summaries and figures.

    Example:
        >>> net = ss.Network(["a", "b", "c"], [("a", "b"), ("b", "c"), ("c", "a")], power={"a": 0.5, "c": -0.5})
        >>> net.replace(inertia=2.0)
        <Network: 3 nodes (3 with inertia), 3 lines, 1 cycle, lossless>
    """

    power: Floats
    inertia: Floats
    damping: Floats
    fixed: Bools
    theta: Floats
    coupling: Floats
    frustration: Floats
    coupling_back: Floats
    frustration_back: Floats
    position: Floats | None
    name: str
    _topology: Topology
    _basis: CycleBasis
    _law: CouplingLaw
    node_model: NodeModels | None = None
    _groups: tuple[NodeGroup, ...] = ()

    def __init__(
        self,
        nodes: Iterable[object],
        lines: Iterable[Any],
        *,
        power: NodeValues = 0.0,
        inertia: NodeValues = 0.0,
        damping: NodeValues = 1.0,
        fixed: NodeValues = False,
        theta: NodeValues = 0.0,
        coupling: ArrayLike = 1.0,
        frustration: ArrayLike = 0.0,
        coupling_back: ArrayLike | None = None,
        frustration_back: ArrayLike | None = None,
        circuit: Iterable[object] | None = None,
        coupling_function: CouplingFunction | None = None,
        node_model: NodeModels | None = None,
        cycles: Iterable[Iterable[object]] | None = None,
        position: ArrayLike | None = None,
        name: str = "",
    ) -> None:
        self.__dict__.update(_NODE_DEFAULTS, _topology=Topology(nodes, lines, circuit))
        self._set_nodes({"power": power, "inertia": inertia, "damping": damping, "fixed": fixed, "theta": theta})
        self._set_lines(dict(zip(_LINE_VALUES, (coupling, frustration, coupling_back, frustration_back), strict=True)))
        equations = {"coupling_function": coupling_function, "node_model": node_model}
        self._set_rest(equations | {"cycles": cycles, "position": position, "name": name})

    @staticmethod
    def from_networkx(graph: "networkx.Graph", **values: Any) -> "Network":
        """The network of a graph, whose node and edge attributes have the names of the arguments of `Network`.

        An edge without ``coupling`` takes its ``weight``. In a directed graph the edge i → j gives the flow that leaves
        i, and an edge with no partner couples one way. `values` take the place of the attributes. One that only
        some nodes or edges have is filled in with its default, and a warning.

        Example:
            >>> import networkx
            >>> ss.Network.from_networkx(networkx.petersen_graph(), frustration=0.1)
            <Network 'Petersen Graph': 10 nodes (first order), 15 lines, 6 cycles, lossy>
        """
        return Network(**convert.overridden(convert.graph_arguments(graph, known_values(values)), values))

    @staticmethod
    def from_adjacency(matrix: Any, *, nodes: Iterable[object] | None = None, **values: Any) -> "Network":
        """The network whose coupling a_ij is the dense or sparse `matrix`. Nodes are named from 0 by default.

        ``frustration`` may be a matrix too. The other `values` are those of `Network`.

        Example:
            >>> ss.Network.from_adjacency([[0, 2], [1, 0]]).coupling_back
            array([1.])
        """
        return Network(**convert.matrix_arguments(matrix, nodes, known_values(values)))

    def to_networkx(self) -> "networkx.MultiGraph":
        """A graph with the parameters as attributes. An edge's ``from`` names the node that its line starts at."""
        on_nodes = {key: getattr(self, key) for key in _NODE_DEFAULTS}
        on_nodes |= {} if self.position is None else dict(zip("xy", self.position.T, strict=True))
        return convert.to_graph(self.name, self._topology, on_nodes, {key: getattr(self, key) for key in _LINE_VALUES})

    def parameters(self, name: str | None = None) -> "pd.DataFrame | pd.Series":
        """A table of all that can be replaced, swept or differentiated, with units. Or the values of one `name`.

        Example:
            >>> ss.ring(3, damping=[1, 2, 3]).parameters("damping").to_dict()
            {'1': 1.0, '2': 2.0, '3': 3.0}
        """
        return overview(editor_of(self).parameters) if name is None else editor_of(self).named(name).series(name)

    def replace(self, **values: Any) -> Self:
        """A copy with other values. Nodes, lines and circuits stay.

        The names are the arguments of `Network`, and those that `parameters` lists: ``load``, the parameters of node
        models, and on a grid those of its devices, such as ``exciter_KA``. Any of them with the suffix ``_scale`` is a
        factor on its values. A mapping changes only the nodes that it names. A new ``coupling`` or ``frustration``
        holds in both directions, unless its ``_back`` is given too.
        """
        if values.keys() - set(_REPLACEABLE):
            return self._with_parameters(values)
        changed = copy.copy(self)
        changed._set_nodes({key: value for key, value in values.items() if key in _NODE_DEFAULTS})
        changed._set_lines({key: value for key, value in values.items() if key in _LINE_VALUES})
        if not np.array_equal(changed.fixed, self.fixed):
            values.setdefault("cycles", None if self._basis.given is None else self.cycles)
            values.setdefault("node_model", self.node_model)
        changed._set_rest(values)
        return editor_of(changed).with_inertia_checked() if "inertia" in values else changed

    def _with_parameters(self, values: dict[str, Any]) -> Self:
        """The values of the nodes come first, then the model's, then those of the lines, and last the factors."""
        first = {key: values.pop(key) for key in (*_NODE_DEFAULTS, "node_model") if key in values}
        changed = self.replace(**first) if first else self
        editor, own = editor_of(changed), {key: values.pop(key) for key in _REPLACEABLE if key in values}
        values = {name: editor.named(name).with_values(name, given) for name, given in values.items()}
        factors = {name.removesuffix(SCALE): values.pop(name) for name in list(values) if name not in editor.parameters}
        of_models = {
            name: values.pop(name) for name in node_model_parameters(changed._groups, self.nodes) & values.keys()
        }
        changed = editor.edited(values).replace(**own)
        if of_models:
            changed.__dict__.update(with_node_model_values(changed._groups, self.nodes, of_models))
            changed._set_rest({})
        if not factors:
            return changed
        factors = {f"{name}_back": factors[name] for name in ("coupling", "frustration") if name in factors} | factors
        return changed.replace(**{name: by * editor_of(changed).named(name).values for name, by in factors.items()})

    @property
    def nodes(self) -> tuple[str, ...]:
        return self._topology.names

    @property
    def lines(self) -> tuple[tuple[str, str], ...]:
        return self._topology.lines

    @property
    def circuit(self) -> tuple[str, ...]:
        return self._topology.circuit

    @property
    def cycles(self) -> tuple[tuple[str, ...], ...]:
        return tuple(tuple(self.nodes[node] for node in cycle) for cycle in self._basis.members)

    @property
    def coupling_function(self) -> CouplingFunction | None:
        return self._law.function

    def winding(self, theta: ArrayLike) -> Ints:
        """The winding vectors (..., cycle) of angles (..., node): Σ wrap(θ_k − θ_{k+1}) / 2π around each cycle.

        Example:
            >>> ss.ring(4).winding([0.0, -1.5, -3.0, -4.5])
            array([1])
        """
        angles = np.asarray(theta, float)
        if angles.shape[-1:] != (len(self.nodes),):
            raise InputError(f"theta must have shape (..., {len(self.nodes)}), an angle a node, not {angles.shape}.")
        if not np.isfinite(angles).all():
            raise InputError("theta holds values that are not finite, which have no winding vector.")
        return self._basis.winding(angles)

    def __repr__(self) -> str:
        title = f" {self.name!r}" if self.name else ""
        return f"<{type(self).__name__}{title}: {self._description()}>"

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a network is immutable. Use network.replace({name}=...) for a changed copy.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a network is immutable.")

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_derived"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({key: frozen(v) if isinstance(v, np.ndarray) else v for key, v in state.items()})

    def _description(self) -> str:
        heavy, held = np.count_nonzero(self.inertia[~self.fixed]), np.count_nonzero(self.fixed)
        kinds = listing(dict.fromkeys(group.model.name for group in self._groups))
        kinds = kinds or (f"{heavy:,} with inertia" if heavy else "first order")
        kinds += f", {held:,} fixed" if held else ""
        if self.coupling_function is not None:
            flows = f"coupling function {self._law.name}"
        else:
            forth = self.coupling * np.exp(1j * self.frustration)
            back = self.coupling_back * np.exp(-1j * self.frustration_back)
            flows = "lossless" if np.allclose(forth, back, rtol=1e-12, atol=0) else "lossy"
        sizes = f"{counted(len(self.coupling), 'line')}, {counted(len(self._basis), 'cycle')}"
        return f"{counted(len(self.nodes), 'node')} ({kinds}), {sizes}, {flows}"

    def _set_nodes(self, values: dict[str, Any]) -> None:
        for key, value in values.items():
            self.__dict__[key] = per_node(key, value, self._topology.index, self.__dict__[key])
        self._refuse_nodes(~np.isin(self.fixed, (0, 1)), "has a value for fixed that is neither true nor false.")
        self.__dict__["fixed"] = frozen(self.fixed.astype(bool))
        self._refuse_nodes(self.inertia < 0, "has negative inertia. It must be 0 or more.")
        self._refuse_nodes(self.damping < 0, "has negative damping. It must be 0 or more.")
        inert = (self.inertia == 0) & (self.damping == 0) & ~self.fixed
        self._refuse_nodes(inert, "has neither inertia nor damping. Give it one of them, or make it fixed.")
        if self.fixed.all():
            raise InputError("every node is fixed, so nothing can move.")

    def _refuse_nodes(self, offending: Bools, cause: str) -> None:
        if rows := np.flatnonzero(offending).tolist():
            more = f" The same holds for {counted(len(rows) - 1, 'other node')}." if rows[1:] else ""
            raise RowError("nodes", rows[0], f'node "{self.nodes[rows[0]]}" {cause}{more}')

    def _set_lines(self, values: dict[str, Any]) -> None:
        describe, count = self._topology.describe_line, len(self._topology.start)
        for key in ("coupling", "frustration"):
            back = f"{key}_back"
            if key in values:
                self.__dict__[key] = per_row(key, values[key], "lines", count, describe)
            if values.get(back) is not None:
                self.__dict__[back] = per_row(back, values[back], "lines", count, describe)
            elif key in values or back in values:
                self.__dict__[back] = self.__dict__[key]
        idle = (self.coupling == 0) & (self.coupling_back == 0)
        for row in [] if idle.all() else np.flatnonzero(idle).tolist():
            raise RowError("lines", row, f"{describe(row)} has no coupling in either direction. Remove it.")

    def _set_rest(self, values: dict[str, Any]) -> None:
        if "cycles" in values:
            self._topology.require_connected(self.fixed)
            self.__dict__["_basis"] = CycleBasis(self._topology, self.fixed, values["cycles"])
        if "coupling_function" in values:
            function = values["coupling_function"]
            self.__dict__["_law"] = KURAMOTO_SAKAGUCHI if function is None else CustomLaw(function)
        if isinstance(self._law, CustomLaw):
            self._law.require_periodic(parameters_of(self).frustration)
        if "node_model" in values:
            groups = node_groups(values["node_model"], self._topology, self.fixed)
            self.__dict__.update(node_model=values["node_model"] if groups else None, _groups=groups)
        for model, members, own in self._groups:
            if self.coupling_function is not None:
                raise InputError("a node model needs lines that carry currents, so leave out coupling_function.")
            shared = [getattr(self, key)[members] for key in FROM_NETWORK]
            model.require_sound(np.vstack([own, *shared]), [self.nodes[node] for node in members])
        if "position" in values:
            self.__dict__["position"] = self._checked_position(values["position"])
        if "name" in values:
            self.__dict__["name"] = str(values["name"])

    def _checked_position(self, position: Any) -> Floats | None:
        if position is None:
            return None
        if np.shape(position) != (len(self.nodes), 2):
            raise InputError(f"position must have shape ({len(self.nodes)}, 2), not {np.shape(position)}.")
        columns = zip("xy", np.asarray(position).T, strict=True)
        return frozen(np.column_stack([per_node(axis, column, self._topology.index, 0.0) for axis, column in columns]))


class Editor(Generic[AnyNetwork]):
    """The named parameters of a network. A model of a grid has more of them, and registers its own editor."""

    time_unit = "time unit"

    def __init__(self, network: AnyNetwork) -> None:
        self.network = network

    @functools.cached_property
    def parameters(self) -> dict[str, Parameter]:
        network, time = self.network, self.time_unit
        on_nodes = {
            "power": ("p.u.", "power P"),
            "inertia": (f"p.u. {time}^2/rad", "inertia m"),
            "damping": (f"p.u. {time}/rad", "damping d"),
        }
        on_lines = {"coupling": ("p.u.", "coupling a"), "frustration": ("rad", "frustration")}
        on_lines |= {f"{name}_back": (unit, f"{text} from the far end") for name, (unit, text) in on_lines.items()}
        return {
            **{name: Parameter(getattr(network, name), network.nodes, *text) for name, text in on_nodes.items()},
            **{name: Parameter(getattr(network, name), (), *text) for name, text in on_lines.items()},
            "load": factor("factor on all powers"),
            **node_model_parameters(groups_of(network), network.nodes),
        }

    def named(self, name: str) -> Parameter:
        return looked_up(name, self.parameters, _REPLACEABLE)

    def edited(self, values: dict[str, Floats]) -> AnyNetwork:
        """The network under a ``load``, and with new values of the parameters that a subclass adds."""
        return self.network.replace(power=values["load"] * self.network.power) if values else self.network

    def with_inertia_checked(self) -> AnyNetwork:
        return self.network


@functools.singledispatch
def build_editor(network: Network) -> Editor[Any]:
    return Editor(network)


def editor_of(network: AnyNetwork) -> Editor[AnyNetwork]:
    return per_network(build_editor)(network)


def topology_of(network: Network) -> Topology:
    return network._topology


def basis_of(network: Network) -> CycleBasis:
    return network._basis


def law_of(network: Network) -> CouplingLaw:
    return network._law


def parameters_of(network: Network) -> Parameters:
    coupling = np.concatenate([network.coupling, network.coupling_back])
    frustration = np.concatenate([network.frustration, network.frustration_back])
    arcs = (network._topology.source, network._topology.target, coupling, frustration)
    by_group = tuple(group.values for group in network._groups)
    return Parameters(*arcs, network.power, network.inertia, network.damping, network.fixed, by_group)


def groups_of(network: Network) -> tuple[NodeGroup, ...]:
    return network._groups


def description_of(network: Network) -> str:
    """What `repr` says of the nodes, lines and cycles."""
    return network._description()


def part_of(network: Network, parameters: Parameters, inside: Bools) -> Network:
    """The nodes `inside`, under other parameters. Raises `InputError` when the lines left do not connect them."""
    topology = network._topology
    coupling, frustration = parameters.coupling.reshape(2, -1), parameters.frustration.reshape(2, -1)
    lines = inside[topology.start] & inside[topology.end] & coupling.any(axis=0)
    values = dict(zip(_LINE_VALUES, np.stack([coupling, frustration], axis=1).reshape(4, -1)[:, lines], strict=True))
    values |= {key: getattr(parameters, key)[inside] for key in (*FROM_NETWORK, "fixed")}
    ends = np.column_stack([topology.start, topology.end])[lines]
    part = Network(np.flatnonzero(inside), ends, theta=network.theta[inside], **values)
    place = np.cumsum(inside) - 1
    groups = [NodeGroup(m, place[own[inside[own]]], given[:, inside[own]]) for m, own, given in network._groups]
    # Tracing the user's functions again could give other ones.
    part.__dict__.update(_law=network._law, _groups=tuple(group for group in groups if len(group.members)))
    return part


def with_extras_of(network: AnyNetwork, other: Network | None) -> AnyNetwork:
    """`network` with the node models and the coupling function of `other`, or with none. Nothing is traced again."""
    changed = copy.copy(network)
    if other is None:
        changed.__dict__.update(_groups=(), node_model=None, _law=KURAMOTO_SAKAGUCHI)
    else:
        changed.__dict__.update(_groups=other._groups, node_model=other.node_model, _law=other._law)
    return changed


def per_network(function: Callable[[Network], Value]) -> Callable[[Network], Value]:
    """Work the value out once for each network, and keep it as long as the network lives."""

    @functools.wraps(function)
    def remembered(network: Network) -> Value:
        derived = network.__dict__.setdefault("_derived", {})
        if function not in derived:
            derived[function] = function(network)
        return derived[function]

    return remembered


def require_network(network: object, *, uncoupled: bool = False) -> Network:
    """`network`, when a study was given one. Only a study that can run `uncoupled` nodes takes a coupling of zero."""
    if not isinstance(network, Network):
        hint = " Use grid.classical() or grid.structure_preserving()." if hasattr(network, "classical") else ""
        hint += " Use Network.from_networkx." * hasattr(network, "edges")
        hint += " Use Network.from_adjacency." * hasattr(network, "shape")
        raise InputError(f"network must be a Network, not a {type(network).__name__}.{hint}")
    if not (uncoupled or network.coupling.any() or network.coupling_back.any()):
        raise InputError("no line of this network has any coupling, so nothing can lock. Only simulate runs it.")
    return network


def known_values(values: dict[str, Any]) -> dict[str, Any]:
    for key in values:
        if key not in _REPLACEABLE:
            raise unknown_name(key, _REPLACEABLE)
    return values
