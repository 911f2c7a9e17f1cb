"""A scenario, read and checked."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from pydantic import ConfigDict, Field, RootModel

from swingsim._base.arguments import choice
from swingsim._base.errors import InputError, suggestion
from swingsim._events.events import Event, refusal
from swingsim._events.records import KINDS
from swingsim._events.triggers import Protection
from swingsim._integrate.solver import Solver
from swingsim._network.network import Network
from swingsim._network.values import RowError
from swingsim._scenario.catalogue import locate
from swingsim._scenario.document import Document, Keys, read_document
from swingsim._scenario.network_sweep import Choices, network_choices, network_makers, table_with
from swingsim._scenario.network_table import NetworkTable, is_parameter
from swingsim._scenario.study import StudyCall, study_table
from swingsim._scenario.tables import table_for
from swingsim._scenario.validation import describe, unknown_key, validated
from swingsim._studies.registry import SCENARIO_KINDS, STUDIES

_TABLES = ("network", "study", "solver", "sweep", "event")


SOLVER_TABLE = table_for(Solver, Path())


class _Values(RootModel[Annotated[list[float], Field(min_length=1)]]):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    document: Document
    kind: str
    network: NetworkTable
    study: StudyCall
    solver: Solver | None
    events: tuple[Event | Protection, ...]
    sweep: Mapping[str, object] | None
    # The networks of a sweep over several, of which `network` is the first.
    networks: Choices | None

    @property
    def accepts(self) -> set[str]:
        """Which of the arguments from other tables and from the command line it takes."""
        is_sweep = self.sweep or self.networks
        return self.study.accepts | ({"store", "resume", "scheduler"} if is_sweep else set())

    def run(self, network: Network, **supplied: object) -> xr.Dataset:
        options: dict[str, Any] = self.study.options | {
            key: value for key, value in supplied.items() if key in self.accepts
        }
        if not (self.sweep or self.networks):
            return self.study.function(network, **options)
        from swingsim._studies.sweep.run import sweep

        networks = network_makers(self.document, self.networks) if self.networks else network
        return sweep(self.study.function, networks, self.sweep, **options)

    def build_network(self) -> tuple[Network, list[str]]:
        """The network, and the columns of its files that are ignored."""
        path = self.document.path
        with blaming(self.document, ("network",)):
            return self.network.build(path.parent, path.stem)


def read_scenario(scenario: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a file or a bundled scenario, and check all that can be checked without its network."""
    if overrides is not None and not isinstance(overrides, Mapping):
        raise InputError(f'overrides must be a mapping such as {{"study.samples": 100}}, not {overrides!r}.')
    document = read_document(locate(scenario), str(scenario), overrides or {})
    _require_tables(document)
    networks = network_choices(document)
    network = table_with(document, next(iter(networks.values())) if networks else {})
    kind, study = _study(document)
    for key, part in (("solver", "solver"), ("event", "events")):
        if document.data.get(key) and part not in study.accepts:
            raise document.error((key,), f"a {kind} study takes no {'[solver]' if key == 'solver' else '[[event]]'}.")
    return Scenario(
        document=document,
        kind=kind,
        network=network,
        study=study,
        solver=_solver(document),
        events=_events(document),
        sweep=_sweep(document),
        networks=networks,
    )


@contextmanager
def blaming(document: Document, keys: Keys, events: tuple[Event | Protection, ...] = ()) -> Iterator[None]:
    """Put the scenario's name before an `InputError` from the table at `keys`, and the line where it can be told."""
    try:
        yield
    except InputError as error:
        cause = error.cause if isinstance(error, RowError) else str(error)
        # Of two events that read alike, it is the later that cannot happen.
        for number, event in reversed(list(enumerate(events))):
            if cause.startswith(opening := str(refusal(event, ""))):
                keys, cause = ("event", number), cause.removeprefix(opening)
        table: Any = document.data
        for step in keys:
            table = table[step] if step != "network" else table.get(step, {})
        named = [
            key for key in table if re.match(rf"{re.escape(key)}[ :\[]|node .* has negative {re.escape(key)}", cause)
        ]
        if keys[0] == "event":
            raise document.error((*keys, *named[:1]), f"{describe(keys)}: {cause}") from None
        raise document.error((*keys, named[0]) if named else (), cause) from None


def _require_tables(document: Document) -> None:
    for key, value in document.data.items():
        if key not in _TABLES:
            hint = suggestion(key, _TABLES) or " The tables are [network], [study], [solver], [sweep] and [[event]]."
            if isinstance(value, dict) or (isinstance(value, list) and value and isinstance(value[0], dict)):
                raise document.error((key,), f"there is no table [{key}].{hint}")
            table = "network" if key in NetworkTable.model_fields else "study"
            raise document.error((key,), f'"{key}" stands outside any table. Did you mean {table}.{key}?')
        if key == "event" and not isinstance(value, list):
            raise document.error((key,), "write each event as [[event]], with double brackets.")
        if key != "event" and not isinstance(value, dict):
            raise document.error((key,), f"write {key} as a table, [{key}], and only once.")
    for key in ("network", "study"):
        if key not in document.data and not (key == "network" and key in document.data.get("sweep", {})):
            raise document.error((), f"the table [{key}] is missing.")


def _study(document: Document) -> tuple[str, StudyCall]:
    table = dict(document.data["study"])
    if "kind" not in table:
        raise document.error(("study",), f'[study] needs the key "kind": one of {", ".join(SCENARIO_KINDS)}.')
    with blaming(document, ("study",)):
        kind = choice("kind", table.pop("kind"), SCENARIO_KINDS)
    function = STUDIES[kind].function
    options = validated(study_table(function, document.path.parent), table, ("study",), document).given()
    return kind, StudyCall(function, options)


def _solver(document: Document) -> Solver | None:
    if not document.data.get("solver"):
        return None
    table = validated(SOLVER_TABLE, document.data["solver"], ("solver",), document)
    with blaming(document, ("solver",)):
        return Solver(**table.given())


def _events(document: Document) -> tuple[Event | Protection, ...]:
    if not document.data.get("event"):
        return ()
    from swingsim._scenario.events import EVENT_TABLE

    events = []
    for number, data in enumerate(document.data["event"]):
        values = validated(EVENT_TABLE, data, ("event", number), document).given()
        with blaming(document, ("event", number)):
            events.append(KINDS[values.pop("kind")](**values))
    return tuple(events)


def _sweep(document: Document) -> Mapping[str, object] | None:
    if not (table := {key: value for key, value in document.data.get("sweep", {}).items() if key != "network"}):
        return None
    from swingsim._studies.sweep.points import PARAMETERS

    for key in table:
        if not is_parameter(key):
            hint = f" To sweep over networks, put {key} in [sweep.network]." * (key in NetworkTable.model_fields)
            raise document.error(("sweep", key), unknown_key(("sweep", key), [*PARAMETERS, "network"]) + hint)
    return {key: _swept_values(document, ("sweep", key), given) for key, given in table.items()}


def _swept_values(document: Document, keys: Keys, given: object) -> object:
    """A list, or a table with the list of one node."""
    if isinstance(given, dict) and len(given) == 1 and len(keys) == 2:
        return {node: _swept_values(document, (*keys, node), values) for node, values in given.items()}
    return validated(_Values, given, keys, document).root
