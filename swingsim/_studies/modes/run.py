"""The eigenvalues of an operating point, with their participation factors and mode shapes."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from swingsim._base.arguments import integer
from swingsim._base.arrays import Complexes
from swingsim._base.errors import InputError
from swingsim._base.limits import require_at_most, require_memory
from swingsim._base.progress import progress
from swingsim._equilibria.linearization import Linearization, SwingLinearization, linearize
from swingsim._equilibria.modes import mode_vectors, node_participation
from swingsim._equilibria.operating import operating_state
from swingsim._equilibria.spectrum import spectrum, whole_spectrum
from swingsim._network.network import Network, editor_of, require_network
from swingsim._results.dataset.result import make_result
from swingsim._results.dataset.variables import text_variable, units_of, variable
from swingsim._studies.modes.sensitivity import sensitivity_variables
from swingsim._systems.phase import phase_of
from swingsim._systems.systems import system_of

# All eigenvalues are computed up to these numbers of states. Beyond the first, the phase model has a sparse search.
_MOST_SWING_STATES, _MOST_STATES = 3000, 10_000


def modes(
    network: Network, *, winding: Sequence[int] | None = None, count: int = 100, sensitivity: Sequence[str] = ()
) -> xr.Dataset:
    """The small-signal modes of the operating point: the eigenvalues λ = σ ± iω of the linearised equations.

    A mode has the frequency ω/2π and the damping ratio −σ/|λ|. One of each conjugate pair is listed, from the least
    damped on. Without a fixed node all angles can turn together, and that zero eigenvalue comes last.

    Args:
        network: A model of a grid, or any network.
        winding: The cell of the state. By default a grid's power flow, or the state of zero winding.
        count: How many modes get participation factors and a shape.
        sensitivity: Names of parameters, as in `Network.replace`. Those modes then get the derivative of their
            eigenvalue by the value at each node or line. A name with ``_scale`` takes all of those together.

    Returns:
        ``stability``, and by ``mode``: ``eigenvalue_real``, ``eigenvalue_imag``, ``frequency``, ``damping_ratio``,
        ``kind`` and ``leading_state``. By ``mode`` and ``node``: ``participation``, ``shape_magnitude`` and
        ``shape_angle``. By ``parameter`` and ``mode``: ``sensitivity_real`` and ``sensitivity_imag``.

    Example:
        >>> machine = ss.Network(["g", "grid"], [("g", "grid")], inertia=1, damping=0.2, fixed={"grid": True})
        >>> ss.modes(machine)["damping_ratio"].values.round(3).tolist()
        [0.1]
    """
    system, count = system_of(require_network(network)), integer("count", count, at_least=1)
    if not isinstance(sensitivity, Iterable):
        raise InputError(f'sensitivity must be names of parameters, such as ["damping"], not {sensitivity!r}.')
    names = [sensitivity] if isinstance(sensitivity, str) else list(sensitivity)
    wanted = {name: editor_of(network).named(str(name)) for name in names}
    # Before anything asks for the time scales, which cost a spectrum too.
    if phase_of(system) is None:
        size = int(system.moves.sum())
        require_at_most(size, _MOST_STATES, "states", "Use a reduced model, such as the classical one.")
        require_memory(24.0 * size**2, "the spectrum", "Use a reduced model, such as the classical one.")
    with progress("Modes", 1):
        state = operating_state(network, winding)
        linear, warnings = linearize(system, state.vector), []
        if isinstance(linear, SwingLinearization) and linear.size > _MOST_SWING_STATES:
            found = spectrum(system, state.vector, count=min(count, 50))
        else:
            found = whole_spectrum(linear)
    complete = len(found.eigenvalues) + np.count_nonzero(found.eigenvalues.imag) >= linear.size
    if not complete:
        warnings.append(
            f"Of the {linear.size:,} eigenvalues of this large network, only the slowest and those that decide its "
            "stability were found, so a poorly damped mode may be missing."
        )
    ratio = _damping_ratio(linear, found.eigenvalues)
    # Modes that neither grow nor decay come in order of frequency, and not of their rounding.
    eigenvalues = found.eigenvalues[np.lexsort((found.eigenvalues.imag, -found.eigenvalues.real * (ratio != 0), ratio))]
    with threadpool_limits(1):  # threads only wait for each other in the small blocks of a sparse factorisation
        vectors = mode_vectors(linear, eigenvalues[:count])
    variables = _mode_variables(linear, eigenvalues, *vectors) | {
        "stability": text_variable((), found.verdict, "stable, unstable, marginal or unknown"),
        "complete": variable((), complete, "whether every mode is listed"),
        "theta": variable("node", state.theta, "angle at the operating point", "rad"),
    }
    settings: dict[str, object] = {
        "winding": None if winding is None else network.winding(state.theta) if len(system.basis) else winding,
        "count": count,
    }
    if wanted:
        variables |= sensitivity_variables(network, state, wanted, *vectors, variables["repeated"].values)
        settings["sensitivity"] = names
    return make_result("modes", network, variables, settings=settings, warnings=warnings)


def _damping_ratio(linear: Linearization, eigenvalues: Complexes) -> np.ndarray:
    """A real part that only rounding tells from zero counts as zero."""
    decay = np.where(np.abs(eigenvalues.real) > linear.doubt(eigenvalues), -eigenvalues.real, 0.0)
    return decay / np.maximum(np.abs(eigenvalues), 1e-300)


def _mode_variables(
    linear: Linearization, found: Complexes, right: Complexes, left: Complexes
) -> dict[str, xr.Variable]:
    layout, units, zeros = linear.system.layout, units_of(linear.system.network), linear.full_size - linear.size
    eigenvalues = np.r_[found, np.zeros(zeros)]
    require_memory(50.0 * len(eigenvalues) * layout.nodes, "the table of modes", "Use a smaller model.")
    shown, angles = slice(len(right)), right[:, layout.theta]
    shares, shape = (
        np.full((len(eigenvalues), layout.nodes), np.nan),
        np.full((len(eigenvalues), layout.nodes), np.nan * 1j),
    )
    shares[shown] = node_participation(layout, right, left)
    largest = np.take_along_axis(angles, np.abs(angles * linear.system.watched_nodes).argmax(axis=1)[:, None], 1)
    # A mode of a control can leave the angles alone, and then has no shape.
    moves = np.flatnonzero(np.abs(largest[:, 0]) > 1e-7)
    shape[moves] = angles[moves] / largest[moves]
    leading = [layout.name_of(entry) for entry in np.abs(left * right).argmax(axis=1)]
    gaps = np.sort(np.abs(found[shown, None] - np.r_[eigenvalues, np.inf]), axis=1)[:, 1]
    resolution = np.maximum(1e-7 * np.abs(found), linear.doubt(found))[shown]
    repeated = np.pad(gaps <= resolution, (0, len(eigenvalues) - len(gaps)))
    kinds = [*np.where(found.imag > 0, "oscillatory", "aperiodic"), *["rotation"] * zeros]
    cycles, dims = "Hz" if linear.system.base_hz else f"cycles/{units.time}", ("mode", "node")
    return {
        "eigenvalue_real": variable("mode", eigenvalues.real.copy(), "real part of the eigenvalue", units.rate),
        "eigenvalue_imag": variable("mode", eigenvalues.imag.copy(), "its imaginary part", units.frequency),
        "frequency": variable("mode", eigenvalues.imag / (2 * np.pi), "frequency of the oscillation", cycles),
        "damping_ratio": variable("mode", np.r_[_damping_ratio(linear, found), [np.nan] * zeros], "damping ratio"),
        "kind": text_variable("mode", kinds, "oscillatory, aperiodic, or the rotation of all angles together"),
        "leading_state": text_variable(
            "mode", leading + [""] * (len(kinds) - len(leading)), "state with the largest participation factor"
        ),
        "repeated": variable("mode", repeated, "whether another mode has the same eigenvalue"),
        "participation": variable(dims, shares, "participation factor of all states of the node together"),
        "shape_magnitude": variable(dims, np.abs(shape), "swing of the node's angle, as a share of the largest"),
        "shape_angle": variable(dims, np.angle(shape), "phase of that swing, from that of the largest", "rad"),
    }
