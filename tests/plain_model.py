"""The model written out again from a network's public attributes, and random networks to try it on."""

import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import swingsim as ss


def two_harmonics(x, frustration, xp=jnp):
    return xp.sin(x - frustration) + xp.sin(frustration) + 0.15 * xp.sin(2 * x)


def wrap(angle):
    return np.angle(np.exp(1j * np.asarray(angle)))


def vector_field(net, xp=np):
    """f(t, y) for y = (angles, frequencies). Frequencies of nodes without inertia stay as they are."""
    start, end = (np.array([net.nodes.index(line[side]) for line in net.lines]) for side in (0, 1))
    leaves, enters = np.eye(len(net.nodes))[:, start], np.eye(len(net.nodes))[:, end]
    heavy, light = (net.inertia > 0) & ~net.fixed, (net.inertia == 0) & ~net.fixed

    def shape(x, phi):
        return two_harmonics(x, phi, xp) if net.coupling_function else xp.sin(x - phi) + np.sin(phi)

    def field(time, y):
        theta, frequency = y[: len(net.nodes)], y[len(net.nodes) :]
        x = theta[start] - theta[end]
        drive = net.power - leaves @ (net.coupling * shape(x, net.frustration))
        drive -= enters @ (net.coupling_back * shape(-x, net.frustration_back))
        turning = heavy * frequency + light * drive / np.where(light, net.damping, 1)
        return xp.concatenate([turning, heavy * (drive - net.damping * frequency) / np.where(heavy, net.inertia, 1)])

    return field


def integrate(net, theta, frequency, t_end, tolerance=1e-10, method="DOP853", **options):
    y = np.concatenate([theta, frequency])
    return solve_ivp(vector_field(net), (0, t_end), y, method, rtol=tolerance, atol=tolerance, **options)


def mixed_network(seed, size=9, *, inertia="mixed", fixed=2, custom=False, chords=3):
    """A ring with chords and a parallel line, lossy and asymmetric. The seed changes values, and not who is joined."""
    random = np.random.default_rng(seed)
    lines = [(k, (k + 1) % size) for k in range(size)] + [(1, 0)]
    lines += [(k % size, (k + 2 + k // size + size // 3) % size) for k in range(0, 2 * chords, 2)]
    masses = random.uniform(0.2, 1.0, size)
    damping = random.uniform(0.5, 1.5, size)
    return ss.Network(
        range(size),
        lines,
        power=random.uniform(-0.3, 0.3, size),
        inertia={"mixed": masses * (np.arange(size) % 3 > 0), "none": 0.0, "proportional": 1.5 * damping}[inertia],
        damping=damping,
        fixed=np.isin(np.arange(size), [3, 7][:fixed]),
        theta=random.uniform(-0.3, 0.3, size),
        coupling=random.uniform(1, 2, len(lines)),
        coupling_back=random.uniform(1, 2, len(lines)),
        frustration=random.uniform(-0.1, 0.3, len(lines)),
        frustration_back=random.uniform(-0.1, 0.3, len(lines)),
        coupling_function=two_harmonics if custom else None,
    )


def random_states(net, count, seed, speed=2.0):
    random = np.random.default_rng(seed)
    theta = np.where(net.fixed, net.theta, random.uniform(-np.pi, np.pi, (count, len(net.nodes))))
    return theta, random.uniform(-speed, speed, theta.shape) * ((net.inertia > 0) & ~net.fixed)


def pendulum(power=0.5, damping=0.1):
    values = {"power": {"machine": power}, "inertia": 1.0, "damping": damping, "fixed": {"grid": True}}
    return ss.Network(["machine", "grid"], [("machine", "grid")], **values)
