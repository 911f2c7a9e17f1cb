"""Run the points of a sweep, one after another or on a Dask cluster."""

import inspect
import warnings
from collections.abc import Callable, Generator, Mapping
from functools import partial

import xarray as xr

from swingsim._base.errors import InputError, SolverError, SwingsimWarning
from swingsim._network.network import Network
from swingsim._results.dataset.attributes import require_result
from swingsim._results.dataset.sweep_join import PointResult
from swingsim._sampling.workers import ClusterError, Scheduler, open_cluster
from swingsim._studies.sweep.points import Points

Study = Callable[..., xr.Dataset]

# A study that can spread its own samples does so while the points are fewer than this, or than the cluster's threads.
_FEW_POINTS = 16


def finished_points(
    study: Study, points: Points, places: list[int], options: Mapping[str, object], scheduler: Scheduler | None
) -> Generator[tuple[int, PointResult], None, None]:
    """The outcome at each of `places`, in the order in which they finish."""

    def task(place: int, **more: object) -> Callable[[], tuple[int, PointResult]]:
        try:
            return partial(_outcome, place, study, points.network(place), {**options, **more})
        except (InputError, SolverError) as error:
            return partial(_outcome, place, study, error, {})

    if scheduler is None:
        yield from (task(place)() for place in places)
        return
    accepts = inspect.signature(study).parameters
    with open_cluster(options.get("workers"), scheduler) as cluster:
        if "scheduler" in accepts and len(points) < max(_FEW_POINTS, cluster.threads()):
            for place in places:
                yield task(place, scheduler=cluster.client)()
        else:
            more = {"workers": 1} if "workers" in accepts else {}
            yield from cluster.completed(task(place, **more) for place in places)


def _outcome(
    place: int, study: Study, network: Network | InputError | SolverError, options: Mapping[str, object]
) -> tuple[int, PointResult]:
    if not isinstance(network, Network):
        return place, network
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SwingsimWarning)
        try:
            result = study(network, **options)
        except ClusterError:
            raise
        except (InputError, SolverError) as error:
            # Its traceback would keep all that the study had in memory.
            return place, (InputError if isinstance(error, InputError) else SolverError)(str(error))
    return place, require_result(result)
