"""The 9-bus fault as a whole process, with an empty cache of programs and then again. The target: under 3 s."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time

REPEATS = 5


def run(cache: str) -> tuple[float, float]:
    """Seconds on the clock, and of CPU."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command = [sys.executable, "-m", "swingsim", "run", "wscc9-fault"]
    subprocess.run(command, env=os.environ | {"SWINGSIM_CACHE": cache}, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - began, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (run(cache) for _ in range(1 + REPEATS))
    clock, cpu = (statistics.median(column) for column in zip(*later, strict=True))
    print(f"swingsim run wscc9-fault, on Python {sys.version.split()[0]}")
    print(f"first run   {first[0]:5.2f} s ({first[1]:.2f} s of CPU)")
    print(f"later runs  {clock:5.2f} s ({cpu:.2f} s of CPU), the median of {REPEATS}, target 3 s")


if __name__ == "__main__":
    main()
