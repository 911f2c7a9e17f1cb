"""What criteria, and triggers that do not fire, add to a screening of the detailed WECC system. The target: a factor 2.

A screening always takes its measures, so the baseline has them switched off inside the package. ANDES brings the case
files. They have no ratings, so every branch gets one that it never reaches.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import time
import warnings
from dataclasses import replace
from unittest import mock

import andes
from measuring import print_header, print_row

import swingsim as ss
from swingsim._studies.screening.criteria.limits import CRITERIA
from swingsim._studies.screening.criteria.monitor import Measurement, Monitor

LIMITS = {"min_voltage": 0.7, "max_recovery_time": 2, "min_frequency": 59.5, "max_rocof": 1, "min_damping": 0.01}
LIMITS |= {"max_loading": 1.2, "max_load_lost": 0}
IDLE = [
    ss.OverloadTrip(delay=0.5),
    ss.LoadShedding(frequency=[58.5, 58.0, 57.5], share=0.1, delay=0.2),
    ss.GeneratorProtection(frequency_below=57, frequency_above=63, delay=0.5),
]


def main() -> None:
    warnings.simplefilter("ignore", ss.SwingsimWarning)
    grid = ss.read_grid(andes.get_case("wecc/wecc.raw"), dynamics=andes.get_case("wecc/wecc_full.dyr"))
    network = replace(grid, branches=replace(grid.branches, rating=1000.0)).detailed()
    options = {"duration": 0.05, "reactance": 1e-4, "t_end": 10.0, "workers": 1}
    ss.screening(network, faults=grid.buses.name[:1], events=IDLE, **options)

    def milliseconds(**more: object) -> float:
        began = time.process_time()
        result = ss.screening(network, faults="all", **options, **more)
        assert not any("Triggers" in remark for remark in result["remark"].values)
        return 1000 * (time.process_time() - began) / result.sizes["contingency"]

    blank = [Measurement()] * len(CRITERIA)
    with mock.patch.multiple(Monitor, update=lambda self, steps: None, measurements=lambda self: blank):
        times = {"Verdicts alone": milliseconds()}
    times["With all criteria"] = milliseconds(criteria=LIMITS)
    times["With all criteria, and idle relays at every branch, load and machine"] = milliseconds(
        criteria=LIMITS, events=IDLE
    )
    print_header("A fault of 10 s at each of 179 buses", "Screening", "ms of CPU a fault", "Factor")
    for name, own in times.items():
        print_row([name, f"{own:.1f}", f"{own / times['Verdicts alone']:.2f}"])


if __name__ == "__main__":
    main()
