"""What a result keeps, and says, of the stability of the operating point that its runs start from."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from swingsim._base.arrays import Floats
from swingsim._base.errors import listing
from swingsim._equilibria.growing_mode import GrowingMode, growing_mode
from swingsim._network.network import Network, per_network
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._systems.systems import system_of

_UNKNOWN = (
    "It is not known whether the operating point is stable. A short search found no growing mode, but could not rule "
    "one out."
)


class StartStability(NamedTuple):
    """The fastest growing mode at an operating point, for runs that last for `span`."""

    network: Network
    mode: GrowingMode
    span: float

    @staticmethod
    def of(network: Network, state: Floats, span: float) -> "StartStability":
        known, key = _modes_of(network), state.tobytes()
        if key not in known:
            known[key] = growing_mode(system_of(network), state)
        return StartStability(network, known[key], span)

    @property
    def decisive(self) -> bool:
        """Whether the mode doubles within a run, so that staying near the operating point is no sign of safety."""
        return bool(self.mode.eigenvalue.real * self.span > np.log(2))

    def warnings(self) -> list[str]:
        return {"stable": [], "unknown": [_UNKNOWN], "unstable": [self.finding()]}[self.mode.verdict]

    def finding(self) -> str:
        """Empty unless a mode grows."""
        if self.mode.participation is None:
            return ""
        system, (rate, frequency) = system_of(self.network), (self.mode.eigenvalue.real, self.mode.eigenvalue.imag)
        grid, shares = system.base_hz is not None, self.mode.participation
        order = np.argsort(-shares.round(6), kind="stable")
        leading = order[shares[order] >= 0.1 * shares.max()]
        noun = "machine" if grid and system.watched_nodes[leading].all() else "node"
        who = listing((f"{self.network.nodes[node]} ({shares[node]:.0%})" for node in leading), 4)
        swing = f"a swing of {frequency / (2 * np.pi):.2g} Hz" if grid else f"a swing of frequency {frequency:.3g}"
        mode = (
            f"{swing if frequency > 1e-6 * rate else 'a mode'} grows at {rate:+.3g}{'/s' * grid}, mainly in "
            f"{noun}{'s' * (len(leading) > 1)} {who}"
        )
        if self.decisive:
            doubling = f"{np.log(2) / rate:.2g}{' s' if grid else ' time units'}"
            return f"The operating point is unstable: {mode}. The least disturbance doubles every {doubling}."
        growth = f"{100 * np.expm1(rate * self.span):.2g}%"
        return f"In the long run the operating point is unstable: {mode}, though by only {growth} within the run."

    def variables(self) -> dict[str, xr.Variable]:
        units, (verdict, eigenvalue, shares) = units_of(self.network), self.mode
        shares = np.full(len(self.network.nodes), np.nan) if shares is None else shares
        return {
            "start_stability": text_variable((), verdict, "small-signal stability of the operating point"),
            "start_growth_rate": variable((), eigenvalue.real, "rate of its fastest growing mode", units.rate),
            "start_mode_frequency": variable((), eigenvalue.imag, "frequency of that mode", units.frequency),
            "start_participation": variable("node", shares, "share of the node in that mode"),
            "start_finding": text_variable((), self.finding(), "that mode in words"),
        }


@per_network
def _modes_of(network: Network) -> dict[bytes, GrowingMode]:
    return {}


def with_start_finding(result: xr.Dataset, finding: str) -> str:
    """A study's finding, after an instability that decides it, or before one that is too slow to."""
    own = result["start_finding"].item() if "start_finding" in result else ""
    return f"{own} {finding}" if own.startswith("The") else f"{finding} {own}".rstrip()
