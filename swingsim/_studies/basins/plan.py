"""A basin study from its checked arguments to its tally."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from swingsim._attractors.catalogue import Bounds
from swingsim._attractors.horizon import default_t_max
from swingsim._attractors.mapper import EARLY_STOPS, AttractorMapper, Job
from swingsim._attractors.outcomes import Tally, empty_tally
from swingsim._base.arguments import choice, number
from swingsim._base.arrays import generic_vector
from swingsim._base.errors import InputError
from swingsim._base.limits import MAX_SAMPLES, require_at_most, require_memory
from swingsim._base.progress import progress
from swingsim._equilibria.locked import LockedState
from swingsim._events.records import event_record
from swingsim._integrate.solver import require_solver
from swingsim._network.network import Network, require_network
from swingsim._results.dataset.attributes import settings_of
from swingsim._sampling.intervals import InterimAnalysis, interim_analyses
from swingsim._sampling.samplers import SingleNode, Slice
from swingsim._sampling.statistics import Shares, is_state, shares
from swingsim._sampling.workers import Span, Workers
from swingsim._studies.basins.protection import ProtectedJob, ProtectedMapper, with_protection
from swingsim._studies.basins.starts import TAKES, Starts, starts_for
from swingsim._systems.systems import system_of

_SAMPLES, _SAMPLES_PER_NODE = 1000, 100
_BYTES_PER_SAMPLE = 16


@dataclass(frozen=True)
class Plan:
    mapper: AttractorMapper
    starts: Starts
    analyses: list[InterimAnalysis]
    width: float | None
    settings: dict[str, Any]

    @property
    def network(self) -> Network:
        return self.mapper.job.system.network

    @property
    def protected(self) -> bool:
        return isinstance(self.mapper, ProtectedMapper)

    def shares(self, tally: Tally) -> Shares:
        """The fractions of a tally that stands at one of the analyses."""
        analysis = next(analysis for analysis in self.analyses if analysis.samples == len(tally.label))
        sampler = self.starts.sampler
        returns = is_state(self.network, tally, sampler.base) if isinstance(sampler, SingleNode | Slice) else None
        return shares(tally, analysis, self.settings.get("sobol", False), self.starts.turns, returns)


def plan_for(job: Job, starts: Starts, width: float | None) -> Plan:
    count = starts.samples
    if width is None:
        count = count or max(_SAMPLES, _SAMPLES_PER_NODE * starts.turns)
        analyses = [InterimAnalysis(count)]
    elif number("width", width, at_least=1e-6) >= 1:
        raise InputError(f"width is a fraction, such as 0.02 for intervals two points wide, not {width:g}.")
    else:
        analyses = interim_analyses(width, starts.turns, count or 10 * MAX_SAMPLES)
    remedy = "Ask for fewer samples." if width is None else "Ask for a larger width, or set samples as a cap."
    require_at_most(analyses[-1].samples, MAX_SAMPLES, "samples", remedy)
    require_memory(_BYTES_PER_SAMPLE * analyses[-1].samples, "the list of labels", remedy)
    settings = starts.settings | {"t_max": job.t_max, "solver": asdict(job.solver), "early_stop": job.early_stop}
    settings |= {f"{name}_bound": None if value == np.inf else value for name, value in job.bounds._asdict().items()}
    if "theta" in settings:
        settings |= {"samples": count, "width": width}
    if isinstance(job, ProtectedJob):
        settings["events"] = [event_record(trigger) for trigger in job.triggers]
        return Plan(ProtectedMapper(job), starts, analyses, width, settings)
    return Plan(AttractorMapper(job), starts, analyses, width, settings)


def plan_of(result: xr.Dataset, network: Network) -> Plan:
    """The plan that gave a stored study of `network`."""
    settings, layout = settings_of(result), system_of(network).layout
    options = {key: settings.get(key) for keys in TAKES.values() for key in keys} | {"sampler": settings.get("sampler")}
    base = None
    if "initial_theta" in result:
        names = ("theta", "frequency", *layout.variables)
        options["initial"] = {name: np.nan_to_num(result[f"initial_{name}"].values) for name in names}
    elif "base_theta" in result:
        others = layout.gather({name: result[f"base_{name}"].values for name in layout.variables})
        base = LockedState(result["base_theta"].values, float(result["base_frequency"]), others=others)
    bounds = checked_bounds(settings["frequency_bound"], settings["angle_bound"])
    job = job_for(network, settings["t_max"], settings["solver"], settings["early_stop"], bounds)
    job = with_protection(job, settings["events"]) if "events" in settings else job
    return plan_for(job, starts_for(network, options, base), settings.get("width"))


def checked_bounds(frequency: float | None, angle: float | None) -> Bounds:
    limits = {"frequency": frequency, "angle": angle}
    bounds = Bounds(**{name: number(f"{name}_bound", x, above=0) for name, x in limits.items() if x is not None})
    if np.pi <= bounds.angle < np.inf:
        raise InputError(f"angle_bound is in radians and must be below π, the widest angle, not {bounds.angle:g}.")
    return bounds


def job_for(network: Network, t_max: float | None, solver: object, early_stop: str, bounds: Bounds) -> Job:
    system = system_of(require_network(network))
    if not system.scales.damped:
        raise InputError(
            "this study needs damping, and no free node has any, so no run would ever settle. Set damping above 0."
        )
    t_max = default_t_max(system) if t_max is None else number("t_max", t_max, above=0)
    return Job(system, t_max, require_solver(solver), choice("early_stop", early_stop, EARLY_STOPS), bounds)


def measure(
    plan: Plan, workers: Workers, tally: Tally | None = None, keep: Callable[[Tally], None] = lambda part: None
) -> Tally:
    """Classify the samples that `tally` lacks, up to the first analysis that will do. Each new block goes to `keep`.

    Where the audit shows the heuristic to be wrong, all samples are classified again without it.
    """
    total = tally or empty_tally(0, 0, plan.mapper.engine.watch)
    if len(total.label) > plan.analyses[-1].samples:
        raise InputError(
            f"the store has reached {len(total.label):,} samples, and it asks for {plan.analyses[-1].samples:,}. "
            "A study can be extended, but not cut short."
        )

    def report(part: Tally) -> None:
        keep(part)
        total.absorb(part)

    for analysis in plan.analyses:
        if analysis.samples < len(total.label):
            continue
        total.grow(analysis.samples)
        spans = _missing(total)
        with progress("Sampling", analysis.samples) as advance:
            advance(analysis.samples - sum(stop - start for start, stop in spans))
            workers.run(plan.mapper, plan.starts.sampler, spans, report, advance)
        if total.events["drift_wrong"] and total.events["drift_stopped"]:
            careful = replace(plan, mapper=AttractorMapper(replace(plan.mapper.job, early_stop="proven")))
            repeated = measure(careful, workers)
            repeated.events.update({key: total.events[key] for key in ("drift_audited", "drift_wrong", "drift_locked")})
            return repeated
        if plan.width is None or plan.shares(total.in_order()).widest <= plan.width:
            break
    return total.in_order()


def checksum(plan: Plan) -> float:
    """A number that the first starting state gives, to notice a library that has come to draw other points."""
    state, layout = plan.starts.sampler.states(0, 1)[0], plan.mapper.job.system.layout
    return float(sum(state[part] @ generic_vector(layout.nodes) for part in (layout.theta, layout.frequency)))


def _missing(tally: Tally) -> list[Span]:
    edges = np.flatnonzero(np.diff(tally.label < 0, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
