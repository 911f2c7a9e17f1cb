"""How the ensemble engine scales: with cores, with nodes, with the shape of the network, and with samples."""

import os
import time

import networkx as nx
import numpy as np
from measuring import in_fresh_process, peak_megabytes, print_header, print_row
from workloads import workload

import swingsim as ss
from swingsim._integrate.ensemble.choice import make_engine
from swingsim._systems.systems import system_of

VALUES = {"inertia": 1.0, "damping": 0.1, "frustration": 0.1}
NETWORKS = {
    "grid of 100": lambda: ss.random_grid(100, **VALUES),
    "grid of 1,000": lambda: ss.random_grid(1000, **VALUES),
    "grid of 10,000": lambda: ss.random_grid(10_000, **VALUES),
    "1,000 with hubs": lambda: ss.Network.from_networkx(nx.barabasi_albert_graph(1000, 2, seed=0), **VALUES),
    "star of 1,000": lambda: ss.Network.from_networkx(nx.star_graph(999), **VALUES),
    "complete graph of 200": lambda: ss.complete(200, coupling=0.05, **VALUES),
}


def wall_seconds(workers: int) -> float:
    network = workload("rts96", 1).network
    ss.basins(network, samples=10, t_max=200)
    trials = []
    for _ in range(3):
        start = time.perf_counter()
        ss.basins(network, samples=50_000, t_max=200, workers=workers)
        trials.append(time.perf_counter() - start)
    return min(trials)


def step_seconds(name: str) -> tuple[int, int, int, float]:
    """The lines, the largest degree, the nodes, and the cost of one step of one run."""
    network = NETWORKS[name]()
    engine = make_engine(system_of(network), ss.Solver(method="explicit"), 1e4, watch=False)
    theta = np.random.default_rng(0).uniform(-np.pi, np.pi, (256, len(network.nodes)))
    runs, trials = engine.start(np.hstack([theta, 0 * theta])), []
    for _ in range(4):
        start = time.process_time()
        engine.advance(runs, np.arange(256), 32, lambda: None)
        trials.append((time.process_time() - start) / 256 / 32)
    degree = max(degree for _, degree in network.to_networkx().degree)
    return len(network.lines), degree, len(network.nodes), min(trials)


def memory(samples: int) -> tuple[float, float]:
    result = ss.basins(workload("rts96", 1).network, samples=samples, t_max=200, solver=ss.Solver(rtol=1e-4))
    return peak_megabytes(), result.nbytes / 1e6


def main() -> None:
    print_header("50,000 samples of rts96", "Cores", "Seconds", "Speed-up")
    times = [in_fresh_process(wall_seconds, cores, cores=cores) for cores in range(1, min(os.cpu_count() or 1, 2) + 1)]
    for cores, seconds in enumerate(times, 1):
        print_row((cores, f"{seconds:.2f}", f"{times[0] / seconds:.2f}"))

    print_header("One step of one run", "Network", "Lines", "Largest degree", "µs", "ns per node")
    for name in NETWORKS:
        lines, degree, nodes, seconds = in_fresh_process(step_seconds, name)
        print_row((name, f"{lines:,}", degree, f"{1e6 * seconds:.3g}", f"{1e9 * seconds / nodes:.3g}"))

    print_header("Memory of rts96 on two cores", "Samples", "Peak (MB)", "Result (MB)")
    for samples in (10**5, 10**6):
        peak, size = in_fresh_process(memory, samples, cores=2)
        print_row((f"{samples:,}", f"{peak:.0f}", f"{size:.1f}"))


if __name__ == "__main__":
    main()
