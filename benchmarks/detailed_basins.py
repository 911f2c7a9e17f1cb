"""Single-node basins of the 179-bus WECC system with all its controls, beside one fault of 10 s in ANDES.

The target is 50 samples in the time of that fault, on one core and once compiled. `--whole` runs 100 kicks for each
machine on all cores, which is to take five minutes and 1 GB from an empty cache, and to leave under 2% undecided.
"""

import logging
import sys
import time
import warnings

import xarray as xr
from measuring import in_fresh_process, peak_megabytes, print_header, print_row

import swingsim as ss

KICKS = {"sampler": "single-node", "frequency": 5.0, "t_max": 300.0}
MACHINES = 29
# Most of the time goes to the tenth of the runs that slip for ever, and fewer of them would leave lanes empty.
SAMPLES = 9 * MACHINES


def study(case: str, dynamics: str, **options: object) -> tuple[xr.Dataset, float]:
    """The result, and its seconds of CPU."""
    warnings.simplefilter("ignore", ss.SwingsimWarning)
    network, began = ss.read_grid(case, dynamics=dynamics).detailed(), time.process_time()
    return ss.basins(network, **KICKS | options), time.process_time() - began


def compare() -> None:
    from detailed_screening import CASE, DYNAMICS, run_andes

    logging.disable(logging.CRITICAL)
    fault = run_andes("4").seconds
    study(CASE, DYNAMICS, samples=1, t_max=1.0, workers=1)
    result, seconds = study(CASE, DYNAMICS, samples=SAMPLES, workers=1)
    print_header(
        "Basins of the WECC system", "Samples", "Slip for ever", "ms a sample", "ANDES (s)", "Ratio, target 50"
    )
    cells = f"{result['drifting_fraction'].item():.0%}", f"{1000 * seconds / SAMPLES:.0f}", f"{fault:.1f}"
    print_row((SAMPLES, *cells, f"{fault * SAMPLES / seconds:.0f}"))


def whole(case: str, dynamics: str) -> None:
    began = time.perf_counter()
    result, _ = study(case, dynamics, samples=100 * MACHINES)
    print(ss.summarize(result).finding)
    undecided = result["fraction"].values[result["kind"].values == "undecided"].sum()
    print(f"{time.perf_counter() - began:.0f} s, {peak_megabytes():.0f} MB, {undecided:.1%} undecided")


if __name__ == "__main__":
    if "--whole" in sys.argv:
        import os

        import andes

        files = (andes.get_case(f"wecc/{name}") for name in ("wecc.raw", "wecc_full.dyr"))
        in_fresh_process(whole, *files, cores=os.cpu_count() or 1)
    else:
        in_fresh_process(compare, cache=True)
