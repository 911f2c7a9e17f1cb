"""One fault at each bus of the 179-bus WECC system, beside ANDES on a sample of the buses. The target: 20 times faster.

Both use one core, and both stop a run when two rotors part by 180°. ANDES brings the case files. It keeps its default
step of 1/30 s, its fastest usual setting, and its time to load the case is not counted.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import logging
import time
import warnings
from typing import NamedTuple

import andes
import numpy as np

import swingsim as ss

CASE, DYNAMICS = andes.get_case("wecc/wecc.raw"), andes.get_case("wecc/wecc_gencls.dyr")
DURATION, REACTANCE, T_END = 0.1, 1e-4, 5.0
SAMPLE = 12


class Peer(NamedTuple):
    seconds: float
    finished: bool
    widest: float


def run_andes(bus: str) -> Peer:
    system = andes.load(CASE, addfile=DYNAMICS, setup=False, no_output=True, default_config=True)
    system.add("Fault", {"bus": int(bus), "tf": 1e-3, "tc": 1e-3 + DURATION, "xf": REACTANCE})
    system.setup()
    system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.no_tqdm = T_END, 1
    system.TDS.init()
    began = time.process_time()
    system.TDS.run()
    seconds = time.process_time() - began
    widest = float(np.ptp(system.dae.ts.x[:, system.GENCLS.delta.a], axis=1).max())
    return Peer(seconds, system.dae.t >= T_END or widest > np.pi, widest)


def main() -> None:
    warnings.simplefilter("ignore", ss.SwingsimWarning)
    logging.disable(logging.CRITICAL)
    network = ss.read_grid(CASE, dynamics=DYNAMICS).classical()
    options = {"duration": DURATION, "reactance": REACTANCE, "t_end": T_END, "workers": 1}
    began = time.process_time()
    ss.screening(network, faults=network.grid.buses.name[:1], **options)
    ready = time.process_time()
    result = ss.screening(network, faults="all", **options)
    count = result.sizes["contingency"]
    ours = (time.process_time() - ready) / count

    buses = network.grid.buses.name[np.linspace(0, count - 1, SAMPLE).astype(int)].tolist()
    peers = {bus: run_andes(bus) for bus in buses}
    # A run that ANDES gives up would flatter it.
    peers = {bus: peer for bus, peer in peers.items() if peer.finished}
    theirs = np.mean([peer.seconds for peer in peers.values()])
    same = result.sel(contingency=[f"fault at {bus}" for bus in peers])
    widest = np.array([peer.widest for peer in peers.values()])
    agree = np.count_nonzero((same["verdict"].values == "lost-synchronism") == (widest > np.pi))
    gap = np.degrees(np.nanmax(np.abs(same["widest_angle"].values - widest)))

    print(ss.summarize(result).finding)
    print(f"swingsim  {1000 * ours:7.1f} ms of CPU a fault, on all {count} buses, after {ready - began:.1f} s to start")
    print(f"ANDES     {1000 * theirs:7.1f} ms of CPU a fault, on the {len(peers)} of {SAMPLE} buses that it finished")
    print(f"ratio     {theirs / ours:7.1f}, target 20")
    print(f"The verdicts agree on {agree} of {len(peers)}, and the widest angles within {gap:.2f}°.")


if __name__ == "__main__":
    main()
