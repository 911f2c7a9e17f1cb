"""64 faults of 10 s in the detailed model of ACTIVSg2000, on one core. The target: 20 times swingsim 0.1, under 1 GB.

Give the folder of ACTIVSg2000.RAW and ACTIVSg2000_dynamics.dyr, and perhaps another number of faults. To time an
earlier release on the same faults, put it first on PYTHONPATH.
"""

import os
import sys
import time
import warnings
from pathlib import Path

from measuring import in_fresh_process, peak_megabytes

PUBLISHED = Path(os.environ.get("SWINGSIM_REFERENCE", Path(__file__).parents[2] / "shared")) / "grid-files/published"


def screen(folder: Path, count: int) -> str:
    import swingsim as ss

    warnings.simplefilter("ignore", ss.SwingsimWarning)
    network = ss.read_grid(folder / "ACTIVSg2000.RAW", dynamics=folder / "ACTIVSg2000_dynamics.dyr").detailed()
    buses = network.grid.buses.name[:: 2000 // count][:count]
    options = {"duration": 0.05, "reactance": 1e-4, "workers": 1}
    ss.screening(network, faults=buses[:1], t_end=0.1, **options)
    ready = time.process_time()
    result = ss.screening(network, faults=buses, t_end=10, **options)
    seconds = (time.process_time() - ready) / count
    return (
        f"{seconds:.2f} s of CPU a fault, after {ready:.0f} s to start, and "
        f"{peak_megabytes():.0f} MB at most.\n{ss.summarize(result).finding}"
    )


def main() -> None:
    folder = Path(sys.argv[1]) if sys.argv[1:] else PUBLISHED
    if (folder / "ACTIVSg2000.RAW").exists():
        print(in_fresh_process(screen, folder, int(sys.argv[2]) if sys.argv[2:] else 64, cache=True))
    else:
        print(f"ACTIVSg2000 is not in {folder}, and was left out.")


if __name__ == "__main__":
    main()
