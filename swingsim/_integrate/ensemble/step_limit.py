"""The longest step at which an explicit method still damps the fastest modes.

Near a locked state the error control alone lets the step grow until those modes hover at the size of the tolerance.
Under this limit they die out, so a run truly arrives, and no steps are rejected on the way.
"""

import numpy as np

from swingsim._base.arrays import Complexes, Floats
from swingsim._integrate.ensemble.tableaus import NYSTROM, TSITOURAS, Tableau
from swingsim._systems.scales import SwingScales


def explicit_pair(scales: SwingScales) -> Tableau:
    """The Nyström pair takes longer steps in fewer evaluations, where it applies."""
    same_friction = scales.heavy.all() and np.ptp(scales.friction) <= 1e-14 * scales.friction[0]
    return NYSTROM if same_friction and scales.friction[0] < scales.fastest_swing else TSITOURAS


def longest_step(tableau: Tableau, scales: SwingScales) -> float:
    """The largest step under which every test mode decays at half its true rate, or by a fifth each step."""
    shares = np.linspace(0.0, 1.0, 17)[1:]
    modes = [-scales.fastest_decay * shares + 0j] if not scales.heavy.all() else []
    stiffness = (scales.fastest_swing * shares) ** 2
    for friction in {scales.friction.min(), scales.friction.max()} if scales.heavy.any() else ():
        root = np.sqrt(friction**2 / 4 - stiffness + 0j)
        modes += [root - friction / 2, -root - friction / 2, np.array([-friction + 0j])]
    rates = np.concatenate(modes)
    # Without damping no explicit method of these kinds passes, and a step of one radian harms nothing.
    steps = np.geomspace(1.0, 6.0, 91)[:, None] / max(np.abs(rates).max(), 1e-6 * scales.rate)
    if tableau is NYSTROM:
        half = scales.friction[0] / 2
        growth = _nystrom_growth(steps**2 * (half**2 - stiffness)) * np.exp(-half * steps)
        rates = modes[0]
    else:
        growth = _tsitouras_growth(steps * rates)
    passes = (growth <= np.maximum(np.exp(steps * rates.real / 2), 0.8)).all(axis=1)
    return float(steps[max(int(np.append(passes, False).argmin()) - 1, 0), 0])


def _tsitouras_growth(z: Complexes) -> Floats:
    """The size of a step's result for ẏ = λy and y = 1, with z = hλ."""
    stages = [np.ones_like(z)]
    for row in TSITOURAS[:-1]:
        stages.append(1 + z * sum(weight * stage for weight, stage in zip(row, stages, strict=True)))
    return np.abs(stages[-1])


def _nystrom_growth(z: Floats) -> Floats:
    """The spectral radius of a step for ü = λu, with z = h²λ."""
    columns = []
    for value, slope in ((1.0, 0.0), (0.0, 1.0)):
        stages = [np.full_like(z, value)]
        for row in NYSTROM[:5]:
            stages.append(value + row[-1] * slope + z * sum(w * stage for w, stage in zip(row, stages, strict=False)))
        columns.append((stages[-1], slope + z * sum(w * stage for w, stage in zip(NYSTROM[5], stages, strict=True))))
    (a, c), (b, d) = columns
    middle = (a + d) / 2
    root = np.sqrt(middle**2 - (a * d - b * c) + 0j)
    return np.maximum(np.abs(middle + root), np.abs(middle - root))
