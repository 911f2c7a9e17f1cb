"""The kinds of study. Each is a folder here, named after it, with three modules:

``run.py``      the public function, whose signature also gives the keys of ``[study]`` in a scenario
``summary.py``  ``summarize(result) -> Summary``, and ``summarize_sweep`` where a sweep deserves its own
``figures.py``  ``plot(result, canvas) -> None``, likewise ``plot_sweep``, and by name ``VIEWS`` and ``SWEEP_VIEWS``

A figure never makes a matplotlib figure, since it may be one part of the user's or of a sweep's. It asks its `Canvas`
once, for ``canvas.axes(width, height)`` if it has one panel, or else for ``canvas.panels(width, height)``, which it
divides with ``subplots``. If the result has nothing for it, it raises `InputError` before it asks.

They are imported on first use, so that a command loads only what it needs.
"""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import xarray as xr

from swingsim._base.errors import InputError
from swingsim._results.dataset.attributes import require_result


class Study(NamedTuple):
    kind: str  # as in a scenario, and in the attribute ``study`` of a result
    function_name: str
    title: str
    in_scenarios: bool = True
    aligns_sweeps: bool = False  # whether ``aligned`` in its sweep.py gives the points of a sweep common indices

    def module(self, name: str) -> ModuleType:
        return import_module(f"swingsim._studies.{self.kind.replace('-', '_')}.{name}")

    @property
    def function(self) -> Callable[..., xr.Dataset]:
        return getattr(self.module("run"), self.function_name)


STUDIES = {
    study.kind: study
    for study in (
        Study("transient", "simulate", "Transient"),
        Study("steady", "steady_states", "Steady states"),
        Study("basins", "basins", "Basins", aligns_sweeps=True),
        Study("validate", "validate", "Validation"),
        Study("modes", "modes", "Small-signal modes", aligns_sweeps=True),
        Study("capacity", "capacity", "Capacity"),
        Study("clearing-time", "clearing_time", "Clearing time"),
        Study("screening", "screening", "Screening"),
        Study("smallest-kick", "smallest_kick", "Smallest kick"),
        Study("rare-share", "rare_share", "Rare share"),
        Study("edge-state", "edge_state", "Edge state"),
        Study("coupling-sweep", "coupling_sweep", "Coupling sweep"),
        Study("continuation", "continuation", "Continuation"),
        Study("lyapunov", "lyapunov", "Lyapunov exponents"),
        Study("escape-time", "escape_time", "Escape time"),
        Study("contraction", "contraction", "Contraction", in_scenarios=False),
        Study("power-flow", "power_flow", "Power flow", in_scenarios=False),
    )
}
SCENARIO_KINDS = tuple(kind for kind, study in STUDIES.items() if study.in_scenarios)


def study_of(result: xr.Dataset) -> Study:
    kind = str(require_result(result).attrs["study"])
    if kind not in STUDIES:
        raise InputError(f'this swingsim does not know "{kind}" studies. A newer one may have made the result.')
    return STUDIES[kind]
