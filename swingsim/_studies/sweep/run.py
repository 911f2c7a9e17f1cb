"""A sweep from its arguments to its one dataset."""

import inspect
import json
import os
import warnings
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from contextlib import closing, suppress
from typing import Any

import numpy as np
import xarray as xr

from swingsim._base.errors import InputError, SolverError, SwingsimWarning, counted, listing, suggestion, warn
from swingsim._base.limits import require_memory
from swingsim._base.progress import progress
from swingsim._grid.dynamics.model import GridNetwork
from swingsim._network.loading import loading_of
from swingsim._network.network import Network
from swingsim._results.dataset.attributes import warnings_of
from swingsim._results.dataset.sweep import point_text
from swingsim._results.dataset.sweep_join import COULD_NOT_RUN, Allocate, PointResult, join_points
from swingsim._results.storage.identity import network_digests
from swingsim._sampling.workers import Scheduler
from swingsim._studies.sweep.alignment import align
from swingsim._studies.sweep.execution import finished_points
from swingsim._studies.sweep.identity import identity_of
from swingsim._studies.sweep.points import PARAMETERS, Networks, Points

_MOST_WARNINGS = 30


def sweep(
    study: Callable[..., xr.Dataset],
    network: Networks,
    parameters: Mapping[str, Any] | None = None,
    /,
    *,
    store: str | os.PathLike[str] | None = None,
    resume: bool = False,
    scheduler: Scheduler | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run ``study(network, **options)`` on each network at each combination of values, and return one dataset.

    Each parameter adds a dimension of its name, and a list of networks adds ``network``. A state keeps its index along
    the values. Where it does not exist its values are NaN, and ``state_present`` is false; the same goes for every
    dimension whose length changes. A point at which the study cannot run, as when there is no state to start from, is
    NaN too, and a warning says why. Every point starts afresh: `coupling_sweep` carries the state along.

    Args:
        study: A study function, such as `steady_states`, `capacity`, `simulate` or `basins`.
        network: The network, whose cycle basis holds for all values. Or a list of networks, or a mapping from labels to
            networks, which may differ in every way. A function that makes a network can stand in its place.
        parameters: Lists of values, by the names of `Network.replace`, such as ``load``, ``inertia``, ``exciter_KA``
            or ``coupling_scale``. A value applies everywhere, or at one node, as in ``{"machine_H": {"2:1": [3, 4]}}``.
        store: A ``.zarr`` path that keeps each finished point, and at the end the result, which need not fit in memory.
        resume: Whether to continue the sweep in `store`.
        scheduler: The address of a Dask scheduler, or a `Client`, to run there.
        options: Those of the study.

    Example:
        >>> states = ss.sweep(ss.steady_states, ss.ring(18, frustration=0.3), {"inertia": [4, 7]}, windings=[[2]])
        >>> states["stable"].values.tolist()
        [[True], [False]]
    """
    if not callable(study):
        raise InputError(f"study must be a study function, such as swingsim.steady_states, not {study!r}.")
    if resume and store is None:
        raise InputError("resume continues the sweep in a store, so name the store too.")
    _require_options(study, options)
    # An iterator would be used up at the first point.
    options = {name: list(value) if isinstance(value, Iterator) else value for name, value in options.items()}
    points = Points(network, parameters)
    digests, notes = _survey(points, with_digests=store is not None)
    outcomes: MutableMapping[int, PointResult]
    if store is None:
        _run(study, points, outcomes := {}, options, scheduler, in_memory=True)
        result = _joined(points, outcomes, notes, np.full)
    else:
        from swingsim._results.storage.sweep_store import sweep_store

        with sweep_store(store, identity_of(study, points, digests, options), resume) as opened:
            if not opened.complete:
                _run(study, points, opened.points, options, scheduler, in_memory=False)
                with opened.finishing() as (scratch, allocate):
                    opened.finish(_joined(points, ChainMap(scratch, opened.points), notes, allocate))
            result = opened.result()
    for sentence in warnings_of(result):
        warn(sentence)
    return result


def _survey(points: Points, *, with_digests: bool) -> tuple[list[dict[str, str]], list[list[str]]]:
    """Make each network once, so that a fault shows before any work. Gives their digests, and the warnings on each."""
    digests, notes = [], []
    with progress("Checking the networks", len(points.sources)) as advance:
        # The first comes last, since the work begins with it.
        for index in reversed(range(len(points.sources))):
            network = points.source(index)
            for place in points.places_of(0) if index == 0 else ():
                with suppress(SolverError):  # a load with no power flow costs only its own point
                    points.network(place)
            notes.append([*points.notes[index], *parameter_warnings(network, list(points.axes))])
            digests += [network_digests(network)] if with_digests else []
            advance(1)
    return digests[::-1], notes[::-1]


def _run(
    study: Callable[..., xr.Dataset],
    points: Points,
    outcomes: MutableMapping[int, PointResult],
    options: Mapping[str, object],
    scheduler: Scheduler | None,
    *,
    in_memory: bool,
) -> None:
    places, size = [place for place in range(len(points)) if place not in outcomes], 0.0
    with (
        progress("Sweep", len(points)) as advance,
        closing(finished_points(study, points, places, options, scheduler)) as finished,
    ):
        advance(len(points) - len(places))
        for count, (place, outcome) in enumerate(finished, 1):
            if isinstance(outcome, xr.Dataset):
                for name in points.axes.keys() & outcome.variables.keys():
                    raise InputError(f"this study's result has a variable called {name}, so {name} cannot be swept.")
                if in_memory:
                    size += outcome.nbytes
                    remedy = "Give it a .zarr store, or choose fewer values or less output."
                    require_memory(2 * size / count * (len(places) - count), "the rest of this sweep", remedy)
            outcomes[place] = outcome
            advance(1)


def _joined(
    points: Points, outcomes: MutableMapping[int, PointResult], notes: list[list[str]], allocate: Allocate
) -> xr.Dataset:
    if not any(isinstance(outcomes[place], xr.Dataset) for place in range(len(points))):
        raise _failure(points, outcomes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SwingsimWarning)
        slots, shared = align(points, outcomes)
    joined, sentences = join_points(points.axes, outcomes, slots, shared, allocate)
    sentences = [[*own, *notes[place // points.per_network]] for place, own in enumerate(sentences)]
    return joined.assign_attrs(warnings=json.dumps(_merged_warnings(points, sentences)))


def _require_options(study: Callable[..., xr.Dataset], options: Mapping[str, Any]) -> None:
    signature = inspect.signature(study)
    try:
        signature.bind(None, **options)
    except TypeError as error:
        for name in sorted(set(PARAMETERS) & options.keys() - signature.parameters.keys()):
            raise InputError(f'to sweep {name}, give {{"{name}": [...]}} after the network.') from None
        hints = (suggestion(name, signature.parameters) for name in options if name not in signature.parameters)
        raise InputError(f"the options do not suit the study: {error}.{next(hints, '')}") from None


def _failure(points: Points, outcomes: Mapping[int, PointResult]) -> Exception:
    """The error of a sweep in which no point ran. One that is the same everywhere is not the fault of a point."""
    first = outcomes[0]
    assert not isinstance(first, xr.Dataset)
    if all(str(outcomes[place]) == str(first) for place in range(len(points))):
        return first
    kind = InputError if isinstance(first, InputError) else SolverError
    return kind(f"the study ran at no point of the sweep. At {point_text(points.values(0))}: {first}")


def parameter_warnings(network: Network, swept: list[str]) -> Iterator[str]:
    if "load" in swept:
        yield from loading_of(network).notes
    if isinstance(network, GridNetwork) and any(name.startswith(("coupling", "frustration")) for name in swept):
        yield (
            "This changes the couplings of the model, and not the branches of its grid. The model's powers still "
            "hold parts of the grid's losses, and its flows and losses are no longer those of real branches."
        )


def _merged_warnings(points: Points, sentences: list[list[str]]) -> list[str]:
    """Each sentence once, with its points. Of very many, those that hold at the most points."""
    places: dict[str, list[str]] = {}
    for place, own in enumerate(sentences):
        text = point_text(points.values(place))
        for sentence in dict.fromkeys(own):
            places.setdefault(sentence, []).append(f"({text})" if len(points.axes) > 1 else text)
    kept = set(sorted(places, key=lambda sentence: -len(places[sentence]))[:_MOST_WARNINGS])
    merged = [
        text if len(at) == len(points) else f"At {listing(at, 4)}: {text}"
        for text, at in places.items()
        if text in kept
    ]
    if rest := [text for text in places if text not in kept]:
        failed = sum(len(at) for text, at in places.items() if text.startswith(COULD_NOT_RUN))
        merged.append(
            f"Not listed: {counted(len(rest), 'more warning')} on single points, which sweep_record holds."
            + f" In all, the study could not run at {counted(failed, 'point')}." * bool(failed)
        )
    return merged
