"""The node models of a network: traced, checked, and each with the nodes that follow it."""

from collections.abc import Callable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from swingsim._base.arrays import Array, Bools, Complexes, Floats, Ints, generic_vector, namespace
from swingsim._base.digest import equations_digest, same_equations
from swingsim._base.errors import InputError, listing, suggestion
from swingsim._base.jax_setup import in_float64
from swingsim._base.tracing.array import Traced
from swingsim._base.tracing.jaxprs import on_traced
from swingsim._network.node_model import NodeModel, Variable
from swingsim._network.topology import Topology
from swingsim._network.values import per_node

NodeModels = NodeModel | Mapping[str, NodeModel] | Mapping[int, NodeModel]
FROM_NETWORK = ("power", "inertia", "damping")


class TracedModel:
    """A user's node model as JAX functions of many nodes. Later changes to what it reads have no effect.

    Their `inputs` are (input, node): the states other than the angle, the parameters, and then `FROM_NETWORK`.
    """

    @in_float64
    def __init__(self, model: NodeModel) -> None:
        import jax
        import jax.numpy as jnp
        from jax.extend.core import jaxpr_as_fun

        self.model, self.name = model, type(model).__name__
        self._require_declarations()
        self.states, self.parameters = dict(model.states), dict(model.parameters)
        self._inputs = [name for name in (*self.states, *self.parameters, *FROM_NETWORK) if name != "theta"]
        inputs, current = jnp.zeros(len(self._inputs)), jnp.zeros((), complex)
        traces = jax.make_jaxpr(self._voltage)(inputs), jax.make_jaxpr(self._rates)(inputs, current)
        self.voltage, self.rates = (partial(_of_members, jaxpr_as_fun(trace)) for trace in traces)
        self._both = jax.jit(lambda inputs, current: (self.voltage(inputs), self.rates(inputs, current)))
        declared = [(name, state.default, state.scale) for name, state in self.states.items()], self._inputs
        self.equations = equations_digest(*traces, declared)
        self.identity = (self.name, self.equations)

    def __reduce__(self) -> tuple[object, ...]:
        return _retrace, (self.model, self.equations)

    def fingerprint(self) -> Floats:
        """Values at fixed points, by which a result recognises its model where `equations` cannot be compared."""
        points = 1 + generic_vector(8 * len(self._inputs)).reshape(-1, 8) / 2
        voltage, rates = self._evaluate(points)
        return np.concatenate([voltage.real, voltage.imag, rates.ravel()])

    def require_sound(self, values: Floats, names: list[str]) -> None:
        """Check the results at the default states, for the `values` of the other inputs at the nodes of `names`."""
        states = {name: state.default for name, state in self.states.items() if name != "theta"}
        inputs = np.vstack([np.outer(list(states.values()), np.ones(len(names))), values])
        if "frequency" in states:
            inputs[self._inputs.index("frequency")] = 0.01
        voltage, rates = self._evaluate(inputs)
        results = {"the voltage": voltage} | {
            f"the rate of {k}": rate for k, rate in zip(self.states, rates, strict=True)
        }
        for what, result in results.items():
            for node in np.flatnonzero(~np.isfinite(result)):
                given = listing((f"{k} = {x:g}" for k, x in zip(self._inputs, inputs[:, node], strict=True)), 20)
                raise self._refusal(f'gives {result[node].real} for {what} at node "{names[node]}", where {given}.')
        if "frequency" in states and (results["the rate of theta"] != 0.01).any():
            raise self._refusal('has the state "frequency", so the rate of theta must be node.frequency.')

    def at(self, inputs: Array, current: Array) -> tuple[Array, Array]:
        """The voltages and the rates. Columns of numpy are padded, so that few sizes need compiling."""
        if namespace(inputs, current) is not np:
            return self.voltage(inputs), self.rates(inputs, current)
        columns = np.resize(np.arange(len(current)), 16 ** max(1, -(-(len(current) - 1).bit_length() // 4)))
        voltage, rates = in_float64(self._both)(inputs[:, columns], current[columns])
        return np.asarray(voltage)[: len(current)], np.asarray(rates)[:, : len(current)]

    @in_float64
    def start(self, given: Mapping[str, Array], voltage: Floats, current: Complexes) -> dict[str, Floats]:
        """Each state and parameter over some nodes, as the model's `start` chooses it from the values `given`."""
        defaults = {name: np.full(len(voltage), state.default) for name, state in self.states.items()}
        values = {name: np.array(row, float) for name, row in (defaults | dict(given)).items()}
        for k in range(len(voltage)):
            inputs = [float(values[name][k]) for name in self._inputs]
            chosen = self._call("start", inputs, float(voltage[k]), complex(current[k]))
            if not isinstance(chosen, Mapping) or not chosen.keys() <= {*self.states, *self.parameters}:
                raise self._refusal(f"must return a dict of states and parameters from start(), not {chosen!r}.")
            for name, value in chosen.items():
                if np.iscomplexobj(checked := self._number(f"the start of {name}", value)):
                    raise self._refusal(f"gives a complex start of {name}. Take its .real or its .imag.")
                values[name][k] = checked
        return values

    def _evaluate(self, inputs: Floats) -> list[np.ndarray]:
        current = 0.1 * np.exp(1j * np.arange(1, inputs.shape[1] + 1))
        return [np.asarray(part) for part in self.at(inputs, current)]

    def _require_declarations(self) -> None:
        declared = {"states": self.model.states, "parameters": self.model.parameters}
        for key, table in declared.items():
            if not isinstance(table, Mapping) or not all(isinstance(value, Variable) for value in table.values()):
                raise self._refusal(f'must have {key} such as {{"name": swingsim.Variable(1.0)}}, not {table!r}.')
        if "theta" not in self.model.states:
            raise self._refusal('needs the state "theta", the angle of the node.')
        names = [*self.model.states, *self.model.parameters, *FROM_NETWORK]
        for name in names:
            if names.count(name) > 1 or not str(name).isidentifier():
                taken = listing(FROM_NETWORK)
                raise self._refusal(f'cannot use the name "{name}". Each is a word of its own, and none of {taken}.')

    def _voltage(self, inputs: Array) -> Array:
        return self._number("the voltage", self._call("voltage", inputs)).astype(complex)

    def _rates(self, inputs: Array, current: Array) -> Array:
        import jax.numpy as jnp

        rates = self._call("rates", inputs, current)
        if not isinstance(rates, Mapping) or rates.keys() != self.states.keys():
            given = listing(rates) if isinstance(rates, Mapping) else f"a {type(rates).__name__}"
            raise self._refusal(f"must return a dict of the rates of {listing(self.states, 20)}, and gives {given}.")
        numbers = {name: self._number(f"the rate of {name}", rates[name]) for name in self.states}
        for name in (name for name, rate in numbers.items() if jnp.iscomplexobj(rate)):
            raise self._refusal(f"gives a complex rate of {name}. Take its .real or its .imag.")
        return jnp.stack(list(numbers.values())).astype(float)

    def _call(self, method: str, inputs: Array | list[float], *arguments: Array | complex) -> object:
        node = SimpleNamespace(**dict(zip(self._inputs, inputs, strict=True)))
        try:
            return getattr(self.model, method)(node, *arguments)
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0].rstrip('.')}."
            if isinstance(error, AttributeError) and error.obj is node:
                cause = f"the node has no {error.name}.{suggestion(str(error.name), self._inputs)}"
                cause += " Its phasors are in the frame of that angle already." * (error.name == "theta")
            elif type(error).__module__.startswith("jax"):
                cause += " Use jax.numpy in place of numpy and math, and jax.numpy.where in place of `if`."
            raise self._refusal(f"failed in {method}(): {cause}") from error

    def _number(self, what: str, value: object) -> Array:
        import jax.numpy as jnp

        try:
            array = jnp.asarray(value)
        except (TypeError, ValueError):
            raise self._refusal(f"gives {value!r} for {what}, and must give a number.") from None
        if array.shape:
            raise self._refusal(
                f"gives the shape {array.shape} for {what}. It sees one node, and must give one number."
            )
        return array

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"the node model {self.name} {cause}")


