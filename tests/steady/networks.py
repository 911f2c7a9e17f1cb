"""Seeded networks that mix every feature, and the model written out again without swingsim."""

import numpy as np

import swingsim as ss


def mixed_network(seed, *, size=None, chords=None, load=0.3, fixed=None):
    """Unequal damping, both orders, asymmetric lines and parallel ones; for some seeds fixed nodes too."""
    random = np.random.default_rng(seed)
    size = size or int(random.integers(5, 14))
    lines = [(node, int(random.integers(max(0, node - 2), node))) for node in range(1, size)]
    chords = int(random.integers(1, 4)) if chords is None else chords
    lines += [tuple(random.choice(size, 2, replace=False)) for _ in range(chords)]
    lines += [lines[0][::-1]]
    held = np.zeros(size, bool)
    held[random.choice(size, seed % 3 if fixed is None else fixed, replace=False)] = True
    coupling, frustration = random.uniform(0.7, 3.0, len(lines)), random.uniform(-0.1, 0.4, len(lines))
    return ss.Network(
        range(size),
        lines,
        power=load * random.standard_normal(size),
        inertia=random.uniform(0.1, 1.0, size) * (random.random(size) < 0.6),
        damping=random.uniform(0.3, 2.0, size),
        fixed=held,
        theta=held * random.uniform(-0.4, 0.4, size),
        coupling=coupling,
        coupling_back=coupling * random.uniform(0.8, 1.2, len(lines)),
        frustration=frustration,
        frustration_back=frustration + random.uniform(-0.1, 0.1, len(lines)),
    )


def loaded_ring(**values):
    """The ring of the paper's figure 3, with its signs."""
    return ss.ring(18, power={16: 1.0, 4: -1.0}, cycles=[range(18, 0, -1)], **values)


def three_paths(**values):
    lines = [line for path in "pqr" for line in (("a", f"{path}1"), (f"{path}1", f"{path}2"), (f"{path}2", "b"))]
    return ss.Network(dict.fromkeys(node for line in lines for node in line), lines, **values)


def drive(network, theta):
    """P − Σ h."""
    left = network.power.copy()
    for line, ends in enumerate(network.lines):
        i, j = map(network.nodes.index, ends)
        for here, there, a, phi in (
            (i, j, network.coupling[line], network.frustration[line]),
            (j, i, network.coupling_back[line], network.frustration_back[line]),
        ):
            left[here] -= a * (np.sin(theta[here] - theta[there] - phi) + np.sin(phi))
    return left


def full_jacobian(network, theta):
    """By central differences, over the free angles and then the frequencies of the free nodes with inertia."""
    free = np.flatnonzero(~network.fixed)
    inertia, damping = network.inertia[free], network.damping[free]
    heavy, steps = inertia > 0, 1e-5 * np.eye(len(theta))[free]
    force = np.array([drive(network, theta + step) - drive(network, theta - step) for step in steps]).T[free] / 2e-5
    angles = np.where(heavy[:, None], 0.0, force / np.where(heavy, 1.0, damping)[:, None])
    upper = np.hstack([angles, np.eye(len(free))[:, heavy]])
    return np.vstack([upper, np.hstack([force[heavy], -np.diag(damping[heavy])]) / inertia[heavy, None]])


def angle_gap(first, second):
    gap = np.asarray(first) - np.asarray(second)
    return np.abs(np.angle(np.exp(1j * (gap - gap[..., :1])))).max()
