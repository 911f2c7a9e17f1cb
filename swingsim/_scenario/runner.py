"""Run a scenario: its network, its study, and the saving of the result."""

import json
import os
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from swingsim._base.arguments import integer
from swingsim._base.errors import InputError, SwingsimWarning
from swingsim._io.output import replace_folder, replacement_of
from swingsim._io.text import as_path
from swingsim._results.dataset.attributes import warnings_of
from swingsim._results.storage.files import annotate_store, load, require_writable, save_or_rescue
from swingsim._results.storage.lock import locked
from swingsim._scenario.scenario import Scenario, blaming, read_scenario


def run(
    scenario: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    force: bool = False,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Run a scenario, as ``swingsim run`` does, and return its result.

    Args:
        scenario: The path of a TOML file, or the name of a bundled scenario.
        overrides: Values in place of those in the file, under keys such as ``"study.samples"`` or ``"event.1.time"``.
        output: A ``.nc`` or ``.zarr`` path to save to. It is checked before the study starts.
        force: Whether to replace an existing output.
        resume: Whether to continue the basin study, screening, escape study or sweep in the ``.zarr`` output.
        workers: How many cores to use. By default all that the process may.
        scheduler: The address of a Dask scheduler, to run such a study on several machines.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("ring.toml").write_text('network.ring = 4\\nstudy.kind = "steady"')
        >>> ss.run("ring.toml", overrides={"network.ring": 9}).sizes["node"]
        9
    """
    checked = read_scenario(scenario, overrides)
    return run_scenario(checked, output=output, force=force, resume=resume, workers=workers, scheduler=scheduler)


def run_scenario(
    scenario: Scenario,
    *,
    output: str | os.PathLike[str] | None,
    force: bool,
    resume: bool,
    workers: int | None,
    scheduler: str | None,
) -> xr.Dataset:
    if scheduler is not None and "scheduler" not in scenario.accepts:
        raise InputError(f"a {scenario.kind} study runs on one machine, so leave out --scheduler.")
    target = _checked_output(scenario, output, force, resume)
    store = store_for(scenario, target, resume)
    supplied: dict[str, object] = {
        "solver": scenario.solver,
        "events": scenario.events,
        "store": store,
        "resume": resume,
    }
    supplied |= {
        "workers": None if workers is None else integer("workers", workers, at_least=1),
        "scheduler": scheduler,
    }
    with recorded_warnings() as sentences:
        network, _ = scenario.build_network()
    with ExitStack() as stack:
        if target is not None and store not in (None, target):
            stack.enter_context(locked(target))
            _prepare_replacement(target, resume)
        with blaming(scenario.document, ("study",), scenario.events):
            result = scenario.run(network, **supplied)
        result = result.assign_attrs(origin := _origin(scenario, [*warnings_of(result), *sentences]))
        if target is not None and store is not None and store.exists():
            annotate_store(store, origin)
            if store != target:
                replace_folder(store, target)
                return load(target)
            return result
    if target is not None:
        save_or_rescue(result, target, force)
    return result


def store_for(scenario: Scenario, output: Path | None, resume: bool) -> Path | None:
    """The store that the study writes as it goes. It is one beside `output` where that is being replaced."""
    if output is None or not writes_as_it_goes(scenario, output):
        return None
    beside = replacement_of(output)
    return beside if os.path.exists(beside if resume else output) else output  # noqa: PTH110  (it never raises)


def _prepare_replacement(target: Path, resume: bool) -> None:
    beside = replacement_of(target)
    if beside.exists() and not resume:
        with locked(require_writable(beside, force=True)):
            shutil.rmtree(beside)


def _origin(scenario: Scenario, sentences: list[str]) -> dict[str, str]:
    return {
        "scenario": scenario.document.text,
        "scenario_name": scenario.document.name,
        "scenario_overrides": json.dumps(scenario.document.overrides, default=str),
        "warnings": json.dumps(list(dict.fromkeys(sentences))),
    }


def writes_as_it_goes(scenario: Scenario, output: Path | None) -> bool:
    """Whether the study writes the output itself, and does not leave a finished result to be saved."""
    is_zarr = output is not None and output.suffix.lower() == ".zarr"
    return is_zarr and "store" in scenario.accepts


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yield a list that, after the block, holds the sentences that swingsim warned of. They are still issued."""
    sentences: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SwingsimWarning)
            yield sentences
    finally:
        for warning in caught:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    sentences.extend(str(warning.message) for warning in caught if warning.category is SwingsimWarning)


def _checked_output(scenario: Scenario, output: object, force: bool, resume: bool) -> Path | None:
    target = None if output is None else as_path(output, "output must be a path")
    if resume:
        if "resume" not in scenario.accepts:
            raise InputError(f"a {scenario.kind} study cannot be resumed, so leave out --resume.")
        if target is None or not writes_as_it_goes(scenario, target):
            raise InputError("--resume continues a Zarr store, so name it, as in -o result.zarr.")
        if not target.exists() and not replacement_of(target).exists():
            raise InputError(f"{target}: there is no such store to continue. Leave out --resume to start one.")
    if target is None:
        return None
    try:
        require_writable(target, force or resume)
    except InputError as error:
        if "exists already" in str(error) and "resume" in scenario.accepts and writes_as_it_goes(scenario, target):
            raise InputError(f"{error} To continue it, use --resume.") from None
        raise
    with locked(target):
        return target