class NodeGroup(NamedTuple):
    model: TracedModel
    members: Ints
    values: Floats  # (parameter, member)


def node_groups(given: object, topology: Topology, fixed: Bools) -> tuple[NodeGroup, ...]:
    """The groups for one model at all free nodes, or for a mapping from some nodes to their models."""
    by_node = dict.fromkeys(np.flatnonzero(~fixed).tolist(), given) if given is not None else {}
    if isinstance(given, Mapping):
        by_node = {topology.find_node(name): model for name, model in given.items()}
    members: dict[int, list[int]] = {}
    for node, model in sorted(by_node.items()):
        if not isinstance(model, NodeModel):
            hint = f" Write {model.__name__}(), with its brackets." if isinstance(model, type) else ""
            raise InputError(f"node_model must be a NodeModel, or a mapping from nodes to them, not {model!r}.{hint}")
        if fixed[node]:
            raise InputError(f'node_model: node "{topology.names[node]}" is fixed, so it follows no model.')
        members.setdefault(id(model), []).append(node)
    return tuple(_group(by_node[nodes[0]], np.array(nodes), topology) for nodes in members.values())  # type: ignore[arg-type]


def _group(model: NodeModel, members: Ints, topology: Topology) -> NodeGroup:
    traced = TracedModel(model)
    values = [
        per_node(f"{name} of {traced.name}", model.values.get(name, own.default), topology.index, own.default)
        for name, own in traced.parameters.items()
    ]
    return NodeGroup(traced, members, np.reshape(values, (len(values), len(topology.names)))[:, members])


def _of_members(function: Callable[..., list[Array]], inputs: Array, *current: Array) -> Array:
    """A function of one node, for the columns of `inputs`."""
    import jax

    if not any(isinstance(array, Traced) for array in (inputs, *current)):
        return jax.vmap(lambda *given: function(*given)[0], -1, -1)(inputs, *current)
    entries = on_traced(lambda *given: function(*given)[0], list(inputs), *(one.astype(complex) for one in current))
    return np.stack(entries) if current else entries[0]


def _retrace(model: NodeModel, equations: str) -> TracedModel:
    traced = TracedModel(model)
    if same_equations(traced.equations, equations) is False:
        raise InputError(f"the node model {traced.name} has changed since the network was made. Make it again.")
    return traced
