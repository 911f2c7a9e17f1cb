"""The ``[network]`` table."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, create_model

from swingsim._base.errors import listing
from swingsim._io.text import as_path
from swingsim._network import generators
from swingsim._network.addresses import SCALE
from swingsim._network.network import Network
from swingsim._scenario.document import Document
from swingsim._scenario.tables import Section

if TYPE_CHECKING:
    from swingsim._grid.grid import Grid

NodeValues = float | list[float] | dict[str, float]
_Names = str | int | list[str | int]
_Shares = float | dict[str, float]

# The keys that belong to one model of a grid.
_MODEL_OF = {"load_damping": "structure-preserving"}
_MODEL_OF |= dict.fromkeys(("active_load", "reactive_load", "relays"), "detailed")
# The arguments of `Grid.edit`.
_EDITS: tuple[str, ...] = (
    "outages",
    "load_scale",
    "load_mw",
    "generation_scale",
    "generation_mw",
    "grid_following",
    "grid_forming",
)
_EDITS += ("transfer_mw", "transfer_from", "transfer_to")
# Each source, with the keys that belong to it alone.
_SOURCES = {
    "lines": ("nodes", "island"),
    "ring": (),
    "lattice": ("periodic",),
    "complete": (),
    "random_grid": ("seed", "mean_degree"),
    "case": ("dynamics", "model", "island", "base_hz", "reactive_limits", *_MODEL_OF, *_EDITS),
}
_VALUES = ("power", "inertia", "damping", "coupling", "frustration", "name")


class _Frequencies(Section):
    distribution: Literal["lorentzian", "gaussian", "uniform"] = "lorentzian"
    width: float = 1.0
    seed: int | None = None


class NetworkTable(Section):
    nodes: str | None = None
    lines: str | None = None
    cycles: str | list[list[str | int]] | None = None

    ring: int | None = None
    lattice: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    periodic: bool = False
    complete: int | None = None
    random_grid: int | None = None
    seed: int | None = None
    mean_degree: float | None = None

    case: str | None = None
    dynamics: str | None = None
    model: Literal["classical", "structure-preserving", "detailed"] = "classical"
    island: str | int | None = None
    base_hz: float | None = None
    reactive_limits: bool | None = None
    load_damping: float | None = None
    active_load: dict[str, float] | None = None
    reactive_load: dict[str, float] | None = None
    relays: bool | None = None

    outages: _Names | None = None
    load_scale: _Shares | None = None
    load_mw: dict[str, float] | None = None
    generation_scale: _Shares | None = None
    generation_mw: dict[str, float] | None = None
    grid_following: _Shares | None = None
    grid_forming: _Shares | None = None
    transfer_mw: float | None = None
    transfer_from: _Names | None = None
    transfer_to: _Names | None = None

    power: NodeValues | None = None
    natural_frequencies: _Frequencies | None = None
    inertia: NodeValues | None = None
    damping: NodeValues | None = None
    coupling: float | list[float] | None = None
    frustration: float | list[float] | None = None
    name: str | None = None

    def require_one_source(self, document: Document) -> None:
        sources = list(self._given(*_SOURCES))
        if len(sources) > 1:
            raise document.error(("network", sources[1]), f"[network] takes one source, not {' and '.join(sources)}.")
        allowed = _SOURCES[sources[0]] if sources else ()
        for source, keys in reversed(_SOURCES.items()):
            for key in self._given(*(key for key in keys if key not in allowed)):
                raise document.error(
                    ("network", key), f'[network] {key} goes with the key "{source}", which is absent.'
                )
        for key in self._given(*_MODEL_OF):
            if self.model != _MODEL_OF[key]:
                raise document.error(("network", key), f'[network] {key} needs model = "{_MODEL_OF[key]}".')
        if self.natural_frequencies is not None and (clash := list(self._given("power", "case"))):
            cause = f"[network] natural_frequencies sets the power of every node, so it does not go with {clash[0]}."
            raise document.error(("network", "natural_frequencies"), cause)
        if not sources:
            raise document.error(("network",), f"[network] needs one of the keys {listing(_SOURCES)}.")

    def build(self, folder: Path, default_name: str) -> tuple[Network, list[str]]:
        """The network, and the columns of its files that are ignored."""
        network, ignored = self._built(folder, default_name)
        if self.natural_frequencies is not None:
            power = generators.natural_frequencies(len(network.nodes), **self.natural_frequencies.given())
            network = network.replace(power=power)
        if edits := self._given(*sorted(self.model_fields_set - NetworkTable.model_fields.keys())):
            network = network.replace(**edits)
        return network, ignored

    def _built(self, folder: Path, default_name: str) -> tuple[Network, list[str]]:
        from swingsim._io.network_files import read_cycles, read_network_files

        values = self._given(*_VALUES)
        cycles = _located(folder, self.cycles) if isinstance(self.cycles, str) else self.cycles
        if self.lines is not None:
            paths = [_located(folder, name) for name in self._given("nodes", "lines").values()]
            files = read_network_files(paths[0], paths[1] if self.nodes else None, cycles, values, self.island)
            return files.network({"name": default_name} | values), files.ignored
        network = self._generated(values) if self.case is None else self._of_grid(folder, values)
        return network if cycles is None else read_cycles(network, cycles), []

    def grid(self, folder: Path) -> "Grid":
        from swingsim._grid.power_flow.solution import with_reactive_limits
        from swingsim._io.grid_files import read_grid

        dynamics = None if self.dynamics is None else _located(folder, self.dynamics)
        grid = read_grid(_located(folder, self.case or ""), dynamics=dynamics, **self._given("island", "base_hz"))
        if edits := self._given(*_EDITS):
            grid = grid.edit(**edits)
        return grid if self.reactive_limits is None else with_reactive_limits(grid, self.reactive_limits)

    def _of_grid(self, folder: Path, values: dict[str, Any]) -> Network:
        from swingsim._grid.dynamics.model import origin_of, with_origin

        network = getattr(self.grid(folder), self.model.replace("-", "_"))(**self._given(*_MODEL_OF))
        if "power" in values and self.model != "detailed":
            note = (
                "[network] power replaces the model's P, which is not the generation: it also holds losses and loads."
            )
            network = with_origin(network, replace(origin_of(network), notes=(*origin_of(network).notes, note)))
        return network.replace(**values) if values else network

    def _generated(self, values: dict[str, Any]) -> Network:
        if self.lattice is not None:
            return generators.lattice(*self.lattice, periodic=self.periodic, **values)
        ((source, size),) = self._given(*_SOURCES).items()
        return getattr(generators, source)(size, **self._given(*_SOURCES[source]), **values)

    def _given(self, *keys: str) -> dict[str, Any]:
        return {
            key: getattr(self, key) for key in keys if key in self.model_fields_set and getattr(self, key) is not None
        }


def is_parameter(key: str) -> bool:
    """Whether a key has the form of a name in `Network.replace`. Only the network can tell whether it has that one."""
    if key.removesuffix(SCALE) in (*_VALUES[:-1], "coupling_back", "frustration_back") or key == "load":
        return True
    from swingsim._components.library import MODELS

    return key.startswith(tuple(f"{model.prefix or model.role}_" for model in MODELS.values()))


def table_with_keys(keys: Iterable[str]) -> type[NetworkTable]:
    """The table, with a field for each of these keys that names a further parameter."""
    more: dict[str, Any] = {
        key: (NodeValues | None, None) for key in keys if key not in NetworkTable.model_fields and is_parameter(key)
    }
    return create_model("NetworkTable", __base__=NetworkTable, **more) if more else NetworkTable


def _located(folder: Path, name: str) -> Path:
    # A scenario that was written on Windows may part folders by backslashes.
    return folder / as_path(name.replace("\\", "/"), "a file needs a name")
