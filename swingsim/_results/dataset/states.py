"""What a result says of each locked state: its angles, flows and modes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from swingsim._base.errors import counted, listing
from swingsim._base.limits import require_memory
from swingsim._base.progress import progress
from swingsim._equilibria.linearization import linearize
from swingsim._equilibria.locked import LockedState
from swingsim._equilibria.modes import participation
from swingsim._equilibria.spectrum import Spectrum
from swingsim._equilibria.winding_cells.cohesion import EDGE, cohesion_bounds, cohesion_margin
from swingsim._equilibria.winding_cells.flows import loop_flows
from swingsim._events.switchboard import Disturbances, Readings, Switchboard
from swingsim._grid.dynamics.model import switchboard_of
from swingsim._network.network import Network, basis_of, topology_of
from swingsim._results.dataset.loops import locked_bus_variables
from swingsim._results.dataset.variables import other_states, text_variable, units_of, variable
from swingsim._systems.phase import phase_of
from swingsim._systems.systems import system_of


class Analysed(NamedTuple):
    state: LockedState
    spectrum: Spectrum


def state_variables(network: Network, found: Sequence[Analysed], modes: int) -> dict[str, xr.Variable]:
    """The variables along ``state``, with at most `modes` modes for each."""
    units, count = units_of(network), len(found)
    theta = np.reshape([state.theta for state, _ in found], (count, len(network.nodes)))
    margin = np.array([cohesion_margin(network, angles) for angles in theta])
    verdicts = np.array([spectrum.verdict for _, spectrum in found], str)
    layout = system_of(network).layout
    vectors = np.reshape([state.vector for state, _ in found], (count, layout.size))
    board = switchboard_of(network)
    readings = board.condition(Disturbances()).meters(board.system, vectors)
    by_state = {
        "sync_frequency": ([state.sync_frequency for state, _ in found], "common frequency", units.frequency),
        "residual": ([state.residual for state, _ in found], "largest power mismatch at a node", units.power),
        "cohesive": (margin > EDGE, "whether the state lies in the cohesive set", None),
        "margin": (margin, "distance to the edge of the cohesive set, negative outside", "rad"),
        "stable": (verdicts == "stable", "whether every mode decays", None),
        "growth_rate": ([spectrum.growth_rate for _, spectrum in found], "largest real part of a mode", units.rate),
        "losses": (readings["losses"], "power lost in all lines", units.power),
    }
    variables = {
        "theta": variable(("state", "node"), theta, "angle", "rad"),
        "winding": variable(("state", "cycle"), network.winding(theta), "winding number"),
        **{name: variable("state", np.asarray(data), *text) for name, (data, *text) in by_state.items()},  # type: ignore[arg-type]
        "stability": text_variable("state", verdicts, "stable, unstable, marginal or unknown"),
        **_flow_variables(board, readings),
        **locked_bus_variables(board, ["state"], vectors),
        "line_gamma": variable("line", cohesion_bounds(network), "widest cohesive difference", "rad"),
        **_mode_variables(network, found, modes),
    }
    return variables | other_states(layout, ["state"], vectors[:, layout.others], variables)


def _flow_variables(board: Switchboard, readings: Readings) -> dict[str, xr.Variable]:
    """The flows that the meters of the network read. Those of a grid are the flows in its real branches."""
    network, unit, variables = board.network, units_of(board.network).power, {}
    for dim, name in (("line", "flow"), ("branch", "branch_flow")):
        for key, end in ((name, "start"), (f"{name}_back", "end")):
            if key in readings:
                variables[key] = variable(("state", dim), readings[key], f"power into the {dim} at its {end}", unit)
    if "flow" in readings:
        loops = [loop_flows(network, *ends) for ends in zip(readings["flow"], readings["flow_back"], strict=True)]
        around = np.reshape(loops, (len(loops), len(basis_of(network))))
        variables["loop_flow"] = variable(("state", "cycle"), around, "flow that circulates around the cycle", unit)
    return variables | {name: text_variable(*label) for name, label in board.labels().items() if name != "bus"}


def spectrum_warnings(found: Sequence[Analysed]) -> list[str]:
    sentences = []
    doubts = [(index, s.verdict) for index, (_, s) in enumerate(found) if not s.sharp]
    if unknown := [index for index, verdict in doubts if verdict == "unknown"]:
        sentences.append(
            f"The stability of {_states(unknown)} is unknown. No mode that was found grows, but the network is too "
            "large to compute them all, and a growing one could not be ruled out."
        )
    if blunt := [index for index, verdict in doubts if verdict != "unknown"]:
        sentences.append(
            f"The growth rate of {_states(blunt)} is the largest that the sparse search found, and the true one may be "
            "larger. The verdict on stability holds all the same."
        )
    return sentences


def theory_warnings(network: Network) -> list[str]:
    if phase_of(system := system_of(network)) is None:
        return [
            f"The theory of winding cells holds at fixed voltages, and does not apply to {system.description}. No "
            "state counts as cohesive or is checked by the flow mismatch iteration, and a cell may hold several."
        ]
    lacking = np.flatnonzero(np.isnan(cohesion_bounds(network)))
    if not len(lacking):
        return []
    return [
        f"The theory of winding cells does not apply: there is no γ for {counted(len(lacking), 'line')}, such as "
        f"{topology_of(network).describe_line(lacking[0])}, whose coupling does not rise in both directions at zero "
        "difference. No state counts as cohesive, a cell may hold several, and none is proved empty."
    ]


def _states(indices: list[int]) -> str:
    return f"state{'s' * (len(indices) > 1)} {listing(indices)}"


def _mode_variables(network: Network, found: Sequence[Analysed], modes: int) -> dict[str, xr.Variable]:
    units = units_of(network)
    width = min(modes, max((len(spectrum.eigenvalues) for _, spectrum in found), default=0))
    require_memory(8.0 * len(found) * width * len(network.nodes), "the table of modes", "Ask for fewer modes.")
    eigenvalues = np.full((len(found), width), complex(np.nan, np.nan))
    shares = np.full((len(found), width, len(network.nodes)), np.nan)
    with progress("Modes", len(found)) as advance:
        for row, (state, spectrum) in enumerate(found):
            if len(own := spectrum.eigenvalues[:width]):
                eigenvalues[row, : len(own)] = own
                shares[row, : len(own)] = participation(linearize(system_of(network), state.vector), own)
            advance(1)
    with np.errstate(invalid="ignore"):
        ratio = -eigenvalues.real / np.abs(eigenvalues)
    dims = ("state", "mode")
    return {
        "mode_growth_rate": variable(dims, eigenvalues.real.copy(), "real part of the eigenvalue", units.rate),
        "mode_frequency": variable(dims, eigenvalues.imag.copy(), "imaginary part of the eigenvalue", units.frequency),
        "mode_damping_ratio": variable(dims, ratio, "damping ratio, -Re(eigenvalue) / |eigenvalue|"),
        "mode_participation": variable((*dims, "node"), shares, "share of the node in the mode"),
    }
