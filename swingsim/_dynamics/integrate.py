"""One trajectory, stage by stage, by the method that suits each."""

from collections.abc import Iterable, Iterator

from swingsim._base.arrays import Floats
from swingsim._dynamics.explicit import explicit_steps
from swingsim._dynamics.noisy import Noise, noisy_steps
from swingsim._dynamics.solver import Solver
from swingsim._dynamics.stage import Stage
from swingsim._dynamics.steps import Steps
from swingsim._dynamics.stiffness import is_stiff

# Radau estimates its error at a lower order than it steps, so the two give about the same accuracy.
EXPLICIT_TOLERANCE = 1e-8
IMPLICIT_TOLERANCE = 1e-6


def integrate(stages: Iterable[Stage], state: Floats, solver: Solver, noise: Noise | None = None) -> Iterator[Steps]:
    """Blocks of steps through all stages, from `state` (2, node). They are computed as they are asked for.

    For a network without events, `stages` is ``[Stage(0, t_end, network._shape, (network._model,))]``.
    """
    for stage in stages:
        if stage.kick is not None:
            state = state + stage.kick
        for steps in _stage_steps(stage, state, solver, noise):
            yield steps
        state = steps.final


def method_for(stage: Stage, solver: Solver) -> str:
    if solver.method != "auto":
        return solver.method
    return "implicit" if is_stiff(stage.models[0], stage.shape, stage.end - stage.start) else "explicit"


def _stage_steps(stage: Stage, state: Floats, solver: Solver, noise: Noise | None) -> Iterator[Steps]:
    if noise is not None:
        return noisy_steps(stage, state, noise)
    if method_for(stage, solver) == "explicit":
        return explicit_steps(stage, state, *solver._tolerances(EXPLICIT_TOLERANCE))
    from swingsim._dynamics.implicit import implicit_steps

    return implicit_steps(stage, state, *solver._tolerances(IMPLICIT_TOLERANCE))
