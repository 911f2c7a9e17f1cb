"""One trajectory, stage by stage, by the method that suits each."""

from collections.abc import Generator, Iterable, Iterator

import numpy as np

from swingsim._base.arrays import Floats
from swingsim._base.errors import SolverError
from swingsim._events.stage import Stage
from swingsim._integrate.explicit import explicit_steps
from swingsim._integrate.noisy import Noise, noisy_steps
from swingsim._integrate.solver import Solver, tolerances
from swingsim._integrate.steps import Steps

# Radau estimates its error at a lower order than it steps, so the two give about the same accuracy.
EXPLICIT_TOLERANCE = 1e-8
IMPLICIT_TOLERANCE = 1e-6

_PACE_STEPS = 1000
_MOST_STEPS = 1e10


class NoSolutionError(SolverError):
    """The network has no voltages that satisfy its loads and sources, so that no solver could go on."""


def integrate(stages: Iterable[Stage], state: Floats, solver: Solver, noise: Noise | None = None) -> Iterator[Steps]:
    """Blocks of steps through all stages, from `state`. They are computed as they are asked for.

    A stage ends where one of its relays fires.
    """
    for stage in stages:
        state, _ = yield from _through(stage, state if stage.kick is None else state + stage.kick, solver, noise)


def _through(
    stage: Stage, state: Floats, solver: Solver, noise: Noise | None
) -> Generator[Steps, None, tuple[Floats, bool]]:
    """The blocks of one stage. It returns the last state, and whether a relay fired."""
    time = stage.start
    try:
        for steps in _unless_stalled(_stage_steps(stage, state, solver, noise)):
            fired = _first_firing(steps)
            if fired is None or fired > steps.times[0]:
                yield (steps := steps if fired is None else steps.until(fired))
                time, state = steps.times[-1], steps.final
            if fired is not None:
                return state, True
    except SolverError:
        if not (cause := next(filter(None, (system.failure(state) for system in stage.systems[::-1])), None)):
            raise
        if stage.halves is None:
            raise NoSolutionError(f"{cause} at time {time:g}.") from None
        # The load at the end of a ramp may be too much for a state that can still carry the present one.
        for part in stage.halves(time):
            state, cut = yield from _through(part, state, solver, noise)
            if cut:
                return state, True
    return state, False


def method_for(stage: Stage, solver: Solver) -> str:
    if solver.method != "auto":
        return solver.method
    system, span = stage.system, stage.end - stage.start
    # The factors of a dense Jacobian cost about as much as one explicit step for every few nodes.
    affordable = system.dense and span * system.scales.fastest_rate < 150 * system.layout.nodes
    return "implicit" if not affordable and system.scales.is_stiff(span) else "explicit"


def _first_firing(steps: Steps) -> float | None:
    """The ends of the steps show which relays are near their limits. Only those cost a closer look."""
    if (timers := steps.stage.timers) is None:
        return None
    near = timers.near(steps.ends.estimate)
    if not len(near):
        return None
    time, distinct = np.unique(steps.samples.time, return_index=True)
    excess = timers.relays.excess(steps.samples.read, len(steps.samples.time), near)
    return timers.advance(time, excess[distinct], near, smooth=steps.states.shape[1] > 2)


def _unless_stalled(blocks: Iterator[Steps]) -> Iterator[Steps]:
    """At a jump or a hole in the coupling function, steps can stay tiny for ever without shrinking to nothing."""
    count, covered = 0, 0.0
    for steps in blocks:
        yield steps
        count, covered = count + len(steps.states), covered + steps.times[-1] - steps.times[0]
        if count >= _PACE_STEPS:
            if (steps.stage.end - steps.times[-1]) * count > _MOST_STEPS * covered:
                raise SolverError(
                    f"the solver gave up at time {steps.times[-1]:g}: with steps of {covered / count:.1g} it would "
                    "never finish. Try the implicit method or looser tolerances, and check "
                    f"{steps.stage.system.description} for values that are NaN, infinite or not smooth."
                )
            count, covered = 0, 0.0


def _stage_steps(stage: Stage, state: Floats, solver: Solver, noise: Noise | None) -> Iterator[Steps]:
    if noise is not None:
        return noisy_steps(stage, state, noise)
    if (explicit := method_for(stage, solver) == "explicit") and stage.system.dense:
        from swingsim._integrate.dense import dense_steps

        return dense_steps(stage, state, *tolerances(solver, EXPLICIT_TOLERANCE))
    if explicit:
        return explicit_steps(stage, state, *tolerances(solver, EXPLICIT_TOLERANCE))
    from swingsim._integrate.implicit import implicit_steps

    return implicit_steps(stage, state, *tolerances(solver, IMPLICIT_TOLERANCE))
