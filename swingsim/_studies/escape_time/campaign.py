"""The pilot and the replicates of one case after another, on the workers and through the store."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from swingsim._attractors.mapper import AttractorMapper
from swingsim._attractors.outcomes import Outcome
from swingsim._base.limits import require_memory
from swingsim._base.progress import progress
from swingsim._integrate.stochastic.forcing import Forcing
from swingsim._integrate.stochastic.stepper import default_step
from swingsim._sampling.intervals import Share
from swingsim._sampling.splitting import REPLICATES
from swingsim._sampling.workers import PerProcess, Workers
from swingsim._studies.escape_time.estimates import Escapes, step_bias
from swingsim._studies.escape_time.pilot import Plan, Request, afforded, pilot
from swingsim._studies.escape_time.replicates import replicate
from swingsim._studies.escape_time.well import Well

if TYPE_CHECKING:
    from swingsim._results.storage.block_store import BlockStore

_MOST_HALVINGS = 2
_WANTED_ERROR = 0.05  # of the mean time by splitting, where the default work allows


class Case(NamedTuple):
    """One state under one noise. The `plan` has the step that gave the `escapes`."""

    plan: Plan
    escapes: Escapes
    bias: float = np.nan
    biased: bool = False

    def mean_time(self) -> Share:
        mean = self.escapes.mean_time()
        return mean if self.escapes.total.any() else mean._replace(low=np.maximum(mean.low, self.plan.at_least))


class Campaign:
    """It numbers its pilots and replicates in order. The numbers seed them, and name them in the store."""

    def __init__(
        self,
        mapper: AttractorMapper,
        request: Request,
        step: float | None,
        seed: int,
        team: Workers,
        store: "BlockStore | None",
    ) -> None:
        self._mapper = PerProcess(partial(AttractorMapper, mapper.job), mapper, mapper.job.token)
        self._request, self._step, self._seed, self._team, self._store = request, step, seed, team, store
        self._number = 0
        self._done = {number: one for number, _, one in store.blocks(lambda one, _: one)} if store else {}

    def measure(self, home: Outcome, forcing: Forcing) -> Case:
        """With the step, and with twice the step for the bias. Where that is too large, the step is halved."""
        step = self._step or default_step(self._mapper.get().job.system)
        random = np.random.default_rng([self._seed, self._numbers().start])
        with progress("Pilot study", 1):
            plan = pilot(Well.of(self._mapper, forcing, home, step), self._request, random)
        if plan.method == "none":
            return Case(plan, Escapes([]))
        coarse = self._replicates(plan._replace(well=(rough := plan.well.with_step(2 * step))))
        if plan.method == "splitting" and self._request.samples is None and coarse.error() > 1.5 * _WANTED_ERROR:
            # The scatter of splitting shows only now. The final runs have no say in their own number.
            each, wanted = plan.seconds / plan.samples, plan.samples * (coarse.error() / _WANTED_ERROR) ** 2
            if (samples := afforded(each, plan.samples, wanted)) > 1.5 * plan.samples:
                plan = plan._replace(samples=samples, seconds=each * samples)
                coarse = self._replicates(plan._replace(well=rough))
        for halvings in range(_MOST_HALVINGS + 1):
            fine = self._replicates(plan)
            case = Case(plan, fine, *step_bias(coarse, fine))
            if not case.biased or self._step or plan.seconds * 2 ** (halvings + 1) > self._request.max_seconds:
                break
            coarse, plan = fine, plan._replace(well=plan.well.with_step(step := step / 2))
        return case

    def _numbers(self) -> range:
        self._number += REPLICATES
        return range(self._number - REPLICATES, self._number)

    def _replicates(self, plan: Plan) -> Escapes:
        require_memory(8.0 * plan.samples * (10 + len(plan.well.state)), "the study", "Ask for fewer samples.")
        numbers = self._numbers()
        spans = [(number, number + 1) for number in numbers if number not in self._done]
        with progress("Sampling escapes", len(spans)) as advance:
            self._team.in_blocks(
                lambda span: partial(replicate, plan, self._seed, span[0]), spans, 1, self._keep, advance
            )
        return Escapes([self._done.pop(number) for number in numbers])

    def _keep(self, numbered: tuple[int, xr.Dataset]) -> None:
        number, self._done[numbered[0]] = numbered
        if self._store is not None:
            self._store.keep(number, number + 1, self._done[number])
