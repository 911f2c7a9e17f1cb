"""How often the stop for steady drift gives another outcome than a run to t_max, and what it saves."""

import json
import time
import warnings

import numpy as np
from measuring import print_header, print_row
from workloads import available, workload

import swingsim as ss


def main() -> None:
    warnings.simplefilter("ignore", ss.SwingsimWarning)
    print_header("The heuristic", "Workload", "Samples", "Stopped", "Other kind", "Other slipping nodes", "Speed-up")
    for name in available():
        work = workload(name).head(10_000)
        options = {"initial": {"theta": work.theta, "frequency": work.frequency}, "t_max": work.t_max}
        ss.basins(work.network, initial=work.theta[:1], t_max=work.t_max)
        results, seconds = [], []
        for early_stop in ("all", "proven"):
            start = time.process_time()
            results.append(ss.basins(work.network, early_stop=early_stop, **options))
            seconds.append(time.process_time() - start)
        kinds, slips = ([result[key].values[result["label"]] for result in results] for key in ("kind", "slip"))
        stopped = json.loads(results[0].attrs["stopping"])["drift_stopped"]
        other_kind = kinds[0] != kinds[1]
        errors = np.count_nonzero(other_kind), np.count_nonzero((slips[0] != slips[1]).any(axis=1) & ~other_kind)
        print_row((name, f"{len(work.theta):,}", f"{stopped:,}", *errors, f"{seconds[1] / seconds[0]:.1f}"))


if __name__ == "__main__":
    main()
