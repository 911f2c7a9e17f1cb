"""The points of a sweep: each of its networks at each combination of values."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral

import numpy as np
import xarray as xr

from swingsim._base.arguments import number
from swingsim._base.errors import InputError, SolverError, SwingsimWarning
from swingsim._base.limits import require_at_most
from swingsim._network.network import Network, editor_of, require_network
from swingsim._results.dataset.sweep import NETWORK, Values, point_text
from swingsim._results.dataset.variables import text_variable, variable

# The parameters that every network has.
PARAMETERS = ("power", "inertia", "damping", "coupling", "frustration", "load", "coupling_scale")
MAX_POINTS = 100_000

Source = Network | Callable[[], Network]
Networks = Network | Iterable[Source] | Mapping[str, Source] | Mapping[int, Source]


class Points:
    """Points are numbered in C order over the `axes`, of which a list of networks is the first.

    Only one network that a function makes is held at a time.
    """

    def __init__(self, networks: Networks, parameters: object) -> None:
        self.sources, self.axes = _sources(networks)
        self.notes: dict[int, list[str]] = {}  # the warnings from making each network
        self._latest: tuple[int, Network] | None = None
        self._node: dict[str, str] = {}  # for a parameter that is swept at one node alone
        if parameters is not None or not self.axes:
            self.axes |= self._checked_axes(parameters)
        self.shape = tuple(axis.size for axis in self.axes.values())
        require_at_most(len(self), MAX_POINTS, "points of a sweep", "Choose fewer values.")
        self.per_network = len(self) // len(self.sources)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def places_of(self, index: int) -> range:
        """The points of one network."""
        return range(index * self.per_network, (index + 1) * self.per_network)

    def values(self, place: int) -> Values:
        at = np.unravel_index(place, self.shape)
        return {name: axis.values[k].item() for (name, axis), k in zip(self.axes.items(), at, strict=True)}

    def source(self, index: int) -> Network:
        if self._latest is None or self._latest[0] != index:
            source = self.sources[index]
            try:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", SwingsimWarning)
                    self._latest = index, require_network(source() if callable(source) else source, uncoupled=True)
                self.notes[index] = [str(one.message) for one in caught if one.category is SwingsimWarning]
            except (InputError, SolverError) as error:
                if NETWORK not in self.axes:
                    raise
                place = point_text({NETWORK: self.axes[NETWORK].values[index].item()})
                kind = SolverError if isinstance(error, SolverError) else InputError
                raise kind(f"at {place} of the sweep: {getattr(error, 'cause', error)}") from None
        return self._latest[1]

    def network(self, place: int) -> Network:
        values = {name: float(value) for name, value in self.values(place).items() if name != NETWORK}
        source = self.source(place // self.per_network)
        edits = {name: {self._node[name]: value} if name in self._node else value for name, value in values.items()}
        try:
            return source.replace(**edits) if edits else source
        except InputError as error:
            raise InputError(f"at {point_text(values)} of the sweep: {getattr(error, 'cause', error)}") from None

    def _checked_axes(self, parameters: object) -> dict[str, xr.Variable]:
        if not isinstance(parameters, Mapping) or not (parameters or self.axes):
            example = '{"load": [0.5, 1.0]}'
            raise InputError(f"a sweep needs lists of values by name, such as {example}, not {parameters!r}.")
        editor, axes = editor_of(self.source(0)), {}
        for name, given in parameters.items():
            swept = editor.named(str(name))
            place = "" if swept.is_factor else f" of every {'node' if swept.nodes else 'line'}"
            if isinstance(given, Mapping) and len(given) == 1:
                (self._node[name],), (given,) = swept.require_nodes(name, list(given)), given.values()
                place = f" at {self._node[name]}"
            axes[name] = variable(name, _listed(name, given), swept.meaning + place, swept.unit)
        return axes


def _sources(networks: object) -> tuple[Sequence[Source], dict[str, xr.Variable]]:
    """The networks, and their axis where they are a list."""
    if isinstance(networks, str) or not isinstance(networks, Iterable):
        return [require_network(networks, uncoupled=True)], {}
    sources = list(networks.values() if isinstance(networks, Mapping) else networks)
    if not sources:
        raise InputError("a sweep needs one or more networks, and this list is empty.")
    labels = list(networks if isinstance(networks, Mapping) else range(len(sources)))
    if all(isinstance(label, Integral | float) and not isinstance(label, bool) for label in labels):
        axis = variable(NETWORK, np.array(labels), "label of the network")
    else:
        axis = text_variable(NETWORK, [str(label) for label in labels], "label of the network")
    if axis.dtype.kind == "O" or len(np.unique(axis.values)) < len(labels):
        raise InputError("the labels of the networks of a sweep must be distinct names or numbers.")
    return sources, {NETWORK: axis}


def _listed(name: str, given: object) -> list[float]:
    listed = np.asarray(given, object)
    if listed.ndim != 1 or not len(listed):
        raise InputError(f"the sweep of {name} needs a list of one or more numbers, not {given!r}.")
    values = [number(f"a value of {name}", value) for value in listed]
    if len(set(values)) < len(values):
        twice = next(value for place, value in enumerate(values) if value in values[:place])
        raise InputError(f"the sweep of {name} lists {twice:g} twice.")
    return values
