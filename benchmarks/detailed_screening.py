"""A fault at each bus of the 179-bus WECC system with all its controls, beside ANDES. The target: 500 times faster.

Both use one core, and stop a run when two rotors part by 180°. ANDES brings the case files, keeps its default step of
1/30 s, and is timed on a sample of the buses, without loading the case. The two differ in some conventions, so the
error of each is its largest distance in any rotor angle from a far more accurate run of its own.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])

import logging
import sys
import time
import warnings
from typing import NamedTuple

import andes
import numpy as np

import swingsim as ss

CASE, DYNAMICS = andes.get_case("wecc/wecc.raw"), andes.get_case("wecc/wecc_full.dyr")
START, DURATION, REACTANCE, T_END = 1e-3, 0.05, 1e-4, 10.0
BRIEF = "--brief" in sys.argv
SAMPLE = 2 if BRIEF else 8


class Peer(NamedTuple):
    seconds: float
    time: np.ndarray
    theta: np.ndarray


def run_andes(bus: str, step: float = 1 / 30) -> Peer:
    system = andes.load(CASE, addfile=DYNAMICS, setup=False, no_output=True, default_config=True)
    system.add("Fault", {"bus": int(bus), "tf": START, "tc": START + DURATION, "xf": REACTANCE})
    system.setup()
    system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.tstep, system.TDS.config.no_tqdm = T_END, step, 1
    system.TDS.init()
    began = time.process_time()
    system.TDS.run()
    return Peer(time.process_time() - began, system.dae.ts.t, system.dae.ts.x[:, system.GENROU.delta.a])


def errors(network: ss.Network, bus: str, coarse: Peer) -> tuple[float, float]:
    """Those of swingsim at the tolerance of a screening, and of ANDES, in degrees."""
    fault = ss.BusFault(bus, time=START, duration=DURATION, reactance=REACTANCE)
    usual, tight = (
        ss.simulate(network, t_end=T_END, events=[fault], solver=ss.Solver(rtol=tolerance))["theta"]
        for tolerance in (1e-6, 1e-10)
    )
    fine = run_andes(bus, 1 / 120)
    better = np.column_stack([np.interp(coarse.time, fine.time, angle) for angle in fine.theta.T])
    return np.degrees(float(abs(usual - tight).max())), np.degrees(np.abs(coarse.theta - better).max())


def main() -> None:
    warnings.simplefilter("ignore", ss.SwingsimWarning)
    logging.disable(logging.CRITICAL)
    network = ss.read_grid(CASE, dynamics=DYNAMICS).detailed()
    every = network.grid.buses.name
    sample = every[np.linspace(3, len(every) - 1, SAMPLE).astype(int)].tolist()
    options = {"duration": DURATION, "reactance": REACTANCE, "t_end": T_END, "workers": 1}
    began = time.process_time()
    ss.screening(network, faults=sample[:1], **options)
    ready = time.process_time()
    result = ss.screening(network, faults="all", **options)
    count = result.sizes["contingency"]
    ours = (time.process_time() - ready) / count

    # A run that ANDES gives up would flatter it.
    peers = {bus: peer for bus in sample if (peer := run_andes(bus)).time[-1] >= T_END - 1e-9}
    theirs = np.mean([peer.seconds for peer in peers.values()])
    kept = result["verdict"].sel(contingency=[f"fault at {bus}" for bus in peers]) == "in-step"
    bus, peer = next(iter(peers.items()))
    our_error, their_error = errors(network, bus, peer)

    print(ss.summarize(result).finding)
    print(f"swingsim  {1000 * ours:7.1f} ms of CPU a fault, on {count} buses, after {ready - began:.1f} s to start")
    print(f"ANDES     {1000 * theirs:7.1f} ms of CPU a fault, on the {len(peers)} of {SAMPLE} buses that it finished")
    print(f"ratio     {theirs / ours:7.1f}, target 500")
    print(f"ANDES keeps those {len(peers)} in step, and swingsim {int(kept.sum())} of them.")
    print(f"At bus {bus} the angles err by {our_error:.1g}° in swingsim, and by {their_error:.1g}° in ANDES.")


if __name__ == "__main__":
    main()
