"""A node without inertia that slips so fast that following it to the end would take the solver very long."""

import numpy as np

from swingsim._base.errors import listing
from swingsim._integrate.integrate import IMPLICIT_TOLERANCE, method_for
from swingsim._integrate.solver import Solver, tolerances
from swingsim._integrate.steps import Steps
from swingsim._network.angles import TURN

# The pace is measured over this many steps, and the rest of a stage may take that many.
_WINDOW, _MOST_STEPS = 500, 10_000


class FastSlip:
    """Says when to end a run. Only one whose implicit method was chosen for it ends early."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._count = solver, 0
        # The steps for one turn grow as the tolerance shrinks.
        self._window = _WINDOW * max(1.0, IMPLICIT_TOLERANCE / min(tolerances(solver, IMPLICIT_TOLERANCE))) ** 0.25
        self._first: Steps | None = None

    def update(self, steps: Steps) -> list[str]:
        """A warning if the run should end with these steps, and else none."""
        stage, system, now = steps.stage, steps.stage.system, steps.times[-1]
        if self._first is None or stage is not self._first.stage:
            self._first, self._count = steps, 0
            return []
        self._count += len(steps.states)
        if self._count < self._window:
            return []
        turn, span = steps.final_theta - self._first.final_theta, now - self._first.times[-1]
        turn, needed = np.abs(turn - np.median(turn) * system.rotates), self._count * (stage.end - now) / span
        fast = turn > max(2 * TURN, 3 * turn.max(where=system.has_frequency, initial=0.0))
        self._first, self._count = steps, 0
        if not fast.any() or needed < _MOST_STEPS:
            return []
        if self._solver.method != "auto" or method_for(stage, self._solver) != "implicit":
            return []
        return [
            f"The run ends at time {now:g}, before t_end, and the verdict covers nothing later. These nodes have no "
            f"inertia and slip too fast to follow, at up to {turn.max() / span:.3g} rad per unit of time: "
            f"{listing(system.network.nodes[node] for node in np.flatnonzero(fast))}. A load does so when its lines "
            f'cannot carry it. The method "implicit" follows it all the same, '
            f"in about {round(needed, -3):,.0f} more steps."
        ]
