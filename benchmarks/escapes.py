"""Escapes per second against a plain numba loop, and how often the 95% interval holds the exact mean time.

python benchmarks/escapes.py [--samples 10000] [--seeds 5]

The time of `escape_time` includes its pilot, its second sampling at twice the step, and the destinations.
"""

import argparse
import time

import numba
import numpy as np
from measuring import print_header, print_row
from scipy.integrate import quad

import swingsim as ss

NODES, FRUSTRATION, NOISE, STEP = 9, 0.2, 0.5, 0.1
POWER = 0.5


@numba.njit(fastmath=True)
def plain_loop(samples: int) -> float:
    """The mean time until a line of the ring, which starts with one twist, passes 270°."""
    total, flows = 0.0, np.empty(NODES)
    for _ in range(samples):
        theta, frequency, widest = -2 * np.pi * np.arange(NODES) / NODES, np.zeros(NODES), 0.0
        while widest < 1.5 * np.pi:
            flows[:], widest = 0.0, 0.0
            for start in range(NODES):
                end = (start + 1) % NODES
                angle = theta[start] - theta[end] + 2 * np.pi * (end == 0)
                flows[start] += np.sin(angle - FRUSTRATION)
                flows[end] += np.sin(-angle - FRUSTRATION)
                widest = max(widest, abs(angle))
            for node in range(NODES):
                frequency[node] += NOISE * STEP**0.5 * np.random.randn() - STEP * (flows[node] + frequency[node])  # noqa: NPY002
                theta[node] += STEP * frequency[node]
            total += STEP
    return total / samples


def exact_time(noise: float) -> float:
    """The mean first-passage time of θ̇ = P − sin θ + σξ over a whole turn. Turns backward are far too rare to count."""
    diffusion, rest = noise**2 / 2, np.arcsin(POWER)

    def potential(theta: float) -> float:
        return (-POWER * theta - np.cos(theta)) / diffusion

    def inner(outer: float) -> float:
        return quad(lambda theta: np.exp(potential(outer) - potential(theta)), outer - 4 * np.pi, outer, limit=200)[0]

    return quad(inner, rest, rest + 2 * np.pi, limit=200)[0] / diffusion


def speed(samples: int) -> None:
    ring = ss.ring(NODES, frustration=FRUSTRATION, inertia=1.0)

    def study(count: int) -> float:
        return ss.escape_time(ring, noise=NOISE, winding=1, samples=count, workers=1)["mean_time"].item()

    print_header("Direct sampling on a lossy ring of 9", "Program", "Escapes per second", "Mean time")
    for name, program in (("A plain numba loop", plain_loop), ("escape_time", study)):
        program(100)
        start = time.process_time()
        mean = program(samples)
        print_row([name, f"{samples / (time.process_time() - start):,.0f}", f"{mean:.1f}"])


def coverage(seeds: int) -> None:
    machine = ss.Network(["g", "bus"], [("g", "bus")], power={"g": POWER}, fixed={"bus": True})
    print_header("Coverage", "Noise", "Method", "Exact time", "Intervals that hold it", "Mean / exact")
    for noise in (0.6, 0.27):
        results, exact = (
            [ss.escape_time(machine, noise=noise, seed=seed, workers=1) for seed in range(seeds)],
            exact_time(noise),
        )
        mean, low, high = (np.array([one[f"mean_time{end}"] for one in results]) for end in ("", "_low", "_high"))
        held = f"{np.count_nonzero((low < exact) & (exact < high))} of {seeds}"
        print_row([f"{noise}", results[0]["method"].item(), f"{exact:.5g}", held, f"{mean.mean() / exact:.3f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    speed(arguments.samples)
    if arguments.seeds:
        coverage(arguments.seeds)


if __name__ == "__main__":
    main()
