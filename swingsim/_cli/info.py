"""``swingsim info``: what a file holds, and what of it is ignored. Nothing is simulated."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from swingsim._base.arrays import Bools, Floats
from swingsim._base.errors import InputError, counted, listing
from swingsim._base.progress import dry_run
from swingsim._grid.dynamics.model import GridNetwork
from swingsim._io.cells import readings
from swingsim._io.formats import format_of, wrong_format
from swingsim._io.headers import BRANCH_TITLES, BUS_TITLES, refuse_other_tools
from swingsim._io.line_table import LINE_COLUMNS
from swingsim._io.network_files import read_network_files
from swingsim._io.node_table import NODE_COLUMNS, is_node_table, node_values
from swingsim._io.table import Table, find_table, require_few_nodes, under_header
from swingsim._network.loading import injection_of
from swingsim._network.network import Network, basis_of, description_of
from swingsim._report.summarize import title_of
from swingsim._results.storage.files import load
from swingsim._results.text.summary import Summary
from swingsim._scenario.catalogue import bundled
from swingsim._scenario.runner import recorded_warnings
from swingsim._scenario.scenario import Scenario, blaming, read_scenario
from swingsim._scenario.validation import shown


def describe_file(file: str, second: Path | None) -> Summary:
    path = Path(file)
    holds = "scenario" if file in bundled() else format_of(path).holds
    if holds == "dynamics":
        raise wrong_format(path, "a grid case")
    if second is not None and holds in ("scenario", "result"):
        raise InputError(f"{second}: a second file goes only with a grid case or a table of nodes.")
    with recorded_warnings() as sentences:
        match holds:
            case "scenario":
                summary = _scenario(file)
            case "result":
                summary = _result(path)
            case "grid":
                summary = _grid(path, second)
            case _:
                summary = _tables(path, second)
    return replace(summary, warnings=tuple(dict.fromkeys((*sentences, *summary.warnings))))


def _grid(case: Path, dynamics: Path | None) -> Summary:
    from swingsim._io.grid_files import read_grid
    from swingsim._report.grid_info import describe_grid

    return describe_grid(read_grid(case, dynamics=dynamics))


def _scenario(file: str) -> Summary:
    scenario = read_scenario(file)
    network, ignored = scenario.build_network()
    _check_study(scenario, network)
    data, summary = scenario.document.data, _network(network, ignored)
    settings = [
        (f"{table}.{key}", shown(value)) for table in ("network", "study", "solver", "sweep")
        for key, value in data.get(table, {}).items()
    ]  # fmt: skip
    tables = {"settings": pd.DataFrame(settings, columns=["key", "value"])}
    if scenario.events:
        tables["events"] = pd.DataFrame([_event(event) for event in data["event"]])
    warnings: tuple[str, ...] = ()
    if isinstance(network, GridNetwork):
        from swingsim._report.grid_info import describe_grid

        grid = describe_grid(scenario.network.grid(scenario.document.path.parent))
        tables, warnings = tables | grid.tables, network.notes
    article = "An" if scenario.kind[0] in "aeiou" else "A"
    return replace(
        summary,
        title=f"Scenario: {file}",
        finding=f"{article} {scenario.kind} study. The network: {description_of(network)}.",
        tables=tables | summary.tables,
        warnings=warnings,
    )


def _check_study(scenario: Scenario, network: Network) -> None:
    """Raise what a run would about the study's values and its events, on the first network of a sweep."""
    supplied = {"solver": scenario.solver, "events": scenario.events, "workers": 1}
    options = scenario.study.options | {key: value for key, value in supplied.items() if key in scenario.study.accepts}
    with blaming(scenario.document, ("study",), scenario.events), recorded_warnings(), dry_run():
        scenario.study.function(network, **options)


def _event(table: dict[str, object]) -> dict[str, object]:
    rest = ", ".join(f"{key} = {shown(value)}" for key, value in table.items() if key not in ("kind", "time"))
    return {"time": table.get("time"), "kind": table["kind"], "settings": rest}


def _tables(first: Path, second: Path | None) -> Summary:
    alone = second is None and format_of(first).holds == "table"
    if alone and (states := _states_alone(first)) is not None:
        return states
    if alone and (nodes := _nodes_alone(first)) is not None:
        values = {key: value for key, value in node_values(nodes, ()).items() if key in nodes and key != "fixed"}
        return Summary(
            title=f"Table of nodes: {first}",
            finding=f"{counted(len(nodes), 'node')}: {listing(nodes.names('node'))}.",
            facts={"columns": listing(nodes.places), "ignored_columns": listing(nodes.ignored, 30) or "none"},
            tables={"values": _ranges(values)},
            notes=(f"To check the whole network, name its lines too: swingsim info {first} LINES",),
        )
    files = read_network_files(first, second, None, {})
    network = files.network({})
    return replace(_network(network, files.ignored), title=f"Network: {first}{f' and {second}' if second else ''}")


def _states_alone(path: Path) -> Summary | None:
    split = under_header(readings(path, "states"), lambda row: sum(title.lower().startswith("theta:") for title in row))
    if split is None:
        return None
    header, body = split
    return Summary(
        title=f"Table of states: {path}",
        finding=f"{counted(len(body.rows), 'state')}, under {listing(header)}.",
        notes=("The study that reads it checks it against its network.",),
    )


def _nodes_alone(path: Path) -> Table | None:
    found = readings(path, "nodes")
    refuse_other_tools(found, BUS_TITLES | BRANCH_TITLES)
    if not is_node_table(found[0].head) or find_table(readings(path, "lines"), LINE_COLUMNS, required=("from", "to")):
        return None
    require_few_nodes(found[0], NODE_COLUMNS, ("node",))
    return find_table(found, NODE_COLUMNS, required=("node",))


def _network(network: Network, ignored: list[str]) -> Summary:
    free = ~network.fixed
    values = {"power": injection_of(network)[free], "inertia": network.inertia[free], "damping": network.damping[free]}
    values |= {
        key: np.r_[getattr(network, key), getattr(network, f"{key}_back")] for key in ("coupling", "frustration")
    }
    facts = {
        "nodes": len(network.nodes),
        "fixed_nodes": int(network.fixed.sum()),
        "lines": len(network.lines),
        "parallel_lines": len(network.lines) - len(set(map(frozenset, network.lines))),
        "cycles": len(basis_of(network)),
        "total_power": round(float(values["power"].sum()), 12),
        "node_names": listing(network.nodes),
        "ignored_columns": listing(ignored, 30) or "none",
    }
    return Summary(finding=f"{description_of(network)}.", facts=facts, tables={"values": _ranges(values)})


def _ranges(values: Mapping[str, Floats | Bools]) -> pd.DataFrame:
    rows = [(key, array.min(), np.median(array), array.max()) for key, array in values.items()]
    return pd.DataFrame(rows, columns=["quantity", "least", "median", "most"])


def _result(path: Path) -> Summary:
    result = load(path)
    rows = [
        (name, ", ".join(map(str, array.dims)), array.attrs.get("units", ""), array.attrs.get("long_name", ""))
        for name, array in result.variables.items()
    ]
    # The study's own variables come after those of its network, and matter more.
    rows.sort(key=lambda row: str(row[0]).startswith(("node_", "line_", "cycle_", "grid_")))
    return Summary(
        title=f"Result: {path}",
        finding=f'{title_of(result)}. "swingsim show" prints what it found.',
        facts={"format_version": result.attrs["format_version"]} | {f"size_of_{k}": n for k, n in result.sizes.items()},
        tables={"variables": pd.DataFrame(rows, columns=["variable", "dimensions", "units", "meaning"])},
    )
