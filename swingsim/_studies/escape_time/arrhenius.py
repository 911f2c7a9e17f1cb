"""What an Arrhenius plot sets beside the mean times: with an energy, they grow as exp(barrier / temperature)."""

import numpy as np
import xarray as xr

from swingsim._attractors.mapper import AttractorMapper
from swingsim._equilibria.locked import polish
from swingsim._equilibria.saddles import has_energy
from swingsim._integrate.stochastic.forcing import Forcing
from swingsim._results.dataset.variables import variable
from swingsim._sampling.edge_tracking import EdgeTracker
from swingsim._sampling.labelling import Labeller
from swingsim._sampling.workers import Workers
from swingsim._studies.edge_state.run import edge_job
from swingsim._studies.escape_time.campaign import Case
from swingsim._systems.system import System


def barrier_variables(
    system: System, cases: list[list[Case]], strengths: list[float], team: Workers
) -> dict[str, xr.Variable]:
    """For cases (state, noise). Nothing, where there is no energy."""
    if not has_energy(system):
        return {}
    labeller, unit = Labeller(AttractorMapper(edge_job(system.network, None, None)), team), "p.u. rad"
    barriers = [_barrier(labeller, [own[place] for place in np.argsort(strengths)]) for own in cases]
    temperatures = [_temperature(system, case.plan.well.forcing) for case in cases[0]]
    return {
        "barrier": variable("state", barriers, "energy of the saddle toward the likeliest destination", unit),
        "temperature": variable("noise", temperatures, "σ²/2d, if that is the same at all nodes", unit),
    }


def _temperature(system: System, forcing: Forcing) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        own = (forcing.strength**2 / (2 * system.network.damping))[~system.fixed]
    even = np.allclose(own, own[0], atol=0) and not forcing.correlation_time and not forcing.load_gain.size
    return float(own[0]) if even else np.nan


def _barrier(labeller: Labeller, cases: list[Case]) -> float:
    """That on the straight way to where most escapes of the first of the cases went."""
    if (case := next((case for case in cases if case.escapes.total.any()), None)) is None:
        return np.nan
    well, job, counts = case.plan.well, labeller.mapper.job, case.escapes.counts
    end = case.escapes.states[likeliest := max(counts, key=lambda key: counts[key].sum())][1]
    if likeliest.kind == "locked" and (polished := polish(job.system, end)):
        end = polished.vector
    tracker = EdgeTracker(labeller, well.home, well.home.theta)
    return float(tracker.barriers(tracker.track(np.array([well.state, end]), well.home, job.t_max / 4))[0])
