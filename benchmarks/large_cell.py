"""One winding cell of a large lossy grid: its cycle basis, its state and its stability, with time and peak memory.

python benchmarks/large_cell.py [--nodes 10000]
"""

import argparse
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

import swingsim as ss


@contextmanager
def timed(step: str) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    print(f"{step:<46}{time.perf_counter() - wall:7.2f} s{time.process_time() - cpu:7.2f} s of CPU")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=10_000)
    nodes = parser.parse_args().nodes

    with timed(f"random grid of {nodes:,} nodes"):
        network = ss.random_grid(nodes, seed=1, coupling=20.0, frustration=0.1, inertia=0.1, damping=1.0)
    with timed("cycle basis"):
        winding = np.zeros(len(network.cycles), int)
    for name, turns in (("no loop flow", 0), ("a loop flow on the longest cycle", 1)):
        winding[0] = turns
        with timed(f"cell with {name}"):
            result = ss.steady_states(network, windings=[winding])
        state = result.isel(state=0)
        print(
            f"    {result['cell_iterations'].item()} Newton steps, residual {state['residual'].item():.1e}, "
            f"{state['stability'].item()}, growth rate {state['growth_rate'].item():.4g}, {result.sizes['mode']} modes"
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{len(network.lines):,} lines, {len(winding):,} cycles, peak memory {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
